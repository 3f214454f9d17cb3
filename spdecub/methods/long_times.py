"""Long-time means: finding a time after which paths have forgotten their start, and averaging beyond it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import ClassVar

import numpy as np

from spdecub._typing import Array
from spdecub.errors import BlowUpError
from spdecub.methods.base import Method, Outcome, Runner, bound
from spdecub.methods.multilevel.controller import Multilevel
from spdecub.methods.multilevel.start import schemes_that_converge
from spdecub.methods.multilevel.tolerance import Tolerance
from spdecub.methods.pilot_runs.paths import PilotRun
from spdecub.methods.pilot_runs.time_scales import coarsest_grid, resolving_steps
from spdecub.methods.problem import Problem, SchemeName
from spdecub.methods.time_grid import TimeGrid
from spdecub.methods.time_loop import march
from spdecub.observables.averages import DRIFT_WEIGHT
from spdecub.thresholds import BURN_IN_SHARE, MIXED_CORRELATION, MIXING_STEPS, MIXING_WORK

_FEWEST_STEPS, _DOUBLINGS, _RERUNS = 16, 24, 4
_HOTTEST = 12.0  # times the noise; it lowers a barrier of 100 times the temperature to under 1
_SHRINKS = 0.25  # a transient that falls by this from one window to the next has less than a third to go

_UNMIXED = (
    "the paths have not mixed by time {:g}: {}. Either the equation has no stationary law, or it reaches it "
    "too slowly. Use sc.expect for finite times."
)


def windows(end: float, steps: int = _FEWEST_STEPS) -> TimeGrid:
    """A grid with the windows of an `AverageObserver`."""
    return TimeGrid.of(1, np.array([end])).including([end / 4, end / 2]).at_least(steps)


@dataclass(frozen=True)
class _Averages(PilotRun):
    """Each path's averages and their changes. All paths share one draw of the random data.

    The later half of the paths has far stronger noise at first, which takes it to other wells, if any.
    """

    heat: float = 1.0
    stored_as: ClassVar = "Averages grid scheme paths heat"

    def __call__(self, problem: Problem) -> Array:
        grid, scheme, random = self.grid, problem.scheme(self.scheme), np.random.default_rng(0)
        shape, hot = (self.paths, len(scheme.labels(grid.durations))), self.paths // 2
        gains = np.r_[np.ones(self.paths - hot), np.geomspace(self.heat**0.25, self.heat, hot)][:, None]

        def advance(index: int, state: Array) -> list[Array]:
            normals = random.standard_normal(shape) * (gains if grid.times[index] < grid.times[-1] / 8 else 1)
            step = partial(scheme, drive=scheme.draw(grid.durations[index], normals), backward=index % 2 == 1)
            return [problem.advance(grid, index, state, step)]

        ((_, state),) = march(grid, np.repeat(problem.start(1), self.paths, axis=0), advance)
        return problem.observe(grid, 0, state)


class _Pilot:
    """Looks at longer and longer paths, for signs that they remember their start."""

    def __init__(self, runner: Runner) -> None:
        self._runner, problem = runner, runner.problem
        self.scheme: SchemeName = schemes_that_converge(runner, windows(1.0))[0]
        self.paths = int(np.clip(2**17 // problem.step_work, 128, 1024)) if problem.dynamics.dimension else 1
        self.steps, self._heat = _FEWEST_STEPS, _HOTTEST
        self.mean = self.drift = self._first = np.full(problem.observer.size // 2, np.nan)
        self._size = np.zeros_like(self.mean)

    def mixing_time(self) -> tuple[float, str | None]:
        """A power of two; and if paths have not mixed by then, what shows it."""
        end, sign = 1.0, self._sign(1.0)
        # An equation may be written in units in which a time of 1 is very long.
        while sign is None and self.steps > 4 * _FEWEST_STEPS and end > 2.0**-_DOUBLINGS:
            found = dict(vars(self))
            self.drift = self._first
            if self._sign(end / 4) is not None:
                vars(self).update(found)
                break
            end /= 4
        work = self.paths * self._runner.problem.step_work
        most = np.clip(MIXING_WORK / work, *MIXING_STEPS)
        while sign and end < 2.0**_DOUBLINGS and self.steps < most:
            try:
                sign = self._sign(end := 2 * end, longer=True)
            except BlowUpError:
                return end, "they grow without bound"
        return end, sign

    def _sign(self, end: float, longer: bool = False) -> str | None:
        """Why averages up to this time cannot be trusted yet."""
        rows, readout = self._follow(end, longer), self._runner.problem.observer.readout
        (averages, changes), half = np.split(rows, 2, axis=1), (len(rows) + 1) // 2
        cold, hot, changes = averages[:half], averages[half:], changes[:half] / DRIFT_WEIGHT
        before, self.mean, self.drift = self.drift, cold.mean(axis=0), changes.mean(axis=0)

        def sizes(numbers: Array) -> Array:
            return readout.pooled(np.hypot, np.tile(np.abs(numbers), 2))[: len(numbers)]

        self._size = np.fmax(self._size, sizes(self.mean) + sizes(self.drift))
        floor, spread = 1e-12 * self._size, sizes(cold.std(axis=0))
        chance = 4 * sizes(changes.std(axis=0)) / np.sqrt(half) + floor
        is_dying = (sizes(self.drift) <= _SHRINKS * sizes(before)) & (sizes(self.drift) < 0.01 * self._size)
        if not ((sizes(self.drift) <= chance) | is_dying).all():
            return "their averages still drift"
        if not len(hot):
            return None
        earlier = cold - changes
        covariance = np.mean((cold - self.mean) * (earlier - earlier.mean(axis=0)), axis=0)
        limit = (MIXED_CORRELATION + 2 / np.sqrt(half)) * spread * sizes(earlier.std(axis=0))
        if ((sizes(np.sqrt(np.maximum(covariance, 0))) ** 2 > limit) & (spread > 1e-6 * self._size)).any():
            return "each stays near where it was"
        # Hot paths must have come back, also if they went to both sides.
        distance = sizes(np.sqrt(np.mean((hot - self.mean) ** 2, axis=0)))
        gap = sizes(hot.mean(axis=0) - self.mean) - 4 * np.hypot(spread, distance) / np.sqrt(half)
        if (np.maximum(gap, distance - 3 * spread) > 1e-6 * self._size + floor).any():
            return "paths that were shaken at first settle elsewhere"
        return None

    def _follow(self, end: float, longer: bool) -> Array:
        runner, grid = self._runner, windows(end)
        if longer and self.steps > 4 * _FEWEST_STEPS:
            self.steps *= 2
        elif np.isfinite(runner.problem.order(self.scheme)):
            coarsest = coarsest_grid(runner, grid, self.scheme).grid
            self.steps = max(coarsest.steps, resolving_steps(runner, coarsest, self.scheme) // 2)
        while True:
            try:
                (rows,) = runner.run(
                    [_Averages(windows(end, self.steps), self.scheme, self.paths, self._heat)]
                )
                return rows
            except BlowUpError:
                if self._heat == 1:
                    raise
                self._heat = max(self._heat / 3, 1.0)


@dataclass(frozen=True)
class LongTimes(Method):
    """The default method on averages over [T/2, T]. What is left of the start counts as step error."""

    tolerance: Tolerance
    refine: bool
    ends: list[float] = field(default_factory=list)
    """The times T that were tried; the result rests on the last."""

    def run(self, runner: Runner, grids: Sequence[TimeGrid], seed: int) -> Outcome:
        pilot, readout, given = _Pilot(runner), runner.problem.observer.readout, self.tolerance
        with np.errstate(all="ignore"):
            end, sign = pilot.mixing_time()
        if sign:
            self.ends.append(end)
            value = np.r_[pilot.mean, DRIFT_WEIGHT * pilot.drift][None]
            unknown, work = np.full_like(value, np.nan), ((pilot.steps,), (pilot.paths,))
            return Outcome(
                value, unknown[None], unknown, unknown, *work, pilot.scheme, 0, _UNMIXED.format(end, sign)
            )

        share, before, steps = 1 - BURN_IN_SHARE, np.abs(pilot.drift), pilot.steps
        method = Multilevel(Tolerance(share * given.rtol, share * given.atol, given.budget), self.refine)
        for _ in range(_RERUNS):
            self.ends.append(end := 2 * end)
            outcome = method.run(
                runner, [windows(end, max(steps := 2 * steps, 2 * _FEWEST_STEPS) // 2)], seed
            )
            error = bound(outcome.deviations) + outcome.step_error + self.refine * outcome.space_error
            drift, blur = (np.abs(np.split(a, 2, axis=1)[1]) / DRIFT_WEIGHT for a in (outcome.value, error))
            # Pilot paths saw the start fade by far more than a tenth from one window to the next.
            burn_in = np.maximum(drift - blur, 0) / 3 + (np.minimum(drift, blur) + blur) / 10
            burn_in = np.hstack([burn_in, 0 * burn_in])
            allowed = given.allowed(readout.magnitude(outcome.value))
            is_settled = (drift <= 2 * blur + 1e-9 * allowed[:, : drift.size]) | (drift <= _SHRINKS * before)
            in_space = np.hstack([np.split(outcome.space_error, 2, axis=1)[0], 0 * drift])
            outcome = replace(outcome, step_error=outcome.step_error + burn_in, space_error=in_space)
            if outcome.doubt or (is_settled.all() and (burn_in <= np.fmax(allowed - error, 0) + 1e-15).all()):
                return outcome
            before = drift
        return replace(outcome, doubt=_UNMIXED.format(end, "their averages still drift"))
