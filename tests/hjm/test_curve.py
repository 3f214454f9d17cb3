"""Curves from quotes."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from spdecub.hjm import Curve

TENORS = np.array([1 / 12, 1.5 / 12, 0.25, 4 / 12, 0.5, 1, 1.25, 2, 3, 5, 7, 10, 20, 30])
INVERTED = np.array([4.9, 4.95, 4.92, 5.0, 4.85, 4.7, 4.55, 4.2, 3.9, 3.7, 3.68, 3.6, 3.9, 3.75]) / 100
SHAPES = {
    "inverted": INVERTED,
    "negative": -0.008 + 0.009 * (1 - np.exp(-TENORS / 10)),
    "zero": 0 * TENORS,
    "high": 0.45 - 0.15 * (1 - np.exp(-TENORS / 3)),
}
COMPOUNDINGS = ["continuous", "simple", "annual", "semiannual", "quarterly", "monthly", 3]


@pytest.mark.parametrize("compounding", COMPOUNDINGS)
@pytest.mark.parametrize("shape", SHAPES)
def test_quotes_are_repriced(shape, compounding):
    rates = SHAPES[shape]
    zero = Curve.from_zero_rates(TENORS[::-1], rates[::-1], compounding=compounding)
    assert_allclose(zero.zero_rate(TENORS, compounding=compounding), rates, rtol=0, atol=1e-14)
    par = Curve.from_par_yields(TENORS, rates, compounding=compounding)
    assert_allclose(par.par_yield(TENORS, compounding=compounding), rates, rtol=0, atol=1e-12)


def test_par_bonds_are_worth_one():
    curve = Curve.from_par_yields(TENORS, INVERTED)
    for maturity, rate in zip(TENORS, INVERTED, strict=True):
        if maturity <= 0.5:
            value = (1 + rate * maturity) * curve.discount(maturity)
        elif maturity == 1.25:
            value = curve.discount([0.25, 0.75, 1.25]) @ [rate / 4, rate / 2, 1 + rate / 2]
        else:
            coupons = curve.discount(np.arange(0.5, maturity + 0.1, 0.5)).sum()
            value = rate / 2 * coupons + curve.discount(maturity)
        assert value == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize(
    ("compounding", "discount"),
    [("continuous", np.exp(-0.2)), ("simple", 1 / 1.2), ("annual", 1.05**-4), (12, (1 + 0.05 / 12) ** -48)],
)
@pytest.mark.parametrize("build", [Curve.from_zero_rates, Curve.from_par_yields])
def test_a_single_quote_gives_a_flat_curve(build, compounding, discount):
    curve = build(4, 0.05, compounding=compounding)
    assert_allclose(curve.discount([2, 4, 8]), discount ** np.array([0.5, 1, 2]), rtol=1e-12)


def test_continuous_par_yield_on_a_linear_forward_curve():
    from scipy.integrate import quad

    annuity = quad(lambda t: np.exp(-0.02 * t - 0.001 * t**2), 0, 7.3)[0]
    curve = Curve.from_forward(lambda x: 0.02 + 0.002 * x)
    expected = (1 - np.exp(-0.02 * 7.3 - 0.001 * 7.3**2)) / annuity
    assert curve.par_yield(7.3, compounding="continuous") == pytest.approx(expected, abs=1e-14)


def test_bootstrap_agrees_with_quantlib():
    ql = pytest.importorskip("QuantLib")
    today = ql.Date(15, 1, 2024)
    ql.Settings.instance().evaluationDate = today
    days, calendar = ql.Thirty360(ql.Thirty360.BondBasis), ql.NullCalendar()
    months, yields = np.delete(np.rint(12 * TENORS).astype(int), 1), np.delete(INVERTED, 1)
    bonds = []
    for count, rate in zip(months.tolist(), yields, strict=True):
        end = today + ql.Period(count, ql.Months)
        schedule = ql.MakeSchedule(today, end, ql.Period("6M"), calendar=calendar, backwards=True)
        bonds.append(ql.FixedRateBondHelper(ql.makeQuoteHandle(100), 0, 100, schedule, [rate], days))
    reference = ql.PiecewiseNaturalLogCubicDiscount(today, bonds, days)
    times = np.linspace(0, 30, 241)
    curve = Curve.from_par_yields(months / 12, yields)
    assert_allclose(curve.discount(times), [reference.discount(t) for t in times], rtol=0, atol=1e-10)


def test_forwards_are_continuous_and_stay_near_their_averages_between_quotes():
    curve = Curve.from_par_yields(TENORS, INVERTED)
    assert_allclose(curve.forward(TENORS - 1e-10), curve.forward(TENORS + 1e-10), rtol=0, atol=1e-10)
    knots = np.r_[0, TENORS]
    averages = -np.diff(np.log(curve.discount(knots))) / np.diff(knots)
    forwards = curve.forward(np.linspace(0, 30, 10_000))
    assert averages.min() - 0.007 < forwards.min() < forwards.max() < averages.max() + 0.007


def test_forward_is_the_logarithmic_slope_and_level_beyond_the_last_quote():
    curve = Curve.from_discount_factors([0, 1, 3, 10], [1, 1.002, 0.95, 0.7])
    assert_allclose(curve.discount([0, 1, 3, 10]), [1, 1.002, 0.95, 0.7], rtol=1e-15)
    times = np.linspace(0.1, 40, 50)
    slope = np.log(curve.discount(times - 1e-5) / curve.discount(times + 1e-5)) / 2e-5
    assert_allclose(curve.forward(times), slope, rtol=0, atol=1e-9)
    assert curve.horizon == 10
    assert_allclose(curve.forward([11, 1000]), curve.forward(10), rtol=1e-15)


def test_forward_quotes_are_joined_without_overshoot():
    curve = Curve.from_forward_rates([1, 2, 2.1, 10], [0.0, 0.0, 0.05, 0.05], compounding="annual")
    assert_allclose(curve.forward([0, 1, 1.5, 2, 2.1, 5, 50]), [0] * 4 + [np.log(1.05)] * 3, atol=1e-16)
    assert curve.discount(10) == pytest.approx(1.05**-7.95, rel=1e-14)
    assert Curve.from_forward_rates([3], [-0.01]).discount(5) == pytest.approx(np.exp(0.05), rel=1e-15)


def test_rates_at_maturity_zero_are_the_short_rate():
    curve = Curve.from_zero_rates([0, 1, 2], [0.01, 0.03, 0.035])
    assert_allclose([curve.forward(0), curve.zero_rate(0), curve.par_yield(0), curve.par_yield(1e-9)], 0.01)


@pytest.mark.parametrize("method", ["forward", "discount", "zero_rate", "par_yield"])
def test_shapes_are_kept_and_curves_pickle(method):
    curve = Curve.from_par_yields(TENORS, INVERTED)
    function, copy = getattr(curve, method), getattr(pickle.loads(pickle.dumps(curve)), method)
    times = np.array([[0, 0.3, 2], [7.7, 30, 45]])
    assert isinstance(function(2), float)
    assert function([]).shape == (0,)
    assert_allclose(copy(times.T), [[function(t) for t in row] for row in times.T], rtol=1e-15)
    for bad in (-1, [1, np.nan], np.inf):
        with pytest.raises(ValueError, match="finite and not negative"):
            function(bad)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Curve.from_zero_rates([1, 2], [0.01]), "one quote for each"),
        (lambda: Curve.from_zero_rates([], []), "not empty"),
        (lambda: Curve.from_zero_rates([1, 1], [0.01, 0.02]), "quoted twice"),
        (lambda: Curve.from_zero_rates([-1, 1], [0.01, 0.02]), "in years"),
        (lambda: Curve.from_zero_rates([30, 365], [0.01, 0.02]), "in years"),
        (lambda: Curve.from_zero_rates([1, 2], [0.01, np.nan]), "maturity 2 is nan"),
        (lambda: Curve.from_zero_rates([1], [0.01], compounding="weekly"), "compounding must be"),
        (lambda: Curve.from_zero_rates([9], [-0.2], compounding="simple"), "whole principal"),
        (lambda: Curve.from_par_yields([0, 1], [0.01, 0.02]), "positive maturities"),
        (lambda: Curve.from_par_yields([10, 20, 20.5], [0.01, 0.01, 0.3]), "no positive discount factors"),
        (lambda: Curve.from_forward_rates([1], [0.01], compounding="simple"), "instantaneous"),
        (lambda: Curve.from_discount_factors([1], [97]), "not of 100"),
        (lambda: Curve.from_discount_factors([0, 1], [0.99, 0.9]), "must be 1"),
    ],
)
def test_bad_quotes_are_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_rates_in_percent_draw_a_warning():
    with pytest.warns(UserWarning, match="divide rates in percent by 100"):
        Curve.from_zero_rates([1, 2], [3.1, 3.3])
