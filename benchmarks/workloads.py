"""The problems that speed is judged on, each stated as a user would, with the loop that a user would write.

A loop is `loop(paths, steps, normals)`: it returns one sample of the observable per path, and calls
`normals(shape)` once a step. `scale` changes a workload's numbers, to show that no ratio rests on them.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import fft

import spdecub as sc
from spdecub import hjm

PI = np.pi


class Workload(NamedTuple):
    title: str
    solve: Callable
    """From `rtol` and `seed` to something with a `value` and an `error`, set-up included."""
    loop: Callable
    order: float
    """The loop's weak order."""
    steps: int
    """On which the loop is stable, and its bias large enough to measure."""


def energy(u):
    return (u**2).integral()


def to_tolerance(equation, observable, time):
    return lambda rtol, seed: sc.expect(equation(), observable, time, rtol=rtol, seed=seed, workers=1)


def exponential_euler(n, length, symbol, start, drift, noise, noise_shape, time):
    """u ↦ exp(hA) u + h φ₁(hA) N(u) + φ₁(2hA)^½ G(u) ΔW, by collocation on n points per axis."""
    axes = tuple(range(1, start.ndim + 1))
    k = np.meshgrid(
        *[2 * PI * f(n, length / n) for f in (fft.fftfreq, fft.rfftfreq)[-start.ndim :]], indexing="ij"
    )

    def loop(paths, steps, normals):
        h, u = time / steps, np.broadcast_to(start, (paths, *start.shape))
        z = h * symbol(*k) - 1e-300
        decay, weight, spread = np.exp(z), h * np.expm1(z) / z, np.sqrt(h * np.expm1(2 * z) / (2 * z))
        modes = fft.rfftn(u, axes=axes)
        for _ in range(steps):
            modes = decay * modes + spread * noise(u, normals((paths, noise_shape)))
            if drift:
                modes += weight * drift(u)
            u = fft.irfftn(modes, start.shape, axes=axes)
        return (u * u).mean(axis=axes) * length**start.ndim

    return loop


def two_noises(s):
    def equation():
        return sc.SPDE(
            sc.Fourier(64, 2 * PI),
            0.12 * s * sc.laplacian,
            drift=lambda t, u: np.sin(u) - 0.4 * u**3,
            noise=[lambda t, u: 0.45 * s * np.cos(u.x) * u, lambda t, u: 0.35 * np.sin(2 * u.x)],
            calculus="ito",
            initial=lambda x: 0.4 + 0.6 * np.cos(x),
        )

    x = np.arange(64) * 2 * PI / 64
    first, second = 0.45 * s * np.cos(x), 0.35 * np.sin(2 * x)
    drift = lambda u: fft.rfft(np.sin(u) - 0.4 * u * u * u)  # noqa: E731
    noise = lambda u, z: fft.rfft(z[:, :1] * first * u + z[:, 1:] * second)  # noqa: E731
    loop = exponential_euler(
        64, 2 * PI, lambda k: -0.12 * s * k**2, 0.4 + 0.6 * np.cos(x), drift, noise, 2, 1.0
    )
    return Workload("Two noises, 64 modes", to_tolerance(equation, energy, 1.0), loop, 1, 16)


def allen_cahn_drift(u):
    return fft.rfftn(u - u * u * u, axes=range(1, u.ndim))


def white_allen_cahn(s):
    def equation():
        terms = {"drift": lambda t, u: u - u**3, "noise": sc.WhiteNoise(0.3 * s), "calculus": "ito"}
        return sc.SPDE(
            sc.Fourier(256, 2 * PI), 0.1 * s * sc.laplacian, initial=lambda x: 0.5 + 0.5 * np.sin(x), **terms
        )

    def noise(u, z):  # drawn mode by mode, which saves a transform
        modes = z.view(complex) * (0.3 * s * 256 / np.sqrt(4 * PI))
        modes[:, 0], modes[:, -1] = np.sqrt(2) * modes[:, 0].real, 0
        return modes

    start = 0.5 + 0.5 * np.sin(np.arange(256) * 2 * PI / 256)
    loop = exponential_euler(256, 2 * PI, lambda k: -0.1 * s * k**2, start, allen_cahn_drift, noise, 258, 1.0)
    return Workload("Additive white noise, 256 modes", to_tolerance(equation, energy, 1.0), loop, 1, 16)


def anderson(s):
    def equation():
        noise = sc.WhiteNoise(lambda t, u: u / s)
        return sc.SPDE(sc.Fourier(128), 0.5 * s * sc.laplacian, noise=noise, calculus="ito", initial=1.0)

    noise = lambda u, z: fft.rfft(u * z) * (np.sqrt(128) / s)  # noqa: E731
    loop = exponential_euler(128, 1.0, lambda k: -0.5 * s * k**2, np.ones(128), None, noise, 128, 0.5)
    return Workload("Multiplicative white noise, 128 modes", to_tolerance(equation, energy, 0.5), loop, 1, 4)


def many_noises(s):
    waves = [(j, wave) for j in range(1, 17) for wave in (np.sin, np.cos)]

    def equation():
        return sc.SPDE(
            sc.Fourier(128, 2 * PI),
            0.05 * s * sc.laplacian,
            drift=lambda t, u: u - u**3,
            noise=[
                lambda t, u, j=j, w=w: np.sqrt(1 + u**2) * 0.6 * s / (1 + j) * w(j * u.x) for j, w in waves
            ],
            calculus="ito",
            initial=lambda x: 0.5 + 0.5 * np.sin(x),
        )

    x = np.arange(128) * 2 * PI / 128
    shapes = np.array([0.6 * s / (1 + j) * wave(j * x) for j, wave in waves])
    noise = lambda u, z: fft.rfft(np.sqrt(1 + u * u) * (z @ shapes))  # noqa: E731
    loop = exponential_euler(
        128, 2 * PI, lambda k: -0.05 * s * k**2, 0.5 + 0.5 * np.sin(x), allen_cahn_drift, noise, 32, 1.0
    )
    return Workload("32 nonlinear noises, 128 modes", to_tolerance(equation, energy, 1.0), loop, 1, 16)


def plane(s):
    waves = [(j, k, wave) for j in range(4) for k in range(-2, 2) for wave in (np.sin, np.cos)]

    def shape(j, k, wave, x, y):
        return 0.5 * s / (1 + j * j + k * k) * wave(j * x + k * y)

    def equation():
        return sc.SPDE(
            sc.Fourier((64, 64), 2 * PI),
            0.02 * s * sc.laplacian,
            drift=lambda t, u: u - u**3,
            noise=[lambda t, u, each=each: shape(*each, u.x, u.y) for each in waves],
            calculus="ito",
            initial=lambda x, y: 0.5 * np.sin(x) * np.cos(y),
        )

    x, y = np.meshgrid(*[np.arange(64) * 2 * PI / 64] * 2, indexing="ij")
    shapes = fft.rfft2([shape(*each, x, y) for each in waves]).reshape(32, -1).view(float)
    noise = lambda u, z: (z @ shapes).view(complex).reshape(-1, 64, 33)  # noqa: E731
    symbol = lambda k, m: -0.02 * s * (k**2 + m**2)  # noqa: E731
    loop = exponential_euler(
        64, 2 * PI, symbol, 0.5 * np.sin(x) * np.cos(y), allen_cahn_drift, noise, 32, 4.0
    )
    return Workload("32 additive noises, 64² modes, T = 4", to_tolerance(equation, energy, 4.0), loop, 1, 64)


def stiff_heat(s):
    def equation():
        noise = [lambda t, u, k=k: np.sqrt(2) * np.sin(k * PI * u.x) for k in range(1, 17)]
        return sc.SPDE(sc.Sine(32), s * sc.laplacian, noise=noise, calculus="ito", initial=0.0)

    def loop(paths, steps, normals):
        rates = 2 * s * (PI * np.arange(1, 17)) ** 2
        return normals((paths, 16)) ** 2 @ (-np.expm1(-rates) / rates)

    return Workload("16 stiff additive noises, linear", to_tolerance(equation, energy, 1.0), loop, np.inf, 1)


def langevin(force, friction, noise, start, observable, time):
    """The equation, and the BAOAB splitting of Leimkuhler and Matthews, which has order 2."""

    def equation():
        drift = lambda t, y: [y[1], force(t, y[0]) - friction * y[1]]  # noqa: E731
        return sc.SDE(drift=drift, noise=[[0, noise]], calculus="ito", initial=start)

    def loop(paths, steps, normals):
        h, (x, v) = time / steps, np.outer(start, np.ones(paths))
        decay, push = np.exp(-friction * h), h / 2 * force(0, x)
        spread = noise * np.sqrt((1 - decay**2) / (2 * friction))
        for step in range(1, steps + 1):
            before = v + push
            v = decay * before + spread * normals((paths,))
            x += h / 2 * (before + v)
            push = h / 2 * force(step * h, x)
            v += push
        return observable(x)

    return to_tolerance(equation, lambda y: observable(y[0]), time), loop, 2


def two_wells(s):
    force = lambda t, x: 3 * np.sin(x + s * PI / 16) - 2 * x  # noqa: E731
    return Workload("Two wells, T = 20", *langevin(force, s, np.sqrt(2), [0, -1], lambda x: x, 20.0), 32)


def duffing(s):
    force = lambda t, x: 100 * (0.42 * np.cos(t) + x - x * x * x)  # noqa: E731
    return Workload(
        "Driven Duffing oscillator", *langevin(force, 10 * s, 12.3, [1, 0], lambda x: x * x, 2 * PI), 128
    )


def kuramoto_sivashinsky(s):
    waves = [(j, wave) for j in range(1, 5) for wave in (np.sin, np.cos)]

    def start(x):
        return np.cos(2 * PI * x / 22) * (1 + np.sin(2 * PI * x / 22))

    def equation():
        return sc.SPDE(
            sc.Fourier(48, 22),
            -sc.laplacian - sc.laplacian**2,
            drift=lambda t, u: -u * u.diff(),
            noise=[lambda t, u, j=j, w=w: 0.05 * s * w(j * 2 * PI * u.x / 22) for j, w in waves],
            calculus="ito",
            initial=start,
        )

    x, k = np.arange(48) * 22 / 48, 2 * PI * fft.rfftfreq(48, 22 / 48)
    shapes = fft.rfft([0.05 * s * wave(j * 2 * PI * x / 22) for j, wave in waves]).view(float)
    drift, noise = lambda u: -0.5j * k * fft.rfft(u * u), lambda u, z: (z @ shapes).view(complex)
    loop = exponential_euler(48, 22, lambda k: k**2 - k**4, start(x), drift, noise, 8, 100.0)
    return Workload("Kuramoto–Sivashinsky, T = 100", to_tolerance(equation, energy, 100.0), loop, 1, 512)


def sloped_curve():
    return hjm.Curve.from_forward(lambda x: 0.042 + 0.013 * np.exp(-x / 1.5) - 0.0002 * np.minimum(x, 30))


def local_volatility(s):
    def solve(rtol, seed):
        model = hjm.Model(sloped_curve(), lambda t, f: 0.015 * s * np.tanh(20 * f) * np.exp(-0.1 * f.x))
        return model.price(hjm.ZeroBond(20), rtol=rtol, seed=seed, workers=1)

    def loop(paths, steps, normals):
        """Forward rates over the steps, with the drift under which discrete bonds are martingales."""
        h, dates = 20 / steps, np.linspace(0, 20, steps + 1)
        f = np.tile(-np.diff(np.log(sloped_curve().discount(dates))) / h, (paths, 1))
        loadings, area = 0.015 * s * np.exp(-0.1 * dates[1:]), np.zeros(paths)
        for _ in range(steps):
            area, f = area + h * f[:, 0], f[:, 1:]
            sigma = np.tanh(20 * f) * loadings[: f.shape[1]]
            f = f + sigma * (h * h * (sigma.cumsum(axis=1) - sigma / 2) + np.sqrt(h) * normals((paths, 1)))
        return np.exp(-area)

    return Workload("HJM bond, curve-dependent volatility", solve, loop, 1, 8)


def cap(s):
    dates, sigma, a, strike = np.arange(1, 121) / 4, 0.01 * s, 0.1, 0.04

    def solve(rtol, seed):
        model = hjm.Model(sloped_curve(), hjm.hull_white(sigma, a))
        return model.price(hjm.Cap(dates, strike), rtol=rtol, seed=seed, workers=1)

    def loop(paths, steps, normals):
        """The rate's Gaussian part and its integral, exactly from date to date; bonds in closed form."""
        bonds, b = sloped_curve().discount(dates), lambda t: -np.expm1(-a * t) / a
        variance = lambda t: (sigma / a) ** 2 * (t - 2 * b(t) + b(2 * t) / 2)  # noqa: E731
        cross = (sigma * b(0.25)) ** 2 / 2
        root = np.linalg.cholesky([[sigma**2 * b(0.5) / 2, cross], [cross, variance(0.25)]])
        x, area, total = np.zeros((3, paths))
        for t, near, far in zip(dates, bonds, bonds[1:], strict=False):
            shocks = root @ normals((2, paths))
            x, area = np.exp(-a / 4) * x + shocks[0], area + b(0.25) * x + shocks[1]
            bond = far / near * np.exp((variance(0.25) - variance(t + 0.25) + variance(t)) / 2 - b(0.25) * x)
            total += near * np.exp(-variance(t) / 2 - area) * np.maximum(1 - (1 + strike / 4) * bond, 0)
        return total

    return Workload("Hull–White, 30-year quarterly cap", solve, loop, np.inf, 1)


def workloads(scale=1.0):
    """By number, from 1."""
    makers = [two_noises, white_allen_cahn, anderson, many_noises, plane, stiff_heat]
    makers += [two_wells, duffing, kuramoto_sivashinsky, local_volatility, cap]
    return {number: make(scale) for number, make in enumerate(makers, 1)}
