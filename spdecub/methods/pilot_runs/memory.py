"""Finding how soon the observables forget the noise, and so where paths should fork."""

import math
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from spdecub._typing import Array
from spdecub.integrators.rows import picked
from spdecub.methods.base import Runner
from spdecub.methods.problem import Problem
from spdecub.methods.sampling.data import data_normals
from spdecub.methods.sampling.forks import Fork
from spdecub.methods.sampling.paths import GaussianPaths
from spdecub.methods.time_grid import TimeGrid
from spdecub.methods.time_loop import march
from spdecub.thresholds import FORK_BRANCHES, FORK_GAIN, FORK_WINDOWS, TRUNK_OVERHEAD

_Batch = tuple[int | None, Array]
"""States, and the number of the fork at which they left the trunks."""


def forking_steps(grid: TimeGrid) -> list[int]:
    """Where paths may fork: near the end, and before all times at which they are observed."""
    first = min((index for index in grid.outputs if index), default=0)
    return sorted({index for w in FORK_WINDOWS if 0 < (index := round((1 - w) * grid.steps)) < first - 1})


def best_fork(runner: Runner, paths: GaussianPaths, count: int, urgency: Array, rate: float) -> Fork | None:
    """From about `count` paths, unless no fork pays.

    `urgency`, of shape (output times, size), says how far each observable is from its tolerance. The error
    falls like the number of paths to the power `rate`.
    """
    grid, trunks = paths.grid, math.isqrt(count)
    (remembered,) = runner.run([_Memory(paths, trunks)])
    # What is forgotten from a late time on is forgotten from an earlier one too.
    remembered = np.minimum.accumulate(remembered[::-1])[::-1]
    shares, works = (urgency / urgency.max()) ** 2, {}
    for index, early in zip(forking_steps(grid), remembered, strict=True):
        for branches in (each for each in FORK_BRANCHES if each <= paths.batch(runner.problem)):
            fork = Fork(grid.times.item(index), branches)
            variance = (shares * (1 + early * (branches ** (2 * rate) - 1))).max()
            works[fork] = (fork.share(grid) + TRUNK_OVERHEAD) * variance ** (0.5 / rate)
    return min(
        (fork for fork, work in works.items() if FORK_GAIN * work < 1), key=works.__getitem__, default=None
    )


@dataclass(frozen=True)
class _Memory:
    """For each of the `forking_steps`, the share of each observable's variance that is decided by then.

    At each of those steps, every one of the `trunks` grows as many branches as there are trunks.
    """

    paths: GaussianPaths
    trunks: int
    stored_as: ClassVar = "Memory paths trunks"

    @property
    def cost(self) -> int:
        grid = self.paths.grid
        return self.trunks * (
            grid.steps + self.trunks * sum(grid.steps - each for each in forking_steps(grid))
        )

    def __call__(self, problem: Problem) -> Array:
        scheme, posed = self.paths.scheme_on(problem), problem.posed_at(self.paths.resolution)
        grid, trunks, random = self.paths.grid, self.trunks, np.random.default_rng(0)
        forks, labels = forking_steps(grid), scheme.labels(grid.durations)

        def moved(index: int, state: Array) -> Array:
            normals = random.standard_normal((len(labels), len(state)), scheme.dynamics.layout.precision).T
            step = partial(scheme, drive=scheme.draw(grid.durations.item(index), normals))
            return posed.advance(grid, index, state, step)

        def advance(index: int, batch: _Batch) -> list[_Batch]:
            (fork, state), batches = batch, list[_Batch]()
            if fork is None and index in forks:
                batches.append((forks.index(index), picked(state, np.arange(trunks).repeat(trunks))))
            if fork is not None or index < forks[-1]:
                batches.append((fork, state))
            return [(own, moved(index, each)) for own, each in batches]

        seeds = random.integers(2**64, size=trunks, dtype=np.uint64)
        start: _Batch = None, posed.start(trunks, data_normals(seeds, posed.observer.random.labels))
        shares = np.ones((len(forks), len(grid.outputs), problem.observer.size))
        for output, (fork, state) in march(grid, start, advance):
            if fork is not None:
                shares[fork, output] = _decided(
                    posed.observe(grid, output, state).reshape(trunks, trunks, -1)
                )
        return shares


def _decided(samples: Array) -> Array:
    """The share of the variance that lies between trunks, on axis 0, with half a deviation of its noise."""
    trunks, branches, _ = samples.shape
    between, within = samples.mean(axis=1).var(axis=0, ddof=1), samples.var(axis=1, ddof=1).mean(axis=0)
    early = np.maximum(between - within / branches, 0) + between / math.sqrt(2 * trunks)
    return np.nan_to_num(early / (early + within), nan=1.0)
