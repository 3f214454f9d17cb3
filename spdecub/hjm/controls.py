"""Control variates for options at many dates, under volatilities that read the curve.

Each date's options depend on the noise mostly through one normal number, and quasi-random points cannot
favour so many directions at once. So what the options pay along each is tabulated, and taken off the samples.
A table's own mean is known exactly. However poor the table, it therefore changes no mean and hides no bias.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import cast

import numpy as np
import scipy

from spdecub._caching import RecentlyUsed
from spdecub._typing import Array
from spdecub.engine.problem import Problem, Route, Sampler
from spdecub.engine.time_grid import TimeGrid
from spdecub.engine.time_loop import march
from spdecub.expectation.request import Plan
from spdecub.hjm.book import Book, Date
from spdecub.hjm.steps import SplitStep
from spdecub.sampling.coupling import Coupling
from spdecub.sampling.increments import normals
from spdecub.sampling.samples import DrivenWalk
from spdecub.thresholds import CONTROLLED_CHANCE, CONTROLLED_DATES

_REACH, _PATHS, _CELLS = 4.0, 5, 128  # deviations along a direction, on which so many paths fill the cells
_KNOTS = np.linspace(-_REACH, _REACH, _CELLS + 1)
_MOST_NUMBERS = 2**22  # in a table


def with_controls(plan: Plan) -> Plan:
    """The plan with `Controlled` samples, if its book has options at several dates."""
    problem = plan.problem
    (book,) = problem.observer.observables.values()
    if type(problem.sampler) is not Sampler or not isinstance(book, Book) or problem.observer.random:
        return plan
    dates = [date for date in book.due if date.rows and date.time > 0]
    count, (fewest, most) = len(dates), CONTROLLED_DATES
    fits = count * _CELLS * book.row_blocks * len(book.totals) <= _MOST_NUMBERS
    is_stepped = isinstance(problem.dynamics.transition, SplitStep)
    if not (is_stepped and fits and fewest <= count and count * problem.dynamics.dimension <= most):
        return plan
    return replace(plan, problem=replace(problem, sampler=Controlled(problem, book, dates)))


class Controlled(Sampler):
    """A book's samples, less the tables."""

    name = "what is left of the payoffs by a table of control variates for each date"
    is_residual = True

    def __init__(self, problem: Problem, book: Book, dates: list[Date]) -> None:
        self._problem, self._book, self._dates = problem, book, dates
        self._grid = problem.completed(TimeGrid.of(1, np.array([date.time for date in self._dates])))
        self._flows: RecentlyUsed[list[Array]] = RecentlyUsed(4)
        self._tables: RecentlyUsed[Array] = RecentlyUsed(4 * _MOST_NUMBERS, np.size)

    def samples(self, problem: Problem, route: Route, points: Array, seeds: Array) -> Iterator[Array]:
        (samples,) = route(problem, points, seeds)
        driven = cast(DrivenWalk, route)
        if not driven.driver.is_streamed:  # a pilot run's few paths would not repay a table
            yield samples
            return
        coupling = cast(Coupling, driven.walk)
        key = coupling.grid.times.tobytes(), coupling.joined, coupling.resolutions
        table = self._tables.get(key, partial(self._table, coupling))
        yield samples - self._hats(self._along(coupling.grid, points, seeds)) @ table

    def _hats(self, numbers: Array) -> scipy.sparse.csr_array:
        """For each path, the weights that interpolate each date's part of its own block's table."""
        (count, dates), blocks = numbers.shape, self._book.row_blocks
        places = (numbers.clip(-_REACH, _REACH) + _REACH) / (_KNOTS[1] - _KNOTS[0])
        cells = np.minimum(places.astype(int), _CELLS - 1)
        weights = np.stack([cells + 1 - places, places - cells], axis=-1)
        cells += (np.arange(count)[:, None] // -(-count // blocks) * dates + np.arange(dates)) * len(_KNOTS)
        entries = (
            weights.ravel(),
            np.stack([cells, cells + 1], axis=-1).ravel(),
            2 * dates * np.arange(count + 1),
        )
        return scipy.sparse.csr_array(entries, (count, blocks * dates * len(_KNOTS)))

    def _along(self, grid: TimeGrid, points: Array, seeds: Array) -> Array:
        """Each date's normal number, shape (paths, dates). Every run's grid has the times of this one."""
        spans = self._grid.times.searchsorted(grid.times[:-1] + grid.durations / 2) - 1
        sums = np.zeros((self._grid.steps, len(seeds), self._problem.dynamics.dimension))
        stream = normals(points, seeds, self._problem.dynamics.noise.labels, grid.steps)
        for span, h, drawn in zip(spans[spans < len(sums)], grid.durations, stream, strict=False):
            sums[span] += math.sqrt(h / self._grid.durations[span]) * drawn
        return np.tensordot(sums, self._directions, ((0, 2), (1, 2)))

    @cached_property
    def _directions(self) -> Array:
        """Of unit length, in which the noise moves each date's flows; shape (dates, steps, factors)."""
        directions, distances = self._linearised(
            np.zeros((self._grid.steps, self._problem.dynamics.dimension))
        )
        # They matter most where options are just exercised, so they are taken about a path near that.
        rows = directions.reshape(len(directions), -1)
        near = rows.T @ np.linalg.solve(rows @ rows.T + np.eye(len(rows)), distances.clip(-2, 2))
        return self._linearised(near.reshape(directions.shape[1:]))[0]

    def _linearised(self, path: Array) -> tuple[Array, Array]:
        """The directions about a path of normal numbers, and how far along each the flows vanish."""
        units = np.eye(path.size).reshape(-1, *path.shape)
        pushes, directions, distances = path + np.concatenate([units, -units])[None], [], []
        for date, logs in zip(self._dates, self._bonds(0, pushes, 1), strict=True):
            up, down = np.split(date.weights @ np.exp(logs[:, 0]), 2, axis=1)
            signs = np.sign((up - down) @ (up - down)[np.abs(up - down).sum(axis=1).argmax()])
            length = np.linalg.norm(slopes := signs @ (up - down)) or 1
            directions.append(slopes.reshape(path.shape) / length)
            distances.append(-signs @ (up + down).mean(axis=1) / length)
        return np.nan_to_num(directions), np.nan_to_num(distances)

    def _new_flows(self, resolution: int) -> list[Array]:
        """For each date, its options' flows at the knots along its direction: (options, blocks, knots)."""
        nodes = np.polynomial.hermite_e.hermegauss(_PATHS)[0]
        to_knots = np.linalg.solve(np.vander(nodes).T, np.vander(_KNOTS, _PATHS).T)
        logs = self._bonds(
            resolution, self._directions[:, None] * nodes[:, None, None], self._book.row_blocks
        )
        return [
            np.tensordot(d.weights, np.exp(each @ to_knots), 1)
            for d, each in zip(self._dates, logs, strict=True)
        ]

    def _bonds(self, resolution: int, pushes: Array, blocks: int) -> Iterator[Array]:
        """For each date, the logarithms of its bonds on given paths; shape (bonds, blocks, paths).

        The `pushes`, shape (dates or 1, paths, steps, factors), are normal numbers. Past dates' are dropped.
        """
        grid, dynamics = self._grid, self._problem.posed_at(resolution).dynamics
        step = cast(SplitStep, dynamics.transition)

        def advance(index: int, states: Array) -> list[Array]:
            ahead = sum(output > index for output in grid.outputs)
            states, own = states[:, -ahead:], pushes[-ahead:, :, index].reshape(-1, dynamics.dimension)
            rows, time, h = states.reshape(blocks * len(own), -1), grid.times[index], grid.durations[index]
            return [
                step(time, h, rows, np.tile(own, (blocks, 1)), True, index % 2 == 1).reshape(states.shape)
            ]

        for number, states in march(grid, np.tile(dynamics.initial, (blocks, *pushes.shape[:2], 1)), advance):
            exponents = step.space.grid.exponents(self._dates[number].waits)
            yield np.einsum(
                "bw,spw->bsp", exponents, states[:, max(number - len(self._dates), -states.shape[1])]
            )

    def _table(self, coupling: Coupling) -> Array:
        """What a sample holds at each knot, less its mean; shape (blocks × dates × knots, columns)."""
        book, grid = self._book, coupling.grid
        table = np.zeros((book.certain.size, book.row_blocks, len(self._dates), len(_KNOTS)))
        chances = np.zeros(len(table))
        with np.errstate(all="ignore"):
            spaces = [self._flows.get(each, partial(self._new_flows, each)) for each in coupling.resolutions]
            for number, date in enumerate(self._dates):
                h = grid.durations[grid.times.searchsorted(date.time * (1 - 1e-11)) - 1]
                for sign, flows in zip((1, -1), (each[number] for each in spaces), strict=False):
                    rows = flows.reshape(len(flows), -1)
                    paid = date.paid(rows, h) - (date.paid(rows, 2 * h) if coupling.joined > 1 else 0)
                    table[date.rows, :, number] += sign * paid.reshape(flows.shape)
                chances[date.rows] = np.maximum(chances[date.rows], _chance(flows[:, 0]))
        table = table[book.totals] if np.isfinite(table.sum()) else np.zeros_like(table[book.totals])
        table -= (table @ _masses())[..., None]
        # What a table misses of a rare payoff would be too rare to show in the error bar.
        on_first_curve = np.resize(chances[book.totals[: book.contracts]], len(table))
        table *= np.clip(on_first_curve / CONTROLLED_CHANCE - 1, 0, 1)[:, None, None, None]
        return np.ascontiguousarray(table.reshape(len(table), -1).T)


def _masses() -> Array:
    """The mean of each knot's hat function under the normal law. The outermost go on level."""
    below = _KNOTS * scipy.special.ndtr(_KNOTS) + np.exp(-(_KNOTS**2) / 2) / math.sqrt(2 * math.pi)
    return np.diff(np.diff(below) / np.diff(_KNOTS), prepend=0, append=1)


def _chance(flows: Array) -> Array:
    """That each row is positive. It must not jump with a parameter by which a derivative is taken."""
    return np.clip(0.5 + flows / (np.abs(np.gradient(flows, axis=1)) + 1e-100), 0, 1) @ _masses()
