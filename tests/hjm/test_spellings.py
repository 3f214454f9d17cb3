"""A volatility has one price, however it reads the time and the curve."""

import numpy as np
import pytest

from spdecub import hjm
from spdecub.hjm.factors import factors_of, is_gaussian

CURVE = hjm.Curve.from_zero_rates([10], [0.04])
OPTION = hjm.BondOption(2.0, 5.0, 0.89)


def price(volatility, **options):
    return hjm.Model(CURVE, volatility, **options).price(OPTION, rtol=1e-2, seed=0, workers=1)


def assert_agree(first, second):
    assert abs(first.value - second.value) <= first.error + second.error


def test_a_branch_on_the_curve():
    def smooth(t, f):
        return 0.01 + 0.5 * np.clip(f.at(0) - 0.045, 0, 0.03)

    assert_agree(price(lambda t, f: smooth(t, f) if f.at(0).max() > 0.045 else 0.01), price(smooth))


def test_a_handler_swallows_no_probe():
    def table(t, f, levels=(0.02, 0.005)):
        try:
            return levels[int(t)]
        except Exception:
            return levels[-1]

    assert_agree(price(table, breaks=[1.0]), price(hjm.hull_white([0.02, 0.005], 0.0, breaks=[1.0])))


def test_a_volatility_that_reads_a_yield_has_a_record():
    model = hjm.Model(CURVE, lambda t, f: 0.2 * f.zero_rate(2.0, "annual") * f.discount(1.0))
    assert all(field.is_autonomous for field in model.equation(5.0).dynamics.fields)


@pytest.mark.parametrize(
    ("volatility", "expected"),
    [
        (hjm.hull_white([0.02, 0.005], 0.1, breaks=[1.0]), True),
        (lambda t, f: 0.01 * np.exp(-t - f.x), True),
        (lambda t, f: 0.2 * f.zero_rate(1.0), False),
        (lambda t, f: 0.2 * f if 0.501 < t < 0.502 else 0.01, False),
        (lambda t, f: 0.2 * f if f.at(0).max() > 0.06 else 0.01, False),
    ],
)
def test_a_model_is_gaussian_only_by_its_record(volatility, expected):
    assert is_gaussian(hjm.CurveSpace(CURVE, 5.0, size=12), factors_of(volatility)) == expected
