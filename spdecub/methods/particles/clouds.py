"""Weighted particles that stand for one level of the cubature tree, in several independent replicates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spdecub._typing import Array
from spdecub.engine.outcome import Tally
from spdecub.engine.problem import Problem
from spdecub.engine.time_grid import TimeGrid

MAX_NUMBERS = 2**26  # 512 MiB, of which a step holds a few copies


@dataclass(frozen=True)
class Cloud:
    """States, shape (particles, width), each with a weight and the number of its replicate."""

    state: Array
    weights: Array
    replicate: Array

    def sums(self, problem: Problem, grid: TimeGrid, output: int, replicates: int) -> Array:
        """The weighted sums of the observables at an output time, shape (replicates, observer.size)."""
        total = np.zeros((replicates, problem.observer.size))
        for first in range(0, len(self.state), problem.batch):
            part = slice(first, first + problem.batch)
            values = problem.observe(grid, output, self.state[part])
            total += sum_by(self.replicate[part], replicates, self.weights[part], values)
        return total


def sum_by(labels: Array, count: int, weights: Array, rows: Array) -> Array:
    """Σ weights[i] · rows[i] over the i with each label; shape (count, columns)."""
    from scipy.sparse import csc_array

    return csc_array((weights, labels, np.arange(len(labels) + 1)), shape=(count, len(labels))) @ rows


def tally_of(problem: Problem, sums: Array, masses: Array, random: Sequence[bool]) -> Tally:
    """From each replicate's sums and total weight. `random` says at which output times chance had a part.

    Clouds that all miss a rare event agree on zero, which says nothing of its size: that error is NaN.
    """
    tally = Tally.of_replicates(sums, masses)
    for slot in problem.observer.slots:
        unseen = np.logical_and(random, ~sums[..., slot.columns].any(axis=(0, 2)))
        tally.deviations[:, unseen, slot.columns] = np.nan
    return tally


def require_memory(method: object, numbers: int, remedy: str) -> None:
    """Refuse a cloud that holds this many numbers, if that is too many."""
    if numbers > MAX_NUMBERS:
        raise ValueError(
            f"{method!r} would hold {numbers:,} numbers at once for this equation, against a limit of "
            f"{MAX_NUMBERS:,}. {remedy}"
        )
