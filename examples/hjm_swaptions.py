"""From one day's Treasury quotes to a table of swaption prices and a plot.

    python examples/hjm_swaptions.py [par-yields.csv]

Without a file it uses the US Treasury's par yields of 1 September 2023. The volatilities are made up.
It saves hjm_swaptions.png in the current directory.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

from spdecub import hjm

MATURITIES = [1 / 12, 2 / 12, 3 / 12, 4 / 12, 6 / 12, 1, 2, 3, 5, 7, 10, 20, 30]
PAR_YIELDS = [5.51, 5.55, 5.53, 5.58, 5.47, 5.36, 4.87, 4.57, 4.29, 4.27, 4.18, 4.48, 4.29]
EXPIRIES, TENORS = (1, 2, 5), (1, 2, 5, 10)


def main(path=None):
    if path is None:
        curve = hjm.Curve.from_par_yields(MATURITIES, np.array(PAR_YIELDS) / 100)
    else:
        curve = hjm.read_curve(path, kind="par")
    # A slow factor that fades as rates approach zero, and a fast one for the short end.
    model = hjm.Model(curve, volatility=[hjm.bounded(0.012, 0.03), hjm.hull_white(0.008, 0.6)])

    swaptions = {
        (expiry, tenor): hjm.Swaption(expiry, payments=expiry + np.arange(1, tenor + 1))
        for expiry in EXPIRIES
        for tenor in TENORS
    }
    prices = model.price(swaptions, rtol=5e-3, seed=0)

    print("At-the-money payer swaptions, in basis points")
    print("expiry  tenor     price  error  normal volatility")
    for (expiry, tenor), price in prices.items():
        value, error, volatility = 1e4 * np.array([price.value, price.error, price.normal_volatility])
        print(f"{expiry:6} {tenor:6} {value:9.2f} {error:6.2f} {volatility:18.1f}")

    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    for expiry in EXPIRIES:
        volatilities = [1e4 * prices[expiry, tenor].normal_volatility for tenor in TENORS]
        left.plot(TENORS, volatilities, "o-", label=f"{expiry}-year expiry")
    left.set(xlabel="length of the swap (years)", ylabel="normal volatility (basis points)")
    left.legend(ncols=3, frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1))
    model.scenarios(5.0, samples=2000, seed=0).fan_chart(maturity=10, ax=right)
    figure.savefig("hjm_swaptions.png", dpi=150)
    return prices


if __name__ == "__main__":
    main(*sys.argv[1:2])
