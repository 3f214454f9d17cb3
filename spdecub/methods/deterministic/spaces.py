"""The spaces on which cubature follows its paths: perhaps a cheaper one, the user's, and finer ones."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spdecub.checks.pilot_paths import LAST_BITS
from spdecub.checks.resolution import few_paths
from spdecub.engine.problem import Problem
from spdecub.engine.tasks import Runner
from spdecub.errors import BlowUpError
from spdecub.methods.deterministic.adaptive_grid import in_tolerances
from spdecub.methods.deterministic.integrand import OutOfReach, Setting
from spdecub.sampling.coupling import Coupling
from spdecub.thresholds import CORRECTION_GROWTH, LARGEST_REFINED_SPACE

_JUDGING_SPACES, _MOST_DOUBLINGS = 2, 10  # beyond the user's
_POINT_OVERHEAD = 16  # grid points of each step, for making a point and summing over it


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
    """That for most of the points. A few paths show how much the user's space would have to correct."""
    problem, readout = runner.problem, runner.problem.observer.readout
    if problem.at(-1) is None:
        return 0
    own = few_paths(runner, coupling, seed)
    scatter = readout.pooled(np.fmax, own.std(axis=0))
    chosen, least = 0, float(problem.step_work + _POINT_OVERHEAD)
    with suppress(BlowUpError):
        while (
            coarser := problem.at(chosen - 1)
        ) and coarser.observer.random.size == problem.observer.random.size:
            changes = few_paths(runner, replace(coupling, resolutions=(chosen - 1,)), seed) - own
            share = in_tolerances(changes.std(axis=0), scatter + LAST_BITS * np.abs(own[0])).max()
            work = coarser.step_work + _POINT_OVERHEAD
            work += share**CORRECTION_GROWTH * (work + problem.step_work + _POINT_OVERHEAD)
            if work >= least:
                break
            chosen, least = chosen - 1, work
    return chosen
