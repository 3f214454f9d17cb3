"""The state as a function receives it while it is recorded, and the calculus on it as nodes of the graph.

The value of a state's leaf is one component, as a field. Its samples, derivatives, point values and integral
are nodes above that leaf, so one record serves every kind of space.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

from spdecub._typing import Array
from spdecub.expressions.recording import Recorded, look, primitive, true_value
from spdecub.spaces.field import Field, SampledField, StateField, only_on_the_boundary
from spdecub.spaces.grid import Grid, Point, Term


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
