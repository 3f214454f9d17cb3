"""The few paths that pilot runs look at."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from spdecub._typing import Array
from spdecub.engine.problem import Problem
from spdecub.engine.tasks import Runner
from spdecub.engine.time_grid import TimeGrid
from spdecub.engine.time_loop import march, moved
from spdecub.errors import BlowUpError
from spdecub.integrators.step_control import Halving
from spdecub.sampling.coupling import Coupling
from spdecub.sampling.random_points import PseudoRandom
from spdecub.sampling.samples import DrivenWalk
from spdecub.schemes.base import Scheme

LAST_BITS = 256 * np.finfo(float).eps
_NUDGE = 1e-7


@dataclass(frozen=True)
class PilotRun:
    """A task on `paths` paths that are the same in every run."""

    grid: TimeGrid
    scheme: Scheme
    paths: int = 1

    @property
    def cost(self) -> int:
        return self.paths * self.grid.steps

    @property
    def depth(self) -> int:
        return self.grid.steps

    def states(
        self, problem: Problem, halving: Halving | None = None, backward: bool = True
    ) -> Iterator[Array]:
        """The batch at every time of the grid."""
        everywhere = replace(self.grid, outputs=tuple(range(self.grid.steps + 1)))
        advance = self._advance(problem, halving, backward)
        return (state for _, state in march(everywhere, problem.start(self.paths), advance))

    def at_outputs(self, problem: Problem, normals: Array | None = None) -> Iterator[tuple[int, Array]]:
        """The batch at each output time, with that time's number. `normals` draw the random data."""
        advance = self._advance(problem, halving=None, backward=True)
        return march(self.grid, problem.start(self.paths, normals), advance)

    def _advance(
        self, problem: Problem, halving: Halving | None, backward: bool
    ) -> Callable[[int, Array], list[Array]]:
        """A single path has moderate increments. Of many, some drift far out, as rare paths of a run will."""
        grid, random = self.grid, np.random.default_rng(0)
        stepper = problem.stepper(self.scheme)
        shape = self.paths, len(stepper.labels(grid.durations))
        trend = random.standard_normal(shape) / np.sqrt(max(grid.steps, 1))

        def advance(index: int, state: Array) -> list[Array]:
            if self.paths == 1:
                normals = random.uniform(-1, 1, shape)
            else:
                normals = trend + random.standard_normal(shape)
            drive = stepper.draw(grid.durations[index], normals)
            return [moved(problem, stepper, grid, index, state, drive, backward, halving)]

        return advance


class SampledPilotRun(PilotRun):
    """One that chooses its points, and reads the samples that a run would make of them."""

    @property
    def _route(self) -> DrivenWalk:
        return DrivenWalk(Coupling(self.grid, self.scheme), PseudoRandom())

    def points(self, problem: Problem) -> tuple[Array, Array]:
        """Standard normal numbers, those of the random data first, and the paths' seeds."""
        random = np.random.default_rng(0)
        normals = random.standard_normal((self.paths, *self._route.shape(problem)))
        return normals, random.integers(2**64, size=self.paths, dtype=np.uint64)

    def samples(self, problem: Problem, points: Array, seeds: Array) -> Array:
        """Shape (paths, output times, size)."""
        parts = []
        for rows in batches(problem, len(seeds)):
            with np.errstate(all="ignore"):
                samples = self._route.samples(problem, points[rows].copy(), seeds[rows])
                parts.append(np.stack(list(samples), axis=1))
        return np.concatenate(parts)


def batches(problem: Problem, rows: int) -> list[slice]:
    """So that a pilot run needs no more memory than the run's own paths."""
    return [slice(first, min(first + problem.batch, rows)) for first in range(0, rows, problem.batch)]


def lengths(rows: Array) -> Array:
    return np.linalg.norm(rows, axis=1)


def samples_chances(problem: Problem) -> bool:
    """Whether some samples are a path's chance of a passage, and not differences of such."""
    return problem.observer.has_chances and not problem.sampler.is_difference


def cheapest(problem: Problem) -> Problem:
    """A small space serves as well, if workers have it too and its observables are the same."""
    if problem.sampler.is_difference:
        return problem
    while problem.is_large and not problem.is_mesh and (coarser := problem.at(-1)):
        problem = coarser
    return problem.model or problem


def round_off(runner: Runner, grid: TimeGrid, scheme: Scheme) -> Array:
    """What the last bits of the state do to the observables, shape (output times, size).

    An observable's own value does not tell, if it cancels to zero.
    """
    with runner.journal.part("the estimate of round-off"):
        (changes,) = runner.run([_RoundOff(grid, scheme)])
    return changes


class _RoundOff(PilotRun):
    def __call__(self, problem: Problem) -> Array:
        layout, random = problem.dynamics.layout, np.random.default_rng(0)
        changes = np.zeros((len(self.grid.outputs), problem.observer.size))
        try:
            for output, state in self.at_outputs(problem):
                # Transforms and solves spread the error of a field's largest coefficient over all.
                sizes = np.abs(state[0, : layout.width]).reshape(layout.components, -1).max(axis=1)
                nudges = _NUDGE * np.repeat(sizes, layout.width // layout.components)
                nudged = np.repeat(state, 4, axis=0)
                nudged[1:, : layout.width] += nudges * random.uniform(-1, 1, (3, layout.width))
                parts = [problem.observe(self.grid, output, nudged[rows]) for rows in batches(problem, 4)]
                observed = np.concatenate(parts)
                changes[output] = np.abs(observed - observed[0]).max(axis=0)
        except BlowUpError:
            return 0 * changes  # the run itself reports what is real of this
        return changes * (LAST_BITS / _NUDGE)
