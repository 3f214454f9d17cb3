"""The pilot run that reads the checks of some stencils."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple, cast

import numpy as np

from spdecub._typing import Array
from spdecub.checks.payoffs import payoffs
from spdecub.checks.pilot_paths import LAST_BITS, round_off
from spdecub.checks.resolution import few_paths
from spdecub.checks.steepness import coarsest_grid
from spdecub.engine.outcome import bound
from spdecub.engine.problem import power_of_two_below
from spdecub.engine.tasks import Runner
from spdecub.engine.time_grid import TimeGrid
from spdecub.execution.runner import Resources, TaskRunner
from spdecub.expectation.stencils import Family, Stencil
from spdecub.methods.differences import Differences
from spdecub.methods.monte_carlo import QuasiMonteCarlo
from spdecub.methods.multilevel.start import schemes_and_grid
from spdecub.sampling.coupling import Coupling
from spdecub.schemes.base import Scheme
from spdecub.thresholds import FIRST_ROUND_WORK, PAYOFF_PATHS

_PILOT_SEED = 2**40 + 1  # the same in every run, and beyond the seeds that are drawn for users
_DEVIATIONS_IN_RANGE = 4  # of some dozens of normal numbers


class Reading(NamedTuple):
    """Its arrays have the shape (output times, parameters, columns)."""

    slopes: Array
    noise: Array
    """Of the slopes, on so many `paths`."""
    paths: int
    drift: Array
    drift_noise: Array
    kink: Array
    missed: Array
    """Of the slope, where the value swings back and forth within a step."""
    hidden: Array
    """What could be missed like that and not show, since the paths are too few."""
    reach: Array
    """How far a step moves the samples, in their own deviations."""
    crossing: Array
    """Twice the sample of a path that crosses a jump in the payoff, for the stencil's two ends."""
    round_off: Array
    cost: int
    work: float


class Reader:
    def __init__(self, family: Family, resources: Resources, budget: int | None) -> None:
        self._budget = budget
        self._resources, self._checked = replace(resources, checkpoint=None), lru_cache(1)(family.checked)

    def __call__(self, stencils: list[Stencil], paths: int) -> Reading:
        """On this many paths, or on a first few for 0."""
        problem, grid = self._checked(tuple(stencils))
        differences = cast(Differences, problem.sampler)

        def by_check(rows: Array) -> Array:
            return np.moveaxis(rows.reshape(*rows.shape[:-1], 4, len(stencils), -1), -3, 0)

        with TaskRunner(problem, self._resources, {}, grid.times, _PILOT_SEED, budget=self._budget) as runner:
            grid, scheme = _steps_for(runner, grid)
            work = problem.step_work * max(grid.steps, 1)
            paths = paths or int(np.clip(power_of_two_below(FIRST_ROUND_WORK / 16 / work), 16, 2**10))
            seen = payoffs(runner, grid, scheme, min(4 * paths, PAYOFF_PATHS[1]))
            searched = runner.cost
            tally = QuasiMonteCarlo(paths).tally(runner, grid, _PILOT_SEED, scheme)
            # Where an observable is flat, all that is left of it is the round-off in the sum of the weights.
            floor = LAST_BITS * (seen.extent + np.abs(np.nan_to_num(seen.only_value)))
            mean, noise = (
                by_check(each * (np.abs(each) > floor)) for each in (tally.mean, bound(tally.deviations))
            )
            lost = by_check(round_off(runner, grid, scheme))
            drift, blur = (np.where(each > lost[1], each, 0) for each in (np.abs(mean[1]), noise[1]))
            kink, missed = np.maximum(np.abs(mean[2:]) - 2 * noise[2:] - lost[2:], 0)
            missed *= missed > drift + blur
            hidden = 2 * noise[3] * (noise[3] > 2 * (drift + blur) + lost[3])
            if missed.any() or hidden.any():
                # The tiny step also misses a jump, but only on the few paths that cross it.
                gaps = by_check(few_paths(runner, Coupling(grid, scheme), _PILOT_SEED))[3]
                typical_gap = np.median(np.abs(gaps), axis=0)
                missed *= typical_gap > missed / 4
                hidden *= typical_gap > noise[3]
            cost = searched + (runner.cost - searched) * differences.paths
        # The guide's observables come divided by the step.
        extent, jump = by_check(seen.extent)[0], by_check(seen.jump)[0]
        scatter, crossing = extent / _DEVIATIONS_IN_RANGE, extent if differences.data_jump else jump
        reach = np.hypot(mean[0], noise[0] * np.sqrt(paths) / 2) / np.where(scatter > 0, scatter, np.inf)
        errors = drift, blur, kink, missed, hidden
        return Reading(mean[0], noise[0], paths, *errors, reach, crossing, lost[0], cost, paths * work)


def _steps_for(runner: Runner, grid: TimeGrid) -> tuple[TimeGrid, Scheme]:
    (scheme, *_), _ = schemes_and_grid(runner, grid)
    is_exact = np.isinf(runner.problem.stepper(scheme).order)
    return grid if is_exact else coarsest_grid(runner, grid, scheme).grid.refined(), scheme
