"""Itô's correction: exact from a field's record, and a difference where that says nothing."""

from __future__ import annotations

import math
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np

from spdecub._caching import RecentlyUsed
from spdecub._typing import Array, Returned
from spdecub.equation.record import TIME_LEAF, Record, random_leaves, sample_nodes, state_leaf
from spdecub.equation.vector_field import BoundField
from spdecub.expressions.differences import slope
from spdecub.expressions.differentiation import STEP, derivatives
from spdecub.expressions.graph import (
    RANDOM,
    STATE,
    Node,
    Program,
    as_list,
    as_tuple,
    constant,
    post_order,
    walk,
)
from spdecub.expressions.passes import is_zero, leaves, substituted
from spdecub.expressions.precision import in_precision
from spdecub.expressions.tangents import shaped_like
from spdecub.noise.draws import DRAWS, setting
from spdecub.spaces.field import System
from spdecub.spaces.finite_element.grids import TRAINING
from spdecub.spaces.layout import Layout, View
from spdecub.spaces.recorded_field import FIELD_VALUED, LINEAR, is_linear_in_field, with_open_tables
from spdecub.thresholds import ITO_STEP


class ItoCorrection:
    """−½ variance Dσ·σ. A pointwise σ is differentiated along itself, and others along their projection."""

    def __init__(self, field: BoundField, variance: Array | float) -> None:
        self._field, self._factor = field, -0.5 * variance
        self._kept: RecentlyUsed[_FromRecord | None] = RecentlyUsed(1)  # which a worker makes for itself

    def __call__(self, time: float, state: Array, view: View, h: float) -> Array:
        """Its values, on steps of about h."""
        step, from_record = ITO_STEP * math.sqrt(h), self._kept.get(None, self._differentiate)
        if from_record is None:
            return self._from_values(time, state, view, step)
        try:
            with np.errstate(all="ignore"):
                exact = from_record(float(time), len(state), view, step, self._factor)
                if math.isfinite(exact.sum()):
                    return exact
        except Exception:  # the function itself may catch this, and else its own call reports it
            return self._from_values(time, state, view, step)
        # At the end of a root the slope is infinite, and a difference does better.
        return np.where(np.isfinite(exact), exact, self._from_values(time, state, view, step))

    def _differentiate(self) -> _FromRecord | None:
        field = self._field
        if field.record is None:
            return None
        record = Record(with_open_tables(field.record.result))
        if field.layout.space is None:
            inputs, tangents = _along_numbers(record, field.layout)
        elif field.is_pointwise:
            inputs = sample_nodes(field.layout.components)
            pairs = zip(inputs, record.outputs, strict=True)
            tangents = {node: size for node, size in pairs if not is_zero(size)}
        else:
            inputs = [state_leaf(index) for index in range(field.layout.components)]
            readers = _readers(record, inputs)
            if readers is None:
                return None
            tangents = _along_projection(record, field.layout, inputs, readers)
        return _FromRecord(field, record, inputs, tangents)

    def _from_values(self, time: float, state: Array, view: View, step: float) -> Array:
        field, layout = self._field, self._field.layout
        here = field(time, view)
        if here.shape[1] < len(state):
            return np.zeros_like(here)  # additive
        structure = field.structure(time)
        if structure.slope is not None:
            return self._factor * structure.slope * here
        centre, direction = (
            (layout.sample(view), here) if structure.pointwise else (state, layout.project(here))
        )

        def along(size: float) -> Array:
            moved = centre + size * direction
            shifted = layout.view_values(moved) if structure.pointwise else layout.view(time, moved)
            return layout.sample(field.function(time, shifted))

        return field.checked(time, self._factor * slope(along, here, step))


class _FromRecord:
    """The derivative of a record, in which the `inputs` stand for the state."""

    def __init__(
        self, field: BoundField, record: Record, inputs: Sequence[Node], tangents: dict[Node, Node]
    ) -> None:
        self._field, self._layout = field, field.layout
        self._is_whole = state_leaf(None) in inputs
        self._rows: list[int | slice] = []
        changes = []
        for index, change in enumerate(derivatives(record.outputs, tangents, LINEAR)):
            if change is not None:
                self._rows.append(index if _is_listed(record) else slice(None))
                changes.append(change)
        if self._layout.precision is not np.float64:
            changes = in_precision(changes, inputs, self._layout.precision)
        self._random_terms = _random_terms(changes)
        self._random_leaves = leaves(self._random_terms)
        self._random_program = Program(self._random_terms, self._random_leaves)
        self._program = Program(changes, [TIME_LEAF, STEP, *inputs, *self._random_terms])

    def __call__(self, time: float, batch: int, view: View, step: float, factor: Array | float) -> Array:
        """The derivative times a `factor`."""
        layout = self._layout
        if not self._rows:
            return np.zeros((layout.components, 1, *layout.shape), layout.precision)
        if layout.space is None or self._field.is_pointwise:
            values = layout.sample(view)
            product, inputs = np.zeros_like(values), [values] if self._is_whole else list(values)
            changes = self._program(time, step, *inputs, *self._random_values(batch))
        else:
            product = np.zeros((layout.components, batch, *layout.shape))
            with setting(TRAINING, None):  # a reduced model is fitted to states, and a change is none
                changes = self._program(time, step, *_fields(view), *self._random_values(batch))
        for row, change in zip(self._rows, changes, strict=True):
            np.multiply(change, factor, out=product[row])
        return product

    def _random_values(self, batch: int) -> Any:
        if not self._random_terms:
            return ()

        def compute() -> Any:
            drawn = random_leaves(self._field.random, self._layout.space, batch)
            return self._random_program(*(drawn[each] for each in self._random_leaves))

        draws = DRAWS.get()
        return compute() if draws is None else draws.kept(self, compute)


def _is_listed(record: Record) -> bool:
    return record.result.function in (as_tuple, as_list)


def _random_terms(outputs: Sequence[Node]) -> list[Node]:
    """The largest terms that read random data alone. They stay the same along a path."""
    nodes = post_order(outputs, lambda node: () if node.reads == {RANDOM} else node.operands)
    return [node for node in nodes if node.reads == {RANDOM}]


def _along_numbers(record: Record, layout: Layout) -> tuple[list[Node], dict[Node, Node]]:
    """An SDE's leaves for the state, and the tangents of what reads them."""
    whole, nodes = state_leaf(None), walk(record.outputs)
    tangents: dict[Node, Node] = {}
    if whole in nodes:
        inputs = [whole]
        rows = [Node(operator.getitem, whole, constant(index)) for index in range(layout.components)]
        tangents[whole] = Node(layout.sample, record.result)
    else:
        inputs = rows = [state_leaf(index) for index in range(layout.components)]
    if _is_listed(record):  # so y[i] needs no array of all components
        for row, size in zip(rows, record.outputs, strict=True):
            if whole in tangents or not is_zero(size):
                tangents[row] = Node(shaped_like, size, row)
    return inputs, tangents


def _readers(record: Record, components: Sequence[Node]) -> list[Node] | None:
    """The arrays that are linear in the state as a field. None if a field enters any other function."""
    of_state, fields, readers = set(components), set(components), []
    for node in walk(record.outputs):
        takes_field = any(each in fields and STATE in each.reads for each in node.operands)
        if takes_field and not is_linear_in_field(node.function):
            return None
        is_of_state = any(each in of_state for each in node.operands)
        if node.function in FIELD_VALUED:
            fields.add(node)
            if is_of_state:
                of_state.add(node)
        elif is_of_state:
            readers.append(node)
    return readers


def _along_projection(
    record: Record, layout: Layout, components: Sequence[Node], readers: Sequence[Node]
) -> dict[Node, Node]:
    """The tangents of the readers, while the state moves along the projection of the record's result."""

    def read_at(state: Node) -> list[Node]:
        fields = Node(_fields, Node(layout.view, TIME_LEAF, state))
        parts = {each: Node(operator.getitem, fields, constant(i)) for i, each in enumerate(components)}
        return substituted(readers, parts)

    changes = read_at(Node(layout.project, Node(layout.sample, record.result)))
    if not (layout.space and layout.space.is_homogeneous):
        # The space adds boundary values, or today's curve, to every state. A change has none.
        offsets = read_at(constant(np.zeros((1, layout.width))))
        changes = [Node(np.subtract, *pair) for pair in zip(changes, offsets, strict=True)]
    return dict(zip(readers, changes, strict=True))


def _fields(view: View) -> Sequence[Returned]:
    return view if isinstance(view, System) else [view]
