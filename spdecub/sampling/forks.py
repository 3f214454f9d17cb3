"""Paths that share their beginning.

An equation that forgets its past leaves the early noise little of the variance, so few paths need to follow
it. This is the splitting of S. Asmussen and P. Glynn, Stochastic Simulation (2007), section V.5. Each path
keeps its exact law, and replicates share nothing, so a fork in the wrong place costs time but adds no error.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np

from spdecub._typing import Array
from spdecub.engine.time_grid import TimeGrid
from spdecub.integrators.rows import picked
from spdecub.sampling.driver import Block, Demand, Selection, Shape, Wrapper
from spdecub.sampling.paths import Paths
from spdecub.sampling.sobol import split_mix
from spdecub.schemes.base import Drive

_TRUNK_KEY = np.array([0x082EFA98EC4E6C89], dtype=np.uint64)


@dataclass(frozen=True)
class Forked(Wrapper):
    """Up to this `time`, `count` paths are one trunk. The inner driver's points drive what comes after."""

    time: float
    count: int

    @property
    def name(self) -> str:
        return f"{self.inner.name}, on {self.count} branches of each trunk from time {self.time:.3g}"

    @property
    def branches(self) -> int:
        return self.count

    def plain_draws(self, paths: float, numbers: int) -> float:
        return paths / self.count

    def share(self, grid: TimeGrid) -> float:
        return 1 - (1 - 1 / self.count) * self._index(grid) / grid.steps

    def shape(self, demand: Demand) -> Shape:
        return self.inner.shape(self._of_branches(demand))

    def blocks(self, demand: Demand, selection: Selection, size: int) -> Iterator[Block]:
        return self.inner.blocks(self._of_branches(demand), selection, size)

    def paths(self, demand: Demand, points: Array, seeds: Array, group: int) -> Paths:
        late = self._of_branches(demand)
        branches = self.inner.paths(late, points, seeds, group)
        is_first = np.arange(len(seeds)) % group % self.count == 0
        trunks = branches.restarted(split_mix(_TRUNK_KEY, seeds[is_first]), -(-group // self.count))
        return _ForkedPaths(
            points,
            seeds,
            trunks=trunks,
            branches=branches,
            parents=is_first.cumsum() - 1,
            index=self._index(demand.grid),
            shared_steps=demand.steps - late.steps,
        )

    def _index(self, grid: TimeGrid) -> int:
        """Of the first step that the branches take by themselves."""
        return min(int(np.abs(grid.times - self.time).argmin()), grid.steps - 1)

    def _of_branches(self, demand: Demand) -> Demand:
        shared = demand.steps // demand.grid.steps * self._index(demand.grid)
        return demand._replace(steps=demand.steps - shared, data=0)


@dataclass(frozen=True, eq=False, kw_only=True)
class _ForkedPaths(Paths):
    trunks: Paths
    branches: Paths
    parents: Array
    index: int
    shared_steps: int

    @property
    def starts(self) -> int:
        return self.trunks.starts

    def data(self, labels: Array) -> Array:
        return self.trunks.data(labels)

    def normals(self, labels: Array, steps: int) -> Iterator[Array]:
        early = islice(self.trunks.normals(labels, self.shared_steps), self.shared_steps)
        return chain(early, self.branches.normals(labels, steps - self.shared_steps))

    def before_step(self, index: int, states: Array) -> Array:
        return self._branched(states) if index == self.index else states

    def assigned(self, index: int, states: Array, drive: Drive) -> Drive:
        paths = self.trunks if index < self.index else self.branches
        return paths.assigned(index, states, drive)

    def of_each(self, values: Array) -> Array:
        return values if len(values) == len(self.seeds) else self._branched(values)

    def _branched(self, rows: Array) -> Array:
        """From blocks with a row for each trunk, blocks with a row for each path."""
        firsts = np.arange(0, len(rows), self.starts)
        return picked(rows, (firsts[:, None] + self.parents).ravel())
