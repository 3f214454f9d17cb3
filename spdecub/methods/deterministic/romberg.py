"""Romberg's scheme, as far as a table of values shows the orders that it removes.

`extrapolated` is a pure function of that table. docs/estimator.md has its mathematics.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spdecub._typing import Array
from spdecub.methods.error_estimate import SLOWEST_ORDER
from spdecub.observables.readout import Readout
from spdecub.thresholds import REMAINDER_MARGIN, SEEN_GAIN, UNCONFIRMED_GAIN

_HIDDEN_ORDER, _SLOW_ORDER = 1, 0.8  # changes that fall more slowly than at the second are taken for order ½


class Orders(NamedTuple):
    """The error has terms in h to the powers `first`, `first + spacing`, and so on."""

    first: float
    spacing: float

    def of(self, depth: int) -> float:
        """The lowest power that is left when so many have been removed."""
        return self.first + depth * self.spacing


class Extrapolation(NamedTuple):
    """The limit is the sum of the values times their `weights`, to within `error`."""

    weights: Array
    error: Array
    depth: Array
    """How many terms were removed."""
    change: Array
    """What the last step count did at that depth."""


def weights_of(steps: Sequence[int], orders: Orders, depth: int, back: int = 0) -> Array:
    """Those that remove `depth` terms, from the finest values but for the last `back` ones."""
    window = slice(len(steps) - back - depth - 1, len(steps) - back)
    lengths = steps[window][0] / np.array(steps[window], float)
    powers = np.array([0, *map(orders.of, range(depth))])
    weights = np.zeros(len(steps))
    weights[window] = np.linalg.solve(lengths ** powers[:, None], np.eye(depth + 1)[0])
    return weights


def leverage(steps: Sequence[int], orders: Orders, depth: int) -> Array:
    """How much each value counts in the extrapolations up to one beyond this depth, and in their errors."""
    weights = []
    for own in range(min(depth + 2, len(steps) - 1)):
        weights += [weights_of(steps, orders, own), weights_of(steps, orders, own, 1)]
        if own + 2 < len(steps):
            weights.append(weights_of(steps, orders, own, 2) * _decay(steps, orders, own, orders.of(own)))
    return np.abs(weights).max(axis=0)


def _change(steps: Sequence[int], orders: Orders, depth: int, back: int, values: Array) -> Array:
    """What the last step count but `back` did to the extrapolation."""
    difference = weights_of(steps, orders, depth, back) - weights_of(steps, orders, depth, back + 1)
    return np.tensordot(difference, values - values[-1], 1)


def _decay(steps: Sequence[int], orders: Orders, depth: int, order: float) -> float:
    """Of the last change against the one before it, if a term of this order makes both."""
    term = np.array(steps, float) ** -order
    return float(_change(steps, orders, depth, 0, term) / _change(steps, orders, depth, 1, term))


def _left_per_change(steps: Sequence[int], orders: Orders, depth: int, order: float) -> float:
    """If all of the last change came from a term of this order, which no extrapolation removes."""
    term = np.array(steps, float) ** -order
    left = weights_of(steps, orders, depth) @ term
    return REMAINDER_MARGIN * abs(float(left / _change(steps, orders, depth, 0, term)))


def extrapolated(steps: Sequence[int], values: Array, orders: Orders, readout: Readout) -> Extrapolation:
    """From at least two values, on increasing `steps`. Each number goes to the depth that suits it."""

    def size(change: Array) -> Array:
        return readout.pooled(np.fmax, np.abs(change))

    def seen(depth: int, back: int = 0) -> Array:
        return size(_change(steps, orders, depth, back, values))

    changes = [seen(depth) for depth in range(len(steps) - 1)]
    unextrapolated = np.maximum(changes[0], seen(0, 1)) if len(steps) > 2 else changes[0]
    error = _left_per_change(steps, orders, 0, SLOWEST_ORDER) * unextrapolated
    best, is_seen = np.zeros(error.shape, int), np.ones(error.shape, bool)
    for depth in range(1, len(changes)):
        is_seen &= SEEN_GAIN * changes[depth] <= np.max(changes[max(depth - 2, 0) : depth], axis=0)
        # A change may vanish by chance, or since a hidden term cancels what the one before foretells.
        least, is_slow = changes[depth - 1] / UNCONFIRMED_GAIN, np.zeros(error.shape, bool)
        if depth + 2 < len(steps):
            last, before = (_change(steps, orders, depth, back, values) for back in (0, 1))
            foretold = before * _decay(steps, orders, depth, orders.of(depth))
            least = size(np.maximum(np.abs(foretold), np.abs(last - foretold)))
            is_slow = changes[depth] > size(before) * _decay(steps, orders, depth, _SLOW_ORDER)
        slow, usual = (
            _left_per_change(steps, orders, depth, each) for each in (SLOWEST_ORDER, _HIDDEN_ORDER)
        )
        own = np.where(is_slow, slow, usual) * np.maximum(changes[depth], least)
        is_better = is_seen & (own < error)
        best, error = np.where(is_better, depth, best), np.where(is_better, own, error)
    weights = np.array([weights_of(steps, orders, depth) for depth in range(len(changes))])
    return Extrapolation(np.moveaxis(weights[best], -1, 0), error, best, np.choose(best, changes))
