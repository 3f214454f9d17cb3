"""Reading Firedrake's Functions, Constants and expressions, and noticing when they change."""

from __future__ import annotations

import hashlib
import weakref
from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import firedrake as fd
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives, expand_indices
from ufl.core.expr import Expr
from ufl.corealg.traversal import traverse_unique_terminals

from spdecub._caching import RecentlyUsed
from spdecub._typing import Array
from spdecub.expressions.graph import post_order
from spdecub.spaces.finite_element.firedrake.assembly import Assembler
from spdecub.spaces.finite_element.habits import SPELLINGS
from spdecub.spaces.finite_element.normals import Normal
from spdecub.spaces.finite_element.tabulated import POINTWISE, Clock, Parameter, Tabulated, apply, stacked

_KEPT_NUMBERS = 2**26
_ARITHMETIC: dict[str, Callable[..., Array]] = {
    **POINTWISE,
    "sum": np.add,
    "product": np.multiply,
    "division": np.true_divide,
    "power": np.power,
    "abs": np.abs,
    "eq": np.equal,
    "ne": np.not_equal,
    "and_condition": np.logical_and,
    "or_condition": np.logical_or,
    "not_condition": np.logical_not,
    **dict.fromkeys(("conj", "real"), np.positive),
}
Holder: TypeAlias = fd.Function | fd.Constant


class Reader:
    """Tabulates expressions. NumPy does their arithmetic, so that `t * g` is not compiled anew for each t.

    The Constant `time`, if any, is read from the `clock`.
    """

    def __init__(self, assembler: Assembler, time: Holder | None = None) -> None:
        self._assembler, self.time, self.clock = assembler, time, None if time is None else Clock()
        self._kept: RecentlyUsed[Tabulated] = RecentlyUsed(_KEPT_NUMBERS, _size)
        self._watched: dict[int, tuple[weakref.ref[Holder], bytes]] = {}
        self._parameters: dict[int, tuple[weakref.ref[Holder], Parameter]] = {}

    def __call__(self, expression: Expr) -> Tabulated:
        if not isinstance(expression, Expr):
            raise TypeError(
                f"expected a Function or a UFL expression, got a {type(expression).__name__}. {SPELLINGS}"
            )
        if not (shape := expression.ufl_shape) or isinstance(expression, fd.Constant):
            return self._scalar(expression)
        return apply(partial(stacked, shape), *(self._scalar(expression[i]) for i in np.ndindex(shape)))

    def depends_on_time(self, expression: Expr) -> bool:
        return self.time is not None and any(t is self.time for t in traverse_unique_terminals(expression))

    def watch(self, expression: Expr) -> list[Holder]:
        """Note the present values of the Functions and Constants in an expression, and return them."""
        terminals = traverse_unique_terminals(expression)
        holders = [t for t in terminals if isinstance(t, Holder) and t is not self.time]
        for holder in holders:
            if (key := id(holder)) not in self._watched:
                self._watched[key] = weakref.ref(holder, partial(self._watched.pop, key)), digest(holder)
        return holders

    def has_changed(self) -> bool:
        """Whether anything that was read or watched has new values. If so, all of it is forgotten."""
        holders = [(reference(), before) for reference, before in list(self._watched.values())]
        if all(holder is None or digest(holder) == before for holder, before in holders):
            return False
        self._kept = RecentlyUsed(_KEPT_NUMBERS, _size)
        self._watched.clear()
        return True

    def kept(self, key: object, holders: list[Holder], make: Callable[[], Tabulated]) -> Tabulated:
        """What `make` gives, kept for as long as the holders keep their values."""
        # Counting writes catches a vector field that assigns to its own data.
        versions = tuple(digest(h) if isinstance(h, fd.Constant) else h.dat.dat_version for h in holders)
        return self._kept.get((key, versions), make)

    def _scalar(self, expression: Expr, is_lowered: bool = False) -> Tabulated:
        tables: dict[int, Tabulated] = {}
        for term in post_order([expression], _arithmetic_operands):
            function = _ARITHMETIC.get(term._ufl_handler_name_)
            if function is None:
                tables[id(term)] = self._operand(term, is_lowered)
            else:
                tables[id(term)] = apply(function, *(tables[id(each)] for each in term.ufl_operands))
        return tables[id(expression)]

    def _operand(self, expression: Expr, is_lowered: bool) -> Tabulated:
        """A scalar that is not itself arithmetic."""
        if expression is self.time and self.clock is not None:
            return self.clock
        holders = self.watch(expression)
        if is_number(expression):
            return self._parameter(expression)
        if isinstance(expression, ufl.classes.ConstantValue):
            return Tabulated(np.array([float(expression)]))
        if isinstance(expression, ufl.classes.Indexed) and is_number(expression.ufl_operands[0]):
            whole, indices = expression.ufl_operands
            return self._parameter(whole)[tuple(map(int, indices))]
        constants, varies = list(filter(is_number, holders)), self.depends_on_time(expression)
        terminals = traverse_unique_terminals(expression)
        on_facets = [each for each in terminals if isinstance(each, ufl.classes.GeometricFacetQuantity)]
        if (constants or varies or on_facets) and not is_lowered:
            return self._scalar(lowered(expression), is_lowered=True)
        if on_facets:
            return _normal(expression, on_facets[0])
        if varies:
            raise ValueError(
                f"the time stands inside {type(expression).__name__}, which only Firedrake can evaluate. "
                "Use arithmetic, conditional and elementary functions of it."
            )
        for constant in constants:
            self._parameter(constant).is_sampled = True
        return self.kept(expression, holders, partial(self._sample, expression))

    def _parameter(self, constant: Holder) -> Parameter:
        """The one stand-in for a Constant, with its present value."""
        if (key := id(constant)) not in self._parameters:
            reference = weakref.ref(constant, partial(self._parameters.pop, key))
            self._parameters[key] = reference, Parameter(np.zeros(1))
        parameter = self._parameters[key][1]
        parameter.hold(constant.dat.data_ro.reshape(*constant.ufl_shape, 1).copy())
        return parameter

    def _sample(self, expression: Expr) -> Tabulated:
        if ufl.algorithms.extract_arguments(expression):
            raise TypeError(
                "a TestFunction or TrialFunction has no values; forms belong in the generator, or stand "
                f"whole as a noise or a source. {SPELLINGS}"
            )
        values = self._assembler.sample(expression)
        values.flags.writeable = False
        return Tabulated(values)


def _arithmetic_operands(expression: Expr) -> tuple[Expr, ...]:
    return expression.ufl_operands if expression._ufl_handler_name_ in _ARITHMETIC else ()


def _normal(expression: Expr, on_facets: Expr) -> Normal:
    is_normal = isinstance(on_facets, ufl.FacetNormal)
    if is_normal and isinstance(expression, ufl.classes.Indexed) and expression.ufl_operands[0] is on_facets:
        return Normal(int(expression.ufl_operands[1][0]))
    raise ValueError(
        f"{type(on_facets).__name__} cannot be evaluated in {expression}. Beside a field, use arithmetic "
        "and elementary functions of FacetNormal; anything else on facets belongs in a form over ds."
    )


def is_number(expression: Expr) -> bool:
    """Whether it is a Constant, or a Function that serves as one."""
    is_real = isinstance(expression, fd.Function) and expression.ufl_element().family() == "Real"
    return is_real or isinstance(expression, fd.Constant)


def lowered(expression: Expr) -> Expr:
    """A scalar expression with its tensor algebra and its derivatives written out."""
    return expand_indices(expand_derivatives(expression))


def digest(holder: Holder) -> bytes:
    """A fingerprint of the values of a Function or Constant."""
    parts = [holder] if isinstance(holder, fd.Constant) else holder.subfunctions
    return hashlib.sha256(b"".join(part.dat.data_ro.tobytes() for part in parts)).digest()


def _size(table: Tabulated) -> int:
    return _KEPT_NUMBERS // 256 if table.varies else table.values.size
