"""The paths on which an exercise rule is fitted and checked. They are the same in every run."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import cast

import numpy as np
import scipy

from spdecub._typing import Array
from spdecub.checks.noise_lifetime import resolving_steps
from spdecub.engine.problem import Problem
from spdecub.engine.time_grid import TimeGrid
from spdecub.engine.time_loop import march, moved
from spdecub.equation.statement import SPDE
from spdecub.execution.runner import TaskRunner
from spdecub.hjm.space.curve_space import CurveSpace
from spdecub.methods.multilevel.start import schemes_and_grid
from spdecub.sampling.coupling import Coupling
from spdecub.sampling.increments import normals
from spdecub.sampling.random_points import Sobol
from spdecub.sampling.sobol import Points

_FIRST_STREAM = 2**40  # beyond those of any run, so the price's paths are independent of these
_LONGEST_STEP = 0.5  # years. A rule's loss is of second order in its error, so rough steps do


class CurvePaths:
    """Follows curves from one of the `dates` through the later ones."""

    def __init__(self, equation: SPDE, dates: Sequence[float]) -> None:
        dynamics, self.nodes = equation.dynamics, cast(CurveSpace, equation.space).grid
        self.problem = problem = Problem.of(dynamics, lambda f: f.at(0))
        grid = problem.completed(TimeGrid.of(1, np.array(dates)))
        with TaskRunner.here(problem, grid.times) as runner:
            (self._scheme, *_), grid = schemes_and_grid(runner, grid)
            order = problem.stepper(self._scheme).order
            if np.isfinite(order):
                grid = grid.at_least(math.ceil(dates[-1] / _LONGEST_STEP * (4 if order < 2 else 1)))
                grid = grid.at_least(
                    min(resolving_steps(runner, grid, self._scheme) // 2, 4 * grid.steps) or 1
                )
        self.grid = grid

    def sample(self, count: int, stream: int) -> list[Array]:
        """The states of `count` paths from today, at each date."""
        size, start = min(count, self.problem.batch), self.problem.start(1)
        batches = [
            list(self.branch(0, start, range(1), range(first, first + size), stream))
            for first in range(0, count, size)
        ]
        return [np.concatenate(states) for states in zip(*batches, strict=True)]

    def branch(
        self, date: int, states: Array, replicates: range, indices: range, stream: int
    ) -> Iterator[Array]:
        """From each state at this date, paths on one replicate's points, at every date from it on."""
        problem, stepper, first = self.problem, self.problem.stepper(self._scheme), self.grid.outputs[date]
        outputs, breaks = (
            tuple(i - first for i in each if i >= first) for each in (self.grid.outputs, self.grid.breaks)
        )
        grid = TimeGrid(self.grid.times[first:], outputs, (), breaks)
        shape = Sobol(streamed=True).shape(Coupling(grid, self._scheme).demand(problem))
        points = Points(0, _FIRST_STREAM + stream, quasi=True)
        block, seeds = next(points.blocks(replicates, indices, math.prod(shape), len(indices)))
        leading = scipy.special.ndtri(block).reshape(seeds.size, *shape)
        numbers = normals(leading, seeds.ravel(), stepper.labels(grid.durations), grid.steps)

        def advance(index: int, state: Array) -> list[Array]:
            drive = stepper.draw(grid.durations[index], next(numbers))
            return [moved(problem, stepper, grid, index, state, drive, index % 2 == 1)]

        return (state for _, state in march(grid, np.repeat(states, len(indices), axis=0), advance))
