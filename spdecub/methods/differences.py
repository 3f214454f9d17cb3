"""Differences between several problems on the same paths, posed to the methods as one problem."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from spdecub._typing import Array
from spdecub.methods.base import Method, Outcome, Runner, bound
from spdecub.methods.multilevel.tolerance import Tolerance
from spdecub.methods.problem import Problem
from spdecub.methods.time_grid import TimeGrid
from spdecub.noise.random_data import Random, jump_chances
from spdecub.observables.observer import Observer
from spdecub.observables.readout import Readout

_SECOND_SEEDS = 2**41  # beyond the seeds that are drawn for users
_EPSILON = np.finfo(float).eps


class Differences(Problem):
    """Its samples are `weights` times those of the `members`, one row of weights after the other.

    Pilot runs and the sizes of tasks go by the `guide` alone. Side by side, the members' samples must have
    the guide's columns once for each column of the weights.
    """

    compares_paths = True

    def __init__(self, guide: Problem, members: Sequence[Problem], weights: Array, readout: Readout) -> None:
        vars(self).update(vars(guide))
        self.observer = _Magnified(guide.observer, np.abs(weights).sum(axis=1), readout)
        self._members, self._weights, self.members = members, weights, len(members)

    @property
    def is_linear_sde(self) -> bool:
        return all(member.is_linear_sde for member in self._members) and super().is_linear_sde

    @property
    def data_jump(self) -> bool:
        """Whether a discrete law differs between the members, so that a draw may jump from one to another."""
        data = (member.observer.random.data for member in self._members)
        return (
            len({tuple(jump_chances(each) for each in own if isinstance(each, Random)) for own in data}) > 1
        )

    def sampled(self, paths: Callable[..., Iterator[Array]], points: Array, seeds: Array) -> Iterator[Array]:
        for parts in zip(*(member.sampled(paths, points, seeds) for member in self._members), strict=True):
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
        outcome = self.method.run(runner, grids, seed + _SECOND_SEEDS * self.is_second)
        own = bound(outcome.deviations) + outcome.step_error
        bias = np.where(self.unseen & (np.abs(outcome.value) > own), np.abs(outcome.value), self.bias)
        doubt = outcome.doubt
        if self.tolerance is not None:
            allowed = self.tolerance.allowed(runner.problem.observer.readout.magnitude(outcome.value))
            if ((own + bias > allowed) & (bias > 0) & ((doubt is None) | (bias > own))).any():
                doubt = self.advice
        return replace(outcome, step_error=outcome.step_error + bias, doubt=doubt)
