"""Which side of the observables' kinks and jumps a state is on."""

import math

import numpy as np
import pytest
from scipy import stats

import spdecub as sc
from spdecub.observables.branches import branches
from spdecub.observables.observer import Observer, named

PLANE = sc.SDE(noise=[[1.0, 0.5]], calculus="ito", initial=[0.2, 1.0])
SPACES = {
    "circle": sc.Fourier(8, length=1),
    "walls": sc.Sine(8, boundary=(1.0, 1.0)),
    "box": sc.Cosine((4, 4)),
}


def observer_of(equation, observables):
    return Observer(equation.dynamics, named(observables))


def on_space(name, initial=1.0):
    return sc.SPDE(SPACES[name], noise=[1.0], calculus="ito", initial=initial)


def assert_parts_in_the_middle(observer, states):
    """The first two states are on one side, and the last two on the other, in any batch."""
    rows = branches(observer, 1.0, states)
    assert (rows[0] == rows[1]).all() and (rows[1] != rows[2]).any() and (rows[2] == rows[3]).all()
    for batch in (slice(2, 3), slice(2), slice(1, 4)):
        assert np.array_equal(branches(observer, 1.0, states[batch]), rows[batch])


def around_one(observer, column):
    states = observer.start(4)
    states[:, column] = 0.98, 0.99, 1.01, 1.02
    return states


ROUGH_AT_ONE = {
    "narrow window": lambda y: abs(y[0] - 1) < 1e-9,
    "two conditions": lambda y: (y[0] > 1) & (y[0] < 1 + 1e-9),
    "narrow hat": lambda y: np.maximum(0, 1e-9 - abs(y[0] - 1)),
    "equality": lambda y: y[0] == 1,
    "odd power": lambda y: abs(y[0] - 1) ** 3,
    "root": lambda y: np.sqrt(abs(y[0] - 1)),
    "square and itself": lambda y: abs(y[0] - 1) ** 2 + abs(y[0] - 1),
    "call": lambda y: np.maximum(y[0] - 1, 0),
    "floor": lambda y: np.floor(y[0]),
    "cast": lambda y: y[0].astype(int),
    "round": lambda y: np.round(y[0] / 2),
    "remainder": lambda y: y[0] % 1,
    "sign": lambda y: np.sign(y[0] - 1),
    "heaviside": lambda y: np.heaviside(y[0] - 1, 0.5),
    "clip": lambda y: y[0].clip(max=1),
    "narrow clip": lambda y: np.clip(y[0], 1, 1 + 1e-9),
    "select": lambda y: np.select([y[0] < 1], [y[1]], 3.0),
    "table": lambda y: np.interp(y[0], [1 - 1e-9, 1, 1 + 1e-9], [0, 1, 0]),
    "largest": lambda y: y.max(axis=0),
    "smallest, transposed": lambda y: np.min(y.T, 1),
    "sorted": lambda y: np.sort(y, axis=0)[0],
    "sum of moduli": lambda y: np.linalg.norm(y - 1, 1, axis=0),
    "among several": {"smooth": lambda y: y, "rough": lambda y: (y[1], y[0] > 1)},
}


@pytest.mark.parametrize("name", ROUGH_AT_ONE)
def test_an_sde(name):
    observer = observer_of(PLANE, ROUGH_AT_ONE[name])
    assert_parts_in_the_middle(observer, around_one(observer, 0))


@pytest.mark.parametrize(
    "observable",
    [
        lambda y: np.sin(y[0]) * y[1],
        lambda y: abs(y[0]) ** 2 + (2 * abs(y[1])) ** 4,
        lambda y: abs(y[0] + 1j * y[1]),
        lambda y: np.linalg.norm(y, axis=0),
        lambda y: 1.0,
        lambda y: np.array([math.floor(each) for each in y[0]]),  # which has no record
        sc.first_passage(lambda y: y[0] - 1),
    ],
)
def test_an_sde_without_columns(observable):
    observer = observer_of(PLANE, observable)
    assert branches(observer, 1.0, observer.start(3)).shape == (3, 0)


@pytest.mark.parametrize("space", ["circle", "box"])
@pytest.mark.parametrize(
    "observable",
    [
        lambda u: abs(u - 1),
        lambda u: (u > 1).integral(),
        lambda u: abs((u * u).integral() - 1),
        lambda u: np.sqrt(abs((u - 1).integral())),
        lambda u: np.maximum(u, 1).norm(),
        lambda u: np.interp(u, [0, 1, 2], [0, 1, 0]).integral(),
        lambda u: np.round(u / 2).integral(),
    ],
)
def test_a_field(space, observable):
    observer = observer_of(on_space(space), observable)
    assert_parts_in_the_middle(observer, np.array([[0.98], [0.99], [1.01], [1.02]]) * observer.initial)


@pytest.mark.parametrize("space", SPACES)
def test_smooth_functions_of_a_field_have_no_columns(space):
    smooth = [
        lambda u: u,
        lambda u: u.norm() + (u - 1).diff().norm(),
        lambda u: (abs(u) ** 2 + abs(u) ** 4 + abs(u) ** 6).integral(),
        lambda u: np.where(u.x < 0.5, u, abs(u.x - 0.7)).integral(),
    ]
    observer = observer_of(on_space(space), smooth)
    assert all(observer.record(slot, 1.0) for slot in observer.slots)
    assert branches(observer, 1.0, observer.start(3)).shape == (3, 0)


def test_a_complex_field():
    equation = on_space("circle", 1 + 1j)
    observer = observer_of(equation, [abs, lambda u: u.norm(), lambda u: abs(u.at(0)), lambda u: u])
    assert all(observer.record(slot, 1.0) for slot in observer.slots)
    assert branches(observer, 1.0, observer.start(3)).shape == (3, 0)
    observer = observer_of(equation, lambda u: u.at(0).imag > 1)
    assert_parts_in_the_middle(observer, np.array([[0.98], [0.99], [1.01], [1.02]]) * observer.initial)


def test_a_path_integral():
    observer = observer_of(PLANE, sc.path_integral(lambda t, y: y[0], lambda y, mean: np.maximum(mean, 1)))
    assert_parts_in_the_middle(observer, around_one(observer, 2))


def test_states_at_earlier_times():
    observer = observer_of(PLANE, sc.at_times([0.5, 1.0], lambda x, y: (x[0] > 1) * y[0]))
    assert_parts_in_the_middle(observer, around_one(observer, 2))
    observer = observer_of(on_space("circle"), sc.at_times([0.5, 1.0], lambda u, v: abs(u - v).integral()))
    states, width = observer.start(4), observer.layout.width
    states[:, 2 * width :] *= np.array([[0.98], [0.99], [1.01], [1.02]])
    assert_parts_in_the_middle(observer, states)


def test_random_data():
    strike = sc.Random(stats.uniform(0, 2))
    observer = observer_of(PLANE, lambda y: y[0] * (strike > 1))
    assert_parts_in_the_middle(observer, around_one(observer, 2))
