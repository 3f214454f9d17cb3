"""Mean, variance, skewness and kurtosis, with their errors."""

import numpy as np
import pytest

import spdecub as sc

GBM = sc.models.geometric_brownian_motion(mu=0.05, sigma=0.2)
EXACT_METHOD = sc.Recombination(particles=15)


def first(y):
    return y[0]


def test_each_moment_meets_the_tolerance():
    result = sc.moments(GBM, first, 1.0, rtol=1e-2, seed=0)
    assert list(result) == ["mean", "variance", "skewness", "kurtosis"]
    for name, exact in GBM.exact_moments(1.0).items():
        assert abs(result[name].value - exact) <= 2 * result[name].error <= 2.1e-2 * exact


def test_the_sampling_errors_are_those_of_a_normal_sample():
    """The standard errors of the four statistics are √(1, 2, 6, 24) / √n."""
    brownian, formula = sc.SDE(noise=[[1.0]], calculus="ito", initial=3.0), sc.cubature.formula(11, 1)
    result = sc.moments(brownian, first, 1.0, steps=1, method=sc.MonteCarlo(2**16), seed=0)
    errors = [estimate.sampling_error for estimate in result.values()]
    assert errors == pytest.approx(1.96 * np.sqrt([1, 2, 6, 24]) / 2**8, rel=0.2)
    exact = sc.moments(brownian, first, 1.0, steps=1, formula=formula)
    assert [estimate.value for estimate in exact.values()] == pytest.approx([3, 1, 0, 3], abs=1e-11)


def test_a_small_spread_about_a_large_value():
    model = sc.models.ornstein_uhlenbeck(kappa=1, theta=1e6, sigma=1, x0=1e6)
    result = sc.moments(model, first, 1.0, steps=32, method=EXACT_METHOD)
    for name, exact in model.exact_moments(1.0).items():
        assert result[name].value == pytest.approx(exact, rel=1e-3, abs=1e-6)


def test_a_law_without_spread_has_no_skewness():
    result = sc.moments(GBM, first, [0.0, 1.0], steps=4)
    assert result["variance"].value[0] == 0
    assert np.isnan(result["skewness"].value).tolist() == [True, False]


def test_the_variance_of_a_field():
    model, method = (
        sc.models.additive_heat(1, space=sc.Sine(5)),
        sc.Recombination(2, particles=3, components=1),
    )
    result = sc.moments(model, lambda u: u, 0.1, order=2, steps=32, method=method)
    exact = 2 * np.sin(np.pi * result.points[0]) ** 2 * model.exact_energy(0.1)
    assert list(result) == ["mean", "variance"]
    assert result["variance"].value == pytest.approx(exact, rel=1e-3)


def test_the_moments_of_a_path_integral():
    brownian = sc.SDE(noise=[[1.0]], calculus="ito", initial=0.0)
    result = sc.moments(brownian, sc.path_integral(lambda t, y: y[0]), 1.0, steps=16, method=EXACT_METHOD)
    assert [estimate.value for estimate in result.values()] == pytest.approx([0, 1 / 3, 0, 3], abs=5e-3)


@pytest.mark.parametrize(
    ("observable", "options", "error", "message"),
    [
        (first, {"order": 5}, ValueError, "at most 4"),
        ([first, first], {}, TypeError, "one observable"),
        (first, {"step": 4}, TypeError, "step"),
    ],
)
def test_bad_requests_are_refused(observable, options, error, message):
    with pytest.raises(error, match=message):
        sc.moments(GBM, observable, 1.0, **options)


def drifting(distance):
    return sc.SDE(drift=lambda t, y: distance - y, noise=[1.0], calculus="ito", initial=0.0)


def test_a_mean_that_moves_by_a_hundred_deviations():
    result = sc.moments(drifting(100), lambda y: y[0], 5.0, atol=2e-2, seed=0)
    assert result.converged
    for name, normal in (("skewness", 0), ("kurtosis", 3)):
        assert abs(result[name].value - normal) < 2 * result[name].error


def test_moments_that_cancel_are_reported():
    with pytest.warns(sc.AccuracyWarning, match="kurtosis is lost to round-off"):
        assert not sc.moments(drifting(1e4), lambda y: y[0], 5.0, atol=2e-2, seed=0).converged
