"""The times at which steps begin and end."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Number

import numpy as np

from spdecub import _checks
from spdecub._typing import Array, Times

MAX_STEPS, MAX_OUTPUT_TIMES = 2**20, 2**17
MAX_OUTPUTS = 2**25
"""Output times × observed numbers. A run holds dozens of such arrays."""
_SAME_TIME = 1e-12  # of the whole time
_DETUNING = (math.sqrt(5) - 2) / 3  # any small number that is far from simple fractions


@dataclass(frozen=True)
class Graded:
    """Steps that shrink towards the final time. Made by `graded`."""

    steps: int
    exponent: float


def graded(steps: int, exponent: float = 4) -> Graded:
    """The grid t_k = T (1 − (1 − k/steps)^exponent), for payoffs that are only Lipschitz.

    If the noise smooths the payoff, an exponent above m − 1 restores the full order of a formula of degree
    m (T. Lyons and N. Victoir, Proc. R. Soc. Lond. A 460, 2004).

    Args:
        steps: The number of steps.
        exponent: At least 1, which gives uniform steps.

    Returns:
        What `steps=` takes. T is the final time of that call.

    Examples:
        >>> stock = sc.models.geometric_brownian_motion(mu=0.05, sigma=0.4)
        >>> call = sc.expect(stock, lambda y: np.maximum(y[0] - 1, 0), time=1, steps=sc.graded(8))
        >>> print(f"{call.value:.4f}, exact {stock.exact_call(strike=1, time=1):.4f}")
        0.1881, exact 0.1895
    """
    if _checks.finite("exponent", exponent) < 1:
        raise ValueError(f"exponent must be at least 1, which gives uniform steps, got {exponent}.")
    return Graded(_checks.count("steps", steps), float(exponent))


Steps = int | Sequence[float] | Array | Graded


@dataclass(frozen=True, eq=False)
class TimeGrid:
    """Increasing `times` from 0, and the indices among them at which results are wanted."""

    times: Array
    outputs: tuple[int, ...]
    dates: tuple[int, ...] = ()
    """Other indices that coarser grids must keep."""
    breaks: tuple[int, ...] = ()
    """Those at which the data jump."""
    fineness: float = 1
    """How many of its steps make one of the coarsest grid that it is compared with."""

    @classmethod
    def of(cls, steps: Steps, output_times: Array) -> TimeGrid:
        """The grid that the user asked for, with any output time that it lacks put in."""
        times = _times(steps, output_times[-1])
        times[-1] = output_times[-1]  # graded steps come closer to the end than any tolerance
        times = _merged(times, output_times)
        return cls(times, _indices(times, output_times))

    def including(self, dates: Iterable[float], breaks: Iterable[float] = ()) -> TimeGrid:
        """The grid with these times too, as far as they lie within it."""
        end, old = self.times[-1], self.times
        wanted = np.unique([date for date in dates if date <= end * (1 + _SAME_TIME)])
        wanted = wanted[np.diff(wanted, prepend=-np.inf) > _SAME_TIME * end]
        jumps = np.array([time for time in breaks if time <= end * (1 + _SAME_TIME)], dtype=float)
        times = _merged(old, wanted)
        for time in jumps:  # a break gives way to a time that is there already
            if np.abs(times - time).min() > _SAME_TIME * end:
                times = np.union1d(times, [time])
        outputs, kept, known = (old[list(each)] for each in (self.outputs, self.dates, self.breaks))
        kept, known = np.union1d(kept, wanted), np.union1d(known, jumps)
        return TimeGrid(
            times, _indices(times, outputs), _indices(times, kept), _indices(times, known), self.fineness
        )

    def skeleton(self) -> TimeGrid:
        """Only the times that have a meaning."""
        outputs, dates, breaks = (self.times[list(each)] for each in (self.outputs, self.dates, self.breaks))
        return TimeGrid.of(1, outputs).including(dates, breaks)

    def cut(self, parts: Array) -> TimeGrid:
        """Each step cut into its own number of equal `parts`."""
        starts = np.r_[0, np.cumsum(parts)]
        times = np.interp(np.arange(starts[-1] + 1), starts, self.times)
        outputs, dates, breaks = (
            tuple(starts[list(each)].tolist()) for each in (self.outputs, self.dates, self.breaks)
        )
        return TimeGrid(times, outputs, dates, breaks, self.fineness)

    def at_least(self, steps: int) -> TimeGrid:
        """The steps cut so that none is longer than 1/`steps` of the whole time."""
        parts = np.ceil(steps * np.diff(self.times) / self.times[-1] * (1 - 1e-9))
        return self.cut(np.maximum(parts, 1).astype(int))

    @property
    def steps(self) -> int:
        return len(self.times) - 1

    @property
    def is_later(self) -> Array:
        """Whether each output time lies after the start, as a column."""
        return (self.times[list(self.outputs)] > 0)[:, None]

    @cached_property
    def durations(self) -> Array:
        """The step lengths. Those that differ by round-off are made equal, to share one exp(hA)."""
        exact = np.diff(self.times)
        group = np.unique(np.round(np.log(exact), 10), return_inverse=True)[1]
        return (np.bincount(group, exact) / np.bincount(group))[group]

    def step(self, index: int) -> tuple[float, float, float, tuple[float, float]]:
        """Its start, end, length and `window`. They are Python floats, which suit any precision."""
        start, end = self.times[index : index + 2].tolist()
        return start, end, self.durations.item(index), self.window(index)

    def window(self, index: int) -> tuple[float, float]:
        """The times at which a step may read the data: a hair's breadth away from any break at its ends.

        Nor may round-off take it beyond the final time, where nobody has looked for a jump.
        """
        end = self.times.item(-1)
        margin = 4 * _SAME_TIME * end
        return (
            self.times[index] + margin if index in self.breaks else -math.inf,
            self.times[index + 1] - margin if index + 1 in self.breaks else end,
        )

    def uneven(self) -> TimeGrid:
        """Every other time moved a little, unless it has a meaning.

        Equal steps that are halved again and again can stay in tune with a wave or a period of the equation.
        """
        movable = np.setdiff1d(np.arange(1, self.steps, 2), self.outputs + self.dates + self.breaks)
        times = self.times.copy()
        times[movable] += _DETUNING * self.durations[movable]
        return replace(self, times=times)

    def refined(self, parts: int = 2) -> TimeGrid:
        """Every step cut into equal parts."""
        return replace(self.cut(np.full(self.steps, parts)), fineness=self.fineness * parts)

    def coarsened(self, parts: int = 2) -> TimeGrid | None:
        """Every `parts` steps joined, unless that skips a time that has a meaning."""
        marks = self.outputs, self.dates, self.breaks
        if any(index % parts for each in marks for index in each):
            return None
        outputs, dates, breaks = (tuple(index // parts for index in each) for each in marks)
        return TimeGrid(self.times[::parts], outputs, dates, breaks, self.fineness / parts)


def output_times(time: Times) -> Array:
    """The user's `time` as an increasing array."""
    if (count := len(time) if isinstance(time, Sequence) else np.size(time)) > MAX_OUTPUT_TIMES:
        raise ValueError(
            f"time may hold at most {MAX_OUTPUT_TIMES:,} output times, got {count:,}. Ask for fewer."
        )
    times = np.array(_checks.times("time", time))
    if not len(times) or (np.diff(times) <= 0).any():
        raise ValueError(f"time must be a number or a strictly increasing sequence, got {time!r}.")
    return times


def _merged(times: Array, wanted: Array) -> Array:
    """Both sets of times. A wanted one takes the place of one that differs from it by round-off."""
    times, nearest = times.copy(), list(_indices(times, wanted))
    close = np.abs(times[nearest] - wanted) <= _SAME_TIME * times[-1]
    times[np.array(nearest, dtype=int)[close]] = wanted[close]
    return np.union1d(times, wanted)


def _indices(times: Array, wanted: Array) -> tuple[int, ...]:
    """Of the nearest times."""
    after = np.searchsorted(times, wanted).clip(max=len(times) - 1)
    before = np.maximum(after - 1, 0)
    return tuple(np.where(wanted - times[before] < times[after] - wanted, before, after).tolist())


def _times(steps: Steps, end: float) -> Array:
    if isinstance(steps, Number):
        steps = Graded(_checks.count("steps", steps), 1.0)
    if isinstance(steps, Graded):
        if steps.steps > MAX_STEPS:
            raise ValueError(f"steps must be at most {MAX_STEPS:,}, got {steps.steps:,}.")
        return end * (1 - np.linspace(1, 0, steps.steps + 1) ** steps.exponent)
    times = np.array(steps, dtype=float)
    increasing = times.ndim == 1 and len(times) and times[0] >= 0 and (np.diff(times) > 0).all()
    if not increasing or not math.isclose(times[-1], end, rel_tol=1e-12):
        raise ValueError(
            f"steps must be a count, sc.graded(...) or times that increase strictly from 0 to {end:g}, "
            f"got {steps!r}."
        )
    return np.union1d([0.0], times)
