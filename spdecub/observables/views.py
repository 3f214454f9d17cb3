"""Views of columns of whole states, which a record can follow."""

from typing import Any

import numpy as np

from spdecub._typing import Array
from spdecub.expressions.recording import Recorded, primitive
from spdecub.spaces.field import System
from spdecub.spaces.grid import Grid
from spdecub.spaces.layout import Layout, Origin, View, view_beside
from spdecub.spaces.recorded_field import shown


def followed_view(layout: Layout, grid: Grid | None, time: float, state: Array) -> View:
    """A view on this grid, or an SDE's without one. The `state` may be the value of a node."""
    if grid is None:
        return state.T
    fields = [shown(_component(layout, grid, time, state, index)) for index in range(layout.components)]
    view = System(fields) if isinstance(layout.bundled(fields), tuple) else fields[0]
    vars(view)["origin"] = Origin(layout, time, state)
    return view


def followed_beside(view: View, time: float, state: Array) -> View:
    """`view_beside`, for a state that may be the value of a node."""
    if not isinstance(state, Recorded):
        return view_beside(view, time, state)
    if isinstance(view, np.ndarray):
        return state.T
    return followed_view(vars(view)["origin"].layout, view.grid, time, state)


@primitive
def _component(layout: Any, grid: Grid, time: float, state: Array, index: int) -> Any:
    view = layout._view_on(grid, time, state)
    return view[index] if isinstance(view, System) else view
