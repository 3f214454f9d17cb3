"""Formulas of degree 3 and 5 in closed form, for any number of Brownian motions."""

import numpy as np

from spdecub.cubature.gaussian import axes_and_corners, gaussian_count, gaussian_rule
from spdecub.cubature.limits import require_fit
from spdecub.cubature.paths import Formula, trusted_formula, with_uniform_time
from spdecub.cubature.signs import bch_signs, field_bits, walsh


def straight_lines(dimension: int) -> Formula:
    """Degree 3: straight lines to the points of a Gaussian rule."""
    require_fit(gaussian_count(3, dimension), 1, dimension)
    weights, points = gaussian_rule(3, dimension)
    return trusted_formula(weights, with_uniform_time(points[:, None]), 3)


def three_paths() -> Formula:
    """Degree 5 for d = 1: the paths ξ f(s) to the Gauss–Hermite points ξ, where ∫ f = ∫ f² = ½."""
    weights, points = gaussian_rule(5, 1)
    outer = (4 - np.sqrt(22)) / 6
    shape = np.array([[outer], [1 - 2 * outer], [outer]])
    return trusted_formula(weights, with_uniform_time(points[:, None] * shape), 5)


def two_segment_count(dimension: int) -> int:
    return 4 * (dimension + 4 ** field_bits(dimension))


def two_segments(dimension: int) -> Formula:
    """Degree 5 for d ≥ 3: two segments of equal duration, with noise ξ/2 ± ζ/√2 and ξ/2 ∓ ζ/√2.

    Independent standard normal ξ and ζ would do. Of ζ, the signature sees only E ζζᵀ and, through the area
    ξ ∧ ζ, the moments E ξ_i ξ_j ζ_k ζ_l that have two distinct indices or more. So ξ follows a Gaussian rule,
    whose corners fall into orthogonal bases. Each basis shares one Walsh vector ζ, which gives the area its
    variance; on the axes ζ = ξ adds no area and completes E ζζᵀ = 1.
    """
    require_fit(two_segment_count(dimension), 2, dimension)
    bases = bch_signs(dimension)
    signs = np.concatenate([bases, -bases], axis=1)
    weights, end = axes_and_corners(signs.reshape(-1, dimension))
    shared = np.repeat(walsh(field_bits(dimension), np.arange(dimension)), signs.shape[1], axis=0)
    bend = np.concatenate([end[: 2 * dimension], np.sqrt((dimension + 2) / (dimension - 2)) * shared])
    noise = np.stack([end / 2 + bend / np.sqrt(2), end / 2 - bend / np.sqrt(2)], axis=1)
    increments = with_uniform_time(np.concatenate([noise, noise[:, ::-1]]))
    return trusted_formula(np.tile(weights / 2, 2), increments, 5)


def splitting_count(degree: int, dimension: int) -> int:
    return gaussian_count(degree, dimension) * (1 if degree == 3 else 2)


def splitting(degree: int, dimension: int) -> Formula:
    """Time, then each noise in turn, to the points of a Gaussian rule; degree 5 adds the reverse order."""
    require_fit(splitting_count(degree, dimension), 1 + dimension, dimension)
    weights, points = gaussian_rule(degree, dimension)
    increments = np.insert(points, 0, 1, axis=1)[:, None] * np.eye(1 + dimension)
    if degree == 3:
        return trusted_formula(weights, increments, 3)
    return trusted_formula(np.tile(weights / 2, 2), np.concatenate([increments, increments[:, ::-1]]), 5)
