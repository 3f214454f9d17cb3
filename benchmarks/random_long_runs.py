"""Random problems with steep drifts, chaos or long horizons, against answers found without sampling paths.

Each kind has the form of those in random_problems.py, and error_bars.py runs them all.
"""

from functools import partial

import numpy as np
from random_problems import PI, Case, between, on_a_line, payoff_of
from scipy.integrate import solve_ivp
from scipy.stats import norm

import spdecub as sc


def steep(random):
    """A high power or an exponential wall, met by the noise or by a start far up on it."""
    size, tilt, wall = between(random, 0.3, 3), random.uniform(-1, 2), between(random, 2, 10)
    force, far = [
        (lambda y: -(y**3), 30),
        (lambda y: -(y**5), 8),
        (lambda y: -(y**9), 3),
        (lambda y: -np.sinh(wall * y) / wall - 2 * y, 10 / wall),
        (lambda y: np.exp(-wall * y) - 3 * y, -10 / wall),
    ][random.integers(5)]

    def drift(y, k=0):
        return tilt * y + force(y)

    is_far = random.random() < 0.4
    time = between(random, 0.1, 30)
    start = far * between(random, 0.3, 1) if is_far else random.uniform(-0.5, 0.5)
    equation = sc.SDE(drift=lambda t, y: drift(y), noise=[size], calculus="ito", initial=start)
    reach = abs(start) + min(abs(far), 2 + 3 * size) + 2 * size * (far < 0)
    case = on_a_line(random, equation, drift, lambda y, k: size**2 + 0 * y, start, np.r_[time], reach)
    return case._replace(rtol=min(2 * case.rtol, 0.05))


def stirred(random):
    """Lorenz's ring of 1996 without forcing. Its stirring keeps energy and volume, and so a normal law."""
    count, friction, spread = random.integers(4, 9), between(random, 0.2, 2), between(random, 0.5, 3)

    def drift(t, y):
        return [(y[(i + 1) % count] - y[i - 2]) * y[i - 1] - friction * y[i] for i in range(count)]

    equation = sc.SDE(
        drift=drift,
        noise=list(spread * np.sqrt(2 * friction) * np.eye(count)),
        calculus="ito",
        initial=[sc.Random(norm(0, spread)) for _ in range(count)],
    )
    (payoff, rtol), z = payoff_of(random, 0, spread), np.linspace(-8, 8, 400_001)
    exact = np.average(payoff(spread * z), weights=norm.pdf(z))
    solve = partial(sc.expect, equation, lambda y: payoff(y).mean(axis=0), between(random, 2, 30))
    return Case(solve, exact, min(2 * rtol, 0.05), 1e-5 * exact)


def settled_field(random):
    """Allen and Cahn's equation with white noise, long after it has reached its Gibbs law."""
    modes, diffusion, size = (
        int(random.choice([16, 32, 64])),
        between(random, 0.1, 1),
        between(random, 0.5, 2),
    )
    rates = diffusion * (PI * np.arange(1, modes + 1)) ** 2
    growth = random.uniform(-1, 1) * min(rates[0] / 2, 2)
    x = (np.arange(2 * modes + 2) + 0.5) / (2 * modes + 2)
    waves = np.sqrt(2) * np.sin(PI * np.outer(np.arange(1, modes + 1), x))

    def reweighted():
        """From the normal law of the linear part."""
        coefficients = random.standard_normal((2**13, modes)) * size / np.sqrt(2 * (rates - growth))
        weights = np.exp(-(((coefficients @ waves) ** 2) ** 2).mean(axis=1) / (2 * size**2))
        return np.average((coefficients**2).sum(axis=1), weights=weights)

    means = [reweighted() for _ in range(64)]
    terms = {"drift": lambda t, u: growth * u - u**3, "noise": sc.WhiteNoise(size), "calculus": "ito"}
    equation = sc.SPDE(sc.Sine(modes), diffusion * sc.laplacian, initial=0.0, **terms)
    time = between(random, 6, 30) / (rates[0] - growth)
    solve = partial(sc.expect, equation, lambda u: (u**2).integral(), time)
    return Case(solve, np.mean(means), between(random, 1e-2, 3e-2), np.std(means) / 8)


def swinging(random):
    """Bounded forces with next to no noise, over many periods. Steps of any length stay finite on them."""
    rate, slight, angle = between(random, 0.3, 3), random.uniform(0, 0.02), random.uniform(0.5, 2.5)
    drift, start = [
        (lambda t, y: [y[1], -rate * (rate * np.sin(y[0]) + slight * y[1])], [angle, 0]),
        (lambda t, y: [rate * np.tanh(y[1]), -rate * np.tanh(y[0])], [angle, 0]),
        (lambda t, y: [rate * (1.2 + np.sin(y[0])), rate * np.cos(y[0] - y[1])], [angle, 0]),
        (lambda t, y: [y[1], -(rate**2) * y[0] / np.sqrt(1 + y[0] ** 2)], [angle, 0]),
    ][random.integers(4)]
    time = between(random, 20, 300) / rate
    end = solve_ivp(drift, (0, time), start, method="DOP853", rtol=1e-11, atol=1e-12).y[0, -1]
    payoff = [lambda y: 2 + np.cos(y), lambda y: 1 + np.exp(-8 * (y - end) ** 2)][random.integers(2)]
    equation = sc.SDE(drift=drift, noise=[[0, between(random, 1e-10, 1e-6)]], calculus="ito", initial=start)
    solve = partial(sc.expect, equation, lambda y: payoff(y[0]), time)
    return Case(solve, payoff(end), between(random, 3e-3, 3e-2), 1e-5)


LONG_RUNS = [steep, stirred, settled_field, swinging]
