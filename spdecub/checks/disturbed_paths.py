"""Averages along paths, half of which are disturbed at first to see whether they come back."""

from dataclasses import dataclass

import numpy as np

from spdecub._typing import Array
from spdecub.checks.pilot_paths import PilotRun, batches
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

    @property
    def cost(self) -> int:
        return super().cost + (self.paths // 2 * self.ageing.steps if self.ageing else 0)

    @property
    def depth(self) -> int:
        return super().depth + (self.ageing.steps if self.ageing else 0)

    def __call__(self, problem: Problem) -> Array:
        calm, moments, averages = self.paths // 2, np.zeros((2, 3, problem.dynamics.layout.width)), []
        gains = np.r_[np.ones(calm), np.geomspace(self.heat**0.25, self.heat, calm)]
        for rows in batches(problem, self.paths):
            is_disturbed = np.arange(self.paths)[rows] >= calm
            halfway, end = self._follow(problem, rows.start, gains[rows], is_disturbed)
            averages.append(problem.observe(self.grid, 0, end))
            halfway, end = (each[~is_disturbed, : moments.shape[-1]] for each in (halfway, end))
            if not rows.start:  # sums about one of the paths lose no digits
                origin = np.array([halfway[:1], end[:1], end[:1] - halfway[:1]])
            offsets = np.array([halfway, end, end - halfway]) - origin
            moments += offsets.sum(axis=1) / calm, (offsets**2).sum(axis=1) / calm
        deviations = np.sqrt(np.maximum(moments[1] - moments[0] ** 2, 0))
        moves = _law_moves(problem, moments[0] + origin[:, 0], deviations, calm)
        return np.hstack([np.concatenate(averages), np.tile(moves, (self.paths, 1))])

    def _follow(self, problem: Problem, seed: int, gains: Array, is_disturbed: Array) -> tuple[Array, Array]:
        """One batch at half time and at the end."""
        grid, stepper, random = self.grid, problem.stepper(self.scheme), np.random.default_rng(seed)
        shape, layout = (len(gains), len(stepper.labels(grid.durations))), problem.dynamics.layout
        early, middle = np.searchsorted(grid.times, grid.times[-1] / np.r_[8, 2])
        disturbed = is_disturbed, slice(layout.width)

        def advance(index: int, state: Array) -> list[Array]:
            if index == early and self.leaps:
                factors = np.repeat(self.leaps, layout.width // layout.components)
                state[disturbed] += factors * (state - start)[disturbed]
            if index == middle:
                halfway[:] = state
            normals = random.standard_normal(shape) * (gains[:, None] if index < early else 1)
            drive = stepper.draw(grid.durations[index], normals)
            halving = Halving(most=ACCURACY_HALVINGS) if self.leaps else None
            return [moved(problem, stepper, grid, index, state, drive, index % 2 == 1, halving)]

        start = np.repeat(problem.start(1), len(gains), axis=0)
        halfway = start.copy()
        if self.ageing and is_disturbed.any():
            scheme = self.old_scheme or self.scheme
            start[disturbed] = _aged(problem, start[is_disturbed], self.ageing, scheme, seed)
        ((_, end),) = march(grid, start, advance)
        return halfway, end


def _aged(problem: Problem, states: Array, grid: TimeGrid, scheme: Scheme, seed: int) -> Array:
    """The equation's own columns at the end of the grid. Nothing is observed, so the steps are cheap.

    Flows halve their own steps and hardly gain from a finer grid, so they get its fineness as substeps.
    """
    stepper, random = problem.stepper(scheme), np.random.default_rng([1, seed])
    h, shape = grid.durations.item(0), (len(states), len(stepper.labels(grid.durations)))

    def advance(index: int, state: Array) -> list[Array]:
        drive = stepper.draw(h, random.standard_normal(shape))
        return [take_step(stepper, Step(0.0, h, substeps=int(grid.fineness)), state, drive, index % 2 == 1)]

    with problem.observer.drawn(states):
        ((_, state),) = march(grid, states[:, : problem.dynamics.layout.width], advance)
    return state


def _law_moves(problem: Problem, means: Array, deviations: Array, paths: int) -> Array:
    """For each component, whether its mean drifts or its deviation grows.

    The rows are those of the states at half time, of those at the end, and of the change between them.
    """
    sizes = problem.dynamics.layout.sizes
    drift = sizes(means[2]) - 4 * sizes(deviations[2]) / np.sqrt(paths)
    growth = sizes(deviations[1]) - _SPREADING * sizes(deviations[0])
    size = sizes(problem.dynamics.initial[0]) + sizes(means[1]) + sizes(deviations[1])
    return np.maximum(drift, growth) > ROUND_OFF * size
