"""NumPy's ufunc protocol for fields and systems, beyond the plain calls that they handle themselves."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import nullcontext
from functools import partial, reduce
from typing import Any

import numpy as np

from spdecub._typing import Array
from spdecub.expressions.chain_rule import Pointwise
from spdecub.expressions.recording import Elementwise
from spdecub.spaces.field import Composite, Field, FieldLike, Keywords, System, Variable
from spdecub.spaces.grid import Grid
from spdecub.spaces.writing import Selection, as_field, snapshot, write, write_to_array

# These have two outputs, each of which the chain rule knows.
_PAIRS: dict[np.ufunc, Pointwise] = {
    np.divmod: lambda a, b: (np.floor_divide(a, b), np.remainder(a, b)),
    np.modf: lambda a: (np.fmod(np.where(np.isinf(a), 0.0, a), 1.0), np.trunc(a)),
}


def call_ufunc(
    owner: Field | System,
    ufunc: np.ufunc,
    method: str,
    inputs: Sequence[Any],
    keywords: Keywords,
) -> Any:
    """`getattr(ufunc, method)(*inputs, **keywords)`, where `owner` is among the arguments."""
    options = dict(keywords)
    if method == "reduce" and isinstance(inputs[0], System) and _is_over_components(options):
        return reduce(ufunc, inputs[0]).copy()
    if method != "__call__" or ufunc.signature:
        raise not_pointwise(ufunc.__name__ if method == "__call__" else f"{ufunc.__name__}.{method}")
    outs, where = options.pop("out", (None,) * ufunc.nout), options.pop("where", True)
    system = next((each for each in (*inputs, *outs, where) if isinstance(each, System)), None)
    results: Sequence[Field | System]
    if system is None:
        results = _on_fields(owner.grid, ufunc, inputs, outs, where, options)
    else:
        results = _on_components(system, ufunc, inputs, outs, where, options)
    return results[0] if ufunc.nout == 1 else tuple(results)


def not_pointwise(name: str) -> TypeError:
    """The error for a NumPy function that fields do not take."""
    return TypeError(
        f"np.{name} does not act point by point, and a field is a whole batch of states. Use u.integral(), "
        "u.norm(), u.at(point) or u.diff(), or work on u.values, whose first axis is the batch."
    )


def _on_fields(
    grid: Grid,
    ufunc: np.ufunc,
    inputs: Sequence[Any],
    outs: Sequence[Any],
    where: FieldLike,
    options: Keywords,
) -> list[Field]:
    given = inputs
    if not any(isinstance(each, Field) for each in inputs):
        inputs = [as_field(grid, inputs[0]), *inputs[1:]]
    with nullcontext() if where is True else np.errstate(all="ignore"):  # it may be undefined elsewhere
        nodes = _outputs(grid, ufunc, inputs, options)
    results: list[Field] = []
    where = snapshot(where)
    for node, out in zip(nodes, outs, strict=True):
        if out is None and where is True:
            results.append(Variable(node))
        elif isinstance(out, np.ndarray):
            results.append(write_to_array(out, node, where, options.get("casting", "same_kind"), given))
        else:
            target = np.zeros_like(node) if out is None else out
            results.append(write(target, node, where, options.get("casting", "same_kind")))
    return results


def _outputs(grid: Grid, ufunc: np.ufunc, inputs: Sequence[Any], options: Keywords) -> list[Field]:
    """One node per output."""
    options = {name: value for name, value in options.items() if name not in ("order", "subok")}
    doubles = all(getattr(each, "dtype", float) == np.float64 for each in inputs if not isinstance(each, int))
    if doubles and not options.keys() - {"dtype", "casting"} and np.dtype(options.get("dtype")) == np.float64:
        options = {}  # they change nothing, and the bare ufunc has an exact derivative
    if ufunc in _PAIRS and not options:
        return [each._frozen() for each in _PAIRS[ufunc](*inputs)]
    if ufunc.nout == 1 and not options and ufunc.types != ["O" * ufunc.nin + "->O"]:
        return [Composite(grid, ufunc, inputs)]
    functions = [Elementwise(partial(_output, ufunc, index, options)) for index in range(ufunc.nout)]
    return [Composite(grid, function, inputs) for function in functions]


def _output(ufunc: np.ufunc, index: int, options: Keywords, *values: Array) -> Array:
    result = ufunc(*values, **options)
    result = result[index] if ufunc.nout > 1 else result
    return result.astype(float) if result.dtype == object else result  # as from np.frompyfunc


def _on_components(
    system: System, ufunc: np.ufunc, inputs: Sequence[Any], outs: Sequence[Any], where: Any, options: Keywords
) -> list[System]:
    outs = [_per_component(system, out, inputs) for out in outs]
    read = [[snapshot(each) for each in system.columns(argument)] for argument in (where, *inputs)]
    rows = []
    for (mask, *row), targets in zip(
        zip(*read, strict=True), zip(*map(system.columns, outs), strict=True), strict=True
    ):
        if any(isinstance(each, Selection) for each in row):
            result = ufunc(*row, **options)
            rows.append([result] if ufunc.nout == 1 else list(result))
        else:
            rows.append(_on_fields(system.grid, ufunc, row, targets, mask, options))
    pairs = zip(zip(*rows, strict=True), outs, strict=True)
    return [out if isinstance(out, System) else System(new) for new, out in pairs]


def _per_component(system: System, out: object, inputs: Sequence[Any]) -> System | tuple[Array, ...] | None:
    if out is None or isinstance(out, System):
        return out
    if out is inputs[0]:
        return None  # `array += w` gives the array's name to the new system
    if isinstance(out, np.ndarray) and out.ndim > len(system.grid.shape) and len(out) == len(system):
        return tuple(out)
    raise TypeError("the result is a system, so out= needs one part per component, as np.zeros_like(w) has.")


def _is_over_components(options: Keywords) -> bool:
    return options.get("axis", 0) == 0 and all(v is None for name, v in options.items() if name != "axis")
