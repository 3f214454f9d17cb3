"""Does the reported error cover the true one, and is it tight? Many seeds on problems with exact answers.

The bar: at least 90 % of the runs are covered, and the median reported error is within 10 times the true
error's root mean square. Usage: python benchmarks/error_bars.py [seeds]
"""

import sys

import numpy as np
from scipy.stats import norm

import spdecub as sc
from spdecub import hjm


def energy(u):
    return (u**2).integral()


def case(equation, observable, time, rtol):
    return lambda seed: sc.expect(equation, observable, time, rtol=rtol, seed=seed, workers=1)


def problems():
    """Name, a function from a seed to an estimate, and the exact value."""
    for calculus, rtol in (("ito", 1e-2), ("stratonovich", 1e-3), ("ito", 1e-4)):
        heat = sc.models.linear_heat(calculus)
        yield f"linear heat, {calculus}, rtol {rtol:g}", case(heat, energy, 1.0, rtol), heat.exact_energy(1.0)

    stiff = sc.models.additive_heat(modes=4)
    yield "stiff additive heat, rtol 0.02", case(stiff, energy, 0.2, 2e-2), stiff.exact_energy(0.2)

    rough = sc.SPDE(sc.Sine(64), sc.laplacian, noise=[1.0], calculus="ito", initial=0.0)
    k = np.pi * np.arange(1, 2001, 2)
    exact = np.sum(4 / k**4 * -np.expm1(-0.2 * k**2))
    yield "noise that ignores the boundary, rtol 0.005", case(rough, energy, 0.1, 5e-3), exact

    brownian = sc.SDE(noise=[1.0], calculus="ito", initial=0.0)
    yield "cos B, no step error, rtol 0.001", case(brownian, lambda y: np.cos(y[0]), 1.0, 1e-3), np.exp(-0.5)

    reverting = brownian.replace(drift=lambda t, y: -y)
    exact = norm.sf(np.sqrt(2 / -np.expm1(-2)))
    yield "indicator, rtol 0.03", case(reverting, lambda y: y[0] > 1, 1.0, 3e-2), exact

    jumping = sc.SDE(noise=[lambda t, y: np.where(y > 1, 0.2, 0.4) * y], calculus="ito", initial=1.1)
    yield "noise that jumps in the state, rtol 0.01", case(jumping, lambda y: y[0], 1.0, 1e-2), 1.1

    heston = sc.models.heston(mu=0.02, kappa=5, theta=0.09, beta=0.6, rho=-0.8, x0=np.log(9), v0=0.0625)
    call = case(heston, lambda y: np.maximum(np.exp(y[0]) - 9, 0), 0.25, 1e-3)
    yield "Heston call, rtol 0.001", call, 0.49991594465  # QuantLib's analytic engine

    curve = hjm.Curve.from_forward(lambda x: 0.04 - 0.02 * np.exp(-x / 2))
    model = hjm.Model(curve, volatility=[lambda t, f: 0.01 * np.exp(-0.1 * f.x)])
    option = hjm.BondOption(expiry=2, maturity=5, strike=0.89, kind="call")
    exact = 0.01491971832763  # QuantLib's Hull–White formula
    yield "bond option, rtol 0.001", lambda seed: model.price(option, rtol=1e-3, seed=seed, workers=1), exact


def main(seeds):
    print(f"{'problem':46}{'covered':>9}{'median error / rms':>20}")
    passed = True
    for name, estimate, exact in problems():
        misses, bounds = np.array([(e.value - exact, e.error) for e in map(estimate, range(seeds))]).T
        covered, slack = np.sum(np.abs(misses) <= bounds), np.median(bounds) / np.sqrt(np.mean(misses**2))
        print(f"{name:46}{f'{covered}/{seeds}':>9}{slack:20.1f}", flush=True)
        passed &= covered >= 0.9 * seeds and slack <= 10
    return passed


if __name__ == "__main__":
    sys.exit(0 if main(int(sys.argv[1]) if len(sys.argv) > 1 else 100) else "the error bars missed the bar")
