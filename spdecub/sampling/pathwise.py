"""The task of following single paths, which other steps and other spaces can follow too."""

from dataclasses import dataclass

import numpy as np

from spdecub._typing import Array
from spdecub.engine.problem import Problem
from spdecub.engine.time_grid import TimeGrid
from spdecub.engine.time_loop import march, moved
from spdecub.sampling.increments import normals
from spdecub.sampling.paths import data_normals
from spdecub.sampling.sobol import Points
from spdecub.schemes.base import Drive, Scheme
from spdecub.spaces.field import Field, spread
from spdecub.spaces.spectral.boxes import SpectralSpace


@dataclass(frozen=True, eq=False)
class Pathwise:
    """Each path's observable at the end, shape (paths, numbers). The noise is drawn on finer steps."""

    grid: TimeGrid
    halvings: int
    """From the steps of the grid to those of the noise."""
    scheme: Scheme
    points: Points
    indices: range
    where: Array | None = None
    """The coordinates, shape (axes, *shape), at which fields are read; by default the space's own grid."""
    increments_only: bool = False
    """Whether to leave out what a step draws beyond them, which other spaces would not share."""

    @property
    def cost(self) -> int:
        return len(self.indices) * self.grid.steps

    def __call__(self, problem: Problem) -> Array:
        grid, fine, stepper = self.grid, self.grid.refined(2**self.halvings), problem.stepper(self.scheme)
        ((_, (seeds,)),) = self.points.blocks(range(1), self.indices, 0, len(self.indices))
        labels = stepper.labels(fine.durations)
        stream = normals(
            np.zeros((len(seeds), 1 if len(labels) else fine.steps, 0)), seeds, labels, fine.steps
        )
        is_kept = (np.arange(len(labels)) < problem.dynamics.dimension) | (not self.increments_only)

        def drive(h: float, halvings: int) -> Drive:
            if not halvings:
                return stepper.draw(h, next(stream) * is_kept)
            return stepper.join(h / 2, drive(h / 2, halvings - 1), drive(h / 2, halvings - 1))

        def advance(index: int, state: Array) -> list[Array]:
            noise = drive(grid.durations[index], self.halvings)
            return [moved(problem, stepper, grid, index, state, noise, backward=index % 2 == 1)]

        start = problem.start(len(seeds), data_normals(seeds, problem.observer.random.labels))
        ((_, state),) = march(grid, start, advance)
        return (
            self._fields(problem, state)
            if problem.observer.slots[0].is_field
            else problem.observe(grid, 0, state)
        )

    def _fields(self, problem: Problem, state: Array) -> Array:
        space, where, end = problem.dynamics.layout.space, self.where, float(self.grid.times[-1])
        if where is not None and isinstance(space, SpectralSpace):
            fields, where = problem.observer.fields(end, state, space.grid_through(where)), None
        else:
            fields = problem.observer.fields(end, state)

        def read(field: Field) -> Array:
            if where is None:
                return spread(field.grid, field)
            return np.stack([field.at(point) for point in where.reshape(len(where), -1).T.tolist()], axis=1)

        parts = (np.broadcast_to(each, (len(state), *each.shape[1:])) for each in map(read, fields))
        return np.hstack([part.reshape(len(state), -1) for part in parts])
