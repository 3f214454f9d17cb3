"""Random problems with steep drifts, chaos or long horizons, against their stationary laws or Kolmogorov's.

Each kind has the form of those in random_problems.py, and error_bars.py runs them all.
"""

from functools import partial

import numpy as np
from random_problems import PI, Case, between, on_a_line, payoff_of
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


LONG_RUNS = [steep, stirred, settled_field]
