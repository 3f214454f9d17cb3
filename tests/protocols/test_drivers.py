"""What every driver must do. A new one needs an entry in DRIVERS."""

import dataclasses
import inspect
import itertools
import pickle

import numpy as np
import pytest
from scipy import stats

import spdecub as sc
from spdecub.engine.outcome import Tally, bound
from spdecub.engine.problem import Problem
from spdecub.engine.time_grid import TimeGrid
from spdecub.methods.multilevel.challengers.sorting import Sorted
from spdecub.sampling.coupling import Coupling
from spdecub.sampling.driver import Block, Driver, Selection, Wrapper
from spdecub.sampling.forks import Forked
from spdecub.sampling.importance import ImportanceSampled
from spdecub.sampling.random_points import PseudoRandom, Seeded, Sobol
from spdecub.sampling.samples import DrivenWalk, Samples
from spdecub.schemes.splitting import SPLITTING

STREAMED = Sobol(streamed=True, tabulated=True)
DRIVERS = [
    Sobol(),
    STREAMED,
    PseudoRandom(),
    Seeded(),
    ImportanceSampled(Sobol()),
    ImportanceSampled(STREAMED, 1, 0.5, np.array([[0.6, 0.0], [0.0, -0.8]])),
    Forked(ImportanceSampled(STREAMED, 1), 0.5, 4),
    Sorted(STREAMED, 2),
    Forked(Sorted(STREAMED, 2), 0.5, 4),
]
each_driver = pytest.mark.parametrize("driver", DRIVERS, ids=lambda each: each.name)

TIMES = np.array([0.25, 1.0])
GRID = TimeGrid.of(8, TIMES)


def two_motions():
    """Two correlated motions, one from a random start. Steps of any length are exact for them."""
    start = sc.Random(stats.norm(0, 0.5))
    equation = sc.SDE(noise=[[1, 0.5], [0, 1]], calculus="ito", initial=[start, 0])
    observables = [
        lambda y: np.cos(y[0]),
        lambda y: y[0] * y[1],
        sc.path_integral(lambda t, y: y[0] * start),
    ]
    exact = np.array([np.exp(-(0.25 + TIMES) / 2), TIMES / 2, TIMES / 4]).T
    return Problem.of(equation.dynamics, observables), exact


def subclasses(kind):
    for each in kind.__subclasses__():
        yield from (each, *subclasses(each))


def test_every_driver_is_listed():
    own = {each for each in subclasses(Driver) if each.__module__.startswith("spdecub")}
    assert {each for each in own if not inspect.isabstract(each)} == set(map(type, DRIVERS))


@each_driver
def test_its_weighted_paths_have_wieners_law(driver):
    problem, exact = two_motions()
    sums = Samples(DrivenWalk(Coupling(GRID, SPLITTING), driver), 0, 0, range(256), range(64))(problem)
    tally = Tally.of_replicates(sums[..., :-1], sums[:, 0, -1])
    assert (np.abs(tally.mean - exact) < 2 * bound(tally.deviations)).all() and bound(
        tally.deviations
    ).max() < 0.05


@each_driver
def test_its_points_depend_on_their_numbers_alone(driver):
    demand = Coupling(GRID, SPLITTING).demand(two_motions()[0])

    def points(replicates, indices, size, seed=0, driver=driver):
        blocks = list(driver.blocks(demand, Selection(seed, 0, replicates, indices), size))
        return Block(*(np.concatenate(parts, axis=1) for parts in zip(*blocks, strict=True)))

    whole = points(range(3), range(16), 16)
    assert whole.points.shape == (3, 16, np.prod(driver.shape(demand)))
    assert (whole.weights > 0).all() and len(np.unique(whole.seeds)) == 48
    travelled = pickle.loads(pickle.dumps(driver))
    for ours, part in zip(whole, points(range(1, 3), range(4, 16), 5, driver=travelled), strict=True):
        assert ours[1:, 4:] == pytest.approx(part, rel=1e-12)
    assert not np.isin(points(range(3), range(16), 16, seed=1).seeds, whole.seeds).any()


@each_driver
def test_it_is_frozen_and_states_its_cost(driver):
    with pytest.raises(dataclasses.FrozenInstanceError):
        driver.streamed = None
    assert 0 < driver.share(GRID) <= 1 <= driver.branches and 0.5 <= driver.rate <= 1 <= driver.largest_weight


@dataclasses.dataclass(frozen=True)
class GaussHermite(Wrapper):
    """A product of three-point rules, which is a cubature formula of degree 5."""

    name = "Gauss–Hermite points"

    def blocks(self, demand, selection, size):
        nodes, weights = np.polynomial.hermite_e.hermegauss(3)
        choices = np.array(list(itertools.product(range(3), repeat=np.prod(self.shape(demand)))))
        for first in selection.indices[::size]:
            own = choices[None, first : min(first + size, selection.indices.stop)]
            yield Block(nodes[own], weights[own].prod(axis=-1), np.zeros(own.shape[:2], np.uint64))


def test_a_quadrature_rule_can_drive_the_same_paths():
    """E B⁴ = 3 t², to round-off."""
    problem = Problem.of(sc.SDE(noise=[1.0], calculus="ito", initial=0.0).dynamics, lambda y: y[0] ** 4)
    route = DrivenWalk(Coupling(TimeGrid.of(4, TIMES), SPLITTING), GaussHermite(Sobol()))
    (sums,) = Samples(route, 0, 0, range(1), range(3**4))(problem)
    assert sums[:, 0] / sums[:, 1] == pytest.approx(3 * TIMES**2, rel=1e-13)
