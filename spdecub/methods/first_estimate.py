"""A first value from a few paths, for a run that may be stopped before its method has any."""

import math
from contextlib import suppress

import numpy as np

from spdecub._deadline import Stopped, part_of_the_time, seconds_left, until
from spdecub._typing import Array
from spdecub.checks.pilot_paths import SampledPilotRun
from spdecub.checks.steepness import steepness
from spdecub.engine.outcome import Outcome, Tally
from spdecub.engine.problem import Problem
from spdecub.engine.scheme_choice import shortlist
from spdecub.engine.tasks import Runner
from spdecub.engine.time_grid import TimeGrid
from spdecub.errors import BlowUpError
from spdecub.thresholds import ACCURACY_HALVINGS, PREPARATION_SHARE, REPLICATES

_STEPS = 4, 32, 256


def report_first_estimate(runner: Runner, grid: TimeGrid) -> None:
    """On the grid's steps if they are few, and on enough to follow the drift. Their error is unknown."""
    if runner.meter.budget is None and math.isinf(seconds_left()):
        return
    problem = runner.problem
    scheme = shortlist(problem, float(grid.times[-1]))[0]
    paths = int(np.clip(problem.batch, 2, REPLICATES)) if problem.is_random else 1
    deadline = part_of_the_time(PREPARATION_SHARE)
    with runner.journal.part("a first estimate"), suppress(BlowUpError, Stopped), until(deadline):
        for steps in _STEPS:
            few = grid.skeleton().at_least(max(steps, min(grid.steps, _STEPS[-1]))) if grid.steps else grid
            if few.steps > _STEPS[-1] or steepness(runner, few, scheme)[1] <= ACCURACY_HALVINGS:
                (samples,) = runner.run([_FirstPaths(few, scheme, paths)])
                tally = Tally.of_replicates(samples, np.ones(paths))
                runner.report(Outcome.of(tally, problem.observer.readout, few.steps, scheme))
                return


class _FirstPaths(SampledPilotRun):
    def __call__(self, problem: Problem) -> Array:
        return self.samples(problem, *self.points(problem))
