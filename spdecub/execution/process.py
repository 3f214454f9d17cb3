"""Setting a process up for tasks, and leaving it as it was found."""

import os
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np

from spdecub._locks import fork_safe
from spdecub._typing import Array
from spdecub.engine.problem import Problem
from spdecub.engine.tasks import Task

_UFUNC_BUFFER = 256  # NumPy copies a broadcast row into its buffer unless the row is at least this long
_RESERVE = 32 * 2**20
_HEAP_BLOCK = 120 * 2**10  # glibc may serve 128 KiB and more from outside the heap
_OPENMP_SWITCH = "KMP_DUPLICATE_LIB_OK"
_lock = fork_safe(threading.Lock())


def execute(problem: Problem, task: Task) -> Array:
    """Run a task in this thread."""
    with for_tasks():
        return task(problem)


@contextmanager
def for_tasks() -> Iterator[None]:
    """Put BLAS on one thread for a while: its own would only compete with other workers.

    The count may belong to the thread or to the process. Either way, only who changed it changes it back.
    """
    with _lock:  # listing the loaded libraries also deadlocks if another thread loads one meanwhile
        changed = [(library, count) for library in _blas() if (count := library.num_threads) not in (1, None)]
        for library, _ in changed:
            library.set_num_threads(1)
    usual_buffer = np.setbufsize(_UFUNC_BUFFER)
    try:
        yield
    finally:
        np.setbufsize(usual_buffer)
        with _lock:
            for library, count in changed:
                library.set_num_threads(count)


def reserve_heap() -> object:
    """Keep room for temporary arrays on the heap, for as long as the result is kept.

    glibc hands each of them back to the system and pages the next one in, which can double the cost of a
    step. But it shrinks the heap only from the top, so a small block up there keeps the room below it. That
    changes no setting, and pages that nobody touches cost nothing.
    """
    blocks = [np.empty(_HEAP_BLOCK, np.uint8) for _ in range(_RESERVE // _HEAP_BLOCK)]
    return blocks[-1]


def this_process() -> str:
    return f"{socket.gethostname()}:{os.getpid()}"


@cache
def _blas() -> list[Any]:
    import scipy.linalg  # noqa: F401  (it brings a BLAS of its own, which must be loaded to be found)

    was_set = _OPENMP_SWITCH in os.environ
    from threadpoolctl import ThreadpoolController

    if not was_set:
        os.environ.pop(_OPENMP_SWITCH, None)  # which that import sets
    return ThreadpoolController().select(user_api="blas").lib_controllers
