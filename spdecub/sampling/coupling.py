"""A scheme's value on a Brownian path, or a difference of such values in step, in space or in both."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import NamedTuple, Self

import numpy as np

from spdecub._typing import Array
from spdecub.backends.base import NUMPY, Backend
from spdecub.engine.problem import Problem
from spdecub.engine.time_grid import TimeGrid
from spdecub.engine.time_loop import march, moved
from spdecub.sampling.driver import Demand
from spdecub.sampling.increments import columns_of
from spdecub.sampling.paths import Paths
from spdecub.schemes.base import Direction, Drive, Scheme, Stepper


@dataclass(frozen=True)
class Coupling:
    """The discretisations that follow one path, and whose signed sum is its value.

    In a difference in step, a backward path takes the increments within each long step in reverse. This keeps
    its law, and cancels the Lévy areas that would otherwise dominate the variance of the difference.
    """

    grid: TimeGrid
    scheme: Scheme
    joined: int = 1
    """If more than 1, the value on steps so many times as long is subtracted. It is a power of two."""
    resolutions: tuple[int, ...] = (0,)
    """Of the space, and of a coarser one if its value is subtracted."""
    mirrored: bool = False
    """Whether the finer space also takes the path with its own further modes of the noise negated.

    The mean of the two has the same expectation, and none of the variance that is linear in those modes.
    """
    swapped: bool = False
    """Whether a scheme that has one direction takes the backward path too."""
    backend: Backend = NUMPY
    """Of coarser spaces than the user's, and of that one where it is the last of the `resolutions`."""

    @classmethod
    def between(cls, problem: Problem, grid: TimeGrid, scheme: Scheme, resolutions: tuple[int, ...]) -> Self:
        """On one space, or as a difference between two."""
        adds_modes = len(set(resolutions)) > 1 and not problem.dynamics.noise.is_finite
        return cls(grid, scheme, resolutions=resolutions, mirrored=adds_modes and scheme.convolves_noise)

    @property
    def cost(self) -> int:
        """Path steps per sample. Random data are sampled even at time 0."""
        steps = sum(grid.steps for grid in self.grids)
        spaces = len(self.resolutions) + (1 if self.mirrored else 0)
        directions = 2 if self.swapped else self.scheme.paths_per_sample
        return max(steps, 1) * spaces * directions

    @cached_property
    def long_steps(self) -> TimeGrid:
        return self.grid.coarsened(self.joined) or self.grid

    @property
    def grids(self) -> tuple[TimeGrid, ...]:
        """Those that are followed. The value on a second one is subtracted."""
        return (self.grid, self.long_steps) if self.joined > 1 else (self.grid,)

    def on(self, backend: Backend, problem: Problem) -> Self:
        """The same on another back end, if that changes anything."""
        other = replace(self, backend=backend)
        sides = range(len(self.resolutions))
        return other if any(other.backend_of(problem, side) != NUMPY for side in sides) else self

    def stepper(self, problem: Problem, side: int = 0) -> Stepper:
        """On the finer or, for `side` 1, the coarser of the spaces."""
        resolution = self.resolutions[side]
        may_stand_in = resolution < 0 or side == len(self.resolutions) - 1
        return problem.posed_at(resolution).stepper(self.scheme, self.backend if may_stand_in else NUMPY)

    def backend_of(self, problem: Problem, side: int = 0) -> Backend:
        """The one that this space does run on."""
        if self.backend == NUMPY:
            return NUMPY
        usual = problem.posed_at(self.resolutions[side]).stepper(self.scheme)
        return NUMPY if self.stepper(problem, side) is usual else self.backend

    def batch(self, problem: Problem) -> int:
        """How many paths move together."""
        return problem.posed_at(self.resolutions[0]).batch * self.backend_of(problem).batches

    def step_work(self, problem: Problem) -> float:
        """Of one step on the finest space, in grid points."""
        return problem.posed_at(self.resolutions[0]).step_work * self.backend_of(problem).work

    def demand(self, problem: Problem) -> Demand:
        noise, last = problem.dynamics.noise, len(self.resolutions) - 1
        return Demand(
            self.long_steps,
            self.grid.steps,
            numbers=len(self.stepper(problem).labels(self.grid.durations)),
            motions=noise.dimension if noise.is_finite else None,
            data=problem.observer.random.leading,
            terms=len(self.grids) * len(self.resolutions),
            precision=self.stepper(problem, last).dynamics.layout.precision,
        )

    def follow(self, problem: Problem, paths: Paths, room: int) -> Iterator[Array]:
        """For each output time in turn, a row per path. A batch has `room` for so many copies of them."""
        return _Walk(self, problem, paths, room).values()


class ShortSteps(Coupling):
    """The value on the short steps alone. `LongSteps` follows the same paths."""

    @property
    def grids(self) -> tuple[TimeGrid, ...]:
        return (self.grid,)


class LongSteps(Coupling):
    """The value on the long steps alone, driven by the noise of the short ones."""

    @property
    def grids(self) -> tuple[TimeGrid, ...]:
        return (self.long_steps,)

    def batch(self, problem: Problem) -> int:
        """As on the short steps, for samplers that pair the paths of a batch."""
        return problem.batch


class _Twin(NamedTuple):
    """One of the antithetic versions of a Brownian path."""

    backward: bool
    is_mirrored: bool


class _Leg(NamedTuple):
    """One of the discretisations. Its twins move as one batch, a block for each."""

    weight: float
    side: int
    """0 on the finer space, and 1 on the coarser."""
    grid: TimeGrid
    twins: tuple[_Twin, ...]

    @property
    def backward(self) -> Direction:
        return self.twins[0].backward if len(self.twins) == 1 else None


class _Walk:
    """One batch of paths on its way through all legs of a coupling."""

    def __init__(self, coupling: Coupling, problem: Problem, paths: Paths, room: int) -> None:
        self._coupling, self._paths = coupling, paths
        self._problems = [problem.posed_at(each) for each in coupling.resolutions]
        self._steppers = [coupling.stepper(problem, side) for side in range(len(self._problems))]
        self._legs = _legs(coupling, self._steppers[0], room)

        wanted = [stepper.labels(coupling.grid.durations) for stepper in self._steppers]
        self._labels = reduce(np.union1d, wanted)
        self._columns = [columns_of(self._labels, own) for own in wanted]
        if coupling.mirrored:
            self._mirror = np.where(np.isin(wanted[0], wanted[-1]), 1, -1).astype(np.float32)
        self._stream = paths.normals(self._labels, coupling.grid.steps)

        # An observable may look between the steps, where a long step knows only the sum of two short ones.
        is_sum = problem.dynamics.layout.space is None or not coupling.scheme.convolves_noise
        self._shows_bulges = is_sum and problem.observer.order < np.inf
        self._drawn: list[Array] = []
        """The normal numbers of each short step within the present long one."""
        self._drives: dict[object, Drive] = {}
        """What the legs have made of them so far."""

    def values(self) -> Iterator[Array]:
        grid = self._coupling.long_steps
        for output, states in march(grid, self._starts(), self._advance):
            terms = []
            for leg, state in zip(self._legs, states, strict=True):
                observed = self._problems[leg.side].observe(grid, output, state)
                terms += [leg.weight * block for block in np.split(observed, len(leg.twins))]
            yield self._paths.of_each(reduce(np.add, terms))

    def _starts(self) -> list[Array]:
        wanted = [problem.observer.random.labels for problem in self._problems]
        labels = reduce(np.union1d, wanted)
        data, starts = self._paths.data(labels), []
        for leg in self._legs:
            own = data[:, columns_of(labels, wanted[leg.side])]
            states = self._problems[leg.side].start(self._paths.starts, own)
            starts.append(np.concatenate([states] * len(leg.twins)))
        return starts

    def _advance(self, index: int, states: list[Array]) -> list[list[Array]]:
        self._drawn = [next(self._stream) for _ in range(self._coupling.joined)]
        self._drives = {}
        pairs = zip(self._legs, states, strict=True)
        return [[self._moved(leg, index, self._paths.before_step(index, state)) for leg, state in pairs]]

    def _moved(self, leg: _Leg, index: int, state: Array) -> Array:
        """The leg's states after the long step with this number."""
        coupling, problem, stepper = self._coupling, self._problems[leg.side], self._steppers[leg.side]
        parts = leg.grid.steps // coupling.long_steps.steps
        h = coupling.grid.durations.item(index * coupling.joined)
        for part in range(index * parts, (index + 1) * parts):
            # Noise that depends on the state multiplies each step's increment by that of the last.
            flips = stepper.order >= 2 or (leg.grid.steps - part) % 2 == 1
            if parts == coupling.joined:
                drive, bulge = self._drive(leg, h, part, flips), None
            else:
                drive = self._joined_drive(leg, h, range(coupling.joined), flips)
                bulge = self._bulge(leg) if self._shows_bulges else None
            drive = self._paths.assigned(index, state, drive)
            state = moved(
                problem, stepper, leg.grid, part, state, drive, leg.backward, bulge=bulge, may_overwrite=True
            )
        return state

    def _joined_drive(self, leg: _Leg, h: float, parts: range, flips: bool) -> Drive:
        """The noise of these short steps as that of one."""
        if len(parts) == 1:
            return self._drive(leg, h, parts[0], flips)
        half = len(parts) // 2
        first, second = (self._joined_drive(leg, h, each, flips) for each in (parts[:half], parts[half:]))
        return self._steppers[leg.side].join(half * h, first, second)

    def _drive(self, leg: _Leg, h: float, part: int, flips: bool) -> Drive:
        """The noise of one short step for all of a leg's twins."""
        keys, joined = [], self._coupling.joined
        for backward, is_mirrored in leg.twins:
            keys.append((leg.side, (-1 - part if backward else part) % joined, is_mirrored and flips))
        drives = [self._drive_of_twin(h, *key) for key in keys]
        if len(drives) == 1:
            return drives[0]
        if tuple(keys) not in self._drives:
            self._drives[tuple(keys)] = tuple(np.concatenate(parts) for parts in zip(*drives, strict=True))
        return self._drives[tuple(keys)]

    def _drive_of_twin(self, h: float, side: int, part: int, is_mirrored: bool) -> Drive:
        key, stepper = (side, part, is_mirrored), self._steppers[side]
        if key not in self._drives:
            normals = stepper.dynamics.layout.held(self._drawn[part][:, self._columns[side]])
            self._drives[key] = stepper.draw(h, normals * self._mirror if is_mirrored else normals)
        return self._drives[key]

    def _bulge(self, leg: _Leg) -> Array:
        columns = columns_of(self._labels, self._problems[leg.side].dynamics.noise.labels)
        early, late = (sum(half) for half in np.split(np.array(self._drawn)[..., columns], 2))
        bulge = (early - late) / np.sqrt(len(self._drawn))
        return np.concatenate([-bulge if twin.backward else bulge for twin in leg.twins])


def _legs(coupling: Coupling, stepper: Stepper, room: int) -> list[_Leg]:
    """Twins share a leg if the stepper can move them together, and a batch has `room` for that many."""
    directions = (False, True) if coupling.swapped else stepper.directions
    legs = []
    for side in range(len(coupling.resolutions)):
        mirrors = (False, True) if coupling.mirrored and side == 0 else (False,)
        twins = tuple(_Twin(backward, is_mirrored) for is_mirrored in mirrors for backward in directions)
        groups = [twins] if stepper.moves_twins and len(twins) <= room else [(twin,) for twin in twins]
        for halvings, grid in enumerate(coupling.grids):
            weight = (-1) ** (side + halvings) / len(twins)
            legs += [_Leg(weight, side, grid, group) for group in groups]
    return legs
