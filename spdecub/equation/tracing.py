"""A pointwise vector field as a recorded expression, which can be factored and differentiated.

Whatever does not depend on the state was computed while recording, and is never computed again.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial, reduce

import numpy as np

from spdecub._typing import Array, Precision, Returned
from spdecub.equation.vector_field import BoundField
from spdecub.spaces.chain_rule import PARTIALS, Pointwise, chain
from spdecub.spaces.field import Composite, Field, SampledField, StateField, System
from spdecub.spaces.grid import Orders
from spdecub.spaces.layout import Layout, View

Leaf = int | tuple[int, Orders]
"""A component of the state, or one of its derivatives; or the `TIME`."""
TIME = -1

# These derivatives are cheaper from the function's own value.
_FROM_VALUE: dict[Pointwise, Pointwise] = {
    np.sqrt: lambda y: 0.5 / y,
    np.tanh: lambda y: 1 - y * y,
    np.exp: lambda y: y,
}


@dataclass(frozen=True, eq=False)
class Expression:
    """`function` of the `operands`; or without a function, the state's `component` or a `constant`."""

    function: Pointwise | None = None
    operands: tuple[Expression, ...] = ()
    component: Leaf | None = None
    constant: Array | float = 0.0

    @classmethod
    def of(cls, node: Returned, leaves: Sequence[Field], seen: dict[int, Expression]) -> Expression | None:
        """The expression that made a pointwise result from the `leaves`; None without a known derivative."""
        if id(node) not in seen:
            if matches := [index for index, leaf in enumerate(leaves) if leaf is node]:
                seen[id(node)] = cls(component=matches[0])
            elif not isinstance(node, Field):
                constant = node if isinstance(node, float | int) else leaves[0].grid.lift(node)
                is_per_state = np.ndim(constant) > len(leaves[0].grid.shape) and np.shape(constant)[0] > 1
                return None if is_per_state else cls(constant=constant)
            elif len(node.values) == 1:
                return cls(constant=node.values)
            elif isinstance(node, StateField):
                owners = [i for i, u in enumerate(leaves) if vars(u).get("coefficients") is node.coefficients]
                return cls(component=(owners[0], node.orders)) if owners else None
            elif not isinstance(node, Composite) or node.function not in PARTIALS:
                return None
            else:
                operands = [each for o in node.operands if (each := cls.of(o, leaves, seen)) is not None]
                if len(operands) < len(node.operands):
                    return None
                seen[id(node)] = (
                    operands[0] if node.function is np.positive else cls(node.function, tuple(operands))
                )
        return seen[id(node)]

    @property
    def is_constant(self) -> bool:
        return self.function is None and self.component is None

    @cached_property
    def is_zero(self) -> bool:
        return self.is_constant and not np.any(self.constant)

    @cached_property
    def reads_state(self) -> bool:
        return any(node.component not in (None, TIME) for node in self._nodes)

    @cached_property
    def key(self) -> Hashable:
        """Equal for expressions that compute the same in the same way."""
        if self.is_constant:
            return np.shape(self.constant), np.asarray(self.constant, dtype=float).tobytes()
        return self.function, self.component, *(operand.key for operand in self.operands)

    def __call__(self, state: Array, seen: dict[Expression, Array] | None = None) -> Array:
        """Its values on the state's, shape (components, batch, *grid.shape). `seen` gets all nodes."""
        seen = {} if seen is None else seen
        for node in self._nodes:
            if node in seen:
                continue
            if node.function is not None:
                seen[node] = node.function(*map(seen.__getitem__, node.operands))
            else:
                seen[node] = node.constant if node.component is None else state[node.component]  # type: ignore[assignment,index]
        return seen[self]

    @cached_property
    def _nodes(self) -> list[Expression]:
        """Each once, after its operands."""
        return list(dict.fromkeys([*(node for operand in self.operands for node in operand._nodes), self]))

    def slope(self, component: int, seen: dict[Expression, Array]) -> Array | float | None:
        """Its derivative by one component, from the values that a call has `seen`; None if that is zero."""
        if self.function is None:
            return 1.0 if self.component == component else None
        slopes = [operand.slope(component, seen) for operand in self.operands]
        if all(slope is None for slope in slopes):
            return None
        if self.function in _FROM_VALUE:
            return _FROM_VALUE[self.function](seen[self]) * slopes[0]
        values = [seen[operand] for operand in self.operands]
        by_identity = {id(value): slope for value, slope in zip(values, slopes, strict=True)}
        return chain(self.function, values, lambda value: by_identity[id(value)])

    def in_precision(self, real: Precision) -> Expression:
        """The same with such constants, so that it keeps a state's precision. Masks stay as they are.

        The time comes in double precision, so whatever reads it and not the state is rounded afterwards.
        """
        copies: dict[Expression, Expression] = {}

        def beside_state(operand: Expression) -> Expression:
            is_timed = not (operand.reads_state or operand.is_constant)
            return Expression(partial(_rounded, real), (copies[operand],)) if is_timed else copies[operand]

        for node in self._nodes:
            constant = np.asarray(node.constant)
            with np.errstate(over="ignore"):
                constant = _rounded(real, constant)
            operands = tuple(map(beside_state if node.reads_state else copies.__getitem__, node.operands))
            copies[node] = Expression(node.function, operands, node.component, constant)
        return copies[self]

    def factored(self) -> tuple[Array | float, Expression]:
        """g and σ such that it is g · σ, where g holds every factor that does not depend on the state."""
        factors: list[Array | float] = []
        cores, pending = [], [self]
        while pending:
            node = pending.pop()
            if node.is_constant:
                factors.append(node.constant)
            elif node.function is np.multiply:
                pending += node.operands
            elif node.function is np.negative:
                pending += [Expression(constant=-1.0), node.operands[0]]
            elif node.function is np.true_divide and node.operands[1].is_constant:
                pending += [Expression(constant=1.0 / node.operands[1].constant), node.operands[0]]
            else:
                cores.append(node)
        return math.prod(factors, start=1.0), reduce(lambda a, b: Expression(np.multiply, (a, b)), cores)


def ito_correction(field: Sequence[Expression], values: Array, variance: Array | float) -> Array | None:
    """−½ variance Dσ·σ for a pointwise σ with these components.

    It is None at the end of a root. The slope is infinite there, and a difference does better.
    """
    seen, correction = dict[Expression, Array](), np.zeros_like(values)
    moving = {index: each(values, seen) for index, each in enumerate(field) if not each.is_zero}
    for index in moving:
        slopes = ((field[index].slope(other, seen), size) for other, size in moving.items())
        if terms := [size * slope for slope, size in slopes if slope is not None]:
            np.multiply(sum(terms[1:], terms[0]), -0.5 * variance, out=correction[index])
    return correction if np.isfinite(correction.sum()) else None


def _rounded(real: Precision, values: Array) -> Array:
    return values if values.dtype == bool else values.astype(real)


def recorded(field: BoundField, layout: Layout, probe: Array) -> list[Expression | None]:
    """Each component of an autonomous field, if it is pointwise and computes in one way on any state."""
    return _recorded(field, layout.view_values, probe) if field.structure(0.0).pointwise else [None]


def recorded_with_derivatives(field: BoundField, layout: Layout, state: Array) -> list[Expression | None]:
    """The same for a field that may also read the time, and derivatives of the state."""
    return _recorded(field, partial(layout.view, 0.0), np.repeat(state, 2, axis=0))


def _recorded(field: BoundField, show: Callable[[Array], View], probe: Array) -> list[Expression | None]:
    def trace(view: View, when: float) -> list[Expression | None]:
        leaves: list[Field] = list(view) if isinstance(view, System) else [view]  # type: ignore[list-item]
        grid = leaves[0].grid
        time = 0.0 if field.is_autonomous else SampledField(grid, np.full((2, *grid.shape), when))
        returned, seen = field.function(time, view), {id(time): Expression(component=TIME)}
        outputs = list(returned) if isinstance(view, System) else [returned]
        return [Expression.of(output, leaves, {} if field.is_autonomous else seen) for output in outputs]

    # A function may look at the values, and take another branch on states and times far from these.
    wave = np.sin(np.arange(probe.size)).reshape(probe.shape) * (1 + np.abs(probe))
    try:
        with np.errstate(all="ignore"):
            traces = [trace(show(probe + size * wave), size) for size in (0.0, 1e3, 1e30)]
            records = list(zip(*traces, strict=True))
    except Exception:
        return [None]
    return [
        near if near and all(each and each.key == near.key for each in far) else None
        for near, *far in records
    ]
