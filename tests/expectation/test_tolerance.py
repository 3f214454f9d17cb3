"""The tolerance-driven default, above all whether its error bar can be trusted."""

import numpy as np
import pytest
from scipy.stats import norm

import spdecub as sc

MASS_AND_ENERGY = {"mass": lambda u: u.integral(), "energy": lambda u: (u**2).integral()}
BROWNIAN = sc.SDE(noise=[1.0], calculus="ito", initial=0.0)


def covers(estimate, exact, slack=0.0):
    return np.all(np.abs(estimate.value - exact) <= estimate.error + slack)


@pytest.mark.parametrize("rtol", [1e-4, 1e-5])
@pytest.mark.parametrize(
    ("calculus", "exact"),
    # From the closed equations for the mean and the two-point function.
    [("ito", (2 * np.pi, 8.30291000435)), ("stratonovich", (6.96919297429, 10.38794061910))],
)
def test_linear_heat(calculus, exact, rtol):
    result = sc.expect(sc.models.linear_heat(calculus), MASS_AND_ENERGY, time=1.0, rtol=rtol, seed=0)
    assert result.converged
    for estimate, value in zip(result.values(), exact, strict=True):
        assert covers(estimate, value)
        assert estimate.error <= rtol * estimate.value


def test_each_part_of_the_bar_bounds_its_own_error():
    decay = sc.expect(sc.SDE(drift=lambda t, y: -(y**2), calculus="ito", initial=1), lambda y: y[0], 1.0)
    assert decay.sampling_error == 0 < abs(decay.value - 0.5) < decay.step_error
    wave = sc.expect(BROWNIAN, lambda y: np.cos(y[0]), 1.0, seed=0)  # every step is exact
    assert wave.step_error < 1e-12 < abs(wave.value - np.exp(-0.5)) < wave.sampling_error


def test_allen_cahn():
    energy = sc.expect(sc.models.allen_cahn(), MASS_AND_ENERGY["energy"], time=1.0, rtol=1e-4, seed=0)
    assert covers(energy, 3.7038, slack=1e-4)  # an independent multilevel run, with its own error
    assert energy.error <= 1e-4 * energy.value


@pytest.mark.parametrize("modes", [32, 256])
def test_noise_strength_does_not_depend_on_the_grid(modes):
    noise = [lambda t, u, k=k: np.sqrt(2) * np.sin(k * np.pi * u.x) for k in range(1, 9)]
    equation = sc.SPDE(sc.Sine(modes), sc.laplacian, noise=noise, calculus="ito", initial=0.0)
    rates = 2 * (np.pi * np.arange(1, 9)) ** 2
    result = sc.expect(equation, lambda u: u.norm() ** 2, time=0.1, rtol=5e-3, seed=0)
    assert covers(result, np.sum(-np.expm1(-0.1 * rates) / rates))


COVERAGE = {
    "smooth": (sc.models.linear_heat("ito"), MASS_AND_ENERGY["energy"], 8.30291000435, 1e-3),
    "kinked": (
        sc.SDE(drift=lambda t, y: -y, noise=[1.0], calculus="ito", initial=0.0),
        lambda y: np.maximum(y[0], 0),
        np.sqrt(-np.expm1(-2) / (4 * np.pi)),
        1e-3,
    ),
    "discontinuous": (
        sc.SDE(drift=lambda t, y: -y, noise=[1.0], calculus="ito", initial=0.0),
        lambda y: y[0] > 1,
        norm.sf(np.sqrt(2 / -np.expm1(-2))),
        3e-2,
    ),
}


@pytest.mark.parametrize("name", COVERAGE)
def test_the_error_bar_covers_and_is_tight(name):
    equation, observable, exact, rtol = COVERAGE[name]
    results = [sc.expect(equation, observable, 1.0, rtol=rtol, seed=seed, workers=1) for seed in range(30)]
    misses, bounds = np.array([(result.value - exact, result.error) for result in results]).T
    assert (np.abs(misses) <= bounds).sum() >= 27
    assert np.median(bounds) <= 10 * np.sqrt(np.mean(misses**2))


def test_noise_in_a_mode_too_stiff_for_any_step_is_not_overlooked():
    noise = [
        lambda t, u: np.sqrt(2) * np.sin(np.pi * u.x),
        lambda t, u: 3 * np.sqrt(2) * np.sin(12 * np.pi * u.x),
    ]
    equation = sc.SPDE(sc.Sine(32), 0.1 * sc.laplacian, noise=noise, calculus="ito", initial=0.0)
    rates = 0.2 * (np.pi * np.array([1, 12])) ** 2
    result = sc.expect(equation, lambda u: u.norm() ** 2, time=1.0, rtol=1e-2, seed=0)
    assert covers(result, np.sum([1, 9] * -np.expm1(-rates) / rates))


@pytest.mark.parametrize(
    ("strength", "variance"),
    [
        (lambda t: np.sin(16 * np.pi * t), 0.5),
        (lambda t: np.exp(-(((t - 0.31) / 0.01) ** 2)), 0.01 * np.sqrt(np.pi / 2)),
    ],
    ids=["vanishes on coarse grids", "pulse"],
)
def test_fast_changes_in_time_are_not_stepped_over(strength, variance):
    equation = sc.SDE(noise=[lambda t, y: strength(t)], calculus="ito", initial=1.0)
    assert covers(sc.expect(equation, lambda y: y[0] ** 2, 1.0, rtol=3e-3, seed=0), 1 + variance)


def test_fine_scales_that_appear_late_are_not_lost_on_a_coarser_space():
    def drift(t, u):
        return 50 * np.exp(-(((t - 0.9) / 0.01) ** 2)) * np.cos(20 * u.x)

    equation = sc.SPDE(sc.Fourier(64, 2 * np.pi), drift=drift, noise=[0.1], calculus="ito", initial=1.0)
    assert covers(sc.expect(equation, lambda u: u.at(0), 1.0, rtol=1e-3, seed=0), 1 + 0.5 * np.sqrt(np.pi))


def test_the_weights_of_widened_samples_leave_a_constant_exact():
    assert sc.expect(BROWNIAN, lambda y: 7 + 0 * y[0], 1.0, seed=0).value == pytest.approx(7, rel=1e-14)


def test_a_rare_event_is_looked_for():
    assert covers(sc.expect(BROWNIAN, lambda y: y[0] > 4, 1.0, atol=1e-3, seed=0), norm.sf(4))


def test_several_times_and_a_mean_field():
    equation, times = sc.models.linear_heat("ito"), np.array([0, 0.3, 1])
    result = sc.expect(equation, {"mean": lambda u: u, "at": lambda u: u.at(1.0)}, times, rtol=1e-3, seed=0)
    decay = 0.5 * np.exp(-0.1 * times)
    assert result["mean"].value == pytest.approx(1 + np.outer(decay, np.sin(result.points[0])), abs=1.5e-3)
    assert covers(result["at"], 1 + decay * np.sin(1))


def test_a_seed_fixes_the_result_and_a_fresh_one_is_reported():
    def run(seed):
        return sc.expect(BROWNIAN, lambda y: np.cos(y[0]), 1.0, seed=seed)

    first = run(None)
    assert run(first.seed).value == first.value != run(first.seed + 1).value


def test_a_spent_budget_returns_the_best_estimate():
    with pytest.warns(sc.AccuracyWarning, match="budget of 100,000"):
        result = sc.expect(BROWNIAN, lambda y: np.cos(y[0]), 1.0, rtol=1e-10, budget=100_000, seed=0)
    assert result.converged is False and "NOT CONVERGED" in str(result)
    assert result.cost <= 100_000 and covers(result, np.exp(-0.5))


def test_an_exact_zero_under_rtol_ends_with_advice_and_converges_under_atol():
    def odd(y):  # its kinks leave the run to sampling
        return y[0] ** 3 + np.clip(y[0], -1, 1)

    with pytest.warns(sc.AccuracyWarning, match="give atol"):
        result = sc.expect(BROWNIAN, odd, 1.0, rtol=1e-3, seed=0)
    assert not result.converged and covers(result, 0)
    assert sc.expect(BROWNIAN, odd, 1.0, atol=1e-3, seed=0).converged


@pytest.mark.parametrize("noise", [[], [lambda t, u: u]], ids=["deterministic", "random"])
def test_a_value_that_cancels_on_every_path_is_zero_to_round_off(noise):
    equation = sc.SPDE(sc.Fourier(32, 2 * np.pi), sc.laplacian, noise=noise, calculus="ito", initial=np.sin)
    result = sc.expect(equation, lambda u: u.integral(), 1.0, seed=0)
    assert result.converged and covers(result, 0) and result.error < 1e-12
    assert sc.expect(equation, lambda u: u.integral(), 1.0, steps=2).space_error == 0


def test_a_tiny_value_is_not_taken_for_round_off():
    equation = sc.SPDE(
        sc.Sine(8, np.pi), sc.laplacian, noise=[lambda t, u: u / 9], calculus="ito", initial=np.sin
    )
    result = sc.expect(equation, lambda u: u.at(np.pi / 2), 60.0, rtol=1e-3, seed=0)
    assert covers(result, np.exp(-60)) and result.error < 1e-3 * result.value


def test_a_space_that_is_too_coarse_draws_a_warning():
    def burgers(modes):
        terms = {"drift": lambda t, u: -u * u.diff(), "noise": [0.1], "calculus": "ito", "initial": np.sin}
        equation = sc.SPDE(sc.Fourier(modes, length=2 * np.pi), 0.05 * sc.laplacian, **terms)
        return sc.expect(equation, lambda u: u.diff().norm(), 1.5, rtol=1e-3, seed=0)

    with pytest.warns(sc.ResolutionWarning, match=r"Fourier\(16.*too coarse"):
        coarse = burgers(16)
    assert coarse.space_error == pytest.approx(abs(burgers(128).value - coarse.value), rel=0.5)
