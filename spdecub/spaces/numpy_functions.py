"""NumPy's pointwise functions that are not ufuncs, on fields and systems.

Each has NumPy's own signature. Where it can, it is written in ufuncs and `np.where`, so that derivatives are
exact and the solver can read the expression.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from spdecub._typing import Array
from spdecub.expressions.chain_rule import Interpolation, Pointwise, Rounding
from spdecub.expressions.recording import Elementwise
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
from spdecub.spaces.grid import Grid
from spdecub.spaces.ufuncs import not_pointwise
from spdecub.spaces.writing import Casting, as_field, cast, snapshot, write, write_at

_DESCRIPTIONS = (np.shape, np.ndim, np.size, np.result_type, np.can_cast, np.iscomplexobj, np.isrealobj)


def call_function(
    owner: ArrayHabits,
    function: Callable[..., Any],
    types: Collection[type],
    args: Sequence[Any],
    kwargs: Keywords,
) -> Any:
    """`function(*args, **kwargs)`, where `owner` is among the arguments."""
    if type(owner) is System:
        if function in _ON_FIELDS:
            return _on_components(owner, function, args, kwargs)
        # NumPy reads it as a sequence, as in np.linalg.norm(w, axis=0).
        return getattr(function, "__wrapped__", function)(*args, **kwargs)
    if System in types:
        return NotImplemented
    if function in _ON_FIELDS:
        return _ON_FIELDS[function](owner.grid, *args, **kwargs)
    if function in _DESCRIPTIONS:
        return function(*map(_values, args), **{name: _values(each) for name, each in kwargs.items()})
    if function is getattr(np.emath, function.__name__, None):
        raise TypeError(
            f"np.emath.{function.__name__} chooses one type for a whole batch; use NumPy's ufunc."
        )
    raise not_pointwise(function.__name__)


def _on_components(
    system: System, function: Callable[..., Any], args: Sequence[Any], kwargs: Keywords
) -> Any:
    def part(argument: Any, index: int) -> Any:
        if isinstance(argument, list) or (isinstance(argument, tuple) and function not in _TAKE_TUPLES):
            return [part(each, index) for each in argument]
        return system.columns(argument)[index]

    results = [
        _ON_FIELDS[function](
            system.grid, *(part(each, i) for each in args), **{n: part(each, i) for n, each in kwargs.items()}
        )
        for i in range(len(system))
    ]
    if isinstance(results[0], tuple):
        return tuple(map(System, zip(*results, strict=True)))
    return None if results[0] is None else System(results)


def _values(datum: Any) -> Any:
    return datum.values if isinstance(datum, Field) else datum


def _pointwise(grid: Grid, function: Pointwise, *operands: FieldLike) -> Field:
    return Variable(Composite(grid, Elementwise(function), operands))


def _delivered(result: Field, out: Field | None) -> Field:
    return result if out is None else write(out, result, casting="same_kind")


def _table(name: str, datum: ArrayLike) -> Array:
    """An argument that is the same at all points and for all states."""
    if isinstance(datum, Field):
        raise TypeError(f"{name} is a table that serves all points and states, so it cannot be a field.")
    return np.array(datum)


def _where(grid: Grid, condition: FieldLike, *branches: FieldLike) -> Field:
    if not branches:
        raise not_pointwise("where(condition), which lists indices,")
    return Variable(Composite(grid, np.where, (condition, *branches)))


def _copy(grid: Grid, a: Field, order: str = "K", subok: bool = False) -> Field:
    return Variable(a._frozen())


def _astype(grid: Grid, x: Field, dtype: DTypeLike, copy: bool = True, device: None = None) -> Field:
    return Variable(cast(x, dtype))


def _full_like(
    grid: Grid,
    a: Field,
    fill_value: FieldLike,
    dtype: DTypeLike | None = None,
    order: str = "K",
    subok: bool = True,
    shape: int | Sequence[int] | None = None,
    device: None = None,
) -> Field:
    if shape is not None:
        fill_value = np.full(shape, fill_value)
    # Asking the state for its type would sample it.
    own = a.dtype if isinstance(a._frozen(), Composite) else float
    if np.dtype(own).kind == "b" and not (
        isinstance(fill_value, bool) or (np.ndim(fill_value) == 0 and fill_value == 0)
    ):
        own = float  # unlike NumPy, which would round 0.5 to True
    if type(fill_value) is float:
        filled: Field = SampledField(grid, np.full((1, *grid.shape), fill_value))
    else:
        filled = as_field(grid, fill_value)
    return Variable(cast(filled, own if dtype is None else dtype))


def _filled_with(number: float) -> Callable[..., Field]:
    return lambda grid, a, *args, **kwargs: _full_like(grid, a, number, *args, **kwargs)


def _clip(
    grid: Grid,
    a: FieldLike,
    a_min: FieldLike | None = None,
    a_max: FieldLike | None = None,
    out: Field | None = None,
    *,
    min: FieldLike | None = None,
    max: FieldLike | None = None,
    **ufunc_keywords: Any,
) -> Field:
    lower, upper = a_min if min is None else min, a_max if max is None else max
    clipped = as_field(grid, a)
    if lower is not None:
        clipped = Composite(grid, np.maximum, (clipped, lower))
    if upper is not None:
        clipped = Composite(grid, np.minimum, (clipped, upper))
    if out is None and not ufunc_keywords:
        return Variable(clipped)
    return np.positive(clipped, out=out, **ufunc_keywords)  # type: ignore[arg-type, return-value]


def _select(
    grid: Grid, condlist: Sequence[FieldLike], choicelist: Sequence[FieldLike], default: FieldLike = 0
) -> Field:
    if len(condlist) != len(choicelist) or not len(condlist):
        raise ValueError(
            f"expected one choice for each of {len(condlist)} conditions, got {len(choicelist)}."
        )
    for condition, choice in zip(condlist[::-1], choicelist[::-1], strict=True):
        default = _where(grid, as_field(grid, condition), choice, default)
    return default  # type: ignore[return-value]


def _choose(
    grid: Grid, a: FieldLike, choices: Sequence[FieldLike], out: Field | None = None, mode: Any = "raise"
) -> Field:
    index = _pointwise(
        grid, lambda i: np.choose(i.astype(int), range(len(choices)), mode=mode), as_field(grid, a)
    )
    return _delivered(_select(grid, [index == i for i in range(len(choices))], choices, choices[0]), out)


def _piecewise(
    grid: Grid, x: FieldLike, condlist: Any, funclist: Sequence[Any], *args: Any, **kw: Any
) -> Field:
    field = as_field(grid, x)
    conditions = [as_field(grid, c) for c in (condlist if isinstance(condlist, list | tuple) else [condlist])]
    if len(funclist) == len(conditions) + 1:
        conditions.append(np.logical_not(reduce(np.logical_or, conditions)))  # type: ignore[arg-type]
    if len(funclist) != len(conditions):
        raise ValueError(f"expected {len(conditions)} pieces or one more, got {len(funclist)}.")
    result = _full_like(grid, field, 0.0)
    for condition, piece in zip(conditions, funclist, strict=True):
        if callable(piece):
            try:
                with np.errstate(all="ignore"):
                    piece = piece(field.copy(), *args, **kw)
            except (TypeError, ValueError):  # it needs an array, or refuses points that are not its own
                piece = _pointwise(grid, partial(_own_piece, piece, args, kw), field, condition)
        write(result, piece, condition)
    return result


def _own_piece(piece: Pointwise, args: Sequence[Any], kw: Keywords, x: Array, condition: Array) -> Array:
    x, condition = np.broadcast_arrays(x, condition)
    return np.piecewise(x, [condition], [piece], *args, **kw)


def _polyval(grid: Grid, p: Any, x: FieldLike) -> Field:
    if isinstance(p, Field):
        raise TypeError("expected a list of coefficients, got a field; the order is np.polyval(p, u).")
    field, (total, *others) = as_field(grid, x), list(p) or [0.0]
    for coefficient in others:
        total = field * total + coefficient
    return total if others else _full_like(grid, field, total, float)


def _interp(
    grid: Grid,
    x: FieldLike,
    xp: ArrayLike,
    fp: ArrayLike,
    left: float | None = None,
    right: float | None = None,
    period: float | None = None,
) -> Field:
    nodes, heights = _table("xp", xp), _table("fp", fp)
    return Variable(Composite(grid, Interpolation(nodes, heights, left, right, period), (x,)))


def _digitize(grid: Grid, x: FieldLike, bins: ArrayLike, right: bool = False) -> Field:
    return _pointwise(grid, partial(np.digitize, bins=_table("bins", bins), right=right), x)


def _searchsorted(grid: Grid, a: ArrayLike, v: FieldLike, side: Any = "left", sorter: Any = None) -> Field:
    return _pointwise(grid, partial(np.searchsorted, _table("a", a), side=side, sorter=sorter), v)


def _isin(grid: Grid, element: FieldLike, test_elements: ArrayLike, *args: Any, **kwargs: Any) -> Field:
    table = _table("test_elements", test_elements)
    return _pointwise(grid, lambda values: np.isin(values, table, *args, **kwargs), element)


def _isclose(
    grid: Grid,
    a: FieldLike,
    b: FieldLike,
    rtol: FieldLike = 1e-5,
    atol: FieldLike = 1e-8,
    equal_nan: bool = False,
) -> Field:
    return _pointwise(grid, partial(np.isclose, equal_nan=equal_nan), a, b, rtol, atol)


def _nan_to_num(
    grid: Grid,
    x: Field,
    copy: bool = True,
    nan: FieldLike = 0.0,
    posinf: FieldLike | None = None,
    neginf: FieldLike | None = None,
) -> Field:
    def replaced(values: Array, nan: Any, *infinities: Any) -> Array:
        given = dict(zip(limits, infinities, strict=True))
        return np.nan_to_num(np.broadcast_arrays(values, nan, *infinities)[0], nan=nan, **given)

    limits = {name: each for name, each in (("posinf", posinf), ("neginf", neginf)) if each is not None}
    if type(nan) is float and not limits:
        result = _pointwise(grid, partial(np.nan_to_num, nan=nan), x)
    else:
        result = _pointwise(grid, replaced, x, nan, *limits.values())
    return result if copy else write(x, result)


def _round(grid: Grid, a: FieldLike, decimals: int = 0, out: Field | None = None) -> Field:
    return _delivered(Variable(Composite(grid, Rounding(decimals), (as_field(grid, a),))), out)


def _copyto(
    grid: Grid, dst: Field, src: FieldLike, casting: Casting = "same_kind", where: FieldLike = True
) -> None:
    write(dst, src, where, casting)


def _putmask(grid: Grid, a: Field, mask: FieldLike, values: FieldLike) -> None:
    write(a, values, mask)


def _place(grid: Grid, arr: Field, mask: FieldLike, vals: Any) -> None:
    if isinstance(vals, Field) or np.size(vals) != 1:
        raise not_pointwise("place with several values")
    write_at(arr, snapshot(mask), np.ravel(vals)[0])


_ON_FIELDS: dict[Callable[..., Any], Callable[..., Any]] = {
    np.where: _where,
    np.select: _select,
    np.choose: _choose,
    np.piecewise: _piecewise,
    np.clip: _clip,
    np.copy: _copy,
    np.copyto: _copyto,
    np.putmask: _putmask,
    np.place: _place,
    np.ndarray.astype: _astype,
    getattr(np, "astype", np.ndarray.astype): _astype,  # since NumPy 2
    np.full_like: _full_like,
    np.zeros_like: _filled_with(0.0),
    np.empty_like: _filled_with(0.0),
    np.ones_like: _filled_with(1.0),
    np.polyval: _polyval,
    np.interp: _interp,
    np.digitize: _digitize,
    np.searchsorted: _searchsorted,
    np.isin: _isin,
    np.isclose: _isclose,
    np.nan_to_num: _nan_to_num,
    np.round: _round,
    np.around: _round,
    np.fix: lambda grid, x, out=None: _delivered(np.trunc(x), out),
    np.isposinf: lambda grid, x, out=None: _delivered(x == np.inf, out),
    np.isneginf: lambda grid, x, out=None: _delivered(x == -np.inf, out),
    np.sinc: lambda grid, x: _pointwise(grid, np.sinc, x),
    np.i0: lambda grid, x: _pointwise(grid, np.i0, x),
    np.angle: lambda grid, z, deg=False: np.arctan2(0.0, z) * (180 / np.pi if deg else 1.0),
    np.broadcast_arrays: lambda grid, *args, subok=False: tuple(Variable(as_field(grid, a)) for a in args),
    np.real: lambda grid, val: val,
    np.imag: lambda grid, val: np.zeros_like(val),
    np.real_if_close: lambda grid, a, tol=100: a,
    np.isreal: lambda grid, x: np.ones_like(x, dtype=bool),
    np.iscomplex: lambda grid, x: np.zeros_like(x, dtype=bool),
}
_TAKE_TUPLES = (np.where, np.clip, np.full_like, np.isclose, np.copyto, np.putmask)
"""Here a tuple beside a system has one entry per component, as in arithmetic. Elsewhere it is a list."""
