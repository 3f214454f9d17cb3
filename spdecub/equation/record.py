"""The record of a function of the time and the state: one graph that holds for all of its arguments."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from spdecub._typing import Array, FieldFunction, Returned
from spdecub.expressions.graph import RANDOM, STATE, TIME, Node, as_list, as_tuple, evaluate, leaf
from spdecub.expressions.recording import Recording, recording
from spdecub.noise.draws import DRAWS, setting
from spdecub.noise.random_data import Datum
from spdecub.spaces.base import Space
from spdecub.spaces.field import System
from spdecub.spaces.finite_element.grids import TRAINING
from spdecub.spaces.layout import Layout, View
from spdecub.spaces.recorded_field import samples, shown

TIME_LEAF = leaf(TIME)

MOST_COMPONENTS = 64
"""Of an SDE that is recorded number by number. A product with a matrix has the square of this many nodes."""

_RECORDED_BATCH, _CHECKED_BATCH = 2, 3  # they differ, so that a record cannot hold the size of the batch
_CHECKED_TIME = 0.37  # no round number, where a function of the time might vanish
_ROUND_OFF = 1e-9  # of the largest value. A record may add up in another order than the function does


def state_leaf(component: int | None) -> Node:
    """One component, as a field or as a row of numbers; for None, the whole array of an SDE."""
    return leaf(STATE, component)


def sample_nodes(components: int) -> list[Node]:
    """The values of each component of an SPDE's state on its grid."""
    return [Node(samples, state_leaf(index)) for index in range(components)]


@dataclass(frozen=True)
class Record:
    """`result` is what the function returns, with arrays in the place of fields."""

    result: Node

    @property
    def outputs(self) -> Sequence[Node]:
        """The entries of a result that is a tuple or a list, and else the result alone."""
        return self.result.operands if self.result.function in (as_tuple, as_list) else [self.result]

    def reads(self, kind: str) -> bool:
        return kind in self.result.reads


class Finding(NamedTuple):
    """What came of recording a function, in terms of the kinds of leaf."""

    record: Record | None
    used: frozenset[str]
    looked_at: frozenset[str]


class Probes:
    """The states on which the functions of one equation are recorded, and others that check each record."""

    def __init__(self, show: Callable[[Array], View], state: Array) -> None:
        self._show, self._state = show, state

    @classmethod
    def of(cls, layout: Layout, state: Array) -> Probes:
        """Around one state."""
        return cls(partial(layout.view, 0.0), state)

    @cached_property
    def recorded(self) -> View:
        return self._show(np.repeat(self._state, _RECORDED_BATCH, axis=0))

    @cached_property
    def checked(self) -> View:
        return self._show(varied(np.repeat(self._state, _CHECKED_BATCH, axis=0)))

    def __reduce__(self) -> tuple[Any, ...]:
        return Probes, (self._show, self._state)


def varied(states: Array) -> Array:
    """All but the first of a batch, moved a little and each in its own way."""
    wobble = np.sin(np.arange(states.size)).reshape(states.shape)
    wobble[0] = 0
    return states + 1e-2 * wobble * (np.abs(states) + 1e-2)


def read(
    function: FieldFunction,
    probes: Probes,
    as_array: Callable[[Returned], Array],
    time: float | None = None,
) -> Finding:
    """Record a function that returns numbers and arrays, which `as_array` turns into one array.

    With a `time`, the function gets that as a plain number, and the record holds for that time alone.
    """
    return _read(function, probes, as_array, time, _as_leaves)


def read_by_components(
    function: FieldFunction, probes: Probes, as_array: Callable[[Returned], Array]
) -> Finding:
    """Record an SDE's function number by number, with one output for each number that it returns.

    Its state is an array of objects, which `np.array` takes as they are. Comparisons are looks here.
    """
    return _read(
        lambda time, y: _numbers_in(function(time, y)), probes, as_array, None, _as_objects, function
    )


def _read(
    function: FieldFunction,
    probes: Probes,
    as_array: Callable[[Returned], Array],
    time: float | None,
    show: Callable[[Recording, Any], View],
    plain: FieldFunction | None = None,
) -> Finding:
    record = None
    # A step may be under way, whose draws do not fit the probes and whose training must not learn from them.
    with setting(DRAWS, None), setting(TRAINING, None), np.errstate(all="ignore"):
        # A function that fails has no record. Its plain calls say what is wrong with it, if anything is.
        with recording() as call, suppress(Exception):
            when = call.leaf(TIME, None, 0.0) if time is None else time
            result = call.node_of(function(when, show(call, probes.recorded)))
            if not call.looked_at:
                record = Record(result)

        if record is not None:
            given = _given(call, _CHECKED_TIME if time is None else time, probes.checked)
            try:
                expected = as_array((plain or function)(given[TIME_LEAF], probes.checked))
                is_right = _agree(as_array(evaluate([record.result], given)[0]), expected)
            except Exception:
                is_right = False
            if not is_right:
                record = None
    return Finding(record, frozenset(call.used), frozenset(call.looked_at))


def differs(
    record: Record,
    function: FieldFunction,
    time: float,
    view: View,
    as_array: Callable[[Returned], Array],
    draws: Mapping[Node, Array],
) -> bool:
    """Whether the function gives other values here than its record, as far as that can be evaluated."""
    given: dict[Node, Any] = {TIME_LEAF: time, state_leaf(None): view, **draws}
    components = view if isinstance(view, System | np.ndarray) else [view]
    given |= {state_leaf(index): components[index] for index in range(min(len(components), MOST_COMPONENTS))}
    try:
        return not _agree(as_array(evaluate([record.result], given)[0]), as_array(function(time, view)))
    except Exception:  # it has other leaves, or the function is not defined here
        return False


def random_leaves(data: Iterable[Datum], space: Space | None, batch: int) -> dict[Node, Array]:
    """What a function would read of these random data now, by their leaves."""
    draws, values = DRAWS.get(), {}
    for datum in data:
        if draws is None:
            values[leaf(RANDOM, datum.key)] = np.repeat(datum.typical(space), batch, axis=0)
        else:
            values[leaf(RANDOM, datum.key)] = draws.numbers[:, draws.columns[datum.key]]
    return values


def _as_leaves(call: Recording, view: View) -> View:
    if isinstance(view, np.ndarray):
        return call.leaf(STATE, None, view)
    if isinstance(view, System):
        return System([shown(call.leaf(STATE, index, field)) for index, field in enumerate(view)])
    return shown(call.leaf(STATE, 0, view))


def _as_objects(call: Recording, view: Array) -> Array:
    objects = np.empty((len(view), 1), object)
    for index, row in enumerate(view):
        objects[index, 0] = call.leaf(STATE, index, row[0])
    objects.flags.writeable = False
    return objects


def _numbers_in(returned: Returned) -> list[Any]:
    if isinstance(returned, np.ndarray):
        return returned.ravel().tolist()
    if isinstance(returned, tuple | list):
        return [number for entry in returned for number in _numbers_in(entry)]
    return [returned]


def _given(call: Recording, time: float, view: View) -> dict[Node, Any]:
    """The values of all leaves. Each state keeps the draw that the recording had."""
    given: dict[Node, Any] = {TIME_LEAF: time, state_leaf(None): view}
    components = view if isinstance(view, System | np.ndarray) else [view]
    for node, value in call.leaves.items():
        if RANDOM in node.reads:
            given[node] = np.repeat(value[:1], _CHECKED_BATCH, axis=0)
        elif node not in given:
            given[node] = components[node.function.name] if STATE in node.reads else value  # type: ignore[attr-defined]
    return given


def _agree(found: Array, expected: Array) -> bool:
    found = np.broadcast_to(found, expected.shape)
    if np.array_equal(found, expected):
        return True
    scale = np.abs(expected[np.isfinite(expected)]).max(initial=0)
    return np.allclose(found, expected, rtol=0, atol=_ROUND_OFF * scale, equal_nan=True)
