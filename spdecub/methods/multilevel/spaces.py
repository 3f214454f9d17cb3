"""Choosing the coarser spaces on which most paths are followed."""

import math
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from spdecub._typing import Array
from spdecub.errors import BlowUpError
from spdecub.methods.base import Runner
from spdecub.methods.multilevel.tolerance import Tolerance
from spdecub.methods.pilot_runs.resolution import few_paths
from spdecub.methods.problem import Problem
from spdecub.methods.sampling.paths import GaussianPaths
from spdecub.thresholds import (
    CORRECTION_FACTORS,
    FEW_NOISES_GROWTH,
    FIRST_ROUNDS,
    LINEAR_GAIN,
    MANY_NOISES_GROWTH,
    SINGLE_ROUND_OFF,
    SMALL_BATCH_WORK,
    SPACE_SHARE,
    TASK_WORK,
)


class _Seen(NamedTuple):
    """A few paths on one space."""

    resolution: int
    step_work: float
    samples: Array


def resolutions(
    runner: Runner,
    paths: GaussianPaths,
    tolerance: Tolerance,
    round_off: Array,
    seed: int,
    skip: bool,
    single: bool,
) -> tuple[list[int], bool]:
    """The spaces of a hierarchy, from the coarsest that pays up to the user's; and whether all but that are
    followed in `single` precision. If no coarser space pays, the user's own may then come twice.

    With `skip`, spaces in between are left out where one difference is cheaper than two.
    """
    problem, readout = runner.problem, runner.problem.observer.readout
    if problem.at(-1) is None or not problem.is_random:
        return [0], False
    chosen = [_Seen(0, problem.step_work, few_paths(runner, paths, seed))]
    mean = chosen[0].samples.mean(axis=0)
    allowed = tolerance.allowed(readout.magnitude(readout.value(mean)))
    last_bits = np.abs(readout.change(mean, round_off))
    allowed = allowed + last_bits / SPACE_SHARE
    single = single and bool((SINGLE_ROUND_OFF * last_bits <= allowed).all())

    def seen_on(resolution: int) -> _Seen:
        own = replace(paths, resolutions=(resolution,))
        own = own.in_single_precision(problem) if single else own
        return _Seen(resolution, own.step_work(problem), few_paths(runner, own, seed))

    def in_tolerances(changes: Array) -> tuple[float, float]:
        """Their mean and their scatter."""
        changes = readout.change(mean, changes)
        both = np.abs([changes.mean(axis=0), changes.std(axis=0, ddof=1)])
        return tuple(np.nan_to_num(both / allowed).max(axis=(1, 2)).tolist())

    needed = max(_paths_needed(problem, paths, in_tolerances(chosen[0].samples)[1]), FIRST_ROUNDS)
    factor = CORRECTION_FACTORS[not paths.scheme.startswith("mild")]

    def work_on(spaces: list[_Seen]) -> float:
        """The square of the sum of each level's root of variance times cost, and their first rounds."""
        roots, first_rounds = math.sqrt(needed * spaces[0].step_work), 0.0
        for coarse, fine in pairwise(spaces):
            work = coarse.step_work + fine.step_work
            size, scatter = in_tolerances(fine.samples - coarse.samples)
            roots += math.sqrt(factor * work) * scatter
            # A difference that counts gets finer steps of its own, on batches too small to be efficient.
            first_rounds += FIRST_ROUNDS * (work / 16 + min(size, 1) * (work + SMALL_BATCH_WORK))
        return roots * roots + first_rounds

    def is_dear(resolution: int) -> bool:
        return needed * paths.cost * problem.posed_at(resolution).step_work > TASK_WORK / 8

    with suppress(BlowUpError):  # the user's space has not, so that one is too coarse or out of range
        while is_dear(chosen[0].resolution) and problem.at(chosen[0].resolution - 1):
            coarser = seen_on(chosen[0].resolution - 1)
            best = min(([coarser, *chosen[k:]] for k in range(len(chosen) if skip else 1)), key=work_on)
            if not work_on(best) < work_on(chosen):
                break
            chosen = best
    with suppress(BlowUpError):
        if len(chosen) == 1 and single and is_dear(0) and paths.in_single_precision(problem).single:
            chosen = min(chosen, [seen_on(0), *chosen], key=work_on)
    return [each.resolution for each in chosen], single and len(chosen) > 1


def _paths_needed(problem: Problem, paths: GaussianPaths, scatter: float) -> float:
    """For samples that scatter by so many tolerances."""
    noise = problem.dynamics.noise
    if noise.dimension <= 4:
        return 4 * (2 * scatter) ** FEW_NOISES_GROWTH
    is_nearly_linear = all(term.is_additive for term in noise.terms) and paths.grid.steps < 8
    return 4 * (2 * scatter) ** MANY_NOISES_GROWTH / (LINEAR_GAIN if is_nearly_linear else 1)
