"""Gauss–Hermite rules of 2ℓ + 1 nodes for the levels ℓ, and blocks of their products.

All rules share the node 0. A block leaves that out in each coordinate whose level is not 0, so no point is
computed twice.
"""

from functools import cache

import numpy as np

from spdecub._typing import Array

HIGHEST_LEVEL = 40


@cache
def _rules() -> tuple[Array, Array]:
    """The nodes other than 0 and their weights, with one row for each level."""
    nodes, weights = np.zeros((2, HIGHEST_LEVEL + 1, 2 * HIGHEST_LEVEL))
    for level in range(1, HIGHEST_LEVEL + 1):
        own_nodes, own_weights = np.polynomial.hermite_e.hermegauss(2 * level + 1)
        nodes[level, : 2 * level] = np.delete(own_nodes, level)
        weights[level, : 2 * level] = np.delete(own_weights / own_weights.sum(), level)
    return nodes, weights


def weights_of_zero() -> Array:
    """For each level."""
    return 1 - _rules()[1].sum(axis=1)


def node_counts(levels: Array) -> Array:
    """Of the block that each row of levels stands for."""
    return np.maximum(2.0 * levels, 1).prod(axis=1)


def nodes_of(levels: Array) -> tuple[Array, Array, Array]:
    """The points of these blocks, their weights and their blocks' rows."""
    counts, (all_nodes, all_weights) = node_counts(levels).astype(np.int64), _rules()
    blocks = np.repeat(np.arange(len(levels)), counts)
    digits = np.arange(len(blocks)) - np.repeat(np.cumsum(counts) - counts, counts)
    points, weights = np.zeros((len(blocks), levels.shape[1])), np.ones(len(blocks))
    for coordinate in np.flatnonzero(levels.any(axis=0)):
        rows = np.flatnonzero(levels[:, coordinate][blocks])
        own_levels = levels[blocks[rows], coordinate].astype(np.int64)
        digits[rows], places = np.divmod(digits[rows], 2 * own_levels)
        points[rows, coordinate] = all_nodes[own_levels, places]
        weights[rows] *= all_weights[own_levels, places]
    return points, weights, blocks
