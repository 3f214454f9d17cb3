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


def damped(generator, noise, initial, drift=lambda t, u: -u - 0.5 * (u**2).diff()):
    return sc.SPDE(
        sc.Fourier(32, 2 * PI), generator, drift=drift, noise=noise, calculus="ito", initial=initial
    )


def two_waves(x):
    return np.cos(x) + 0.5 * np.cos(5 * x)


KAWAHARA = sc.derivative(0) ** 5 - sc.derivative(0) ** 3
DECAYED, FED = 1.25 * PI * np.exp(-2), PI * (1 - np.exp(-2)) / 2


@pytest.mark.parametrize("size", [0, 0.1])
def test_fast_initial_data_feel_the_drift(size):
    equation = damped(KAWAHARA, [lambda t, u: size * np.cos(u.x)] * bool(size), two_waves)
    result = sc.expect(equation, mass, 1.0, rtol=1e-2, **RUN)
    assert result.converged and abs(result.value - DECAYED - size**2 * FED) < result.error
    path = sc.simulate(equation, 1.0, samples=400, steps=4, observable=mass, seed=0).values[:, -1]
    assert path.mean() == pytest.approx(DECAYED + size**2 * FED, rel=0.05)


WEAK_MODE = damped(
    KAWAHARA,
    [lambda t, u: 0.02 * np.cos(14 * u.x), lambda t, u: np.cos(u.x)],
    0.0,
    lambda t, u: -u - 1e-6 * u**3,
)


def slope(u):
    return (u.diff() ** 2).integral()


def test_so_does_a_weak_mode_of_the_noise():
    result = sc.expect(WEAK_MODE, slope, 1.0, rtol=6e-2, **RUN)
    assert result.converged and abs(result.value - 1.0784 * FED) < result.error


@pytest.mark.parametrize(
    ("equation", "observable", "steps", "exact"),
    [
        (WEAK_MODE, slope, 32, 1.0784 * FED),
        (damped(4000 * sc.derivative(0), [], two_waves, lambda t, u: -u), mass, 8, DECAYED),
        (damped(KAWAHARA, [lambda t, u: 0.1 * u], two_waves), mass, 8, DECAYED * np.exp(0.01)),
    ],
    ids=["samples", "no noise", "a tree"],
)
def test_where_given_steps_keep_their_scheme_the_audit_takes_the_other(equation, observable, steps, exact):
    with pytest.warns(sc.AccuracyWarning, match="far shorter steps differ"):
        result = sc.expect(equation, observable, 1.0, steps=steps, extrapolate=True, **RUN)
    assert result.error / 3 < abs(result.value - exact) < result.error


def test_and_leaves_smooth_data_their_small_bar():
    equation = damped(KAWAHARA, [], lambda x: 0.1 * np.cos(x))
    result = sc.expect(equation, mass, 1.0, steps=256, extrapolate=True, **RUN)
    assert abs(result.value - 0.01 * PI * np.exp(-2)) < result.error < 1e-7
