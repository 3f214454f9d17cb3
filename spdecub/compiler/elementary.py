"""NumPy's elementary functions in terms of arithmetic, for which processors have vector instructions.

Each reduces its argument as in W. Cody and W. Waite, Software Manual for the Elementary Functions (1980), and
sums a Taylor series. They take plain arrays as well as traced ones, and err by a few last bits.
"""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np

from spdecub._typing import Array

# The first part of each has so few bits that its products with whole numbers are exact.
_LOG_2 = 0.693359375, -2.121944400546905827679e-4
_PI = 3.140625, 9.67502593994140625e-4, 1.509957990978376432e-7


def _terms(x: Array, single: int, double: int) -> range:
    return range(single if x.dtype == np.float32 else double)


def polynomial(x: Array, coefficients: Sequence[float]) -> Array:
    return reduce(lambda total, each: total * x + each, coefficients[-2::-1], coefficients[-1])  # type: ignore[arg-type,return-value]


def _less(x: Array, multiple: Array, parts: Sequence[float]) -> Array:
    return reduce(lambda rest, part: rest - multiple * part, parts, x)


def _clipped(x: Array, limit: float) -> Array:
    return np.where(x > limit, limit, np.where(x < -limit, -limit, x))


def _power_of_two(k: Array) -> Array:
    """Adding a large number moves a whole one to the last bits, from where it is shifted to the exponent."""
    form = np.finfo(k.dtype)
    bits = (k + (2.0**form.nmant + form.maxexp - 1)).view(f"u{k.dtype.itemsize}")
    return (bits << form.nmant).view(k.dtype)


def _exp_parts(x: Array) -> tuple[Array, Array]:
    """k and q with exp x = 2^k (1 + q)."""
    x = _clipped(x, 1.25 * np.finfo(x.dtype).maxexp)
    r = _less(x, k := np.rint(x * (1 / math.log(2))), _LOG_2)
    return k, r * polynomial(r, [1 / math.factorial(n + 1) for n in _terms(x, 7, 13)])


def _exp(x: Array) -> Array:
    k, q = _exp_parts(x)
    half = np.floor(k * 0.5)  # in two factors, it overflows and underflows where it should
    return (1 + q) * _power_of_two(half) * _power_of_two(k - half)


def _bounded_expm1(x: Array) -> Array:
    k, q = _exp_parts(_clipped(x, 40.0))
    return (scale := _power_of_two(k)) * q + (scale - 1)


def _tanh(x: Array) -> Array:
    return (grown := _bounded_expm1(2 * x)) / (grown + 2)


def _log(x: Array) -> Array:
    form, unsigned = np.finfo(x.dtype), f"u{x.dtype.itemsize}"
    is_subnormal = x < float(form.tiny)
    bits = np.where(is_subnormal, x * 2.0**64, x).view(unsigned)
    root_half, one, large = np.array([0.5**0.5, 1, 2.0**form.nmant], x.dtype).view(unsigned).tolist()
    bits = bits + (one - root_half)  # so that the mantissa lies between √½ and √2
    mantissa = ((bits & (2**form.nmant - 1)) + root_half).view(x.dtype)
    k = ((bits >> form.nmant) | large).view(x.dtype) - (2.0**form.nmant + form.maxexp - 1)
    s = (mantissa - 1) / (mantissa + 1)
    series = s * polynomial(s * s, [2 / (2 * n + 1) for n in _terms(x, 5, 11)])
    regular = _less(series, -np.where(is_subnormal, k - 64, k), _LOG_2[::-1])
    return np.where(x > 0, np.where(x < math.inf, regular, x), np.where(x == 0, x - math.inf, x * math.nan))


def _log1p(x: Array) -> Array:
    """What rounding took from 1 + x is put back."""
    return np.log(y := 1 + x) + np.where((y > 0) & (y < math.inf), (x - (y - 1)) / y, 0.0)


def _sine(x: Array, turns: float) -> Array:
    """sin(x + π turns). For large x it errs by as much as rounding x does."""
    k = np.rint(x * (1 / math.pi) + turns)
    r = _less(x, k - turns, _PI)
    series = polynomial(r * r, [(-1) ** n / math.factorial(2 * n + 1) for n in _terms(x, 7, 11)])
    return (1 - 2 * k + 4 * np.floor(k * 0.5)) * r * series


def _arctan(x: Array) -> Array:
    """The angle is halved three times, by tan(θ/2) = tan θ / (1 + sec θ)."""
    x = _clipped(x, 2.0**60)
    for _ in range(3):
        x = x / (1 + np.sqrt(1 + x * x))
    return x * polynomial(x * x, [8 * (-1) ** n / (2 * n + 1) for n in _terms(x, 5, 11)])


def _power(x: Array, p: Array) -> Array:
    if isinstance(x, np.ndarray) and (x > 0).all():
        return np.exp(p * np.log(x))
    exponent = float(np.unique(p).item())  # which refuses one that varies
    if exponent < 0:
        return 1 / _power(x, -p)
    if exponent == 0.5:
        return np.sqrt(x)
    if exponent % 1:
        return np.exp(exponent * np.log(x))
    if exponent < 2:
        return x if exponent else np.ones_like(x)
    root = _power(x, p // 2)
    return root * root * x if exponent % 2 else root * root


ELEMENTARY: dict[np.ufunc, Callable[..., Any]] = {
    np.positive: lambda x: +1 * x,
    np.conjugate: lambda x: +1 * x,
    np.square: lambda x: x * x,
    np.reciprocal: lambda x: 1 / x,
    np.fabs: abs,
    np.power: _power,
    np.float_power: _power,
    np.maximum: lambda x, y: np.where((x > y) | (x != x), x, y),
    np.minimum: lambda x, y: np.where((x < y) | (x != x), x, y),
    np.fmax: lambda x, y: np.where((x > y) | (y != y), x, y),
    np.fmin: lambda x, y: np.where((x < y) | (y != y), x, y),
    np.arctan: _arctan,
    np.sign: lambda x: np.where(x > 0, 1.0, np.where(x < 0, -1.0, x)),
    np.isnan: lambda x: x != x,
    np.isfinite: lambda x: abs(x) < math.inf,
    np.exp: _exp,
    np.expm1: lambda x: np.where(x < 40, _bounded_expm1(x), np.exp(x)),
    np.log: _log,
    np.log1p: _log1p,
    np.sin: lambda x: _sine(x, 0.0),
    np.cos: lambda x: _sine(x, 0.5),
    np.tan: lambda x: np.sin(x) / np.cos(x),
    np.sinh: lambda x: (np.expm1(x) - np.expm1(-x)) / 2,
    np.cosh: lambda x: ((grown := np.exp(x)) + 1 / grown) / 2,
    np.tanh: _tanh,
}
