"""The tensor product of spectral axes."""

import copy
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Self

import numpy as np

from spdecub._caching import RecentlyUsed
from spdecub._typing import Array, Precision
from spdecub.spaces.field import StateField, spread
from spdecub.spaces.generators import Differential, Operator
from spdecub.spaces.grid import Grid, Integrand, Orders, Point, Term
from spdecub.spaces.spectral.axes import Axis
from spdecub.spaces.spectral.dense_axis import DenseAxis
from spdecub.spaces.spectral.multipliers import inverse_multiplier, multiplier
from spdecub.spaces.spectral.stencils import Stencil

_DENSE_POINTS = {True: 50, False: 150}  # of a periodic axis or one between walls, up to which matrices win
_KEPT_INVERSES = 8


class BoxGrid(Grid):
    """A uniform grid on a box. Users' arrays over `nodes`, one 1-D array per axis, are interpolated to it.

    On a `periodic` box the coefficients are complex, stored as real and imaginary parts side by side.
    Unless it is `homogeneous`, its states carry boundary values beside their series.
    """

    has_all_derivatives = True
    _real: type = float
    _complex: type = complex

    def __init__(
        self, axes: Sequence[Axis], nodes: Sequence[Array], periodic: bool, homogeneous: bool
    ) -> None:
        self._homogeneous = homogeneous
        self.axes, self._nodes, self._periodic = tuple(axes), tuple(nodes), periodic
        self.coordinates = mesh([axis.points for axis in axes])
        self._modes = tuple(len(axis.wave_numbers) for axis in axes)
        self.size = math.prod(self._modes) * (1 + periodic)
        self._dense = [
            DenseAxis(axis, index + 1, periodic, index == len(axes) - 1)
            if len(axis.points) <= _DENSE_POINTS[periodic]
            else None
            for index, axis in enumerate(axes)
        ]
        self._inverses: RecentlyUsed[Array] = RecentlyUsed(_KEPT_INVERSES)

    @property
    def is_short(self) -> bool:
        """Whether matrices in single precision are quicker than FFTs."""
        return max(self.shape) <= 2 * _DENSE_POINTS[self._periodic]

    def dense(self, real: Precision) -> Self:
        """One whose `evaluate` and `project` are products with matrices, and take and give such numbers."""
        other, last = copy.copy(self), len(self.axes) - 1
        other._real, other._complex = real, np.result_type(real, np.complex64).type
        other._dense = [
            DenseAxis(axis, index + 1, self._periodic, index == last, real)
            for index, axis in enumerate(self.axes)
        ]
        return other

    @property
    def weights(self) -> Array:
        return np.prod(mesh([axis.weights for axis in self.axes]), axis=0)

    def evaluate(self, coefficients: Array, orders: Orders) -> Array:
        array = self._unpack(coefficients)
        for index, (axis, dense, order) in enumerate(zip(self.axes, self._dense, orders, strict=True)):
            array = (
                dense.evaluate(array, order)
                if dense
                else _along(index, partial(axis.evaluate, order=order), array)
            )
        return array

    def project(self, values: Array) -> Array:
        """The coefficients of the L² projection."""
        for index, dense in reversed(list(enumerate(self._dense))):
            values = dense.project(values) if dense else _along(index, self.axes[index].project, values)
        return np.ascontiguousarray(values).reshape(len(values), -1).view(self._real)

    def evaluate_at(self, coefficients: Array, orders: Orders, point: Point) -> Array:
        rows = [axis.basis(x, order) for axis, x, order in zip(self.axes, point, orders, strict=True)]
        return _contract(self._unpack(coefficients), rows).real

    def integrate_exactly(self, coefficients: Array, orders: Orders) -> Array:
        pairs = zip(self.axes, orders, strict=True)
        rows = [axis.basis(axis.length, order - 1) - axis.basis(0, order - 1) for axis, order in pairs]
        return _contract(self._unpack(coefficients), rows).real

    def integrate(self, field: Integrand) -> Array:
        weights = [axis.weights for axis in self.axes]
        total = _contract(field.values, weights)
        for index, axis in enumerate(self.axes):
            if axis.slope_weights is not None:
                at_ends: Any = (slice(None),) * (index + 1) + ([0, -1],)
                with np.errstate(all="ignore"):
                    slopes = field.diff(index).values[at_ends]
                # An infinite slope, as of sqrt(u) at a wall, leaves the plain trapezoidal rule.
                slopes = np.where(np.isfinite(slopes), slopes, 0)
                ends = axis.slope_weights[[0, -1]]
                total = total + _contract(slopes, [*weights[:index], ends, *weights[index + 1 :]])
        return total

    def differentiate(self, values: Array, axis: int) -> Array:
        return _along(axis, self.axes[axis].differentiate, values)

    def differentiate_rough(self, values: Array, axis: int, order: int) -> Array:
        return _along(axis, partial(self.axes[axis].differentiate_series, order=order), values)

    def interpolate(self, values: Array, point: Point) -> Array:
        # Local, because an array such as u.x is not periodic even where the space is.
        for axis, x in zip(self.axes[::-1], point[::-1], strict=True):
            axis.basis(x, 0)  # refuses a point outside
            values = Stencil(axis.points, np.array([x if 0 <= x <= axis.length else x % axis.length]))(values)
            values = values[..., 0]
        return values

    def apply(self, terms: tuple[Term, ...], field: Integrand) -> Array:
        if not self._homogeneous:
            raise ValueError(
                "a symbol acts on a sine series, which has no boundary values. Put it in the generator, or "
                "subtract the straight line between the boundary values from the state."
            )
        return self._multiplied(multiplier(Operator(terms), self._wave_numbers(), self._periodic), field)

    def solve(self, terms: tuple[Term, ...], field: Integrand) -> Array:
        def invert() -> Array:
            return inverse_multiplier(Operator(terms), self._wave_numbers(), self._periodic)

        # A symbol may read a parameter that has changed since the last call.
        is_fixed = all(isinstance(factor, Differential) for _, factors in terms for factor in factors)
        return self._multiplied(self._inverses.get(terms, invert) if is_fixed else invert(), field)

    def _wave_numbers(self) -> tuple[Array, ...]:
        return mesh([axis.wave_numbers for axis in self.axes])

    def _multiplied(self, factors: Array, field: Integrand) -> Array:
        """The coefficients of the field's projection, each times its factor."""
        if isinstance(field, StateField) and not any(field.orders):
            coefficients = field.coefficients
        else:
            coefficients = self.project(spread(self, field.values))
        product = np.ascontiguousarray(self._unpack(coefficients) * factors)
        return product.reshape(len(product), -1).view(float)

    def lift(self, datum: Any) -> Array:
        node_shape = tuple(map(len, self._nodes))
        if np.shape(datum) != node_shape or node_shape == self.shape:
            return super().lift(datum)
        values = np.asarray(datum)[None]
        for index, (axis, nodes) in enumerate(zip(self.axes, self._nodes, strict=True)):
            values = _along(index, partial(axis.resample, sources=nodes), values)
        return super().lift(values[0])

    def _unpack(self, coefficients: Array) -> Array:
        if self._periodic:
            coefficients = np.ascontiguousarray(coefficients).view(self._complex)
        return coefficients.reshape(len(coefficients), *self._modes)


def mesh(points: Sequence[Array]) -> tuple[Array, ...]:
    """Read-only coordinate arrays of a tensor grid, which take no memory of their own."""
    shape = tuple(map(len, points))
    return tuple(np.broadcast_to(x, shape) for x in np.meshgrid(*points, indexing="ij", sparse=True))


def _along(index: int, operation: Callable[[Array], Array], array: Array) -> Array:
    if index + 2 == array.ndim:
        return operation(array)
    return operation(array.swapaxes(index + 1, -1)).swapaxes(index + 1, -1)


def _contract(array: Array, rows: Sequence[Array]) -> Array:
    for row in reversed(rows):
        array = array @ row
    return array
