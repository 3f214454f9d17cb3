"""The fixed problems of mechanisms.py. Each is a function of the seed, with its exact value if it has one."""

from functools import partial

import numpy as np
from long_runs import WORKLOADS
from scipy import stats
from scipy.integrate import solve_ivp
from scipy.special import ellipj, ellipk
from workloads import PI, energy, sloped_curve, workloads

import spdecub as sc
from spdecub import hjm

CIRCLE = sc.Fourier(32, 2 * PI)
LOCAL = [hjm.bounded(0.012, 0.1), hjm.bounded(0.005, 0.7)]


def workload(number, rtol):
    return partial(workloads()[number].solve, rtol), None


def expectation(equation, observable, time, exact=None, **options):
    return partial(sc.expect, equation, observable, time, workers=1, **options), exact


def price(contract, rtol):
    return partial(hjm.Model(sloped_curve(), LOCAL).price, contract, rtol=rtol, workers=1), None


def field(generator, **terms):
    return sc.SPDE(CIRCLE, generator, **{"calculus": "ito", "initial": lambda x: 1 + np.cos(x), **terms})


def pendulum():
    return sc.SDE(drift=lambda t, y: [y[1], -np.sin(y[0])], noise=[[0, 1e-7]], calculus="ito", initial=[2, 0])


def angle(time):
    modulus = np.sin(1) ** 2
    return 2 * np.arcsin(np.sin(1) * ellipj(ellipk(modulus) - time, modulus)[0])


def band(k):
    return np.exp(-k * k) + np.exp(-((abs(k) - 80) ** 2) / 8)


def brownian(initial=0.0):
    return sc.SDE(noise=[1.0], calculus="ito", initial=initial)


def ito(drift, noise, initial):
    return sc.SDE(drift=drift, noise=[noise], calculus="ito", initial=initial)


def thin_wall(t, y):
    """It sends the particle back, at its old speed, from where a potential of height 1.5 takes its energy."""
    return [y[1], 3 * (y[0] - 0.5) / 0.004**2 * np.exp(-(((y[0] - 0.5) / 0.004) ** 2))]


def bounce():
    return solve_ivp(thin_wall, (0, 1), [0, 1.3], max_step=5e-4, rtol=1e-9, atol=1e-9).y[0, -1]


def bump(x):
    return 10 * np.exp(-200 * (x - 0.2) ** 2)


def spread_variance():
    """At x = 0.8 and in equilibrium, under the heat equation with noise in the shape of `bump`."""
    k, x = PI * np.arange(1, 33), (np.arange(4000) + 0.5) / 4000
    reach = 2 * np.mean(np.sin(np.outer(k, x)) * bump(x), axis=1) * np.sin(0.8 * k)
    return reach @ (1 / np.add.outer(k**2, k**2)) @ reach


def swing(t, y):
    return [np.tanh(y[1]), -np.tanh(y[0])]


def swung(time):
    """1 / cosh x at this time, from one period."""
    options = {"events": lambda t, y: y[1], "dense_output": True, "rtol": 1e-12, "atol": 1e-13}
    path = solve_ivp(swing, (0, 50), [2, 0], "DOP853", **options)
    return 1 / np.cosh(path.sol(time % path.t_events[0][2])[0])


WAVES = [lambda t, u, j=j: 0.4 / j * np.sin(j * u.x) * u for j in range(1, 5)]
PROBLEMS = {
    "two noises": workload(1, 3e-4),
    "additive white noise": workload(2, 5e-4),
    "multiplicative white noise": workload(3, 3e-3),
    "32 nonlinear noises": workload(4, 1e-3),
    "64² modes": workload(5, 1e-2),
    "stiff linear": workload(6, 1e-4),
    "two wells": workload(7, 1e-2),
    "Duffing": workload(8, 3e-3),
    "Kuramoto–Sivashinsky": workload(9, 2e-2),
    "HJM bond": workload(10, 1e-5),
    "Hull–White cap": workload(11, 3e-4),
    "local cap": price(hjm.Cap(np.arange(1, 21) / 2, 0.04), 5e-4),
    "far swaption": price(hjm.Swaption(2.0, [3.0, 4.0, 5.0], 0.06), 1e-3),
    "linear heat": expectation(sc.models.linear_heat("ito"), energy, 1.0, rtol=2e-5),
    "stiff heat": expectation(field(5 * sc.laplacian, noise=WAVES), energy, 2.0, rtol=3e-4),
    "long run": expectation(
        field(sc.laplacian, drift=lambda t, u: -np.sin(u), noise=sc.WhiteNoise()),
        lambda u: np.cos(u).integral(),
        30.0,
        rtol=5e-3,
    ),
    "sine-Gordon": (partial(WORKLOADS[3].solve, 3e-3), None),
    "a source that must spread": expectation(
        sc.SPDE(
            sc.Sine(32),
            sc.laplacian,
            drift=1.0,
            noise=[lambda t, u: np.tanh(t) * bump(u.x)],
            calculus="ito",
            initial=0.0,
        ),
        lambda u: u.at(0.8) ** 2,
        10.0,
        0.08**2 + spread_variance(),
        rtol=5e-2,
    ),
    "jumping noise on given steps": expectation(
        ito(None, lambda t, y: np.where(y < 0, 1, 0.3), 0.0),
        lambda y: y[0] > 0,
        1.0,
        10 / 13,
        steps=8,
        method=sc.QuasiMonteCarlo(2**16),
        extrapolate=True,
    ),
    "a pulse": expectation(
        field(sc.laplacian, drift=lambda t, u: 50.0 * (0.3 < t < 0.31), noise=[0.1]),
        lambda u: u.integral(),
        1.0,
        3 * PI,
        rtol=1e-2,
    ),
    "a thin wall": expectation(ito(thin_wall, [0, 1e-9], [0, 1.3]), lambda y: y[0], 1.0, bounce(), rtol=1e-3),
    "endless swings": expectation(
        ito(swing, [0, 1e-12], [2, 0]), lambda y: 2 + 1 / np.cosh(y[0]), 1e6, 2 + swung(1e6), rtol=5e-2
    ),
    "friction": expectation(ito(lambda t, y: -np.sign(y), 1e-9, 0.01), lambda y: y[0], 1.0, 0.0, atol=4e-3),
    "a rarer event": expectation(
        brownian(), lambda y: 1 + 1e8 * (y[0] > 6), 1.0, 1 + 1e8 * stats.norm.sf(6), rtol=1e-2
    ),
    "far band": expectation(
        sc.SPDE(
            sc.Fourier(8, 2 * PI), -sc.identity, noise=sc.QWiener(spectrum=band), calculus="ito", initial=0.0
        ),
        energy,
        1.0,
        band(np.arange(-200, 201)).sum() * (1 - np.exp(-2)) / 2,
        rtol=1e-2,
        refine=True,
    ),
    "a pendulum's edge": expectation(
        pendulum(), lambda y: 1 + (y[0] - angle(20) < 2e-4), 20.0, 2.0, rtol=1e-2
    ),
    "a pendulum's other edge": expectation(
        pendulum(), lambda y: 1 + (angle(20) - y[0] < 2e-5), 20.0, 2.0, rtol=1e-2
    ),
    "fast waves": expectation(
        field(
            sc.derivative(0) ** 5,
            drift=lambda t, u: -u - u * u.diff(),
            noise=[0.1],
            initial=lambda x: np.cos(5 * x),
        ),
        energy,
        1.0,
        PI * np.exp(-2) + 0.01 * PI * (1 - np.exp(-2)),
        rtol=1e-2,
    ),
    "a root's edge": expectation(
        ito(lambda t, y: 0.5 * (0.04 - y), lambda t, y: 1.5 * np.sqrt(np.maximum(y, 0)), 0.04),
        lambda y: y[0] < 1e-5,
        1.0,
        0.802592,  # by the noncentral χ² law
        rtol=0.1,
    ),
    "rare event": expectation(
        brownian(), lambda y: 1 + 1e4 * (y[0] > 5), 1.0, 1 + 1e4 * stats.norm.sf(5), rtol=1e-2
    ),
    "no mean": expectation(brownian(sc.Random(stats.pareto(1))), lambda y: y[0], 1.0, np.inf, rtol=0.1),
}
