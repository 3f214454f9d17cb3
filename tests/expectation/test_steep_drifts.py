"""Drifts that are steep where paths start, or where only a few of them go."""

import numpy as np
import pytest
from scipy.interpolate import interp1d
from scipy.stats import norm

import spdecub as sc
from spdecub.engine.problem import Problem
from spdecub.observables.observer import Observer
from spdecub.schemes.base import Step
from spdecub.schemes.mild import MILD
from spdecub.schemes.rejection import take_step
from spdecub.schemes.splitting import MERGED_SPLITTING


def gibbs_square(potential, size):
    x = np.linspace(-6, 6, 4001)
    density = np.exp(-2 * potential(x) / size**2)
    return density @ x**2 / density.sum()


def solved(drift, size, start, observable, time, **tolerance):
    equation = sc.SDE(drift=lambda t, y: drift(y), noise=[size] * bool(size), calculus="ito", initial=start)
    result = sc.expect(equation, lambda y: observable(y[0]), time, seed=0, workers=1, **tolerance)
    assert result.converged
    return result


@pytest.mark.parametrize("power, start", [(3, 1e4), (5, 30.0), (9, 4.0)])
def test_a_start_far_up_a_power_takes_few_steps(power, start):
    result = solved(lambda y: -(y**power), 0, start, lambda y: y, 2.0, rtol=1e-5)
    exact = (start ** (1 - power) + 2 * (power - 1)) ** (1 / (1 - power))
    assert abs(result.value - exact) <= result.error and max(result.steps) <= 2**11


@pytest.mark.parametrize("start", [-6.0, -12.0])
def test_a_step_off_an_exponential_wall_does_not_overshoot(start):
    """Without noise, y = log(exp(start) + t). Long steps all end far beyond the strike, and so agree."""
    size, end = 1e-3, np.log(np.exp(start) + 1)
    result = solved(lambda y: np.exp(-y), size, start, lambda y: 1 + (y > end + 0.5), 1.0, rtol=1e-2)
    assert result.value == pytest.approx(1, abs=1e-9)
    result = solved(lambda y: np.exp(-y), size, start, np.exp, 1.0, rtol=1e-3)
    assert abs(result.value - np.exp(end)) <= result.error + size**2


def test_a_random_start_may_be_steep_for_some_draws_only():
    result = solved(lambda y: -(y**3), 0, sc.Random(norm(0, 100)), np.square, 1.0, rtol=1e-3)
    z = np.linspace(-8, 8, 1_600_001)
    exact = np.average((100 * z) ** 2 / (1 + 2 * (100 * z) ** 2), weights=norm.pdf(z))
    assert abs(result.value - exact) <= 1.5 * result.error


def test_a_field_with_a_steep_start():
    """It stays level, so each point solves y′ = −y³."""
    equation = sc.SPDE(
        sc.Fourier(16), sc.laplacian, drift=lambda t, u: -(u**3), calculus="ito", initial=500.0
    )
    result = sc.expect(equation, lambda u: u.integral(), 1.0, rtol=1e-5)
    assert abs(result.value - (500.0**-2 + 2) ** -0.5) <= result.error and max(result.steps) <= 2**11


def test_the_stationary_law_from_a_steep_start():
    equation = sc.SDE(drift=lambda t, y: -(y**5), noise=[0.7], calculus="ito", initial=40.0)
    result = sc.stationary(equation, lambda y: y[0] ** 2, rtol=3e-2, seed=0, workers=1)
    assert result.converged and abs(result.value - gibbs_square(lambda x: x**6 / 6, 0.7)) < result.error


def test_rare_halvings_do_not_set_the_steps_of_a_long_horizon():
    result = solved(lambda y: y - y**5, 2.0, 0.5, np.square, 15.0, rtol=3e-2)
    assert abs(result.value - gibbs_square(lambda x: x**6 / 6 - x**2 / 2, 2.0)) < 1.5 * result.error
    assert max(result.steps) <= 2**11


@pytest.mark.parametrize("scheme", [MILD, MERGED_SPLITTING])
def test_an_exponential_wall_is_not_taken_for_a_jump(scheme):
    """For y′ = −sinh y, tanh(y/2) decays like exp(−t). The mild form hands such steps over."""
    equation = sc.SDE(drift=lambda t, y: -np.sinh(y), noise=[1.0], calculus="ito", initial=0.0)
    problem = Problem(equation.dynamics, Observer(equation.dynamics, {0: lambda y: y[0]}))
    stepper, starts = problem.stepper(scheme), np.linspace(6, 9, 301)[:, None]
    calm = stepper.draw(0.2, np.zeros((len(starts), len(stepper.labels(np.array([0.2]))))))
    ends = take_step(stepper, Step(0.0, 0.2), starts, calm)
    assert ends == pytest.approx(2 * np.arctanh(np.tanh(starts / 2) * np.exp(-0.2)), rel=0.05)


def test_a_wall_that_a_jump_in_time_puts_under_the_paths():
    drift = lambda t, y: np.exp(np.where(t < 1, 0, 9) - y)  # noqa: E731
    equation, end = sc.SDE(drift=drift, noise=[1e-4], calculus="ito", initial=0.0), np.log(2 + np.exp(9))
    result = sc.expect(equation, lambda y: 1 + (y[0] > end + 0.5), 2.0, rtol=1e-2, seed=0, workers=1)
    assert result.converged and result.value == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("dimension, start", [(4, 0.3), (5, 0.05)])
def test_the_pole_of_a_bessel_process_throws_no_path_far_out(dimension, start):
    result = solved(lambda y: (dimension - 1) / 2 / y, 1.0, start, np.square, 1.0, rtol=5e-3)
    assert abs(result.value - (start**2 + dimension)) <= 1.5 * result.error


def test_a_wall_in_a_component_with_small_units():
    """The larger one hides it. Steps that overshoot then seem to converge at order 1, to the start."""
    drift = lambda t, y: [-y[0], 1e-4 * np.exp(-1e4 * y[1])]  # noqa: E731
    equation = sc.SDE(drift=drift, noise=[lambda t, y: 1e-7 * y], calculus="ito", initial=[5, -7e-4])
    result = sc.expect(equation, lambda y: 1e4 * y[1], 3.0, rtol=1e-2, seed=0, workers=1)
    assert result.converged and abs(result.value - np.log(3 + np.exp(-7))) <= 1.5 * result.error


@pytest.mark.parametrize("noise", [[], [lambda t, y: 1e-3 * y * (1 - y)]], ids=["calm", "noisy"])
def test_a_table_that_ends_near_the_start_is_no_wall(noise):
    """Looking for one reads the drift behind the start, where this table raises an error."""
    table = interp1d([-0.05, 3], [2.1, -4])
    equation = sc.SDE(drift=lambda t, y: table(y), noise=noise, calculus="stratonovich", initial=0.0)
    result = sc.expect(equation, lambda y: y[0], 1.0, rtol=1e-3, seed=0, workers=1)
    assert abs(result.value - (1 - np.exp(-2))) <= result.error + 1e-6
