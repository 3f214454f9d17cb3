"""Formulas of degree 3 to 11 have weak orders 1 to 5 on a stochastic heat equation, in a weighted norm.

The equation is du = A u dt + g u ∘ dB, with A = 0.1 Δ and g = sin x, which do not commute. The error is the
largest |P_T f(u) − Qⁿ f(u)| / ψ(u) over some initial states, for the energy f and the weight ψ = 1 + ‖u‖²_6.
The two-point function C(x, y) = E u(x) u(y) solves C′ = (A_x + A_y + ½ (g(x) + g(y))²) C, which gives the
exact energy. The whole cubature tree is followed, so there is no sampling error.
"""

import matplotlib.pyplot as plt
import numpy as np

import spdecub as sc

TIME, POINTS = 0.25, 24
equation = sc.SPDE(
    sc.Fourier(20, length=2 * np.pi),
    generator=0.1 * sc.laplacian,
    noise=[lambda t, u: np.sin(u.x) * u],
    calculus="stratonovich",
    initial=lambda x: 1 + 0.5 * np.sin(x),
)
layer = sc.Layer(equation, level=6)  # the theorem asks for level k + 1 to give order k
weight = layer.polynomial_weight(2)
states = [equation.initial, lambda x: 10 * np.cos(x), lambda x: 100 * (1 + np.cos(2 * x))]

# The reference uses nothing of the solver: finite matrices on a grid of their own.
x, k = np.arange(POINTS) * 2 * np.pi / POINTS, np.fft.fftfreq(POINTS, 1 / POINTS)
identity = np.eye(POINTS)
diffusion = np.fft.ifft(-0.1 * k**2 * np.fft.fft(identity)).real
noise = np.add.outer(np.sin(x), np.sin(x)).ravel() ** 2 / 2
rates, modes = np.linalg.eigh(np.kron(diffusion, identity) + np.kron(identity, diffusion) + np.diag(noise))


def exact_energy(t, u):
    """∫ C(t, x, x) dx, which is a quadratic form in the initial state."""
    form = modes @ (np.exp(t * rates) * (identity.ravel() @ modes)) * 2 * np.pi / POINTS
    values = np.hstack([u.at(point) for point in x])
    return (values @ form.reshape(POINTS, POINTS) * values).sum(axis=1)


figure, ax = plt.subplots(layout="constrained")
studies = {}
step_counts = {3: [2, 4, 6, 8], 5: [2, 3, 4, 6], 7: [2, 3, 4], 9: [1, 2, 3], 11: [1, 2, 3]}
for degree, steps in step_counts.items():
    studies[degree] = study = layer.weighted_error(
        weight,
        {"energy": lambda u: (u**2).integral()},
        TIME,
        steps=steps,
        states=states,
        reference=exact_energy,
        formula=sc.cubature.formula(degree, dimension=1),
        method=sc.Tree(),
    )
    errors = ", ".join(f"{error:.1e}" for error in study.errors)
    print(f"degree {degree:2}: order {study.order:.2f}, from {steps} steps with errors {errors}")
    study.plot(ax, label=f"degree {degree}")
ax.legend(fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5))
figure.savefig("orders_in_time.png")

print("", studies[11], sep="\n")
