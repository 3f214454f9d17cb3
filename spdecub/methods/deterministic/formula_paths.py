"""A formula's value for one draw of the random data, as the integrand of a sparse grid.

Without random data the grid has the settings for its only coordinates.
"""

from __future__ import annotations

import copy
import math
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from spdecub._typing import Array
from spdecub.cubature import Formula
from spdecub.engine.problem import Problem
from spdecub.engine.tasks import Task
from spdecub.engine.time_grid import TimeGrid
from spdecub.engine.time_loop import march, substeps
from spdecub.methods.deterministic.integrand import Integrand, OutOfReach, Work
from spdecub.methods.deterministic.rules import nodes_of
from spdecub.methods.deterministic.spaces import Spaces
from spdecub.methods.particles.clouds import MAX_NUMBERS, Cloud
from spdecub.methods.particles.recombination import Clouds, Thinning
from spdecub.methods.tree import subtrees
from spdecub.sampling.formula_paths import FormulaSteps
from spdecub.sampling.point_paths import far_out
from spdecub.thresholds import BUDGET_WORK, STEP_OVERHEAD

_CLOUDS = 8
_THINNINGS = (2, 10), (2, 28), (3, 84), (4, 210), (5, 462), (5, 924), (5, 1848), (5, 3696)
"""The degree of the moments that are kept, and the particles that keep them."""
_MOST_MOMENTS = 512  # of one patch; the work grows with their cube
_PRODUCTS_PER_POINT = 8  # that take as long as a grid point's step


@dataclass(frozen=True, eq=False)
class WithFormula:
    """A task that follows a formula, on some space and for given draws of the random data."""

    task: Task
    formula: Formula
    resolution: int
    draws: Array
    cost: int
    """With each step of the integrator as a path step, and the thinning of clouds as its worth in those."""

    @property
    def resolutions(self) -> tuple[int, ...]:
        return (self.resolution,)

    def step_work(self, problem: Problem) -> float:
        return problem.posed_at(self.resolution).step_work

    def __call__(self, problem: Problem) -> Array:
        posed = problem.posed_at(self.resolution).for_cubature(self.formula)
        with far_out():
            return self.task(replace(posed, draws=self.draws))


@dataclass(frozen=True, eq=False)
class Forest:
    """A task: a small tree for each of the problem's draws, summed with `weights` over each of the
    `blocks`."""

    grid: TimeGrid
    paths: int
    weights: Array
    blocks: Array

    @property
    def cost(self) -> int:
        return len(self.weights) * sum(self.paths**depth for depth in range(1, self.grid.steps + 1))

    def __call__(self, problem: Problem) -> Array:
        steps, count = FormulaSteps(problem, self.grid), self.blocks.max() + 1

        def advance(index: int, cloud: Cloud) -> list[Cloud]:
            children = steps.branch(index, cloud.state, cloud.weights)
            return [Cloud(*children, np.repeat(cloud.replicate, self.paths))]

        clouds = march(self.grid, Cloud(problem.start(len(self.weights)), self.weights, self.blocks), advance)
        return np.stack([cloud.sums(problem, self.grid, output, count) for output, cloud in clouds], axis=1)


class _FormulaPaths(Integrand):
    def __init__(self, problem: Problem, grid: TimeGrid, formula: Formula, spaces: Spaces) -> None:
        self._problem, self._formula, self._spaces = problem, formula, spaces
        self.grid, self.resolutions, self.settings = grid, spaces.resolutions, [spaces.setting]
        self.coordinates = self.leading = problem.observer.random.size
        posed = problem.for_cubature(formula)
        self._inner_steps = (
            formula.increments.shape[1] * substeps(posed, grid) * posed.integrator._inner_steps
        )

    def _posed(self, setting: tuple[int, ...]) -> Problem:
        return self._spaces.posed(self._problem, setting[0]).for_cubature(self._formula)

    @abstractmethod
    def _tasks(self, setting: tuple[int, ...], point: Array) -> list[Task]:
        """Those whose results add up to the value at this point."""

    def _overhead(self, setting: tuple[int, ...]) -> int:
        """The time that a task takes beside its paths, in steps' worth of Python's overhead."""
        return self.grid.steps * self._inner_steps

    def work(self, setting: tuple[int, ...], levels: Array) -> Iterator[Work]:
        for point, weight, block in zip(*nodes_of(levels), strict=True):
            for task in self._tasks(setting, point):
                yield Work(self._with_formula(task, setting, point[None]), block[None], weight)

    def _with_formula(self, task: Task, setting: tuple[int, ...], draws: Array) -> WithFormula:
        overhead = self._overhead(setting) * STEP_OVERHEAD // self._posed(setting).step_work
        cost = task.cost * self._inner_steps + overhead
        return WithFormula(task, self._formula, self.resolutions[setting[0]], draws, cost)


class TreePaths(_FormulaPaths):
    """Every path of the tree, if it has at most `max_paths`."""

    def __init__(
        self, problem: Problem, grid: TimeGrid, formula: Formula, spaces: Spaces, max_paths: int | None = None
    ) -> None:
        super().__init__(problem, grid, formula, spaces)
        limit = max_paths or BUDGET_WORK // (problem.step_work * self._inner_steps)
        if grid.steps * math.log(len(formula)) > math.log(limit + 0.5):
            raise OutOfReach(f"a tree of {len(formula)}^{grid.steps} paths is too large")

    def paths_at(self, setting: tuple[int, ...]) -> int:
        return len(self._formula) ** self.grid.steps

    def cost(self, setting: tuple[int, ...]) -> float:
        return self.paths_at(setting) * self._inner_steps * self._posed(setting).step_work

    def _tasks(self, setting: tuple[int, ...], point: Array) -> list[Task]:
        return list(subtrees(self._posed(setting), self.grid))

    def work(self, setting: tuple[int, ...], levels: Array) -> Iterator[Work]:
        posed, (points, weights, blocks) = self._posed(setting), nodes_of(levels)
        together = posed.batch // self.paths_at(setting)
        if together < 2:
            yield from super().work(setting, levels)
            return
        for first in range(0, len(points), together):
            rows = slice(first, first + together)
            own, places = np.unique(blocks[rows], return_inverse=True)
            task = Forest(self.grid, len(self._formula), weights[rows], places)
            yield Work(self._with_formula(task, setting, points[rows]), own)


class CloudPaths(_FormulaPaths):
    """Recombined clouds. They begin with few particles."""

    replicates = _CLOUDS

    def __init__(self, problem: Problem, grid: TimeGrid, formula: Formula, spaces: Spaces, seed: int) -> None:
        super().__init__(problem, grid, formula, spaces)
        self._seed, self._size = seed, 0

    def better(self) -> CloudPaths:
        if self._size + 1 == len(_THINNINGS):
            raise OutOfReach("its clouds have reached their largest size")
        other = copy.copy(self)
        other._size += 1
        return other

    def _clouds(self, setting: tuple[int, ...], point: Array) -> Clouds:
        posed, (degree, particles) = self._posed(setting), _THINNINGS[self._size]
        width, moments = posed.start(1).size, min(particles, _MOST_MOMENTS)
        components = max(k for k in range(1, width + 1) if math.comb(k + degree, k) <= moments)
        patches = particles // math.comb(components + degree, degree)
        thinning = Thinning(degree, components, patches.bit_length() - 1)
        if _CLOUDS * thinning.numbers(posed) > MAX_NUMBERS:
            raise OutOfReach("its clouds would not fit in memory")
        # The errors at different points are independent, and so average out.
        seed = self._seed, self.grid.steps, self._size, *point.view(np.uint64).tolist()
        return Clouds(self.grid, thinning, len(self._formula), _CLOUDS, seed)

    def paths_at(self, setting: tuple[int, ...]) -> int:
        return _CLOUDS * self._clouds(setting, np.zeros(0)).sizes[-1]

    def cost(self, setting: tuple[int, ...]) -> float:
        on_paths = (
            self._clouds(setting, np.zeros(0)).cost * self._inner_steps * self._posed(setting).step_work
        )
        return on_paths + self._overhead(setting) * STEP_OVERHEAD

    def _overhead(self, setting: tuple[int, ...]) -> int:
        clouds = self._clouds(setting, np.zeros(0))
        thinning = clouds.thinning
        rounds = sum(math.ceil(math.log2(max(size / thinning.capacity, 1))) for size in clouds.sizes[:-1])
        products = _CLOUDS * thinning.capacity * thinning.moments**2
        return super()._overhead(setting) + rounds * (
            thinning.moments + products // _PRODUCTS_PER_POINT // STEP_OVERHEAD
        )

    def _tasks(self, setting: tuple[int, ...], point: Array) -> list[Task]:
        return [self._clouds(setting, point)]
