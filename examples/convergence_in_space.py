"""Spectral convergence against that of P1 and P2 elements, which need Firedrake.

The equation is du = 0.02 u″ dt + ½ u ∘ dB on [0, 1] with zero ends, from a function whose sine coefficients
are 2⁻ᵏ. Every run takes the same steps and paths, so differences between runs show the spatial error alone.
"""

import importlib.util

import matplotlib.pyplot as plt
import numpy as np

import spdecub as sc

equation = sc.SPDE(
    sc.Sine(8),
    generator=0.02 * sc.laplacian,
    noise=[lambda t, u: 0.5 * u],
    calculus="stratonovich",
    initial=lambda x: np.sin(np.pi * x) / (2.5 - 2 * np.cos(np.pi * x)),
)
spaces = {"sines": [sc.Sine(n) for n in (2, 4, 6, 8, 10, 12, 16)]}

if importlib.util.find_spec("firedrake"):
    import firedrake as fd

    def elements(cells, degree):
        V = fd.FunctionSpace(fd.UnitIntervalMesh(cells), "Lagrange", degree)
        return sc.FiniteElement(V, bcs=[fd.DirichletBC(V, 0, "on_boundary")])

    spaces |= {f"P{degree}": [elements(cells, degree) for cells in (8, 16, 32, 64, 128)] for degree in (1, 2)}
else:
    print("Firedrake is not installed, so P1 and P2 are left out.\n")

figure, panels = plt.subplots(1, min(len(spaces), 2), sharey=True, squeeze=False, layout="constrained")
studies = {}
for name, family in spaces.items():
    studies[name] = study = sc.convergence_in_space(
        equation, {"energy": lambda u: (u**2).integral()}, time=0.25, spaces=family, steps=4, seed=0
    )
    print(name, study, "", sep="\n")
    study.plot(panels[0, 0 if name == "sines" else 1], label=name)
figure.set_size_inches(4.5 * panels.size, 4.5)
figure.savefig("convergence_in_space.png")
