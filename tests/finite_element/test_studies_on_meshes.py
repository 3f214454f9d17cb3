"""Fields across meshes and fractional levels, against Firedrake's own norms and prolongation."""

import numpy as np
import pytest
import scipy

import spdecub as sc

TREE = {"steps": 1, "method": sc.Tree()}


def field(u):
    return u


def factor(rate, level):
    return (np.abs(rate) ** (2 * level + 2) - 1) / (rate**2 - 1)


def norm_at_start(equation, level):
    norm = sc.Layer(equation, level).norm
    return sc.expect(equation, norm, 0.0, steps=1, method=sc.MonteCarlo(1), workers=1).value


@pytest.mark.parametrize(
    ("generator", "symbol"),
    [
        (sc.laplacian + 50, lambda s: 50 - s),
        (-1e-4 * sc.laplacian**2, lambda s: -1e-4 * s**2),
        (0.5 * sc.derivative() ** 2, lambda s: -0.5 * s),
    ],
)
def test_fractional_levels_on_linear_elements(interval, algebra, generator, symbol):
    """On a uniform mesh, the eigenvectors are sampled sines."""
    nodes, k = np.linspace(0, 1, 129), np.arange(1, 128)
    cosines, sizes = np.cos(np.pi * k / 128), k**-1.5
    values = np.sin(np.pi * nodes[:, None] * k) @ sizes
    equation = sc.SPDE(interval(nodes, ends=(0, 0)), generator, calculus="ito", initial=values)
    rates = symbol(6 * 128**2 * (1 - cosines) / (2 + cosines))
    for level in (0.1, 0.5, 1.25):
        exact = np.sum(sizes**2 * (2 + cosines) / 6 * factor(rates, level))
        assert norm_at_start(equation, level) ** 2 == pytest.approx(exact, rel=1e-8)


def test_a_little_asymmetry_is_refused(interval, algebra):
    space = interval(np.linspace(0, 1, 65), ends=(0, 0))
    advected = sc.SPDE(space, sc.laplacian + 0.01 * sc.derivative(), calculus="ito", initial=0.0)
    one_way = sc.SPDE(space, [[sc.laplacian, 0.1], [0, sc.laplacian]], calculus="ito", initial=(0.0, 0.0))
    for equation in (advected, one_way):
        with pytest.raises(ValueError, match="self-adjoint"):
            sc.Layer(equation, 0.5)


def diffusion(fd, mesh, degree=1, **changes):
    """With a coefficient, boundary values and an initial state that all belong to this mesh."""
    V, (x, y) = fd.FunctionSpace(mesh, "CG", degree), fd.SpatialCoordinate(mesh)
    form = -(1 + x) * fd.inner(fd.grad(fd.TrialFunction(V)), fd.grad(fd.TestFunction(V))) * fd.dx
    space = sc.FiniteElement(V, fd.DirichletBC(V, 1 + y, 1))
    terms = {"calculus": "ito", "initial": 1 + y + fd.sin(2 * x) * fd.cos(3 * y)}
    return sc.SPDE(space, form, **terms | changes)


def in_layer(fd, difference, level):
    """From Firedrake's matrices, for a Function that vanishes on boundary 1."""
    V = difference.function_space()
    u, v, x = fd.TrialFunction(V), fd.TestFunction(V), fd.SpatialCoordinate(V.mesh())[0]
    free = np.setdiff1d(np.arange(V.dim()), fd.DirichletBC(V, 0, 1).nodes)
    forms = (1 + x) * fd.inner(fd.grad(u), fd.grad(v)) * fd.dx, u * v * fd.dx
    stiffness, mass = (fd.assemble(form).M.values[np.ix_(free, free)] for form in forms)
    rates, modes = scipy.linalg.eigh(stiffness, mass)
    return np.sqrt((difference.dat.data_ro[free] @ mass @ modes) ** 2 @ factor(rates, level))


@pytest.mark.firedrake
def test_a_hierarchy_gives_the_differences_of_the_equations_on_its_meshes(fd):
    hierarchy = fd.MeshHierarchy(fd.UnitSquareMesh(2, 2), 2)
    equations = [diffusion(fd, mesh) for mesh in hierarchy]
    results = [sc.expect(each, field, 0.05, **TREE) for each in equations]

    def difference(coarse, fine):
        prolonged = fd.prolong(results[coarse].value, fd.Function(results[fine].value.function_space()))
        return prolonged.assign(prolonged - results[fine].value)

    def study(level, spaces=hierarchy, **options):
        layer = None if level is None else sc.Layer(equations[1], level)
        return sc.convergence_in_space(equations[1], field, 0.05, spaces, layer=layer, **TREE, **options)

    pairs = [difference(0, 1), difference(1, 2)]
    assert study(None).errors[:2] == pytest.approx([np.abs(each.dat.data_ro).max() for each in pairs])
    assert study(0).errors[:2] == pytest.approx([fd.norm(each) for each in pairs])
    for spaces in (hierarchy, equations):
        half = study(0.5, spaces)
        assert half.errors[:2] == pytest.approx([in_layer(fd, each, 0.5) for each in pairs])
    assert half.values[0] == pytest.approx(results[2].value.dat.data_ro + difference(0, 2).dat.data_ro)
    assert half.parameter == "mesh size" and "nested" not in repr(half)
    for reference in (results[2], results[2].value):
        errors = study(1, hierarchy[:2], reference=reference).errors
        assert errors == pytest.approx([in_layer(fd, difference(k, 2), 1) for k in (0, 1)])
    with pytest.raises(ValueError, match="coarser mesh"):
        study(0, reference=results[1].value)


def heat(fd, mesh, degree=1, **changes):
    """Its mean is exp(−0.1 π² t) sin πx."""
    V = fd.FunctionSpace(mesh, "CG", degree)
    space = sc.FiniteElement(V, fd.DirichletBC(V, 0, "on_boundary"))
    terms = {"noise": [lambda t, u: 0.1 * u], "calculus": "ito", "initial": lambda x: np.sin(np.pi * x)}
    return sc.SPDE(space, 0.1 * sc.laplacian, **terms | changes)


def mean(x):
    return np.exp(-0.01 * np.pi**2) * np.sin(np.pi * x)


@pytest.mark.firedrake
@pytest.mark.parametrize("degree", [1, 2])
def test_the_orders_and_the_limit_against_a_function(fd, degree):
    hierarchy = fd.MeshHierarchy(fd.UnitIntervalMesh(8), 2)
    equation = heat(fd, hierarchy[-1], degree)
    exact = np.exp(-0.01 * np.pi**2) * fd.sin(np.pi * fd.SpatialCoordinate(hierarchy[-1])[0])
    error = sc.expect(equation, field, 0.1, **TREE).value - exact
    plain, half = (
        sc.convergence_in_space(equation, field, 0.1, hierarchy, reference=given, layer=layer, **TREE)
        for given, layer in [(exact, sc.Layer(equation, 0)), (mean, sc.Layer(equation, 0.5))]
    )
    assert (plain.order, half.order) == pytest.approx((degree + 1, degree), abs=0.05)
    square, slopes = (fd.assemble(each**2 * fd.dx(degree=10)) for each in (error, error.dx(0)))
    assert plain.errors[-1] == pytest.approx(np.sqrt(square), rel=1e-3)
    assert half.errors[-1] == pytest.approx(np.sqrt(0.1 * slopes), rel=1e-3)


@pytest.mark.firedrake
def test_degrees_and_meshes_that_are_not_nested(fd):
    mesh = fd.UnitIntervalMesh(3)
    equations = [heat(fd, mesh, degree) for degree in (1, 2, 3)]
    results, layer = [sc.expect(each, field, 0.1, **TREE) for each in equations], sc.Layer(equations[0], 0)
    spaces = [each.space for each in equations]
    study = sc.convergence_in_space(
        equations[0], field, 0.1, spaces[:2], reference=results[2]["value"], layer=layer, **TREE
    )
    assert study.errors == pytest.approx([fd.norm(each.value - results[2].value) for each in results[:2]])
    meshes = [fd.UnitIntervalMesh(n) for n in (3, 5, 8)]
    assert "not nested" in repr(sc.convergence_in_space(equations[0], field, 0.1, meshes, **TREE))
    with pytest.raises(ValueError, match="one domain"):
        sc.convergence_in_space(equations[0], field, 0.1, [*meshes, fd.IntervalMesh(32, 2)], **TREE)


@pytest.mark.firedrake
def test_strong_errors_and_the_diagnostics_on_a_hierarchy(fd):
    """Every path is a multiple of the mean, whose mean square is exp(0.01 t)."""
    hierarchy = fd.MeshHierarchy(fd.UnitIntervalMesh(8), 2)
    equation = heat(fd, hierarchy[0])
    layer = sc.Layer(equation, 0.5)
    weak = sc.convergence_in_space(equation, field, 0.1, hierarchy, layer=layer, **TREE)
    strong = sc.convergence_in_space(equation, field, 0.1, hierarchy, layer=layer, strong=True, seed=0)
    assert (np.abs(strong.errors - np.exp(0.0005) * weak.errors) < 2 * strong.sampling_errors)[:2].all()
    assert strong.order == pytest.approx(1, abs=0.05)
    weight, start = layer.polynomial_weight(2), factor(0.1 * np.pi**2, 0.5) / 2
    regularity = layer.regularity(weight, spaces=hierarchy)
    assert regularity.bounded and regularity.norms[-1, 0] ** 2 == pytest.approx(start, rel=1e-3)
    stability = layer.stability(weight, spaces=hierarchy, scales=[1], step_lengths=[1e-3, 1e-4])
    rate = (0.01 - 0.2 * np.pi**2) * start / (1 + start)
    assert stability.constants[-1, -1, 0] == pytest.approx(rate, rel=2e-3)


@pytest.mark.firedrake
def test_functions_follow_their_hierarchy_and_other_data_are_refused(fd):
    hierarchy = fd.MeshHierarchy(fd.UnitIntervalMesh(4), 2)
    V = fd.VectorFunctionSpace(hierarchy[0], "CG", 1, dim=2)
    (x,) = fd.SpatialCoordinate(hierarchy[0])
    start = fd.Function(V).interpolate(fd.as_vector([x, abs(x - 0.5)]))
    equation = sc.SPDE(sc.FiniteElement(V), calculus="ito", initial=start)
    options = {"reference": lambda x: (x, np.abs(x - 0.5) + 1), "layer": sc.Layer(equation, 0), **TREE}
    assert sc.convergence_in_space(equation, field, 0.1, hierarchy, **options).errors == pytest.approx(1)

    other = fd.MeshHierarchy(fd.UnitIntervalMesh(4), 2)
    nodal = heat(fd, hierarchy[0], initial=np.ones(5))
    for tied, meshes in [(equation, other), (nodal, hierarchy)]:
        with pytest.raises(ValueError, match="tied to its own mesh"):
            sc.convergence_in_space(tied, field, 0.1, meshes, **TREE)
    with pytest.raises(TypeError, match=r"need an equation on sc\.FiniteElement"):
        sc.convergence_in_space(nodal.replace(space=sc.Sine(5)), field, 0.1, hierarchy, **TREE)
