"""Orders from errors that were made up, so that the truth is known."""

import numpy as np
import pytest

from spdecub.diagnostics.fitting import Errors
from spdecub.diagnostics.study import analysed


def fit(resolutions, sizes, noise=0.0, parameter="steps", coupled=False):
    ones = np.ones(len(sizes))
    return analysed(
        parameter, np.array(resolutions), Errors(np.abs(sizes), noise * ones, 1e-13 * ones, coupled)
    )


@pytest.mark.parametrize("order", [-0.5, 0.5, 2, 6])
def test_differences_give_the_order_at_uneven_resolutions(order):
    n = np.array([1.0, 2, 3, 7, 8])
    assert fit(n, np.r_[np.diff(n**-order), np.nan], coupled=True)["order"] == pytest.approx(order)


def test_the_interval_covers_the_order():
    random, n = np.random.default_rng(0), 2.0 ** np.arange(5)
    intervals = np.array(
        [fit(n, n**-2 + random.normal(0, 1e-3, 5), noise=1.96e-3)["order_interval"] for _ in range(100)]
    )
    assert np.mean((intervals[:, 0] < 2) & (intervals[:, 1] > 2)) >= 0.95
    assert np.median(np.diff(intervals)) < 0.5


@pytest.mark.parametrize(
    ("sizes", "noise", "reason"),
    [
        ([1e-2, 1e-4, 1e-6, 3e-7, 1e-7], 2e-7, "sampling error"),
        ([1e-8, 1e-10, 1e-12, 3e-15, 0], 0, "round-off"),
        ([1e-2, 1e-4, 1e-6, 1e-7, 1e-7], 0, "plateau"),
    ],
)
def test_points_that_say_nothing_are_left_out(sizes, noise, reason):
    found = fit([1, 10, 100, 1000, 10000], sizes, noise)
    assert found["left_out"] == ("", "", "", reason, reason) and found["order"] == pytest.approx(2)
    assert "Left out (steps 1000, 10000)" in found["notes"][1]


@pytest.mark.parametrize(
    ("errors", "spectral"),
    [
        (lambda n: np.exp(-0.5 * n), True),
        (lambda n: np.exp(-(n**2) / 8), True),
        (lambda n: np.exp(-3 * np.sqrt(n)), True),
        (lambda n: 1e-3 * (n < 8), True),
        (lambda n: n**-3, False),
        (lambda n: n**-7, False),
        (lambda n: (n + 4) ** -5, False),
        (lambda n: 1 + 0 * n, False),
    ],
)
def test_spectral_convergence_is_told_from_high_orders(errors, spectral):
    n = 2.0 ** np.arange(2, 7)
    assert (fit(n, errors(n), parameter="modes")["order"] == np.inf) == spectral


def test_a_drowned_error_is_an_upper_bound():
    found = fit([4, 8, 16], np.array([0.25, 8e-4, 1e-8]), noise=7e-9, parameter="modes")
    assert found["left_out"][-1] == "sampling error" and found["order"] == np.inf


def test_the_decay_rate():
    n = np.array([4.0, 8, 12, 16])
    assert fit(n, 3 * np.exp(-0.7 * n), parameter="modes")["decay_rate"] == pytest.approx(0.7)


@pytest.mark.parametrize(("noise", "reason"), [(6e-13, "round-off"), (1e-8, "error bar")])
def test_no_samples_are_advised_where_none_were_taken(noise, reason):
    sizes, ones = np.array([1e-2, 1e-4, 8e-17]), np.ones(3)
    errors = Errors(sizes, noise * ones, 1e-13 * ones, coupled=False, sampled=False)
    found = analysed("modes", np.array([2, 4, 8]), errors)
    assert found["left_out"] == ("", "", reason) and "sampl" not in " ".join(found["notes"])
