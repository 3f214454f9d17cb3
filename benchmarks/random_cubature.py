"""Random problems with few noises, at tolerances from 1e-5 to 1e-10, where the default may take cubature.

Each kind has the form of those in random_problems.py. All answers are closed linear equations or integrals
in one variable.
"""

import warnings
from functools import partial

import numpy as np
from random_problems import PI, Case, between, gaussian_hjm
from scipy import integrate, linalg, sparse, special, stats

import spdecub as sc

SHORT_BUDGET = 3 * 10**6  # for payoffs that no method can take to such tolerances


def tolerance(random, tightest=1e-10):
    return between(random, tightest, 1e-5)


def on_its_space(*arguments, **options):
    """The answers are those of the given space, however coarse it is."""
    with warnings.catch_warnings(action="ignore", category=sc.ResolutionWarning):
        return sc.expect(*arguments, **options)


def normal_mean(function, mean, width, corners=()):
    """E function(mean + width Z), for a function that is smooth between its `corners`."""
    edges = np.union1d(np.linspace(-12, 12, 49), np.clip((np.array(corners) - mean) / width, -12, 12))
    nodes, weights = np.polynomial.legendre.leggauss(40)
    z = edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2
    return float(np.diff(edges) / 2 @ (function(mean + width * z) * stats.norm.pdf(z)) @ weights)


def _linear_heat(random, count, refine=False):
    """Itô noises a cos(kx + p) u. On the Fourier modes, E u ⊗ u solves a closed linear equation."""
    modes, time = int(random.choice([12, 16, 32])), between(random, 0.2, 2)
    diffusivity = between(random, 0.02, 0.5)
    k = np.arange(-24, 25) if refine else np.arange(1 - modes // 2, modes // 2)
    waves = [
        (between(random, 0.15, 0.7) / np.sqrt(time * count), random.integers(0, 3), random.uniform(0, 6))
        for _ in range(count)
    ]
    height, number = random.uniform(0, 1), random.integers(1, 4)
    equation = sc.SPDE(
        sc.Fourier(modes, 2 * PI),
        diffusivity * sc.laplacian,
        noise=[lambda t, u, w=w: w[0] * np.cos(w[1] * u.x + w[2]) * u for w in waves],
        calculus="ito",
        initial=lambda x: 1 + height * np.cos(number * x),
    )
    generator = sparse.diags_array(-diffusivity * np.add.outer(k**2, k**2).ravel())
    for size, wave, phase in waves:
        shift = size / 2 * np.exp(1j * phase) * sparse.eye_array(len(k), k=-wave)
        generator = generator + sparse.kron(shift + shift.conj().T, shift.conj() + shift.T)
    start = (k == 0) + height / 2 * (np.abs(k) == number)
    pairs = sparse.linalg.expm_multiply(time * generator.tocsr(), np.outer(start, start).ravel() + 0j)
    exact = 2 * PI * pairs.reshape(len(k), -1).trace().real
    return partial(on_its_space, equation, lambda u: (u**2).integral(), time, refine=refine), exact


def linear_heat(random):
    count = random.integers(1, 4)
    return Case(*_linear_heat(random, count), tolerance(random, (1e-10, 1e-8, 1e-6)[count - 1]))


def trees_and_clouds(random):
    """The same with one noise, by the formulas. They cut off other modes, so the space is refined."""
    solve, exact = _linear_heat(random, 1, refine=True)
    method = sc.Tree() if random.random() < 0.5 else sc.Recombination()
    return Case(partial(solve, method=method), exact, tolerance(random, 1e-8))


def cole_hopf_digits(random):
    """For dh = (ν h″ + ν h′²) dt + Σ g dB, the mean of exp(h) solves a heat equation with a growth."""
    time, diffusivity, count = between(random, 0.2, 1.5), between(random, 0.1, 0.6), random.integers(1, 3)
    waves = [(between(random, 0.15, 0.5) / np.sqrt(time), random.uniform(0, 6)) for _ in range(count)]
    height, point = random.uniform(0, 0.7), random.uniform(0, 6)
    equation = sc.SPDE(
        sc.Fourier(32, 2 * PI),
        diffusivity * sc.laplacian,
        drift=lambda t, h: diffusivity * h.diff() ** 2,
        noise=[lambda t, h, w=w: w[0] * np.cos(h.x + w[1]) for w in waves],
        calculus="ito",
        initial=lambda x: height * np.sin(x),
    )
    x, k = point + np.arange(64) * 2 * PI / 64, np.fft.fftfreq(64, 1 / 64)
    generator = np.fft.ifft(-diffusivity * k**2 * np.fft.fft(np.eye(64))).real
    generator += np.diag(sum((size * np.cos(x + phase)) ** 2 for size, phase in waves) / 2)
    exact = (linalg.expm(time * generator) @ np.exp(height * np.sin(x)))[0]
    solve = partial(sc.expect, equation, lambda h: np.exp(h.at(point)), time, refine=True)
    return Case(solve, exact, tolerance(random, (1e-9, 1e-7)[count - 1]))


def _sinh_of_ornstein_uhlenbeck(random):
    """Y = sinh X has a nonlinear Itô noise. Returns its equation, the time, and the normal law of X."""
    time, start = between(random, 0.2, 3), random.uniform(-1, 1)
    rate, size, wobble = between(random, 0.1, 4) / time, between(random, 0.15, 0.7), random.uniform(0, 0.5)
    size /= np.sqrt(time)

    def sigma(t):
        return size * (1 + wobble * np.sin(3 * t / time))

    equation = sc.SDE(
        drift=lambda t, y: -rate * np.arcsinh(y) * np.sqrt(1 + y * y) + sigma(t) ** 2 * y / 2,
        noise=[lambda t, y: sigma(t) * np.sqrt(1 + y * y)],
        calculus="ito",
        initial=np.sinh(start),
    )
    variance = integrate.fixed_quad(lambda t: (sigma(t) * np.exp(rate * (t - time))) ** 2, 0, time, n=60)[0]
    return equation, time, start * np.exp(-rate * time), np.sqrt(variance)


def nonlinear_ito(random):
    equation, time, mean, width = _sinh_of_ornstein_uhlenbeck(random)
    payoffs = [
        lambda y: y * y,
        lambda y: 1.5 + np.cos(y),
        lambda y: 1 / (1 + y * y),
        lambda y: np.log(2 + y * y),
    ]
    payoff = payoffs[random.integers(len(payoffs))]
    exact = normal_mean(lambda x: payoff(np.sinh(x)), mean, width)
    return Case(partial(sc.expect, equation, lambda y: payoff(y[0]), time), exact, tolerance(random))


def _with_feature(random, mean, width, features):
    """A smooth payoff, and on it a feature up to 6 deviations out. Half of them hide it from the record."""
    place = mean + width * random.choice([-1, 1]) * random.uniform(0, 6)
    narrow, height, side = (
        width * between(random, 0.003, 0.3),
        between(random, 0.01, 10),
        np.sign(place - mean),
    )
    feature = {
        "kink": lambda x: np.maximum(side * (x - place), 0) / width,
        "jump": lambda x: 1.0 * (side * (x - place) > 0),
        "window": lambda x: 1.0 * (np.abs(x - place) < narrow),
        "peak": lambda x: np.exp(-(((x - place) / narrow / 3) ** 2)),
        "step": lambda x: special.expit(side * (x - place) / narrow),
    }[random.choice(features)]
    shown = np.asarray if random.random() < 0.5 else lambda x: x

    def payoff(x):
        return 2 + ((x - mean) / width) ** 2 / 4 + height * feature(shown(x))

    corners = place + narrow * np.array([-30, -10, -3, -1, 0, 1, 3, 10, 30])
    return payoff, normal_mean(payoff, mean, width, corners)


def _feature_of_a_field(random, features):
    """Of ∫u cos x under additive noises. The drift hides that the steps could be exact."""
    time, count, diffusivity = between(random, 0.2, 2), random.integers(1, 4), between(random, 0.05, 1)
    sizes, phases, decay = random.uniform(0.2, 1, count), random.uniform(-1, 1, count), random.uniform(0, 1)
    equation = sc.SPDE(
        sc.Fourier(8, 2 * PI),
        diffusivity * sc.laplacian,
        drift=(lambda t, u: -decay * u)
        if random.random() < 0.5
        else lambda t, u: -decay * np.asarray(u.values),
        noise=[lambda t, u, w=w: w[0] * np.cos(u.x + w[1]) for w in zip(sizes, phases, strict=True)],
        calculus="ito",
        initial=np.cos,
    )
    rate = diffusivity + decay
    width = PI * np.linalg.norm(sizes * np.cos(phases)) * np.sqrt(-np.expm1(-2 * rate * time) / (2 * rate))
    payoff, exact = _with_feature(random, PI * np.exp(-rate * time), width, features)
    solve = partial(sc.expect, equation, lambda u: payoff((u * np.cos(u.x)).integral()), time)
    return Case(partial(solve, budget=SHORT_BUDGET), exact, tolerance(random))


def kinks_and_jumps(random):
    return _feature_of_a_field(random, ["kink", "jump", "window"])


def peaks_and_steps(random):
    return _feature_of_a_field(random, ["peak", "step"])


def features_of_an_sde(random):
    equation, time, mean, width = _sinh_of_ornstein_uhlenbeck(random)
    payoff, exact = _with_feature(random, mean, width, ["kink", "jump", "window", "peak", "step"])
    solve = partial(sc.expect, equation, lambda y: payoff(np.arcsinh(y[0])), time, budget=SHORT_BUDGET)
    return Case(solve, exact, tolerance(random))


def random_numbers(random):
    """A random diffusivity and a centred random amplitude, under a noise that is constant in space."""
    time, size = between(random, 0.2, 2), between(random, 0.1, 0.6)
    law = (
        stats.uniform(0.1, random.uniform(0.1, 1)) if random.random() < 0.5 else stats.lognorm(0.3, scale=0.3)
    )
    diffusivity, amplitude = sc.Random(law), sc.Random(stats.norm(0, 1))
    equation = sc.SPDE(
        sc.Fourier(8, 2 * PI),
        diffusivity * sc.laplacian,
        noise=[lambda t, u: size * u],
        calculus="ito",
        initial=lambda x: amplitude * np.sin(x),
    )
    damping = normal_mean(lambda z: np.exp(-2 * time * law.ppf(special.ndtr(np.clip(z, -8, 8)))), 0, 1)
    solve = partial(sc.expect, equation, lambda u: (u**2).integral(), time)
    return Case(solve, PI * np.exp(size**2 * time) * damping, tolerance(random, 1e-9))


def bond_options(random):
    """Their kinks are integrated out."""
    return gaussian_hjm(random)._replace(rtol=tolerance(random, 1e-7))


CUBATURE = [linear_heat, trees_and_clouds, cole_hopf_digits, nonlinear_ito, random_numbers, bond_options]
CUBATURE += [kinks_and_jumps, peaks_and_steps, features_of_an_sde]
