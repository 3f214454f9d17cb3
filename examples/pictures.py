"""Sample paths, means with their deviations, and cubature paths."""

import matplotlib.pyplot as plt
import numpy as np

import spdecub as sc

line = sc.models.allen_cahn()
plane = sc.SPDE(
    sc.Sine((24, 12), length=(2, 1)),
    generator=0.1 * sc.laplacian,
    noise=[lambda t, u: u.x / 2 * u],
    calculus="ito",
    initial=lambda x, y: np.sin(np.pi * x / 2) * np.sin(np.pi * y),
)
energies = sc.simulate(line, 3.0, samples=30, observable=lambda u: (u**2).integral(), seed=0)
by_hand = {"order": 2, "steps": 8, "method": sc.QuasiMonteCarlo(512), "seed": 0}

figure, panels = plt.subplots(2, 3, figsize=(14, 8), layout="constrained")
sc.plotting.sample_paths(sc.simulate(line, 6.0, seed=0), panels[0, 0]).set_title("one Allen–Cahn path")
sc.plotting.sample_paths(energies, panels[0, 1]).set_title("energies of 30 paths")
sc.plotting.cubature_paths(sc.cubature.formula(7, 1), panels[0, 2]).set_title("a formula of degree 7")
sc.plotting.mean_and_deviation(sc.moments(line, lambda u: u, 1.0, **by_hand), panels[1, 0])
sc.plotting.mean_and_deviation(energies, panels[1, 1], label="mean energy")
sc.plotting.mean_and_deviation(sc.moments(plane, lambda u: u, 0.5, **by_hand), panels[1, 2])
figure.savefig("pictures.png")
