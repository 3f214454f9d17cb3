"""Reasons not to believe an error bar, in the words that the user reads."""

from functools import partial

import numpy as np

from spdecub import thresholds
from spdecub._typing import Array
from spdecub.methods.base import Runner, bound
from spdecub.methods.multilevel.estimate import Estimate
from spdecub.methods.multilevel.hierarchy import Hierarchy
from spdecub.methods.pilot_runs.far_modes import far_difference
from spdecub.methods.pilot_runs.settling import settling
from spdecub.methods.pilot_runs.straying import steps_stray

HEAVY_TAILS = (
    "a few paths carry the mean, so it may lie on paths that none has reached, far outside the error bar. "
    "Shorten the time, or observe a logarithm or a bounded function."
)
DIVERGES = (
    "the value diverges as the space is refined, so the equation's own is infinite or does not exist. White "
    "noise does that in 2-D and 3-D. Use a smoother noise, such as sc.QWiener, or observe an integral of u "
    "against a smooth function."
)
_UNSETTLED = (
    "the states still change with the step on {:,} steps, and an observable is nearly the same on all paths, "
    "so it cannot show its step error. Observe the state itself to see how far off that is, or shorten the "
    "time."
)
_STRAYING = (
    "even {:,} steps are too long for the drift, and scatter the states at random, so the value may lie far "
    "outside its error bar. Shorten the time."
)
UNMET = " An observable had one value on all paths, and the bar allows for an event that none has met."
MAY_BE_ZERO = " The value lies within its error bar of zero; if it may be zero, give atol."


def unseen_step_error(runner: Runner, hierarchy: Hierarchy, estimate: Estimate, allowed: Array) -> str | None:
    """Why levels that agree may all be wrong, if they may."""
    column, start, problem = hierarchy.columns[0], hierarchy.start, runner.problem
    readout = problem.observer.readout
    if len(column.levels) == 1:
        return None
    is_unchecked = start.coarsest.steps >= thresholds.MOST_PILOT_STEPS
    if is_unchecked and steps_stray(runner, column.levels[-2].grid, start.scheme):
        return _STRAYING.format(column.finest.steps)
    is_faint = readout.pooled(np.logical_and, (estimate.scatter <= allowed) & column.finest.is_later)
    is_level = is_faint & readout.pooled(np.logical_and, estimate.response <= allowed)
    # Without noise to blur them, states far apart may lie on the two sides of a peak of the observable.
    is_faint &= not (problem.compares_paths or problem.is_controlled or readout.statistic)
    if not (is_level | is_faint).any():
        return None
    is_settled, changes = settling(runner, column.finest, start.scheme)
    changes, shown = np.abs(readout.change(estimate.mean, changes)), np.abs(estimate.last_difference)
    is_bent = is_faint & (changes > np.maximum(3 * shown, np.maximum(estimate.error, allowed / 8)))
    if (is_bent | (is_level & (changes > allowed))).any() or (is_level.any() and not is_settled):
        return _UNSETTLED.format(column.finest.steps)
    return None


def lacks_modes(
    runner: Runner, hierarchy: Hierarchy, estimate: Estimate, allowed: Array, seed: int, spent: float
) -> bool:
    """Whether a far finer space adds clearly more than the last difference in space leads one to expect."""
    last, change = hierarchy.columns[-1].base, partial(runner.problem.observer.readout.change, estimate.mean)
    if (far := far_difference(runner, last.paths, seed, spent)) is None:
        return False
    certain = np.abs(change(far.mean)) - np.nan_to_num(bound(change(far.deviations)))
    expected = thresholds.FAR_RATIO * (np.abs(change(last.tally.mean)) + bound(change(last.tally.deviations)))
    return bool((certain > expected + allowed / 2).any())
