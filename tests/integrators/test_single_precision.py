"""The stand-in for the mild form on coarse spaces."""

import numpy as np
import pytest

import spdecub as sc
from spdecub.integrators.exponential import Halving
from spdecub.integrators.scheme import Step
from spdecub.integrators.single_precision import SinglePrecision
from spdecub.methods.problem import Problem
from spdecub.observables.observer import Observer

CIRCLE, STEP = sc.Fourier(16, 2 * np.pi), Step(0.0, 0.05, Halving())
DIFFUSION = 0.1 * sc.laplacian


def cubic(t, u):
    return u - (1 + np.sin(u.x) ** 2) * u**3


def equation(space=CIRCLE, generator=DIFFUSION, drift=cubic, noise=None, initial=0.7):
    noise = noise or sc.WhiteNoise(0.1)
    return sc.SPDE(space, generator, drift=drift, noise=noise, calculus="ito", initial=initial)


def schemes(equation, dealiased=True):
    dynamics = equation.dynamics
    mild = Problem(dynamics, Observer(dynamics, {0: lambda u: 1.0})).scheme("mild")
    return mild, SinglePrecision.of(mild, dealiased)


def after(scheme, steps, step=STEP, state=None):
    state = np.repeat(scheme.dynamics.initial, 8, axis=0) if state is None else state
    shape = steps, 2, len(state), len(scheme.labels(np.array([step.h / 2])))
    for pair in np.random.default_rng(0).standard_normal(shape):
        state = scheme(step, state, scheme.join(step.h / 2, *(scheme.draw(step.h / 2, z) for z in pair)))
    return state


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"generator": DIFFUSION + sc.derivative(0)},
        {"noise": [lambda t, u: np.sin(u.x), 0.2]},
        {"noise": sc.WhiteNoise(0.1, operator=sc.derivative(0))},
        {"space": sc.Sine(15, np.pi), "initial": np.sin},
        {"space": sc.Cosine((9, 7), 3)},
        {"space": sc.Fourier((16, 12), 2 * np.pi)},
        {
            "generator": [[0, 1], [sc.laplacian, -0.3]],
            "drift": lambda t, w: (0, -np.sin(w[0]) * w[1] ** 2),
            "noise": sc.WhiteNoise(lambda t, w: (0, 0.3)),
            "initial": (np.sin, 1.0),
        },
    ],
)
def test_it_takes_the_mild_forms_steps_to_its_precision(changes):
    mild, single = schemes(equation(**changes))
    assert after(single, 10).dtype == np.float32
    assert np.abs(after(single, 10) - after(mild, 10)).max() < 3e-6


def test_without_dealiasing_it_differs_only_by_what_the_space_leaves_out():
    def gap(n):
        mild, single = schemes(equation(sc.Fourier(n, 2 * np.pi), noise=[0.1], initial=np.cos), False)
        return np.abs(after(single, 10) - after(mild, 10)).max()

    assert gap(32) < 1e-5 < 1e-3 < gap(8)


def test_round_off_does_not_build_up_over_many_short_steps():
    mild, single = schemes(equation(generator=DIFFUSION - 0.3))
    step = Step(0.0, 1e-4, Halving())
    assert np.abs(after(single, 2000, step) - after(mild, 2000, step)).max() < 3e-6


@pytest.mark.parametrize(
    "changes",
    [
        {"drift": lambda t, u: -u * u.diff()},
        {"drift": lambda t, u: np.cos(t) * u**2},
        {"drift": lambda t, u: u**2 if np.abs(u.values).max() < 100 else -u},
        {"noise": sc.WhiteNoise(lambda t, u: u)},
        {"space": sc.Sine(15, boundary=(0, 1))},
        {"space": sc.Fourier(256)},
        {"initial": 1e20, "drift": lambda t, u: -np.sqrt(1 + u**2)},
    ],
)
def test_it_leaves_other_problems_alone(changes):
    assert schemes(equation(**changes))[1] is None


@pytest.mark.parametrize(("drift", "size"), [(cubic, 12), (lambda t, u: -np.sqrt(1 + u**2), 1e50)])
def test_steep_and_huge_states_take_the_careful_step(drift, size):
    mild, single = schemes(equation(drift=drift))
    state = mild.dynamics.initial * np.array([[1], [size]])
    ours, theirs = (after(each, 2, state=state) for each in (single, mild))
    assert (np.abs(ours - theirs).max(axis=1) < 1e-6 * np.abs(theirs).max(axis=1)).all()


@pytest.mark.filterwarnings("ignore::spdecub.ResolutionWarning")  # the exact value is this space's own
@pytest.mark.parametrize("offset", [10.0, 1e6, 1e9])
def test_a_drift_that_single_precision_spoils_still_gives_the_right_mean(offset, monkeypatch):
    """It is −u in disguise, so each mode is an Ornstein–Uhlenbeck process."""
    kinds, steps, move = set(), [], SinglePrecision._move
    monkeypatch.setattr(SinglePrecision, "_move", lambda *given: steps.append(1) or move(*given))

    def drift(t, u):
        kinds.add(u.dtype)
        return offset - np.abs(u + offset)

    rates = 2 + 0.2 * np.arange(-63, 64) ** 2
    exact = 2 * np.pi * 0.7**2 * np.exp(-2) + 0.01 * (-np.expm1(-rates) / rates).sum()
    problem = equation(sc.Fourier(128, 2 * np.pi), drift=drift)
    result = sc.expect(problem, lambda u: (u**2).integral(), 1.0, rtol=2e-3, seed=0, workers=1)
    assert result.converged and abs(result.value - exact) < result.error
    assert steps and kinds == {np.dtype(float)}
