"""Comparing the user's own functions with their records, where paths go.

Schemes take what a record shows for granted, and may hardly call the function again. Then short steps agree
with long ones on another equation.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from spdecub._typing import Array
from spdecub.checks.base import Check, Constraints, Doubt, Evidence, Stage
from spdecub.checks.pilot_paths import PilotRun, cheapest
from spdecub.engine.problem import Problem
from spdecub.engine.tasks import Runner
from spdecub.errors import BlowUpError

_FEWEST_TIMES, _MOST_TIMES, _READINGS = 4, 16, 64
_MOST_PATHS = 16
_WITHIN_A_STEP = 0.618  # away from the round times at which data may jump


def _look(runner: Runner, constraints: Constraints, evidence: Evidence) -> Constraints:
    problem, grid = runner.problem, constraints.grid
    fields = problem.dynamics.fields
    is_last = evidence.agreement is None or not constraints.goes_on(evidence.agreement.grids[-1].steps)
    if not (grid.steps and is_last) or not any(field.record for field in fields):
        return constraints
    times = int(np.clip(_READINGS // len(fields), _FEWEST_TIMES, _MOST_TIMES))
    paths = min(_MOST_PATHS, cheapest(problem).batch)
    (differs,) = runner.run([_Readings(grid.at_least(times), constraints.scheme, paths, times)])
    if not differs.any():
        return constraints
    words = (
        f"{fields[differs.argmax()].name} gave other values during the run than when it was recorded, so the "
        "value may lie far outside its error bar. A function must depend on the time and the state alone: it "
        "may not count its calls, read data that change, or branch on type()."
    )
    return replace(constraints, doubts=(*constraints.doubts, Doubt(math.inf, words)))


MISREADING = Check("functions that differ from their records", Stage.RESULT, _look)


@dataclass(frozen=True)
class _Readings(PilotRun):
    """For each field, whether it differs from its record at any of so many `times`."""

    times: int = _MOST_TIMES

    def __call__(self, problem: Problem) -> Array:
        problem, grid = cheapest(problem), self.grid
        fields, width = problem.dynamics.fields, problem.dynamics.layout.width
        differs, stride = np.zeros(len(fields), bool), max(grid.steps // self.times, 1)
        visited = zip(
            grid.times[:-1] + _WITHIN_A_STEP * grid.durations,
            islice(self.states(problem), 1, None),
            strict=False,
        )
        with suppress(BlowUpError), np.errstate(all="ignore"):  # the run itself reports what is real of this
            for time, states in islice(visited, (grid.steps - 1) % stride, None, stride):
                differs |= [field.differs_from_record(float(time), states[:, :width]) for field in fields]
        return differs
