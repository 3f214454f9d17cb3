"""Finding how short a formula's pieces must be for the modes that the noise drives.

A mode that dies within a piece of a path feels the noise as a steady force, and gets almost none of its
variance. All longer steps agree on that, so their differences do not show it.
"""

import numpy as np

from spdecub._typing import Array
from spdecub.checks.pilot_paths import PilotRun, lengths
from spdecub.engine.problem import Problem
from spdecub.engine.tasks import Runner
from spdecub.engine.time_grid import TimeGrid
from spdecub.schemes.base import Scheme
from spdecub.thresholds import MOST_PILOT_STEPS

_POWER = 16  # of 1 − exp(hA), which then leaves little but the modes that die in a time h


def pieces_for_fast_modes(runner: Runner, grid: TimeGrid, scheme: Scheme, share: float) -> int:
    """So many that the modes which die within one get under this `share` of each noise's variance."""
    dynamics = runner.problem.dynamics
    if dynamics.semigroup.is_zero or dynamics.transition is not None:
        return 0
    (shares,) = runner.run([_FastShares(grid, scheme)])
    return 2 ** int(np.count_nonzero(np.maximum.accumulate(shares[::-1]) > share))


class _FastShares(PilotRun):
    """For 1, 2, 4, … pieces."""

    def __call__(self, problem: Problem) -> Array:
        dynamics, end = problem.dynamics, float(self.grid.times[-1])
        *_, last = self.states(problem)
        states = np.repeat(last, dynamics.dimension, axis=0)
        with problem.observer.drawn(states):
            kicks = dynamics.noise_velocity(end, states[:, : dynamics.layout.width], np.eye(len(states)))
            shares = []
            for halvings in range(MOST_PILOT_STEPS.bit_length()):
                flow, fast = dynamics.semigroup.combination(end / 2**halvings, ((1,),)), kicks
                for _ in range(_POWER):
                    fast = fast - flow(fast)
                # Such a mode keeps only the variance of the last piece.
                shares.append(np.max((lengths(fast) / (lengths(kicks) + 1e-300)) ** 2) / 2**halvings)
        return np.array(shares)
