"""One time step of Langevin's equation, dx = M v dt, dv = (F(t, x) + Γ v) dt + G dB."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from spdecub._typing import Array
from spdecub.equation.dynamics import Dynamics
from spdecub.equation.sde_forms import SecondOrder
from spdecub.integrators.convolution import LowRank
from spdecub.integrators.mild import Mild
from spdecub.integrators.rows import confirmed, squares
from spdecub.integrators.scheme import KEPT_COMBINATIONS, Direction, Drive, Step
from spdecub.observables.observer import Integrand
from spdecub.spaces.linalg.dense import MatrixSemigroup
from spdecub.thresholds import LANGEVIN_FRICTION, LANGEVIN_STIFFNESS, NEGLIGIBLE_CORRECTION


class Langevin(Mild):
    """Half a kick by the force, half a move, friction and noise exactly, and the other two halves.

    This is the BAOAB splitting of B. Leimkuhler and C. Matthews, Appl. Math. Res. Express 2013. It has weak
    order 2 and reads the force once a step. Under a linear force, positions have the exact stationary law.
    """

    def __init__(self, dynamics: Dynamics, integrands: Sequence[Integrand], parts: SecondOrder) -> None:
        super().__init__(dynamics, integrands, exact_increments=False)
        self._parts, self._friction = parts, MatrixSemigroup(parts.friction.T)
        self._positions = parts.is_position[:, None].astype(float)
        self.damping = float(np.abs(np.linalg.eigvals(parts.friction)).max())
        """The fastest rate of the friction."""
        convolution = LowRank(self._friction, parts.shapes, dynamics.layout, exact_increments=False)
        self._convolutions = [(convolution, np.arange(dynamics.dimension))]
        self._matrices = lru_cache(KEPT_COMBINATIONS)(self._new_matrices)
        self._last: tuple[object, float, list[Array]] = None, 0.0, []
        self.order, self.effort = 2, 0.25

    def _new_matrices(self, h: float) -> tuple[Array, Array, Array, float]:
        """Friction, half a move, the one after the other, and the square of how far the noise moves x."""
        identity = np.eye(self._width)
        slowing, move = (
            self._friction.combination(h, ((1,),))(identity).T,
            identity + h / 2 * self._parts.motion,
        )
        return (
            slowing,
            move,
            slowing @ move,
            h**3 / 4 * float(np.sum((self._parts.shapes @ self._parts.motion.T) ** 2)),
        )

    def join(self, h: float, first: Drive, second: Drive) -> Drive:
        return ((self._matrices(h)[0] @ first[0].T).T + second[0],)

    def _move(self, step: Step, state: Array, drive: Drive, backward: Direction) -> Array:
        return self._with_trapezoids(step, state, lambda own: self._kicked(step, own, drive[0]))

    def _kicked(self, step: Step, state: Array, noise: Array) -> Array:
        """A step's start is mostly the last one's end, whose force is kept."""
        known, known_time, force = self._last
        is_known = known is state and known_time == _rounded(step, step.time)
        end, is_steep, *force = self._baoab(step, state, noise, *force[:is_known])
        if not self._mend(step, state, noise, is_steep, end) and force:
            self._last = end, _rounded(step, step.time + step.h), force
        return end

    def _baoab(self, step: Step, state: Array, noise: Array, force: Array | None = None) -> tuple[Array, ...]:
        """The end of the step, the rows that are too steep for it, and perhaps the force there."""
        h, (_, move, slowed_move, jitter) = step.h, self._matrices(step.h)
        force = self._force(_rounded(step, step.time), state.T) if force is None else force
        middle = slowed_move @ (state.T + h / 2 * force)
        middle += noise.T
        end = move @ middle
        new_force = self._force(_rounded(step, step.time + h), end)
        travel = squares(((end - state.T) * self._positions).T)
        response = squares((self._parts.motion @ (new_force - force)).T)
        end += h / 2 * new_force

        # On longer steps than its friction allows, the positions would move on a wrong time scale.
        limit = (LANGEVIN_STIFFNESS / h**2) ** 2 if h * self.damping <= LANGEVIN_FRICTION else np.nan

        def counts(state: Array, response: Array) -> Array:
            return ~(response <= limit * NEGLIGIBLE_CORRECTION**2 * squares(state * self._positions.T))

        is_steep = confirmed(~(response <= limit * (travel + jitter)), counts, state, response)
        return (end.T, is_steep, new_force)

    def _force(self, time: float, columns: Array) -> Array:
        return self._drift(time, self.dynamics.layout.view_values(columns * self._positions))  # type: ignore[misc]


def _rounded(step: Step, time: float) -> float:
    """So that a step ends exactly when the next one starts."""
    return step.within(float(f"{time:.14e}"))
