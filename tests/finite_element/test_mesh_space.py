"""The part of finite elements that workers run. No Firedrake here."""

import importlib.util
import subprocess
import sys

import numpy as np
import pytest

import spdecub as sc

GRADED = np.linspace(0, 1, 101) ** 1.5


def test_importing_spdecub_loads_neither_firedrake_nor_sparse_matrices():
    script = (
        "import spdecub, sys; print([m for m in ('firedrake', 'ufl', 'scipy.sparse') if m in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True, timeout=60).strip() == "[]"


@pytest.mark.parametrize("function", [sc.FiniteElement, sc.read_mesh])
def test_missing_firedrake_is_explained(monkeypatch, function):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(ImportError, match=r"needs Firedrake.*make firedrake"):
        function("anything")


def test_held_ends_give_the_straight_line(interval, solve, algebra):
    result = solve(interval(GRADED, ends=(1000, 0)), sc.laplacian, 0, lambda u: u, time=5.0)
    assert result.value == pytest.approx(1000 * (1 - GRADED), abs=1e-4)


def test_boundary_values_reach_every_term_of_the_generator(interval, solve, algebra):
    generator = -0.01 * sc.laplacian**2 + 0.1 * sc.laplacian - 2
    spaces = interval(np.linspace(0, 1, 201), ends=(1, 3)), sc.Sine(256, boundary=(1, 3))
    ours, theirs = (solve(s, generator, lambda x: 1 + 2 * x, lambda u: u.at(0.4), 0.3).value for s in spaces)
    assert ours == pytest.approx(theirs, rel=5e-5)


def test_initial_data_that_ignore_the_boundary(interval, solve, algebra):
    x, k = np.linspace(0, 1, 201), np.pi * np.arange(1, 40, 2)
    series = np.sin(np.outer(x, k)) @ (4 / k * np.exp(-0.05 * k**2))
    result = solve(interval(x, ends=(0, 0)), sc.laplacian, 1, lambda u: u, time=0.05)
    assert result.value == pytest.approx(series, abs=5e-5)
    assert result.value[0] == result.value[-1] == 0


@pytest.mark.parametrize(("calculus", "mean"), [("ito", 1.0), ("stratonovich", np.exp(0.5))])
def test_calculus(interval, algebra, calculus, mean):
    equation = sc.SPDE(
        interval(GRADED[::10]), sc.laplacian, noise=[lambda t, u: u], calculus=calculus, initial=1
    )
    result = sc.expect(
        equation,
        lambda u: u.integral(),
        1.0,
        steps=4,
        formula=sc.cubature.ninomiya_victoir(1),
        method=sc.Tree(),
    )
    assert result.value == pytest.approx(mean, rel=1e-3)


def test_a_condition_at_a_point_holds_or_not(interval, solve):
    def halves(u):
        switched = np.where(np.sin(7 * u.x) > 0, u, -u)
        return switched.at(0.3), switched.at(0.6)

    assert solve(interval(GRADED), 0, lambda x: x, halves, 1.0).value == pytest.approx([0.3, -0.6])


@pytest.mark.parametrize(
    ("observable", "message"),
    [
        (lambda u: u.diff().diff(), "no second derivatives"),
        (lambda u: (u**2).diff().diff().at(0.5), "no second derivatives"),
        (lambda u: np.sinc(u).diff().diff().integral(), "no second derivatives"),
        (lambda u: u.at(1.001), r"point of the mesh.*\[.*, 1\]"),
        (lambda u: u * np.ones(5), "array of shape"),
    ],
)
def test_bad_observables(interval, solve, observable, message):
    with pytest.raises(ValueError, match=message):
        solve(interval(GRADED), sc.laplacian, np.sin, observable, 1.0)


@pytest.mark.parametrize(
    ("generator", "initial", "message"),
    [
        (-sc.laplacian, 0, "ill-posed"),
        (sc.laplacian**2, 0, "ill-posed"),
        (sc.derivative(1), 0, "1-D"),
        (sc.derivative(0) ** 3, 0, "mesh with a boundary"),
        (lambda k: -np.abs(k), 0, "function of the wave number"),
        ([[0, 1], [sc.laplacian, 0]], (0, 0), "same Dirichlet values"),
    ],
)
def test_bad_generators(interval, generator, initial, message):
    with pytest.raises(ValueError, match=message):
        sc.SPDE(interval(GRADED, ends=(1, 0)), generator, calculus="ito", initial=initial)


def test_nothing_left_to_solve_for(interval):
    with pytest.raises(ValueError, match="refine the mesh"):
        interval(np.array([0.0, 1.0]), ends=(0, 0))
