"""Finding how short the steps must be before differences between levels mean anything."""

from collections import deque
from dataclasses import dataclass
from itertools import islice
from typing import ClassVar, NamedTuple

import numpy as np

from spdecub._typing import Array
from spdecub.errors import BlowUpError
from spdecub.integrators.exponential import Halving
from spdecub.integrators.scheme import Step
from spdecub.methods.base import Runner
from spdecub.methods.pilot_runs.paths import LAST_BITS, PilotRun, lengths
from spdecub.methods.pilot_runs.straying import steps_stray
from spdecub.methods.problem import Problem, SchemeName, power_of_two_below
from spdecub.methods.time_grid import TimeGrid
from spdecub.thresholds import ACCURACY_HALVINGS, COARSEST_STEPS, LONG_PATH, MOST_PILOT_STEPS, RARE_HALVING

_HOPELESS = 4  # halvings per step, from which a pilot run has seen enough


class Coarsest(NamedTuple):
    """A grid, and the most halvings of one of its steps that a few paths have needed."""

    grid: TimeGrid
    depth: int

    @property
    def unhalved(self) -> int:
        """The steps on which they would need none, as far as pilot runs look."""
        return self.grid.steps * 2 ** min(self.depth, ACCURACY_HALVINGS)


def steepness(runner: Runner, grid: TimeGrid, scheme: SchemeName) -> Array:
    """How often a few paths halve a step, per step; and the most halvings of any."""
    problem = runner.problem
    paths = 1 if not problem.is_random else 2 if problem.is_large else 8
    if not problem.dynamics.has_drift:
        return np.zeros(2)
    (counts,) = runner.run([_Steepness(grid, scheme, paths)])
    return counts


def coarsest_grid(runner: Runner, grid: TimeGrid, scheme: SchemeName) -> Coarsest:
    """The fewest steps through the grid's times on which the drift is seldom too steep."""
    steps, before = COARSEST_STEPS, np.inf
    while steps < MOST_PILOT_STEPS and grid.steps and grid.at_least(2 * steps).steps == grid.steps:
        steps *= 2
    while True:
        trial = grid.at_least(steps)
        halvings, depth = steepness(runner, trial, scheme)
        # Along a jump in the drift, shorter steps are halved just as often.
        is_fine = depth <= ACCURACY_HALVINGS and not RARE_HALVING < halvings < 0.9 * before
        if steps == MOST_PILOT_STEPS or (is_fine and not steps_stray(runner, trial, scheme)):
            return Coarsest(trial.uneven(), int(depth))
        # Overshooting costs a run more than further pilots do, once the steps are many.
        growth = min(max(2, power_of_two_below(2 * halvings)), 8 if steps < 2 * LONG_PATH else 2)
        steps, before = min(steps * growth, MOST_PILOT_STEPS), halvings


def resolving_steps(runner: Runner, grid: TimeGrid, scheme: SchemeName) -> int:
    """A number of steps on which what the noise injects changes by less than half in one.

    On longer steps the noise may die, or go round, before it reaches anything that is observed.
    """
    return (
        int(*runner.run([_Lifetime(grid, scheme, 4)]))
        if runner.problem.scheme(scheme).sources and grid.steps
        else 0
    )


@dataclass
class _Impatient(Halving):
    limit: int = 0

    def note(self, rows: int, depth: int = 0) -> None:
        super().note(rows, depth)
        if self.rows > self.limit and self.depth == self.most:
            raise BlowUpError("the steps are far too long.")


class _Steepness(PilotRun):
    stored_as: ClassVar = "Steepness grid scheme paths"

    def __call__(self, problem: Problem) -> Array:
        halving = _Impatient(most=ACCURACY_HALVINGS + 1, limit=_HOPELESS * min(self.cost, 8 * self.paths))
        try:
            deque(self.states(problem, halving), maxlen=0)
        except BlowUpError:
            return np.array([2.0**halving.most, halving.most])  # the run itself reports what is real of this
        return np.array([halving.rows / max(self.cost, 1), halving.depth])


class _Lifetime(PilotRun):
    stored_as: ClassVar = "Lifetime grid scheme paths"

    def __call__(self, problem: Problem) -> Array:
        problem = problem.model or problem  # which tells as much
        scheme, grid, width = problem.scheme(self.scheme), self.grid, problem.dynamics.layout.width
        middle, parts = min((grid.steps + 3) // 2, grid.steps), 1
        states = next(islice(self.states(problem), middle, None))[:, : problem.observer.carried]
        state, components = states[:1], problem.dynamics.layout.components
        # Each component counts in its own unit: by how much the noise has spread it so far.
        spreads = states[:, :width].std(axis=0).reshape(components, -1)
        units = np.linalg.norm(spreads, axis=1) + 1e-9 * np.abs(state[0, :width]).reshape(components, -1).max(
            axis=1
        )
        units = np.repeat(np.where(units > 0, units, np.inf), width // components)
        columns = [column for group in scheme.sources for column in group]

        def follows(h: float) -> bool:
            kicks = np.zeros((len(columns) + 1, len(scheme.labels(np.array([h])))))
            kicks[np.arange(len(columns)) + 1, columns] = 1e-4
            step = Step(min(grid.times[middle], grid.times[-1] - h), h, Halving())
            kicked = scheme(step, np.repeat(state, len(kicks), axis=0), scheme.draw(h, kicks))
            later = scheme(step, kicked, scheme.draw(h, 0 * kicks))
            injected, carried = ((each[1:, :width] - each[0, :width]) / units for each in (kicked, later))
            floor = LAST_BITS * np.linalg.norm(kicked[0, :width] / units)
            does_last = lengths(carried - injected) <= lengths(injected) / 2 + floor
            if self.scheme.startswith("mild") and not does_last.all():
                # Noise on a boundary lives on all time scales. Its slow part counts, if that is no trifle.
                last = scheme(step, later, scheme.draw(h, 0 * kicks))
                change = (last[1:, :width] - last[0, :width]) / units - carried
                does_last |= lengths(carried) >= np.maximum(lengths(injected) / 4, 2 * lengths(change))
            lasts = dict(zip(columns, does_last, strict=True))
            return all(
                sum(lasts[column] for column in group) >= min(2, len(group)) for group in scheme.sources
            )

        # A wave may come round in just one step, but hardly in these shares of it too.
        longest = grid.durations.max() * np.array([1, 0.618, 0.287])
        while parts * grid.steps < MOST_PILOT_STEPS and not all(map(follows, longest / parts)):
            parts *= 2
        return np.array(parts * grid.steps)
