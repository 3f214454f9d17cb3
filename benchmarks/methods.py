"""Error against CPU time for every method, with plain and multilevel Euler Monte Carlo as baselines.

Each method aims at a falling series of errors, with steps and samples that balance its two errors, until a
run takes about a second. The error plotted is the relative root mean square over several seeds. The exponent
p of cost ∝ error^−p is fitted after taking off the fixed cost of a call, which is that of the quickest run.
The slow methods reach only a few points, so their exponents are rougher than the standard error suggests.

Run it as `python benchmarks/methods.py`. It takes a few minutes of one core and saves methods.png.
"""

import itertools
import math
import time
from collections.abc import Callable
from dataclasses import dataclass

import matplotlib.pyplot as plt
import numpy as np
from threadpoolctl import threadpool_limits

import spdecub as sc

SEEDS = 5, 40  # the fewest, and the most that quick runs get
LONGEST = 0.6  # seconds; a longer run ends its series


@dataclass
class Case:
    """A problem with its exact value, and an Euler scheme for it written directly in NumPy.

    The spread and the biases are rough relative sizes from trial runs, which balance steps against samples.
    """

    title: str
    equation: sc.SDE | sc.SPDE
    observable: Callable
    time: float
    exact: float
    euler: Callable  # of increments, shape (steps, 2, batch)
    batch: int
    grid: Callable  # of the number of steps, for methods on a formula
    recombination: Callable  # of the target error
    spread: float  # the standard deviation of one sample
    euler_bias: float  # times steps
    gaussian_bias: float  # times steps²
    formula_bias: float  # times steps²
    formula: sc.cubature.Formula

    def expect(self, seed, **options):
        return sc.expect(self.equation, self.observable, self.time, seed=seed, workers=1, **options).value


def heston_call():
    model = sc.models.heston(mu=0.02, kappa=5, theta=0.09, beta=0.6, rho=-0.8, x0=np.log(9), v0=0.0625)

    def euler(increments):
        h, x, v = 0.25 / len(increments), model.x0, model.v0
        for first, second in increments:
            positive = np.maximum(v, 0)
            root = np.sqrt(positive)
            x = x + (0.02 - positive / 2) * h + root * first
            v = v + 5 * h * (0.09 - positive) + root * (0.36 * second - 0.48 * first)
        return np.maximum(np.exp(x) - 9, 0)

    return Case(
        "Heston call (an SDE, kinked payoff)",
        model,
        lambda y: np.maximum(np.exp(y[0]) - 9, 0),
        0.25,
        model.exact_call(9, 0.25),
        euler,
        batch=8192,
        grid=lambda steps: sc.graded(steps, 2),
        recombination=lambda error: sc.Recombination(3, particles=math.ceil(0.6 * error**-0.75)),
        spread=1.3,
        euler_bias=0.012,
        gaussian_bias=0.012,
        formula_bias=0.05,
        formula=sc.cubature.ninomiya_victoir(2),
    )


def heat_energy():
    model = sc.models.linear_heat("ito", space=sc.Fourier(24, length=2 * np.pi))
    (x,), k = model.space.points, np.fft.fftfreq(24, 1 / 24)
    shapes = np.array([0.5 * np.sin(x), 0.4 * np.cos(2 * x)])

    def euler(increments):
        heat = np.fft.ifft(np.exp(-0.1 * k**2 / len(increments)) * np.fft.fft(np.eye(24))).real
        u = 1 + 0.5 * np.sin(x)
        for step in increments:
            u = (u * (1 + step.T @ shapes)) @ heat
        return 2 * np.pi * np.mean(u * u, axis=1)

    return Case(
        "Linear heat equation (an SPDE, quadratic observable)",
        model,
        lambda u: (u**2).integral(),
        1.0,
        model.exact_energy(1.0),
        euler,
        batch=1024,
        grid=int,
        recombination=lambda error: sc.Recombination(
            2, particles=1, components=round(-1.5 * math.log10(error))
        ),
        spread=0.6,
        euler_bias=0.055,
        gaussian_bias=0.008,
        formula_bias=0.01,
        formula=sc.cubature.formula(5, 2),
    )


def euler_samples(case, random, steps, count, minus_coarse=False):
    """Samples of the Euler scheme, or of its difference from the scheme on half the steps."""
    samples = []
    for first in range(0, count, case.batch):
        shape = steps, 2, min(case.batch, count - first)
        increments = math.sqrt(case.time / steps) * random.standard_normal(shape)
        coarse = case.euler(increments[::2] + increments[1::2]) if minus_coarse else 0
        samples.append(case.euler(increments) - coarse)
    return np.concatenate(samples)


def euler(case, error, seed):
    steps = math.ceil(case.euler_bias / error)
    return euler_samples(case, np.random.default_rng(seed), steps, independent_samples(case, error)).mean()


def multilevel_euler(case, error, seed):
    """Giles's allocation of samples, from a pilot run on each level."""
    random = np.random.default_rng(seed)
    steps = 2 ** np.arange(max(0, round(math.log2(case.euler_bias / error))) + 1)
    spreads = np.array([euler_samples(case, random, n, 256, n > 1).std() for n in steps]) / case.exact
    counts = np.ceil(spreads / np.sqrt(steps) * (spreads @ np.sqrt(steps)) / error**2).astype(int)
    return sum(
        euler_samples(case, random, n, count, n > 1).mean() for n, count in zip(steps, counts, strict=True)
    )


def independent_samples(case, error):
    return math.ceil((case.spread / error) ** 2)


def second_order_steps(bias, error):
    return math.ceil(math.sqrt(bias / error))


def monte_carlo(case, error, seed):
    steps = second_order_steps(case.gaussian_bias, error)
    return case.expect(seed, steps=steps, method=sc.MonteCarlo(independent_samples(case, error)))


def quasi_monte_carlo(case, error, seed):
    samples = 2 ** math.ceil(math.log2(2 * case.spread / error))
    steps = second_order_steps(case.gaussian_bias, error)
    return case.expect(seed, steps=steps, method=sc.QuasiMonteCarlo(samples))


def on_formula(method):
    def run(case, error, seed):
        steps = case.grid(second_order_steps(case.formula_bias, error))
        return case.expect(seed, steps=steps, formula=case.formula, method=method(case, error))

    return run


def tree(case, error, seed):
    """One more step for each halving of the target, since that already multiplies the cost by the paths."""
    steps = round(math.log2(TARGETS[0] / error)) + 1
    return case.expect(seed, steps=steps, formula=case.formula, method=sc.Tree())


TARGETS = 2e-2 / 2 ** np.arange(20)
METHODS = {
    "Euler Monte Carlo": euler,
    "multilevel Euler": multilevel_euler,
    "MonteCarlo": monte_carlo,
    "Branching": on_formula(lambda case, error: sc.Branching(independent_samples(case, error))),
    "QuasiMonteCarlo": quasi_monte_carlo,
    "Tree": tree,
    "Recombination": on_formula(lambda case, error: case.recombination(error)),
    "default (rtol=)": lambda case, error, seed: case.expect(seed, rtol=error),
}


def series(case, method):
    """The mean CPU time, the error and the number of seeds for each target, shape (3, targets)."""
    method(case, TARGETS[0], 0)  # imports and plans
    points, seeds = [], itertools.count()
    fewest, most = (1, 1) if method is tree else SEEDS
    for target in TARGETS:
        start, errors = time.process_time(), []
        while len(errors) < fewest or (len(errors) < most and time.process_time() - start < LONGEST):
            errors.append(method(case, target, next(seeds)) / case.exact - 1)
        seconds = (time.process_time() - start) / len(errors)
        points.append((seconds, np.sqrt(np.mean(np.square(errors))), len(errors)))
        if seconds > LONGEST:
            break
    return np.array(points).T


def cost_exponent(seconds, errors, seeds):
    """The exponent and its standard error. The errors carry the noise, so they are regressed on the cost."""
    net = seconds - seconds.min()
    fitted = slice(-max(3, np.sum(net > seconds.min() / 2)), None)
    (slope, _), covariance = np.polyfit(
        np.log(net[fitted]), np.log(errors[fitted]), 1, w=np.sqrt(seeds[fitted]), cov=True
    )
    return -1 / slope, np.sqrt(covariance[0, 0]) / slope**2


def main():
    figure, panels = plt.subplots(1, 2, figsize=(13, 5.5), layout="constrained")
    for case, axes in zip([heston_call(), heat_energy()], panels, strict=True):
        print(f"{case.title}\n{'':20}{'exponent':>10}{'last error':>12}{'CPU seconds':>13}")
        for (name, method), marker in zip(METHODS.items(), "xxos^vD*", strict=True):
            seconds, errors, seeds = series(case, method)
            exponent = "{:.1f} ± {:.1f}".format(*cost_exponent(seconds, errors, seeds))
            print(f"{name:20}{exponent:>10}{errors[-1]:12.1e}{seconds[-1]:13.2f}", flush=True)
            style = "--" if "Euler" in name else "-"
            axes.loglog(seconds, errors, style, marker=marker, label=f"{name}, p = {exponent}")
        axes.set(title=case.title, xlabel="CPU time in seconds", ylabel="relative error")
        axes.legend(title=r"cost $\propto$ error$^{-p}$", loc="lower left", fontsize="small")
    figure.savefig("methods.png", dpi=150)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
