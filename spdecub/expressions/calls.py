"""A node as a call with named arguments, however the user spelt it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from spdecub.expressions.graph import Node, WithKeywords
from spdecub.expressions.operations import Method

_SYNONYMS: dict[Callable[..., Any], Callable[..., Any]] = {
    np.amax: np.max,
    np.amin: np.min,
    Method("flatten"): np.ravel,
    Method("view"): np.ndarray.view,
    Method("astype"): np.ndarray.astype,
}
_KEYWORD_SYNONYMS = {"a_min": "min", "a_max": "max"}


class Call(NamedTuple):
    """`function(*positional, **keywords)`, where a method stands as NumPy's function of the same name."""

    function: Callable[..., Any]
    positional: tuple[Node, ...]
    keywords: dict[str, Node]

    @classmethod
    def of(cls, node: Node) -> "Call":
        function, operands, keywords = node.function, node.operands, {}
        if isinstance(function, WithKeywords):
            count = len(operands) - len(function.names)
            names = [_KEYWORD_SYNONYMS.get(name, name) for name in function.names]
            keywords = dict(zip(names, operands[count:], strict=True))
            function, operands = function.function, operands[:count]
        function = _SYNONYMS.get(function, function)
        if isinstance(function, Method):
            function = getattr(np, function.name)
        return cls(function, operands, keywords)

    def named(self, *names: str) -> dict[str, Node]:
        """The arguments by the names of the first parameters. Those that are None are left out."""
        arguments = dict(zip(names, self.positional, strict=False)) | self.keywords
        return {name: node for name, node in arguments.items() if not _is_none(node)}


def _is_none(node: Node) -> bool:
    return node.is_constant and node.function() is None


def with_names(function: Callable[..., Any], *positional: Node, **keywords: Node) -> Node:
    """The node for a call with keywords."""
    return Node(WithKeywords(function, tuple(keywords)), *positional, *keywords.values())
