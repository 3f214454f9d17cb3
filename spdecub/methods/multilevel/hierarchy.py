"""The levels of a run to a tolerance, and the work that they have taken."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from spdecub._typing import Array
from spdecub.backends.base import NUMPY
from spdecub.engine.problem import Problem
from spdecub.engine.time_grid import TimeGrid
from spdecub.methods.error_estimate import SLOWEST_ORDER
from spdecub.methods.multilevel.level import Level
from spdecub.methods.multilevel.start import Start
from spdecub.sampling.coupling import Coupling
from spdecub.sampling.driver import Driver
from spdecub.thresholds import DEAR_DIFFERENCE, FILLING_STEP, ROUND_REACH, SETTLED_POINTS


class Column:
    """The value on one space, or what a finer space adds to it, as a base and differences in step.

    Differences on steps that are no shorter than the base's only help to judge the step error.
    """

    evidence = slice(1, None)
    """The levels that tell of the step error."""
    is_coupled = True

    def __init__(self, problem: Problem, coupling: Coupling, driver: Driver, seed: int) -> None:
        self._problem, self._seed = problem, seed
        self.driver = driver
        """For the levels to come."""
        self.resolution = coupling.resolutions[0]
        spaces = [problem.posed_at(each) for each in coupling.resolutions]
        self.order = min(posed.stepper(coupling.scheme).order for posed in spaces)
        self.trusted_order = self.order
        """What the estimator may assume. An audit may lower it."""
        self.levels = [self.new_level(coupling)]

    def new_level(self, coupling: Coupling) -> Level:
        return Level(self._problem, coupling, self.driver, self._seed)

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
        coupling = replace(self.base.coupling, grid=self.finest.refined(), joined=2)
        # At order 2 the backward path cancels nearly all that the mirrored one would, and several times more.
        if self.order == 2 and coupling.scheme.paths_per_sample == 1:
            coupling = replace(coupling, swapped=True, mirrored=False)
        level = self.new_level(coupling)
        level.wanted = max(level.wanted, self.levels[-1].count // (2 * ROUND_REACH))
        self.levels.append(level)

    def keep_evidence(self) -> None:
        """Sample the differences below the finest well enough to show its order, which costs a third more."""
        # From order 2 on, coarser differences grow faster than their noise.
        shares = (2, 8 if self.order >= 2 and self.base is self.levels[0] else 2)
        for level, share in zip(self.levels[self.evidence][-2::-1], shares, strict=False):
            level.wanted = max(level.wanted, self.levels[-1].wanted // share)

    def raise_base(self) -> None:
        """Start one level up if the first difference is dear, as where coarse and fine paths decouple."""
        base, *differences = self.levels
        first = next((level for level in differences if level.grid.steps > base.grid.steps), None)
        if first is None or 2 * base.count < SETTLED_POINTS:
            return
        share = DEAR_DIFFERENCE * (2 if first is differences[-1] else 1)  # the finest is needed anyway
        if first.wanted * first.cost_per_point > share * base.wanted * base.cost_per_point:
            first.wanted = first.count
            self.levels[0] = self.new_level(replace(base.coupling, grid=first.grid))
            self.levels[0].wanted = max(self.levels[0].wanted, base.wanted // 2)


class UncoupledColumn(Column):
    """A value of its own on each grid, for paths that decouple too soon for their differences to be small."""

    evidence, is_coupled = slice(None), False

    @property
    def base(self) -> Level:
        return self.levels[-1]

    @property
    def differences(self) -> Array:
        return np.diff(np.eye(len(self.levels)), axis=0)

    def add_level(self) -> None:
        level = self.new_level(replace(self.base.coupling, grid=self.finest.refined()))
        level.wanted = max(level.wanted, self.levels[-1].count // ROUND_REACH)
        self.levels.append(level)

    def raise_base(self) -> None:
        """It is the finest level already."""


class Hierarchy:
    """One column for the coarsest of the spaces, and one for the step up to each of the others.

    Differences in step and in space are sampled apart, as in the multi-index method of Haji-Ali, Nobile and
    Tempone, Numer. Math. 132 (2016).
    """

    def __init__(self, problem: Problem, start: Start, seed: int) -> None:
        self.problem, self.start, self._seed = problem, start, seed
        self.columns = [self._column(start.coarsest, (start.resolutions[0],))]
        if np.isfinite(self.columns[0].order) and start.coarsest.steps:
            self.columns[0].add_level()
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
        problem, start = self.problem, self.start
        coupling = Coupling.between(problem, grid, start.scheme, resolutions)
        if coupling.mirrored and problem.stepper(start.scheme).order == 2:
            # The modes that a finer space adds fill up at once. A long first step would miss that at order 1.
            coupling = replace(coupling, grid=grid.including([FILLING_STEP * grid.times[1]]))
        coupling = coupling.on(start.backend if resolutions[0] <= 0 else NUMPY, problem)
        kind = Column if start.is_coupled or len(resolutions) > 1 else UncoupledColumn
        return kind(problem, coupling, start.driver, self._seed)

    @property
    def column_grid(self) -> TimeGrid:
        """On which spaces are compared at first."""
        grids = [level.grid for level in self.columns[0].levels]
        return next((each for each in grids if each.steps >= 4), grids[-1])

    def drive_by(self, driver: Driver, stale: Collection[Level] = ()) -> None:
        """For the levels to come, and for the `stale` ones, which start anew."""
        self.start = replace(self.start, driver=driver)
        for column in self.columns:
            column.driver = driver
            column.levels = [
                column.new_level(each.coupling) if each in stale else each for each in column.levels
            ]

    def add_column(self, resolution: int) -> None:
        self.columns.append(self._column(self.column_grid, (resolution, self.columns[-1].resolution)))

    def raise_bases(self) -> None:
        """Steps too long for the first column's base also decouple the paths on two spaces. So a difference
        in space that wants more points, and has no finer steps yet, starts anew on those of that base."""
        for index, column in enumerate(self.columns):
            column.raise_base()
            grid, (level, *finer) = self.columns[0].base.grid, column.levels
            if index and not finer and level.planned_cost and grid.steps > 2 * level.grid.steps:
                self.columns[index] = self._column(grid, level.coupling.resolutions)

    def distrust(self) -> None:
        """After an audit has refuted the levels: no order is assumed, and all columns get shorter steps."""
        first, *others = self.columns
        first.trusted_order = SLOWEST_ORDER
        for column in others:
            wanted = min(8 * column.finest.steps, first.finest.steps)
            while column.finest.steps < wanted:
                column.add_level()

    def uncouple(self) -> None:
        """Go on with values of their own on the three finest grids. The base, which is one, stays."""
        self.start, first = replace(self.start, is_coupled=False), self.columns[0]
        grid = first.levels[-3].grid if len(first.levels) > 3 else self.start.coarsest
        self.columns[0] = column = self._column(grid, first.base.coupling.resolutions)
        column.trusted_order = first.trusted_order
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
