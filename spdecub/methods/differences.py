"""Differences between several problems on the same paths, posed to the methods as one problem."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from spdecub._typing import Array
from spdecub.engine.outcome import Outcome, bound
from spdecub.engine.problem import Problem, Route, Sampler
from spdecub.engine.tasks import Amending, Runner
from spdecub.engine.time_grid import TimeGrid
from spdecub.methods.base import Method
from spdecub.methods.multilevel.tolerance import Tolerance
from spdecub.noise.random_data import Random, jump_chances
from spdecub.observables.observer import Observer
from spdecub.observables.readout import Readout

_SECOND_SEEDS = 2**41  # beyond the seeds that are drawn for users
_EPSILON = np.finfo(float).eps


class Differences(Sampler):
    """Its samples are `weights` times those of the `members`, one row of weights after the other."""

    name = "differences between equations on the same paths"
    is_difference = True

    def __init__(self, members: Sequence[Problem], weights: Array, rare_sample: Array | float = 0.0) -> None:
        self.members, self._weights, self.rare_sample = members, weights, rare_sample

    @property
    def paths(self) -> int:
        """That one sample takes."""
        return len(self.members)

    def posed(self, guide: Problem, readout: Readout) -> Problem:
        """Checks and the sizes of tasks go by the `guide` alone.

        Side by side, the members' samples must have its columns once for each column of the weights.
        """
        observer = _Magnified(guide.observer, np.abs(self._weights).sum(axis=1), readout)
        return replace(guide, observer=observer, sampler=self)

    @property
    def data_jump(self) -> bool:
        """Whether a discrete law differs between the members, so that a draw may jump from one to another."""
        chances = set()
        for member in self.members:
            numbers = [each for each in member.observer.random.data if isinstance(each, Random)]
            chances.add(tuple(map(jump_chances, numbers)))
        return len(chances) > 1

    def samples(self, problem: Problem, route: Route, points: Array, seeds: Array) -> Iterator[Array]:
        streams = [member.sampler.samples(member, route, points, seeds) for member in self.members]
        for parts in zip(*streams, strict=True):
            values = np.hstack(parts).reshape(len(seeds), self._weights.shape[1], -1)
            combined = np.tensordot(values, self._weights, (1, 1))
            # Round-off in the sum would pass for a path that has crossed a jump.
            round_off = _EPSILON * np.tensordot(np.abs(values), np.abs(self._weights), (1, 1))
            combined *= np.abs(combined) > round_off
            yield combined.swapaxes(1, 2).reshape(len(seeds), -1)


class _Magnified(Observer):
    """The guide's observables times each row's gain, which is what differencing does to their round-off."""

    def __init__(self, observer: Observer, gains: Array, readout: Readout) -> None:
        vars(self).update(vars(observer))
        self._plain, self._gains = observer, gains
        self.size, self.readout = len(gains) * observer.size, readout

    def __call__(self, time: float, state: Array) -> Array:
        return (self._gains[:, None] * self._plain(time, state)[:, None]).reshape(len(state), -1)


@dataclass(frozen=True)
class RowReadout(Readout):
    """A quantity's relative errors go by its largest value in any of the `rows`."""

    rows: int = 1

    def magnitude(self, value: Array) -> Array:
        largest = super().magnitude(value).reshape(*value.shape[:-1], self.rows, -1).max(axis=-2)
        return np.tile(largest, self.rows)


@dataclass(frozen=True, eq=False)
class Biased(Method):
    """A method whose values are known to be off by up to `bias`, which is counted as step error."""

    method: Method
    bias: Array
    unseen: Array
    """Where nothing is known of the bias, because no path of the pilot run showed any difference."""
    tolerance: Tolerance | None
    advice: str
    is_second: bool = False
    """Whether its paths must be independent of another run's with the same seed."""

    def run(self, runner: Runner, grids: Sequence[TimeGrid], seed: int) -> Outcome:
        amend = partial(self._with_bias, runner.problem.observer.readout)
        seed = seed + _SECOND_SEEDS if self.is_second else seed
        return amend(self.method.run(Amending(runner, amend), grids, seed))

    def _with_bias(self, readout: Readout, outcome: Outcome) -> Outcome:
        own = bound(outcome.deviations) + outcome.step_error
        bias = np.where(self.unseen & (np.abs(outcome.value) > own), np.abs(outcome.value), self.bias)
        doubt = outcome.doubt
        if self.tolerance is not None:
            allowed = self.tolerance.allowed(readout.magnitude(outcome.value))
            if ((own + bias > allowed) & (bias > 0) & ((doubt is None) | (bias > own))).any():
                doubt = self.advice
        return replace(outcome, step_error=outcome.step_error + bias, doubt=doubt)
