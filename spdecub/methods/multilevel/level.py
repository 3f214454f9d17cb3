"""One level of a multilevel estimate, sampled by randomised quasi-Monte Carlo."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from spdecub._deadline import Stopped
from spdecub._typing import Array
from spdecub.engine.outcome import Tally
from spdecub.engine.problem import Problem, power_of_two_below
from spdecub.engine.tasks import Runner
from spdecub.sampling.coupling import Coupling
from spdecub.sampling.driver import Driver
from spdecub.sampling.in_order import SamplesInOrder, follow_together
from spdecub.sampling.samples import DrivenWalk, Samples
from spdecub.sampling.sobol import MAX_POINTS
from spdecub.thresholds import (
    FEWEST_PATHS,
    FIRST_ROUND_POINTS,
    FIRST_ROUND_WORK,
    HEAVY_TAIL_INDEX,
    HEAVY_TAIL_SHARE,
    LONG_PATH,
    QUASI_RANDOM_GAIN,
    REPLICATES,
    ROUND_REACH,
    SETTLED_POINTS,
    STOPPING_MARGIN,
    TASK_WORK,
)


class Level:
    """Samples of a scheme, or of a difference between discretisations. Later rounds go on with its points."""

    def __init__(self, problem: Problem, coupling: Coupling, driver: Driver, seed: int) -> None:
        self.coupling, self.grid, self._problem = coupling, coupling.grid, problem
        self.route = DrivenWalk(coupling, driver)
        is_random = problem.is_random_on(self.grid)
        self.replicates, self.wanted = _first_round(problem, coupling, driver) if is_random else (1, 1)
        self.count = 0
        """Points per replicate so far. After the next round they are as many as `wanted`."""
        self._step_work = coupling.step_work(problem)
        self.first_cost = self.planned_cost
        self._worth = 0.0
        self._seed = seed
        kind = (2 * self.grid.steps + coupling.joined) * 2 + len(coupling.resolutions)
        self._stream = 64 * (kind + 1) + coupling.resolutions[0]
        self._sums = np.zeros((self.replicates, len(self.grid.outputs), 2 * problem.observer.size + 1))

    @property
    def driver(self) -> Driver:
        return self.route.driver

    def drive_by(self, driver: Driver) -> None:
        """From now on. The samples so far count as if they had been as dear."""
        self.route = DrivenWalk(self.coupling, driver)

    @property
    def cost_per_point(self) -> float:
        """In path steps on the user's own space."""
        return self.replicates * self.route.cost * self._step_work / self._problem.step_work

    @property
    def planned_cost(self) -> float:
        return (self.wanted - self.count) * self.cost_per_point

    @property
    def reach(self) -> int:
        """The most points after one more round. A dear level looks again sooner, as one path may mislead."""
        is_dear = self.count * self.cost_per_point * self._problem.step_work > TASK_WORK / 2
        return min(self.count * (ROUND_REACH // 2 if is_dear else ROUND_REACH), MAX_POINTS)

    def want_more(self, is_last: bool) -> float:
        """Double the wanted points, or less where that loses nothing. Returns the fall in variance."""
        is_divisible = self.wanted >= SETTLED_POINTS and self.driver.rate == 0.5
        if is_divisible and self.grid.steps >= 4 * LONG_PATH:  # the points are as good as random
            growth = gain = 1.25
        elif is_divisible and is_last:  # half as many points are a net of their own
            growth = gain = 1.5
        elif self.driver.rate > 0.5:
            growth = 1.5 if is_last else 2
            gain = self._worth_of(growth * self.wanted) / self._worth_of(self.wanted)
        else:
            growth, gain = 2, QUASI_RANDOM_GAIN
        self.wanted = int(growth * self.wanted)
        return gain

    @cached_property
    def extremes(self) -> Array:
        """Each replicate's largest weighted distance from a typical sample; zero if none differed."""
        sums, extremes = np.split(self._sums[..., :-1], 2, axis=-1)
        return extremes * (extremes > 64 * np.finfo(float).eps * np.abs(sums) / self.count)

    @cached_property
    def is_sparse(self) -> Array:
        """Whether most replicates have seen nothing but one value."""
        return (self.extremes == 0).mean(axis=0) > 0.5

    @property
    def independent_paths(self) -> int:
        return max(self.tally.paths // self.driver.branches, 1)

    def plain_draws(self, paths: float) -> float:
        """How many reach as far into the tails of the random numbers as so many of this level's paths."""
        return self.driver.plain_draws(paths, self._problem.observer.random.numbers)

    @property
    def tail_index(self) -> Array:
        """A rough one, where single paths matter to the error bar; otherwise 0.

        Under a tail of index k, the logarithms of the replicates' extremes scatter by k π/√6.
        """
        with np.errstate(all="ignore"):
            index = np.nan_to_num(np.log(self.extremes).std(axis=0)) * np.sqrt(6) / np.pi
        error = np.hypot.reduce(self.tally.deviations, axis=0) * self.count * self.replicates
        return index * (self.extremes.max(axis=0) > HEAVY_TAIL_SHARE * error)

    @property
    def is_heavy_tailed(self) -> Array:
        """Whether a few paths carry the mean."""
        return self.tail_index > HEAVY_TAIL_INDEX

    @cached_property
    def tally(self) -> Tally:
        sums, weights = self._sums[..., : self._sums.shape[-1] // 2], self._sums[:, 0, -1]
        if self.replicates == 1:  # there is no noise
            return Tally(sums[0] / weights[0], np.zeros_like(sums), 1)
        tally = Tally.of_replicates(sums, weights)
        return Tally(tally.mean, STOPPING_MARGIN * tally.deviations, self.replicates * self.count)

    @staticmethod
    def sample(runner: Runner, levels: Sequence[Level]) -> None:
        """Bring every level up to its wanted number of points, in one round of tasks."""
        rounds = {
            level: SamplesInOrder(level._next_round(), runner.problem)
            for level in reversed(levels)  # the longest tasks first
            if level.wanted > level.count
        }
        try:
            follow_together(runner, list(rounds.values()))
        except (Stopped, KeyboardInterrupt):
            for level, samples in rounds.items():
                level.wanted = level.count + samples.finished
                if samples.finished:
                    level._add(samples.sums)
            raise
        for level, samples in rounds.items():
            level._add(samples.sums)

    def _next_round(self) -> Samples:
        indices = range(self.count, self.wanted)
        return Samples(self.route, self._seed, self._stream, range(self.replicates), indices, detailed=True)

    def _worth_of(self, wanted: float) -> float:
        """In independent points, after one more round. Those of one batch may be worth more."""
        more = wanted - self.count
        return self._worth + more * min(more, self.driver.batch(1)) ** (2 * self.driver.rate - 1)

    def _add(self, sums: Array) -> None:
        """Weigh a round by its worth, so that the weights still add up to the count."""
        more, total = self.wanted - self.count, self._worth_of(self.wanted)
        worth, scale = total - self._worth, self.wanted / total
        before = self._sums * (scale * self._worth / max(self.count, 1))
        self._sums = self._next_round().merged(before, sums * (scale * worth / more))
        self.count, self._worth = self.wanted, total
        for outdated in ("extremes", "is_sparse", "tally"):
            vars(self).pop(outdated, None)


def _first_round(problem: Problem, coupling: Coupling, driver: Driver) -> tuple[int, int]:
    """The replicates, and the points of each."""
    posed, is_in_space = problem.posed_at(coupling.resolutions[0]), len(coupling.resolutions) > 1
    work = FIRST_ROUND_WORK / (coupling.joined * len(coupling.resolutions)) ** 2  # differences get a quarter
    cost = DrivenWalk(coupling, driver).cost
    fewest, most = FIRST_ROUND_POINTS
    cheap = min(power_of_two_below(work / (posed.step_work * cost * REPLICATES)), most)
    twins = 2 if coupling.swapped else 1
    cheap = max(cheap, int(FEWEST_PATHS * driver.batch(posed.batch) / REPLICATES / twins))
    if is_in_space and (posed.is_large or coupling.swapped):
        fewest = 1
    elif is_in_space or posed.is_large:
        fewest = 2
    if problem.sampler.rows_per_point > 1:
        cheap = max(cheap // 4, 1)
        fewest = min(fewest, 2) if coupling.joined > 1 else fewest
    # What a large space adds is mostly slight, so its first round is the least that gives an error bar.
    replicates = REPLICATES // 2 if is_in_space and posed.is_large else REPLICATES
    return replicates, max(cheap, fewest * max(driver.branches // 2, 1))
