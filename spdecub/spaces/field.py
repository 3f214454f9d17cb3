"""A batch of functions that reads like one function.

A field remembers how it was computed. So `(u**2).diff()` and `np.exp(u).at(0.3)` are as exact as `u`
itself.

The nodes of that expression never change. What a computation hands to the user is a `Variable`, which points
at a node, and a write only points it at another. So no write reaches the state or an earlier expression.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from contextvars import ContextVar
from functools import cached_property
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import ArrayLike, DTypeLike

from spdecub import _checks
from spdecub._typing import Array
from spdecub.expressions.chain_rule import PARTIALS, ROUGH, Pointwise, Rounding, chain
from spdecub.expressions.graph import post_order
from spdecub.expressions.recording import Elementwise, Recorded, is_same_term, primitive
from spdecub.spaces.grid import Grid, Orders, Point, Tags, differentiated, interpolated, lifted

Operand: TypeAlias = "Field | Array | float"
"""What a `Composite` is computed from."""
FieldLike: TypeAlias = "Field | ArrayLike"
"""What the user may combine with a field; `Grid.lift` may take more."""
Keywords = Mapping[str, Any]

LENDS_VALUES = ContextVar("LENDS_VALUES", default=False)
"""Whether the `values` of a `Variable` take writes, at the price of a copy."""
POINT_NUDGE = ContextVar("POINT_NUDGE", default=0.0)
"""What a pilot run adds to the state's values at points. At a wall, no nudge of the state would move them."""

_FLOAT = np.dtype(float)
_ARRAY_READERS = frozenset(
    ("sum", "prod", "mean", "std", "var", "max", "min", "argmax", "argmin", "any", "all", "cumsum", "shape")
) | {"ndim", "size", "dtype", "T", "transpose", "swapaxes", "reshape", "ravel", "flatten"}
"""Under these a system reads as its samples, shape (components, batch, *points)."""
_SMALL_POWERS = frozenset(range(1, 17))
_AS_FLOAT = Elementwise(operator.methodcaller("astype", float))


class Handlers:
    """Where NumPy's protocols lead beyond plain arithmetic. They are written in terms of the classes below,
    so `spdecub.spaces` registers them here."""

    call_function: Callable[..., Any]
    call_ufunc: Callable[..., Any]
    retry_complex: Callable[..., Any]
    select: Callable[..., Any]
    write_at: Callable[..., None]


HANDLERS = Handlers()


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


def _operators(ufunc: np.ufunc) -> tuple[Callable[[Field, FieldLike], Field], ...]:
    """`a ∘ b` and its reflection. They bypass NumPy's dispatch, which costs more than a small product."""

    def forward(self: Field, other: FieldLike) -> Field:
        if type(other) is System or getattr(other, "__array_ufunc__", True) is None:
            return NotImplemented
        try:
            return Variable(Composite(self.grid, ufunc, (self, other)))
        except TypeError as error:
            return HANDLERS.retry_complex(self, ufunc, (self, other), error)

    def reflected(self: Field, other: FieldLike) -> Field:
        try:
            return Variable(Composite(self.grid, ufunc, (other, self)))
        except TypeError as error:
            return HANDLERS.retry_complex(self, ufunc, (other, self), error)

    return forward, reflected


def _in_place(name: str) -> Callable[[Any, Any], Any]:
    def update(self: Field | System, other: FieldLike) -> Field | System:
        return self._updated(getattr(operator, name)(self, other))

    return update


class ArrayHabits(Located, NDArrayOperatorsMixin):
    """What fields and systems share with arrays. It rests on their ufuncs and NumPy functions."""

    __iadd__, __isub__, __imul__, __itruediv__ = map(_in_place, ("add", "sub", "mul", "truediv"))
    __ipow__, __imod__, __ifloordiv__ = map(_in_place, ("pow", "mod", "floordiv"))
    __iand__, __ior__, __ixor__ = map(_in_place, ("and_", "or_", "xor"))
    __ilshift__, __irshift__ = map(_in_place, ("lshift", "rshift"))

    def copy(self) -> Self:
        """An equal that may be written to."""
        return self._call(np.copy)

    __copy__ = copy

    def __deepcopy__(self, memo: object) -> Self:
        return self.copy()

    def astype(self, dtype: DTypeLike) -> Self:
        """The values as another type, as in `(u > 0).astype(float)`."""
        return self._call(np.ndarray.astype, dtype)

    def clip(self, min: FieldLike | None = None, max: FieldLike | None = None, out: Any = None) -> Self:
        """As `np.clip`."""
        return self._call(np.clip, min, max, out)

    def round(self, decimals: int = 0) -> Self:
        """As `np.round`."""
        return self._call(np.round, decimals)

    def _call(self, function: Callable[..., Any], *arguments: object) -> Self:
        return self.__array_function__(function, (), (self, *arguments), {})

    def __array_function__(
        self, function: Callable[..., Any], types: Collection[type], args: Sequence[Any], kwargs: Keywords
    ) -> Any:
        return HANDLERS.call_function(self, function, types, args, kwargs)

    def __setitem__(self, index: Any, value: Any) -> None:
        HANDLERS.write_at(self, index, value)


class Field(ArrayHabits):
    """The `u` that vector fields and observables receive: a whole batch of states.

    It takes arithmetic, every ufunc and NumPy's other pointwise functions, such as `np.where`, `np.clip` and
    `np.interp`. Reductions return a plain array with one number per state, shaped to combine with fields and
    with `u.x` again.

    A field takes `+=`, `out=` and `v[v < 0] = 0` as an array does. The solver's state never changes: `u += 1`
    gives the name `u` to a new field, and other writes to `u` are seen only by the function that makes them.
    """

    values: Array
    """The samples, shape (batch, *u.x.shape)."""
    _holds_normal = False
    """If it does, it has values on a mesh's boundary only."""
    _is_in_space = False
    """Whether it is known by its coefficients, so that its integral may be exact."""
    _recorded_as: type | None = None
    """What stands for it while a function is recorded, if it has more methods than any field."""

    __add__, __radd__ = _operators(np.add)
    __sub__, __rsub__ = _operators(np.subtract)
    __mul__, __rmul__ = _operators(np.multiply)
    __truediv__, __rtruediv__ = _operators(np.true_divide)
    __gt__, __ge__ = _operators(np.greater)[0], _operators(np.greater_equal)[0]
    __lt__, __le__ = _operators(np.less)[0], _operators(np.less_equal)[0]
    __iter__ = None  # or Python would iterate by indexing

    def __neg__(self) -> Field:
        return Variable(Composite(self.grid, np.negative, (self,)))

    def __pow__(self, exponent: FieldLike) -> Field:
        if self._takes_small_power(exponent):
            return Variable(self._frozen()._integer_power(int(exponent)))  # type: ignore[arg-type]
        return super().__pow__(exponent)

    def diff(self, axis: int = 0) -> Field:
        """The derivative along a coordinate."""
        dimension = len(self.grid.coordinates)
        is_valid = type(axis) is int and 0 <= axis < dimension  # sooner known than by the full check
        if not is_valid and _checks.count("axis", axis, minimum=0) >= dimension:
            raise ValueError(f"axis must be below {dimension} in a {dimension}-D space, got {axis}.")
        return Variable(self._diff(axis)._frozen())

    dx = diff  # as UFL spells it

    def at(self, point: float | Sequence[float]) -> Array:
        """The value at a point of the domain: a number in 1-D, otherwise a tuple."""
        coordinates = np.atleast_1d(np.asarray(point, dtype=float))
        if coordinates.shape != (len(self.grid.coordinates),):
            raise ValueError(
                f"expected one point with {len(self.grid.coordinates)} coordinate(s), got {point}."
            )
        return self._per_state(self._at(tuple(coordinates.tolist())))

    def integral(self, *, boundary: Tags | None = None, region: Tags | None = None) -> Array:
        """The integral over the domain or, on a mesh, over the `boundary` or the `region` with a tag.

        Either may be several tags, and `boundary="on_boundary"` is all of it.
        """
        if boundary is None and self._frozen()._holds_normal:
            raise only_on_the_boundary()
        if boundary is None and region is None:
            return self._integral()
        return self._per_state(self.grid.integrate_part(self._frozen(), boundary, region))

    def _integral(self) -> Array:
        return self._per_state(self.grid.integrate(self))

    def norm(self) -> Array:
        """The L² norm."""
        return np.sqrt(np.abs((self * self).integral()))

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of `values`."""
        return self.values.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of `values`."""
        return self.values.dtype

    def conj(self) -> Field:
        """The field itself, as is its `real` part. So one function serves real and complex equations."""
        return self

    conjugate = conj
    real = property(conj)

    @property
    def imag(self) -> Field:
        """Zero."""
        return SampledField(self.grid, 0.0)

    def _frozen(self) -> Field:
        """What the field is now, as a node that takes no writes."""
        return self

    def _is_smooth(self) -> bool:
        """Whether the chain rule knows all the functions that it was computed with, and none has a kink."""
        return True

    # Not an abstract base class, whose isinstance checks would be a tenth of a small step.
    def _diff(self, axis: int) -> Field:
        raise NotImplementedError

    def _at(self, point: Point) -> Array:
        """Shape (batch,)."""
        raise NotImplementedError

    def _per_state(self, numbers: Array) -> Array:
        return numbers.reshape((-1,) + (1,) * len(self.grid.shape))

    def _updated(self, result: Field) -> Field:
        """What an augmented assignment that has computed `result` leaves under this field's name."""
        return result

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **keywords: Any) -> Any:
        # Of two inputs only the second can be a system, or NumPy would have asked that system.
        is_plain = method == "__call__" and not keywords and type(inputs[-1]) is not System
        if is_plain and ufunc in PARTIALS:
            if ufunc is np.power and inputs[0] is self and self._takes_small_power(inputs[1]):
                return self ** inputs[1]
            try:
                return Variable(Composite(self.grid, ufunc, inputs))
            except TypeError as error:
                return HANDLERS.retry_complex(self, ufunc, inputs, error)
        if is_plain and ufunc.nout == 1 and ufunc.signature is None and System not in map(type, inputs):
            node = Composite(self.grid, ufunc, inputs)
            if not node.values.dtype.hasobject:
                return Variable(node)
        return HANDLERS.call_ufunc(self, ufunc, method, inputs, keywords)

    def __getitem__(self, index: Any) -> Any:
        return HANDLERS.select(self, index)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        """Without a copy these are `values`, so a write reaches the field."""
        return np.array(self.values, dtype=dtype) if copy else np.asarray(self.values, dtype=dtype)

    def __bool__(self) -> bool:
        raise TypeError("a field is a batch of functions and has no truth value; use np.where or np.maximum.")

    def __repr__(self) -> str:
        return f"<Field: {len(self.values)} state(s) on {self.grid.shape} points>"

    def _takes_small_power(self, exponent: object) -> bool:
        if type(exponent) is Recorded:
            return False  # as in u**t, which is a small power at some times only
        is_small = isinstance(exponent, (int, float, np.number)) and exponent in _SMALL_POWERS
        return is_small and self._frozen().values.dtype == _FLOAT

    def _integer_power(self, exponent: int) -> Field:
        # NumPy's general power is some thirty times slower than multiplying.
        if exponent == 1:
            return self
        half = self._integer_power(exponent // 2)
        square = Composite(self.grid, np.square, (half,))
        return Composite(self.grid, np.multiply, (square, self)) if exponent % 2 else square


class StateField(Field):
    """A derivative of a function in the space. It is sampled only when its values are needed."""

    _is_in_space = True

    def __init__(self, grid: Grid, coefficients: Array, orders: Orders | None = None) -> None:
        self.grid = grid
        self.coefficients = coefficients
        self.orders = orders or (0,) * len(grid.coordinates)

    @cached_property
    def values(self) -> Array:  # type: ignore[override]
        return _read_only(self.grid.evaluate(self.coefficients, self.orders))

    def _integral(self) -> Array:
        exact = self.grid.integrate_exactly(self.coefficients, self.orders)
        return super()._integral() if exact is None else self._per_state(exact)

    def _diff(self, axis: int) -> Field:
        orders = list(self.orders)
        orders[axis] += 1
        return StateField(self.grid, self.coefficients, tuple(orders))

    def _at(self, point: Point) -> Array:
        values, nudge = self.grid.evaluate_at(self.coefficients, self.orders, point), POINT_NUDGE.get()
        return values + nudge if nudge else values


class SampledField(Field):
    """A function that is known by its values alone."""

    def __init__(self, grid: Grid, values: Array | float) -> None:
        self.grid = grid
        self.values = _read_only(spread(grid, values).view())

    def _diff(self, axis: int) -> Field:
        return _sampled_derivative(self, axis)

    def _at(self, point: Point) -> Array:
        return interpolated(self.grid, self.values, point)


class Composite(Field):
    """A pointwise function of fields, arrays and numbers: `values` is `function` of the operands' values.

    Whatever may differ from point to point or from state to state is among the `operands`, and none of them
    ever changes.
    """

    function: Pointwise
    operands: list[Operand]

    def __init__(self, grid: Grid, function: Pointwise, operands: Sequence[Any]) -> None:
        kept: list[Operand] = []
        samples: list[Array | float] = []
        for operand in operands:
            if type(operand) is Variable:
                operand = operand.node
            elif not isinstance(operand, (float, int, Field)):
                operand = _own_operand(grid, operand)
            if isinstance(operand, Field):
                samples.append(operand.values)
                if operand._holds_normal:
                    self._holds_normal = True
            else:
                samples.append(operand)
            kept.append(operand)
        self.grid, self.function, self.operands = grid, function, kept
        self.values = function(*samples)

    def _integral(self) -> Array:
        integrals: dict[int, Array] = {}
        for field in self._walk(_summands):
            if not isinstance(field, Composite):
                integrals[id(field)] = field._integral()
            elif _summands(field):
                parts = [
                    integrals[id(each)]
                    if isinstance(each, Field)
                    else SampledField(self.grid, each)._integral()
                    for each in field.operands
                ]
                integrals[id(field)] = field.function(*parts)
            else:
                integrals[id(field)] = Field._integral(field)
        return integrals[id(self)]

    def _diff(self, axis: int) -> Field:
        fields = self._walk(_differentiated_operands)
        slopes: dict[int, Field] = {}
        with _quiet_in_branches(fields):
            for field in fields:
                if isinstance(field, Composite):
                    slopes[id(field)] = field._chained(axis, slopes)
                else:
                    slopes[id(field)] = field._diff(axis)
        return slopes[id(self)]

    def _chained(self, axis: int, slopes: Mapping[int, Field]) -> Field:
        """Its derivative, from those of its operands by their ids."""
        if self._is_stepwise():
            return SampledField(self.grid, 0.0)
        if self.function not in PARTIALS:
            for operand in _operand_fields(self):
                slopes[id(operand)].values  # noqa: B018  (it raises if the space has no such derivative)
            return _sampled_derivative(self, axis)

        def slope(operand: Operand) -> Field | None:
            if isinstance(operand, Field):
                return slopes[id(operand)]
            field = self._varying(operand)
            return None if field is None else field._diff(axis)

        total = chain(self.function, self.operands, slope)
        return total._frozen() if isinstance(total, Field) else SampledField(self.grid, total)

    def _at(self, point: Point) -> Array:
        fields = self._walk(_operand_fields)
        values: dict[int, Array] = {}
        with _quiet_in_branches(fields):
            for field in fields:
                if isinstance(field, Composite):
                    operands = [self._operand_at(each, point, values) for each in field.operands]
                    values[id(field)] = field.function(*operands)
                else:
                    values[id(field)] = field._at(point)
        return values[id(self)]

    def _is_smooth(self) -> bool:
        for field in self._walk(_operand_fields):
            if isinstance(field, Composite):
                if field.function in ROUGH or field.function not in PARTIALS:
                    return False
            elif not field._is_smooth():
                return False
        return True

    def _walk(self, operands_of: Callable[[Field], list[Field]]) -> list[Field]:
        """The fields that it was computed from and then itself. A shared expression comes once."""
        operands = operands_of(self)
        for operand in operands:
            if isinstance(operand, Composite):
                return post_order([self], operands_of)
        return [*operands, self]  # as for (u**2).diff(), where the walk would cost more than the work

    def _is_stepwise(self) -> bool:
        """Whether it is constant between its jumps."""
        return self.values.dtype.kind in "biu" or type(self.function) is Rounding

    def _operand_at(self, operand: Operand, point: Point, values: Mapping[int, Array]) -> Array | float:
        if isinstance(operand, Field):
            return values[id(operand)]
        field = self._varying(operand)
        if field is None:
            return operand.ravel() if isinstance(operand, np.ndarray) else operand
        is_condition = isinstance(operand, np.ndarray) and operand.dtype == bool
        return field._at(point) > 0.5 if is_condition else field._at(point)

    def _varying(self, operand: Array | float) -> Field | None:
        """An array as a field, or None if it is constant in space."""
        sizes = operand.shape[-len(self.grid.shape) :] if isinstance(operand, np.ndarray) else ()
        return None if all(size == 1 for size in sizes) else SampledField(self.grid, operand)


def _operand_fields(field: Field) -> list[Field]:
    if not isinstance(field, Composite):
        return []
    return [operand for operand in field.operands if isinstance(operand, Field)]


def _differentiated_operands(field: Field) -> list[Field]:
    """Those whose derivatives the field's own derivative needs."""
    if not isinstance(field, Composite) or field._is_stepwise():
        return []
    if field.function not in PARTIALS:
        return _operand_fields(field)
    pairs = zip(field.operands, PARTIALS[field.function], strict=True)
    return [operand for operand, partial in pairs if partial is not None and isinstance(operand, Field)]


def _summands(field: Field) -> list[Field]:
    """Those of a sum that is integrated term by term, since the state's own integral may be known exactly."""
    if not isinstance(field, Composite) or field.function not in (np.add, np.subtract):
        return []
    operands = _operand_fields(field)
    return operands if any(operand._is_in_space for operand in operands) else []


def _quiet_in_branches(fields: Sequence[Field]) -> AbstractContextManager[Any]:
    """The branch that `np.where` does not take may be undefined."""
    for field in fields:
        if isinstance(field, Composite) and field.function is np.where:
            return np.errstate(all="ignore")
    return nullcontext()


class Variable(Composite):
    """A field that may be written to. It reads as the `node` at which it points, or as +node for a leaf."""

    _supply: Callable[[], Field]

    def __init__(self, node: Field) -> None:
        self.grid, self.node = node.grid, node

    @classmethod
    def on_demand(cls, grid: Grid, supply: Callable[[], Field]) -> Variable:
        """One that asks for its node whenever it is read, until it is written to."""
        variable = cls.__new__(cls)
        variable.grid, variable._supply = grid, supply
        return variable

    @property
    def values(self) -> Array:  # type: ignore[override]
        if not LENDS_VALUES.get():
            return _read_only(self.node.values)
        if "node" in vars(self) or not isinstance(self._supply, _Loan):
            self._supply = _Loan(self.node)
            vars(self).pop("node", None)
        return self._supply.values

    @values.setter
    def values(self, values: Array) -> None:
        self.node = Composite(self.grid, np.copy, (values,))

    @property
    def function(self) -> Pointwise:  # type: ignore[override]
        return self.node.function if isinstance(self.node, Composite) else np.positive

    @property
    def operands(self) -> list[Operand]:  # type: ignore[override]
        return self.node.operands if isinstance(self.node, Composite) else [self.node]

    def _frozen(self) -> Field:
        return self.node

    def _integral(self) -> Array:
        return self.node.integral()

    def _is_smooth(self) -> bool:
        return self.node._is_smooth()

    def _diff(self, axis: int) -> Field:
        return self.node._diff(axis)

    def _at(self, point: Point) -> Array:
        return self.node._at(point)

    def _updated(self, result: Field) -> Field:
        if not isinstance(result, Field):  # a system does not fit in one field
            return result
        new, old = result._frozen().values.dtype, self.node.values.dtype
        narrows = new != old and np.can_cast(new, old, "same_kind")
        self.node = (result.astype(old) if narrows else result)._frozen()
        return self

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        # A copy or a derivative of a forward curve keeps the curve's methods.
        return self._supply() if name == "node" else getattr(self.node, name)


class _Loan:
    """A copy of a node's values, for the user to change. Calling it gives a node with the changes."""

    def __init__(self, node: Field) -> None:
        self._node, self.values = node, node.values.copy()

    def __call__(self) -> Field:
        if is_same_term(self.values, self._node.values):
            return self._node
        if isinstance(self.values, Recorded) or not np.array_equal(
            self.values, self._node.values, equal_nan=True
        ):
            self._node = Composite(self._node.grid, np.copy, (self.values,))
        return self._node


class System(ArrayHabits, Sequence[Field]):
    """The components of a system. It unpacks like a tuple; pointwise functions act on each component."""

    def __init__(self, components: Sequence[Field]) -> None:
        self._components = tuple(components)
        self.grid = components[0].grid

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, System):
            return System([component[mask] for component, mask in zip(self, index, strict=True)])
        if isinstance(index, tuple):
            return self._samples()[index]
        return self if index is Ellipsis else self._components[index]

    def __getattr__(self, name: str) -> Any:
        if name not in _ARRAY_READERS:
            raise AttributeError(f"a system has no attribute {name!r}; its components may, as in w[0].")
        return getattr(self._samples(), name)

    def _samples(self) -> Array:
        return _read_only(np.stack([component.values for component in self]))

    def __iter__(self) -> Iterator[Field]:
        return iter(self._components)

    def __len__(self) -> int:
        return len(self._components)

    def norm(self) -> Array:
        """The L² norm of all components together."""
        return np.sqrt(sum(component.norm() ** 2 for component in self))

    def _updated(self, result: System) -> System:
        if not all(isinstance(component, Variable) for component in self):
            return result
        for component, new in zip(self, result, strict=True):
            component._updated(new)
        return self

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **keywords: Any) -> Any:
        if method == "__call__" and not keywords and ufunc.nout == 1:
            return System([ufunc(*row) for row in zip(*map(self.columns, inputs), strict=True)])
        return HANDLERS.call_ufunc(self, ufunc, method, inputs, keywords)

    def columns(self, operand: Any) -> Sequence[Any]:
        """One operand for each component: those of a system or a tuple, or else the same for all."""
        if not isinstance(operand, (System, tuple)):
            return [operand] * len(self)
        if len(operand) != len(self):
            raise ValueError(f"expected one entry for each of {len(self)} components, got {len(operand)}.")
        return operand


def spread(grid: Grid, datum: object) -> Array:
    """Values of shape (batch or 1, *grid.shape) for a field, an array or a number."""
    if isinstance(datum, Field):
        node = datum._frozen()
        if node._holds_normal:
            raise only_on_the_boundary()
        values = node.values
    else:
        values = lifted(grid, datum)
    if values.dtype != _FLOAT:
        if values.dtype.kind not in "biuf":
            grid.lift(values)  # which says what is wrong with them
        values = _AS_FLOAT(values)
    if values.shape[1:] == grid.shape:
        return values
    return _at_all_points(grid, values)


@primitive
def _at_all_points(grid: Grid, values: Array) -> Array:
    return np.broadcast_to(values, np.broadcast_shapes(values.shape, (1, *grid.shape)))


def only_on_the_boundary() -> ValueError:
    return ValueError(
        "the normal has values on the boundary only. Combine it with a field there, as in "
        "(u * n[0]).integral(boundary=2), or put it in a form over ds."
    )


def _own_operand(grid: Grid, datum: ArrayLike) -> Array | Field:
    """The datum as an array that the user cannot change afterwards; or as a field, if no array holds it."""
    if type(datum) is np.ndarray and datum.shape == grid.shape and datum.dtype == _FLOAT:
        return datum.copy()
    operand = lifted(grid, datum) if isinstance(datum, Recorded) else grid.operand(datum)
    return operand.copy("K") if isinstance(operand, np.ndarray) else operand


def _sampled_derivative(field: Field, axis: int) -> Field:
    derivative = SampledField.__new__(SampledField)  # it keeps the very array, which a grid may recognise
    derivative.grid = field.grid
    derivative.values = _read_only(differentiated(field.grid, spread(field.grid, field), axis))
    return derivative


def _read_only(values: Array) -> Array:
    values.setflags(False)  # type: ignore[call-arg]  # the keyword doubles its cost
    return values
