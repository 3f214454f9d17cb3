"""Finding the times at which the user's data are not smooth, as at the knots of `np.interp`.

Inside a step, such a bend leaves an error that has no expansion in the step, and that may stay the same on
several grids. Romberg's scheme needs steps that end there.
"""

from collections.abc import Callable, Iterator
from functools import cache
from itertools import pairwise

import numpy as np

from spdecub._typing import Array
from spdecub.checks.jumps import DataScan, depends_on_time
from spdecub.engine.problem import Problem
from spdecub.engine.tasks import Runner
from spdecub.engine.time_grid import TimeGrid
from spdecub.schemes.base import Scheme
from spdecub.thresholds import DATA_CELLS, MOST_BENDS, MOST_DATA_SAMPLES, SMALLEST_BEND

_ORDER = 6  # of the differences. Halving the spacing leaves 1/64 of them where the data are smooth
_HALVINGS, _SMOOTH_FALL = 4, 2**20
_SHORTEST = 1e-11  # of the whole time


def bends(runner: Runner, grid: TimeGrid, scheme: Scheme) -> list[float] | None:
    """Those that are not among the grid's times; None if there are too many."""
    if not depends_on_time(runner.problem):
        return []
    (times,) = runner.run([_Bends(grid.at_least(4), scheme)])
    return None if np.isnan(times).any() else times.tolist()


class _Bends(DataScan):
    def __call__(self, problem: Problem) -> Array:
        known = self.grid.skeleton().times
        end, found = known[-1], []
        with np.errstate(all="ignore"):
            zoom = _Zoom(self.reader(problem), end)
            for start, stop in pairwise(known):
                count = max(int(8 * DATA_CELLS * (stop - start) / end), 2 * _ORDER)
                times = np.linspace(start + _SHORTEST * end, stop - _SHORTEST * end, count)
                found += [(a + b) / 2 for a, b in zoom.windows(times, []) if times[0] < a and b < times[-1]]
        return np.array([np.nan] if zoom.is_spent or len(found) > MOST_BENDS else found)


class _Zoom:
    def __init__(self, read: Callable[[float], Array], end: float) -> None:
        self._read, self._end = cache(read), end
        self._unit = np.abs(self._at(np.linspace(0, end, DATA_CELLS))).max(axis=0) + 1e-300

    @property
    def is_spent(self) -> bool:
        return self._read.cache_info().currsize > MOST_DATA_SAMPLES

    def _at(self, times: Array) -> Array:
        return np.nan_to_num([self._read(time) for time in times.tolist()], posinf=0, neginf=0)

    def windows(self, times: Array, sizes: list[float]) -> Iterator[tuple[float, float]]:
        """Short intervals that hold a bend each. `sizes` are the differences on the coarser spacings."""
        values = self._at(times)
        unit = np.maximum(self._unit, np.abs(values).max(axis=0))
        differences = np.abs(np.diff(values / unit, _ORDER, axis=0)).max(axis=1)
        rough = np.flatnonzero(differences > SMALLEST_BEND)
        if not len(rough) or times[1] - times[0] < _SHORTEST * self._end:
            if len(sizes) > _HALVINGS and sizes[-1 - _HALVINGS] < _SMOOTH_FALL * sizes[-1]:
                yield times[0], times[-1]
            return
        for run in np.split(rough, np.flatnonzero(np.diff(rough) > _ORDER) + 1):
            covered = times[run[0] : run[-1] + _ORDER + 1]
            halved = np.insert(covered, range(1, len(covered)), (covered[:-1] + covered[1:]) / 2)
            if not self.is_spent:
                yield from self.windows(halved, [*sizes, differences[run].max()])
