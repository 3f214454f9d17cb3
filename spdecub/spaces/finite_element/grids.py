"""Where fields on a mesh are sampled. Coefficients here are the values at all nodes, fixed ones included."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextvars import ContextVar
from functools import partial
from typing import Any, Protocol
from weakref import WeakValueDictionary

import numpy as np
import scipy

from spdecub._caching import RecentlyUsed
from spdecub._typing import Array
from spdecub.spaces.field import only_on_the_boundary, spread
from spdecub.spaces.finite_element.elements import Elements
from spdecub.spaces.finite_element.facets import Trace
from spdecub.spaces.finite_element.normals import BoundaryField
from spdecub.spaces.finite_element.tabulated import Clock, Tabulated, comes_from_firedrake
from spdecub.spaces.grid import Grid, Integrand, Orders, Point, Tags, Term
from spdecub.spaces.linalg.factorisation import Factorisation

_KEPT_POINTS = 1024
_derivatives: WeakValueDictionary[int, Array] = WeakValueDictionary()
"""Sampled derivatives that are still in use. Differentiating one again would miss its jumps."""


class Operators(Protocol):
    """Operators in weak form. They take the loads ∫ f φ_i of a function, and give nodal values."""

    def from_loads(self, loads: Array) -> Array: ...

    def apply(self, terms: tuple[Term, ...], loads: Array) -> Array: ...

    def solve(self, terms: tuple[Term, ...], loads: Array) -> Array: ...


class Training(Protocol):
    """Takes note of what is asked of a grid, so that a cheaper one can be fitted to it."""

    def loads(self, values: Array, axis: int | None = None) -> None:
        """These values are integrated against the basis functions, or against a derivative of them."""

    def integrand(self, values: Array) -> None:
        """These values are integrated."""

    def function(self, nodal: Array) -> None:
        """This function of the space is needed."""

    def samples(self, points: Array) -> None:
        """The values at these quadrature points are needed."""


TRAINING: ContextVar[Training | None] = ContextVar("training", default=None)


class MeshGrid(Grid):
    """A grid that ends with the quadrature points, on which all its calculus rests."""

    read: Callable[[object], Tabulated] | None = None
    """Tabulates Firedrake's data. It stays behind when the grid is pickled."""
    clock: Clock | None = None
    operators: Operators

    def __init__(self, elements: Elements, coordinates: Array) -> None:
        self.elements = elements
        coordinates.flags.writeable = False
        self.coordinates = tuple(coordinates)
        self._quadrature = slice(-len(elements.weights), None)
        self._rules: RecentlyUsed[Trace] = RecentlyUsed(_KEPT_POINTS)
        self._rows: RecentlyUsed[scipy.sparse.csr_array] = RecentlyUsed(_KEPT_POINTS)

    @property
    def training(self) -> Training | None:
        return None

    def evaluate_at(self, coefficients: Array, orders: Orders, point: Point | Trace) -> Array:
        rows = self._rows.get((point, orders), lambda: self.rule_at(point).sampling @ self._sampler(orders))
        values = rows @ coefficients.T
        return values if isinstance(point, Trace) else values[0]

    def interpolate(self, values: Array, point: Point | Trace) -> Array:
        sampling, samples = self.rule_at(point).sampling, values[:, self._quadrature]
        if self.training is not None:
            self.training.samples(sampling.indices)
        weights, points = (a.reshape(sampling.shape[0], -1) for a in (sampling.data, sampling.indices))
        if samples.dtype == bool:  # a condition holds or not; take it from the sample that counts most
            result = samples[:, points[np.arange(len(points)), weights.argmax(axis=1)]].T
        else:
            result = np.einsum("bps,ps->pb", samples[:, points], weights)
        return result if isinstance(point, Trace) else result[0]

    def rule_at(self, point: Point | Trace) -> Trace:
        """How values at a point, or along a part of the boundary, come from the cells' samples."""
        return point if isinstance(point, Trace) else self._rules.get(point, partial(self._locate, point))

    def _locate(self, point: Point) -> Trace:
        return Trace(self.elements.cells.locate(point), np.ones(1))

    def integrate(self, field: Integrand) -> Array:
        return self._integral(field.values[:, self._quadrature])

    def _integral(self, samples: Array) -> Array:
        if self.training is not None:
            self.training.integrand(samples)
        return samples @ self.elements.weights

    def integrate_part(self, field: Integrand, boundary: Tags | None, region: Tags | None) -> Array:
        if boundary is None:
            cells = self.elements.cells
            inside = np.zeros(len(self.elements.weights))
            inside[cells.points_of(_tagged("region", region, self.elements.regions))] = 1
            return self._integral(field.values[:, self._quadrature] * inside)
        if region is not None:
            raise ValueError("expected boundary= or region=, got both.")
        trace = self.trace(boundary)
        values = np.atleast_2d(field._at(trace))  # type: ignore[attr-defined]  # shape (points or 1, batch)
        return trace.weights @ np.broadcast_arrays(values, trace.weights[:, None])[0]

    def trace(self, boundary: Tags) -> Trace:
        """The quadrature rule on a tagged part of the boundary."""
        if (facets := self.elements.facets) is None:
            raise ValueError(f"boundary={boundary!r} was asked for, but the mesh has no boundary.")

        def make() -> Trace:
            tags = dict(facets.tags) | {"on_boundary": np.arange(len(facets.cells))}
            return facets.trace(self.elements.cells, _tagged("boundary", boundary, tags))

        return self._rules.get(repr(boundary), make)

    def differentiate(self, values: Array, axis: int) -> Array:
        if id(values) in _derivatives:
            raise _no_second_derivative()
        derivative = self._completed(self.elements.cells.differentiate(values[:, self._quadrature], axis))
        _derivatives[id(derivative)] = derivative
        return derivative

    def _completed(self, samples: Array) -> Array:
        """The values of a derivative on this grid, from those at the quadrature points."""
        return samples

    def weak_divergence(self, flux: Mapping[int, Array]) -> Array:
        loads = sum(self._loads(values, axis) for axis, values in flux.items())
        return self.operators.from_loads(-np.asarray(loads))

    def apply(self, terms: tuple[Term, ...], field: Integrand) -> Array:
        return self.operators.apply(terms, self._loads(spread(self, field)))

    def solve(self, terms: tuple[Term, ...], field: Integrand) -> Array:
        loads = self._loads(spread(self, field))
        solution = self.operators.solve(terms, loads)
        if self.training is not None:
            self.training.function(self.operators.from_loads(loads))
            self.training.function(solution)
        return solution

    def _loads(self, values: Array, axis: int | None = None) -> Array:
        """∫ f φ_i, or ∫ f ∂φ_i along an axis."""
        samples = values[:, self._quadrature]
        if self.training is not None:
            self.training.loads(samples, axis)
        test = self.elements.values if axis is None else self.elements.slopes[axis]
        return (samples * self.elements.weights) @ test

    def tabulated(self, datum: object) -> object:
        """The datum, by its values if it is Firedrake's."""
        return self.read(datum) if self.read and comes_from_firedrake(datum) else datum

    def operand(self, datum: object) -> Array | BoundaryField:
        datum = self.tabulated(datum)
        if isinstance(datum, Tabulated) and datum.holds_normal:
            return BoundaryField(self, datum)
        return self.lift(datum)

    def lift(self, datum: object) -> Array:
        return self.lift_at(datum, slice(-self.shape[0], None))

    def lift_at(self, datum: object, columns: Array | slice) -> Array:
        """`lift`, at some of the points, which are counted from the end."""
        datum = self.tabulated(datum)
        if isinstance(datum, Tabulated):
            if datum.holds_normal:
                raise only_on_the_boundary()
            if (values := datum.at(columns)).ndim > 1:
                raise ValueError(f"expected a scalar expression, got one of shape {values.shape[:-1]}.")
            return values
        array = np.asarray(datum)
        if array.dtype == object and array.size and comes_from_firedrake(array.flat[0]):
            raise TypeError(
                "an array such as u.x was combined directly with Firedrake's data. Combine that with the "
                "field first, as in g * u * np.sin(u.x), or use SpatialCoordinate or float(constant)."
            )
        if array.shape == self.elements.nodes.shape[1:] != self.shape and array.dtype.kind in "biuf":
            return self.evaluate(array[None].astype(float), (0,))[0, columns]
        array = super().lift(array)
        return array[..., columns] if array.shape[-1:] == self.shape else array

    def _sampler(self, orders: Orders) -> scipy.sparse.csr_array:
        if sum(orders) > 1:
            raise _no_second_derivative()
        return self.elements.slopes[orders.index(1)] if any(orders) else self.elements.values

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "read"}


class QuadratureGrid(MeshGrid):
    """The quadrature points, one cell after the other."""

    def __init__(self, elements: Elements) -> None:
        super().__init__(elements, elements.cells.coordinates)

    @property
    def weights(self) -> Array:
        return self.elements.weights

    @property
    def training(self) -> Training | None:
        return TRAINING.get()

    def evaluate(self, coefficients: Array, orders: Orders) -> Array:
        return (self._sampler(orders) @ coefficients.T).T


class NodeGrid(MeshGrid):
    """The nodes and then the quadrature points, so that a reported field may hold integrals and the like.

    A derivative jumps between cells, so its values at the nodes are those of its L² projection.
    """

    def __init__(self, elements: Elements, mass: Factorisation) -> None:
        super().__init__(elements, np.hstack([elements.nodes, elements.cells.coordinates]))
        self._mass = mass

    def evaluate(self, coefficients: Array, orders: Orders) -> Array:
        samples = (self._sampler(orders) @ coefficients.T).T
        return self._completed(samples) if any(orders) else np.hstack([coefficients, samples])

    def density(self, load: Array) -> Array:
        """The values of the f with these ∫ f φ_i."""
        return self.evaluate(self._mass.solve(load[None]), (0,))[0]

    def _completed(self, samples: Array) -> Array:
        return np.hstack([self._mass.solve((self.elements.loads @ samples.T).T), samples])


def _tagged(name: str, wanted: Tags | None, members: Mapping[Any, Array]) -> Array:
    """The cells or facets that carry any of the wanted tags."""
    tags = list(wanted) if isinstance(wanted, tuple | list) else [wanted]
    if not tags or any(isinstance(tag, bool) or tag not in members for tag in tags):
        raise ValueError(f"{name} must be among the mesh's tags {list(members)}, got {wanted!r}.")
    return np.unique(np.concatenate([members[tag] for tag in tags]))


def _no_second_derivative() -> ValueError:
    return ValueError(
        "Lagrange elements have no second derivatives: the first jumps from cell to cell. sc.laplacian(u) "
        "and sc.divergence(...) integrate by parts instead, and linear terms belong in the generator."
    )
