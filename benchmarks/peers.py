"""Other libraries' Monte Carlo on the benchmark problems, measured on short runs and projected.

A projection favours the peer: it gets its best solver, batch and step count for free, the low end of its
measured step bias, and no spatial error.
"""

import os
import time
from dataclasses import dataclass

import numpy as np

os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false"  # threads would add CPU time


@dataclass
class Peer:
    """A Monte Carlo scheme as measured at `steps`, the fewest that are stable. Errors are relative."""

    name: str
    steps: int
    seconds_per_path: float
    deviation: float
    bias: float
    order: int
    set_up: float

    def projected_seconds(self, error):
        """The CPU time, without set-up, at which the root-mean-square error is `error`."""
        finer = np.geomspace(1, 1e5, 2000)
        room = error**2 - (self.bias / finer**self.order) ** 2
        return np.min(self.seconds_per_path * finer[room > 0] * self.deviation**2 / room[room > 0])


def timed(function, *arguments):
    started = time.process_time()
    return function(*arguments), time.process_time() - started


def low_bias(changes, order, exact):
    """From what halving the steps changes on coupled paths, less two standard errors."""
    certain = max(abs(changes.mean()) - 2 * changes.std() / np.sqrt(changes.size), 0)
    return certain / (1 - 2.0**-order) / exact


def fields(problem, x, xp):
    """The reaction, the two noise fields and the initial state, in Stratonovich form."""
    sine, cosine, double = 0.5 * np.sin(x), 0.4 * np.cos(x), 0.4 * np.cos(2 * x)
    if problem == "Allen–Cahn":
        return lambda u: u - u**3, lambda u: xp.stack([sine * u, cosine + 0 * u], 1), 0.5 + sine, sine**2 / 2
    ito = (sine**2 + double**2) / 2
    rate = -ito if problem == "linear heat in Itô's form" else 0
    return lambda u: rate * u, lambda u: xp.stack([sine * u, double * u], 1), 1 + sine, ito


def diffrax_peers(problem, exact, modes):
    """Each of Diffrax's solvers for general noise, under jit and vmap, on a spectral Laplacian."""
    import diffrax
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)
    x, k = np.arange(modes) * 2 * np.pi / modes, np.fft.rfftfreq(modes, 1 / modes)
    laplacian = np.fft.irfft(-0.1 * k**2 * np.fft.rfft(np.eye(modes)), modes)  # faster than FFTs this small
    reaction, noise, initial, ito = fields(problem, x, jnp)
    steps = max(int(np.ceil(0.1 * k.max() ** 2 / 2)) + 4, 8)

    class Increments(diffrax.AbstractPath):
        """Brownian increments drawn beforehand: the cheapest path, and one that can be coupled."""

        table: jax.Array
        t0, t1 = 0.0, 1.0

        def evaluate(self, t0, t1=None, left=True):
            return self.table[jnp.floor((t0 + t1) / 2 * len(self.table)).astype(int)]

    def compiled(solver, correction):
        drift = diffrax.ODETerm(lambda t, u, _: u @ laplacian + reaction(u) + correction * u)

        def energy(table):
            terms = diffrax.MultiTerm(drift, diffrax.ControlTerm(lambda t, u, _: noise(u), Increments(table)))
            options = {"adjoint": diffrax.ForwardMode(), "max_steps": len(table) + 1}
            end = diffrax.diffeqsolve(terms, solver, 0, 1, 1 / len(table), jnp.asarray(initial), **options)
            return 2 * np.pi * jnp.mean(end.ys[0] ** 2)

        batched = jax.jit(jax.vmap(energy))
        return lambda tables, batch: np.concatenate(
            [batched(t) for t in tables.reshape(-1, batch, *tables.shape[1:])]
        )

    generator = np.random.default_rng(0)
    solvers = [
        (diffrax.Euler(), ito, 1),
        (diffrax.EulerHeun(), 0, 1),
        (diffrax.Heun(), 0, 2),
        (diffrax.Midpoint(), 0, 2),
    ]
    for solver, correction, order in solvers:  # the last two have weak order 1 here, but are granted 2
        run = compiled(solver, correction)
        fine = generator.standard_normal((2**15, 2 * steps, 2)) / np.sqrt(2 * steps)
        coarse = fine[:, ::2] + fine[:, 1::2]
        set_up = {batch: timed(run, coarse[:batch], batch)[1] for batch in (128, 1024)}
        batch = min(set_up, key=lambda batch: timed(run, coarse[:4096], batch)[1])
        values, seconds = timed(run, coarse, batch)
        bias = low_bias(values - run(fine, batch), order, exact)
        name = f"Diffrax {type(solver).__name__}"
        yield Peer(name, steps, seconds / len(values), values.std() / exact, bias, order, set_up[batch])


def py_pde_peer(problem, exact, euler):
    """py-pde's compiled Euler–Maruyama stepper on 64 cells, reused. `euler` supplies that scheme's bias."""
    import numba
    import pde

    grid = pde.CartesianGrid([[0, 2 * np.pi]], 64, periodic=True)
    x, is_linear = grid.axes_coords[0], problem != "Allen–Cahn"
    _, _, initial, ito = fields(problem, x, np)
    first, second = 0.5 * np.sin(x), 0.4 * np.cos((1 + is_linear) * x)

    class Equation(pde.SDEBase):
        use_noise_variance, use_noise_realization = False, True

        def evolution_rate(self, state, t=0):
            return pde.ScalarField(grid, self.make_evolution_rate(state, "numba")(state.data, t))

        def make_evolution_rate(self, state, backend):
            laplace = grid.make_operator("laplace", bc="periodic", backend=backend)
            if is_linear:
                return numba.njit(lambda u, t=0: 0.1 * laplace(u) + ito * u)
            return numba.njit(lambda u, t=0: 0.1 * laplace(u) + (1 + ito) * u - u * u * u)

        def make_noise_realization(self, state, backend):
            normal = np.random.standard_normal
            if is_linear:
                return numba.njit(lambda u, t: (first * normal() + second * normal()) * u)
            return numba.njit(lambda u, t: first * normal() * u + second * normal())

    state = pde.ScalarField(grid, initial)

    def energies(stepper, paths):
        for _ in range(paths):
            state.data[:] = initial
            stepper(state, 0.0, 1.0)
            yield 2 * np.pi * np.mean(state.data**2)

    started = time.process_time()
    stepper = pde.EulerSolver(Equation(), backend="numba").make_stepper(state, dt=1 / euler.steps)
    next(energies(stepper, 1))
    set_up = time.process_time() - started
    values, seconds = timed(lambda: np.array(list(energies(stepper, 20_000))))
    if abs(values.mean() / exact - 1) > 0.05:
        raise RuntimeError(f"py-pde solves another problem: {values.mean()} against {exact}")
    return Peer(
        "py-pde Euler", euler.steps, seconds / len(values), values.std() / exact, euler.bias, 1, set_up
    )


def quantlib_heston():
    """A function from samples, seed and generator to QuantLib's price of the Heston call, undiscounted."""
    import QuantLib as ql

    today = ql.Date(1, 1, 2025)
    ql.Settings.instance().evaluationDate = today
    rate, dividend = (
        ql.YieldTermStructureHandle(ql.FlatForward(today, r, ql.Actual360())) for r in (0.02, 0.0)
    )
    process = ql.HestonProcess(rate, dividend, ql.QuoteHandle(ql.SimpleQuote(9)), 0.0625, 5, 0.09, 0.6, -0.8)
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, 9), ql.EuropeanExercise(today + 90))

    def price(steps, samples, traits):
        settings = {
            "timeSteps": steps,
            "requiredSamples": samples,
            "antitheticVariate": traits == "pr",
            "seed": 1,
        }
        option.setPricingEngine(ql.MCEuropeanHestonEngine(process, traits, **settings))
        growth = np.exp(0.02 * 0.25)
        return growth * option.NPV(), growth * option.errorEstimate() if traits == "pr" else np.nan

    return price


def quantlib_peer(exact):
    """Its default scheme (quadratic-exponential) with antithetic pairs; the bias by its Sobol engine."""
    price, steps, samples = quantlib_heston(), 2, 2**19
    (_, error), seconds = timed(price, steps, samples, "pr")
    bias = abs(price(steps, 2**20 - 1, "ld")[0] / exact - 1)
    return Peer("QuantLib Monte Carlo", steps, seconds / samples, error * samples**0.5 / exact, bias, 2, 0.0)
