"""A complex field as two real ones, so that all that is known of real fields carries over."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from spdecub._typing import Array, Returned
from spdecub.expressions.recording import is_same_term, look
from spdecub.spaces.complex_parts import Parts, by_parts
from spdecub.spaces.field import Field, FieldLike, Located, SampledField, System, Variable
from spdecub.spaces.grid import Grid


class ComplexField(Located, NDArrayOperatorsMixin):
    """The `u` of a complex equation. It takes arithmetic, `abs`, `conj`, `exp` and a field's calculus."""

    def __init__(self, grid: Grid, real: Returned, imag: Returned) -> None:
        self.grid = grid
        self._parts = [p if isinstance(p, Field) else SampledField(grid, p) for p in (real, imag)]
        self._lent: tuple[Array, Array] | None = None
        """The `values` that the user holds and may write to, and what they were when last read."""

    @property
    def real(self) -> Field:
        return self._written_parts()[0]

    @property
    def imag(self) -> Field:
        return self._written_parts()[1]

    def _written_parts(self) -> list[Field]:
        if self._lent is not None and not _are_equal(*self._lent):
            values = self._lent[0].copy()
            self._parts = [SampledField(self.grid, part) for part in (values.real, values.imag)]
            self._lent = self._lent[0], values
        return self._parts

    def each(self, function: Callable[[Field], Field]) -> ComplexField:
        """A real linear map, applied to both parts."""
        return ComplexField(self.grid, function(self.real), function(self.imag))

    def conj(self) -> ComplexField:
        return np.conjugate(self)  # type: ignore[return-value]

    conjugate = conj

    def diff(self, axis: int = 0) -> ComplexField:
        return self.each(lambda part: part.diff(axis))

    def at(self, point: float | Sequence[float]) -> Array:
        return self.real.at(point) + 1j * self.imag.at(point)

    def integral(self, **where: Any) -> Array:
        return self.real.integral(**where) + 1j * self.imag.integral(**where)

    def norm(self) -> Array:
        return np.hypot(self.real.norm(), self.imag.norm())

    @property
    def values(self) -> Array:
        values = self.real.values + 1j * self.imag.values
        if self._lent is None or not _are_equal(values, self._lent[0]):
            self._lent = values, values.copy()
        return self._lent[0]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.values, dtype=dtype) if copy else np.asarray(self.values, dtype=dtype)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **keywords: Any) -> Any:
        outputs = keywords.pop("out", ())  # `u += 1` gives the name to the sum
        if method != "__call__" or keywords or any(each is not inputs[0] for each in outputs):
            raise TypeError(f"a complex field takes plain calls of np.{ufunc.__name__} only.")
        return call_complex(self.grid, ufunc, inputs)

    def __array_function__(
        self,
        function: Callable[..., Any],
        types: Collection[type],
        args: Sequence[Any],
        kwargs: Mapping[str, Any],
    ) -> Any:
        if function in (np.real, np.imag):
            return self.real if function is np.real else self.imag
        if function is np.angle and not kwargs and len(args) == 1:
            return np.arctan2(self.imag, self.real)
        if function is np.iscomplexobj:
            return True
        raise TypeError(f"np.{function.__name__} does not take a complex field; use u.real and u.imag.")

    def __bool__(self) -> bool:
        raise TypeError("a field is a batch of functions and has no truth value.")


def _are_equal(first: Array, second: Array) -> bool:
    return is_same_term(first, second) or np.array_equal(look(first), look(second), equal_nan=True)


class ComplexSystem(Located, NDArrayOperatorsMixin, tuple[ComplexField, ...]):  # type: ignore[misc]
    """The components of a complex system: a tuple on which pointwise functions act one by one."""

    @property
    def grid(self) -> Grid:  # type: ignore[override]
        return self[0].grid

    def norm(self) -> Array:
        """The L² norm of all components together."""
        return np.sqrt(sum(component.norm() ** 2 for component in self))

    def conj(self) -> ComplexSystem:
        return ComplexSystem(component.conj() for component in self)

    def __add__(self, other: Any) -> Any:
        return (*self, *other) if type(other) is tuple else super().__add__(other)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **keywords: Any) -> Any:
        columns = [each if isinstance(each, tuple | System) else [each] * len(self) for each in inputs]
        outputs = keywords.pop("out", ())  # `w += 1` gives the name to the sum
        if method != "__call__" or keywords or any(each is not self for each in outputs):
            return getattr(ufunc, method)(*map(np.asarray, inputs), **keywords)
        results = [ufunc(*row) for row in zip(*columns, strict=True)]
        return ComplexSystem(results) if is_complex(results) else System(results)


class _Modulus(Variable):
    """|u|. Its even powers are taken from |u|², so they are smooth where u is zero too."""

    def __init__(self, square: Field) -> None:
        super().__init__(np.sqrt(square)._frozen())  # type: ignore[attr-defined]
        self._square, self._root = square, self.node

    def __pow__(self, exponent: FieldLike) -> Field:
        is_even = isinstance(exponent, int | float) and exponent % 2 == 0 and self.node is self._root
        return self._square ** (exponent // 2) if is_even else super().__pow__(exponent)  # type: ignore[operator]


def is_complex(item: Returned) -> bool:
    """Whether it is, or lists, anything complex."""
    if isinstance(item, list | tuple):
        return any(map(is_complex, item))
    return isinstance(item, ComplexField | complex | np.complexfloating) or (
        isinstance(item, np.ndarray) and item.dtype.kind == "c"
    )


def parts_of(item: Returned) -> Parts:
    """Of anything that a user's function may compute with."""
    return (item.real, item.imag) if is_complex(item) else (item, 0.0)


def call_complex(grid: Grid, ufunc: np.ufunc, inputs: Sequence[Returned]) -> Field | ComplexField:
    """A ufunc of fields, arrays and numbers, some of them complex."""
    if any(hasattr(type(each), "as_operator") for each in inputs):
        return NotImplemented  # random data put in their values, and call again
    for each in inputs:
        if isinstance(each, ComplexSystem):
            return each.__array_ufunc__(ufunc, "__call__", *inputs)
    # A complex number's part that is zero drops out, and so its value shapes the expression.
    inputs = [look(each) if isinstance(each, complex) else each for each in inputs]
    (a, b), *_ = parts = [parts_of(each) for each in inputs]
    if ufunc is np.absolute:
        return _Modulus(a * a + b * b)
    if (result := by_parts(ufunc, parts)) is None:
        raise TypeError(f"np.{ufunc.__name__} does not take these complex values; use u.real and u.imag.")
    return ComplexField(grid, *result)


def retry_complex(
    field: Field, ufunc: np.ufunc, inputs: Sequence[Returned], error: TypeError
) -> Field | ComplexField:
    """What a real field does with operands that it has refused. So real problems never look for them."""
    if any(hasattr(type(each), "as_operator") and np.iscomplexobj(np.asarray(each)) for each in inputs):
        inputs = [np.asarray(each) if hasattr(type(each), "as_operator") else each for each in inputs]
    if not is_complex(inputs) or any(type(each) in (list, tuple) for each in inputs):
        raise error
    return call_complex(field.grid, ufunc, inputs)
