"""Levels that agree and are all wrong. No pilot run knows these symptoms, and the audit finds them."""

import numpy as np
import pytest
from scipy import stats

import spdecub as sc
from spdecub.schemes import dispersive

PI = np.pi
RUN = {"seed": 0, "workers": 1}
EXACT = PI + 0.15 * 15


def energy(u):
    return (u**2).integral()


@pytest.fixture
def plateau(monkeypatch):
    """Korteweg and de Vries' equation in φ-functions, which lose 7 % of ∫u² on 32, 64 and 128 steps."""
    monkeypatch.setattr(dispersive, "DISPERSIVE_PHASE", np.inf)
    return sc.SPDE(
        sc.Fourier(24, 2 * PI),
        -2 * sc.derivative(0) ** 3,
        drift=lambda t, u: -3 * (u**2).diff(),
        noise=sc.QWiener(spectrum=lambda k: 0.15 * (np.abs(k) <= 7)),
        calculus="ito",
        initial=np.sin,
    )


@pytest.mark.filterwarnings("ignore::spdecub.ResolutionWarning")
def test_a_run_goes_on_beyond_a_plateau(plateau):
    result = sc.expect(plateau, energy, 1.0, rtol=3e-2, **RUN)
    assert result.converged and abs(result.value - EXACT) < result.error
    assert "steps show an error of" in result.explain()


@pytest.mark.filterwarnings("ignore::spdecub.ResolutionWarning")
def test_given_steps_on_a_plateau_get_a_wider_bar_and_a_warning(plateau):
    with pytest.warns(sc.AccuracyWarning, match="far shorter steps differ"):
        result = sc.expect(plateau, energy, 1.0, steps=64, extrapolate=True, **RUN)
    assert 0.05 * EXACT < abs(result.value - EXACT) < result.error


def test_simulate_goes_on_beyond_a_plateau(plateau):
    values = sc.simulate(plateau, 1.0, samples=1000, steps=4, observable=energy, seed=0).values[:, -1]
    assert abs(values.mean() - EXACT) < 0.01 * EXACT + 2.5 * stats.sem(values)


def test_a_jumping_payoff_of_a_path_integral():
    """It is the chance of a passage, which steps see at order ½."""
    walk = sc.SDE(drift=0.5, noise=[1.0], calculus="ito", initial=0.0)
    passed = sc.path_integral(lambda t, y: np.maximum(y[0] - 1, 0), lambda y, area: area > 0)
    result = sc.expect(walk, passed, 1.0, rtol=2e-2, **RUN)
    assert result.converged and abs(result.value - 0.49014) < result.error


@pytest.mark.parametrize("options", [{"rtol": 1e-2}, {"steps": 8, "extrapolate": True}])
@pytest.mark.parametrize("on_a_space", [False, True])
def test_a_function_that_hides_from_its_record_is_named(on_a_space, options):
    def noise(t, y):
        return 2.0 if type(t) is float and t > 0.5 else 1.0

    terms = {"noise": [noise], "calculus": "ito", "initial": 0.0}
    equation = sc.SPDE(sc.Fourier(4), sc.laplacian, **terms) if on_a_space else sc.SDE(**terms)
    with pytest.warns(sc.AccuracyWarning, match=r"noise\[0\] gave other values"):
        result = sc.expect(equation, energy if on_a_space else lambda y: y[0] ** 2, 1.0, **options, **RUN)
    assert not result.converged


def test_a_sound_run_passes_for_a_small_share_of_its_work():
    result = sc.expect(sc.models.allen_cahn(), energy, 1.0, rtol=1e-4, **RUN)
    lines = result.explain().splitlines()
    (line,) = (each for each in lines if each.startswith("Cost") and "the audit" in each)
    assert abs(result.value - 3.703748) < result.error and "show an error" not in result.explain()
    assert 0 < int(line.split(": ")[1].split()[0].replace(",", "")) < result.cost / 5
