"""What the levels on one space, or between two, say of their limit in the step."""

from typing import Self

import numpy as np

from spdecub._typing import Array
from spdecub.engine.outcome import bound
from spdecub.methods.error_estimate import Remainder, across_two_levels, remainder
from spdecub.methods.multilevel.hierarchy import Column
from spdecub.observables.readout import Readout
from spdecub.thresholds import (
    LONG_PATH,
    MASKING_MARGIN,
    PASSING_ORDER_SHARE,
)


class ColumnEstimate:
    """A column's limit in the step, apart from the base of the first column."""

    def __init__(
        self,
        column: Column,
        readout: Readout,
        mean: Array,
        reach: Array,
        rare: Array | float,
        unrejected: int,
        seen: Array | float = 0.0,
        unreached: Array | float = 0.0,
    ) -> None:
        levels, tallies = column.levels, [level.tally for level in column.levels]
        means = readout.change(mean, np.array([tally.mean for tally in tallies]))
        # The scatter of differences that are mostly zero, as an indicator's are, says little about the rare
        # samples that are not. So allow for one such sample, as large as the observable's whole range.
        unseen = [np.maximum(level.is_sparse * reach, rare) / level.tally.paths for level in levels]
        base = levels.index(column.base)
        unseen[base] = np.maximum(unseen[base], unreached)
        rows = [
            np.concatenate([t.deviations, u[None] * (t.paths > 1)])
            for t, u in zip(tallies, unseen, strict=True)
        ]
        rows = [readout.change(mean, each) for each in rows]
        noise, zero = np.array([bound(each) for each in rows]), np.zeros_like(means[0])

        matrix = column.differences[..., None, None]
        differences, spread = (matrix * means).sum(axis=1), np.abs(matrix) * noise
        blurred = np.hypot.reduce(spread, axis=1)
        if np.isinf(column.order) or not column.finest.steps:
            self.rest = Remainder.nothing(zero)
        else:
            self.rest = _in_step(differences, blurred, column, readout, seen, unrejected)
            if not column.is_coupled and column.order >= 2 and column.finest.steps >= 4 * LONG_PATH:
                # The level between them adds no noise to the sum of two differences.
                span, across = differences[-2:].sum(axis=0), np.abs(matrix[-2:].sum(axis=0)) * noise
                self.rest, is_used = across_two_levels(span, np.hypot.reduce(across), self.rest, readout)
                spread[-2] = np.where(is_used, across, spread[-2])
                blurred = np.hypot.reduce(spread, axis=1)
        weights = column.counted[:, None, None] + matrix[-1] * self.rest.share
        self.value = (weights * means).sum(axis=0)
        self.deviations = np.concatenate([weight * each for weight, each in zip(weights, rows, strict=True)])
        shares = np.nan_to_num(spread[-2:] / blurred[-2:, None]) * self.rest.blur[-len(matrix) :, None]
        self.level_errors = np.abs(weights) * noise + np.hypot.reduce(shares, axis=0)
        self.noise, self.extrapolation = noise, self.rest.share * differences[-1]
        self._levels, self.differences = levels, differences

    def allow_for_long_steps(self, first: Self, reach: Array, resolving: int) -> None:
        """Long steps can mask what a finer space adds, so a lone difference may be small on them alone.

        The two spaces' step errors are taken to differ as much as their paths do, beside the value's `reach`.
        Steps far longer than the `resolving` ones may agree, and still miss as much as they show.
        """
        base, *finer = self._levels
        steps = self._levels[-1].grid.steps
        if (finer and 4 * steps >= resolving) or len(first._levels) == 1:
            return
        is_beyond = [level.grid.steps > steps for level in first._levels[1:]]
        step_error = np.abs(first.differences[is_beyond].sum(axis=0))
        scatter = MASKING_MARGIN * self.noise[0] * np.sqrt(base.tally.paths)
        masked = step_error * np.minimum(scatter / np.where(reach > 0, reach, np.inf), 1)
        if finer:
            masked = np.fmax(masked, np.abs(self.value) - self.noise[0])
        self.rest = self.rest.at_least(masked)


def _in_step(
    differences: Array, noise: Array, column: Column, readout: Readout, seen: Array | float, unrejected: int
) -> Remainder:
    """An order below the nominal one may be a passing stage, above all where levels halve their own steps.

    So may one above 2: next to an extremum, an observable squares the states' error until that is small.
    """
    was_halved = column.finest.steps < 4 * unrejected
    rest = remainder(differences, noise, column.order, readout, seen, was_halved)
    nominal = 1 / (2**column.order - 1)
    if_slower = (rest.share > nominal) * rest.share * (1 if was_halved else PASSING_ORDER_SHARE)
    if_faster = ((rest.share > 0) & (rest.share < min(nominal, 1 / 3))) * nominal
    return rest.at_least((if_slower + if_faster) * np.abs(differences[-1]))
