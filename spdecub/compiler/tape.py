"""The record of what a function does to one row of its batches.

Every number that it computes has a *place*: that of its node, and its position within the node's result.
"""

from collections.abc import Hashable
from dataclasses import dataclass, field
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from spdecub._typing import Array
from spdecub.compiler.folding import Folded, folded

NODE_PLACES = 2**24
_MOST_NODES = 2**12  # compiling more takes over a second
_WORD = 8
BOOL = np.dtype(bool)


class Untraceable(TypeError):
    """The function does something that has no record."""


class Form(NamedTuple):
    """Of an argument or a result."""

    dtype: np.dtype
    shape: tuple[int, ...] | None
    """Of a row; None for a number."""
    is_shared: bool
    """Whether one row stands for all."""


class Constant(NamedTuple):
    """An operand that is the same in every row: one number, or one for each position."""

    values: Array

    @property
    def is_literal(self) -> bool:
        """Whether it is part of the code. Other constants change with the step, and stand in a table."""
        return self.values.size == 1 and self.values.dtype.kind != "f"


class Node(NamedTuple):
    """`size` numbers, made by an `operation` on each position of the `operands`, which are flat places.

    What lies between an "if" and its "end" is skipped where no row asks for it.
    """

    operation: str
    dtype: np.dtype
    size: int
    operands: tuple[Array | Constant, ...] = ()
    argument: int = 0
    column: int = 0
    """Where a "load" or a "store" begins."""
    matrix: Folded | None = None
    """Of a "product"."""


@dataclass
class Tape:
    """If it `is_unrolled`, each node is one number, so that a small system stays in the registers."""

    is_unrolled: bool
    nodes: list[Node] = field(default_factory=list)

    def add(self, node: Node) -> Array:
        """Returns its places. They are floats, so that a complex number can hold two."""
        if (first := len(self.nodes) * NODE_PLACES) >= _MOST_NODES * NODE_PLACES:
            raise Untraceable("the function is too long.")
        if node.dtype.kind not in "bui" and node.dtype.char not in "fd":
            raise Untraceable(f"no register holds {node.dtype}.")
        self.nodes.append(node)
        return np.arange(first, first + node.size, dtype=float)

    def each(self, node: Node) -> Array:
        """`add`, for an operation that treats every position by itself."""
        if node.size == 1 or not self.is_unrolled or not node.size:
            return self.add(node)
        return np.concatenate([self.add(_at(node, position)) for position in range(node.size)])

    def product(self, rows: Array, matrix: Array) -> Array:
        """The places of `rows @ matrix`."""
        size = len(rows) * matrix.shape[1]
        return self.add(Node("product", matrix.dtype, size, (rows.flatten(),), matrix=folded(matrix)))

    @property
    def constants(self) -> bytes:
        """Their table."""
        return b"".join(each.tobytes().ljust(_WORD) for each in _tabulated(self.nodes).values())

    @property
    def outline(self) -> Hashable:
        """Equal for tapes that differ in their `constants` alone."""
        return tuple((*node[:3], *node[4:], *map(_outline, node.operands)) for node in self.nodes)


def constant_offsets(nodes: list[Node]) -> dict[tuple[int, int], int]:
    """Where the table of constants holds each operand of each node."""
    constants = _tabulated(nodes)
    sizes = (max(each.nbytes, _WORD) for each in constants.values())
    return dict(zip(constants, accumulate(sizes, initial=0), strict=False))


def _tabulated(nodes: list[Node]) -> dict[tuple[int, int], Array]:
    """Single numbers come first, so that where they lie depends on no size."""
    constants = [
        ((index, number), each.values)
        for index, node in enumerate(nodes)
        for number, each in enumerate(node.operands)
        if isinstance(each, Constant) and not each.is_literal
    ]
    return dict(sorted(constants, key=lambda item: item[1].size > 1))


def _at(node: Node, position: int) -> Node:
    operands = (
        Constant(each.values[position % each.values.size :][:1])
        if isinstance(each, Constant)
        else each[position : position + 1]
        for each in node.operands
    )
    return Node(node.operation, node.dtype, 1, tuple(operands), node.argument, position)


def _outline(operand: Array | Constant) -> Hashable:
    if not isinstance(operand, Constant):
        return operand.tobytes()
    return operand.values.dtype, operand.values.size, operand.is_literal and operand.values.item()
