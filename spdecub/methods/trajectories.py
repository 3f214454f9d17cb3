"""Whole sample paths, with the Brownian motions that drove them."""

import math
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import partial

import numpy as np

from spdecub._typing import Array
from spdecub.checks.audit import audit
from spdecub.checks.base import Claim
from spdecub.checks.narrow_features import narrowest_feature
from spdecub.checks.pilot_paths import round_off
from spdecub.checks.steepness import coarsest_grid
from spdecub.engine.outcome import Tally, bound
from spdecub.engine.problem import Problem, power_of_two_below
from spdecub.engine.scheme_choice import on_increments
from spdecub.engine.tasks import Runner
from spdecub.engine.time_grid import TimeGrid
from spdecub.engine.time_loop import march, moved
from spdecub.errors import BlowUpError
from spdecub.sampling.coupling import Coupling
from spdecub.sampling.driver import Demand
from spdecub.sampling.increments import normals
from spdecub.sampling.paths import data_normals
from spdecub.sampling.random_points import PseudoRandom, Seeded
from spdecub.sampling.samples import DrivenWalk, Samples
from spdecub.sampling.sobol import Points
from spdecub.schemes.base import Scheme
from spdecub.thresholds import (
    MOST_PILOT_STEPS,
    MOST_TRAJECTORY_STEPS,
    REPLICATES,
    TRAJECTORY_ACCURACY,
    TRUSTED_REFINEMENT,
)

_MOST_COORDINATES = 2**13  # of a path, that are all drawn beforehand
_PROMISED_ACCURACY, _AUDITED_TIMES = 0.01, 4


def trajectories(
    problem: Problem,
    grid: TimeGrid,
    scheme: Scheme,
    samples: int,
    seed: int,
    increments: Array | None = None,
) -> tuple[Array, Array]:
    """The observables and the Brownian motions, each of shape (samples, output times, ...).

    Given `increments` between the outputs, the paths of the seed are bent to them, as Brownian bridges.
    """
    from scipy.special import ndtri

    stepper = problem.stepper(on_increments(scheme))
    d = problem.dynamics.dimension
    values, brownian = (np.empty((samples, len(grid.outputs), n)) for n in (problem.observer.size, d))
    motions = d if problem.dynamics.noise.is_finite else None
    demand = Demand(grid, grid.steps, numbers=d, motions=motions, data=0, terms=1, precision=np.float64)
    shape = PseudoRandom(streamed=grid.steps * d > _MOST_COORDINATES).shape(demand)

    recorded = np.repeat(np.arange(len(grid.outputs) - 1), np.diff(grid.outputs))

    def advance(index: int, batch: tuple[Array, Array]) -> list[tuple[Array, Array]]:
        h, drawn = grid.durations[index], next(stream)
        if increments is not None:
            drawn = np.hstack([drawn[:, :d] + np.sqrt(h) * slopes[:, recorded[index]], drawn[:, d:]])
        # Alternating the two orderings cancels their first-order errors.
        state = moved(
            problem,
            stepper,
            grid,
            index,
            batch[0],
            stepper.draw(h, drawn),
            index % 2 == 1,
            may_overwrite=True,
        )
        return [(state, batch[1] + np.sqrt(h) * drawn[:, :d])]

    blocks = Points(seed, 0, quasi=False).blocks(range(1), range(samples), math.prod(shape), problem.batch)
    for first, ((points,), (seeds,)) in zip(range(0, samples, problem.batch), blocks, strict=True):
        rows, count = slice(first, first + len(seeds)), len(seeds)
        draw = partial(normals, ndtri(points).reshape(count, *shape), seeds, stepper.labels(grid.durations))
        if increments is not None:
            slopes = increments[rows].copy()
            for step, h, drawn in zip(recorded, grid.durations, draw(grid.steps), strict=False):
                slopes[:, step] -= np.sqrt(h) * drawn[:, :d]
            slopes /= np.diff(grid.times[list(grid.outputs)])[:, None]
        stream = draw(grid.steps)
        start = problem.start(count, data_normals(seeds, problem.observer.random.labels))
        for output, (state, motion) in march(grid, (start, np.zeros((count, d))), advance):
            values[rows, output], brownian[rows, output] = problem.observe(grid, output, state), motion
    return values, brownian


def needed_substeps(problem: Problem, runner: Runner, grid: TimeGrid, scheme: Scheme) -> int | None:
    """Into how many parts to cut each step for true means and deviations; None if too many.

    A few paths are followed on one grid and on the next finer, until that changes neither, and then on far
    shorter steps. The `runner` is for the observable's mean and variance.
    """
    if np.isinf(problem.stepper(scheme).order):
        return 1
    paths = int(np.clip(problem.batch // (2 * len(problem.stepper(scheme).directions)), 16, 512))
    parts, trusted = 1, _trusted_steps(runner, grid, scheme)
    while parts == 1 or grid.steps * parts <= MOST_TRAJECTORY_STEPS:
        # Long steps must rule a change out. On short ones, what cannot be told from chance does not count.
        doubt = 1 if grid.steps * parts < trusted else -3
        with suppress(BlowUpError) if grid.steps * parts < MOST_PILOT_STEPS else nullcontext():
            excess, scatter = _excess(problem, grid.refined(2 * parts), scheme, paths, doubt)
            if excess <= 1 and _passes_audit(runner, grid.refined(parts), scheme, scatter > 1):
                return parts
            parts *= power_of_two_below(
                min(excess**0.5, 8 if doubt < 0 else trusted / grid.steps / parts / 2)
            )
        parts *= 2
    return None


def _passes_audit(runner: Runner, grid: TimeGrid, scheme: Scheme, paths_differ: bool) -> bool:
    """At a few of the output times."""
    problem, readout = runner.problem, runner.problem.observer.readout
    stride = max(len(grid.outputs) // _AUDITED_TIMES, 1)
    coupling = Coupling(replace(grid, outputs=(0, *grid.outputs[:0:-stride][::-1])), scheme)
    paths = REPLICATES if problem.is_random else 1
    task = Samples(DrivenWalk(coupling, Seeded()), 0, 0, range(paths), range(1))
    sums = np.concatenate(list(runner.run(task.split(problem))))
    tally = Tally.of_replicates(sums[..., :-1], sums[:, 0, -1])
    value, error = (
        readout.value(tally.mean),
        np.nan_to_num(bound(readout.change(tally.mean, tally.deviations))),
    )

    means, variances = np.split(readout.pooled(np.fmax, np.abs(value)).max(axis=0), 2)
    shift = _PROMISED_ACCURACY * np.maximum(means, np.sqrt(variances))
    last_bits = np.abs(readout.change(tally.mean, round_off(runner, coupling.grid, scheme)))
    allowed = np.r_[shift, shift * (shift + 2 * np.sqrt(variances))] + last_bits
    claim = Claim(coupling, 0, tally.mean, value, error, np.zeros((1, *value.shape)), allowed, paths_differ)
    return audit(runner, claim, seed=0) is None


def _trusted_steps(runner: Runner, grid: TimeGrid, scheme: Scheme) -> float:
    """Longer ones may part from halved ones, or jump over the same features, and so seem to agree."""
    whole = runner.problem.completed(TimeGrid.of(1, grid.times[-1:]))
    coarsest = coarsest_grid(runner, whole, scheme)
    feature = narrowest_feature(runner, whole.at_least(coarsest.grid.steps), scheme, TRAJECTORY_ACCURACY)
    return TRUSTED_REFINEMENT * max(coarsest.unrejected_steps, 2 * feature.steps)


def _excess(
    problem: Problem, fine: TimeGrid, scheme: Scheme, paths: int, doubt: float
) -> tuple[float, float]:
    """By what factor the means or deviations change too much, if these steps are joined in pairs; and the
    same for single paths.

    To each change, `doubt` of its standard errors are added. As in a multilevel difference, a backward path
    takes each pair in reverse, which cancels the Lévy areas, whose scatter would hide any change.
    """
    stepper, readout, coarse = problem.stepper(scheme), problem.observer.readout, fine.coarsened() or fine
    random, count = np.random.default_rng(0), len(stepper.labels(fine.durations))

    def advance(index: int, states: list[Array]) -> list[list[Array]]:
        h, ends = fine.durations[2 * index], []
        halves = [stepper.draw(h, random.standard_normal((paths, count))) for _ in range(2)]
        for backward, short, long in zip(stepper.directions, states[::2], states[1::2], strict=True):
            ordered = halves[::-1] if backward else halves
            for part, drive in enumerate(ordered, 2 * index):
                short = moved(problem, stepper, fine, part, short, drive, part % 2 == 1)
            joined, is_backward = stepper.join(h, *ordered), (index + backward) % 2 == 1
            ends += [short, moved(problem, stepper, coarse, index, long, joined, is_backward)]
        return [ends]

    changes, scatter, sizes = np.zeros((3, 2, problem.observer.size))
    for output, states in march(coarse, [problem.start(paths)] * 2 * len(stepper.directions), advance):
        observed = np.array([problem.observe(coarse, output, state) for state in states])
        short, long = observed[::2], observed[1::2]
        means = [each.mean(axis=(0, 1)) for each in (short, long)]
        spreads = short.std(axis=(0, 1)) + long.std(axis=(0, 1)) + 1e-9 * np.abs(short[0, 0]) + 1e-300
        squares = (short - means[0]) ** 2 - (long - means[1]) ** 2
        gaps = np.array([short - long, squares / spreads]).mean(axis=1)
        changes = np.maximum(changes, np.abs(gaps.mean(axis=1)) + doubt * gaps.std(axis=1) / np.sqrt(paths))
        scatter = np.maximum(scatter, gaps.std(axis=1))
        sizes = np.maximum(sizes, [np.maximum(np.abs(means[0]), spreads / 2), spreads / 2])
    allowed = TRAJECTORY_ACCURACY * readout.pooled(np.fmax, sizes)
    return float((changes / allowed).max()), float((scatter / allowed).max())
