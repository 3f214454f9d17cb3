"""Fitting the parameters of a volatility to option quotes."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from spdecub import _checks
from spdecub._checks import choose_seed
from spdecub._typing import Array, Times
from spdecub.engine.time_grid import TimeGrid
from spdecub.errors import AccuracyWarning
from spdecub.execution.runner import Resources
from spdecub.expectation.expect import evaluate
from spdecub.expectation.request import Plan, Request
from spdecub.expectation.result import Result
from spdecub.hjm.book import Book
from spdecub.hjm.contracts import BondOption, Contract
from spdecub.hjm.curves.curve import Curve
from spdecub.hjm.equation import musiela, square_root_of, suits_own_step
from spdecub.hjm.factors import Factor, factors_of, is_gaussian
from spdecub.hjm.horizon import horizon_of
from spdecub.hjm.marginals import by_marginals
from spdecub.hjm.model import Model
from spdecub.hjm.quoting import Quoting
from spdecub.hjm.sizing import UncheckedSpace
from spdecub.hjm.space.curve_space import CurveSpace
from spdecub.methods.monte_carlo import QuasiMonteCarlo

_LIKELY_VOLATILITIES = (
    0.001,
    0.04,
)  # normal, of rates. A Black volatility read as one lies above, and the reverse below
_LARGEST_LIKELY_BLACK = 3.0
_HARMLESS_ERROR = 0.005  # of a quote's volatility: less than markets quote it to
_CHECK_FACTOR = 16  # times the samples: about what all the trials together take
_ROUGH_BUMP = 0.03  # where the short rate reaches zero, prices on fixed paths jump with the parameters
_BUMP = 1e-4  # relative; far above the round-off in a price


@dataclass(frozen=True, eq=False)
class Calibration:
    """What `calibrate` returns. Residuals and errors are normal volatilities, to first order."""

    model: Model
    parameters: dict[str, Any]
    """A number or a list for each name, as in `start`."""
    residuals: Array
    """The model less the quote, for each contract."""
    errors: Array
    """The numerical error of each of the model's prices."""
    converged: bool
    """Whether the optimiser found a minimum."""
    seed: int


def calibrate(
    curve: Curve,
    volatility: Callable[..., object],
    contracts: Sequence[Contract],
    quotes: ArrayLike,
    *,
    start: Mapping[str, float | Sequence[float]],
    quoted_as: str = "price",
    shift: float = 0.0,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    breaks: Times = (),
    samples: int = 2**13,
    steps: int = 4,
    size: int = 24,
    seed: int | None = None,
) -> Calibration:
    """The parameters for which `Model(curve, volatility(**parameters))` fits the quotes, by least squares.

    Every trial follows the same quasi-random paths on the same nodes, so prices vary smoothly with the
    parameters. Differences in price are divided by the quote's vega, which makes them normal volatilities.
    If a volatility reads the curve, one run at the minimum with 16 times the paths and twice the steps
    measures the trials' error, and a second fit allows for it.

    Args:
        curve: Today's curve.
        volatility: Maps named parameters to what `Model` takes, as `hull_white` does.
        contracts: Caps, floors, caplets, floorlets, European swaptions or bond options.
        quotes: One for each contract.
        start: The first guess of each parameter, by name: a number, or a list of numbers.
        quoted_as: "price", or "normal" or "black" for implied volatilities, as decimals.
        shift: What shifted Black quotes add to forwards and strikes.
        bounds: (lowest, highest) for any of the parameters.
        breaks: As for `Model`.
        samples: Paths for each trial.
        steps: To the last expiry, besides the expiries themselves. Prices are extrapolated from these and
            twice as many.
        size: Nodes in maturity.
        seed: Fixes the paths.

    Returns:
        The fitted model and parameters, with each quote's residual and numerical error.

    Warns:
        UserWarning: If a quote is implausible for `quoted_as`.
        AccuracyWarning: If no minimum was found, or if numerical errors that matter exceed the residuals.

    Examples:
        >>> curve = hjm.Curve.from_zero_rates([10], [0.04])
        >>> caps, start = [hjm.Cap([1, 2, 3])], {"sigma": 0.02}
        >>> fit = hjm.calibrate(curve, hjm.ho_lee, caps, [0.0104], quoted_as="normal", start=start, seed=0)
        >>> print(f"{fit.parameters['sigma']:.4f}")
        0.0100
    """
    prices, sigmas, vegas = _targets(curve, contracts, quotes, quoted_as, shift)
    first, limits = _box(start, bounds or {}, len(prices))
    book, seed, breaks = Book(contracts, curve), choose_seed(seed), _checks.times("breaks", breaks)

    def named(point: Array) -> dict[str, Any]:
        parts = np.split(point, np.cumsum([np.size(value) for value in start.values()])[:-1])
        return {
            name: part.reshape(np.shape(start[name])).tolist()
            for name, part in zip(start, parts, strict=True)
        }

    def factors_at(point: Array) -> list[Factor]:
        return factors_of(volatility(**named(point)), breaks)

    jumps = Model(curve, volatility(**named(first)), breaks=breaks).breaks
    grid = TimeGrid.of(1, np.array(book.dates)).including((), jumps)
    grid = grid.at_least(_checks.count("steps", steps)).refined()
    horizon = horizon_of(curve, factors_at(first), book.claims)
    space, method = UncheckedSpace(curve, horizon, size=size), QuasiMonteCarlo(samples)
    own_step = suits_own_step(space, factors_at(first), book.end)
    scales = np.where(first == 0, 1e-2, np.abs(first))

    def run(point: Array, on: CurveSpace, steps: TimeGrid, paths: QuasiMonteCarlo) -> Result:
        def amend(plan: Plan) -> Plan:
            return by_marginals(replace(plan, problem=replace(plan.problem, is_audited=on is not space)))

        equation, quiet = musiela(on, factors_at(point), own_step), Resources(progress=False)
        request = Request(steps=steps.times, method=paths, extrapolate=True)
        return evaluate(equation, book, book.end, request, seed, quiet, judge_space=False, amend=amend)

    def trial(point: Array) -> Array:
        try:
            factors_at(point)
        except ValueError:  # such as a negative sigma; the optimiser then takes a shorter step
            return np.full(len(prices), np.inf)
        return np.asarray(run(point, space, grid, method).value)

    def point_of(fit: scipy.optimize.OptimizeResult) -> Array:
        return np.asarray((fit.x - 1) * scales + first)

    def fitted(targets: Array, guess: Array) -> scipy.optimize.OptimizeResult:
        # In basis points and units of the first guess, the optimiser's tolerances suit any parameter.
        return scipy.optimize.least_squares(
            lambda x: 1e4 * (trial((x - 1) * scales + first) - targets) / vegas,
            guess,
            bounds=(limits - first) / scales + 1,
            diff_step=_ROUGH_BUMP if square_root_of(factors_at(first)) else _BUMP,
            xtol=1e-4,
            ftol=1e-4,
        )

    fit, checked = fitted(prices, np.ones(len(first))), CurveSpace(curve, horizon, size=size)
    if is_gaussian(space, factors_at(point_of(fit))):
        check = run(point_of(fit), checked, grid, method)
    else:  # the trials' error hardly changes near the minimum, so one better run takes it out of them all
        check = run(point_of(fit), checked, grid.refined(), QuasiMonteCarlo(_CHECK_FACTOR * samples))
        fit = fitted(2 * prices + fit.fun / 1e4 * vegas - check.value, fit.x)
    if not fit.success:
        warnings.warn(f"the calibration did not converge: {fit.message}", AccuracyWarning, stacklevel=2)
    best, misses, errors = point_of(fit), fit.fun / 1e4, (check.error + check.space_error) / vegas
    if (loose := (errors > np.abs(misses).max()) & (errors > _HARMLESS_ERROR * sigmas)).any():
        warnings.warn(
            f"the fit looks better than it is: its residuals reach {1e4 * np.abs(misses).max():.2g} basis "
            f"points of normal volatility, but its numerical error is up to {1e4 * errors[loose].max():.2g}. "
            "Raise samples=, steps= or size=.",
            AccuracyWarning,
            stacklevel=2,
        )
    model = Model(curve, volatility(**named(best)), breaks=breaks)
    return Calibration(model, named(best), misses, errors, bool(fit.success), seed)


def _targets(
    curve: Curve, contracts: Sequence[Contract], quotes: ArrayLike, quoted_as: str, shift: float
) -> Array:
    """Three rows: the quotes as prices and as normal volatilities, and the one's derivative by the other."""
    if quoted_as not in ("price", "normal", "black"):
        raise ValueError(f"quoted_as must be 'price', 'normal' or 'black', got {quoted_as!r}.")
    if shift and quoted_as != "black":
        raise ValueError(f"shift= belongs to quoted_as='black', got it with {quoted_as!r}.")
    if not isinstance(contracts, Sequence) or not all(isinstance(each, Contract) for each in contracts):
        raise TypeError(f"expected a list of contracts such as hjm.Caplet(1, 1.5, 0.04), got {contracts!r}.")
    numbers = np.asarray(quotes, dtype=float)
    if numbers.shape != (len(contracts),):
        raise ValueError(f"expected {len(contracts)} quotes, one per contract, got shape {numbers.shape}.")
    rows, doubts = [], []
    for contract, quote in zip(contracts, numbers.tolist(), strict=True):
        normal, black = Quoting(contract, curve, "normal"), Quoting(contract, curve, "black", shift)
        price = quote if quoted_as == "price" else (normal if quoted_as == "normal" else black).price(quote)
        if not 0 < (sigma := normal.volatility(price)) < 1:
            raise ValueError(
                f"the quote {quote:g} for {contract} means a normal volatility of {sigma:g}; expected one "
                "between 0 and 1. Quotes are decimals, and prices are for a notional of 1."
            )
        rows.append([price, sigma, (normal.price((1 + _BUMP) * sigma) - price) / (_BUMP * sigma)])
        of_rate = sigma
        if isinstance(contract, BondOption):  # its quote is of the bond's price
            of_rate /= contract.quoting(curve)["forward"] * (contract.maturity - contract.expiry)
        low, high = _LIKELY_VOLATILITIES
        if not low <= of_rate <= high or (quoted_as == "black" and quote > _LARGEST_LIKELY_BLACK):
            doubts.append(
                f"{quote:g} for {contract} would move rates by {1e4 * of_rate:.3g} basis points a year"
            )
    if doubts:
        warnings.warn(
            f"{len(doubts)} quote(s) are implausible for quoted_as={quoted_as!r}: {doubts[0]}. Quotes are "
            "decimals; normal volatilities are usually near 0.01, and Black's near 0.25.",
            stacklevel=3,
        )
    return np.array(rows).reshape(-1, 3).T


def _box(
    start: Mapping[str, float | Sequence[float]], bounds: Mapping[str, tuple[float, float]], quotes: int
) -> tuple[Array, Array]:
    """The first guess, and its lower and upper bounds as two rows."""
    if not isinstance(start, Mapping) or not 0 < sum(map(np.size, start.values())) <= quotes:
        raise ValueError(f"start must be a dict of 1 to {quotes} parameters (one per quote), got {start!r}.")
    if unknown := set(bounds) - set(start):
        raise ValueError(f"bounds names {sorted(unknown)}, but the parameters are {list(start)}.")
    entries = [
        (name, each) for name, value in start.items() for each in np.ravel(np.array(value, dtype=object))
    ]
    first = np.array([_checks.finite(name, value) for name, value in entries])
    limits = np.array([bounds.get(name, (-np.inf, np.inf)) for name, _ in entries], dtype=float).T
    if not ((limits[0] <= first) & (first <= limits[1]) & (limits[0] < limits[1])).all():
        raise ValueError(f"start must lie within bounds, got {dict(start)} and {dict(bounds)}.")
    return first, limits
