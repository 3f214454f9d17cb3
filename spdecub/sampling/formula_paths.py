"""Moving states along the paths of a cubature formula."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, cast

import numpy as np
import scipy

from spdecub._typing import Array
from spdecub.cubature import Formula
from spdecub.engine.problem import Problem
from spdecub.engine.scheme_choice import plain_splitting
from spdecub.engine.time_grid import TimeGrid
from spdecub.engine.time_loop import march, moved
from spdecub.integrators.step_control import Halving, Marking
from spdecub.sampling.driver import Demand
from spdecub.sampling.paths import Paths
from spdecub.schemes.base import Attempt, Direction, Drive, Step, Stepper
from spdecub.schemes.splitting import Splitting


def formula_of(problem: Problem) -> Formula:
    """For methods that cannot do without one."""
    if problem.formula is None:
        raise ValueError("this method needs a cubature formula; pass formula=.")
    return problem.formula


class FormulaSteps:
    """The steps of one grid, along paths that are given by their numbers in the problem's formula."""

    def __init__(self, problem: Problem, grid: TimeGrid) -> None:
        self._problem, self._grid, self._formula = problem, grid, formula_of(problem)
        splitting = cast(Splitting, problem.stepper(plain_splitting(problem)))
        # Paths that keep the same time can move as one batch.
        clocks, clock_of = np.unique(self._formula.increments[:, :, 0], axis=0, return_inverse=True)
        self._steppers = [_OnClock(splitting, clock) for clock in clocks]
        self._clock_of = clock_of.ravel()

    def step(self, index: int, state: Array, paths: Array) -> Array:
        """Move each state over step `index` along its own path."""
        end, clocks = np.empty_like(state), self._clock_of[paths]
        for clock in np.unique(clocks):
            rows = np.flatnonzero(clocks == clock)
            drive = (np.sqrt(self._grid.durations[index]) * self._formula.increments[paths[rows], :, 1:],)
            end[rows] = moved(self._problem, self._steppers[clock], self._grid, index, state[rows], drive)
        return end

    def children(self, index: int, state: Array, parents: Array, paths: Array) -> Array:
        """Row k is state `parents[k]` moved along path `paths[k]`. They move one batch at a time."""
        batch = self._problem.batch
        parts = [slice(first, first + batch) for first in range(0, len(paths), batch)]
        return np.concatenate([self.step(index, state[parents[part]], paths[part]) for part in parts])

    def branch(self, index: int, state: Array, weights: Array) -> tuple[Array, Array]:
        """Move every state along every path. State i on path j comes back in row i · paths + j."""
        parents, paths = np.divmod(np.arange(len(state) * len(self._formula)), len(self._formula))
        return self.children(index, state, parents, paths), np.outer(weights, self._formula.weights).ravel()


class _OnClock(Stepper):
    """For paths whose segments have the same durations. The drive holds their Brownian increments."""

    def __init__(self, splitting: Splitting, clock: Array) -> None:
        self.dynamics, self._splitting, self._clock = splitting.dynamics, splitting, clock

    def step(self, step: Step, state: Array, drive: Drive, backward: Direction) -> Attempt:
        marking = Marking(np.zeros(len(state), bool))
        return Attempt(self._splitting.follow(step, marking, state, self._clock, drive[0]), marking.rejected)

    def redo(self, step: Step, state: Array, drive: Drive, backward: bool, halving: Halving) -> Array:
        return self._splitting.follow(step, halving, state, self._clock, drive[0])


@dataclass(frozen=True)
class FormulaWalk:
    """Each coordinate of a point picks one of the formula's paths for one step."""

    grid: TimeGrid
    resolutions: ClassVar[tuple[int, ...]] = (0,)

    @property
    def cost(self) -> int:
        return self.grid.steps

    def batch(self, problem: Problem) -> int:
        return problem.batch

    def step_work(self, problem: Problem) -> float:
        return problem.step_work

    def demand(self, problem: Problem) -> Demand:
        return Demand(self.grid, self.grid.steps, numbers=1, motions=1, data=0, terms=1, precision=np.float64)

    def follow(self, problem: Problem, paths: Paths, room: int) -> Iterator[Array]:
        steps, uniforms = FormulaSteps(problem, self.grid), scipy.special.ndtr(paths.points[..., 0])
        choices = np.searchsorted(np.cumsum(formula_of(problem).weights)[:-1], uniforms)

        def advance(index: int, state: Array) -> list[Array]:
            return [steps.step(index, state, choices[:, index])]

        for output, state in march(self.grid, problem.start(paths.starts), advance):
            yield problem.observe(self.grid, output, state)
