"""A dimension-adaptive sparse grid (T. Gerstner and M. Griebel, Computing 71, 2003).

The space and the other settings of the integrand are coordinates too, so most points are computed cheaply,
and a few correct them (A.-L. Haji-Ali, F. Nobile, L. Tamellini and R. Tempone, Comput. Methods Appl. Mech.
Engrg. 306, 2016).
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy

from spdecub._typing import Array
from spdecub.engine.outcome import bound
from spdecub.engine.tasks import Runner
from spdecub.methods.deterministic import rules
from spdecub.methods.deterministic.index_set import IndexSet
from spdecub.methods.deterministic.integrand import Integrand, OutOfReach, Work
from spdecub.methods.particles.clouds import sum_by
from spdecub.thresholds import (
    LEAST_LEADING_LEVEL,
    LEAST_SHORTFALL,
    MARKED_COST,
    MARKED_SHARE,
    MOST_COORDINATES,
    MOST_SURPLUS_NUMBERS,
    RECORD_MARGIN,
    RECORD_SPAN,
    REMAINDER_MARGIN,
    SLOWEST_RATIO,
    STEEPEST_DECAY,
    STOPPING_MARGIN,
)

_GROUPS = 16
_TELLING_ROUNDS = 5
_ROUND_OFF = 1e-13


class Refinement(NamedTuple):
    """New rows of levels, the open rows that they lie above, and the work on their blocks."""

    levels: Array
    closed: Array
    work: list[Work]
    better: Integrand | None = None
    """If there is one, the rows are the old ones, and are computed anew with it."""


class _Past(NamedTuple):
    cost: float
    mean: Array
    total: Array


class AdaptiveGrid:
    """Its mean is the sum of all surpluses, and its error goes by the sizes of the open ones.

    A row of levels begins with those of the integrand's settings.
    """

    mean: Array
    error: Array
    """Of the reported quantities."""
    space_error: Array
    """The part of it that comes from spaces beyond the user's."""

    def __init__(self, runner: Runner, integrand: Integrand) -> None:
        settings, count, leading = integrand.settings, integrand.coordinates, integrand.leading
        if count > MOST_COORDINATES:
            raise OutOfReach(
                f"{integrand.grid.steps:,} step(s) make {count:,} coordinates, and a grid takes at most "
                f"{MOST_COORDINATES}"
            )
        self._runner, self.integrand = runner, integrand
        self._readout = runner.problem.observer.readout
        self._shape = integrand.replicates, len(integrand.grid.outputs), runner.problem.observer.size
        self._settings = len(settings)
        self._highest = np.array([each.highest for each in settings] + [rules.HIGHEST_LEVEL] * count)
        self._is_complete = np.array([each.is_complete for each in settings] + [False] * count)
        least = [each.least for each in settings] + [LEAST_LEADING_LEVEL] * leading + [2] * (count - leading)
        self._least = np.minimum(least, self._highest)
        self._is_leading = np.repeat([False, True, False], [len(settings), leading, count - leading])
        self._weights_of_zero = np.zeros((len(self._highest), rules.HIGHEST_LEVEL + 1))
        self._weights_of_zero[: len(settings)] = [[1 - each.weight] for each in settings]
        self._weights_of_zero[len(settings) :] = rules.weights_of_zero()

        self._rows = IndexSet(self._highest, np.arange(len(self._highest)) >= len(settings), self._is_leading)
        self._forget()

    def _forget(self) -> None:
        self._blocks = self._rules = self._surpluses = np.zeros((0, math.prod(self._shape)))
        self._costs = np.zeros(0)
        self._record: list[_Past] = []
        self.paths = 0

    @property
    def cost(self) -> float:
        """So far, in grid points of the space."""
        return float(self._costs.sum())

    @property
    def is_begun(self) -> bool:
        """Whether every coordinate has reached its least level. Only then does the error mean anything."""
        return bool(len(self._rows)) and not len(self._due())

    @property
    def most_nodes(self) -> int:
        """In any one coordinate."""
        return 2 * int(self._rows.levels[:, self._settings :].max(initial=0)) + 1

    @property
    def telling_nodes(self) -> int:
        """The same, without those that changed nothing: they say nothing of other coordinates."""
        levels = self._rows.levels[:, self._settings :].max(axis=1, initial=0)
        for level in range(int(levels.max()), 0, -1):
            if (self._surplus_sizes(np.flatnonzero(levels == level)) > self._round_off).any():
                return 2 * level + 1
        return 1

    @property
    def highest_settings(self) -> tuple[int, ...]:
        return tuple(self._rows.levels[:, : self._settings].max(axis=0).tolist())

    def plan(self, allowed: Array) -> Refinement:
        """The rows above those open ones that have most error for their cost."""
        if not len(self._rows):
            origin = np.zeros((1, len(self._highest)), np.uint8)
            axes = np.eye(len(self._highest), dtype=np.uint8)[self._highest > 0]
            return self._refinement(np.vstack([origin, axes]), closed=np.zeros(1, int))
        closed = self._due()
        if not len(closed) and self._is_mostly_noise(allowed):
            better = self.integrand.better()
            return Refinement(self._rows.levels, closed, self._work(better, self._rows.levels), better)
        if not len(closed):
            closed = self._marked(allowed)
        return self._refinement(
            *self._rows.closing(closed, self._rows.surprises(closed, self._surplus_sizes))
        )

    def _due(self) -> Array:
        """The open rows on an axis that is not yet followed far enough; and in the leading coordinates,
        pairs and rows whose surpluses still grow."""
        rows = np.flatnonzero(self._rows.is_open)
        levels = self._rows.levels[rows]
        is_low = ((levels > 0) & (levels < self._least)).any(axis=1)
        counts, in_leading = np.count_nonzero(levels, axis=1), levels[:, self._is_leading].sum(axis=1)
        is_pair = (counts == 2) & (in_leading == 2) & (levels.sum(axis=1) == 2)
        is_due = (is_low & (counts == 1)) | is_pair
        may_grow = (in_leading > 1) & (in_leading == levels.sum(axis=1)) & ~is_due
        if may_grow.any() and self.integrand.replicates == 1:
            is_due[may_grow] = self._grow(rows[may_grow])
        return rows[is_due]

    def _grow(self, rows: Array) -> Array:
        """Whether each surplus exceeds all next below it, as if the mass lay beyond the nodes."""
        own = self._surplus_sizes(rows)
        lower = np.zeros_like(own)
        for coordinate in np.flatnonzero(self._is_leading).tolist():
            below = self._rows.below(rows, coordinate)
            lower[below >= 0] = np.maximum(lower[below >= 0], self._surplus_sizes(below[below >= 0]))
        return np.asarray((own > lower + self._round_off).any(axis=(1, 2)))

    @property
    def _round_off(self) -> Array:
        return _ROUND_OFF * self._readout.magnitude(self._readout.value(self.mean))

    def _marked(self, allowed: Array) -> Array:
        rows = np.flatnonzero(self._rows.is_open)
        sizes = in_tolerances(self._sizes(rows), allowed).max(axis=(1, 2), initial=0)
        at_limits = in_tolerances(self._sizes(self._at_limits()).sum(axis=0), allowed).max()
        if at_limits > max(sizes.sum(), 1) or not len(rows):
            raise OutOfReach("a rule or a space has reached its largest size")
        # A finer space takes set-up and memory, which its cost leaves out, so it waits until it matters.
        is_finest = self._is_finer(rows) & (self._rows.levels[rows, 0] == self.highest_settings[0])
        if sizes[is_finest].sum() < MARKED_COST * sizes.sum():
            rows, sizes = rows[~is_finest], sizes[~is_finest]
        order = np.argsort(-sizes / self._costs[rows], kind="stable")
        totals, costs = np.cumsum(sizes[order]), np.cumsum(self._costs[rows[order]])
        for_error = np.searchsorted(totals, MARKED_SHARE * totals[-1])
        for_cost = np.searchsorted(costs, MARKED_COST * costs[-1])
        return rows[order[: max(for_error, for_cost) + 1]]

    def _at_limits(self) -> Array:
        """The closed rows that would need one above them which does not exist."""
        is_last = (self._rows.levels == self._highest) & ~self._is_complete
        return np.flatnonzero(is_last.any(axis=1) & ~self._rows.is_open)

    def _refinement(self, levels: Array, closed: Array) -> Refinement:
        if (len(self._rows) + len(levels)) * self._blocks.shape[1] > MOST_SURPLUS_NUMBERS:
            raise OutOfReach("its surpluses would not fit in memory")
        return Refinement(levels, closed, self._work(self.integrand, levels))

    def _work(self, integrand: Integrand, levels: Array) -> list[Work]:
        work = []
        for setting, blocks in self._by_setting(levels):
            weight = math.prod(each.weight for each, k in zip(integrand.settings, setting, strict=True) if k)
            for part in integrand.work(setting, levels[blocks, self._settings :]):
                work.append(Work(part.task, blocks[part.blocks], weight * part.weight))
        return work

    def _by_setting(self, levels: Array) -> list[tuple[tuple[int, ...], Array]]:
        own = levels[:, : self._settings]
        codes = np.ravel_multi_index(tuple(own.T), tuple(self._highest[: self._settings] + 1))
        groups = [np.flatnonzero(codes == code) for code in np.unique(codes)]
        return [(tuple(own[rows[0]].tolist()), rows) for rows in groups]

    def refine(self, refinement: Refinement) -> None:
        levels, closed, work, better = refinement
        sums = np.zeros((len(levels), self._blocks.shape[1]))
        for part, result in zip(work, self._runner.run([part.task for part in work]), strict=True):
            sums[part.blocks] += part.weight * result.reshape(-1, sums.shape[1])

        if better is None:
            rows = self._rows.add(levels, closed)
        else:
            self.integrand, rows = better, np.arange(len(levels))
            self._forget()
        self._blocks = np.concatenate([self._blocks, sums])
        products = self._rows.product_rules(rows, self._blocks, self._weights_of_zero)
        self._rules = np.concatenate([self._rules, products])
        self._surpluses = np.concatenate([self._surpluses, self._rows.surpluses(rows, self._rules)])

        costs = rules.node_counts(levels[:, self._settings :])
        for setting, blocks in self._by_setting(levels):
            self.paths += int(costs[blocks].sum()) * self.integrand.paths_at(setting)
            costs[blocks] *= self.integrand.cost(setting)
        self._costs = np.concatenate([self._costs, costs])
        self._sum_up()

    def _sum_up(self) -> None:
        # The smallest come last, and are added first.
        self._totals = self._surpluses[::-1].sum(axis=0).reshape(self._shape)
        self.mean = self._totals.mean(axis=0)
        rows = np.concatenate([np.flatnonzero(self._rows.is_open), self._at_limits()])
        sizes = self._sizes(rows)
        total = sizes.sum(axis=0)
        factor = np.ones_like(total)
        if self.is_begun:
            self._record.append(_Past(self.cost, self.mean, total))
            self._record = [past for past in self._record if RECORD_SPAN * past.cost > self.cost]
            factor = self._shortfall(total)
        self._noise = self._scatter(self._totals)[0]
        self.error, self.space_error = (
            factor * total + self._noise,
            factor * sizes[self._is_finer(rows)].sum(axis=0),
        )

    def _scatter(self, rows: Array) -> Array:
        """A 95 % bound on the random error of each row's mean over the replicates."""
        count, rows = self._shape[0], rows.reshape(-1, *self._shape)
        if count == 1:
            return np.zeros(rows[:, 0].shape)
        changes = self._readout.change(self.mean, rows)
        factor = STOPPING_MARGIN * scipy.special.stdtrit(count - 1, 0.975) / math.sqrt(count)
        return self._readout.pooled(np.fmax, factor * changes.std(axis=1, ddof=1))

    def _is_mostly_noise(self, allowed: Array) -> bool:
        """Then further rows would only add to it."""
        if self.integrand.replicates == 1:
            return False
        noise = self._noise + self._scatter(self._surpluses[self._rows.is_open]).sum(axis=0)
        return bool(in_tolerances(noise, allowed).max() >= in_tolerances(self.error, allowed).max() / 4 > 0)

    def _shortfall(self, total: Array) -> Array:
        """Of the sum of the open surpluses, judged by how far the mean has since moved against earlier sums.

        Where the surpluses fall slowly in many coordinates, their sum is too small. Where they cancel, it is
        too large.
        """
        moves = np.abs(
            self._readout.change(self.mean, np.array([past.mean for past in self._record]) - self.mean)
        )
        sums = np.maximum([past.total for past in self._record], total)
        worst = in_tolerances(self._readout.pooled(np.fmax, moves), sums).max(axis=0)
        return np.maximum(
            RECORD_MARGIN * worst, LEAST_SHORTFALL if len(self._record) > _TELLING_ROUNDS else 1
        )

    def deviations(self) -> Array:
        """Rows like a sample's, with at least the `error` as the root of their squares.

        They are signed sums of open surpluses, so what two grids share cancels in a difference, and those of
        a field are as smooth as it is.
        """
        rows = np.concatenate([np.flatnonzero(self._rows.is_open), self._at_limits()])
        labels = self._rows.labels(rows, 2 * _GROUPS)
        sums = sum_by(labels // 2, _GROUPS, (-1.0) ** labels, self._surpluses[rows])
        shifts = np.concatenate([sums.reshape(-1, *self._shape).mean(axis=1), self._totals - self.mean])
        changes = self._readout.change(self.mean, shifts)
        with np.errstate(all="ignore"):
            scale = self.error / self._readout.pooled(np.fmax, bound(changes))
            return np.nan_to_num(changes * 2 ** np.ceil(np.log2(scale)))

    def _is_finer(self, rows: Array) -> Array:
        return self._rows.levels[rows, 0] > self.integrand.resolutions.index(0)

    def _sizes(self, rows: Array) -> Array:
        """What each row leaves to those above it: as much as its own surplus, unless spaces converge slowly.

        One of the leading coordinates alone may vanish by chance, so it is not believed far below the last.
        """
        sizes = self._surplus_sizes(rows)
        has_no_others = ~self._rows.levels[rows][:, ~self._is_leading].any(axis=1)
        for coordinate in np.flatnonzero(self._is_leading).tolist():
            below = self._rows.below(rows, coordinate)
            own = (below > 0) & has_no_others  # the first row holds a value, and no surplus
            sizes[own] = np.maximum(sizes[own], self._surplus_sizes(below[own]) / STEEPEST_DECAY)
        is_finer = self._is_finer(rows)
        if is_finer.any():
            on_axis = np.flatnonzero(~self._rows.levels[:, 1:].any(axis=1))
            before, last = self._surplus_sizes(on_axis[-2:])
            with np.errstate(all="ignore"):
                sizes[is_finer] *= np.fmax(1, REMAINDER_MARGIN / (np.fmax(before / last, SLOWEST_RATIO) - 1))
        return sizes

    def _surplus_sizes(self, rows: Array) -> Array:
        """In the reported quantities. A field's points share the largest, as any may vanish by chance."""
        changes = self._readout.change(self.mean, self._surpluses[rows].reshape(-1, *self._shape))
        return self._readout.pooled(np.fmax, np.abs(changes.mean(axis=1)))


def in_tolerances(errors: Array, allowed: Array) -> Array:
    """An error of 0 meets any tolerance, and so does that of a moment which does not exist."""
    return np.nan_to_num(errors / np.maximum(allowed, 1e-150))
