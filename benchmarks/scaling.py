"""How the cost behaves: against bare FFTW, on two cores, and with more noise, modes, steps and paths."""

import subprocess
import sys
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from distributed import Client, LocalCluster

import spdecub as sc
from spdecub.engine.problem import Problem
from spdecub.execution.parcel import pack
from spdecub.execution.process import execute
from spdecub.observables.observer import Observer
from spdecub.schemes.base import Step
from spdecub.schemes.rejection import take_step
from spdecub.schemes.splitting import SPLITTING
from spdecub.spaces.spectral import axes


def allen_cahn(n):
    return sc.SPDE(
        sc.Fourier(n, length=2 * np.pi),
        generator=0.1 * sc.laplacian,
        drift=lambda t, u: u - u**3,
        noise=[lambda t, u: 0.5 * np.sin(u.x) * u, lambda t, u: 0.4 * np.cos(u.x)],
        calculus="stratonovich",
        initial=lambda x, *others: 0.5 + 0.5 * np.sin(x + sum(others)),
    )


def energy(u):
    return (u**2).integral()


def problem_of(equation):
    dynamics = equation.dynamics
    return Problem(dynamics, Observer(dynamics, {"energy": energy}))


def best_of(function, repeats=7):
    times = []
    for _ in range(repeats):
        started = time.process_time()
        function()
        times.append(time.process_time() - started)
    return min(times)


def step_and_transforms(n):
    """CPU seconds of one step of one path, and of the FFTW plans that it executes, run bare."""
    problem = problem_of(allen_cahn(n))
    state, amounts = problem.start(problem.batch), np.full((problem.batch, 2), 0.1)

    def task(problem):
        for backward in (False, True) * 5:
            take_step(problem.stepper(SPLITTING), Step(0.0, 1 / 16), state, (amounts,), backward)

    def steps():
        execute(problem, task)

    used, original = [], axes.plan
    axes.plan = lambda *key, **named: used.append(original(*key, **named)) or used[-1]
    steps()
    axes.plan = original
    for plan in used:
        plan.spectrum.fill(0)  # repeated unnormalised transforms of anything else would overflow
    bare = best_of(lambda: [plan.fftw.execute() for plan in used])
    return best_of(steps) / 10 / problem.batch, bare / 10 / problem.batch


def sampled(samples, steps=8, equation=None, times=1.0, **options):
    method = sc.QuasiMonteCarlo(samples)
    return sc.expect(equation or allen_cahn(64), energy, times, steps=steps, method=method, seed=0, **options)


def peak_megabytes(samples, steps=8):
    tracemalloc.start()
    sampled(samples, steps, workers=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def many_fields(d):
    noise = [
        lambda t, u, j=j: np.sqrt(1 + u**2) * 0.5 / (1 + j) * np.sin(j * u.x + j) for j in range(1, d + 1)
    ]
    return allen_cahn(64).replace(noise=noise)


def tenfold():
    """What ten times as much of something costs, on the same number of paths."""
    pairs = {
        "steps": [{"steps": n} for n in (16, 160)],
        "horizon": [{"steps": 16 * n, "times": n} for n in (1, 10)],
        "noises": [{"equation": many_fields(d)} for d in (3, 30)],
        "output times": [{"steps": n, "times": np.arange(1, n + 1) / n} for n in (16, 160)],
    }
    for name, pair in pairs.items():
        times = [[sampled(2**11, workers=1, **options).cpu_time for options in pair] for _ in range(5)]
        small, large = np.median(times, axis=0)
        print(f"10 times the {name}: {large / small:.1f} times the cost")
    peak, paths, steps = peak_megabytes(2**11, 32), peak_megabytes(10 * 2**11, 32), peak_megabytes(2**11, 320)
    print(f"peak {peak:.1f} MB; {paths:.1f} MB for 10 times the paths, {steps:.1f} MB for 10 times the steps")


def task_overhead(**options):
    """Seconds of this process's CPU per task: what limits the number of workers that it can feed."""
    sampled(2**12, **options)
    started = time.process_time()
    result = sampled(2**17, **options)
    own, tasks = time.process_time() - started, 2**17 // 2048
    return own / tasks, (result.cpu_time - own) / tasks


def main():
    sampled(2**10, workers=1)  # imports
    importing = "import time; t = time.perf_counter(); import spdecub; print(time.perf_counter() - t)"
    seconds = min(float(subprocess.check_output([sys.executable, "-c", importing])) for _ in range(3))
    print(f"import spdecub: {seconds:.2f} s")

    costs = {n: step_and_transforms(n) for n in (256, 2560, (128, 128))}
    for n, (step, bare) in costs.items():
        print(f"{n} modes: {1e6 * step:.3g} µs a step, {step / bare:.2f} times its bare transforms")
    step, bare = np.divide(costs[2560], costs[256])
    print(f"10 times the modes: {step:.1f} times the cost, for {bare:.1f} times the transforms")
    tenfold()

    one, cold, warm = (sampled(2**19, workers=workers).wall_time for workers in (1, None, None))
    print(f"two cores on a {one:.0f} s run: {one / cold:.2f} times one; {one / warm:.2f} when warm")

    result = sc.expect(allen_cahn((32, 32, 32)), energy, 1.0, rtol=1e-2, seed=0, workers=1)
    print(f"32³ modes at rtol=1e-2: {result['value']} in {result.cpu_time:.3g} s")

    print(f"the problem travels as {len(pack(problem_of(allen_cahn(64)))) / 1e3:.0f} kB")
    with ProcessPoolExecutor(2, mp_context=get_context("spawn")) as pool:
        overheads = {"process pool": task_overhead(executor=pool)}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        overheads["Dask, scheduler included"] = task_overhead(executor=client)
    for name, (overhead, task) in overheads.items():
        print(f"{name}: {1e3 * overhead:.2f} ms in the main process for a task of {1e3 * task:.0f} ms")


if __name__ == "__main__":
    main()
