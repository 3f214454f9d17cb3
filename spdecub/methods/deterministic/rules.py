"""The rules of one coordinate, from a single node upwards."""

from __future__ import annotations

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from spdecub._typing import Array

HIGHEST_LEVEL = 40


class Rule(NamedTuple):
    """Its own nodes and their weights. What these lack of 1 goes to the anchor, the node of level 0."""

    nodes: Array
    weights: Array

    @property
    def anchor_weight(self) -> float:
        return 1 - math.fsum(self.weights)


@cache
def gauss_hermite(level: int, is_centred: bool) -> Rule:
    """The rule of 2 · level + 1 nodes. If the anchor `is_centred`, that is the middle one."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(2 * level + 1)
    weights /= weights.sum()
    if is_centred:
        return Rule(np.delete(nodes, level), np.delete(weights, level))
    return Rule(nodes, weights)


def anchor(coordinates: int, leading: int) -> Array:
    """The point that all rules start from: 0, but for some numbers of no meaning in the `leading` coordinates.

    At the origin, a noise that multiplies a state of zero would seem to have no effect, nor would the order of
    two noises.
    """
    point = np.zeros(coordinates)
    point[:leading] = 0.5 + 0.3 * (np.arange(1, leading + 1) * (math.sqrt(5) - 1) / 2 % 1)
    return point


def node_counts(levels: Array, leading: int) -> Array:
    """Of the block that each row of levels stands for."""
    own = 2.0 * levels + (np.arange(levels.shape[1]) < leading)
    return np.maximum(own, 1).prod(axis=1)


def nodes_of(levels: Array, leading: int) -> tuple[Array, Array, Array]:
    """The points of these blocks, their weights and their blocks' rows.

    A block is the product of its rules' own nodes, with the anchor in all coordinates of level 0.
    """
    counts = node_counts(levels, leading).astype(np.int64)
    blocks = np.repeat(np.arange(len(levels)), counts)
    digits = np.arange(len(blocks)) - np.repeat(np.cumsum(counts) - counts, counts)
    points, weights = np.tile(anchor(levels.shape[1], leading), (len(blocks), 1)), np.ones(len(blocks))
    for coordinate in np.flatnonzero(levels.any(axis=0)):
        own_levels = levels[:, coordinate][blocks]
        rows = np.flatnonzero(own_levels)
        own_levels, is_centred = own_levels[rows].astype(np.int64), bool(coordinate >= leading)
        digits[rows], places = np.divmod(digits[rows], 2 * own_levels + (not is_centred))
        table = _table(is_centred)
        points[rows, coordinate] = table.nodes[own_levels, places]
        weights[rows] *= table.weights[own_levels, places]
    return points, weights, blocks


@cache
def _table(is_centred: bool) -> Rule:
    """All rules, one in each row."""
    nodes, weights = np.zeros((2, HIGHEST_LEVEL + 1, 2 * HIGHEST_LEVEL + 1))
    for level in range(1, HIGHEST_LEVEL + 1):
        rule = gauss_hermite(level, is_centred)
        nodes[level, : len(rule.nodes)], weights[level, : len(rule.nodes)] = rule
    return Rule(nodes, weights)


@cache
def anchor_weights() -> Array:
    """Of a centred coordinate, by level."""
    return np.array([gauss_hermite(level, True).anchor_weight for level in range(HIGHEST_LEVEL + 1)])
