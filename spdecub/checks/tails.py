"""What the draws of a random number carry that are too rare to be sampled.

If the observable at the quantile 1 − p grows like p^(−γ), draws that are rarer than 1/n add n^(γ−1) / (1 − γ)
to its mean. From γ = 1/2 on there is no variance, so the samples' scatter leaves that out. From 1 on there is
no mean.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import scipy

from spdecub._typing import Array
from spdecub.checks.pilot_paths import LAST_BITS, SampledPilotRun, cheapest, round_off
from spdecub.engine.problem import Problem
from spdecub.engine.tasks import Runner
from spdecub.engine.time_grid import TimeGrid
from spdecub.schemes.base import Scheme

_RATIO = 100.0
_CHANCES = _RATIO ** -np.arange(1, 5)  # of draws beyond those that are followed
_PATHS = 4  # for each draw, since the noise or the other data may hide it on some
_NO_MEAN = 0.99  # an index that cannot be told from 1

NO_MEAN = (
    "a few paths carry the mean, however many are drawn: an observable has no mean, or none that paths could "
    "reach, so its error bar says nothing. Observe a logarithm or a bounded function, or shorten the time."
)


class Tails(NamedTuple):
    """Each of shape (output times, size)."""

    tail_index: Array
    """γ where there is no variance, and otherwise 0."""
    scale: Array
    """The observable is about this times p^(−γ)."""

    def beyond(self, paths: float) -> Array:
        """What draws add to the mean that so many paths are not expected to meet; twice, since it is a
        bias and a bar adds its parts in squares."""
        return 2 * self.scale * float(paths) ** (self.tail_index - 1) / (1 - self.tail_index)

    @property
    def doubt(self) -> str | None:
        return NO_MEAN if (self.tail_index >= _NO_MEAN).any() else None


def tails(runner: Runner, grid: TimeGrid, scheme: Scheme) -> Tails:
    """Follow a few paths far out in each tail of each `Random`."""
    problem = runner.problem
    index, scale = np.zeros((2, len(grid.outputs), problem.observer.size))
    if problem.observer.random.numbers:
        ((index, scale),) = runner.run([_Tails(grid, scheme, _PATHS)])
    if index.any():  # the round-off in an observable that cancels grows with the draws too
        is_real = scale > round_off(runner, grid, scheme)
        index, scale = index * is_real, scale * is_real
    return Tails(index, scale)


class _Tails(SampledPilotRun):
    def __call__(self, problem: Problem) -> Array:
        problem = cheapest(problem)
        random = problem.observer.random
        index, scale = np.zeros((2, len(self.grid.outputs), problem.observer.size))
        for number in range(min(random.numbers, random.leading)):
            for own_index, own_scale in self._sides(problem, number):
                index, scale = np.maximum(index, own_index), scale + own_scale
        return np.array([index, scale])

    def _sides(self, problem: Problem, number: int) -> list[tuple[Array, Array]]:
        """The index and the scale of the upper and of the lower tail."""
        points, seeds = self.points(problem)
        points, seeds = np.concatenate([points, points]), np.concatenate([seeds, seeds])
        samples = []
        with suppress(Exception):  # such draws may leave the domain of the user's functions
            for normal in (0, *scipy.special.ndtri(_CHANCES)):
                points.reshape(len(seeds), -1)[:, number] = np.repeat([-normal, normal], self.paths)
                rows = self.samples(problem, points, seeds)
                samples.append(rows.reshape(2, self.paths, *rows.shape[1:]))
        if len(samples) < 4:
            return []
        at_median, *farther = samples
        distances = np.abs(np.array(farther[-3:]) - at_median).mean(axis=2)
        with np.errstate(all="ignore"):
            # The lesser of two rates, since a payoff that begins between two draws grows at any rate there.
            index = np.log(distances[1:] / distances[:-1]).min(axis=0) / np.log(_RATIO)
        index = np.where(index > 0.5, np.minimum(index, _NO_MEAN), 0)
        scale = distances[-1] * _CHANCES[len(farther) - 1] ** index
        is_heavy = (index > 0) & (scale > LAST_BITS * np.abs(at_median).mean(axis=1))
        return list(zip(index * is_heavy, scale * is_heavy, strict=True))
