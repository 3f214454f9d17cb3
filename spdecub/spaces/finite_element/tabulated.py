"""What stands in for Firedrake's data in a process without Firedrake."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from operator import itemgetter
from typing import Any, Self

import numpy as np
import scipy
from numpy.lib.mixins import NDArrayOperatorsMixin

from spdecub._caching import RecentlyUsed
from spdecub._typing import Array
from spdecub.expressions.graph import PARAMETER, Node, Program, held, leaf
from spdecub.expressions.operations import Method
from spdecub.expressions.recording import look
from spdecub.spaces.finite_element.facets import Trace
from spdecub.spaces.generators import Operator

_KEPT_DENSITIES = 2**23  # numbers
_COLUMNS = leaf(PARAMETER, "columns")


def _erf(x: Array) -> Array:
    return scipy.special.erf(x)


POINTWISE: dict[str, Callable[..., Array]] = {
    **{name: getattr(np, name) for name in ("sqrt", "exp", "sin", "cos", "tan", "sinh", "cosh", "tanh")},
    "ln": np.log,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "atan2": np.arctan2,
    "erf": _erf,
    "max_value": np.maximum,
    "min_value": np.minimum,
    "lt": np.less,
    "le": np.less_equal,
    "gt": np.greater,
    "ge": np.greater_equal,
    "conditional": np.where,
}
"""UFL's functions by name, as NumPy has them."""

Columns = Array | slice | Trace
"""Some of the points, or those of a rule on the boundary."""


class Tabulated(NDArrayOperatorsMixin):
    """A `Function`, `Constant` or UFL expression, known by its values.

    Their last axis runs over the nodes and then the quadrature points, and has length 1 for a constant.
    """

    varies = False
    """Whether the values may change, since they depend on a `Parameter`."""
    holds_normal = False

    def __init__(self, values: Array) -> None:
        self._values = values

    @property
    def values(self) -> Array:
        return self.at(slice(None))

    def at(self, columns: Columns) -> Array:
        """The values at some of the points."""
        return self._values if self._values.shape[-1] == 1 else _picked(self._values, columns)

    def __getitem__(self, index: int | slice | tuple[int | slice, ...]) -> Tabulated:
        return apply(itemgetter(index), self)

    def __float__(self) -> float:
        return float(self.values.item())

    def __mul__(self, other: Any) -> Any:
        return float(self) * other if isinstance(other, Operator) else super().__mul__(other)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, out: Any = None) -> Any:
        if not all(isinstance(operand, Tabulated | float | int | np.number) for operand in inputs):
            return NotImplemented
        return apply(ufunc, *inputs)


def _picked(values: Array, columns: Columns) -> Array:
    if not isinstance(columns, Trace):
        return values[..., columns]
    samples = values[..., -columns.sampling.shape[1] :]
    rows = columns.sampling @ samples.reshape(-1, samples.shape[-1]).T
    picked = rows.T.reshape(*values.shape[:-1], -1)
    return picked > 0.5 if values.dtype == bool else picked


class Parameter(Tabulated):
    """A `Constant`. The expressions that hold it follow what is assigned to it."""

    varies = True
    is_sampled = False
    """Whether it is inside an expression that only Firedrake can evaluate."""

    def hold(self, values: Array) -> None:
        self._values = values

    def assign(self, value: Tabulated | Array | float) -> Self:
        if self.is_sampled:
            raise ValueError(
                "a Constant was assigned to on a worker, where an expression that holds it cannot follow. "
                "Build that expression from arithmetic and elementary functions, or pass workers=1."
            )
        numbers = value.values[..., 0] if isinstance(value, Tabulated) else np.asarray(value, dtype=float)
        self.hold(numbers.reshape(*self._values.shape))
        return self


class Clock(Parameter):
    """The `Constant` that stands for the time."""

    def __init__(self) -> None:
        self.time = 0.0

    def at(self, columns: Columns) -> Array:
        return np.array([float(self.time)])

    def assign(self, value: Tabulated | Array | float) -> Self:
        return self  # the solver keeps the time


class _Expression(Tabulated):
    """A pointwise function of data that may change."""

    varies = True

    def __init__(self, function: Callable[..., Array], operands: Sequence[object]) -> None:
        self.node = Node(function, *map(_node_of, operands))
        self.holds_normal = any(isinstance(each, Tabulated) and each.holds_normal for each in operands)

    @cached_property
    def _program(self) -> Program:
        return Program([self.node], [_COLUMNS])

    def at(self, columns: Columns) -> Array:
        return np.atleast_1d(self._program(columns)[0])


def _node_of(operand: object) -> Node:
    if isinstance(operand, _Expression):
        return operand.node
    if isinstance(operand, Tabulated):
        return Node(Method("at"), held(operand), _COLUMNS)
    return held(operand)


def apply(function: Callable[..., Array], *operands: object) -> Tabulated:
    """A pointwise function of tabulated data and numbers. It is worked out now, unless they may change."""
    operands = look(operands)
    if any(isinstance(each, Tabulated) and each.varies for each in operands):
        return _Expression(function, operands)
    values = (each.values if isinstance(each, Tabulated) else each for each in operands)
    return Tabulated(np.atleast_1d(function(*values)))


def stacked(shape: tuple[int, ...], *entries: Array) -> Array:
    """The values of a vector or a tensor, from those of its entries."""
    return np.stack(np.broadcast_arrays(*entries)).reshape(*shape, -1)


class Density(Tabulated):
    """The function of the space whose integrals against the basis functions are those of a linear form."""

    varies = True

    def __init__(self, load: NodalData, sample: Callable[[Array], Array]) -> None:
        self._load, self._sample = load, sample
        self._kept: RecentlyUsed[Array] = RecentlyUsed(_KEPT_DENSITIES, np.size)

    def at(self, columns: Columns) -> Array:
        if isinstance(columns, Trace):
            return _picked(self.values, columns)
        time = float(self._load.clock.time) if self._load.varies and self._load.clock else None
        where = repr(columns) if isinstance(columns, slice) else columns.tobytes()
        return self._kept.get((time, where), lambda: self._sample(self._load.now())[columns])


class NodalData:
    """An array over the nodes, such as boundary values or a load: steady + Σ matrix @ f(time).

    Each f is a tabulated expression that depends on the `clock`.
    """

    def __init__(
        self,
        steady: Array,
        terms: Sequence[tuple[scipy.sparse.sparray, Tabulated]] = (),
        clock: Clock | None = None,
    ) -> None:
        self.steady, self.clock, self._terms = steady, clock, []
        for matrix, factor in terms:
            by_column = scipy.sparse.csc_array(matrix)
            columns = np.flatnonzero(np.diff(by_column.indptr))
            self._terms.append((by_column[:, columns], columns, factor))

    @property
    def varies(self) -> bool:
        return bool(self._terms)

    def __call__(self, time: float) -> Array:
        if self.clock is not None:
            self.clock.time = time
        return self.now()

    def mapped(self, matrix: scipy.sparse.sparray) -> NodalData:
        """The matrix times these data."""
        other = NodalData(matrix @ self.steady, (), self.clock)
        other._terms = [(matrix @ own, columns, factor) for own, columns, factor in self._terms]
        return other

    def now(self) -> Array:
        """At the clock's time."""
        parts = (matrix @ np.broadcast_to(f.at(columns), len(columns)) for matrix, columns, f in self._terms)
        return sum(parts, self.steady)


class FiredrakeStandIn:
    """The part of the modules `firedrake` and `ufl` that works on `Tabulated` data."""

    pi = np.pi

    def __getattr__(self, name: str) -> Callable[..., Tabulated]:
        if name not in POINTWISE:
            raise AttributeError(
                f"a worker has no Firedrake, so build expressions with {name} outside the function"
            )
        return partial(apply, POINTWISE[name])


def comes_from_firedrake(datum: object) -> bool:
    """Whether this is one of UFL's objects, found out without importing it."""
    return any(base.__module__.startswith("ufl.") for base in type(datum).__mro__)
