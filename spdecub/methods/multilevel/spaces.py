"""Choosing the coarser spaces on which most paths are followed."""

import math
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from spdecub._typing import Array
from spdecub.backends.base import NUMPY, Backend
from spdecub.backends.registry import BACKENDS
from spdecub.checks.resolution import few_paths
from spdecub.engine.tasks import Runner
from spdecub.errors import BlowUpError
from spdecub.methods.multilevel.tolerance import Tolerance
from spdecub.sampling.coupling import Coupling
from spdecub.thresholds import (
    CORRECTION_FACTORS,
    FIRST_ROUNDS,
    PATH_GROWTH,
    SMALL_BATCH_WORK,
    SPACE_SHARE,
    TASK_WORK,
)


class _Seen(NamedTuple):
    """A few paths on one space."""

    resolution: int
    step_work: float
    samples: Array


class Shortcuts(NamedTuple):
    """What may stand in for the user's problem. A run gives these up one by one if it blows up."""

    backends: bool = True
    model: bool = True


def cheaper_spaces(
    runner: Runner,
    coupling: Coupling,
    tolerance: Tolerance,
    round_off: Array,
    seed: int,
    refine: bool,
    shortcuts: Shortcuts,
) -> tuple[list[int], Backend]:
    """The spaces of a hierarchy, from the coarsest that pays up to the user's; and the back end of all but
    that. If no coarser space pays, the user's own may come twice, once on each back end.

    Unless the run is to `refine`, spaces in between are left out where one difference is cheaper than two.
    """
    problem, readout = runner.problem, runner.problem.observer.readout
    if problem.at(-1) is None or not problem.is_random or (problem.model and not shortcuts.model):
        return [0], NUMPY
    chosen = [_Seen(0, problem.step_work, few_paths(runner, coupling, seed))]
    mean = chosen[0].samples.mean(axis=0)
    last_bits = np.abs(readout.change(mean, round_off))
    allowed = tolerance.allowed(readout.magnitude(readout.value(mean))) + last_bits / SPACE_SHARE
    backend = NUMPY
    # The members of a difference would alias there, unlike on the finer spaces of a run that refines.
    if shortcuts.backends and not (refine and problem.sampler.is_difference):
        backend = next((each for each in BACKENDS if (each.round_off * last_bits <= allowed).all()), NUMPY)

    def seen_on(resolution: int) -> _Seen:
        own = replace(coupling, resolutions=(resolution,)).on(backend, problem)
        return _Seen(resolution, own.step_work(problem), few_paths(runner, own, seed))

    def in_tolerances(changes: Array) -> tuple[float, float]:
        """Their mean and their scatter."""
        changes = readout.change(mean, changes)
        both = np.abs([changes.mean(axis=0), changes.std(axis=0, ddof=1)])
        return tuple(np.nan_to_num(both / allowed).max(axis=(1, 2)).tolist())

    needed = max(4 * (2 * in_tolerances(chosen[0].samples)[1]) ** PATH_GROWTH, FIRST_ROUNDS)
    factor = CORRECTION_FACTORS[0 if coupling.scheme.convolves_noise else 1]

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
        return needed * coupling.cost * problem.posed_at(resolution).step_work > TASK_WORK / 8

    with suppress(BlowUpError):  # the user's space has not, so that one is too coarse or out of range
        while is_dear(chosen[0].resolution) and problem.at(chosen[0].resolution - 1):
            coarser = seen_on(chosen[0].resolution - 1)
            best = min(([coarser, *chosen[k:]] for k in range(1 if refine else len(chosen))), key=work_on)
            if not work_on(best) < work_on(chosen):
                break
            chosen = best
    with suppress(BlowUpError):
        if len(chosen) == 1 and is_dear(0) and coupling.on(backend, problem).backend != NUMPY:
            chosen = min(chosen, [seen_on(0), *chosen], key=work_on)
    return [each.resolution for each in chosen], backend if len(chosen) > 1 else NUMPY
