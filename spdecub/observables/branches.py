"""On which side of each kink or jump in the observables a state lies."""

from __future__ import annotations

from contextlib import suppress
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np

from spdecub._caching import RecentlyUsed
from spdecub._typing import Array
from spdecub.equation.record import Record, random_leaves, state_leaf
from spdecub.expressions.graph import Node, Program, evaluate
from spdecub.expressions.kinks import sides
from spdecub.noise.draws import DRAWS, setting
from spdecub.observables.observer import Observer
from spdecub.spaces.recorded_field import with_open_tables

_KEPT_TIMES = 64
_FOUND: WeakKeyDictionary[Observer, RecentlyUsed[list[_Sides]]] = WeakKeyDictionary()


def branches(observer: Observer, time: float, states: Array) -> Array:
    """Finite numbers of shape (batch, k) for whole states, constant between the observables' kinks and jumps.

    The columns are the same for all batches. Smooth observables have none, nor have those without a record.
    """
    kept = _FOUND.setdefault(observer, RecentlyUsed(_KEPT_TIMES))
    found = kept.get(float(time), partial(_find, observer, float(time)))
    with observer.drawn(states), np.errstate(all="ignore"):
        given = _leaves(observer, states)
        columns = [each(given, len(states)) for each in found]
    return np.nan_to_num(np.hstack([np.zeros((len(states), 0)), *columns]))


def _leaves(observer: Observer, states: Array) -> dict[Node, Array]:
    return {
        state_leaf(None): states,
        **random_leaves(observer.random.data, observer.layout.space, len(states)),
    }


def _find(observer: Observer, time: float) -> list[_Sides]:
    found = []
    with setting(DRAWS, None), np.errstate(all="ignore"):
        for slot in observer.slots:
            record = observer.record(slot, time)
            if record is not None:
                with suppress(Exception):  # a spelling that the pass cannot read is as good as no record
                    found.append(_Sides(observer, record))
    return [each for each in found if each.width]


class _Sides:
    """The columns of one observable."""

    def __init__(self, observer: Observer, record: Record) -> None:
        nodes = sides([with_open_tables(each) for each in record.outputs])
        two, three = (_leaves(observer, np.repeat(observer.initial, batch, axis=0)) for batch in (2, 3))
        kept, self._axes, self.width = [], [], 0
        # The batch may lie along any axis of an array, and two sizes show which.
        for node, small, large in zip(nodes, evaluate(nodes, two), evaluate(nodes, three), strict=True):
            sizes = list(zip(np.shape(small), np.shape(large), strict=True))
            if [pair for pair in sizes if pair[0] != pair[1]] == [(2, 3)]:
                kept.append(node)
                self._axes.append(sizes.index((2, 3)))
                self.width += np.size(small) // 2
        self._program = Program(kept, list(two))

    def __call__(self, given: dict[Node, Array], batch: int) -> Array:
        try:
            found = zip(self._program(*given.values()), self._axes, strict=True)
            return np.hstack([np.moveaxis(side, axis, 0).reshape(batch, -1) for side, axis in found])
        except Exception:  # which the observable itself may catch
            return np.zeros((batch, self.width))
