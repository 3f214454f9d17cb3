"""Crisan and Lyons's tree-based branching: a fixed number of particles spread evenly over the tree."""

from dataclasses import dataclass

import numpy as np

from spdecub import _checks
from spdecub._typing import Array
from spdecub.engine.outcome import Tally
from spdecub.engine.problem import Problem
from spdecub.engine.tasks import Runner
from spdecub.engine.time_grid import TimeGrid
from spdecub.engine.time_loop import march
from spdecub.methods.particles.clouds import Cloud, require_memory, tally_of
from spdecub.methods.particles.rare_events import ParticleMethod
from spdecub.sampling.formula_paths import FormulaSteps, formula_of
from spdecub.schemes.base import Scheme
from spdecub.schemes.splitting import SPLITTING
from spdecub.thresholds import REPLICATES, TASK_WORK


@dataclass(frozen=True)
class Branching(ParticleMethod):
    """Sends `particles` down the cubature tree, in 16 independent groups that give the error bar.

    Of a group of N, a node of weight w gets ⌊Nw⌋ or ⌊Nw⌋ + 1 particles, and Nw on average. So the estimate is
    unbiased for the value of `Tree`, and no node's count could vary less. Particles on one node move as one.

    The method is that of D. Crisan and T. Lyons, Monte Carlo Methods Appl. 8 (2002).

    Args:
        particles: Of all groups together. A group of more than 2²⁶ numbers is refused.

    Examples:
        >>> stock = sc.models.geometric_brownian_motion(mu=0.05, sigma=0.4)
        >>> mean = sc.expect(stock, lambda y: y[0], time=1, steps=8, method=sc.Branching(4096), seed=0)
        >>> print(f"{mean.value:.3f} ± {mean.sampling_error:.3f}, exact {np.exp(0.05):.3f}")
        1.051 ± 0.008, exact 1.051
    """

    particles: int

    def __post_init__(self) -> None:
        _checks.count("particles", self.particles)

    def check(self, problem: Problem, grid: TimeGrid) -> None:
        numbers = self.particles // REPLICATES * (problem.start(1).size + 8)
        require_memory(self, numbers, "Use fewer particles, or sc.QuasiMonteCarlo, which keeps none.")

    def tally(self, runner: Runner, grid: TimeGrid, seed: int, scheme: Scheme = SPLITTING) -> Tally:
        groups = min(self.particles, REPLICATES)
        each, spare = divmod(self.particles, groups)
        counts = each + (np.arange(groups) < spare)
        together = max(1, TASK_WORK // (each * max(grid.steps, 1) * runner.problem.step_work))
        tasks = [
            Groups(grid, tuple(counts[first : first + together].tolist()), (seed, first))
            for first in range(0, groups, together)
        ]
        sums = np.concatenate(list(runner.run(tasks)))
        return tally_of(runner.problem, sums, counts, [index > 0 for index in grid.outputs])


@dataclass(frozen=True)
class Groups:
    """A task: the sums over each group's particles, shape (groups, output times, size)."""

    grid: TimeGrid
    particles: tuple[int, ...]
    seed: tuple[int, ...]

    @property
    def cost(self) -> int:
        return sum(self.particles) * self.grid.steps

    def __call__(self, problem: Problem) -> Array:
        grid, groups, random = self.grid, len(self.particles), np.random.default_rng(self.seed)
        steps, expected = FormulaSteps(problem, grid), np.array(self.particles, dtype=float)

        def advance(index: int, cloud: Cloud) -> list[Cloud]:
            nonlocal expected
            parents, paths, counts, expected = offspring(
                cloud.weights, expected, formula_of(problem).weights, random
            )
            moved = steps.children(index, cloud.state, parents, paths)
            return [Cloud(moved, counts, cloud.replicate[parents])]

        clouds = march(
            grid, Cloud(problem.start(groups), np.array(self.particles), np.arange(groups)), advance
        )
        return np.stack([cloud.sums(problem, grid, output, groups) for output, cloud in clouds], axis=1)


def offspring(
    counts: Array, expected: Array, weights: Array, random: np.random.Generator
) -> tuple[Array, Array, Array, Array]:
    """Share each node's particles among its children, whose `weights` sum to 1.

    A node's particles sit at U, U + 1, ... in [0, expected), which is cut into one interval per child. The
    offset U is uniform, given that it must leave room for just `counts` particles.

    Returns the parent, the path, the count and the expected count of each child that gets any.
    """
    whole, fraction = np.divmod(expected, 1)
    uniform = random.random(len(counts))
    offsets = np.where(counts > whole, fraction * uniform, fraction + (1 - fraction) * uniform)
    nodes = np.repeat(np.arange(len(counts)), counts)
    ranks = np.arange(len(nodes)) - (np.cumsum(counts) - counts)[nodes]
    choices = np.searchsorted(np.cumsum(weights)[:-1], (offsets[nodes] + ranks) / expected[nodes])
    children, sizes = np.unique(nodes * len(weights) + choices, return_counts=True)
    parents, paths = np.divmod(children, len(weights))
    # Any expected count below 1 acts as 1 does, and would underflow in the end.
    return parents, paths, sizes, np.maximum(expected[parents] * weights[paths], 1)
