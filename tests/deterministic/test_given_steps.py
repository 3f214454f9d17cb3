"""Sparse grids on the user's own steps, and in studies."""

import numpy as np
import pytest

import spdecub as sc

# Its splitting is y ↦ e^(−h) y + ΔB, or the same in reverse, so each one's variance is a geometric sum.
PROCESS = sc.SDE(
    drift=sc.VectorField(lambda t, y: -y, lambda t, y, s: np.exp(-s) * y),
    noise=[1.0],
    calculus="stratonovich",
    initial=0.0,
)
HEAT = sc.models.linear_heat("ito")


def mean_cosine(steps):
    forward = np.exp(-2 * np.arange(steps) / steps).sum() / steps
    return (np.exp(-forward / 2) + np.exp(-forward * np.exp(-2 / steps) / 2)) / 2


def energy(u):
    return (u**2).integral()


def test_it_gives_the_schemes_own_value():
    result = sc.expect(PROCESS, lambda y: np.cos(y[0]), 1.0, steps=3, method=sc.SparseGrid())
    assert abs(result.value - mean_cosine(3)) <= result.sampling_error + 1e-15 < 1e-10
    assert np.isnan(result.step_error) and result.converged is None


def test_few_paths_give_a_wider_bar_that_still_covers():
    result = sc.expect(PROCESS, lambda y: np.cos(y[0]), 1.0, steps=8, method=sc.SparseGrid(max_paths=500))
    assert 1e-9 < abs(result.value - mean_cosine(8)) <= result.sampling_error < 1e-2


def test_extrapolation():
    method = sc.SparseGrid(max_paths=20_000)
    result = sc.expect(HEAT, energy, 1.0, steps=4, method=method, extrapolate=True)
    assert abs(result.value - 8.30291000435) <= min(result.error, 2e-5)


def test_a_kink_warns():
    with pytest.warns(sc.AccuracyWarning, match="may be blind"):
        sc.expect(
            PROCESS, lambda y: y[0] ** 2 + np.maximum(y[0] - 3, 0), 1.0, steps=2, method=sc.SparseGrid()
        )


def test_a_study_shows_its_order_without_sampling_error():
    study = sc.convergence_in_time(HEAT, energy, 1.0, [2, 3, 4, 6], reference=8.30291000435)
    assert study.settings["method"].startswith("SparseGrid")
    assert study.order == pytest.approx(2, abs=0.03)
    assert (study.sampling_errors < study.errors / 20).all()


def test_a_study_of_a_formula_goes_beyond_its_trees():
    stock, formula = sc.models.geometric_brownian_motion(mu=0.05, sigma=0.4), sc.cubature.formula(5, 1)
    study = sc.convergence_in_time(
        stock, lambda y: y[0] ** 2, 1.0, [8, 16, 32], reference=np.exp(0.26), formula=formula
    )
    assert study.order == pytest.approx(2, abs=0.03)
    assert (study.sampling_errors < study.errors / 20).all() and study.errors[-1] < 1e-5


def test_a_study_of_a_kink_samples():
    study = sc.convergence_in_time(PROCESS, lambda y: np.maximum(y[0], 0), 1.0, [1, 2, 4])
    assert study.settings["method"].startswith("QuasiMonteCarlo")
