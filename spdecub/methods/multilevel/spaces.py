"""Choosing the coarser spaces on which most paths are followed."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from spdecub._typing import Array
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


def resolutions(
    runner: Runner, paths: GaussianPaths, tolerance: Tolerance, round_off: Array, seed: int, skip: bool
) -> tuple[list[int], bool]:
    """The spaces of a hierarchy, from the coarsest that pays up to the user's; and whether the coarser
    ones may be followed in single precision.

    With `skip`, spaces in between are left out where one difference is cheaper than two.
    """
    problem, readout = runner.problem, runner.problem.observer.readout
    if problem.at(-1) is None or not problem.is_random:
        return [0], False
    samples = {0: few_paths(runner, paths, seed)}
    mean = samples[0].mean(axis=0)
    allowed = tolerance.allowed(readout.magnitude(readout.value(mean)))
    last_bits = np.abs(readout.change(mean, round_off))
    allowed = allowed + last_bits / SPACE_SHARE
    single = paths.scheme == "mild" and bool((SINGLE_ROUND_OFF * last_bits <= allowed).all())

    def on(resolution: int) -> GaussianPaths:
        own = replace(paths, resolutions=(resolution,))
        return own.in_single_precision(problem) if single else own

    def in_tolerances(changes: Array) -> tuple[float, float]:
        """Their mean and their scatter."""
        changes = readout.change(mean, changes)
        both = np.abs([changes.mean(axis=0), changes.std(axis=0, ddof=1)])
        return tuple(np.nan_to_num(both / allowed).max(axis=(1, 2)).tolist())

    needed = max(_paths_needed(problem, paths, in_tolerances(samples[0])[1]), FIRST_ROUNDS)
    factor, chosen = CORRECTION_FACTORS[not paths.scheme.startswith("mild")], [0]

    def work_on(spaces: list[int]) -> float:
        """The square of the sum of each level's root of variance times cost, and their first rounds."""
        roots, first_rounds = math.sqrt(needed * on(spaces[0]).step_work(problem)), 0.0
        for coarse, fine in pairwise(spaces):
            work = on(coarse).step_work(problem) + on(fine).step_work(problem)
            size, scatter = in_tolerances(samples[fine] - samples[coarse])
            roots += math.sqrt(factor * work) * scatter
            # A difference that counts gets finer steps of its own, on batches too small to be efficient.
            first_rounds += FIRST_ROUNDS * (work / 16 + min(size, 1) * (work + SMALL_BATCH_WORK))
        return roots * roots + first_rounds

    while needed * paths.cost * problem.posed_at(chosen[0]).step_work > TASK_WORK / 8:
        if problem.at(coarser := chosen[0] - 1) is None:
            break
        samples[coarser] = few_paths(runner, on(coarser), seed)
        best = min(([coarser, *chosen[k:]] for k in range(len(chosen) if skip else 1)), key=work_on)
        if not work_on(best) < work_on(chosen):
            break
        chosen = best
    return chosen, single


def _paths_needed(problem: Problem, paths: GaussianPaths, scatter: float) -> float:
    """For samples that scatter by so many tolerances."""
    noise = problem.dynamics.noise
    if noise.dimension <= 4:
        return 4 * (2 * scatter) ** FEW_NOISES_GROWTH
    is_nearly_linear = all(term.is_additive for term in noise.terms) and paths.grid.steps < 8
    return 4 * (2 * scatter) ** MANY_NOISES_GROWTH / (LINEAR_GAIN if is_nearly_linear else 1)
