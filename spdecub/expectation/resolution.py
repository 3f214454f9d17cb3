"""Warnings that the space is too coarse."""

import warnings

import numpy as np

from spdecub._typing import Array
from spdecub.engine.outcome import Outcome
from spdecub.equation.dynamics import Dynamics
from spdecub.equation.statement import Equation
from spdecub.errors import ResolutionWarning
from spdecub.noise.modes import Uniform
from spdecub.observables.readout import Readout
from spdecub.thresholds import DEFAULT_RTOL

_TOO_COARSE = (
    "{space!r} is too coarse for {name!r}: a space twice as fine changes it by about {error:.1e}, which the "
    "error bar leaves out. Use a finer space."
)
_UNCHECKED = (
    "{space!r} may be too coarse for {name!r}: it changes on so few paths that the check on another space "
    "could miss an error of {error:.1e}, which the error bar leaves out. Use refine=True, or observe a "
    "smooth function of the state."
)


def warn_if_noise_is_lost(dynamics: Dynamics) -> None:
    """Warn of an additive noise that lies mostly outside the space, and so outside a finer one too."""
    layout, start = dynamics.layout, dynamics.initial
    for term in dynamics.noise.terms if layout.space else ():
        structure = term.amplitude.structure(0.0)
        if term.modes.left_out > DEFAULT_RTOL:
            message = (
                f"{term.amplitude.name} has more modes than memory holds, and {term.modes.left_out:.1%} of "
                "its variance is left out of the value and its errors. Use a smoother kernel, or spectrum=."
            )
            warnings.warn(message, ResolutionWarning, stacklevel=4)
        if structure.offset is None or structure.slope is not None or not isinstance(term.modes, Uniform):
            continue
        kept = layout.values(0.0, layout.project(structure.offset)) - layout.values(0.0, 0 * start)
        if np.linalg.norm(kept) < 0.25 * np.linalg.norm(structure.offset) - 1e-9:
            cause = f"{layout.space!r} is too coarse for {term.amplitude.name}, and drops most of it."
            warnings.warn(f"{cause} Use a finer space.", ResolutionWarning, stacklevel=4)
            return


def warn_if_coarse(equation: Equation, readout: Readout, outcome: Outcome, allowed: Array) -> None:
    """Warn of the first quantity whose spatial error exceeds what is `allowed`, or may do so."""
    seen = np.sqrt(np.maximum(outcome.space_error**2 - outcome.unseen_in_space**2, 0))
    for errors, message in ((seen, _TOO_COARSE), (outcome.space_error, _UNCHECKED)):
        for slot in readout.slots:
            error = errors[:, slot.columns]
            if (coarse := error > allowed[:, slot.columns]).any():
                words = message.format(space=equation.space, name=slot.name, error=error[coarse].max())
                warnings.warn(words, ResolutionWarning, stacklevel=4)
                return
