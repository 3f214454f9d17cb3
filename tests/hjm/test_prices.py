"""Prices against values from closed forms and from QuantLib.

An error bar is a 95 % bound. The reference values must lie within it; tests of many prices allow twice that.
"""

import itertools

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

import spdecub as sc
from spdecub import hjm
from spdecub.hjm.factors import factors_of
from spdecub.hjm.steps import SplitStep

CURVE = hjm.Curve.from_forward(lambda x: 0.04 - 0.02 * np.exp(-x / 2))
# US Treasury par yields of 1 September 2023.
TREASURY = hjm.Curve.from_par_yields(
    [1 / 12, 2 / 12, 3 / 12, 4 / 12, 6 / 12, 1, 2, 3, 5, 7, 10, 20, 30],
    np.array([5.51, 5.55, 5.53, 5.58, 5.47, 5.36, 4.87, 4.57, 4.29, 4.27, 4.18, 4.48, 4.29]) / 100,
)
HULL_WHITE = hjm.Model(CURVE, volatility=[lambda t, f: 0.01 * np.exp(-0.1 * f.x)])
CALL = hjm.BondOption(expiry=2, maturity=5, strike=0.89, kind="call")
RUN = {"seed": 0, "workers": 1}


def cir_forward(x, rate=0.05, mean=0.05, reversion=0.15, sigma=0.1):
    gamma = np.sqrt(reversion**2 + 2 * sigma**2)
    denominator = (gamma + reversion) * np.expm1(gamma * x) + 2 * gamma
    b = 2 * np.expm1(gamma * x) / denominator
    return reversion * mean * b + rate * (1 - reversion * b - sigma**2 * b**2 / 2)


CIR = hjm.Model(hjm.Curve.from_forward(cir_forward), hjm.cox_ingersoll_ross(0.1, 0.15))


def gaussian_call(curve, option, variance):
    near, far = curve.discount([option.expiry, option.maturity])
    d = np.log(far / near / option.strike) / np.sqrt(variance) + np.sqrt(variance) / 2
    return far * norm.cdf(d) - option.strike * near * norm.cdf(d - np.sqrt(variance))


def check(prices, expected, rtol):
    for price, value in zip(prices, expected, strict=True):
        assert price.converged
        assert price.error <= rtol * abs(price.value)
        assert abs(price.value - value) <= 2 * price.error, price.contract


@pytest.mark.parametrize(
    ("model", "contract", "expected"),  # from QuantLib 1.44
    [
        (HULL_WHITE, CALL, 0.01491971832763),
        (hjm.Model(CURVE, hjm.gaussian([0.01, 0.015], [0.1, 0.8])), CALL, 0.01574865013934),
        (HULL_WHITE, hjm.Swaption(2, payments=[3, 4, 5, 6, 7], strike=0.04, kind="payer"), 0.0137928764),
        (CIR, hjm.ZeroBond(5), 0.78345165063),
        (CIR, hjm.BondOption(2, 5, 0.86), 0.02245380857),
    ],
    ids=["hull-white call", "two-factor call", "swaption", "cir bond", "cir call"],
)
def test_reference_values(model, contract, expected):
    price = model.price(contract, rtol=1e-4, **RUN)
    assert price.converged
    assert abs(price.value - expected) <= price.error <= 1e-4 * price.value


@pytest.mark.parametrize("volatility", [[], [0.0], [lambda t, f: 0 * f]])
@pytest.mark.parametrize("curve", [CURVE, TREASURY])
def test_without_volatility_todays_curve_comes_back(curve, volatility):
    maturities = [0, 0.1, 7.3, 30]
    prices = hjm.Model(curve, volatility).price([hjm.ZeroBond(T) for T in maturities], budget=1e5, **RUN)
    np.testing.assert_allclose([price.value for price in prices], curve.discount(maturities), rtol=1e-10)


@pytest.mark.parametrize(
    ("curve", "volatility", "maturities"),
    [
        (CURVE, 0.01, [1, 10]),
        (TREASURY, hjm.bounded(0.012, 0.05), [2, 10, 30]),
        (TREASURY, lambda t, f: 0.01 * np.tanh(f.zero_rate(10) / 0.04) * np.exp(-0.1 * f.x), [30]),
    ],
    ids=["ho-lee", "local", "ten-year yield"],
)
def test_with_volatility_todays_curve_is_repriced(curve, volatility, maturities):
    prices = hjm.Model(curve, volatility).price([hjm.ZeroBond(T) for T in maturities], rtol=1e-3, **RUN)
    check(prices, curve.discount(maturities), 1e-3)


def test_the_forward_measure_removes_a_bonds_noise_and_keeps_its_bias():
    space, (points, weights) = hjm.CurveSpace(CURVE, 20.0, size=12), np.polynomial.hermite_e.hermegauss(24)
    normals = np.array(list(itertools.product(points, repeat=2)))
    chances = np.outer(weights, weights).ravel() / weights.sum() ** 2

    def bond(maturity):
        step = SplitStep(factors_of(hjm.bounded(0.015, 0.1)), space, maturity=maturity)
        state = np.zeros((len(normals), space.size))
        for k in range(2):
            state = step(10.0 * k, 10.0, state, normals[:, k : k + 1], True, False)
        values = 1 / space.field(state, 20.0, space.grid).bank_account()[:, 0]
        return chances @ values, np.sqrt(np.cov(values, aweights=chances, ddof=0))

    (plain, scatter), (tilted, rest) = bond(None), bond(20.0)
    assert abs(tilted - plain) < 0.05 * abs(plain - CURVE.discount(20)) and rest < scatter / 50


def test_a_bond_in_its_own_measure_reaches_a_tight_tolerance():
    model = hjm.Model(TREASURY, [hjm.bounded(0.012, 0.05), lambda t, f: 0.1 * f.zero_rate(2) * np.exp(-f.x)])
    check([model.price(hjm.ZeroBond(20), rtol=1e-5, **RUN)], [TREASURY.discount(20)], 1e-5)


def bond_options(ql, model, options):
    kinds = {"call": ql.Option.Call, "put": ql.Option.Put}
    return [model.discountBondOption(kinds[o.kind], o.strike, o.expiry, o.maturity) for o in options]


@pytest.mark.parametrize(("expiry", "maturity"), [(0.5, 3), (3, 10), (10, 28)])
def test_hull_white_options_match_quantlib(quantlib, expiry, maturity):
    ql, _, curve = quantlib
    options = [
        hjm.BondOption(expiry, maturity, moneyness * CURVE.discount(maturity) / CURVE.discount(expiry), kind)
        for moneyness in (0.98, 1.01)
        for kind in ("call", "put")
    ]
    check(HULL_WHITE.price(options, **RUN), bond_options(ql, ql.HullWhite(curve, 0.1, 0.01), options), 1e-3)


def test_correlated_factors_match_quantlib(quantlib):
    ql, _, curve = quantlib
    model = hjm.Model(CURVE, hjm.gaussian([0.01, 0.015], [0.1, 0.8], correlation=-0.7))
    options = [hjm.BondOption(1, 2, 0.97), hjm.BondOption(4, 9, 0.82, "put")]
    expected = bond_options(ql, ql.G2(curve, 0.1, 0.01, 0.8, 0.015, -0.7), options)
    check(model.price(options, rtol=5e-3, **RUN), expected, 5e-3)


def test_cox_ingersoll_ross_near_zero_matches_quantlib(quantlib):
    ql, *_ = quantlib
    curve = hjm.Curve.from_forward(lambda x: cir_forward(x, 0.002, 0.03, 0.2, 0.1))
    options = [hjm.BondOption(1, 3, 0.975), hjm.BondOption(3, 6, 0.94, "put")]
    prices = hjm.Model(curve, hjm.cox_ingersoll_ross(0.1, 0.2)).price(options, rtol=5e-3, **RUN)
    check(prices, bond_options(ql, ql.CoxIngersollRoss(0.002, 0.03, 0.2, 0.1), options), 5e-3)


def test_swaptions_and_caps_match_quantlib(quantlib):
    ql, date, curve = quantlib
    model, days, calendar = ql.HullWhite(curve, 0.1, 0.01), ql.SimpleDayCounter(), ql.NullCalendar()
    index = ql.IborIndex(
        "rate", ql.Period("6M"), 0, ql.USDCurrency(), calendar, ql.Unadjusted, False, days, curve
    )

    def schedule(years):
        return ql.Schedule(list(map(date, years)))

    def swaption(contract):
        dates = schedule([contract.expiry, *contract.payments])
        kind = ql.Swap.Payer if contract.kind == "payer" else ql.Swap.Receiver
        swap = ql.VanillaSwap(kind, 1.0, dates, contract.strike, days, dates, index, 0.0, days)
        instrument = ql.Swaption(swap, ql.EuropeanExercise(date(contract.expiry)))
        instrument.setPricingEngine(ql.JamshidianSwaptionEngine(model))
        return instrument.NPV()

    def strip(kind, years, strike):
        instrument = kind(ql.IborLeg([1.0], schedule(years), index, days), [strike])
        instrument.setPricingEngine(ql.AnalyticCapFloorEngine(model))
        return instrument.NPV()

    swaptions = [
        hjm.Swaption(expiry, expiry + np.arange(1, 2 * tenor + 1) / 2, strike, kind)
        for expiry, tenor in [(1, 2), (5, 10)]
        for strike, kind in [(0.03, "payer"), (0.04, "payer"), (0.035, "receiver")]
    ]
    dates = np.arange(1, 9) / 2
    strips = {
        hjm.Caplet(2, 2.5, 0.04): strip(ql.Cap, [2, 2.5], 0.04),
        hjm.Floorlet(3, 3.5, 0.04): strip(ql.Floor, [3, 3.5], 0.04),
        hjm.Cap(dates, 0.055): strip(
            ql.Cap, dates, 0.055
        ),  # its first caplet is four deviations out of the money
        hjm.Floor(dates, 0.03): strip(ql.Floor, dates, 0.03),
    }
    prices = HULL_WHITE.price([*swaptions, *strips], rtol=5e-3, **RUN)
    check(prices, [*map(swaption, swaptions), *strips.values()], 5e-3)


@pytest.mark.parametrize(
    ("sigma", "rtol"),
    [
        (lambda t, x: np.interp(x, [0, 2.2, 6], [0.005, 0.012, 0.007]), 2e-4),
        (lambda t, x: np.where(x < 2.2, 0.012, 0.007), 1e-3),
        (lambda t, x: 0.01 * (1 + t) * np.exp(-0.2 * x), 1e-3),
    ],
    ids=["kink", "jump", "time"],
)
def test_gaussian_volatilities_of_any_shape(sigma, rtol):
    def bond_volatility(t):
        return quad(lambda x: sigma(t, x), 3 - t, 8 - t, points=[2.2, 6])[0]

    option = hjm.BondOption(3, 8, 0.82)
    expected = gaussian_call(
        TREASURY, option, quad(lambda t: bond_volatility(t) ** 2, 0, 3, points=[0.8, 2])[0]
    )
    check(hjm.Model(TREASURY, lambda t, f: sigma(t, f.x)).price([option], rtol=rtol, **RUN), [expected], rtol)


def test_a_volatility_that_reads_the_market_curve():
    """With σ = ε f, the option is to first order in ε the Gaussian one with σ = ε f₀(t + x)."""
    near, far = TREASURY.discount([0.5, 4])
    option = hjm.BondOption(0.5, 4, far / near)
    expected = gaussian_call(TREASURY, option, 0.5 * (1e-3 * np.log(near / far)) ** 2)
    check(hjm.Model(TREASURY, lambda t, f: 1e-3 * f).price([option], rtol=2e-4, **RUN), [expected], 2e-4)


def test_a_payoff_of_the_curve():
    """Under the T-forward measure the mean of r(T) is f₀(T); and discounted bonds are martingales."""
    model = hjm.Model(TREASURY, hjm.bounded(0.02, 0.1))
    payoffs = [hjm.Payoff(3, lambda f: f.at(0)), hjm.Payoff(2, lambda f: f.discount(18))]
    expected = [TREASURY.discount(3) * TREASURY.forward(3), TREASURY.discount(20)]
    check(model.price(payoffs, rtol=5e-4, **RUN), expected, 5e-4)


def test_a_formula_chosen_by_hand_converges_at_second_order():
    model = hjm.Model(CURVE, hjm.bounded(0.012, 0.3))
    prices = [model.price(hjm.ZeroBond(4), steps=n, method=sc.Tree(), size=24) for n in (2, 4, 8)]
    errors = np.array([price.value - CURVE.discount(4) for price in prices])
    np.testing.assert_allclose(errors[:-1] / errors[1:], 4, rtol=0.1)
    assert abs(4 * errors[2] - errors[1]) / 3 < 0.05 * abs(errors[2])
    assert prices[0].converged is None
    assert np.isnan(prices[0].error)


def test_implied_volatilities():
    """In Ho–Lee, a bond's forward price is lognormal with volatility σ (maturity − expiry)."""
    option, caplet = hjm.Model(CURVE, hjm.ho_lee(0.01)).price([CALL, hjm.Caplet(1, 1.25)], **RUN)
    assert option.black_volatility == pytest.approx(0.03, rel=2e-3)
    assert caplet.normal_volatility == pytest.approx(
        0.01 * CURVE.discount(1) / CURVE.discount(1.25), rel=2e-3
    )


FLAT = hjm.Curve.from_zero_rates([30], [0.04])
LEVELS, BREAKS = [0.015, 0.013, 0.011, 0.009], [0.25, 0.5, 1]


def stepwise(t, f):
    return LEVELS[np.searchsorted(BREAKS, t, "right")] * np.exp(-0.05 * f.x)


@pytest.mark.parametrize(
    "model",
    [
        hjm.Model(FLAT, hjm.hull_white(LEVELS, 0.05, breaks=BREAKS)),
        hjm.Model(FLAT, stepwise, breaks=BREAKS),
        hjm.Model(FLAT, stepwise),
    ],
    ids=["ready", "announced", "unannounced"],
)
def test_volatilities_that_jump_in_time(model):
    option = hjm.BondOption(5, 10, np.exp(-0.2))
    weights = np.diff(np.exp(0.1 * (np.r_[0, BREAKS, 5] - 5))) / 0.1
    expected = gaussian_call(FLAT, option, (np.expm1(-0.25) / 0.05) ** 2 * (np.square(LEVELS) @ weights))
    assert expected == pytest.approx(0.022681, abs=1e-6)
    prices = [model.price(option, rtol=3e-3, seed=seed, workers=1) for seed in range(2)]
    check(prices, [expected] * 2, 3e-3)


WILD_CIR = hjm.Model(
    hjm.Curve.from_forward(lambda x: cir_forward(x, 0.05, 0.1, 0.1, 0.5)), hjm.cox_ingersoll_ross(0.5, 0.1)
)
WILD_BOND = 0.723688  # at ten years, by Cox, Ingersoll and Ross's formula


def test_a_short_rate_that_keeps_reaching_zero():
    check([WILD_CIR.price(hjm.ZeroBond(10), **RUN)], [WILD_BOND], 1e-3)
    for steps in (8, 20, 100):
        price = WILD_CIR.price(hjm.ZeroBond(10), steps=steps, size=12, **RUN)
        assert price.value == pytest.approx(WILD_BOND, abs=0.004)
    scenarios = WILD_CIR.scenarios(10.0, samples=4000, maturities=[0], steps=20, size=24, seed=0)
    discounts = 1 / scenarios.bank_account[:, -1]
    assert abs(discounts.mean() - WILD_BOND) < 3 * discounts.std() / np.sqrt(len(discounts))
    assert scenarios.forwards.min() > -1e-4


def test_a_tree_warns_that_it_cannot_follow_such_a_rate():
    with pytest.warns(sc.AccuracyWarning, match="dies out"):
        WILD_CIR.price(hjm.ZeroBond(10), steps=4, method=sc.Tree(), size=12, **RUN)


@pytest.mark.parametrize("factors", [1, 2])
def test_the_models_own_step_has_order_two(factors):
    """On Gauss–Hermite increments, against the engine's cubature. The two factors do not commute."""
    volatility = [
        lambda t, f: (0.3 + 0.1 * t) * f * np.exp(-0.2 * f.x),
        lambda t, f: 0.02 * np.cos(20 * f.at(1)),
    ]
    model, (points, weights) = hjm.Model(CURVE, volatility[:factors]), np.polynomial.hermite_e.hermegauss(3)
    space = hjm.CurveSpace(CURVE, 4.0, size=12)
    step = SplitStep(factors_of(model.volatility), space)
    normals = np.array(list(itertools.product(points, repeat=factors)))
    chances = np.prod(list(itertools.product(weights / weights.sum(), repeat=factors)), axis=1)

    def payoff(f):
        return f.at(1) ** 2

    def mean(steps, backward):
        state, mass = np.zeros((1, space.size)), np.ones(1)
        for k in range(steps):
            drawn, state = np.tile(normals, (len(state), 1)), np.repeat(state, len(normals), axis=0)
            state, mass = (
                step(k / steps, 1 / steps, state, drawn, True, backward),
                np.outer(mass, chances).ravel(),
            )
        return mass @ payoff(space.field(state, 1.0, space.grid))[:, 0]

    run = sc.expect(
        model.equation(4.0, size=12), payoff, 1.0, steps=4, extrapolate=True, method=sc.Tree(), **RUN
    )
    errors = np.array([(mean(n, False) + mean(n, True)) / 2 - run.value for n in (1, 2, 4)])
    np.testing.assert_allclose(errors[:-1] / errors[1:], 4, rtol=0.2)


def test_a_long_cap_agrees_with_its_closed_form_and_with_whole_paths():
    dates, strike = np.arange(121) / 4, 0.04
    options = [hjm.BondOption(t, t + 0.25, 1 / 1.01) for t in dates[1:-1]]
    variances = (0.1 * np.expm1(-0.025)) ** 2 * -np.expm1(-0.2 * dates[1:-1]) / 0.2
    floorlets = [1.01 * gaussian_call(CURVE, *pair) for pair in zip(options, variances, strict=True)]
    expected = sum(floorlets) + 1.01 * CURVE.discount(0.25) - 1
    floor = hjm.Floor(dates, strike)
    check([HULL_WHITE.price(floor, rtol=2e-4, **RUN)], [expected], 2e-4)
    on_paths = HULL_WHITE.price([floor, hjm.ZeroBond(1)], rtol=2e-2, **RUN)[0]
    assert on_paths.run.steps == (119,)
    check([on_paths], [expected], 2e-2)


def test_a_bucket_of_maturities_that_lies_between_the_first_nodes():
    model = hjm.Model(CURVE, lambda t, f: np.where(abs(t + f.x - 10.125) < 0.125, 0.02, 0.01))
    option = hjm.BondOption(1, 20, CURVE.discount(20) / CURVE.discount(1))
    check([model.price(option, rtol=4e-3, **RUN)], [gaussian_call(CURVE, option, 0.1925**2)], 4e-3)
