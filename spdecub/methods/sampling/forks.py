"""Paths that share their beginning.

An equation that forgets its past leaves the early noise little of the variance, so few paths need to follow
it. This is the splitting of S. Asmussen and P. Glynn, Stochastic Simulation (2007), section V.5. Each path
keeps its exact law, and replicates share nothing, so a fork in the wrong place costs time but adds no error.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from spdecub._typing import Array
from spdecub.integrators.rows import picked
from spdecub.methods.sampling.sobol import split_mix
from spdecub.methods.time_grid import TimeGrid

_TRUNK_KEY = np.array([0x082EFA98EC4E6C89], dtype=np.uint64)


@dataclass(frozen=True)
class Fork:
    """Up to this `time`, so many `branches` are one trunk."""

    time: float
    branches: int
    stored_as: ClassVar = "Fork time branches"

    def index(self, grid: TimeGrid) -> int:
        """Of the first step that the branches take by themselves."""
        return min(int(np.abs(grid.times - self.time).argmin()), grid.steps - 1)

    def share(self, grid: TimeGrid) -> float:
        """Of a whole path's steps, that fall to each branch."""
        return 1 - (1 - 1 / self.branches) * self.index(grid) / grid.steps


class Trunks:
    """Those of one batch of paths, in which each replicate has a `group` of rows. Without a fork, all."""

    def __init__(self, fork: Fork | None, grid: TimeGrid, seeds: Array, group: int) -> None:
        self.steps, self.seeds, self.group = 0, seeds, group
        self._parents: Array | None = None
        if fork:
            is_first = np.arange(len(seeds)) % group % fork.branches == 0
            self.steps, self.group = fork.index(grid), -(-group // fork.branches)
            self.seeds, self._parents = split_mix(_TRUNK_KEY, seeds[is_first]), is_first.cumsum() - 1

    def branched(self, rows: Array) -> Array:
        """From blocks with a row for each trunk, blocks with a row for each path."""
        if self._parents is None:
            return rows
        firsts = np.arange(0, len(rows), len(self.seeds))
        return picked(rows, (firsts[:, None] + self._parents).ravel())
