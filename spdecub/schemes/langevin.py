"""One time step of Langevin's equation, dx = M v dt, dv = (F(t, x) + Γ v) dt + G dB."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple, cast

import numpy as np

from spdecub._typing import Array
from spdecub.equation.dynamics import Dynamics
from spdecub.equation.sde_forms import SecondOrder, second_order
from spdecub.equation.vector_field import BoundField
from spdecub.integrators.exponential import Integrator
from spdecub.integrators.rows import squares
from spdecub.observables.observer import Integrand, Observer
from spdecub.schemes.base import KEPT_COMBINATIONS, Attempt, Direction, Drive, Scheme, Step
from spdecub.schemes.convolution import LowRank
from spdecub.schemes.mild import MILD, Mild
from spdecub.spaces.linalg.dense import MatrixSemigroup
from spdecub.thresholds import MOST_PILOT_STEPS, NEGLIGIBLE_CORRECTION

_STIFFNESS = 3.0  # the largest h² times the force's slope. Stability ends at 4
_FRICTION = 1.5  # the largest h times the friction's rate. Beyond, positions move on a wrong time scale


class _Coefficients(NamedTuple):
    slowing: Array
    half_move: Array
    jitter: float
    """The square of how far the noise moves the positions."""


class Langevin(Mild):
    """Half a kick by the force, half a move, friction and noise exactly, and the other two halves.

    This is the BAOAB splitting of B. Leimkuhler and C. Matthews, Appl. Math. Res. Express 2013. It has weak
    order 2. Under a linear force, positions have the exact stationary law.
    """

    def __init__(self, dynamics: Dynamics, integrands: Sequence[Integrand], integrator: Integrator) -> None:
        super().__init__(dynamics, integrands, integrator)
        self._parts = cast(SecondOrder, second_order(dynamics))
        self._friction = MatrixSemigroup(self._parts.friction.T)
        self._positions = self._parts.is_position[:, None].astype(float)
        self._damping = _damping(self._parts)
        convolution = LowRank(self._friction, self._parts.shapes, dynamics.layout, exact_increments=False)
        self._convolutions = [(convolution, np.arange(dynamics.dimension))]
        self._coefficients = lru_cache(KEPT_COMBINATIONS)(self._new_coefficients)
        self.order, self.effort = 2, 0.35

    def _new_coefficients(self, h: float) -> _Coefficients:
        identity, motion = np.eye(self._width), self._parts.motion
        slowing = self._friction.combination(h, ((1,),))(identity).T
        jitter = h**3 / 4 * float(np.sum((self._parts.shapes @ motion.T) ** 2))
        return _Coefficients(slowing, identity + h / 2 * motion, jitter)

    def join(self, h: float, first: Drive, second: Drive) -> Drive:
        return ((self._coefficients(h).slowing @ first[0].T).T + second[0],)

    def step(self, step: Step, state: Array, drive: Drive, backward: Direction) -> Attempt:
        h, start = step.h, state[:, : self._width].T
        slowing, half_move, jitter = self._coefficients(h)
        force = self._force(step.within(step.time), start)
        middle = (slowing @ half_move) @ (start + h / 2 * force)
        middle += drive[0].T
        end = half_move @ middle
        new_force = self._force(step.within(step.time + h), end)

        travel = squares(((end - start) * self._positions).T) + jitter
        negligible = NEGLIGIBLE_CORRECTION**2 * squares((start * self._positions).T)
        response = squares((self._parts.motion @ (new_force - force)).T)
        is_stable = response <= (_STIFFNESS / h**2) ** 2 * np.maximum(travel, negligible)
        rejected = ~is_stable | (h * self._damping > _FRICTION)

        end += h / 2 * new_force
        return Attempt(self._with_trapezoids(step, state, end.T, rejected), rejected)

    def _added_noise(self, step: Step, state: Array, drive: Drive) -> Array:
        return drive[0]

    def _force(self, time: float, columns: Array) -> Array:
        drift = cast(BoundField, self._drift)
        return drift(time, self.dynamics.layout.view_values(columns * self._positions))


def _damping(parts: SecondOrder) -> float:
    """The fastest rate of the friction."""
    return float(np.abs(np.linalg.eigvals(parts.friction)).max())


def _applies(dynamics: Dynamics, observer: Observer, end: float) -> bool:
    if observer.order < np.inf or not MILD.applies(dynamics, observer, end):
        return False
    parts = second_order(dynamics)
    return parts is not None and _damping(parts) * end < MOST_PILOT_STEPS


LANGEVIN = Scheme("BAOAB steps of Langevin's equation", _applies, Langevin)
