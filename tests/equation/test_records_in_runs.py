"""Runs against closed forms, whether or not their functions have a record."""

import math

import numpy as np
import pytest
import scipy.special
import scipy.stats

import spdecub as sc


@pytest.mark.parametrize(
    "drift",
    [
        lambda t, y: -math.cos(0 * t) * np.sin(y),
        lambda t, y: -np.sin(y) if t < 99 else y,
        lambda t, y, one=sc.Random(scipy.stats.uniform(1, 1e-9)): -one * np.sin(y),  # noqa: B008
        lambda t, y: -np.sin(y),
    ],
)
def test_a_long_run_reaches_the_gibbs_law_whether_or_not_it_has_a_record(drift):
    wells = sc.SDE(drift=drift, noise=[2**0.5], calculus="ito", initial=0.0)
    result = sc.expect(wells, lambda y: np.cos(y[0]), 10.0, rtol=1e-2, seed=0, workers=1)
    assert result.converged and abs(result.value - scipy.special.i1(1) / scipy.special.i0(1)) < result.error


def pulse(t):
    return np.interp(t, [0.4, 0.5, 0.6], [0, 5, 0])


@pytest.mark.parametrize(
    "rate",
    [
        lambda t: pulse(np.array(t, ndmin=1))[0],
        lambda t: pulse(t) if isinstance(t, float) else 0 * t,
        lambda t: 5 * np.maximum(1 - 10 * abs(t - 0.5), 0),
    ],
)
@pytest.mark.parametrize("space", [None, sc.Fourier(32)])
def test_a_rate_is_followed_however_the_function_reads_the_time(rate, space):
    terms = {"drift": lambda t, u: rate(t) * abs(u), "noise": [lambda t, u: 0.3 * u], "calculus": "ito"}
    if space:
        equation, mean = sc.SPDE(space, sc.laplacian, initial=1.0, **terms), lambda u: u.integral()
    else:
        equation, mean = sc.SDE(initial=1.0, **terms), lambda y: y[0]
    result = sc.expect(equation, mean, 1.0, rtol=1e-3, seed=0, workers=1)
    assert result.converged and abs(result.value - np.exp(0.5)) < result.error


def disguised_heat():
    """The drift is −u in disguise, so each mode is an Ornstein–Uhlenbeck process."""
    terms = {"drift": lambda t, u: 10 - np.abs(u + 10), "noise": sc.WhiteNoise(0.3), "calculus": "ito"}
    return sc.SPDE(sc.Fourier(64, 2 * np.pi), 0.1 * sc.laplacian, initial=0.7, **terms)


@pytest.mark.filterwarnings("ignore::spdecub.errors.ResolutionWarning")
def test_a_field_has_its_closed_form_whatever_the_workers_and_after_a_checkpoint(tmp_path):
    def run(**options):
        return sc.expect(disguised_heat(), lambda u: (u**2).integral(), 1.0, rtol=3e-3, seed=0, **options)

    rates, here = 2 + 0.2 * np.arange(-31, 32) ** 2, run(workers=1)
    exact = 2 * np.pi * 0.7**2 * np.exp(-2) + 0.09 * (-np.expm1(-rates) / rates).sum()
    assert here.converged and abs(here.value - exact) < here.error
    assert run(workers=2, checkpoint=tmp_path / "run").value == here.value
    assert run(workers=1, checkpoint=tmp_path / "run").value == here.value


def test_a_blow_up_still_names_the_field():
    equation = sc.SDE(drift=lambda t, y: np.log(y), noise=[1.0], calculus="ito", initial=1.0)
    with pytest.raises(sc.BlowUpError, match="drift gave NaN"):
        sc.expect(equation, lambda y: y[0], 3.0, rtol=1e-2, seed=0, workers=1)
