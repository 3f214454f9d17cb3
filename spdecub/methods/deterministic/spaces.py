"""The spaces on which cubature follows its paths: perhaps a cheaper one, the user's, and finer ones."""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from spdecub.checks.resolution import few_paths
from spdecub.engine.problem import Problem
from spdecub.engine.tasks import Runner
from spdecub.errors import BlowUpError
from spdecub.methods.deterministic.integrand import OutOfReach, Setting
from spdecub.sampling.coupling import Coupling
from spdecub.thresholds import LARGEST_REFINED_SPACE, STAND_IN_ERROR

_JUDGING_SPACES, _MOST_DOUBLINGS = 2, 10  # beyond the user's


class Spaces(NamedTuple):
    resolutions: list[int]
    setting: Setting

    @classmethod
    def of(cls, problem: Problem, refine: bool, coarsest: int = 0) -> Spaces:
        resolutions = sorted({coarsest, 0})
        space = problem.dynamics.layout.space
        if not refine or space is None:
            return cls(resolutions, Setting(len(resolutions) - 1))
        least = len(resolutions) - 1 + _JUDGING_SPACES
        for resolution in range(1, _MOST_DOUBLINGS + 1):
            work = problem.step_work * 2 ** (len(space.points) * resolution)
            if resolution <= _JUDGING_SPACES or work <= LARGEST_REFINED_SPACE:
                resolutions.append(resolution)
        return cls(resolutions, Setting(len(resolutions) - 1, least, is_complete=False))

    def posed(self, problem: Problem, level: int) -> Problem:
        posed = problem.at(self.resolutions[level])
        if posed is None:
            raise OutOfReach(f"there is no space {2 ** self.resolutions[level]} times as fine")
        if posed.observer.random.size != problem.observer.random.size:
            raise OutOfReach("a random field has other modes on a finer space")
        return posed


def cheapest_resolution(runner: Runner, coupling: Coupling, seed: int) -> int:
    """The coarsest that changes a few paths by a small share of their scatter, if that halves the work."""
    problem, readout, chosen = runner.problem, runner.problem.observer.readout, 0
    if problem.at(-1) is None:
        return 0
    own = few_paths(runner, coupling, seed)
    scatter = readout.pooled(np.fmax, own.std(axis=0))
    with suppress(BlowUpError):
        while (coarser := problem.at(chosen - 1)) is not None:
            if coarser.observer.random.size != problem.observer.random.size:
                break
            changes = (
                few_paths(runner, Coupling(coupling.grid, coupling.scheme, 1, (chosen - 1,)), seed) - own
            )
            if (np.sqrt((changes**2).mean(axis=0)) > STAND_IN_ERROR * scatter)[
                coupling.grid.is_later[:, 0]
            ].any():
                break
            chosen -= 1
    return chosen if 2 * problem.posed_at(chosen).step_work <= problem.step_work else 0
