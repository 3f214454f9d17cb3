"""One time step of the mild form, with all the noise at once."""

import math
from collections.abc import Sequence
from functools import lru_cache, partial, reduce

import numpy as np

from spdecub._caching import RecentlyUsed
from spdecub._typing import Array
from spdecub.equation.dynamics import Dynamics
from spdecub.equation.merging import merged
from spdecub.equation.noise import NoiseTerm
from spdecub.integrators.exponential import ExponentialRungeKutta, Integrator, Piece
from spdecub.integrators.rows import confirmed, squares
from spdecub.integrators.step_control import Halving
from spdecub.integrators.walls import is_off_a_wall
from spdecub.observables.observer import Integrand, Observer
from spdecub.schemes.base import Attempt, Direction, Drive, Scheme, Step, Stepper
from spdecub.schemes.convolution import Convolution, LowRank, ModeByMode
from spdecub.schemes.mesh_convolution import PrincipalResponses, SmoothedWhite
from spdecub.spaces.base import Semigroup
from spdecub.spaces.layout import FieldLayout, View
from spdecub.spaces.linalg.modal import ModalSemigroup
from spdecub.thresholds import (
    HEUN_STAGE_RATIO,
    LOW_RANK_MODES,
    LOW_RANK_NUMBERS,
    NEGLIGIBLE_CORRECTION,
    WALL_RATIO,
)

_DENSE_NORMALS = 128  # up to which one product with a matrix beats the convolutions, in single precision
_KEPT_NUMBERS = 2**25


class Mild(Stepper):
    """u ↦ exp(hA) u + ∫ exp((h − s)A) N ds + ∫ exp((h − s)A) σ dW.

    The drift is interpolated linearly over the step, as in the ETD2RK method of S. Cox and P. Matthews, J.
    Comput. Phys. 176 (2002). Additive noise has its exact convolution, so linear equations are exact.
    Other noise is smoothed as if its amplitude stood still. Itô noise keeps the amplitude that it has at the
    start, so it needs no correction and may be as rough as it likes; that has order 1.
    """

    exact_increments = False
    """Whether the first normal numbers are the Brownian increments themselves, which takes more others."""

    def __init__(self, dynamics: Dynamics, integrands: Sequence[Integrand], integrator: Integrator) -> None:
        super().__init__(dynamics, integrands, integrator)
        noise, self._semigroup, self._drift = dynamics.noise, dynamics.semigroup, dynamics.drift
        self._constant: Array | None = None
        """What is left of a drift a u + b, once the generator has taken a."""
        if (folded := folded_semigroup(dynamics)) is not None:
            self._semigroup = folded
            self._constant = self._rate(0.0, dynamics.layout.view(0.0, 0 * dynamics.initial))
        self._has_no_drift = self._constant is not None and not self._constant.any()
        self._combination = lru_cache(self._kept)(self._semigroup.combination)
        self._smoothings = lru_cache(self._kept)(self._semigroup.smoothings)
        self._convolutions: list[tuple[Convolution, Array]] = []
        self._responses: RecentlyUsed[Array] = RecentlyUsed(_KEPT_NUMBERS, np.size)
        self._frozen = self._take_convolutions(self.exact_increments)
        """The terms, by index, that have none."""
        self.exact_terms = frozenset(range(len(noise.terms))).difference(self._frozen)
        self._is_additive = all(noise.terms[j].is_additive for j in self._frozen)
        is_exact = self._constant is not None and not self._frozen and not integrands
        self.order = np.inf if is_exact else 2 if self._is_additive else 1
        self.effort = (1 + 1.5 * (self._constant is None) + len(self._frozen) / 2) / 5
        self._moments = self._semigroup.noise_moments if self._frozen else 0

    def _take_convolutions(self, exact_increments: bool) -> list[int]:
        noise, layout, frozen, pooled = self.dynamics.noise, self.dynamics.layout, [], []
        positions, rows = np.arange(noise.dimension), 0
        convolution: Convolution
        for index, (term, columns) in enumerate(zip(noise.terms, noise.columns, strict=True)):
            offset = term.amplitude.structure(0.0).offset if term.is_affine and term.is_additive else None
            offset = None if self._semigroup.random else offset
            amplitudes = _constants(offset) if offset is not None and term.modes.is_diagonal else None
            more = rows + len(term.modes.labels)
            if amplitudes is not None and isinstance(self._semigroup, ModalSemigroup):
                convolution = ModeByMode(self._semigroup, term, amplitudes, exact_increments)
                self._convolutions.append((convolution, positions[columns]))
            elif amplitudes is not None and self._smooths_exactly(term, amplitudes) and not exact_increments:
                self._convolutions.append(
                    (SmoothedWhite(self._semigroup, term, amplitudes), positions[columns])
                )
            elif offset is not None and more * layout.width <= LOW_RANK_NUMBERS and more <= LOW_RANK_MODES:
                shapes = term.change(offset * term.modes(np.eye(more - rows)))
                pooled.append((shapes, positions[columns]))
                rows = more
            else:
                frozen.append(index)
        if pooled:
            shapes, where = map(np.concatenate, zip(*pooled, strict=True))
            if isinstance(layout, FieldLayout) and layout.space.is_mesh:
                convolution = PrincipalResponses(self._semigroup, shapes, layout, exact_increments)
            else:
                convolution = LowRank(self._semigroup, shapes, layout, exact_increments)
            self._convolutions.append((convolution, where))
        return frozen

    def _smooths_exactly(self, term: NoiseTerm, amplitudes: Array) -> bool:
        is_plain = term.modes.is_white and term.operator is None and np.count_nonzero(amplitudes) == 1
        return is_plain and self._semigroup.is_self_adjoint

    def labels(self, durations: Array) -> Array:
        """One Brownian motion's numbers lie side by side, so those of the leading motions all lead."""
        stride = self.dynamics.layout.components + 3
        own = stride * self.dynamics.noise.labels
        parts = [own, *[own + 1] * (self._moments > 1)]
        for convolution, where in self._convolutions:
            if isinstance(convolution, ModeByMode):
                parts += [own[where] + copy + 1 for copy in range(1, convolution.copies)]
            else:
                count = max((convolution.extras(h) for h in np.unique(durations)), default=0)
                numbers = np.arange(count)
                if isinstance(convolution, PrincipalResponses):  # each motion keeps its own on every space
                    numbers = (numbers // len(where) + 1) * 2**32 + np.resize(own[where], count)
                parts.append(stride * (numbers + 2) - 1)
        return np.concatenate(parts)

    @property
    def sources(self) -> list[list[int]]:
        if np.isinf(self.order):
            return []
        frozen = {
            self.dynamics.noise.columns[j].start: self.dynamics.noise.columns[j].stop for j in self._frozen
        }
        groups = [group for group in super().sources if any(a <= group[0] < b for a, b in frozen.items())]
        exact = [column for group in super().sources if group not in groups for column in group]
        return groups + [exact[:32]] * bool(exact)

    def draw(self, h: float, normals: Array) -> Drive:
        """The exact convolutions, and the first Legendre moments in time of the other increments."""
        count = self.dynamics.dimension
        moments = (math.sqrt(h) * normals[:, k * count : (k + 1) * count] for k in range(self._moments))
        if not self._convolutions:
            return (normals[:, :0], *moments)
        if normals.dtype == np.float64:
            return (self._convolved(h, normals), *moments)
        if (size := normals.shape[1]) > _DENSE_NORMALS:
            return (self._convolved(h, normals.astype(float)).astype(normals.dtype), *moments)
        responses = self._responses.get(
            (h, size), lambda: self._convolved(h, np.eye(size)).astype(normals.dtype)
        )
        return (self.dynamics.layout.mix(normals, responses), *moments)

    def _convolved(self, h: float, normals: Array) -> Array:
        count = self.dynamics.dimension
        parts, used = [], count * max(self._moments, 1)
        for convolution, where in self._convolutions:
            own = normals[:, :count] if len(where) == count else normals[:, where]
            parts.append(convolution(h, own, normals[:, used:]))
            used += convolution.extras(h)
        return reduce(np.add, parts)

    def join(self, h: float, first: Drive, second: Drive) -> Drive:
        exact = self._combination(h, ((1,),))(first[0]) + second[0] if self._convolutions else first[0]
        if self._moments < 2:
            return (exact, *map(np.add, first[1:], second[1:]))
        return exact, first[1] + second[1], (3**0.5 * (first[1] - second[1]) + first[2] + second[2]) / 2

    def step(self, step: Step, state: Array, drive: Drive, backward: Direction) -> Attempt:
        start = state[:, : self._width]
        first, calm, noise = self._predicted(step, start, drive)
        end = calm + noise
        if self._constant is not None:
            return Attempt(self._with_trapezoids(step, state, end), np.zeros(len(state), bool))
        change = _for_each(self._velocity(step.within(step.time + step.h), end) - first, end)
        correction = self._combination(step.h, ((0, 0, step.h),))(change)
        move = np.subtract(end, start, out=calm)
        end += correction
        rejected = self._is_too_long(step, start, end, move, correction, first, change)
        return Attempt(self._with_trapezoids(step, state, end, rejected), rejected)

    def redo(self, step: Step, state: Array, drive: Drive, backward: bool, halving: Halving) -> Array:
        """The drift is followed by halved steps, and the noise is added at the end."""
        halving.note(len(state))
        start = state[:, : self._width]
        piece = Piece(self._combination, self._velocity, None, halving, step.fineness, True, step.window)
        calm = ExponentialRungeKutta().step(piece, step.time, step.h, start)
        return self._with_trapezoids(step, state, calm + self._added_noise(step, start, drive))

    def _added_noise(self, step: Step, state: Array, drive: Drive) -> Array:
        return self._predicted(step, state, drive)[2]

    def _predicted(self, step: Step, state: Array, drive: Drive) -> tuple[Array, Array, Array]:
        """The drift at the start, where Euler's step would end without noise, and what the noise adds."""
        time, h, layout = step.within(step.time), step.h, self.dynamics.layout
        view = layout.view(time, state)
        first = self._rate(time, view) if self._constant is None else self._constant
        if self._has_no_drift:
            calm = self._combination(h, ((1,),))(state)
        else:
            calm = self._combination(h, ((1, 0), (0, h)))(state, first)
        noise = self._noise(step, view, calm, drive)
        if not (self._is_additive or self.dynamics.is_ito):  # Stratonovich's integral is a trapezoid too
            later = layout.view(step.within(step.time + h), calm + noise)
            noise = (noise + self._noise(step, later, calm, drive)) / 2
        return first, calm, noise

    def _is_too_long(
        self,
        step: Step,
        state: Array,
        end: Array,
        move: Array,
        correction: Array,
        first: Array,
        change: Array,
    ) -> Array:
        """The rows in which the corrections do not shrink, or which have overshot from a wall."""
        size, moves = squares(correction), squares(move)

        def diverges(state: Array, end: Array, first: Array, change: Array, moves: Array) -> Array:
            """One ratio depends on the components' units, as in an oscillator. Two together hardly do."""
            response = self._velocity(step.within(step.time + step.h), end) - change - first
            again = self._combination(step.h, ((0, 0, step.h),))(response)
            limit = HEUN_STAGE_RATIO**4 * moves + NEGLIGIBLE_CORRECTION**2 * squares(state)
            return ~(squares(again) <= limit)

        def is_wall(state: Array, move: Array, first: Array, change: Array) -> Array:
            field = partial(self._velocity, step.within(step.time))
            return is_off_a_wall(field, state, move, first, first + change)

        is_suspect = ~(size <= HEUN_STAGE_RATIO**2 * moves)
        is_steep = confirmed(is_suspect, diverges, state, end, first, change, moves)
        return is_steep | confirmed(size > WALL_RATIO**2 * moves, is_wall, state, move, first, change)

    def _rate(self, time: float, view: View) -> Array:
        return self.dynamics.rate([self._drift(time, view)] if self._drift else [])

    def _noise(self, step: Step, view: View, calm: Array, drive: Drive) -> Array:
        """What the noise adds to `calm`, where the step from `view` would end without it."""
        noise, parts = self.dynamics.noise, [drive[0]] if self._convolutions else []
        if self._frozen:
            amplitudes = {j: noise.terms[j].amplitude(step.time + step.h / 2, view) for j in self._frozen}
            for smooth, increments in zip(self._smoothings(step.h), drive[1:], strict=True):
                parts.append(smooth(noise.change(amplitudes, increments)))
        return reduce(np.add, parts) if parts else np.zeros(())

    def _velocity(self, time: float, state: Array, speeds: None = None) -> Array:
        return self._rate(time, self.dynamics.layout.view(time, state))


class _OnGivenIncrements(Mild):
    exact_increments = True


class _OnRoughNoise(Mild):
    def __init__(self, dynamics: Dynamics, integrands: Sequence[Integrand], integrator: Integrator) -> None:
        super().__init__(dynamics, integrands, integrator)
        self.order = 0.5


def _applies(dynamics: Dynamics, observer: Observer, end: float) -> bool:
    """Splitting is better without noise, and it alone uses the flows or the step that a model brings."""
    if not all(term.has_flow for term in dynamics.noise.terms):
        return True
    has_own_steps = dynamics.transition is not None or any(field.flow for field in dynamics.fields)
    return dynamics.dimension > 0 and not has_own_steps


def folded_semigroup(dynamics: Dynamics) -> Semigroup | None:
    """That of A + a, if the drift is a u + b with a number a for each component."""
    drift, semigroup = dynamics.drift, dynamics.semigroup
    if semigroup.random:
        return None
    if drift is None:
        return semigroup
    if not (drift.is_autonomous and drift.structure(0.0).is_affine):
        return None
    slope = drift.structure(0.0).slope
    if slope is None:
        return semigroup
    rates = _constants(slope)
    return None if rates is None else semigroup.shifted(rates)


def with_few_terms(dynamics: Dynamics) -> Dynamics:
    """Merging two terms would gain nothing."""
    return merged(dynamics, linear=True) if len(dynamics.noise.terms) > 2 else dynamics


def _for_each(rows: Array, states: Array) -> Array:
    return rows if rows.shape == states.shape else np.broadcast_to(rows, states.shape)


def _constants(values: Array) -> Array | None:
    """One number per component, if the values are the same at every point."""
    flat = values.reshape(len(values), -1)
    return flat[:, 0] if (flat == flat[:, :1]).all() else None


MILD = Scheme("mild form", _applies, Mild, with_few_terms)
MILD_ON_INCREMENTS = Scheme("mild form on the Brownian increments", _applies, _OnGivenIncrements)
"""For paths that are recorded or compared with their increments."""
MILD_ON_ROUGH_NOISE = Scheme("mild form on rough noise", _applies, _OnRoughNoise, with_few_terms)
"""The same steps as `MILD`. An amplitude with a jump or a root leaves them order ½."""
