"""An array that computes nothing, and records on a tape what NumPy is asked to do with it.

Its batch has one row. It holds the places of its numbers in an ordinary array, so NumPy itself does all
slicing, stacking and broadcasting, and writing to a view has its usual effect.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial, partialmethod, reduce
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from spdecub._typing import Array
from spdecub.compiler.complex_parts import by_parts
from spdecub.compiler.elementary import ELEMENTARY
from spdecub.compiler.instructions import INSTRUCTIONS
from spdecub.compiler.tape import BOOL, Constant, Node, Tape, Untraceable

_WEAK = {int, float, complex}
_JOINING = {np.concatenate, np.stack, np.hstack, np.vstack, np.column_stack}
_MOVING = {np.broadcast_to, np.reshape, np.ravel, np.roll, np.flip, np.moveaxis, np.transpose, np.take}


class Traced(NDArrayOperatorsMixin):
    def __init__(self, tape: Tape, places: Array, dtype: np.dtype) -> None:
        self.tape, self.places, self.dtype = tape, np.asarray(places), dtype

    shape = property(lambda self: self.places.shape)
    ndim = property(lambda self: self.places.ndim)
    size = property(lambda self: self.places.size)
    T = property(lambda self: self._moved("transpose"))
    real = property(lambda self: _parts(self)[0])
    imag = property(lambda self: _parts(self)[1] if self.dtype.kind == "c" else np.zeros_like(self))

    def _moved(self, method: str, *arguments: Any, **options: Any) -> Traced:
        return Traced(self.tape, getattr(self.places, method)(*arguments, **options), self.dtype)

    __getitem__, copy = partialmethod(_moved, "__getitem__"), partialmethod(_moved, "copy")
    reshape, swapaxes = partialmethod(_moved, "reshape"), partialmethod(_moved, "swapaxes")
    take, ravel = partialmethod(_moved, "take"), partialmethod(_moved, "ravel")

    def __setitem__(self, index: Any, value: Any) -> None:
        self.places[index] = placed(self.tape, value, self.dtype).places

    def __len__(self) -> int:
        return len(self.places)

    def __iter__(self) -> Iterator[Traced]:
        return (self[index] for index in range(len(self)))

    def __bool__(self) -> NoReturn:
        raise Untraceable("the function branches on its argument.")

    def astype(self, dtype: Any, order: str = "K", copy: bool = True) -> Traced:
        if (dtype := np.dtype(dtype)) == self.dtype:
            return self.copy() if copy else self
        if dtype.kind == "c":
            return _complex(self.tape, _parts(self), dtype)
        return self != 0 if dtype == BOOL else _recorded("cast", dtype, self)

    def view(self, dtype: Any) -> Traced:
        if "c" in ((dtype := np.dtype(dtype)).kind, self.dtype.kind) and _real(dtype) == _real(self.dtype):
            places = np.ascontiguousarray(self.places)
            return Traced(self.tape, places.view(complex if dtype.kind == "c" else float), dtype)
        if self.dtype == np.uint64 and dtype.itemsize == 4:  # the low half comes first
            halves = [each.astype(np.uint32).view(dtype).places for each in (self, self >> 32)]
            return Traced(self.tape, np.stack(halves, axis=-1).reshape(*self.shape[:-1], -1), dtype)
        if dtype.itemsize != self.dtype.itemsize or BOOL in (dtype, self.dtype):
            raise Untraceable("a view must be of numbers, and keep their size.")
        return self if dtype == self.dtype else _recorded("view", dtype, self)

    def sum(self, axis: int) -> Traced:
        if self.dtype.kind != "f":
            raise Untraceable("only real numbers are summed.")
        last = Traced(self.tape, np.moveaxis(self.places, axis, -1), self.dtype)
        if self.tape.is_unrolled or last.size > last.shape[-1]:
            return last @ np.ones(last.shape[-1], self.dtype)
        total = self.tape.add(Node("sum", self.dtype, 1, (last.places.flatten(),)))
        return Traced(self.tape, total.reshape(last.shape[:-1]), self.dtype)

    def conj(self) -> Traced:
        return np.conjugate(self)  # type: ignore[return-value]

    def mean(self, axis: int) -> Traced:
        return self.sum(axis) / self.shape[axis]

    def only_if(self, test: Callable[[], Array]) -> Traced:
        """`self & test()`, for one truth value per row. The test is skipped where no row needs it."""
        _recorded("if", BOOL, self)
        return _recorded("end", BOOL, self & test())

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        (out,) = options.pop("out", (None,))
        if method != "__call__" or options or not isinstance(out, Traced | None):
            return NotImplemented
        result = _applied(ufunc, [each if type(each) is Traced else gathered(each) for each in operands])
        if out is not None:
            out[...] = result
        return result if out is None else out

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        first, *others = arguments
        if function in _MOVING:
            return Traced(self.tape, function(first.places, *others, **options), first.dtype)
        if function in _JOINING:
            dtype = np.result_type(*(_dtype(each) for each in first))
            places = [placed(self.tape, each, dtype).places for each in first]
            return Traced(self.tape, function(places, *others, **options), dtype)
        return _FUNCTIONS[function](*arguments, **options) if function in _FUNCTIONS else NotImplemented


def is_traced(*arrays: object) -> bool:
    return Traced in map(type, arrays)


def contiguous(array: Array) -> Array:
    """`np.ascontiguousarray`, which no other kind of array can take over."""
    return array if is_traced(array) else np.ascontiguousarray(array)


def gathered(item: Any) -> Any:
    """A list or an array of objects as one traced array, if it holds any."""
    if isinstance(item, list | tuple) or (isinstance(item, np.ndarray) and item.dtype == object):
        parts = [gathered(each) for each in item]
        return np.stack(_broadcast(*parts)) if is_traced(*parts) else np.array(parts)
    return item


def _dtype(operand: Any) -> Any:
    """Python's numbers stand for themselves, and take the precision of the arrays."""
    return operand if type(operand) in _WEAK else getattr(operand, "dtype", BOOL)


def _real(dtype: np.dtype) -> np.dtype:
    return np.finfo(dtype).dtype if dtype.kind == "c" else dtype


def _as(operand: Any, dtype: np.dtype) -> Any:
    if type(operand) is not Traced:
        return np.asarray(operand, dtype)
    return operand if operand.dtype == dtype else operand.astype(dtype)


def placed(tape: Tape, operand: Any, dtype: np.dtype) -> Traced:
    """A constant needs places of its own before it can stand beside other numbers."""
    if is_traced(operand := _as(gathered(operand), dtype)):
        return operand
    if dtype.kind == "c":
        return _complex(tape, _parts(operand), dtype)
    node = Node("cast", dtype, operand.size, (Constant(operand.flatten()),))
    return Traced(tape, tape.each(node).reshape(operand.shape), dtype)


def _recorded(operation: str, dtype: np.dtype, *operands: Any) -> Traced:
    arrays = [each.places if type(each) is Traced else each for each in operands]
    common, own = np.broadcast(*arrays), list[Array | Constant]()
    for operand, array in zip(operands, arrays, strict=True):
        if array.size < common.size and (operand is not array or array.size > 1):
            array = np.full(common.shape, array)
        if type(operand) is Traced:
            tape = operand.tape
        own.append(array.flatten() if type(operand) is Traced else Constant(array.flatten()))
    return Traced(
        tape, tape.each(Node(operation, dtype, common.size, tuple(own))).reshape(common.shape), dtype
    )


@cache
def _loop_types(ufunc: np.ufunc, *types: Any) -> tuple[np.dtype, ...]:
    return ufunc.resolve_dtypes((*types, None))


def _applied(ufunc: np.ufunc, operands: Sequence[Any]) -> Traced:
    if ufunc is np.matmul:
        return _product(*operands)
    types: Any = [type(each) if type(each) in _WEAK else _dtype(each) for each in operands]
    *wanted, dtype = _loop_types(ufunc, *types)
    if wanted[0].kind == "c":
        return _applied_to_complex(ufunc, operands, dtype)
    operands = list(map(_as, operands, wanted))
    if (ufunc.__name__, wanted[0].kind) in INSTRUCTIONS:
        return _recorded(ufunc.__name__, dtype, *operands)
    if ufunc in ELEMENTARY and wanted[0].kind == "f" and wanted[0].itemsize >= 4:
        return ELEMENTARY[ufunc](*operands)  # type: ignore[return-value]
    raise Untraceable(f"{ufunc.__name__} has no record.")


def _parts(operand: Any) -> tuple[Any, Any]:
    if not np.iscomplexobj(operand):
        return operand, 0.0
    if not is_traced(operand):
        return operand.real, operand.imag
    part = partial(Traced, operand.tape, dtype=_real(operand.dtype))
    return part(operand.places.real), part(operand.places.imag)


def _complex(tape: Tape, parts: Sequence[Any], dtype: np.dtype) -> Traced:
    real, imaginary = (placed(tape, each, _real(dtype)).places for each in parts)
    return Traced(tape, real + 1j * imaginary, dtype)


def _applied_to_complex(ufunc: np.ufunc, operands: Sequence[Any], dtype: np.dtype) -> Traced:
    (a, b), *_ = parts = [_parts(each) for each in operands]
    if ufunc is np.absolute:
        return np.sqrt(a * a + b * b)
    if (result := by_parts(ufunc, parts)) is None:
        raise Untraceable(f"{ufunc.__name__} of these complex numbers has no record.")
    return _complex(next(each.tape for each in operands if is_traced(each)), result, dtype)


def _product(left: Any, right: Any) -> Traced:
    """Of a traced array and a constant matrix or vector."""
    if is_traced(right):
        if is_traced(left):
            raise Untraceable("one factor of a matrix product must be constant.")
        if right.ndim == 1 or left.ndim == 1:
            return _product(right if right.ndim == 1 else right.swapaxes(-1, -2), left.T)
        return _product(right.swapaxes(-1, -2), left.T).swapaxes(-1, -2)
    if right.ndim == 1:
        return _product(left, right[:, None])[..., 0]
    dtype = np.result_type(left.dtype, right.dtype)
    left, matrix = left.astype(dtype, copy=False), right.astype(dtype, copy=False)
    if matrix.shape[:-1] != left.shape[-1:] or dtype.kind not in "fc":
        raise Untraceable(f"{left.shape} @ {matrix.shape} of {dtype} has no record.")
    if dtype.kind == "c":  # each entry a + ib is a block ((a, b), (−b, a))
        blocks = np.stack([matrix, 1j * matrix], axis=1).reshape(-1, matrix.shape[1])
        return _product(left.view(_real(dtype)), np.ascontiguousarray(blocks).view(_real(dtype))).view(dtype)
    if left.tape.is_unrolled:
        terms = ([_scaled(left[..., j], a) for j, a in enumerate(column) if a] for column in matrix.T)
        zero = np.zeros(left.shape[:-1], dtype)
        sums = [placed(left.tape, reduce(operator.add, each) if each else zero, dtype) for each in terms]
        return np.stack(sums, axis=-1)  # type: ignore[arg-type,return-value]
    places = left.tape.product(left.places.reshape(-1, len(matrix)), matrix)
    return Traced(left.tape, places.reshape(*left.shape[:-1], -1), dtype)


def _scaled(array: Traced, factor: np.floating) -> Traced:
    return array if factor == 1 else array * factor


def _where(condition: Any, first: Any, second: Any) -> Traced:
    dtype = np.result_type(_dtype(first), _dtype(second))
    return _recorded("where", dtype, _as(condition, BOOL), _as(first, dtype), _as(second, dtype))


def _broadcast(*arrays: Any) -> list[Any]:
    shape = np.broadcast_shapes(*(getattr(each, "shape", ()) for each in arrays))
    return [np.broadcast_to(each, shape) for each in arrays]


def _inner_products(subscripts: str, first: Traced, second: Traced) -> Traced:
    if subscripts != "ij,ij->i":
        raise Untraceable("np.einsum has a record only for the inner products of rows.")
    return (first * second).sum(axis=1)


def _filled(value: float, like: Traced) -> Traced:
    one = placed(like.tape, value, like.dtype)
    return Traced(like.tape, np.full(like.shape, one.places), like.dtype)


_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.where: _where,
    np.broadcast_arrays: _broadcast,
    np.einsum: _inner_products,
    np.zeros_like: partial(_filled, 0),
    np.empty_like: partial(_filled, 0),
    np.ones_like: partial(_filled, 1),
    np.sum: Traced.sum,
    np.mean: Traced.mean,
    np.linalg.norm: lambda x, *, axis: np.sqrt((x * x).sum(axis)),
    np.dot: lambda a, b: _product(a, b) if max(a.ndim, b.ndim) < 3 else NotImplemented,
    np.clip: lambda x, low, high: np.minimum(np.maximum(x, low), high),
    **{each: operator.attrgetter(each.__name__) for each in (np.shape, np.ndim, np.real, np.imag)},
    np.iscomplexobj: lambda array: array.dtype.kind == "c",
    np.result_type: lambda *operands: np.result_type(*map(_dtype, operands)),
}
