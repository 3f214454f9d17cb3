"""Functions that look at their arguments are called as they are, and large ones take linear time."""

import math
import pickle

import numpy as np
import pytest
import scipy.stats

import spdecub as sc
from spdecub.equation.merging import merged
from spdecub.expressions.graph import walk
from spdecub.spaces import field as fields
from spdecub.spaces.finite_element import tabulated

CIRCLE = sc.Fourier(8)


def assert_covers(result, exact):
    assert result.converged and abs(result.value - exact) <= result.error


def test_a_branch_on_the_state():
    def drift(t, u):
        return u - np.maximum(u - 2, 0) if u.values.max() > 2 else u

    equation = sc.SPDE(CIRCLE, sc.laplacian, drift=drift, noise=[0.01], calculus="ito", initial=1.0)
    result = sc.expect(equation, lambda u: u.integral(), 1.0, rtol=1e-3, seed=0)
    assert_covers(result, 2 + 2 * (1 - math.log(2)))


def test_a_branch_on_the_state_in_a_noise():
    def noise(t, y):
        return [0, 1.0 if np.all(y[0] <= 0.5) else 1 + 4 * np.maximum(y[0] - 0.5, 0)]

    equation = sc.SDE(drift=lambda t, y: [1, 0], noise=[noise], calculus="ito", initial=[0.0, 0.0])
    assert_covers(sc.expect(equation, lambda y: y[1] ** 2, 1.0, rtol=1e-2, seed=0), 8 / 3)


def late(t, y):
    return 0.0 if t < 0.5 else 0.8 * y


@pytest.mark.parametrize("breaks", [(), 0.5])
@pytest.mark.parametrize("kind", ["SDE", "SPDE", "QWiener"])
def test_a_branch_on_the_time(kind, breaks):
    terms = {"noise": [late, late], "calculus": "stratonovich", "initial": 1.0, "breaks": breaks}
    if kind == "QWiener":
        terms["noise"] = sc.QWiener(spectrum=lambda k: 2.0 * (k == 0), amplitude=late)
    if kind == "SDE":
        result = sc.expect(sc.SDE(**terms), lambda y: y[0], 1.0, rtol=1e-2, seed=0)
    else:
        equation = sc.SPDE(CIRCLE, sc.laplacian, **terms)
        result = sc.expect(equation, lambda u: u.integral(), 1.0, rtol=1e-2, seed=0)
    assert_covers(result, math.exp(0.32))


def test_a_handler_swallows_no_probe():
    def noise(t, y, table=(1, 2, 3, 4)):
        try:
            return table[int(t)]
        except Exception:
            return table[-1]

    equation = sc.SDE(noise=[noise], calculus="ito", initial=0.0)
    assert_covers(sc.expect(equation, lambda y: y[0] ** 2, 4.0, rtol=1e-2, seed=0), 30)


def test_a_handler_may_catch_a_division_by_zero_at_one_time():
    def noise(t, u):
        try:
            return (t - 0.5) / (t - 0.5) * u
        except ZeroDivisionError:
            return u

    field = sc.SPDE(CIRCLE, noise=[noise], calculus="ito", initial=1.0).dynamics.fields[0]
    assert field.structure(0.5).slope == pytest.approx(1) == field.structure(0.6).slope


@pytest.mark.parametrize(
    ("amplitude", "variance"),
    [(lambda t, u: 1.0 if t < 0.5 else 2.0, 2.5), (lambda t, u: math.exp(-t), -math.expm1(-2) / 2)],
)
def test_stratonovich_white_noise_may_look_at_the_time(amplitude, variance):
    equation = sc.SPDE(
        CIRCLE, sc.laplacian, noise=sc.WhiteNoise(amplitude), calculus="stratonovich", initial=0.0
    )
    assert_covers(sc.expect(equation, lambda u: u.integral() ** 2, 1.0, rtol=1e-2, seed=0), variance)


def test_stratonovich_white_noise_is_refused_when_it_comes_to_read_the_state():
    equation = sc.SPDE(CIRCLE, sc.laplacian, noise=sc.WhiteNoise(late), calculus="stratonovich", initial=1.0)
    assert sc.expect(equation, lambda u: u.integral(), 0.4, steps=2, seed=0).value == pytest.approx(1)
    with pytest.raises(ValueError, match="no Stratonovich form"):
        sc.expect(equation, lambda u: u.integral(), 1.0, steps=4, seed=0)


def test_a_function_without_a_record_reads_the_time_only_if_it_was_seen_to():
    def drift(t, y):
        return -y if np.abs(y).max() < 1e3 else -np.clip(y, -1e3, 1e3)

    equation = sc.SDE(drift=drift, noise=[1.0], calculus="ito", initial=0.0)
    assert not equation.dynamics.drift.is_autonomous
    assert_covers(sc.stationary(equation, lambda y: y[0] ** 2, rtol=2e-2, seed=0), 0.5)


@pytest.mark.parametrize(
    ("space", "drift"),
    [
        (CIRCLE, lambda t, u: u * (u**2).integral()),
        (CIRCLE, lambda t, u: u.integral()),
        (CIRCLE, lambda t, u: (1 - sc.laplacian).solve(u)),
        (CIRCLE, lambda t, u: (sc.identity * (lambda k: np.abs(k)))(np.sin(u)) + np.exp(u).at(0.3) * t),
        (sc.Sine(7, boundary=(0, 1)), lambda t, u: sc.laplacian(np.abs(u)) - (u + 1).integral() * u.norm()),
        (CIRCLE, lambda t, u, xi=sc.Random(scipy.stats.norm()): xi * u),  # noqa: B008
        (CIRCLE, lambda t, u, eta=sc.RandomField(spectrum=lambda k: 1 / (1 + k**4)): eta.diff() * u),  # noqa: B008
        (None, lambda t, y: [y[1], -y[0]]),
        (None, lambda t, y: np.array([y[1], -np.cos(t) * np.sin(y[0])])),
        (None, lambda t, y: np.array([[0, 1], [-1, 0]]) @ y - np.maximum(y, 0).sum(axis=0)),
    ],
)
def test_these_have_a_record(space, drift):
    if space is None:
        equation = sc.SDE(drift=drift, calculus="ito", initial=[1.0, 2.0])
    else:
        equation = sc.SPDE(space, drift=drift, calculus="ito", initial=np.cos)
    assert equation.dynamics.drift.record is not None


@pytest.mark.parametrize(
    "drift",
    [
        lambda t, y: y + np.zeros(y.shape),
        lambda t, y: t * y if type(t) is float else 0 * y,
        lambda t, y: y if type(y) is np.ndarray else 2 * y,
    ],
)
def test_a_record_must_hold_for_another_batch_and_time(drift):
    field = sc.SDE(drift=drift, calculus="ito", initial=1.0).dynamics.drift
    state = np.linspace(1, 2, 5)[:, None]
    assert pytest.approx(drift(0.7, state.T)) == field.rates(0.7, state).T
    assert field.record is None or field.record is field.record_by_components


def newton_root(square, iterations):
    root = square
    for _ in range(iterations):
        root = (root + square / root) / 2
    return root


def long_sum(u, terms):
    total = u
    for j in range(1, terms):
        total = total + u if j % 2 else total - np.sin(u)
    return total / terms


@pytest.mark.parametrize("large", [lambda u, n: newton_root(2 + u, n), lambda u, n: long_sum(u, 50 * n)])
def test_calculus_on_a_large_expression_takes_linear_work(large, monkeypatch):
    space, made, make = sc.Sine(9), [], fields.Composite.__init__
    monkeypatch.setattr(fields.Composite, "__init__", lambda *given: made.append(1) or make(*given))

    def work(size):
        made.clear()
        field = large(space.field(space.discretise(np.sin)[None], 0.0, space.grid), size)
        assert np.isfinite([sc.laplacian(field).at(0.3), field.diff().at(0.3), field.integral()]).all()
        return len(made)

    assert work(20) < 2.2 * work(10)


def test_a_record_grows_linearly():
    def nodes(iterations):
        def drift(t, u):
            return sc.laplacian(newton_root(2 + u, iterations))

        record = sc.SPDE(CIRCLE, drift=drift, calculus="ito", initial=0.0).dynamics.drift.record
        return len(walk([record.result]))

    assert nodes(20) < 2.2 * nodes(10)


@pytest.mark.filterwarnings("ignore::spdecub.ResolutionWarning")
def test_newtons_iterations_give_what_the_root_does():
    def energy(root):
        equation = sc.SPDE(
            sc.Sine(7),
            sc.laplacian,
            drift=lambda t, u: 0.1 * root(1 + u**2).diff(),
            noise=[lambda t, u: 0.3 * root(1 + u**2) * np.sin(np.pi * u.x)],
            calculus="ito",
            initial=0.0,
        )
        return sc.expect(equation, lambda u: root(1 + u**2).integral(), 0.2, rtol=1e-3, seed=0)

    iterated, exact = energy(lambda square: newton_root(square, 20)), energy(np.sqrt)
    assert abs(iterated.value - exact.value) <= iterated.error + exact.error


def test_a_sum_of_thousands_of_terms_runs_on_workers():
    xi, terms = sc.Random(scipy.stats.uniform(0, 1)), 3000
    rate = sum(xi / terms for _ in range(terms))

    def mean(drift, workers):
        equation = sc.SDE(drift=drift, noise=[0.1], calculus="ito", initial=1.0)
        return sc.expect(
            equation, lambda y: y[0], 1.0, steps=2, method=sc.MonteCarlo(8), seed=0, workers=workers
        )

    assert mean(lambda t, y: -rate * y, 2).value == pytest.approx(mean(lambda t, y: -xi * y, 1).value)


def test_a_long_noise_is_merged_and_pickled():
    noise = [lambda t, u, j=j: np.cos(2 * np.pi * j * u.x) * long_sum(u, 3000) for j in range(2)]
    dynamics = sc.SPDE(CIRCLE, noise=noise, calculus="ito", initial=0.5).dynamics
    joined = merged(dynamics)
    assert len(joined.noise.terms) == 1
    copy = pickle.loads(pickle.dumps(joined.noise.terms[0].amplitude.record))
    assert copy == joined.noise.terms[0].amplitude.record
    assert joined.velocity(0.0, dynamics.initial) == pytest.approx(
        dynamics.velocity(0.0, dynamics.initial), abs=1e-8
    )


def test_a_mesh_datum_that_follows_the_time_may_be_large():
    clock = tabulated.Clock()
    root = newton_root(clock + tabulated.Tabulated(np.array([2.0, 7.0])), 1000)
    clock, root = pickle.loads(pickle.dumps((clock, root)))
    clock.time = 2.0
    assert root.values == pytest.approx([2, 3])


@pytest.mark.firedrake
def test_a_handler_does_not_hide_firedrakes_time():
    fd = pytest.importorskip("firedrake")
    time = fd.Constant(0.0)
    space = sc.FiniteElement(fd.FunctionSpace(fd.UnitIntervalMesh(4), "CG", 1), time=time)

    def noise(t, u, table=(1, 2, 3, 4)):
        try:
            return table[int(float(time))]
        except Exception:
            return table[-1]

    equation = sc.SPDE(space, sc.laplacian, noise=[noise], calculus="ito", initial=0.0)
    assert_covers(sc.expect(equation, lambda u: u.integral() ** 2, 4.0, rtol=1e-2, seed=0), 30)


@pytest.mark.firedrake
def test_a_mesh_has_records_too():
    fd = pytest.importorskip("firedrake")
    mesh = fd.UnitSquareMesh(2, 2)
    space, x = sc.FiniteElement(fd.FunctionSpace(mesh, "CG", 1)), fd.SpatialCoordinate(mesh)[0]

    def drift(t, u):
        local = sc.laplacian(u**2) + (1 - sc.laplacian).solve(u * x) + np.exp(u).at((0.3, 0.4))
        return local + (u**2).integral() + np.sin(u).integral(boundary=1)

    assert sc.SPDE(space, drift=drift, calculus="ito", initial=1.0).dynamics.drift.is_autonomous


@pytest.mark.parametrize("options", [{"rtol": 3e-3}, {"steps": 4, "method": sc.QuasiMonteCarlo(4096)}])
@pytest.mark.parametrize("on_a_space", [False, True])
def test_conditions_on_the_time_add_up_as_pythons_do(on_a_space, options):
    terms = {"noise": [lambda t, y: 0.2 + 0.3 * ((t > 0.5) + (t > 0.75))], "calculus": "ito", "initial": 0.0}
    equation = sc.SPDE(sc.Fourier(4), sc.laplacian, **terms) if on_a_space else sc.SDE(**terms)
    result = sc.expect(equation, lambda y: (y.at(0) if on_a_space else y[0]) ** 2, 1.0, seed=0, **options)
    assert result.value == pytest.approx(0.04 / 2 + 0.25 / 4 + 0.64 / 4, rel=1e-2)


def test_a_write_through_asarray_reaches_the_field_and_one_to_a_copy_does_not():
    def drift(t, u, as_array):
        v = u - 1
        samples = as_array(v)
        samples[samples < 0] = 0
        return v

    for as_array, exact in (np.asarray, 0.0), (np.array, 1 - np.e):
        terms = {"drift": lambda t, u, f=as_array: drift(t, u, f), "calculus": "ito", "initial": 0.0}
        result = sc.expect(sc.SPDE(sc.Fourier(4), sc.laplacian, **terms), lambda u: u.at(0), 1.0, atol=1e-4)
        assert result.value == pytest.approx(exact, abs=1e-4)


@pytest.mark.parametrize("samples_of", [np.asarray, lambda v: v.values])
def test_a_write_to_the_samples_of_a_complex_field_reaches_it(samples_of):
    def drift(t, u):
        v = u - 1j
        samples = samples_of(v)
        samples *= -1
        return v

    equation = sc.SPDE(sc.Fourier(4), sc.laplacian, drift=drift, calculus="ito", initial=1 + 1j)
    assert sc.expect(equation, lambda u: u.at(0), 1.0, atol=1e-4).value == pytest.approx(
        np.exp(-1) + 1j, abs=2e-4
    )
