"""A cheap stand-in for the mild form on coarse spaces, whose every error a difference in space makes good."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache, partial
from typing import Self, cast

import numpy as np

from spdecub._caching import RecentlyUsed
from spdecub._typing import Array
from spdecub.equation.tracing import Expression, recorded
from spdecub.integrators.mild import Mild
from spdecub.integrators.rows import squares
from spdecub.integrators.scheme import KEPT_COMBINATIONS, Drive, Scheme, Step
from spdecub.spaces.layout import FieldLayout
from spdecub.spaces.linalg.modal import ModalSemigroup
from spdecub.spaces.spectral.box_grid import BoxGrid
from spdecub.spaces.spectral.boxes import SpectralSpace
from spdecub.thresholds import HEUN_STAGE_RATIO, SINGLE_RANGE

_DENSE_NORMALS = 128  # up to which one product with a matrix beats picking and scaling the numbers
_KEPT_NUMBERS = 2**25


class SinglePrecision(Scheme):
    """The steps of `mild` for additive noise and a pointwise drift, in single precision.

    The drift is replayed from its record, so the user's function never meets such numbers. A step is added
    to the state, since the rounding of exp(hA) would build up over the steps, and that of a sum averages out.
    """

    def __init__(
        self, mild: Mild, semigroup: ModalSemigroup, grid: BoxGrid, drift: Sequence[Expression]
    ) -> None:
        super().__init__(mild.dynamics, ())
        self._mild, self.order, self.effort = mild, mild.order, mild.effort
        self._grid, self._drift, self._generator = grid, drift, semigroup.apply
        self._combination = lru_cache(KEPT_COMBINATIONS)(semigroup.combination)
        self._responses: RecentlyUsed[Array] = RecentlyUsed(_KEPT_NUMBERS, np.size)

    @classmethod
    def of(cls, mild: Scheme, dealiased: bool) -> Self | None:
        """None unless the problem is of that kind. Without dealiasing, the grid has one point per node."""
        dynamics = mild.dynamics
        space, drift, semigroup = dynamics.layout.space, dynamics.drift, dynamics.semigroup
        if not (type(mild) is Mild and mild.is_plain and drift and drift.is_autonomous):
            return None
        if not (isinstance(space, SpectralSpace) and isinstance(semigroup, ModalSemigroup)):
            return None
        space = space if dealiased else space.collocated()
        if not (space.is_homogeneous and (grid := space.grid.in_single_precision())):
            return None
        layout = cast(FieldLayout, dynamics.layout).on(space)
        outputs = recorded(drift, layout, layout.values(0.0, np.repeat(dynamics.initial, 2, axis=0)))
        if len(replayed := [each.in_single_precision() for each in outputs if each]) < len(outputs):
            return None
        kick = mild.draw(1.0, np.ones((1, len(mild.labels(np.ones(1))))))[0]
        if not 1 / SINGLE_RANGE < np.abs([dynamics.initial, kick]).max() < SINGLE_RANGE:
            return None
        return cls(mild, semigroup.in_single_precision(), grid, replayed)

    def labels(self, durations: Array) -> Array:
        return self._mild.labels(durations)

    def draw(self, h: float, normals: Array) -> Drive:
        count = normals.shape[1]
        if count > _DENSE_NORMALS:
            return (self._convolution(h, normals.astype(float, copy=False)),)
        responses = self._responses.get((h, count), partial(self._convolution, h, np.eye(count)))
        return (normals.astype(np.float32, copy=False) @ responses,)

    def _convolution(self, h: float, normals: Array) -> Array:
        return self._mild.draw(h, normals)[0].astype(np.float32)

    def join(self, h: float, first: Drive, second: Drive) -> Drive:
        return (self._combination(h, ((1,),))(first[0]) + second[0],)

    def _move(self, step: Step, state: Array, drive: Drive, backward: bool) -> Array:
        start, h = state.astype(np.float32, copy=False), step.h
        first = self._rate(start)
        move = self._combination(h, ((0, h),))(self._generator(start) + first)
        move += drive[0]
        end = start + move
        correction = self._combination(h, ((0, 0, h),))(self._rate(end) - first)
        end += correction
        if len(rows := np.flatnonzero(~(squares(correction) < HEUN_STAGE_RATIO**2 * squares(move)))):
            # The drift is steep there, or these numbers have run out of their range.
            careful = self._mild(step, state[rows].astype(float), (drive[0][rows].astype(float),))
            end = end if np.abs(careful).max() < SINGLE_RANGE else end.astype(float)
            end[rows] = careful
        return end

    def _rate(self, state: Array) -> Array:
        grid, seen = self._grid, dict[Expression, Array]()
        values = grid.evaluate(state.reshape(-1, grid.size), (0,) * len(grid.shape))
        values = values.reshape(len(state), -1, *grid.shape).swapaxes(0, 1)
        rates = [each(values, seen).astype(np.float32, copy=False) for each in self._drift]
        if len(rates) == 1:
            return grid.project(rates[0])
        return np.hstack([grid.project(np.broadcast_to(each, values.shape[1:])) for each in rates])
