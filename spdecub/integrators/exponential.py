"""Exponential integrators for u′ = A u + N(t, u), exact in A."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Self

import numpy as np

from spdecub import _checks
from spdecub._typing import Array
from spdecub.integrators.rows import failing, picked, squares
from spdecub.noise.draws import only_rows
from spdecub.spaces.base import Table, weighted_sum
from spdecub.thresholds import (
    ACCURACY_HALVINGS,
    ACCURATE_STAGE_RATIO,
    JUMP_RETURN,
    MOST_HALVINGS,
    NEGLIGIBLE_CORRECTION,
    STABLE_STAGE_RATIO,
)

Combination = Callable[[float, Table], Callable[..., Array]]
"""`Semigroup.combination`, or something that remembers its answers."""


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

    def velocity(self, time: float, state: Array) -> Array:
        return self.field(time, state, self.speeds)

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


def _krogstad(piece: Piece, time: float, h: float, state: Array, halvings: int = 0) -> Array:
    combine, velocity = piece.combination, piece.velocity
    correct = combine(h / 2, ((0, 0, h),))
    first = velocity(time, state)
    middle = combine(h / 2, ((1, 0), (0, h / 2)))(state, first)
    second = velocity(time + h / 2, middle)
    change = correct(second - first)
    third = velocity(time + h / 2, middle + change)
    fourth = velocity(time + h, combine(h, ((1, 0, 0), (0, h, -2 * h), (0, 0, 2 * h)))(state, first, third))
    table = ((1, 0, 0, 0), (0, h, -3 * h, 4 * h), (0, 0, 2 * h, -4 * h), (0, 0, -h, 4 * h))
    end = combine(h, table)(state, first, second + third, fourth)

    if halvings < piece.halving.most and len(second) == len(state):
        # The last stage may leave a field's domain, as that of a square root, when the middle ones do not.
        response = third - second if math.isfinite(fourth.sum()) else third - second + 0 * fourth
        rows = _too_steep(correct, h, state, change, response, *piece.halving.limits(halvings))
        if len(rows) and piece.looks_twice:
            with only_rows(rows):
                ratio, again = piece.halving.limits(halvings)[0], correct(picked(response, rows))
                stage = picked(middle + change, rows) + again
                last = correct(piece.restricted(rows).velocity(time + h / 2, stage) - picked(third, rows))
            # At a jump the corrections go back and forth on steps of any length, so one halving will do.
            size = squares(change := picked(change, rows))
            does_jump = (halvings > 0) & (squares(last - change) <= JUMP_RETURN**2 * size)
            rows = rows[~(squares(last) <= ratio**4 * size) & ~does_jump]
        if len(rows):
            piece.halving.rows += len(rows)
            piece.halving.depth = max(piece.halving.depth, halvings + 1)
            steep = piece.restricted(rows)
            with only_rows(rows):
                halfway = _krogstad(steep, time, h / 2, picked(state, rows), halvings + 1)
                end[rows] = _krogstad(steep, time + h / 2, h / 2, halfway, halvings + 1)
    return end


def _too_steep(
    correct: Callable[[Array], Array],
    h: float,
    state: Array,
    change: Array,
    response: Array,
    ratio: float,
    negligible: float,
) -> Array:
    """The rows in which a second correction of the middle stage would not be clearly smaller than the first.

    `response` is what the first one, `change`, did to the velocity.
    """
    limit = ratio**2 * squares(change)
    # Ignoring the generator's damping clears most rows at little cost. NaN is never cleared.
    rows = failing(h * h / 4 * squares(response) <= limit)
    if not len(rows):
        return rows
    size = squares(picked(state, rows))
    with only_rows(rows):
        second = squares(correct(picked(response, rows)))
    cleared = second <= np.minimum(limit[rows], np.finfo(limit.dtype).max / 2) + negligible**2 * size
    return rows[~cleared & np.isfinite(size)]


@cache
def _extrapolation_weights(order: int) -> list[float]:
    """Weights of the results on 1, 2, ... substeps that cancel the error terms m^−4, ..., m^(1−order)."""
    substeps = np.arange(1.0, order - 2)
    conditions = substeps ** -np.r_[0, 4:order][:, None]
    return list(np.linalg.solve(conditions, np.eye(len(substeps))[0]))
