"""Cubature as a rival of the sampling method, which has made the checks and taken its first round.

It gets under a tenth of the work that sampling takes, and more while its own progress promises to be quicker.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from spdecub._typing import Array
from spdecub.checks.base import Evidence
from spdecub.checks.bends import bends
from spdecub.checks.far_modes import far_difference
from spdecub.checks.fast_modes import pieces_for_fast_modes
from spdecub.checks.misreading import MISREADING
from spdecub.checks.rays import Rays
from spdecub.checks.resolution import SpaceError, space_error
from spdecub.checks.roughness import SCHEMES_ON_ROUGH_NOISE
from spdecub.engine.outcome import Outcome
from spdecub.engine.problem import Problem, Sampler
from spdecub.engine.tasks import Runner
from spdecub.engine.time_grid import TimeGrid
from spdecub.errors import BlowUpError
from spdecub.methods.deterministic.adaptive_grid import in_tolerances
from spdecub.methods.deterministic.blind_spots import BLIND, effort_of_rays, look_along_rays
from spdecub.methods.deterministic.families import Family
from spdecub.methods.deterministic.integrand import OutOfReach
from spdecub.methods.deterministic.ladder import Ladder
from spdecub.methods.deterministic.ladders import Ladders
from spdecub.methods.deterministic.progress import Progress
from spdecub.methods.deterministic.space_check import formula_space_error
from spdecub.methods.multilevel.estimate import Estimate
from spdecub.methods.multilevel.rounds import Candidate, Rounds
from spdecub.noise.random_data import Random, jump_chances
from spdecub.sampling.coupling import Coupling
from spdecub.thresholds import (
    CHECK_SHARE,
    CONTRADICTING_BARS,
    CUBATURE_SHARE,
    DEFAULT_RTOL,
    PATH_GROWTH,
    ROUND_OFF_SUM,
    SMALLEST_CUBATURE_WORK,
    TRIAL_SHARE,
)

Families = Callable[[Runner, TimeGrid, bool, int], list[Family]]
"""From the runner, a grid on which paths are stable, whether to refine the space, and the seed."""

_HOPELESS = 10  # budgets. A projection may be that far off
_UNREACHED = (
    "random rays show a steep or a far feature of an observable, which the rule's nodes have not resolved. "
    "Raise the tolerance or budget=; sc.SparseGrid() reaches further than a formula."
)


def obstacle(problem: Problem) -> str | None:
    """Why no cubature can serve this problem, as a clause."""
    if not problem.dynamics.noise.is_finite:
        return "the noise has a Brownian motion for each mode of the space"
    return problem.observer.needs_bridges


@dataclass(frozen=True)
class Cubature:
    """It makes the `Trial` for each attempt of a run. One that `is_asked_for` need not be the cheaper."""

    families: Families
    is_asked_for: bool = False

    def __call__(self, rounds: Rounds) -> Trial:
        return Trial(self, rounds)


class _Allowance(NamedTuple):
    """Efforts, in grid points."""

    credit: float
    """That a trial may take without any promise: a share of what sampling is sure to take."""
    rival: float
    """That sampling is likely to have ahead."""
    budget: float


class Trial:
    """Call it before each round of sampling. It goes on where it had left off."""

    def __init__(self, cubature: Cubature, rounds: Rounds) -> None:
        self._cubature, self._rounds, self._runner = cubature, rounds, rounds.runner
        self._problem, self._start = rounds.problem, rounds.first_start
        self._ladders: Ladders | None = None
        self._rays: Rays | None = None
        self._progress = Progress()
        self._own_effort = self._others_effort = 0.0
        self._is_over, self._verdict = False, ""

    def __call__(self, sampled: Candidate) -> Outcome | None:
        """The run's result, if cubature has it."""
        if self._is_over or not (self._rounds.is_random and self._rounds.grid.steps):
            return None
        meter, spent = self._runner.meter, self._runner.meter.spent
        self._others_effort = meter.effort - self._own_effort
        allowance = self._allowance(sampled)
        if allowance.credit < self._least_effort():
            return None
        try:
            with self._runner.journal.part("cubature"):
                return self._run(sampled.estimate, allowance)
        except OutOfReach as reason:
            self._give_up(str(reason))
        except BlowUpError as error:
            self._give_up(f"its nodes or rays go too far: {str(error).split('. ')[0].rstrip('.')}")
        finally:
            self._own_effort = self._effort
            self._rounds.spent_on_rival += meter.spent - spent
        return None

    @property
    def _effort(self) -> float:
        return self._runner.meter.effort - self._others_effort

    def _allowance(self, sampled: Candidate) -> _Allowance:
        """Sampling's work lies between that for an error like 1/work, and for one like its root."""
        estimate, step_work = sampled.estimate, self._problem.step_work
        budget, allowed = self._rounds.budget(sampled.hierarchy) * step_work, self._rounds.allowed(estimate)
        least = step_work * float(np.nan_to_num(estimate.least_work(allowed), posinf=budget).max())
        most = step_work * estimate.work_ahead(allowed)
        if self._cubature.is_asked_for:
            return _Allowance(math.inf, math.sqrt(least * most), budget)
        credit = CUBATURE_SHARE * min(max(least, self._others_effort), budget)
        return _Allowance(credit, max(math.sqrt(least * most), self._others_effort), budget)

    def _least_effort(self) -> float:
        """Of three rungs with all pairs of their coordinates. Less would show nothing."""
        steps = max(3 * self._rounds.grid.steps, self._start.resolving)
        coordinates = steps * self._problem.dynamics.dimension + self._problem.observer.random.size
        return SMALLEST_CUBATURE_WORK + 2 * coordinates**2 * steps * self._problem.step_work

    def _give_up(self, reason: str) -> None:
        self._is_over = True
        self._note(f"not taken, since {reason}")

    def _note(self, verdict: str) -> None:
        if verdict != self._verdict:
            self._runner.journal.note(f"Trial of cubature: {verdict}.")
        self._verdict = verdict

    def _run(self, sampled: Estimate, allowance: _Allowance) -> Outcome | None:
        ladders = self._ladders = self._ladders or self._begin(sampled)
        target = self._allowed(sampled.outcome.value, sampled)
        while True:
            if ladder := ladders.best(target):
                allowed = self._allowed(ladder.limit.value, sampled)
                is_met = in_tolerances(ladder.limit.error, allowed).max() <= 1
                # The rays come as early as they can be afforded, since a kink ends the trial.
                if is_met or self._may_spend(effort_of_rays(self._problem, ladder.rungs[2]), allowance):
                    self._follow_rays(ladder, allowed)
                unseen = self._unseen(ladder)
                excess = in_tolerances(ladder.limit.error + unseen, allowed).max()
                self._progress.note(self._effort, excess)
                if excess <= 1 and ladder.is_fine_enough:
                    return self._confirmed(ladder, sampled)
                is_checked = self._rays is not None and ladder.is_fine_enough
                if is_checked and excess < in_tolerances(sampled.error, allowed).max():
                    self._runner.report(self._outcome(ladder))
                # What the rays show falls when the rules get more nodes.
                target = np.where(
                    unseen < allowed / 2, allowed - unseen, np.fmin(allowed, ladder.limit.error) / 2
                )

            left = (1 - CHECK_SHARE) * allowance.budget - self._rounds.spent * self._problem.step_work
            try:
                is_hopeless = (self._progress.projected() or 0) > _HOPELESS * allowance.budget
                if is_hopeless and self._effort > TRIAL_SHARE * allowance.budget:
                    raise OutOfReach("it is far out of reach of the budget")
                following, planned = ladders.next(target, left)
            except OutOfReach as reason:
                if ladder is None or allowance.rival < left or not self._is_better(ladder, sampled):
                    raise
                self._follow_rays(ladder, np.fmax(allowed, ladder.limit.error))
                is_blind = (self._unseen(ladder) > np.fmax(allowed / 2, ladder.limit.error)).any()
                doubt = _UNREACHED if is_blind else f"{reason}. Raise the tolerance or budget=."
                return self._confirmed(ladder, sampled, doubt)
            if not self._may_spend(planned, allowance):
                self._note("set aside, since sampling has less work ahead")
                return None
            following.advance(target)

    def _may_spend(self, more: float, allowance: _Allowance) -> bool:
        """Beyond its credit, only if it promises to be clearly the quicker: both projections are rough."""
        effort = self._effort + more
        return (
            effort <= allowance.credit
            or 2 * max(self._progress.projected() or math.inf, effort) < allowance.rival
        )

    def _begin(self, sampled: Estimate) -> Ladders:
        problem, rounds, start = self._problem, self._rounds, self._start
        finest = max([start.resolving, *(doubt.steps for doubt in start.constraints.doubts)])
        if reason := obstacle(problem):
            raise OutOfReach(reason)
        if rounds.unsampled.tails.doubt or math.isinf(finest):
            raise OutOfReach("a check has found what no number of paths or steps would mend")
        if start.scheme in SCHEMES_ON_ROUGH_NOISE:
            raise OutOfReach("a noise jumps or dies out where paths go, so its flow cannot be followed")
        if type(problem.sampler) is not Sampler and problem.positive_parts is None:
            raise OutOfReach(f"the samples are {problem.sampler.name}")
        if any(isinstance(each, Random) and jump_chances(each) for each in problem.observer.random.data):
            raise OutOfReach("a random number has a discrete law")

        grid = rounds.grid.including(problem.observer.dates, problem.dynamics.breaks)
        with self._runner.journal.part("the search for bends in time"):
            times = bends(self._runner, grid, start.scheme)
        if times is None:
            raise OutOfReach("the data are not smooth in time")
        grid = grid.including(times)
        grid = grid.at_least(grid.steps // 2) if grid.steps > 1 else grid
        families = self._cubature.families(
            self._runner, start.coarsest.at_least(4), rounds.refine, rounds.seed
        )
        if any(each.formula for each in families):
            finest = max(
                finest,
                pieces_for_fast_modes(
                    self._runner, start.coarsest, start.scheme, rounds.tolerance.rtol or DEFAULT_RTOL
                ),
            )
        first = max(start.coarsest.steps // 2, int(finest) // 8)
        return Ladders(
            [
                Ladder(self._runner, each, grid, first, math.ceil(finest), sampled.cancellation)
                for each in families
            ]
        )

    def _allowed(self, value: Array, sampled: Estimate) -> Array:
        zero = ROUND_OFF_SUM * sampled.cancellation
        allowed = self._rounds.tolerance.allowed(self._rounds.readout.magnitude(value))
        return allowed + np.where(np.abs(value) < zero, 2 * zero, 0)

    def _follow_rays(self, ladder: Ladder, allowed: Array) -> None:
        if self._rays is None:
            self._rays = look_along_rays(self._runner, ladder.rungs[2], allowed, self._rounds.seed)
            if self._rays.cross_branches or in_tolerances(self._rays.unseen(), allowed / 2).max() > 1:
                raise OutOfReach(BLIND)

    def _unseen(self, ladder: Ladder) -> Array:
        return np.zeros(1) if self._rays is None else ladder.limit.unseen(self._rays)

    def _is_better(self, ladder: Ladder, sampled: Estimate) -> bool:
        """Than what sampling would make of as much work, in each number that misses the tolerance."""
        gain = (self._runner.meter.effort / self._others_effort) ** (1 / PATH_GROWTH)
        rival = np.fmax(sampled.error / gain, self._allowed(ladder.limit.value, sampled))
        return ladder.is_fine_enough and bool(in_tolerances(ladder.limit.error, rival).max() <= 1)

    def _outcome(self, ladder: Ladder) -> Outcome:
        outcome = replace(ladder.outcome(), method=f"cubature by {ladder.family.name}, extrapolated")
        outcome = replace(outcome, deviations=outcome.deviations + self._unseen(ladder))
        if self._rounds.refine:
            return outcome
        return replace(outcome, space_error=np.full_like(outcome.value, np.nan))

    def _confirmed(self, ladder: Ladder, sampled: Estimate, doubt: str | None = None) -> Outcome | None:
        """With the space checked; or None if the samples so far, which took another way, contradict it."""
        runner, rounds, constraints = self._runner, self._rounds, self._start.constraints
        outcome, allowed = self._outcome(ladder), self._allowed(ladder.limit.value, sampled)
        gap = np.abs(outcome.value - sampled.outcome.value) - ladder.limit.error - allowed
        if (gap > CONTRADICTING_BARS * rounds.readout.pooled(np.fmax, sampled.error)).any():
            self._note("set aside, since the sampled paths contradict it")
            return None
        grid = ladder.rungs[-1].integrand.grid.at_least(self._start.coarsest.steps)
        if rounds.refine:
            finest = Coupling(grid, self._start.scheme, resolutions=(outcome.resolution,))
            far = far_difference(runner, finest, rounds.seed, runner.meter.spent)
            added = 0 if far is None else np.abs(rounds.readout.change(ladder.rungs[-1].mean, far.mean))
            if (added > np.fmax(allowed, ladder.limit.error)).any():
                raise OutOfReach("modes far beyond its finest space change the value")
        self._note("taken, as asked" if self._cubature.is_asked_for else "taken, since it needs less work")
        ladder.describe()
        found = MISREADING(runner, constraints, Evidence())
        outcome = replace(outcome, doubt=found.doubt_on(ladder.steps) or doubt)
        runner.report(outcome)
        if rounds.refine:
            return outcome
        in_space, unseen = self._space_error(ladder, grid, np.fmax(allowed, ladder.limit.error))
        in_space[in_space < sampled.cancellation] = 0
        return replace(outcome, space_error=in_space, unseen_in_space=unseen)

    def _space_error(self, ladder: Ladder, grid: TimeGrid, allowed: Array) -> SpaceError:
        """Long steps err differently on two spaces, so short ones have the last word on a warning."""
        runner, rounds, mean = self._runner, self._rounds, ladder.rungs[2].mean
        is_exact = math.isinf(self._problem.stepper(self._start.scheme).order)
        scheme = self._start.scheme if is_exact else ladder.family.scheme
        found = space_error(runner, grid, scheme, rounds.seed, mean, allowed, rounds.spent)
        if not is_exact and (found.size > allowed).any():
            found = space_error(
                runner, grid.at_least(4 * grid.steps), scheme, rounds.seed, mean, allowed, rounds.spent
            )
        if ladder.family.formula is None:
            return found
        grids = [rung.integrand.grid for rung in ladder.rungs]
        on_trees = formula_space_error(runner, ladder.family.formula, grids)
        return found._replace(size=np.fmax(found.size, on_trees))
