"""Cubature as a rival of the sampling method, which has made the checks and taken its first round.

It gets a tenth of the work that sampling has ahead, and more while its own progress promises to be quicker.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from spdecub._typing import Array
from spdecub.checks.base import Evidence
from spdecub.checks.misreading import MISREADING
from spdecub.checks.rays import Rays
from spdecub.checks.resolution import space_error
from spdecub.checks.roughness import SCHEMES_ON_ROUGH_NOISE
from spdecub.engine.outcome import Outcome
from spdecub.engine.problem import Problem, Sampler
from spdecub.engine.tasks import Runner
from spdecub.engine.time_grid import TimeGrid
from spdecub.errors import BlowUpError
from spdecub.methods.deterministic.adaptive_grid import in_tolerances
from spdecub.methods.deterministic.blind_spots import BLIND, look_along_rays
from spdecub.methods.deterministic.families import Family
from spdecub.methods.deterministic.integrand import OutOfReach
from spdecub.methods.deterministic.ladder import Ladder, Limit
from spdecub.methods.deterministic.ladders import Ladders
from spdecub.methods.deterministic.progress import Progress
from spdecub.methods.multilevel.estimate import Estimate
from spdecub.methods.multilevel.rounds import Candidate, Rounds
from spdecub.thresholds import (
    CHECK_SHARE,
    CONTRADICTING_BARS,
    CUBATURE_SHARE,
    PATH_GROWTH,
    ROUND_OFF_SUM,
    SMALLEST_CUBATURE_WORK,
    TRIAL_SHARE,
)

Families = Callable[[Runner, TimeGrid, bool, int], list[Family]]
"""From the runner, a grid on which paths are stable, whether to refine the space, and the seed."""

_RAY_POINTS = 2000
_HOPELESS = 10  # budgets. A projection may be that far off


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


class Trial:
    """Call it before each round of sampling. It goes on where it had left off."""

    def __init__(self, cubature: Cubature, rounds: Rounds) -> None:
        self._cubature, self._rounds, self._runner = cubature, rounds, rounds.runner
        self._problem, self._start = rounds.problem, rounds.first_start
        self._ladders: Ladders | None = None
        self._rays: Rays | None = None
        self._progress = Progress()
        self._effort = 0.0
        """Its own, up to the present call."""
        self._is_over, self._verdict = False, ""

    def __call__(self, sampled: Candidate) -> Outcome | None:
        """The run's result, if cubature has it."""
        if self._is_over or not self._rounds.is_random:
            return None
        meter, estimate = self._runner.meter, sampled.estimate
        budget = self._rounds.budget(sampled.hierarchy) * self._problem.step_work
        ahead = estimate.work_ahead(self._rounds.allowed(estimate)) * self._problem.step_work
        if not (self._cubature.is_asked_for or CUBATURE_SHARE * min(ahead, budget) > self._least_effort()):
            return None
        effort, spent = meter.effort, meter.spent
        try:
            with self._runner.journal.part("cubature"):
                return self._run(estimate, ahead, budget)
        except OutOfReach as reason:
            self._give_up(str(reason))
        except BlowUpError:
            self._give_up("a far node or ray leaves the domain of the equation or of an observable")
        finally:
            self._effort += meter.effort - effort
            self._rounds.spent_on_rival += meter.spent - spent
        return None

    def _least_effort(self) -> float:
        """Of three rungs with all pairs of their coordinates, and of the rays. Less would show nothing."""
        steps = max(3 * self._rounds.grid.steps, self._start.resolving)
        coordinates = steps * self._problem.dynamics.dimension + self._problem.observer.random.size
        return SMALLEST_CUBATURE_WORK + (coordinates**2 + _RAY_POINTS) * steps * self._problem.step_work

    def _give_up(self, reason: str) -> None:
        self._is_over = True
        self._note(f"not taken, since {reason}")

    def _note(self, verdict: str) -> None:
        if verdict != self._verdict:
            self._runner.journal.note(f"Trial of cubature: {verdict}.")
        self._verdict = verdict

    def _run(self, sampled: Estimate, ahead: float, budget: float) -> Outcome | None:
        meter, others = self._runner.meter, self._runner.meter.effort - self._effort
        ladders = self._ladders = self._ladders or self._begin(sampled)
        target = self._allowed(sampled.outcome.value, sampled)
        while True:
            outcome = None
            if best := ladders.best(target):
                ladder, limit = best
                allowed = self._allowed(limit.value, sampled)
                unseen = self._unseen(ladder, allowed)
                outcome = self._outcome(
                    ladder, limit._replace(quadrature_error=limit.quadrature_error + unseen)
                )
                excess = in_tolerances(limit.error + unseen, allowed).max()
                self._progress.note(meter.effort - others, excess)
                if excess <= 1 and ladder.is_fine_enough:
                    return self._confirmed(ladder, outcome, sampled)
                if excess < in_tolerances(sampled.error, allowed).max():
                    self._runner.report(outcome)
                # What the rays show falls when the rules get more nodes.
                target = np.where(unseen < allowed / 2, allowed - unseen, np.fmin(allowed, limit.error) / 2)

            left = (1 - CHECK_SHARE) * budget - meter.spent * self._problem.step_work
            projected = self._progress.projected()
            try:
                if meter.effort - others > TRIAL_SHARE * budget and (projected or 0) > _HOPELESS * budget:
                    raise OutOfReach("it is far out of reach of the budget")
                following, planned = ladders.next(target, left)
            except OutOfReach as reason:
                if best and outcome and ahead > left and self._is_better(best[1], sampled, meter.effort):
                    doubt = f"cubature cannot go on, since {reason}. Raise the tolerance or budget=."
                    return self._confirmed(best[0], replace(outcome, doubt=doubt), sampled)
                raise
            effort = meter.effort - others + planned
            is_on_credit = self._cubature.is_asked_for or effort <= CUBATURE_SHARE * min(ahead, budget)
            if not is_on_credit and max(projected or math.inf, effort) > ahead:
                self._note("set aside, since sampling has less work ahead")
                return None
            following.advance(target)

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

        grid = rounds.grid.including(problem.observer.dates, problem.dynamics.breaks)
        grid = grid.at_least(grid.steps // 2) if grid.steps > 1 else grid
        families = self._cubature.families(
            self._runner, start.coarsest.at_least(4), rounds.refine, rounds.seed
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

    def _unseen(self, ladder: Ladder, allowed: Array) -> Array:
        """The rays come early, since a kink ends the trial."""
        if self._rays is None:
            self._rays = look_along_rays(self._runner, ladder.rungs[2], allowed, self._rounds.seed)
            if self._rays.cross_branches or in_tolerances(self._rays.unseen(), allowed / 2).max() > 1:
                raise OutOfReach(BLIND)
        return self._rays.unseen(max(rung.most_nodes for rung in ladder.rungs if rung.is_begun))

    def _is_better(self, limit: Limit, sampled: Estimate, effort: float) -> bool:
        """Than what sampling would make of as much work."""
        gain = (effort / max(effort - self._effort, 1)) ** (1 / PATH_GROWTH)
        return bool(
            in_tolerances(
                limit.error, np.fmax(sampled.error / gain, 2 * self._allowed(limit.value, sampled))
            ).max()
            < 1
        )

    def _outcome(self, ladder: Ladder, limit: Limit) -> Outcome:
        outcome = replace(ladder.outcome(limit), method=f"cubature by {ladder.family.name}, extrapolated")
        if self._rounds.refine:
            return outcome
        return replace(outcome, space_error=np.full_like(limit.value, np.nan))

    def _confirmed(self, ladder: Ladder, outcome: Outcome, sampled: Estimate) -> Outcome | None:
        """With the space checked; or None if the samples so far, which took another way, contradict it."""
        runner, rounds, constraints = self._runner, self._rounds, self._start.constraints
        error = outcome.deviations[0] + outcome.step_error + np.nan_to_num(outcome.space_error)
        gap = np.abs(outcome.value - sampled.outcome.value) - error - self._allowed(outcome.value, sampled)
        if (gap > CONTRADICTING_BARS * rounds.readout.pooled(np.fmax, sampled.error)).any():
            self._note("set aside, since the sampled paths contradict it")
            return None
        if outcome.doubt is None:
            self._note(
                "taken, as asked" if self._cubature.is_asked_for else "taken, since it needs less work"
            )
        ladder.describe()
        doubt = MISREADING(runner, constraints, Evidence()).doubt_on(ladder.steps)
        outcome = replace(outcome, doubt=doubt or outcome.doubt)
        runner.report(outcome)
        if rounds.refine:
            return outcome
        grid = ladder.rungs[-1].integrand.grid.at_least(self._start.coarsest.steps)
        allowed = np.fmax(self._allowed(outcome.value, sampled), error)
        mean, scheme = ladder.rungs[2].mean, self._start.scheme
        in_space, unseen = space_error(runner, grid, scheme, rounds.seed, mean, allowed, rounds.spent)
        in_space[in_space < sampled.cancellation] = 0
        return replace(outcome, space_error=in_space, unseen_in_space=unseen)
