"""What a Firedrake user brings along: a Function for the state, a pressure, normals, variants and VTK."""

import importlib.metadata
import os
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

import spdecub as sc
from spdecub.spaces.finite_element.space import OLDEST_FIREDRAKE

pytestmark = pytest.mark.firedrake
ONE_STEP = {"steps": 1, "workers": 1}


def mass(u):
    return u.integral()


@pytest.fixture
def line(fd):
    V = fd.FunctionSpace(fd.UnitIntervalMesh(4), "CG", 1)
    w = fd.Function(V).assign(1)
    return sc.SPDE(sc.FiniteElement(V), calculus="ito", initial=w), w, fd.TrialFunction(V), fd.TestFunction(V)


def test_the_initial_function_as_the_state_warns(fd, line):
    still, w, u, v = line
    cases = [
        ("drift", {"drift": -(w**3) * v * fd.dx}, mass, -1),
        ("drift", {"drift": lambda t, u: -(w**3) * v * fd.dx}, mass, -1),
        ("drift", {"drift": -(w**3)}, mass, -1),
        ("the generator", {"generator": -(w**2) * u * v * fd.dx}, mass, np.exp(-2)),
        (r"noise\[0\]", {"noise": [w * v * fd.dx]}, mass, 1),
        ("observable 'value'", {"drift": 1.0}, lambda u: fd.assemble(w * fd.dx), 1),
        ("observable 'value'", {}, sc.path_integral(lambda t, u: fd.norm(w)), 2),
    ]
    for name, terms, observable, frozen in cases:
        with pytest.warns(UserWarning, match=f"^{name} holds the Function.*lambda") as told:
            assert sc.expect(still.replace(**terms), observable, 2.0, **ONE_STEP).value == pytest.approx(
                frozen
            )
        assert [each.filename for each in told if each.category is UserWarning] == [__file__]
    with pytest.warns(UserWarning, match="holds the Function"):
        sc.simulate(still.replace(drift=-w * v * fd.dx), 1.0, steps=1)
    meant = sc.expect(still.replace(drift=lambda t, u: -(u**3)), mass, 2.0, rtol=1e-4)
    assert meant.value == pytest.approx(1 / np.sqrt(5), rel=2e-4)


def test_the_parts_of_a_mixed_function_count_as_it(fd):
    V = fd.FunctionSpace(fd.UnitIntervalMesh(4), "CG", 1)
    w, (p, _) = fd.Function(V * V).assign(1), fd.TestFunctions(V * V)
    for held, initial in (fd.split(w)[1], w), (w.sub(1), w), (fd.split(w)[1], w.subfunctions):
        equation = sc.SPDE(sc.FiniteElement(V * V), drift=held * p * fd.dx, calculus="ito", initial=initial)
        with pytest.warns(UserWarning, match="drift holds the Function"):
            sc.expect(equation, lambda w: w.norm(), 1.0, **ONE_STEP)


@pytest.mark.filterwarnings("error::UserWarning")
def test_the_initial_function_as_data_does_not_warn(fd, line):
    still, w, _, v = line
    held = sc.FiniteElement(w.function_space(), fd.DirichletBC(w.function_space(), w, 1))
    equation = still.replace(space=held, generator=sc.laplacian, drift=lambda t, u: w - u, noise=[w])
    assert sc.expect(equation, lambda u: (u * w).integral(), 1.0, **ONE_STEP).value == pytest.approx(1)
    copied = still.replace(drift=w * v * fd.dx, initial=w.copy(deepcopy=True))
    assert sc.expect(copied, mass, 1.0, **ONE_STEP).value == pytest.approx(2)


def test_a_form_as_an_observable_is_refused_with_the_spelling(fd, line):
    still, w, _, _ = line
    for observable in w * fd.dx, lambda u: w * fd.dx:
        with pytest.raises((TypeError, ValueError), match=r"UFL form.*u\.integral\(\)"):
            sc.expect(still, observable, 1.0, **ONE_STEP)


def cavity(fd, velocity, whole, form):
    x = fd.SpatialCoordinate(whole.mesh())[0]
    lid = fd.DirichletBC(velocity, fd.as_vector([16 * x**2 * (1 - x) ** 2, 0]), 4)
    space = sc.FiniteElement(whole, [fd.DirichletBC(velocity, (0, 0), (1, 2, 3)), lid])
    equation = sc.SPDE(space, form, calculus="ito", initial=0)
    return sc.expect(equation, lambda w: w[0].at((0.5, 0.5)), 0.5, **ONE_STEP).value


def test_a_pressure_warns_and_the_advice_gives_the_flow(fd):
    U = fd.VectorFunctionSpace(fd.UnitSquareMesh(6, 6), "CG", 2)
    W = U * fd.FunctionSpace(U.mesh(), "CG", 1)
    (u, p), (v, q) = fd.TrialFunctions(W), fd.TestFunctions(W)
    stokes = (0.1 * fd.inner(fd.grad(u), fd.grad(v)) - p * fd.div(v) + q * fd.div(u)) * fd.dx
    with pytest.warns(UserWarning, match="only constrains component 2.*penalty"):
        cavity(fd, W.sub(0), W, -stokes)
    u, v = fd.TrialFunction(U), fd.TestFunction(U)
    penalised = -0.1 * fd.inner(fd.grad(u), fd.grad(v)) * fd.dx - 1e6 * fd.div(u) * fd.div(v) * fd.dx(
        degree=1
    )
    assert cavity(fd, U, U, penalised) == pytest.approx(-0.164, rel=0.02)  # that of Taylor–Hood elements


@pytest.mark.filterwarnings("error::UserWarning")
def test_waves_are_no_constraints(fd):
    V = fd.FunctionSpace(fd.UnitIntervalMesh(16), "CG", 2)
    (a, b), (f, g), x = fd.TrialFunctions(V * V), fd.TestFunctions(V * V), fd.SpatialCoordinate(V.mesh())[0]
    space = sc.FiniteElement(V * V, fd.DirichletBC((V * V).sub(0), 0, "on_boundary"))
    sound = b.dx(0) * f + a.dx(0) * g
    for form in b * f - a.dx(0) * g.dx(0), sound, sound - 1e-3 * a * f:
        equation = sc.SPDE(space, form * fd.dx, calculus="ito", initial=(fd.sin(np.pi * x), 0))
        assert sc.expect(equation, lambda w: w[0].at(0.5), 1.0, **ONE_STEP).value == pytest.approx(
            -1, abs=1e-2
        )


MESHES = {
    "interval": lambda fd: fd.UnitIntervalMesh(3),
    "disc": lambda fd: fd.UnitDiskMesh(1),
    "quadrilaterals": lambda fd: fd.RectangleMesh(2, 3, 2, 1, quadrilateral=True),
    "tetrahedra": lambda fd: fd.UnitCubeMesh(1, 2, 1),
}


@pytest.mark.parametrize("name", MESHES)
def test_fluxes_through_the_boundary_are_firedrakes_own(fd, name):
    mesh = MESHES[name](fd)
    x, n = fd.SpatialCoordinate(mesh), fd.FacetNormal(mesh)
    g, outflow = 1 + x[0] + fd.dot(x, x), fd.dot(x, n)
    equation = sc.SPDE(sc.FiniteElement(fd.FunctionSpace(mesh, "CG", 2)), calculus="ito", initial=g)
    for tag, ds in (1, fd.ds(1)), ("on_boundary", fd.ds):

        def fluxes(u, tag=tag):
            slope = sum(u.diff(axis) * n[axis] for axis in range(len(n)))
            fields = u * n[0], outflow * u, slope, np.maximum(u * n[0], 0)
            return [each.integral(boundary=tag) for each in fields]

        integrands = g * n[0], outflow * g, fd.dot(fd.grad(g), n), fd.max_value(g * n[0], 0)
        exact = [fd.assemble(each * ds) for each in integrands]
        assert sc.expect(equation, fluxes, 0.0, **ONE_STEP).value == pytest.approx(exact, abs=1e-10)


def test_the_normal_on_workers_and_reduced_models(fd):
    mesh = fd.UnitSquareMesh(12, 12)
    space, n = sc.FiniteElement(fd.FunctionSpace(mesh, "CG", 1)), fd.FacetNormal(mesh)
    terms = {"drift": lambda t, u: -(u**3), "noise": [lambda t, u: u * np.cos(u.x)], "calculus": "ito"}
    both = [lambda u: (u * n[0]).integral(boundary=1), lambda u: -u.integral(boundary=1)]
    result = sc.expect(
        sc.SPDE(space, sc.laplacian, initial=1, **terms), both, 0.2, rtol=1e-2, workers=2, seed=0
    )
    assert result[0].value == pytest.approx(result[1].value, rel=1e-9) and result[0].value < -0.5


def test_the_normal_has_no_values_inside(fd, line):
    still, w, _, _ = line
    n = fd.FacetNormal(w.function_space().mesh())[0]
    for observable in (
        lambda u: np.where(u * n > 0, 1, 0).integral(),
        lambda u: u * n,
        lambda u: (u * n).at(0.5),
    ):
        with pytest.raises(ValueError, match="on the boundary only"):
            sc.expect(still, observable, 1.0, **ONE_STEP)


@pytest.mark.parametrize("variant", ["iso", "alfeld"])
def test_macro_elements_are_refused(fd, variant):
    mesh = fd.UnitSquareMesh(2, 2)
    macro = fd.FunctionSpace(mesh, "CG", 1, variant=variant)
    for V in macro, fd.FunctionSpace(mesh, "CG", 2) * macro:
        with pytest.raises(ValueError, match=f"macro element.*{variant}"):
            sc.FiniteElement(V)


@pytest.mark.parametrize("variant", ["integral", "equispaced"])
@pytest.mark.parametrize("is_vector", [False, True])
def test_other_variants_are_right(fd, variant, is_vector):
    mesh = fd.UnitSquareMesh(2, 2)
    x, y = fd.SpatialCoordinate(mesh)
    V = (fd.VectorFunctionSpace if is_vector else fd.FunctionSpace)(mesh, "CG", 3, variant=variant)
    harmonic = fd.as_vector([x**3 - 3 * x * y**2, x * y]) if is_vector else x**3 - 3 * x * y**2
    space = sc.FiniteElement(V, fd.DirichletBC(V, harmonic, "on_boundary"))
    result = sc.expect(sc.SPDE(space, sc.laplacian, calculus="ito", initial=0), lambda u: u, 5.0, **ONE_STEP)
    assert result.value.function_space() == V and fd.errornorm(harmonic, result.value) < 1e-9
    nodal, (a, b) = np.atleast_2d(result["value"].arrays["value"])[0], result.points
    assert nodal == pytest.approx(a**3 - 3 * a * b**2, abs=1e-9)


def test_functions_carry_their_names_into_one_file_for_all_times(fd, line, tmp_path):
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

    pair, times = line[0].replace(initial=(1.0, 2.0)), [0.5, 1.0]
    result = sc.expect(pair, {"w": lambda w: w, "σ<1": lambda w: w[1] ** 2}, times, **ONE_STEP)
    file = fd.VTKFile(str(tmp_path / "out.pvd"))
    for k, time in enumerate(times):
        file.write(*result["w"].value[k], result["σ<1"].value[k], result["σ<1"].error[k], time=time)
    reader = vtkXMLUnstructuredGridReader(file_name=str(tmp_path / "out" / "out_1.vtu"))
    reader.Update()
    data = reader.GetOutput().GetPointData()
    assert [data.GetArrayName(i) for i in range(4)] == ["w[0]", "w[1]", "σ<1", "σ<1_error"]
    assert data.GetArray("σ<1").GetRange() == pytest.approx((4, 4))


def test_the_manuals_script_for_mpi_writes_its_file(tmp_path):
    manual = (Path(__file__).parents[2] / "docs" / "clusters.md").read_text(encoding="utf-8")
    (tmp_path / "job.py").write_text(manual.partition('```python title="job.py"\n')[2].partition("```")[0])
    environment = {key: value for key, value in os.environ.items() if not key.startswith(("OMPI", "PMIX"))}
    allowed = "OMPI_ALLOW_RUN_AS_ROOT", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "OMPI_MCA_rmaps_base_oversubscribe"
    environment |= dict.fromkeys(allowed, "1") | {
        "OMPI_MCA_btl": "self,vader",
        "OMPI_MCA_oob_tcp_if_include": "lo",
    }
    command = ["mpiexec", "-n", "2", sys.executable, "job.py"]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    assert b'Name="mean"' in (tmp_path / "mean" / "mean_0.vtu").read_bytes()


def test_an_old_firedrake_is_refused(fd, monkeypatch):
    V = fd.FunctionSpace(fd.UnitIntervalMesh(2), "CG", 1)
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text(encoding="utf-8"))[
        "project"
    ]
    assert "firedrake>={}.{}".format(*OLDEST_FIREDRAKE) in project["optional-dependencies"]["firedrake"]
    for version in "2025.10.4", "0.14.dev0":
        monkeypatch.setattr(importlib.metadata, "version", lambda name, version=version: version)
        with pytest.raises(ImportError, match=rf"Firedrake 2026\.4 or later, and this is {version}"):
            sc.FiniteElement(V)
