"""The example scripts, and what the core offers to every space."""

import re
import runpy
from pathlib import Path

import numpy as np
import pytest

import spdecub as sc

pytestmark = pytest.mark.firedrake
EXAMPLES = Path(__file__).parents[2] / "examples"


def test_both_spaces_give_the_allen_cahn_energy(capsys):
    runpy.run_path(str(EXAMPLES / "firedrake_and_spectral.py"))
    printed = re.findall(r"= (\S+) ± (\S+)", capsys.readouterr().out)
    assert len(printed) == 2
    for value, error in printed:
        assert float(value) == pytest.approx(
            3.7038, abs=float(error) + 2e-4
        )  # the reference and the rounding


def test_the_plates_mean_solves_the_equation_without_noise(tmp_path, monkeypatch):
    import firedrake as fd

    monkeypatch.chdir(tmp_path)
    plate = runpy.run_path(str(EXAMPLES / "firedrake_plate.py"))
    V, u, v, equation = (plate[name] for name in ("V", "u", "v", "equation"))
    bcs = [fd.DirichletBC(V, 1, plate["LEFT"]), fd.DirichletBC(V, 0, plate["RIGHT"])]
    state, h = fd.Function(V).interpolate(equation.initial), 0.5 / 1000
    euler = fd.LinearVariationalProblem(
        u * v * fd.dx - h * equation.generator, state * v * fd.dx, fd.Function(V), bcs
    )
    solver = fd.LinearVariationalSolver(euler)
    for _ in range(1000):
        solver.solve()
        state.assign(euler.u)
    mean, variance = (field.dat.data_ro for field in plate["fields"])
    assert mean == pytest.approx(state.dat.data_ro, abs=2e-3)
    assert variance.min() > -1e-9 and variance.max() > 1e-2
    assert (tmp_path / "firedrake_plate.png").exists()


def test_noise_from_a_kernel():
    import firedrake as fd

    space = sc.FiniteElement(fd.FunctionSpace(fd.PeriodicIntervalMesh(24, 2 * np.pi), "CG", 2))
    noise = sc.karhunen_loeve(space, 4, kernel=lambda x, y: np.cos(x - y))
    equation = sc.SPDE(space, sc.laplacian, noise=noise, calculus="ito", initial=0.0)
    result = sc.expect(equation, lambda u: u.norm() ** 2, 1.0, seed=0)
    assert noise.eigenvalues == pytest.approx([np.pi, np.pi])
    assert result.value == pytest.approx(-np.pi * np.expm1(-2), abs=result.error + 1e-4)


def test_a_second_derivative_cannot_hide_in_a_function():
    import firedrake as fd

    space = sc.FiniteElement(fd.FunctionSpace(fd.UnitIntervalMesh(4), "CG", 1))
    with pytest.raises(ValueError, match="no second derivatives"):
        sc.SPDE(space, drift=lambda t, u: np.sinc(u.diff()).diff(), calculus="ito", initial=np.sin)
