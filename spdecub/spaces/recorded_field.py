"""The state as a function receives it while it is recorded, and the calculus on it as nodes of the graph.

The value of a state's leaf is one component, as a field. Its samples, derivatives, point values and integral
are nodes above that leaf, so one record serves every kind of space.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from spdecub._typing import Array
from spdecub.expressions.chain_rule import Interpolation
from spdecub.expressions.graph import Node, constant, walk
from spdecub.expressions.passes import substituted
from spdecub.expressions.recording import Recorded, look, primitive, true_value
from spdecub.spaces.field import Field, SampledField, StateField, _at_all_points, only_on_the_boundary
from spdecub.spaces.grid import Grid, Point, Term, differentiated, differentiated_rough, interpolated, lifted


@primitive
def samples(field: Field) -> Array:
    return field.values


@primitive
def derivative(field: Field, axis: int) -> Field:
    return field._diff(axis)._frozen()


@primitive
def point_value(field: Field, point: Point) -> Array:
    return field._at(point)


@primitive
def integral(field: Field) -> Array:
    return field._integral()


@primitive
def sampled(grid: Grid, values: Array) -> Field:
    return SampledField(grid, values)


@primitive
def applied(terms: tuple[Term, ...], field: Field) -> Field:
    return StateField(field.grid, field.grid.apply(terms, field))


@primitive
def solved(terms: tuple[Term, ...], field: Field) -> Field:
    return StateField(field.grid, field.grid.solve(terms, field))


@primitive
def weak_divergence(grid: Grid, axes: tuple[int, ...], *flux: Array) -> Field:
    return StateField(grid, grid.weak_divergence(dict(zip(axes, flux, strict=True))))


FIELD_VALUED = frozenset([derivative, sampled, applied, solved, weak_divergence])
"""The primitives that return a field."""

LINEAR: dict[Callable[..., Any], slice] = {
    **dict.fromkeys((samples, derivative, point_value, integral), slice(1)),
    **dict.fromkeys((sampled, applied, solved, lifted, _at_all_points), slice(1, 2)),
    **dict.fromkeys((interpolated, differentiated, differentiated_rough), slice(1, 2)),
    weak_divergence: slice(2, None),
}
"""The operands in which each primitive is linear."""
AFFINE_READINGS: set[Callable[..., Any]] = set()
"""Further primitives that are affine in a field. A kind of field that brings one enters it here."""


def is_linear_in_field(function: Callable[..., Any]) -> bool:
    return function in LINEAR or function in AFFINE_READINGS


def with_open_tables(output: Node) -> Node:
    """The same term, with `np.interp` and its table in the place of what a field records for it."""
    copies: dict[Node, Node] = {}
    for node in walk([output]):
        if isinstance(node.function, Interpolation):
            table = map(constant, node.function.table)
            copies[node] = Node(np.interp, *substituted(node.operands, copies), *table)
    return substituted([output], copies)[0]


class RecordedField(Field):
    """A field that is the value of a node."""

    def __init__(self, proxy: Any) -> None:
        self._proxy = proxy
        self.grid = true_value(proxy).grid
        self._is_in_space = true_value(proxy)._is_in_space

    @cached_property
    def values(self) -> Array:  # type: ignore[override]
        return samples(self._proxy)

    def _diff(self, axis: int) -> Field:
        return shown(derivative(self._proxy, axis))

    def _at(self, point: Point) -> Array:
        return point_value(self._proxy, point)

    def _integral(self) -> Array:
        return integral(self._proxy)

    def _is_smooth(self) -> bool:
        return true_value(self._proxy)._is_smooth()

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(true_value(self._proxy), name):
            raise AttributeError(f"a field has no attribute {name!r}.")
        return getattr(look(self._proxy), name)


def shown(field: Any) -> Field:
    """What a function gets for a field, which may be the value of a node."""
    if not isinstance(field, Recorded):
        return field
    kind = true_value(field)._recorded_as or RecordedField
    return kind(field)


def through_operator(operation: Callable[..., Field], terms: tuple[Term, ...], field: Field) -> Field:
    """`applied` or `solved`, for any field."""
    node = field._frozen()
    if node._holds_normal:
        raise only_on_the_boundary()
    if isinstance(node, RecordedField):
        return shown(operation(terms, node._proxy))
    if type(node) is not StateField and isinstance(node.values, Recorded):
        return shown(operation(terms, sampled(node.grid, node.values)))
    return operation(terms, node)
