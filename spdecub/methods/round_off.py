"""How much of an observable is round-off, which its value does not tell if it cancels to zero."""

import numpy as np

from spdecub._typing import Array
from spdecub.errors import BlowUpError
from spdecub.methods.problem import Problem
from spdecub.methods.time_grid import TimeGrid

_NUDGE = 1e-7
_LAST_BITS = 256 * np.finfo(float).eps


def round_off(problem: Problem, times: Array) -> Array:
    """What the last bits of the state do to the observables on one path, shape (output times, size)."""
    grid, layout = TimeGrid.through(times, 8), problem.dynamics.layout
    generator = np.random.default_rng(0)
    state, changes = problem.start(1), []
    try:
        for index in range(grid.steps + 1):
            if index in grid.outputs:
                size = np.abs(state[:, : layout.width])
                nudged = np.repeat(state, 4, axis=0)
                # Transforms and solves spread the error of a field's largest coefficient over all of them.
                nudges = _NUDGE * (size.max() if layout.space else size)
                nudged[1:, : layout.width] += nudges * generator.uniform(-1, 1, (3, layout.width))
                observed = problem.observe(grid, index, nudged)
                changes.append(np.abs(observed - observed[0]).max(axis=0))
            if index < grid.steps:
                h = grid.durations[index]
                amounts = np.sqrt(h) * generator.uniform(-1, 1, (1, problem.dynamics.dimension))
                state = problem.stepper.split(grid.times[index], h, state, amounts, backward=True)
    except BlowUpError:
        return np.zeros((len(times), problem.observer.size))  # the run itself reports what is real of this
    return np.array(changes) * (_LAST_BITS / _NUDGE)
