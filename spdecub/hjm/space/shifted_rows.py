"""A batch of curves whose blocks of rows started from different shifts of today's curve."""

from __future__ import annotations

from functools import cached_property, partial

import numpy as np

from spdecub._caching import RecentlyUsed
from spdecub._typing import Array
from spdecub.hjm.curves.shifted import area_of_shifts
from spdecub.hjm.space.curve_space import CurveSpace
from spdecub.hjm.space.forward_curve import StateCurve
from spdecub.spaces.field import Field
from spdecub.spaces.grid import Point

_KEPT_NUMBERS = 2**20
_AREA_SLACK = 1e-3  # of the nodes' spacing. Less bends the shift between the dates, and more misses them


class ShiftedRows:
    """Shows states as curves. Of equal blocks of rows, each has one row of `shifts` of the zero rates.

    Polynomials round off the jumps of a forward rate's shift, and so miss its area by an error of order 1 in
    the nodes. Bonds depend on that area alone. So the polynomial is also held to it at the `dates` of
    payments, the more firmly the larger their `sizes`, which are at most 1. It is fitted once and then
    slides with the curve, since a new fit at each time would make the step error erratic.
    """

    def __init__(self, tenors: Array, shifts: Array, dates: Array, sizes: Array, space: CurveSpace) -> None:
        self.area, self.grid, basis = area_of_shifts(tenors, shifts), space.grid, space.basis
        last = space.horizon * (1 - 1e-9)  # nothing reads beyond, so the fit need not follow jumps there
        nearest = self.grid.projected(lambda x: self.area(np.minimum(x, last), 1), 0.0)
        areas = basis.areas(dates)
        pulls = areas.T * sizes**2 * basis.weight(dates) * basis.size / (_AREA_SLACK * space.horizon)
        missed = self.area(dates) - areas @ nearest
        self._today = nearest + np.linalg.solve(np.diag(basis.masses) + pulls @ areas, pulls @ missed)
        self._kept: RecentlyUsed[Array] = RecentlyUsed(_KEPT_NUMBERS, np.size)

    def __call__(self, state: Array, time: float) -> StateCurve:
        return _ShiftedCurves(self, state, time)

    def at_nodes(self, time: float, order: int) -> Array:
        """The forward rates' shifts, or a derivative of them, shape (nodes, blocks)."""
        return self._kept.get((time, order), partial(self._at_nodes, time, order))

    def _at_nodes(self, time: float, order: int) -> Array:
        basis = self.grid.basis
        if order:
            return np.asarray(self.area(time + basis.nodes, order + 1))
        return basis.interpolation(time + basis.nodes) @ self._today


class _ShiftedCurves(StateCurve):
    def __init__(self, rows: ShiftedRows, coefficients: Array, time: float, order: int = 0) -> None:
        super().__init__(rows.grid, coefficients, time, order)
        self._rows = rows

    @cached_property
    def values(self) -> Array:  # type: ignore[override]
        grid, time, order = self.grid, self.time, self.order
        values = self._by_row(grid.shifted(time, order)[:, None] + self._rows.at_nodes(time, order)).T
        values += grid.evaluate(self.coefficients, (order,))
        return values

    def bank_account(self) -> Array:
        return super().bank_account() * self._per_state(np.exp(self._by_row(self._rows.area(self.time))))

    def _diff(self, axis: int) -> Field:
        return _ShiftedCurves(self._rows, self.coefficients, self.time, self.order + 1)

    def _at(self, point: Point) -> Array:
        return super()._at(point) + self._shift(point[0], self.order + 1)

    def _area(self, x: float) -> Array:
        return super()._area(x) + self._shift(x, self.order) - self._shift(0.0, self.order)

    def _shift(self, x: float, order: int) -> Array:
        return self._by_row(self._rows.area(self.time + x, order))

    def _by_row(self, by_block: Array) -> Array:
        """Pilot runs may bring any number of rows, and do not mind which shifts they get."""
        rows = len(self.coefficients)
        return by_block.repeat(-(-rows // by_block.shape[-1]), axis=-1)[..., :rows]
