"""Firedrake for the tests that need it, and linear elements on an interval for those that do not."""

import numpy as np
import pytest
from scipy import sparse

import spdecub as sc
from spdecub.spaces.finite_element import mesh_space
from spdecub.spaces.finite_element.cells import Cells
from spdecub.spaces.finite_element.elements import Elements


@pytest.fixture
def fd():
    import firedrake

    return firedrake


@pytest.fixture(params=["dense", "sparse"])
def algebra(request, monkeypatch):
    """Runs a test twice: as for a small problem, and as for a large one."""
    if request.param == "sparse":
        monkeypatch.setattr(mesh_space, "MAX_EIGENBASIS", 0)


@pytest.fixture
def interval():
    """Makes a space of linear elements between given nodes, with Dirichlet values at both `ends` or none."""

    def make(nodes, ends=None):
        gauss = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)
        widths, shape = np.repeat(np.diff(nodes), 2), (len(nodes) - 1, len(nodes))
        left, right = sparse.eye_array(*shape), sparse.eye_array(*shape, k=1)
        values = sparse.csr_array(sparse.kron(left, 1 - gauss[:, None]) + sparse.kron(right, gauss[:, None]))
        slope = sparse.csr_array(sparse.diags_array(1 / widths) @ sparse.kron(right - left, np.ones((2, 1))))
        cells = Cells((values @ nodes)[None], gauss[:, None], simplex=True, degree=1)
        elements = Elements(cells, widths / 2, nodes[None], values, (slope,), has_boundary=True)
        boundary = np.zeros(len(nodes))
        boundary[[0, -1]] = ends or 0
        return mesh_space.MeshSpace(elements, np.array([0, len(nodes) - 1] if ends else []), boundary)

    return make


@pytest.fixture
def solve():
    """Gives an observable of the solution of an equation without noise."""

    def run(space, generator, initial, observable, time, *, drift=None, steps=1):
        equation = sc.SPDE(space, generator, drift=drift, calculus="stratonovich", initial=initial)
        return sc.expect(equation, observable, time, steps=steps, method=sc.MonteCarlo(1), workers=1)

    return run


@pytest.fixture(autouse=True)
def unrefined(request, monkeypatch):
    """Most tests use coarse meshes on purpose, and have no time for a check on a finer one."""
    if request.path.stem not in ("test_refinement", "test_cubature", "test_examples"):
        monkeypatch.setattr(sc.FiniteElement, "subdivided", lambda self: None)
