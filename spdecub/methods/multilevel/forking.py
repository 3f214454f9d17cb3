"""Deciding whether a hierarchy's paths should fork."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from spdecub import thresholds
from spdecub._typing import Array
from spdecub.errors import BlowUpError
from spdecub.methods.base import Runner, bound
from spdecub.methods.multilevel.estimate import Estimate
from spdecub.methods.multilevel.hierarchy import Hierarchy
from spdecub.methods.pilot_runs.memory import best_fork, forking_steps


def fork_where_it_pays(runner: Runner, hierarchy: Hierarchy, estimate: Estimate, allowed: Array) -> float:
    """Once enough work lies ahead for a pilot run. Returns the path steps that this took."""
    problem, column = runner.problem, hierarchy.columns[0]
    # The coarsest steps may follow quite another motion.
    long_enough = (each.grid for each in column.levels[1:] if each.grid.steps >= thresholds.LONG_PATH)
    base, grid = column.base, next(long_enough, None)
    if grid is None or not forking_steps(grid):
        return 0.0
    path = grid.steps * base.paths.step_work(problem) / problem.step_work
    affordable = thresholds.MEMORY_SHARE * max(estimate.work_ahead(allowed), hierarchy.cost) / path
    urgency = np.nan_to_num(bound(estimate.outcome.deviations) / allowed, posinf=0)
    fewest, most = thresholds.MEMORY_PATHS
    if 3 * affordable < fewest or urgency.max() < 1:  # the fewest paths may take thrice the share
        return 0.0
    hierarchy.may_fork, paths = False, replace(base.paths, grid=grid)
    count = int(np.clip(affordable, fewest, max(min(most, 4 * paths.batch(problem)), fewest)))
    with suppress(BlowUpError):
        if fork := best_fork(runner, paths, count, urgency, base.paths.rate):
            hierarchy.fork_at(fork)
    return count * path
