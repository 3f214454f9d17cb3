"""A directional derivative as new nodes: forward mode, with one rule for each kind of function."""

from __future__ import annotations

import math
import operator
import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from spdecub.expressions import tangents as rules
from spdecub.expressions.calls import Call, with_names
from spdecub.expressions.chain_rule import PARTIALS, Rounding, chain
from spdecub.expressions.graph import PARAMETER, Node, as_list, as_tuple, constant, leaf, walk
from spdecub.expressions.operations import assigned

Linear = Mapping[Callable[..., Any], slice]
"""Functions, and the operands in which each is jointly linear."""

STEP = leaf(PARAMETER, "step of a difference")
"""A derivative reads this leaf if it had no rule for some function. It is the step of `differences.slope`."""

_FIRST, _SECOND, _ALL = slice(1), slice(1, 2), slice(None)
_LINEAR: Linear = {
    **dict.fromkeys((operator.getitem, getattr, np.real, np.imag, np.conjugate), _FIRST),
    **dict.fromkeys((np.sum, np.mean, np.cumsum, np.add.reduce, np.add.accumulate), _FIRST),
    **dict.fromkeys((np.reshape, np.ravel, np.transpose, np.swapaxes, np.squeeze, np.moveaxis), _FIRST),
    **dict.fromkeys((np.stack, np.concatenate, np.vstack, np.hstack, np.column_stack), _FIRST),
    **dict.fromkeys((np.roll, np.flip, np.expand_dims, np.broadcast_to, np.ndarray.view), _FIRST),
    **dict.fromkeys((as_tuple, as_list, np.broadcast_arrays, np.atleast_1d, np.atleast_2d), _ALL),
    assigned: slice(0, 3, 2),
    np.full_like: _SECOND,
    np.diff: _FIRST,
    np.ndarray.astype: _FIRST,
}
_SUMMANDS = frozenset(["initial", "prepend", "append"])  # keywords that bring in values
_PRODUCTS = frozenset([np.matmul, np.dot, np.einsum, np.tensordot, np.outer, np.cross])
_FLAT = frozenset([np.zeros_like, np.ones_like, np.empty_like, np.round, np.any, np.all])
_PICKING_OR_POLYNOMIAL = frozenset(
    [
        *(np.prod, np.cumprod, np.polyval, np.multiply.reduce, np.multiply.accumulate),
        *(np.max, np.min, np.sort, np.maximum.reduce, np.minimum.reduce),
    ]
)
_ROOTS = (np.sqrt, np.cbrt, np.power, np.float_power)
_SCIPY_SLOPES: dict[str, Callable[[Any, Any], Any]] = {
    "erf": lambda x, value: 2 / math.sqrt(math.pi) * np.exp(-(x**2)),
    "erfc": lambda x, value: -2 / math.sqrt(math.pi) * np.exp(-(x**2)),
    "ndtr": lambda x, value: np.exp(-0.5 * x**2) / math.sqrt(2 * math.pi),
    "expit": lambda x, value: value * (1.0 - value),
}
"""By name, since `scipy.special` is slow to import."""
_ZERO = constant(0.0)


def derivatives(
    outputs: Sequence[Node], tangents: Mapping[Node, Node], linear: Linear | None = None
) -> list[Node | None]:
    """How the outputs change while some nodes move along their tangents; None for one that stays.

    A change broadcasts to the shape of its value. `linear` adds to the functions that are known to be so.
    """
    forward = _Forward(tangents, {**_LINEAR, **(linear or {})}, any(map(_may_be_complex, walk(outputs))))
    for node in walk(outputs, tangents):
        if node not in tangents and any(each in forward.changes for each in node.operands):
            change = forward.change_of(node)
            if change is not None:
                forward.changes[node] = change
    return [forward.changes.get(output) for output in outputs]


def _may_be_complex(node: Node) -> bool:
    """Whether complex numbers may enter a graph here."""
    if node.is_constant:
        value = node.function()
        return isinstance(value, complex | np.generic | np.ndarray) and np.iscomplexobj(value)
    return _kind_asked_for(Call.of(node)) == "c"


def _kind_asked_for(call: Call) -> str | None:
    """That of the result's type, if the call names one."""
    is_cast = call.function in (np.ndarray.astype, np.ndarray.view)
    dtype = (call.named("a", "dtype") if is_cast else call.named()).get("dtype")
    return None if dtype is None else np.dtype(dtype.function()).kind


class _Forward:
    """The `changes` of the nodes that move, as far as they have been found."""

    def __init__(self, tangents: Mapping[Node, Node], linear: Linear, is_complex: bool) -> None:
        self.changes, self._linear, self._is_complex = dict(tangents), linear, is_complex

    def change_of(self, node: Node) -> Node | None:
        call = Call.of(node)
        function = call.function
        if function in _FLAT or isinstance(function, Rounding) or _kind_asked_for(call) in ("b", "i", "u"):
            return None
        if self._is_complex and function in (np.absolute, np.sign, np.conjugate):
            return self._not_analytic(node, function)
        if function in PARTIALS and not call.keywords:
            return self._chained(function, node.operands)
        if _is_known_of_scipy(node.function):
            (x,) = node.operands
            slope = _SCIPY_SLOPES[function.__name__](_Term(x), _Term(node))
            return Node(np.multiply, slope.node, self.changes[x])
        if function is np.full_like and not any(each in self.changes for each in node.operands[1:]):
            return None
        if self._is_linear(call):
            return self._linear_image(node, call)
        if function in _PRODUCTS:
            return self._product_rule(node)
        if function is np.select:
            return self._selected(call)
        if function is np.clip:
            return self._clipped(node, call)
        if function in (np.linalg.norm, np.std, np.var):
            return self._of_squares(node, call)
        if function is np.interp:
            return self._interpolated(node, call)
        if function in _PICKING_OR_POLYNOMIAL and not self._is_complex:
            return self._numerical(node, rules.ComplexStep)
        return self._difference(node)

    def _whole(self, node: Node) -> Node:
        """Its change, in its own shape."""
        if node not in self.changes:
            return Node(rules.no_change, node)
        return Node(rules.shaped_like, self.changes[node], node)

    def _chained(self, function: Callable[..., Any], operands: Sequence[Node]) -> Node | None:
        def tangent(operand: _Term) -> _Term | None:
            return _Term(self.changes[operand.node]) if operand.node in self.changes else None

        change = chain(function, [_Term(each) for each in operands], tangent)
        if not isinstance(change, _Term):
            return None
        if _is_root(function, operands) and not any(each in self.changes for each in operands[1:]):
            # Where the operand stands still, so does the root, though its slope may be infinite.
            return Node(np.where, Node(np.equal, self.changes[operands[0]], _ZERO), _ZERO, change.node)
        return change.node

    def _not_analytic(self, node: Node, function: Callable[..., Any]) -> Node:
        z = node.operands[0]
        if function is np.absolute:
            return Node(rules.of_modulus, z, self.changes[z])
        if function is np.sign:
            return Node(rules.of_sign, z, node, self.changes[z])
        return Node(np.conjugate, self.changes[z])

    def _is_linear(self, call: Call) -> bool:
        if call.function not in self._linear or _SUMMANDS & call.keywords.keys():
            return False
        if call.function in (np.diff, np.sum) and len(call.positional) > 3:  # the same, without their names
            return False
        return not any(each in self.changes for each in call.keywords.values())

    def _linear_image(self, node: Node, call: Call) -> Node:
        operands = list(node.operands)
        for place in range(len(call.positional))[self._linear[call.function]]:
            operands[place] = self._whole(operands[place])
        return Node(node.function, *operands)

    def _product_rule(self, node: Node) -> Node:
        terms = []
        for place, operand in enumerate(node.operands):
            if operand in self.changes:
                operands = list(node.operands)
                operands[place] = self._whole(operand)
                terms.append(Node(node.function, *operands))
        total = terms[0]
        for term in terms[1:]:
            total = Node(np.add, total, term)
        return total

    def _selected(self, call: Call) -> Node:
        arguments = call.named("condlist", "choicelist", "default")
        choices, default = arguments["choicelist"], arguments.get("default", _ZERO)
        return Node(np.select, arguments["condlist"], self._whole(choices), self._whole(default))

    def _clipped(self, node: Node, call: Call) -> Node:
        arguments = call.named("a", "min", "max")
        change = self.changes.get(arguments["a"], _ZERO)
        for name in ("min", "max"):
            if name in arguments:
                bound = arguments[name]
                change = Node(np.where, Node(np.equal, node, bound), self.changes.get(bound, _ZERO), change)
        return change

    def _of_squares(self, node: Node, call: Call) -> Node:
        is_norm = call.function is np.linalg.norm
        arguments = call.named("x", "ord", "axis") if is_norm else call.named("x", "axis")
        x, axis = arguments.get("x"), arguments.get("axis", constant(None))
        if arguments.get("ord") is constant(2) and axis.is_constant and isinstance(axis.function(), int):
            del arguments["ord"]  # which is the default for vectors
        if x is None or arguments.keys() - {"x", "axis", "keepdims", "ddof"}:
            return self._difference(node)
        change = Node(rules.of_length if is_norm else rules.of_deviation, node, x, self._whole(x), axis)
        return Node(np.multiply, constant(2.0), change) if call.function is np.var else change

    def _interpolated(self, node: Node, call: Call) -> Node:
        arguments = call.named("x", "xp", "fp", "left", "right", "period")
        x = arguments.pop("x")
        if "period" in arguments or any(each in self.changes for each in arguments.values()):
            return self._difference(node)
        return with_names(rules.of_interpolant, x, self.changes[x], xp=arguments["xp"], fp=arguments["fp"])

    def _difference(self, node: Node) -> Node:
        return self._numerical(node, rules.Difference, node, STEP)

    def _numerical(self, node: Node, rule: Callable[..., Any], *more: Node) -> Node:
        places = tuple(place for place, each in enumerate(node.operands) if each in self.changes)
        changes = Node(as_list, *(self.changes[node.operands[place]] for place in places))
        return Node(rule(node.function, places), Node(as_list, *node.operands), changes, *more)


def _is_known_of_scipy(function: Callable[..., Any]) -> bool:
    special = sys.modules.get("scipy.special")
    return any(function is getattr(special, name, None) for name in _SCIPY_SLOPES)


def _is_root(function: Callable[..., Any], operands: Sequence[Node]) -> bool:
    if function not in _ROOTS:
        return False
    exponent = operands[-1]
    return not (exponent.is_constant and np.all(np.real(exponent.function()) >= 1))


class _Term(NDArrayOperatorsMixin):
    """A node that takes NumPy's functions, in which the chain rule is written."""

    def __init__(self, node: Node) -> None:
        self.node = node

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any) -> _Term:
        if ufunc is np.power and type(inputs[1]) is int and inputs[1] == 2:
            return np.square(inputs[0])  # which is far quicker
        return self.__array_function__(ufunc, (), inputs, {})

    def __array_function__(self, function: Any, types: Any, args: Sequence[Any], kwargs: Any) -> _Term:
        operands = [each.node if isinstance(each, _Term) else constant(each) for each in args]
        if all(each.is_constant for each in operands):
            with np.errstate(all="ignore"):
                return _Term(constant(function(*(each.function() for each in operands))))
        return _Term(Node(function, *operands))
