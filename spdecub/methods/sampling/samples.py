"""The task of following a range of sample paths."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from spdecub._typing import Array
from spdecub.methods.problem import Problem, power_of_two_below
from spdecub.methods.sampling.importance import Aim, widen
from spdecub.methods.sampling.paths import PathSampler
from spdecub.methods.sampling.sobol import Points
from spdecub.thresholds import TASK_WORK

_BLOCK_COORDINATES = 2**20  # long points get smaller batches, so that they stay small in memory
_MAX_TASKS = 2**12  # per call of `split`; more work makes longer tasks


@dataclass(frozen=True)
class Samples:
    """A task: weighted sums of samples over some points, shape (replicates, output times, size + 1).

    The last column is the sum of the weights. A `detailed` task has `size` further columns before it, with
    the largest weighted distance of a sample from a typical one.
    """

    paths: PathSampler
    points: Points
    replicates: range
    indices: range
    importance: bool | Aim = False
    """Where to aim the points; or whether to draw all Brownian end values from a wider law."""
    detailed: bool = False
    stored_as: ClassVar = "Samples walk points replicates indices widened detailed"

    @property
    def cost(self) -> int:
        return self.paths.cost * len(self.replicates) * len(self.indices)

    def __call__(self, problem: Problem) -> Array:
        shape, most = self.paths.coordinates(problem), self.paths.batch(problem)
        batch = min(most, power_of_two_below(_BLOCK_COORDINATES / max(shape[0] * shape[1], 1)))
        size = min(batch, len(self.indices))
        together = batch // size
        groups = [self.replicates[first:][:together] for first in range(0, len(self.replicates), together)]
        return np.concatenate([self._sums(problem, group, shape, size) for group in groups])

    def _sums(self, problem: Problem, replicates: range, shape: tuple[int, int], size: int) -> Array:
        total = None
        for block, seeds in self.paths.blocks(
            problem, self.points, replicates, self.indices, size, self.detailed
        ):
            if isinstance(self.importance, Aim):
                weights = self.importance(block, shape)
            else:
                weights = widen(block[..., : shape[1] * self.importance])
            paths = self.paths.in_groups(weights.shape[1])
            samples = problem.sampled(paths, block.reshape(weights.size, *shape), seeds.ravel())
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
        affordable = TASK_WORK / (problem.posed_at(self.paths.resolution).step_work * max(self.paths.cost, 1))
        fewest = len(self.replicates) * len(self.indices) / _MAX_TASKS
        rows = power_of_two_below(max(affordable, self.paths.batch(problem), fewest))
        size = min(rows, len(self.indices))
        together = rows // size
        return [
            replace(self, replicates=self.replicates[first:][:together], indices=self.indices[start:][:size])
            for first in range(0, len(self.replicates), together)
            for start in range(0, len(self.indices), size)
        ]
