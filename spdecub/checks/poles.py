"""Whether an observable has no mean because of the noise, as 1/|y| or exp(y²/2) of a Brownian motion.

Its far quantiles come from subset simulation (S.-K. Au and J. L. Beck, Probab. Eng. Mech. 16, 2001): keep the
tenth of the paths with the largest values, move them at random among such paths, and repeat.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from spdecub._typing import Array
from spdecub.checks.pilot_paths import SampledPilotRun, cheapest
from spdecub.engine.problem import Problem
from spdecub.engine.tasks import Runner
from spdecub.engine.time_grid import TimeGrid
from spdecub.schemes.base import Scheme

_FEWEST_PATHS, _MOST_PATHS = 160, 640
_DECADES, _WINDOW, _MOVES = 12, 3, 3
_BULK = 6  # decades, within which a pole that few paths come near has yet to show
_LEAST_INDEX = 0.7  # above it, bars miss by far. A log-normal keeps it up only if its deviation exceeds 4.5
_ACCEPTED = 0.4  # the share of the moves at which they mix best


def has_no_mean(runner: Runner, grid: TimeGrid, scheme: Scheme, output: int, column: int) -> bool:
    """Whether one number grows nearly like 1/p at its quantile 1 − p, all the way to p = 1e-12."""
    paths = int(np.clip(cheapest(runner.problem).batch, _FEWEST_PATHS, _MOST_PATHS))
    (found,) = runner.run([_Quantiles(grid, scheme, paths, output, column)])
    return bool(found.item() == _DECADES)


@dataclass(frozen=True)
class _Quantiles(SampledPilotRun):
    """Over how many decades of p it grows that fast."""

    output: int = 0
    column: int = 0

    def __call__(self, problem: Problem) -> Array:
        quantiles: list[float] = []
        least_growth = 10 ** (_WINDOW * _LEAST_INDEX)
        with suppress(Exception):  # such paths may leave the domain of the user's functions
            for quantile in self._quantiles(cheapest(problem)):
                if len(quantiles) >= _BULK and quantile <= least_growth * quantiles[-_WINDOW]:
                    break
                quantiles.append(quantile)
        return np.array([float(len(quantiles))])

    def _quantiles(self, problem: Problem) -> Iterator[float]:
        """Of the distance from the median, at p = 0.1, 0.01 and so on."""

        def values(points: Array, seeds: Array) -> Array:
            return self.samples(problem, points, seeds)[:, self.output, self.column]

        random, step = np.random.default_rng(1), 0.5
        points, seeds = self.points(problem)
        first = values(points, seeds)
        median = np.median(first)
        heights = np.abs(first - median)
        for _ in range(_DECADES):
            highest = np.argsort(heights)[-(self.paths // 10) :]
            level = heights[highest[0]]
            yield float(level)
            rows = np.resize(highest, self.paths)
            points, seeds, heights = points[rows], seeds[rows], heights[rows]
            for _ in range(_MOVES):  # each keeps the normal law
                moved = np.sqrt(1 - step**2) * points + step * random.standard_normal(points.shape)
                reached = np.abs(values(moved, seeds) - median)
                is_accepted = reached >= level
                points[is_accepted], heights[is_accepted] = moved[is_accepted], reached[is_accepted]
                step = min(step * max(is_accepted.mean() / _ACCEPTED, 0.1), 1.0)
