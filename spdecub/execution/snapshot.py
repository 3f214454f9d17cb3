"""A copy of the user's functions that keeps the values which they would read now."""

import io
import pickle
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
    import cloudpickle

    shared: list[object] = []

    class Pickler(cloudpickle.Pickler):
        def persistent_id(self, each: object) -> int | None:
            if not _stays_shared(each):
                return None
            shared.append(each)
            return len(shared) - 1

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, index: int) -> object:
            return shared[index]

    buffer = io.BytesIO()
    try:
        with pickled_by_value(own_modules()):
            Pickler(buffer).dump(item)
        return Unpickler(io.BytesIO(buffer.getvalue())).load()
    except Exception:  # the user's objects may refuse in any way
        return item


def _stays_shared(item: object) -> bool:
    if isinstance(item, np.ndarray):
        return item.nbytes > _LARGEST_COPIED_BYTES
    return isinstance(item, type | Space | Grid | Layout | Semigroup) or comes_from_firedrake(item)
