"""A copy of the user's functions that keeps the values which they would read now."""

import io
import pickle
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from spdecub.execution.own_modules import own_modules, pickled_by_value
from spdecub.spaces.base import Semigroup, Space
from spdecub.spaces.finite_element.tabulated import comes_from_firedrake
from spdecub.spaces.grid import Grid
from spdecub.spaces.layout import Layout

Item = TypeVar("Item")

_LARGEST_COPIED_BYTES = 2**23  # a derivative keeps dozens of copies


def snapshot(item: Item) -> Item:
    """With its own closures, globals and objects; or the item itself, if it holds what cannot be copied.

    Classes, spaces, Firedrake's objects and large arrays stay shared.
    """
    shared: list[object] = []

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, index: int) -> object:
            return shared[index]

    try:
        return Unpickler(io.BytesIO(pickled_without(item, _stays_shared, shared))).load()
    except Exception:  # the user's objects may refuse in any way
        return item


def pickled_without(item: object, is_left_out: Callable[[object], bool], left_out: list[object]) -> bytes:
    """The item with its closures and globals. What is left out is added to the list, even if this fails."""
    import cloudpickle

    class Pickler(cloudpickle.Pickler):
        def persistent_id(self, each: object) -> int | None:
            if not is_left_out(each):
                return None
            left_out.append(each)
            return len(left_out) - 1

    buffer = io.BytesIO()
    with pickled_by_value(own_modules()):
        Pickler(buffer).dump(item)
    return buffer.getvalue()


def _stays_shared(item: object) -> bool:
    if isinstance(item, np.ndarray):
        return item.nbytes > _LARGEST_COPIED_BYTES
    return isinstance(item, type | Space | Grid | Layout | Semigroup) or comes_from_firedrake(item)
