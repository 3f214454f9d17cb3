"""Quadrature on the boundary of a mesh."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import scipy

from spdecub._typing import Array
from spdecub.spaces.finite_element.cells import Cells


@dataclass(frozen=True, eq=False)
class Trace:
    """A quadrature rule on a part of the boundary. Fields are evaluated on it as they are at a point."""

    sampling: scipy.sparse.csr_array
    """Turns the cells' samples into values at its points."""
    weights: Array
    normals: Array | None = None
    """Outward and of unit length, shape (points, dimension)."""


@dataclass(frozen=True, eq=False)
class Facets:
    """The facets on the boundary."""

    cells: Array
    """The cell that each belongs to."""
    corners: Array
    """Of each, in the reference cell: an origin and then the ends of its axes; shape (facets, n, n)."""
    tags: Mapping[int, Array]
    """The facets that carry each tag."""

    def trace(self, cells: Cells, facets: Array) -> Trace:
        """A rule on some of the facets that is exact to the same degree as that in the cells."""
        nodes, weights = _rule(cells.dimension - 1, cells.simplex, cells.degree + 2)
        origins, axes = self.corners[facets, :1], self.corners[facets, 1:] - self.corners[facets, :1]
        places = (origins + nodes @ axes).reshape(-1, cells.dimension)
        owners = self.cells[facets].repeat(len(weights))
        jacobians = cells.jacobians(owners, places)
        tangents = jacobians @ axes.repeat(len(weights), axis=0).swapaxes(1, 2)
        measures = np.sqrt(np.linalg.det(tangents.swapaxes(1, 2) @ tangents))
        centre = 1 / (cells.dimension + 1) if cells.simplex else 0.5
        outward = jacobians @ (places - centre)[..., None]
        normals = (outward - tangents @ np.linalg.pinv(tangents) @ outward)[..., 0]
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        return Trace(cells.sampling(owners, places), measures * np.tile(weights, len(facets)), normals)


def _rule(dimension: int, simplex: bool, count: int) -> tuple[Array, Array]:
    """Gauss points on the unit cube, or collapsed onto the triangle."""
    line, line_weights = np.polynomial.legendre.leggauss(count)
    index = np.array(list(itertools.product(range(count), repeat=dimension)), dtype=int)
    nodes, weights = (line[index] + 1) / 2, np.prod(line_weights[index] / 2, axis=1)
    if simplex and dimension == 2:
        nodes[:, 1] *= 1 - nodes[:, 0]
        weights = weights * (1 - nodes[:, 0])
    return nodes, weights
