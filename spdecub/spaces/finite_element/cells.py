"""Calculus within each cell, on functions that are known at the quadrature points."""

from __future__ import annotations

import itertools
from functools import cached_property

import numpy as np
import scipy
from numpy.polynomial import legendre

from spdecub._typing import Array
from spdecub.spaces.grid import Point

_NEWTON_STEPS = 8
_CURVED_MARGIN = 0.1  # of a cell's diameter: points of a curved boundary lie just off the mesh
_ROUND_OFF = 1e-9


class Cells:
    """Fits a polynomial in the reference coordinates to the samples in each cell.

    Args:
        coordinates: Of the quadrature points, one cell after the other; shape (dimension, cells × samples).
        reference: Where the samples lie in the unit simplex or cube; shape (samples, cell dimension).
        simplex: Whether the cells are simplices, where `degree` is total, or cubes, where it is per axis.
        degree: Of the fit. It must reproduce the basis functions and the shape of the cells.
    """

    def __init__(self, coordinates: Array, reference: Array, simplex: bool, degree: int) -> None:
        self.coordinates, self._reference = coordinates, reference
        self.simplex, self.degree = simplex, degree
        self.samples, self.dimension = reference.shape
        powers = itertools.product(range(degree + 1), repeat=self.dimension)
        self._powers = np.array([power for power in powers if not simplex or sum(power) <= degree])
        self._fit = np.linalg.pinv(self._polynomials(reference))
        self._positions = coordinates.T.reshape(-1, self.samples, len(coordinates))

    def differentiate(self, values: Array, axis: int) -> Array:
        """The derivative along a coordinate of values of shape (batch, points)."""
        samples = values.reshape(-1, self.samples)
        parts = (
            (samples @ slope.T).reshape(values.shape) * self._inverse_jacobians[..., along, axis].ravel()
            for along, slope in enumerate(self._slopes(self._reference))
        )
        return sum(parts, np.zeros(()))

    def locate(self, point: Point) -> scipy.sparse.csr_array:
        """What turns all samples into the value at a point, shape (1, points)."""
        centres, radii = self._balls
        near = np.flatnonzero(np.linalg.norm(centres - point, axis=1) <= 1.5 * radii)
        places, distances = self._nearest_places(self._positions[near], np.array(point))
        margin = _ROUND_OFF if len(point) == 1 else _CURVED_MARGIN
        if not (distances <= 2 * margin * radii[near]).any():
            ends = [(x.min(), x.max()) for x in self.corners.T]
            box = " × ".join(f"[{low:.3g}, {high:.3g}]" for low, high in ends)
            is_enclosed = all(low <= x <= high for x, (low, high) in zip(point, ends, strict=True))
            raise ValueError(
                f"expected a point of the mesh, which lies within {box}, got {point}. That is outside the "
                f"mesh{', in a hole or beyond its edge' * is_enclosed}."
            )
        best = [np.argmin(distances)]
        return self.sampling(near[best], places[best])

    def interpolation(self, points: Array) -> scipy.sparse.csr_array:
        """What turns all samples into values at many points of the mesh, given as (points, dimension)."""
        centres = self._balls[0]
        count = min(len(centres), 3**self.dimension)
        near = nearest(centres, points, count)
        places, distances = self._nearest_places(self._positions[near.ravel()], points.repeat(count, axis=0))
        best = np.arange(len(points)) * count + distances.reshape(near.shape).argmin(axis=1)
        return self.sampling(near.ravel()[best], places[best])

    def containing(self, points: Array) -> tuple[Array, Array]:
        """A cell for each of many points, and the reference place in it. Outside the mesh, a near one."""
        centres, radii = self._balls
        cells, places = np.zeros(len(points), int), np.zeros((len(points), self.dimension))
        missing = np.arange(len(points))
        # Most points lie in the cell with the nearest centre. Stretched cells need a wider search.
        for count in np.minimum([1, 3**self.dimension, 4 * 3**self.dimension], len(centres)):
            near = nearest(centres, points[missing], count).ravel()
            found, distances = self._nearest_places(self._positions[near], points[missing].repeat(count, 0))
            best = np.arange(len(missing)) * count + distances.reshape(-1, count).argmin(axis=1)
            cells[missing], places[missing] = near[best], found[best]
            missing = missing[distances[best] > _ROUND_OFF * radii[near[best]]]
            if not len(missing):
                break
        return cells, places

    def sampling(self, cells: Array, places: Array) -> scipy.sparse.csr_array:
        """What turns all samples into values at one reference place in each of the `cells`."""
        starts, shape = self.samples * np.arange(len(cells) + 1), (len(cells), self.coordinates.shape[1])
        return scipy.sparse.csr_array((self._weights(places).ravel(), self.points_of(cells), starts), shape)

    def points_of(self, cells: Array) -> Array:
        """The numbers of the samples in some cells."""
        return (cells[:, None] * self.samples + np.arange(self.samples)).ravel()

    def jacobians(self, cells: Array, places: Array) -> Array:
        """At one place in each of the `cells`; shape (cells, dimension, cell dimension)."""
        return np.einsum("rcs,csx->cxr", self._slopes(places), self._positions[cells])

    def only(self, cells: Array) -> Cells:
        """Some of the cells."""
        return Cells(self.coordinates[:, self.points_of(cells)], self._reference, self.simplex, self.degree)

    def _nearest_places(self, positions: Array, point: Array) -> tuple[Array, Array]:
        """For some cells, reference coordinates as near to the point as the cell allows, and the distance."""

        def offsets(places: Array) -> Array:
            return point - np.einsum("cs,csx->cx", self._weights(places), positions)

        places = np.tile(self._reference.mean(axis=0), (len(positions), 1))
        for _ in range(_NEWTON_STEPS):
            jacobians = np.einsum("rcs,csx->cxr", self._slopes(places), positions)
            places = np.clip(
                places + np.einsum("crx,cx->cr", np.linalg.pinv(jacobians), offsets(places)), 0, 1
            )
        if self.simplex:
            places /= np.maximum(places.sum(axis=1, keepdims=True), 1)
        return places, np.linalg.norm(offsets(places), axis=1)

    @cached_property
    def corners(self) -> Array:
        """Shape (cells, corners, dimension)."""
        corners = np.array(list(itertools.product((0.0, 1.0), repeat=self.dimension)))
        return self._weights(corners[corners.sum(axis=1) <= 1] if self.simplex else corners) @ self._positions

    @cached_property
    def _balls(self) -> tuple[Array, Array]:
        centres = self.corners.mean(axis=1)
        return centres, np.linalg.norm(self.corners - centres[:, None], axis=2).max(axis=1)

    @cached_property
    def _inverse_jacobians(self) -> Array:
        """Shape (cells, samples, cell dimension, dimension)."""
        transposed = np.einsum("rps,csx->cprx", self._slopes(self._reference), self._positions)
        return np.linalg.solve(transposed @ transposed.swapaxes(2, 3), transposed)

    def _weights(self, places: Array) -> Array:
        """What turns a cell's samples into values at some places, shape (places, samples)."""
        return self._polynomials(places) @ self._fit

    def _slopes(self, places: Array) -> Array:
        """The same for reference derivatives, shape (cell dimension, places, samples)."""
        return np.array([self._polynomials(places, along) @ self._fit for along in range(self.dimension)])

    def _polynomials(self, places: Array, along: int | None = None) -> Array:
        """Products of Legendre polynomials, or a derivative of them, shape (places, polynomials)."""
        series = np.eye(self.degree + 1)
        factors = [
            legendre.legval(2 * x - 1, legendre.legder(series, int(axis == along), scl=2))[
                self._powers[:, axis]
            ]
            for axis, x in enumerate(places.T)
        ]
        return np.prod(factors, axis=0).T


def nearest(points: Array, queries: Array, count: int = 1) -> Array:
    """The numbers of the nearest `points` to each query, shape (queries, count). Both have a row each."""
    # Firedrake's kernels turn off subnormal numbers, and SciPy's tree then crashes on coordinates of zero.
    origin = points.min(axis=0) - (np.ptp(points) or 1)
    return scipy.spatial.KDTree(points - origin).query(queries - origin, np.arange(count) + 1)[1]
