"""The task of following a range of sample paths."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np

from spdecub._typing import Array
from spdecub.engine.problem import Problem, power_of_two_below
from spdecub.engine.time_grid import TimeGrid
from spdecub.sampling.driver import Demand, Driver, Selection
from spdecub.sampling.paths import Paths
from spdecub.thresholds import TASK_WORK

_BLOCK_COORDINATES = 2**20  # long points get smaller batches, so that they stay small in memory
_MAX_TASKS = 2**12  # per call of `split`; more work makes longer tasks


class Walk(Protocol):
    """What is done on each path: a `Coupling`, or a `FormulaWalk`."""

    @property
    def grid(self) -> TimeGrid: ...

    @property
    def resolutions(self) -> tuple[int, ...]: ...

    @property
    def cost(self) -> int: ...

    def batch(self, problem: Problem) -> int: ...

    def step_work(self, problem: Problem) -> float: ...

    def demand(self, problem: Problem) -> Demand: ...

    def follow(self, problem: Problem, paths: Paths, room: int) -> Iterator[Array]: ...


@dataclass(frozen=True)
class DrivenWalk:
    """The route from points to values. Each replicate has a `group` of consecutive points."""

    walk: Walk
    driver: Driver
    group: int = 1

    @property
    def cost(self) -> int:
        """Path steps per sample."""
        return math.ceil(self.walk.cost * self.driver.share(self.walk.grid))

    def batch(self, problem: Problem) -> int:
        return self.driver.batch(self.walk.batch(problem))

    def shape(self, problem: Problem) -> tuple[int, int]:
        return self.driver.shape(self.walk.demand(problem))

    def __call__(self, problem: Problem, points: Array, seeds: Array) -> Iterator[Array]:
        paths = self.driver.paths(self.walk.demand(problem), points, seeds, self.group)
        return self.walk.follow(problem, paths, room=self.batch(problem) // len(seeds))

    def samples(self, problem: Problem, points: Array, seeds: Array) -> Iterator[Array]:
        """What the problem's sampler makes of those values."""
        return problem.sampler.samples(problem, self, points, seeds)


@dataclass(frozen=True)
class Samples:
    """A task: weighted sums of samples over some points, shape (replicates, output times, size + 1).

    The last column is the sum of the weights. A `detailed` task has `size` further columns before it, with
    the largest weighted distance of a sample from a typical one.
    """

    route: DrivenWalk
    seed: int
    stream: int
    replicates: range
    indices: range
    detailed: bool = False

    @property
    def cost(self) -> int:
        return self.route.cost * len(self.replicates) * len(self.indices)

    @property
    def resolutions(self) -> tuple[int, ...]:
        return self.route.walk.resolutions

    @property
    def depth(self) -> int:
        """The steps that one batch takes after each other."""
        return self.route.cost

    def step_work(self, problem: Problem) -> float:
        return self.route.walk.step_work(problem)

    def __call__(self, problem: Problem) -> Array:
        demand = self.route.walk.demand(problem)
        coordinates = max(math.prod(self.route.driver.shape(demand)), 1)
        batch = min(self.route.batch(problem), power_of_two_below(_BLOCK_COORDINATES / coordinates))
        size = min(batch, len(self.indices))
        together = batch // size
        groups = [self.replicates[first:][:together] for first in range(0, len(self.replicates), together)]
        return np.concatenate([self._sums(problem, demand, group, size) for group in groups])

    def _sums(self, problem: Problem, demand: Demand, replicates: range, size: int) -> Array:
        driver, total = self.route.driver, None
        selection = Selection(self.seed, self.stream, replicates, self.indices)
        for points, weights, seeds in driver.blocks(demand, selection, size):
            route = replace(self.route, group=weights.shape[1])
            samples = route.samples(
                problem, points.reshape(weights.size, *driver.shape(demand)), seeds.ravel()
            )
            sums = np.stack([self._summary(weights, each.reshape(*weights.shape, -1)) for each in samples], 1)
            total = sums if total is None else self.merged(total, sums)
        return np.asarray(total)

    def _summary(self, weights: Array, samples: Array) -> Array:
        parts = [(weights[:, None] @ samples)[:, 0]]
        if self.detailed:
            few = samples[:9, 0] if len(samples) > samples.shape[1] else samples[0, :9]
            typical = np.sort(few, axis=0)[len(few) // 2] if len(few) > 3 else 0.0
            distances = np.abs(samples - typical) * weights[..., None]
            parts.append(distances.max(axis=1))
        return np.hstack([*parts, weights.sum(axis=1, keepdims=True)])

    def merged(self, first: Array, second: Array) -> Array:
        """The result of two such tasks together."""
        total = first + second
        if self.detailed:
            largest = (..., slice(total.shape[-1] // 2, -1))
            total[largest] = np.maximum(first[largest], second[largest])
        return total

    def split(self, problem: Problem) -> list[Self]:
        """The same work in tasks of the usual size."""
        if not self.indices:
            return []
        work = problem.posed_at(self.resolutions[0]).step_work * max(self.route.cost, 1)
        fewest = len(self.replicates) * len(self.indices) / _MAX_TASKS
        rows = power_of_two_below(max(TASK_WORK / work, self.route.batch(problem), fewest))
        size = min(rows, len(self.indices))
        together = rows // size
        return [
            replace(self, replicates=self.replicates[first:][:together], indices=self.indices[start:][:size])
            for first in range(0, len(self.replicates), together)
            for start in range(0, len(self.indices), size)
        ]
