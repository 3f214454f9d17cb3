"""The tolerance-driven method: it adds samples and levels until the error bar is small enough."""

from dataclasses import replace

import numpy as np

from spdecub._typing import Array
from spdecub.errors import BlowUpError
from spdecub.methods.base import Runner
from spdecub.methods.levels import Assessment, Level
from spdecub.methods.points import MAX_POINTS, Points
from spdecub.methods.readout import Outcome
from spdecub.methods.round_off import round_off
from spdecub.methods.sampling import REPLICATES, Samples
from spdecub.methods.time_grid import TimeGrid
from spdecub.methods.tolerance import Tolerance
from spdecub.methods.walks import GaussianWalk, SpaceDifference

_COARSEST_STEPS = (2, 8, 32, 128)  # tried in turn while paths blow up
_FINEST_STEPS = 2**15
_BUDGET_WORK = 10**10  # the default budget: a few minutes of one core
_TRIAL_SHARE = 1 / 50  # of the default budget, after which a hopeless run is given up
_HOPELESS = _TRIAL_SHARE**-1.5  # times the tolerance: more than the rest of the budget could remove
_BIAS_SHARE = 0.4  # of the tolerance, above which a level is added
_SPACE_SHARE = 0.2  # of the tolerance, by which a coarser space may differ
_GAIN = 2**1.4  # expected fall in variance when the points double: Monte Carlo gives 2, QMC up to 4 or more
_CONVINCING_POINTS = 2**10  # per replicate, before an observable that never varied is believed constant
_SCOUT_STEPS = 200


class Multilevel:
    """Extrapolated multilevel quasi-Monte Carlo on Gaussian Ninomiya–Victoir paths.

    The step levels form a ladder on the coarsest space that the tolerance allows, and one more level makes
    up the difference to the user's space. Every decision rests on the samples and on counted work, never on
    the clock, so a seed fixes the result.
    """

    def __init__(self, runner: Runner, times: Array, tolerance: Tolerance, seed: int) -> None:
        self._runner, self._times, self._tolerance, self._seed = runner, times, tolerance, seed
        self._problem = problem = runner.problem
        self._readout = problem.observer.readout
        self._random = problem.dynamics.dimension > 0 and times[-1] > 0
        default = max(_BUDGET_WORK // problem.step_work, 2**18) if self._random else 8 * _FINEST_STEPS
        self._budget = tolerance.budget or default
        self._trial = tolerance.budget or default * _TRIAL_SHARE
        self._round_off = round_off(problem, times)
        self._spent = 0.0
        self._resolution = 0
        self._ladder: list[Level] = []
        self._corrections: list[Level] = []

    def run(self) -> Outcome:
        """Long steps may blow up where the equation does not: then start anew with shorter ones."""
        for steps in _COARSEST_STEPS[:-1]:
            try:
                return self._refine(TimeGrid.through(self._times, steps), coarsen=steps == _COARSEST_STEPS[0])
            except BlowUpError:
                continue
        return self._refine(TimeGrid.through(self._times, _COARSEST_STEPS[-1]), coarsen=False)

    def _refine(self, coarsest: TimeGrid, coarsen: bool) -> Outcome:
        self._start(
            coarsest, self._coarsest_resolution(coarsest.refined(4)) if coarsen and self._random else 0
        )
        while True:
            self._sample(self._levels)
            with np.errstate(all="ignore"):
                assessment = Assessment(
                    self._ladder, self._corrections, 2.0**self._problem.order, self._readout, self._round_off
                )
                shortfall = self._plan(assessment)
            if shortfall or not self._planned_cost():
                return replace(assessment.outcome, shortfall=shortfall)

    def _plan(self, assessment: Assessment) -> str | None:
        """Change the levels or their wanted points, if that is needed. Returns a reason to give up."""
        magnitude = self._readout.magnitude(assessment.outcome.value)
        cancelled = np.abs(assessment.outcome.value) < assessment.cancellation
        allowed = self._tolerance.allowed(magnitude) + np.where(cancelled, 2 * assessment.cancellation, 0)
        unmet = assessment.error > allowed
        zero = (magnitude <= assessment.error) & (self._tolerance.atol == 0) & (self._times > 0)[:, None]
        zero &= ~cancelled
        advice = (
            " The value cannot be told from zero, so rtol cannot be met: give atol." if zero.any() else ""
        )
        hopeless = (zero & unmet).any() or (assessment.error > _HOPELESS * allowed).any()
        aim = np.fmax(allowed, assessment.error)

        if not unmet.any():
            if self._needs_convincing():
                self._ladder[0].wanted *= 8
            elif self._misses_fast_changes(allowed, assessment.outcome.mean):
                self._add_level()
            elif self._random and zero.any():
                return "every path gave exactly zero, as it would for a rare event too." + advice
        elif hopeless and self._spent >= self._trial:
            return "it is far out of reach of the budget." + (advice or " Raise the tolerance or budget=.")
        elif (unmet & (assessment.space_correction > 2 * _SPACE_SHARE * aim)).any():
            self._start(self._ladder[0].grid, self._resolution + 1)
        elif not self._random or (unmet & (assessment.bias > _BIAS_SHARE * aim)).any():
            self._add_level()
        else:
            room = np.maximum(allowed - assessment.bias, (1 - _BIAS_SHARE) * allowed)
            shares = (assessment.level_errors / np.maximum(room, 1e-3 * assessment.error))[:, unmet]
            self._add_points(np.nan_to_num(shares).max(axis=1) ** 2)

        if self._ladder[-1].grid.steps > max(_FINEST_STEPS, 8 * self._ladder[0].grid.steps):
            return f"the step error is still too large on {self._ladder[-2].grid.steps:,} steps." + advice
        if self._planned_cost() and self._spent + self._planned_cost() > self._budget:
            return f"the budget of {self._budget:,} path steps is spent." + (advice or " Raise budget=.")
        return None

    # The ladder

    @property
    def _levels(self) -> list[Level]:
        return self._ladder + self._corrections

    def _planned_cost(self) -> float:
        return sum(level.planned_cost for level in self._levels)

    def _sample(self, levels: list[Level]) -> None:
        self._spent += sum(level.planned_cost for level in levels)
        Level.sample(self._runner, levels)

    def _level(self, walk: GaussianWalk, resolution: int, points: int | None = None) -> Level:
        pilot = 8 if self._problem.posed_at(resolution).step_work < 2**12 else 2
        replicates, points = (REPLICATES, points or pilot) if self._random else (1, 1)
        stream = Points(
            self._seed, 4 * walk.grid.steps + 2 * (walk.joined > 1) + (resolution == 0), quasi=True
        )
        return Level(
            self._problem, walk, Samples(walk, stream, range(replicates), range(points), True, resolution)
        )

    def _start(self, coarsest: TimeGrid, resolution: int) -> None:
        self._resolution = resolution
        self._ladder, self._corrections = [self._level(GaussianWalk(coarsest), resolution)], []
        self._add_level()
        self._add_level()

    def _add_level(self) -> None:
        grid = self._ladder[-1].grid.refined()
        self._ladder.append(self._level(GaussianWalk(grid, joined=2), self._resolution))
        if self._resolution:
            self._corrections = [self._level(SpaceDifference(grid, resolution=self._resolution), 0, points=1)]

    def _add_points(self, variances: Array) -> None:
        """Double points where that removes most variance per cost, until the `variances` should sum to 1."""
        levels, far_to_go = self._levels, variances.sum() > 4
        while True:
            costs = np.array([level.wanted * level.cost_per_point for level in levels])
            best, planned = int(np.argmax(variances / costs)), self._planned_cost()
            too_far = levels[best].wanted >= min(8 * levels[best].count, MAX_POINTS)
            too_dear = planned + costs[best] > min(self._budget - self._spent, 4 * self._spent)
            if planned and (variances.sum() <= 1 or too_far or too_dear):
                break
            levels[best].wanted *= 2
            variances[best] /= _GAIN
        if far_to_go and self._spent < self._trial:
            self._raise_base()

    def _raise_base(self) -> None:
        """Start one level up if the first difference is dear: twice the base's work then replaces both."""
        base, *differences, _ = self._ladder  # the finest difference is needed for the step error anyway
        first = next((level for level in differences if level.grid.steps > base.grid.steps), None)
        if (
            first
            and base.count >= 32
            and first.wanted * first.cost_per_point > 0.6 * base.wanted * base.cost_per_point
        ):
            first.wanted = first.count  # it now serves the step error only
            self._ladder[0] = self._level(GaussianWalk(first.grid), self._resolution, base.wanted // 2)

    # Looks at a few paths

    def _few_paths(self, walk: GaussianWalk, resolution: int) -> Array:
        """Samples on the same few Brownian paths for every resolution, shape (paths, output times, size)."""
        paths = 8 if self._problem.step_work < 2**12 else 2
        task = Samples(
            walk, Points(self._seed, 0, quasi=False), range(paths), range(1), resolution=resolution
        )
        return np.concatenate(list(self._runner.run(task.split(self._problem))))[..., :-1]

    def _coarsest_resolution(self, grid: TimeGrid) -> int:
        if self._problem.at(-1) is None:
            return 0
        own, resolution = self._few_paths(GaussianWalk(grid), 0), 0
        mean = own.mean(axis=0)
        with np.errstate(all="ignore"):
            allowed = self._tolerance.allowed(self._readout.magnitude(self._readout.value(mean)))
            noise = np.abs(self._readout.change(mean, self._round_off))
            while self._problem.at(resolution - 1) is not None:
                change = self._readout.change(mean, self._few_paths(GaussianWalk(grid), resolution - 1) - own)
                if (_root_mean_square(change) > _SPACE_SHARE * allowed + noise).any():
                    break
                resolution -= 1
        return resolution

    def _misses_fast_changes(self, allowed: Array, mean: Array) -> bool:
        """Whether far finer steps show something, such as a pulse, that every level stepped over."""
        finest, fields = self._ladder[-1], self._problem.dynamics.fields
        autonomous = all(field.is_autonomous for field in fields) and not self._problem.observer.integrands
        if autonomous or not finest.grid.steps:
            return False
        parts = (
            max(3, _SCOUT_STEPS // finest.grid.steps) | 1
        )  # odd, so that it shares no period with the levels
        walks = finest.walk, GaussianWalk(finest.grid.refined(parts), joined=parts)
        usual, seen = (
            _root_mean_square(self._readout.change(mean, self._few_paths(walk, 0))) for walk in walks
        )
        return bool((seen > 3 * usual + 0.5 * allowed).any())

    def _needs_convincing(self) -> bool:
        base = self._ladder[0]
        later = base.spread[self._times > 0]
        constant = any(not later[:, slot.columns].any(axis=1).all() for slot in self._problem.observer.slots)
        affordable = self._spent + 8 * base.count * base.cost_per_point < self._trial
        return self._random and constant and affordable and base.count < _CONVINCING_POINTS


def _root_mean_square(samples: Array) -> Array:
    return np.sqrt(np.mean(samples**2, axis=0))
