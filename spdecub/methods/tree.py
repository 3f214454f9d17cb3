"""Every path of the cubature tree."""

import math
from dataclasses import KW_ONLY, dataclass

import numpy as np

from spdecub import _checks
from spdecub._typing import Array
from spdecub.methods.base import TASK_WORK, Method, Runner, Tally
from spdecub.methods.problem import Problem
from spdecub.methods.time_grid import TimeGrid

_MAX_WORK = 10**10  # some minutes


@dataclass(frozen=True)
class Tree(Method):
    """Follows all paths^steps branches, depth first. It has no sampling error.

    Args:
        max_paths: The largest tree to accept. By default, what takes a few minutes.
    """

    _: KW_ONLY
    max_paths: int | None = None

    def __post_init__(self) -> None:
        if self.max_paths is not None:
            _checks.count("max_paths", self.max_paths)

    def check(self, problem: Problem, grid: TimeGrid) -> None:
        paths = len(problem.cubature)
        limit = self.max_paths or _MAX_WORK // (problem.step_work * problem.substeps(grid))
        if grid.steps * math.log(paths) > math.log(limit + 0.5):
            raise ValueError(
                f"the tree is too large to finish: {paths}^{grid.steps} paths, against a limit of {limit:,}. "
                "Use fewer steps, sc.QuasiMonteCarlo or sc.Recombination, or raise sc.Tree(max_paths=)."
            )

    def tally(self, runner: Runner, grid: TimeGrid, seed: int) -> Tally:
        problem, paths = runner.problem, len(runner.problem.cubature)
        # A task takes a range of the nodes at one depth, with all their descendants.
        leaves_per_task = max(TASK_WORK // problem.step_work, paths**grid.steps // 2**16, 1)
        depth = next(d for d in range(grid.steps + 1) if paths ** (grid.steps - d) <= leaves_per_task)
        below = paths ** (grid.steps - depth)
        nodes = min(leaves_per_task // below, problem.batch)
        tasks = [
            _Subtrees(grid, paths, depth, range(first, min(first + nodes, paths**depth)))
            for first in range(0, paths**depth, nodes)
        ]
        mean = np.asarray(sum(runner.run(tasks)))
        return Tally(mean, np.zeros((0, *mean.shape)), paths**grid.steps)


@dataclass(frozen=True)
class _Subtrees:
    grid: TimeGrid
    paths: int
    depth: int
    nodes: range

    @property
    def cost(self) -> int:
        descendants = sum(self.paths**level for level in range(1, self.grid.steps - self.depth + 1))
        return len(self.nodes) * (self.depth + descendants)

    def __call__(self, problem: Problem) -> Array:
        grid, sums = self.grid, np.zeros((len(self.grid.outputs), problem.observer.size))

        def record(index: int, state: Array, weights: Array) -> None:
            if index in grid.outputs:
                sums[grid.outputs.index(index)] += weights @ problem.observe(grid, index, state)

        digits = np.array(self.nodes) // self.paths ** np.arange(self.depth)[::-1, None] % self.paths
        state, weights = problem.start(len(self.nodes)), problem.cubature.weights[digits].prod(axis=0)
        for index, paths in enumerate(digits):
            record(index, state, weights)
            state = problem.step(grid, index, state, paths)

        parents = max(1, problem.batch // self.paths)
        pending = [(self.depth, state, weights)]
        while pending:
            index, state, weights = pending.pop()
            if index < grid.steps and len(state) > parents:
                pending.append((index, state[parents:], weights[parents:]))
                state, weights = state[:parents], weights[:parents]
            record(index, state, weights)
            if index < grid.steps:
                pending.append((index + 1, *problem.branch(grid, index, state, weights)))
        return sums
