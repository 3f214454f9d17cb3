"""Finding the butterflies in a matrix, as in that of a Fourier, sine or cosine transform.

If two rows are equal but for signs, then the sum of their two inputs feeds some columns and the difference
the others, which halves the work. Repeated, this leaves a sixth of a discrete Fourier transform's products.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from spdecub._typing import Array

BLOCK = 4
"""Columns that are summed together, which is enough to hide the latency of a product."""
_ROUND_OFF = 2.0**-46  # of its row and of its column, below which an entry is what a transform left of zero


@dataclass(frozen=True, eq=False)
class Folded:
    """x ↦ x @ matrix as butterflies (a, b) ↦ (a + b, a − b), a sparse `core`, and more butterflies."""

    before: Array
    """Pairs of positions in x, shape (butterflies, 2), in the order in which they are taken."""
    core: Array
    after: Array
    """The same in the result."""

    @cached_property
    def blocks(self) -> list[tuple[Array, Array]]:
        """A few columns of the core, and the rows in which they are not all zero."""
        is_used = self.core != 0
        family = np.arange(is_used.shape[1])
        while True:  # columns that share a row are of one family, which takes the least of their numbers
            rows = np.where(is_used, family, len(family)).min(axis=1, keepdims=True)
            joined = np.minimum(family, np.where(is_used, rows, len(family)).min(axis=0))
            if (joined == family).all():
                break
            family = joined
        order = np.argsort(family, kind="stable")
        groups, pending = [], order[:0]
        for own in np.split(order, np.flatnonzero(np.diff(family[order])) + 1):
            if len(own) + len(pending) > BLOCK:  # only small families share a block
                groups += [pending[first : first + BLOCK] for first in range(0, len(pending), BLOCK)]
                pending = order[:0]
            pending = np.concatenate([pending, own])
        groups += [pending[first : first + BLOCK] for first in range(0, len(pending), BLOCK)]
        return [(each, is_used[:, each].any(axis=1).nonzero()[0]) for each in groups]

    @property
    def work(self) -> int:
        return int(np.count_nonzero(self.core)) + 4 * (len(self.before) + len(self.after))


def folded(matrix: Array) -> Folded:
    """The same object for equal matrices."""
    return _folded(matrix.tobytes(), matrix.dtype, len(matrix))


@lru_cache(64)
def _folded(numbers: bytes, dtype: np.dtype, rows: int) -> Folded:
    matrix, none = np.frombuffer(numbers, dtype).reshape(rows, -1), np.zeros((0, 2), int)
    sizes = np.abs(matrix)
    floor = _ROUND_OFF * np.minimum(sizes.max(axis=0), sizes.max(axis=1, keepdims=True))
    matrix = np.where(sizes > floor, matrix, 0)
    # The symmetries are those of the grid, which is the longer side.
    options = []
    if 8 * matrix.shape[0] >= 7 * matrix.shape[1]:
        options.append(Folded(*_fold_rows(matrix, floor), none))
    if 8 * matrix.shape[1] >= 7 * matrix.shape[0]:
        pairs, core = _fold_rows(matrix.T, floor.T)
        options.append(Folded(none, core.T, pairs[::-1]))
    return min(options, key=lambda each: each.work)


def _fold_rows(matrix: Array, floor: Array) -> tuple[Array, Array]:
    """Butterflies on the inputs, and the matrix that acts on their results."""
    matrix, butterflies = matrix.copy(), [np.zeros((0, 2), int)]
    weights, tolerance = 2 + np.sin(np.arange(matrix.shape[1]) ** 2.0), 4 * np.finfo(matrix.dtype).eps
    while True:
        sizes = np.abs(matrix)
        order = np.argsort(sizes @ weights, kind="stable")
        sizes = sizes[order]
        is_twin = (np.abs(sizes[1:] - sizes[:-1]) <= tolerance * sizes[1:] + floor[order[1:]]).all(axis=1)
        is_twin &= np.count_nonzero(sizes[1:], axis=1) > BLOCK  # or the butterfly costs more than it saves
        if not is_twin.any():
            return np.concatenate(butterflies), matrix
        positions = np.arange(len(is_twin))
        in_run = positions - np.maximum.accumulate(np.where(is_twin, -1, positions))
        chosen = np.flatnonzero(is_twin & (in_run % 2 == 1))
        first, second = order[chosen], order[chosen + 1]
        rows, is_alike = matrix[first], np.signbit(matrix[first]) == np.signbit(matrix[second])
        matrix[first], matrix[second] = rows * is_alike, rows * ~is_alike
        butterflies.append(np.stack([first, second], axis=1))
