"""Handing the paths' total increments to the step that a model supplies itself."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from spdecub._typing import Array
from spdecub.equation.dynamics import Dynamics, Transition
from spdecub.integrators.exponential import Integrator, StepControl
from spdecub.observables.observer import Integrand, Observer
from spdecub.schemes.base import Direction, Step
from spdecub.schemes.splitting import Splitting, splitting_scheme


class Transitions(Splitting):
    """It rejects no step, since a model's own step stays in its domain."""

    def __init__(self, dynamics: Dynamics, integrands: Sequence[Integrand], integrator: Integrator) -> None:
        super().__init__(dynamics, integrands, integrator)
        self._transition = cast(Transition, dynamics.transition)
        if self._transition.is_ordered:
            self.moves_twins = False
        else:
            self.directions = (False,)

    def follow(self, step: Step, control: StepControl, state: Array, clock: Array, noise: Array) -> Array:
        normals, own = noise.sum(axis=1) / np.sqrt(step.h), state[:, : self._width]
        end = self._transition(step.within(step.time), step.h, own, normals, gaussian=False, backward=False)
        return self._with_trapezoids(step, state, end)

    def _move(
        self, step: Step, control: StepControl, state: Array, increments: Array, backward: Direction
    ) -> Array:
        normals, own = increments / np.sqrt(step.h), state[:, : self._width]
        end = self._transition(step.time, step.h, own, normals, gaussian=True, backward=bool(backward))
        return self._with_trapezoids(step, state, end)


def _applies(dynamics: Dynamics, observer: Observer, end: float) -> bool:
    return dynamics.transition is not None


TRANSITIONS = splitting_scheme("the model's own steps", _applies, Transitions)
