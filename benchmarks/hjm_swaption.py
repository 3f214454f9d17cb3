"""A three-factor, curve-dependent swaption: spdecub against Euler Monte Carlo in NumPy.

    OMP_NUM_THREADS=1 python benchmarks/hjm_swaption.py

Both aim at a 95 % bound of 1e-3 on the relative error, and are timed by CPU on one core. Euler's time is projected
from a shorter run, and the projection favours it: its sampling error may take the whole tolerance, and it takes
the longest step whose bias is not clearly above the tolerance.
"""

import time

import numpy as np

from spdecub import hjm

MATURITIES = [1 / 12, 2 / 12, 3 / 12, 4 / 12, 6 / 12, 1, 2, 3, 5, 7, 10, 20, 30]
PAR_YIELDS = [5.51, 5.55, 5.53, 5.58, 5.47, 5.36, 4.87, 4.57, 4.29, 4.27, 4.18, 4.48, 4.29]  # 2023-09-01
CURVE = hjm.Curve.from_par_yields(MATURITIES, np.array(PAR_YIELDS) / 100)
SIGMAS, REVERSIONS, LEVEL = np.array([0.010, 0.008, 0.006]), np.array([0.02, 0.3, 1.0]), 0.04
EXPIRY, PAYMENTS, STRIKE = 2, np.arange(3, 8), 0.04
RTOL, BATCH = 1e-3, 512


def euler(increments, h):
    """Discounted payoffs for Brownian increments of shape (steps, batch, 3).

    The state is the forward rates over periods of length h, so the shift is exact, and the drift is the one that
    makes the discrete bond prices martingales. Periods that have passed are dropped.
    """
    dates = h * np.arange(round(PAYMENTS[-1] / h) + 1)
    forwards = np.tile(-np.diff(np.log(CURVE.discount(dates))) / h, (increments.shape[1], 1))
    shapes = SIGMAS[:, None] * np.exp(-np.outer(REVERSIONS, dates[1:]))
    interest = 0.0
    for increment in increments:
        interest, forwards = interest + h * forwards[:, 0], forwards[:, 1:]
        local, drift = np.tanh(forwards / LEVEL), 0.0
        for shape in shapes[:, : forwards.shape[1]]:
            sigma = shape * local
            drift = drift + sigma * (np.cumsum(sigma, axis=1) - sigma / 2)
        forwards = forwards + h * h * drift + local * (increment @ shapes[:, : forwards.shape[1]])
    bonds = np.exp(-h * np.cumsum(forwards, axis=1)[:, np.rint((PAYMENTS - EXPIRY) / h).astype(int) - 1])
    return np.exp(-interest) * np.maximum(1 - bonds[:, -1] - STRIKE * bonds.sum(axis=1), 0)


def draws(generator, steps):
    return np.sqrt(EXPIRY / steps) * generator.standard_normal((steps, BATCH, 3))


def euler_steps(generator, value):
    """The fewest steps for which halving them, on the same paths, shows no bias clearly above the tolerance."""
    for steps in (2, 4, 8, 16, 32, 64):
        changes = []
        for _ in range(256):
            fine = draws(generator, 2 * steps)
            changes.append(euler(fine[::2] + fine[1::2], EXPIRY / steps) - euler(fine, EXPIRY / steps / 2))
        # At first order, the bias is twice the change.
        bias, noise = (
            2 * np.mean(changes) / value,
            2 * 1.96 * np.std(changes) / np.size(changes) ** 0.5 / value,
        )
        print(f"Euler, {steps:2} steps: relative bias {bias:+.1e} ± {noise:.1e}")
        if abs(bias) - noise < RTOL:
            break
    return steps


def main():
    model = hjm.Model(
        CURVE, [hjm.bounded(s, a, level=LEVEL) for s, a in zip(SIGMAS, REVERSIONS, strict=True)]
    )
    swaption = hjm.Swaption(EXPIRY, PAYMENTS, STRIKE)
    model.price(swaption, rtol=0.1, seed=0, workers=1)  # imports SciPy
    seconds = []
    for seed in range(1, 6):
        started = time.process_time()
        price = model.price(swaption, rtol=RTOL, seed=seed, workers=1, progress=False)
        seconds.append(time.process_time() - started)
        print(f"spdecub, seed {seed}: {price.value:.6f} ± {price.error:.1e} in {seconds[-1]:.2f} s")

    generator = np.random.default_rng(0)
    steps = euler_steps(generator, price.value)
    started = time.process_time()
    payoffs = np.concatenate([euler(draws(generator, steps), EXPIRY / steps) for _ in range(1024)])
    spent, error = time.process_time() - started, 1.96 * payoffs.std() / len(payoffs) ** 0.5
    print(f"Euler, {len(payoffs):,} paths: {payoffs.mean():.6f} ± {error:.1e} in {spent:.1f} s")
    more = (error / (RTOL * price.value)) ** 2
    print(f"Euler, projected to {more * len(payoffs):,.0f} paths: {more * spent:.0f} s")
    print(f"Projected Euler time over spdecub's mean time: {more * spent / np.mean(seconds):.0f}")


if __name__ == "__main__":
    main()
