"""Cubature beside sampling: on problems with few noises, and where it stops paying.

Usage: many_digits.py [--scale 1.15] [--seconds 400] [targets] [limits] [figure]

Times are CPU times on one core, set-up included. "Sampling" is the default method without its trial of
cubature. `--scale` multiplies the noises and divides the diffusivity. The figure needs Diffrax.
"""

import argparse
import time
import warnings
from contextlib import nullcontext
from unittest import mock

import matplotlib.pyplot as plt
import numpy as np
import peers
from cold_start import forget
from scipy import fft, sparse
from workloads import energy, exponential_euler

import spdecub as sc
from spdecub import hjm

PI = np.pi
WAVES = [(0.5, 1, -PI / 2), (0.4, 2, 0), (0.3, 1, 0), (0.3, 2, -PI / 2), (0.2, 3, 0), (0.2, 3, -PI / 2)]


def linear_heat(count, scale=1.0, diffusivity=0.1, end=1.0):
    """With `count` noises a cos(kx + p) u; and E ∫u², from the closed equation for E u(x) u(y)."""
    noise = [lambda t, u, w=w: scale * w[0] * np.cos(w[1] * u.x + w[2]) * u for w in WAVES[:count]]
    equation = sc.SPDE(
        sc.Fourier(32, 2 * PI),
        diffusivity / scale * sc.laplacian,
        noise=noise,
        calculus="ito",
        initial=lambda x: 1 + 0.5 * np.sin(x),
    )
    x, k = np.arange(48) * 2 * PI / 48, np.fft.fftfreq(48, 1 / 48)
    single = sparse.csr_array(np.fft.ifft(-diffusivity / scale * k**2 * np.fft.fft(np.eye(48))).real)
    shapes = np.array([scale * size * np.cos(wave * x + phase) for size, wave, phase in WAVES[:count]])
    generator = sparse.kronsum(single, single) + sparse.diags_array((shapes.T @ shapes).ravel())
    pairs = sparse.linalg.expm_multiply(
        end * generator, np.outer(1 + 0.5 * np.sin(x), 1 + 0.5 * np.sin(x)).ravel()
    )
    exact = 2 * PI * pairs.reshape(48, 48).diagonal().mean()
    return lambda **options: sc.expect(equation, energy, end, **options), exact


def allen_cahn(count, scale=1.0):
    """The values are by sparse grids on exact flows of all three parts: to 2e-8, or 5e-6 for two noises."""
    noise = [lambda t, u: scale * 0.5 * np.sin(u.x) * u, lambda t, u: scale * 0.4 * np.cos(u.x)]
    equation = sc.SPDE(
        sc.Fourier(64, 2 * PI),
        0.1 / scale * sc.laplacian,
        drift=lambda t, u: u - u**3,
        noise=noise[:count],
        calculus="stratonovich",
        initial=lambda x: 0.5 + 0.5 * np.sin(x),
    )
    exact = {(1, 1.0): 3.67770113, (2, 1.0): 3.703748, (1, 1.15): 3.7104124}.get((count, scale), np.nan)
    return lambda **options: sc.expect(equation, energy, 1.0, **options), exact


def swaption(scale=1.0):
    curve = hjm.Curve.from_forward(lambda x: 0.04 - 0.02 * np.exp(-x / 2))
    model = hjm.Model(curve, [lambda t, f: 0.3 * scale * f * np.exp(-0.1 * f.x)])
    return lambda **options: model.price(hjm.Swaption(2, [3, 4, 5, 6, 7], 0.04), **options), np.nan


def measured(problem, rtol, seconds, by_sampling=False, seed=0, **options):
    """The relative error and bar, the CPU time, and whether it converged."""
    solve, exact = problem
    without_trial = mock.patch("spdecub.expectation.request.Cubature", return_value=None)
    forget()
    with without_trial if by_sampling else nullcontext(), warnings.catch_warnings(action="ignore"):
        started = time.process_time()
        result = solve(rtol=rtol, seed=seed, workers=1, seconds=seconds, **options)
    return (
        abs(result.value / exact - 1),
        result.error / result.value,
        time.process_time() - started,
        result.converged,
    )


def described(run):
    error, bar, seconds, converged = run
    return f"{seconds:.2g} s, error {error:.0e}, bar {bar:.0e}" + ("" if converged else ", not converged")


def targets(scale, seconds):
    problems = [
        ("Linear heat, one noise", linear_heat(1, scale), 1e-10, None),
        ("Linear heat, two noises", linear_heat(2, scale), 1e-8, None),
        ("Linear heat, two noises", linear_heat(2, scale), 1e-6, 1e-6),
        ("Linear heat, three noises", linear_heat(3, scale), 1e-6, None),
        ("Allen–Cahn, one noise", allen_cahn(1, scale), 1e-7, 1e-5),
        ("A swaption", swaption(scale), 1e-5, 1e-5),
        ("Allen–Cahn, two noises", allen_cahn(2, scale), 1e-6, None),
    ]
    for title, problem, rtol, sampled_rtol in problems:
        line = f"{title}, {rtol:g}: {described(measured(problem, rtol, seconds))}"
        if sampled_rtol:
            line += (
                f"; sampling to {sampled_rtol:g}: {described(measured(problem, sampled_rtol, seconds, True))}"
            )
        print(line, flush=True)


def limits(scale, seconds, rtol=1e-5):
    problems = {f"{count} noise(s)": linear_heat(count, scale) for count in (1, 2, 3, 4, 6)}
    problems |= {f"T = {end}": linear_heat(2, scale, end=end) for end in (3.0, 10.0)}
    problems |= {f"ν = {nu}": linear_heat(2, scale, diffusivity=nu) for nu in (1.0, 10.0)}
    for title, problem in problems.items():
        runs = {
            "cubature": measured(problem, rtol, seconds, method=sc.SparseGrid()),
            "sampling": measured(problem, rtol, seconds, by_sampling=True),
            "default": measured(problem, rtol, seconds),
        }
        print(f"{title}:", "; ".join(f"{name} {described(run)}" for name, run in runs.items()), flush=True)


def plain_loop(exact, steps=16, paths=2**15):
    """Exponential Euler in NumPy, on the same 32 modes."""
    x = np.arange(32) * 2 * PI / 32
    shapes = np.array([size * np.cos(wave * x + phase) for size, wave, phase in WAVES[:2]])
    start, noise = 1 + 0.5 * np.sin(x), lambda u, z: fft.rfft(z @ shapes * u)
    loop = exponential_euler(32, 2 * PI, lambda k: -0.1 * k**2, start, None, noise, 2, 1.0)

    def on_batch(normals):
        rows = iter(normals)
        return loop(normals.shape[1], len(normals), lambda shape: next(rows))

    def run(normals):
        return np.concatenate([on_batch(each) for each in np.split(normals, paths // 1024, axis=1)])

    fine = np.random.default_rng(0).standard_normal((2 * steps, paths, 2))
    values, seconds = peers.timed(run, (fine[::2] + fine[1::2]) / np.sqrt(2))
    bias = peers.low_bias(values - run(fine), 1, exact)
    return peers.Peer("a plain NumPy loop", steps, seconds / paths, values.std() / exact, bias, 1, 0.0)


def figure(seconds):
    """Our errors are root mean squares over three seeds. The others' times are projected, as in peers.py."""
    problem, (_, axes) = linear_heat(2), plt.subplots(figsize=(6.4, 4.2), layout="constrained")
    curves = [
        ("spdecub, by default", False, 10.0 ** -np.arange(3, 10)),
        ("spdecub, sampling only", True, 10.0 ** -np.arange(2, 7)),
    ]
    for label, by_sampling, tolerances in curves:
        points = []
        for rtol in tolerances:
            runs = np.array([measured(problem, rtol, seconds, by_sampling, seed) for seed in range(3)])
            points.append((runs[:, 2].mean(), np.sqrt(np.mean(runs[:, 0] ** 2))))
            print(f"{label}, {rtol:g}: {points[-1][0]:.2g} s, error {points[-1][1]:.1e}", flush=True)
        axes.loglog(*np.transpose(points), "o-", label=label.replace("by default", "with cubature"))
    errors, solvers = (
        np.geomspace(1e-2, 1e-5),
        list(peers.diffrax_peers("linear heat in Itô's form", problem[1], 32)),
    )
    for label, rivals in (("a plain NumPy loop", [plain_loop(problem[1])]), ("Diffrax", solvers)):
        times = [min(each.projected_seconds(error) + each.set_up for each in rivals) for error in errors]
        axes.loglog(times, errors, "--", label=f"{label}, projected")
        print(f"{label}: {times[-1]:.2g} s for an error of {errors[-1]:g}")
    axes.set(xlabel="CPU seconds", ylabel="relative error", title="E ∫u² of a heat equation with two noises")
    axes.legend(loc="lower right")
    axes.figure.savefig("many_digits.png", dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["targets", "limits", "figure"])
    parser.add_argument("--scale", type=float, default=1.0)
    parser.add_argument(
        "--seconds", type=float, default=400.0, help="for each run; a twentieth for the limits"
    )
    options = parser.parse_args()
    measured(linear_heat(1), 1e-6, options.seconds)  # imports
    if "targets" in options.parts:
        targets(options.scale, options.seconds)
    if "limits" in options.parts:
        limits(options.scale, options.seconds / 20)
    if "figure" in options.parts:
        figure(options.seconds)


if __name__ == "__main__":
    main()
