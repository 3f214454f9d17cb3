"""Formulas of degree 3, 5 and 7 have weak orders 1, 2 and 3 on a stochastic heat equation.

The equation is du = 0.1 u″ dt + sin(x) u ∘ dB. Its mean solves m′ = 0.1 m″ + ½ sin²(x) m, which gives the
exact value. The whole cubature tree is followed, so there is no sampling error.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.linalg import expm

import spdecub as sc

equation = sc.SPDE(
    sc.Fourier(32, length=2 * np.pi),
    generator=0.1 * sc.laplacian,
    noise=[lambda t, u: np.sin(u.x) * u],
    calculus="stratonovich",
    initial=lambda x: 1 + 0.5 * np.sin(x),
)

x, k = np.arange(48) * 2 * np.pi / 48, np.fft.fftfreq(48, 1 / 48)
diffusion = np.fft.ifft(-0.1 * k**2 * np.fft.fft(np.eye(48))).real
exact = 2 * np.pi * np.mean(expm(0.5 * (diffusion + np.diag(np.sin(x) ** 2 / 2))) @ equation.initial(x))

figure, ax = plt.subplots(layout="constrained")
studies = {}
for degree, steps in {3: [2, 4, 8, 12], 5: [4, 6, 8, 10], 7: [2, 3, 4, 5]}.items():
    studies[degree] = study = sc.convergence_in_time(
        equation,
        {"mass": lambda u: u.integral()},
        time=0.5,
        steps=steps,
        reference=exact,
        formula=sc.cubature.formula(degree, dimension=1),
        method=sc.Tree(),
    )
    print(f"Degree {degree}", study, "", sep="\n")
    study.plot(ax, label=f"degree {degree}")
figure.savefig("orders_in_time.png")
