"""Complex arithmetic on real and imaginary parts, which may be anything that NumPy's functions take."""

from collections.abc import Callable
from functools import reduce
from numbers import Real

import numpy as np

from spdecub._typing import Returned
from spdecub.expressions.recording import Recorded

Parts = tuple[Returned, Returned]
"""The real and the imaginary part, each a field, an array or a number."""


def by_parts(ufunc: np.ufunc, operands: list[Parts]) -> Parts | None:
    """The parts of its result, if there is a rule for them."""
    if ufunc is not np.power:
        return _RULES[ufunc](*operands) if ufunc in _RULES else None
    base, (exponent, imaginary) = operands
    is_whole = isinstance(exponent, Real) and exponent in range(1, 17) and _is_zero(imaginary)
    return reduce(_product, [base] * int(exponent)) if is_whole else None  # type: ignore[call-overload]


def _is_zero(part: Returned) -> bool:
    return not isinstance(part, Recorded) and isinstance(part, float) and part == 0


def _times(a: Returned, b: Returned) -> Returned:
    return 0.0 if _is_zero(a) or _is_zero(b) else a * b


def _plus(a: Returned, b: Returned) -> Returned:
    return a if _is_zero(b) else b if _is_zero(a) else a + b


def _minus(a: Returned, b: Returned) -> Returned:
    return a if _is_zero(b) else -1.0 * b if _is_zero(a) else a - b


def _product(z: Parts, w: Parts) -> Parts:
    return _minus(_times(z[0], w[0]), _times(z[1], w[1])), _plus(_times(z[0], w[1]), _times(z[1], w[0]))


def _quotient(z: Parts, w: Parts) -> Parts:
    real, imag = z if _is_zero(w[1]) else _product(z, (w[0], -w[1]))
    divisor = w[0] if _is_zero(w[1]) else w[0] * w[0] + w[1] * w[1]
    return real / divisor, imag / divisor


_RULES: dict[np.ufunc, Callable[..., Parts]] = {
    np.add: lambda z, w: (_plus(z[0], w[0]), _plus(z[1], w[1])),
    np.subtract: lambda z, w: (_minus(z[0], w[0]), _minus(z[1], w[1])),
    np.multiply: _product,
    np.true_divide: _quotient,
    np.square: lambda z: _product(z, z),
    np.negative: lambda z: (-z[0], -z[1]),
    np.positive: lambda z: z,
    np.conjugate: lambda z: (z[0], -z[1]),
    np.exp: lambda z: _product((np.exp(z[0]), 0.0), (np.cos(z[1]), np.sin(z[1]))),
    np.sin: lambda z: (np.sin(z[0]) * np.cosh(z[1]), np.cos(z[0]) * np.sinh(z[1])),
    np.cos: lambda z: (np.cos(z[0]) * np.cosh(z[1]), -np.sin(z[0]) * np.sinh(z[1])),
}
