"""Reduced models, few solves a step, and noise on large meshes."""

import pickle

import numpy as np
import pytest
from scipy import stats

import spdecub as sc
from spdecub.checks.pilot_paths import PilotRun
from spdecub.engine import reduced_model
from spdecub.engine.time_grid import TimeGrid
from spdecub.execution.parcel import pack
from spdecub.expectation.request import Request
from spdecub.observables.observer import Observer
from spdecub.schemes.base import Step
from spdecub.schemes.mild import MILD
from spdecub.schemes.rejection import take_step
from spdecub.schemes.splitting import MERGED_SPLITTING, SPLITTING
from spdecub.spaces.finite_element import mesh_space
from spdecub.spaces.generators import as_matrix
from spdecub.spaces.linalg.factorisation import Factorisation

NODES = np.linspace(0, 1, 1201)


@pytest.fixture(autouse=True)
def sparse_algebra(monkeypatch):
    """For all the `NODES`."""
    monkeypatch.setattr(mesh_space, "MAX_EIGENBASIS", 1000)


def energy(u):
    return (u**2).integral()


def allen_cahn(space):
    return sc.SPDE(
        space,
        0.05 * sc.laplacian,
        drift=lambda t, u: u - u**3,
        noise=[lambda t, u: 0.3 * np.sin(np.pi * u.x), lambda t, u: 0.2 * np.sin(2 * np.pi * u.x)],
        calculus="ito",
        initial=lambda x: 1 - x + np.sin(np.pi * x),
    )


def model_of(equation, observable=energy):
    observer = Observer(equation.dynamics, {"value": observable})
    problem = Request(rtol=1e-3).plan(equation, observer, np.array([1.0])).problem
    return problem, problem.at(-1)


@pytest.fixture(scope="module")
def spectral():
    return sc.expect(allen_cahn(sc.Sine(64, boundary=(1, 0))), energy, 1.0, rtol=5e-4, seed=1, workers=1)


def test_most_paths_are_followed_on_a_far_cheaper_model(interval, spectral):
    equation = allen_cahn(interval(NODES, ends=(1, 0)))
    problem, model = model_of(equation)
    assert 50 * model.step_work < problem.step_work
    assert (model.dynamics.layout.space.grid.weights > 0).all()
    result = sc.expect(equation, energy, 1.0, rtol=1e-3, seed=0, workers=1)
    assert abs(result.value - spectral.value) < result.error + spectral.error


def test_a_poor_model_costs_no_accuracy(interval, spectral, monkeypatch):
    monkeypatch.setattr(reduced_model, "MOST_REDUCED_FUNCTIONS", 2)
    result = sc.expect(
        allen_cahn(interval(NODES[::4], ends=(1, 0))), energy, 1.0, rtol=4e-3, seed=0, workers=1
    )
    assert abs(result.value - spectral.value) < result.error + spectral.error


def test_an_event_that_the_pilot_paths_miss_is_sought_on_the_model(interval):
    """One mode is an Ornstein–Uhlenbeck process, and ends two deviations above its mean."""
    equation = sc.SPDE(
        interval(NODES, ends=(0, 0)),
        sc.laplacian * (1 / np.pi**2),
        noise=[lambda t, u: np.sin(np.pi * u.x)],
        calculus="ito",
        initial=0.0,
    )
    level, samples = 2 * np.sqrt(-np.expm1(-2) / 2), []

    def excess(u):
        samples.append(u.values.size)
        return np.maximum(2 * (u * np.sin(np.pi * u.x)).integral() - level, 0)

    result = sc.expect(equation, excess, 1.0, rtol=3e-3, seed=0, workers=1)
    assert abs(result.value - level / 2 * (stats.norm.pdf(2) - 2 * stats.norm.sf(2))) < result.error
    assert sum(samples) < sum(result.paths) * len(NODES)


def test_random_data_have_a_model_too(interval):
    """Two modes decay at a random rate. One has a random size, and the other is driven by the noise."""
    law = stats.uniform(0.5, 1)
    nu, eta = sc.Random(law), sc.RandomField(kernel=lambda x, y: np.sin(np.pi * x) * np.sin(np.pi * y))
    equation = sc.SPDE(
        interval(NODES, ends=(0, 0)),
        nu * 0.05 * sc.laplacian,
        noise=[lambda t, u: nu * np.sin(2 * np.pi * u.x)],
        calculus="ito",
        initial=eta,
    )
    problem, model = model_of(equation)
    assert 50 * model.step_work < problem.step_work
    rate = 0.1 * np.pi**2
    exact = law.expect(lambda c: np.exp(-rate * c) - c * np.expm1(-4 * rate * c) / (4 * rate)) / 2
    result = sc.expect(equation, energy, 1.0, rtol=1e-2, seed=0, workers=1)
    assert abs(result.value - exact) < result.error


def test_the_model_follows_all_that_is_asked_of_a_field(interval):
    def drift(t, u):
        return -(1 - sc.laplacian).solve(u) - sc.divergence(u**2 / 2) + 0.1 * (u.x * u).at(0.3)

    def observable(u):
        return u.at(0.7) + (u.x * u).diff().norm()

    problem, model = model_of(allen_cahn(interval(NODES, ends=(1, 0))).replace(drift=drift), observable)
    values = []
    for posed in (problem, model):
        state, scheme = posed.start(2), posed.stepper(SPLITTING)
        for index in range(8):
            drive = scheme.draw(1 / 8, np.array([[1.0, -0.5], [-0.3, 0.8]]) * np.cos(index))
            state = take_step(scheme, Step(index / 8, 1 / 8), state, drive)
        values.append(posed.observer(1.0, state))
    assert values[1] == pytest.approx(values[0], rel=3e-3)
    assert abs(values[0][0] / values[0][1] - 1) > 3e-2


@pytest.mark.firedrake
def test_a_model_of_a_driven_system_reaches_workers_ready_made(fd):
    V = fd.FunctionSpace(fd.UnitIntervalMesh(96), "CG", 3)
    W, (x,), t = V * V, fd.SpatialCoordinate(V.mesh()), fd.Constant(0.0)
    equation = sc.SPDE(
        sc.FiniteElement(W, fd.DirichletBC(W.sub(0), fd.sin(3 * t), 1), time=t),
        0.1 * sc.laplacian,
        drift=lambda _, w: (w[1] - w[0] ** 3, t * x - w[0]),
        noise=[
            (0, 0.1 * fd.TestFunction(V) * fd.ds(2)),
            sc.QWiener(kernel=lambda p, q: np.cos(p - q), amplitude=(0.2, 0)),
        ],
        calculus="ito",
        initial=0,
    )
    problem, _ = model_of(equation, lambda w: (w.norm(), (w[1].x * w[1]).integral(boundary=2)))
    there, values = pickle.loads(pack(problem)), []
    for posed in (problem, problem.at(-1), there.at(-1)):
        *_, state = PilotRun(TimeGrid.of(8, np.array([1.0])), MERGED_SPLITTING).states(posed)
        values.append(posed.observer(1.0, state))
    assert values[1] == pytest.approx(values[0], rel=2e-2)
    assert values[2] == pytest.approx(values[1], rel=1e-10)


def test_a_handful_of_solves_give_an_error_that_falls_with_the_step(interval, monkeypatch):
    space, calls, solve = interval(NODES, ends=(0, 0)), [], Factorisation.solve
    start = space.discretise(lambda x: np.sin(np.pi * x))[None]
    semigroup, errors = space.semigroup(as_matrix(0.2 * sc.laplacian, 1)).to_accuracy(3e-3), []
    monkeypatch.setattr(Factorisation, "solve", lambda self, rows: calls.append(1) or solve(self, rows))
    for steps in (1, 4, 16):
        state, flow = start, semigroup.combination(1 / steps, ((1,),))
        for _ in range(steps):
            state = flow(state)
        errors.append(np.abs(state - np.exp(-0.2 * np.pi**2) * start).max())
    assert len(calls) <= 7 * 21
    assert errors[0] < 3e-3 and errors[1] < errors[0] / 8 and errors[2] < 3e-6


@pytest.mark.parametrize("rate", [0, 3])
def test_white_noise_on_a_large_mesh_has_no_step_error(interval, monkeypatch, rate):
    monkeypatch.setattr(mesh_space, "MAX_EIGENBASIS", 0)
    drift, k = (lambda t, u: -rate * u) if rate else None, np.pi * np.arange(1, 10**5)
    heat = sc.SPDE(
        interval(NODES[::8], ends=(0, 0)),
        sc.laplacian,
        drift=drift,
        noise=sc.WhiteNoise(),
        calculus="ito",
        initial=0,
    )
    result = sc.expect(heat, energy, 0.1, rtol=2e-2, seed=0, workers=1)
    assert result.steps == (1,) and result.step_error < 1e-12
    assert (
        abs(result.value - np.sum(-np.expm1(-0.2 * (k**2 + rate)) / (2 * (k**2 + rate))))
        < result.error + 1 / 150 / 12  # what the mesh leaves out
    )


def test_smoothing_and_convolution_agree_with_the_eigenbasis(interval, monkeypatch):
    variances = []
    for mesh_limit in (10**4, 0):
        monkeypatch.setattr(mesh_space, "MAX_EIGENBASIS", mesh_limit)
        space = interval(NODES[::8], ends=(0, 0))
        rough = np.random.default_rng(0).normal(size=(1, space.grid.shape[0]))
        smoothed = space.semigroup(as_matrix(sc.laplacian, 1)).smoothings(0.3)[0](space.project(rough))
        equation = sc.SPDE(space, sc.laplacian, noise=[1.0], calculus="ito", initial=0)
        scheme = model_of(equation)[0].stepper(MILD)
        responses = scheme.draw(0.3, np.eye(len(scheme.labels(np.array([0.3])))))[0]
        variances.append([energy(space.field(each, 0.0, space.grid)).sum() for each in (smoothed, responses)])
    assert variances[1] == pytest.approx(variances[0], rel=1e-6)
    k = np.pi * np.arange(1, 999, 2)
    assert variances[1][1] == pytest.approx(np.sum(-4 * np.expm1(-0.6 * k**2) / k**4), rel=1e-4)
