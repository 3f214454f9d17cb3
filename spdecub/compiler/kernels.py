"""Calling a function of batches through its machine code, which is made when it is first needed."""

import math
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Protocol

import numpy as np

from spdecub._caching import RecentlyUsed
from spdecub._typing import Array
from spdecub.compiler.machine import register_bytes
from spdecub.compiler.program import Argument, Program
from spdecub.compiler.tape import Form, Node, Tape, Untraceable
from spdecub.compiler.traced import Traced, is_traced, placed

Function = Callable[..., tuple[Array, ...]]

Kernel = Callable[[int, Sequence[Argument]], tuple[Array, ...]]
"""It takes the number of rows too."""

_KEPT_KERNELS, _KEPT_PROGRAMS = 512, 64
_CHECKED_ROWS = 3
_PROGRAMS: RecentlyUsed[Program] = RecentlyUsed(_KEPT_PROGRAMS)


class Caller(Protocol):
    def __call__(self, key: Hashable, function: Function, *arguments: Argument) -> tuple[Array, ...]:
        """`function(*arguments)`, which treats each row by itself. Equal keys must mean equal functions."""


def directly(key: Hashable, function: Function, *arguments: Argument) -> tuple[Array, ...]:
    """The `Caller` that compiles nothing."""
    return function(*arguments)


_NUMBER = Form(np.dtype(float), None, True)


class Kernels:
    """The `Caller` that compiles. A function that has no record is called as it is."""

    def __init__(self, is_unrolled: bool = False) -> None:
        self._is_unrolled = is_unrolled
        self._kernels: RecentlyUsed[Kernel | None] = RecentlyUsed(_KEPT_KERNELS)
        self._verdicts: RecentlyUsed[bool] = RecentlyUsed(_KEPT_PROGRAMS)

    def __call__(self, key: Hashable, function: Function, *arguments: Argument) -> tuple[Array, ...]:
        if is_traced(*arguments):
            raise Untraceable("whoever calls a kernel acts on its results, and must stay in Python.")
        rows, forms = _forms(arguments)
        kernel = self._kernels.get((key, *forms), partial(self._kernel, function, arguments))
        return kernel(rows, arguments) if kernel else function(*arguments)

    def can_take(self, function: Function, *arguments: Argument) -> bool:
        """Whether the function has a record, and this machine can compile it."""
        return self._recorded(function, _forms(arguments)[1]) is not None and register_bytes() > 0

    def _recorded(self, function: Function, forms: Sequence[tuple]) -> tuple[Tape, list[Form]] | None:
        """The tape, and the forms of the results."""
        tape, traced = Tape(self._is_unrolled), []
        try:
            for number, (dtype, row, _) in enumerate(forms):
                shape = () if row is None else (1, *row)
                places = tape.each(Node("load", dtype, math.prod(shape), argument=number))
                traced.append(Traced(tape, places.reshape(shape), dtype))
            results = [placed(tape, each, each.dtype) for each in function(*traced)]
            for number, each in enumerate(results, len(forms)):
                tape.each(Node("store", each.dtype, each.size, (each.places.flatten(),), number))
        except Exception:  # whatever the user's function makes of such an array
            return None
        return tape, [Form(each.dtype, each.shape[1:], False) for each in results]

    def unchecked(self, function: Function, *arguments: Argument) -> partial[tuple[Array, ...]] | None:
        """Its `Kernel` for such arguments, whether or not that computes what the function does."""
        forms = _forms(arguments)[1]
        if not (found := self._recorded(function, forms)) or not register_bytes():
            return None
        tape, results = found
        make = partial(Program, tape, list(map(Form._make, forms)), results)
        return partial(_PROGRAMS.get((tape.outline, *forms, *results), make), tape.constants)

    def _kernel(self, function: Function, arguments: Sequence[Argument]) -> Kernel | None:
        if not (kernel := self.unchecked(function, *arguments)):
            return None
        rows = _forms(arguments)[0]

        def agrees() -> bool:
            """A function may compute otherwise on what is no true array, so a few rows are done both ways."""
            few = [each[:_CHECKED_ROWS] if isinstance(each, np.ndarray) else each for each in arguments]
            return all(map(_agree, kernel(min(rows, _CHECKED_ROWS), few), function(*few)))

        return kernel if self._verdicts.get(kernel.func, agrees) else None


_SHARED = Kernels()


def caller(is_compiled: bool) -> Caller:
    """For the package's own functions, which are the same in every problem."""
    return _SHARED if is_compiled else directly


def _forms(arguments: Sequence[Argument]) -> tuple[int, list[tuple]]:
    """The number of rows, and each argument's `Form` as a plain tuple, which is quicker to make."""
    rows = max([len(each) for each in arguments if type(each) is np.ndarray])
    return rows, [
        (each.dtype, each.shape[1:], len(each) < rows) if type(each) is np.ndarray else _NUMBER
        for each in arguments
    ]


def _agree(compiled: Array, direct: Array) -> bool:
    """To half of the digits, in some row. One that blows up may not, nor need a test of a threshold."""
    if compiled.dtype.kind != "f" or not compiled.size:
        return True
    direct = np.broadcast_to(direct, compiled.shape).reshape(len(compiled), -1)
    gaps, sizes = np.abs(compiled.reshape(direct.shape) - direct).max(axis=1), np.abs(direct).max(axis=1)
    return bool((gaps <= np.sqrt(np.finfo(compiled.dtype).eps) * sizes).any() or not np.isfinite(sizes).any())
