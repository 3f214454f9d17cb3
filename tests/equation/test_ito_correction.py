"""Itô's correction against Dσ·σ as worked out by hand."""

import math
import pickle

import cloudpickle
import numpy as np
import pytest
from scipy import special, stats

import spdecub as sc
from spdecub import hjm
from spdecub.equation.merging import merged
from spdecub.equation.replay import replayed
from spdecub.errors import BlowUpError
from spdecub.observables.observer import Observer

EXACT, FOURTH_ORDER = 1e-14, 2e-12  # of the largest value. A central difference errs by 1e-11 or more
TIME = 0.3
CIRCLE = sc.Fourier(16, length=2 * np.pi)
MATRIX = np.array([[0.3, -0.2, 0.1], [0.5, 0.4, -0.7], [0.0, 0.9, 0.2]])
Y = np.random.default_rng(0).uniform(0.2, 1.5, (3, 6))


def assert_close(found, expected, tolerance):
    assert np.abs(found - expected).max() <= tolerance * np.abs(expected).max()


def along_itself(noise, y=Y):
    """Dσ·σ of an SDE, shape (components, batch)."""
    dynamics = sc.SDE(noise=[noise], calculus="ito", initial=np.ones(len(y))).dynamics
    return -2 * dynamics.velocity(TIME, y.T.copy()).T


def written(t, y):
    out = np.zeros_like(y)
    out[0] = np.sin(y[1])
    out[1:] += y[0] * y[2]
    return out


def picked(v, index):
    return np.take_along_axis(v, index[None], axis=0)


# Each field with its derivative at y along v.
NUMBERS = {
    "list": (
        lambda t, y: [np.sin(y[1]), t * y[0] * y[2], 1],
        lambda y, v: [np.cos(y[1]) * v[1], TIME * (v[0] * y[2] + y[0] * v[2]), 0 * y[0]],
    ),
    "number by number": (
        lambda t, y: np.array([y[1] ** 3, np.exp(-y[0]), 0 * y[0]]),
        lambda y, v: [3 * y[1] ** 2 * v[1], -np.exp(-y[0]) * v[0], 0 * y[0]],
    ),
    "stacked": (
        lambda t, y: np.stack([y[-1] ** 2, np.ones_like(y[0]), 1 / y[0]]),
        lambda y, v: [2 * y[2] * v[2], 0 * y[0], -v[0] / y[0] ** 2],
    ),
    "written to": (written, lambda y, v: [np.cos(y[1]) * v[1], *[v[0] * y[2] + y[0] * v[2]] * 2]),
    "matrix": (lambda t, y: MATRIX @ np.tanh(y), lambda y, v: MATRIX @ (v / np.cosh(y) ** 2)),
    "rolled": (lambda t, y: y * np.roll(y, 1, axis=0), lambda y, v: v * y[[2, 0, 1]] + y * v[[2, 0, 1]]),
    "sum": (lambda t, y: y * (y**2).sum(axis=0), lambda y, v: v * (y**2).sum(0) + 2 * y * (y * v).sum(0)),
    "sum of a wider sum": (
        lambda t, y: y * np.sum(y[0] + MATRIX[:, :1], axis=0),
        lambda y, v: v * (3 * y[0] + 0.8) + 3 * y * v[0],
    ),
    "sum from a start": (
        lambda t, y: y * np.sum(y, axis=0, initial=2.0),
        lambda y, v: v * (y.sum(0) + 2) + y * v.sum(0),
    ),
    "einsum": (
        lambda t, y: np.einsum("ij,jb,ib->ib", MATRIX, y, y),
        lambda y, v: (MATRIX @ v) * y + (MATRIX @ y) * v,
    ),
    "norm": (
        lambda t, y: np.linalg.norm(y, 2, axis=0) * MATRIX[:, :1],
        lambda y, v: (y * v).sum(0) / np.sqrt((y * y).sum(0)) * MATRIX[:, :1],
    ),
    "variance": (
        lambda t, y: y + y.var(axis=0, ddof=1),
        lambda y, v: v + ((y - y.mean(0)) * v).sum(0),
    ),
    "product": (lambda t, y: y + y.prod(axis=0), lambda y, v: v + y.prod(0) * (v / y).sum(0)),
    "largest": (lambda t, y: y * y.max(axis=0), lambda y, v: v * y.max(0) + y * picked(v, y.argmax(0))),
    "polynomial": (lambda t, y: np.polyval([2, 0, -1, 1], y), lambda y, v: (6 * y**2 - 1) * v),
    "clipped": (
        lambda t, y: np.clip(y, 0.5, y[0] + 0.5),
        lambda y, v: np.where(y > y[0] + 0.5, v[0], v * (y > 0.5)),
    ),
    "selected": (
        lambda t, y: np.select([y < 0.5, y < 1], [y**2, 2.0], default=y[0]),
        lambda y, v: np.where(y < 0.5, 2 * y * v, v[0] * (y >= 1)),
    ),
    "table": (
        lambda t, y: np.interp(y, [0.5, 1, 2], [1, 2, 1]),
        lambda y, v: np.where(y > 1, -v, 2 * v * (y > 0.5)),
    ),
    "error functions": (
        lambda t, y: [special.erf(y[0]), special.erfc(y[1]), special.ndtr(y[2])],
        lambda y, v: [[2], [-2], [1]] * stats.norm.pdf(y, scale=[[0.5**0.5], [0.5**0.5], [1]]) * v,
    ),
    "logistic": (lambda t, y: special.expit(y), lambda y, v: v / (2 + 2 * np.cosh(y))),
    "stairs": (lambda t, y: y * y.round(1) + (3 * y).astype(int), lambda y, v: v * y.round(1)),
}


@pytest.mark.parametrize("name", NUMBERS)
def test_sdes(name):
    noise, derivative = NUMBERS[name]
    size = np.array(np.broadcast_arrays(*noise(TIME, Y)))
    tolerance = FOURTH_ORDER if name == "sum from a start" else EXACT
    assert_close(along_itself(noise), np.array(derivative(Y, size)), tolerance)


@pytest.mark.parametrize(
    ("noise", "expected"),
    [
        (lambda t, y: math.cos(t) * np.sin(y), math.cos(TIME) ** 2 * np.sin(Y) * np.cos(Y)),
        (lambda t, y: special.j0(y), -special.j0(Y) * special.j1(Y)),
    ],
    ids=["no record", "unknown function"],
)
def test_differences_are_of_fourth_order(noise, expected):
    assert_close(along_itself(noise), expected, FOURTH_ORDER)


@pytest.mark.parametrize("read", [lambda y: y, np.asarray], ids=["record", "no record"])
def test_next_to_a_jump_a_kink_and_the_end_of_a_root(read):
    y = np.array([[1 - 1e-9, 1 + 1e-9, 1 - 5e-4, 1 + 5e-4]])
    assert_close(along_itself(lambda t, y: read(y) + (y > 1), y), y + (y > 1), 1e-9)
    y = y[:, 2:]
    assert_close(along_itself(lambda t, y: 1 + abs(read(y) - 1), y), np.sign(y - 1) * (1 + abs(y - 1)), 1e-9)
    y = np.array([[-1.0, 0.0, 2.0]])
    assert_close(along_itself(lambda t, y: np.sqrt(np.maximum(read(y), 0)), y), np.array([[0, 0, 0.5]]), 1e-9)


def test_an_infinite_slope_spoils_no_other_state():
    with np.errstate(invalid="ignore"):
        found = along_itself(lambda t, y: 1 + np.sqrt(y), np.array([[0.0, 4.0]]))[0]
    assert 100 < found[0] < np.inf and found[1] == 0.75


def test_a_function_that_refuses_distant_states():
    def noise(t, y):
        if (y > 2.0001).any():
            raise ValueError("beyond the table")
        return y**2

    assert_close(along_itself(noise, np.full((1, 1), 2.0)), 16.0, 1e-9)


def test_a_watched_field_is_named():
    dynamics = sc.SDE(noise=[lambda t, y: np.sqrt(y)], calculus="ito", initial=1.0).dynamics
    with (
        dynamics.watched(),
        np.errstate(all="ignore"),
        pytest.raises(BlowUpError, match=r"noise\[0\] gave NaN"),
    ):
        dynamics.velocity(0.0, -np.ones((2, 1)))


def test_a_complex_sde():
    equation = sc.SDE(noise=[lambda t, z: 1j * abs(z) * z.conj() + z**2], calculus="ito", initial=1 + 1j)
    z = Y[0] + 1j * Y[1]
    v = 1j * abs(z) * z.conj() + z**2
    change = 1j * (z.conj() * v).real / abs(z) * z.conj() + 1j * abs(z) * v.conj() + 2 * z * v
    found = -2 * equation.dynamics.velocity(0.0, Y[:2].T.copy())
    assert_close(found[:, 0] + 1j * found[:, 1], change, EXACT)


def states_of(dynamics):
    """A batch around the initial state."""
    sizes = np.linspace(0.5, 1.5, 4)[:, None]
    return sizes * dynamics.initial


def assert_derivative(space, noise, derivative, initial, without_boundary=None, tolerance=EXACT):
    """`derivative(u, v)` is along the projection v of the field, which has no boundary values."""
    dynamics = sc.SPDE(space, noise=[noise], calculus="ito", initial=initial).dynamics
    layout, states = dynamics.layout, states_of(dynamics)
    u = layout.view(TIME, states)
    v = layout.on(without_boundary or space).view(TIME, layout.project(layout.sample(noise(TIME, u))))
    expected = layout.project(layout.sample(derivative(u, v)))
    assert_close(-2 * dynamics.velocity(TIME, states), expected, tolerance)


SMOOTHER = 1 - sc.laplacian
FIELDS = {
    "transport": (lambda t, u: np.cos(t) * u * u.diff(), lambda u, v: np.cos(TIME) * (u * v).diff()),
    "integral": (
        lambda t, u: u * (u**2).integral(),
        lambda u, v: v * (u**2).integral() + 2 * u * (u * v).integral(),
    ),
    "own integral": (
        lambda t, u: np.sin(u) * u.integral(),
        lambda u, v: np.cos(u) * v * u.integral() + np.sin(u) * v.integral(),
    ),
    "point": (lambda t, u: u * np.exp(u).at(0.4), lambda u, v: np.exp(u.at(0.4)) * (v + u * v.at(0.4))),
    "rough flux": (lambda t, u: sc.divergence(abs(u) * u), lambda u, v: sc.divergence(2 * abs(u) * v)),
}


@pytest.mark.parametrize("name", FIELDS)
@pytest.mark.parametrize("space", [CIRCLE, sc.Cosine(12)], ids=["circle", "cosines"])
def test_fields_that_are_not_pointwise(name, space):
    assert_derivative(space, *FIELDS[name], lambda x: 1 + 0.5 * np.sin(x), tolerance=5 * EXACT)


@pytest.mark.parametrize("name", ["transport", "integral", "point"])
@pytest.mark.parametrize("boundary", [(1.0, 2.0), (np.cos, 2.0)], ids=["fixed", "moving"])
def test_a_change_has_no_boundary_values(name, boundary):
    space = sc.Sine(12, boundary=boundary)
    assert_derivative(space, *FIELDS[name], lambda x: 1 + x + np.sin(np.pi * x), sc.Sine(12), 5 * EXACT)


@pytest.mark.firedrake
def test_finite_elements():
    import firedrake as fd

    elements = fd.FunctionSpace(fd.UnitSquareMesh(3, 3), "CG", 2)
    space, without = (sc.FiniteElement(elements, fd.DirichletBC(elements, value, 1)) for value in (1.0, 0.0))
    cases = [
        *(FIELDS[name] for name in ("transport", "integral", "own integral")),
        (lambda t, u: sc.divergence(u**2, 0), lambda u, v: sc.divergence(2 * u * v, 0)),
        (lambda t, u: SMOOTHER.solve(u**2), lambda u, v: SMOOTHER.solve(2 * u * v)),
        (lambda t, u: u * u.at((0.3, 0.4)), lambda u, v: v * u.at((0.3, 0.4)) + u * v.at((0.3, 0.4))),
    ]
    for noise, derivative in cases:
        assert_derivative(space, noise, derivative, lambda x, y: 1 + x * y, without, 10 * EXACT)


def test_operators():
    assert_derivative(
        CIRCLE,
        lambda t, u: u * SMOOTHER.solve(u**2) + SMOOTHER.solve(u).diff(),
        lambda u, v: v * SMOOTHER.solve(u**2) + u * SMOOTHER.solve(2 * u * v) + SMOOTHER.solve(v).diff(),
        lambda x: 1 + 0.5 * np.sin(x),
    )


def test_a_system():
    assert_derivative(
        CIRCLE,
        lambda t, w: (w[1] * w[0].diff(), np.cos(w.x)),
        lambda w, v: (v[1] * w[0].diff() + w[1] * v[0].diff(), 0),
        (np.sin, np.cos),
    )


@pytest.mark.parametrize(
    ("noise", "expected"),
    [
        (lambda t, u: np.sin(t * u), lambda u: TIME * np.sin(TIME * u) * np.cos(TIME * u)),
        (lambda t, u: np.interp(u, [0, 1, 3], [0, 1, 2]), lambda u: np.where(u < 1, u, (1 + u) / 4)),
    ],
)
def test_a_pointwise_field_moves_along_itself_and_not_its_projection(noise, expected):
    assert_derivative(CIRCLE, noise, lambda u, v: expected(u), lambda x: 1.1 + 0.5 * np.sin(x))


def test_a_complex_field():
    equation = sc.SPDE(CIRCLE, noise=[lambda t, u: 1j * abs(u) ** 2 * u], calculus="ito", initial=1 + 2j)
    rate = equation.dynamics.velocity(0.0, equation.dynamics.initial)
    assert_close(-2 * rate, -25 * equation.dynamics.initial, EXACT)  # the modulus stands still


def test_a_forward_curve():
    space = hjm.CurveSpace(hjm.Curve.from_forward(lambda x: 0.03), 5.0)
    noise = [lambda t, f: 0.1 * f.at(0) * f.discount(2.0)]
    dynamics = sc.SPDE(
        space, sc.derivative(), noise=noise, calculus="ito", initial=space.curve.forward
    ).dynamics
    size = 0.1 * 0.03 * np.exp(-0.06)  # a parallel shift of the flat curve
    change = 0.1 * np.exp(-0.06) * (1 - 2 * 0.03) * size
    expected = dynamics.layout.project(dynamics.layout.sample(change))
    assert_close(-2 * dynamics.velocity(TIME, 0 * dynamics.initial), expected, 1e-13)


def test_each_state_has_its_own_random_data():
    rate = sc.Random(stats.uniform(1, 1))
    dynamics = sc.SDE(noise=[lambda t, y: np.sin(np.exp(rate) * y)], calculus="ito", initial=0.4).dynamics
    observer = Observer(dynamics, {"value": lambda y: y[0]})
    for normals in np.random.default_rng(0).standard_normal((2, 5, 1)):
        states, k = observer.start(5, normals), np.exp(1 + special.ndtr(normals))
        with observer.drawn(states):
            assert_close(-2 * dynamics.velocity(0.0, states[:, :1]), k * np.sin(0.8 * k) / 2, EXACT)


def test_a_field_with_random_data_is_compared_with_its_record():
    rate, strength = sc.Random(stats.uniform(1, 1)), [1.0]
    dynamics = sc.SDE(noise=[lambda t, y: strength[0] * rate * y**2], calculus="ito", initial=0.4).dynamics
    assert not dynamics.fields[0].differs_from_record(0.0, dynamics.initial)
    strength[0] = 2.0
    assert dynamics.fields[0].differs_from_record(0.0, dynamics.initial)


def test_workers_and_single_precision():
    equation = sc.SPDE(CIRCLE, sc.laplacian, noise=[lambda t, u: np.sqrt(u)], calculus="ito", initial=1.0)
    dynamics = merged(equation.dynamics)
    assert_close(dynamics.velocity(0.0, dynamics.initial), -dynamics.initial / 4, EXACT)
    sent = pickle.loads(cloudpickle.dumps(dynamics))
    assert_close(sent.velocity(0.0, dynamics.initial), -dynamics.initial / 4, EXACT)
    single = replayed(dynamics, (), np.float32, may_alias=False)
    rate = single.velocity(0.0, dynamics.initial.astype(np.float32))
    assert rate.dtype == np.float32
    assert_close(rate, -dynamics.initial / 4, 1e-6)


@pytest.mark.parametrize(
    "how",
    [{}, {"formula": sc.cubature.formula(degree=5, dimension=1), "method": sc.Tree()}],
    ids=["flows", "a formula's paths"],
)
def test_an_ito_equation_is_its_stratonovich_form(how):
    def noise(t, y):
        return [np.sin(y[1]), (1 + t) * np.cos(y[0]) / 2]

    def drift(t, y):
        return [-(1 + t) * np.cos(y[0]) * np.cos(y[1]) / 4, (1 + t) * np.sin(y[0]) * np.sin(y[1]) / 4]

    ito = sc.SDE(noise=[noise], calculus="ito", initial=[0.3, 0.8])
    stratonovich = sc.SDE(drift=drift, noise=[noise], calculus="stratonovich", initial=[0.3, 0.8])
    how = how or {"method": sc.MonteCarlo(samples=8), "seed": 0}
    found, expected = (
        sc.expect(each, lambda y: y, 1.0, steps=3, **how).value for each in (ito, stratonovich)
    )
    assert_close(found, expected, EXACT)
