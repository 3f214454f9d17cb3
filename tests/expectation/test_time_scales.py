"""The unit of time is the user's own business. A power of four changes no bit, so all choices must agree."""

import numpy as np
import pytest

import spdecub as sc

RUN = {"seed": 0, "workers": 1}


def well(tau):
    return sc.SDE(drift=lambda t, y: -(y**3) / tau, noise=[tau**-0.5], calculus="ito", initial=0.0)


def oscillator(tau):
    drift = lambda t, y: [y[1] / tau, -(np.sin(y[0]) + y[1] + y[0]) / tau]  # noqa: E731
    return sc.SDE(drift=drift, noise=[[0, tau**-0.5]], calculus="ito", initial=[1, 0])


def rough(tau):
    noise = [lambda t, y: np.sqrt(np.maximum(y, 0) / tau)]
    return sc.SDE(drift=lambda t, y: (0.2 - y) / tau, noise=noise, calculus="ito", initial=0.5)


def field(tau):
    noise = [sc.WhiteNoise(0.5 * tau**-0.5), lambda t, u: 0.3 * np.sin(u) * tau**-0.5]
    terms = {"drift": lambda t, u: -(u**3) / tau, "noise": noise, "calculus": "ito", "initial": 0.0}
    return sc.SPDE(sc.Sine(8, np.pi), sc.laplacian / tau, **terms)


def size(state):
    return (state**2).integral() if hasattr(state, "integral") else state[0] ** 2


CALLS = {
    "expect": lambda equation, tau: sc.expect(equation, size, 2 * tau, rtol=5e-2, **RUN).value,
    "stationary": lambda equation, tau: sc.stationary(equation, size, rtol=0.1, **RUN).value,
    "simulate": lambda equation, tau: sc.simulate(equation, tau, steps=4, observable=size, seed=0).values[
        0, -1
    ],
}


@pytest.mark.filterwarnings("ignore::spdecub.ResolutionWarning")
@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("equation", [well, oscillator, rough, field])
def test_a_run_is_the_same_in_any_unit(equation, call):
    tiny, plain, huge = (CALLS[call](equation(tau), tau) for tau in (4.0**-25, 1.0, 4.0**25))
    assert [tiny, huge] == pytest.approx([plain, plain], rel=1e-5)


@pytest.mark.parametrize("tau", [1e-12, 1e-5])
def test_the_stationary_law_of_a_fast_equation(tau):
    result = sc.stationary(well(tau), lambda y: y[0] ** 4, rtol=5e-2, **RUN)
    assert result.converged and abs(result.value - 0.5) < result.error and result.time < 100 * tau
