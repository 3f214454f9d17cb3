"""Sending a problem to a worker once, checking it there, and running tasks on it."""

import importlib
import io
import pickle
import threading
import time
import uuid
import weakref
from contextlib import nullcontext, suppress
from typing import Any, NamedTuple

from spdecub._typing import Array
from spdecub.engine.problem import Problem
from spdecub.engine.tasks import Task
from spdecub.execution.fingerprint import Fingerprint
from spdecub.execution.own_modules import own_modules, pickled_by_value
from spdecub.execution.process import execute, for_tasks, reserve_heap, this_process

_KEPT_PROBLEMS = 2
_local = threading.local()  # problems hold buffers and factorisations that threads must not share


class ShippingError(TypeError):
    """The problem cannot be pickled here, or is not the same problem on a worker."""


class Done(NamedTuple):
    """A task's result, with the CPU time that it took and where."""

    result: Array
    seconds: float
    process: str


class Parcel:
    """A problem and its fingerprint as bytes, under a `key` of their own.

    The user's own modules travel `by_value` if they can, with their globals as they are now. A worker that
    imported them would see the file, or what the file once was.
    """

    def __init__(self, problem: Problem, fingerprint: Fingerprint, by_value: bool = True) -> None:
        self.problem, self.fingerprint, self.by_value = problem, fingerprint, by_value
        self.key, self.process, self.content = uuid.uuid4().hex, this_process(), b""
        if by_value:
            with suppress(ShippingError):  # a module may hold a lock or a file beside what is needed
                self.content = pack(problem, by_value=True)
        if not self.content:
            self.content, self.by_value = pack(problem), False
        self.content += pickle.dumps(fingerprint)
        _parcels[self.key] = self


_parcels: weakref.WeakValueDictionary[str, Parcel] = weakref.WeakValueDictionary()


def pack(problem: Problem, by_value: bool = False) -> bytes:
    """Pickle a problem, lambdas and all. The space swaps objects that only this process can use."""
    import cloudpickle

    space, buffer = problem.dynamics.layout.space, io.BytesIO()
    modules = own_modules() if by_value else {}

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, item: Any) -> Any:
            is_exception = isinstance(item, type) and issubclass(item, BaseException)
            if is_exception and item.__module__ in modules:
                return _exception, (item.__module__, item.__qualname__, cloudpickle.dumps(item))
            stand_in = space.portable(item) if space else None
            return super().reducer_override(item) if stand_in is None else (_same, (stand_in,))

    try:
        with pickled_by_value(modules) if modules else nullcontext():
            Pickler(buffer).dump(problem)
    except Exception as error:
        raise ShippingError(
            f"the equation and observables cannot be sent to workers: {error}. Keep open files, locks "
            "and the like out of the functions, or pass workers=1."
        ) from error
    return buffer.getvalue()


def _same(item: Any) -> Any:
    return item


def _exception(module: str, name: str, by_value: bytes) -> type:
    """By name if that is possible, since only then does every executor bring it back as itself."""
    try:
        return getattr(importlib.import_module(module), name)
    except (ImportError, AttributeError):
        return pickle.loads(by_value)


def work(key: str, content: bytes | None, task: Task) -> Done | str:
    """Run a task on a worker. One that has not seen parcel `key` and gets no `content` returns its name."""
    started, problems = time.thread_time(), _local.__dict__
    if key not in problems:
        if content is None:
            return f"{this_process()}:{threading.get_ident()}"
        while len(problems) >= _KEPT_PROBLEMS:
            del problems[next(iter(problems))]
        with for_tasks():  # before unpickling imports anything
            problems[key] = _unpacked(key, content), reserve_heap()
    return Done(execute(problems[key][0], task), time.thread_time() - started, this_process())


def _unpacked(key: str, content: bytes) -> Problem:
    if (parcel := _parcels.get(key)) and parcel.by_value and parcel.process == this_process():
        # A thread shares the caller's modules, and classes that came by value would overwrite theirs.
        content = pack(parcel.problem) + pickle.dumps(parcel.fingerprint)
    try:
        stream = io.BytesIO(content)
        problem, fingerprint = pickle.load(stream), pickle.load(stream)
    except Exception as error:
        raise ShippingError(
            f"a worker cannot load the equation and observables: {error}. Make that module importable on "
            "the workers, or pass workers=1."
        ) from error
    if differences := fingerprint.differences(problem):
        if failure := next(filter(None, differences.values()), None):
            raise failure
        raise ShippingError(
            f"a worker computes other numbers than this process for: {', '.join(differences)}. The functions "
            "read something that is not the same there, such as a module that was changed or reloaded after "
            "its import, a file or an environment variable. Hand such values to the functions, or pass "
            "workers=1."
        )
    return problem
