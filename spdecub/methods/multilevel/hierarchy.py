"""The levels of a run to a tolerance, and the work that they have taken."""

from collections.abc import Collection
from dataclasses import replace
from functools import partial

import numpy as np

from spdecub._typing import Array
from spdecub.methods.multilevel.level import Level
from spdecub.methods.multilevel.start import Start
from spdecub.methods.problem import Problem
from spdecub.methods.sampling.forks import Fork
from spdecub.methods.sampling.importance import Aim
from spdecub.methods.sampling.paths import GaussianPaths
from spdecub.methods.sampling.sorted_paths import SortedPaths
from spdecub.methods.time_grid import TimeGrid
from spdecub.thresholds import DEAR_DIFFERENCE, FILLING_STEP


class Column:
    """The value on one space, or what a finer space adds to it, as a base and differences in step.

    Differences on steps that are no shorter than the base's only help to judge the step error.
    """

    evidence = slice(1, None)
    """The levels that tell of the step error."""
    is_coupled = True

    def __init__(self, problem: Problem, paths: GaussianPaths, seed: int, aim: Aim) -> None:
        self._level, self.resolution = partial(Level, problem, seed=seed, aim=aim), paths.resolution
        self.order = min(problem.posed_at(each).order(paths.scheme) for each in paths.resolutions)
        self.levels = [self._level(paths)]
        # At order 1 the differences are even in the increments, and the backward path would cancel nothing.
        self._swaps = paths.scheme.startswith("mild") and self.order == 2

    @property
    def finest(self) -> TimeGrid:
        return self.levels[-1].grid

    @property
    def base(self) -> Level:
        """The level that holds most of the value."""
        return self.levels[0]

    @property
    def counted(self) -> Array:
        """Which levels add up to the value on the finest steps."""
        return np.array(
            [level is self.base or level.grid.steps > self.base.grid.steps for level in self.levels]
        )

    @property
    def differences(self) -> Array:
        """The changes from each grid to the next, as a matrix over the levels.

        A base alone is its own difference: all of it may be step error.
        """
        return np.eye(len(self.levels))[min(1, len(self.levels) - 1) :]

    def add_level(self) -> None:
        paths = replace(self.base.paths, grid=self.finest.refined(), joined=2)
        # The backward path cancels nearly all that the mirrored one would, and several times more.
        paths = replace(paths, swapped=True, mirrored=False) if self._swaps else paths
        self.levels.append(level := self._level(paths))
        level.wanted = max(level.wanted, self.levels[-2].count // 16)

    def aim_at(self, aim: Aim, stale: Collection[Level]) -> None:
        """For the levels to come, and for the `stale` ones, which start anew."""
        self._level = partial(self._level, aim=aim)
        self.levels = [self._level(level.paths) if level in stale else level for level in self.levels]

    def keep_evidence(self) -> None:
        """Sample the differences below the finest well enough to show its order, which costs a third more."""
        # From order 2 on, coarser differences grow faster than their noise.
        shares = (2, 8 if self.order >= 2 and self.base is self.levels[0] else 2)
        for level, share in zip(self.levels[self.evidence][-2::-1], shares, strict=False):
            level.wanted = max(level.wanted, self.levels[-1].wanted // share)

    def raise_base(self) -> None:
        """Start one level up if the first difference is dear, as it is where coarse and fine paths part."""
        base, *differences = self.levels
        first = next((level for level in differences if level.grid.steps > base.grid.steps), None)
        if first is None or base.count < 32:
            return
        share = DEAR_DIFFERENCE * (2 if first is differences[-1] else 1)  # the finest is needed anyway
        if first.wanted * first.cost_per_point > share * base.wanted * base.cost_per_point:
            first.wanted = first.count
            self.levels[0] = self._level(replace(base.paths, grid=first.grid))
            self.levels[0].wanted = max(self.levels[0].wanted, base.wanted // 2)


class UncoupledColumn(Column):
    """A value of its own on each grid, for paths that part too soon for their differences to be small."""

    evidence, is_coupled = slice(None), False

    @property
    def base(self) -> Level:
        return self.levels[-1]

    @property
    def differences(self) -> Array:
        return np.diff(np.eye(len(self.levels)), axis=0)

    def add_level(self) -> None:
        self.levels.append(level := self._level(replace(self.base.paths, grid=self.finest.refined())))
        level.wanted = max(level.wanted, self.levels[-2].count // 8)

    def raise_base(self) -> None:
        """It is the finest level already."""


class Hierarchy:
    """One column for the coarsest of the spaces, and one for the step up to each of the others.

    Differences in step and in space are sampled apart, as in the multi-index method of Haji-Ali, Nobile and
    Tempone, Numer. Math. 132 (2016).
    """

    def __init__(self, problem: Problem, start: Start, seed: int, aim: Aim) -> None:
        self.problem, self.start, self._seed, self._aim = problem, start, seed, aim
        self.fork: Fork | None = None
        self.may_fork = not (problem.is_controlled or problem.is_stacked)
        """Until that has been decided, or the points have been aimed along whole paths."""
        self.columns = [self._column(start.coarsest, (start.resolutions[0],))]
        for _ in range(2 if np.isfinite(self.columns[0].order) and start.coarsest.steps else 0):
            self.columns[0].add_level()
        for resolution in start.resolutions[1:]:
            self.add_column(resolution)

    @property
    def levels(self) -> list[Level]:
        return [level for column in self.columns for level in column.levels]

    @property
    def planned_cost(self) -> float:
        return sum(level.planned_cost for level in self.levels)

    @property
    def cost(self) -> float:
        return sum(level.count * level.cost_per_point for level in self.levels)

    def _column(self, grid: TimeGrid, resolutions: tuple[int, ...]) -> Column:
        paths = GaussianPaths.between(self.problem, grid, self.start.scheme, resolutions)
        if paths.mirrored and self.problem.order(paths.scheme) == 2:
            # The modes that a finer space adds fill up at once. A long first step would miss that at order 1.
            paths = replace(paths, grid=grid.including([FILLING_STEP * grid.times[1]]))
        paths = (
            paths.in_single_precision(self.problem) if self.start.single and resolutions[0] <= 0 else paths
        )
        if self.start.sampling == "sorted":
            paths = SortedPaths(grid, scheme=self.start.scheme, width=self.problem.dynamics.layout.width)
        is_coupled = self.start.sampling == "coupled" or len(resolutions) > 1
        paths = replace(paths, fork=self.fork)
        return (Column if is_coupled else UncoupledColumn)(self.problem, paths, self._seed, self._aim)

    @property
    def column_grid(self) -> TimeGrid:
        """On which spaces are compared at first."""
        grids = [level.grid for level in self.columns[0].levels]
        return next((each for each in grids if each.steps >= 4), grids[-1])

    def aim_at(self, aim: Aim, stale: Collection[Level]) -> None:
        self._aim, self.may_fork = aim, False
        for column in self.columns:
            column.aim_at(aim, stale)

    def fork_at(self, fork: Fork) -> None:
        self.fork = fork
        for level in self.levels:
            level.fork(fork)

    def add_column(self, resolution: int) -> None:
        self.columns.append(self._column(self.column_grid, (resolution, self.columns[-1].resolution)))

    def raise_bases(self) -> None:
        """Steps too long for the first column's base also part the paths on two spaces. So a difference in
        space that wants more points, and has no finer steps yet, starts anew on those of that base."""
        for index, column in enumerate(self.columns):
            column.raise_base()
            grid, (level, *finer) = self.columns[0].base.grid, column.levels
            if index and not finer and level.planned_cost and grid.steps > 2 * level.grid.steps:
                self.columns[index] = self._column(grid, level.paths.resolutions)

    def uncouple(self) -> None:
        """Go on with values of their own on the three finest grids. The base, which is one, stays."""
        self.start, first = replace(self.start, sampling="apart"), self.columns[0]
        grid = first.levels[-3].grid if len(first.levels) > 3 else self.start.coarsest
        self.columns[0] = column = self._column(grid, first.base.paths.resolutions)
        column.add_level()
        column.levels.append(first.base)

    def add_points(self, variances: Array, affordable: float) -> None:
        """Add points where that removes most variance per cost, until the `variances` should sum to 1."""
        levels, variances = self.levels, variances.copy()
        while True:
            costs = np.array([level.wanted * level.cost_per_point for level in levels])
            best, planned = int(np.argmax(variances / costs)), self.planned_cost
            too_far = levels[best].wanted >= levels[best].reach
            too_dear = planned + costs[best] > affordable
            if planned and (variances.sum() <= 1 or too_far or too_dear):
                return
            variances[best] /= levels[best].want_more(is_last=variances.sum() - variances[best] / 3 <= 1)
