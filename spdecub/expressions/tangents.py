"""How an array changes with its operands, where the chain rule's table does not say. These run as nodes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from spdecub._typing import Array
from spdecub.expressions.differences import slope

_IMAGINARY_STEP = 2.0**-200


def shaped_like(change: Any, value: Any) -> Any:
    """The change in the value's shape and type. That of a sum may be just one term's, and smaller."""
    if type(value) is not np.ndarray:
        return change
    if type(change) is np.ndarray and change.shape == value.shape and change.dtype == value.dtype:
        return change
    return np.full_like(value, change)


def no_change(value: Any) -> Any:
    if type(value) in (tuple, list):
        return [no_change(each) for each in value]
    return np.zeros_like(value)


def of_modulus(z: Array, change: Array) -> Array:
    return np.where(z == 0, 0.0, np.real(np.conj(z) * change) / np.abs(z))


def of_sign(z: Array, sign: Array, change: Array) -> Array | float:
    """That of a complex number is z / |z|."""
    if not np.iscomplexobj(z):
        return 0.0
    return 1j * sign * np.imag(change / z)


def of_length(length: Array, x: Array, change: Array, axis: Any = None) -> Array:
    """For any multiple of √Σ|x|²."""
    squares = np.sum(np.real(np.conj(x) * x), axis)
    products = np.sum(np.real(np.conj(x) * change), axis)
    return length * np.where(squares == 0, 0.0, products / squares).reshape(length.shape)


def of_deviation(deviation: Array, x: Array, change: Array, axis: Any = None) -> Array:
    """For any multiple of √Σ|x − mean|²."""
    return of_length(deviation, x - np.mean(x, axis, keepdims=True), change, axis)


def of_interpolant(x: Array, change: Array, xp: Array, fp: Array) -> Array:
    slopes = np.concatenate([[0.0], np.diff(fp) / np.diff(xp), [0.0]])
    return slopes[np.searchsorted(xp, x, side="right")] * change


@dataclass(frozen=True)
class _Along:
    """A function of which the operands in some `places` move."""

    function: Callable[..., Any]
    places: tuple[int, ...]

    def _moved(self, operands: Sequence[Any], changes: Sequence[Any], step: complex) -> Array:
        moved = list(operands)
        for place, change in zip(self.places, changes, strict=True):
            moved[place] = np.add(operands[place], np.multiply(step, change))
        return _numbers(self.function(*moved))


class ComplexStep(_Along):
    """Exact for real operands, if the function only adds, multiplies and picks by real parts."""

    def __call__(self, operands: Sequence[Any], changes: Sequence[Any]) -> Array:
        return self._moved(operands, changes, 1j * _IMAGINARY_STEP).imag / _IMAGINARY_STEP


class Difference(_Along):
    """For a function of which nothing is known."""

    def __call__(self, operands: Sequence[Any], changes: Sequence[Any], value: Any, step: float) -> Array:
        return slope(lambda size: self._moved(operands, changes, size), _numbers(value), step)


def _numbers(value: Any) -> Array:
    array = np.asarray(value)
    return array if array.dtype.kind in "fc" else array.astype(float)
