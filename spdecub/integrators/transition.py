"""Steps that an equation supplies itself, because paths would leave its domain."""

from collections.abc import Sequence

import numpy as np

from spdecub._typing import Array
from spdecub.equation.dynamics import Dynamics, Transition
from spdecub.integrators.exponential import Integrator
from spdecub.integrators.path_integrals import Integrand, IntegratingStepper


class TransitionStepper(IntegratingStepper):
    """Hands the paths' total increments to a `Transition`. Path integrals go by the trapezoidal rule."""

    def __init__(
        self, dynamics: Dynamics, integrator: Integrator, integrands: Sequence[Integrand], step: Transition
    ) -> None:
        super().__init__(dynamics, integrator, integrands)
        self._step = step

    def follow(
        self, time: float, h: float, state: Array, clock: Array, noise: Array, substeps: int = 1
    ) -> Array:
        return self._guarded(lambda: self._move(time, h, state, noise.sum(axis=1), False), time, h)

    def split(
        self, time: float, h: float, state: Array, amounts: Array, backward: bool, substeps: int = 1
    ) -> Array:
        return self._guarded(lambda: self._move(time, h, state, amounts / np.sqrt(h), True), time, h)

    def _move(self, time: float, h: float, state: Array, normals: Array, gaussian: bool) -> Array:
        start, integrals = state[:, : self._width], state[:, self._width :]
        end = self._step(h, start, normals, gaussian)
        if not self._integrands:
            return end
        return np.hstack([end, integrals + h / 2 * (self._rates(time, start) + self._rates(time + h, end))])
