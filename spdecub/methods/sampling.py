"""Following a sample of the paths."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from spdecub import _checks
from spdecub._typing import Array
from spdecub.methods.base import TASK_WORK, Method, Runner, Tally
from spdecub.methods.points import MAX_POINTS, Points
from spdecub.methods.problem import Problem, power_of_two_below
from spdecub.methods.time_grid import TimeGrid
from spdecub.methods.walks import FormulaWalk, GaussianWalk, Walk

REPLICATES = 16
"""Independent scramblings behind a quasi-Monte Carlo error bar."""
_BLOCK_COORDINATES = 2**20  # long paths get smaller batches, so that their increments stay small in memory
_MAX_TASKS = 2**12  # per call of `sample_tasks`; more work makes longer tasks


@dataclass(frozen=True)
class Samples:
    """A task: the sums of a walk's samples over some points, shape (replicates, output times, size)."""

    walk: Walk
    points: Points
    replicates: range
    indices: range

    @property
    def cost(self) -> int:
        return self.walk.cost * len(self.replicates) * len(self.indices)

    def __call__(self, problem: Problem) -> Array:
        dimensions = self.walk.dimensions(problem)
        batch = min(problem.batch, power_of_two_below(_BLOCK_COORDINATES / max(dimensions, 1)))
        size = min(batch, len(self.indices))
        together = batch // size
        groups = [
            self.replicates[first : first + together] for first in range(0, len(self.replicates), together)
        ]
        return np.concatenate([self._sums(problem, group, dimensions, size) for group in groups])

    def _sums(self, problem: Problem, replicates: range, dimensions: int, size: int) -> Array:
        total = np.zeros(())
        for block in self.points.blocks(replicates, self.indices, dimensions, size):
            samples = self.walk(problem, block.reshape(block.shape[0] * block.shape[1], dimensions))
            total = total + np.stack([s.reshape(*block.shape[:2], -1).sum(axis=1) for s in samples], axis=1)
        return total


def sample_tasks(
    problem: Problem, walk: Walk, points: Points, replicates: range, indices: range
) -> list[Samples]:
    """Tasks that cover these points of these replicates."""
    if not indices:
        return []
    affordable = TASK_WORK / (problem.step_work * max(walk.cost, 1))
    rows = power_of_two_below(max(affordable, problem.batch, len(replicates) * len(indices) / _MAX_TASKS))
    size = min(rows, len(indices))
    together = rows // size
    return [
        Samples(walk, points, replicates[first : first + together], indices[start : start + size])
        for first in range(0, len(replicates), together)
        for start in range(0, len(indices), size)
    ]


@dataclass(frozen=True)
class _Sampling(Method):
    samples: int
    needs_formula = False
    _quasi: ClassVar[bool]

    def __post_init__(self) -> None:
        if _checks.count("samples", self.samples) > REPLICATES * MAX_POINTS:
            raise ValueError(f"samples must be at most {REPLICATES * MAX_POINTS:,}, got {self.samples:,}.")

    def tally(self, runner: Runner, grid: TimeGrid, seed: int) -> Tally:
        problem, points = runner.problem, Points(seed, 0, self._quasi)
        walk = GaussianWalk(grid) if problem.formula is None else FormulaWalk(grid)
        outputs = len(grid.outputs) * problem.observer.size
        # Plain Monte Carlo loses nothing by many groups, which steady its error bar, except memory.
        groups = min(self.samples, REPLICATES if self._quasi or outputs > 2**14 else 256)
        each, spare = divmod(self.samples, groups)
        tasks = sample_tasks(problem, walk, points, range(groups), range(each))
        tasks += sample_tasks(problem, walk, points, range(spare), range(each, each + 1))
        sums = np.zeros((groups, len(grid.outputs), problem.observer.size))
        for task, result in zip(tasks, runner.run(tasks), strict=True):
            sums[task.replicates] += result
        return Tally.of_replicates(sums, each + (np.arange(groups) < spare))


class MonteCarlo(_Sampling):
    """Follows `samples` paths drawn at random: from the formula if one is given, else with Gaussian increments."""

    _quasi = False


class QuasiMonteCarlo(_Sampling):
    """Like `MonteCarlo`, with 16 independently scrambled Sobol sequences. `samples` is best a power of two."""

    _quasi = True
