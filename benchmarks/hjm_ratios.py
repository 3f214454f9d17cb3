"""What a cap costs beside its last caplet, deltas beside a price, and a derivative beside a value.

    OMP_NUM_THREADS=1 python benchmarks/hjm_ratios.py

Times are CPU times on one core, and the mean over a few seeds. Both sides of a ratio have the same tolerance.
"""

import time
from functools import partial

import numpy as np

import spdecub as sc
from spdecub import hjm

CURVE = hjm.Curve.from_forward(lambda x: 0.04 - 0.02 * np.exp(-x / 2))
HULL_WHITE, BOUNDED = (
    hjm.Model(CURVE, each) for each in (hjm.hull_white(0.01, 0.1), hjm.bounded(0.012, 0.1))
)
CAP, CAPLET = hjm.Cap(np.arange(1, 121) / 4, 0.04), hjm.Caplet(29.75, 30, 0.04)
SWAPTION, TENORS = hjm.Swaption(5, range(6, 31)), [0.5, 1, 2, 3, 5, 7, 10, 15, 20, 30]
OTHERS = {
    "Bermudan": hjm.BermudanSwaption(range(2, 7), range(3, 8), 0.04),
    "receiver out of the money": hjm.Swaption(2, range(3, 23), 0.033, "receiver"),
    "20-year cap": hjm.Cap(range(1, 21), 0.04),
    "30-year cap out of the money": hjm.Cap(range(1, 31), 0.05),
    "7-year floor": hjm.Floor(np.arange(1, 15) / 2, 0.03),
}


def heat(nu=0.1, sigma=0.5, amplitude=1.0):
    noise = [lambda t, u: sigma * np.sin(u.x) * u, lambda t, u: 0.4 * np.cos(2 * u.x) * u]
    space = sc.Fourier(32, length=2 * np.pi)
    return sc.SPDE(
        space, nu * sc.laplacian, noise=noise, calculus="ito", initial=lambda x: 1 + amplitude * np.sin(x)
    )


def energy(u):
    return (u**2).integral()


def square_root_forward(x, gamma=0.51**0.5):
    """Of Cox, Ingersoll and Ross's model with κ = θ = 0.1, σ = 0.5 and r₀ = 0.05."""
    b = 2 * np.expm1(gamma * x) / ((gamma + 0.1) * np.expm1(gamma * x) + 2 * gamma)
    return 0.01 * b + 0.05 * (1 - 0.1 * b - 0.125 * b**2)


def seconds(run, rtol, seeds):
    started = time.process_time()
    for seed in range(seeds):
        if not run(rtol=rtol, seed=seed, workers=1, progress=False).converged:
            return np.inf
    return (time.process_time() - started) / seeds


def main():
    HULL_WHITE.price(CAPLET, seed=0, workers=1)  # imports SciPy
    value, pairs = partial(sc.expect, heat(), energy, 1.0), []
    for name, at in ("amplitude", 1.0), ("nu", 0.1), ("sigma", 0.5):
        slope = partial(sc.sensitivities, heat, energy, 1.0, at={name: at})
        pairs.append((f"Linear heat, slope in {name} and value", slope, value, 1e-3, 2))
    for name, model, seeds in ("Hull–White", HULL_WHITE, 5), ("Curve-dependent", BOUNDED, 6):
        cap, caplet, swaption = (partial(model.price, each) for each in (CAP, CAPLET, SWAPTION))
        deltas = partial(model.deltas, SWAPTION, TENORS)
        pairs.append((f"{name}, cap and last caplet", cap, caplet, 1e-3, seeds))
        for rtol in 1e-2, 1e-3:
            pairs.append((f"{name}, ten deltas and price", deltas, swaption, rtol, seeds))
        for title, other in OTHERS.items():
            both = partial(model.deltas, other, TENORS), partial(model.price, other)
            pairs.append((f"{name}, the same for a {title}", *both, 1e-2, seeds))
    for name, dear, cheap, rtol, seeds in pairs:
        first, second = seconds(dear, rtol, seeds), seconds(cheap, rtol, seeds)
        print(
            f"{name:58} rtol {rtol:g}: {first:6.2f} s {second:6.2f} s  ratio {first / second:.1f}", flush=True
        )

    model = hjm.Model(hjm.Curve.from_forward(square_root_forward), hjm.cox_ingersoll_ross(0.5, 0.1))
    price = model.price(hjm.ZeroBond(10), seed=0, workers=1, progress=False)
    print(
        f"A bond with Feller's condition violated: {price}, exactly 0.723688, in {price.run.cpu_time:.1f} s"
    )


if __name__ == "__main__":
    main()
