"""Every path of the cubature tree."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass

import numpy as np

from spdecub import _checks
from spdecub._typing import Array
from spdecub.engine.outcome import Tally
from spdecub.engine.problem import Problem
from spdecub.engine.tasks import Runner
from spdecub.engine.time_grid import TimeGrid
from spdecub.engine.time_loop import march, substeps
from spdecub.methods.fixed_steps import FixedSteps
from spdecub.sampling.formula_paths import FormulaSteps, formula_of
from spdecub.schemes.base import Scheme
from spdecub.schemes.splitting import SPLITTING
from spdecub.thresholds import BUDGET_WORK, TASK_WORK

_USUAL_INNER_STEPS = 256  # of the integrator, along one path of a formula. Up to degree 11 there are fewer


@dataclass(frozen=True)
class Tree(FixedSteps):
    """Follows all paths^steps branches, depth first. It has no sampling error.

    The value is Qⁿf, where one step is Q f(x) = Σ λ_i f(X(ω_i)) over the formula's weights and paths.

    With a tolerance, trees of every degree compete, each on 1, 2, 3, ... steps, and the best is extrapolated.

    Args:
        max_paths: The largest tree to accept. By default, what takes a few minutes.

    Examples:
        >>> heat = sc.models.linear_heat("stratonovich")
        >>> options = {"steps": 3, "method": sc.Tree()}
        >>> mass = sc.expect(heat, lambda u: u.integral(), time=1, **options)
        >>> print(f"{mass.value:.4f}, exact {heat.exact_mass(1):.4f}")
        6.9693, exact 6.9692
    """

    _: KW_ONLY
    max_paths: int | None = None
    is_deterministic = True

    def __post_init__(self) -> None:
        if self.max_paths is not None:
            _checks.count("max_paths", self.max_paths)

    def check(self, problem: Problem, grid: TimeGrid) -> None:
        paths = len(formula_of(problem))
        inner_steps = formula_of(problem).increments.shape[1] * problem.integrator._inner_steps
        step_work = problem.step_work * substeps(problem, grid) * math.ceil(inner_steps / _USUAL_INNER_STEPS)
        limit = self.max_paths or BUDGET_WORK // step_work
        if grid.steps * math.log(paths) > math.log(limit + 0.5):
            raise ValueError(
                f"the tree is too large to finish: {paths}^{grid.steps} paths, against a limit of {limit:,}. "
                "Use fewer steps, sc.QuasiMonteCarlo or sc.Recombination, or raise sc.Tree(max_paths=)."
            )

    def tally(self, runner: Runner, grid: TimeGrid, seed: int, scheme: Scheme = SPLITTING) -> Tally:
        problem = runner.problem
        mean = np.asarray(sum(runner.run(subtrees(problem, grid))))
        return Tally(mean, np.zeros((0, *mean.shape)), len(formula_of(problem)) ** grid.steps)


def subtrees(problem: Problem, grid: TimeGrid) -> list[Subtrees]:
    """The whole tree. A task takes a range of the nodes at one depth, with all their descendants."""
    paths = len(formula_of(problem))
    leaves_per_task = max(TASK_WORK // problem.step_work, paths**grid.steps // 2**16, 1)
    depth = next(d for d in range(grid.steps + 1) if paths ** (grid.steps - d) <= leaves_per_task)
    below = paths ** (grid.steps - depth)
    nodes = min(leaves_per_task // below, problem.batch)
    return [
        Subtrees(grid, paths, depth, range(first, min(first + nodes, paths**depth)))
        for first in range(0, paths**depth, nodes)
    ]


@dataclass(frozen=True)
class Subtrees:
    """A task: the weighted sums over some `nodes` at one `depth`, and all their descendants."""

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
        steps = FormulaSteps(problem, grid)
        digits = np.array(self.nodes) // self.paths ** np.arange(self.depth)[::-1, None] % self.paths

        def advance(index: int, nodes: tuple[Array, Array]) -> list[tuple[Array, Array]]:
            state, weights = nodes
            if index < self.depth:
                state = steps.step(index, state, digits[index])
            else:
                state, weights = steps.branch(index, state, weights)
            # The children of each part must fit in one batch.
            size = max(1, problem.batch // self.paths) if self.depth <= index + 1 < grid.steps else len(state)
            return [(state[i : i + size], weights[i : i + size]) for i in range(0, len(state), size)]

        roots = problem.start(len(self.nodes)), formula_of(problem).weights[digits].prod(axis=0)
        for output, (state, weights) in march(grid, roots, advance):
            sums[output] += weights @ problem.observe(grid, output, state)
        return sums
