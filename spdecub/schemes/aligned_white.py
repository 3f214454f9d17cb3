"""The mild form for white Itô noise whose amplitude depends on the state."""

import math
from collections.abc import Sequence

import numpy as np

from spdecub._typing import Array
from spdecub.equation.dynamics import Dynamics
from spdecub.integrators.exponential import Integrator
from spdecub.noise.spectral_modes import SpectralModes
from spdecub.observables.observer import Integrand, Observer
from spdecub.schemes.base import Drive, Scheme, Step
from spdecub.schemes.mild import Mild
from spdecub.spaces.layout import View


class AlignedWhite(Mild):
    """For one term σ(t, u) dW with white noise, whose law does not change when its modes are rotated.

    Each step turns the noise so that its first number alone drives the slowest mode of the state. Then
    quasi-random points govern that mode, and paths on different steps and spaces stay close in it. The first
    mode also gets its double integral; those of fast modes would lower the order.
    """

    def __init__(self, dynamics: Dynamics, integrands: Sequence[Integrand], integrator: Integrator) -> None:
        super().__init__(dynamics, integrands, integrator)
        (self._term,) = dynamics.noise.terms
        self._modes: SpectralModes = self._term.modes  # type: ignore[assignment]
        self._first = self._modes(np.eye(1, dynamics.dimension, dtype=dynamics.layout.precision))
        self.effort += 0.2

    @property
    def price(self) -> float:
        """Its levels differ about as little as those of a scheme of order 2."""
        return self.effort

    def _noise(self, step: Step, view: View, calm: Array, drive: Drive) -> Array:
        layout, term, middle = self.dynamics.layout, self._term, step.time + step.h / 2
        here, root = term.amplitude(middle, view), math.sqrt(step.h)
        move = here * self._first
        amount = self._modes(_turned(drive[1], self._modes.increments(move[0])))
        ahead = term.amplitude(middle, layout.view_values(layout.sample(view) + root * move))
        twice = (drive[1][:, 0] ** 2 / root - root).reshape(-1, *[1] * len(layout.shape)) / 2
        (smooth,) = self._smoothings(step.h)
        return smooth(term.change(here * amount + (ahead - here) * self._first * twice))


class _OnRoughNoise(AlignedWhite):
    def __init__(self, dynamics: Dynamics, integrands: Sequence[Integrand], integrator: Integrator) -> None:
        super().__init__(dynamics, integrands, integrator)
        self.order = 0.5


def _applies(dynamics: Dynamics, observer: Observer, end: float) -> bool:
    if not dynamics.is_ito or dynamics.layout.components > 1 or len(dynamics.noise.terms) != 1:
        return False
    (term,) = dynamics.noise.terms
    is_white = isinstance(term.modes, SpectralModes) and term.modes.is_white and term.operator is None
    return is_white and term.amplitude.is_pointwise and not term.is_additive


def _turned(rows: Array, directions: Array) -> Array:
    """Each row under the smallest rotation that takes the first axis to its direction, or to minus that."""
    lengths = np.copysign(np.sqrt(np.einsum("ij,ij->i", directions, directions)), directions[:, 0])
    axes = directions / np.where(lengths == 0, 1, lengths)[:, None]
    axes[:, 0] += lengths == 0
    along = (np.einsum("ij,ij->i", axes, rows) + rows[:, 0]) / (1 + axes[:, 0])
    turned = (2 * rows[:, 0] - along)[:, None] * axes
    turned += rows
    turned[:, 0] -= along
    return turned


ALIGNED_WHITE = Scheme("mild form with aligned white noise", _applies, AlignedWhite)
ALIGNED_ON_ROUGH_NOISE = Scheme("mild form with aligned, rough white noise", _applies, _OnRoughNoise)
