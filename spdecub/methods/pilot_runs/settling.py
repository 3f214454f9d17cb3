"""Whether the states have converged in the step, for observables that cannot tell.

An indicator that is 1 on all paths of all levels shows no step error, however far off the states are.
"""

from collections.abc import Callable
from functools import partial
from typing import ClassVar

import numpy as np

from spdecub._typing import Array
from spdecub.errors import BlowUpError
from spdecub.methods.base import Runner
from spdecub.methods.pilot_runs.paths import LAST_BITS, PilotRun, cheapest
from spdecub.methods.problem import Problem, SchemeName
from spdecub.methods.time_grid import TimeGrid
from spdecub.methods.time_loop import march
from spdecub.thresholds import MOST_PILOT_STEPS, SETTLED_SHARES


def settling(runner: Runner, grid: TimeGrid, scheme: SchemeName) -> tuple[bool, Array]:
    """Whether steps twice as long move the states by less than they scatter, or by little of their size.

    Also how much the observables change on the way to where shorter steps may lead, at each output time.
    """
    (found,) = runner.run([_Settling(grid, scheme, 16 if runner.problem.is_random else 1)])
    return bool(found[:, 0].all()), found[:, 1:]


class _Settling(PilotRun):
    stored_as: ClassVar = "Settling grid scheme paths"

    def __call__(self, problem: Problem) -> Array:
        problem, fine, coarse = cheapest(problem), self.grid, self.grid.coarsened() or self.grid
        scheme, layout, random = (
            problem.scheme(self.scheme),
            problem.dynamics.layout,
            np.random.default_rng(0),
        )
        shape = self.paths, len(scheme.labels(fine.durations))

        def beyond_scatter(gaps: Array, states: Array) -> Array:
            return layout.sizes(gaps.mean(axis=0)) - layout.sizes(states.std(axis=0))

        def advance(index: int, states: list[Array]) -> list[list[Array]]:
            (*visited, long), h = states, fine.durations.item(2 * index)
            drives = [scheme.draw(h, random.standard_normal(shape)) for _ in range(2)]
            for part, drive in enumerate(drives, 2 * index):
                visited.append(problem.advance(fine, part, visited[-1], partial(scheme, drive=drive)))
            long = problem.advance(coarse, index, long, partial(scheme, drive=scheme.join(h, *drives)))
            before, middle, short = visited
            np.maximum(largest, layout.sizes(short[0]), out=largest)
            if is_watched:
                np.maximum(bulge, beyond_scatter(middle - (before + short) / 2, short), out=bulge)
            return [[short, long]]

        # A path may graze a barrier between two times. A stiff start bulges on steps of nearly any length.
        is_watched = problem.observer.has_chances and fine.steps < MOST_PILOT_STEPS
        share = np.clip(SETTLED_SHARES[1] * (fine.steps / MOST_PILOT_STEPS) ** 2, *SETTLED_SHARES)
        start, found = problem.start(self.paths), np.zeros((len(coarse.outputs), 1 + problem.observer.size))
        largest, bulge = layout.sizes(start[0]), np.zeros(layout.components)
        for output, (short, long) in march(coarse, [start, start], advance):
            excess = beyond_scatter(short - long, short)
            found[output, 0] = (np.maximum(excess, bulge) <= share * largest).all()
            if (excess > LAST_BITS * largest).any():
                observe, gap = partial(problem.observe, coarse, output), (short - long).mean(axis=0)
                found[output, 1:] = _changes(observe, short[0], gap, problem.batch)
        return found


def _changes(observe: Callable[[Array], Array], state: Array, gap: Array, count: int) -> Array:
    """The observables' range on a line from the state, as far on as an error of order 1 would lead."""
    try:
        return np.ptp(observe(state + np.linspace(0, 1, count)[:, None] * gap), axis=0)
    except (BlowUpError, ValueError):  # no path has gone there, so they need not be defined
        return np.zeros(())
