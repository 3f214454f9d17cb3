"""Long horizons and steep drifts beside the plain loop.

    OMP_NUM_THREADS=1 python benchmarks/long_runs.py [NUMBER ...]

None of these is among the workloads. The times are taken and projected as in against_loops.py.
"""

import sys
import warnings

import numpy as np
from against_loops import Loop, measured
from scipy import fft
from workloads import PI, Workload, energy, exponential_euler, to_tolerance

import spdecub as sc


def additive(title, drift, size, start, observable, time, steps):
    """An SDE with a noise for each component, and Heun's loop, which has order 2 there."""

    def equation():
        return sc.SDE(drift=drift, noise=list(size * np.eye(len(start))), calculus="ito", initial=start)

    def loop(paths, steps, normals):
        h, y = time / steps, np.outer(start, np.ones(paths))
        for step in range(steps):
            first = drift(step * h, y)
            ahead = y + h * first + size * np.sqrt(h) * normals(y.shape)
            y = ahead + h / 2 * (drift((step + 1) * h, ahead) - first)
        return observable(y)

    return Workload(title, to_tolerance(equation, observable, time), loop, 2, steps)


def field(title, diffusion, drift, size, time, steps):
    """On a circle with 32 modes, from rest, with four additive noises."""
    x, waves = np.arange(32) * 2 * PI / 32, [(k, wave) for k in (1, 3) for wave in (np.sin, np.cos)]

    def equation():
        noise = [lambda t, u, k=k, w=w: size * w(k * u.x) for k, w in waves]
        terms = {"drift": lambda t, u: drift(u), "noise": noise, "calculus": "ito", "initial": 0.0}
        return sc.SPDE(sc.Fourier(32, 2 * PI), diffusion * sc.laplacian, **terms)

    shapes = fft.rfft([size * wave(k * x) for k, wave in waves])
    terms = lambda u: fft.rfft(drift(u)), lambda u, z: z @ shapes, 4
    loop = exponential_euler(32, 2 * PI, lambda k: -diffusion * k**2, 0 * x, *terms, time)
    return Workload(title, to_tolerance(equation, energy, time), loop, 1, steps)


def ring(t, y):
    return (y[[1, 2, 3, 4, 0]] - y[[3, 4, 0, 1, 2]]) * y[[4, 0, 1, 2, 3]] - y + 6


def network(t, y):
    return np.tanh(1.5 * y[[1, 2, 3, 4, 5, 0]] + np.sin(t)) - 2 * y


def square(y):
    return y[0] ** 2


WORKLOADS = [
    additive("Lorenz's ring of five, T = 40", ring, 1.0, [6, 6, 6, 6, 7], square, 40.0, 2048),
    additive("Six driven neurons, T = 200", network, 0.8, [0] * 6, square, 200.0, 1024),
    additive("A sinh wall, T = 50", lambda t, y: 2 - np.sinh(3 * y), 1.2, [0], square, 50.0, 8192),
    field("Kicked sine-Gordon diffusion, T = 60", 0.3, lambda u: -np.sin(u) - 0.5 * u, 0.7, 60.0, 512),
]


def main():
    warnings.simplefilter("ignore", sc.ResolutionWarning)
    WORKLOADS[1].solve(1e-1, 0)  # imports
    print("| Problem | rtol | spdecub | Loop, projected | Ratio | Values |")
    for workload in [WORKLOADS[int(number) - 1] for number in sys.argv[1:]] or WORKLOADS:
        loop = Loop(workload, 3e-3)
        for rtol in (3e-2, 3e-3):
            ours, results = measured(workload, rtol, 3, 200)
            theirs, is_met = (
                loop.seconds(rtol * abs(loop.limit)),
                results and all(r.converged for r in results),
            )
            print(
                f"| {workload.title} | {rtol:g} | {ours:.2f} s | {theirs:.3g} s | "
                f"{theirs / ours if is_met else np.nan:.2g} | "
                f"{results[0].value if results else np.nan:.5g}, {loop.limit:.5g} +- {loop.noise:.1g} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
