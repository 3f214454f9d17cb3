"""The kinks and jumps in a graph, as nodes whose values tell on which side of each the leaves are."""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from spdecub._typing import Array
from spdecub.expressions.calls import Call, with_names
from spdecub.expressions.chain_rule import Rounding
from spdecub.expressions.graph import RANDOM, STATE, Node, as_list, constant, post_order
from spdecub.expressions.passes import is_elementwise

_MODULI = (np.absolute, np.fabs)
_STEPS = (np.floor, np.ceil, np.rint, np.trunc, np.round, np.floor_divide)
_CHOICES = (np.maximum, np.minimum, np.fmax, np.fmin)
_EXTREMES: dict[Callable[..., Any], tuple[Callable[..., Any], int | None]] = {
    np.max: (np.max, None),
    np.min: (np.min, None),
    np.maximum.reduce: (np.max, 0),
    np.minimum.reduce: (np.min, 0),
}
"""The reductions that pick an entry, and their default axes."""
_BLIND = (np.zeros_like, np.ones_like, np.empty_like)


def sides(outputs: Sequence[Node]) -> list[Node]:
    """Nodes whose values are constant between the kinks and jumps that the state or random data can cross.

    The value of one is None if the types of its operands show that there is no kink.
    """
    nodes = [node for node in post_order(outputs, _operands) if _varies(node) and not _is_end_slope(node)]
    uneven, found = _uneven_moduli(nodes, outputs), []
    for node in nodes:
        if node.function not in _MODULI:
            found += _sides_of(node)
        elif node in uneven:
            found.append(Node(_is_negative, node.operands[0]))
    return list(dict.fromkeys(found))


def _varies(node: Node) -> bool:
    return STATE in node.reads or RANDOM in node.reads


def _operands(node: Node) -> Sequence[Node]:
    if _is_end_slope(node) or Call.of(node).function in _BLIND:
        return ()
    return node.operands


def _is_end_slope(node: Node) -> bool:
    """Whether it is what the quadrature on a box takes of the slopes at its ends. They add no kink."""
    if node.function is not np.where:
        return False
    condition, slopes = node.operands[:2]
    return slopes.function is operator.getitem and condition is Node(np.isfinite, slopes)


def _uneven_moduli(nodes: Sequence[Node], outputs: Sequence[Node]) -> set[Node]:
    """The nodes |x| that could not be replaced by x, as they can in |x|² and in a norm."""
    odd: dict[Node, frozenset[Node]] = {}  # the moduli of which a product holds an odd power
    uneven: set[Node] = set()
    for node in nodes:
        factors = [odd.get(each, frozenset()) for each in node.operands]
        exponent = _whole_exponent(node)
        if node.function in (np.multiply, np.true_divide):
            odd[node] = factors[0] ^ factors[1]
        elif exponent is not None:
            odd[node] = factors[0] if exponent % 2 else frozenset()
        elif not _is_norm(node):
            uneven.update(*factors)
            if node.function in _MODULI:
                odd[node] = frozenset([node])
    return uneven.union(*(odd.get(each, ()) for each in outputs))


def _whole_exponent(node: Node) -> int | None:
    """n, if the node is ± its first operand to the power of n."""
    if node.function in (np.negative, np.positive):
        return 1
    if node.function is np.square:
        return 2
    if node.function in (np.power, np.float_power) and node.operands[1].is_constant:
        exponent = node.operands[1].function()
        if isinstance(exponent, int | float | np.integer) and float(exponent).is_integer():
            return int(exponent)
    return None


def _is_norm(node: Node) -> bool:
    """Whether it is √|∫ v v|, as `Field.norm` computes it. The modulus is there for round-off alone."""
    if node.function is not np.sqrt or node.operands[0].function is not np.absolute:
        return False
    (integral,) = node.operands[0].operands
    if Call.of(integral).function is not np.reshape:
        return False

    def summands(term: Node) -> Sequence[Node]:
        if term.function is np.add and all(map(_varies, term.operands)):
            return term.operands
        if is_elementwise(term.function):
            return ()
        return [each for each in term.operands if _varies(each)]

    ends = [term for term in post_order([integral], summands) if not summands(term)]
    return all(_is_end_slope(term) or _is_own_product(term) for term in ends)


def _is_own_product(node: Node) -> bool:
    return node.function is np.multiply and node.operands[0] is node.operands[1]


def _sides_of(node: Node) -> list[Node]:
    call = Call.of(node)
    function, operands = call.function, call.positional
    if function in _STEPS or isinstance(function, Rounding):
        return [Node(np.real, node)]
    if function in _CHOICES:
        return [Node(np.greater, *operands)]
    if function in (np.equal, np.not_equal):
        return [Node(_order, *operands)]
    if function in (np.sign, np.heaviside, np.where):
        return [Node(_sign, each) for each in operands[:1] if _varies(each)]
    if function is np.copysign:
        return [Node(np.signbit, each) for each in operands if _varies(each)]
    if function in (np.remainder, np.divmod):
        return [Node(np.floor_divide, *operands)]
    if function is np.fmod:
        return [Node(np.trunc, Node(np.true_divide, *operands))]
    if function is np.modf:
        return [Node(np.trunc, *operands)]
    if function is np.clip:
        arguments = call.named("a", "min", "max")
        return [
            Node(np.greater, arguments["a"], arguments[end]) for end in ("min", "max") if end in arguments
        ]
    if function is np.interp:
        arguments = call.named("x", "xp", "fp", "left", "right", "period")
        return [Node(_interval, arguments["x"], arguments["xp"], arguments.get("period", constant(None)))]
    if function in _EXTREMES:
        extreme, default_axis = _EXTREMES[function]
        arguments = call.named("a", "axis")
        axis = arguments.get("axis", constant(default_axis))
        return [Node(_is_extreme, constant(extreme), arguments["a"], axis)]
    if function is np.sort:
        arguments = call.named("a", "axis")
        axis = arguments.get("axis", constant(-1))
        return [with_names(np.argsort, arguments["a"], axis=axis, kind=constant("stable"))]
    if function is np.linalg.norm:
        arguments = call.named("x", "ord", "axis")
        if "ord" in arguments:
            return [
                Node(_norm_sides, arguments["x"], arguments["ord"], arguments.get("axis", constant(None)))
            ]
    if function in _BLIND or function is np.full_like:
        return []
    return [Node(_outcome, node, Node(as_list, *filter(_varies, node.operands)))]


def _kind(value: Any) -> str:
    return value.dtype.kind if isinstance(value, np.ndarray) else ""


def _outcome(value: Any, operands: Sequence[Any]) -> Array | None:
    """Whatever makes truth values or integers of real numbers has jumps: a comparison, a cast, a bin."""
    if _kind(value) in ("b", "i", "u") and any(_kind(each) in ("f", "c") for each in operands):
        return value
    return None


def _is_negative(x: Array) -> Array | None:
    return None if np.iscomplexobj(x) else np.less(x, 0)


def _sign(x: Array) -> Array | None:
    """A truth value has its sides where it was made."""
    return np.sign(x) if _kind(x) == "f" else None


def _order(a: Array, b: Array) -> Array:
    """Equality holds at one place, so its outcome would not tell the two sides of that place apart."""
    return 1.0 * np.greater(a, b) - np.less(a, b)


def _interval(x: Array, knots: Array, period: float | None) -> Array:
    if period is None:
        return np.searchsorted(knots, x)
    turns, rest = np.divmod(x, period)
    return turns * len(knots) + np.searchsorted(np.sort(np.mod(knots, period)), rest)


def _is_extreme(extreme: Callable[..., Array], x: Array, axis: Any) -> Array:
    return np.equal(x, extreme(x, axis, keepdims=True))


def _norm_sides(x: Array, order: Any, axis: Any) -> Array | None:
    if order in (np.inf, -np.inf):
        return _is_extreme(np.max if order > 0 else np.min, np.abs(x), axis) * (1 + np.less(x, 0))
    if isinstance(order, str) or order % 2 == 0:
        return None
    return _is_negative(x)
