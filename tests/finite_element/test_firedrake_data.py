"""Firedrake's objects going in and coming out, here and on workers."""

import pickle
import subprocess
import sys

import numpy as np
import pytest

import spdecub as sc
from spdecub.checks.pilot_paths import PilotRun
from spdecub.engine.problem import Problem
from spdecub.engine.time_grid import TimeGrid
from spdecub.execution.parcel import ShippingError, pack
from spdecub.observables.observer import Observer
from spdecub.schemes.splitting import SPLITTING

pytestmark = pytest.mark.firedrake


@pytest.fixture
def V(fd):
    return fd.FunctionSpace(fd.UnitSquareMesh(4, 4), "CG", 2)


@pytest.mark.parametrize("quadrilateral", [False, True])
def test_field_operations_are_exact_on_a_distorted_mesh(fd, solve, quadrilateral):
    mesh = fd.UnitSquareMesh(4, 4, quadrilateral=quadrilateral)
    x, y = mesh.coordinates.dat.data_ro.T.copy()
    mesh.coordinates.dat.data[:, 0] += 0.3 * x * (1 - x) * np.cos(5 * y)
    space = sc.FiniteElement(fd.FunctionSpace(mesh, "CG", 2))
    x, y = space.points
    expected = {
        "value": (lambda u: u.at((0.3, 0.8)), 1.24),
        "corner": (lambda u: np.exp(u).at((1, 1)), np.exp(2)),
        "slope": (lambda u: u.diff(1).at((0.3, 0.8)), 0.3),
        "product": (lambda u: (u.x * u.y * u).diff().at((0.3, 0.8)), 0.8 * 1.48),
        "norm": (lambda u: u.norm() ** 2, 1 + 1 / 2 + 1 / 9),
        "centred": (lambda u: u - u.integral(), x * y - 0.25),
        "slope field": (lambda u: (u.y * u).diff(1), 1 + 2 * x * y),
        "nodal array": (lambda u: (u * x).integral() * (u / u), np.full_like(x, 1 / 2 + 1 / 6)),
    }
    result = solve(space, 0, lambda x, y: 1 + x * y, {name: f for name, (f, _) in expected.items()}, 1.0)
    for name, (_, exact) in expected.items():
        assert result[name].arrays["value"] == pytest.approx(exact, abs=1e-10), name


def test_functions_and_expressions_stand_for_arrays(fd, V):
    x, y = fd.SpatialCoordinate(V.mesh())
    g, c = fd.Function(fd.FunctionSpace(V.mesh(), "CG", 1)).interpolate(x + y), fd.Constant(0.3)
    real = fd.Function(fd.FunctionSpace(V.mesh(), "R", 0)).assign(0.5)
    space, options = sc.FiniteElement(V), {"steps": 2, "formula": sc.cubature.formula(3, 2)}
    theirs = sc.SPDE(
        space,
        0.3 * sc.laplacian,
        drift=lambda t, u: t * (u.x + u.y) * u - np.where(u.x < 0.5, 0.3, u.y),
        noise=[lambda t, u: u.x + u.y, lambda t, u: 0.3 * np.sin(u.x) * u],
        calculus="ito",
        initial=lambda x, y: np.exp(x) / (1 + y),
    )
    ours = theirs.replace(
        generator=2 * real * c * sc.laplacian,
        drift=lambda t, u: t * g * u - fd.conditional(x < 0.5, c, y),
        noise=[g, lambda t, u: c * fd.sin(x) * u],
        initial=fd.exp(x) / (1 + y),
    )
    results = [sc.expect(e, lambda u: u**2, 0.2, **options).value.dat.data_ro for e in (ours, theirs)]
    assert results[0] == pytest.approx(results[1], rel=1e-10)


def test_each_run_reads_the_present_values(fd, V):
    rate, start, weight = (fd.Function(V).assign(value) for value in (0.1, 1, 1))
    decay, u, v = fd.Constant(1), fd.TrialFunction(V), fd.TestFunction(V)
    equation = sc.SPDE(
        sc.FiniteElement(V),
        -decay * u * v * fd.dx,
        noise=[lambda t, u: rate * u],
        calculus="stratonovich",
        initial=start,
    )

    formula = sc.cubature.ninomiya_victoir(1)

    def mean():
        return sc.expect(equation, lambda u: (weight * u).integral(), 1.0, steps=4, formula=formula).value

    assert mean() == pytest.approx(np.exp(-1 + 0.005), rel=1e-6)
    held = rate.dat.data
    for change, exact in [
        (lambda: held.fill(0.2), np.exp(-1 + 0.02)),
        (lambda: decay.assign(2), np.exp(-2 + 0.02)),
        (lambda: start.assign(3), 3 * np.exp(-2 + 0.02)),
        (lambda: weight.assign(2), 6 * np.exp(-2 + 0.02)),
    ]:
        change()
        assert mean() == pytest.approx(exact, rel=1e-6)


def test_dirichlet_values_follow_their_constant(fd, V, solve):
    level = fd.Constant(1)
    space = sc.FiniteElement(V, bcs=fd.DirichletBC(V, 2 * level, 1))
    for value in (1, 5):
        level.assign(value)
        assert solve(space, sc.laplacian, 0, lambda u: u.integral(), 20.0).value == pytest.approx(2 * value)


def test_a_drift_may_assign_to_its_own_data(fd, V, solve):
    source = fd.Function(V)
    drift = lambda t, u: source.assign(fd.Constant(t))  # noqa: E731
    assert solve(sc.FiniteElement(V), 0, 0, lambda u: u.integral(), 1.0, drift=drift).value == pytest.approx(
        0.5
    )


def test_fields_come_back_as_functions(fd, V, solve):
    result = solve(sc.FiniteElement(V), [-1, -2], (1, lambda x, y: x), lambda w: w, [0.5, 1.0], steps=2)
    assert result["value"].arrays["value"].shape == (2, 2, V.dim())
    last = result.value[1][1]
    assert last.function_space() == V
    assert fd.errornorm(np.exp(-2) * fd.SpatialCoordinate(V.mesh())[0], last) < 1e-10
    assert np.array_equal(pickle.loads(pickle.dumps(result["value"])).value[1, 1], last.dat.data_ro)


@pytest.fixture
def entangled(fd, V):
    """An equation whose functions close over every kind of Firedrake's data."""
    x, c, sin = fd.SpatialCoordinate(V.mesh()), fd.Constant(0.3), fd.sin
    g, u, v = fd.Function(V).interpolate(x[0] * x[1]), fd.TrialFunction(V), fd.TestFunction(V)
    return sc.SPDE(
        sc.FiniteElement(V, bcs=fd.DirichletBC(V, x[1], 1)),
        0.1 * sc.laplacian - c * u * v * fd.ds(2),
        drift=lambda t, u: fd.exp(-t * g) * u - float(c) * u.at((t, 0.5)),
        noise=[g, lambda t, u: c * sin(x[0]) * u],
        calculus="ito",
        initial=g + x[1],
    )


def test_workers_give_the_serial_result(entangled, algebra):
    options = {"steps": 2, "method": sc.MonteCarlo(8), "seed": 0}
    serial, parallel = (sc.expect(entangled, lambda u: u, 0.5, workers=n, **options).value for n in (1, 2))
    assert parallel.dat.data_ro == pytest.approx(serial.dat.data_ro, rel=1e-12)


def test_a_problem_runs_where_firedrake_cannot_be_imported(entangled, algebra):
    dynamics = entangled.dynamics
    problem = Problem(dynamics, Observer(dynamics, {"norm": lambda u: u.norm()}))
    task = PilotRun(TimeGrid.of(2, np.array([0.1])), SPLITTING)
    here = problem.observer(0.1, list(task.states(problem))[-1])
    script = (
        "import sys, pickle, numpy as np; sys.modules.update(firedrake=None, ufl=None, petsc4py=None); "
        "problem, task = pickle.load(sys.stdin.buffer), pickle.load(sys.stdin.buffer); "
        "print(problem.observer(0.1, list(task.states(problem))[-1]).item())"
    )
    parcel = pack(problem) + pickle.dumps(task)
    there = subprocess.check_output([sys.executable, "-c", script], input=parcel, timeout=60)
    assert float(there) == pytest.approx(here.item(), rel=1e-12)


def test_what_a_worker_cannot_do_is_refused_before_it_starts(fd, V):
    g = fd.Function(V)
    equation = sc.SPDE(sc.FiniteElement(V), noise=[lambda t, u: fd.grad(g)[0] * u], calculus="ito", initial=1)
    with pytest.raises(ShippingError, match="with grad outside the function"):
        sc.expect(equation, lambda u: u.norm(), 1.0, steps=1, method=sc.MonteCarlo(4), workers=2)
