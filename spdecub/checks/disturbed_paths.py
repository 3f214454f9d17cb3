"""Averages along paths, half of which are disturbed at first to see whether they come back."""

from dataclasses import dataclass

import numpy as np

from spdecub._typing import Array
from spdecub.checks.pilot_paths import PilotRun
from spdecub.engine.problem import Problem
from spdecub.engine.time_grid import TimeGrid
from spdecub.engine.time_loop import march, moved
from spdecub.integrators.step_control import Halving
from spdecub.schemes.base import Scheme, Step
from spdecub.schemes.rejection import take_step
from spdecub.thresholds import ACCURACY_HALVINGS

ROUND_OFF = 1e-12
_SPREADING = 1.2  # of a deviation, as the time doubles. A Brownian motion's grows by √2


@dataclass(frozen=True)
class Averages(PilotRun):
    """Each path's averages and their changes; then, for each component, whether its law still moves.

    All paths share one draw of the random data. The later half of them is disturbed at first: by far stronger
    noise, which takes it to other wells; by `leaps` of each component, in units of its move so far; or by
    `ageing` on another grid before the start, in the `old_scheme`.
    """

    heat: float = 1.0
    leaps: tuple[float, ...] = ()
    ageing: TimeGrid | None = None
    old_scheme: Scheme | None = None

    def __call__(self, problem: Problem) -> Array:
        grid, stepper, random = self.grid, problem.stepper(self.scheme), np.random.default_rng(0)
        shape, calm = (self.paths, len(stepper.labels(grid.durations))), self.paths // 2
        gains = np.r_[np.ones(calm), np.geomspace(self.heat**0.25, self.heat, calm)][:, None]
        early, middle = np.searchsorted(grid.times, grid.times[-1] / np.r_[8, 2])
        layout = problem.dynamics.layout

        def advance(index: int, state: Array) -> list[Array]:
            if index == early and self.leaps:
                factors = np.repeat(self.leaps, layout.width // layout.components)
                state[calm:, : layout.width] += factors * (state - start)[calm:, : layout.width]
            if index == middle:
                halfway[:] = state
            normals = random.standard_normal(shape) * (gains if index < early else 1)
            drive = stepper.draw(grid.durations[index], normals)
            halving = Halving(most=ACCURACY_HALVINGS) if self.leaps else None
            return [moved(problem, stepper, grid, index, state, drive, index % 2 == 1, halving)]

        halfway = (start := np.repeat(problem.start(1), self.paths, axis=0)).copy()
        if self.ageing:
            start[calm:, : layout.width] = _aged(
                problem, start[calm:], self.ageing, self.old_scheme or self.scheme
            )
        ((_, state),) = march(grid, start, advance)
        moves = _law_moves(problem, start[:calm], halfway[:calm], state[:calm])
        return np.hstack([problem.observe(grid, 0, state), np.tile(moves, (self.paths, 1))])


def _aged(problem: Problem, states: Array, grid: TimeGrid, scheme: Scheme) -> Array:
    """The equation's own columns at the end of the grid. Nothing is observed, so the steps are cheap.

    Flows halve their own steps and hardly gain from a finer grid, so they get its fineness as substeps.
    """
    stepper, random = problem.stepper(scheme), np.random.default_rng(1)
    h, shape = grid.durations.item(0), (len(states), len(stepper.labels(grid.durations)))

    def advance(index: int, state: Array) -> list[Array]:
        drive = stepper.draw(h, random.standard_normal(shape))
        return [take_step(stepper, Step(0.0, h, substeps=int(grid.fineness)), state, drive, index % 2 == 1)]

    with problem.observer.drawn(states):
        ((_, state),) = march(grid, states[:, : problem.dynamics.layout.width], advance)
    return state


def _law_moves(problem: Problem, start: Array, halfway: Array, end: Array) -> Array:
    """For each component, whether its mean drifts or its deviation grows."""
    sizes, change = problem.dynamics.layout.sizes, end - halfway
    drift = sizes(change.mean(axis=0)) - 4 * sizes(change.std(axis=0)) / np.sqrt(len(end))
    growth = sizes(end.std(axis=0)) - _SPREADING * sizes(halfway.std(axis=0))
    return np.maximum(drift, growth) > ROUND_OFF * (sizes(start[0]) + sizes(end[0]))
