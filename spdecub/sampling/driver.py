"""What a driver is: a source of weighted points, and the rule by which a point becomes a Brownian path."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from spdecub._typing import Array, Precision
from spdecub.engine.time_grid import TimeGrid
from spdecub.sampling.paths import Paths

Shape = tuple[int, int]
"""Of a point: blocks of time, and coordinates for each."""


class Demand(NamedTuple):
    """What the paths are needed for."""

    grid: TimeGrid
    """Of the long steps."""
    steps: int
    """The short steps, of which each long one has as many. Each takes its own normal numbers."""
    numbers: int
    """Normal numbers of one step."""
    motions: int | None
    """Brownian motions; None if there are as many as the space has modes."""
    data: int
    """Normal numbers of the random data that should get coordinates of their own."""
    terms: int
    """Discretisations whose difference is taken, or 1."""
    precision: Precision


class Selection(NamedTuple):
    """The same points of some independent replicates. Another `stream` has other points."""

    seed: int
    stream: int
    replicates: range
    indices: range


class Block(NamedTuple):
    """Points, shape (replicates, points, coordinates), each with a weight and a seed for further numbers."""

    points: Array
    weights: Array
    seeds: Array


class Driver(ABC):
    """A frozen dataclass. Under the weights of its points, its paths have Wiener's law."""

    @property
    @abstractmethod
    def name(self) -> str: ...

    @abstractmethod
    def shape(self, demand: Demand) -> Shape: ...

    @abstractmethod
    def blocks(self, demand: Demand, selection: Selection, size: int) -> Iterator[Block]:
        """The selected points, `size` of each replicate at a time. They must not depend on that size."""

    @abstractmethod
    def paths(self, demand: Demand, points: Array, seeds: Array, group: int) -> Paths:
        """Those of points of shape (paths, *shape). Each replicate has a `group` of consecutive rows."""

    @property
    def is_streamed(self) -> bool:
        """Whether a point has few coordinates however long its path, as in a run to a tolerance."""
        return False

    @property
    def rate(self) -> float:
        """The error of one batch falls like its points to this power, apart from what even points gain."""
        return 0.5

    @property
    def branches(self) -> int:
        """How many paths count as one where an event is rare."""
        return 1

    @property
    def largest_weight(self) -> float:
        return 1.0

    def plain_draws(self, paths: float, numbers: int) -> float:
        """How many independent draws reach as far into the tails of the first `numbers` as these paths."""
        return paths

    def batch(self, usual: int) -> int:
        """How many paths should move together."""
        return usual

    def share(self, grid: TimeGrid) -> float:
        """Of the grid's steps, that each path has to take."""
        return 1.0


@dataclass(frozen=True)
class Wrapper(Driver):
    """A driver that changes a part of what the `inner` one does."""

    inner: Driver

    def shape(self, demand: Demand) -> Shape:
        return self.inner.shape(demand)

    def blocks(self, demand: Demand, selection: Selection, size: int) -> Iterator[Block]:
        return self.inner.blocks(demand, selection, size)

    def paths(self, demand: Demand, points: Array, seeds: Array, group: int) -> Paths:
        return self.inner.paths(demand, points, seeds, group)

    @property
    def is_streamed(self) -> bool:
        return self.inner.is_streamed

    @property
    def rate(self) -> float:
        return self.inner.rate

    @property
    def branches(self) -> int:
        return self.inner.branches

    @property
    def largest_weight(self) -> float:
        return self.inner.largest_weight

    def plain_draws(self, paths: float, numbers: int) -> float:
        return self.inner.plain_draws(paths, numbers)

    def batch(self, usual: int) -> int:
        return self.inner.batch(usual)

    def share(self, grid: TimeGrid) -> float:
        return self.inner.share(grid)
