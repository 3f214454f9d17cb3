"""The antithetic versions of a path, in differences between steps and between spaces."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.stats

import spdecub as sc
from spdecub.engine.time_grid import TimeGrid
from spdecub.expectation.request import Request
from spdecub.observables.observer import Observer, named
from spdecub.sampling.coupling import Coupling

TIMES = np.array([1.0])
BOTH = Coupling(TimeGrid.of(8, TIMES), 2, "mild", (0, -1), streamed=True)


def samples(paths, count, observable=lambda u: (u**2).integral(), batch=None):
    equation = sc.SPDE(
        sc.Fourier(64, 2 * np.pi),
        0.1 * sc.laplacian,
        drift=lambda t, u: u - u**3,
        noise=sc.WhiteNoise(0.3),
        calculus="ito",
        initial=np.sin,
    )
    problem = Request().plan(equation, Observer(equation.dynamics, named(observable)), TIMES).problem
    problem.batch = batch or problem.batch
    random = np.random.default_rng(0)
    points = random.standard_normal((count, *paths.coordinates(problem)))
    return next(paths(problem, points, random.integers(2**63, size=count, dtype=np.uint64)))[:, 0]


@pytest.mark.parametrize(
    "twins", [{"swapped": True}, {"mirrored": True}, {"swapped": True, "mirrored": True}]
)
def test_twins_give_the_same_in_one_batch_as_one_after_another(twins):
    paths, observable = replace(BOTH, **twins), sc.at_times([0.5, 1.0], lambda u, v: (u * v).integral())
    together, apart = (samples(paths, 4, observable, batch) for batch in (16, 4))
    assert together == pytest.approx(apart, abs=1e-12) and np.abs(together).min() > 1e-6


def test_both_directions_of_a_splitting_give_the_same_in_one_batch():
    xi, times = sc.Random(scipy.stats.uniform()), TimeGrid.of(4, TIMES)
    noise = [lambda t, y: xi * np.sin(y[::-1]), lambda t, y: [t * y[1], 0.3]]
    equation = sc.SDE(drift=lambda t, y: -xi * y**3, noise=noise, calculus="ito", initial=[1, xi])
    problem = Request().plan(equation, Observer(equation.dynamics, named(lambda y: y[0])), TIMES).problem
    paths, found = Coupling(times, 2, "merged splitting", streamed=True), []
    points = np.random.default_rng(0).standard_normal((4, *paths.coordinates(problem)))
    for problem.batch in 8, 4:
        found.append(next(paths(problem, points, np.arange(4, dtype=np.uint64))))
    assert found[0] == pytest.approx(found[1], abs=1e-9) and np.abs(found).min() > 1e-6


def test_the_backward_path_quietens_a_difference_in_step_and_space_more_than_the_mirrored_one():
    swapped, mirrored = (samples(replace(BOTH, **{twin: True}), 256) for twin in ("swapped", "mirrored"))
    assert swapped.std() < mirrored.std() / 2
    assert swapped.mean() == pytest.approx(mirrored.mean(), abs=4 * mirrored.std() / 16)
