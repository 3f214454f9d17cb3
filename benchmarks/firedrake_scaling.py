"""Cost per path and step, and peak memory, from 10,000 to 100,000 unknowns.

Usage: python benchmarks/firedrake_scaling.py    (with Firedrake, and OMP_NUM_THREADS=1)

The first run, of one path, pays for assembly and factorisations. The cost is the CPU time of the second.
"""

import resource
import time

import numpy as np
from firedrake import DirichletBC, FunctionSpace, UnitSquareMesh

import spdecub as sc

STEPS = 2


def allen_cahn(cells: int) -> sc.SPDE:
    V = FunctionSpace(UnitSquareMesh(cells, cells), "CG", 1)
    return sc.SPDE(
        sc.FiniteElement(V, bcs=DirichletBC(V, 0, "on_boundary")),
        0.05 * sc.laplacian,
        drift=lambda t, u: u - u**3,
        noise=[
            lambda t, u: 0.5 * np.sin(np.pi * u.x) * u,
            lambda t, u: 0.4 * u.x * (1 - u.x) * u.y * (1 - u.y),
        ],
        calculus="ito",
        initial=lambda x, y: np.sin(np.pi * x) * np.sin(np.pi * y),
    )


def seconds(equation: sc.SPDE, paths: int) -> float:
    started = time.process_time()
    sc.expect(
        equation, lambda u: u.norm() ** 2, 0.25, steps=STEPS, method=sc.MonteCarlo(paths), seed=0, workers=1
    )
    return time.process_time() - started


if __name__ == "__main__":
    costs = []
    print("unknowns  first run (s)  per path and step (ms)  peak memory (GB)")
    for cells, paths in ((101, 64), (318, 16)):
        started = time.process_time()
        equation = allen_cahn(cells)
        seconds(equation, 1)
        first = time.process_time() - started
        costs.append(seconds(equation, paths) / (paths * STEPS))
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6  # Linux counts kilobytes
        print(f"{equation.space.size:8,}  {first:13.1f}  {1e3 * costs[-1]:22.1f}  {peak:16.2f}", flush=True)
    print(f"cost ratio: {costs[1] / costs[0]:.1f}")
