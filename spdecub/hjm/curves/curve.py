"""Today's yield curve."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from spdecub import _checks
from spdecub._typing import Array
from spdecub.hjm.curves import bootstrap
from spdecub.hjm.curves.approximation import approximate
from spdecub.hjm.curves.compounding import coupon_schedule, frequency_of, from_continuous
from spdecub.hjm.curves.svensson import svensson_forward

_LARGEST_LIKELY_RATE = 0.25


class Curve:
    """A yield curve: the forward rate f(T) and the discount factor P(T) = exp(−∫₀ᵀ f).

    Build one with a `from_…` method or with `read_curve`. Maturities are in years and rates are decimals
    (0.05 is 5 %). Every method takes a number or an array of maturities and returns the same shape. Beyond
    `horizon` the forward rate stays at its last value.

    `compounding` is "continuous", "simple", "annual", "semiannual", "quarterly", "monthly" or a number of
    periods a year.
    """

    def __init__(self, _forward: scipy.interpolate.PPoly) -> None:
        if not isinstance(_forward, scipy.interpolate.PPoly):
            raise TypeError(
                "build a Curve with Curve.from_forward, from_zero_rates, from_par_yields, "
                "from_forward_rates, from_discount_factors or from_svensson, or with read_curve"
            )
        self._horizon = float(_forward.x[-1])
        level = np.zeros(len(_forward.c))
        level[-1] = _forward(self._horizon)
        breaks = np.r_[_forward.x, self._horizon + 1]
        coefficients = np.c_[_forward.c, level]
        self._forward = scipy.interpolate.PPoly(coefficients, breaks)

        # PPoly.antiderivative would gather one rounding error for each of thousands of pieces.
        integrated = coefficients / np.arange(len(coefficients), 0, -1)[:, None]
        widths = np.diff(breaks)
        areas = widths * np.polynomial.polynomial.polyval(widths, integrated[::-1], tensor=False)
        offsets = np.r_[0, np.cumsum(areas[:-1], dtype=np.longdouble)].astype(float)
        self._integral = scipy.interpolate.PPoly(np.vstack([integrated, offsets]), breaks)

    @classmethod
    def from_forward(cls, forward: Callable[[Any], Any], *, horizon: float = 100.0) -> Curve:
        """The curve with the instantaneous, continuously compounded forward rate `forward(T)`.

        The function may have kinks and jumps, and may take arrays or single numbers. It is sampled here,
        on [0, horizon], and not called again.
        """
        if not callable(forward):
            raise TypeError(
                f"expected a function of the maturity, got {type(forward).__name__}; for quoted forward "
                "rates use Curve.from_forward_rates(maturities, rates)"
            )
        _check_horizon(horizon)
        polynomial = approximate(forward, horizon)
        _warn_of_percent(polynomial(0.0))
        return cls(polynomial)

    @classmethod
    def from_zero_rates(
        cls, maturities: ArrayLike, rates: ArrayLike, *, compounding: str | int = "continuous"
    ) -> Curve:
        """The curve with these zero rates; log P is a natural cubic spline."""
        _warn_of_percent(rates)
        return cls(bootstrap.through_zero_rates(maturities, rates, compounding))

    @classmethod
    def from_par_yields(
        cls, maturities: ArrayLike, yields: ArrayLike, *, compounding: str | int = "semiannual"
    ) -> Curve:
        """The curve with these yields, as defined by `par_yield`; log P is a natural cubic spline."""
        _warn_of_percent(yields)
        return cls(bootstrap.through_par_yields(maturities, yields, compounding))

    @classmethod
    def from_forward_rates(
        cls, maturities: ArrayLike, rates: ArrayLike, *, compounding: str | int = "continuous"
    ) -> Curve:
        """The curve with these instantaneous forward rates, joined by cubics that never overshoot them."""
        _warn_of_percent(rates)
        return cls(bootstrap.through_forward_rates(maturities, rates, compounding))

    @classmethod
    def from_discount_factors(cls, maturities: ArrayLike, factors: ArrayLike) -> Curve:
        """The curve with these prices of a payment of 1; log P is a natural cubic spline."""
        return cls(bootstrap.through_discount_factors(maturities, factors))

    @classmethod
    def from_svensson(
        cls,
        beta0: float,
        beta1: float,
        beta2: float,
        beta3: float,
        tau1: float,
        tau2: float,
        *,
        unit: str | None = None,
        compounding: str | int = "continuous",
        horizon: float = 100.0,
    ) -> Curve:
        """The curve of Svensson's parameters, in the form and order in which central banks publish them.

        With g(y) = (1 − e⁻ʸ) / y and h(y) = g(y) − e⁻ʸ, the zero rate is
        z(T) = β₀ + β₁ g(T/τ₁) + β₂ h(T/τ₁) + β₃ h(T/τ₂).

        Args:
            beta0: The long-run level.
            beta1: The short rate less that level.
            beta2: The size of the first hump.
            beta3: The size of the second hump; 0 gives the Nelson–Siegel curve.
            tau1: The place of the first hump, in years. A decay rate λ is 1/τ.
            tau2: That of the second. It is ignored if `beta3` is 0.
            unit: That of the betas: "decimal", or "percent" as the Federal Reserve, the ECB and the
                Bundesbank publish them. By default decimal, with a warning if rates then exceed 25 %.
            compounding: That of z: "continuous" for the Federal Reserve and the ECB, "annual" for the
                Bundesbank.
            horizon: The maturity beyond which the forward rate is level.

        Returns:
            The curve, equal to the formula to rounding error.

        Examples:
            >>> curve = hjm.Curve.from_svensson(4.0, -1.0, -2.0, 1.5, 2.0, 10.0, unit="percent")
            >>> print(f"{curve.forward(0.0):.2%} {curve.zero_rate(10):.4%}")
            3.00% 3.8139%
        """
        if unit not in (None, "decimal", "percent"):
            raise ValueError(f"unit must be 'decimal' or 'percent', got {unit!r}")
        _check_horizon(horizon)
        scale = 100 if unit == "percent" else 1
        betas = [
            _checks.finite(f"beta{i}", beta) / scale for i, beta in enumerate([beta0, beta1, beta2, beta3])
        ]
        taus = [_checks.positive("tau1", tau1), _checks.positive("tau2", tau2) if betas[3] else 1.0]
        forward = partial(svensson_forward, betas, taus, frequency_of(compounding))
        # The betas themselves say little: fitted ones can be huge and cancel.
        largest = np.abs(svensson_forward(betas, taus, np.inf, np.linspace(0, min(horizon, 30), 31))).max()
        if unit is None and largest > _LARGEST_LIKELY_RATE:
            warnings.warn(
                f"these parameters give rates up to {100 * largest:.3g} %; pass unit='percent' if the betas "
                "are in percent, or unit='decimal' to confirm",
                stacklevel=2,
            )
        return cls(approximate(forward, horizon, pieces_per_year=1))

    @property
    def horizon(self) -> float:
        """The last quoted maturity, beyond which the forward rate is level."""
        return self._horizon

    def forward(self, maturity: ArrayLike, derivative: int = 0) -> Any:
        """The instantaneous, continuously compounded forward rate f(T), or its derivative from the right."""
        return self._forward(_years(maturity), derivative)[()]

    def discount(self, maturity: ArrayLike) -> Any:
        """Today's price P(T) of a payment of 1 at T."""
        return np.exp(-self._integral(_years(maturity)))

    def zero_rate(self, maturity: ArrayLike, compounding: str | int = "continuous") -> Any:
        """The rate at which P(T) grows to 1: −log P(T) / T if continuous, and its limit at T = 0."""
        times = _years(maturity)
        rates = np.divide(self._integral(times), times, out=self._forward(times), where=times > 0)
        return from_continuous(rates, times, frequency_of(compounding))[()]

    def par_yield(self, maturity: ArrayLike, compounding: str | int = "semiannual") -> Any:
        """The coupon rate (1 − P(T)) / Σ δᵢ P(tᵢ) of the bond that is worth 1, and its limit at T = 0.

        Coupon dates tᵢ run back from T in compounding periods, and a short first period δ accrues pro rata.
        Up to one period this is the simple yield of a bill, P(T) = 1 / (1 + y T).
        """
        shaped = _years(maturity)
        times = np.maximum(shaped.ravel(), 0)
        bond, payment_times, accruals = coupon_schedule(times, frequency_of(compounding))
        annuities = np.bincount(bond, accruals * self.discount(payment_times), minlength=times.size)
        interest = -np.expm1(-self._integral(times))
        yields = np.divide(interest, annuities, out=self._forward(times), where=times > 0)
        return yields.reshape(shaped.shape)[()]

    def __repr__(self) -> str:
        return (
            f"<Curve: short rate {self.forward(0.0):.3%}, "
            f"zero rate {self.zero_rate(self.horizon):.3%} at {self.horizon:g} years>"
        )


def _check_horizon(horizon: float) -> None:
    if not 0 < horizon <= bootstrap.LONGEST_MATURITY:
        raise ValueError(
            f"horizon must be positive and at most {bootstrap.LONGEST_MATURITY:g} years, got {horizon}"
        )


def _years(maturity: ArrayLike) -> Array:
    times = np.asarray(maturity, dtype=float)
    # A difference of two times that should be 0 may round to just below it.
    if times.size and not (times.min() > -1e-12 and times.max() < np.inf):
        raise ValueError(
            f"maturities must be finite and not negative, got values from {times.min():g} to {times.max():g}"
        )
    return times


def _warn_of_percent(rates: ArrayLike) -> None:
    largest = np.abs(np.asarray(rates, dtype=float)).max(initial=0)
    if largest > 1:
        warnings.warn(
            f"a rate of {largest:g} means {100 * largest:g} %; divide rates in percent by 100", stacklevel=3
        )
