"""Standing in for the user's mesh with a finer or a coarser one."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy

from spdecub._typing import Array
from spdecub.spaces.finite_element.cells import nearest
from spdecub.spaces.finite_element.elements import Elements

_MOST_NODES = {1: 2**19, 2: 600_000, 3: 120_000}  # by dimension, in all components: factors of about 0.6 GB
_MOST_ENTRIES = 2**24  # of the basis functions' values at the quadrature points
_POINTS_AT_ONCE = 2**14


class Reporter:
    """Reads functions on other `elements` at the `points` of the user's own space."""

    def __init__(self, elements: Elements, points: tuple[Array, ...]) -> None:
        self._elements, self._points = elements, points

    def __call__(self, values: Array) -> Array:
        """From values at the nodes and quadrature points."""
        return (self._at_points @ values.T).T

    @cached_property
    def _at_points(self) -> scipy.sparse.csr_array:
        nodes, points = self._elements.nodes.T, np.transpose(self._points)
        closest = nearest(nodes, points)[:, 0]
        is_node = np.linalg.norm(nodes[closest] - points, axis=1) <= 1e-12 * np.abs(nodes).max()
        shape, others = (len(points), len(nodes)), np.flatnonzero(~is_node)
        shared = scipy.sparse.csr_array((1.0 * is_node, (np.arange(len(points)), closest)), shape)
        between = scipy.sparse.csr_array((len(points), len(self._elements.weights)))
        if len(others):
            rows = scipy.sparse.eye_array(len(points), format="csc")[:, others]
            between = rows @ self._elements.cells.interpolation(points[others])
        return scipy.sparse.hstack([shared, between], format="csr")


def resampling(elements: Elements, points: Array) -> scipy.sparse.csr_array:
    """What turns values at the quadrature points into values at `points`, shape (dimension, points)."""
    cells = elements.cells
    batches = np.array_split(points.T, 1 + points.shape[1] // _POINTS_AT_ONCE)
    return scipy.sparse.vstack([cells.sampling(*cells.containing(batch)) for batch in batches], format="csr")


def fits_in_memory(elements: Elements, components: int) -> bool:
    """Whether a space twice as fine can be assembled and factorised in a few gigabytes."""
    factor, nodes = 2**elements.cells.dimension, components * elements.nodes.shape[1]
    is_small = factor * elements.values.nnz <= _MOST_ENTRIES
    return is_small and factor * nodes <= _MOST_NODES[elements.cells.dimension]
