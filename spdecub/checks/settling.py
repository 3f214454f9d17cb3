"""Whether the states have converged in the step, for observables that cannot tell.

An indicator that is 1 on all paths of all levels shows no step error, however far off the states are.
Nor does the audit, if its own states are far off too.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from spdecub._typing import Array
from spdecub.checks.base import Check, Constraints, Evidence, Stage
from spdecub.checks.pilot_paths import LAST_BITS, PilotRun, cheapest
from spdecub.engine.problem import Problem
from spdecub.engine.tasks import Runner
from spdecub.engine.time_loop import march, moved
from spdecub.errors import BlowUpError
from spdecub.thresholds import MOST_PILOT_STEPS, SETTLED_SHARES

_PATHS = 16
_DOUBT = (
    "the states still change with the step on {steps:,} steps, and an observable is nearly the same on all "
    "paths, so it cannot show its step error. Observe the state itself to see how far off that is, or "
    "shorten the time."
)


def _look(runner: Runner, constraints: Constraints, evidence: Evidence) -> Constraints:
    problem, seen = runner.problem, evidence.agreement
    if seen is None or len(seen.grids) < 2:
        return constraints
    readout, finest, allowed = problem.observer.readout, seen.grids[-1], seen.allowed
    is_level = readout.pooled(
        np.logical_and, (np.maximum(seen.scatter, seen.response) <= allowed) & finest.is_later
    )
    if not is_level.any():
        return constraints

    paths = min(_PATHS, cheapest(problem).batch) if problem.is_random else 1
    (found,) = runner.run([_Settling(finest, constraints.scheme, paths)])
    is_settled, changes = found[:, 0].all(), np.abs(readout.change(seen.mean, found[:, 1:]))
    if not is_settled or (is_level & (changes > allowed)).any():
        return constraints.with_finest(2 * finest.steps, _DOUBT)
    return constraints


SETTLING = Check("step errors that the observables hide", Stage.RESULT, _look)


class _Settling(PilotRun):
    """For each output time, whether steps twice as long move the states by less than they scatter, or by
    little of their size. Then how much the observables change on the way to where shorter steps may lead."""

    def __call__(self, problem: Problem) -> Array:
        problem, fine, coarse = cheapest(problem), self.grid, self.grid.coarsened() or self.grid
        stepper, layout = problem.stepper(self.scheme), problem.dynamics.layout
        random = np.random.default_rng(0)
        shape = self.paths, len(stepper.labels(fine.durations))

        def beyond_scatter(gaps: Array, states: Array) -> Array:
            return layout.sizes(gaps.mean(axis=0)) - layout.sizes(states.std(axis=0))

        def advance(index: int, states: list[Array]) -> list[list[Array]]:
            (*visited, long), h = states, fine.durations.item(2 * index)
            drives = [stepper.draw(h, random.standard_normal(shape)) for _ in range(2)]
            for part, drive in enumerate(drives, 2 * index):
                visited.append(moved(problem, stepper, fine, part, visited[-1], drive))
            long = moved(problem, stepper, coarse, index, long, stepper.join(h, *drives))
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
