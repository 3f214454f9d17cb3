"""Exponential integrators for u′ = A u + N(t, u), exact in A."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Self

import numpy as np

from spdecub import _checks
from spdecub._typing import Array
from spdecub.integrators.rows import confirmed, picked, squares
from spdecub.integrators.walls import is_off_a_wall
from spdecub.noise.draws import only_rows
from spdecub.spaces.base import Table, weighted_sum
from spdecub.thresholds import (
    ACCURACY_HALVINGS,
    ACCURATE_STAGE_RATIO,
    DEEPEST_HALVING,
    JUMP_RETURN,
    MOST_HALVINGS,
    NEGLIGIBLE_CORRECTION,
    STABLE_STAGE_RATIO,
    WALL_RATIO,
)

Combination = Callable[[float, Table], Callable[..., Array]]
"""`Semigroup.combination`, or something that remembers its answers."""
Window = tuple[float, float]
"""The times between which the data may be read."""


def within(time: float, window: Window) -> float:
    return min(max(time, window[0]), window[1])


@dataclass
class Halving:
    """When a step is halved, and a count of it.

    Levels that halved their way to the same inner steps would agree, however wrong they were. So a grid of
    `fineness` n is √n times as wary, and the error of its inner steps falls at order 2 like any other.
    """

    fineness: float = 1
    most: int = MOST_HALVINGS
    rows: int = 0
    """The states that were halved so far, counted at every depth."""
    depth: int = 0

    def note(self, rows: int, depth: int = 0) -> None:
        self.rows, self.depth = self.rows + rows, max(self.depth, depth)

    def limits(self, depth: int) -> tuple[float, float]:
        """The largest ratio of two corrections that passes, and the correction too small to count."""
        if depth < ACCURACY_HALVINGS:
            wariness = math.sqrt(max(self.fineness, 1))
            return ACCURATE_STAGE_RATIO / wariness, NEGLIGIBLE_CORRECTION / wariness**3
        return STABLE_STAGE_RATIO, NEGLIGIBLE_CORRECTION


@dataclass(frozen=True)
class Piece:
    """The equation along one straight piece of each path in a batch: N(t, u) = field(t, u, speeds)."""

    combination: Combination
    field: Callable[..., Array]
    speeds: Array | None
    """One row per state."""
    halving: Halving
    looks_twice: bool = False
    """One ratio of corrections depends on the components' units, as in an oscillator. Two hardly do."""
    window: Window = (-math.inf, math.inf)

    def velocity(self, time: float, state: Array) -> Array:
        return self.field(within(time, self.window), state, self.speeds)

    def restricted(self, rows: Array) -> Self:
        return self if self.speeds is None else replace(self, speeds=self.speeds[rows])


class Integrator(ABC):
    """A one-step method for the deterministic equation along a piece. States have shape (batch, width)."""

    order: int

    @abstractmethod
    def step(self, piece: Piece, time: float, h: float, state: Array) -> Array:
        """The state at `time + h`."""

    def solve(self, piece: Piece, time: float, duration: float, state: Array, steps: int) -> Array:
        """The state at `time + duration`, after equal steps."""
        h = duration / steps
        for index in range(steps):
            state = self.step(piece, time + index * h, h, state)
        return state

    def substeps(self, weak_order: int, symmetric: bool, steps: int) -> int:
        """How many steps each straight piece needs so that a formula keeps its order on `steps` time steps.

        Paths move at speed h^(−1/2), so m substeps of order q leave a local error h^((q+1)/2) / m^q. With
        symmetric paths its odd powers of √h average out.
        """
        kept = self.order // 2 if symmetric else (self.order - 1) / 2
        return math.ceil(steps ** (max(weak_order - kept, 0) / self.order))


@dataclass(frozen=True)
class ExponentialEuler(Integrator):
    """u ↦ exp(hA) u + h φ₁(hA) N(t, u), of order 1.

    To keep a formula's weak order p on n steps it takes n^p substeps on each piece of a path.

    Here φ₁(z) = (exp z − 1)/z; see M. Hochbruck and A. Ostermann, Acta Numerica 19 (2010).

    Examples:
        >>> heat = sc.models.linear_heat("stratonovich")
        >>> options = {"steps": 3, "integrator": sc.ExponentialEuler()}
        >>> mass = sc.expect(heat, lambda u: u.integral(), time=1, **options)
        >>> print(f"{mass.value:.4f}, exact {heat.exact_mass(1):.4f}")
        6.8411, exact 6.9692
    """

    order = 1

    def step(self, piece: Piece, time: float, h: float, state: Array) -> Array:
        return piece.combination(h, ((1, 0), (0, h)))(state, piece.velocity(time, state))


@dataclass(frozen=True)
class ExponentialRungeKutta(Integrator):
    """Krogstad's fourth-order method, raised to a higher `order` by extrapolation over 1, 2, ... substeps.

    Order 2p keeps the weak order p of a symmetric formula without further substeps. A state on which the
    vector fields are too steep for the step, as in the far tail of a cubic drift, takes halved steps.

    The method is that of S. Krogstad, Generalized integrating factor methods for stiff PDEs, J. Comput.
    Phys. 203 (2005).

    Args:
        order: From 4 to 12.

    Examples:
        >>> heat = sc.models.linear_heat("stratonovich")
        >>> options = {"steps": 3, "integrator": sc.ExponentialRungeKutta(order=6)}
        >>> mass = sc.expect(heat, lambda u: u.integral(), time=1, **options)
        >>> print(f"{mass.value:.4f}, exact {heat.exact_mass(1):.4f}")
        6.9693, exact 6.9692
    """

    order: int = 4

    def __post_init__(self) -> None:
        if _checks.count("order", self.order, minimum=4) > 12:
            raise ValueError(f"order must be at most 12, where round-off takes over, got {self.order}.")

    def step(self, piece: Piece, time: float, h: float, state: Array) -> Array:
        if self.order == 4:
            return _krogstad(piece, time, h, state)
        weights, fourth = _extrapolation_weights(self.order), ExponentialRungeKutta()
        ends = [fourth.solve(piece, time, h, state, count + 1) for count in range(len(weights))]
        return ends[-1] + weighted_sum(weights[:-1], tuple(end - ends[-1] for end in ends[:-1]))


def _krogstad(
    piece: Piece, time: float, h: float, state: Array, halvings: int = 0, leading: int = 0
) -> Array:
    """The `leading` halvings led to first halves. They follow a steep start at little cost, and are free."""
    is_last = halvings - leading >= piece.halving.most or halvings == DEEPEST_HALVING
    speeds = () if piece.speeds is None else (piece.speeds,)
    # At a jump the corrections go back and forth on steps of any length, so one halving will do.
    limits = (*piece.halving.limits(halvings), JUMP_RETURN if halvings else math.nan)
    stages = partial(_stages, piece, h, is_last)
    end, is_steep = stages(*limits, time, *piece.window, state, *speeds)
    if len(rows := is_steep.nonzero()[0]):
        piece.halving.note(len(rows), halvings + 1 - leading)
        steep = piece.restricted(rows)
        with only_rows(rows):
            halfway = _krogstad(
                steep, time, h / 2, picked(state, rows), halvings + 1, leading + (leading == halvings)
            )
            end[rows] = _krogstad(steep, time + h / 2, h / 2, halfway, halvings + 1, leading)
    return end


def _stages(
    piece: Piece,
    h: float,
    is_last: bool,
    ratio: float,
    negligible: float,
    jump_return: float,
    time: float,
    earliest: float,
    latest: float,
    state: Array,
    speeds: Array | None = None,
) -> tuple[Array, Array]:
    """The end of the step, and the rows that are too steep for it.

    In those, a second correction of the middle stage would not be clearly smaller than the first.
    """
    start, halfway, later = (within(time + share * h, (earliest, latest)) for share in (0, 0.5, 1))
    combine, field = piece.combination, piece.field
    correct = combine(h / 2, ((0, 0, h),))
    first = field(start, state, speeds)
    ahead = combine(h / 2, ((1, 0), (0, h / 2)))(state, first)
    second = field(halfway, ahead, speeds)
    change = correct(second - first)
    third = field(halfway, middle := ahead + change, speeds)
    fourth = field(later, combine(h, ((1, 0, 0), (0, h, -2 * h), (0, 0, 2 * h)))(state, first, third), speeds)
    table = ((1, 0, 0, 0), (0, h, -3 * h, 4 * h), (0, 0, 2 * h, -4 * h), (0, 0, -h, 4 * h))
    end = combine(h, table)(state, first, second + third, fourth)
    if is_last or len(second) < len(state):
        return end, np.zeros(len(state), bool)

    response, size = third - second, squares(change)
    if not math.isfinite(fourth.sum()):
        response += 0 * fourth  # it may leave a field's domain, as that of a root, when the others do not

    def is_steep(state: Array, response: Array, size: Array, *stages: Array) -> Array:
        scale, again = squares(state), correct(response)
        limit = np.minimum(ratio**2 * size, np.finfo(size.dtype).max / 2) + negligible**2 * scale
        is_suspect = ~(squares(again) <= limit) & np.isfinite(scale)
        return confirmed(is_suspect, stays_steep, again, size, *stages) if piece.looks_twice else is_suspect

    def stays_steep(
        again: Array, size: Array, change: Array, middle: Array, third: Array, speeds: Array | None = None
    ) -> Array:
        last = correct(field(halfway, middle + again, speeds) - third)
        return ~((squares(last) <= ratio**4 * size) | (squares(last - change) <= jump_return**2 * size))

    # Ignoring the generator's damping clears most rows at little cost. NaN is never cleared.
    is_suspect = ~(h * h / 4 * squares(response) <= ratio**2 * size)
    if not piece.looks_twice:
        return end, confirmed(is_suspect, is_steep, state, response, size)
    given = () if speeds is None else (speeds,)
    is_suspect = confirmed(is_suspect, is_steep, state, response, size, change, middle, third, *given)
    move, is_wall = ahead - state, partial(is_off_a_wall, lambda at, speeds=None: field(start, at, speeds))
    is_bent = size > WALL_RATIO**2 * squares(move)
    return end, is_suspect | confirmed(is_bent, is_wall, state, move, first, second, *given)


@cache
def _extrapolation_weights(order: int) -> list[float]:
    """Weights of the results on 1, 2, ... substeps that cancel the error terms m^−4, ..., m^(1−order)."""
    substeps = np.arange(1.0, order - 2)
    conditions = substeps ** -np.r_[0, 4:order][:, None]
    return list(np.linalg.solve(conditions, np.eye(len(substeps))[0]))
