"""Symmetric quadrature rules with positive weights for the standard normal distribution."""

from itertools import product

import numpy as np

from spdecub._typing import Array
from spdecub.cubature.signs import five_wise_signs, sign_count


def gaussian_count(degree: int, dimension: int) -> int:
    """The number of points of `gaussian_rule(degree, dimension)`."""
    if degree == 3:
        return 2 * dimension
    return 3**dimension if dimension <= 2 else 2 * dimension + sign_count(dimension)


def gaussian_rule(degree: int, dimension: int) -> tuple[Array, Array]:
    """Weights (points,) and points (points, d) that are exact for polynomials of degree 3 or 5."""
    if degree == 3:
        return np.full(2 * dimension, 0.5 / dimension), np.sqrt(dimension) * _axes(dimension)
    if dimension <= 2:
        weights = np.prod(list(product([1 / 6, 2 / 3, 1 / 6], repeat=dimension)), axis=1)
        return weights, np.sqrt(3) * np.array(list(product([-1, 0, 1], repeat=dimension)))
    return axes_and_corners(five_wise_signs(dimension))


def axes_and_corners(signs: Array) -> tuple[Array, Array]:
    """The rule of degree 5, for d ≥ 3, on 2d points of the axes followed by corners of a cube.

    `signs`, of shape (corners, d), picks the corners. Any five of its columns must be independent.
    """
    corners, d = signs.shape
    weights = np.repeat([4, (d - 2) ** 2 / corners], [2 * d, corners]) / (d + 2) ** 2
    return weights, np.concatenate([np.sqrt((d + 2) / 2) * _axes(d), np.sqrt((d + 2) / (d - 2)) * signs])


def _axes(dimension: int) -> Array:
    return np.concatenate([np.eye(dimension), -np.eye(dimension)])
