"""Partial derivatives of the pointwise functions, so that fields differentiate exactly."""

from collections.abc import Callable
from typing import Any

import numpy as np

_STEPS = (np.greater, np.greater_equal, np.less, np.less_equal, np.equal, np.not_equal, np.heaviside)
_STEPS += (np.bitwise_and, np.bitwise_or, np.logical_and, np.logical_or)  # type: ignore[assignment]

PARTIALS: dict[Callable[..., Any], tuple[Callable[..., Any] | None, ...]] = {
    np.add: (lambda a, b: 1.0, lambda a, b: 1.0),
    np.subtract: (lambda a, b: 1.0, lambda a, b: -1.0),
    np.multiply: (lambda a, b: b, lambda a, b: a),
    np.true_divide: (lambda a, b: 1.0 / b, lambda a, b: -a / (b * b)),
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
    **dict.fromkeys((np.sign, np.floor, np.ceil, np.invert), (None,)),
    **dict.fromkeys(_STEPS, (None, None)),
}
"""One derivative per argument; None where it vanishes almost everywhere."""
