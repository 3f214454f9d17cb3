"""E g(Z)⁺ for a smooth g that is known at Gauss–Hermite nodes.

The result is smooth in whatever else g depends on, though g⁺ has a kink (A. Griewank, F. Kuo, H. Leövey and
I. Sloan, J. Comput. Appl. Math. 344, 2018).
"""

import math
from functools import cache

import numpy as np
import scipy
from numpy.polynomial import hermite_e

from spdecub._typing import Array

_LATTICE = np.linspace(-8, 8, 65)  # on which roots are bracketed. The law has 1e-15 beyond it
_SECANT_STEPS = 4  # the integral errs by the square of what a root does


@cache
def hermite_nodes(count: int) -> Array:
    return hermite_e.hermegauss(count)[0]


@cache
def _to_series(count: int) -> Array:
    """From values at the nodes to the coefficients of He_0, He_1, ..., by the rule's own orthogonality."""
    nodes, weights = hermite_e.hermegauss(count)
    norms = scipy.special.factorial(np.arange(count))
    return hermite_e.hermevander(nodes, count - 1) * (weights / weights.sum())[:, None] / norms


def mean_positive_part(values: Array) -> Array:
    """Of the polynomial that takes these values, whose last axis runs over the nodes."""
    count = values.shape[-1]
    series = values.reshape(-1, count) @ _to_series(count)
    on_lattice = series @ hermite_e.hermevander(_LATTICE, count - 1).T
    is_positive = on_lattice > 0
    rows, cells = np.nonzero(is_positive[:, 1:] != is_positive[:, :-1])
    own = series[rows].T
    roots = _roots(own, _LATTICE[cells], _LATTICE[cells + 1])

    # From r to infinity, He_k φ integrates to He_(k−1)(r) φ(r).
    density = np.exp(-(roots**2) / 2) / math.sqrt(2 * math.pi)
    beyond = own[0] * scipy.special.ndtr(-roots) + density * hermite_e.hermeval(roots, own[1:], tensor=False)
    signs = np.where(is_positive[rows, cells + 1], 1, -1)
    means = series[:, 0] * is_positive[:, 0] + np.bincount(rows, signs * beyond, len(series))
    return means.reshape(values.shape[:-1])


def _roots(series: Array, left: Array, right: Array) -> Array:
    """One in each bracket, by the rule of false position."""
    low, high = (hermite_e.hermeval(end, series, tensor=False) for end in (left, right))
    for _ in range(_SECANT_STEPS):
        root = left + (right - left) * low / np.where(low == high, 1, low - high)
        value = hermite_e.hermeval(root, series, tensor=False)
        is_left = (value > 0) == (low > 0)
        left, low = np.where(is_left, root, left), np.where(is_left, value, low)
        right, high = np.where(is_left, right, root), np.where(is_left, high, value)
    return root
