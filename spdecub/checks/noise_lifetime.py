"""Finding steps on which what the noise injects changes by less than half in one.

On longer steps the noise may die, or go round, before it reaches anything that is observed.
"""

from contextlib import suppress
from itertools import islice

import numpy as np

from spdecub._typing import Array
from spdecub.checks.base import Check, Constraints, Evidence, Stage
from spdecub.checks.pilot_paths import LAST_BITS, PilotRun, batches, lengths
from spdecub.engine.problem import Problem
from spdecub.engine.tasks import Runner
from spdecub.engine.time_grid import TimeGrid
from spdecub.errors import BlowUpError
from spdecub.schemes.base import Scheme, Step
from spdecub.schemes.rejection import take_step
from spdecub.thresholds import MOST_PILOT_STEPS

_PATHS = 4
_KICK = 1e-4  # deviations, so that the response is linear
_SHARES = np.array([1, 0.618, 0.287])  # of a step. A wave may come round in one, but hardly in all of these


def resolving_steps(runner: Runner, grid: TimeGrid, scheme: Scheme) -> int:
    """A number of such steps, which cut those of the grid; 0 if any will do."""
    if not runner.problem.stepper(scheme).sources or not grid.steps:
        return 0
    paths = int(np.clip(runner.problem.batch, 2, _PATHS))
    (steps,) = runner.run([_Lifetime(grid, scheme, paths)])
    return int(steps)


def _look(runner: Runner, constraints: Constraints, evidence: Evidence) -> Constraints:
    if np.isinf(runner.problem.stepper(constraints.scheme).order):
        return constraints
    return constraints.with_finest(resolving_steps(runner, constraints.grid, constraints.scheme))


NOISE_LIFETIME = Check("noise that dies within a step", Stage.STEPS, _look)


class _Lifetime(PilotRun):
    def __call__(self, problem: Problem) -> Array:
        if problem.model is not None:  # it tells as much
            with suppress(BlowUpError):
                return self._steps(problem.model)
        return self._steps(problem)

    def _steps(self, problem: Problem) -> Array:
        grid, parts = self.grid, 1
        middle = min((grid.steps + 3) // 2, grid.steps)
        states = next(islice(self.states(problem), middle, None))[:, : problem.observer.carried]
        units, longest = _units(problem, states), grid.durations.max() * _SHARES

        def lasts(h: float) -> bool:
            step = Step(min(grid.times[middle], grid.times[-1] - h), h)
            return self._lasts(problem, step, states[:1], units)

        while parts * grid.steps < MOST_PILOT_STEPS and not all(map(lasts, longest / parts)):
            parts *= 2
        return np.array(parts * grid.steps)

    def _lasts(self, problem: Problem, step: Step, state: Array, units: Array) -> bool:
        """Whether a kick by each of the stepper's sources survives the next step."""
        stepper = problem.stepper(self.scheme)
        lasts: dict[int, bool] = {}
        columns = [column for group in stepper.sources for column in group]
        for rows in batches(problem, len(columns)):
            lasts |= zip(
                columns[rows], self._survive(problem, step, state, units, columns[rows]), strict=True
            )
        return all(sum(lasts[column] for column in group) >= min(2, len(group)) for group in stepper.sources)

    def _survive(self, problem: Problem, step: Step, state: Array, units: Array, columns: list[int]) -> Array:
        stepper, width = problem.stepper(self.scheme), problem.dynamics.layout.width
        kicks = np.zeros((len(columns) + 1, len(stepper.labels(np.array([step.h])))))
        kicks[np.arange(len(columns)) + 1, columns] = _KICK
        calm = stepper.draw(step.h, 0 * kicks)

        def response(states: Array) -> Array:
            return (states[1:, :width] - states[0, :width]) / units

        kicked = take_step(stepper, step, np.repeat(state, len(kicks), axis=0), stepper.draw(step.h, kicks))
        later = take_step(stepper, step, kicked, calm)
        injected, carried = response(kicked), response(later)
        floor = LAST_BITS * np.linalg.norm(kicked[0, :width] / units)
        does_last = lengths(carried - injected) <= lengths(injected) / 2 + floor
        if self.scheme.convolves_noise and not does_last.all():
            # Noise on a boundary lives on all time scales. Its slow part counts, if that is no trifle.
            change = response(take_step(stepper, step, later, calm)) - carried
            does_last |= lengths(carried) >= np.maximum(lengths(injected) / 4, 2 * lengths(change))
        return does_last


def _units(problem: Problem, states: Array) -> Array:
    """Each component counts in its own unit: by how much the noise has spread it so far."""
    layout = problem.dynamics.layout
    own = states[:, : layout.width].reshape(len(states), layout.components, -1)
    units = np.linalg.norm(own.std(axis=0), axis=1) + 1e-9 * np.abs(own[0]).max(axis=1)
    return np.repeat(np.where(units > 0, units, np.inf), layout.width // layout.components)
