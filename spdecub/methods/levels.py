"""A ladder of levels, each sampled by randomised quasi-Monte Carlo, and what it says so far."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spdecub._typing import Array
from spdecub.methods.base import Runner, Tally, bound
from spdecub.methods.extrapolation import remainder_factor
from spdecub.methods.problem import Problem
from spdecub.methods.readout import Outcome, Readout
from spdecub.methods.sampling import Samples
from spdecub.methods.walks import GaussianWalk

_EPSILON = np.finfo(float).eps
# A run stops when its error bar is small, so it favours bars that came out too small by chance. Without
# this margin, a run with no step error may be covered less than 90 times in 100.
_STOPPING_MARGIN = 1.2


class Level:
    """Samples of the coarsest scheme, or of the difference between two schemes.

    `first` is its first round of work; later rounds take further points of the same sequences.
    """

    def __init__(self, problem: Problem, walk: GaussianWalk, first: Samples) -> None:
        self.walk, self.grid, self._first = walk, walk.grid, first
        self.replicates = len(first.replicates)
        self.count, self.wanted = 0, len(first.indices)
        """Points per replicate, now and once the next round has run."""
        work = problem.posed_at(first.resolution).step_work / problem.step_work
        self.cost_per_point = self.replicates * walk.cost * work
        """In path steps on the user's own space."""
        self._sums = np.zeros((self.replicates, len(self.grid.outputs), problem.observer.size + 1))
        self.spread = np.zeros_like(self._sums[0, :, :-1])
        """Roughly the range of single samples, from the first round in which any differed."""

    @property
    def planned_cost(self) -> float:
        return (self.wanted - self.count) * self.cost_per_point

    @property
    def means(self) -> Array:
        """Shape (replicates, output times, size)."""
        return self._sums[..., :-1] / self._sums[..., -1:]

    def tally(self) -> Tally:
        if self.replicates == 1:  # there is no noise
            return Tally(self.means[0], np.zeros_like(self.means), 1)
        tally = Tally.of_replicates(self._sums[..., :-1], self._sums[:, 0, -1])
        return Tally(tally.mean, _STOPPING_MARGIN * tally.deviations, self.replicates * self.count)

    @staticmethod
    def sample(runner: Runner, levels: Sequence[Level]) -> None:
        """Bring every level up to its wanted number of points, in one round of tasks."""
        plan = [
            (level, task)
            for level in reversed(levels)  # the longest tasks first
            for task in replace(level._first, indices=range(level.count, level.wanted)).split(runner.problem)
        ]
        for (level, task), sums in zip(plan, runner.run([task for _, task in plan]), strict=True):
            level._sums[task.replicates] += sums
        for level in levels:
            level.count, scatter = level.wanted, np.ptp(level.means, axis=0)
            varied = scatter > 64 * _EPSILON * np.abs(level.means[0])
            level.spread = np.where(level.spread > 0, level.spread, varied * scatter * level.count)


class Assessment:
    """The extrapolated multilevel estimate, and where its error comes from.

    The `ladder` is a base level and two or more differences D_ℓ between step levels, with a nominal ratio ρ.
    The estimate is the base, plus the differences above it, plus D_L/(ρ − 1). The step error comes from
    G = (ρ D_L − D_{L−1})/(ρ − 1), by which the last level changed that estimate.

    If the ladder stands on a coarser space than the user's, `corrections` holds the level that makes up
    for it. That one is not extrapolated, so all of it counts as step error.
    """

    def __init__(
        self, ladder: list[Level], corrections: list[Level], ratio: float, readout: Readout, round_off: Array
    ) -> None:
        levels, top = ladder + corrections, len(ladder) - 1
        tallies = [level.tally() for level in levels]
        weights = np.ones(len(levels))
        weights[1 : top + 1] = [level.grid.steps > ladder[0].grid.steps for level in ladder[1:]]
        weights[top] += 1 / (ratio - 1)
        mean = np.tensordot(weights, [tally.mean for tally in tallies], axes=1)
        rows = [
            readout.change(mean, np.concatenate([tally.deviations, _unseen(level, ladder[0])]))
            for tally, level in zip(tallies, levels, strict=True)
        ]
        noise = np.array([bound(each) for each in rows])
        previous, last, *made_up = readout.change(
            mean, np.array([tally.mean for tally in tallies[top - 1 :]])
        )

        factor = remainder_factor(previous, last, noise[top - 1], noise[top])
        change = np.abs(ratio * last - previous) / (ratio - 1)
        in_change = np.zeros((len(levels), 1, 1))
        in_change[top - 1 : top + 1, 0, 0] = np.array([1, ratio]) / (ratio - 1) / 2  # to one standard error
        change_noise = bound(in_change * noise)
        value = readout.value(mean)
        self.cancellation = np.abs(readout.change(mean, round_off))
        """Below this size, a value is zero as far as floating point can tell."""
        accumulated = _EPSILON * (64 + ladder[-1].grid.steps) * readout.magnitude(value)

        sampling_errors = weights[:, None, None] * noise
        self.level_errors = sampling_errors + in_change * noise
        """Each level's share of the error that more samples would remove; the shares add in squares."""
        self.bias = factor * np.maximum(change - change_noise, 0)
        """The part of the step error that more samples will not explain away."""
        self.space_correction = np.abs(made_up[0]) if made_up else np.zeros_like(value)
        used = np.flatnonzero(weights[: top + 1])
        self.outcome = Outcome(
            mean,
            value,
            np.concatenate([weight * each for weight, each in zip(weights, rows, strict=True)]),
            factor * np.hypot(change, change_noise)
            + self.space_correction
            + np.fmax(accumulated, self.cancellation * (np.abs(value) < self.cancellation)),
            tuple(ladder[i].grid.steps for i in used),
            tuple(tallies[i].paths for i in used),
        )
        self.error = bound(sampling_errors) + self.outcome.step_error


def _unseen(level: Level, base: Level) -> Array:
    """One more row of deviations, for differences that are mostly zero, as those of an indicator are.

    Their scatter says little about the rare samples that are not, so allow for one such sample, as large as
    the observable's whole range.
    """
    sparse = (level.means == 0).mean(axis=0) > 0.75
    return (sparse * base.spread / (level.replicates * level.count))[None]
