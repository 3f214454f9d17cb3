"""Finite elements against closed forms and spectral spaces."""

from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, special

import spdecub as sc

pytestmark = pytest.mark.firedrake
MESHES = Path(__file__).parents[2] / "meshes"


def lagrange(fd, mesh, degree, value=None, where="on_boundary"):
    V = fd.FunctionSpace(mesh, "CG", degree)
    return sc.FiniteElement(V, bcs=[] if value is None else fd.DirichletBC(V, value, where))


def linear_heat(space, calculus):
    return sc.SPDE(
        space,
        0.1 * sc.laplacian,
        noise=[lambda t, u: 0.5 * np.sin(u.x) * u, lambda t, u: 0.4 * np.cos(2 * u.x) * u],
        calculus=calculus,
        initial=lambda x: 1 + 0.5 * np.sin(x),
    )


@pytest.mark.parametrize(("calculus", "exact"), [("ito", 8.30291000435), ("stratonovich", 10.38794061910)])
def test_linear_heat_agrees_with_the_spectral_space(fd, calculus, exact):
    """The exact values solve the closed equation of the two-point function."""
    spaces = lagrange(fd, fd.PeriodicIntervalMesh(24, 2 * np.pi), 3), sc.Fourier(48, length=2 * np.pi)
    equations, energy = [linear_heat(space, calculus) for space in spaces], lambda u: (u**2).integral()
    ours, theirs = (sc.expect(e, energy, 1.0, steps=3, method=sc.Tree()).value for e in equations)
    assert ours == pytest.approx(theirs, rel=1e-6)
    result = sc.expect(equations[0], energy, 1.0, rtol=1e-3, seed=0, workers=1)
    assert abs(result.value - exact) < 2 * result.error < 2.1e-3 * exact


def test_weak_order_two_in_time(fd):
    space = lagrange(fd, fd.PeriodicIntervalMesh(24, 2 * np.pi), 3)
    equation = linear_heat(space, "stratonovich").replace(noise=[lambda t, u: 0.8 * np.sin(u.x) * u])
    # The mean solves m′ = 0.1 m″ + 0.32 sin²(x) m.
    mean = sc.SPDE(
        sc.Fourier(64, length=2 * np.pi),
        0.1 * sc.laplacian,
        drift=lambda t, m: 0.32 * np.sin(m.x) ** 2 * m,
        calculus="ito",
        initial=equation.initial,
    )
    exact = sc.expect(mean, lambda u: u.integral(), 1.0, rtol=1e-9).value
    errors = [
        sc.expect(equation, lambda u: u.integral(), 1.0, steps=steps, method=sc.Tree()).value - exact
        for steps in (4, 6, 9)
    ]
    assert -np.diff(np.log(np.abs(errors))) / np.log(1.5) == pytest.approx([2, 2], abs=0.15)
    assert abs(errors[-1]) < 1e-4 * exact


@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.parametrize("quadrilateral", [False, True])
def test_spatial_order(fd, degree, quadrilateral):
    """With du = Δu/10 dt + u dB/2, each path is the decaying mode times a factor of mean square exp(t/4)."""

    def mode(x, y):
        return np.sin(np.pi * x) * np.sin(np.pi * y)

    errors = []
    for n in (6, 12):
        V = fd.FunctionSpace(fd.UnitSquareMesh(n, n, quadrilateral=quadrilateral), "CG", degree)
        space = sc.FiniteElement(V, bcs=fd.DirichletBC(V, 0, "on_boundary"))
        equation = sc.SPDE(
            space, 0.1 * sc.laplacian, noise=[lambda t, u: u / 2], calculus="ito", initial=mode
        )
        mean = sc.expect(equation, lambda u: u, 0.1, steps=3, method=sc.Tree()).value
        x, y = fd.SpatialCoordinate(V.mesh())
        exact = np.exp(-0.02 * np.pi**2) * fd.sin(np.pi * x) * fd.sin(np.pi * y)
        errors.append(np.sqrt(fd.assemble((mean - exact) ** 2 * fd.dx(degree=10))))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(degree + 1, abs=0.15)
    assert errors[1] < 12.0 ** -(degree + 1)


def test_disc_matches_its_bessel_closed_form(fd):
    """du = Δu dt + J₀(jr) dB from J₀(jr): the amplitude is an Ornstein–Uhlenbeck process."""
    j, time = special.jn_zeros(0, 1)[0], 0.1
    flat = sc.read_mesh(MESHES / "disc.msh")
    # Quadratic cells, with the boundary nodes moved onto the circle.
    W, x = fd.VectorFunctionSpace(flat, "CG", 2), fd.SpatialCoordinate(flat)
    curved = fd.Function(W).interpolate(x)
    fd.DirichletBC(W, x / fd.sqrt(fd.dot(x, x)), 1).apply(curved)
    space = lagrange(fd, fd.Mesh(curved), 2, 0, 1)
    shape = special.j0(j * np.hypot(*space.points))
    equation = sc.SPDE(space, sc.laplacian, noise=[shape], calculus="ito", initial=shape)
    amplitude, variance = np.exp(-(j**2) * time), -np.expm1(-2 * j**2 * time) / (2 * j**2)

    options = {"steps": 4, "method": sc.Tree(), "extrapolate": True}
    fields = sc.moments(equation, lambda u: u, time, order=2, **options)
    assert fields["mean"].value.dat.data_ro == pytest.approx(amplitude * shape, abs=5e-5)
    assert fields["variance"].value.dat.data_ro == pytest.approx(variance * shape**2, abs=2e-5)
    energy = sc.expect(equation, lambda u: u.norm() ** 2, time, **options).value
    assert energy == pytest.approx((amplitude**2 + variance) * np.pi * special.j1(j) ** 2, rel=1e-4)


def test_spherical_harmonic(fd, solve, algebra):
    space = lagrange(fd, fd.UnitIcosahedralSphereMesh(2, degree=2), 2)
    observables = {
        "pole": lambda u: u.at((0, 0, 1)),
        "slope": lambda u: sum(u.diff(i).norm() ** 2 for i in range(3)),
    }
    result = solve(space, sc.laplacian, lambda x, y, z: z, observables, 0.3)
    assert result["pole"].value == pytest.approx(np.exp(-0.6), rel=1e-3)
    assert result["slope"].value == pytest.approx(np.exp(-1.2) * 8 * np.pi / 3, rel=1e-3)


def test_tetrahedra_with_values_on_tagged_faces(fd, solve):
    V = fd.FunctionSpace(fd.UnitCubeMesh(4, 2, 2), "CG", 2)
    space = sc.FiniteElement(V, bcs=[fd.DirichletBC(V, 1, 1), fd.DirichletBC(V, 3, 2)])
    result = solve(
        space,
        sc.laplacian,
        lambda x, y, z: 1 + 2 * x + np.sin(np.pi * x),
        lambda u: u.at((0.5, 0.3, 0.9)),
        0.1,
    )
    assert result.value == pytest.approx(2 + np.exp(-0.1 * np.pi**2), rel=1e-3)


def test_robin_condition_and_flux(fd, solve, algebra):
    """−u′(0) = 1/2 and u′(1) + 2u(1) = 3 give the steady state 9/4 − x/2 and modes cos kx, k tan k = 2."""
    V = fd.FunctionSpace(fd.UnitIntervalMesh(16), "CG", 3)
    u, v = fd.TrialFunction(V), fd.TestFunction(V)
    generator = sc.laplacian + (3 - 2 * u) * v * fd.ds(2) + 0.5 * v * fd.ds(1)
    k, space = optimize.brentq(lambda k: k * np.tan(k) - 2, 0, 1.5), sc.FiniteElement(V)
    result = solve(space, generator, lambda x: 2.25 - x / 2 + np.cos(k * x), lambda u: u, 0.4)
    (x,) = space.points
    assert result.value.dat.data_ro == pytest.approx(
        2.25 - x / 2 + np.exp(-0.4 * k * k) * np.cos(k * x), abs=1e-6
    )


def test_variable_coefficients(fd, solve, algebra):
    """((1 − x²) u′)′ has the Legendre polynomials as eigenfunctions."""
    V = fd.FunctionSpace(fd.IntervalMesh(4, -1, 1), "CG", 3)
    u, v, (x,) = fd.TrialFunction(V), fd.TestFunction(V), fd.SpatialCoordinate(V.mesh())
    result = solve(
        sc.FiniteElement(V), -(1 - x**2) * u.dx(0) * v.dx(0) * fd.dx, 5 * x**3 - 3 * x, lambda u: u.at(1), 0.1
    )
    assert result.value == pytest.approx(2 * np.exp(-1.2), rel=1e-8)


@pytest.mark.parametrize("as_form", [False, True])
def test_advection_and_diffusion(fd, solve, algebra, as_form):
    V = fd.FunctionSpace(fd.PeriodicRectangleMesh(16, 3, 1, 1), "CG", 3)
    u, v = fd.TrialFunction(V), fd.TestFunction(V)
    form = -(0.002 * fd.inner(fd.grad(u), fd.grad(v)) + u.dx(0) * v) * fd.dx
    generator, space = form if as_form else 0.002 * sc.laplacian - sc.derivative(0), sc.FiniteElement(V)
    result = solve(space, generator, lambda x, y: np.sin(2 * np.pi * x), lambda u: u, 0.3)
    exact = np.exp(-0.0024 * np.pi**2) * np.sin(2 * np.pi * (space.points[0] - 0.3))
    assert result.value.dat.data_ro == pytest.approx(exact, abs=2e-4)


SYSTEMS = {
    "sine-Gordon": {
        "generator": [[0, 1], [sc.laplacian, -0.1]],
        "drift": lambda t, w: (0, -np.sin(w[0])),
        "noise": [lambda t, w: (0, 0.3 * np.cos(w.x) * w[0])],
        "initial": (np.sin, 0.2),
    },
    "Burgers, with transport noise and a non-local drift": {
        "generator": [0.3 * sc.laplacian, -0.02 * sc.laplacian**2 + 0.1 * sc.derivative(0) ** 3],
        "drift": lambda t, w: (-(w[0] ** 2).diff() / 2 + t * w[1], w[0].at(1.0) - w[1] * w[0].norm()),
        "noise": [lambda t, w: (0.05 * w[0].diff(), 0.2 * np.sin(w[1]))],
        "initial": (np.sin, np.cos),
    },
}


@pytest.mark.parametrize("name", SYSTEMS)
def test_systems_agree_with_the_spectral_space(fd, algebra, name):
    observables = {
        "norm": lambda w: w.norm(),
        "point": lambda w: (w[0].at(2.0), (np.cos(w.x) * w[1]).at(0.5)),
        "path": sc.path_integral(lambda t, w: (w[0] * w[1]).integral()),
    }
    ours, theirs = (
        sc.expect(
            sc.SPDE(space, calculus="ito", **SYSTEMS[name]), observables, 0.2, steps=2, method=sc.Tree()
        )
        for space in (
            lagrange(fd, fd.PeriodicIntervalMesh(24, 2 * np.pi), 3),
            sc.Fourier(32, length=2 * np.pi),
        )
    )
    for key in observables:
        assert ours[key].value == pytest.approx(theirs[key].value, abs=5e-5)


@pytest.mark.parametrize(
    "method",
    [sc.MonteCarlo(64), sc.QuasiMonteCarlo(64), sc.Branching(64), sc.Recombination(degree=2)],
    ids=repr,
)
def test_every_method_agrees_with_the_spectral_space(fd, method):
    ours, theirs = (
        sc.expect(
            linear_heat(space, "ito"), lambda u: u.norm(), 0.2, steps=2, method=method, seed=0, workers=1
        )
        for space in (
            lagrange(fd, fd.PeriodicIntervalMesh(24, 2 * np.pi), 3),
            sc.Fourier(48, length=2 * np.pi),
        )
    )
    assert abs(ours.value - theirs.value) <= np.fmax(ours.sampling_error, 1e-4 * theirs.value)
