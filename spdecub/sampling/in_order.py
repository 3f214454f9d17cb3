"""Following many points so that, whenever the work is stopped, all replicates have the same first ones."""

from collections.abc import Callable, Sequence

import numpy as np

from spdecub._typing import Array
from spdecub.engine.problem import Problem
from spdecub.engine.tasks import Runner
from spdecub.sampling.samples import Samples


class SamplesInOrder:
    """The tasks of a `whole` one. The `sums` are over the first `finished` of its points."""

    def __init__(self, whole: Samples, problem: Problem) -> None:
        self._whole, self.tasks = whole, sorted(whole.split(problem), key=lambda task: task.indices.start)
        self.finished, self.sums = 0, np.zeros(())
        self.paths = 0
        self._unfinished: list[Array] = []

    def progress(self, task: Samples) -> float:
        """The share of the points that come before this task's."""
        return (task.indices.start - self._whole.indices.start) / len(self._whole.indices)

    def add(self, task: Samples, result: Array) -> None:
        self._unfinished.append(result)
        self.paths += len(task.replicates) * len(task.indices)
        if task.replicates.stop == self._whole.replicates.stop:
            more, self._unfinished = np.concatenate(self._unfinished), []
            sums = task.merged(self.sums, more) if self.finished else more
            self.sums, self.finished = sums, self.finished + len(task.indices)

    def so_far(self) -> Array:
        """The sums with all that has been added, for the replicates that have any points."""
        if not self._unfinished:
            return self.sums if self.finished else np.zeros((0, 1, 1))
        more = np.concatenate(self._unfinished)
        return (
            np.concatenate([self.sums[: len(more)] + more, self.sums[len(more) :]]) if self.finished else more
        )


def follow_together(
    runner: Runner, rounds: Sequence[SamplesInOrder], after_each: Callable[[], None] = lambda: None
) -> None:
    """All of them advance at the same pace."""
    plan = [(samples, task) for samples in rounds for task in samples.tasks]
    plan.sort(key=lambda pair: pair[0].progress(pair[1]))
    for (samples, task), result in zip(plan, runner.run([task for _, task in plan]), strict=True):
        samples.add(task, result)
        after_each()
