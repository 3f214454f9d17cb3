"""What the levels on one space, or between two, say of their limit in the step."""

from typing import Self

import numpy as np

from spdecub._typing import Array
from spdecub.engine.outcome import bound
from spdecub.methods.error_estimate import Expected, Remainder, Table, remainder
from spdecub.methods.multilevel.hierarchy import Column
from spdecub.observables.readout import Readout
from spdecub.thresholds import (
    LONG_PATH,
    MASKING_MARGIN,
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
        differences = (matrix * means).sum(axis=1)
        # Each level's part in the noise of each difference, and in that of the last two together.
        spread, across = np.abs(matrix) * noise, np.abs(matrix[-2:].sum(axis=0)) * noise
        if np.isinf(column.order) or not column.finest.steps:
            self.rest = Remainder.nothing(zero)
        else:
            is_long = (
                not column.is_coupled and column.trusted_order >= 2 and column.finest.steps >= 4 * LONG_PATH
            )
            table = Table(differences, np.hypot.reduce(spread, axis=1), bound(across) if is_long else None)
            self.rest = remainder(table, Expected.in_step(column.trusted_order, seen), readout)
        weights = column.counted[:, None, None] + matrix[-1] * self.rest.share
        self.value = (weights * means).sum(axis=0)
        self.deviations = np.concatenate([weight * each for weight, each in zip(weights, rows, strict=True)])
        parts = np.array([spread[-2:][0], spread[-1], across])
        shares = np.nan_to_num(parts / np.hypot.reduce(parts, axis=1)[:, None]) * self.rest.blur[:, None]
        self.level_errors = np.abs(weights) * noise + np.hypot.reduce(shares, axis=0)
        self.noise, self.extrapolation = noise, self.rest.share * differences[-1]
        self.last_noise = bound(spread[-1])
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
