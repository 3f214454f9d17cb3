"""The path that a point of a quadrature rule stands for. Unlike a sample's, none of it is left to a seed."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from spdecub._typing import Array
from spdecub.engine.problem import Problem
from spdecub.engine.time_grid import TimeGrid
from spdecub.engine.time_loop import march, moved
from spdecub.errors import BlowUpError
from spdecub.integrators.step_control import Halving
from spdecub.sampling.increments import cosine_transform
from spdecub.sampling.positive_part import hermite_nodes, mean_positive_part
from spdecub.schemes.base import Scheme

_DIGITS = 4  # any direction is right, and a checkpoint must not know it by its round-off


@contextmanager
def far_out() -> Iterator[None]:
    """Nodes and rays reach further than samples do, where the user's functions need not be defined."""
    try:
        yield
    except (ValueError, ArithmeticError, LookupError, AssertionError, RuntimeError) as error:
        if isinstance(error, BlowUpError):
            raise
        raise BlowUpError(f"a function failed on a far node or ray, with {error!r}.") from error


@dataclass(frozen=True)
class PointPaths:
    """A point holds the normal numbers of the random data, and then the principal components of the noise.

    Those are the cosine coefficients of its increments: first all end values, then the slowest waves.
    """

    grid: TimeGrid
    scheme: Scheme
    resolution: int = 0
    substeps: int = 1
    """Of the integrator, in each flow."""
    backward: bool = False
    across_kinks: int = 0
    """Nodes along the noise's first coordinate, if the problem's `positive_parts` are integrated along it.
    The points then lack that coordinate."""
    direction: tuple[float, ...] = ()
    """Among the principal components. If there is one, it takes the place of the first."""

    @property
    def cost(self) -> int:
        """Path steps per point."""
        return max(self.grid.steps, 1) * self.substeps * max(self.across_kinks, 1)

    @property
    def depth(self) -> int:
        return self.grid.steps * self.substeps

    def posed(self, problem: Problem) -> Problem:
        observables = (
            problem.positive_parts.arguments if self.across_kinks and problem.positive_parts else None
        )
        return problem.posed_at(self.resolution).for_cubature(observables=observables)

    def numbers(self, problem: Problem) -> int:
        """The normal numbers of one step."""
        return len(self.posed(problem).stepper(self.scheme).labels(self.grid.durations))

    def coordinates(self, problem: Problem) -> int:
        return (
            problem.observer.random.size + self.grid.steps * self.numbers(problem) - bool(self.across_kinks)
        )

    def leading(self, problem: Problem) -> int:
        """How many of the coordinates are random data or end values."""
        ends = problem.dynamics.dimension if self.grid.steps else 0
        return problem.observer.random.size + ends - bool(self.across_kinks)

    def batch(self, problem: Problem) -> int:
        return max(problem.posed_at(self.resolution).batch // max(self.across_kinks, 1), 1)

    def values(self, problem: Problem, points: Array) -> Array:
        """The observables on one batch of points, shape (points, output times, size)."""
        posed, parts = self.posed(problem), problem.positive_parts
        if not self.across_kinks or parts is None:
            return self._observed(posed, points)
        nodes = np.tile(hermite_nodes(self.across_kinks), len(points))
        lines = np.insert(np.repeat(points, self.across_kinks, axis=0), posed.observer.random.size, nodes, 1)
        arguments = self._observed(posed, lines)
        on_lines = arguments.reshape(len(points), self.across_kinks, *arguments.shape[1:])
        return mean_positive_part(np.moveaxis(on_lines, 1, -1)) @ parts.weights + parts.constant

    def steepest(self, problem: Problem) -> Array:
        """The direction in which the noise moves those arguments most whose kinks are near."""
        posed, count = self.posed(problem), self.grid.steps * self.numbers(problem)
        pushes = np.pad(np.eye(count), ((0, 0), (posed.observer.random.size, 0)))
        above, below = (self._observed(posed, side * pushes).reshape(count, -1) for side in (1, -1))
        lengths = np.linalg.norm(above - below, axis=0) + 1e-100
        distances = np.minimum(
            np.abs(above + below).mean(axis=0) / lengths, 1e10
        )  # of the kinks, in deviations
        weights = np.exp((distances.min() ** 2 - distances**2) / 8)
        direction = np.linalg.svd((above - below) * weights / lengths, full_matrices=False).U[:, 0]
        return (np.copysign(1, direction[0]) * direction).round(_DIGITS)

    def _components(self, noise: Array) -> Array:
        """By the reflection that takes the first coordinate to the `direction`, up to its sign."""
        if not self.direction:
            return noise
        mirror = np.array(self.direction) / np.linalg.norm(self.direction)
        mirror[0] += 1
        return noise - np.outer(noise @ mirror, mirror / mirror[0])

    def states(
        self, posed: Problem, points: Array, halving: Halving | None = None
    ) -> Iterator[tuple[int, Array]]:
        """Those at each output time, with that time's number."""
        grid, stepper, data = self.grid, posed.stepper(self.scheme), posed.observer.random.size
        shape = len(points), grid.steps, len(stepper.labels(grid.durations))
        normals = cosine_transform(self._components(points[:, data:]).reshape(shape).swapaxes(0, 1))

        def advance(index: int, state: Array) -> list[Array]:
            drive = stepper.draw(grid.durations.item(index), normals[index])
            return [
                moved(posed, stepper, grid, index, state, drive, self.backward, halving, parts=self.substeps)
            ]

        return march(grid, posed.start(len(points), points[:, :data]), advance)

    def _observed(self, posed: Problem, points: Array) -> Array:
        at_outputs = self.states(posed, points)
        with far_out():
            return np.stack([posed.observe(self.grid, output, state) for output, state in at_outputs], axis=1)
