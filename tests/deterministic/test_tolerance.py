"""Cubature to a tolerance, against closed forms."""

import numpy as np
import pytest
from scipy import integrate, interpolate, linalg, stats

import spdecub as sc
from spdecub import hjm

METHODS = [sc.SparseGrid(), sc.Tree(), sc.Recombination()]
STOCK = sc.models.geometric_brownian_motion(mu=0.05, sigma=0.4)


def energy(u):
    return (u**2).integral()


def check(result, exact, rtol):
    assert result.converged
    assert result.settings["method"].startswith("cubature")
    assert (np.abs(result.value - exact) <= result.error).all()
    assert np.max(result.error) <= rtol * np.max(np.abs(exact)) * 1.001


def one_noise(modes=32):
    noise = [lambda t, u: 0.5 * np.sin(u.x) * u]
    return sc.SPDE(
        sc.Fourier(modes, 2 * np.pi), 0.1 * sc.laplacian, noise=noise, calculus="stratonovich", initial=1.0
    )


def mean_field(time, points=48):
    """Of `one_noise`, by collocation."""
    x, k = np.arange(points) * 2 * np.pi / points, np.fft.fftfreq(points, 1 / points)
    generator = np.fft.ifft(-0.1 * k**2 * np.fft.fft(np.eye(points))).real + np.diag(np.sin(x) ** 2 / 8)
    return linalg.expm(time * generator).sum(axis=1)


def test_the_default_gives_eight_digits_and_says_how():
    heat = sc.models.linear_heat("ito")
    result = sc.expect(heat, energy, 1.0, rtol=1e-8, seed=1)
    check(result, 8.30291000435, 1e-8)
    lines = result.explain().splitlines()
    assert lines[0].startswith("Method: cubature by sparse grids")
    assert "Trial of cubature: taken, since it needs less work." in lines


@pytest.mark.parametrize("modes, rtol", [(2, 1e-2), (24, 1e-4)])
def test_where_it_cannot_help_it_takes_under_a_tenth(modes, rtol):
    noise = [lambda t, u, k=k: 0.5 / k * np.cos(k * u.x) * u for k in range(1, modes + 1)]
    equation = sc.SPDE(sc.Fourier(64, 2 * np.pi), sc.laplacian, noise=noise, calculus="ito", initial=1.0)
    result = sc.expect(equation, energy, 0.25, rtol=rtol, seed=0)
    assert result.settings["method"] == "extrapolated multilevel QMC"
    costs = [line.split()[3] for line in result.explain().splitlines() if line.startswith("Cost of cubature")]
    assert sum(int(each.replace(",", "")) for each in costs) <= result.cost / 10


@pytest.mark.parametrize("method", METHODS, ids=repr)
def test_fields_at_several_times(method):
    result = sc.expect(one_noise(48), lambda u: u, [0.0, 0.5, 1.0], rtol=1e-6, method=method, seed=0)
    check(result, np.array([mean_field(time) for time in (0, 0.5, 1)]), 1e-6)


@pytest.mark.parametrize("method", METHODS, ids=repr)
def test_the_space_is_refined(method):
    result = sc.expect(one_noise(6), lambda u: u.at(0.0), 1.0, rtol=1e-7, method=method, refine=True, seed=0)
    check(result, mean_field(1)[0], 1e-7)
    assert int(result.settings["refinement"]) >= 4


@pytest.mark.parametrize("method", [sc.SparseGrid(), sc.Tree()], ids=repr)
def test_a_coarse_space_is_reported(method):
    with pytest.warns(sc.ResolutionWarning):
        result = sc.expect(one_noise(6), lambda u: u.at(0.0), 1.0, rtol=1e-4, method=method, seed=0)
    assert abs(result.value - mean_field(1)[0]) <= result.error + 1.5 * result.space_error


@pytest.mark.parametrize("method", [None, *METHODS], ids=repr)
def test_a_given_formula(method):
    formula = sc.cubature.formula(degree=7, dimension=1)
    result = sc.expect(
        one_noise(), lambda u: u.at(0.0), 1.0, rtol=1e-7, formula=formula, method=method, seed=0
    )
    check(result, mean_field(1)[0], 1e-7)
    assert "degree 7" in result.settings["method"]


@pytest.mark.parametrize("method", METHODS, ids=repr)
def test_a_nonlinear_ito_noise(method):
    # This is sinh(0.3 + 0.4 B).
    noise = [lambda t, y: 0.4 * np.sqrt(1 + y * y)]
    equation = sc.SDE(drift=lambda t, y: 0.08 * y, noise=noise, calculus="ito", initial=np.sinh(0.3))
    result = sc.expect(equation, lambda y: y[0] ** 2, 1.0, rtol=1e-8, method=method, seed=0)
    check(result, (np.cosh(0.6) * np.exp(0.32) - 1) / 2, 1e-8)


@pytest.mark.parametrize("method, rtol", list(zip(METHODS, [1e-7, 1e-6, 1e-3], strict=True)), ids=repr)
def test_random_numbers(method, rtol):
    rate, start = sc.Random(stats.uniform(0, 1)), sc.Random(stats.norm(0, 1))
    equation = sc.SDE(
        drift=lambda t, y: -rate * y, noise=[lambda t, y: 0.3 * y], calculus="ito", initial=start
    )
    result = sc.expect(equation, lambda y: y[0] ** 2, 0.5, rtol=rtol, method=method, seed=0)
    check(result, np.exp(0.045) * -np.expm1(-1), rtol)


def test_a_random_factor_on_a_coupled_generator():
    speed = sc.Random(stats.norm(1, 0.05))
    generator = [[speed * sc.laplacian, speed * sc.identity], [0, speed * sc.laplacian]]
    equation = sc.SPDE(sc.Fourier(4, 2 * np.pi), generator, calculus="ito", initial=(np.cos, np.cos))
    result = sc.expect(equation, lambda w: w[1].at(0.0), 3.0, rtol=1e-10, method=sc.SparseGrid(), seed=0)
    check(result, np.exp(-3 + 0.15**2 / 2), 1e-10)


def test_a_noise_that_does_nothing_at_the_origin():
    equation = sc.SPDE(
        sc.Fourier(4), sc.laplacian, noise=[1.0, lambda t, u: 0.5 * u], calculus="ito", initial=0.0
    )
    result = sc.expect(equation, energy, 1.0, rtol=1e-6, method=sc.SparseGrid(), seed=0)
    check(result, 4 * np.expm1(0.25), 1e-6)


def test_a_product_that_vanishes_on_all_planes():
    equation = sc.SDE(noise=np.eye(3).tolist(), calculus="ito", initial=[0.0, 0.0, 0.0])
    observable = lambda y: 5 + y[0] + 1e-4 * (y[0] * y[1] * y[2]) ** 2  # noqa: E731
    check(sc.expect(equation, observable, 1.0, rtol=1e-8, method=sc.SparseGrid(), seed=0), 5.0001, 1e-8)


def test_stiff_additive_noise_takes_exact_steps():
    heat = sc.models.additive_heat(modes=3)
    check(sc.expect(heat, energy, 1.0, rtol=1e-8, seed=0), heat.exact_energy(1.0), 1e-8)


def test_moments_and_path_integrals():
    variance = sc.moments(STOCK, lambda y: y[0], 1.0, order=2, rtol=1e-9, seed=0)["variance"]
    assert abs(variance.value - np.exp(0.1) * np.expm1(0.16)) <= variance.error < 2e-10
    average = sc.expect(STOCK, sc.path_integral(lambda t, y: y[0] ** 2), 1.0, rtol=1e-8, seed=0)
    check(average, np.expm1(0.26) / 0.26, 1e-8)


def test_workers_and_checkpoints_change_nothing(tmp_path):
    def run(**options):
        return sc.expect(one_noise(), energy, 1.0, rtol=1e-7, seed=0, **options)

    alone, path = run(workers=1), tmp_path / "run"
    with pytest.warns(sc.AccuracyWarning, match="budget"):
        run(budget=alone.cost // 10, checkpoint=path)
    resumed = run(workers=2, checkpoint=path)
    assert resumed.settings["method"].startswith("cubature")
    assert resumed.value == alone.value
    assert "taken from the file" in resumed.explain()


FEATURES = {
    "a far kink": lambda x: np.maximum(x - 4.7, 0),
    "a far jump": lambda x: 1.0 * (x < -4.7),
    "a window": lambda x: 1.0 * (np.abs(x - 0.9) < 0.01),
    "a peak": lambda x: np.exp(-(((x - 0.9) / 0.02) ** 2)),
    "a far bump": lambda x: np.exp(-((x - 5) ** 2) * 4),
}


@pytest.mark.filterwarnings("ignore::spdecub.errors.AccuracyWarning")
@pytest.mark.parametrize("method", METHODS, ids=repr)
@pytest.mark.parametrize("feature", FEATURES.values(), ids=FEATURES)
def test_what_lies_between_or_beyond_the_nodes_is_found_without_a_record(feature, method):
    motions = sc.SDE(noise=[0.6, 0.8], calculus="ito", initial=0.0)
    exact = (
        2
        + integrate.quad(
            lambda x: feature(x) * stats.norm.pdf(x), -9, 9, points=[-4.7, 0.89, 0.91, 4.7, 0.7, 1.1]
        )[0]
    )
    result = sc.expect(
        motions,
        lambda y: 1 + y[0] ** 2 + feature(np.asarray(y[0])),
        1.0,
        rtol=1e-9,
        method=method,
        budget=10**6,
        seed=0,
    )
    assert not result.converged and abs(result.value - exact) <= 2 * result.error


def test_a_record_shows_a_window_that_no_ray_meets():
    result = sc.expect(STOCK, lambda y: y[0] + (abs(y[0] - 1.2) < 1e-7), 1.0, method=sc.SparseGrid(), seed=0)
    assert "an observable branches" in result.explain()
    assert result.settings["method"] == "extrapolated multilevel QMC"


def test_a_kink_that_no_path_reaches_does_no_harm():
    check(sc.expect(STOCK, lambda y: np.maximum(y[0], -1), 1.0, rtol=1e-9, seed=0), np.exp(0.05), 1e-9)


@pytest.mark.filterwarnings("ignore::spdecub.errors.AccuracyWarning")
def test_a_kink_in_the_drift():
    equation = sc.SDE(drift=lambda t, y: np.maximum(y - 3.5, 0), noise=[1.0], calculus="ito", initial=0.0)
    result = sc.expect(
        equation, lambda y: 1 + y[0], 1.0, rtol=1e-9, method=sc.SparseGrid(), budget=10**7, seed=0
    )
    assert "may be blind" in result.explain()


CURVE = hjm.Curve.from_forward(lambda x: 0.04 - 0.02 * np.exp(-x / 2))


def test_options_against_quantlib():
    factors = [hjm.hull_white(0.01, 0.1), hjm.hull_white(0.015, 0.8)]
    call, bond = hjm.Model(CURVE, factors).price(
        [hjm.BondOption(2, 5, 0.89), hjm.ZeroBond(1.5)], rtol=1e-7, seed=0
    )
    assert call.run.settings["method"].startswith("cubature")
    assert abs(call.value - 0.01574865013934) <= call.error < 2e-9
    assert abs(bond.value - CURVE.discount(1.5)) <= bond.error


def test_options_under_a_volatility_that_reads_the_curve():
    model = hjm.Model(CURVE, [lambda t, f: 0.3 * f * np.exp(-0.1 * f.x)])
    caplet, floorlet = model.price([hjm.Caplet(2, 3, 0.04), hjm.Floorlet(2, 3, 0.04)], rtol=1e-5, seed=0)
    assert caplet.converged and caplet.run.settings["method"].startswith("cubature")
    swap = CURVE.discount(2) - 1.04 * CURVE.discount(3)
    assert abs(caplet.value - floorlet.value - swap) <= caplet.error + floorlet.error
    sampled = model.price(hjm.Caplet(2, 3, 0.04), steps=16, extrapolate=True, size=24, seed=0)
    assert abs(caplet.value - sampled.value) <= sampled.error < 1e-2 * caplet.value


@pytest.mark.parametrize(
    "options, words",
    [
        ({"method": sc.QuasiMonteCarlo(64)}, "method= may be sc.SparseGrid"),
        ({"formula": sc.cubature.formula(5, 2)}, "dimension 2, but the equation has 1"),
        ({"method": sc.Tree(), "steps": 2}, "one or the other"),
    ],
)
def test_bad_combinations(options, words):
    with pytest.raises(ValueError, match=words):
        sc.expect(STOCK, lambda y: y[0], 1.0, rtol=1e-6, **options)


def test_what_no_cubature_can_follow_is_refused():
    white = sc.SPDE(sc.Sine(8), sc.laplacian, noise=sc.WhiteNoise(), calculus="ito", initial=0.0)
    with pytest.raises(ValueError, match="each mode of the space"):
        sc.expect(white, energy, 1.0, rtol=1e-6, method=sc.SparseGrid())
    with pytest.raises(ValueError, match="Brownian bridges"):
        sc.expect(STOCK, sc.first_passage(lambda y: y[0] - 2), 1.0, rtol=1e-6, method=sc.Tree())
    with pytest.raises(ValueError, match="at most 512 normal numbers"):
        sc.expect(STOCK, lambda y: y[0], 1.0, steps=1000, method=sc.SparseGrid())


def test_a_function_that_fails_far_out_is_sampled():
    def from_a_table(y):
        return interpolate.interp1d([0, 12], [0, 12])(np.asarray(y[0]))

    result = sc.expect(STOCK, from_a_table, 1.0, rtol=1e-4, method=sc.SparseGrid(), seed=0)
    assert "a function failed on a far node or ray" in result.explain()
    assert result.converged and abs(result.value - np.exp(0.05)) <= 2 * result.error
