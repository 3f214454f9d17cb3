"""The spatial error on meshes, and the limit in space."""

import importlib
import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm

import spdecub as sc
from spdecub.engine import other_spaces
from spdecub.noise.mesh_modes import QuadratureModes

pytestmark = pytest.mark.firedrake


def energy(u):
    return (u**2).integral()


def test_the_spatial_error_is_estimated_and_refined_away(fd):
    """One mode, whose amplitude is an Ornstein–Uhlenbeck process. Every kind of datum must move along."""
    V = fd.FunctionSpace(fd.UnitSquareMesh(8, 8), "CG", 1)
    (x, y), u, v = fd.SpatialCoordinate(V.mesh()), fd.TrialFunction(V), fd.TestFunction(V)
    mode, kappa = fd.sin(np.pi * x) * fd.sin(np.pi * y), fd.Function(V).assign(0.05)
    equation = sc.SPDE(
        sc.FiniteElement(V, fd.DirichletBC(V, 0, "on_boundary")),
        -kappa * fd.inner(fd.grad(u), fd.grad(v)) * fd.dx,
        noise=[0.2 * mode],
        calculus="ito",
        initial=mode,
    )
    rate = 0.2 * np.pi**2
    exact = (np.exp(-rate) - 0.04 * np.expm1(-rate) / rate) / 4
    with pytest.warns(sc.ResolutionWarning):
        coarse = sc.expect(equation, energy, 1.0, seed=0, workers=1)
    assert 1 < coarse.space_error / abs(coarse.value - exact) < 2
    limit = sc.expect(
        equation, {"energy": energy, "u": lambda u: u}, 1.0, rtol=3e-3, refine=True, seed=0, workers=2
    )
    assert abs(limit["energy"].value - exact) < limit["energy"].error < 3.1e-3 * exact
    mean = np.exp(-rate / 2) * np.prod(np.sin(np.pi * np.array(limit.points)), axis=0)
    assert limit["u"].value.dat.data_ro == pytest.approx(mean, abs=2e-3)
    assert fd.mg.utils.get_level(V.mesh()) == (None, None)


@pytest.mark.filterwarnings("ignore::spdecub.ResolutionWarning")
def test_white_noise_follows_most_paths_on_the_parents_of_a_mesh(fd):
    """The modes of −u″ on P1 elements are sines, with rates that the two matrices' symbols give."""
    cells, mesh = 512, fd.MeshHierarchy(fd.UnitIntervalMesh(8), 6)[-1]
    V, (x,) = fd.FunctionSpace(mesh, "CG", 1), fd.SpatialCoordinate(mesh)
    space, line = sc.FiniteElement(V, fd.DirichletBC(V, x, "on_boundary")), fd.Function(V).interpolate(x)
    heat = sc.SPDE(space, sc.laplacian, noise=sc.WhiteNoise(), calculus="ito", initial=line)
    observables = {"energy": lambda u: ((u - line) ** 2).integral(), "mean": lambda u: u}
    here, there = (sc.expect(heat, observables, 0.5, rtol=3e-3, seed=0, workers=n) for n in (1, 2))
    angles = np.pi * np.arange(1, cells) / cells
    rates = 12 * cells**2 * (1 - np.cos(angles)) / (2 + np.cos(angles))
    assert abs(here["energy"].value - np.sum(-np.expm1(-rates / 2) / rates)) < here["energy"].error
    assert here.converged and there["energy"].value == pytest.approx(here["energy"].value, rel=1e-10)
    assert here["mean"].arrays["value"] == pytest.approx(line.dat.data_ro, abs=3e-3)

    # Point values are far rougher than the energy.
    explanation = sc.expect(heat, observables["energy"], 0.5, rtol=3e-3, seed=0).explain()
    assert max(map(int, re.findall(r"a space (\d+) times as coarse", explanation))) >= 4


def test_white_noise_reaches_its_limit(fd):
    V = fd.FunctionSpace(fd.UnitIntervalMesh(16), "CG", 1)
    space = sc.FiniteElement(V, fd.DirichletBC(V, 0, "on_boundary"))
    heat = sc.SPDE(space, sc.laplacian, noise=sc.WhiteNoise(), calculus="ito", initial=0)
    result = sc.expect(heat, energy, 1.0, rtol=3e-3, refine=True, seed=0, workers=1)
    assert result.converged and abs(result.value - 1 / 12) < result.error


def test_a_mesh_and_its_refinements_share_one_sheet(fd):
    coarse = sc.FiniteElement(fd.FunctionSpace(fd.UnitSquareMesh(2, 2), "CG", 1))
    spaces = coarse, coarse.subdivided(), coarse.subdivided().subdivided()
    numbers, integrals = np.eye(len(spaces[2].grid.weights)), []
    for space in spaces:
        weights, (x, y) = space.grid.weights, space.grid.coordinates
        sheets = QuadratureModes(space)(numbers[:, : len(weights)])
        assert sheets.T @ sheets * weights == pytest.approx(np.eye(len(weights)), abs=1e-12)
        integrals.append(sheets @ (weights * (1 + np.abs(x - 0.5) - 2 * y)))
    assert np.abs(integrals - integrals[0]).max() < 1e-12


def test_a_moved_mesh_is_refined_in_degree(fd):
    mesh = fd.UnitIntervalMesh(4)
    mesh.coordinates.dat.data[:] *= 2
    V = fd.FunctionSpace(mesh, "CG", 2)
    heat = sc.SPDE(sc.FiniteElement(V), sc.laplacian, calculus="ito", initial=lambda x: np.cos(np.pi * x))
    result = sc.expect(heat, lambda u: u, 0.1, rtol=1e-4, refine=True)
    exact = np.exp(-0.1 * np.pi**2) * np.cos(np.pi * result.points[0])
    assert result.value.dat.data_ro == pytest.approx(exact, abs=4e-5)


def test_a_mesh_from_coordinates_is_refined_and_chosen_nodes_are_not(fd):
    class AtNodeZero(fd.DirichletBC):
        nodes = np.array([0], dtype=np.int32)

    stretched = fd.Mesh(fd.UnitIntervalMesh(4).coordinates.copy(deepcopy=True))
    stretched.coordinates.dat.data[:] *= 2
    assert sc.FiniteElement(
        fd.FunctionSpace(stretched, "CG", 1)
    ).subdivided().grid.weights.sum() == pytest.approx(2)
    V = fd.FunctionSpace(fd.UnitIntervalMesh(4), "CG", 1)
    assert sc.FiniteElement(V, AtNodeZero(V, 0, 1)).subdivided() is None


@pytest.fixture
def as_if_large(monkeypatch):
    monkeypatch.setattr(other_spaces, "MOST_CHECKING_NODES", {2: 0, 3: 0})


@pytest.mark.parametrize(
    ("kind", "cells", "degree"),
    [
        ("UnitSquareMesh", (24, 24), 1),
        ("UnitSquareMesh", (96, 12), 1),
        ("UnitSquareMesh", (8, 8), 2),
        ("UnitCubeMesh", (10, 10, 10), 1),
    ],
)
def test_a_thinned_mesh_bounds_the_error_of_a_large_one(fd, as_if_large, monkeypatch, kind, cells, degree):
    """A decaying mode on top of t + x²/2, which the boundary follows."""
    V, t = fd.FunctionSpace(getattr(fd, kind)(*cells), "CG", degree), fd.Constant(0.0)
    x = fd.SpatialCoordinate(V.mesh())
    mode, background = np.prod([fd.sin(np.pi * each) for each in x]), t + x[0] ** 2 / 2
    space = sc.FiniteElement(V, fd.DirichletBC(V, background, "on_boundary"), time=t)
    heat = sc.SPDE(space, sc.laplacian, calculus="ito", initial=background + mode)
    monkeypatch.delattr(sc.FiniteElement, "_adopt")  # no finer mesh can be made
    with warnings.catch_warnings(action="ignore", category=sc.ResolutionWarning):
        result = sc.expect(heat, lambda u: (u * mode).integral(), 0.05, rtol=1e-6, workers=1)
    d = len(cells)
    exact = np.exp(-0.05 * d * np.pi**2) / 2**d + (2 / np.pi) ** d * (0.05 + 1 / 4 - 1 / np.pi**2)
    assert 1 < result.space_error / abs(result.value - exact) < 20


def test_a_large_mesh_is_not_thinned_where_its_limit_is_asked_for(fd, as_if_large):
    V = fd.FunctionSpace(fd.UnitSquareMesh(6, 6), "CG", 1)
    heat = sc.SPDE(sc.FiniteElement(V), sc.laplacian, calculus="ito", initial=lambda x, y: np.cos(np.pi * x))
    result = sc.expect(heat, energy, 0.1, rtol=1e-2, refine=True, workers=1)
    assert abs(result.value - np.exp(-0.2 * np.pi**2) / 2) < result.error


def test_a_field_on_a_mesh_with_many_zero_coordinates_is_checked(fd):
    """Its finer mesh makes a plain KDTree crash, once Firedrake has turned off subnormal numbers."""
    mesh = sc.read_mesh(Path(__file__).parents[2] / "meshes" / "drilled_block.msh")
    decay = sc.SPDE(
        sc.FiniteElement(fd.FunctionSpace(mesh, "CG", 1)),
        -sc.identity,
        calculus="ito",
        initial=lambda x, y, z: x,
    )
    result = sc.expect(decay, lambda u: u, 1.0)
    assert result.value.dat.data_ro == pytest.approx(result.points[0] / np.e, abs=1e-6)
    assert result.space_error.dat.data_ro.max() < 1e-6


def test_noise_that_averages_out_does_not_pass_for_a_spatial_error(fd):
    """The mean is 1 on every mesh, but a path differs between meshes by more than the tolerance."""
    V = fd.FunctionSpace(fd.UnitIntervalMesh(6), "CG", 1)
    noise = [lambda t, u: 0.2 * np.cos(3 * np.pi * u.x)]
    heat = sc.SPDE(sc.FiniteElement(V), 0.01 * sc.laplacian, noise=noise, calculus="ito", initial=1.0)
    for seed in range(8):
        result = sc.expect(heat, lambda u: u.at(0.0), 1.0, rtol=1e-2, seed=seed, workers=1)
        assert result.space_error < 1e-2


@pytest.mark.parametrize("kind", ["indicator", "passage"])
def test_an_event_that_few_paths_change_on_a_finer_mesh(fd, kind):
    """At 1/2, the projection of x² onto these elements is off by h²/6, and the noise only shifts it."""
    V, size, distance = fd.FunctionSpace(fd.UnitIntervalMesh(8), "CG", 1), 0.05, 1.5
    terms = {"noise": [size], "calculus": "ito", "initial": lambda x: x**2}
    equation, level = sc.SPDE(sc.FiniteElement(V), 0 * sc.laplacian, **terms), 0.25 + distance * size
    events = {
        "indicator": lambda u: 1.0 * (u.at(0.5) > level),
        "passage": sc.first_passage(lambda u: u.at(0.5) - level),
    }
    change = (norm.sf(distance) - norm.sf(distance + 1 / 384 / size)) * (1 + (kind == "passage"))
    for seed in range(4):
        with pytest.warns(sc.ResolutionWarning):
            result = sc.expect(equation, events[kind], 1.0, rtol=3e-2, seed=seed, workers=1)
        assert 0.5 < result.space_error / change < 4


def test_a_sample_of_the_random_meshes(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    meshes, draw = importlib.import_module("random_meshes"), importlib.import_module("random_problems").draw
    for number, kind in enumerate(meshes.MESHES):
        case = draw(kind, 0, number)
        with warnings.catch_warnings(action="ignore", category=sc.ResolutionWarning):
            result = case.solve(rtol=max(case.rtol, 2e-2), seed=number, workers=1)
        assert result.converged and abs(result.value - case.exact) < 2 * result.error, kind.__name__
