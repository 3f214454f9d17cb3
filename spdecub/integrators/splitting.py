"""One time step along piecewise-linear paths."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from spdecub._typing import Array
from spdecub.equation.dynamics import Dynamics, Transition
from spdecub.integrators.exponential import Halving, Integrator, Piece
from spdecub.integrators.noise_flows import NoiseFlows, Velocity
from spdecub.integrators.scheme import KEPT_COMBINATIONS, Direction, Drive, Scheme, Step
from spdecub.noise.draws import only_rows
from spdecub.observables.observer import Integrand
from spdecub.spaces.base import Table, ZeroSemigroup

_runge_kutta = lru_cache(KEPT_COMBINATIONS)(ZeroSemigroup().combination)


class Splitting(Scheme):
    """Solves the equation along a formula's paths, or along Gaussian Ninomiya–Victoir paths.

    These follow the drift and then each term of the noise in turn, or all that backward (S. Ninomiya and N.
    Victoir, Appl. Math. Finance 15, 2008). The two are adjoint, so the error of their mean is even in the
    step: order 2, and 4 after extrapolation.
    """

    directions: tuple[bool, ...] = (False, True)

    def __init__(
        self,
        dynamics: Dynamics,
        integrands: Sequence[Integrand],
        integrator: Integrator,
        looks_twice: bool = False,
    ) -> None:
        super().__init__(dynamics, integrands)
        self._looks_twice = looks_twice
        self._integrator, self._flows = integrator, NoiseFlows(dynamics)
        nonlinear = sum(not term.is_affine for term in dynamics.noise.terms)
        self.effort = (4 * dynamics.has_drift + 1 + nonlinear * (6 if dynamics.is_ito else 2)) / 5
        self.order = 2 if dynamics.dimension else integrator.order

    def follow(self, step: Step, state: Array, clock: Array, noise: Array) -> Array:
        """Follow one path per state. All share the durations `clock`, shape (segments,), which sum to 1.

        `noise`, shape (batch, segments, d), holds the Brownian increments, not yet scaled by √h.
        """
        return self._guarded(step, partial(self._follow, step, state, clock, np.sqrt(step.h) * noise))

    def _move(self, step: Step, state: Array, drive: Drive, backward: Direction) -> Array:
        order, (increments,) = tuple(range(len(self.dynamics.noise.terms))), drive
        before = partial(self._in_turn, step, step.time, order=order[::-1])
        after = partial(self._in_turn, step, step.time + step.h, order=order)
        if backward is not None:
            return (
                self._timed(step, before(state, increments))
                if backward
                else after(self._timed(step, state), increments)
            )
        first, second = slice(len(state) // 2), slice(len(state) // 2, None)
        with only_rows(second):
            state = np.concatenate([state[first], before(state[second], increments[second])])
        state = self._timed(step, state)
        with only_rows(first):
            return np.concatenate([after(state[first], increments[first]), state[second]])

    def _follow(self, step: Step, state: Array, clock: Array, noise: Array) -> Array:
        time = step.time
        for share, increments in zip(clock, noise.swapaxes(0, 1), strict=True):
            moving = increments != 0
            if share > 0:
                piece = step._replace(time=time, h=share * step.h)
                state = self._timed(piece, state, increments / piece.h if moving.any() else None)
                time += piece.h
            elif moving.sum(axis=1).max(initial=0) > 1:
                solve = partial(
                    self._solve_frozen, step, step.within(time), None, self.dynamics.noise_velocity
                )
                state = self._own(partial(solve, amount=increments), state)
            else:
                order = tuple(np.flatnonzero(moving.any(axis=0)).tolist())
                state = self._in_turn(step, time, state, increments, order)
        return state

    def _timed(self, step: Step, state: Array, speeds: Array | None = None) -> Array:
        """A piece on which time passes, while the noise moves at `speeds` if those are given."""
        time, h, own = step.time, step.h, state[:, : self._width]
        flow = self._exact_drift(step.within(time), own) if speeds is None else None
        if flow is None:
            how = self._looks_twice, step.window
            piece = Piece(self._extended_combination, partial(self._velocity, h), speeds, step.halving, *how)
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
        if drift is None or (flow := drift.flow) is None:
            return None
        view = layout.view(time, state)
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
        own, plain = self._combination(duration, table), _runge_kutta(duration, table)
        return lambda *vectors: np.hstack(
            [own(*(v[:, : self._width] for v in vectors)), plain(*(v[:, self._width :] for v in vectors))]
        )

    def _in_turn(
        self, step: Step, time: float, state: Array, increments: Array, order: tuple[int, ...]
    ) -> Array:
        """Pieces on which time stands still, and one term of the noise moves after another."""
        if not order:
            return state
        flows, frozen = partial(self._noise_flows, order), Step(time, *step[1:])
        return self._own(lambda own: flows(frozen, own, increments)[0], state)

    def _noise_flows(
        self, order: tuple[int, ...], step: Step, state: Array, increments: Array
    ) -> tuple[Array]:
        time = step.within(step.time)
        return (self._flows(time, state, increments, order, partial(self._solve_frozen, step, time)),)

    def _own(self, move: Callable[[Array], Array], state: Array) -> Array:
        """Move the equation's own columns, and leave the integrals as they are."""
        if not self._integrands:
            return move(state)
        return np.hstack([move(state[:, : self._width]), state[:, self._width :]])

    def _solve_frozen(
        self, step: Step, time: float, name: Hashable, field: Velocity, start: Array, amount: Array
    ) -> Array:
        piece = Piece(_runge_kutta, field, amount, Halving(most=step.halving.most), False, (time, time))
        return self._integrator.solve(piece, 0.0, 1.0, start, step.substeps)


class LinearSplitting(Splitting):
    """For du = A u dt + u Σ g_j dB^j in Itô's form, whose noise has the flow exp(Σ g_j ΔB_j − ½ h Σ g_j²).

    With the correction in that flow, only exp(hA) is left of the drift, and a step is one pair of transforms.
    """

    def __init__(self, dynamics: Dynamics, integrands: Sequence[Integrand], integrator: Integrator) -> None:
        super().__init__(replace(dynamics, is_ito=False), integrands, integrator)
        terms = dynamics.noise.terms
        self._slopes = [term.amplitude.structure(0.0).slope for term in terms]
        self._variance = sum(t.modes.variance * a**2 for t, a in zip(terms, self._slopes, strict=True))  # type: ignore[operator]

    @staticmethod
    def takes(dynamics: Dynamics) -> bool:
        terms = dynamics.noise.terms
        is_linear = all(t.is_affine and t.amplitude.structure(0.0).offset is None for t in terms)
        is_alone = not replace(dynamics, is_ito=False).has_drift and not any(t.amplitude.flow for t in terms)
        return bool(dynamics.is_ito and terms and is_linear and is_alone)

    def _noise_flows(
        self, order: tuple[int, ...], step: Step, state: Array, increments: Array
    ) -> tuple[Array]:
        layout, noise = self.dynamics.layout, self.dynamics.noise
        exponent = noise.amount(0, increments) * self._slopes[0] - step.h / 2 * self._variance
        for j, slope in enumerate(self._slopes[1:], 1):
            exponent += noise.amount(j, increments) * slope
        values = layout.values(step.within(step.time), state)
        return (
            layout.moved(state, values, np.multiply(np.exp(exponent, out=exponent), values, out=exponent)),
        )


class Transitions(Splitting):
    """Hands the paths' total increments to the step that a model supplies itself."""

    def __init__(
        self, dynamics: Dynamics, integrands: Sequence[Integrand], integrator: Integrator, step: Transition
    ) -> None:
        super().__init__(dynamics, integrands, integrator)
        self._step, self.directions = step, (False, True)[: 1 + step.is_ordered]
        self.moves_twins = not step.is_ordered

    def _follow(self, step: Step, state: Array, clock: Array, noise: Array) -> Array:
        normals = noise.sum(axis=1) / np.sqrt(step.h)
        move = partial(
            self._step, step.within(step.time), step.h, normals=normals, gaussian=False, backward=False
        )
        return self._with_trapezoids(step, state, move)

    def _move(self, step: Step, state: Array, drive: Drive, backward: Direction) -> Array:
        normals = drive[0] / np.sqrt(step.h)
        move = partial(self._step, step.time, step.h, normals=normals, gaussian=True, backward=bool(backward))
        return self._with_trapezoids(step, state, move)
