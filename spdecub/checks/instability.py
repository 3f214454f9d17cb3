"""Finding steps that are far too long for a bounded drift, such as a pendulum's.

Nothing overflows on them, and their corrections stay below their moves, so no path halves them. They scatter
the states at random, and levels that do so agree on a law that the equation does not have.
"""

from contextlib import suppress
from itertools import islice, pairwise

import numpy as np

from spdecub._typing import Array
from spdecub.checks.base import Check, Constraints, Evidence, Stage
from spdecub.checks.pilot_paths import PilotRun, cheapest, lengths
from spdecub.engine.problem import Problem
from spdecub.engine.tasks import Runner
from spdecub.engine.time_grid import TimeGrid
from spdecub.errors import BlowUpError
from spdecub.integrators.step_control import Halving
from spdecub.schemes.base import Scheme, Step
from spdecub.schemes.rejection import take_step
from spdecub.thresholds import ACCURACY_HALVINGS, MOST_PILOT_STEPS, UNSTABLE_GAP

_NUDGE, _LATEST_STEP = 1e-6, 8
_DOUBT = (
    "even {steps:,} steps are too long for the drift, and scatter the states at random, so the value may lie "
    "far outside its error bar. Shorten the time."
)


def are_unstable(runner: Runner, grid: TimeGrid, scheme: Scheme) -> bool:
    """Whether a step carries a slight change of the state otherwise than its two halves do.

    So slight a change never crosses a jump in the drift, which shorter steps would follow no better.
    """
    problem, dynamics = runner.problem, runner.problem.dynamics
    if not dynamics.drift or dynamics.transition or not grid.steps:
        return False
    return all(
        runner.run([_Instability(grid, scheme, 4 if problem.is_random and not problem.is_large else 1)])
    )


def _look(runner: Runner, constraints: Constraints, evidence: Evidence) -> Constraints:
    """The search for a coarsest grid has made this test, unless it ended at its limit.

    The audit's steps may then be just as unstable.
    """
    grids = evidence.agreement.grids if evidence.agreement else []
    if len(grids) < 2 or constraints.grid.steps < MOST_PILOT_STEPS:
        return constraints
    if are_unstable(runner, grids[-2], constraints.scheme):
        return constraints.with_finest(2 * grids[-1].steps, _DOUBT)
    return constraints


INSTABILITY = Check("steps that are unstable without blowing up", Stage.RESULT, _look)


class _Instability(PilotRun):
    def __call__(self, problem: Problem) -> Array:
        problem, later = cheapest(problem), min(self.grid.steps // 2, _LATEST_STEP)
        with suppress(BlowUpError):  # the run itself reports what is real of this
            for index, (start, end) in enumerate(islice(pairwise(self.states(problem)), later + 1)):
                if index in (0, later) and self._is_unstable(problem, index, start, end - start):
                    return np.array(True)
        return np.array(False)

    def _is_unstable(self, problem: Problem, index: int, start: Array, move: Array) -> bool:
        stepper, width = problem.stepper(self.scheme), problem.dynamics.layout.width
        time, _, h, window = self.grid.step(index)
        both, moved = np.vstack([start, start]), lengths(move[:, :width])
        nudge = _NUDGE * np.maximum(moved, lengths(start[:, :width]))
        both[len(start) :, :width] += move[:, :width] * (nudge / np.where(moved > 0, moved, 1))[:, None]

        def carried(parts: int) -> Array:
            states, calm = (
                both[:, : problem.observer.carried],
                np.zeros(len(stepper.labels(np.r_[h / parts]))),
            )
            drive = stepper.draw(h / parts, np.tile(calm, (len(both), 1)))
            for part in range(parts):
                step = Step(time + part * h / parts, h / parts, window=window)
                with problem.observer.drawn(both):
                    states = take_step(stepper, step, states, drive, halving=Halving(ACCURACY_HALVINGS))
            return np.subtract(*np.split(states[:, :width], 2))

        whole, halves = carried(1), carried(2)
        limit = UNSTABLE_GAP * np.maximum(nudge, np.minimum(lengths(whole), lengths(halves)))
        return bool(np.mean(lengths(whole - halves) > limit) > 0.5)
