"""Importance sampling of the coordinates that matter most."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from spdecub._typing import Array
from spdecub.sampling.driver import Block, Demand, Driver, Selection, Shape, Wrapper
from spdecub.thresholds import WIDENING

_LEADING_AXES = 7  # they get the most even coordinates after the direction's, and hold the motions' ends


@dataclass(frozen=True)
class ImportanceSampled(Wrapper):
    """Draws the first and most even coordinates from a wider law, and weighs them by the likelihood ratio.

    An observable that grows in the tails is unbounded on the unit cube, where it spoils quasi-Monte Carlo
    and its error bar. Times that ratio it vanishes there.
    """

    widened: int | None = None
    """How many coordinates. By default a whole block: the end values of all Brownian motions."""
    shift: float = 0.0
    """Of the first coordinate, towards the paths that make the variance."""
    direction: Array | None = None
    """To which that coordinate is turned. It has the shape of a point; other shapes share its corner."""

    @property
    def name(self) -> str:
        how = "from a wider law" if self.direction is None else "turned and shifted to the observables' slope"
        return f"{self.inner.name}, {how}"

    @property
    def largest_weight(self) -> float:
        """The maximum of the likelihood ratio, on the side that the shift turns away from."""
        count = self.widened or 1
        stretch = _stretch(count)
        return stretch**count * math.exp(self.shift**2 / (2 * (stretch**2 - 1)))

    def plain_draws(self, paths: float, numbers: int) -> float:
        """n points of variance v reach as far as n^v would."""
        count = self.widened or 1
        if self.direction is None:
            share = 1.0 if numbers <= count else 0.0
        else:
            shares = self.direction.ravel() ** 2 / (self.direction**2).sum()
            share = float(shares[:numbers].min(initial=1))
        return float(paths) ** (1 + (_stretch(count) ** 2 - 1) * share)

    def blocks(self, demand: Demand, selection: Selection, size: int) -> Iterator[Block]:
        shape = self.shape(demand)
        for points, weights, seeds in self.inner.blocks(demand, selection, size):
            weights = weights * widen(points[..., : self.widened or shape[1]], self.shift)
            if self.direction is not None:
                turn(points, shape, self.direction)
            yield Block(points, weights, seeds)


def redirected(driver: Driver, direction: Array, shift: float) -> Driver:
    """The driver with this direction and shift in its importance sampling, however that is wrapped."""
    if isinstance(driver, ImportanceSampled):
        return replace(driver, direction=direction, shift=shift)
    if isinstance(driver, Wrapper):
        return replace(driver, inner=redirected(driver.inner, direction, shift))
    return ImportanceSampled(driver, 1, shift, direction)


def widen(normals: Array, shift: float = 0.0) -> Array:
    """Stretch and shift standard normal coordinates in place, and return the likelihood ratio."""
    dimensions, before = normals.shape[-1], (normals * normals).sum(axis=-1, dtype=float)
    stretch = _stretch(dimensions)
    normals *= stretch
    normals[..., :1] += shift
    return stretch**dimensions * np.exp((before - (normals * normals).sum(axis=-1)) / 2)


def _stretch(dimensions: int) -> float:
    return 1 + WIDENING * min(1, math.sqrt(2 / max(dimensions, 1)))


def turn(normals: Array, shape: Shape, given: Array) -> None:
    """Rotate points in place, so that their first coordinate moves them along the `given` direction.

    The others follow in their order, each made orthogonal to those before it, as in the linear transformation
    of J. Imai and K. S. Tan, J. Comput. Finance 10 (2006). A reflection would be cheaper, but would hand a
    share of the leading coordinates to every late one that the direction touches.
    """
    padded = np.zeros(shape)
    shared = tuple(map(slice, np.minimum(shape, given.shape)))
    padded[shared] = given[shared]
    direction = np.trim_zeros(padded.ravel(), "b")
    count = len(direction)
    if not count:
        return
    # The axis that the direction replaces has least left to say, so it waits for the leading others.
    pivot, axes = int(np.abs(direction).argmax()), list(range(count))
    axes.insert(max(pivot, _LEADING_AXES), axes.pop(pivot))
    basis = _basis_from(direction[axes])[:, np.argsort(axes)].astype(normals.dtype)
    rows = normals.reshape(-1, normals.shape[-1])[:, :count]
    turned = (basis.T @ rows.T).T if rows.flags.f_contiguous else rows @ basis
    normals[..., :count] = turned.reshape(*normals.shape[:-1], count)


def _basis_from(direction: Array) -> Array:
    """Gram and Schmidt's rows from the direction, whose last entry is not zero, and then the axes in turn."""
    tails = np.hypot.accumulate(np.abs(direction[::-1]))[::-1]
    rows = np.triu(-np.outer(direction[:-1] / tails[:-1], direction), 1) / tails[1:, None]
    np.fill_diagonal(rows, tails[1:] / tails[:-1])
    return np.vstack([direction / tails[0], rows])
