"""What every registered scheme must do. A new one must apply to at least one of the equations here."""

import itertools
import pickle

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import spdecub as sc
from spdecub.backends.registry import BACKENDS
from spdecub.engine.problem import Problem
from spdecub.schemes.base import Step
from spdecub.schemes.registry import SCHEMES
from spdecub.schemes.rejection import take_step

END = 0.5


def sde(drift, noise, initial):
    return sc.SDE(drift=drift, noise=noise, calculus="ito", initial=initial)


def on_a_circle(noise, modes=4, drift=None, initial=1.0):
    return sc.SPDE(
        sc.Fourier(modes), 0.1 * sc.laplacian, drift=drift, noise=noise, calculus="ito", initial=initial
    )


def turning(is_additive):
    """The noise feeds a fast wave, and perhaps the mean. The drift damps the mean alone."""

    def noise(t, u):
        wave = 0.5 * np.cos(2 * np.pi * u.x)
        return wave + 0.5 if is_additive else wave * u.integral()

    terms = {"drift": lambda t, u: -u.integral(), "noise": [noise], "calculus": "ito", "initial": 1.0}
    return sc.SPDE(sc.Fourier(4), 100 * sc.derivative(0), **terms)


def oscillator_moment():
    """E x² of x″ = −x − x′ + cos t + 0.5 dB/dt, from the equations of its mean and covariance."""

    def rates(t, moments):
        x, v, xx, xv, vv = moments
        return v, np.cos(t) - x - v, 2 * xv, vv - xx - xv, 0.25 - 2 * xv - 2 * vv

    x, _, xx, _, _ = solve_ivp(rates, (0, END), [1, 0, 0, 0, 0], rtol=1e-12, atol=1e-14).y[:, -1]
    return x * x + xx


HESTON = {"mu": 0.0, "kappa": 2.0, "theta": 0.3, "beta": 1.2, "rho": 0.0, "x0": 0.0, "v0": 0.2}


def variance_moment():
    kappa, theta, beta = HESTON["kappa"], HESTON["theta"], HESTON["beta"]

    def rates(t, moments):
        return kappa * (theta - moments[0]), (2 * kappa * theta + beta**2) * moments[0] - 2 * kappa * moments[
            1
        ]

    return solve_ivp(rates, (0, END), [HESTON["v0"], HESTON["v0"] ** 2], rtol=1e-12, atol=1e-14).y[1, -1]


# An equation, an observable, and its mean at the time END.
CASES = {
    "linear": (sde(lambda t, y: -y, [0.5], 1.0), lambda y: y[0] ** 2, 0.125 + 0.875 * np.exp(-2 * END)),
    "nonlinear noise": (
        sde(lambda t, y: -y, [lambda t, y: np.sqrt(1 + y * y)], 0.5),
        lambda y: y[0] ** 2,
        1 - 0.75 * np.exp(-END),
    ),
    "oscillator": (
        sde(lambda t, y: [y[1], np.cos(t) - y[0] - y[1]], [[0, 0.5]], [1, 0]),
        lambda y: y[0] ** 2,
        oscillator_moment(),
    ),
    "linear noise": (on_a_circle([lambda t, u: 0.5 * u]), lambda u: u.integral() ** 2, np.exp(END / 4)),
    "white noise": (
        on_a_circle(sc.WhiteNoise(lambda t, u: 0.5 * u), modes=2),
        lambda u: u.integral() ** 2,
        np.exp(END / 4),
    ),
    "fast modes": (turning(True), lambda u: u.integral() ** 2, np.exp(-2 * END) * (1 - 0.25 / 2) + 0.25 / 2),
    "fast modes, linear noise": (turning(False), lambda u: u.integral() ** 2, np.exp(-2 * END)),
    "own steps": (sc.models.heston(**HESTON), lambda y: y[1] ** 2, variance_moment()),
}
ROUGH_GROUND = on_a_circle(
    [lambda t, u: 0.3 * np.cos(2 * np.pi * u.x) * np.sqrt(1 + u * u)], 16, lambda t, u: np.cos(t) * u - u**3
)


def applies(scheme, equation, observable):
    problem = Problem.of(equation.dynamics, observable)
    return scheme.applies(problem.dynamics, problem.observer, END)


PAIRS = [(scheme, name) for scheme in SCHEMES for name, case in CASES.items() if applies(scheme, *case[:2])]
each_pair = pytest.mark.parametrize(("scheme", "name"), PAIRS, ids=lambda each: getattr(each, "name", each))
each_scheme = pytest.mark.parametrize("scheme", SCHEMES, ids=lambda each: each.name)


def prepared(scheme, equation, observable=lambda u: 1.0, rows=6):
    problem = Problem.of(equation.dynamics, observable)
    stepper, random = problem.stepper(scheme), np.random.default_rng(0)
    normals = random.standard_normal((rows, len(stepper.labels(np.array([0.1])))))
    state = problem.start(rows) * random.uniform(0.5, 1.5, (rows, 1))
    return stepper, state, normals


@each_scheme
def test_it_is_tested_and_can_travel_in_a_task(scheme):
    assert any(each is scheme for each, _ in PAIRS)
    assert (
        pickle.loads(pickle.dumps(scheme)) == scheme
        and [each.name for each in SCHEMES].count(scheme.name) == 1
    )


@each_pair
def test_a_step_is_a_pure_function_that_moves_each_row_by_itself(scheme, name):
    stepper, state, normals = prepared(scheme, *CASES[name][:2])
    drive, step = stepper.draw(0.1, normals), Step(0.2, 0.1)
    for array in (state, *drive):
        array.flags.writeable = False
    assert len(stepper.directions) <= scheme.paths_per_sample and stepper.effort > 0
    for backward in stepper.directions:
        first = stepper.step(step, state, drive, backward)
        stepper.step(Step(0.3, 0.05), first.state, drive, backward)
        again = stepper.step(step, state, drive, backward)
        assert np.array_equal(first.state, again.state) and np.array_equal(first.rejected, again.rejected)
        assert first.state.shape == state.shape and first.rejected.shape == (len(state),)
        last_two = take_step(stepper, step, state[-2:], stepper.draw(0.1, normals[-2:]), backward)
        assert last_two == pytest.approx(take_step(stepper, step, state, drive, backward)[-2:], abs=1e-9)


def mean_by_quadrature(problem, stepper, steps):
    """Over all combinations of Gauss–Hermite nodes, one for each normal number of each step."""
    h = END / steps
    count = len(stepper.labels(np.array([h])))
    nodes, weights = np.polynomial.hermite_e.hermegauss(3)
    choices = np.array(list(itertools.product(range(3), repeat=steps * count)))
    means = []
    for backward in stepper.directions:
        state = problem.start(len(choices))
        for index, own in enumerate(np.split(choices, steps, axis=1)):
            state = take_step(stepper, Step(index * h, h), state, stepper.draw(h, nodes[own]), backward)
        means.append((weights / weights.sum())[choices].prod(axis=1) @ problem.observer(END, state)[:, 0])
    return np.mean(means)


@each_pair
def test_it_converges_at_its_stated_order_to_the_exact_mean(scheme, name):
    equation, observable, exact = CASES[name]
    problem = Problem.of(equation.dynamics, observable)
    stepper = problem.stepper(scheme)
    steps = 4 if len(stepper.labels(np.array([END / 4]))) == 1 else 2
    coarse, fine = (abs(mean_by_quadrature(problem, stepper, each) - exact) for each in (steps, 2 * steps))
    if np.isinf(stepper.order):
        assert fine < 1e-9 * exact
    else:
        assert fine < 1e-6 * exact or np.log2(coarse / fine) > stepper.order - 0.3
        assert fine < (END / steps) ** stepper.order * exact


@each_pair
def test_two_joined_steps_have_the_noise_of_one_long_step(scheme, name):
    stepper, *_ = prepared(scheme, *CASES[name][:2])
    units = np.eye(len(stepper.labels(np.array([0.1, 0.2]))))
    halves = (stepper.draw(0.1, np.vstack(pair)) for pair in [(units, 0 * units), (0 * units, units)])
    joined, whole = np.hstack(stepper.join(0.1, *halves)), np.hstack(stepper.draw(0.2, units))
    assert joined.T @ joined == pytest.approx(whole.T @ whole, abs=1e-9)


ON_ROUGH_GROUND = [scheme for scheme in SCHEMES if applies(scheme, ROUGH_GROUND, lambda u: 1.0)]


@pytest.mark.parametrize("scheme", ON_ROUGH_GROUND, ids=lambda each: each.name)
def test_a_step_that_is_too_long_is_rejected_for_that_row_alone_and_redone(scheme):
    """Far out, the drift is nearly −u³, whose flow takes u to (2h + 1/u²)^(−1/2)."""
    stepper, _, normals = prepared(scheme, ROUGH_GROUND, rows=2)
    state, calm = stepper.dynamics.initial * [[0.5], [50]], stepper.draw(0.02, 0 * normals)
    with np.errstate(all="ignore"):
        assert stepper.step(Step(0.0, 0.02), state, calm, False).rejected.tolist() == [False, True]
    end = take_step(stepper, Step(0.0, 0.02), state, calm)
    assert stepper.dynamics.layout.values(0.0, end)[0, 1].mean() == pytest.approx(5, rel=0.03)


@pytest.mark.parametrize("backend", BACKENDS, ids=lambda each: each.name)
@pytest.mark.parametrize("scheme", ON_ROUGH_GROUND, ids=lambda each: each.name)
def test_each_back_end_takes_the_same_steps_to_its_round_off(scheme, backend):
    problem = Problem.of(ROUGH_GROUND.dynamics, lambda u: 1.0)
    usual, other = problem.stepper(scheme), problem.stepper(scheme, backend)
    _, state, normals = prepared(scheme, ROUGH_GROUND)
    ends = [
        take_step(each, Step(0.2, 0.1), state, each.draw(0.1, each.dynamics.layout.held(normals)))
        for each in (usual, other)
    ]
    assert other is not usual and other.order == usual.order
    assert np.abs(ends[0] - ends[1]).max() < 1e3 * backend.round_off * np.finfo(float).eps
