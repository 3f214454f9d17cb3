"""Short steps for an initial state that lies far up a steep drift."""

from contextlib import suppress
from typing import ClassVar

import numpy as np

from spdecub._typing import Array
from spdecub.errors import BlowUpError
from spdecub.integrators.rows import squares
from spdecub.methods.base import Runner
from spdecub.methods.pilot_runs.paths import PilotRun
from spdecub.methods.problem import Problem, SchemeName
from spdecub.methods.time_grid import TimeGrid

_MOST_HALVINGS = 34  # of the whole time. Shorter steps would be lost in its round-off


def first_step(runner: Runner, grid: TimeGrid, scheme: SchemeName) -> float:
    """About the longest that follows the start; infinite if that is steep on no scale or on every one."""
    problem = runner.problem
    if not grid.steps or not (drift := problem.dynamics.drift):
        return np.inf
    if drift.is_autonomous and drift.structure(0.0).is_affine:
        return np.inf
    return float(
        *runner.run(
            [_FirstStep(TimeGrid.of(1, grid.times[-1:]), scheme, 8 if problem.observer.random else 1)]
        )
    )


def graded_start(grid: TimeGrid, first: float) -> TimeGrid:
    """Its first step halved again and again, down to about the `first`, unless that is nearly as long."""
    if not grid.steps or (longest := grid.durations.item(0)) < 3 * first:
        return grid
    return grid.including(longest / 2.0 ** np.arange(1, round(np.log2(longest / first)) + 1))


class _FirstStep(PilotRun):
    """One in a quarter of which the drift, left to itself, keeps half of its speed.

    The integrators' own tests would not do. A step off an exponential wall overshoots to where the drift is
    mild, and so passes for stable.
    """

    stored_as: ClassVar = "FirstStep grid scheme paths"

    def __call__(self, problem: Problem) -> Array:
        dynamics, states = problem.dynamics, problem.start(self.paths)
        drift, start = dynamics.drift, states[:, : dynamics.layout.width]

        def rate(state: Array) -> Array:
            with problem.observer.drawn(states), np.errstate(all="ignore"):
                values = [drift(0.0, dynamics.layout.view(0.0, state))] if drift else []
                return np.broadcast_to(dynamics.rate(values), state.shape)

        first = rate(start)
        for h in self.grid.times[-1] / 2.0 ** np.arange(1, _MOST_HALVINGS):
            with suppress(BlowUpError):
                if (2 * (rate(start + h / 4 * first) * first).sum(axis=1) >= squares(first)).all():
                    return np.array(h)
        return np.array(np.inf)
