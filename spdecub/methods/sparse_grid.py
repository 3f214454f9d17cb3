"""Sparse grids of Gauss–Hermite rules on the principal components of the Brownian paths."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from spdecub import _checks
from spdecub._typing import Array
from spdecub.checks.base import Constraints, Stage
from spdecub.checks.pilot_paths import round_off
from spdecub.checks.registry import checked
from spdecub.engine.outcome import Outcome, bound
from spdecub.engine.problem import Problem
from spdecub.engine.scheme_choice import scheme_on_given_steps
from spdecub.engine.tasks import Runner
from spdecub.engine.time_grid import TimeGrid
from spdecub.errors import BlowUpError
from spdecub.methods.base import Method
from spdecub.methods.deterministic.adaptive_grid import AdaptiveGrid, in_tolerances
from spdecub.methods.deterministic.blind_spots import BLIND, look_along_rays
from spdecub.methods.deterministic.families import (
    Orders,
    orders_of,
)
from spdecub.methods.deterministic.formula_paths import CloudPaths, TreePaths
from spdecub.methods.deterministic.gaussian_paths import GaussianPaths
from spdecub.methods.deterministic.integrand import Integrand, OutOfReach
from spdecub.methods.deterministic.ladder import limit_of, outcome_of
from spdecub.methods.deterministic.romberg import Extrapolation, extrapolated, weights_of
from spdecub.methods.deterministic.spaces import Spaces
from spdecub.methods.first_estimate import report_first_estimate
from spdecub.methods.fixed_steps import doubt_of_steps, note_scheme, with_space_error
from spdecub.sampling.point_paths import PointPaths
from spdecub.schemes.base import Scheme
from spdecub.thresholds import MOST_COORDINATES, ROUND_OFF_SUM, SPARSE_GRID_ACCURACY, SPARSE_GRID_WORK

BLIND_ON_GIVEN_STEPS = (
    f"{BLIND}, so the error bar may be too small. Give a tolerance, or use sc.QuasiMonteCarlo."
)


@dataclass(frozen=True)
class SparseGrid(Method):
    """Integrates over the Brownian paths by Gauss–Hermite rules, refined where they change the value most.

    It suits smooth observables of equations with up to about three noises. With a tolerance it extrapolates
    in the step by Romberg's scheme. With `steps` its value is that of `QuasiMonteCarlo`'s scheme, and its
    `sampling_error` bounds the error of the quadrature. With a `formula`, the grid runs over random numbers
    alone, and the formula's tree is followed whole or recombined, whichever is cheaper.

    The grid is that of T. Gerstner and M. Griebel, Computing 71 (2003).

    Args:
        max_paths: With `steps`, the paths at which to stop. By default, what takes a few seconds.

    Examples:
        >>> heat = sc.models.linear_heat("ito")
        >>> energy = sc.expect(heat, lambda u: (u**2).integral(), 1.0, rtol=1e-7, method=sc.SparseGrid())
        >>> print(f"{energy.value:.6f}, exact {heat.exact_energy(1.0):.6f}")
        8.302910, exact 8.302910
    """

    _: KW_ONLY
    max_paths: int | None = None
    is_deterministic = True

    @property
    def _accuracy(self) -> float:
        """On given steps, the relative error at which to stop."""
        return SPARSE_GRID_ACCURACY

    @property
    def _work(self) -> int:
        return SPARSE_GRID_WORK

    def __post_init__(self) -> None:
        if self.max_paths is not None:
            _checks.count("max_paths", self.max_paths)

    def check(self, problem: Problem, grid: TimeGrid) -> None:
        count = problem.observer.random.size
        if problem.formula is None:
            count = PointPaths(grid, scheme_on_given_steps(problem, float(grid.times[-1]))).coordinates(
                problem
            )
        if count > MOST_COORDINATES:
            raise ValueError(
                f"a sparse grid takes at most {MOST_COORDINATES} normal numbers per path, and {grid.steps:,} "
                f"step(s) of this equation have {count:,}. Use fewer steps, or sc.QuasiMonteCarlo."
            )

    def run(self, runner: Runner, grids: Sequence[TimeGrid], seed: int) -> Outcome:
        problem, readout = runner.problem, runner.problem.observer.readout
        scheme = scheme_on_given_steps(problem, float(grids[0].times[-1]))
        report_first_estimate(runner, grids[-1])
        found = checked(Stage.EQUATION, runner, Constraints(scheme, grids[0]))
        grids = [grid.including((), found.breaks) for grid in grids]
        self.check(problem, grids[-1])
        doubt = doubt_of_steps(runner, grids, scheme, found.rough_noise, follows_flows=True)
        note_scheme(runner, scheme)

        with runner.journal.part("the paths"):
            rungs = [self._rung(runner, grid, scheme, seed) for grid in grids]
        last_bits = np.abs(readout.change(rungs[-1].mean, round_off(runner, grids[-1], scheme)))
        found_limit = _extrapolation(problem, rungs, orders_of(problem, scheme))
        limit = limit_of(runner, rungs, found_limit, last_bits)
        rows = [weight * rung.deviations() for weight, rung in zip(found_limit.weights, rungs, strict=True)]
        outcome = replace(outcome_of(scheme, rungs, limit), deviations=np.concatenate(rows), doubt=doubt)
        runner.report(replace(outcome, space_error=np.nan * limit.value))
        is_whole_tree = (
            isinstance(rungs[0].integrand, TreePaths) and len(rungs) == 1 and not problem.observer.random
        )
        if problem.is_random_on(grids[-1]) and not is_whole_tree:
            outcome = _with_blind_spots(runner, rungs[0], outcome, last_bits, seed)
        return with_space_error(runner, outcome, grids[-1], rungs[-1].mean, seed)

    def _rung(self, runner: Runner, grid: TimeGrid, scheme: Scheme, seed: int) -> AdaptiveGrid:
        readout, rung = (
            runner.problem.observer.readout,
            AdaptiveGrid(runner, _integrand(runner, grid, scheme, seed, self._work)),
        )
        allowed, effort = np.ones(1), 0.0
        while not (rung.is_begun and in_tolerances(rung.error, allowed).max() <= 1):
            try:
                refinement = rung.plan(allowed)
            except OutOfReach as reason:
                if rung.is_begun:
                    break
                raise ValueError(
                    f"the sparse grid cannot be begun, since {reason}. Use sc.QuasiMonteCarlo."
                ) from None
            effort += sum(runner.meter.effort_of(part.task) for part in refinement.work)
            if rung.is_begun and (rung.paths >= self.max_paths if self.max_paths else effort > self._work):
                break
            rung.refine(refinement)
            allowed = self._accuracy * readout.magnitude(readout.value(rung.mean))
        runner.journal.note(
            f"Level: {rung.paths:,} paths on {grid.steps:,} steps; error {rung.error.max():.2g}."
        )
        return rung


def _integrand(runner: Runner, grid: TimeGrid, scheme: Scheme, seed: int, work: int) -> Integrand:
    problem, spaces = runner.problem, Spaces.of(runner.problem, refine=False)
    if problem.formula is None:
        return GaussianPaths(runner, grid, scheme, spaces, exact_flows=False)
    with suppress(OutOfReach):
        tree = TreePaths(problem, grid, problem.formula, spaces)
        if tree.cost((0,)) <= work:
            return tree
    return CloudPaths(problem, grid, problem.formula, spaces, seed)


def _extrapolation(problem: Problem, rungs: list[AdaptiveGrid], orders: Orders) -> Extrapolation:
    """By all the grids that the user asked for, whatever they show. The bar allows for that."""
    readout = problem.observer.readout
    values = np.array([readout.value(rung.mean) for rung in rungs])
    if len(rungs) == 1:
        return Extrapolation(np.ones_like(values), np.nan * values[0], np.zeros(1, int), np.nan * values[0])
    counts, depth = [2**k for k in range(len(rungs))], len(rungs) - 1
    seen, weights = (
        extrapolated(counts, values, orders, readout),
        weights_of(counts, orders, depth)[:, None, None],
    )
    beyond = np.abs(((weights - seen.weights) * (values - values[-1])).sum(axis=0))
    return seen._replace(weights=np.broadcast_to(weights, values.shape), error=seen.error + beyond)


def _with_blind_spots(
    runner: Runner, rung: AdaptiveGrid, outcome: Outcome, last_bits: Array, seed: int
) -> Outcome:
    """The steps are the user's, so the run cannot turn to sampling."""
    readout = runner.problem.observer.readout
    bar = np.fmax(bound(outcome.deviations), np.nan_to_num(outcome.step_error))
    allowed = (
        np.fmax(bar, SPARSE_GRID_ACCURACY * readout.magnitude(outcome.value)) + ROUND_OFF_SUM * last_bits
    )
    try:
        rays = look_along_rays(runner, rung, allowed, seed)
    except (BlowUpError, OutOfReach) as reason:
        return replace(outcome, doubt=outcome.doubt or f"the error bar cannot be confirmed, since {reason}")
    outcome = replace(
        outcome, deviations=np.concatenate([outcome.deviations, rays.unseen(rung.telling_nodes)[None]])
    )
    if rays.cross_branches or in_tolerances(rays.unseen(), allowed).max() > 1:
        return replace(outcome, doubt=outcome.doubt or BLIND_ON_GIVEN_STEPS)
    return outcome
