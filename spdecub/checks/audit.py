"""The audit: a few of a run's paths are paired with ones that take no shortcut.

Those have far shorter steps, double precision and the user's space. Levels that agree by chance, on a plateau
or through a stand-in cannot agree with them too. docs/estimator.md has the test.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from spdecub._typing import Array
from spdecub.checks.base import Check, Claim, Constraints, Evidence, Refutation, Stage
from spdecub.engine.outcome import Tally, bound
from spdecub.engine.problem import Problem, power_of_two_below
from spdecub.engine.scheme_choice import second_opinion
from spdecub.engine.tasks import Runner
from spdecub.sampling.coupling import LongSteps, ShortSteps
from spdecub.sampling.random_points import Seeded
from spdecub.sampling.samples import DrivenWalk, Samples
from spdecub.thresholds import (
    AUDIT_RATIOS,
    AUDIT_SHARE,
    FINEST_STEPS,
    FREE_AUDIT_WORK,
    PLATEAU_AUDIT_WORK,
    REFUTING_CHANCE,
    REPLICATES,
    STEP_OVERHEAD,
    SUSPECT_CHANCE,
)

_STREAM = 2  # no level or trial has it
_DENSE_PATHS = 64
_FURTHER_LOOKS = 2  # at a suspect, each with four times the paths

REFUTED = (
    "paths on far shorter steps differ from those on {steps:,} by more than the levels allow. The error bar "
    "has been widened to that difference, and may still be too small."
)


def _look(runner: Runner, constraints: Constraints, evidence: Evidence) -> Constraints:
    seen = evidence.agreement
    if seen is None or constraints.goes_on(seen.grids[-1].steps):
        return constraints
    before = constraints.refutation
    found = audit(runner, seen.claim, seen.seed, before.paths if before else 0)
    tightened = replace(constraints, refutation=found)
    if found is None:
        return tightened
    widened = seen.error + found.step_error - seen.step_error
    if (widened <= seen.allowed)[found.step_error > 0].all():
        return tightened
    steps = seen.grids[-1].steps
    # Two more levels renew the evidence of an order.
    wanted = 4 * steps if 4 * steps <= FINEST_STEPS else 2 * steps
    return tightened.with_finest(wanted, REFUTED + " Shorten the time, or raise the tolerance or budget=.")


AUDIT = Check("errors that all levels share (the audit)", Stage.RESULT, _look)


def audit(runner: Runner, claim: Claim, seed: int, fewest_paths: int = 0) -> Refutation | None:
    """None if the claim stands. What looks suspect gets more paths, and is refuted only beyond chance."""
    problem, own = runner.problem, claim.coupling
    if not own.grid.steps or np.isinf(own.stepper(problem).order):
        return None
    # Steps that do not follow single paths yet may be on a plateau, which only the shortest ones get beyond.
    work = (
        max(runner.meter.effort / 2, PLATEAU_AUDIT_WORK) if claim.paths_differ else _affordable_work(runner)
    )
    pairs = _Pairs(runner, claim, seed, _ratio(runner, claim, work))
    paths = max(pairs.affordable_paths(), fewest_paths // 4)
    for looks_left in range(_FURTHER_LOOKS, -1, -1):
        pairs.follow(paths)
        miss = pairs.miss()
        chances = miss.chances(pairs.groups)
        is_last = not (looks_left and pairs.can_afford(4 * paths))
        is_refuted = chances < REFUTING_CHANCE
        # Skewed samples mislead Student's test, so a first look only raises a suspicion.
        if is_refuted.any() and (is_last or (paths >= REPLICATES and looks_left < _FURTHER_LOOKS)):
            error = np.where(is_refuted, miss.size / pairs.shown_share + miss.noise, 0)
            return Refutation(error, paths, pairs.steps)
        if is_last or not (chances < SUSPECT_CHANCE).any():
            break
        paths *= 4
    return None


def _ratio(runner: Runner, claim: Claim, work: float) -> int:
    """Of the audit's steps to the run's: the largest at which two paths take no more `work`, or the least."""
    for ratio in AUDIT_RATIOS:
        two_paths = Samples(_routes(runner.problem, claim, ratio)[0], 0, _STREAM, range(2), range(1))
        if runner.meter.effort_of(two_paths) <= work:
            break
    return ratio


def audited_resolution(runner: Runner, steps: int, finest: int) -> int:
    """Of the finest space, from the user's up to the run's, on which a path for each group is cheap."""
    problem, affordable = runner.problem, _affordable_work(runner)
    for resolution in range(finest, 0, -1):
        if REPLICATES * AUDIT_RATIOS[0] * steps * problem.posed_at(resolution).step_work <= affordable:
            return resolution
    return 0


def _affordable_work(runner: Runner) -> float:
    return max(AUDIT_SHARE * runner.meter.effort, FREE_AUDIT_WORK)


class _Miss(NamedTuple):
    """By how much the audit's paths miss what the run says, and how much of that its model leaves open."""

    size: Array
    excess: Array
    noise: Array
    """A 95 % bound."""

    def chances(self, groups: int) -> Array:
        """That any of the numbers would have so large an excess, if the model were true."""
        is_beyond = self.excess > 0
        if groups == 1:
            return np.where(is_beyond, 0.0, 1.0)
        with np.errstate(all="ignore"):
            ratio = self.excess / self.noise * scipy.special.stdtrit(groups - 1, 0.975)
        tests = max(int(np.count_nonzero(self.noise > 0)), 1)
        return np.where(is_beyond, 2 * tests * scipy.special.stdtr(groups - 1, -ratio), 1.0)

    def where(self, condition: Array, other: _Miss) -> _Miss:
        return _Miss(*(np.where(condition, *pair) for pair in zip(self, other, strict=True)))


class _Pairs:
    """Sums over groups of paths, each of which is followed without shortcuts and as the run does."""

    def __init__(self, runner: Runner, claim: Claim, seed: int, ratio: int) -> None:
        self._runner, self._claim, self._seed, self.ratio = runner, claim, seed, ratio
        self._routes = _routes(runner.problem, claim, ratio)
        self.steps = self._routes[0].walk.grid.steps
        self._path_steps = sum(
            runner.meter.path_steps(self._task(r, range(1), range(1))) for r in self._routes
        )
        self._sums = np.zeros(
            (len(self._routes), REPLICATES, *claim.mean.shape[:-1], claim.mean.shape[-1] + 1)
        )
        self._paths = 0

    @property
    def groups(self) -> int:
        return min(self._paths, REPLICATES)

    @property
    def shown_share(self) -> float:
        """Of an error of order ½, since the short steps have the rest of it too."""
        return 1 - self.ratio**-0.5

    def affordable_paths(self) -> int:
        """In a share of the run's work; but as many as take no longer than one."""
        problem, meter = self._runner.problem, self._runner.meter
        if not problem.is_random:
            return 1
        share = AUDIT_SHARE * meter.effort / problem.step_work / self._path_steps
        free = min(STEP_OVERHEAD / 2 / problem.posed_at(self._claim.resolution).step_work, 4 * REPLICATES)
        paths = max(min(max(share, free), meter.left / self._path_steps), 2.0)
        return power_of_two_below(paths) if paths < REPLICATES else int(paths / REPLICATES) * REPLICATES

    def can_afford(self, paths: int) -> bool:
        """Without chance, one path is all that there is."""
        is_within_budget = (paths - self._paths) * self._path_steps <= self._runner.meter.left
        return is_within_budget and self._runner.problem.is_random

    def follow(self, paths: int) -> None:
        """Further ones, until they are so many. Path i belongs to group i modulo their number."""
        done, problem, tasks = self._paths, self._runner.problem, []
        parts = [
            (range(min(done, REPLICATES), min(paths, REPLICATES)), range(1)),
            (range(REPLICATES), range(max(done // REPLICATES, 1), paths // REPLICATES)),
        ]
        for replicates, indices in parts:
            for task in self._task(self._routes[0], replicates, indices).split(problem):
                tasks += [(side, replace(task, route=route)) for side, route in enumerate(self._routes)]
        for (side, task), sums in zip(tasks, self._runner.run([task for _, task in tasks]), strict=True):
            self._sums[side, task.replicates] += sums
        self._paths = paths

    def _mean_and_noise(self, sums: Array) -> tuple[Array, Array]:
        """Of the observables, and of the reported quantities."""
        tally = Tally.of_replicates(sums, self._sums[0, : self.groups, 0, -1])
        deviations = self._runner.problem.observer.readout.change(self._claim.mean, tally.deviations)
        return tally.mean, np.nan_to_num(bound(deviations))

    def miss(self) -> _Miss:
        claim, readout = self._claim, self._runner.problem.observer.readout
        short, long, *third = self._sums[:, : self.groups, :, :-1]
        for other in third:  # that scheme's own error, at order 1, is no fault of the run's
            change, noise = self._mean_and_noise(short - other)
            own_error = (np.abs(readout.change(claim.mean, change)) + noise) / (self.ratio - 1)
            claim = replace(claim, allowance=claim.allowance + 2 * own_error)
        gap, gap_noise = self._mean_and_noise(short - long)
        gap = readout.change(claim.mean, gap)
        is_dense = (short != long).all(axis=0) & (self._paths >= _DENSE_PATHS)
        pathwise = _missed(claim, gap, self.shown_share * claim.allowance, gap_noise, is_dense)

        # Paths that have decoupled tell nothing of each other, and the run knows its own law better.
        (mean, noise), (_, long_noise) = self._mean_and_noise(short), self._mean_and_noise(long)
        shift = readout.value(claim.mean) + readout.change(claim.mean, mean - claim.mean) - claim.own_value
        allowance = claim.allowance + claim.own_error + np.abs(gap) / self.ratio
        in_law = _missed(claim, shift, allowance, np.maximum(noise, long_noise), is_dense)
        if self._runner.problem.formula is not None:
            # Its paths have no partners. A few skewed samples miss any mean, but then on long steps too.
            return in_law._replace(excess=np.where(gap * shift >= shift**2 / 2, in_law.excess, 0))
        return in_law.where((in_law.noise < pathwise.noise) & (self._paths >= REPLICATES), pathwise)

    def _task(self, route: DrivenWalk, replicates: range, indices: range) -> Samples:
        return Samples(route, self._seed, _STREAM, replicates, indices)


def _routes(problem: Problem, claim: Claim, ratio: int) -> list[DrivenWalk]:
    """The short steps and the run's own. If the first take another scheme, its long steps come third."""
    own = claim.coupling
    grid, scheme = own.grid.refined(ratio), second_opinion(problem, own.scheme, float(own.grid.times[-1]))
    # As in a level, a path that takes the short steps in reverse cancels most of the pair's scatter.
    has_twin = own.stepper(problem).order == 2 and own.scheme.paths_per_sample == 1 and not problem.is_large
    walks = [
        ShortSteps(grid, scheme, ratio, (claim.resolution,), swapped=has_twin),
        LongSteps(grid, own.scheme, ratio, own.resolutions, swapped=has_twin, backend=own.backend),
    ]
    if scheme != own.scheme:
        walks.append(LongSteps(grid, scheme, ratio, (claim.resolution,), swapped=has_twin))
    return [DrivenWalk(walk, Seeded()) for walk in walks]


def _missed(claim: Claim, shift: Array, allowance: Array, noise: Array, is_dense: Array) -> _Miss:
    """Steps of finite length show only a part of the extrapolation. Unless many paths differ, so that the
    sample `is_dense`, they may show less of what a finer space adds too."""
    extrapolation, *in_space = claim.corrections
    ends = [(0 * extrapolation, extrapolation), *((each * is_dense, each) for each in in_space)]
    lowest, highest = np.sort(ends, axis=1).sum(axis=0)
    excess = np.maximum(shift - highest, lowest - shift) - allowance
    return _Miss(np.abs(shift - claim.corrections.sum(axis=0)), excess, noise)
