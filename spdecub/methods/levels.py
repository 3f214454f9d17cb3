"""A ladder of step levels, each sampled by randomised quasi-Monte Carlo, and what it says so far."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from spdecub._typing import Array
from spdecub.methods.base import Runner, Tally, bound
from spdecub.methods.extrapolation import remainder_factor
from spdecub.methods.points import Points
from spdecub.methods.readout import Outcome, Readout
from spdecub.methods.sampling import sample_tasks
from spdecub.methods.walks import GaussianWalk


@dataclass
class Level:
    """Samples of the coarsest scheme, or of the difference between one scheme and the next coarser."""

    walk: GaussianWalk
    replicates: int
    wanted: int
    """Points per replicate, once the next round has run."""
    count: int = 0
    sums: Array = field(init=False)
    spread: Array = field(init=False)
    """Roughly the range of single samples, from the first round in which any differed."""

    @property
    def cost_per_point(self) -> int:
        return self.replicates * self.walk.cost

    @property
    def means(self) -> Array:
        """Shape (replicates, output times, size)."""
        return self.sums / self.count

    def tally(self) -> Tally:
        if self.replicates == 1:  # there is no noise
            return Tally(self.means[0], np.zeros_like(self.sums), 1)
        return Tally.of_replicates(self.sums, np.full(self.replicates, self.count))


def sample(runner: Runner, levels: list[Level], seed: int) -> None:
    """Bring every level up to its wanted number of points, in one round of tasks."""
    problem, plan = runner.problem, []
    for level in reversed(levels):  # the longest tasks first
        grid = level.walk.grid
        if not level.count:
            level.sums = np.zeros((level.replicates, len(grid.outputs), problem.observer.size))
            level.spread = np.zeros_like(level.sums[0])
        points = Points(seed, grid.steps, quasi=True)
        tasks = sample_tasks(
            problem, level.walk, points, range(level.replicates), range(level.count, level.wanted)
        )
        plan += [(level, task) for task in tasks]
    for (level, task), sums in zip(plan, runner.run([task for _, task in plan]), strict=True):
        level.sums[task.replicates] += sums
    for level in levels:
        level.count = level.wanted
        level.spread = np.where(level.spread > 0, level.spread, np.ptp(level.sums, axis=0))


class Assessment:
    """The extrapolated multilevel estimate from three or more levels, and where its error comes from.

    With differences D_ℓ and a nominal ratio ρ between them, the estimate is Σ D_ℓ + D_L/(ρ − 1). The step
    error comes from G = (ρ D_L − D_{L−1})/(ρ − 1), by which the last level changed that estimate.
    """

    def __init__(self, levels: list[Level], ratio: float, readout: Readout) -> None:
        tallies = [level.tally() for level in levels]
        weights = np.r_[np.ones(len(levels) - 1), ratio / (ratio - 1)]
        mean = np.tensordot(weights, [tally.mean for tally in tallies], axes=1)
        rows = [
            readout.change(mean, np.concatenate([t.deviations, _unseen(level, levels[0])]))
            for t, level in zip(tallies, levels, strict=True)
        ]
        noise = np.array([bound(each) for each in rows])
        previous, last = readout.change(mean, np.array([tally.mean for tally in tallies[-2:]]))

        factor = remainder_factor(previous, last, noise[-2], noise[-1])
        change = np.abs(ratio * last - previous) / (ratio - 1)
        change_noise = 0.5 * np.hypot(ratio * noise[-1], noise[-2]) / (ratio - 1)  # about one standard error
        value = readout.value(mean)
        round_off = np.finfo(float).eps * (8 + levels[-1].walk.grid.steps) * readout.magnitude(value)

        self.level_errors = weights[:, None, None] * noise
        """Each level's share of the sampling error; the shares add in squares."""
        self.bias = factor * np.maximum(change - change_noise, 0)
        """The part of the step error that more samples will not explain away."""
        self.outcome = Outcome(
            mean,
            value,
            np.concatenate([weight * each for weight, each in zip(weights, rows, strict=True)]),
            factor * np.hypot(change, change_noise) + round_off,
            tuple(level.walk.grid.steps for level in levels),
            tuple(tally.paths for tally in tallies),
        )
        self.error = bound(self.level_errors) + self.outcome.step_error


def _unseen(level: Level, base: Level) -> Array:
    """One more row of deviations, for differences that are mostly zero, as those of an indicator are.

    Their scatter says little about the rare samples that are not, so allow for one such sample, as large as
    the observable's whole range.
    """
    sparse = (level.sums == 0).mean(axis=0) > 0.25
    return (sparse * base.spread / (level.replicates * level.count))[None]
