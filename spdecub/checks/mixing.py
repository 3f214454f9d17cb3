"""Finding a time after which paths have forgotten their start."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache

import numpy as np

from spdecub._typing import Array
from spdecub.checks.disturbed_paths import ROUND_OFF, Averages
from spdecub.checks.noise_lifetime import resolving_steps
from spdecub.checks.steepness import coarsest_grid
from spdecub.engine.tasks import Runner
from spdecub.engine.time_grid import TimeGrid
from spdecub.errors import BlowUpError
from spdecub.observables.averages import DRIFT_WEIGHT
from spdecub.schemes.base import Scheme
from spdecub.thresholds import (
    FADING,
    MIXED_CORRELATION,
    MIXING_STEPS,
    MIXING_WORK,
    SLOW_LEAPS,
    WINDOW_STEPS,
)

DRIFTING = "their averages still drift"
_SLOW = "a slow variable that they depend on still moves"
_DOUBLINGS = 40
_HOTTEST = 12.0  # times the noise; it lowers a barrier of 100 times the temperature to under 1


def windows(end: float, steps: int = WINDOW_STEPS) -> TimeGrid:
    """A grid with the windows of an `AverageObserver`."""
    return TimeGrid.of(1, np.array([end])).including([end / 4, end / 2]).at_least(steps)


class Mixing:
    """Looks at longer and longer paths, for signs that they remember their start.

    It tells `report` of each time up to which it has a `mean`.
    """

    def __init__(self, runner: Runner, schemes: Sequence[Scheme], report: Callable[[float], None]) -> None:
        self._report = report
        self._runner, problem, self.scheme = runner, runner.problem, schemes[0]
        self._safer = [scheme for scheme in schemes[1:] if scheme.follows_flows]
        pairs = int(np.clip(2**16 // problem.step_work, 64, 512))
        self.paths = 2 * (pairs if problem.dynamics.dimension else 1)
        self.steps, self._heat, self._fineness = WINDOW_STEPS, _HOTTEST, 1
        self.mean = self.drift = np.full(problem.observer.size // 2, np.nan)
        self._size = np.zeros_like(self.mean)

    def mixing_time(self, scale: float) -> tuple[float, str | None]:
        """The equation's `scale` times a power of two; and if paths have not mixed by then, what shows it."""
        end, sign = scale, self._sign(scale)
        most = np.clip(MIXING_WORK / (self.paths * self._runner.problem.step_work), *MIXING_STEPS)
        while sign and end < scale * 2.0**_DOUBLINGS and self.steps < most:
            try:
                sign = self._sign(end := 2 * end, longer=True)
            except BlowUpError:
                return end, "they grow without bound"
        return end, sign

    def _sign(self, end: float, longer: bool = False) -> str | None:
        """Why averages up to this time cannot be trusted yet."""
        task, (averages, changes, moves) = self._follow(end, longer)
        sizes, calm = self._sizes, np.split(averages, 2)[0]
        changes = changes[: len(calm)] / DRIFT_WEIGHT
        before, self.mean, self.drift = self.drift, calm.mean(axis=0), changes.mean(axis=0)
        self._report(end)
        self._size = np.fmax(self._size, sizes(self.mean) + sizes(self.drift))
        chance = 4 * sizes(changes.std(axis=0)) / np.sqrt(len(calm)) + ROUND_OFF * self._size
        is_dying = (sizes(self.drift) <= FADING * sizes(before)) & (sizes(self.drift) < 0.01 * self._size)
        if not ((sizes(self.drift) <= chance) | is_dying).all():
            return DRIFTING
        earlier, spread = calm - changes, sizes(calm.std(axis=0))
        covariance = np.mean((calm - self.mean) * (earlier - earlier.mean(axis=0)), axis=0)
        limit = (MIXED_CORRELATION + 2 / np.sqrt(len(calm))) * spread * sizes(earlier.std(axis=0))
        if ((sizes(np.sqrt(np.maximum(covariance, 0))) ** 2 > limit) & (spread > 1e-6 * self._size)).any():
            return "each stays near where it was"
        if self._stay_away(averages):
            return "paths that were shaken at first settle elsewhere"
        # Not every component has to settle: a particle may wander for good while its speed has a law.
        with suppress(BlowUpError):
            for leap in SLOW_LEAPS if moves.any() else ():
                if self._stay_away(self._run(replace(task, heat=1.0, leaps=tuple(leap * moves[0])))[0]):
                    return _SLOW
        with suppress(BlowUpError):
            if self._change_with_age(replace(task, heat=1.0)):
                return _SLOW
        return None

    def _change_with_age(self, task: Averages) -> bool:
        """Whether far older paths have other averages. A slow variable may hide behind fast noise."""
        problem, safest = self._runner.problem, [*self._safer, self.scheme][0]
        h = task.grid.durations.item(0)
        steps = min(MIXING_WORK // (self.paths * problem.step_work), MIXING_STEPS[1])

        @cache
        def aged(steps: int, h: float, fineness: int = 4) -> Array:
            grid = replace(TimeGrid.of(steps, np.r_[steps * h]), fineness=fineness)
            return self._run(replace(task, ageing=grid, old_scheme=safest))[0]

        def shift(averages: Array) -> Array:
            return self._sizes(np.subtract(*np.split(averages, 2)).mean(axis=0))

        if np.isinf(problem.stepper(self.scheme).order):
            return self._stay_away(aged(1, SLOW_LEAPS[-1] * task.grid.times[-1]))
        if steps < 4 * task.grid.steps or not all(self._stay_away(aged(steps, h, each)) for each in (1, 4)):
            return False
        while steps >= 4 * task.grid.steps and self._stay_away(aged(steps // 4, h)):
            steps //= 4
        # What the steps fail to conserve has only begun to show by then, and shows far less on shorter ones.
        first, again = aged(steps, h), aged(8 * steps, h / 4)
        return self._stay_away(again) and bool((shift(again) > 0.75 * shift(first)).any())

    def _stay_away(self, averages: Array) -> bool:
        """Whether the disturbed paths have not come back, also if they went to both sides."""
        sizes, (calm, disturbed) = self._sizes, np.split(averages, 2)
        spread, away = sizes(calm.std(axis=0)), disturbed - calm.mean(axis=0)
        distance = sizes(np.sqrt(np.mean(away**2, axis=0)))
        gap = sizes(away.mean(axis=0)) - 4 * np.hypot(spread, distance) / np.sqrt(len(calm))
        return bool((np.maximum(gap, distance - 3 * spread) > 1e-6 * self._size).any())

    def _sizes(self, numbers: Array) -> Array:
        readout = self._runner.problem.observer.readout
        return readout.pooled(np.hypot, np.tile(np.abs(numbers), 2))[: len(numbers)]

    def _follow(self, end: float, longer: bool) -> tuple[Averages, list[Array]]:
        runner = self._runner
        if longer and self.steps > 4 * WINDOW_STEPS:
            self.steps *= 2
        elif np.isfinite(runner.problem.stepper(self.scheme).order):
            coarsest = coarsest_grid(runner, windows(end), self.scheme).grid
            resolving = resolving_steps(runner, coarsest, self.scheme)
            self.steps = self._fineness * max(coarsest.steps, resolving // 2)
        while True:
            task = Averages(windows(end, self.steps), self.scheme, self.paths, self._heat)
            try:
                return task, self._run(task)
            except BlowUpError:
                if not self._take_more_care():
                    raise

    def _run(self, task: Averages) -> list[Array]:
        (rows,) = self._runner.run([task])
        return np.split(rows, [len(self.mean), 2 * len(self.mean)], axis=1)

    def _take_more_care(self) -> bool:
        """Long steps may blow up where the equation does not. False once nothing is left to try."""
        if self._heat > 1:
            self._heat = max(self._heat / 3, 1.0)
        elif self._safer:
            self.scheme, self._safer, self._heat = self._safer[0], [], _HOTTEST
        elif self._fineness == 1:
            self.steps, self._fineness = 8 * self.steps, 8
        else:
            return False
        return True
