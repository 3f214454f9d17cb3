"""The calls behind the stored checkpoints. `python calls.py FORMAT NAME...` writes them with any release."""

import sys
from pathlib import Path

import numpy as np

import spdecub as sc
from spdecub import hjm


def heat(checkpoint, strike=1.0, **options):
    terms = {"drift": lambda t, u: -(u**3), "noise": [lambda t, u: 0.3 * u], "calculus": "ito"}
    equation = sc.SPDE(sc.Fourier(16, length=2 * np.pi), sc.laplacian, initial=np.sin, **terms)
    options = options or {"rtol": 2e-2}
    return sc.expect(equation, lambda u: u.norm() - strike, 0.2, seed=0, checkpoint=checkpoint, **options)


def heston(checkpoint, strike=100.0):
    model = sc.models.heston(mu=0.05, kappa=2.0, theta=0.04, beta=0.1, rho=0.0, x0=np.log(100), v0=0.04)
    options = {"steps": 2, "method": sc.QuasiMonteCarlo(64), "seed": 0, "checkpoint": checkpoint}
    return sc.expect(model, lambda y: np.maximum(np.exp(y[0]) - strike, 0), 1.0, **options)


def price(contract, checkpoint, sigma=0.01, proportional=False, **options):
    curve = hjm.Curve.from_forward(lambda x: 0.04 - 0.02 * np.exp(-x / 2))
    model = hjm.Model(
        curve, volatility=[lambda t, f: sigma * np.exp(-0.1 * f.x) * (25 * f if proportional else 1)]
    )
    options = options or {"steps": 4, "method": sc.QuasiMonteCarlo(64)}
    return model.price(contract, seed=0, checkpoint=checkpoint, **options)


def option(checkpoint, strike=0.89, **options):
    return price(hjm.BondOption(expiry=2, maturity=5, strike=strike, kind="call"), checkpoint, **options)


def cap(checkpoint, strike=0.03, **options):
    return price(hjm.Cap([1, 1.5, 2, 2.5], strike), checkpoint, **options)


def oscillator(checkpoint):
    terms = {"drift": lambda t, y: [y[1], -np.sin(y[0])], "noise": [[0, 0.3]], "calculus": "ito"}
    options = {"rtol": 1e-3, "seed": 0, "checkpoint": checkpoint, "workers": 1}
    return sc.expect(sc.SDE(initial=[1, 0], **terms), lambda y: np.exp(y[0]), 3.0, **options)


def damping(checkpoint):
    def pendulum(rate):
        drift = lambda t, y: [y[1], -np.sin(y[0]) - rate * y[1]]  # noqa: E731
        return sc.SDE(drift=drift, noise=[[0, 0.1]], calculus="ito", initial=[1, 0])

    options = {"rtol": 5e-2, "seed": 0, "checkpoint": checkpoint, "workers": 1}
    return sc.sensitivities(pendulum, lambda y: y[0], 1.0, at={"rate": 0.5}, **options)


def deltas(checkpoint, sigma=0.012):
    model = hjm.Model(hjm.Curve.from_zero_rates([10], [0.04]), hjm.bounded(sigma, 0.1))
    return model.deltas(hjm.Swaption(1, [2, 3]), [1, 3], rtol=5e-2, seed=0, checkpoint=checkpoint, workers=1)


def wall(checkpoint):
    terms = {"drift": lambda t, u: np.exp(-u), "noise": [0.3], "calculus": "ito", "initial": -4.0}
    options = {"steps": 4, "method": sc.QuasiMonteCarlo(64), "seed": 0, "checkpoint": checkpoint}
    return sc.expect(sc.SPDE(sc.Fourier(8), sc.laplacian, **terms), lambda u: u.integral(), 1.0, **options)


def bridge(checkpoint, time=1.0):
    noise = sc.QWiener(kernel=lambda x, y: np.minimum(x, y) - x * y, terms=4)
    equation = sc.SPDE(sc.Sine(8), sc.laplacian, noise=noise, calculus="ito", initial=0.0)
    return sc.expect(equation, lambda u: u.at(0.3) ** 2, time, rtol=5e-2, seed=0, checkpoint=checkpoint)


def fields(checkpoint, count):
    data = [sc.RandomField(kernel=lambda x, y: np.cos(x - y)) for _ in range(count)]
    equation = sc.SPDE(sc.Fourier(8, 2 * np.pi), calculus="ito", initial=sum(data))
    options = {"steps": 1, "method": sc.QuasiMonteCarlo(256), "seed": 0, "checkpoint": checkpoint}
    return sc.expect(equation, lambda u: u.at(1.0) ** 2, 1.0, **options)


CALLS = {
    "one-field": lambda path: fields(path, 1),
    "two-fields": lambda path: fields(path, 2),
    "bridge": bridge,
    "wall": wall,
    "oscillator": oscillator,
    "damping": damping,
    "deltas": deltas,
    "heat": heat,
    "heat-by-hand": lambda path, **changes: heat(path, steps=2, method=sc.QuasiMonteCarlo(64), **changes),
    "heston-by-hand": heston,
    "option-by-hand": option,
    "proportional-by-hand": lambda path, **changes: option(path, proportional=True, **changes),
    "option": lambda path, **changes: option(path, rtol=2e-2, **changes),
    "cap-by-hand": cap,
    "cap": lambda path, **changes: cap(path, rtol=2e-2, **changes),
}

if __name__ == "__main__":
    for name in sys.argv[2:]:
        print(name, CALLS[name](Path(__file__).with_name(f"{name}-format-{sys.argv[1]}.bin")).value)
