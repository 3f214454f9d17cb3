"""Random problems with closed forms for dates, passages, random data, long times and other features.

Each kind has the form of those in random_problems.py, and error_bars.py runs them all.
"""

import bisect
from functools import partial
from types import SimpleNamespace

import numpy as np
from independent_answers import second_moments
from random_problems import Case, between, on_a_line, payoff_of
from scipy import stats
from scipy.integrate import quad

import spdecub as sc


def dates(random):
    """A payoff of a weighted sum of an Ornstein–Uhlenbeck process at a few dates, which is normal."""
    time, start, size = between(random, 0.1, 10), random.uniform(-1, 1), between(random, 0.2, 2)
    rate, times = between(random, 0.1, 10) / time, random.uniform(0, time, random.integers(2, 6))
    weights, (s, t) = random.uniform(-0.5, 1, len(times)), np.meshgrid(times, times)
    covariance = size**2 / (2 * rate) * (np.exp(-rate * np.abs(s - t)) - np.exp(-rate * (s + t)))
    mean, width = start * weights @ np.exp(-rate * times), np.sqrt(weights @ covariance @ weights)
    (payoff, rtol), z = payoff_of(random, mean, width), np.linspace(-8, 8, 400_001)
    process = sc.SDE(drift=lambda t, y: -rate * y, noise=[size], calculus="ito", initial=start)
    observable = sc.at_times(times, lambda *ys: payoff(weights @ np.vstack(ys)))
    exact = np.average(payoff(mean + width * z), weights=stats.norm.pdf(z))
    return Case(partial(sc.expect, process, observable, time), exact, rtol, 2e-5)


def passage(random):
    """A geometric Brownian motion reaches a level above or below."""
    time, side = between(random, 0.1, 10), random.choice([-1, 1])
    spread, trend, distance = between(random, 0.1, 1), random.uniform(-1, 1), random.uniform(0.3, 1.8)
    sigma, level = spread / np.sqrt(time), np.exp(side * distance * spread)
    mu = side * trend * spread / time + sigma**2 / 2
    price = sc.SDE(drift=lambda t, y: mu * y, noise=[lambda t, y: sigma * y], calculus="ito", initial=1.0)
    exact = stats.norm.sf(distance - trend) + np.exp(2 * trend * distance) * stats.norm.sf(distance + trend)
    solve = partial(sc.expect, price, sc.first_passage(lambda y: y[0] - level), time)
    return Case(solve, exact, between(random, 1e-2, 5e-2))


def random_data(random):
    """The energy of a heat equation with a random diffusivity and a random start, with or without noise."""
    time, sigma = between(random, 0.1, 2), random.uniform(0.2, 0.6) * (random.random() < 0.5)
    laws = stats.uniform(0.1, 1), stats.lognorm(random.uniform(0.2, 1)), stats.gamma(random.uniform(1, 4))
    law, variances, k = laws[random.integers(3)], random.uniform(0, 1, 3), np.arange(1, 4)
    eta = sc.RandomField(kernel=lambda x, y: np.cos(np.multiply.outer(x - y, k)) @ variances)
    noise = [lambda t, u: sigma * u] if sigma else []
    generator = sc.Random(law) * sc.laplacian
    heat = sc.SPDE(sc.Fourier(8, 2 * np.pi), generator, noise=noise, calculus="ito", initial=eta)
    exact = (
        2 * np.pi * np.exp(sigma**2 * time) * law.expect(lambda nu: variances @ np.exp(-2 * nu * k**2 * time))
    )
    return Case(
        partial(sc.expect, heat, lambda u: (u**2).integral(), time), exact, between(random, 1e-2, 5e-2)
    )


def several_data(random):
    """Heat with a random diffusivity, growth and noise, from the difference of two random fields."""
    time, k, (first, second) = between(random, 0.1, 2), np.arange(1, 3), random.uniform(0.1, 1, (2, 2))
    laws = stats.uniform(0.1, 1), stats.norm(0, 0.3 / time), stats.uniform(0, 0.6 / np.sqrt(time))
    diffusivity, growth, size = map(sc.Random, laws)
    second = first if random.random() < 0.5 else second  # two fields with one law are still two
    a, b = (
        sc.RandomField(kernel=lambda x, y, own=own: np.cos(np.multiply.outer(x - y, k)) @ own)
        for own in (first, second)
    )
    heat = sc.SPDE(
        sc.Fourier(8, 2 * np.pi),
        diffusivity * sc.laplacian,
        drift=lambda t, u: growth * u,
        noise=[lambda t, u: size * u],
        calculus="ito",
        initial=lambda x: a - b,
    )
    exact = 2 * np.pi * laws[0].expect(lambda nu: (first + second) @ np.exp(-2 * nu * k**2 * time))
    exact *= np.exp(2 * 0.3**2) * laws[2].expect(lambda sigma: np.exp(sigma**2 * time))
    solve = partial(sc.expect, heat, lambda u: (u**2).integral(), time)
    return Case(solve, exact, between(random, 2e-2, 6e-2))


def spelled(random, time, size):
    """a y + b + c (y − k)⁺, where a and b jump at half time: as f(y, half), and in one of six spellings."""
    slopes, offsets = size * random.uniform(-0.5, 0.5, 2), size * random.uniform(0.7, 1.5, 2)
    bend, kink = size * random.uniform(-0.3, 0.3), random.uniform(0, 1)
    slopes *= random.random(2) < 0.6  # often it is additive for a while, where a probe would see no more

    def plain(y, half):
        return slopes[half] * y + offsets[half] + bend * np.maximum(y - kink, 0)

    def with_numpy(t, u):
        return np.where(t < time / 2, plain(u, 0), plain(u, 1))

    def with_branches(t, u):
        half = 0 if t < time / 2 else 1
        affine = slopes[half] * u + offsets[half] if slopes[half] else offsets[half]
        return affine + bend * np.maximum(u - kink, 0) if u.values.max() > kink else affine

    def with_a_handler(t, u):
        try:
            return plain(u, int(2 * t / time))
        except Exception:
            return plain(u, -1)

    def with_tables(t, u):
        half = bisect.bisect_right([time / 2], t)
        return slopes[half] * u + offsets[half] + bend * np.interp(u, [kink, kink + 1e3], [0, 1e3])

    def on_values(t, u):
        return with_numpy(t, u.values)

    def in_place(t, u):
        half, ramp = int(t >= time / 2), u - kink
        ramp[ramp < 0] = 0
        ramp *= bend
        ramp += slopes[half] * u
        return np.add(ramp, offsets[half], out=ramp)

    return plain, random.choice([with_numpy, with_branches, with_a_handler, with_tables, on_values, in_place])


def spellings(random):
    """A field that starts level, and so follows one SDE at all points, with functions in any spelling."""
    time = between(random, 0.2, 5)
    (drift, written_drift), (noise, written_noise) = (
        spelled(random, time, s / time**p) for s, p in [(1, 1), (0.5, 0.5)]
    )
    terms = {"drift": written_drift, "noise": [written_noise], "calculus": "ito", "initial": 0.0}
    equation = sc.SPDE(sc.Cosine(4), sc.laplacian, **terms)
    pieces = np.full(2, time / 2)
    return on_a_line(
        random, equation, drift, lambda y, k: noise(y, k) ** 2, 0.0, pieces, 12, lambda u: u.integral()
    )


def long_times(random):
    """A diffusion in one or two wells, on any time scale and from a far start."""
    rate, depth, tilt = between(random, 0.01, 100), random.uniform(-1, 0.7), random.uniform(-0.3, 0.3)

    def density(y):
        return np.exp(depth * y**2 - y**4 / 2 + 2 * tilt * y)

    def drift(t, y):
        return rate * (depth * y - y * y * y + tilt)

    exact = quad(lambda y: (y - 0.3) ** 2 * density(y), -6, 6)[0] / quad(density, -6, 6)[0]
    well = sc.SDE(drift=drift, noise=[np.sqrt(rate)], calculus="ito", initial=random.uniform(-3, 3))
    return Case(partial(sc.stationary, well, lambda y: (y[0] - 0.3) ** 2), exact, between(random, 3e-2, 8e-2))


def moving_ends(random):
    """A thermal wave enters a rod. Multiplicative Itô noise leaves its mean alone."""
    a, time, point = between(random, 0.5, 2), between(random, 0.1, 1), random.uniform(0.2, 0.8)

    def wave(t, x):
        return 2 + np.exp(-a * x) * np.sin(2 * a * a * t - a * x)

    space, sigma = sc.Sine(32, boundary=(partial(wave, x=0), partial(wave, x=1))), random.uniform(0.1, 0.5)
    noise = [lambda t, u: sigma * np.sin(np.pi * u.x) * u]
    rod = sc.SPDE(space, sc.laplacian, noise=noise, calculus="ito", initial=lambda x: wave(0, x))
    solve = partial(sc.expect, rod, lambda u: u.at(point), time)
    return Case(solve, wave(time, point), between(random, 1e-3, 1e-2), 2e-5)


def complex_fields(random):
    """A plane wave of the nonlinear Schrödinger equation with a random phase. One part is checked."""
    time, k, height = between(random, 0.1, 2), random.integers(1, 3), random.uniform(0.5, 1.5)
    dispersion, focusing, point = random.uniform(-1, 1, 3)
    sigmas = random.uniform(0.2, 1, random.integers(1, 3)) / np.sqrt(time)
    is_ito, rate = random.random() < 0.5, 1j * (focusing * height**2 - dispersion * k**2)
    damping = sigmas @ sigmas / 2
    wave = sc.SPDE(
        sc.Fourier(8, 2 * np.pi),
        1j * dispersion * sc.laplacian,
        drift=lambda t, u: (1j * focusing * abs(u) ** 2 - is_ito * damping) * u,
        noise=[lambda t, u, sigma=sigma: 1j * sigma * u for sigma in sigmas],
        calculus="ito" if is_ito else "stratonovich",
        initial=lambda x: height * np.exp(1j * k * x),
    )
    exact, part = height * np.exp(1j * k * (point + 1) + (rate - damping) * time), random.integers(2)

    def solve(**options):
        result = sc.expect(wave, lambda u: u.at(point + 1), time, **options)
        miss = result.value - exact
        return SimpleNamespace(
            value=exact + (miss.imag if part else miss.real), error=result.error, converged=result.converged
        )

    return Case(solve, exact, between(random, 2e-3, 2e-2))


def sensitivities(random):
    """A payoff of any roughness of a geometric Brownian motion, by one of its three parameters."""
    time, name = between(random, 0.1, 10), random.choice(["start", "mu", "sigma"])
    at = {"start": between(random, 0.1, 10), "mu": random.uniform(-0.5, 0.5) / time * (random.random() < 0.7)}
    at["sigma"] = between(random, 0.1, 0.8) / np.sqrt(time)
    mean, width = np.log(at["start"]) + (at["mu"] - at["sigma"] ** 2 / 2) * time, at["sigma"] * np.sqrt(time)
    (payoff, rtol), z = payoff_of(random, mean, width), np.linspace(-8, 8, 400_001)
    scores = {
        "start": z / width / at["start"],
        "mu": z / width * time,
        "sigma": (z * z - 1 - z * width) / at["sigma"],
    }
    values, weights = payoff(mean + width * z), stats.norm.pdf(z)
    exact = np.average(values * scores[name], weights=weights)
    scale = np.sqrt(np.cov(values, aweights=weights) * np.cov(scores[name], aweights=weights))

    def stock(**given):
        start, mu, sigma = {**at, **given}.values()
        return sc.SDE(
            drift=lambda t, y: mu * y, noise=[lambda t, y: sigma * y], calculus="ito", initial=start
        )

    solve = partial(sc.sensitivities, stock, lambda y: payoff(np.log(y[0])), time, at={str(name): at[name]})
    # A relative tolerance has no meaning for a derivative next to zero, so such a problem is drawn again.
    return Case(solve, exact, 2 * rtol, 3e-5 * scale if abs(exact) > 0.2 * scale else np.inf)


def hidden_slopes(random):
    """By a drift that is tiny beside the noise, under a payoff that jumps; or by a high frequency."""
    time, size, is_tiny = between(random, 0.3, 10), between(random, 0.03, 1), random.random() < 0.5
    width, height = size * np.sqrt(time), between(random, 0.1, 3)
    if is_tiny:
        speed, strike = between(random, 1e-5, 0.1) * width / time, random.uniform(-1.5, 1.5) * width
        payoff = lambda y: y[0] + height * width * (y[0] > strike)  # noqa: E731
        exact = time * (1 + height * stats.norm.pdf((strike - speed * time) / width))
    else:
        speed, height = between(random, 3, 3000) / time, min(height, 0.7)
        payoff = lambda y: y[0] + height * np.sin(y[0])  # noqa: E731
        exact = time * (1 + height * np.cos(speed * time) * np.exp(-(width**2) / 2))

    def walk(speed):
        return sc.SDE(drift=speed, noise=[size], calculus="ito", initial=0.0)

    return Case(
        partial(sc.sensitivities, walk, payoff, time, at={"speed": speed}), exact, between(random, 3e-3, 3e-2)
    )


def strong_errors(random):
    """The pathwise difference between two spaces under white noise is that of the modes between them."""
    modes, nu, time = int(random.choice([2, 4, 8])), between(random, 0.01, 1), between(random, 0.1, 3)
    size, samples = between(random, 0.1, 3), int(random.choice([64, 256]))
    spaces = [sc.Sine(modes * 2**level, length=np.pi) for level in range(3)]
    heat = sc.SPDE(spaces[0], nu * sc.laplacian, noise=sc.WhiteNoise(size), calculus="ito", initial=np.sin)
    rates = 2 * nu * np.arange(modes + 1, 2 * modes + 1) ** 2

    def solve(rtol, **options):
        method = sc.MonteCarlo(samples)
        study = sc.convergence_in_space(
            heat, lambda u: u, time, spaces=spaces, strong=True, steps=4, method=method, **options
        )
        return SimpleNamespace(value=study.errors[0], error=study.sampling_errors[0], converged=True)

    # A study has no tolerance. This one is the unit in which the bars are compared.
    return Case(solve, size * np.sqrt(np.sum(-np.expm1(-rates * time) / rates)), (samples * modes) ** -0.5)


def langevin(random):
    """A particle in a well: harmonic and driven at any time, or with steep walls once it has Gibbs's law."""
    frequency, z = between(random, 0.3, 30), np.linspace(-8, 8, 400_001)
    if is_driven := random.random() < 0.6:
        friction, time = frequency * between(random, 0.02, 10), between(random, 0.5, 40) / frequency
        wall, (pull, pace), start = 0.0, random.uniform(0.2, 3, 2), random.uniform(-2, 2)
    else:
        friction, wall, pull, pace, start = (
            frequency * between(random, 0.5, 2),
            between(random, 0.01, 3),
            0,
            0,
            0,
        )
        time = 12 * max(2 / friction, friction / frequency**2)
    size = frequency * np.sqrt(2 * friction) * between(random, 0.1, 1)

    def drift(t, y):
        return [
            y[1],
            frequency**2 * (pull * np.cos(pace * frequency * t) - y[0] - wall * y[0] ** 3) - friction * y[1],
        ]

    if is_driven:  # the drive is two more components that go round
        matrix = np.zeros((5, 5))
        matrix[0, 1], matrix[1, :3] = 1, (-(frequency**2), -friction, frequency**2 * pull)
        matrix[3, 2], matrix[2, 3] = pace * frequency, -pace * frequency
        noise = np.outer([0, size, 0, 0, 0], [0, 0, 0, 0, 1])
        moments = second_moments([matrix], [[noise]], [start, 0, 1, 0, 1], [time])
        x, weights = moments[0, 4] + np.sqrt(moments[0, 0] - moments[0, 4] ** 2) * z, stats.norm.pdf(z)
    else:
        x = z * size / frequency / np.sqrt(2 * friction)
        weights = np.exp(-(z**2) / 2 * (1 + wall * x**2 / 2))
    mean = np.average(x, weights=weights)
    payoff, rtol = payoff_of(random, mean, np.sqrt(np.average((x - mean) ** 2, weights=weights)))
    equation = sc.SDE(drift=drift, noise=[[0, size]], calculus="ito", initial=[start, 0])
    exact = np.average(payoff(x), weights=weights)
    return Case(partial(sc.expect, equation, lambda y: payoff(y[0]), time), exact, rtol, 2e-5 * exact)


FEATURES = [
    dates,
    passage,
    random_data,
    several_data,
    spellings,
    long_times,
    moving_ends,
    complex_fields,
    sensitivities,
    hidden_slopes,
    strong_errors,
    langevin,
]
