"""The rows of levels that a sparse grid consists of, and how their sums combine."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
import scipy

from spdecub._typing import Array
from spdecub.thresholds import SURPRISE

_NUMBERS = 2**22  # that are worked on at a time


class IndexSet:
    """With any row it holds all that lie below it. A row is open until those above it have been asked for.

    A new row needs all rows next below it closed, which presumes that surpluses fall from row to row. But a
    surplus is a derivative, which may vanish at the origin where a higher one does not, as for a product. So
    that is waived in the `leading` coordinates, and above a row that is itself a surprise in all `gaussian`
    ones. The rows that are missing below a new one then come with it.
    """

    def __init__(self, highest: Array, is_gaussian: Array, is_leading: Array) -> None:
        self._highest, self._is_gaussian, self._is_leading = highest, is_gaussian, is_leading
        # A row is found by a hash that is linear in it, so that its neighbours' hashes need no row.
        self._units = np.random.default_rng(0).integers(2**64, size=len(highest), dtype=np.uint64)
        self.levels = np.zeros((0, len(highest)), np.uint8)
        self.is_open = np.zeros(0, bool)
        self._keys = self._sorted_keys = np.zeros(0, np.uint64)
        self._order = np.zeros(0, np.intp)

    def __len__(self) -> int:
        return len(self.levels)

    def add(self, levels: Array, closed: Array) -> Array:
        """Add open rows and close others. Returns the numbers of the new ones."""
        rows = len(self) + np.arange(len(levels))
        self.levels = np.concatenate([self.levels, levels])
        self.is_open = np.concatenate([self.is_open, np.ones(len(levels), bool)])
        self.is_open[closed] = False
        self._keys = np.concatenate([self._keys, levels @ self._units])
        self._order = np.argsort(self._keys)
        self._sorted_keys = self._keys[self._order]
        return rows

    def labels(self, rows: Array, count: int) -> Array:
        """Numbers below `count` that look random, and are the same for the same row of any set."""
        return (self._keys[rows] // np.uint64(2**32) % np.uint64(count)).astype(np.int64)

    def below(self, rows: Array, coordinate: int) -> Array:
        """The rows that are one level lower there; −1 where there is none."""
        return self._find(self._keys[rows] - self._units[coordinate])

    def surprises(self, rows: Array, sizes: Callable[[Array], Array]) -> Array:
        """Those of the rows whose `sizes` are far above those of a row next below them."""
        owners, lowered = np.nonzero(self.levels[rows] * (self._is_gaussian & ~self._is_leading))
        below = self._find(self._keys[rows[owners]] - self._units[lowered])
        is_larger = sizes(rows)[owners] > SURPRISE * sizes(below)
        return np.unique(rows[owners[is_larger.any(axis=tuple(range(1, is_larger.ndim)))]])

    def closing(self, rows: Array, surprises: Array) -> tuple[Array, Array]:
        """The levels that are new if these rows are closed, and all the rows that are closed then."""
        closed = self._find(self._with_lower(self.levels[rows]) @ self._units)
        closed = closed[self.is_open[closed]]
        is_closed = ~self.is_open
        is_closed[closed] = True
        parts = np.array_split(closed, 1 + len(closed) * len(self._units) ** 2 // _NUMBERS)
        levels = self._with_lower(np.concatenate([self._above(part, is_closed, surprises) for part in parts]))
        return levels[self._find(levels @ self._units) < 0], closed

    def _above(self, rows: Array, is_closed: Array, surprises: Array) -> Array:
        places, raised = np.nonzero(self.levels[rows] < self._highest)
        levels, keys = self.levels[rows[places]], self._keys[rows[places]] + self._units[raised]
        levels[np.arange(len(levels)), raised] += 1
        is_waived = np.where(np.isin(rows, surprises)[places, None], self._is_gaussian, self._is_leading)
        owners, lowered = np.nonzero(levels * ~is_waived)
        below = self._find(keys[owners] - self._units[lowered])
        is_missing = (below < 0) | ~is_closed[below]
        return levels[np.bincount(owners, is_missing, len(levels)) == 0]

    def _with_lower(self, levels: Array) -> Array:
        """These and all that lie below them in the Gaussian coordinates, each once."""
        found = [levels[np.unique(levels @ self._units, return_index=True)[1]]]
        known = found[0] @ self._units
        while len(found[-1]):
            owners, lowered = np.nonzero(found[-1] * self._is_gaussian)
            lower = found[-1][owners]
            lower[np.arange(len(lower)), lowered] -= 1
            keys, places = np.unique(lower @ self._units, return_index=True)
            is_new = ~np.isin(keys, known)
            found.append(lower[places[is_new]])
            known = np.concatenate([known, keys[is_new]])
        return np.concatenate(found)

    def product_rules(self, rows: Array, blocks: Array, weights_of_zero: Array) -> Array:
        """The full product rule of each row, from the sums over `blocks`.

        In each coordinate it takes its own nodes or 0, which has `weights_of_zero[coordinate, level]`.
        """
        rules = np.empty((len(rows), blocks.shape[1]))
        for places, coordinates, choices in self._corners(rows):
            levels = self.levels[rows[places, None], coordinates]
            keys = self._keys[rows[places], None] - (levels * self._units[coordinates]) @ choices.T
            weights = np.ones(keys.shape)
            for own, is_zero in zip(weights_of_zero[coordinates, levels].T, choices.T, strict=True):
                weights[:, is_zero > 0] *= own[:, None]
            rules[places] = self._combined(keys, weights, blocks)
        return rules

    def surpluses(self, rows: Array, rules: Array) -> Array:
        """The mixed difference of the product `rules`, in all coordinates of each row that are not 0."""
        surpluses = np.empty((len(rows), rules.shape[1]))
        for places, coordinates, choices in self._corners(rows):
            keys = self._keys[rows[places], None] - self._units[coordinates] @ choices.T
            signs = np.broadcast_to((-1.0) ** choices.sum(axis=1), keys.shape)
            surpluses[places] = self._combined(keys, signs, rules)
        return surpluses

    def _corners(self, rows: Array) -> Iterator[tuple[Array, Array, Array]]:
        """Places of rows with equally many coordinates that are not 0; those; and all their subsets."""
        counts = np.count_nonzero(self.levels[rows], axis=1)
        for count in np.unique(counts).tolist():
            choices = (np.arange(2**count)[:, None] >> np.arange(count) & 1).astype(np.uint64)
            alike = np.flatnonzero(counts == count)
            for places in np.array_split(alike, 1 + len(alike) * 2**count // _NUMBERS):
                yield places, np.nonzero(self.levels[rows[places]])[1].reshape(len(places), count), choices

    def _combined(self, keys: Array, weights: Array, table: Array) -> Array:
        starts = keys.shape[1] * np.arange(len(keys) + 1)
        entries = weights.ravel(), self._find(keys.ravel()), starts
        return scipy.sparse.csr_array(entries, shape=(len(keys), len(table))) @ table

    def _find(self, keys: Array) -> Array:
        """Their rows, or −1."""
        places = np.searchsorted(self._sorted_keys, keys).clip(max=len(self) - 1)
        return np.where(self._sorted_keys[places] == keys, self._order[places], -1)
