"""Handing tasks to an executor."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from typing import Any

from spdecub._deadline import seconds_left, stop_if_late
from spdecub.engine.tasks import Task
from spdecub.execution.parcel import Done, Parcel, ShippingError, work

_LOOKAHEAD = 4  # windows of results that may wait for an earlier one
_LONGEST_WAIT = 3600.0  # seconds. Locks take no infinite time

Answer = Future[Done | str]


class Dispatcher:
    """Runs one problem's tasks on a `concurrent.futures.Executor`.

    Executors cannot address a worker. So tasks travel without the problem, a worker that lacks it says so,
    and the task is sent again with it. Being idle, that worker is the one to pick it up.
    """

    def __init__(self, executor: Executor, parcel: Parcel) -> None:
        self._executor = executor
        self._use(parcel)

    def _use(self, parcel: Parcel) -> None:
        self._parcel = parcel
        self._handle: Any = None
        """What every task carries in the parcel's place, if the executor can hold that for its workers."""

    def _workers(self) -> int:
        return (
            getattr(self._executor, "num_workers", None)
            or getattr(self._executor, "_max_workers", None)
            or 64
        )

    def run(self, tasks: Sequence[Task]) -> Iterator[tuple[int, Done]]:
        """Each task's index and result, as they finish."""
        window, waiting = 2 * self._workers() + 1, deque(range(len(tasks)))
        running: dict[Answer, tuple[int, str | None]] = {}

        def submit(index: int, addressee: str | None = None) -> None:
            content = self._parcel.content if addressee else self._handle
            running[self._executor.submit(work, self._parcel.key, content, tasks[index])] = index, addressee

        try:
            while waiting or running:
                stop_if_late()
                horizon = (
                    min([index for index, _ in running.values()], default=len(tasks)) + _LOOKAHEAD * window
                )
                while waiting and len(running) < window and waiting[0] < horizon:
                    submit(waiting.popleft())
                patience = min(self._patience(), max(seconds_left(), 0), _LONGEST_WAIT)
                finished = wait(running, patience, FIRST_COMPLETED).done
                if not finished and patience == self._patience():
                    yield self._take_back(tasks, waiting, running)
                for future in finished:
                    (index, _), answer = running.pop(future), future.result()
                    if isinstance(answer, Done):
                        yield index, self._noted(answer)
                    else:
                        on_its_way = any(addressee == answer for _, addressee in running.values())
                        submit(index, None if on_its_way else answer)
        finally:
            for future in running:
                self._abandon(future)

    def repack(self, error: ShippingError) -> None:
        """After a worker has refused the parcel: let workers import the user's modules, or give up."""
        if not self._parcel.by_value:
            raise error
        self._use(Parcel(self._parcel.problem, self._parcel.fingerprint, by_value=False))

    def _patience(self) -> float:
        """Seconds without an answer, after which a task is taken back."""
        return math.inf

    def _take_back(
        self, tasks: Sequence[Task], waiting: deque[int], running: dict[Answer, tuple[int, str | None]]
    ) -> tuple[int, Done]:
        raise NotImplementedError

    def _noted(self, done: Done) -> Done:
        return done

    def _abandon(self, future: Answer) -> None:
        future.cancel()

    def close(self, interrupted: bool) -> None:
        """The run is over. Stop what is still running, if the workers are ours to stop."""


class DaskDispatcher(Dispatcher):
    """On Dask the problem is a result of its own, which Dask copies to workers and restores if they die."""

    def __init__(self, client: Any, parcel: Parcel) -> None:
        self._client = client
        super().__init__(client.get_executor(pure=False), parcel)

    def _use(self, parcel: Parcel) -> None:
        super()._use(parcel)
        self._handle = self._client.submit(bytes, parcel.content, key=f"spdecub-problem-{parcel.key}")

    def _workers(self) -> int:
        return max(sum(self._client.nthreads().values()), 2)
