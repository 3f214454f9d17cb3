"""Finding steps that are short enough for the drift, so that differences between levels mean something."""

import math
from collections import deque
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from spdecub._typing import Array
from spdecub.checks.base import Check, Constraints, Doubt, Evidence, Stage
from spdecub.checks.instability import are_unstable
from spdecub.checks.pilot_paths import PilotRun, lengths
from spdecub.engine.problem import Problem, power_of_two_below
from spdecub.engine.tasks import Runner
from spdecub.engine.time_grid import TimeGrid
from spdecub.errors import BlowUpError
from spdecub.integrators.step_control import Halving
from spdecub.schemes.base import Scheme
from spdecub.thresholds import (
    ACCURACY_HALVINGS,
    COARSEST_STEPS,
    FINEST_STEPS,
    LONG_PATH,
    MOST_PILOT_STEPS,
    RARE_HALVING,
)

_OVERSHOOTS = (
    "the drift jumps, and one of {steps:,} steps would carry the states far beyond that, so the value may "
    "lie far outside its error bar. Shorten the time."
)
_PATHS = 8
_HOPELESS = 4  # halvings per step, from which a pilot run has seen enough


class Coarsest(NamedTuple):
    """A grid, and the most halvings of one of its steps that a few paths have needed."""

    grid: TimeGrid
    depth: int
    is_at_a_jump: bool
    """Whether halvings are still common, since shorter steps would need as many."""

    @property
    def unrejected_steps(self) -> int:
        """The steps on which they would need none, as far as pilot runs look."""
        return self.grid.steps * 2 ** min(self.depth, ACCURACY_HALVINGS)


def steepness(runner: Runner, grid: TimeGrid, scheme: Scheme) -> Array:
    """How often a few paths halve a step, per step; and the most halvings of any."""
    problem = runner.problem
    paths = min(2 if problem.is_large else _PATHS, problem.batch) if problem.is_random else 1
    if not problem.dynamics.has_drift:
        return np.zeros(2)
    (counts,) = runner.run([_Steepness(grid, scheme, paths)])
    return counts


def coarsest_grid(runner: Runner, grid: TimeGrid, scheme: Scheme) -> Coarsest:
    """The fewest steps through the grid's times on which the drift is seldom too steep."""
    steps, before = COARSEST_STEPS, np.inf
    while steps < MOST_PILOT_STEPS and grid.steps and grid.at_least(2 * steps).steps == grid.steps:
        steps *= 2
    while True:
        trial = grid.at_least(steps)
        halvings, depth = steepness(runner, trial, scheme)
        # Along a jump in the drift, shorter steps are halved just as often.
        is_fine = depth <= ACCURACY_HALVINGS and not RARE_HALVING < halvings < 0.9 * before
        if steps == MOST_PILOT_STEPS or (is_fine and not are_unstable(runner, trial, scheme)):
            return Coarsest(trial.uneven(), int(depth), is_fine and halvings > RARE_HALVING)
        # Overshooting costs a run more than further pilots do, once the steps are many.
        growth = min(max(2, power_of_two_below(2 * halvings)), 8 if steps < 2 * LONG_PATH else 2)
        steps, before = min(steps * growth, MOST_PILOT_STEPS), halvings


def _look(runner: Runner, constraints: Constraints, evidence: Evidence) -> Constraints:
    if np.isinf(runner.problem.stepper(constraints.scheme).order):
        return constraints
    found = coarsest_grid(runner, constraints.grid, constraints.scheme)
    grid = found.grid
    if 0 < found.depth <= 2:  # the third level is free of halvings, so those before need not be strict
        grid = replace(grid, fineness=0.5)
    # Halvings beyond these serve stability alone, so levels that need them end on the same steps.
    trusted = found.unrejected_steps if found.depth > ACCURACY_HALVINGS else grid.steps
    tightened = replace(constraints, grid=grid)
    if found.is_at_a_jump:
        paths = 1 if runner.problem.is_large else _PATHS
        (crossings,) = runner.run([_Crossings(grid, constraints.scheme, paths)])
        steps = math.ceil(min(float(crossings), 2 * FINEST_STEPS))
        if steps > FINEST_STEPS:  # no level would do
            return replace(tightened, doubts=(*tightened.doubts, Doubt(steps, _OVERSHOOTS)))
        tightened = tightened.with_finest(steps, _OVERSHOOTS)
    return tightened.with_finest(2 * trusted)


STEEPNESS = Check("a drift that is too steep for the steps", Stage.STEPS, _look)


@dataclass
class _Impatient(Halving):
    limit: int = 0

    def note(self, rows: int, depth: int = 0) -> None:
        super().note(rows, depth)
        if self.rows > self.limit and self.depth == self.most:
            raise BlowUpError("the steps are far too long.")


class _Steepness(PilotRun):
    def __call__(self, problem: Problem) -> Array:
        halving = _Impatient(most=ACCURACY_HALVINGS + 1, limit=_HOPELESS * min(self.cost, 8 * self.paths))
        try:
            deque(self.states(problem, halving), maxlen=0)
        except BlowUpError:
            return np.array([2.0**halving.most, halving.most])  # the run itself reports what is real of this
        return np.array([halving.rows / max(self.cost, 1), halving.depth])


class _Crossings(PilotRun):
    """How many times the drift would carry the states over their own size in the whole time.

    On fewer steps the stages fall on both sides of a jump and cancel, so all levels lose the drift alike.
    """

    def __call__(self, problem: Problem) -> Array:
        layout, drift = problem.dynamics.layout, problem.dynamics.drift
        speed = size = 0.0
        with suppress(BlowUpError):
            for time, states in zip(self.grid.times, self.states(problem, Halving(most=1)), strict=True):
                own = states[:, : layout.width]
                size = max(size, lengths(own).max())
                if drift is not None:
                    with problem.observer.drawn(states):
                        speed = max(speed, np.median(lengths(drift.rates(time, own))))
        return np.array(self.grid.times[-1] * speed / size if size else 0.0)
