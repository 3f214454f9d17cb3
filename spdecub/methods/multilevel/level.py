"""One level of a multilevel estimate, sampled by randomised quasi-Monte Carlo."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np

from spdecub._typing import Array
from spdecub.methods.base import Runner, Tally
from spdecub.methods.problem import Problem, power_of_two_below
from spdecub.methods.sampling.forks import Fork
from spdecub.methods.sampling.importance import Aim
from spdecub.methods.sampling.paths import GaussianPaths
from spdecub.methods.sampling.samples import Samples
from spdecub.methods.sampling.sobol import MAX_POINTS, Points
from spdecub.thresholds import (
    DEAR_ROUND,
    FEWEST_PATHS,
    FIRST_ROUND_WORK,
    HEAVY_TAIL_INDEX,
    HEAVY_TAIL_SHARE,
    LONG_PATH,
    QUASI_RANDOM_GAIN,
    REPLICATES,
    SORTED_PATHS,
    STOPPING_MARGIN,
)


class Level:
    """Samples of a scheme, or of a difference between discretisations. Later rounds go on with its points."""

    def __init__(self, problem: Problem, paths: GaussianPaths, seed: int, aim: Aim) -> None:
        self.paths, self.grid, posed = paths, paths.grid, problem.posed_at(paths.resolution)
        is_random = (problem.dynamics.dimension and self.grid.steps) or problem.observer.random
        work = FIRST_ROUND_WORK / (paths.joined * len(paths.resolutions)) ** 2  # differences get a quarter
        cheap = min(power_of_two_below(work / (posed.step_work * max(paths.cost, 1) * REPLICATES)), 2**7)
        batch = SORTED_PATHS if paths.rate > 0.5 else posed.batch
        cheap = max(cheap, int(FEWEST_PATHS * batch / REPLICATES / (1 + paths.swapped)))
        # What a large space adds is mostly slight, so its first round is the least that gives an error bar.
        is_dear = posed.is_large and len(paths.resolutions) > 1
        self.replicates = REPLICATES // (1 + is_dear) if is_random else 1
        is_mixed = len(paths.resolutions) > 1 and paths.swapped
        fewest = 1 if is_dear or is_mixed else 2 if posed.is_large or len(paths.resolutions) > 1 else 8
        if problem.is_stacked:  # a sample fills many rows, and is a small part of a sum
            cheap, fewest = max(cheap // 4, 1), min(fewest, 2 if paths.joined > 1 else 8)
        fewest *= paths.fork.branches // 2 if paths.fork else 1
        self.count, self.wanted = 0, max(cheap, fewest) if is_random else 1
        """Points per replicate, now and once the next round has run."""
        self.cost_per_point = self.replicates * paths.cost * paths.step_work(problem) / problem.step_work
        """In path steps on the user's own space."""
        self._work_per_point = self.cost_per_point * problem.step_work
        self._random_numbers = problem.observer.random.numbers
        self.first_cost, self._worth = self.planned_cost, 0.0
        stream = ((2 * self.grid.steps + paths.joined) * 2 + len(paths.resolutions)) * 64 + paths.resolution
        self._task = Samples(
            paths, Points(seed, stream + 64, True), range(self.replicates), range(0), aim, True
        )
        self._sums = np.zeros((self.replicates, len(self.grid.outputs), 2 * problem.observer.size + 1))

    @property
    def planned_cost(self) -> float:
        return (self.wanted - self.count) * self.cost_per_point

    @property
    def reach(self) -> int:
        """The most points after one more round. A dear level looks again sooner, as one path may mislead."""
        is_dear = self.count * self._work_per_point > DEAR_ROUND
        return min(self.count * (4 if is_dear else 8), MAX_POINTS)

    def want_more(self, is_last: bool) -> float:
        """Double the wanted points, or less where that loses nothing. Returns the fall in variance."""
        is_divisible = self.wanted >= 64 and self.paths.rate == 0.5
        if is_divisible and self.grid.steps >= 4 * LONG_PATH:  # the points are as good as random
            growth = gain = 1.25
        elif is_divisible and is_last:  # half as many points are a net of their own
            growth = gain = 1.5
        elif self.paths.rate > 0.5:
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
        """Branches share all that happens before their fork."""
        return max(self.tally.paths // (self.paths.fork.branches if self.paths.fork else 1), 1)

    @property
    def largest_weight(self) -> float:
        """The most that importance sampling can multiply a sample by."""
        return cast(Aim, self._task.importance).largest_weight

    def plain_draws(self, paths: float) -> float:
        """How many reach as far into the tails of the random numbers as so many of this level's paths."""
        if self.paths.fork:
            return paths / self.paths.fork.branches
        return float(paths) ** cast(Aim, self._task.importance).least_variance(self._random_numbers)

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
        plan = [
            (level, task)
            for level in reversed(levels)  # the longest tasks first
            for task in replace(level._task, indices=range(level.count, level.wanted)).split(runner.problem)
        ]
        rounds = {level: np.zeros_like(level._sums) for level in levels if level.wanted > level.count}
        for (level, task), sums in zip(plan, runner.run([task for _, task in plan]), strict=True):
            rounds[level][task.replicates] = task.merged(rounds[level][task.replicates], sums)
        for level, sums in rounds.items():
            level._add(sums)

    def fork(self, fork: Fork) -> None:
        """From now on. The samples so far count as if they had been as cheap."""
        before, self.paths = self.paths, replace(self.paths, fork=fork)
        self._task = replace(self._task, paths=replace(cast(GaussianPaths, self._task.paths), fork=fork))
        self.cost_per_point *= self.paths.cost / before.cost
        self._work_per_point *= self.paths.cost / before.cost

    def _worth_of(self, wanted: float) -> float:
        """In independent points, after one more round. Paths that are sorted together are worth more."""
        more = wanted - self.count
        return self._worth + more * min(more, SORTED_PATHS) ** (2 * self.paths.rate - 1)

    def _add(self, sums: Array) -> None:
        """Weigh a round by its worth, so that the weights still add up to the count."""
        more, total = self.wanted - self.count, self._worth_of(self.wanted)
        worth, scale = total - self._worth, self.wanted / total
        before = self._sums * (scale * self._worth / max(self.count, 1))
        self._sums = self._task.merged(before, sums * (scale * worth / more))
        self.count, self._worth = self.wanted, total
        for outdated in ("extremes", "is_sparse", "tally"):
            vars(self).pop(outdated, None)
