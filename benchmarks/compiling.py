"""What compiling the steps gains, on problems beside the workloads.

    OMP_NUM_THREADS=1 python benchmarks/compiling.py

Each runs from a cold start: as it is, and as on a machine without llvmlite. Times are CPU times.
"""

import time
import warnings
from functools import partial
from unittest import mock

import numpy as np
from cold_start import forget

import spdecub as sc
from spdecub.compiler import kernels

SPDE, SDE = partial(sc.SPDE, calculus="ito"), partial(sc.SDE, calculus="ito")


def energy(u):
    return (abs(u) ** 2).integral()


def swift_hohenberg():
    generator, noise = 0.3 - (1 + sc.laplacian) ** 2, sc.WhiteNoise(0.1)
    equation = SPDE(sc.Fourier(64, 30.0), generator, drift=lambda t, u: -(u**3), noise=noise, initial=0.0)
    return equation, energy, 15.0, 2e-3


def forced_burgers():
    def drift(t, u):
        return np.sin(3 * t) * np.sin(2 * u.x) - u * u.diff()

    noise = [lambda t, u, k=k: 0.5 / k * np.sin(k * u.x) for k in range(1, 7)]
    return (
        SPDE(sc.Sine(48, np.pi), 0.1 * sc.laplacian, drift=drift, noise=noise, initial=np.sin),
        energy,
        3.0,
        2e-3,
    )


def schroedinger():
    terms = {
        "drift": lambda t, u: 1j * abs(u) ** 2 * u - 0.1 * u,
        "noise": [lambda t, u: 0.3j * np.cos(u.x) * u],
    }
    equation = SPDE(
        sc.Fourier(32, 2 * np.pi), 0.5j * sc.laplacian, initial=lambda x: 1 + np.cos(x) / 3, **terms
    )
    return equation, lambda u: (abs(u) ** 4).integral(), 2.0, 1e-3


def brusselator():
    def drift(t, w):
        return 1 - 3.5 * w[0] + w[0] ** 2 * w[1], 2.5 * w[0] - w[0] ** 2 * w[1]

    noise = sc.QWiener(spectrum=lambda *k: 1 / (1 + sum(each**2 for each in k)) ** 2, amplitude=(0.4, 0))
    equation = SPDE(
        sc.Cosine((16, 16), 4.0), 0.2 * sc.laplacian, drift=drift, noise=noise, initial=(1.0, 2.0)
    )
    return equation, lambda w: energy(w[0]), 4.0, 3e-3


def roessler():
    def drift(t, y):
        return [-y[1] - y[2], y[0] + 0.2 * y[1], 0.2 + y[2] * (y[0] - 5.7)]

    equation = SDE(drift=drift, noise=[[0.3, 0, 0], [0, 0.3, 0]], initial=[1, 1, 0])
    return equation, lambda y: y[0] ** 2, 25.0, 5e-3


def kuramoto():
    def drift(t, y):
        return np.sin(y).mean(axis=0) * np.cos(y) - np.cos(y).mean(axis=0) * np.sin(y)

    equation = SDE(drift=drift, noise=list(0.7 * np.eye(10)), initial=np.arange(10) / 2)
    return equation, lambda y: np.cos(y[0] - y[1]), 8.0, 5e-3


def escape():
    equation = SDE(drift=lambda t, y: [y[1], -np.sin(y[0]) - y[1] / 2], noise=[[0, 0.8]], initial=[0, 0])
    return equation, sc.first_passage(lambda y: y[1] - 1.5), 6.0, 5e-3


def short_run():
    terms = {"drift": lambda t, u: np.sin(2 * u), "noise": [lambda t, u: 0.4 * np.cos(u)], "initial": np.cos}
    return SPDE(sc.Fourier(48, 2 * np.pi), 0.2 * sc.laplacian, **terms), energy, 1.0, 5e-4


def measured(problem):
    """The time, of a short run the best of three, and the value."""
    times = []
    while len(times) < 3 and sum(times) < 5:
        forget()
        started = time.process_time()
        equation, observable, end, rtol = problem()
        result = sc.expect(equation, observable, end, rtol=rtol, seed=0, workers=1)
        times.append(time.process_time() - started)
    return min(times), f"{result.value:.5g} +- {result.error:.1g}" + " NOT CONVERGED" * (not result.converged)


def main():
    warnings.simplefilter("ignore", sc.ResolutionWarning)  # both runs solve on the same space
    measured(short_run)  # imports
    print("| Problem | Compiled | In NumPy | Ratio | Values |")
    for problem in (
        swift_hohenberg,
        forced_burgers,
        schroedinger,
        brusselator,
        roessler,
        kuramoto,
        escape,
        short_run,
    ):
        ours, value = measured(problem)
        with mock.patch.object(kernels, "register_bytes", lambda: 0):
            plain, other = measured(problem)
        print(
            f"| {problem.__name__} | {ours:.2f} s | {plain:.2f} s | {plain / ours:.1f} | {value}, {other} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
