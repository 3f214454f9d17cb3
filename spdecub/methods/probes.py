"""What a few paths, and small nudges to them, tell about a problem."""

from collections.abc import Iterator

import numpy as np

from spdecub._typing import Array
from spdecub.errors import BlowUpError
from spdecub.methods.problem import Problem
from spdecub.methods.time_grid import TimeGrid

_NUDGE = 1e-7
_LAST_BITS = 256 * np.finfo(float).eps
_MOST_STEPS = 2**11
_FEW_PATHS = 0.03  # a share that long steps may send astray by themselves


def round_off(problem: Problem, times: Array) -> Array:
    """What the last bits of the state do to the observables, shape (output times, size).

    An observable's own value does not tell, if it cancels to zero.
    """
    grid, layout = TimeGrid.through(times, 4), problem.dynamics.layout
    generator, changes = np.random.default_rng(0), []
    try:
        for index, state in enumerate(_one_path(problem, grid)):
            if index in grid.outputs:
                # Transforms and solves spread the error of a field's largest coefficient over all of them.
                sizes = np.abs(state[0, : layout.width]).reshape(layout.components, -1).max(axis=1)
                nudges = _NUDGE * np.repeat(sizes, layout.width // layout.components)
                nudged = np.repeat(state, 4, axis=0)
                nudged[1:, : layout.width] += nudges * generator.uniform(-1, 1, (3, layout.width))
                observed = problem.observe(grid, index, nudged)
                changes.append(np.abs(observed - observed[0]).max(axis=0))
    except BlowUpError:
        return np.zeros((len(times), problem.observer.size))  # the run itself reports what is real of this
    return np.array(changes) * (_LAST_BITS / _NUDGE)


def parts_to_follow_noise(problem: Problem, grid: TimeGrid) -> int:
    """Into how many parts to cut each step, so that what a noise injects changes by less than half in one.

    On longer steps the noise may die, or go round, before it reaches anything that is observed.
    """
    dimension, width = problem.dynamics.dimension, problem.dynamics.layout.width
    time, h, parts = grid.times[-1] / 2, grid.durations.max(), 1
    *_, state = _one_path(problem, TimeGrid.through(np.array([time]), max(grid.steps // 8, 1)))
    states, amounts = np.repeat(state, dimension + 1, axis=0), 1e-4 * np.eye(dimension + 1, dimension, k=-1)
    while parts * grid.steps < _MOST_STEPS:
        ends = [
            problem.stepper.split(time, h / parts, states, np.sqrt(h) * amounts, b) for b in (False, True)
        ]
        injected, carried = (end[1:, :width] - end[0, :width] for end in ends)
        floor = _LAST_BITS * np.linalg.norm(ends[0][0, :width])
        if (
            np.linalg.norm(carried - injected, axis=1) <= 0.5 * np.linalg.norm(injected, axis=1) + floor
        ).all():
            break
        parts *= 2
    return parts


def noise_dies_out(problem: Problem, grid: TimeGrid) -> bool:
    """Whether many paths reach states where a nonlinear Itô noise is zero, as past a square root's end.

    Its Itô correction jumps there, and pushes paths into a region from which the noise cannot fetch them.
    """
    fields, layout = problem.dynamics.nonlinear_ito_noise, problem.dynamics.layout
    if not fields:
        return False
    generator, paths = np.random.default_rng(0), int(np.clip(problem.batch, 8, 128))
    state, reached = problem.start(paths), np.zeros(paths, dtype=bool)
    for time, h in zip(grid.times, grid.durations, strict=False):
        amounts = np.sqrt(h) * generator.standard_normal((paths, problem.dynamics.dimension))
        state = problem.stepper.split(time, h, state, amounts, backward=True)
        for field in fields:
            zero = field(time + h, layout.view(time + h, state[:, : layout.width])).swapaxes(0, 1) == 0
            reached |= (zero & ~zero.all(axis=0)).reshape(len(zero), -1).any(axis=1)
    return bool(reached.mean() > _FEW_PATHS)


def _one_path(problem: Problem, grid: TimeGrid) -> Iterator[Array]:
    """The states on a path with moderate increments, as batches of 1."""
    generator, state = np.random.default_rng(0), problem.start(1)
    yield state
    for time, h in zip(grid.times, grid.durations, strict=False):
        amounts = np.sqrt(h) * generator.uniform(-1, 1, (1, problem.dynamics.dimension))
        state = problem.stepper.split(time, h, state, amounts, backward=True)
        yield state
