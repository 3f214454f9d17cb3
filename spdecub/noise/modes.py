"""The functions g_j(x) in a noise σ(t, u) Σ_j g_j(x) dB^j."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np

from spdecub._typing import Array, Precision
from spdecub.spaces.base import Space

Projection = Callable[[Array], Array]
"""From values on a space's grid to the coefficients of an operator applied to them."""
Product = Callable[[Array, Array], Array]


class Modes(ABC):
    """The map from increments ΔB_j to the values of Σ_j g_j ΔB_j on a grid."""

    labels: Array
    """Numbers that name the Brownian motions, the weightiest lowest. A mode has the same on every space."""
    is_white: bool = False
    """Whether the g_j are a whole orthonormal basis, so that their squares have no finite sum."""
    is_diagonal: bool = False
    """Whether it drives each mode of the space by itself, as far as a generator can tell those apart."""
    left_out: float = 0.0
    """The share of the variance that a limit on memory has cut off."""

    @abstractmethod
    def __call__(self, increments: Array) -> Array:
        """From shape (batch, modes) to what broadcasts against values, (batch, *grid.shape)."""

    def coefficients(self, increments: Array, project: Projection) -> Array:
        """`project` of the same, for which there may be a short cut."""
        return project(self(increments))

    def in_precision(self, real: Precision, product: Product) -> Modes | None:
        """The same for such increments and values, if there is one. `product` is the layout's own."""
        return None

    @cached_property
    def variance(self) -> Array | float:
        """Σ_j g_j²."""
        count = len(self.labels)
        units = (np.eye(min(64, count - first), count, first) for first in range(0, count, 64))
        return sum((self(each) ** 2).sum(axis=0) for each in units)


class Uniform(Modes):
    """The one mode g = 1 of an ordinary vector field, on a grid with this many `axes`."""

    labels = np.zeros(1, dtype=np.int64)
    variance = 1.0

    def __init__(self, axes: int) -> None:
        self._shape = (-1,) + (1,) * axes

    def __call__(self, increments: Array) -> Array:
        return increments.reshape(self._shape)

    def in_precision(self, real: Precision, product: Product) -> Modes:
        return self


class Tabulated(Modes):
    """Modes that are given by their values, shape (modes, *grid.shape)."""

    def __init__(self, values: Array, left_out: float = 0.0) -> None:
        self._rows, self._shape = values.reshape(len(values), -1), values.shape[1:]
        self.labels, self.left_out = np.arange(len(values)), left_out
        self._product: Product = np.matmul

    def __call__(self, increments: Array) -> Array:
        return self._product(increments, self._rows).reshape(-1, *self._shape)

    def in_precision(self, real: Precision, product: Product) -> Modes:
        other = copy.copy(self)
        other._rows, other.variance = self._rows.astype(real), np.asarray(self.variance, real)
        other._product = product
        return other


def bounding_box(space: Space) -> Array:
    """The lowest and the highest coordinates, shape (2, axes); the same for all spaces on one domain."""
    if (length := getattr(space, "length", None)) is not None:
        return np.array([np.zeros(len(length)), length])
    return np.array([[x.min() for x in space.points], [x.max() for x in space.points]])
