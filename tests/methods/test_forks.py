"""Paths that share their beginning, on equations that forget it."""

import re

import numpy as np
import pytest
from scipy.stats import norm

import spdecub as sc
from spdecub.backends.base import NUMPY
from spdecub.checks.base import Constraints
from spdecub.engine.problem import Problem
from spdecub.engine.time_grid import TimeGrid
from spdecub.execution.runner import TaskRunner
from spdecub.methods.multilevel.challengers.forking import best_fork
from spdecub.methods.multilevel.challengers.sorting import Sorted
from spdecub.methods.multilevel.estimate import Estimate
from spdecub.methods.multilevel.hierarchy import Hierarchy
from spdecub.methods.multilevel.level import Level
from spdecub.methods.multilevel.start import Start
from spdecub.sampling.coupling import Coupling
from spdecub.sampling.forks import Forked
from spdecub.sampling.importance import ImportanceSampled
from spdecub.sampling.random_points import Sobol
from spdecub.schemes.mild import MILD
from spdecub.schemes.splitting import SPLITTING

POINTS = ImportanceSampled(Sobol(streamed=True, tabulated=True), 1)


def sampled(problem, coupling, driver, rounds):
    level = Level(problem, coupling, driver, 0)
    with TaskRunner.here(problem, coupling.grid.times) as runner:
        for level.wanted in rounds:
            Level.sample(runner, [level])
    return level.tally.mean.ravel(), 1.5 * np.linalg.norm(level.tally.deviations, axis=0).ravel()


def fork_time(result):
    found = re.search(r"branches of each trunk from time ([\d.]*\d)", result.explain())
    return found and float(found[1])


@pytest.mark.parametrize("inner", [POINTS, Sorted(POINTS, 1)])
@pytest.mark.parametrize("scheme", [MILD, SPLITTING])
def test_branches_keep_their_law_though_nothing_is_forgotten(inner, scheme):
    """Brownian motion from a random start, seen before and after the fork, in groups of odd sizes."""
    equation = sc.SDE(noise=[1.0], calculus="ito", initial=sc.Random(norm(0, 0.5)))
    problem, times = Problem.of(equation.dynamics, lambda y: np.cos(y[0])), np.array([0.0, 0.5, 1.5, 2.0])
    coupling = Coupling(TimeGrid.of(16, times), scheme)
    means, bars = sampled(problem, coupling, Forked(inner, 1.0, 8), rounds=[3, 100, 4000])
    assert (np.abs(means - np.exp(-(0.25 + times) / 2)) < bars).all() and bars.max() < 0.02


def test_a_difference_in_step_stays_on_shared_paths():
    """Euler's steps for dy = y dB have the second moment (1 + h)^n."""
    equation = sc.SDE(noise=[lambda t, y: y], calculus="ito", initial=1.0)
    problem = Problem.of(equation.dynamics, lambda y: y[0] ** 2)
    coupling = Coupling(TimeGrid.of(8, np.array([0.5])), MILD, joined=2)
    (mean,), (bar,) = sampled(problem, coupling, Forked(POINTS, 0.25, 4), rounds=[2**16])
    assert abs(mean - ((1 + 1 / 16) ** 8 - (1 + 1 / 8) ** 4)) < bar < 0.005


@pytest.mark.parametrize("rate", [0.0, 0.02, 0.5, 2.0])
def test_the_fork_goes_where_the_start_is_forgotten(rate):
    """Of an Ornstein–Uhlenbeck process's variance, the share exp(−2 rate w) is decided a time w earlier."""
    equation = sc.SDE(drift=lambda t, y: -rate * y, noise=[1.0], calculus="ito", initial=0.0)
    coupling = Coupling(TimeGrid.of(256, np.array([32.0])), MILD)
    with TaskRunner.here(Problem.of(equation.dynamics, lambda y: y[0]), coupling.grid.times) as runner:
        fork = best_fork(runner, coupling, POINTS, 2**12, np.ones((1, 1)))
    assert fork is None if rate < 0.1 else 2 < 2 * rate * (32 - fork.time) < 9


def settled_ring(count=6):
    """A gradient flow, whose components are independent under its Gibbs law, and the second moment there."""
    x = np.linspace(-5, 5, 2001)
    density = np.exp(-(x**2) - x**4 / 2)
    equation = sc.SDE(
        drift=lambda t, y: -y - y**3, noise=list(np.eye(count)), calculus="ito", initial=[1] * count
    )
    return equation, density @ x**2 / density.sum()


def test_a_hierarchy_whose_base_has_risen_to_the_top_goes_on_uncoupled():
    equation, exact = settled_ring()
    problem = Problem.of(equation.dynamics, lambda y: (y**2).mean(axis=0))
    grid = TimeGrid.of(64, np.array([6.0]))
    start = Start(Constraints(MILD, grid), [0], np.zeros((1, 1)), NUMPY, POINTS, on_a_model=False)
    hierarchy = Hierarchy(problem, start, 0)
    with TaskRunner.here(problem, grid.times) as runner:
        for difference in hierarchy.levels[1:]:
            Level.sample(runner, hierarchy.levels)
            difference.wanted = 2**20  # so dear that the base moves up
            hierarchy.raise_bases()
        base = hierarchy.columns[0].base
        hierarchy.drive_by(Forked(POINTS, 4.5, 4))
        hierarchy.uncouple()
        Level.sample(runner, hierarchy.levels)
    estimate = Estimate(hierarchy, runner.problem.observer.readout, start.round_off, refine=False)
    assert [level.grid.steps for level in hierarchy.levels] == [64, 128, 256] and hierarchy.levels[-1] is base
    assert abs(estimate.outcome.value - exact) < 1.5 * estimate.error < 0.3 * exact


def test_a_long_run_forks_and_workers_agree():
    (equation, exact), options = settled_ring(), {"time": 30.0, "rtol": 1e-2, "seed": 0}
    result = sc.expect(equation, lambda y: y[0] ** 2, workers=1, **options)
    assert result.converged and abs(result.value - exact) < 1.5 * result.error
    assert 25 < fork_time(result) < 30
    assert sc.expect(equation, lambda y: y[0] ** 2, workers=2, **options).value == result.value


@pytest.mark.parametrize(
    "observable, time",
    [(lambda y: y[0] ** 2, [10.0, 30.0]), (sc.path_integral(lambda t, y: y[0] ** 2), 30.0)],
    ids=["an early output", "an integral"],
)
def test_what_depends_on_early_noise_keeps_whole_paths(observable, time):
    result = sc.expect(settled_ring()[0], observable, time, rtol=2e-2, seed=0, workers=1)
    assert result.converged and fork_time(result) is None


def test_a_forked_run_goes_on_from_its_checkpoint(tmp_path):
    options = {"time": 30.0, "rtol": 1e-2, "seed": 0, "workers": 1, "checkpoint": tmp_path / "run"}
    first, again = (sc.expect(settled_ring()[0], lambda y: y[0] ** 2, **options) for _ in range(2))
    assert fork_time(first) and again.value == first.value and again.error == first.error
