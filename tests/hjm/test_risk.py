"""Deltas and vegas against closed forms. An error bar is a 95 % bound, and twice it is allowed."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm

import spdecub as sc
from spdecub import hjm
from spdecub.engine.outcome import RunErrors
from spdecub.expectation.shares import OtherPart, Remaining
from spdecub.hjm.rounding import positive_part
from spdecub.methods.multilevel.tolerance import Tolerance

CURVE = hjm.Curve.from_forward(lambda x: 0.04 - 0.02 * np.exp(-x / 2))
MODEL = hjm.Model(CURVE, hjm.hull_white(0.01, 0.1))
CALL, TENORS = hjm.BondOption(2, 5.5, 0.88), [1, 3, 5, 10, 30]
RUN = {"seed": 0, "workers": 1}


def variance(option, sigma=0.01, a=0.1):
    return (
        (sigma * np.expm1(a * (option.expiry - option.maturity)) / a) ** 2
        * -np.expm1(-2 * a * option.expiry)
        / (2 * a)
    )


def call(option, variance, discount=CURVE.discount):
    near, far = discount(np.array([option.expiry, option.maturity]))
    d = np.log(far / near / option.strike) / np.sqrt(variance) + np.sqrt(variance) / 2
    return far * norm.cdf(d) - option.strike * near * norm.cdf(d - np.sqrt(variance))


def slope(function, at=0.0):
    return (function(at + 1e-7) - function(at - 1e-7)) / 2e-7


def deltas(price, tenors=TENORS):
    """Of a function of the discount curve."""

    def shifted(shifts):
        return price(lambda t: CURVE.discount(t) * np.exp(-t * np.interp(t, tenors, shifts)))

    return np.array([slope(lambda s, unit=unit: shifted(s * unit)) for unit in np.eye(len(tenors))])


def check(risk, exact, rtol):
    assert risk.converged and risk.error.max() <= rtol * np.abs(risk.value).max()
    assert (np.abs(risk.value - exact) <= 2 * risk.error + 1e-7).all()


def test_deltas_of_a_book():
    dates = np.arange(1, 9) / 2
    strike = hjm.Floor(dates).quoting(CURVE)["strike"]
    options = [hjm.BondOption(t, t + 0.5, 1 / (1 + strike / 2)) for t in dates[:-1]]
    in_the_money = hjm.BondOption(0.5, 4, 0.88)
    book = {
        "call": (CALL, lambda p: call(CALL, variance(CALL), p)),
        "in the money": (in_the_money, lambda p: call(in_the_money, variance(in_the_money), p)),
        "floor": (hjm.Floor(dates), lambda p: sum(call(o, variance(o), p) / o.strike for o in options)),
    }
    risks = MODEL.deltas({name: contract for name, (contract, _) in book.items()}, TENORS, rtol=2e-3, **RUN)
    for name, (_, price) in book.items():
        check(risks[name], deltas(price), 2e-3)
    assert risks["call"].value[-1] == 0 and risks["call"].by == tuple(TENORS)


@pytest.mark.parametrize(
    "volatility", [hjm.hull_white(0.01, 0.1), hjm.bounded(0.012, 0.1), hjm.cox_ingersoll_ross(0.05, 0.2)]
)
def test_bonds_have_the_curves_own_deltas_whatever_the_volatility(volatility):
    contracts = [hjm.ZeroBond(4), hjm.Payoff(1, lambda f: f.discount(6))]
    near, far = hjm.Model(CURVE, volatility).deltas(contracts, [2, 5], **RUN)
    check(near, deltas(lambda p: p(4.0), [2, 5]), 1e-2)
    check(far, deltas(lambda p: p(7.0), [2, 5]), 1e-2)


def test_a_shift_moves_a_volatility_that_reads_the_curve():
    """With σ = ε f, the option is to first order in ε the Gaussian one with σ = ε f₀(t + x)."""
    option = hjm.BondOption(1, 4, CURVE.discount(4) / CURVE.discount(1))

    def price(p, moves=True):
        near, far = (p if moves else CURVE.discount)(np.array([1.0, 4.0]))
        return call(option, (0.03 * np.log(near / far)) ** 2, p)

    risk = hjm.Model(CURVE, lambda t, f: 0.03 * f).deltas(option, [5], rtol=4e-3, **RUN)
    exact, frozen = deltas(price, [5]), deltas(lambda p: price(p, False), [5])
    assert abs(exact - frozen) > 5 * risk.error
    # The next order in ε skews the law, which moves the chance of exercise by ε / (2 √(2π)).
    assert abs(risk.value - exact + 3 * CURVE.discount(4) * 0.03 / 2 / np.sqrt(2 * np.pi)) < 2 * risk.error


def far_reader(t, f):
    """The noise never reaches the rate of year 20, so this is Hull–White's with σ = f₀(20) / 2."""
    return f.at(20 - t) / 2 * np.exp(-f.x)


def test_a_shift_that_acts_through_the_volatility_alone():
    option = hjm.BondOption(2, 5, CURVE.discount(5) / CURVE.discount(2))

    def price(p):
        return call(option, variance(option, np.log(p(19.9) / p(20.1)) / 0.4, 1.0), p)

    exact = deltas(price, [10, 30])
    assert exact[1] > 0.1 * abs(exact[0])
    check(hjm.Model(CURVE, far_reader).deltas(option, [10, 30], rtol=2e-2, **RUN), exact, 2e-2)


def test_rounding_off_a_kink_errs_at_the_fourth_power_of_its_width():
    z = np.linspace(-9, 9, 100_001)
    exact = norm.pdf(0.7) - 0.7 * norm.sf(0.7)
    wide, narrow = (np.average(positive_part(z - 0.7, w), weights=norm.pdf(z)) - exact for w in (0.2, 0.1))
    assert wide / narrow == pytest.approx(16, rel=0.1) and abs(wide) < 1e-4


def test_a_local_volatility_against_a_bumped_loop():
    bench = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "hjm_deltas.py"))
    ours, theirs = bench["VOLATILITIES"]["local"]
    exact, blur = bench["loop_deltas"](theirs, paths=2**10, per_year=4)
    risks = hjm.Model(CURVE, ours).deltas(bench["CONTRACTS"], bench["TENORS"], rtol=3e-2, **RUN)
    for risk, own, its_blur in zip(risks, exact, blur, strict=True):
        assert risk.converged and (np.abs(risk.value - own) <= risk.error + 2 * its_blur).all()


def test_vegas():
    model = hjm.Model(CURVE, hjm.gaussian([0.01, 0.015], [0.1, 0.8]))
    parts = np.array([variance(CALL), variance(CALL, 0.015, 0.8)])
    exact = [slope(lambda s, unit=unit: call(CALL, (1 + s * unit) ** 2 @ parts)) for unit in np.eye(2)]
    check(model.vegas(CALL, rtol=2e-3, **RUN), exact, 2e-3)

    named = MODEL.vegas([CALL], hjm.hull_white, at={"sigma": 0.01, "reversion": 0.1}, rtol=2e-3, **RUN)[0]
    exact = [
        slope(lambda s: call(CALL, variance(CALL, s)), 0.01),
        slope(lambda a: call(CALL, variance(CALL, a=a)), 0.1),
    ]
    check(named, exact, 2e-3)
    assert named.by == ("sigma", "reversion") and (named.error <= 2e-3 * np.abs(named.value)).all()


def test_a_bermudans_risk_matches_quantlib(quantlib):
    ql, date, curve = quantlib
    days, dates = ql.SimpleDayCounter(), ql.Schedule(list(map(date, range(1, 5))))

    def price(shift=0.0, sigma=0.01, reversion=0.1):
        moved = ql.YieldTermStructureHandle(
            ql.ZeroSpreadedTermStructure(curve, ql.QuoteHandle(ql.SimpleQuote(shift)))
        )
        index = ql.IborIndex(
            "rate", ql.Period("1Y"), 0, ql.USDCurrency(), ql.NullCalendar(), ql.Unadjusted, False, days, moved
        )
        swap = ql.VanillaSwap(ql.Swap.Payer, 1.0, dates, 0.035, days, dates, index, 0.0, days)
        swaption = ql.Swaption(swap, ql.BermudanExercise(list(dates)[:-1]))
        swaption.setPricingEngine(
            ql.FdHullWhiteSwaptionEngine(ql.HullWhite(moved, reversion, sigma), 100, 400)
        )
        return swaption.NPV()

    bermudan = hjm.BermudanSwaption([1, 2, 3], [2, 3, 4], 0.035)
    check(MODEL.deltas(bermudan, [10], **RUN), (price(3e-4) - price(-3e-4)) / 6e-4, 1e-2)
    check(MODEL.vegas(bermudan, rtol=3e-2, **RUN), (price(sigma=0.0102) - price(sigma=0.0098)) / 0.04, 3e-2)

    # A unit of the 30-year rate moves f₀(20) by 1.5, and one of the 10-year rate by −0.5.
    vega, parallel = price(0, 0.0202, 1) - price(0, 0.0198, 1), price(3e-4, 0.02, 1) - price(-3e-4, 0.02, 1)
    exact = np.array([-0.25, 0.75]) * vega / 4e-4 + [parallel / 6e-4, 0]
    check(hjm.Model(CURVE, far_reader).deltas(bermudan, [10, 30], rtol=3e-2, **RUN), exact, 3e-2)


def test_workers_checkpoints_and_files(tmp_path):
    model, options = hjm.Model(CURVE, hjm.bounded(0.012, 0.1)), {"tenors": [3], "rtol": 5e-2}
    first, again = (model.deltas(CALL, checkpoint=tmp_path / "run", workers=1, **options) for _ in range(2))
    assert again.value == first.value == model.deltas(CALL, seed=first.run.seed, workers=2, **options).value
    first.run.save(tmp_path / "deltas.nc")
    assert sc.load(tmp_path / "deltas.nc")[3.0].value == first.value


def test_the_example(tmp_path, monkeypatch):
    pytest.importorskip("matplotlib")
    monkeypatch.chdir(tmp_path)
    fit, price, risk = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "hjm_bermudan.py"))[
        "main"
    ]()
    assert np.abs(fit.residuals).max() < 2e-4 and price.converged and risk.converged
    assert price.value > max(
        each.value
        for each in fit.model.price([hjm.Swaption(t, range(t + 1, 8), 0.04) for t in (1, 2, 3)], **RUN)
    )
    assert risk.value.argmax() == len(risk.value) - 1  # a payer gains most from the swap's last rate
    assert (tmp_path / "hjm_bermudan.png").exists()


def test_a_second_part_that_uses_all_its_room_leaves_the_sum_at_the_tolerance():
    """The stencil's bias joins the step error after the run, and lessens what adding in squares saves."""
    first, second, bias = RunErrors(0.3, 0.35, 0.2), RunErrors(0.3, 0.1, 0.1), 0.05
    total = sum(first.joined(second._replace(step=second.step + bias))[:2])
    other = OtherPart(0.0, first.sampling + first.step, first)
    room = Remaining.after(Tolerance.of(total), other, bias).allowed(np.ones(1), second)
    assert room == pytest.approx(second.sampling + second.step)
