"""Difference quotients by one parameter, and the rows of weights that check them."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from spdecub._typing import Array
from spdecub.engine.problem import Problem
from spdecub.engine.time_grid import TimeGrid
from spdecub.methods.multilevel.tolerance import Tolerance
from spdecub.thresholds import DEFAULT_RTOL, NARROW_STENCIL, WIDE_STENCIL

Row = dict[float, float]
"""The weight of the value at each shift of one parameter."""


@dataclass(frozen=True)
class Stencil:
    """A difference quotient of order 2 on this `step`: central, or towards the `side` 1 or −1 alone."""

    step: float
    side: int = 0
    order: float = 1
    """At which its error is known to fall. Where a second derivative jumps, that is only 1."""
    spans_stairs: bool = False
    """Whether the value changes in jumps that are the grid's, so that a shorter step would be no better."""

    def slope(self, width: float = 1) -> Row:
        step = width * self.step * (self.side or 1)
        if self.side:
            return {0.0: -1.5 / step, step: 2 / step, 2 * step: -0.5 / step}
        return {step: 0.5 / step, -step: -0.5 / step}

    def checks(self) -> list[Row]:
        """The slope, a bound on its error, half of any jump in the slope, and what a tiny step adds to it."""
        scale, bends = 1 / (WIDE_STENCIL**self.order - 1), [self._bend(1), self._bend(WIDE_STENCIL)]
        drift = _combined([-scale, scale], [self.slope(), self.slope(WIDE_STENCIL)])
        kink = _combined(np.array([WIDE_STENCIL, -1]) / (2 * WIDE_STENCIL - 2), bends)
        tiny = NARROW_STENCIL * self.step * (self.side or 1)
        missed = _combined(
            [1, -NARROW_STENCIL / 2, -1], [{tiny: 1 / tiny, 0.0: -1 / tiny}, bends[0], self.slope()]
        )
        return [self.slope(), drift, kink, missed if self.order == 1 else {}]

    def _bend(self, width: float) -> Row:
        step = width * self.step
        return {} if self.side else {step: 1 / step, 0.0: -2 / step, -step: 1 / step}


def _combined(factors: Sequence[float] | Array, rows: Sequence[Row]) -> Row:
    shifts = dict.fromkeys(shift for row in rows for shift in row)
    return {s: sum(factor * row.get(s, 0) for factor, row in zip(factors, rows, strict=True)) for s in shifts}


class Family(Protocol):
    """The problems near one choice of the parameters."""

    order: float
    """As in `Stencil`."""
    stairs: Callable[[int, float], float | None]
    """As in `Parameters`."""

    def admits(self, index: int, shift: float) -> bool:
        """Whether the problem can be posed with this parameter shifted."""

    def checked(self, stencils: Sequence[Stencil]) -> tuple[Problem, TimeGrid]:
        """The first of the `checks` of every stencil, then the second and so on; and the times needed."""

    def shape(self, stencils: Sequence[Stencil]) -> tuple[int, int, int]:
        """Output times, parameters and columns."""

    def magnitude(self, slopes: Array) -> Array:
        """What the slopes' relative errors are relative to."""


def first_step(scale: float, tolerance: Tolerance) -> float:
    """A step whose error is a small share of the tolerance, if the value bends on this scale."""
    return scale * float(np.clip(0.25 * math.sqrt(tolerance.rtol or DEFAULT_RTOL), 1e-5, 0.03))


def admitted(family: Family, index: int, step: float) -> Stencil:
    """A central stencil if the parameter may move both ways, and otherwise one to the side that it may."""
    for shrunk in (step, step / 16, step / 256):
        sides = [side for side in (1, -1) if family.admits(index, side * WIDE_STENCIL * shrunk)]
        if len(sides) == 2:
            return Stencil(shrunk, 0, family.order)
        if sides and family.admits(index, 2 * WIDE_STENCIL * shrunk * sides[0]):
            return Stencil(shrunk, sides[0], family.order)
    return Stencil(shrunk)  # posing it shows the user's own error
