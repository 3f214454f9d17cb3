"""Choosing the number of nodes that a run starts from, or keeps if it has no tolerance to go by."""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from itertools import product

import numpy as np

from spdecub._typing import Array
from spdecub.errors import BlowUpError
from spdecub.expectation.expect import expect
from spdecub.expectation.result import Estimate, coupled_error
from spdecub.hjm.book import Book
from spdecub.hjm.curves.curve import Curve
from spdecub.hjm.equation import musiela
from spdecub.hjm.factors import Factor
from spdecub.hjm.space.basis import polynomials
from spdecub.hjm.space.curve_space import MAX_SIZE, CurveSpace
from spdecub.methods.monte_carlo import QuasiMonteCarlo
from spdecub.spaces.field import SampledField, spread
from spdecub.thresholds import NEGLIGIBLE_NODE_CHANGE

FEWEST_NODES = 12
_TIMES, _FINE_POINTS = np.array([0.03, 0.41, 0.77]), 1024  # the first as shares of the whole time
_BUMP = 0.2  # of a volatility's size, that it may go up and down between the nodes


class UncheckedSpace(CurveSpace):
    """A space for many short runs, which need not each estimate its error."""

    def refined(self) -> None:
        return None


def first_size(curve: Curve, horizon: float, factors: Sequence[Factor], end: float) -> int:
    """A quarter of the nodes between which no volatility hides a bump, such as a bucket of maturities.

    The first three spaces would otherwise agree. One of the maturity alone is projected, and hides none.
    """
    grid, size = CurveSpace(curve, horizon, size=FEWEST_NODES).grid, FEWEST_NODES
    sampled, level = [each for each in factors if not each.is_fixed(grid)], curve.forward(horizon / 2)

    def read(factor: Factor, time: float, x: Array) -> Array:
        there = grid.moved_to(x)
        return spread(there, factor.sample(time, SampledField(there, np.full((1, len(x)), level))))[0]

    for factor, time in product(sampled, (end * _TIMES).tolist()):
        x = np.linspace(0, max(horizon - time, horizon / 8), _FINE_POINTS)
        # Any real fault shows again in the run.
        with suppress(Exception), np.errstate(all="ignore"):
            values = read(factor, time, x)
            least = np.abs(np.diff(values)).sum() - _BUMP * np.abs(values).max()
            while 8 * size <= MAX_SIZE:
                nodes = np.searchsorted(x, polynomials(4 * size, grid.basis.scale).nodes).clip(max=len(x) - 1)
                if not np.abs(np.diff(values[nodes])).sum() < least:
                    break
                size *= 2
    return size


def size_by_hand(book: Book, curve: Curve, horizon: float, factors: Sequence[Factor]) -> int:
    """The fewest nodes whose doubling changes no price, as far as a few paths can tell."""

    @cache
    def prices(size: int, samples: int, steps: int) -> Estimate:
        equation, method = (
            musiela(UncheckedSpace(curve, horizon, size=size), factors),
            QuasiMonteCarlo(samples),
        )
        return expect(
            equation, book, book.end, steps=steps, method=method, seed=0, workers=1, progress=False
        )["value"]

    def search(steps: int) -> int:
        size, samples = FEWEST_NODES, 2**7
        # An option far out of the money needs more paths before enough of them pay.
        while (
            samples < 2**13
            and ((rough := prices(size, samples, steps)).sampling_error >= abs(rough.value) / 2).any()
        ):
            samples *= 8
        while 4 * size <= MAX_SIZE:
            # Errors between nodes cancel as the curve slides past them, but only if the steps resolve that.
            coarse, fine = (prices(n, samples, max(steps, min(size // 3, 48))) for n in (size, 2 * size))
            change = np.abs(fine.value - coarse.value) - coupled_error(coarse, fine)
            if (change <= NEGLIGIBLE_NODE_CHANGE * np.abs(fine.value)).all():
                break
            size *= 2
        return size

    steps = int(np.clip(math.ceil(book.end), 8, 48))
    try:
        return search(steps)
    except BlowUpError:
        return search(32 * steps)  # long steps may blow up where the equation does not
