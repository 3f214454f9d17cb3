"""One time step along piecewise-linear paths."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial

import numpy as np

from spdecub._typing import Array
from spdecub.equation.dynamics import Dynamics
from spdecub.equation.merging import merged
from spdecub.integrators.exponential import Integrator, Piece, StepControl
from spdecub.integrators.step_control import Halving, Marking
from spdecub.noise.draws import only_rows
from spdecub.observables.observer import Integrand, Observer
from spdecub.schemes.base import (
    KEPT_COMBINATIONS,
    Attempt,
    Direction,
    Drive,
    Scheme,
    Step,
    Stepper,
    as_stated,
)
from spdecub.schemes.noise_flows import NoiseFlows, Velocity
from spdecub.spaces.base import Table, ZeroSemigroup

runge_kutta = lru_cache(KEPT_COMBINATIONS)(ZeroSemigroup().combination)


class Splitting(Stepper):
    """Solves the equation along Gaussian Ninomiya–Victoir paths, or along a formula's.

    Those follow the drift and then each term of the noise in turn, or all that backward (S. Ninomiya and N.
    Victoir, Appl. Math. Finance 15, 2008). The two are adjoint, so the error of their mean is even in the
    step: order 2, and 4 after extrapolation.
    """

    directions: tuple[bool, ...] = (False, True)
    looks_twice = False
    """As for a `Piece` of the drift."""

    def __init__(self, dynamics: Dynamics, integrands: Sequence[Integrand], integrator: Integrator) -> None:
        super().__init__(dynamics, integrands, integrator)
        self._flows = NoiseFlows(dynamics)
        nonlinear = sum(not term.is_affine for term in dynamics.noise.terms)
        drift_readings = 4 if dynamics.has_drift else 0
        noise_readings = nonlinear * (6 if dynamics.is_ito else 2)
        self.effort = (1 + drift_readings + noise_readings) / 5
        self.has_substeps = bool(dynamics.has_drift or nonlinear or integrands) and not dynamics.transition
        self.order = 2 if dynamics.dimension else integrator.order

    def step(self, step: Step, state: Array, drive: Drive, backward: Direction) -> Attempt:
        marking = Marking(np.zeros(len(state), bool))
        return Attempt(self._move(step, marking, state, drive[0], backward), marking.rejected)

    def redo(self, step: Step, state: Array, drive: Drive, backward: bool, halving: Halving) -> Array:
        return self._move(step, halving, state, drive[0], backward)

    def follow(self, step: Step, control: StepControl, state: Array, clock: Array, noise: Array) -> Array:
        """Follow one path per state. All share the durations `clock`, shape (segments,), which sum to 1.

        `noise`, shape (batch, segments, d), holds the Brownian increments.
        """
        time = step.time
        for share, increments in zip(clock, noise.swapaxes(0, 1), strict=True):
            moving = increments != 0
            if share > 0:
                piece = step._replace(time=time, h=share * step.h)
                state = self._timed(piece, control, state, increments / piece.h if moving.any() else None)
                time += piece.h
            elif moving.sum(axis=1).max(initial=0) > 1:
                field, own = self.dynamics.noise_velocity, state[:, : self._width]
                moved = self._solve_frozen(step, control, step.within(time), field, own, increments)
                state = self._with_integrals_of(state, moved)
            else:
                order = np.flatnonzero(moving.any(axis=0)).tolist()
                state = self._in_turn(step, control, time, state, increments, tuple(order))
        return state

    def _move(
        self, step: Step, control: StepControl, state: Array, increments: Array, backward: Direction
    ) -> Array:
        order = tuple(range(len(self.dynamics.noise.terms)))

        def before(rows: slice, state: Array) -> Array:
            own = control.of_rows(rows)
            return self._in_turn(step, own, step.time, state[rows], increments[rows], order[::-1])

        def after(rows: slice, state: Array) -> Array:
            own = control.of_rows(rows)
            return self._in_turn(step, own, step.time + step.h, state[rows], increments[rows], order)

        if backward:
            return self._timed(step, control, before(slice(None), state))
        if backward is not None:
            return after(slice(None), self._timed(step, control, state))
        first, second = slice(len(state) // 2), slice(len(state) // 2, None)
        with only_rows(second):
            state = np.concatenate([state[first], before(second, state)])
        state = self._timed(step, control, state)
        with only_rows(first):
            return np.concatenate([after(first, state), state[second]])

    def _timed(self, step: Step, control: StepControl, state: Array, speeds: Array | None = None) -> Array:
        """A piece on which time passes, while the noise moves at `speeds` if those are given."""
        time, h, own = step.time, step.h, state[:, : self._width]
        flow = self._exact_drift(step.within(time), own) if speeds is None else None
        if flow is None:
            combination, velocity = self._extended_combination, partial(self._velocity, h)
            piece = Piece(
                combination, velocity, speeds, control, step.fineness, self.looks_twice, step.window
            )
            return self._integrator.solve(piece, time, h, state, step.substeps)
        if not self._integrands:
            return flow(h)
        integrals = state[:, self._width :]
        nodes, weights = np.polynomial.legendre.leggauss(self._integrator.order // 2 + 1)
        for elapsed, weight in zip(h * (nodes + 1) / 2, h * weights / 2, strict=True):
            integrals = integrals + weight * self._rates(time + elapsed, flow(elapsed))
        return np.hstack([flow(h), integrals])

    def _exact_drift(self, time: float, state: Array) -> Callable[[float], Array] | None:
        """The state as a function of the time that has passed, if that is known."""
        drift, layout = self.dynamics.drift, self.dynamics.layout
        if not self.dynamics.has_drift:
            return lambda h: self._combination(h, ((1,),))(state)
        if drift is None or drift.flow is None:
            return None
        flow, view = drift.flow, layout.view(time, state)
        before = layout.sample(view)
        return lambda h: layout.moved(state, before, drift.checked(time, layout.sample(flow(time, view, h))))

    def _velocity(self, h: float, time: float, state: Array, speeds: Array | None) -> Array:
        if not self._integrands:
            return self.dynamics.velocity(time, state, speeds, h)
        own = state[:, : self._width]
        rate = np.broadcast_to(self.dynamics.velocity(time, own, speeds, h), own.shape)
        return np.hstack([rate, self._rates(time, own)])

    def _extended_combination(self, duration: float, table: Table) -> Callable[..., Array]:
        if not self._integrands:
            return self._combination(duration, table)
        own, plain = self._combination(duration, table), runge_kutta(duration, table)
        return lambda *vectors: np.hstack(
            [own(*(v[:, : self._width] for v in vectors)), plain(*(v[:, self._width :] for v in vectors))]
        )

    def _in_turn(
        self,
        step: Step,
        control: StepControl,
        time: float,
        state: Array,
        increments: Array,
        order: tuple[int, ...],
    ) -> Array:
        """Pieces on which time stands still, and one term of the noise moves after another."""
        if not order:
            return state
        own, time = state[:, : self._width], step.within(time)
        return self._with_integrals_of(state, self._noise_flows(step, control, time, own, increments, order))

    def _noise_flows(
        self,
        step: Step,
        control: StepControl,
        time: float,
        state: Array,
        increments: Array,
        order: tuple[int, ...],
    ) -> Array:
        return self._flows(time, state, increments, order, partial(self._solve_frozen, step, control, time))

    def _with_integrals_of(self, state: Array, moved: Array) -> Array:
        return np.hstack([moved, state[:, self._width :]]) if self._integrands else moved

    def _solve_frozen(
        self, step: Step, control: StepControl, time: float, field: Velocity, start: Array, amount: Array
    ) -> Array:
        piece = Piece(runge_kutta, field, amount, control.of_noise(), window=(time, time))
        return self._integrator.solve(piece, 0.0, 1.0, start, step.substeps)


class _LookingTwice(Splitting):
    looks_twice = True


def has_flows(dynamics: Dynamics, observer: Observer, end: float) -> bool:
    """Whether each term of the noise can be followed by itself, and no model brings a step of its own."""
    return dynamics.transition is None and all(term.has_flow for term in dynamics.noise.terms)


def splitting_scheme(
    name: str,
    applies: Callable[[Dynamics, Observer, float], bool],
    stepper: type[Splitting],
    form: Callable[[Dynamics], Dynamics] = as_stated,
) -> Scheme:
    """With what all kinds of splitting share."""
    return Scheme(name, applies, stepper, form, paths_per_sample=2, follows_flows=True, convolves_noise=False)


SPLITTING = splitting_scheme("Ninomiya–Victoir splitting", has_flows, Splitting)
"""Each noise field has a flow of its own, as a formula's paths need."""
MERGED_SPLITTING = splitting_scheme("splitting with merged noise fields", has_flows, _LookingTwice, merged)
"""Fields that commute move in one flow."""
