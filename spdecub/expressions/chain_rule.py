"""Partial derivatives of the pointwise functions, so that fields differentiate exactly."""

from collections.abc import Callable, Sequence
from operator import methodcaller
from typing import Any, TypeVar

import numpy as np

from spdecub.expressions.recording import Elementwise

Pointwise = Callable[..., Any]
"""A function of arrays whose result at each place depends on its arguments at that place alone."""
Term = TypeVar("Term")

_UNARY_STEPS = (np.sign, np.floor, np.ceil, np.rint, np.trunc, np.invert, np.logical_not)
_UNARY_TESTS = (np.signbit, np.isnan, np.isinf, np.isfinite)
_COMPARISONS = (np.greater, np.greater_equal, np.less, np.less_equal, np.equal, np.not_equal)
_LOGIC = (np.bitwise_and, np.bitwise_or, np.bitwise_xor, np.logical_and, np.logical_or, np.logical_xor)
_BINARY_STEPS = (np.heaviside, np.floor_divide)

PARTIALS: dict[Pointwise, tuple[Pointwise | None, ...]] = {
    np.add: (lambda a, b: 1.0, lambda a, b: 1.0),
    np.subtract: (lambda a, b: 1.0, lambda a, b: -1.0),
    np.multiply: (lambda a, b: b, lambda a, b: a),
    np.true_divide: (lambda a, b: 1.0 / b, lambda a, b: -1.0 * a / (b * b)),
    np.power: (lambda a, b: b * a ** (b - 1.0), lambda a, b: np.log(a) * a**b),
    np.maximum: (lambda a, b: 1.0 * (a >= b), lambda a, b: 1.0 * (a < b)),
    np.minimum: (lambda a, b: 1.0 * (a <= b), lambda a, b: 1.0 * (a > b)),
    np.where: (None, lambda c, a, b: np.where(c, 1.0, 0.0), lambda c, a, b: np.where(c, 0.0, 1.0)),
    np.negative: (lambda a: -1.0,),
    np.positive: (lambda a: 1.0,),
    np.absolute: (np.sign,),
    np.square: (lambda a: 2.0 * a,),
    np.sqrt: (lambda a: 0.5 / np.sqrt(a),),
    np.exp: (np.exp,),
    np.expm1: (np.exp,),
    np.log: (lambda a: 1.0 / a,),
    np.log1p: (lambda a: 1.0 / (1.0 + a),),
    np.sin: (np.cos,),
    np.cos: (lambda a: -np.sin(a),),
    np.tan: (lambda a: 1.0 / np.cos(a) ** 2,),
    np.sinh: (np.cosh,),
    np.cosh: (np.sinh,),
    np.tanh: (lambda a: 1.0 - np.tanh(a) ** 2,),
    np.arctan: (lambda a: 1.0 / (1.0 + a * a),),
    np.arcsin: (lambda a: 1.0 / np.sqrt(1.0 - a * a),),
    np.arccos: (lambda a: -1.0 / np.sqrt(1.0 - a * a),),
    np.arcsinh: (lambda a: 1.0 / np.sqrt(a * a + 1.0),),
    np.arccosh: (lambda a: 1.0 / np.sqrt(a * a - 1.0),),
    np.arctanh: (lambda a: 1.0 / (1.0 - a * a),),
    np.arctan2: (lambda a, b: b / (a * a + b * b), lambda a, b: -1.0 * a / (a * a + b * b)),
    np.hypot: (lambda a, b: a / np.hypot(a, b), lambda a, b: b / np.hypot(a, b)),
    np.logaddexp: (
        lambda a, b: np.exp(a - np.logaddexp(a, b)),
        lambda a, b: np.exp(b - np.logaddexp(a, b)),
    ),
    np.exp2: (lambda a: np.log(2.0) * np.exp2(a),),
    np.log2: (lambda a: 1.0 / (np.log(2.0) * a),),
    np.log10: (lambda a: 1.0 / (np.log(10.0) * a),),
    np.cbrt: (lambda a: 1.0 / (3.0 * np.cbrt(a) ** 2),),
    np.reciprocal: (lambda a: -1.0 / (a * a),),
    np.conjugate: (lambda a: 1.0,),
    np.fabs: (np.sign,),
    np.copysign: (lambda a, b: np.copysign(1.0, a) * np.copysign(1.0, b), None),
    np.fmax: (lambda a, b: 1.0 * (np.fmax(a, b) == a), lambda a, b: 1.0 * (np.fmax(a, b) != a)),
    np.fmin: (lambda a, b: 1.0 * (np.fmin(a, b) == a), lambda a, b: 1.0 * (np.fmin(a, b) != a)),
    np.remainder: (lambda a, b: 1.0, lambda a, b: -np.floor(a / b)),
    np.fmod: (lambda a, b: 1.0, lambda a, b: -np.trunc(a / b)),
    **dict.fromkeys((*_UNARY_STEPS, *_UNARY_TESTS), (None,)),
    **dict.fromkeys((*_COMPARISONS, *_LOGIC, *_BINARY_STEPS), (None, None)),
}
"""One derivative per argument; None where it vanishes almost everywhere. They take arrays or fields."""
PARTIALS[np.float_power] = PARTIALS[np.power]

ROUGH = frozenset(
    [np.absolute, np.fabs, np.maximum, np.minimum, np.fmax, np.fmin, np.remainder, np.fmod]
    + [function for function, partials in PARTIALS.items() if None in partials]
)
"""The functions with a kink or a jump, where the chain rule misses a Dirac mass sooner or later."""


class Rounding(Elementwise):
    """`np.round` to some decimals, which is constant between its jumps."""

    def __init__(self, decimals: int) -> None:
        super().__init__(methodcaller("round", decimals))


class Interpolation(Elementwise):
    """`np.interp` with its further arguments."""

    def __init__(self, *table: Any) -> None:
        super().__init__(lambda values: np.interp(values, *table))
        self.table = table


def chain(
    function: Pointwise, operands: Sequence[Term], tangent: Callable[[Term], Term | None]
) -> Term | float:
    """The derivative Σ ∂ᵢf · tangent(operandᵢ) of a function in `PARTIALS`; a tangent of None is zero.

    Unlike the plain sum, it is not spoilt by a NaN in the branch that `np.where` leaves aside.
    """
    if function is np.where:
        with np.errstate(all="ignore"):
            branches = [0.0 if slope is None else slope for slope in map(tangent, operands[1:])]
        return np.where(operands[0], *branches)  # type: ignore[call-overload]
    terms: list[Any] = []
    for partial, operand in zip(PARTIALS[function], operands, strict=True):
        if partial is not None and (slope := tangent(operand)) is not None:
            factor = partial(*operands)
            terms.append(slope if type(factor) is float and factor == 1 else factor * slope)
    return sum(terms[1:], terms[0]) if terms else 0.0
