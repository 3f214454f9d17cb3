"""The points at which fields are sampled, and the calculus on them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from spdecub._typing import Array
from spdecub.expressions.recording import primitive

Point = tuple[float, ...]
Orders = tuple[int, ...]
"""How often to differentiate along each coordinate."""
Tags = int | str | Sequence[int]
"""One of a mesh's tags, several, or "on_boundary"."""
Factor = Any  # UFL is optional, so its forms have no type here
"""A `Differential`, a symbol (a function of the wave numbers) or a UFL form."""
Term = tuple[float, tuple[Factor, ...]]
"""A coefficient and its factors. An operator is a sum of such terms."""


class Integrand(Protocol):
    """What a quadrature rule may ask of a field."""

    @property
    def values(self) -> Array: ...

    def diff(self, axis: int = 0) -> Integrand: ...


class Grid(ABC):
    """Sample points of a space.

    *Coefficients* have shape (batch, space.size) and stand for a function in the space. *Values*
    have shape (batch, *grid.shape) and may be samples of any function. Either batch may be 1.
    No method changes its arguments or returns a buffer that it will use again.
    """

    coordinates: tuple[Array, ...]
    """One read-only array of the grid's shape per coordinate."""
    has_all_derivatives = False
    """Whether operators may be taken point by point. If not, they go through `weak_divergence`."""

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return self.coordinates[0].shape

    @property
    def weights(self) -> Array:
        """Non-negative weights of a quadrature rule on the points, in the grid's shape."""
        raise ValueError("this space has no fixed quadrature rule; write the noise fields out.")

    @abstractmethod
    def evaluate(self, coefficients: Array, orders: Orders) -> Array:
        """Values of a derivative of the function with these coefficients."""

    @abstractmethod
    def evaluate_at(self, coefficients: Array, orders: Orders, point: Point) -> Array:
        """The same at one point, shape (batch,). A point outside the domain is a ValueError."""

    @abstractmethod
    def integrate(self, field: Integrand) -> Array:
        """The integral over the domain, shape (batch,)."""

    def integrate_part(self, field: Integrand, boundary: Tags | None, region: Tags | None) -> Array:
        """The integral over a tagged part of the boundary or of the domain, shape (batch,)."""
        raise ValueError(
            "boundary= and region= name the tags of a mesh, and this space has none. Use u.at(point), or "
            "multiply by an indicator such as u.x < 0.5."
        )

    def integrate_exactly(self, coefficients: Array, orders: Orders) -> Array | None:
        """The integral from the coefficients, where that beats quadrature; otherwise None."""
        return None

    @abstractmethod
    def differentiate(self, values: Array, axis: int) -> Array:
        """A derivative of a function that is known by its values alone."""

    @abstractmethod
    def interpolate(self, values: Array, point: Point) -> Array:
        """The value at a point of a function that is known by its values alone, shape (batch,)."""

    def differentiate_rough(self, values: Array, axis: int, order: int) -> Array:
        """A first or second derivative of samples that may have kinks, in a form that conserves mass."""
        return self.differentiate(values if order == 1 else self.differentiate(values, axis), axis)

    def weak_divergence(self, flux: Mapping[int, Array]) -> Array:
        """Coefficients of Σ ∂ᵢ flux[i], by integration by parts, from values for some of the axes."""
        raise ValueError(
            "this space cannot apply an operator to a field. Use u.diff() for a first derivative, and put "
            "linear terms in the generator."
        )

    def apply(self, terms: tuple[Term, ...], field: Integrand) -> Array:
        """Coefficients of an operator made of symbols or forms, applied to the field."""
        raise ValueError(
            "this space cannot apply a symbol or a form to a field. Symbols need sc.Fourier, sc.Sine or "
            "sc.Cosine."
        )

    def solve(self, terms: tuple[Term, ...], field: Integrand) -> Array:
        """Coefficients of the v of least norm with operator(v) = field and zero boundary values."""
        raise ValueError(
            "this space cannot solve with an operator. That needs boundary conditions, as sc.Fourier, "
            "sc.Sine and sc.Cosine have them."
        )

    def operand(self, datum: object) -> Any:
        """`lift`, or a field for what has no values at the grid's points."""
        return self.lift(datum)

    def lift(self, datum: object) -> Array:
        """Turn what the user combines with a field into an array that broadcasts against values."""
        array = np.asarray(datum)
        if array.dtype.kind not in "biuf":
            raise TypeError(
                f"expected a field, a real array over the points or a real number, got {_describe(datum)}."
            )
        own = array.shape[-len(self.shape) :]
        fits = all(size in (1, wanted) for size, wanted in zip(own[::-1], self.shape[::-1], strict=False))
        if array.ndim > len(self.shape) + 1 or not fits:
            raise ValueError(
                f"expected a field, a number or an array of shape {self.shape} like u.x, got shape "
                f"{array.shape}. Compute arrays from u.x, which holds the points in use."
            )
        return array


@primitive
def lifted(grid: Grid, datum: object) -> Array:
    return grid.lift(datum)


@primitive
def interpolated(grid: Grid, values: Array, point: Point) -> Array:
    return grid.interpolate(values, point)


@primitive
def differentiated(grid: Grid, values: Array, axis: int) -> Array:
    return grid.differentiate(values, axis)


@primitive
def differentiated_rough(grid: Grid, values: Array, axis: int, order: int) -> Array:
    return grid.differentiate_rough(values, axis, order)


def _describe(datum: object) -> str:
    return f"an array of {datum.dtype}" if isinstance(datum, np.ndarray) else type(datum).__name__
