"""The one thing that depends on the clock: when the user's `seconds=` are over."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_DEADLINE = ContextVar("deadline", default=math.inf)


class Stopped(BaseException):
    """A run must end now, for the reason given. As with Ctrl-C, no handler of errors takes it for one."""


@contextmanager
def until(deadline: float) -> Iterator[None]:
    """Within this, steps raise `Stopped` once `time.monotonic` has passed the deadline."""
    token = _DEADLINE.set(min(deadline, _DEADLINE.get()))
    try:
        yield
    except KeyboardInterrupt as interrupt:
        vars(interrupt).setdefault("result", None)  # until a run has put its estimate there
        raise
    finally:
        _DEADLINE.reset(token)


def seconds_left() -> float:
    return _DEADLINE.get() - time.monotonic()


def part_of_the_time(share: float) -> float:
    """The deadline for something that may take this share of what is left."""
    return time.monotonic() + share * seconds_left()


def stop_if_late() -> None:
    if seconds_left() <= 0:
        raise Stopped("the time given by seconds= is over.")
