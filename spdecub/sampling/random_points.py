"""The drivers whose points have equal weights: scrambled Sobol points, and pseudo-random ones."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from spdecub._typing import Array
from spdecub.sampling.driver import Block, Demand, Driver, Selection, Shape
from spdecub.sampling.paths import Paths
from spdecub.sampling.quantiles import quantiles
from spdecub.sampling.sobol import Points
from spdecub.thresholds import LEADING_MODES, QUASI_RANDOM_COORDINATES


@dataclass(frozen=True)
class Sobol(Driver):
    """A point holds the principal components of its path, the weightiest first.

    If it is `streamed` it holds only the leading ones.
    """

    streamed: bool = False
    tabulated: bool = False
    """Whether tables turn it into normal numbers, which is quicker."""
    is_quasi: ClassVar[bool] = True

    @property
    def name(self) -> str:
        return "scrambled Sobol points" if self.is_quasi else "pseudo-random points"

    @property
    def is_streamed(self) -> bool:
        return self.streamed

    def shape(self, demand: Demand) -> Shape:
        blocks, count = self.shape_of_noise(demand)
        if not demand.data:
            return blocks, count
        if not count:
            return 1, demand.data
        return blocks + math.ceil(demand.data / count), count

    def shape_of_noise(self, demand: Demand) -> Shape:
        steps, count, most = demand.steps, LEADING_MODES, QUASI_RANDOM_COORDINATES
        if self.streamed:
            most //= demand.terms  # differences gain less from even points
            wanted = count if demand.motions is None else demand.motions + 4
            count = min(max(most // max(steps, 1), wanted), demand.numbers, most)
        elif demand.motions is not None:
            return steps, demand.motions
        return (min(steps, most // count), count) if count else (steps, 0)

    def blocks(self, demand: Demand, selection: Selection, size: int) -> Iterator[Block]:
        source = Points(selection.seed, selection.stream, self.is_quasi)
        wanted = selection.replicates, selection.indices, math.prod(self.shape(demand)), size
        if self.tabulated and self.is_quasi and demand.precision is np.float32:
            for normals, seeds in source.quick_blocks(*wanted):
                yield Block(normals, np.ones(seeds.shape), seeds)
        else:
            for uniforms, seeds in source.blocks(*wanted):
                yield Block(quantiles(uniforms, exact=not self.tabulated), np.ones(seeds.shape), seeds)

    def paths(self, demand: Demand, points: Array, seeds: Array, group: int) -> Paths:
        return Paths(points, seeds, demand.data)


class PseudoRandom(Sobol):
    """The same coordinates, each drawn by itself."""

    is_quasi = False


@dataclass(frozen=True)
class Seeded(Driver):
    """Points without coordinates. All numbers follow from the seeds, and so are the same on every space."""

    @property
    def name(self) -> str:
        return "pseudo-random numbers"

    def shape(self, demand: Demand) -> Shape:
        return 0, 0

    def blocks(self, demand: Demand, selection: Selection, size: int) -> Iterator[Block]:
        source = Points(selection.seed, selection.stream, quasi=False)
        for points, seeds in source.blocks(selection.replicates, selection.indices, 0, size):
            yield Block(points, np.ones(seeds.shape), seeds)

    def paths(self, demand: Demand, points: Array, seeds: Array, group: int) -> Paths:
        return Paths(points, seeds)
