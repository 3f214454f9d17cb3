"""Which draws of the random data belong to the batch that is being moved or observed.

The user's functions hold their random data in closures, so the draws cannot reach them as arguments.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import TypeVar

from spdecub._typing import Array

Setting = TypeVar("Setting")


@dataclass(frozen=True, eq=False)
class Draws:
    """One row of `numbers` per state. Each datum has its `columns`, under its key."""

    numbers: Array
    columns: Mapping[Hashable, slice]
    _kept: dict[Hashable, Array] = field(default_factory=dict)

    def kept(self, key: Hashable, compute: Callable[[], Array]) -> Array:
        """What all the stages of a step share."""
        if key not in self._kept:
            self._kept[key] = compute()
        return self._kept[key]


DRAWS: ContextVar[Draws | None] = ContextVar("draws", default=None)
"""None wherever one typical draw stands for all, as in checks of the input."""


@contextmanager
def setting(variable: ContextVar[Setting], value: Setting) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def only_rows(rows: Array | slice) -> AbstractContextManager[None]:
    """Whoever moves some rows of a batch by themselves must do so within this."""
    draws = DRAWS.get()
    return nullcontext() if draws is None else setting(DRAWS, Draws(draws.numbers[rows], draws.columns))
