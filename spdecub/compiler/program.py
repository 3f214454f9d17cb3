"""A tape as machine code. It takes as many rows at a time as a register has lanes, one in each lane."""

import ctypes
import math
import struct
from collections.abc import Callable, Sequence

import numpy as np

from spdecub._typing import Array
from spdecub.compiler.machine import Routine, compiled, register_bytes
from spdecub.compiler.schedule import ALIGNMENT
from spdecub.compiler.tape import Form, Tape
from spdecub.compiler.writer import Writer

_HASTY_WORK = 2**31  # operations, some 0.2 s, after which optimised code will pay

Argument = Array | float
"""A batch, with its rows first; a batch of 1 for all rows alike; or a number, such as the time."""


class Program:
    """It serves every tape of the same outline, given that tape's constants."""

    def __init__(self, tape: Tape, arguments: Sequence[Form], results: Sequence[Form]) -> None:
        sizes = (node.dtype.itemsize for node in tape.nodes if node.dtype.kind == "f")
        self._lanes = register_bytes() // (4 if tape.is_unrolled else min(sizes, default=4))
        writer = Writer(tape.nodes, self._lanes, [*arguments, *results])
        self._text, self._products, self._hasty_rows = writer.text, writer.routines, _HASTY_WORK / writer.work
        self._code = self._compiled(is_optimised=False)
        self._table, self._factors = writer.table.tobytes(), bytes(writer.factors)
        self._workspace = writer.workspace + ALIGNMENT
        self._arrays = [(i, each.is_shared) for i, each in enumerate(arguments) if each.shape is not None]
        self._results = [(math.prod(each.shape or ()), each.dtype, each.shape or ()) for each in results]
        kinds = "".join("d" if each.shape is None else "Q" for each in (*arguments, *results))
        self._pack = struct.Struct(f"qQ{kinds}").pack

    def _compiled(self, is_optimised: bool) -> tuple[Routine, Callable[..., None]]:
        """Optimising takes thrice as long, makes the code about 1.5 times as fast, and changes no result."""
        routine = compiled(self._text, is_optimised)
        return routine, routine.function(*[ctypes.c_char_p] * 4)

    def __call__(self, constants: bytes, rows: int, arguments: Sequence[Argument]) -> tuple[Array, ...]:
        self._hasty_rows -= rows
        if self._hasty_rows < 0:
            self._code, self._hasty_rows = self._compiled(is_optimised=True), math.inf
        code, filled, words, held = self._code, max(rows, self._lanes), list(arguments), []
        for number, is_shared in self._arrays:
            array: Array = arguments[number]  # type: ignore[assignment]
            if array.ndim != 2:
                array = array.reshape(len(array), array[:1].size)
            if not is_shared and rows < filled:
                array = array.T.take(np.arange(filled), axis=1, mode="clip").T
            elif not is_shared and array.strides[0] != array.itemsize:
                array = np.asfortranarray(array)
            held.append(array)
            words[number] = id(array)
        results = [np.empty((filled, size), dtype, order="F") for size, dtype, _ in self._results]
        workspace = np.empty(self._workspace, np.uint8)  # threads may share a program
        code[1](
            self._pack(filled, id(workspace), *words, *map(id, results)),
            self._table,
            constants,
            self._factors,
        )
        pairs = zip(results, self._results, strict=True)
        return tuple([each[:rows].reshape(rows, *shape) for each, (_, _, shape) in pairs])
