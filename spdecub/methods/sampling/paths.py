"""Path samplers, which turn points into paths, and paths into samples of the observables."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from itertools import chain, islice
from typing import ClassVar, NamedTuple, Self

import numpy as np

from spdecub._typing import Array
from spdecub.integrators.scheme import Direction, Drive, Scheme
from spdecub.methods.problem import Problem, SchemeName
from spdecub.methods.sampling.data import split_off_data, with_data
from spdecub.methods.sampling.forks import Fork, Trunks
from spdecub.methods.sampling.increments import columns_of, independent, normals
from spdecub.methods.sampling.quantiles import quantiles
from spdecub.methods.sampling.sobol import Points
from spdecub.methods.time_grid import TimeGrid
from spdecub.methods.time_loop import march
from spdecub.thresholds import LEADING_MODES, QUASI_RANDOM_COORDINATES, SINGLE_BATCHES, SINGLE_WORK


class PathSampler(ABC):
    """One sample per point."""

    @property
    @abstractmethod
    def cost(self) -> int:
        """Path steps per sample."""

    @property
    def resolution(self) -> int:
        """Of the finest space that the paths are followed on."""
        return 0

    def batch(self, problem: Problem) -> int:
        """How many paths move together."""
        return problem.posed_at(self.resolution).batch

    @property
    def rate(self) -> float:
        """The error of one round falls like its points to this power, apart from what Sobol points gain."""
        return 0.5

    def in_groups(self, size: int) -> Self:
        """For batches in which each replicate has this many points."""
        return self

    @abstractmethod
    def coordinates(self, problem: Problem) -> tuple[int, int]:
        """The shape of a point: blocks of time, and numbers for each."""

    def blocks(
        self, problem: Problem, points: Points, replicates: range, indices: range, size: int, tabulated: bool
    ) -> Iterator[tuple[Array, Array]]:
        """`Points.blocks`, in the law that the paths take. Normal numbers may be `tabulated`."""
        return points.blocks(replicates, indices, math.prod(self.coordinates(problem)), size)

    @abstractmethod
    def __call__(self, problem: Problem, points: Array, seeds: Array) -> Iterator[Array]:
        """For each output time in turn, the samples: shape (batch, observer.size)."""


@dataclass(frozen=True)
class FormulaPaths(PathSampler):
    """Each uniform coordinate picks one of the formula's paths for one step."""

    grid: TimeGrid
    stored_as: ClassVar = "FormulaWalk grid"

    @property
    def cost(self) -> int:
        return self.grid.steps

    def coordinates(self, problem: Problem) -> tuple[int, int]:
        return self.grid.steps, 1

    def __call__(self, problem: Problem, points: Array, seeds: Array) -> Iterator[Array]:
        grid, choices = self.grid, np.searchsorted(np.cumsum(problem.cubature.weights)[:-1], points[..., 0])
        states = march(
            grid, problem.start(len(points)), lambda i, u: [problem.step(grid, i, u, choices[:, i])]
        )
        return (problem.observe(grid, output, state) for output, state in states)


class _Twin(NamedTuple):
    """One of the antithetic versions of a Brownian path."""

    backward: bool
    is_mirrored: bool


class _Leg(NamedTuple):
    """One of the discretisations that a sample combines. Its twins move as one batch, a block for each."""

    weight: float
    side: int
    """0 on the finer space, and 1 on the coarser."""
    grid: TimeGrid
    twins: tuple[_Twin, ...]

    @property
    def backward(self) -> Direction:
        return self.twins[0].backward if len(self.twins) == 1 else None


@dataclass(frozen=True)
class GaussianPaths(PathSampler):
    """A scheme's value on one Brownian path, or a difference of such values in step, in space or in both.

    In a difference in step, a backward path takes the increments within each long step in reverse. This keeps
    its law, and cancels the Lévy areas that would otherwise dominate the variance of the difference.
    """

    grid: TimeGrid
    joined: int = 1
    """If 2, the value on steps twice as long is subtracted."""
    scheme: SchemeName = "splitting"
    resolutions: tuple[int, ...] = (0,)
    """Of the space, and of a coarser one if its value is subtracted."""
    streamed: bool = False
    """Whether only a point's first coordinates are given, and the others are made step by step."""
    mirrored: bool = False
    """Whether the finer space also takes the path with its own further modes of the noise negated.

    The mean of the two has the same expectation, and none of the variance that is linear in those modes.
    """
    swapped: bool = False
    """Whether a scheme that has one direction takes the backward path too."""
    single: bool = False
    """Whether the spaces take their `stand_in`, in single precision. The user's does so only as the last."""
    fork: Fork | None = None
    """The points then drive only what comes after it."""
    group: int = 1
    stored_as: ClassVar = (
        "GaussianWalk grid joined scheme resolutions streamed mirrored swapped single fork group"
    )

    @property
    def stored_variant(self) -> str:
        """Checkpoints may hold sums of mild steps that read the drift beyond a break. Those are not used."""
        return "WithinBreaks" if self.grid.breaks and self.scheme.startswith("mild") else ""

    @classmethod
    def between(
        cls, problem: Problem, grid: TimeGrid, scheme: SchemeName, resolutions: tuple[int, ...]
    ) -> Self:
        """The paths of a level, on one space or as a difference between two."""
        adds_modes = len({*resolutions}) > 1 and not problem.dynamics.noise.is_finite
        mirrored = adds_modes and scheme.startswith("mild")
        return cls(grid, 1, scheme, resolutions, streamed=True, mirrored=mirrored)

    @property
    def resolution(self) -> int:
        return self.resolutions[0]

    @property
    def cost(self) -> int:
        steps = self.grid.steps + (self.joined > 1) * self.grid.steps // self.joined
        steps = max(steps, 1)  # random data are sampled even at time 0
        steps = math.ceil(steps * self.fork.share(self.grid)) if self.fork else steps
        directions = 1 if self.scheme.startswith("mild") and not self.swapped else 2
        return steps * (len(self.resolutions) + self.mirrored) * directions

    def in_groups(self, size: int) -> Self:
        return replace(self, group=size)

    def in_single_precision(self, problem: Problem) -> Self:
        """The same with `single` set, if that changes anything."""
        single, sides = replace(self, single=True), range(len(self.resolutions))
        changes = any(single._is_replayed(problem, side) for side in sides)
        return single if changes else self

    def scheme_on(self, problem: Problem, side: int = 0) -> Scheme:
        """On the finer or, for `side` 1, the coarser of the spaces."""
        posed = problem.posed_at(resolution := self.resolutions[side])
        may_stand_in = self.single and (resolution < 0 or side == len(self.resolutions) - 1)
        return (may_stand_in and posed.stand_in(self.scheme)) or posed.scheme(self.scheme)

    def _is_replayed(self, problem: Problem, side: int = 0) -> bool:
        return self.single and self.scheme_on(problem, side).dynamics.layout.precision is np.float32

    def is_single_throughout(self, problem: Problem) -> bool:
        return all(self._is_replayed(problem, side) for side in range(len(self.resolutions)))

    def batch(self, problem: Problem) -> int:
        return super().batch(problem) * (SINGLE_BATCHES if self._is_replayed(problem) else 1)

    def step_work(self, problem: Problem) -> float:
        """Of one step on the finest space, in grid points."""
        share = SINGLE_WORK if self._is_replayed(problem) else 1
        return share * problem.posed_at(self.resolution).step_work

    def coordinates(self, problem: Problem) -> tuple[int, int]:
        shape = self.noise_coordinates(problem)
        return shape if self.fork else with_data(problem, shape)

    @cached_property
    def _coarse(self) -> TimeGrid:
        return self.grid.coarsened(self.joined) or self.grid

    def noise_coordinates(self, problem: Problem) -> tuple[int, int]:
        noise, steps = problem.dynamics.noise, self.grid.steps
        steps -= self.joined * self.fork.index(self._coarse) if self.fork else 0
        if noise.is_finite and not self.streamed:
            return steps, noise.dimension
        count, most = LEADING_MODES, QUASI_RANDOM_COORDINATES
        if self.streamed:
            most //= self.joined * len(self.resolutions)  # differences gain less from even points
            labels = self.scheme_on(problem).labels(self.grid.durations)
            count = min(
                len(labels),
                max(most // max(steps, 1), noise.dimension + 4 if noise.is_finite else count),
                most,
            )
        return min(steps, most // count) if count else steps, count

    def blocks(
        self, problem: Problem, points: Points, replicates: range, indices: range, size: int, tabulated: bool
    ) -> Iterator[tuple[Array, Array]]:
        if tabulated and self.single:
            return points.quick_blocks(replicates, indices, math.prod(self.coordinates(problem)), size)
        uniforms = super().blocks(problem, points, replicates, indices, size, tabulated)
        return ((quantiles(block, exact=not tabulated), seeds) for block, seeds in uniforms)

    def _legs(self, coarse: TimeGrid, scheme: Scheme, room: int) -> list[_Leg]:
        """Twins share a leg if the scheme can move them together, and a batch has `room` for that many."""
        legs, directions = [], scheme.directions
        for side, in_space in enumerate((1, -1)[: len(self.resolutions)]):
            mirrors = (False, True)[: 1 + (self.mirrored and in_space > 0)]
            ways = (False, True) if self.swapped else directions
            twins = tuple(_Twin(backward, mirror) for mirror in mirrors for backward in ways)
            groups = [twins] if scheme.moves_twins and len(twins) <= room else [(each,) for each in twins]
            for in_step, grid in zip((1, -1), (self.grid, coarse)[: self.joined], strict=False):
                legs += [_Leg(in_space * in_step / len(twins), side, grid, each) for each in groups]
        return legs

    def _shows_bulges(self, problem: Problem) -> bool:
        """Whether an observable looks between the steps, and a long step knows only the sum of two short."""
        is_sum = problem.dynamics.layout.space is None or not self.scheme.startswith("mild")
        return is_sum and problem.observer.order < np.inf

    def __call__(self, problem: Problem, points: Array, seeds: Array) -> Iterator[Array]:
        coarse, trunks = self._coarse, Trunks(self.fork, self._coarse, seeds, self.group)
        problems = [problem.posed_at(resolution) for resolution in self.resolutions]
        schemes = [self.scheme_on(problem, side) for side in range(len(problems))]
        legs = self._legs(coarse, schemes[0], self.batch(problem) // len(points))
        wanted = [scheme.labels(self.grid.durations) for scheme in schemes]
        labels = reduce(np.union1d, wanted)
        columns = [columns_of(labels, own) for own in wanted]
        signs = np.where(np.isin(wanted[0], wanted[-1]), 1, -1).astype(np.float32) if self.mirrored else 1
        steps, shared = self.grid.steps, self.joined * trunks.steps
        data, points = split_off_data(dict(enumerate(problems)), points, trunks.seeds, steps, not self.fork)
        stream = normals(points, seeds, labels, steps - shared)
        if shared:
            early = independent(trunks.seeds, labels, shared, points.dtype)
            stream = chain(islice(early, shared), stream)
        shows_bulges = self._shows_bulges(problem)

        def drive(leg: _Leg, h: float, drawn: list[Array], half: int, flips: bool, kept: dict) -> Drive:
            """The noise of one short step for all of a leg's twins. Other legs may have `kept` it."""
            keys = tuple(
                (leg.side, (half + backward) % self.joined, is_mirrored and flips)
                for backward, is_mirrored in leg.twins
            )
            if keys not in kept:
                for key in keys:
                    if key not in kept:
                        own = schemes[leg.side].dynamics.layout.held(drawn[key[1]][:, columns[leg.side]])
                        kept[key] = schemes[leg.side].draw(h, own * signs if key[2] else own)
                drives = [kept[key] for key in keys]
                kept[keys] = tuple(map(np.concatenate, zip(*drives, strict=True))) if keys[1:] else drives[0]
            return kept[keys]

        def move(leg: _Leg, index: int, drawn: list[Array], kept: dict, state: Array) -> Array:
            scheme, parts = schemes[leg.side], leg.grid.steps // coarse.steps
            h = self.grid.durations.item(index * self.joined)
            for part in range(index * parts, (index + 1) * parts):
                # Noise that depends on the state multiplies each step's increment by that of the last.
                flips, bulge = scheme.order >= 2 or (leg.grid.steps - part) % 2 == 1, None
                if parts == self.joined:
                    noise = drive(leg, h, drawn, part, flips, kept)
                else:
                    noise = scheme.join(h, *(drive(leg, h, drawn, half, flips, kept) for half in (0, 1)))
                    if shows_bulges:
                        own = columns_of(labels, problems[leg.side].dynamics.noise.labels)
                        bulge = (drawn[0] - drawn[1])[:, own] / np.sqrt(2)
                        bulge = np.concatenate([-bulge if each.backward else bulge for each in leg.twins])
                step = partial(scheme, drive=noise, backward=leg.backward)
                state = problems[leg.side].advance(leg.grid, part, state, step, None, bulge)
            return state

        def advance(index: int, states: list[Array]) -> list[list[Array]]:
            drawn, kept = [next(stream) for _ in range(self.joined)], dict[object, Drive]()
            states = list(map(trunks.branched, states)) if index == trunks.steps else states
            return [[move(leg, index, drawn, kept, state) for leg, state in zip(legs, states, strict=True)]]

        def start(leg: _Leg) -> Array:
            states = problems[leg.side].start(len(trunks.seeds), data[leg.side])
            return np.concatenate([states] * len(leg.twins))

        for output, states in march(coarse, list(map(start, legs)), advance):
            values = (
                leg.weight * block
                for leg, state in zip(legs, states, strict=True)
                for block in np.split(problems[leg.side].observe(coarse, output, state), len(leg.twins))
            )
            total = reduce(np.add, values)
            yield total if len(total) == len(seeds) else trunks.branched(total)
