"""Noise that feeds modes which turn fast. Itô's formula gives the mean of what the equations conserve."""

import numpy as np
import pytest
from scipy import stats

import spdecub as sc

PI = np.pi
RUN = {"seed": 0, "workers": 1}
pytestmark = pytest.mark.filterwarnings("ignore::spdecub.ResolutionWarning")


def band(top, variance, **more):
    return sc.QWiener(spectrum=lambda k: variance * (np.abs(k) <= top), **more)


def korteweg_de_vries(modes, top, variance):
    terms = {"drift": lambda t, u: -3 * (u**2).diff(), "noise": band(top, variance), "calculus": "ito"}
    return sc.SPDE(sc.Fourier(modes, 2 * PI), -(sc.derivative(0) ** 3), initial=np.sin, **terms)


def schroedinger(noise, calculus="ito"):
    terms = {"drift": lambda t, u: 2j * abs(u) ** 2 * u, "noise": noise, "calculus": calculus}
    return sc.SPDE(sc.Fourier(32, 2 * PI), 3j * sc.laplacian, initial=lambda x: np.exp(1j * x), **terms)


def mass(u):
    return (abs(u) ** 2).integral()


BENJAMIN_ONO = sc.SPDE(
    sc.Fourier(32, 2 * PI),
    lambda k: 3j * k * np.abs(k),
    drift=lambda t, u: -(u**2).diff(),
    noise=band(10, 0.1),
    calculus="ito",
    initial=np.sin,
)


@pytest.mark.parametrize(
    ("equation", "exact"),
    [
        (korteweg_de_vries(24, 6, 0.1), PI + 1.3),
        (BENJAMIN_ONO, PI + 2.1),
        (schroedinger(band(10, 0.1)), 2 * PI + 2.1),
        (schroedinger(band(8, 0.03, amplitude=lambda t, u: 1j * u), "stratonovich"), 2 * PI),
    ],
    ids=["Korteweg–de Vries", "Benjamin–Ono", "Schrödinger", "a random potential"],
)
def test_a_run_meets_itos_balance(equation, exact):
    result = sc.expect(equation, mass, 1.0, rtol=2e-2, **RUN)
    assert result.converged and abs(result.value - exact) < result.error
    assert "drift's flow" in result.explain() or "generator, drift and noise" in result.explain()


def test_the_plateau_that_was_reported_is_gone_on_given_steps_and_in_simulate():
    """φ-functions give 5.5 on 64 to 1,024 steps."""
    equation, exact = korteweg_de_vries(64, 15, 0.09), PI + 2.79
    result = sc.expect(equation, mass, 1.0, steps=256, method=sc.QuasiMonteCarlo(1024), **RUN)
    assert abs(result.value - exact) < result.sampling_error < 0.1
    values = sc.simulate(equation, 1.0, samples=600, substeps=1, observable=mass, seed=0).values[:, -1]
    assert abs(values.mean() - exact) < 2.5 * stats.sem(values) < 0.15


def energy(u):
    return (3 * abs(u.diff()) ** 2 - abs(u) ** 4).integral()


def test_the_energy_which_no_step_conserves_grows_as_itos_formula_says():
    """By Σ q (3 k² − 2 mass / π) per unit of time."""
    k, variance = np.arange(-8, 9), 0.02
    mean_mass = 2 * PI + variance * len(k) / 2
    equation = schroedinger([band(8, variance / 2), band(8, variance / 2, amplitude=1j)])
    result = sc.expect(equation, energy, 1.0, rtol=8e-2, **RUN)
    assert abs(result.value - 4 * PI - variance * (3 * k**2 - 2 * mean_mass / PI).sum()) < 1.5 * result.error


@pytest.mark.parametrize("amplitude", [1.0, lambda t, u: 1j * u], ids=["mild", "flows"])
def test_under_faint_noise_it_is_kept_at_order_two(amplitude):
    equation = schroedinger(band(8, 1e-20, amplitude=amplitude), "stratonovich")
    equation = equation.replace(initial=lambda x: 1 + 0.5 * np.exp(1j * x))
    exact = 2 * PI * (0.75 - 1.25**2 - 0.5)
    runs = [sc.expect(equation, energy, 1.0, steps=n, method=sc.MonteCarlo(2), **RUN) for n in (128, 256)]
    coarse, fine = (abs(each.value - exact) for each in runs)
    assert coarse / fine == pytest.approx(4, rel=0.1) and fine < 1e-3
    assert "drift's flow" in runs[0].explain() or "generator, drift and noise" in runs[0].explain()
