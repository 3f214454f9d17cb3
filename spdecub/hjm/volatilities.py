"""Ready volatilities. Each is a function σ(t, f) or a list of them, for `Model(curve, volatility=...)`."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spdecub import _checks
from spdecub._typing import Array, Times
from spdecub.equation.vector_field import VectorField
from spdecub.expressions.recording import primitive
from spdecub.hjm.factors import Volatility


def ho_lee(sigma: float) -> Volatility:
    """σ(x) = sigma: the whole curve moves in parallel."""
    return hull_white(sigma, 0.0)


def hull_white(sigma: float | Sequence[float], reversion: float, *, breaks: Times = ()) -> Volatility:
    """σ(t, x) = sigma(t) · exp(−reversion · x), the short rate dr = (θ(t) − reversion · r) dt + sigma(t) dB.

    Args:
        sigma: One number, or a level for each period between the `breaks`.
        reversion: The speed of mean reversion.
        breaks: The increasing times at which the next level takes over; one fewer than there are levels.

    Returns:
        A volatility for `Model`, which learns the breaks from it.

    Examples:
        >>> curve = hjm.Curve.from_zero_rates([10], [0.04])
        >>> model = hjm.Model(curve, hjm.hull_white([0.015, 0.013, 0.009], 0.05, breaks=[0.25, 1.0]))
        >>> model.breaks
        (0.25, 1.0)
    """
    levels = tuple(_checks.finite("sigma", level) for level in np.atleast_1d(np.array(sigma, dtype=object)))
    times = _checks.times("breaks", breaks)
    if len(levels) != len(times) + 1 or (np.diff([0, *times]) <= 0).any():
        raise ValueError(
            "expected positive, increasing breaks, and one level of sigma more than there are breaks, as in "
            f"hull_white([0.012, 0.01], 0.05, breaks=[1.0]); got {list(levels)} and {list(times)}."
        )
    if not times:
        return gaussian(levels, [reversion])[0]
    return _Stepwise(levels, times, _checks.finite("reversion", reversion))


@dataclass(frozen=True)
class _Stepwise:
    levels: tuple[float, ...]
    breaks: tuple[float, ...]
    reversion: float

    def __call__(self, t: float, f: Any) -> Array:
        return _level(self.levels, self.breaks, t) * np.exp(-self.reversion * f.x)


@primitive
def _level(levels: Sequence[float], breaks: Sequence[float], time: float) -> float:
    return levels[bisect_right(breaks, time)]


def gaussian(
    sigmas: Sequence[float], reversions: Sequence[float], *, correlation: ArrayLike | None = None
) -> list[Volatility]:
    """Hull–White factors, independent or with a `correlation`: a matrix, or one number for all pairs."""
    if np.ndim(sigmas) != 1 or np.shape(sigmas) != np.shape(reversions):
        raise ValueError(f"expected two lists of one length, got {sigmas!r} and {reversions!r}.")
    sizes = np.array([_checks.finite("sigma", sigma) for sigma in sigmas])
    rates = np.array([_checks.finite("reversion", reversion) for reversion in reversions])
    loadings = np.diag(sizes) if correlation is None else sizes[:, None] * _root(correlation, len(sizes))
    return [partial(_exponentials, column, rates) for column in loadings.T]


def cox_ingersoll_ross(sigma: float, reversion: float) -> Volatility:
    """σ(x) = sigma · √r⁺ · B′(x), the short rate dr = (θ(t) − reversion · r) dt + sigma √r dB.

    B solves B′ = 1 − reversion · B − sigma² B² / 2 from B(0) = 0, and θ follows from today's curve.
    """
    return SquareRoot(_checks.positive("sigma", sigma), _checks.finite("reversion", reversion))


class SquareRoot(VectorField):
    """The volatility of `cox_ingersoll_ross`. As the only factor, it gets a step of its own."""

    def __init__(self, sigma: float, reversion: float) -> None:
        self.sigma, self.reversion = sigma, reversion
        self.shape = shape = partial(_riccati_slope, sigma, reversion)

        def volatility(t: float, f: Any) -> Array:
            return sigma * np.sqrt(np.maximum(f.at(0), 0)) * shape(f.x)

        def flow(t: float, f: Any, amount: Array) -> Any:
            # √r moves linearly, and on through zero, where a numerical flow would stick.
            rate = np.maximum(f.at(0), 0)
            return f + ((np.sqrt(rate) + sigma / 2 * amount * (rate > 0)) ** 2 - rate) * shape(f.x)

        super().__init__(volatility, flow)


def _riccati_slope(sigma: float, reversion: float, x: Array) -> Array:
    gamma = np.hypot(reversion, np.sqrt(2) * sigma)
    decay = np.exp(-gamma * x)
    return decay * (2 * gamma / (gamma + reversion + (gamma - reversion) * decay)) ** 2


def bounded(sigma: float, reversion: float, *, level: float = 0.04) -> Volatility:
    """σ(x) = sigma · exp(−reversion · x) · tanh(f(x) / level): lognormal well below `level`, normal above it.

    Each forward rate sets its own volatility, so no finite number of state variables describes the curve.
    """
    sigma, reversion = _checks.finite("sigma", sigma), _checks.non_negative("reversion", reversion)
    steepness = 1 / _checks.positive("level", level)
    return lambda t, f: np.tanh(steepness * f) * (sigma * np.exp(-reversion * f.x))


def _exponentials(sizes: Array, rates: Array, t: float, f: Any) -> Array:
    return sizes @ np.exp(-np.outer(rates, f.x))


def _root(correlation: ArrayLike, count: int) -> Array:
    """R with R Rᵀ = correlation, its weightiest column first."""
    matrix = np.asarray(correlation, dtype=float)
    if matrix.ndim == 0:
        matrix = np.where(np.eye(count), 1.0, matrix)
    if matrix.shape == (count, count) and np.allclose(matrix, matrix.T) and np.allclose(matrix.diagonal(), 1):
        variances, directions = np.linalg.eigh(matrix)
        if variances[0] > -1e-12:
            return (directions * np.sqrt(np.maximum(variances, 0)))[:, ::-1]
    raise ValueError(
        f"correlation must be a symmetric, positive semidefinite {count} × {count} matrix with ones on its "
        f"diagonal, or one number that gives such a matrix, got {correlation!r}."
    )
