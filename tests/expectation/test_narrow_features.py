"""Barriers and traps that long steps jump over, so that all coarse levels agree on another equation."""

import importlib
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import i0, i1
from scipy.stats import norm

import spdecub as sc
from spdecub.engine.problem import Problem
from spdecub.integrators.step_control import Halving
from spdecub.schemes.base import Step
from spdecub.schemes.mild import MILD
from spdecub.schemes.rejection import take_step


def bell(y, width, centre=0.5):
    return np.exp(-(((y - centre) / width) ** 2))


def barrier(width):
    """The force of a potential of height 1.5."""
    return lambda y: 3 * (y - 0.5) / width**2 * bell(y, width)


def diffusion(drift=None, noise=None):
    fields = {
        "drift": drift and (lambda t, y: drift(y)),
        "noise": [(lambda t, y: noise(y)) if noise else 1.0],
    }
    return sc.SDE(**fields, calculus="ito", initial=0.0)


@pytest.fixture
def kolmogorov(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    solve = importlib.import_module("independent_answers").kolmogorov_on_a_line

    def mean(payoff, drift=np.zeros_like, noise=np.ones_like):
        return solve(lambda y, k: drift(y), lambda y, k: noise(y) ** 2, payoff, 0.0, np.ones(1), 6, 3200)

    return mean


@pytest.mark.parametrize(
    "fields",
    [
        {"drift": barrier(0.08)},
        {"drift": lambda y: -20 * bell(y, 0.06)},
        {"noise": lambda y: 1 - 0.85 * bell(y, 0.06)},
    ],
    ids=["barrier", "wall", "trap"],
)
def test_the_steps_follow_a_narrow_feature(fields, kolmogorov):
    def beyond(y):
        return 1.0 * (y > 0.8)

    exact = kolmogorov(beyond, **fields)
    result = sc.expect(diffusion(**fields), lambda y: beyond(y[0]), 1.0, atol=0.04, seed=0, workers=1)
    assert result.converged and abs(result.value - exact) < 1.5 * result.error < norm.sf(0.8) - exact


def test_a_field_meets_the_same_trap(kolmogorov):
    def trap(y):
        return 1 - 0.85 * bell(y, 0.06)

    equation = sc.SPDE(sc.Fourier(4), sc.laplacian, noise=[lambda t, u: trap(u)], calculus="ito", initial=0.0)
    result = sc.expect(equation, lambda u: (u**2).integral(), 1.0, rtol=0.1, seed=0, workers=1)
    exact = kolmogorov(np.square, noise=trap)
    assert result.converged and abs(result.value - exact) < 1.5 * result.error < 1 - exact


def test_a_particle_without_noise_bounces_off_a_thin_wall():
    def rates(t, y):
        return [y[1], barrier(0.004)(y[0])]

    exact = solve_ivp(rates, (0, 1), [0, 1.3], max_step=5e-4, rtol=1e-9, atol=1e-9).y[0, -1]
    result = sc.expect(sc.SDE(drift=rates, calculus="ito", initial=[0, 1.3]), lambda y: y[0], 1.0, rtol=1e-3)
    assert exact < 0 and result.converged and abs(result.value - exact) < 1.5 * result.error


def test_a_feature_beyond_the_finest_steps_is_named():
    with pytest.warns(sc.AccuracyWarning, match="a noise has a peak or dip.*more than 32,768"):
        trapped = diffusion(noise=lambda y: 1 - 0.99 * bell(y, 1e-3))
        result = sc.expect(trapped, lambda y: y[0] ** 2, 1.0, rtol=0.05, seed=0, workers=1)
    assert result.converged is False


def test_extrapolation_over_steps_that_jump_over_it_warns():
    options = {"steps": 2, "method": sc.QuasiMonteCarlo(256), "extrapolate": True, "seed": 0, "workers": 1}
    with pytest.warns(sc.AccuracyWarning, match="the drift has a peak or dip"):
        sc.expect(diffusion(barrier(0.02)), lambda y: y[0], 1.0, **options)


def test_only_a_nonlinear_payoff_needs_steps_that_follow_its_integrand():
    def spike(t, y):
        return norm.pdf(y[0], 0.5, 0.001)

    local_time = 2 * (norm.pdf(0.5) - 0.5 * norm.sf(0.5))
    mean = sc.expect(diffusion(), sc.path_integral(spike), 1.0, rtol=0.1, seed=0, workers=1)
    assert mean.converged and abs(mean.value - local_time) < 1.5 * mean.error
    with pytest.warns(sc.AccuracyWarning, match="integrand of a path integral has a peak"):
        survival = sc.path_integral(spike, lambda y, total: np.exp(-total))
        sc.expect(diffusion(), survival, 1.0, rtol=0.1, seed=0, workers=1)


@pytest.mark.parametrize(
    "fields",
    [
        {"drift": lambda y: np.abs(y - 0.3) - 3 * y},
        {"noise": lambda y: 0.5 + np.sqrt(np.abs(y - 0.3))},
        {"drift": lambda y: 1e-4 * np.sin(1000 * y) - y},
        {"noise": lambda y: 1 + 0.01 * np.sin(1000 * y)},
    ],
    ids=["kink", "root", "faint ripple in the drift", "faint ripple in the noise"],
)
def test_what_is_harmless_costs_no_short_steps(fields):
    result = sc.expect(diffusion(**fields), lambda y: np.cos(y[0]), 1.0, rtol=0.05, seed=0, workers=1)
    assert result.converged and result.steps[-1] <= 64


@pytest.mark.parametrize(
    ("drift", "noise"), [(barrier(0.3), None), (None, lambda y: 1 - 0.85 * bell(y, 0.2))]
)
def test_simulated_paths_feel_it(drift, noise, kolmogorov):
    fields = {"drift": drift} if drift else {"noise": noise}
    mean, square = (kolmogorov(lambda y, power=power: y**power, **fields) for power in (1, 2))
    ends = sc.simulate(diffusion(**fields), 1.0, steps=2, samples=8000, seed=0).values[:, -1]
    deviation = np.sqrt(square - mean**2)
    assert abs(ends.mean() - mean) < 0.05 * deviation and ends.std() == pytest.approx(deviation, rel=0.04)


def test_a_jump_in_the_drift_is_not_chased_by_ever_shorter_steps(kolmogorov):
    def friction(y):
        return -2 * np.sign(y)

    stepper, halving = Problem.of(diffusion(friction).dynamics, lambda y: y[0]).stepper(MILD), Halving()
    states = np.random.default_rng(0).uniform(-0.2, 0.2, (1000, 1))
    take_step(stepper, Step(0.0, 0.1), states, stepper.draw(0.1, 0 * states), halving=halving)
    assert halving.rows > 0 and halving.depth <= 2  # a steep smooth drift is halved four times for accuracy

    result = sc.expect(diffusion(friction), lambda y: y[0] ** 2, 1.0, rtol=0.03, seed=0, workers=1)
    assert result.converged and abs(result.value - kolmogorov(np.square, friction)) < 1.5 * result.error


def test_a_wide_feature_that_needs_only_two_steps_leaves_the_grid_whole():
    result = sc.expect(diffusion(lambda y: -np.sin(y) / 2), lambda y: np.cos(y[0]), 28.0, rtol=1e-2, seed=0)
    assert result.converged and abs(result.value - i1(1) / i0(1)) < result.error
