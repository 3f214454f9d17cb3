"""Levels that share no paths: sorted ones for small SDEs, and plain ones under chaos."""

import numpy as np
import pytest

import spdecub as sc
from spdecub.engine.problem import Problem
from spdecub.engine.time_grid import TimeGrid
from spdecub.execution.runner import TaskRunner
from spdecub.methods.error_estimate import Expected, Table, remainder
from spdecub.methods.multilevel.challengers.sorting import Sorted
from spdecub.methods.multilevel.level import Level
from spdecub.observables.readout import Readout
from spdecub.sampling.coupling import Coupling
from spdecub.sampling.importance import ImportanceSampled
from spdecub.sampling.random_points import Sobol
from spdecub.schemes.mild import MILD
from spdecub.schemes.splitting import SPLITTING

POINTS = Sobol(streamed=True, tabulated=True)


def two_wells(*more):
    drift = lambda t, y: [y[1], y[0] - y[0] ** 3 - y[1] + 0.2]  # noqa: E731
    return sc.SDE(drift=drift, noise=[[0, 1.5], *more], calculus="ito", initial=[0, -1])


def tally(problem, coupling, driver, rounds):
    level = Level(problem, coupling, driver, 0)
    with TaskRunner.here(problem, coupling.grid.times) as runner:
        for level.wanted in rounds:
            Level.sample(runner, [level])
    return level.tally.mean.item(), np.linalg.norm(level.tally.deviations)


@pytest.mark.parametrize("scheme", [MILD, SPLITTING])
@pytest.mark.parametrize("width", [1, 2, 3, 4])
def test_sorted_paths_have_the_law_of_the_steps(scheme, width):
    """Sums of Brownian motions take no step error, and each component has a motion of its own."""
    equation = sc.SDE(noise=list(np.tri(width)), calculus="ito", initial=np.zeros(width))
    problem = Problem.of(equation.dynamics, lambda y: np.cos(y.sum(axis=0) / width))
    coupling = Coupling(TimeGrid.of(16, np.array([2.0])), scheme)
    mean, bar = tally(problem, coupling, Sorted(POINTS, width), rounds=[3, 100, 1000])
    assert abs(mean - np.exp(-np.sum(np.arange(1, width + 1) ** 2) / width**2)) < bar < 0.01


def test_sorting_gains_where_sobol_points_no_longer_do():
    problem = Problem.of(two_wells().dynamics, lambda y: y[0])
    coupling = Coupling(TimeGrid.of(160, np.array([20.0])), MILD)
    plain = tally(problem, coupling, ImportanceSampled(POINTS, 1), [1024])
    in_order = tally(problem, coupling, Sorted(POINTS, 2), [1024])
    assert abs(plain[0] - in_order[0]) < plain[1] + in_order[1] and in_order[1] < plain[1] / 2.5


def test_a_long_horizon_reaches_the_gibbs_law_and_workers_agree():
    x = np.linspace(-5, 5, 2001)
    density = np.exp((x**2 / 2 - x**4 / 4 + 0.2 * x) * 2 / 1.5**2)
    options = {"time": 20.0, "rtol": 2e-2, "seed": 0}
    result = sc.expect(two_wells(), lambda y: y[0] ** 2, workers=1, **options)
    assert result.converged and abs(result.value - density @ x**2 / density.sum()) < result.error
    assert len(result.steps) == 1  # the value stands on the finest steps alone
    assert sc.expect(two_wells(), lambda y: y[0] ** 2, workers=2, **options).value == result.value


@pytest.mark.parametrize("order", [1, 2, 4])
def test_the_bound_across_two_levels_covers_and_is_tighter(order):
    """Three values of their own, with known step errors and sampling errors of 1 at 95 %."""
    random, readout = np.random.default_rng(0), Readout([])
    errors = random.uniform(0, 1, (4000, 1)) * random.choice([0, 0.1, 1, 3], (4000, 1))
    values = errors * 2.0 ** (order * np.array([2, 1, 0]))[:, None, None] + random.normal(
        0, 0.4, (3, 4000, 1)
    )
    noise = np.full((2, 4000, 1), np.sqrt(2))
    usual = remainder(Table(np.diff(values, axis=0), noise), Expected(2), readout)
    rest = remainder(Table(np.diff(values, axis=0), noise, noise[0]), Expected(2), readout)
    is_used = rest.blur[2] > 0
    assert np.mean(np.abs(values[2])[is_used] <= 1 + rest.error[is_used]) > 0.97
    assert np.median((rest.error / usual.error)[errors == 0]) < 0.5


def test_under_chaos_levels_are_sampled_apart():
    """A stirred torus that keeps volumes, so paths spread evenly over it."""

    def drift(t, y):
        return [2 * np.sin(y[(i + 1) % 5]) + 2 * np.cos(y[(i + 2) % 5]) for i in range(5)]

    equation = sc.SDE(drift=drift, noise=list(0.5 * np.eye(5)), calculus="ito", initial=np.arange(5.0))
    result = sc.expect(equation, lambda y: (np.cos(y) ** 2).mean(axis=0), 20.0, rtol=3e-2, seed=0, workers=1)
    assert result.converged and abs(result.value - 0.5) < result.error and len(result.steps) == 1
