"""Which nodes of a tape share a loop, and where in a workspace the other results wait."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from spdecub._typing import Array
from spdecub.compiler.tape import NODE_PLACES, Constant, Node

ALIGNMENT = 64
"""In bytes, a line of the cache."""
_ROOTS = {"store", "product", "sum", "if", "end"}  # never part of another's loop


class Schedule:
    """A node that one loop alone reads, position by position, is computed in that loop and never stored.

    A node of one number stays in a register. Each of the others is the root of a loop of its own.
    """

    def __init__(self, nodes: list[Node], lanes: int) -> None:
        self._nodes, self._lanes = nodes, lanes
        self.loops: dict[int, list[int]] = {}
        """For each root in turn, the nodes of its loop, with itself last."""
        self.is_stored: set[int] = set()
        self._last_reader: dict[int, int] = {}
        self._group()
        self.offsets, self.size = np.zeros(len(nodes), np.int64), 0
        """In bytes, of each stored node and of the whole workspace."""
        self.scratch: dict[int, int] = {}
        """For each product, room for its folded inputs."""
        self._allocate()

    def owner(self, places: Array) -> int | None:
        """The node of one number at all these places, or the one that they run through from end to end."""
        index, first = divmod(int(places[0]), NODE_PLACES)
        size = self._nodes[index].size
        if size == len(places) == 1:
            return index
        is_whole = not first and size in (1, len(places))
        return index if is_whole and (places[1:] - places[:-1] == (size > 1)).all() else None

    def addresses(self, places: Array) -> Array:
        """Their offsets in the workspace."""
        indices, positions = np.divmod(places.astype(np.int64), NODE_PLACES)
        return self.offsets[indices] + positions * self.slot(indices.flat[0])

    def slot(self, index: int) -> int:
        """The bytes that a position of this node takes."""
        return self._lanes * self._nodes[index].dtype.itemsize

    def _group(self) -> None:
        readers: dict[int, set[int]] = defaultdict(set)
        roots: dict[int, int] = {}
        for index, node in reversed(list(enumerate(self._nodes))):
            if not node.size or not (readers[index] or node.operation in ("store", "if", "end")):
                continue
            is_own = node.operation in _ROOTS or node.size == 1 or len(readers[index]) > 1
            root = roots[index] = index if is_own or index in self.is_stored else min(readers[index])
            if root == index:
                self._last_reader[index] = max(readers[index], default=index)
                if node.operation == "product" or (node.size > 1 and node.operation != "store"):
                    self.is_stored.add(index)
            for source, is_in_memory in self._sources(node):
                readers[source].add(root)
                if is_in_memory:
                    self.is_stored.add(source)
        self.loops = {root: [] for root in sorted({*roots.values()})}
        for index in sorted(roots):
            self.loops[roots[index]].append(index)

    def _sources(self, node: Node) -> Iterator[tuple[int, bool]]:
        for places in (each for each in node.operands if not isinstance(each, Constant)):
            if node.operation != "product" and (owner := self.owner(places)) is not None:
                yield owner, False
            else:
                yield from ((int(each), True) for each in set((places // NODE_PLACES).tolist()))

    def _allocate(self) -> None:
        """The room that was freed last is used first, since it is still in the cache."""
        free: dict[int, list[int]] = defaultdict(list)
        ending: dict[int, list[tuple[int, int]]] = defaultdict(list)

        def taken(size: int, until: int) -> int:
            if not free[size := -(-size // ALIGNMENT) * ALIGNMENT]:
                free[size].append(self.size)
                self.size += size
            ending[until].append((size, offset := free[size].pop()))
            return offset

        for root in self.loops:
            if root in self.is_stored:
                self.offsets[root] = taken(self._nodes[root].size * self.slot(root), self._last_reader[root])
            if self._nodes[root].operation == "product":
                self.scratch[root] = taken((len(self._nodes[root].matrix.core) + 1) * self.slot(root), root)  # type: ignore[union-attr]
            for size, offset in ending.pop(root, ()):
                free[size].append(offset)
