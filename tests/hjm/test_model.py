import runpy
from pathlib import Path

import numpy as np
import pytest

import spdecub as sc
from spdecub import hjm

CURVE = hjm.Curve.from_forward(lambda x: 0.04 - 0.02 * np.exp(-x / 2))
MODEL = hjm.Model(CURVE, hjm.hull_white(0.01, 0.1))
RUN = {"seed": 0, "workers": 1}


def test_a_contract_is_read_at_its_own_expiry_only():
    times = set()

    def payoff(f):
        times.add(f.time)
        return f.at(1)

    prices = MODEL.price(
        {"own": hjm.Payoff(2, payoff), "early": hjm.Caplet(0.01, 1), "late": hjm.ZeroBond(3)}, **RUN
    )
    assert times == {2}
    assert list(prices) == ["own", "early", "late"]
    assert all(price.converged and price.run is prices["own"].run for price in prices.values())


def test_a_cap_is_held_to_the_tolerance_as_a_whole():
    """Its first caplet is worth exactly nothing, and its second never pays on any path."""
    cap = MODEL.price(hjm.Cap([0, 0.01, 2, 3], 0.04), **RUN)
    last = MODEL.price(hjm.Caplet(2, 3, 0.04), **RUN)
    assert cap.converged
    assert abs(cap.value - last.value) <= cap.error + last.error


def test_contracts_that_expire_today():
    worthless, certain = MODEL.price([hjm.Caplet(0, 1, 0.05), hjm.Floorlet(0, 1, 0.05)], **RUN)
    assert worthless.value == 0
    assert certain.value == pytest.approx(1.05 * CURVE.discount(1) - 1, rel=1e-12)


def test_each_price_tells_whether_it_converged():
    with pytest.warns(sc.AccuracyWarning, match="atol"):
        hopeless, bond = MODEL.price([hjm.Caplet(1, 2, 0.5), hjm.ZeroBond(1)], budget=1e5, **RUN)
    assert (hopeless.converged, bond.converged) == (False, True)
    assert "NOT CONVERGED" in repr(hopeless)
    assert MODEL.price(hjm.Caplet(1, 2, 0.5), atol=1e-6, **RUN).converged


def test_too_few_nodes_show_in_the_error():
    model, caplet = hjm.Model(CURVE, lambda t, f: 0.01 + 0.005 * np.cos(2 * f.x)), hjm.Caplet(4, 5)
    with pytest.warns(sc.ResolutionWarning, match="6 nodes"):
        coarse = model.price(caplet, size=6, rtol=3e-3, **RUN)
    fine = model.price(caplet, rtol=3e-3, **RUN)
    assert (coarse.converged, fine.converged) == (False, True)
    assert 3 * fine.error < abs(coarse.value - fine.value) <= coarse.error


def test_the_result_does_not_depend_on_the_workers():
    model = hjm.Model(CURVE, [hjm.bounded(0.01, 0.1), hjm.hull_white(0.01, 0.5)])
    one, two = (model.price(hjm.Cap([1, 2, 3], 0.03), rtol=1e-2, seed=1, workers=count) for count in (1, 2))
    assert one.value == two.value


def test_a_checkpoint_is_resumed(tmp_path):
    first = MODEL.price(hjm.Cap([1, 2, 3], 0.03), checkpoint=tmp_path / "run", workers=1)
    again = MODEL.price(hjm.Cap([1, 2, 3], 0.03), checkpoint=tmp_path / "run", workers=1)
    assert (again.value, again.run.seed) == (first.value, first.run.seed)


@pytest.mark.parametrize(
    "contract",
    [
        lambda strike: hjm.Cap([1, 2, 3], strike),
        lambda strike: hjm.Payoff(1, lambda f: np.maximum(f.at(0) - strike, 0)),
        lambda strike: hjm.BermudanSwaption([1, 2], [2, 3], strike),
    ],
)
def test_a_checkpoint_of_another_contract_is_refused(tmp_path, contract):
    MODEL.price(contract(0.04), rtol=3e-2, checkpoint=tmp_path / "run", workers=1)
    with pytest.raises(ValueError, match="another problem"):
        MODEL.price(contract(0.041), rtol=3e-2, checkpoint=tmp_path / "run", workers=1)


@pytest.mark.parametrize("breaks", [(), (25.0,)], ids=["exact steps", "inner steps"])
def test_scenarios_are_right_on_steps_as_long_as_the_mean_reversion(breaks):
    model = hjm.Model(CURVE, hjm.hull_white([0.02] * (1 + len(breaks)), 1.0, breaks=breaks))
    short_rates = model.scenarios(50.0, samples=500, maturities=[0], seed=0).forwards[:, 10:]
    assert short_rates.std(axis=0).mean() == pytest.approx(0.02 / np.sqrt(2), rel=0.025)


def test_scenarios_have_the_law_of_hull_white():
    scenarios = MODEL.scenarios(4.0, samples=4000, maturities=[0, 5], steps=16, seed=0)
    deviations = 0.01 * np.sqrt(-np.expm1(-0.8) / 0.2) * np.array([1, np.exp(-0.5)])
    np.testing.assert_allclose(scenarios.forwards[:, -1].std(axis=0), deviations, rtol=0.04)
    np.testing.assert_allclose(scenarios.zero_rates[0, 0], CURVE.zero_rate([0, 5]))
    bonds = np.exp(-5 * scenarios.zero_rates[:, -1, 1]) / scenarios.bank_account[:, -1]
    assert abs(bonds.mean() - CURVE.discount(9)) < 3 * bonds.std() / np.sqrt(len(bonds))


def test_fan_chart():
    plt = pytest.importorskip("matplotlib.pyplot")
    scenarios = MODEL.scenarios(1.0, samples=50, steps=4, seed=0)
    over_time, last = scenarios.fan_chart(maturity=10), scenarios.fan_chart()
    medians = 100 * np.median(scenarios.zero_rates, axis=0)
    np.testing.assert_allclose(over_time.lines[0].get_ydata(), medians[:, -1])
    np.testing.assert_allclose(last.lines[0].get_ydata(), medians[-1])
    with pytest.raises(ValueError, match="one of"):
        scenarios.fan_chart(maturity=11)
    plt.close("all")


def test_the_example(tmp_path, monkeypatch):
    pytest.importorskip("matplotlib")
    monkeypatch.chdir(tmp_path)
    prices = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "hjm_swaptions.py"))["main"]()
    assert all(price.converged and 0.007 < price.normal_volatility < 0.012 for price in prices.values())
    assert (tmp_path / "hjm_swaptions.png").exists()


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: hjm.Swaption(2, [1, 2, 3], 0.04), ValueError, "increasing dates"),
        (lambda: hjm.Swaption(2, 5, 0.04), TypeError, "list of dates"),
        (lambda: hjm.Swaption(2, [3], 4.0), ValueError, "400 %"),
        (lambda: hjm.Swaption(2, [3], 0.04, "call"), ValueError, "'payer' or 'receiver'"),
        (lambda: hjm.BondOption(5, 2, 0.9), ValueError, "increasing dates"),
        (lambda: hjm.Cap([1], 0.04), ValueError, "two or more"),
        (lambda: hjm.hull_white([0.01, 0.02], 0.1), ValueError, "one level of sigma more"),
        (lambda: hjm.hull_white([0.01] * 3, 0.1, breaks=[2, 1]), ValueError, "increasing breaks"),
        (lambda: hjm.BermudanSwaption([2, 5], [3, 4, 5]), ValueError, "exercises and the last payment"),
        (lambda: hjm.BermudanSwaption([3, 2], [4, 5]), ValueError, "increasing dates"),
        (lambda: hjm.BermudanSwaption(2, [3, 4]), TypeError, "list of dates"),
        (lambda: MODEL.deltas(hjm.ZeroBond(1), tenors=[5, 2]), ValueError, "increasing maturities"),
        (lambda: MODEL.vegas(hjm.ZeroBond(1), hjm.hull_white), TypeError, "together"),
        (lambda: hjm.ZeroBond(-1), ValueError, "negative"),
        (lambda: hjm.gaussian([0.01, 0.01], [0.1, 0.5], correlation=1.5), ValueError, "semidefinite"),
        (lambda: hjm.gaussian([0.01, 0.01], [0.1]), ValueError, "one length"),
        (lambda: hjm.Model(CURVE, ["0.01"]), TypeError, "not a function"),
        (lambda: hjm.Model(CURVE, [0.01, lambda f: 0.01]), TypeError, r"volatility\[1\]"),
        (lambda: hjm.Model(CURVE, lambda t, f: f.at(-1)), ValueError, "not negative"),
        (lambda: hjm.Model(CURVE, lambda t, f: f.integral()).price(hjm.ZeroBond(1)), ValueError, "zero_rate"),
        (lambda: MODEL.price(lambda f: f.at(0)), TypeError, r"hjm\.Payoff"),
        (lambda: MODEL.price([]), TypeError, "expected a contract"),
        (lambda: MODEL.price(hjm.Payoff(1, lambda f: f)), ValueError, "one number per curve"),
        (lambda: MODEL.price(hjm.ZeroBond(1), rtol=1e-3, steps=4), ValueError, "one or the other"),
        (lambda: MODEL.price(hjm.ZeroBond(1), rtol=0), ValueError, "positive"),
        (lambda: MODEL.price(hjm.ZeroBond(1), size=10**4), ValueError, "at most 256"),
        (lambda: MODEL.price(hjm.ZeroBond(1)).normal_volatility, TypeError, "no implied volatility"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_a_volatility_that_reads_the_curve_only_briefly_is_not_taken_for_gaussian():
    def volatility(t, f):
        return 0.02 * np.tanh(f / 0.04) if 1.01 < t < 1.05 else 0.01

    unaided, told = (
        hjm.Model(CURVE, volatility, breaks=breaks).price(hjm.Caplet(6.3, 7), rtol=1e-2, **RUN)
        for breaks in ([], [1.01, 1.05])
    )
    assert unaided.converged and told.converged
    assert abs(unaided.value - told.value) <= unaided.error + told.error
