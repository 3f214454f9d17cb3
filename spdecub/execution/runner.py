"""Running a method's tasks: here or on workers, and from a checkpoint where it has them."""

from __future__ import annotations

import math
import multiprocessing
import os
import time
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from typing import Any, Self

from spdecub import _checks
from spdecub._deadline import part_of_the_time, seconds_left, stop_if_late, until
from spdecub._typing import Array
from spdecub.engine.journal import Journal
from spdecub.engine.meter import Meter
from spdecub.engine.outcome import Outcome
from spdecub.engine.problem import Problem
from spdecub.engine.tasks import Task
from spdecub.errors import BlowUpError, warn_caller
from spdecub.execution import local_pool
from spdecub.execution.fingerprint import Fingerprint
from spdecub.execution.parcel import Parcel, ShippingError
from spdecub.execution.process import execute, for_tasks, reserve_heap, this_process
from spdecub.execution.progress import Progress
from spdecub.execution.stored_work import StoredWork
from spdecub.execution.workers import DaskDispatcher, Dispatcher
from spdecub.thresholds import PREPARATION_SHARE

# Seconds of work ahead that repay starting local workers, or using those that have started.
_WORTH_STARTING, _WORTH_SENDING = 1.5, 0.1
_WORTH_RESERVING = 2**17  # work, in grid points, that repays reserving room on the heap
_MOST_RESTARTS = 2  # of local workers, with no task finished between them


@dataclass(frozen=True)
class Resources:
    """Where the work runs, how it is watched and how long. Only the last may change the result."""

    workers: int | None = None
    executor: Any = None
    checkpoint: str | os.PathLike[str] | None = None
    progress: bool | None = None
    seconds: float | None = None
    started: float = field(default_factory=time.monotonic, repr=False)
    """When the user called, so that all runs of one call share the `seconds`."""

    @property
    def deadline(self) -> float:
        return math.inf if self.seconds is None else self.started + self.seconds

    def end_of_preparation(self) -> float:
        """The deadline for what must be done before a run, and should leave it most of the time."""
        with until(self.deadline):
            return part_of_the_time(PREPARATION_SHARE)

    def __post_init__(self) -> None:
        if self.seconds is not None and self.seconds != math.inf:
            _checks.positive("seconds", self.seconds)
        if self.workers is not None:
            _checks.count("workers", self.workers)
        if self.executor is not None and self.workers is not None:
            raise ValueError(
                "workers= starts local processes and executor= brings its own; give one of them."
            )
        if self.executor is not None and not hasattr(self.executor, "submit"):
            raise TypeError(
                f"executor must be a concurrent.futures.Executor or a Dask Client, got {self.executor!r}."
            )


class TaskRunner:
    """Runs one problem's tasks and counts what they cost. Use it as a context manager.

    Without a `journal`, as for a pilot run beside the user's, it keeps a silent one.
    """

    def __init__(
        self,
        problem: Problem,
        resources: Resources,
        settings: Mapping[str, str],
        times: Array,
        seed: int | None,
        journal: Journal | None = None,
        budget: int | None = None,
    ) -> None:
        self.problem, self._end, self.progress = problem, float(times[-1]), Progress(resources.progress)
        self.journal = journal or Journal(silent=True)
        self.meter = Meter(problem, budget)
        self.on_report: Callable[[Outcome], None] = lambda outcome: None
        self._may_start_workers = resources.workers is None and resources.executor is None
        self._local_seconds, self._fruitless_restarts = 0.0, 0
        self._reserve: object = None
        self.stored: StoredWork | None = None
        self._dispatcher: Dispatcher | None = None
        with ExitStack() as stack:
            stack.enter_context(for_tasks())
            if resources.checkpoint is not None:
                self.stored = StoredWork(resources.checkpoint, problem, settings, times, seed, self._execute)
                stack.callback(self.stored.close)
            self.seed = self.stored.seed if self.stored else _checks.choose_seed(seed)
            self._dispatcher = self._asked_for(resources)
            self._cleanup = stack.pop_all()

    @classmethod
    def here(cls, problem: Problem, times: Array, seed: int = 0) -> Self:
        """For pilot runs in this process."""
        return cls(problem, Resources(workers=1, progress=False), {}, times, seed)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        with self._cleanup:
            self._reserve = None
            if self._dispatcher:
                self._dispatcher.close(interrupted=kind is KeyboardInterrupt)
            self.progress.close()

    def run(self, tasks: Sequence[Task]) -> Iterator[Array]:
        """The results in the order of the tasks, so that sums do not depend on who finished first."""
        self.meter.admit(tasks)
        stored = self.stored
        found = stored.find(tasks) if stored else [False] * len(tasks)
        missing = [index for index, is_found in enumerate(found) if not is_found]
        unfinished, ready = set(missing), {}
        self.progress.expect(sum(task.cost for task in tasks))
        with closing(self._compute([tasks[i] for i in missing])) as finished:
            for index, task in enumerate(tasks):
                while index in unfinished:
                    position, result = next(finished)
                    unfinished.remove(missing[position])
                    ready[missing[position]] = result
                    if stored:
                        stored.store(tasks[missing[position]], result)
                self.journal.charge(task.cost)
                self.progress.advance(task.cost)
                yield stored.load(task) if stored and found[index] else ready.pop(index)

    @property
    def cost(self) -> int:
        """In path steps."""
        return self.journal.path_steps

    def abandon_work(self) -> None:
        """After the run was stopped, so that no worker of ours goes on."""
        if self._dispatcher:
            self._dispatcher.close(interrupted=True)
            self._dispatcher = None

    def report(self, outcome: Outcome) -> None:
        self.on_report(outcome)

    def _travels(self, task: Task) -> bool:
        """A task that needs other spaces than the user's lists their `resolutions`."""
        return self.problem.other_spaces.reaches_workers(getattr(task, "resolutions", ()))

    def _execute(self, task: Task) -> Array:
        if self._reserve is None and task.cost * self.problem.step_work >= _WORTH_RESERVING:
            self._reserve = reserve_heap()
        return execute(self.problem, task)

    def _compute(self, tasks: Sequence[Task]) -> Generator[tuple[int, Array], None, None]:
        """Each task's index and result, in any order."""
        left, durations = dict(enumerate(tasks)), []
        for index in [index for index, task in left.items() if not self._travels(task)]:
            yield index, execute(self.problem, left.pop(index))
        while left:
            # A lone task is done here as soon as anywhere, and sooner than by workers that have to start.
            may_stay = self._may_start_workers or math.isfinite(seconds_left())
            if self._dispatcher and not (may_stay and len(left) == 1):
                yield from self._compute_elsewhere(self._dispatcher, left)
                continue
            stop_if_late()
            index, started = next(iter(left)), time.perf_counter()
            result = self._execute(left.pop(index))
            durations.append(time.perf_counter() - started)
            yield index, result
            # The first task may have paid for imports and plans, so it is no guide by itself.
            if self._may_start_workers and len(durations) > 1 and len(left) > 1:
                self._local_seconds += min(durations[-2:])
                self._consider_workers(self._local_seconds + len(left) * min(durations[-2:]))

    def _compute_elsewhere(
        self, dispatcher: Dispatcher, left: dict[int, Task]
    ) -> Iterator[tuple[int, Array]]:
        indices = list(left)
        try:
            try:
                for position, done in dispatcher.run(list(left.values())):
                    if done.process != this_process():
                        self.journal.charge(seconds=done.seconds)
                    del left[indices[position]]
                    self._fruitless_restarts = 0
                    yield indices[position], done.result
            except ShippingError as error:
                dispatcher.repack(error)
        except BlowUpError:
            raise  # methods rely on it, and it would be the same here
        except Exception as error:
            if self._may_start_workers:
                self._stay_here(error)
            elif isinstance(error, BrokenExecutor) and isinstance(dispatcher, local_pool.LocalDispatcher):
                self._replace_workers(dispatcher, error)
            else:
                raise

    def _replace_workers(self, dispatcher: local_pool.LocalDispatcher, error: Exception) -> None:
        """A worker that dies costs time, not the result."""
        if self._fruitless_restarts < _MOST_RESTARTS:
            self._fruitless_restarts += 1
            dispatcher.restart()
        else:
            self._stay_here(error)
            warn_caller(
                "running on one core, because the workers keep dying, as they do when memory runs out.",
                RuntimeWarning,
            )

    def _parcel(self) -> Parcel:
        return Parcel(self.problem, Fingerprint.of(self.problem, self._end))

    def _asked_for(self, resources: Resources) -> Dispatcher | None:
        if hasattr(resources.executor, "get_executor"):
            return DaskDispatcher(resources.executor, self._parcel())
        if resources.executor is not None:
            return Dispatcher(resources.executor, self._parcel())
        if resources.workers is None or resources.workers == 1:
            return None
        if multiprocessing.current_process().daemon:
            cause = "a daemonic process, such as one of a multiprocessing.Pool, cannot have workers."
            warn_caller(f"running on one core, because {cause}", RuntimeWarning)
            return None
        return local_pool.LocalDispatcher(resources.workers, self._parcel())

    def _consider_workers(self, seconds: float) -> None:
        if seconds < _WORTH_SENDING:
            return
        import loky

        if local_pool.is_inside_a_pool() or (cores := loky.cpu_count()) == 1:
            self._may_start_workers = False
        elif seconds >= _WORTH_STARTING or local_pool.has_started(cores):
            try:
                self._dispatcher = local_pool.UnaskedDispatcher(cores, self._parcel())
            except Exception as error:  # such as a system that allows no more processes
                self._stay_here(error)

    def _stay_here(self, error: Exception) -> None:
        """Workers that nobody asked for must not make a run fail. A real fault shows again here."""
        if self._dispatcher:
            self._dispatcher.close(interrupted=False)
        self._dispatcher, self._may_start_workers = None, False
        if isinstance(error, ShippingError):
            warn_caller(f"running on one core, because {error}", RuntimeWarning)
