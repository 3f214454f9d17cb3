"""Rates from a few noisy errors."""

from dataclasses import dataclass

import numpy as np
import scipy

from spdecub._typing import Array

_CLEARANCE = 2  # an error counts if it is this many times its 95 % sampling bound
_LAST_DIGITS = 20  # two quadratures that stop at twelve digits leave bars of up to this many round-offs
_MISFIT = 0.05  # how closely even exact errors follow a power law; it keeps the weights comparable
_FLAT = 0.1  # a slope on log–log axes below which nothing is said to grow or to shrink


@dataclass(frozen=True)
class Errors:
    """Errors at increasing resolutions, with what blurs them. Each array has one entry per run."""

    sizes: Array
    """NaN where there was nothing to compare with."""
    noise: Array
    """95 % bounds on their uncertainty."""
    round_off: Array
    coupled: bool
    """Whether each is the difference to the next run, rather than to a reference."""
    sampled: bool = True
    """Whether a run or the reference is known to have sampled, so that more samples would help."""


@dataclass(frozen=True)
class Rate:
    """The p in error ≈ C exp(−p x), and the half width of its 95 % interval. NaN where they are unknown."""

    value: float = np.nan
    margin: float = np.nan
    misfit: float = np.nan
    """The weighted sum of squared residuals."""


def reasons_to_leave_out(x: Array, errors: Errors) -> list[str]:
    """For each error at log-resolution `x`, why it says nothing of the rate; empty if it does."""
    sizes = errors.sizes
    drowned, rounded = ~(sizes > _CLEARANCE * errors.noise), sizes <= errors.round_off
    stalled = np.zeros(len(x), bool)
    if not errors.coupled and not (drowned | rounded)[-2:].any():
        # The runs converge, but not to the reference: some other error has taken over.
        flat = abs(np.log(sizes[-2] / sizes[-1])) < _FLAT * (x[-1] - x[-2])
        stalled = flat & (sizes < 3 * sizes[-1])
    slack, blurred = (1, "sampling error") if errors.sampled else (_LAST_DIGITS, "error bar")
    at_round_off = rounded & (errors.noise <= slack * errors.round_off)
    cases = [np.isnan(sizes), at_round_off, drowned | rounded, stalled]
    return np.select(cases, ["finest run", "round-off", blurred, "plateau"], "").tolist()


def fit_rate(x: Array, errors: Errors, used: Array) -> Rate:
    """Weighted least squares on the logarithms of the errors whose indices are `used`.

    A coupled difference is modelled as such, C (exp(−p x_i) − exp(−p x_{i+1})), so the resolutions need not
    be evenly spaced. The interval joins Student's, from the residuals, with the most that the sampling errors
    could tilt the line, since those of coupled runs are not independent.
    """
    if len(used) < 2:
        return Rate()
    logarithms, blur = np.log(errors.sizes[used]), errors.noise[used] / errors.sizes[used]
    weights = 1 / np.hypot(blur / 2, _MISFIT)
    gaps = np.diff(x)[used] if errors.coupled else None

    def residuals(unknowns: Array) -> Array:
        offset, p = unknowns
        model = offset - p * x[used]
        if gaps is not None:
            model += np.log(gaps * scipy.special.exprel(min(-p, 700 / gaps.max()) * gaps))
        return weights * (model - logarithms)

    fit = scipy.optimize.least_squares(residuals, np.zeros(2), "3-point", xtol=1e-14, ftol=1e-14, gtol=1e-14)
    p, solver, misfit, freedom = fit.x[1], np.linalg.pinv(fit.jac), float(2 * fit.cost), len(used) - 2
    deviation = np.sqrt(misfit / freedom * np.sum(solver[1] ** 2)) if freedom else np.nan
    scatter = scipy.special.stdtrit(freedom, 0.975) * deviation
    return Rate(float(p), float(np.hypot(scatter, np.abs(solver[1]) @ (weights * blur))), misfit)


def local_rates(x: Array, errors: Errors, used: Array) -> Array:
    """The rate from each used error and the used one before it; NaN elsewhere."""
    rates = np.full(len(x), np.nan)
    rates[used[1:]] = [fit_rate(x, errors, used[k : k + 2]).value for k in range(len(used) - 1)]
    return rates


def spectral_rate(resolutions: Array, errors: Errors, reasons: list[str]) -> float | None:
    """The c in error ≈ C exp(−c · resolution), if the errors fall faster than any power; otherwise None.

    They do if the local order passes 12; or if it passes 4 and either keeps growing or an exponential fits
    clearly better than a power. A drowned error is still bounded from above, which may complete the evidence.
    """
    used = np.flatnonzero([not reason for reason in reasons])
    if not len(used):
        return None
    sizes = np.fmax(errors.sizes + errors.noise, errors.round_off)
    bounds = Errors(sizes, np.zeros_like(sizes), errors.round_off, coupled=False)
    candidates = [used]
    if reasons[used[-1] + 1 :][:1] in (["round-off"], ["sampling error"], ["error bar"]):
        candidates.append(np.append(used, used[-1] + 1))
    for indices in (each for each in candidates if len(each) > 1):
        orders = local_rates(np.log(resolutions), bounds, indices)[indices[1:]]
        power, exponential = (fit_rate(x, bounds, indices) for x in (np.log(resolutions), resolutions))
        unabated = len(orders) > 2 and growth_exponent(resolutions[indices[1:]], orders) > 0
        rising = orders[-1] > max(4, 1.5 * orders[0]) and (unabated or exponential.misfit < power.misfit / 2)
        if rising or orders[-1] > 12:
            return exponential.value
    return None


def growth_exponent(x: Array, y: Array) -> float:
    """The power of the increasing `x` with which `y` still grows at the end; 0 if it levels off or falls."""
    if len(x) < 2 or not y[-1] > y[-2] > 0:
        return 0.0
    exponent = np.log(y[-1] / y[-2]) / np.log(x[-1] / x[-2])
    gains = np.diff(y[-3:]) / np.diff(np.log(x[-3:]))
    # Even logarithmic growth gains as much with each doubling as with the one before. Two points cannot tell.
    grows = exponent > _FLAT / 2 and gains[1] > 0.8 * gains[0] if len(x) > 2 else exponent > 3 * _FLAT
    return float(exponent) if grows else 0.0


def envelope(x: Array, y: Array) -> tuple[Array, Array]:
    """The distinct positive `x`, to single precision, and the largest `y` at each."""
    x = x.astype(np.float32)
    distinct = np.unique(x[x > 0])
    return distinct, np.array([y[x == each].max() for each in distinct])
