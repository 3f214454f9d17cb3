"""Caches for what is large and can be made again."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

from spdecub._locks import fork_safe

Value = TypeVar("Value")

_BOOKKEEPING = fork_safe(threading.Lock())
_run = object()


class RecentlyUsed(Generic[Value]):
    """Keeps the latest values up to a total `size` of `limit`, and always the last one. Pickles as empty.

    A value is measured once, when it is made. Without `size`, each counts 1.
    """

    def __init__(self, limit: int, size: Callable[[Value], int] | None = None) -> None:
        self._limit, self._size, self._total = limit, size, 0
        self._entries: OrderedDict[Hashable, tuple[Value, int]] = OrderedDict()

    def get(self, key: Hashable, make: Callable[[], Value]) -> Value:
        """The value kept under `key`, made first if there is none."""
        with _BOOKKEEPING:
            entry = self._entries.get(key)
            if entry is not None:
                self._entries.move_to_end(key)
                return entry[0]
        value = make()  # without the lock, since this may take long and call the user's functions
        size = 1 if self._size is None else self._size(value)
        with _BOOKKEEPING:
            if key in self._entries:  # another thread was quicker
                return self._entries[key][0]
            self._entries[key] = value, size
            self._total += size
            while len(self._entries) > 1 and self._total > self._limit:
                self._total -= self._entries.popitem(last=False)[1][1]
        return value

    def __contains__(self, key: Hashable) -> bool:
        return key in self._entries

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return type(self), (self._limit, self._size)


class ReadOncePerRun(Generic[Value]):
    """What `read` makes of the user's functions, which may give other values in the next run.

    A pickle holds the value, so that workers compute with the caller's own.
    """

    def __init__(self, read: Callable[[], Value], value: Value | None = None) -> None:
        self._read, self._value, self._run = read, value, _run

    def get(self) -> Value:
        if self._value is None or self._run is not _run:
            self._value, self._run = self._read(), _run
        return self._value

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return type(self), (self._read, self._value)


def begin_run() -> None:
    """Outdate every `ReadOncePerRun`. They hide in the user's closures, so none can be told by itself."""
    global _run
    _run = object()
