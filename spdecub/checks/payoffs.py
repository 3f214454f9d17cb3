"""Finding observables that jump or lie flat, so that a few paths may show nothing of a change in them."""

from typing import NamedTuple

import numpy as np

from spdecub._typing import Array
from spdecub.checks.pilot_paths import PilotRun, cheapest, samples_chances
from spdecub.engine.problem import Problem
from spdecub.engine.tasks import Runner
from spdecub.engine.time_grid import TimeGrid
from spdecub.errors import BlowUpError
from spdecub.schemes.base import Scheme

_PARTS, _ROUNDS, _MOST_SEGMENTS = 32, 2, 4
_MOST_NUMBERS = 2**23


class Payoffs(NamedTuple):
    """What is known of the observables, each of shape (output times, size)."""

    jump: Array
    """How far the value jumps somewhere between two paths, as an indicator's does."""
    flat_range: Array
    """The range of the values, if several paths share one, as they do for a call."""
    only_value: Array
    """The value of all paths, or NaN if they differ."""
    extent: Array
    """The range of the values."""


def payoffs(runner: Runner, grid: TimeGrid, scheme: Scheme, paths: int) -> Payoffs:
    """Look at the observables on these many paths, and on the lines between their states."""
    problem = runner.problem
    if problem.observer.is_continuous or not problem.is_random:
        return Payoffs(*_nothing(problem, grid))
    paths = min(paths, max(_MOST_NUMBERS // cheapest(problem).step_work, 4))
    (found,) = runner.run([_Payoffs(grid, scheme, paths)])
    return Payoffs(*found)


class _Payoffs(PilotRun):
    def __call__(self, problem: Problem) -> Array:
        found, problem = _nothing(problem, self.grid), cheapest(problem)
        try:
            for output, states in self.at_outputs(problem):
                found[:, output] = self._read(problem, output, states)
        except BlowUpError:
            pass  # the run itself reports what is real of this
        return found

    def _read(self, problem: Problem, output: int, states: Array) -> tuple[Array, ...]:
        def observe(lines: Array) -> Array:
            rows = lines.reshape(-1, lines.shape[-1])
            batches = np.split(rows, range(problem.batch, len(rows), problem.batch))
            values = np.concatenate([problem.observe(self.grid, output, batch) for batch in batches])
            return values.reshape(*lines.shape[:2], -1)

        lines, shares = states[None], np.linspace(0, 1, _PARTS + 1)[:, None]
        values = observe(lines)
        ordered, gaps = np.sort(values[0], axis=0), np.abs(np.diff(values, axis=1))
        extent, is_shared = ordered[-1] - ordered[0], (np.diff(ordered, axis=0) == 0).any(axis=0)
        # Cut the segments whose gaps stand out most again and again: only a jump keeps its size.
        for _ in range(_ROUNDS):
            before = gaps.max(axis=(0, 1))
            votes = np.bincount(gaps.reshape(-1, len(extent)).argmax(axis=0), weights=extent > 0)
            chosen = np.argsort(-votes, kind="stable")[: np.clip(np.count_nonzero(votes), 1, _MOST_SEGMENTS)]
            line, part = np.unravel_index(chosen, gaps.shape[:2])
            first, last = lines[line, part, None], lines[line, part + 1, None]
            lines = first + shares * (last - first)
            rises = np.pad(np.diff(observe(lines), axis=1), ((0, 0), (1, 1), (0, 0)), "reflect")
            gaps = np.abs(np.diff(rises, 2, axis=1)) / 2
        left = gaps.max(axis=(0, 1))
        # The chance of a passage goes from 0 to 1 on so few paths that it is as good as a jump.
        jump = np.maximum(left * (left > before / 2), samples_chances(problem) * extent * is_shared)
        return jump, extent * is_shared, np.where(extent > 0, np.nan, ordered[0]), extent


def _nothing(problem: Problem, grid: TimeGrid) -> Array:
    return np.multiply.outer([0, 0, np.nan, 0], np.ones((len(grid.outputs), problem.observer.size)))
