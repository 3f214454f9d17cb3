"""What tasks add up to, and what a method makes of that."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spdecub._typing import Array
from spdecub.observables.readout import Readout
from spdecub.schemes.base import Scheme


@dataclass(frozen=True)
class Tally:
    """A method's estimate of the scheme's expectation."""

    mean: Array
    """Shape (output times, observer.size)."""
    deviations: Array
    """Shape (rows, *mean.shape), such that the root of the sum of squares is a 95 % bound on the error.

    They are linear in the observables, so they carry over to differences and to smooth functions of
    means. No rows means exact; NaN means not estimated.
    """
    paths: int

    @classmethod
    def of_replicates(cls, sums: Array, counts: Array) -> Tally:
        """From the sums over independent groups of paths, and each group's count or total weight."""
        from scipy.special import stdtrit

        groups, total = len(counts), counts.sum()
        mean = sums.sum(axis=0) / total
        scale = stdtrit(groups - 1, 0.975) * np.sqrt(groups / (groups - 1)) if groups > 1 else np.nan
        return cls(mean, scale * (sums - counts[:, None, None] * mean) / total, round(total))


def bound(deviations: Array) -> Array:
    """The 95 % bound that these deviations stand for."""
    return np.hypot.reduce(deviations, axis=0, initial=0.0)


class RunErrors(NamedTuple):
    """Those of a run, as far as they depend on its paths."""

    sampling: Array
    step: Array
    step_noise: Array | float

    def joined(self, other: RunErrors) -> RunErrors:
        """Of the sum of two runs on independent paths, in which whatever is noise adds in squares."""
        biases = (np.sqrt(np.maximum(each.step**2 - each.step_noise**2, 0)) for each in (self, other))
        noise = np.hypot(self.step_noise, other.step_noise)
        return RunErrors(np.hypot(self.sampling, other.sampling), np.hypot(sum(biases), noise), noise)

    def saved_beside(self, other: RunErrors) -> Array:
        """By how much the errors of that sum are less than the two runs' added up."""
        both = self.joined(other)
        return np.nan_to_num(
            self.sampling + self.step + other.sampling + other.step - both.sampling - both.step
        )


@dataclass(frozen=True)
class Outcome:
    """The reported quantities, each array of shape (output times, columns)."""

    value: Array
    deviations: Array
    """As in `Tally`."""
    step_error: Array
    space_error: Array
    steps: tuple[int, ...]
    paths: tuple[int, ...]
    """For each entry of `steps`."""
    scheme: Scheme
    resolution: int = 0
    """Of the finest space that the value rests on."""
    doubt: str | None = None
    """Why the result is less than was asked for, if it is."""
    unseen_in_space: Array | float = 0.0
    """The part of `space_error` that only allows for what its paths were too few to show."""
    step_noise: Array | float = 0.0
    """What the scatter of the samples adds to `step_error`, in squares."""
    method: str | None = None
    """If the run has turned to another one than it began with."""

    @classmethod
    def of(cls, tally: Tally, readout: Readout, steps: int, scheme: Scheme) -> Outcome:
        """Of one grid, so that nothing is known of the steps' error or the space's."""
        value, deviations = readout.value(tally.mean), readout.change(tally.mean, tally.deviations)
        unknown = np.full_like(value, np.nan)
        return cls(value, deviations, unknown, unknown, (steps,), (tally.paths,), scheme)

    @property
    def errors(self) -> RunErrors:
        return RunErrors(bound(self.deviations), self.step_error, self.step_noise)
