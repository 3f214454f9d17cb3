"""Steps for equations with modes that turn fast, as Korteweg–de Vries' and Schrödinger's.

φ-functions take the drift to be smooth over a step. Here it turns with the modes, so they average it away,
and all steps that are longer than a period agree on an equation without it. These schemes follow the drift's
own flow instead, apart from the generator (G. Strang, SIAM J. Numer. Anal. 5, 1968). That keeps whatever
both parts conserve, and the rest of the error falls with the step.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import cast

import numpy as np

from spdecub._typing import Array
from spdecub.equation.dynamics import Dynamics
from spdecub.equation.merging import merged
from spdecub.integrators.exponential import Integrator, Piece, StepControl
from spdecub.integrators.step_control import Halving, Marking
from spdecub.observables.observer import Integrand, Observer
from spdecub.schemes.base import Attempt, Direction, Drive, Scheme, Step
from spdecub.schemes.linear_splitting import LINEAR_SPLITTING
from spdecub.schemes.mild import MILD, Mild, folded_semigroup, with_few_terms
from spdecub.schemes.splitting import Splitting, has_flows, runge_kutta, splitting_scheme
from spdecub.spaces.linalg.modal import ModalSemigroup
from spdecub.thresholds import DISPERSIVE_PHASE, PLATEAU_PHASE, PLATEAU_SHARE


class SplitMild(Mild):
    """Half of the drift's flow, the generator with the noise in mild form, and the other half."""

    def __init__(self, dynamics: Dynamics, integrands: Sequence[Integrand], integrator: Integrator) -> None:
        super().__init__(dynamics, integrands, integrator)
        self._constant, self._has_no_drift = np.zeros(()), True
        self.effort += 1.3
        if self._moments > 1:  # two Legendre polynomials would miss the noise of a mode that turns
            self._moments, self._smoothings = 1, self._half_step  # type: ignore[assignment]

    def _half_step(self, h: float) -> list[Callable[[Array], Array]]:
        return [self._combination(h / 2, ((1,),))]

    def step(self, step: Step, state: Array, drive: Drive, backward: Direction) -> Attempt:
        marking = Marking(np.zeros(len(state), bool))
        return Attempt(self._move(step, marking, state, drive), marking.rejected)

    def redo(self, step: Step, state: Array, drive: Drive, backward: bool, halving: Halving) -> Array:
        return self._move(step, halving, state, drive)

    def _move(self, step: Step, control: StepControl, state: Array, drive: Drive) -> Array:
        drift = Piece(runge_kutta, self._velocity, None, control, step.fineness, True, step.window)
        half = step.h / 2
        first = control.step(drift, step.time, half, state[:, : self._width])
        _, calm, noise = self._predicted(step, first, drive)
        return self._with_trapezoids(step, state, control.step(drift, step.time + half, half, calm + noise))


class _SplitMildOnIncrements(SplitMild):
    exact_increments = True


class SplitFlows(Splitting):
    """Ninomiya and Victoir's path, with the drift's flow between two halves of the generator's."""

    def __init__(self, dynamics: Dynamics, integrands: Sequence[Integrand], integrator: Integrator) -> None:
        super().__init__(dynamics, integrands, integrator)
        self.order = 2

    def _timed(self, step: Step, control: StepControl, state: Array, speeds: Array | None = None) -> Array:
        turned = self._extended_combination(step.h / 2, ((1,),))
        velocity = partial(self._velocity, step.h)
        drift = Piece(runge_kutta, velocity, speeds, control, step.fineness, True, step.window)
        return turned(control.step(drift, step.time, step.h, turned(state)))


def is_dispersive(dynamics: Dynamics, end: float) -> bool:
    """Whether any mode of the space turns many times. Which of them the paths will fill is not guessed."""
    semigroup = dynamics.semigroup
    if not isinstance(semigroup, ModalSemigroup) or dynamics.transition or not end:
        return False
    return semigroup.phase(end) > DISPERSIVE_PHASE


def starts_on_a_plateau(dynamics: Dynamics, end: float) -> bool:
    """Whether a fair share of the initial state or of the noise lies in modes that turn very often."""
    semigroup, noise = cast(ModalSemigroup, dynamics.semigroup), dynamics.noise
    changes, view = [dynamics.initial], dynamics.layout.view(0.0, dynamics.initial)
    if noise.terms:
        amplitudes = {index: term.amplitude(end / 2, view) for index, term in enumerate(noise.terms)}
        changes.append(
            noise.change(amplitudes, np.random.default_rng(0).standard_normal((2, noise.dimension)))
        )
    return any(semigroup.phase(end, each, PLATEAU_SHARE) > PLATEAU_PHASE for each in changes)


def _mild_applies(dynamics: Dynamics, observer: Observer, end: float) -> bool:
    """A drift that the generator can take in needs no flow of its own."""
    if not (MILD.applies(dynamics, observer, end) and is_dispersive(dynamics, end)):
        return False
    return folded_semigroup(dynamics) is None


def _flows_apply(dynamics: Dynamics, observer: Observer, end: float) -> bool:
    """Additive noise is better off with its exact convolution."""
    terms = dynamics.noise.terms
    if not (dynamics.has_drift and has_flows(dynamics, observer, end)):
        return False
    if terms and all(term.is_additive for term in terms):
        return False
    return is_dispersive(dynamics, end) and not LINEAR_SPLITTING.applies(dynamics, observer, end)


SPLIT_MILD = Scheme(
    "mild form between two halves of the drift's flow", _mild_applies, SplitMild, with_few_terms
)
SPLIT_MILD_ON_INCREMENTS = Scheme(
    "the same on the Brownian increments", _mild_applies, _SplitMildOnIncrements
)
SPLIT_FLOWS = splitting_scheme("splitting of generator, drift and noise", _flows_apply, SplitFlows, merged)
DISPERSIVE = SPLIT_FLOWS, SPLIT_MILD
"""Where one of these applies, no other scheme is taken."""
