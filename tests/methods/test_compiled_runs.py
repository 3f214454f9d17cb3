"""Runs whose steps are compiled, against closed forms and against the same steps in NumPy."""

import math
from dataclasses import replace

import numpy as np
import pytest
import scipy.special
import scipy.stats

import spdecub as sc
from spdecub.methods.multilevel import hierarchy
from spdecub.methods.problem import Problem
from spdecub.methods.sampling.paths import GaussianPaths
from spdecub.methods.sampling.quantiles import polynomial_quantiles
from spdecub.methods.sampling.samples import Samples
from spdecub.methods.sampling.sobol import Points
from spdecub.methods.sampling.sorted_paths import SortedPaths
from spdecub.methods.time_grid import TimeGrid
from spdecub.observables.observer import Observer

SPLITTING = "merged splitting"
ADDITIVE, ROOT = [[0, 0.8]], [lambda t, y: [0, 0.4 * np.sqrt(1 + y[0] ** 2)]]


@pytest.fixture
def eager(monkeypatch):
    monkeypatch.setattr(hierarchy, "COMPILING_WORK", 0)
    monkeypatch.setattr(hierarchy, "TRACING_WORK", 0)


def driven(t, y):
    return np.array([y[1], 4 * (np.cos(t) * (t < 1) + y[0] - y[0] ** 3) - y[1]])


def samples(equation, observable, paths):
    problem = Problem(dynamics := equation.dynamics, Observer(dynamics, {0: observable}))
    paths = replace(paths, grid=problem.completed(paths.grid))
    task = Samples(paths, Points(0, 0, True), range(4), range(64), detailed=True)
    with np.errstate(all="ignore"):
        return task(problem), replace(task, paths=paths.in_machine_code(problem))(problem)


@pytest.mark.parametrize("observable", [lambda y: y[0] ** 2, sc.first_passage(lambda y: y[1] + y[0] / 2)])
@pytest.mark.parametrize(
    ("scheme", "noise"),
    [
        ("mild", ADDITIVE),
        ("mild with kicks", ADDITIVE),
        ("mild with double integrals", ROOT),
        (SPLITTING, ROOT),
        (SPLITTING, [*ADDITIVE, lambda t, y: [0.2 * np.cos(t) * y[0], 0]]),
    ],
)
def test_sdes_take_the_same_steps_also_where_they_halve_them(scheme, noise, observable, machine_steps):
    equation = sc.SDE(drift=driven, noise=noise, calculus="ito", initial=[1.8, 0], breaks=[1.0])
    grid = TimeGrid.of(16, np.array([2.0]))
    plain, ours = samples(equation, observable, GaussianPaths(grid, 2, scheme, swapped=True))
    assert machine_steps() > 8
    np.testing.assert_allclose(ours, plain, rtol=1e-7, atol=1e-7)


def test_complex_sdes_take_the_same_steps(machine_steps):
    drift, noise = lambda t, z: (1 + 2j) * z - (1 - 1j) * abs(z) ** 2 * z, lambda t, z: 0.3j * z.conj()
    laser = sc.SDE(drift=drift, noise=[noise, 0.2j], calculus="ito", initial=0.5 + 0j)
    plain, ours = samples(
        laser, lambda z: z[0], GaussianPaths(TimeGrid.of(16, np.array([2.0])), 2, SPLITTING)
    )
    assert machine_steps() > 8
    np.testing.assert_allclose(ours, plain, rtol=1e-7, atol=1e-7)


def test_sorted_and_streamed_paths_take_the_same_numbers(machine_steps):
    equation = sc.SDE(drift=lambda t, y: -np.sin(y), noise=[1.0], calculus="ito", initial=1.0)
    long, short = (TimeGrid.of(steps, np.array([2.0])) for steps in (300, 2))
    for paths in GaussianPaths(long, 1, "mild", streamed=True), SortedPaths(short, scheme="mild"):
        plain, ours = samples(equation, lambda y: y[0] ** 2, paths)
        assert machine_steps() > 2
        np.testing.assert_allclose(ours, plain, rtol=1e-4)


def test_compiled_points_are_the_same():
    plain, ours = (next(Points(0, 1, True).quick_blocks(range(3), range(512), 16, 512, c))[0] for c in (0, 1))
    assert 0 < np.abs(ours - plain).max() < 1e-4
    bits = np.r_[np.random.default_rng(0).integers(0, 2**32, 10**5), 0, 99, 2**32 - 1].astype(np.uint32)
    assert np.abs(polynomial_quantiles(bits) - scipy.special.ndtri((bits + 0.5) / 2**32)).max() < 4e-6


@pytest.mark.parametrize(
    "drift",
    [
        lambda t, y: -math.cos(0 * t) * np.sin(y),
        lambda t, y: -np.sin(y) if t < 99 else y,
        lambda t, y, one=sc.Random(scipy.stats.uniform(1, 1e-9)): -one * np.sin(y),  # noqa: B008
        lambda t, y: -np.sin(y),
    ],
)
def test_a_long_run_reaches_the_gibbs_law_whether_or_not_it_has_a_record(drift, eager):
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
def test_a_rate_is_followed_however_the_function_reads_the_time(rate, space, eager):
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
def test_a_field_has_its_closed_form_whatever_the_workers_and_after_a_checkpoint(
    eager, machine_steps, tmp_path
):
    def run(**options):
        return sc.expect(disguised_heat(), lambda u: (u**2).integral(), 1.0, rtol=3e-3, seed=0, **options)

    rates, here = 2 + 0.2 * np.arange(-31, 32) ** 2, run(workers=1)
    exact = 2 * np.pi * 0.7**2 * np.exp(-2) + 0.09 * (-np.expm1(-rates) / rates).sum()
    assert machine_steps() > 100 and here.converged and abs(here.value - exact) < here.error
    assert run(workers=2, checkpoint=tmp_path / "run").value == here.value
    assert run(workers=1, checkpoint=tmp_path / "run").value == here.value


def test_a_blow_up_still_names_the_field(eager):
    equation = sc.SDE(drift=lambda t, y: np.log(y), noise=[1.0], calculus="ito", initial=1.0)
    with pytest.raises(sc.BlowUpError, match="drift gave NaN"):
        sc.expect(equation, lambda y: y[0], 3.0, rtol=1e-2, seed=0, workers=1)
