"""The scheme's value on a Gaussian path, as the integrand of a sparse grid."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from spdecub._typing import Array
from spdecub.engine.problem import Problem
from spdecub.engine.tasks import Runner
from spdecub.engine.time_grid import TimeGrid
from spdecub.errors import BlowUpError
from spdecub.integrators.step_control import Halving
from spdecub.methods.deterministic.integrand import Integrand, Setting, Work
from spdecub.methods.deterministic.rules import node_counts, nodes_of
from spdecub.methods.deterministic.spaces import Spaces
from spdecub.methods.particles.clouds import sum_by
from spdecub.sampling.point_paths import PointPaths, far_out
from spdecub.schemes.base import Scheme
from spdecub.thresholds import TASK_WORK

_MOST_DOUBLINGS = 10  # of the substeps
_FIRST_NODES, _MORE_NODES, _MOST_ADDITIONS = 5, 2, 12  # across kinks
_SUBSTEPS = 1, 2, 3, 4, 6, 8, 12, 16, 24, 32
_USEFUL_SUBSTEPS = 16
_FAR_POINTS, _FAR_RADIUS = 32, 8.0
_BLOCKS_PER_STEP = 4  # whose bookkeeping takes as long as Python's overhead for one step


class GaussianPaths(Integrand):
    """Its settings are the space, the substeps of the flows, the backward path, and the nodes across kinks.

    With `exact_flows` the substeps go on until their error is negligible. The expansion of a splitting in
    even powers of the step needs that.
    """

    def __init__(
        self, runner: Runner, grid: TimeGrid, scheme: Scheme, spaces: Spaces, exact_flows: bool
    ) -> None:
        self._problem = problem = runner.problem
        self.grid, self._spaces, self.resolutions = grid, spaces, spaces.resolutions
        has_kinks = problem.positive_parts is not None and scheme.follows_flows
        paths = PointPaths(grid, scheme, across_kinks=_FIRST_NODES if has_kinks else 0)
        self.coordinates, self.leading = paths.coordinates(problem), paths.leading(problem)
        if exact_flows:
            paths = replace(
                paths, substeps=unrejected(runner, replace(paths, resolution=self.resolutions[0])).substeps
            )
        if has_kinks:
            (direction,) = runner.run([_Steepest(paths, self.coordinates)])
            paths = replace(paths, direction=tuple(direction.tolist()))
        self.paths, self.has_too_few_steps = paths, paths.substeps > _USEFUL_SUBSTEPS
        self.settings = [
            spaces.setting,
            Setting(_MOST_DOUBLINGS if exact_flows else 0, is_complete=not exact_flows),
            Setting(len(problem.stepper(scheme).directions) - 1, weight=0.5),
            Setting(_MOST_ADDITIONS if has_kinks else 0, is_complete=not has_kinks),
        ]

    def _at(self, setting: tuple[int, ...]) -> PointPaths:
        space, doublings, is_backward, additions = setting
        return replace(
            self.paths,
            resolution=self.resolutions[space],
            substeps=self.paths.substeps * 2**doublings,
            backward=bool(is_backward),
            across_kinks=self.paths.across_kinks + _MORE_NODES * additions,
        )

    def cost(self, setting: tuple[int, ...]) -> float:
        return self._at(setting).cost * self._spaces.posed(self._problem, setting[0]).step_work

    def work(self, setting: tuple[int, ...], levels: Array) -> Iterator[Work]:
        paths, counts = self._at(setting), node_counts(levels)
        size = max(TASK_WORK / self.cost(setting), paths.batch(self._problem))
        tasks = (np.cumsum(counts) - counts) // size
        for blocks in np.split(np.arange(len(levels)), np.flatnonzero(np.diff(tasks)) + 1):
            yield Work(Blocks(paths, levels[blocks], int(counts[blocks].sum())), blocks)


@dataclass(frozen=True, eq=False)
class Blocks:
    """A task: the weighted sum over each block, which have so many `points` together."""

    paths: PointPaths
    levels: Array
    points: int

    @property
    def cost(self) -> int:
        return self.points * self.paths.cost

    @property
    def depth(self) -> int:
        return self.paths.depth + len(self.levels) // _BLOCKS_PER_STEP

    @property
    def resolutions(self) -> tuple[int, ...]:
        return (self.paths.resolution,)

    def step_work(self, problem: Problem) -> float:
        return problem.posed_at(self.paths.resolution).step_work

    def __call__(self, problem: Problem) -> Array:
        points, weights, blocks = nodes_of(self.levels)
        sums = np.zeros((len(self.levels), len(self.paths.grid.outputs) * problem.observer.size))
        batch = self.paths.batch(problem)
        for first in range(0, len(points), batch):
            rows = slice(first, first + batch)
            values = self.paths.values(problem, points[rows])
            sums += sum_by(blocks[rows], len(sums), weights[rows], values.reshape(len(values), -1))
        return sums


def unrejected(runner: Runner, paths: PointPaths) -> PointPaths:
    """With the fewest substeps on which no far point has a step rejected, where the integrand jumps."""
    if not runner.problem.stepper(paths.scheme).has_substeps:
        return paths
    (substeps,) = runner.run([_Substeps(replace(paths, backward=True, across_kinks=0))])
    return replace(paths, substeps=int(substeps))


@dataclass(frozen=True)
class _Steepest:
    paths: PointPaths
    coordinates: int

    @property
    def cost(self) -> int:
        return 2 * (self.coordinates + 1) * self.paths.depth

    def __call__(self, problem: Problem) -> Array:
        return self.paths.steepest(problem)


class _NoHalving(Halving):
    def note(self, rows: int, depth: int = 0) -> None:
        raise BlowUpError("a step is too long.")

    def of_noise(self) -> Halving:
        return self


@dataclass(frozen=True)
class _Substeps:
    paths: PointPaths

    @property
    def cost(self) -> int:
        return _FAR_POINTS * self.depth

    @property
    def depth(self) -> int:
        return 4 * self.paths.depth

    @property
    def resolutions(self) -> tuple[int, ...]:
        return (self.paths.resolution,)

    def __call__(self, problem: Problem) -> Array:
        posed, count = self.paths.posed(problem), self.paths.coordinates(problem)
        points = np.random.default_rng(0).standard_normal((min(_FAR_POINTS, posed.batch), count))
        points /= 1 + np.arange(count) // max(self.paths.leading(problem), 1)
        points *= _FAR_RADIUS / np.linalg.norm(points, axis=1, keepdims=True)
        for substeps in _SUBSTEPS:
            with suppress(BlowUpError), far_out():
                deque(replace(self.paths, substeps=substeps).states(posed, points, _NoHalving()), maxlen=0)
                break
        return np.array(substeps)
