"""Time steps that use the form of the HJM equation, for volatilities that read the curve or the time.

States are kept with the batch as their fast axis, because a curve has too few nodes to fill a loop.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from spdecub._caching import RecentlyUsed
from spdecub._typing import Array
from spdecub.hjm.factors import Factor
from spdecub.hjm.space.curve_space import CurveSpace
from spdecub.hjm.space.forward_curve import StateCurve
from spdecub.hjm.volatilities import SquareRoot
from spdecub.integrators.square_root import quadratic_exponential
from spdecub.observables.paths import Move
from spdecub.spaces.field import spread

_KEPT_STEPS = 256
_PRECISIONS = 0.5, 1.5  # of a tilted law. From 2 on, the likelihood ratio has no variance
_JUST_BEFORE = 1 - 1e-8  # today's forward rate may jump where a step ends

Curves = Callable[[Array, float], StateCurve]
"""What shows a batch of states at some time as curves."""


class SplitStep:
    """Half a shift, then each factor with its own share of the drift, and the other half of the shift.

    The shift and each factor by itself keep discounted bonds martingales, so splitting them adds no
    arbitrage. A factor moves by the explicit scheme of weak order 2 in P. Kloeden and E. Platen, Numerical
    Solution of Stochastic Differential Equations (1992), section 15.1. That reads the volatility three times,
    where following its flow both ways would take forty.

    With a `maturity`, paths are drawn in the measure of that date's bond, and the bank account carries their
    likelihood ratio. Discounting from that date then adds hardly any noise. The ratio is exact on any steps,
    so it changes no discounted mean of the scheme, and hides none of its bias.
    """

    def __init__(
        self,
        factors: Sequence[Factor],
        space: CurveSpace,
        curves: Curves | None = None,
        maturity: float | None = None,
    ) -> None:
        self._maturity = maturity
        self.factors, self.space, self.is_ordered = factors, space, len(factors) > 1
        self._curves = curves or partial(StateCurve, space.grid)
        self._shifts: RecentlyUsed[Array] = RecentlyUsed(_KEPT_STEPS)

    def __call__(
        self, time: float, h: float, state: Array, normals: Array, gaussian: bool, backward: bool
    ) -> Array:
        shift = self._shifts.get(h, partial(_shift, self.space, h / 2))
        columns = shift @ state.T
        for j in range(len(self.factors))[:: -1 if backward else 1]:
            self._move(self.factors[j], time + h / 2, h, columns, normals[:, j])
        return (shift @ columns).T

    def _move(self, factor: Factor, time: float, h: float, columns: Array, normal: Array) -> None:
        grid, areas, root = self.space.grid, h * self.space.basis.antiderivative, math.sqrt(h)

        def volatility(at: Array) -> Array:
            return spread(grid, factor(time, self._curves(at.T, time))).T

        here = volatility(columns)
        growth, kick = areas @ here, root * here
        if here.shape[1] < len(normal):  # it does not read the curve
            columns[:-1] += kick * normal + here * growth
            return
        # In place and with the halves in the small factors, because these passes are bound by memory.
        columns[:-1] += np.multiply(here, growth, out=growth)
        above, below = np.empty((2, *columns.shape))
        np.add(columns[:-1], kick, out=above[:-1])
        np.subtract(columns[:-1], kick, out=below[:-1])
        above[-1] = below[-1] = columns[-1]
        low = volatility(below)
        rise = volatility(above) - low
        if self._maturity is not None:
            area = -root * grid.exponents((self._maturity - time,))[0, :-1]
            normal, log_ratio = _tilted(normal, area @ here, area @ low, area @ rise)
            columns[-1] -= log_ratio / grid.bank_unit
        end = rise * (0.5 + 0.5 * normal)
        end += low
        change = (areas / 2) @ end
        change += root / 2 * normal
        change *= end
        change += np.multiply(kick, normal / 2, out=kick)
        change -= np.multiply(growth, 0.5, out=growth)
        change -= np.multiply(rise, root / 4, out=rise)
        columns[:-1] += change


def _tilted(normal: Array, here: Array, low: Array, rise: Array) -> tuple[Array, Array]:
    """A normal number whose law is weighted by what the step does to a bond, and the log of the ratio back.

    The bond's logarithm falls by a quadratic in that number, which follows from the volatilities' areas.
    """
    middle, slope = low + rise / 2, rise / 2
    variance = 1 / np.clip(1 + slope + slope**2 / 2, *_PRECISIONS)
    tilted = np.sqrt(variance) * normal - variance / 2 * (here + middle + middle * slope)
    return tilted, (normal**2 - tilted**2 + np.log(variance)) / 2


class SquareRootStep:
    """A step of the Cox–Ingersoll–Ross model that stays right where the short rate reaches zero.

    All that the noise leaves in the curve has the shape B′(x). So the curve takes its mean, the short rate is
    drawn from a non-negative law with the right mean and variance, and B′ spreads the difference.
    """

    is_ordered = False

    def __init__(self, volatility: SquareRoot, space: CurveSpace, curves: Curves | None = None) -> None:
        self._volatility, self._space = volatility, space
        self._curves = curves or partial(StateCurve, space.grid)
        self._kept: RecentlyUsed[tuple[Array, Array]] = RecentlyUsed(_KEPT_STEPS)

    def __call__(
        self, time: float, h: float, state: Array, normals: Array, gaussian: bool, backward: bool
    ) -> Array:
        sigma, reversion = self._volatility.sigma, self._volatility.reversion
        shift, responses = self._kept.get(h, partial(self._prepare, h))
        start, change, mean = self._expected(time, h, state)
        mean = np.maximum(mean, 1e-100)
        duration = -math.expm1(-reversion * h) / reversion if reversion else h
        psi = sigma**2 * duration * (mean + math.exp(-reversion * h) * start) / (2 * mean**2)
        surprise = mean * (quadratic_exponential(psi, normals[:, 0], gaussian) - 1)
        return (shift @ state.T + responses @ np.array([start, change, surprise])).T

    def hedge(self, move: Move, maturity: float) -> Array:
        """Nearly what a discounted bond loses in this step, over today's price, and of mean zero exactly.

        It is a multiple of the short rate's surprise. So it takes noise out of a price, and hides no bias.
        """
        h, grid = move.end - move.start, self._space.grid
        mean = self._expected(move.start, h, move.before)[2]
        surprise = self._short_rate(move.after, move.start + h * _JUST_BEFORE) - mean
        response = self._kept.get(h, partial(self._prepare, h))[1][:, 2]
        loading = grid.exponents((max(maturity - move.end, 0.0),))[0] @ response
        # A surprise is skewed, and a bond is convex in it, so the best multiple is less than the slope.
        loading /= (1 - loading * self._volatility.sigma**2 * h / 2) ** 2
        return -loading * grid.bonds(move.before, (maturity - move.start,))[0] * surprise

    def _expected(self, time: float, h: float, state: Array) -> tuple[Array, Array, Array]:
        """The short rate's positive part, a first guess at its change, and the rate's mean after the step."""
        shift, responses = self._kept.get(h, partial(self._prepare, h))
        start = np.maximum(self._short_rate(state, time), 0)
        predicted = self._short_rate(state, time + h * _JUST_BEFORE) - state[:, 0]  # today's forward rate
        predicted += state @ shift[0] + responses[0, 0] * start
        change = np.maximum(predicted, 0) - start
        return start, change, predicted + responses[0, 1] * change

    def _short_rate(self, state: Array, time: float) -> Array:
        return self._curves(state, time).at(0)[:, 0]

    def _prepare(self, h: float) -> tuple[Array, Array]:
        """The shift, and what the first short rate, its expected change and its surprise add to a state."""
        basis, reversion = self._space.basis, self._volatility.reversion
        shape = self._volatility.shape(basis.nodes)
        drift = self._volatility.sigma**2 * shape * (basis.antiderivative @ shape)
        means = h * basis.phi(4, h)[1:] @ drift
        weight = math.tanh(reversion * h / 2) / reversion if reversion else h / 2
        banked = np.array([h * means[1, 0], h * means[2, 0], weight]) / self._space.grid.bank_unit
        return _shift(self._space, h), np.vstack([np.column_stack([means[0], means[1], shape]), banked])


def _shift(space: CurveSpace, duration: float) -> Array:
    """The matrix that shifts a state, as a column, and pays what leaves into the bank account."""
    basis, matrix = space.basis, np.eye(space.size)
    matrix[:-1, :-1] = basis.interpolation(basis.nodes + duration)
    matrix[-1, :-1] = basis.area(duration) / space.grid.bank_unit
    return matrix
