"""What one derivative costs beside the value, at the same tolerance, on smooth problems.

    OMP_NUM_THREADS=1 python benchmarks/derivative_ratios.py [RTOL] [SEEDS]

Times are CPU times on one core, summed over the seeds. The last column is what the samples alone suggest: the
derivative's scatter beside its mean, over the value's, by plain Monte Carlo.
"""

import sys
import time
from functools import partial

import numpy as np
from cold_start import forget
from hjm_ratios import energy, heat

import spdecub as sc


def allen_cahn(nu=0.2, sigma=0.3, growth=1.0):
    noise = [lambda t, u: sigma * np.sin(u.x), lambda t, u: sigma * np.cos(2 * u.x)]
    space, drift = sc.Fourier(32, length=2 * np.pi), lambda t, u: growth * u - u**3
    return sc.SPDE(space, nu * sc.laplacian, drift=drift, noise=noise, calculus="ito", initial=np.cos)


def white_heat(nu=0.5, sigma=1.0):
    space = sc.Sine(16, length=np.pi)
    return sc.SPDE(space, nu * sc.laplacian, noise=sc.WhiteNoise(sigma), calculus="ito", initial=np.sin)


def duffing(damping=0.5, sigma=0.5):
    def drift(t, y):
        return [y[1], -y[0] - y[0] ** 3 - damping * y[1]]

    return sc.SDE(drift=drift, noise=[[0, sigma]], calculus="ito", initial=[1, 0])


def logistic(rate=1.0, sigma=0.4):
    drift, noise = lambda t, y: rate * y * (1 - y), lambda t, y: sigma * y
    return sc.SDE(drift=drift, noise=[noise], calculus="ito", initial=0.2)


PROBLEMS = [
    (heat, energy, 1.0, {"amplitude": 1.0, "nu": 0.1, "sigma": 0.5}),
    (allen_cahn, energy, 1.0, {"growth": 1.0, "nu": 0.2, "sigma": 0.3}),
    (white_heat, lambda u: (u * np.sin(u.x)).integral() ** 2, 1.0, {"nu": 0.5, "sigma": 1.0}),
    (duffing, lambda y: y[0] ** 2 + y[1] ** 2, 2.0, {"damping": 0.5, "sigma": 0.5}),
    (logistic, lambda y: y[0], 2.0, {"rate": 1.0, "sigma": 0.4}),
]


def measured(solve, rtol, seeds):
    """The time, and the samples' relative scatter."""
    rough = solve(steps=16, method=sc.MonteCarlo(1024), seed=0, workers=1)
    seconds = 0.0
    for seed in range(seeds):
        forget()
        started = time.process_time()
        converged = solve(rtol=rtol, seed=seed, workers=1).converged
        seconds += time.process_time() - started if converged else np.inf
    return seconds, rough.sampling_error / abs(rough.value)


def main():
    rtol, seeds = float([*sys.argv, 1e-3][1]), int([*sys.argv[2:], 3][0])
    print("| Problem | By | Value | Derivative | Ratio | Ratio of relative scatters |")
    for build, observable, end, parameters in PROBLEMS:
        value, scatter = measured(partial(sc.expect, build(), observable, end), rtol, seeds)
        for name, at in parameters.items():
            slope, its = measured(
                partial(sc.sensitivities, build, observable, end, at={name: at}), rtol, seeds
            )
            print(
                f"| {build.__name__} | {name} | {value / seeds:.2f} s | {slope / seeds:.2f} s | "
                f"{slope / value:.1f} | {its / scatter:.1f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
