"""Expressions with the outward normal, which have values on the boundary only."""

from __future__ import annotations

import numpy as np

from spdecub._typing import Array
from spdecub.spaces.field import Field, only_on_the_boundary
from spdecub.spaces.finite_element.facets import Trace
from spdecub.spaces.finite_element.tabulated import Columns, Tabulated
from spdecub.spaces.grid import Grid, Point


class Normal(Tabulated):
    """One component of it."""

    varies = holds_normal = True

    def __init__(self, axis: int) -> None:
        self._axis = axis

    def at(self, columns: Columns) -> Array:
        if isinstance(columns, Trace) and columns.normals is not None:
            return columns.normals[:, self._axis]
        return np.full(1, np.nan)


class BoundaryField(Field):
    """Such an expression beside a field. A cell at a corner has two normals, so no samples can hold it."""

    _holds_normal = True

    def __init__(self, grid: Grid, table: Tabulated) -> None:
        self.grid, self._table = grid, table
        self.values = np.full((1, *grid.shape), np.nan)

    def _diff(self, axis: int) -> Field:
        raise only_on_the_boundary()

    def _at(self, point: Point | Trace) -> Array:
        if not isinstance(point, Trace):
            raise only_on_the_boundary()
        values = self._table.at(point)
        if values.ndim > 1:
            raise ValueError(f"expected a scalar expression, got one of shape {values.shape[:-1]}.")
        return values[:, None]
