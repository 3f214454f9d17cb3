"""Random nonlinear SPDEs with exact answers: Itô's balance laws, the Cole–Hopf transform and Feller's mass.

Each kind has the form of those in random_problems.py, and error_bars.py runs them all. A balance law holds on
the space itself, since the projected nonlinearity keeps what the equation's own does.
"""

from functools import partial

import numpy as np
from random_problems import PI, Case, between

import spdecub as sc


def band(random, highest, time):
    """Additive noise on the wave numbers up to some K: the noise, those numbers, and each one's variance."""
    k = np.arange(-(top := random.integers(1, highest + 1)), top + 1)
    variance = between(random, 0.3, 3) / time / len(k)
    return sc.QWiener(spectrum=lambda k: variance * (np.abs(k) <= top)), k, variance


def damped(start, source, rate, time):
    """The solution of m′ = source − rate m."""
    return start * np.exp(-rate * time) + source * (-np.expm1(-rate * time) / rate if rate else time)


def korteweg_de_vries(random):
    """du = (−δ u‴ − a (u²)′ − γ u) dt + dW: ∫u², or without damping the Hamiltonian ∫(δ u′²/2 − a u³/3)."""
    modes, time = int(random.choice([16, 24, 32])), between(random, 0.2, 2)
    dispersion, steepening, height = (
        between(random, 0.1, 1),
        between(random, 0.3, 3),
        random.uniform(0.5, 1.5),
    )
    noise, k, variance = band(random, modes // 4, time)
    is_energy = random.random() < 0.35
    friction = random.choice([0, 0, between(random, 0.1, 1) / time]) * (not is_energy)
    equation = sc.SPDE(
        sc.Fourier(modes, 2 * PI),
        -dispersion * sc.derivative(0) ** 3,
        drift=lambda t, u: -steepening * (u**2).diff() - friction * u,
        noise=noise,
        calculus="ito",
        initial=lambda x: height * np.sin(x),
    )
    if is_energy:
        observable = lambda u: (dispersion * u.diff() ** 2 / 2 - steepening * u**3 / 3).integral()  # noqa: E731
        exact = dispersion / 2 * (PI * height**2 + time * variance * (k**2).sum())
    else:
        observable = lambda u: (u**2).integral()  # noqa: E731
        exact = damped(PI * height**2, variance * len(k), 2 * friction, time)
    rtol = between(random, 1.5e-2, 5e-2) * (1 + is_energy)
    return Case(partial(sc.expect, equation, observable, time), exact, rtol)


def benjamin_ono(random):
    """The same with the dispersion k |k|."""
    modes, time = int(random.choice([16, 32, 48])), between(random, 0.3, 3)
    dispersion, steepening = between(random, 0.3, 3), between(random, 0.2, 1.5)
    noise, k, variance = band(random, modes // 3, time)
    equation = sc.SPDE(
        sc.Fourier(modes, 2 * PI),
        lambda k: 1j * dispersion * k * np.abs(k),
        drift=lambda t, u: -2 * steepening * u * u.diff(),
        noise=noise,
        calculus="ito",
        initial=np.cos,
    )
    solve = partial(sc.expect, equation, lambda u: (u**2).integral(), time)
    return Case(solve, PI + time * variance * len(k), between(random, 1.5e-2, 5e-2))


def burgers(random):
    """What is left of ∫u², and what viscosity has taken."""
    modes, time = int(random.choice([16, 32])), between(random, 0.2, 3)
    viscosity, height = between(random, 0.05, 1), random.uniform(0.3, 2)
    noise, k, variance = band(random, 6, time)
    equation = sc.SPDE(
        sc.Fourier(modes, 2 * PI),
        viscosity * sc.laplacian,
        drift=lambda t, u: -(u**2).diff() / 2,
        noise=noise,
        calculus="ito",
        initial=lambda x: height * np.sin(x),
    )
    balance = sc.path_integral(
        lambda t, u: 2 * viscosity * (u.diff() ** 2).integral(), lambda u, lost: (u**2).integral() + lost
    )
    exact = PI * height**2 + time * variance * len(k)
    return Case(partial(sc.expect, equation, balance, time), exact, between(random, 5e-3, 3e-2))


def navier_stokes(random):
    """The balance of enstrophy or of energy on a torus, under a few forces sin(k·x)."""
    modes, time, viscosity = (
        int(random.choice([8, 12, 16])),
        between(random, 0.3, 3),
        between(random, 0.01, 0.3),
    )
    waves = [k for k in random.integers(-3, 4, (random.integers(2, 6), 2)) if k.any()] or [np.array([1, 1])]
    size, height, power = (
        between(random, 0.3, 1.5) / np.sqrt(time),
        random.uniform(0.5, 2),
        random.integers(2),
    )

    def transport(t, omega):
        psi = (-sc.laplacian).solve(omega)
        return psi.diff(0) * omega.diff(1) - psi.diff(1) * omega.diff(0)

    def square(omega, smoothed):
        """Twice the enstrophy, or twice the energy."""
        return (omega * ((-sc.laplacian).solve(omega) if smoothed else omega)).integral()

    def dissipation(t, omega):
        return 2 * viscosity * (square(omega, False) if power else -(omega * sc.laplacian(omega)).integral())

    equation = sc.SPDE(
        sc.Fourier((modes, modes), 2 * PI),
        viscosity * sc.laplacian,
        drift=transport,
        noise=[lambda t, omega, k=k: size * np.sin(k[0] * omega.x + k[1] * omega.y) for k in waves],
        calculus="ito",
        initial=lambda x, y: height * (np.cos(x) + np.cos(2 * y)),
    )
    balance = sc.path_integral(dissipation, lambda omega, lost: square(omega, power) + lost)
    fed = time * size**2 * sum(float(k @ k) ** -power for k in waves)
    exact = 2 * PI**2 * (height**2 * (1 + 4.0**-power) + fed)
    return Case(partial(sc.expect, equation, balance, time), exact, between(random, 5e-3, 3e-2))


def schroedinger(random):
    """The mass under additive noise, with or without damping and a random phase."""
    modes, time = int(random.choice([16, 32])), between(random, 0.2, 2)
    dispersion, focusing = between(random, 0.2, 4), random.uniform(-2, 2)
    friction, phase = (between(random, 0.1, 1) / time * (random.random() < 0.4) for _ in range(2))
    noise, k, variance = band(random, modes // 3, time)
    equation = sc.SPDE(
        sc.Fourier(modes, 2 * PI),
        1j * dispersion * sc.laplacian,
        drift=lambda t, u: (1j * focusing * abs(u) ** 2 - friction) * u,
        noise=[noise, *[lambda t, u: 1j * np.sqrt(phase) * u] * bool(phase)],
        calculus="stratonovich",
        initial=lambda x: 0.5 + 0.5 * np.exp(1j * x),
    )
    solve = partial(sc.expect, equation, lambda u: (abs(u) ** 2).integral(), time)
    return Case(solve, damped(PI, variance * len(k), 2 * friction, time), between(random, 1e-2, 5e-2))


def waves(random):
    """The energy of the sine-Gordon or the cubic wave equation."""
    modes, time = int(random.choice([16, 32])), between(random, 0.5, 8)
    speed, strength, height = between(random, 0.5, 4), between(random, 0.3, 5), random.uniform(0.5, 2)
    force, potential = [(np.sin, lambda u: 1 - np.cos(u)), (lambda u: u**3, lambda u: u**4 / 4)][
        random.integers(2)
    ]
    top = random.integers(1, modes // 3)
    variance, x = between(random, 1, 10) / time / (2 * top + 1), np.arange(64) * 2 * PI / 64
    equation = sc.SPDE(
        sc.Fourier(modes, 2 * PI),
        [[0, sc.identity], [speed**2 * sc.laplacian, 0]],
        drift=lambda t, w: (0, -strength * force(w[0])),
        noise=sc.QWiener(spectrum=lambda k: variance * (np.abs(k) <= top), amplitude=(0, 1)),
        calculus="ito",
        initial=(lambda x: height * np.sin(x), 0),
    )

    def energy(w):
        return ((speed**2 * w[0].diff() ** 2 + w[1] ** 2) / 2 + strength * potential(w[0])).integral()

    exact = PI * (speed * height) ** 2 / 2 + 2 * PI * strength * potential(height * np.sin(x)).mean()
    exact += time * variance * (2 * top + 1) / 2
    return Case(partial(sc.expect, equation, energy, time), exact, between(random, 5e-3, 3e-2))


def cole_hopf(random):
    """For dh = (ν h″ + c ν h′²) dt + dW, the mean of exp(c h) solves a heat equation with a growth."""
    time, point, height = between(random, 0.2, 3), random.uniform(0, 6), random.uniform(0.2, 1)
    viscosity, coupling = between(random, 0.2, 2) / time, random.choice([-1, 1]) * between(random, 0.4, 1.2)
    noise, k, variance = band(random, 3, time)
    equation = sc.SPDE(
        sc.Fourier(16, 2 * PI),
        viscosity * sc.laplacian,
        drift=lambda t, h: coupling * viscosity * h.diff() ** 2,
        noise=noise,
        calculus="ito",
        initial=lambda x: height * np.cos(x),
    )
    x, numbers = np.arange(64) * 2 * PI / 64, np.fft.fftfreq(64, 1 / 64)
    series = np.fft.fft(np.exp(coupling * height * np.cos(x))) / 64
    heat = (series @ np.exp(1j * numbers * point - viscosity * numbers**2 * time)).real
    exact = heat * np.exp(coupling**2 * variance * len(k) / (2 * PI) * time / 2)
    solve = partial(sc.expect, equation, lambda h: np.exp(coupling * h.at(point)), time, refine=True)
    return Case(solve, exact, between(random, 2e-3, 2e-2))


def feller_mass(random):
    """Under √u dW with white noise, the total mass is Feller's diffusion dm = σ √m dB."""
    time, mass = between(random, 0.3, 3), between(random, 0.3, 3)
    diffusion, size = between(random, 0.05, 1) / time, between(random, 0.3, 1.3) * np.sqrt(mass / time)
    weight = between(random, 0.5, 2) / mass
    equation = sc.SPDE(
        sc.Cosine(int(random.choice([8, 16]))),
        diffusion * sc.laplacian,
        noise=sc.WhiteNoise(lambda t, u: size * np.sqrt(np.maximum(u, 0))),
        calculus="ito",
        initial=lambda x: mass * (1 + 0.5 * np.cos(PI * x)),
    )
    solve = partial(sc.expect, equation, lambda u: np.exp(-weight * u.integral()), time, refine=True)
    exact = np.exp(-weight * mass / (1 + weight * size**2 * time / 2))
    return Case(solve, exact, between(random, 3e-2, 8e-2))


NONLINEAR_SPDES = [korteweg_de_vries, benjamin_ono, burgers, navier_stokes, schroedinger, waves]
NONLINEAR_SPDES += [cole_hopf, feller_mass]
