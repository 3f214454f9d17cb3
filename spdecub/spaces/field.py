"""A batch of functions that reads like one function.

A field remembers how it was computed. So `(u**2).diff()` and `np.exp(u).at(0.3)` are as exact as `u`
itself, and the solver can see that a noise is additive or linear.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from spdecub import _checks
from spdecub._typing import Array
from spdecub.spaces.chain_rule import PARTIALS
from spdecub.spaces.grid import Grid, Orders, Point

_POINTWISE = (np.where, np.interp, np.polyval, np.sinc, np.nan_to_num, np.round, np.real, np.isclose)
_LIKE = (np.zeros_like, np.ones_like, np.full_like)


class Located:
    """The coordinates of the points at which a field or a system is sampled."""

    grid: Grid

    @property
    def x(self) -> Array:
        """The first coordinate of every point."""
        return self._coordinate(0)

    @property
    def y(self) -> Array:
        """The second coordinate of every point."""
        return self._coordinate(1)

    @property
    def z(self) -> Array:
        """The third coordinate of every point."""
        return self._coordinate(2)

    def _coordinate(self, axis: int) -> Array:
        if axis >= len(self.grid.coordinates):
            raise AttributeError(f"a {len(self.grid.coordinates)}-D space has no coordinate {'xyz'[axis]}.")
        return self.grid.coordinates[axis]


class Field(Located, NDArrayOperatorsMixin):
    """The `u` that vector fields and observables receive: a whole batch of states.

    It supports arithmetic, NumPy ufuncs, `np.where` and `np.clip`. Reductions return a plain array with
    one number per state, shaped to combine with fields and with `u.x` again.
    """

    values: Array
    """The samples, shape (batch, *u.x.shape). Never write to them."""

    def diff(self, axis: int = 0) -> Field:
        """The derivative along a coordinate."""
        dimension = len(self.grid.coordinates)
        if _checks.count("axis", axis, minimum=0) >= dimension:
            raise ValueError(f"axis must be below {dimension} in a {dimension}-D space, got {axis}.")
        return self._diff(axis)

    def at(self, point: float | Sequence[float]) -> Array:
        """The value at a point of the domain: a number in 1-D, otherwise a tuple."""
        coordinates = np.atleast_1d(np.asarray(point, dtype=float))
        if coordinates.shape != (len(self.grid.coordinates),):
            raise ValueError(
                f"expected one point with {len(self.grid.coordinates)} coordinate(s), got {point}."
            )
        return self._per_state(self._at(tuple(coordinates.tolist())))

    def integral(self) -> Array:
        """The integral over the domain."""
        return self._per_state(self.grid.integrate(self))

    def norm(self) -> Array:
        """The L² norm."""
        return np.sqrt(np.abs((self * self).integral()))

    # Not an abstract base class, whose isinstance checks would be a tenth of a small step.
    def _diff(self, axis: int) -> Field:
        raise NotImplementedError

    def _at(self, point: Point) -> Array:
        """Shape (batch,)."""
        raise NotImplementedError

    def _per_state(self, numbers: Array) -> Array:
        return numbers.reshape((-1,) + (1,) * len(self.grid.shape))

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, out: Any = None) -> Any:
        # `out` comes from `v += ...`, which must rebind v and not write into the state.
        if method != "__call__" or ufunc.signature or ufunc.nout != 1:
            raise _not_pointwise(ufunc.__name__ if method == "__call__" else f"{ufunc.__name__}.{method}")
        if ufunc is np.power and inputs[0] is self and _is_small_power(inputs[1]):
            return self._integer_power(int(inputs[1]))
        if System in map(type, inputs):
            return NotImplemented
        return Composite(self.grid, ufunc, inputs)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if function in _LIKE:
            return SampledField(self.grid, function(self.grid.coordinates[0], *args[1:], **kwargs))
        if function is np.clip:
            return _clip(*args, **kwargs)
        if function is np.where:
            return Composite(self.grid, np.where, args)
        if function in _POINTWISE:
            fields = [argument for argument in args if isinstance(argument, Field)]
            return Composite(self.grid, partial(_call_with, function, args, kwargs), fields)
        raise _not_pointwise(function.__name__)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.values, dtype=dtype)

    def __bool__(self) -> bool:
        raise TypeError("a field is a batch of functions and has no truth value; use np.where or np.maximum.")

    def __repr__(self) -> str:
        return f"<Field: {len(self.values)} state(s) on {self.grid.shape} points>"

    def _integer_power(self, exponent: int) -> Field:
        # NumPy's general power is some thirty times slower than multiplying.
        if exponent == 1:
            return self
        half = self._integer_power(exponent // 2)
        square = Composite(self.grid, np.square, (half,))
        return Composite(self.grid, np.multiply, (square, self)) if exponent % 2 else square


_READY = (Field, float, int)  # operands that need no lifting to the grid


class StateField(Field):
    """A derivative of a function in the space. It is sampled only when its values are needed."""

    def __init__(self, grid: Grid, coefficients: Array, orders: Orders | None = None) -> None:
        self.grid = grid
        self.coefficients = coefficients
        self.orders = orders or (0,) * len(grid.coordinates)

    @cached_property
    def values(self) -> Array:  # type: ignore[override]
        return self.grid.evaluate(self.coefficients, self.orders)

    def integral(self) -> Array:
        exact = self.grid.integrate_exactly(self.coefficients, self.orders)
        return super().integral() if exact is None else self._per_state(exact)

    def _diff(self, axis: int) -> Field:
        orders = tuple(order + (index == axis) for index, order in enumerate(self.orders))
        return StateField(self.grid, self.coefficients, orders)

    def _at(self, point: Point) -> Array:
        return self.grid.evaluate_at(self.coefficients, self.orders, point)


class SampledField(Field):
    """A function that is known by its values alone."""

    def __init__(self, grid: Grid, values: Array | float) -> None:
        self.grid = grid
        self.values = spread(grid, values)

    def _diff(self, axis: int) -> Field:
        return SampledField(self.grid, self.grid.differentiate(self.values, axis))

    def _at(self, point: Point) -> Array:
        return self.grid.interpolate(self.values, point)


class Composite(Field):
    """A pointwise function of fields, arrays and numbers."""

    def __init__(self, grid: Grid, function: Callable[..., Any], operands: Sequence[Any]) -> None:
        self.grid = grid
        self.function = function
        self.operands = [o if isinstance(o, _READY) else grid.lift(o) for o in operands]
        self.values = function(*[o.values if isinstance(o, Field) else o for o in self.operands])

    def integral(self) -> Array:
        if self.function in (np.add, np.subtract) and any(isinstance(o, StateField) for o in self.operands):
            # The state's own integral may be known exactly.
            fields = (o if isinstance(o, Field) else SampledField(self.grid, o) for o in self.operands)
            return self.function(*(field.integral() for field in fields))
        return super().integral()

    def _diff(self, axis: int) -> Field:
        if self.function not in PARTIALS:
            for operand in self.operands:
                if isinstance(operand, Field):
                    operand._diff(axis).values  # noqa: B018  (it raises if the space has no such derivative)
            return SampledField(self.grid, self.values)._diff(axis)
        terms = [
            derivative(*self.operands) * field._diff(axis)
            for derivative, field in zip(
                PARTIALS[self.function], map(self._varying, self.operands), strict=True
            )
            if derivative is not None and field is not None
        ]
        return sum(terms[1:], terms[0]) if terms else SampledField(self.grid, np.zeros(1))

    def _at(self, point: Point) -> Array:
        fields = map(self._varying, self.operands)
        pairs = zip(self.operands, fields, strict=True)
        return self.function(*[np.ravel(operand) if f is None else f._at(point) for operand, f in pairs])

    def _varying(self, operand: Any) -> Field | None:
        """The operand as a field, or None if it is constant in space."""
        if isinstance(operand, Field):
            return operand
        constant = all(size == 1 for size in np.shape(operand)[-len(self.grid.shape) :])
        return None if constant else SampledField(self.grid, operand)


class System(Located, NDArrayOperatorsMixin, Sequence[Field]):
    """The components of a system. It unpacks like a tuple; arithmetic acts on each component."""

    def __init__(self, components: Sequence[Field]) -> None:
        self._components = tuple(components)
        self.grid = components[0].grid

    def __getitem__(self, index: Any) -> Any:
        return self._components[index]

    def __len__(self) -> int:
        return len(self._components)

    def norm(self) -> Array:
        """The L² norm of all components together."""
        return np.sqrt(sum(component.norm() ** 2 for component in self))

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, out: Any = None) -> System:
        columns = [o if isinstance(o, System | tuple) else [o] * len(self) for o in inputs]
        return System([getattr(ufunc, method)(*row) for row in zip(*columns, strict=True)])


def spread(grid: Grid, datum: Any) -> Array:
    """Values of shape (batch or 1, *grid.shape) for a field, an array or a number."""
    values = datum.values if isinstance(datum, Field) else grid.lift(datum)
    if values.dtype != np.float64:
        values = grid.lift(values).astype(float)
    if values.shape[1:] == grid.shape:
        return values
    return np.broadcast_to(values, np.broadcast_shapes(values.shape, (1, *grid.shape)))


def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    for limit, function in ((a_min, np.maximum), (min, np.maximum), (a_max, np.minimum), (max, np.minimum)):
        a = a if limit is None else function(a, limit)
    return a


def _is_small_power(exponent: Any) -> bool:
    return isinstance(exponent, int | float | np.number) and exponent in range(1, 17)


def _call_with(function: Callable[..., Any], args: Any, kwargs: Any, *values: Array) -> Array:
    """Call `function` with `values` in the places of the fields among `args`."""
    remaining = iter(values)
    return function(*[next(remaining) if isinstance(a, Field) else a for a in args], **kwargs)


def _not_pointwise(name: str) -> TypeError:
    return TypeError(
        f"np.{name} does not act point by point, and a field is a whole batch of states. Use u.integral(), "
        "u.norm(), u.at(point) or u.diff(), or work on u.values, whose first axis is the batch."
    )
