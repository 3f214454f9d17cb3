"""Following a few paths on coarser and finer spaces."""

from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from spdecub import thresholds
from spdecub._typing import Array
from spdecub.checks.payoffs import payoffs
from spdecub.checks.pilot_paths import LAST_BITS
from spdecub.engine.meter import BudgetSpent
from spdecub.engine.outcome import Tally, bound
from spdecub.engine.problem import Problem
from spdecub.engine.tasks import Runner
from spdecub.engine.time_grid import TimeGrid
from spdecub.errors import BlowUpError
from spdecub.sampling.coupling import Coupling
from spdecub.sampling.random_points import PseudoRandom, Sobol
from spdecub.sampling.samples import DrivenWalk, Samples
from spdecub.schemes.base import Scheme

_REPLICATES = 8


def few_paths(runner: Runner, coupling: Coupling, seed: int) -> Array:
    """Samples on the same few Brownian paths for every resolution, shape (paths, output times, size)."""
    problem = runner.problem
    route = DrivenWalk(coupling, PseudoRandom())  # the shape of streamed points would depend on the space
    count = 4 if problem.is_large else int(np.clip(problem.batch * thresholds.FEWEST_PATHS * 2, 16, 32))
    task = Samples(route, seed, 0, range(count), range(1))
    return np.concatenate(list(runner.run(task.split(problem))))[..., :-1]


class SpaceError(NamedTuple):
    """What the space leaves out of the reported quantities; NaN if there is nothing to compare with."""

    size: Array
    unseen: Array
    """The part of it that only allows for what the paths were too few to show."""


def space_error(
    runner: Runner,
    grid: TimeGrid,
    scheme: Scheme,
    seed: int,
    mean: Array,
    allowed: Array,
    spent: float,
) -> SpaceError:
    """Compare with a space twice as fine, in a share of the path steps `spent`.

    If that would take far more memory than the run, two coarser spaces show how the differences shrink.
    It takes more where too few paths leave open whether the error is `allowed`.
    """
    problem, space = runner.problem, runner.problem.dynamics.layout.space
    nothing = np.zeros_like(allowed)
    if space is None:
        return SpaceError(nothing, nothing)
    is_too_large = problem.step_work * 2 ** len(space.points) > thresholds.LARGEST_CHECKED_SPACE
    found = SpaceError(nothing + np.nan, nothing)
    # Explicit derivative terms may blow up on the finer space, where they need shorter steps.
    with runner.journal.part("the check of the space"), suppress(BlowUpError, BudgetSpent):
        if (space.is_mesh or not is_too_large) and problem.at(1):
            found = _Check(runner, grid, scheme, mean, finer=1).run(seed, allowed, spent)
        elif is_too_large and not space.is_mesh and problem.at(-2):
            before, last = (_Check(runner, grid, scheme, mean, k).run(seed, allowed, spent) for k in (-1, 0))
            with np.errstate(all="ignore"):
                decay = np.fmin(last.size / before.size, 1)
            found = SpaceError(decay * last.size, decay * last.unseen)
    if np.isnan(found.size).all():
        runner.journal.note(
            "Check of the space: none, since a finer one is beyond memory, its steps or the budget."
        )
    else:
        runner.journal.note(
            f"Check of the space: another one changes a value by {np.nanmax(found.size):.2g}."
        )
    return found


def _order_in_space(problem: Problem) -> float:
    """At which the spatial error should fall, at least."""
    space = problem.dynamics.layout.space
    order = space.order if space else np.inf
    return order if problem.dynamics.noise.is_finite else min(order, 1)


class _Check:
    """Differences on the same paths between a `finer` resolution and the next coarser one."""

    def __init__(self, runner: Runner, grid: TimeGrid, scheme: Scheme, mean: Array, finer: int) -> None:
        self._runner, self._problem, self._mean = runner, runner.problem, mean
        problem, posed = runner.problem, runner.problem.posed_at(finer)
        self._readout = problem.observer.readout
        coupling = Coupling.between(problem, grid, scheme, (finer, finer - 1))
        self._route = DrivenWalk(coupling, Sobol(streamed=True))
        self._path_work = posed.step_work * max(self._route.cost, 1)
        # A large mesh is compared with a thinned one, which at first order differs from it by all its error.
        is_thinned = problem.is_mesh and posed.dynamics.layout.width < problem.dynamics.layout.width
        self._share = 1 if is_thinned else 1 - 2.0 ** -_order_in_space(problem)
        self._look = cache(partial(payoffs, runner, grid, scheme))

    def run(self, seed: int, allowed: Array, spent: float) -> SpaceError:
        problem, readout, mean = self._problem, self._readout, self._mean
        whole_run = spent * problem.step_work / self._path_work
        usual = max(thresholds.CHECK_SHARE * whole_run, thresholds.FIRST_ROUND_WORK / self._path_work)
        is_sampled_mesh, seen = problem.is_mesh and problem.is_random, self._look(thresholds.PAYOFF_PATHS[0])
        # On a mesh, the factors take longer than a batch of paths, and one path alone may show anything.
        needs_all = is_sampled_mesh or (seen.jump + seen.flat_range).any()
        replicates = (
            _REPLICATES if needs_all else int(np.clip(usual, 1, _REPLICATES if problem.is_random else 1))
        )
        task = Samples(self._route, seed, 0, range(replicates), range(1))
        sums = np.zeros((replicates, *mean.shape[:-1], mean.shape[-1] + 1))
        while True:
            for part, result in zip(parts := task.split(problem), self._runner.run(parts), strict=True):
                sums[part.replicates] += result
            tally, done = Tally.of_replicates(sums[..., :-1], sums[:, 0, -1]), task.indices.stop
            change = np.abs(readout.change(mean, tally.mean)) / self._share
            noise = np.nan_to_num(bound(readout.change(mean, tally.deviations))) / 2 / self._share
            unseen = self._one_more_path(sums[..., :-1], done) / tally.paths / self._share
            error = np.hypot(np.hypot(change, noise * (replicates == _REPLICATES)), unseen)

            # A warning that may be chance is worth more paths: on a mesh, as many as the run itself took.
            is_in_doubt = (error > allowed).any() and (change - 2 * noise < allowed / 2).all()
            is_blind = (unseen > np.maximum(allowed / 2, change / 4)).any()
            most = max(usual, whole_run * (is_in_doubt and is_sampled_mesh))
            if is_blind:
                most = max(whole_run, thresholds.BLIND_CHECK_WORK / self._path_work, 4 * _REPLICATES)
            is_clear = (noise <= np.maximum(change, allowed / 10)).all()
            if (
                not problem.is_random
                or 4 * tally.paths > most
                or (is_clear and not (is_in_doubt or is_blind))
            ):
                return SpaceError(error, unseen)
            task = replace(task, indices=range(done, 4 * done))

    def _one_more_path(self, differences: Array, done: int) -> Array:
        """By how much one path could differ between the spaces, though none of those so far has.

        An indicator changes by its whole jump or not at all. A call changes only on some paths, and its
        whole range is allowed for until three replicates of several paths have met one.
        """
        sizes = np.sort(np.abs(differences), axis=0)
        is_sparse = self._readout.pooled(np.logical_and, sizes[-min(3, len(sizes))] <= sizes[-1] / 100)
        seen = self._look(thresholds.PAYOFF_PATHS[0])
        if (is_sparse & (np.abs(seen.only_value - self._mean) > LAST_BITS * np.abs(self._mean))).any():
            seen = self._look(
                thresholds.PAYOFF_PATHS[1]
            )  # the run has met an event that is too rare for so few
        reach = np.maximum(seen.jump, (is_sparse | (done == 1)) * seen.flat_range)
        return np.nan_to_num(np.abs(self._readout.change(self._mean, reach)))
