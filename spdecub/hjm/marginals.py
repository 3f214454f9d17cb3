"""Options under volatilities that do not read the curve, without following paths.

Each option needs only the law of a few bonds at its own date. That law is Gaussian, and its mean and
covariance follow the scheme's steps. All dates then share a point's first few coordinates, where a path would
spread them over hundreds. Each option is taken in its expiry's forward measure, so discounting adds no noise.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache, partial
from typing import NamedTuple, cast

import numpy as np

from spdecub._caching import RecentlyUsed
from spdecub._typing import Array
from spdecub.engine.problem import Problem, Route, Sampler
from spdecub.engine.time_grid import TimeGrid
from spdecub.engine.time_loop import march
from spdecub.expectation.request import Plan
from spdecub.hjm.book import Book
from spdecub.hjm.factors import is_gaussian
from spdecub.hjm.space.curve_space import CurveSpace
from spdecub.hjm.steps import SplitStep
from spdecub.sampling.coupling import Coupling
from spdecub.sampling.increments import normals
from spdecub.sampling.samples import DrivenWalk
from spdecub.schemes.base import Scheme, Step, Stepper
from spdecub.schemes.mild import MILD
from spdecub.schemes.rejection import take_step

_NEGLIGIBLE_VARIANCE = 1e-13  # of a date's largest
_CACHED_NUMBERS = 2**16


def by_marginals(plan: Plan) -> Plan:
    """The plan with `Marginals`, if its book holds only options, and its paths would be Gaussian and long."""
    problem, step = plan.problem, plan.problem.dynamics.transition
    (book,) = problem.observer.observables.values()
    if not (isinstance(book, Book) and book.holds_only_options and problem.dynamics.dimension and book.end):
        return plan
    if isinstance(step, SplitStep) and is_gaussian(step.space, step.factors):
        return replace(plan, problem=replace(problem, sampler=Marginals(book)))
    if step is None and np.isinf(problem.stepper(MILD).order) and plan.grids[-1].steps > 1:
        grids = [TimeGrid.of(2**k, np.array([book.end])) for k in range(len(plan.grids))]
        return replace(plan, problem=replace(problem, sampler=Marginals(book)), grids=grids)
    return plan


class _Strip(NamedTuple):
    """Dates at which the same contracts need the same bonds. Those are exp(loadings @ normal numbers)."""

    rows: list[int]
    weights: Array
    """Shape (dates, contracts, bonds)."""
    loadings: Array
    """Shape (dates, bonds, numbers)."""


class Marginals(Sampler):
    """A book's samples, from each date's own law."""

    name = "each option's payoff under the Gaussian law of its own date"

    def __init__(self, book: Book) -> None:
        self._book = book
        self._legs: RecentlyUsed[list[tuple[int, list[_Strip]]]] = RecentlyUsed(16)

    def completed(self, problem: Problem, grid: TimeGrid) -> TimeGrid:
        """Exact steps need not be listed, since `samples` adds the dates itself."""
        return super().completed(problem, grid) if problem.dynamics.transition else grid

    def samples(self, problem: Problem, route: Route, points: Array, seeds: Array) -> Iterator[Array]:
        coupling = cast(Coupling, cast(DrivenWalk, route).walk)
        key = tuple(grid.times.tobytes() for grid in coupling.grids), coupling.resolutions
        legs = self._legs.get(key, partial(self._new_legs, problem, coupling))
        count = max(strip.loadings.shape[-1] for _, strips in legs for strip in strips)
        numbers = next(
            normals(points.reshape(len(seeds), 1, points[0].size)[..., :count], seeds, np.arange(count), 1)
        ).T
        rows = np.zeros((self._book.certain.size, len(seeds))) + self._book.certain.T * (len(legs) == 1)
        for sign, strips in legs:
            for strip in strips:
                together = max(_CACHED_NUMBERS // (len(seeds) * max(strip.weights.shape[1:])), 1)
                for first in range(0, len(strip.weights), together):
                    weights, loadings = strip.weights[first:][:together], strip.loadings[first:][:together]
                    bonds = np.exp(np.tensordot(loadings, numbers[: loadings.shape[-1]], 1))
                    rows[strip.rows] += sign * np.maximum(weights @ bonds, 0).sum(axis=0)
        yield rows[self._book.totals].T

    def _new_legs(self, problem: Problem, coupling: Coupling) -> list[tuple[int, list[_Strip]]]:
        """The discretisations whose difference in step, in space or in both is sampled, with their signs."""
        return [
            (in_space * in_step, self._laws(problem.posed_at(resolution), coupling.scheme, grid))
            for in_space, resolution in zip((1, -1), coupling.resolutions, strict=False)
            for in_step, grid in zip((1, -1), coupling.grids, strict=False)
        ]

    def _laws(self, problem: Problem, scheme: Scheme, grid: TimeGrid) -> list[_Strip]:
        nodes, alike = cast(CurveSpace, problem.dynamics.layout.space).grid, defaultdict(list)
        grid = grid.including(self._book.dates)
        outputs = np.searchsorted(grid.times, np.array(self._book.dates) * (1 - 1e-11))
        at_dates = _moments(problem, problem.stepper(scheme), replace(grid, outputs=tuple(outputs.tolist())))
        for date, (_, moments) in zip(self._book.due, at_dates, strict=True):
            alike[date.waits, tuple(date.rows)].append((date.weights, *moments))
        strips = []
        for (waits, rows), dates in alike.items():
            weights, means, covariances = map(np.array, zip(*dates, strict=True))
            exponents = nodes.exponents(waits)
            discount, relative = exponents[0], exponents - exponents[0]  # the first wait is 0
            pull = covariances @ discount
            levels = (means + pull) @ relative.T + ((means + pull / 2) @ discount)[:, None]
            strips.append(
                _Strip(
                    list(rows), weights * np.exp(levels)[:, None], _roots(relative @ covariances @ relative.T)
                )
            )
        return strips


def _moments(problem: Problem, stepper: Stepper, grid: TimeGrid) -> Iterator[tuple[int, tuple[Array, Array]]]:
    """The mean and the covariance of the state at each output time."""
    width = problem.dynamics.layout.width

    @lru_cache(1)
    def affine(time: float, h: float) -> tuple[Array, Array, Array]:
        """A step is affine in the state and in the normal numbers, so unit vectors show all of it."""
        units = np.eye(1 + width + len(stepper.labels(np.array([h]))))[:, 1:]
        moved = take_step(stepper, Step(time, h), units[:, :width], stepper.draw(h, units[:, width:]))
        shift, noise = np.split(moved[1:] - moved[0], [width])
        return moved[0], shift, noise.T @ noise

    def advance(index: int, moments: tuple[Array, Array]) -> list[tuple[Array, Array]]:
        time, h = grid.times[index], grid.durations[index]
        drift, shift, added = affine(time if np.isfinite(stepper.order) else 0.0, h)
        return [(moments[0] @ shift + drift, shift.T @ moments[1] @ shift + added)]

    return march(grid, (problem.dynamics.initial[0], np.zeros((width, width))), advance)


def _roots(covariances: Array) -> Array:
    """For each, R with R Rᵀ equal to it: the weightiest column first, with signs that a finer space keeps."""
    variances, directions = (each[..., ::-1] for each in np.linalg.eigh(covariances))
    count = max(int((variances > _NEGLIGIBLE_VARIANCE * variances[:, :1]).sum(axis=1).max()), 1)
    roots = directions[..., :count] * np.sqrt(np.maximum(variances[:, None, :count], 0))
    return roots * np.where(roots[:, -1:] < 0, -1, 1)
