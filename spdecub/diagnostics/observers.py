"""How the runs of a study report their observable: in real parts, and at points that they share."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import fields, replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from spdecub._typing import Array
from spdecub.engine.problem import Problem
from spdecub.equation.dynamics import Dynamics
from spdecub.expectation.request import Plan
from spdecub.expectation.result import Result
from spdecub.observables.observer import Named, Observer
from spdecub.observables.readout import Readout
from spdecub.spaces.field import spread
from spdecub.spaces.grid import Grid
from spdecub.spaces.layout import FieldLayout, View
from spdecub.spaces.spectral.boxes import SpectralSpace
from spdecub.spaces.spectral.resizing import grid_through_nodes

Places = SpectralSpace | Array
"""The nodes of a spectral space, or the maturities of a forward curve."""

_NUMBERS_IN_A_BATCH = 2**22


class InParts(Observer):
    """Reports a complex observable as real numbers, whose first axis runs over its two parts."""

    def __init__(self, dynamics: Dynamics, observables: Named) -> None:
        super().__init__(dynamics, observables)
        if (slot := self.slots[0]).is_complex:
            self.readout = Readout([replace(slot, shape=(2, *slot.shape), is_complex=False)])


class Elsewhere(InParts):
    """Reports fields at other `places`, one after the other along one axis.

    It is the state that is prolonged, and the observable is formed afterwards. A series through the
    observable's own nodal values would alias u², and force u′ to vanish at the walls of a sine space.
    """

    def __init__(self, dynamics: Dynamics, observables: Named, places: Sequence[Places]) -> None:
        self._places = places
        self._grids = [_grid_at(dynamics.layout.space, each) for each in places]
        super().__init__(dynamics, observables)

    def on(self, dynamics: Dynamics) -> Observer:
        return Elsewhere(dynamics, self.observables, self._places)

    def _evaluate(
        self, name: Hashable, is_field: bool, time: float, state: Array, view: View | None = None
    ) -> Array:
        layout, pieces = cast(FieldLayout, self.layout), []
        for grid, index in self._grids:
            returned = self._finish(name, state, layout._view_on(grid, time, state[:, : layout.width]))
            parts = returned if isinstance(returned, Sequence) else [returned]
            values = np.stack(np.broadcast_arrays(*(spread(grid, part)[index] for part in parts)), axis=1)
            pieces.append(values.reshape(len(values), len(parts), -1))
        joined = np.concatenate(pieces, axis=2)
        return joined if isinstance(returned, Sequence) else joined[:, 0]


def _grid_at(space: Any, places: Places) -> tuple[Grid, tuple[slice, ...]]:
    if isinstance(places, SpectralSpace):
        return grid_through_nodes(space, places)
    return space.grid.moved_to(places), ()


def reported_elsewhere(plan: Plan) -> Plan:
    """The plan of a run whose observer is `Elsewhere`. Its points are numbered, as checkpoints store them."""
    count = plan.problem.observer.slots[0].shape[-1]

    def finish(result: Result) -> Result:
        return replace(plan.finish(result), points=(np.arange(count, dtype=float),))

    given = {field.name: getattr(plan.problem, field.name) for field in fields(Problem)}
    return replace(plan, problem=_WideRows(**given), finish=finish)


class _WideRows(Problem):
    """A batch that suits a coarse space could exhaust the memory when it is read on a fine one."""

    @cached_property
    def batch(self) -> int:
        batch = super().batch
        while batch > 1 and batch * self.observer.size > _NUMBERS_IN_A_BATCH:
            batch //= 2
        return batch
