"""Formulas of high degree: Newton's method on a few orbits of a large symmetry, which are then thinned."""

from math import ceil
from typing import NamedTuple

import numpy as np
import scipy

from spdecub._typing import Array
from spdecub.cubature.conditions import Orbits
from spdecub.cubature.invariants import Invariants
from spdecub.cubature.symmetry import Symmetry

_SOLVED = 1e-10  # in standard deviations; one more step of Newton's method then reaches rounding
_START = 1.6  # unknowns per equation
_WEIGHT_SCALE = 3.0  # a change of this much in a log weight counts like one of 1 in the noise
_PATIENCE = 8  # iterations in which the error must fall by a quarter
_REACH = 2.5  # the largest increment that thinning may lead to
_TRIES = 3


class _Fit(NamedTuple):
    orbits: Orbits
    values: Array
    residual: Array
    error: float


def search(
    degree: int, symmetry: Symmetry, segments: int, *, surplus: float = 1.1, seed: int | None = 0
) -> Orbits:
    """Orbits that make up a formula of this odd degree, through `symmetry.formula`.

    Thinning stops at `surplus` unknowns per equation, unless it fails before. Near 1 it is slow, and the
    paths grow long.
    """
    invariants = Invariants(degree, symmetry)
    needed = len(invariants) / (1 + segments * symmetry.dimension)
    orbits = _solve(invariants, _sample(ceil(_START * needed) + 1, segments, symmetry.dimension, seed))
    if orbits is None:
        raise ValueError(
            f"found no formula of degree {degree} in dimension {symmetry.dimension} with {segments} "
            "segments; try more segments, a smaller symmetry or another seed"
        )
    return _polish(invariants, _thin(invariants, orbits, ceil(surplus * needed)))


def _sample(count: int, segments: int, dimension: int, seed: int | None) -> Orbits:
    """Brownian paths by importance sampling: high moments need some end points far out, of small weight."""
    noise = np.random.default_rng(seed).standard_normal((count, segments, dimension)) / np.sqrt(segments)
    ends = noise.sum(axis=1, keepdims=True)
    variance = 1 + 1.5 / dimension
    noise += (np.sqrt(variance) - 1) * ends / segments
    weights = np.exp((1 - variance) / 2 * (ends**2).sum(axis=(1, 2)))
    return Orbits(weights / weights.sum(), noise)


def _thin(invariants: Invariants, orbits: Orbits, fewest: int) -> Orbits:
    """Drop the orbits that contribute least and solve again: many at a time, and fewer after a failure."""
    failures = 0
    while len(orbits.weights) > fewest and failures < _TRIES:
        contributions = orbits.weights * np.linalg.norm(invariants.values(orbits.noise), axis=0)
        ranking = np.argsort(contributions)
        count = min(ceil(len(ranking) / (10 * 2**failures)), len(ranking) - fewest)
        # After a failure, spare the first in the ranking: it may be the one that is needed.
        first = min(failures, len(ranking) - count)
        smaller = _solve(invariants, orbits.take(np.delete(ranking, slice(first, first + count))))
        if smaller is None or np.abs(smaller.noise).max() > _REACH:
            failures += 1
        else:
            orbits = smaller
    return orbits


def _polish(invariants: Invariants, orbits: Orbits) -> Orbits:
    fit = _measure(invariants, orbits)
    jacobian = _jacobian(invariants, fit)
    trial = _step(invariants, fit, jacobian, jacobian @ jacobian.T, damping=0.0)
    return min(fit, trial, key=lambda candidate: candidate.error).orbits


def _solve(invariants: Invariants, orbits: Orbits) -> Orbits | None:
    """A solution near `orbits`, or None: Levenberg–Marquardt in the noise and the logarithms of weights."""
    fit = _measure(invariants, orbits)
    damping, errors = 1.0, [fit.error]
    while fit.error > _SOLVED:
        if len(errors) > _PATIENCE and fit.error > 0.75 * errors[-1 - _PATIENCE]:
            return None
        jacobian = _jacobian(invariants, fit)
        # There are more unknowns than equations, so this is the smaller of the two normal matrices.
        normal = jacobian @ jacobian.T
        for _ in range(10):
            trial = _step(invariants, fit, jacobian, normal, damping)
            if trial.error < fit.error:
                break
            damping *= 4
        else:
            return None
        fit = trial
        damping /= 3
        errors.append(fit.error)
    return fit.orbits


def _step(invariants: Invariants, fit: _Fit, jacobian: Array, normal: Array, damping: float) -> _Fit:
    """The damped step of least norm, and up to two corrections for the curvature of the equations.

    The corrections reuse the factorisation. They let the steps follow a curved valley at full length.
    """
    shift = damping * fit.error + 1e-15 * normal.trace()
    factor = scipy.linalg.cho_factor(normal + shift * np.eye(len(normal)), check_finite=False)

    def least_norm(residual: Array) -> Array:
        return -scipy.linalg.cho_solve(factor, residual, check_finite=False) @ jacobian

    change = least_norm(fit.residual)
    predicted = fit.residual + jacobian @ change
    best = _measure(invariants, _moved(fit.orbits, change))
    for _ in range(2):
        if not best.error < 1 + 10 * fit.error:
            break
        corrected = _measure(invariants, _moved(best.orbits, least_norm(best.residual - predicted)))
        if not corrected.error < best.error:
            break
        best = corrected
    return best


def _measure(invariants: Invariants, orbits: Orbits) -> _Fit:
    values = invariants.values(orbits.noise)
    residual = values @ orbits.weights
    residual[0] -= 1
    return _Fit(orbits, values, residual, float(np.linalg.norm(residual)))


def _jacobian(invariants: Invariants, fit: _Fit) -> Array:
    weights, noise = fit.orbits
    by_weight = _WEIGHT_SCALE * fit.values * weights
    by_noise = invariants.slopes(noise) * weights[:, None, None]
    return np.hstack([by_weight, by_noise.reshape(len(invariants), -1)])


def _moved(orbits: Orbits, change: Array) -> Orbits:
    of_weights, of_noise = np.split(change, [len(orbits.weights)])
    weights = orbits.weights * np.exp(_WEIGHT_SCALE * of_weights)
    return Orbits(weights, orbits.noise + of_noise.reshape(orbits.noise.shape))
