"""Importance sampling of the coordinates that matter most."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from spdecub._typing import Array
from spdecub.thresholds import LEADING_AXES, WIDENING


def widen(normals: Array, shift: float = 0.0) -> Array:
    """Stretch and shift standard normal coordinates in place, and return the likelihood ratio that undoes it.

    An observable that grows in the tails is unbounded on the unit cube, where it spoils quasi-Monte Carlo
    and its error bar. Times this ratio it vanishes there.
    """
    dimensions, before = normals.shape[-1], (normals * normals).sum(axis=-1, dtype=float)
    stretch = _stretch(dimensions)
    normals *= stretch
    normals[..., :1] += shift
    return stretch**dimensions * np.exp((before - (normals * normals).sum(axis=-1)) / 2)


def _stretch(dimensions: int) -> float:
    return 1 + WIDENING * min(1, math.sqrt(2 / max(dimensions, 1)))


@dataclass(frozen=True, eq=False)
class Aim:
    """Gives the first and most even coordinates of the points a wider law."""

    direction: Array
    """Of the first coordinate. It has any length, and the shape of a point; other shapes share its corner."""
    shift: float = 0.0
    """Along the direction, towards the paths that make the variance."""
    widened: int = 1
    """How many coordinates are drawn from a wider law."""
    stored_as: ClassVar = "Aim direction shift widened"

    @property
    def largest_weight(self) -> float:
        """The maximum of the likelihood ratio, on the side that the shift turns away from."""
        stretch = _stretch(self.widened)
        return stretch**self.widened * math.exp(self.shift**2 / (2 * (stretch**2 - 1)))

    def least_variance(self, coordinates: int) -> float:
        """Of so many first coordinates, as they are drawn. n points reach as far as n to this power would."""
        return _stretch(self.widened) ** 2 if coordinates <= self.widened else 1.0

    def __call__(self, normals: Array, shape: tuple[int, int]) -> Array:
        """Change points, shape (..., coordinates), in place, and return their weights."""
        return (
            widen(normals[..., : self.widened], self.shift) if normals.size else np.ones(normals.shape[:-1])
        )


class TurnedAim(Aim):
    """Also turns the first coordinate to where the observables change most.

    The others follow in their order, each made orthogonal to those before it, as in the linear transformation
    of J. Imai and K. S. Tan, J. Comput. Finance 10 (2006). A reflection would be cheaper, but would hand a
    share of the leading coordinates to every late one that the direction touches.
    """

    stored_as: ClassVar = "TurnedAim direction shift widened"

    def least_variance(self, coordinates: int) -> float:
        shares = self.direction.ravel() ** 2 / (self.direction**2).sum()
        return 1 + (_stretch(self.widened) ** 2 - 1) * float(shares[:coordinates].min(initial=1))

    def __call__(self, normals: Array, shape: tuple[int, int]) -> Array:
        weights, direction = super().__call__(normals, shape), np.zeros(shape)
        shared = tuple(map(slice, np.minimum(shape, self.direction.shape)))
        direction[shared] = self.direction[shared]
        if count := len(direction := np.trim_zeros(direction.ravel(), "b")):
            # The axis that the direction replaces has least left to say, so it waits for the leading others.
            pivot, axes = int(np.abs(direction).argmax()), list(range(count))
            axes.insert(max(pivot, LEADING_AXES), axes.pop(pivot))
            basis = _basis_from(direction[axes])[:, np.argsort(axes)].astype(normals.dtype)
            rows = normals.reshape(-1, normals.shape[-1])[:, :count]
            turned = (basis.T @ rows.T).T if rows.flags.f_contiguous else rows @ basis
            normals[..., :count] = turned.reshape(*normals.shape[:-1], count)
        return weights


def _basis_from(direction: Array) -> Array:
    """Gram and Schmidt's rows from the direction, whose last entry is not zero, and then the axes in turn."""
    tails = np.hypot.accumulate(np.abs(direction[::-1]))[::-1]
    rows = np.triu(-np.outer(direction[:-1] / tails[:-1], direction), 1) / tails[1:, None]
    np.fill_diagonal(rows, tails[1:] / tails[:-1])
    return np.vstack([direction / tails[0], rows])
