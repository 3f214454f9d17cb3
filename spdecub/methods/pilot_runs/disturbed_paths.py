"""Averages along paths, half of which are disturbed at first to see whether they come back."""

from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from spdecub._typing import Array
from spdecub.integrators.exponential import Halving
from spdecub.integrators.scheme import Step
from spdecub.methods.pilot_runs.paths import PilotRun
from spdecub.methods.problem import Problem, SchemeName
from spdecub.methods.time_grid import TimeGrid
from spdecub.methods.time_loop import march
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
    old_scheme: SchemeName = "mild"
    stored_as: ClassVar = "AveragesAndLaws grid scheme paths heat leaps ageing old_scheme"

    def __call__(self, problem: Problem) -> Array:
        grid, scheme, random = self.grid, problem.scheme(self.scheme), np.random.default_rng(0)
        shape, calm = (self.paths, len(scheme.labels(grid.durations))), self.paths // 2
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
            step = partial(scheme, drive=scheme.draw(grid.durations[index], normals), backward=index % 2 == 1)
            halving = Halving(most=ACCURACY_HALVINGS) if self.leaps else None
            return [problem.advance(grid, index, state, step, halving)]

        halfway = (start := np.repeat(problem.start(1), self.paths, axis=0)).copy()
        if self.ageing:
            start[calm:, : layout.width] = _aged(problem, start[calm:], self.ageing, self.old_scheme)
        ((_, state),) = march(grid, start, advance)
        moves = _law_moves(problem, start[:calm], halfway[:calm], state[:calm])
        return np.hstack([problem.observe(grid, 0, state), np.tile(moves, (self.paths, 1))])


def _aged(problem: Problem, states: Array, grid: TimeGrid, name: SchemeName) -> Array:
    """The equation's own columns at the end of the grid. Nothing is observed, so the steps are cheap.

    Flows halve their own steps and hardly gain from a finer grid, so they get its fineness as substeps.
    """
    scheme, random = problem.scheme(name), np.random.default_rng(1)
    h, shape = grid.durations.item(0), (len(states), len(scheme.labels(grid.durations)))

    def advance(index: int, state: Array) -> list[Array]:
        drive = scheme.draw(h, random.standard_normal(shape))
        return [scheme(Step(0.0, h, Halving(), int(grid.fineness)), state, drive, index % 2 == 1)]

    with problem.observer.drawn(states):
        ((_, state),) = march(grid, states[:, : problem.dynamics.layout.width], advance)
    return state


def _law_moves(problem: Problem, start: Array, halfway: Array, end: Array) -> Array:
    """For each component, whether its mean drifts or its deviation grows."""
    sizes, change = problem.dynamics.layout.sizes, end - halfway
    drift = sizes(change.mean(axis=0)) - 4 * sizes(change.std(axis=0)) / np.sqrt(len(end))
    growth = sizes(end.std(axis=0)) - _SPREADING * sizes(halfway.std(axis=0))
    return np.maximum(drift, growth) > ROUND_OFF * (sizes(start[0]) + sizes(end[0]))
