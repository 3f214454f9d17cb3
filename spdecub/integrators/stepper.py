"""One time step along piecewise-linear paths."""

from collections.abc import Callable
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np

from spdecub._typing import Array
from spdecub.equation.dynamics import Dynamics
from spdecub.errors import BlowUpError
from spdecub.integrators.exponential import Combination, Integrator, Piece
from spdecub.integrators.noise_flows import NoiseFlows
from spdecub.spaces.base import ZeroSemigroup

_KEPT_COMBINATIONS = 128


class Stepper:
    """Moves batches of states, shape (batch, width), from `time` to `time + h`.

    Each straight piece of a path gets `substeps` steps of the integrator, unless its flow is known.
    """

    def __init__(self, dynamics: Dynamics, integrator: Integrator) -> None:
        self.dynamics, self.integrator = dynamics, integrator

    @property
    def initial(self) -> Array:
        """The initial state, as a batch of 1."""
        return self.dynamics.initial

    def follow(
        self, time: float, h: float, state: Array, clock: Array, noise: Array, substeps: int = 1
    ) -> Array:
        """Follow one path per state. All share the durations `clock`, shape (segments,), which sum to 1.

        `noise`, shape (batch, segments, d), holds the Brownian increments, not yet scaled by √h.
        """
        return self._guarded(
            partial(self._follow, time, h, state, clock, np.sqrt(h) * noise, substeps), time, h
        )

    def split(
        self, time: float, h: float, state: Array, amounts: Array, backward: bool, substeps: int = 1
    ) -> Array:
        """Follow Ninomiya–Victoir paths: the drift and then each noise field in turn, or all that in reverse.

        `amounts`, shape (batch, d), holds the Brownian increments over the step.
        """
        order = tuple(range(self.dynamics.dimension))

        def move() -> Array:
            if backward:
                shaken = self._noise(time, state, amounts, order[::-1], substeps)
                return self._timed(time, h, shaken, None, substeps)
            return self._noise(
                time + h, self._timed(time, h, state, None, substeps), amounts, order, substeps
            )

        return self._guarded(move, time, h)

    def _guarded(self, move: Callable[[], Array], time: float, h: float) -> Array:
        with np.errstate(all="ignore"):
            state = move()
            if np.isfinite(state.sum()):
                return state
            with self.dynamics.watched():
                move()  # the field at fault raises
        raise BlowUpError(
            f"the state overflowed between times {time:.6g} and {time + h:.6g} under the generator and the "
            "vector fields together. Check the growth that the equation allows, or shorten the time."
        )

    def _follow(
        self, time: float, h: float, state: Array, clock: Array, noise: Array, substeps: int
    ) -> Array:
        for share, amounts in zip(clock, noise.swapaxes(0, 1), strict=True):
            moving = amounts != 0
            if share > 0:
                speeds = amounts / (share * h) if moving.any() else None
                state = self._timed(time, share * h, state, speeds, substeps)
                time += share * h
            elif moving.sum(axis=1).max(initial=0) > 1:
                state = self._mixed_noise(time, state, amounts, substeps)
            else:
                state = self._noise(time, state, amounts, tuple(np.flatnonzero(moving.any(axis=0))), substeps)
        return state

    def _timed(
        self, time: float, duration: float, state: Array, speeds: Array | None, substeps: int
    ) -> Array:
        """A piece on which time passes, while the noise moves at `speeds` if those are given."""
        if speeds is None and (flowed := self._exact_drift(time, duration, state)) is not None:
            return flowed
        piece = Piece(self._combination, partial(self.dynamics.velocity, h=duration), speeds)
        return self.integrator.solve(piece, time, duration, state, substeps)

    def _exact_drift(self, time: float, duration: float, state: Array) -> Array | None:
        drift, layout = self.dynamics.drift, self.dynamics.layout
        if not self.dynamics.has_drift:
            return self._combination(duration, ((1,),))(state)
        if drift is None or drift.flow is None:
            return None
        view = layout.view(time, state)
        after = drift.checked(time, layout.sample(drift.flow(time, view, duration)))
        return layout.moved(state, layout.sample(view), after)

    def _noise(
        self, time: float, state: Array, amounts: Array, order: tuple[int, ...], substeps: int
    ) -> Array:
        """Pieces on which one noise field moves at a time."""
        if not order:
            return state
        return self._flows(time, state, amounts, order, partial(self._solve_frozen, substeps=substeps))

    def _mixed_noise(self, time: float, state: Array, amounts: Array, substeps: int) -> Array:
        """A piece on which several noise fields move together and time stands still."""
        return self._solve_frozen(partial(self.dynamics.noise_velocity, time), state, amounts, substeps)

    def _solve_frozen(
        self, field: Callable[[Array, Array], Array], start: Array, amounts: Array, substeps: int
    ) -> Array:
        piece = Piece(_runge_kutta, lambda _, state, speeds: field(state, speeds), amounts)
        return self.integrator.solve(piece, 0.0, 1.0, start, substeps)

    @cached_property
    def _flows(self) -> NoiseFlows:
        return NoiseFlows(self.dynamics)

    @cached_property
    def _combination(self) -> Combination:
        return lru_cache(_KEPT_COMBINATIONS)(self.dynamics.semigroup.combination)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("_flows", "_combination")}


_runge_kutta = lru_cache(_KEPT_COMBINATIONS)(ZeroSemigroup().combination)
