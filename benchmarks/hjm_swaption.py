"""A three-factor, curve-dependent swaption: spdecub against Euler Monte Carlo in NumPy.

    OMP_NUM_THREADS=1 python benchmarks/hjm_swaption.py

Both must bound the relative error, of steps and sampling together, by 1e-3 at 95 %. Times are CPU times on
one core. Euler's is projected from short runs, in its favour: it gets the low end of its measured bias, and
its best step count for free.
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

    The state is the forward rates over periods of length h, so the shift is exact, and the drift is the one
    that makes the discrete bond prices martingales. Periods that have passed are dropped.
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


def euler_bias(generator, steps):
    """The bias and a 95 % bound on its error: at first order, twice what halving the steps changes."""
    changes = []
    for _ in range(256):
        fine = draws(generator, 2 * steps)
        changes.append(euler(fine[::2] + fine[1::2], EXPIRY / steps) - euler(fine, EXPIRY / steps / 2))
    return 2 * np.mean(changes), 2 * 1.96 * np.std(changes) / np.sqrt(np.size(changes))


def euler_sample(generator, steps):
    """The standard deviation of one path, and its CPU time."""
    started = time.process_time()
    payoffs = np.concatenate([euler(draws(generator, steps), EXPIRY / steps) for _ in range(64)])
    return payoffs.std(), (time.process_time() - started) / len(payoffs)


def main():
    factors = [hjm.bounded(sigma, a, level=LEVEL) for sigma, a in zip(SIGMAS, REVERSIONS, strict=True)]
    model, swaption = hjm.Model(CURVE, factors), hjm.Swaption(EXPIRY, PAYMENTS, STRIKE)
    model.price(swaption, rtol=0.1, seed=0, workers=1)  # imports SciPy
    seconds = []
    for seed in range(1, 6):
        started = time.process_time()
        price = model.price(swaption, rtol=RTOL, seed=seed, workers=1, progress=False)
        seconds.append(time.process_time() - started)
        print(f"spdecub, seed {seed}: {price.value:.6f} ± {price.error:.1e} in {seconds[-1]:.2f} s")

    generator, allowed = np.random.default_rng(0), RTOL * price.value
    bias, noise = euler_bias(generator, 16)
    print(f"Euler's relative bias on 16 steps: {bias / price.value:.1e} ± {noise / price.value:.1e}")
    print("steps  µs per path  projected s  ratio to spdecub  ratio if the bias were 0")
    ratios = []
    for steps in (8, 12, 16, 20, 24, 32):
        deviation, each = euler_sample(generator, steps)
        room = allowed - max(abs(bias) - noise, 0) * 16 / steps
        unbiased = each * (1.96 * deviation / allowed) ** 2
        projected = unbiased * (allowed / room) ** 2 if room > 0 else np.inf
        ratios.append(projected / np.mean(seconds))
        ratio_if_unbiased = unbiased / np.mean(seconds)
        print(f"{steps:5} {1e6 * each:12.1f} {projected:12.0f} {ratios[-1]:17.0f} {ratio_if_unbiased:25.0f}")
    print(f"At its best step count, Euler's projected time is {min(ratios):.0f} times spdecub's mean time.")


if __name__ == "__main__":
    main()
