"""What follows from a graph: whether it is pointwise or affine, and its factors.

The findings are structural and not sampled: `np.clip(u, -10, 10)` is never taken for linear.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from spdecub._typing import Array
from spdecub.expressions.chain_rule import PARTIALS
from spdecub.expressions.graph import STATE, Leaf, Node, evaluate, post_order, walk
from spdecub.expressions.recording import Elementwise

_SUMS = (np.add, np.subtract, np.negative, np.positive)


def leaves(outputs: Sequence[Node], stops: Collection[Node] = ()) -> list[Node]:
    """The leaves that the outputs depend on, other than through the `stops`."""
    return [node for node in walk(outputs, stops) if isinstance(node.function, Leaf)]


def is_zero(node: Node) -> bool:
    return node.is_constant and not np.any(node.function())


def from_state(outputs: Sequence[Node], inputs: Collection[Node]) -> list[Node]:
    """The walk down to the inputs, and to the largest terms that do not read the state."""
    return post_order(outputs, lambda node: node.operands if _is_between(node, inputs) else ())


def _is_between(node: Node, inputs: Collection[Node]) -> bool:
    return STATE in node.reads and node not in inputs


def is_elementwise(function: Callable[..., Any]) -> bool:
    if isinstance(function, np.ufunc):
        return function.signature is None
    return function is np.where or isinstance(function, Elementwise)


def is_pointwise(outputs: Sequence[Node], inputs: Collection[Node]) -> bool:
    """Whether the state enters through the inputs alone, and then through elementwise functions."""
    nodes = from_state(outputs, inputs)
    return all(is_elementwise(node.function) for node in nodes if _is_between(node, inputs))


def is_differentiable(outputs: Sequence[Node], inputs: Collection[Node]) -> bool:
    """Whether it is pointwise, and the chain rule knows all of its functions."""
    return all(node.function in PARTIALS for node in from_state(outputs, inputs) if _is_between(node, inputs))


def affine_parts(output: Node, variable: Node, given: Mapping[Node, Any]) -> tuple[Any, Any] | None:
    """(a, b) such that the output is a · variable + b, if it is of that form. Other leaves are `given`."""
    nodes = from_state([output], [variable])
    for node in nodes:
        if _is_between(node, [variable]) and node.function not in (*_SUMS, np.multiply, np.true_divide):
            return None

    fixed = [node for node in nodes if STATE not in node.reads]
    parts: dict[Node, tuple[Any, Any]] = {variable: (1.0, 0.0)}
    for node, value in zip(fixed, evaluate(fixed, given), strict=True):
        parts[node] = (0.0, value)
    for node in nodes:
        if node in parts:
            continue
        slopes, offsets = zip(*(parts[each] for each in node.operands), strict=True)
        if node.function in _SUMS:
            parts[node] = node.function(*slopes), node.function(*offsets)
        elif not np.any(slopes[1]):
            parts[node] = node.function(slopes[0], offsets[1]), node.function(*offsets)
        elif node.function is np.multiply and not np.any(slopes[0]):
            parts[node] = offsets[0] * slopes[1], offsets[0] * offsets[1]
        else:
            return None
    return parts[output]


class LinearPart(NamedTuple):
    """`slopes` times the variables, plus a number, plus any function of the `others`."""

    slopes: Array
    others: frozenset[Node]
    """Some of the variables, and of the leaves besides."""


def linear_parts(outputs: Sequence[Node], variables: Sequence[Node]) -> list[LinearPart]:
    """Those of outputs that are computed number by number."""
    zeros = np.zeros(len(variables))
    units = zip(variables, np.eye(len(variables)), strict=True)
    parts = {variable: LinearPart(unit, frozenset()) for variable, unit in units}
    for node in walk(outputs, set(variables)):
        if node in parts:
            continue
        operands = [parts[each] for each in node.operands]
        others = frozenset[Node]().union(*(each.others for each in operands))
        if isinstance(node.function, Leaf):
            parts[node] = LinearPart(zeros, frozenset([node]))
        elif node.function in _SUMS:
            parts[node] = LinearPart(node.function(*(each.slopes for each in operands)), others)
        elif node.function in (np.multiply, np.true_divide) and _is_real_number(node.operands[1]):
            parts[node] = LinearPart(node.function(operands[0].slopes, node.operands[1].function()), others)
        elif node.function is np.multiply and _is_real_number(node.operands[0]):
            parts[node] = LinearPart(node.operands[0].function() * operands[1].slopes, others)
        else:
            read = {variables[int(index)] for each in operands for index in np.flatnonzero(each.slopes)}
            parts[node] = LinearPart(zeros, others | read)
    return [parts[output] for output in outputs]


def _is_real_number(node: Node) -> bool:
    return node.is_constant and np.ndim(node.function()) == 0 and np.isrealobj(node.function())


def factored(output: Node) -> tuple[Array | float, Node]:
    """g and σ such that an output that is not constant is g · σ, where g holds every constant factor."""

    def factors_of(node: Node) -> Sequence[Node]:
        is_scaled = node.function is np.true_divide and node.operands[1].is_constant
        is_product = is_scaled or node.function in (np.multiply, np.negative, np.positive)
        return node.operands if is_product else ()

    factors: dict[Node, Any] = {}
    cores: dict[Node, Node] = {}
    for node in post_order([output], factors_of):
        operands = factors_of(node)
        if node.is_constant:
            factors[node] = node.function()
        elif not operands:
            factors[node], cores[node] = 1.0, node
        else:
            factors[node] = node.function(*(factors[each] for each in operands))
            varying = [cores[each] for each in operands if each in cores]
            cores[node] = varying[0] if len(varying) == 1 else Node(np.multiply, *varying)
    return factors[output], cores[output]


def substituted(outputs: Sequence[Node], replacements: Mapping[Node, Node]) -> list[Node]:
    """The same terms, with some nodes in the place of others."""
    copies = dict(replacements)
    for node in walk(outputs, replacements):
        if node not in copies:
            copies[node] = Node(node.function, *(copies[each] for each in node.operands))
    return [copies[output] for output in outputs]
