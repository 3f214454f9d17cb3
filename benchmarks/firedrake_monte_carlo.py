"""spdecub against a Firedrake Monte Carlo loop, at relative error 1e-3 on a 2-D Allen–Cahn equation.

Usage: python benchmarks/firedrake_monte_carlo.py    (with Firedrake, and OMP_NUM_THREADS=1)

Both use P2 elements with 1,089 nodes, so the spatial error is the same and is left out. Both must bring a
95 % bound on the sampling error plus the step error down to the tolerance. spdecub's time is measured, set-up
included. The loop would take hours, so its time is PROJECTED from its measured cost per step, variance and
bias, for the split of the tolerance between steps and samples that suits it best. Compiling is not counted.
The ratio is proportional to that bias, so it is smaller on a problem where Euler's errors happen to cancel.
"""

import time

import firedrake as fd
import numpy as np

import spdecub as sc

TIME, RTOL, DIFFUSION = 0.5, 1e-3, 0.02
PATHS, COARSE = 1000, 16  # the loop's pilot run, on COARSE and on twice as many steps

V = fd.FunctionSpace(fd.UnitSquareMesh(16, 16), "CG", 2)
x, y = fd.SpatialCoordinate(V.mesh())
bc = fd.DirichletBC(V, 0, "on_boundary")
initial = fd.Function(V).interpolate(0.5 * fd.sin(np.pi * x) * fd.sin(np.pi * y))
strength = fd.Function(V).interpolate(0.5 * fd.sin(np.pi * x))
shape = fd.Function(V).interpolate(0.4 * fd.sin(2 * np.pi * x) * fd.sin(np.pi * y))


def by_spdecub() -> sc.Result:
    equation = sc.SPDE(
        sc.FiniteElement(V, bcs=bc),
        DIFFUSION * sc.laplacian,
        drift=lambda t, u: u - u**3,
        noise=[lambda t, u: strength * u, shape],
        calculus="ito",
        initial=initial,
    )
    return sc.expect(equation, lambda u: (u**2).integral(), TIME, rtol=RTOL, seed=0, workers=1)


class EulerLoop:
    """Semi-implicit Euler, with one solver whose Cholesky factors are reused."""

    def __init__(self, steps: int) -> None:
        self.state, self.following = fd.Function(V), fd.Function(V)
        self.increments = fd.Constant([0.0, 0.0])
        h, u, v, w = fd.Constant(TIME / steps), fd.TrialFunction(V), fd.TestFunction(V), self.state
        implicit = (u * v + h * DIFFUSION * fd.inner(fd.grad(u), fd.grad(v))) * fd.dx
        explicit = w + h * (w - w**3) + strength * w * self.increments[0] + shape * self.increments[1]
        problem = fd.LinearVariationalProblem(
            implicit, explicit * v * fd.dx(degree=4), self.following, bcs=bc, constant_jacobian=True
        )
        options = {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_solver_type": "petsc"}
        options["pc_factor_mat_ordering_type"] = "nd"
        self.solver, self.energy = (
            fd.LinearVariationalSolver(problem, solver_parameters=options),
            w**2 * fd.dx,
        )

    def __call__(self, increments: np.ndarray) -> float:
        self.state.dat.data[:] = initial.dat.data_ro
        for increment in increments:
            self.increments.assign(increment)
            self.solver.solve()
            self.state.dat.data[:] = self.following.dat.data_ro
        return fd.assemble(self.energy)


def steadied(differences: np.ndarray, increments: np.ndarray) -> np.ndarray:
    """Take out most of the noise: products of the increments over the halves of a step, which have mean 0."""
    controls = np.einsum("psi,psj->pij", increments[:, ::2], increments[:, 1::2]).reshape(len(increments), -1)
    return differences - controls @ np.linalg.lstsq(controls, differences - differences.mean())[0]


if __name__ == "__main__":
    fine, coarse = EulerLoop(2 * COARSE), EulerLoop(COARSE)
    increments = np.random.default_rng(0).normal(0, np.sqrt(TIME / (2 * COARSE)), (PATHS, 2 * COARSE, 2))
    on_coarse = np.array([coarse(path[::2] + path[1::2]) for path in increments])
    fine(increments[0])
    started = time.process_time()
    on_fine = np.array([fine(path) for path in increments])
    per_step = (time.process_time() - started) / (PATHS * 2 * COARSE)

    sc.FiniteElement(V, bcs=bc).grid.lift(initial)  # compiles
    started = time.process_time()
    result = by_spdecub()
    measured = time.process_time() - started
    print(f"{result}\nspdecub: {measured:.1f} s with set-up")

    # The bias on n steps is c / n. Steps × samples is least with a third of the tolerance spent on it.
    slopes = steadied(2 * COARSE * (on_coarse - on_fine), increments)
    uncertainty, tolerance = 1.96 * slopes.std() / np.sqrt(PATHS), RTOL * result.value
    if abs(slopes.mean()) < 2 * uncertainty:
        raise SystemExit(
            f"the pilot cannot resolve the loop's bias, {slopes.mean():.4f} ± {uncertainty:.4f}."
        )
    steps = int((abs(slopes.mean()) - uncertainty) / (tolerance / 3))
    samples = int((1.96 * on_fine.std() / (2 * tolerance / 3)) ** 2)
    projected = samples * steps * per_step
    print(f"loop: {on_fine.mean():.4f} ± {1.96 * on_fine.std() / np.sqrt(PATHS):.4f} in the pilot run")
    print(f"      {1e3 * per_step:.2f} ms a step; bias ({slopes.mean():.4f} ± {uncertainty:.4f}) / steps")
    print(
        f"      projected, with the lowest such bias: {samples:,} paths × {steps} steps, {projected:,.0f} s"
    )
    print(f"ratio of CPU times: {projected / measured:,.0f} (projected)")
    unbiased = (1.96 * on_fine.std() / tolerance) ** 2 * COARSE * per_step
    print(f"      if the loop had no bias on {COARSE} steps: {unbiased / measured:,.0f} (projected)")
