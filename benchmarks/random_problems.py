"""A seeded generator of problems with independent answers.

Each kind is a function from a random generator to a `Case`. Stiffness, horizon, the size and number of the
noises, the roughness of the payoff, jumps in time and the tolerance are all drawn.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import independent_answers as answers
import numpy as np
from scipy.integrate import quad, solve_ivp
from scipy.stats import norm

import spdecub as sc
from spdecub import hjm

PI = np.pi


class Case(NamedTuple):
    solve: Callable
    """Takes `rtol`, `seed` and `workers`, and returns a result or a price."""
    exact: float
    rtol: float
    blur: float = 0.0
    """The uncertainty of `exact`."""


def between(random, low, high):
    """Uniform in the logarithm."""
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def jumps_in_time(random, time):
    """The times of up to three jumps, the durations between them, and a factor for each of those."""
    times = np.sort(random.uniform(0, time, random.choice([0, 0, 0, 1, 2, 3])))
    return times, np.diff(np.r_[0, times, time]), np.r_[1, random.uniform(0.4, 1.6, len(times))]


def payoff_of(random, centre, width):
    """A positive function of any roughness, and a tolerance to suit it."""
    kind, strike = random.integers(4), centre + width * random.uniform(-1, 1.3)
    payoffs = [
        lambda y: 1.5 + np.cos((y - strike) / width),
        lambda y: (y - strike) ** 2,
        lambda y: np.maximum(y - strike, 0),
        lambda y: 1.0 * (y > strike),
    ]
    return payoffs[kind], between(random, *[(1e-3, 1e-2), (3e-3, 3e-2), (5e-3, 3e-2), (1.5e-2, 5e-2)][kind])


def on_a_line(random, equation, drift, variance, start, pieces, reach, read=lambda y: y[0]):
    solved = partial(answers.kolmogorov_on_a_line, drift, variance, start=start, pieces=pieces, reach=reach)
    mean, square = (solved(lambda y, power=power: y**power, cells=400) for power in (1, 2))
    payoff, rtol = payoff_of(random, mean, np.sqrt(max(square - mean**2, 1e-6)))
    coarse, fine = solved(payoff, cells=800), solved(payoff, cells=1600)
    solve = partial(sc.expect, equation, lambda y: payoff(read(y)), pieces.sum())
    return Case(solve, fine + (fine - coarse) / 3, rtol, abs(fine - coarse))


def scalar(random):
    """A drift with wells, from soft to stiff, and one to four noises that depend on the state."""
    time, size, start = between(random, 0.1, 10), between(random, 0.2, 1.5), random.uniform(-1, 1)
    rate, (wave, cubic) = (
        between(random, 0.1, 30) / time,
        random.uniform(0, [1.5, 1]) * (random.random(2) < 0.7),
    )
    count, (times, pieces, levels) = random.integers(1, 5), jumps_in_time(random, time)
    sizes = size * np.sqrt(max(rate, 1 / time) * random.dirichlet(np.ones(count)))
    depths, phases = random.uniform(0, 0.7, count) * (random.random() < 0.7), random.uniform(0, 6, count)
    calculus = random.choice(["ito", "stratonovich"])

    def stated(y, k):
        return rate * (levels[k] - 1 - y + wave * np.sin(2 * y) - cubic * y * y * y)

    def field(j, y, k):
        return levels[k] * sizes[j] * (1 + depths[j] * np.sin(y + phases[j]))

    def drift(y, k):
        slopes = (
            field(j, y, k) * levels[k] * sizes[j] * depths[j] * np.cos(y + phases[j]) for j in range(count)
        )
        return stated(y, k) + (sum(slopes) / 2 if calculus == "stratonovich" else 0)

    def piece(t):
        return np.searchsorted(times, t) if len(times) else 0

    equation = sc.SDE(
        drift=lambda t, y: stated(y, piece(t)),
        noise=[lambda t, y, j=j: field(j, y, piece(t)) for j in range(count)],
        calculus=str(calculus),
        initial=start,
    )
    variance = lambda y, k: sum(field(j, y, k) ** 2 for j in range(count))  # noqa: E731
    return on_a_line(random, equation, drift, variance, start, pieces, reach=4 + 12 * size)


def jumping_noise(random):
    """Itô noise that jumps in the state."""
    time, rate, size = between(random, 0.2, 3), between(random, 0.1, 3), between(random, 0.3, 1)
    edge, factor = size * random.uniform(-0.8, 0.8), random.uniform(0.4, 2)

    def field(y):
        return np.where(y > edge, factor * size, size)

    equation = sc.SDE(
        drift=lambda t, y: -rate * y, noise=[lambda t, y: field(y)], calculus="ito", initial=0.0
    )
    reach = 12 * size * np.sqrt(min(time, 1 / rate))
    case = on_a_line(
        random, equation, lambda y, k: -rate * y, lambda y, k: field(y) ** 2, 0.0, np.r_[time], reach
    )
    return case._replace(rtol=min(5 * case.rtol, 0.1))


def jumping_drift(random):
    """Dry friction, or a drift that pushes away from where it jumps."""
    time, size, rate = between(random, 0.2, 5), between(random, 0.2, 1.5), random.uniform(0, 1)
    move = size * np.sqrt(time)
    edge, force = move * random.uniform(-0.7, 0.7), move / time * between(random, 0.3, 4)
    force *= random.choice([-1, -1, 0.5])

    def drift(y, k=0):
        return force * np.sign(y - edge) - rate / time * y

    def averaged(y, k):  # over a cell, which keeps the order of the differences
        return force * np.clip((y - edge) / (y[1] - y[0]) * 2, -1, 1) - rate / time * y

    equation = sc.SDE(drift=lambda t, y: drift(y), noise=[size], calculus="ito", initial=0.0)
    case = on_a_line(random, equation, averaged, lambda y, k: size**2 + 0 * y, 0.0, np.r_[time], 8 * move)
    return case._replace(rtol=min(2 * case.rtol, 0.05))


def narrow(random):
    """A barrier, wall or ripples in the drift, or a trap or ripples in the noise: 3 to 30 % of a move."""
    time, size, rate = between(random, 0.2, 3), between(random, 0.3, 1.5), random.uniform(0, 1.5)
    move, shape, strength = size * np.sqrt(time), random.integers(5), random.uniform(0.3, 0.9)
    centre, width = move * random.uniform(-0.7, 0.7), move * between(random, 0.03, 0.3)
    sign = random.choice([-1, 1])

    def drift(y, k=0):
        z = (y - centre) / width
        force = [2 * z * np.exp(-z * z), np.exp(-z * z) / 2, np.sin(1.5 * z), 0, 0][shape]
        return 1.5 * sign * strength * size**2 / width * force - rate / time * y

    def field(y):
        z = (y - centre) / width
        return size * (1 - strength * (np.exp(-z * z) if shape == 3 else 0.7 * np.sin(1.5 * z)))

    noise = size if shape < 3 else lambda t, y: field(y)
    equation = sc.SDE(drift=lambda t, y: drift(y), noise=[noise], calculus="ito", initial=0.0)
    variance = lambda y, k: (size + 0 * y if shape < 3 else field(y)) ** 2  # noqa: E731
    case = on_a_line(random, equation, drift, variance, 0.0, np.r_[time], 6 * move)
    return case._replace(rtol=min(3 * case.rtol, 0.05))


def square_root(random):
    """Cox, Ingersoll and Ross's process on both sides of Feller's condition: a bond, or E exp(−λ r)."""
    time, kappa, theta = between(random, 0.5, 10), between(random, 0.1, 2), between(random, 0.02, 0.1)
    start, sigma = theta * between(random, 0.3, 3), np.sqrt(2 * kappa * theta / between(random, 0.15, 4))
    is_bond, weight = random.random() < 0.5, between(random, 0.3, 2) / theta
    equation = sc.SDE(
        drift=lambda t, y: kappa * (theta - y),
        noise=[lambda t, y: sigma * np.sqrt(np.maximum(y, 0))],
        calculus="ito",
        initial=start,
    )
    bond = sc.path_integral(lambda t, y: y[0], lambda y, area: np.exp(-area))
    observable = bond if is_bond else lambda y: np.exp(-weight * np.maximum(y[0], 0))

    def riccati(t, ab):
        return [kappa * theta * ab[1], is_bond - kappa * ab[1] - sigma**2 * ab[1] ** 2 / 2]

    a, b = solve_ivp(riccati, (0, time), [0, weight * (not is_bond)], rtol=1e-10, atol=1e-12).y[:, -1]
    rtol = between(random, 2e-3, 1e-2) * (1 if is_bond else 4)
    return Case(partial(sc.expect, equation, observable, time), np.exp(-a - b * start), rtol)


def torus(random):
    """Two angles, driven by two to six noises that do not commute."""
    time, count, start = between(random, 0.2, 4), random.integers(2, 7), random.uniform(0, 6, 2)

    def waves(size):
        (level, height), (phase, twist) = size * random.standard_normal((2, 2)), random.uniform(0, 6, (2, 2))
        return lambda y: np.array(
            [level[i] + height[i] / 2 * np.sin(y[1 - i] + phase[i]) * np.cos(y[i] + twist[i]) for i in (0, 1)]
        )

    drift = waves(between(random, 0.3, 4) / time)
    size = between(random, 0.5, 1.5) / np.sqrt(count * time)
    fields = [waves(size) for _ in range(count)]
    of_sine, rtol = payoff_of(random, 0, 0.5)
    payoff = lambda angle: of_sine(np.sin(angle))  # noqa: E731
    coarse, fine = (answers.kolmogorov_on_a_torus(drift, fields, payoff, start, time, n) for n in (25, 35))
    noise = [lambda t, y, field=field: field(y) for field in fields]
    equation = sc.SDE(drift=lambda t, y: drift(y), noise=noise, calculus="ito", initial=start)
    return Case(partial(sc.expect, equation, lambda y: payoff(y[0]), time), fine, rtol, abs(fine - coarse))


def oscillator(random):
    """A damped oscillator whose velocity alone is driven, for up to five periods or thirty decay times."""
    time, (times, pieces, levels) = (time := between(random, 0.1, 100)), jumps_in_time(random, time)
    frequency, friction = between(random, 0.5, 30) / time, between(random, 0.3, 30) / time
    matrix = np.array([[0, 1, 0], [-(frequency**2), -friction, 0], [0, 0, 0]])
    size, start = frequency * np.sqrt(friction), [random.uniform(-2, 2), 0]
    noises = [[np.outer([0, level * size, 0], [0, 0, 1])] for level in levels]
    moments = answers.second_moments([matrix] * len(pieces), noises, [*start, 1], pieces)
    mean, deviation = moments[0, 2], np.sqrt(moments[0, 0] - moments[0, 2] ** 2)
    payoff, rtol = payoff_of(random, mean, deviation)
    z = np.linspace(-8, 8, 400_001)
    equation = sc.SDE(
        drift=lambda t, y: matrix[:2, :2] @ y,
        noise=[(lambda t, y: [0, size * levels[np.searchsorted(times, t)]]) if len(times) else [0, size]],
        calculus="ito",
        initial=start,
    )
    exact = np.average(payoff(mean + deviation * z), weights=norm.pdf(z))
    return Case(partial(sc.expect, equation, lambda y: payoff(y[0]), time), exact, rtol, 1e-5 * exact)


def faint_noise(random):
    """Steep drifts with next to no noise, or none, against a stiff solver."""
    steep, kind = between(random, 1, 30), random.integers(4)
    if kind == 3:
        return thin_layers(random, steep)
    drift, start, time = [
        (
            lambda t, y: [steep * (y[0] - y[0] ** 3)],
            [between(random, 1e-4, 0.1)],
            between(random, 1, 12) / steep,
        ),
        (lambda t, y: [y[1], steep / 3 * (1 - y[0] ** 2) * y[1] - y[0]], [2.0, 0.0], between(random, 1, 15)),
        (
            lambda t, y: [steep * (y[0] - y[0] ** 3 / 3 - y[1]), y[0] + 0.7 - 0.8 * y[1]],
            [0.0, -0.5],
            between(random, 0.3, 5),
        ),
    ][kind]
    end = solve_ivp(drift, (0, time), start, method="LSODA", rtol=1e-12, atol=1e-14).y[0, -1]
    noise = [lambda t, y: 1e-7 * y] * random.integers(2)
    equation = sc.SDE(drift=drift, noise=noise, calculus="stratonovich", initial=start)
    return Case(
        partial(sc.expect, equation, lambda y: 3 + y[0], time), 3 + end, between(random, 1e-5, 1e-2), 1e-9
    )


def thin_layers(random, steep):
    """Allen and Cahn's equation on 32 modes."""
    diffusion, time, (a, b) = (
        steep * between(random, 0.01, 0.1),
        between(random, 1, 10) / steep,
        random.uniform(0, 0.1, 2),
    )
    x, k = np.arange(48) * 2 * PI / 48, np.arange(25)

    def start(x):
        return a * np.sin(x) + b * np.cos(3 * x) + 0.01

    def rate(t, u):
        return np.fft.irfft((k < 16) * (np.fft.rfft(steep * (u - u**3)) - diffusion * k**2 * np.fft.rfft(u)))

    end = solve_ivp(rate, (0, time), start(x), method="DOP853", rtol=1e-10, atol=1e-12).y[:, -1]
    terms = {
        "drift": lambda t, u: steep * (u - u**3),
        "noise": [1e-8] * random.integers(2),
        "calculus": "ito",
    }
    equation = sc.SPDE(sc.Fourier(32, 2 * PI), diffusion * sc.laplacian, initial=start, **terms)
    solve = partial(sc.expect, equation, lambda u: (u**2).integral(), time)
    return Case(solve, 2 * PI * np.mean(end**2), between(random, 1e-4, 1e-2), 1e-8)


def linear_spde(random):
    """Transport and diffusion on 16 modes, with up to twelve noises a(x) u + b(x), against its moments."""
    time, count = between(random, 0.1, 10), random.integers(1, 13)
    diffusion, speed = between(random, 0.03, 10) / time, random.uniform(-3, 3) / time
    times, pieces, levels = jumps_in_time(random, time)
    slopes = (
        between(random, 0.1, 0.8)
        * (random.random(count) < random.choice([0, 0.5, 1]))
        / np.sqrt(count * time)
    )
    offsets = between(random, 0.1, 2) * (random.random(count) < 0.6) * np.sqrt((1 / time + diffusion) / count)
    periods, phases = random.integers(0, [[3], [7]], (2, count)), random.uniform(0, 6, (2, count))

    def parts(j, x):
        return np.array([slopes, offsets])[:, j, None] * np.cos(
            np.outer(periods[:, j], x) + phases[:, j, None]
        )

    def field(j, t, u):
        (slope, offset), level = parts(j, u.x), levels[np.searchsorted(times, t)] if len(times) else 1
        return level * (slope * u + offset) if slopes[j] else level * offset

    def basis(x, order=0):
        k, shift = (np.arange(15) + 1) // 2, PI / 2 * (order - np.arange(1, 16) % 2 * (np.arange(15) > 0))
        return k**order * np.cos(np.outer(x, k) + shift) / np.sqrt(PI * (1 + (k == 0)))

    def extended(matrix, column):
        """The action on the coefficients, followed by the number 1."""
        return np.pad(np.column_stack([matrix, column]), ((0, 1), (0, 0)))

    x, point = np.arange(64) * 2 * PI / 64, random.uniform(0, 6)
    project = basis(x).T * (2 * PI / 64)
    generator = extended(project @ (diffusion * basis(x, 2) + speed * basis(x, 1)), np.zeros(15))
    noises = [extended(project * a @ basis(x), project @ b) for a, b in (parts(j, x) for j in range(count))]
    start = np.r_[project @ (0.5 + np.sin(x)), 1]
    moments = answers.second_moments(
        [generator] * len(pieces), [np.multiply(c, noises) for c in levels], start, pieces
    )
    observable, exact = [
        (lambda u: (u**2).integral(), np.trace(moments[:-1, :-1])),
        (lambda u: u.at(point) ** 2, (basis([point]) @ moments[:-1, :-1] @ basis([point]).T).item()),
    ][random.integers(2)]
    equation = sc.SPDE(
        sc.Fourier(16, 2 * PI),
        diffusion * sc.laplacian + speed * sc.derivative(0),
        noise=[partial(field, j) for j in range(count)],
        calculus="ito",
        initial=lambda x: 0.5 + np.sin(x),
    )
    # The exponential's round-off is relative to the largest moment, and a value at a point may cancel.
    blur = np.finfo(float).eps * time * np.abs(generator).max() * np.abs(moments).max()
    return Case(partial(sc.expect, equation, observable, time), exact, between(random, 3e-3, 3e-2), blur)


def white_noise(random):
    """The limit in space, for white and coloured noise, additive or linear."""
    time, size, decay = between(random, 0.1, 3), between(random, 0.3, 2), random.choice([0, 0, 1, 2, 4])
    diffusion, modes = between(random, 0.05, 3) / time, int(random.choice([8, 16, 32]))

    def spectrum(k):
        return size / time * (1.0 + k * k) ** (-decay / 2)

    def noise(amplitude):
        if decay:
            return sc.QWiener(spectrum=spectrum, amplitude=amplitude)
        return sc.WhiteNoise(lambda t, u: np.sqrt(size / time) * amplitude(t, u))

    if random.random() < 0.4:
        coarse, fine = (
            answers.two_point_function(diffusion, spectrum, time, highest) for highest in (64, 128)
        )
        exact, rtol = fine + (fine - coarse) * (not decay), between(random, 1e-2, 5e-2)
        terms = {"noise": noise(lambda t, u: u), "calculus": "ito", "initial": 1.0}
        equation = sc.SPDE(sc.Fourier(modes, 2 * PI), diffusion * sc.laplacian, **terms)
        observable, blur = (lambda u: (u**2).integral() / (2 * PI)), abs(fine - coarse) / 20
    else:
        k, point, damping = np.arange(1.0, 10**6), random.uniform(0.3, 2.8), random.uniform(0, 3) / time
        rates = 2 * (diffusion * k**2 + damping)
        variances = spectrum(k) * -np.expm1(-time * rates) / rates
        observable, exact = [
            (lambda u: (u**2).integral(), variances.sum()),
            (lambda u: u.at(point) ** 2, 2 / PI * np.sin(k * point) ** 2 @ variances),
        ][random.integers(2)]
        terms = {"drift": lambda t, u: -damping * u, "noise": noise(lambda t, u: 1.0), "calculus": "ito"}
        equation = sc.SPDE(sc.Sine(modes, PI), diffusion * sc.laplacian, initial=0.0, **terms)
        rtol, blur = between(random, 3e-3, 3e-2), 1e-5 * exact
    return Case(partial(sc.expect, equation, observable, time, refine=True), exact, rtol, blur)


def nonlinear_noises(random):
    """Up to sixteen fields g_j(x) √(1 + u²), under which each point's second moment is closed."""
    time, count, growth = between(random, 0.2, 5), random.integers(2, 17), random.uniform(-2, 1)
    sizes = between(random, 0.3, 1) * np.sqrt(random.dirichlet(np.ones(count)) / time)
    periods, phases = random.integers(0, 3, count), random.uniform(0, 6, count)

    def shape(j, x):
        return sizes[j] * np.cos(periods[j] * x + phases[j])

    x = np.arange(64) * 2 * PI / 64
    source = time * sum(shape(j, x) ** 2 for j in range(count))
    rate = 2 * growth + source
    exact = 2 * PI * np.mean(np.sin(x) ** 2 * np.exp(rate) + source * np.expm1(rate) / rate)
    noise = [lambda t, u, j=j: shape(j, u.x) * np.sqrt(1 + u**2) for j in range(count)]
    terms = {"drift": lambda t, u: growth / time * u, "noise": noise, "calculus": "ito", "initial": np.sin}
    solve = partial(
        sc.expect, sc.SPDE(sc.Fourier(32, 2 * PI), **terms), lambda u: (u**2).integral(), time, refine=True
    )
    return Case(solve, exact, between(random, 3e-3, 3e-2))


def gaussian_hjm(random):
    """A bond option under one to three factors, whose volatilities may jump in time."""
    expiry, count, level = between(random, 0.25, 15), random.integers(1, 4), random.uniform(0, 0.06)
    maturity, (times, _, levels) = expiry + between(random, 0.25, 15), jumps_in_time(random, expiry)
    factors = [(between(random, 0.003, 0.02), between(random, 0.01, 2)) for _ in range(count)]

    def discount(x):
        return np.exp(-level * x - 0.02 * -np.expm1(-x / 2))

    def bond_variance(t):
        each = (s / a * (np.exp(-a * (expiry - t)) - np.exp(-a * (maturity - t))) for s, a in factors)
        return levels[np.searchsorted(times, t)] ** 2 * sum(sigma**2 for sigma in each)

    def volatility(sigma, reversion, t, f):
        return (levels[np.searchsorted(times, t)] if len(times) else 1) * sigma * np.exp(-reversion * f.x)

    deviation = np.sqrt(quad(bond_variance, 0, expiry, points=[0, *times], epsabs=0)[0])
    near, far, moneyness = discount(expiry), discount(maturity), random.uniform(-1.5, 1.5)
    strike = far / near * np.exp(moneyness * deviation)
    exact = far * norm.cdf(deviation / 2 - moneyness) - strike * near * norm.cdf(-deviation / 2 - moneyness)
    curve = hjm.Curve.from_forward(lambda x: level + 0.01 * np.exp(-x / 2))
    model = hjm.Model(curve, [partial(volatility, *factor) for factor in factors])
    return Case(
        partial(model.price, hjm.BondOption(expiry, maturity, strike)), exact, between(random, 1e-3, 3e-2)
    )


KINDS = [scalar, jumping_noise, square_root, torus, oscillator, faint_noise]
KINDS += [linear_spde, white_noise, nonlinear_noises, gaussian_hjm, jumping_drift, narrow]


def draw(kind, seed, number):
    """A problem whose independent answer is ten times as accurate as its tolerance asks."""
    random = np.random.default_rng([seed, number])
    while True:
        case = kind(random)
        if case.blur < 0.1 * case.rtol * abs(case.exact):
            return case
