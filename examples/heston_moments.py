"""The Heston figure of Dörsek, Teichmann and Velušček: four moments of the log price converge at order 2.

The scheme is theirs, 18 Ninomiya–Victoir paths with exact flows. Its tree has 18^64 leaves at 64 steps, but
15 particles carry all moments up to degree 4, so recombination gives the tree's value to round-off.

The paper needs four corrections. The drift of the log price is mu − V/2, not mu. The horizon, which it omits,
is 1/4. Its exact values are slightly off, the kurtosis by 7e-5. And at 8 steps the relative error of the
skewness is 1.08e-2, just over the 1e-2 that it states.
"""

import matplotlib.pyplot as plt
import numpy as np

import spdecub as sc

heston = sc.models.heston(mu=0.02, kappa=5, theta=0.09, beta=0.6, rho=-0.8, x0=np.log(9), v0=0.0625)
exact = heston.exact_moments(time=0.25)
formula, method = sc.cubature.ninomiya_victoir(2), sc.Recombination(degree=4, particles=15)

steps = [1, 2, 4, 8, 16, 32, 64]
results = {
    n: sc.moments(heston, lambda y: y[0], time=0.25, steps=n, formula=formula, method=method, seed=0)
    for n in steps
}
tree = sc.moments(heston, lambda y: y[0], time=0.25, steps=4, formula=formula, method=sc.Tree())

print(f"{'steps':>7}" + "".join(f"{name:>17}" for name in exact))
for label, result in [*results.items(), ("4, tree", tree)]:
    print(f"{label:>7}" + "".join(f"{result[name].value:17.12f}" for name in exact))
print(f"{'exact':>7}" + "".join(f"{value:17.12f}" for value in exact.values()))

figure, axes = plt.subplots()
for (name, value), marker in zip(exact.items(), "os^D", strict=True):
    axes.loglog(steps, [abs(results[n][name].value / value - 1) for n in steps], marker=marker, label=name)
axes.loglog(steps, 3 / np.square(steps), "k--", linewidth=1, label="order 2")
axes.set_xticks(steps, labels=map(str, steps))
axes.yaxis.set_major_formatter("{x:.0e}")
axes.minorticks_off()
axes.set(xlabel="time steps", ylabel="relative error", title="Moments of the log price in Heston's model")
axes.legend()
figure.savefig("heston_moments.png", dpi=150)
