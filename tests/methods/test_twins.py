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
from spdecub.sampling.random_points import Sobol
from spdecub.schemes.mild import MILD
from spdecub.schemes.splitting import MERGED_SPLITTING

TIMES = np.array([1.0])
BOTH = Coupling(TimeGrid.of(8, TIMES), MILD, 2, (0, -1))


def followed(coupling, problem, count, room):
    """On the same paths whatever the `room` in a batch."""
    random, driver, demand = np.random.default_rng(0), Sobol(streamed=True), coupling.demand(problem)
    points = random.standard_normal((count, *driver.shape(demand)))
    paths = driver.paths(demand, points, random.integers(2**63, size=count, dtype=np.uint64), count)
    return next(coupling.follow(problem, paths, room))[:, 0]


def samples(paths, count, observable=lambda u: (u**2).integral(), room=1):
    equation = sc.SPDE(
        sc.Fourier(64, 2 * np.pi),
        0.1 * sc.laplacian,
        drift=lambda t, u: u - u**3,
        noise=sc.WhiteNoise(0.3),
        calculus="ito",
        initial=np.sin,
    )
    problem = Request().plan(equation, Observer(equation.dynamics, named(observable)), TIMES).problem
    return followed(paths, problem, count, room)


@pytest.mark.parametrize(
    "twins", [{"swapped": True}, {"mirrored": True}, {"swapped": True, "mirrored": True}]
)
def test_twins_give_the_same_in_one_batch_as_one_after_another(twins):
    paths, observable = replace(BOTH, **twins), sc.at_times([0.5, 1.0], lambda u, v: (u * v).integral())
    together, apart = (samples(paths, 4, observable, room) for room in (4, 1))
    assert together == pytest.approx(apart, abs=1e-12) and np.abs(together).min() > 1e-6


def test_both_directions_of_a_splitting_give_the_same_in_one_batch():
    xi, times = sc.Random(scipy.stats.uniform()), TimeGrid.of(4, TIMES)
    noise = [lambda t, y: xi * np.sin(y[::-1]), lambda t, y: [t * y[1], 0.3]]
    equation = sc.SDE(drift=lambda t, y: -xi * y**3, noise=noise, calculus="ito", initial=[1, xi])
    problem = Request().plan(equation, Observer(equation.dynamics, named(lambda y: y[0])), TIMES).problem
    found = [followed(Coupling(times, MERGED_SPLITTING, 2), problem, 4, room) for room in (2, 1)]
    assert found[0] == pytest.approx(found[1], abs=1e-9) and np.abs(found).min() > 1e-6


def test_the_backward_path_quietens_a_difference_in_step_and_space_more_than_the_mirrored_one():
    swapped, mirrored = (samples(replace(BOTH, **{twin: True}), 256) for twin in ("swapped", "mirrored"))
    assert swapped.std() < mirrored.std() / 2
    assert swapped.mean() == pytest.approx(mirrored.mean(), abs=4 * mirrored.std() / 16)
