"""Ready volatilities. Each is a function σ(t, f) or a list of them, for `Model(curve, volatility=...)`."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spdecub import _checks
from spdecub._typing import Array
from spdecub.equation.vector_field import VectorField
from spdecub.hjm.factors import Volatility


def ho_lee(sigma: float) -> Volatility:
    """σ(x) = sigma: the whole curve moves in parallel."""
    return hull_white(sigma, 0.0)


def hull_white(sigma: float, reversion: float) -> Volatility:
    """σ(x) = sigma · exp(−reversion · x), the short rate dr = (θ(t) − reversion · r) dt + sigma dB."""
    return gaussian([sigma], [reversion])[0]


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
    gamma = np.hypot(_checks.finite("reversion", reversion), np.sqrt(2) * _checks.positive("sigma", sigma))

    def slope(x: Array) -> Array:
        decay = np.exp(-gamma * x)
        return decay * (2 * gamma / (gamma + reversion + (gamma - reversion) * decay)) ** 2

    def volatility(t: float, f: Any) -> Array:
        return sigma * np.sqrt(np.maximum(f.at(0), 0)) * slope(f.x)

    def flow(t: float, f: Any, amount: Array) -> Any:
        # √r moves linearly, and on through zero, where a numerical flow would stick.
        rate = np.maximum(f.at(0), 0)
        return f + ((np.sqrt(rate) + sigma / 2 * amount * (rate > 0)) ** 2 - rate) * slope(f.x)

    return VectorField(volatility, flow)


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
