"""The times at which steps begin and end."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Number

import numpy as np

from spdecub import _checks
from spdecub._typing import Array

MAX_STEPS = 2**20
_DETUNING = (math.sqrt(5) - 2) / 3  # any small number that is far from simple fractions


@dataclass(frozen=True)
class Graded:
    """Steps that shrink towards the final time. Made by `graded`."""

    steps: int
    exponent: float


def graded(steps: int, exponent: float = 4) -> Graded:
    """The grid t_k = T (1 − (1 − k/steps)^exponent), for payoffs that are only Lipschitz.

    An exponent above m − 1 restores the full order of a formula of degree m.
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

    @classmethod
    def of(cls, steps: Steps, output_times: Array) -> TimeGrid:
        """The grid that the user asked for, with any output time that it lacks put in."""
        end = output_times[-1]
        times = _times(steps, end)
        nearest = np.abs(times[:, None] - output_times).argmin(axis=0)
        nearest[-1] = len(times) - 1  # graded steps come closer to the end than any tolerance
        close = np.abs(times[nearest] - output_times) <= 1e-12 * end
        times[nearest[close]] = output_times[close]
        times = np.union1d(times, output_times)
        return cls(times, tuple(np.searchsorted(times, output_times).tolist()))

    @classmethod
    def through(cls, output_times: Array, steps: int) -> TimeGrid:
        """Equal steps from each output time to the next, none longer than 1/`steps` of the whole time."""
        pieces, start = [np.zeros(1)], 0.0
        for end in output_times[output_times > 0]:
            count = math.ceil(steps * (end - start) / output_times[-1] * (1 - 1e-9))
            pieces.append(np.linspace(start, end, count + 1)[1:])
            start = end
        times = np.concatenate(pieces)
        return cls(times, tuple(np.searchsorted(times, output_times).tolist()))

    @property
    def steps(self) -> int:
        return len(self.times) - 1

    @cached_property
    def durations(self) -> Array:
        """The step lengths. Those that differ by round-off are made equal, to share one exp(hA)."""
        exact = np.diff(self.times)
        group = np.unique(np.round(np.log(exact), 10), return_inverse=True)[1]
        return (np.bincount(group, exact) / np.bincount(group))[group]

    def uneven(self) -> TimeGrid:
        """Every other time moved a little, output times excepted.

        Equal steps that are halved again and again can stay in tune with a wave or a period of the equation.
        """
        times, movable = self.times.copy(), np.setdiff1d(np.arange(1, self.steps, 2), self.outputs)
        times[movable] += _DETUNING * self.durations[movable]
        return TimeGrid(times, self.outputs)

    def refined(self, parts: int = 2) -> TimeGrid:
        """Every step cut into equal parts."""
        positions = np.arange(self.steps * parts + 1) / parts
        times = np.interp(positions, np.arange(self.steps + 1), self.times)
        return TimeGrid(times, tuple(index * parts for index in self.outputs))

    def coarsened(self, parts: int = 2) -> TimeGrid | None:
        """Every `parts` steps joined, unless that skips an output time."""
        if any(index % parts for index in self.outputs):
            return None
        return TimeGrid(self.times[::parts], tuple(index // parts for index in self.outputs))


def output_times(time: float | Sequence[float] | Array) -> Array:
    """The user's `time` as an increasing array."""
    times = np.array([_checks.non_negative("time", t) for t in np.atleast_1d(np.array(time, dtype=object))])
    if not len(times) or (np.diff(times) <= 0).any():
        raise ValueError(f"time must be a number or a strictly increasing sequence, got {time!r}.")
    return times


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
