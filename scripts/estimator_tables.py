"""Writes the tables on which the estimator is tested, and draws the figure of docs/estimator.md.

Each table holds the errors of a textbook scheme on doubling levels. They are computed without spdecub, and
without sampling. The plateau in the figure takes about a minute.
"""

import json
from pathlib import Path
from unittest.mock import patch

import matplotlib.pyplot as plt
import numpy as np
from scipy import signal, special, stats

import spdecub as sc
from spdecub.methods.error_estimate import Expected, Table, remainder
from spdecub.observables.readout import Readout
from spdecub.schemes import dispersive

ROOT = Path(__file__).parents[1]
LEVELS = 2 ** np.arange(1, 11)


def ornstein_uhlenbeck(steps, order):
    """E y² of dy = −3 y dt + dB from 1, by Euler's or Heun's steps."""
    h = 1 / steps
    decay, gain = (1 - 3 * h, 1) if order == 1 else (1 - 3 * h + 4.5 * h * h, 1 - 1.5 * h)
    kept = decay ** (2 * steps)
    return kept + gain**2 * h * (1 - kept) / (1 - decay**2) - (1 + 5 * np.exp(-6)) / 6


def passage(steps):
    """The chance that t/2 + B lies above 1 at the end of some step."""
    width = 2e-4
    y, h = 1 - width * (np.arange(40_000)[::-1] + 0.5), 1 / steps
    kernel = width * stats.norm.pdf(width * np.arange(-30_000, 30_001), h / 2, np.sqrt(h))
    density = stats.norm.pdf(y, h / 2, np.sqrt(h))
    for _ in range(steps - 1):
        density = signal.fftconvolve(density, kernel, mode="same")
    return 1 - width * density.sum() - stats.norm.sf(0.5) - np.e * stats.norm.sf(1.5)


def white_noise(modes):
    """The stationary ∫u² of the heat equation on so many sine modes."""
    return (0.5 / (np.pi * np.arange(1, modes + 1)) ** 2).sum() - 1 / 12


def pendulum(steps, end):
    """Its angle by Störmer and Verlet's steps, from rest at 2."""
    angle, speed, h = 2.0, 0.0, end / steps
    for _ in range(steps):
        speed -= h / 2 * np.sin(angle)
        angle += h * speed
        speed -= h / 2 * np.sin(angle)
    modulus = np.sin(1.0) ** 2
    return angle - 2 * np.arcsin(np.sin(1.0) * special.ellipj(special.ellipk(modulus) - end, modulus)[0])


def call(steps):
    """A call at the money on the binomial tree of Cox, Ross and Rubinstein, with a deviation of 0.4."""
    up, rises = np.exp(0.4 / np.sqrt(steps)), np.arange(steps + 1)
    chances = stats.binom.pmf(rises, steps, 1 / (1 + up))
    return chances @ np.maximum(up ** (2.0 * rises - steps) - 1, 0) - (2 * stats.norm.cdf(0.2) - 1)


def tables():
    """By name: the order that a run would assume, the true one, and the errors."""
    made = {
        "a barrier that is watched at the steps": (2, 0.5, map(passage, LEVELS.tolist())),
        "white noise on sine modes": (2, 1, map(white_noise, LEVELS)),
        "Euler's steps": (1, 1, (ornstein_uhlenbeck(2 * n, 1) for n in LEVELS)),
        "Heun's steps": (2, 2, (ornstein_uhlenbeck(2 * n, 2) for n in LEVELS)),
        "a kinked payoff on a tree": (2, 1, map(call, LEVELS)),
        "a pendulum": (2, 2, (pendulum(16 * n, 20.0) for n in LEVELS)),
    }
    return {
        name: {"nominal order": nominal, "order": order, "errors": [float(f"{e:.10g}") for e in errors]}
        for name, (nominal, order, errors) in made.items()
    }


def draw_bars(axes, stored):
    for name in ("a barrier that is watched at the steps", "a kinked payoff on a tree", "Heun's steps"):
        errors, expected = np.array(stored[name]["errors"]), Expected.in_step(stored[name]["nominal order"])
        differences, left, bars = np.diff(errors).reshape(-1, 1, 1), [], []
        for count in range(2, len(errors)):
            rest = remainder(Table(differences[:count], 0 * differences[:count]), expected, Readout([]))
            left.append(abs(errors[count] + (rest.share * differences[count - 1]).item()))
            bars.append(rest.error.item())
        (line,) = axes.semilogy(range(2, len(errors)), bars, label=name)
        axes.semilogy(range(2, len(errors)), left, "o", color=line.get_color())
    axes.set(xlabel="level L", title="Bars (lines) and true errors (dots)")
    axes.legend(loc="lower left", fontsize="small")


def draw_plateau(axes):
    equation = sc.SPDE(
        sc.Fourier(24, 2 * np.pi),
        -2 * sc.derivative(0) ** 3,
        drift=lambda t, u: -3 * (u**2).diff(),
        noise=sc.QWiener(spectrum=lambda k: 0.15 * (np.abs(k) <= 7)),
        calculus="ito",
        initial=np.sin,
    )
    for name, phase in (("φ-functions", np.inf), ("split drift", dispersive.DISPERSIVE_PHASE)):
        steps, options = 16 * LEVELS[:6], {"method": sc.QuasiMonteCarlo(2**13), "seed": 0, "workers": 1}
        with patch.object(dispersive, "DISPERSIVE_PHASE", phase):
            runs = [sc.expect(equation, lambda u: (u**2).integral(), 1, steps=n, **options) for n in steps]
        axes.errorbar(steps, *np.transpose([(r.value, r.sampling_error) for r in runs]), fmt="o-", label=name)
    axes.axhline(np.pi + 0.15 * 15, color="black", linewidth=0.8, label="Itô's balance")
    axes.set(xscale="log", xlabel="steps", title="E ∫u² of stochastic KdV")
    axes.legend(loc="lower right", fontsize="small")


if __name__ == "__main__":
    stored = tables()
    (ROOT / "tests/methods/tables.json").write_text(json.dumps(stored, indent=1) + "\n", encoding="utf-8")
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
    draw_bars(left, stored)
    draw_plateau(right)
    figure.savefig(ROOT / "docs/estimator.png", dpi=100)
