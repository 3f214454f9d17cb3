"""Calibration to quotes, and principal components of a history."""

import datetime
from functools import partial

import numpy as np
import pytest
from scipy.stats import norm

from spdecub import hjm
from spdecub.hjm import implied

CURVE = hjm.Curve.from_forward(lambda x: 0.04 - 0.02 * np.exp(-x / 2))
CAPLETS = [hjm.Caplet(expiry, expiry + 0.5, strike) for expiry, strike in [(1, 0.03), (3, 0.035), (6, 0.04)]]


def hull_white_price(caplet, sigma=0.01, a=0.1):
    near, far = CURVE.discount([caplet.expiry, caplet.maturity])
    far *= 1 + 0.5 * caplet.strike
    deviation = -sigma * np.expm1(-0.5 * a) / a * np.sqrt(-np.expm1(-2 * a * caplet.expiry) / (2 * a))
    d = np.log(near / far) / deviation + deviation / 2
    return near * norm.cdf(d) - far * norm.cdf(d - deviation)


def test_hull_white_is_recovered_from_its_closed_form():
    quotes = [implied.normal_volatility(hull_white_price(each), **each.quoting(CURVE)) for each in CAPLETS]
    start = {"sigma": 0.02, "reversion": 0.3}
    fit = hjm.calibrate(CURVE, hjm.hull_white, CAPLETS, quotes, start=start, quoted_as="normal", seed=0)
    assert fit.converged
    assert fit.parameters == pytest.approx({"sigma": 0.01, "reversion": 0.1}, rel=0.01)
    assert (np.abs(fit.residuals) < fit.errors).all()
    assert fit.errors.max() < 0.01 * max(quotes)


def test_black_quotes():
    quote = implied.black_volatility(hull_white_price(CAPLETS[1]), **CAPLETS[1].quoting(CURVE))
    volatility, start = partial(hjm.hull_white, reversion=0.1), {"sigma": 0.005}
    fit = hjm.calibrate(CURVE, volatility, CAPLETS[1:2], [quote], start=start, quoted_as="black", seed=0)
    assert fit.parameters["sigma"] == pytest.approx(0.01, rel=0.01)


def test_a_curve_dependent_volatility_is_recovered_from_independent_prices():
    caplets = [hjm.Caplet(2, maturity) for maturity in (2.5, 4, 8)]
    prices = hjm.Model(CURVE, hjm.bounded(0.012, 0.2)).price(caplets, rtol=1e-3, seed=1, workers=1)
    start, bounds = {"sigma": 0.008, "reversion": 0.1}, {"reversion": (0, 2)}
    fit = hjm.calibrate(
        CURVE, hjm.bounded, caplets, prices, start=start, bounds=bounds, samples=2**11, steps=2, seed=0
    )
    assert fit.parameters == pytest.approx({"sigma": 0.012, "reversion": 0.2}, rel=0.01)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"quotes": [0.001]}, "one per contract"),
        ({"quotes": [90, 85, 80], "quoted_as": "normal"}, "decimals"),
        ({"quoted_as": "lognormal"}, "'normal' or 'black'"),
        ({"bounds": {"sigma": (0.02, 0.03)}}, "within bounds"),
        ({"bounds": {"kappa": (0, 1)}}, "kappa"),
        ({"start": {}}, "1 to 3 parameters"),
    ],
)
def test_bad_calibration_input(changes, message):
    arguments = {"quotes": list(map(hull_white_price, CAPLETS)), "start": {"sigma": 0.01}, **changes}
    with pytest.raises(ValueError, match=message):
        hjm.calibrate(CURVE, hjm.ho_lee, CAPLETS, **arguments)


def test_principal_components_recover_the_covariance():
    """Weekday curves of a Ho–Lee and a Hull–White factor, whose increments have unit sample covariance."""
    days = [
        day for k in range(280) if (day := datetime.date(2023, 1, 2) + datetime.timedelta(k)).weekday() < 5
    ]
    times = np.array([(day - days[0]).days for day in days]) / 365.25
    normals = np.random.default_rng(0).standard_normal((len(days) - 1, 2))
    increments = normals * np.sqrt(np.diff(times))[:, None]
    increments = np.linalg.qr(increments - increments.mean(axis=0))[0] * np.sqrt(times[-1])
    level = np.r_[0, increments[:, 0].cumsum()]
    slope = np.exp(-0.3 * times) * np.r_[0, (np.exp(0.3 * times[1:]) * increments[:, 1]).cumsum()]
    x = np.linspace(0.25, 30, 120)
    curves = [
        hjm.Curve.from_discount_factors(
            x,
            CURVE.discount(t + x)
            / CURVE.discount(t)
            * np.exp(-0.008 * a * x + 0.01 * b * np.expm1(-0.3 * x) / 0.3),
        )
        for t, a, b in zip(times, level, slope, strict=True)
    ]
    components = hjm.principal_components(days, curves, factors=2)
    decay = 0.01 * np.exp(-0.3 * components.maturities)
    np.testing.assert_allclose(
        components.loadings.T @ components.loadings, 0.008**2 + np.outer(decay, decay), rtol=0.03
    )
    assert components.explained.sum() == pytest.approx(1, abs=1e-4)

    swaption, true = hjm.Swaption(2, [3, 4, 5]), [hjm.ho_lee(0.008), hjm.hull_white(0.01, 0.3)]
    estimated, exact = (
        hjm.Model(CURVE, each).price(swaption, rtol=3e-3, seed=0) for each in (components, true)
    )
    assert estimated.value == pytest.approx(exact.value, rel=0.015)


def test_bad_histories():
    flat = hjm.Curve.from_zero_rates([30], [0.03])
    with pytest.raises(ValueError, match="oldest first"):
        hjm.principal_components([2, 1, 0], [flat] * 3)
    with pytest.raises(ValueError, match="at most 1 factor"):
        hjm.principal_components([0, 1, 2], [flat] * 3)
    with pytest.raises(ValueError, match="do not move"):
        hjm.principal_components([0, 1, 2], [flat] * 3, factors=1)
