"""Arithmetic on random data. It is put off until a user's function is called on a batch of states."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, NoReturn, cast

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from spdecub._typing import Array, Returned
from spdecub.expressions.graph import Node, Program, WithKeywords, held, nested
from spdecub.noise.draws import setting
from spdecub.spaces.base import Space
from spdecub.spaces.generators import Operator, as_operator
from spdecub.spaces.grid import Grid, lifted
from spdecub.spaces.layout import View

_OUT_OF_PLACE = (
    "random data have values only inside an initial state, a vector field or an observable, and these must "
    "use them at time 0 too: write np.where(t < 1, 0, xi), not an if. A Random may also multiply a generator."
)
_IN_A_FORM = (
    "random data cannot enter a UFL expression, since each path would need matrices of its own. A Random may "
    "multiply a whole form, as in xi * (-inner(grad(u), grad(v)) * dx). Put a random field in the drift, and "
    "compute with u.x in place of UFL's coordinates."
)


@dataclass(frozen=True)
class Reading:
    """Where a user's function wants the values of random data."""

    space: Space | None
    grid: Grid | None
    count: Callable[[], int]
    """Of the states in the batch."""
    as_fields: bool = True

    @classmethod
    def of(cls, space: Space | None, view: View) -> Reading:
        """For a function that is given this view."""
        if isinstance(view, np.ndarray):
            return cls(None, None, lambda: view.shape[1])
        return cls(space, view.grid, lambda: len((view[0] if isinstance(view, Sequence) else view).values))

    def __call__(self, function: Callable[..., Returned], *arguments: object) -> Returned:
        """What the function returns, with values in place of all random data."""
        token = READING.set(self)  # not `setting`, whose generator would slow every call of a vector field
        try:
            return resolved(function(*arguments))
        finally:
            READING.reset(token)


READING: ContextVar[Reading | None] = ContextVar("reading", default=None)
MET: ContextVar[dict[Hashable, Any] | None] = ContextVar("met", default=None)


@contextmanager
def recording() -> Iterator[dict[Hashable, Any]]:
    """Collects the random data that are read meanwhile, by their keys and in order."""
    met: dict[Hashable, Any] = {}
    with setting(MET, met):
        yield met


class RandomExpression(NDArrayOperatorsMixin, ABC):
    """A random datum, or a NumPy function of some. Within a `Reading` it computes as its values do."""

    @abstractmethod
    def _values(self, reading: Reading) -> Returned: ...

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **keywords: Any) -> Any:
        reading = READING.get()
        if ufunc is np.multiply and any(hasattr(each, "integrals") for each in _others(inputs)):
            return as_operator(inputs[0]) * as_operator(inputs[1])
        if any(hasattr(each, "ufl_shape") for each in _others(inputs)) and reading is None:
            raise TypeError(_IN_A_FORM)
        if any(out is self for out in keywords.get("out", ())):
            del keywords["out"]  # `a *= 2` gives the name to the product
        return _applied(getattr(ufunc, method), inputs, keywords)

    def __array_function__(
        self,
        function: Callable[..., Any],
        types: Collection[type],
        args: Sequence[Any],
        kwargs: Mapping[str, Any],
    ) -> Any:
        return _applied(function, args, kwargs)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(resolved(self), dtype=dtype)

    def __getattr__(self, name: str) -> Any:
        if name not in ("at", "diff", "integral", "norm", "values", "astype", "clip"):
            raise AttributeError(f"{type(self).__name__} has no attribute {name!r}.")
        return getattr(resolved(self), name)

    def _one_number(self) -> NoReturn:
        raise TypeError(
            "random data have one value per path, so they are neither one number nor true or false. Use "
            "NumPy's functions, such as np.exp and np.where."
        )

    __bool__ = __float__ = __int__ = _one_number
    __hash__ = object.__hash__

    def as_operator(self) -> Operator:
        """The identity times this number."""
        return Operator(((1.0, (RandomFactor(self),)),))

    def __repr__(self) -> str:
        return "<random data, for NumPy's functions only and never inside a UFL form>"


class Derived(RandomExpression):
    """A function of random data, not yet evaluated."""

    def __init__(self, function: Callable[..., Any], args: Sequence[Any], kwargs: Mapping[str, Any]) -> None:
        operands = [nested(each, _node_of) for each in (*args, *kwargs.values())]
        self._node = Node(_Call(function, tuple(kwargs)), *operands)
        self._program: Program | None = None

    def _values(self, reading: Reading) -> Returned:
        if self._program is None:
            self._program = Program([self._node], [])
        return self._program()[0]


def _node_of(item: Any) -> Node:
    if isinstance(item, Derived):
        return item._node
    if isinstance(item, RandomExpression):
        return Node(resolved, held(item))
    return held(item)


class _Call(WithKeywords):
    """A NumPy function of the values of random data."""

    def __call__(self, *values: Any) -> Returned:
        reading, count = cast(Reading, READING.get()), len(values) - len(self.names)
        return super().__call__(*(_on_grid(reading, each) for each in values[:count]), *values[count:])


@dataclass(frozen=True, eq=False)
class RandomFactor:
    """A random number among the factors of a generator's term."""

    expression: RandomExpression

    def __call__(self, *wave_numbers: Array) -> NoReturn:
        raise ValueError("an operator with a random factor is a generator only; write xi * sc.laplacian(u).")

    def __repr__(self) -> str:
        return "random"


def resolved(item: Returned) -> Returned:
    """The same, with values in place of the random data in it."""
    if isinstance(item, RandomExpression):
        if (reading := READING.get()) is None:
            raise TypeError(_OUT_OF_PLACE)
        return item._values(reading)
    return type(item)(map(resolved, item)) if type(item) in (list, tuple) else item


def _applied(function: Callable[..., Any], args: Sequence[Any], kwargs: Mapping[str, Any]) -> Returned:
    reading = READING.get()
    if reading is None:
        return Derived(function, args, kwargs)
    values = [_on_grid(reading, resolved(each)) for each in args]
    return function(*values, **{name: resolved(each) for name, each in kwargs.items()})


def _others(inputs: Sequence[Any]) -> list[Any]:
    return [each for each in inputs if not isinstance(each, RandomExpression)]


def _on_grid(reading: Reading, item: Returned) -> Returned:
    """Arrays over the nodes, and Firedrake's data, combine with random data as they do with fields."""
    if reading.space is None or reading.grid is None:
        return item
    is_nodal = isinstance(item, np.ndarray) and item.shape == reading.space.points[0].shape
    return lifted(reading.grid, item) if is_nodal or hasattr(item, "ufl_shape") else item
