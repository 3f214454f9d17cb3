"""The pool of local processes, which serves `workers=` and the default."""

import multiprocessing
import os
import signal
import threading
import time
from collections import deque
from collections.abc import Sequence
from concurrent.futures import wait
from typing import Any

from spdecub.engine.tasks import Task
from spdecub.execution.parcel import Done, Parcel
from spdecub.execution.process import execute, this_process
from spdecub.execution.workers import Answer, Dispatcher

_IDLE_SECONDS = 60  # after which local workers exit
_PATIENCE, _PATIENT_TASKS = 1.0, 8  # seconds, and further times the longest task, to wait for any answer
_STARTING_SECONDS = 10  # which a busy machine may need to start a worker
_MPI_SIZES = "OMPI_COMM_WORLD_SIZE", "PMI_SIZE"

_pools: dict[int, Any] = {}
"""By their number of workers."""
_first_process = os.getpid()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pools.clear)  # their threads are not in the child


def is_child_process() -> bool:
    return multiprocessing.parent_process() is not None or os.getpid() != _first_process


def is_inside_a_pool() -> bool:
    """Whether somebody else has shared out the cores already: among processes, threads or MPI's ranks."""
    is_rank = any(os.environ.get(name, "1") != "1" for name in _MPI_SIZES)
    return is_child_process() or is_rank or threading.current_thread() is not threading.main_thread()


def has_started(workers: int) -> bool:
    return workers in _pools


class LocalDispatcher(Dispatcher):
    """Fresh processes, never forks of this one, that need no `__main__` guard and serve later runs too."""

    def __init__(self, workers: int, parcel: Parcel) -> None:
        self._size, self._pool = workers, _pool_of(workers)
        super().__init__(self._pool, parcel)

    def restart(self) -> None:
        """With new workers, after one has died."""
        self._stop()
        self._executor = self._pool = _pool_of(self._size)

    def close(self, interrupted: bool) -> None:
        # A child process waits for its own children before it exits, however long they idle.
        if interrupted or is_child_process():
            self._stop()

    def _stop(self) -> None:
        if _pools.get(self._size) is self._pool:
            del _pools[self._size]
        self._pool.shutdown(wait=False, kill_workers=True)


class UnaskedDispatcher(LocalDispatcher):
    """Workers that nobody asked for. While they start or keep silent, this process does the tasks itself."""

    def __init__(self, workers: int, parcel: Parcel) -> None:
        super().__init__(workers, parcel)
        self._longest, self._is_answering = 0.0, False
        self._abandoned: list[Answer] = []

    def _patience(self) -> float:
        return (_PATIENCE + _PATIENT_TASKS * self._longest) * self._is_answering

    def _take_back(
        self, tasks: Sequence[Task], waiting: deque[int], running: dict[Answer, tuple[int, str | None]]
    ) -> tuple[int, Done]:
        oldest = min(running, key=lambda future: running[future][0])
        # Tasks that carry the parcel stay with the workers for as long as there are others.
        if waiting and waiting[0] < running[oldest][0] + 16 * self._size:
            index = waiting.popleft()
        else:
            index, _ = running.pop(oldest)
            self._abandon(oldest)
        started = time.thread_time()
        result = execute(self._parcel.problem, tasks[index])
        done = self._noted(Done(result, time.thread_time() - started, this_process()))
        self._is_answering = False
        return index, done

    def _noted(self, done: Done) -> Done:
        self._longest, self._is_answering = max(self._longest, done.seconds), True
        return done

    def _abandon(self, future: Answer) -> None:
        if not future.cancel():
            self._abandoned.append(future)

    def close(self, interrupted: bool) -> None:
        super().close(interrupted)
        if not all(future.done() for future in self._abandoned):
            threading.Thread(target=self._stop_if_stuck, daemon=True).start()

    def _stop_if_stuck(self) -> None:
        """Python would wait for such a worker when it exits."""
        if wait(self._abandoned, _STARTING_SECONDS + _PATIENT_TASKS * self._longest).not_done:
            self._stop()


def _pool_of(workers: int) -> Any:
    import loky

    if workers in _pools:
        try:
            _pools[workers].submit(int)
            return _pools[workers]
        except RuntimeError:  # one of its workers was killed
            pass
    settings = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    settings["LOKY_MAX_MEMORY_LEAK_SIZE"] = "1e15"  # or it takes a mesh's factors for a leak, and restarts
    _pools[workers] = loky.ProcessPoolExecutor(
        workers, timeout=_IDLE_SECONDS, initializer=_ignore_ctrl_c, env=settings
    )
    return _pools[workers]


def _ignore_ctrl_c() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the main process stops its workers itself
