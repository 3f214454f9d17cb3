"""The tolerance-driven method: it adds samples and step levels until the error bar is small enough."""

from dataclasses import dataclass, replace

import numpy as np

from spdecub._typing import Array
from spdecub.errors import BlowUpError
from spdecub.methods.base import Runner
from spdecub.methods.levels import Assessment, Level, sample
from spdecub.methods.points import MAX_POINTS
from spdecub.methods.readout import Outcome
from spdecub.methods.sampling import REPLICATES
from spdecub.methods.time_grid import TimeGrid
from spdecub.methods.walks import GaussianWalk

_COARSEST_STEPS = (2, 8, 32, 128, 512)  # tried in turn while paths blow up
_FINEST_STEPS = 2**15
_BUDGET_WORK = 10**10  # the default budget: a few minutes of one core
_TRIAL_SHARE = 1 / 50  # of the default budget, after which a hopeless run is given up
_BIAS_SHARE = 0.4  # of the tolerance, above which a level is added
_GAIN = (
    2**1.3
)  # expected fall in variance when the points double: between Monte Carlo's 2 and QMC's 4 or more
_CONVINCING_POINTS = 2**10  # per replicate, before an observable that never varied is believed constant
_SCOUT_STEPS = 200


@dataclass(frozen=True)
class Tolerance:
    """An error of at most atol + rtol · |value|, within `budget` path steps."""

    rtol: float
    atol: float
    budget: int | None

    def allowed(self, magnitude: Array) -> Array:
        return self.atol + self.rtol * magnitude


class Multilevel:
    """Extrapolated multilevel quasi-Monte Carlo on Gaussian Ninomiya–Victoir paths.

    Every decision rests on the samples and on counted work, never on the clock, so a seed fixes the result.
    """

    def __init__(self, runner: Runner, times: Array, tolerance: Tolerance, seed: int) -> None:
        self._runner, self._times, self._tolerance, self._seed = runner, times, tolerance, seed
        problem = runner.problem
        self._readout = problem.observer.readout
        self._random = problem.dynamics.dimension > 0 and times[-1] > 0
        self._ratio = 2.0**problem.order
        self._pilot = 1 if not self._random else 8 if problem.step_work < 2**12 else 2
        default = max(_BUDGET_WORK // problem.step_work, 2**18) if self._random else 8 * _FINEST_STEPS
        self._budget = tolerance.budget or default
        self._trial = tolerance.budget or default * _TRIAL_SHARE
        self._spent = 0
        self._yardstick: Level | None = None

    def run(self) -> Outcome:
        """Vector fields are explicit, so long steps may blow up where the equation does not: then start anew."""
        for steps in _COARSEST_STEPS[:-1]:
            try:
                return self._refine(TimeGrid.through(self._times, steps))
            except BlowUpError:
                continue
        return self._refine(TimeGrid.through(self._times, _COARSEST_STEPS[-1]))

    def _refine(self, coarsest: TimeGrid) -> Outcome:
        levels = [self._level(GaussianWalk(coarsest))]
        while True:
            while len(levels) < 3:
                levels.append(self._finer(levels))
            self._sample(levels)
            with np.errstate(all="ignore"):
                if self._coarsest_is_wild(levels):
                    levels = [self._level(GaussianWalk(levels[1].walk.grid)), *levels[2:]]
                    continue
                assessment = Assessment(levels, self._ratio, self._readout)
                outcome = assessment.outcome
                allowed = self._tolerance.allowed(self._readout.magnitude(outcome.value))
                shortfall = self._plan(levels, assessment, allowed)
            if shortfall or all(level.count == level.wanted for level in levels):
                return replace(outcome, shortfall=shortfall)

    def _level(self, walk: GaussianWalk, points: int | None = None) -> Level:
        return Level(walk, REPLICATES if self._random else 1, points or self._pilot)

    def _finer(self, levels: list[Level]) -> Level:
        return self._level(GaussianWalk(levels[-1].walk.grid.refined(), joined=2))

    def _sample(self, levels: list[Level]) -> None:
        self._spent += _planned_cost(levels)
        sample(self._runner, levels, self._seed)

    def _plan(self, levels: list[Level], assessment: Assessment, allowed: Array) -> str | None:
        """Raise the levels' wanted points or add a level, if that is needed. Returns a reason to give up."""
        unmet = assessment.error > allowed
        magnitude = self._readout.magnitude(assessment.outcome.value)
        zero = (magnitude <= assessment.error) & (self._tolerance.atol == 0) & (self._times > 0)[:, None]
        advice = (
            " The value cannot be told from zero, so rtol cannot be met: give atol." if zero.any() else ""
        )
        if not unmet.any():
            if self._needs_convincing(levels[0]):
                levels[0].wanted *= 8
            elif self._misses_fast_changes(levels[-1], allowed, assessment.outcome.mean):
                levels.append(self._finer(levels))
            elif self._random and zero.any():
                return "every path gave exactly zero, which a rare event would too." + advice
        elif self._spent >= self._trial and (
            (zero & unmet).any() or (assessment.error > 350 * allowed).any()
        ):
            return "it is far out of reach of the budget." + (advice or " Raise the tolerance or budget=.")
        elif (
            not self._random
            or (unmet & (assessment.bias > _BIAS_SHARE * np.fmax(allowed, assessment.error))).any()
        ):
            levels.append(self._finer(levels))
        else:
            room = np.maximum(allowed - assessment.bias, (1 - _BIAS_SHARE) * allowed)
            shares = (assessment.level_errors / np.maximum(room, 1e-3 * assessment.error))[:, unmet]
            self._double_points(levels, np.nan_to_num(shares).max(axis=1) ** 2)

        if levels[-1].walk.grid.steps > max(_FINEST_STEPS, 8 * levels[0].walk.grid.steps):
            return f"the step error is still too large on {levels[-2].walk.grid.steps:,} steps." + advice
        if _planned_cost(levels) and self._spent + _planned_cost(levels) > self._budget:
            return f"the budget of {self._budget:,} path steps is spent." + (advice or " Raise budget=.")
        return None

    def _double_points(self, levels: list[Level], variances: Array) -> None:
        """Double points where that removes most variance per cost, until the `variances` should sum to 1."""
        while True:
            costs = np.array([level.wanted * level.cost_per_point for level in levels])
            best = int(np.argmax(variances / costs))
            level, planned = levels[best], _planned_cost(levels)
            too_far = level.wanted >= min(8 * level.count, MAX_POINTS) or planned + costs[best] > min(
                self._budget - self._spent, 4 * self._spent
            )
            if planned and (variances.sum() <= 1 or too_far):
                return
            level.wanted *= 2
            variances[best] /= _GAIN

    def _coarsest_is_wild(self, levels: list[Level]) -> bool:
        """Whether the coarsest steps give numbers far larger than the solution, which only add variance."""
        if levels[-1].walk.grid.steps >= _FINEST_STEPS or self._spent >= self._budget:
            return False
        coarsest = np.abs(levels[0].means) + np.abs(levels[1].means)
        finer = np.abs(levels[2].means) + np.abs(self._reference(levels))
        return any(
            coarsest[..., slot.columns].max() > 16 * finer[..., slot.columns].max() > 0
            for slot in self._runner.problem.observer.slots
        )

    def _reference(self, levels: list[Level]) -> Array:
        """The size of the observables, from a few paths on the finest steps."""
        grid = levels[-1].walk.grid
        if self._yardstick is None or self._yardstick.walk.grid is not grid:
            self._yardstick = self._level(GaussianWalk(grid), points=1)
            self._sample([self._yardstick])
        return self._yardstick.means

    def _needs_convincing(self, base: Level) -> bool:
        slots, later = self._runner.problem.observer.slots, base.spread[self._times > 0]
        constant = any(not later[:, slot.columns].any(axis=1).all() for slot in slots)
        affordable = self._spent + 8 * base.count * base.cost_per_point < self._trial
        return self._random and constant and affordable and base.count < _CONVINCING_POINTS

    def _misses_fast_changes(self, finest: Level, allowed: Array, mean: Array) -> bool:
        """Whether a few paths on far finer steps see something, such as a pulse, that all levels stepped over."""
        problem, grid = self._runner.problem, finest.walk.grid
        autonomous = (
            all(field.is_autonomous for field in problem.dynamics.fields) and not problem.observer.integrands
        )
        if autonomous or not grid.steps:
            return False
        parts = max(3, _SCOUT_STEPS // grid.steps) | 1  # odd, so that it shares no period with the levels
        scouts = [
            self._level(walk, points=1) for walk in (finest.walk, GaussianWalk(grid.refined(parts), parts))
        ]
        self._sample(scouts)
        usual, seen = (
            np.sqrt(np.mean(self._readout.change(mean, scout.means) ** 2, axis=0)) for scout in scouts
        )
        return bool((seen > 3 * usual + 0.5 * allowed).any())


def _planned_cost(levels: list[Level]) -> int:
    return sum((level.wanted - level.count) * level.cost_per_point for level in levels)
