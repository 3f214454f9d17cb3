"""Finding the times at which the user's data jump or change fast, as after `if t < 1`."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from itertools import pairwise

import numpy as np

from spdecub._typing import Array
from spdecub.checks.base import Check, Constraints, Evidence, Stage
from spdecub.checks.pilot_paths import PilotRun
from spdecub.engine.problem import Problem
from spdecub.engine.tasks import Runner
from spdecub.engine.time_grid import TimeGrid
from spdecub.errors import BlowUpError
from spdecub.thresholds import DATA_CELLS, DATA_MISFIT, MOST_DATA_SAMPLES, SMALLEST_JUMP


def depends_on_time(problem: Problem) -> bool:
    is_autonomous = all(field.is_autonomous for field in problem.dynamics.fields)
    return not (is_autonomous and problem.observer.has_autonomous_integrands)


def _look(runner: Runner, constraints: Constraints, evidence: Evidence) -> Constraints:
    problem, grid = runner.problem, constraints.grid
    if not depends_on_time(problem) or not grid.steps:
        return constraints
    ((times, is_jump),) = runner.run([_Scan(TimeGrid.of(4, grid.times[-1:]), constraints.scheme)])
    jumps, cuts = times[is_jump == 1], times[is_jump == 0]
    distances = np.abs(cuts[:, None] - grid.including((), jumps).times).min(axis=1)
    cuts = cuts[distances > grid.times[-1] / DATA_CELLS / 4]
    return replace(
        constraints, breaks=(*constraints.breaks, *jumps.tolist()), dates=(*constraints.dates, *cuts.tolist())
    )


JUMPS = Check("data that jump in time", Stage.EQUATION, _look)


class DataScan(PilotRun):
    """One that reads the fields at many times, on a few fixed states."""

    def reader(self, problem: Problem) -> Callable[[float], Array]:
        """A number for each function that depends on the time."""
        states: list[Array] = []
        with suppress(BlowUpError):
            states.extend(self.states(problem))
        layout = problem.dynamics.layout
        state = np.vstack(states[::2])[:, : layout.width]
        view, pattern = layout.view(0.0, state), cache(lambda size: 1.5 + np.sin(np.arange(size) ** 2.0))
        readers = [partial(f, view=view) for f in problem.dynamics.fields if not f.is_autonomous]
        readers += [partial(integrand, state=state) for integrand in problem.observer.integrands]

        def read(time: float) -> Array:
            values = [reader(time).ravel() for reader in readers]
            return np.array([each @ pattern(each.size) / each.size for each in values])

        return read


class _Scan(DataScan):
    """Row 0 holds times, and row 1 marks the jumps."""

    def __call__(self, problem: Problem) -> Array:
        read = self.reader(problem)
        with np.errstate(all="ignore"):
            data = _Data(read, float(self.grid.times[-1]))
            jumps = data.jumps()
            cuts = [cut for piece in pairwise([0.0, *jumps, data.end]) for cut in data.cuts(*piece)]
        return np.array([jumps + cuts, [1.0] * len(jumps) + [0.0] * len(cuts)])


class _Data:
    """A few numbers as functions of the time, in units of their largest values."""

    def __init__(self, read: Callable[[float], Array], end: float) -> None:
        self._read, self.end = read, end
        self._seen: dict[float, Array] = {}
        self._start = np.linspace(0, end, 4 * DATA_CELLS + 1)
        self._unit = np.abs([self._raw(time) for time in self._start]).max(axis=0)
        self._unit[self._unit == 0] = 1
        self._jumps: list[float] = []
        self._sizes = np.zeros((0, len(self._unit)))

    def _raw(self, time: float) -> Array:
        if time not in self._seen:
            values = self._read(float(time))
            self._seen[time] = np.where(np.isfinite(values), values, 0)
        return self._seen[time]

    def _at(self, times: Array | list[float]) -> Array:
        """The data without the jumps that are known."""
        values = np.array([self._raw(time) for time in times]) / self._unit
        return values - np.greater_equal.outer(times, self._jumps) @ self._sizes if self._jumps else values

    def _bend(self, times: Array) -> float:
        """The largest third difference. Halving the spacing leaves an eighth of it, except at a jump."""
        return float(np.abs(np.diff(self._at(times), 3, axis=0)).max())

    def jumps(self) -> list[float]:
        """A large jump hides small ones beside it, so the search goes on until it finds no more."""
        known = -1
        while known < (known := len(self._jumps)):
            self._search()
        return sorted(self._jumps)

    def _search(self) -> None:
        cells = [self._start[i : i + 5] for i in range(0, len(self._start) - 1, 4)]
        while cells and len(self._seen) < MOST_DATA_SAMPLES:
            times = cells.pop()
            changes = np.abs(np.diff(self._at(times), axis=0)).max(axis=1)
            if times[4] - times[0] < 1e-3 * self.end and changes.max() > 0.9 * changes.sum():
                self._corner(*times[changes.argmax() :][:2])
            elif times[4] - times[0] > 1e-12 * self.end:
                halved = np.insert(times, range(1, 5), (times[:-1] + times[1:]) / 2)
                least = max(self._bend(times) / 4, SMALLEST_JUMP)
                cells += [half for half in (halved[:5], halved[4:]) if self._bend(half) > least]

    def _corner(self, before: float, after: float) -> None:
        """Note the time between these at which the data jump, if they do."""
        first = np.abs(np.diff(self._at([before, after]), axis=0)).max()
        while after - before > 1e-15 * self.end:
            middle = (before + after) / 2
            left, right = np.abs(np.diff(self._at([before, middle, after]), axis=0)).max(axis=1)
            if max(left, right) < first / 4:
                return
            before, after = (before, middle) if left > right else (middle, after)
        if first > SMALLEST_JUMP / 2:
            self._sizes = np.vstack([self._sizes, np.diff(self._at([before, after]), axis=0)])
            self._jumps.append(after)

    def cuts(self, start: float, end: float) -> Iterator[float]:
        """Halve the interval until a cubic follows the data on each part."""
        margin = 1e-9 * self.end
        times = np.array([time for time in self._seen if start + margin < time < end - margin])
        if end - start > self.end / DATA_CELLS and len(times) > 8:
            powers, values = np.vander((times - start) / (end - start), 4), self._at(times)
            if np.abs(powers @ np.linalg.lstsq(powers, values, rcond=None)[0] - values).max() > DATA_MISFIT:
                middle = (start + end) / 2
                yield from (*self.cuts(start, middle), middle, *self.cuts(middle, end))
