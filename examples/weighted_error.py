"""The error of an unbounded payoff grows with the initial state, but divided by a weight it stays bounded.

The payoff is the energy ∫u² of a heat equation with linear noise. Its expectation is quadratic in the initial
state, so the exact value for a multiple of the model's own initial state follows from the closed form.
"""

import matplotlib.pyplot as plt
import numpy as np

import spdecub as sc

equation = sc.models.linear_heat("stratonovich")
layer = sc.Layer(equation, level=3)
weight = layer.polynomial_weight(2)

stability = layer.stability(weight, spaces=[sc.Fourier(n, length=2 * np.pi) for n in (16, 32, 64)])
print(stability, "", sep="\n")

study = layer.weighted_error(
    weight,
    {"energy": lambda u: (u**2).integral()},
    time=0.5,
    steps=[1, 2, 3, 4],
    scales=np.logspace(-2, 3, 6),
    reference=lambda t, u: equation.exact_energy(t) * (u.integral() / (2 * np.pi)) ** 2,
    method=sc.Tree(),
)
print(study)

figure, (left, middle, right) = plt.subplots(1, 3, figsize=(13, 4.5), layout="constrained")
stability.plot(left)
study.plot_states(middle)
study.plot(right)
figure.savefig("weighted_error.png")
