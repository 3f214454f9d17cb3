"""Writing to fields: `out=`, masks and casts. Each write points a `Variable` at a new expression."""

from __future__ import annotations

import warnings
import weakref
from collections.abc import Callable, Collection, Sequence
from operator import methodcaller
from typing import Any, Literal, TypeGuard

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import DTypeLike

from spdecub._typing import Array
from spdecub.errors import AccuracyWarning
from spdecub.expressions.recording import Elementwise, is_same_term
from spdecub.spaces.field import (
    ArrayHabits,
    Composite,
    Field,
    FieldLike,
    Keywords,
    SampledField,
    System,
    Variable,
)
from spdecub.spaces.grid import Grid, lifted

Casting = Literal["no", "equiv", "safe", "same_kind", "unsafe"]


def as_field(grid: Grid, datum: FieldLike) -> Field:
    """A node for a field, an array or a number, of the datum's own type."""
    if isinstance(datum, Field):
        return datum._frozen()
    array = lifted(grid, datum)
    if array.dtype == bool:
        return (SampledField(grid, array) > 0.5)._frozen()
    return cast(SampledField(grid, array.copy()), array.dtype)


def cast(field: Field, dtype: DTypeLike, casting: Casting = "unsafe") -> Field:
    """A node with the field's values as another type."""
    node, wanted = field._frozen(), np.dtype(dtype)
    if wanted == node.dtype:
        return node
    if wanted.kind not in "biuf":
        raise TypeError(f"expected a real type for a field, got {wanted}.")
    if not np.can_cast(node.dtype, wanted, casting):
        raise TypeError(f"cannot cast a field from {node.dtype} to {wanted} by the rule {casting!r}.")
    return Composite(node.grid, Elementwise(methodcaller("astype", wanted)), (node,))


def write(target: object, value: FieldLike, where: FieldLike = True, casting: Casting = "unsafe") -> Field:
    """Give `target` the value wherever the condition holds, and return it."""
    if isinstance(target, np.ndarray):
        grid = next(each.grid for each in (value, where) if isinstance(each, Field))
        return write_to_array(target, as_field(grid, value), where, casting)
    if not isinstance(target, Field):
        raise TypeError(f"expected a field or an array to write into, got {type(target).__name__}.")
    if not isinstance(target, Variable):
        raise ValueError(
            "the state is read-only, since the solver and other functions share it. Write u = u.copy() first."
        )
    new = cast(as_field(target.grid, value), target.dtype, casting)
    target.node = new if where is True else Composite(target.grid, np.where, (where, new, target))
    return target


def write_to_array(
    array: Array, node: Field, where: FieldLike, casting: Casting, operands: Sequence[object] = ()
) -> Field:
    """`out=array`. The array gets the values, and the result is a field, which knows how it was computed.

    An array without room for the batch cannot get them. That is fine as long as only the result is used, as
    in `array += u`. So that nothing else passes unseen, what is left in such an array is NaN.
    """
    grid, is_augmented = node.grid, bool(operands) and operands[0] is array
    if where is not True:
        node = Composite(grid, np.where, (where, node, array))
    shared = [*grid.coordinates, *(each._frozen().values for each in operands if _is_state(each))]
    may_write = array.flags.writeable and not any(np.may_share_memory(array, each) for each in shared)
    values = node.values
    if len(values) == 1 and array.ndim < values.ndim and not is_augmented:
        values = values[0]
    sizes = zip(values.shape[::-1], array.shape[::-1], strict=False)
    fits = values.ndim <= array.ndim and all(size in (1, room) for size, room in sizes)
    if may_write and fits and np.can_cast(values.dtype, array.dtype, casting):
        array[...] = values
        return Variable(node)

    def spoil() -> None:
        if may_write and array.dtype.kind == "f":
            array[...] = np.nan

    def lost() -> None:
        spoil()
        warnings.warn(
            f"out= cannot hold its result, which was not used either: the array is the solver's, or has "
            f"shape {array.shape} and type {array.dtype} against {values.shape} and {values.dtype}. Write "
            "into np.zeros_like(u).",
            AccuracyWarning,
            stacklevel=3,
        )

    def supply() -> Field:
        unless_read.detach()
        return node

    if not any(each is array for each in operands):
        spoil()
    result = Variable.on_demand(grid, supply)
    unless_read = weakref.finalize(result, lost)
    return result


def _is_state(datum: object) -> TypeGuard[Field]:
    return isinstance(datum, Field) and not isinstance(datum, Variable)


def write_at(target: ArrayHabits, index: Any, value: Any) -> None:
    """`target[index] = value`."""
    if isinstance(target, System):
        _write_components(target, index, value)
    elif _is_everything(index):
        write(target, value)
    else:
        mask = _mask(target.grid, index)
        write(target, _unselected(mask, value), mask)


def _write_components(system: System, index: Any, value: Any) -> None:
    if isinstance(index, int | np.integer):
        write(system[index], value)
        return
    chosen = System(system[index]) if isinstance(index, slice) else system
    masks = chosen.columns(Ellipsis if isinstance(index, slice) else index)
    # All are read before any is written, as in w[:] = w[1], w[0].
    rows = [[snapshot(each) for each in row] for row in zip(masks, chosen.columns(value), strict=True)]
    for component, (mask, entry) in zip(chosen, rows, strict=True):
        component[mask] = entry


def snapshot(datum: Any) -> Any:
    """What a field is now; anything else as it is."""
    return datum._frozen() if isinstance(datum, Field) else datum


def select(field: Field, index: Any) -> Field | Selection:
    """`field[index]`."""
    return field if _is_everything(index) else Selection(_mask(field.grid, index), field.copy())


class Selection(NDArrayOperatorsMixin):
    """`u[mask]`, for use in `v[mask] = ...`. It is computed everywhere, and the write applies the mask."""

    def __init__(self, mask: Field, field: Field) -> None:
        self.mask, self.field = mask, field

    @property
    def grid(self) -> Grid:
        return self.mask.grid

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **keywords: Any) -> Any:
        return self.__array_function__(getattr(ufunc, method), (), inputs, keywords)

    def __array_function__(
        self, function: Callable[..., Any], types: Collection[type], args: Sequence[Any], kwargs: Keywords
    ) -> Any:
        def whole(argument: Any) -> Any:
            if isinstance(argument, tuple | list):
                return type(argument)(map(whole, argument))
            is_table = not isinstance(getattr(function, "__self__", None), np.ufunc)  # as for np.interp
            return (
                argument
                if is_table and isinstance(argument, np.ndarray)
                else _unselected(self.mask, argument)
            )

        with np.errstate(all="ignore"):  # it may be undefined outside the mask
            result = function(*map(whole, args), **{name: whole(each) for name, each in kwargs.items()})
        if isinstance(result, tuple):
            return tuple(Selection(self.mask, each) for each in result)
        return Selection(self.mask, result)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        raise TypeError(
            "u[mask] has other points for each state, so it serves only in v[mask] = ...; elsewhere use "
            "np.where(mask, u, 0)."
        )

    def __bool__(self) -> bool:
        return bool(self.field)


def _unselected(mask: Field, datum: Any) -> Any:
    """What stands for `datum`, which is given on the points of the mask, on all points."""
    if isinstance(datum, Selection):
        is_same = datum.mask is mask or is_same_term(datum.mask.values, mask.values)
        if not is_same and not (datum.mask.values == mask.values).all():
            raise ValueError("expected the same mask throughout v[mask] = f(u[mask]), got two that differ.")
        return datum.field
    if isinstance(datum, Field):
        raise ValueError(
            "expected a number or u[mask] beside a mask, got a whole field. Apply the mask to it."
        )
    if isinstance(datum, np.ndarray | list) and np.ndim(datum) == 1 and len(datum) > 1:
        if len(mask.values) > 1 or len(datum) != mask.values.sum():
            raise ValueError(
                f"expected a number or u[mask] beside a mask, got {len(datum)} numbers. Use "
                "np.where(mask, new, old)."
            )
        scattered = np.zeros(mask.shape, np.asarray(datum).dtype)
        scattered[mask.values] = datum
        return scattered
    return datum


def _is_everything(index: object) -> bool:
    return index is Ellipsis or (isinstance(index, slice) and index == slice(None))


def _mask(grid: Grid, index: object) -> Field:
    if not isinstance(index, Field | np.ndarray) or index.dtype != bool:
        raise TypeError(
            f"a field is indexed by a condition, such as u > 0 or u.x < 0.5, got {index!r}. Its points "
            "change with the space, so use u.at(point) for a value."
        )
    return as_field(grid, index)
