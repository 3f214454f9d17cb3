"""Whether the states have converged in the step, for observables that cannot tell.

An indicator that is 1 on all paths of all levels shows no step error, however far off the states are.
"""

from functools import partial
from typing import ClassVar

import numpy as np

from spdecub._typing import Array
from spdecub.methods.base import Runner
from spdecub.methods.pilot_runs.paths import PilotRun, cheapest
from spdecub.methods.problem import Problem, SchemeName
from spdecub.methods.time_grid import TimeGrid
from spdecub.methods.time_loop import march
from spdecub.thresholds import SETTLED_SHARE


def states_have_settled(runner: Runner, grid: TimeGrid, scheme: SchemeName) -> bool:
    """Whether steps twice as long move them by less than they scatter, or by little of their size."""
    return all(runner.run([_Settled(grid, scheme, 16 if runner.problem.is_random else 1)]))


class _Settled(PilotRun):
    stored_as: ClassVar = "Settled grid scheme paths"

    def __call__(self, problem: Problem) -> Array:
        problem, fine, coarse = cheapest(problem), self.grid, self.grid.coarsened() or self.grid
        scheme, layout, random = (
            problem.scheme(self.scheme),
            problem.dynamics.layout,
            np.random.default_rng(0),
        )
        shape = self.paths, len(scheme.labels(fine.durations))

        def sizes(row: Array) -> Array:
            """Each component counts in its own unit."""
            return np.linalg.norm(row[: layout.width].reshape(layout.components, -1), axis=1)

        def advance(index: int, states: list[Array]) -> list[list[Array]]:
            (short, long), h = states, fine.durations.item(2 * index)
            drives = [scheme.draw(h, random.standard_normal(shape)) for _ in range(2)]
            for part, drive in enumerate(drives, 2 * index):
                short = problem.advance(fine, part, short, partial(scheme, drive=drive))
            long = problem.advance(coarse, index, long, partial(scheme, drive=scheme.join(h, *drives)))
            np.maximum(largest, sizes(short[0]), out=largest)
            return [[short, long]]

        start = problem.start(self.paths)
        largest = sizes(start[0])
        for _, (short, long) in march(coarse, [start, start], advance):
            if (
                sizes((short - long).mean(axis=0)) > sizes(short.std(axis=0)) + SETTLED_SHARE * largest
            ).any():
                return np.array(False)
        return np.array(True)
