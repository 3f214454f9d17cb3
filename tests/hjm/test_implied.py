import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

from spdecub.hjm.implied import black_price, black_volatility, normal_price, normal_volatility

MODELS = {"normal": (normal_price, normal_volatility, 0.008), "black": (black_price, black_volatility, 0.3)}
OPTION = {"forward": 0.03, "strike": 0.02, "expiry": 2.0, "annuity": 4.0}


@pytest.mark.parametrize("kind", ["call", "put"])
@pytest.mark.parametrize("model", MODELS)
def test_prices_and_volatilities_agree_with_quantlib(model, kind):
    ql = pytest.importorskip("QuantLib")
    price, implied, volatility = MODELS[model]
    formula = np.vectorize(ql.bachelierBlackFormula if model == "normal" else ql.blackFormula, otypes=[float])
    strike, expiry = np.array([0.015, 0.025, 0.03, 0.0301, 0.05]), np.array([[0.5], [3], [30]])
    side = ql.Option.Call if kind == "call" else ql.Option.Put
    expected = formula(side, strike, 0.03, volatility * np.sqrt(expiry), 4.2)
    option = {"forward": 0.03, "strike": strike, "expiry": expiry, "annuity": 4.2, "kind": kind}
    assert_allclose(price(volatility, **option), expected, rtol=1e-11)
    assert_allclose(implied(expected, **option), np.full((3, 5), volatility), rtol=1e-10)


@pytest.mark.parametrize("distance", [0, 1e-6, 1, 8, 30])
@pytest.mark.parametrize("deviation", [1e-4, 0.1, 3])
@pytest.mark.parametrize("model", MODELS)
def test_far_from_the_money_against_quadrature(model, deviation, distance):
    """The strike lies `distance` standard deviations out; the payoff is integrated from there."""
    price, implied, _ = MODELS[model]
    if model == "normal":
        forward, strike = -0.01, -0.01 + distance * deviation
    else:
        forward, strike = 0.03, 0.03 * np.exp(distance * deviation - deviation**2 / 2)

    def integrand(z):
        payoff = deviation * z if model == "normal" else strike * np.expm1(deviation * z)
        return payoff * np.exp(-((z + distance) ** 2) / 2) / np.sqrt(2 * np.pi)

    expected = quad(integrand, 0, 15, epsabs=0, epsrel=1e-13)[0]
    option = {"forward": forward, "strike": strike, "expiry": 1}
    assert_allclose(price(deviation, **option), expected, rtol=1e-9)
    assert_allclose(implied(expected, **option), deviation, rtol=1e-10)


@pytest.mark.parametrize("model", MODELS)
def test_the_intrinsic_value_means_no_volatility(model):
    price, implied, volatility = MODELS[model]
    assert price(0, **OPTION) == price(volatility, **OPTION | {"expiry": 0}) == pytest.approx(0.04)
    assert implied(0.04, **OPTION) == implied(0, **OPTION, kind="put") == 0
    assert isinstance(implied(0.05, **OPTION), float)


@pytest.mark.parametrize(
    ("function", "quote", "change", "message"),
    [
        (normal_volatility, [0.05, 0.039], {}, "price 0.039 at strike 0.02.*intrinsic value 0.04"),
        (black_volatility, -1e-30, {"kind": "put"}, "at least the intrinsic value 0"),
        (black_volatility, 0.12, {}, "below 0.12"),
        (black_volatility, 0.09, {"kind": "put"}, "below 0.08"),
        (black_volatility, 0.05, {"strike": -0.01}, "use the normal model"),
        (black_price, 0.2, {"forward": 0}, "use the normal model"),
        (normal_volatility, 0.05, {"expiry": 0}, "positive expiry"),
        (normal_volatility, np.nan, {}, "must be finite"),
        (normal_price, -0.01, {}, "must not be negative"),
        (normal_price, 0.01, {"annuity": 0}, "annuity must be positive"),
        (normal_price, 0.01, {"kind": "payer"}, "'call' or 'put'"),
    ],
)
def test_impossible_options_are_refused(function, quote, change, message):
    with pytest.raises(ValueError, match=message):
        function(quote, **OPTION | change)
