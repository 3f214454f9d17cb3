"""Numbers and arrays that note what is computed with them.

A `Recorded` value has a node and a true value, and always answers as the true value would. Whatever the graph
cannot hold is a look: it is noted in the `Recording` and never raises, since the user's code may catch
exceptions.
"""

from __future__ import annotations

import math
import operator
import weakref
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial, wraps
from typing import Any, TypeVar, cast

import numpy as np

from spdecub.expressions import operations
from spdecub.expressions.graph import Node, WithKeywords, constant, leaf, nested

Function = TypeVar("Function", bound=Callable[..., Any])
Keywords = Mapping[str, Any]

_PYTHON_NUMBERS = (bool, int, float, complex)
_OPEN: ContextVar[Recording | None] = ContextVar("recording", default=None)


class Recording:
    """What one call of a function has done with its leaves."""

    def __init__(self) -> None:
        self.is_open = True
        self.leaves: dict[Node, Any] = {}
        """Their true values."""
        self.used: set[str] = set()
        """The kinds of leaf that anything was computed from, or that were looked at."""
        self.looked_at: set[str] = set()
        """Unless this is empty, the graph may not be what the function computes for other values."""

    def leaf(self, kind: str, name: Hashable, value: Any) -> Any:
        """What stands for this value in the call."""
        node = leaf(kind, name)
        self.leaves[node] = value
        return _proxy(self, node, value)

    def node_of(self, item: Any) -> Node:
        """The node for a result or an argument, which may be a tuple or a list of others."""
        node = nested(item, self._single_node)
        self.used |= node.reads
        return node

    def _single_node(self, item: Any) -> Node:
        if isinstance(item, Recorded) and item._recording is self:
            return item._node
        return constant(look(item))


@contextmanager
def recording() -> Iterator[Recording]:
    """Afterwards its values compute as plain ones, so a function that has stored one comes to no harm."""
    opened = Recording()
    token = _OPEN.set(opened)
    try:
        with np.errstate(all="ignore"):
            yield opened
    finally:
        opened.is_open = False
        _OPEN.reset(token)


def as_leaf(kind: str, name: Hashable, value: Any) -> Any:
    """For what a function reads that is no argument of it: a leaf while it is recorded, else the value."""
    opened = _OPEN.get()
    return value if opened is None else opened.leaf(kind, name, value)


def true_value(item: Any) -> Any:
    """The same without proxies. It notes no look, so nothing that is recorded may depend on the answer."""
    if isinstance(item, Recorded):
        return item._value
    if type(item) in (tuple, list):
        return type(item)(map(true_value, item))
    return item


def look(item: Any) -> Any:
    """The true value, for a use that the graph cannot hold."""
    for proxy in _proxies_in([item]):
        proxy._recording.looked_at |= proxy._node.reads
        proxy._recording.used |= proxy._node.reads
    return true_value(item)


def is_same_term(first: Any, second: Any) -> bool:
    """Whether two values are known to be equal without a look, because one node computes both."""
    return isinstance(first, Recorded) and isinstance(second, Recorded) and first._node is second._node


def primitive(function: Function) -> Function:
    """Make a function one node of the graph. It must be pure, and its result's shape free of the values."""

    @wraps(function)
    def call(*arguments: Any) -> Any:
        for argument in arguments:
            if type(argument) in _PROXIES:
                return _record(call, arguments, {})
        return function(*arguments)

    return cast(Function, call)


class Elementwise:
    """A function of arrays that is no ufunc, but whose result at a place depends on that place alone."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    def __call__(self, *arguments: Any) -> Any:
        for argument in arguments:
            if type(argument) in _PROXIES:
                return _record(self, arguments, {})
        return self.function(*arguments)


def _proxies_in(items: Collection[Any]) -> list[Recorded]:
    """Those whose recording is still open."""
    found = []
    for item in items:
        if type(item) in _PROXIES:
            if item._recording.is_open:
                found.append(item)
        elif type(item) in (tuple, list):
            found += _proxies_in(item)
    return found


def _proxy(owner: Recording, node: Node, value: Any) -> Any:
    kind = RecordedArray if type(value) is np.ndarray else Recorded
    return kind(owner, node, value)


def _looking(function: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    return function(*look(args), **{name: look(each) for name, each in kwargs.items()})


def _record(
    function: Callable[..., Any],
    args: Sequence[Any],
    kwargs: Keywords,
    compute: Callable[..., Any] | None = None,
) -> Any:
    """The result of a call with proxies among its arguments. Its true value may come from `compute`."""
    compute = compute or function
    arguments = (*args, *kwargs.values())
    proxies = _proxies_in(arguments)
    # Unless NumPy is quiet, the function may learn of a value from an exception.
    if not proxies or set(np.geterr().values()) != {"ignore"}:
        return _looking(compute, *args, **kwargs)

    owner = proxies[0]._recording
    operands = [owner.node_of(each) for each in arguments]
    node = Node(WithKeywords(function, tuple(kwargs)) if kwargs else function, *operands)
    try:
        value = compute(*map(true_value, args), **{name: true_value(each) for name, each in kwargs.items()})
    except Exception:
        look(arguments)
        raise
    if type(value) in (tuple, list):
        parts = [Node(operator.getitem, node, constant(index)) for index in range(len(value))]
        return type(value)(_result(*pair, proxies) for pair in zip(parts, value, strict=True))
    return _result(node, value, proxies)


def _result(node: Node, value: Any, sources: list[Recorded]) -> Any:
    if isinstance(value, Recorded) or (isinstance(value, np.ndarray) and type(value) is not np.ndarray):
        look(sources)  # a closure has brought in a proxy of its own, or the array has rules of its own
        return look(value)
    result = _proxy(sources[0]._recording, node, value)
    if type(result) is RecordedArray:
        for source in sources:
            if type(source) is RecordedArray and np.may_share_memory(value, source._value):
                result._aliases = source._aliases
                result._aliases.append(weakref.ref(result))
    return result


def _has_own_ufuncs(item: Any) -> bool:
    """Whether it is a field, say, which computes with a proxy as it does with an array."""
    return hasattr(type(item), "__array_ufunc__") and not isinstance(item, Recorded | np.ndarray)


def _is_plain(item: Any) -> bool:
    if type(item) is np.ndarray:
        return not item.dtype.hasobject
    if type(item) in (tuple, list):
        return all(map(_is_plain, item))
    return isinstance(item, (Recorded, np.generic, *_PYTHON_NUMBERS))


def _arithmetic(ufunc: np.ufunc, compute: Callable[..., Any], operands: Sequence[Any]) -> Any:
    if any(map(_has_own_ufuncs, operands)):
        return NotImplemented
    if all(map(_is_plain, operands)):
        # Python's numbers have rules of their own, such as True + True == 2.
        is_python = all(type(true_value(each)) in _PYTHON_NUMBERS for each in operands)
        return _record(compute if is_python else ufunc, operands, {}, compute)
    if RecordedArray not in map(type, operands) and np.ndarray in map(type, operands):
        return compute(*map(_boxed, operands))  # NumPy works through an array of objects one by one
    return _looking(compute, *operands)


def _boxed(item: Any) -> Any:
    if type(item) is not Recorded:
        return item
    box = np.empty(1, object)
    box[0] = item
    return box.reshape(())


class Recorded:
    """A number, or any other value that takes no writes."""

    __slots__ = ("__weakref__", "_node", "_recording", "_value")

    def __init__(self, owner: Recording, node: Node, value: Any) -> None:
        self._recording, self._node, self._value = owner, node, value

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """So `isinstance` takes the branch that it takes in a plain call."""
        return type(self._value)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **keywords: Any) -> Any:
        outs = keywords.get("out", ())
        if any(map(_has_own_ufuncs, (*inputs, *outs, keywords.get("where")))):
            return NotImplemented
        if method == "__call__" and not keywords:
            return _arithmetic(ufunc, ufunc, inputs)
        function = ufunc if method == "__call__" else getattr(ufunc, method)
        if not all(map(_is_plain, inputs)) or method == "at" or "where" in keywords:
            return _looking(function, *inputs, **keywords)
        if not outs:
            return _record(function, inputs, keywords)
        if method == "__call__" and len(keywords) == len(outs) == 1 and type(outs[0]) is RecordedArray:
            return outs[0]._updated(ufunc, inputs)
        return _looking(function, *inputs, **keywords)

    def __array_function__(
        self, function: Callable[..., Any], types: Collection[type], args: Sequence[Any], kwargs: Keywords
    ) -> Any:
        if not all(issubclass(kind, Recorded | np.ndarray) for kind in types):
            return NotImplemented
        if function in operations.DESCRIPTIONS:
            return function(*true_value(args), **{name: true_value(each) for name, each in kwargs.items()})
        if function is np.copy and args:
            return self._copy() if type(self) is RecordedArray else _looking(function, *args, **kwargs)
        if function in operations.FUNCTIONS and not (function is np.where and len(args) == 1):
            return _record_unless_written(function, *args, **kwargs)
        if not _proxies_in((*args, *kwargs.values())):  # it is inside some other container
            look(self)
            function = getattr(function, "_implementation", function)
        return _looking(function, *args, **kwargs)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if not hasattr(self._value, name):
            if type(self) is Recorded and isinstance(getattr(np, name, None), np.ufunc):
                return partial(getattr(np, name), self)  # how NumPy applies a ufunc to an array of objects
            raise AttributeError(f"{type(self._value).__name__!r} object has no attribute {name!r}")
        if name in operations.DESCRIBING_ATTRIBUTES:
            return getattr(self._value, name)
        if name in operations.ATTRIBUTES:
            return _record(getattr, (self, name), {})
        if name in operations.METHODS:
            return partial(_record_unless_written, operations.Method(name), self)
        return getattr(look(self), name)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        if copy:
            return np.array(look(self), dtype)
        return np.asarray(look(self), dtype)

    def _copy(self, order: str = "K") -> Any:
        return self

    def __copy__(self) -> Any:
        return self._copy()

    def __deepcopy__(self, memo: object) -> Any:
        return self._copy()

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return true_value, (look(self),)


def _record_unless_written(function: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    arguments = (*args, *kwargs.values())
    if any(isinstance(each, np.ndarray) and not _is_plain(each) for each in arguments):
        return _looking(function, *args, **kwargs)
    result = _record(function, args, kwargs)
    for each in arguments[1:]:
        if isinstance(each, np.ndarray) and true_value(each) is true_value(result):  # it was `out`
            look(arguments)
    return result


class RecordedArray(Recorded):
    """An array. A write gives it a new node."""

    __slots__ = ("_aliases",)

    def __init__(self, owner: Recording, node: Node, value: Any) -> None:
        super().__init__(owner, node, value)
        self._aliases = [weakref.ref(self)]

    def __len__(self) -> int:
        return len(self._value)

    def __iter__(self) -> Iterator[Any]:
        return (self[index] for index in range(len(self)))

    def __contains__(self, item: Any) -> bool:
        return _looking(operator.contains, self, item)

    def __getitem__(self, index: Any) -> Any:
        if _proxies_in([index]):  # the values decide the result's shape, or whether there is one
            return _looking(operator.getitem, self, index)
        return _record(operator.getitem, (self, index), {})

    def __setitem__(self, index: Any, value: Any) -> None:
        if self._can_follow_a_write() and _is_plain(value):
            changed = _record(operations.assigned, (self, index, value), {})
            self._become(changed)
        else:
            _looking(operator.setitem, self, index, value)

    def _updated(self, ufunc: np.ufunc, inputs: Sequence[Any]) -> Any:
        """`ufunc(*inputs, out=self)`."""
        if self._can_follow_a_write() and all(map(_is_plain, inputs)):
            result = _record(ufunc, inputs, {})
            if np.shape(result) == self.shape and result.dtype == self.dtype:
                self._become(result)
                return self
        result = _looking(ufunc, *inputs, out=self)
        return self if result is self._value else result

    def _can_follow_a_write(self) -> bool:
        """Other views of the same memory would keep their old nodes."""
        if not self._value.flags.writeable:
            raise ValueError("the array is read-only.")  # whatever its values are, so this is no look
        return self._recording.is_open and sum(alias() is not None for alias in self._aliases) == 1

    def _become(self, other: Any) -> None:
        self._value[...] = true_value(other)
        self._node = self._recording.node_of(other)

    def _copy(self, order: str = "K") -> Any:
        value = self._value.copy(order)
        return RecordedArray(self._recording, self._node, value) if self._recording.is_open else value

    def copy(self, order: str = "C") -> Any:
        return self._copy(order)

    def setflags(self, *args: Any, **kwargs: Any) -> None:
        self._value.setflags(*args, **kwargs)


_PROXIES = (Recorded, RecordedArray)


def _define_operator(name: str, ufunc: np.ufunc, compute: Callable[..., Any]) -> None:
    def forward(self: Recorded, *other: Any) -> Any:
        return _arithmetic(ufunc, compute, (self, *other))

    def reflected(self: Recorded, other: Any) -> Any:
        return _arithmetic(ufunc, compute, (other, self))

    def in_place(self: RecordedArray, other: Any) -> Any:
        return self._updated(ufunc, (self, other))

    setattr(Recorded, f"__{name}__", forward)
    if hasattr(np.ndarray, f"__r{name}__"):
        setattr(Recorded, f"__r{name}__", reflected)
    if hasattr(operator, f"__i{name}__"):
        setattr(RecordedArray, f"__i{name}__", in_place)


def _define_look(name: str, compute: Callable[..., Any]) -> None:
    setattr(Recorded, f"__{name}__", lambda self, *others: compute(look(self), *others))


for _name, _ufunc in operations.OPERATORS.items():
    _define_operator(_name, _ufunc, divmod if _name == "divmod" else getattr(operator, f"__{_name}__"))
_READS: list[Any] = [bool, int, float, complex, hash, str, repr, format, round, operator.index]
for _read in (*_READS, math.floor, math.ceil, math.trunc):
    _define_look(_read.__name__, _read)
