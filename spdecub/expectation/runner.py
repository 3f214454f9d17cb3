"""Running a method's tasks: here or on workers, from a checkpoint where it has them."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from spdecub._typing import Array
from spdecub.expectation.progress import Progress
from spdecub.expectation.request import choose_seed
from spdecub.methods.base import Task
from spdecub.methods.problem import Problem


@dataclass(frozen=True)
class Resources:
    """Where the work runs and how it is watched. None of this changes the result."""

    workers: int | None = None
    executor: Any = None
    checkpoint: str | os.PathLike[str] | None = None
    progress: bool | None = None


class TaskRunner:
    """Runs tasks and counts what they cost."""

    def __init__(
        self,
        problem: Problem,
        resources: Resources,
        settings: Mapping[str, str],
        times: Array,
        seed: int | None,
    ) -> None:
        self.problem, self._progress = problem, Progress(resources.progress)
        self.cost, self.worker_seconds, self.seed = 0, 0.0, choose_seed(seed)

    def run(self, tasks: Sequence[Task]) -> Iterator[Array]:
        for task in tasks:
            self.cost += task.cost
            yield task(self.problem)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        self._progress.close()
