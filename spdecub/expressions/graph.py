"""Nodes, and the one walk over them. Nothing here recurses, so a graph may be as deep as memory allows."""

from __future__ import annotations

import threading
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn, TypeVar
from weakref import WeakValueDictionary

import numpy as np

from spdecub._locks import fork_safe

Item = TypeVar("Item")

STATE, TIME, RANDOM, PARAMETER = "state", "time", "random", "parameter"
"""The kinds of leaf."""

_NODES: WeakValueDictionary[Hashable, Node] = WeakValueDictionary()
_BOOKKEEPING = fork_safe(threading.Lock())


@dataclass(frozen=True)
class Leaf:
    """The function of a node whose value is given from outside."""

    kind: str
    name: Hashable = None

    def __call__(self) -> NoReturn:
        raise ValueError(f"no value was given for {self}.")


class Constant:
    """The function of a node whose value is known. Constants with equal keys are equal."""

    def __init__(self, value: Any, is_held: bool) -> None:
        self._is_held = is_held
        self._key: object
        if type(value) is np.ndarray and not (is_held or value.dtype.hasobject):
            content = value.tobytes()
            self._key = value.dtype, value.shape, content
            value = np.frombuffer(content, value.dtype).reshape(value.shape)
        elif isinstance(value, int | float | complex | np.number | str | slice):
            self._key = type(value), repr(value)  # unlike ==, this tells 0.0 from -0.0 and NaN equals NaN
        else:
            self._key = id(value)
        self.value = value

    def __call__(self) -> Any:
        return self.value

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Constant) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __reduce__(self) -> tuple[Any, ...]:
        return Constant, (self.value, self._is_held)


class Node:
    """`function` of the values of the `operands`. Equal terms are one object, and none ever changes."""

    __slots__ = ("__weakref__", "function", "operands", "reads")
    function: Callable[..., Any]
    operands: tuple[Node, ...]
    reads: frozenset[str]
    """The kinds of leaf that it depends on."""

    def __new__(cls, function: Callable[..., Any], *operands: Node) -> Node:
        key = (function, *map(id, operands))  # the node keeps its operands alive, and so their ids
        with _BOOKKEEPING:
            node = _NODES.get(key)
            if node is None:
                node = _NODES[key] = super().__new__(cls)
                node.function, node.operands = function, operands
                node.reads = frozenset([function.kind] if isinstance(function, Leaf) else [])
                for operand in operands:
                    node.reads |= operand.reads
        return node

    @property
    def is_constant(self) -> bool:
        return isinstance(self.function, Constant)

    def __reduce__(self) -> tuple[Any, ...]:
        """As a flat table, since pickle would recurse along the operands."""
        order = walk([self])
        places = {node: place for place, node in enumerate(order)}
        return _from_table, ([(node.function, [places[each] for each in node.operands]) for node in order],)


def _from_table(table: Sequence[tuple[Callable[..., Any], Sequence[int]]]) -> Node:
    nodes: list[Node] = []
    for function, places in table:
        nodes.append(Node(function, *(nodes[place] for place in places)))
    return nodes[-1]


def leaf(kind: str, name: Hashable = None) -> Node:
    return Node(Leaf(kind, name))


def constant(value: Any) -> Node:
    """A number, a copy of an array, or any other object as it is."""
    return Node(Constant(value, is_held=False))


def held(value: Any) -> Node:
    """The very object, so that an array's later changes are seen."""
    return Node(Constant(value, is_held=True))


def as_tuple(*items: Any) -> tuple[Any, ...]:
    return items


def as_list(*items: Any) -> list[Any]:
    return list(items)


def nested(item: Any, convert: Callable[[Any], Node]) -> Node:
    """The node for an argument, which may be a tuple or a list of others."""
    if type(item) is tuple:
        return Node(as_tuple, *(nested(each, convert) for each in item))
    if type(item) is list:
        return Node(as_list, *(nested(each, convert) for each in item))
    return convert(item)


@dataclass(frozen=True)
class WithKeywords:
    """A function whose last operands are passed under these names."""

    function: Callable[..., Any]
    names: tuple[str, ...]

    def __call__(self, *values: Any) -> Any:
        count = len(values) - len(self.names)
        return self.function(*values[:count], **dict(zip(self.names, values[count:], strict=True)))


def post_order(roots: Iterable[Item], operands_of: Callable[[Item], Iterable[Item]]) -> list[Item]:
    """All that the roots lead to, each once and after its operands. Items are told apart by identity."""
    order: list[Item] = []
    seen: set[int] = set()
    path: list[Item] = []
    pending = [iter(roots)]
    while pending:
        for item in pending[-1]:
            if id(item) not in seen:
                seen.add(id(item))
                path.append(item)
                pending.append(iter(operands_of(item)))
                break
        else:
            pending.pop()
            if path:
                order.append(path.pop())
    return order


def walk(outputs: Iterable[Node], stops: Collection[Node] = ()) -> list[Node]:
    """The nodes that the outputs need, in an order in which they can be computed. It ends at the `stops`."""
    return post_order(outputs, lambda node: () if node in stops else node.operands)


class Program:
    """The function from the values of some nodes to those of others.

    Each shared term is computed once, and let go after its last use.
    """

    def __init__(self, outputs: Sequence[Node], inputs: Sequence[Node]) -> None:
        places = {node: place for place, node in enumerate(inputs)}
        self._start: list[Any] = []
        computed = []
        for node in walk(outputs, set(inputs)):
            if node in places:
                continue
            places[node] = len(places)
            if node.is_constant:
                self._start.append(node.function())
            else:
                self._start.append(None)
                computed.append(node)

        self._outputs = [places[node] for node in outputs]
        needed_later = set(self._outputs)
        self._steps = []
        for node in reversed(computed):
            operands = [places[each] for each in node.operands]
            self._steps.append((node.function, operands, places[node], tuple(set(operands) - needed_later)))
            needed_later.update(operands)
        self._steps.reverse()

    def __call__(self, *inputs: Any) -> list[Any]:
        values = [*inputs, *self._start]
        read = values.__getitem__
        for function, operands, place, spent in self._steps:
            values[place] = function(*map(read, operands))
            for each in spent:
                values[each] = None
        return list(map(read, self._outputs))


def evaluate(outputs: Sequence[Node], given: Mapping[Node, Any]) -> list[Any]:
    """The values of the outputs, from those of the leaves or of any other nodes."""
    return Program(outputs, list(given))(*given.values())
