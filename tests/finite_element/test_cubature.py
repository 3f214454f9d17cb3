"""Cubature to a tolerance on meshes."""

import numpy as np
import pytest

import spdecub as sc

pytestmark = pytest.mark.firedrake

METHODS = [sc.SparseGrid(), sc.Tree(), sc.Recombination()]


def heat(fd, cells, degree):
    """Its solution is exp(−0.1 π² t) sin πx times a geometric Brownian motion."""
    mesh = fd.UnitIntervalMesh(cells)
    V = fd.FunctionSpace(mesh, "CG", degree)
    space = sc.FiniteElement(V, fd.DirichletBC(V, 0, "on_boundary"))
    terms = {"noise": [lambda t, u: 0.5 * u], "calculus": "ito", "initial": lambda x: np.sin(np.pi * x)}
    return sc.SPDE(space, 0.1 * sc.laplacian, **terms)


@pytest.mark.parametrize("method", METHODS, ids=repr)
def test_a_refined_mesh_gives_the_equations_value(fd, method):
    result = sc.expect(
        heat(fd, 8, 2), lambda u: (u**2).integral(), 1.0, rtol=1e-6, method=method, refine=True, seed=0
    )
    assert result.converged and result.settings["method"].startswith("cubature")
    assert abs(result.value - np.exp(0.25 - 0.2 * np.pi**2) / 2) <= result.error
