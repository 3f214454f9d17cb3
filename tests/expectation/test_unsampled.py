"""Events that no path meets, and means that do not exist."""

import warnings

import numpy as np
import pytest
from scipy import stats

import spdecub as sc
from spdecub import hjm

RUN = {"seed": 0, "workers": 1}
BROWNIAN = sc.SDE(noise=[1.0], calculus="ito", initial=0.0)
HEAT = sc.SPDE(sc.Fourier(32, 2 * np.pi), sc.laplacian - 1, noise=sc.WhiteNoise(), calculus="ito", initial=0)
RATES = 1 + np.arange(-15, 16) ** 2.0
DEVIATION = np.sqrt((-np.expm1(-2 * RATES) / (2 * RATES)).sum() / (2 * np.pi))
TAIL = stats.norm.sf(7)

UNMET = {
    "indicator": (lambda y: y[0] > 7, TAIL),
    "complement": (lambda y: y[0] < 7, 1 - TAIL),
    "scaled": (lambda y: 5.0 * (y[0] > 7), 5 * TAIL),
    "far": (lambda y: np.where(y[0] > 500, 5.0, 0.0), 0),
    "call": (lambda y: np.maximum(y[0] - 7, 0), stats.norm.pdf(7) - 7 * TAIL),
    "window": (lambda y: abs(y[0]) < 1e-9, 2e-9 * stats.norm.pdf(0)),
    "passage": (sc.first_passage(lambda y: y[0] - 50), 0),
    "dates": (sc.at_times([0.5, 1], lambda x, y: 1.0 * (y[0] - x[0] > 5)), stats.norm.sf(5 * np.sqrt(2))),
    "occupation": (sc.path_integral(lambda t, y: y[0] > 7), 0),
}


def test_a_tolerance_below_what_the_paths_allow_is_not_met():
    chance = stats.norm.sf(2.27036 / DEVIATION)
    assert chance == pytest.approx(1.017e-6, rel=1e-3)
    with pytest.warns(sc.AccuracyWarning, match="budget.*event that none has met"):
        result = sc.expect(HEAT, lambda u: u.at(0.0) > 2.27036, 1.0, atol=1e-7, budget=30_000, **RUN)
    assert not result.converged and result.value == 0
    assert chance < 3 / sum(result.paths) <= result.error


@pytest.mark.parametrize("kind", UNMET)
def test_a_run_goes_on_until_the_bound_meets_the_tolerance(kind):
    observable, exact = UNMET[kind]
    result = sc.expect(BROWNIAN, observable, 1.0, atol=1e-3, **RUN)
    assert result.converged and abs(result.value - exact) <= result.error
    assert 0.1 / sum(result.paths) < result.error <= 1e-3


@pytest.mark.parametrize("method", [sc.MonteCarlo(1000), sc.QuasiMonteCarlo(1000)], ids=repr)
@pytest.mark.parametrize(("kind", "size"), [("indicator", 1), ("complement", 1), ("scaled", 5), ("far", 5)])
def test_samples_by_hand_get_the_rule_of_three(kind, size, method):
    result = sc.expect(BROWNIAN, UNMET[kind][0], 1.0, steps=2, method=method, **RUN)
    assert result.sampling_error == pytest.approx(3 * size / 1000)


@pytest.mark.parametrize(
    "options",
    [
        {"atol": 1e-3},
        {"steps": 16, "method": sc.MonteCarlo(1000)},
        {"steps": 4, "method": sc.QuasiMonteCarlo(1024)},
    ],
)
@pytest.mark.parametrize("barrier", [4, 5])
def test_a_rare_passage_is_one_although_every_path_has_a_chance_of_it(barrier, options):
    passage = sc.first_passage(lambda y: y[0] - barrier)
    for seed in range(4):
        result = sc.expect(BROWNIAN, passage, 1.0, seed=seed, workers=1, **options)
        assert abs(result.value - 2 * stats.norm.sf(barrier)) < result.sampling_error < 1e-2


def test_a_tree_bounds_nothing_beyond_its_nodes():
    observables = [lambda y: 5.0 * (y[0] > 4), lambda y: y[0] ** 2]
    result = sc.expect(BROWNIAN, observables, 1.0, steps=4, method=sc.Tree(), extrapolate=True)
    assert (result[0].value, result[0].error) == (0, 5) and result[1].error < 1e-12


def test_every_point_of_a_field_and_every_moment_has_a_bar():
    field = sc.expect(HEAT, lambda u: u > 2.0, [0, 1], atol=1e-3, **RUN)
    assert (field.value[1] == 0).any() and not field.error[0].any()
    assert (np.abs(field.value[1] - stats.norm.sf(2 / DEVIATION)) < field.error[1]).all()
    moments = sc.moments(BROWNIAN, lambda y: y[0] > 7, 1.0, order=2, atol=1e-3, **RUN)
    assert all(each.value == 0 and each.error > TAIL for each in moments.values())


def test_events_in_the_drift_in_the_data_and_in_other_kinds_of_run():
    gated = sc.SDE(drift=lambda t, y: [1.0 * (y[1] > 7), 0], noise=[[0, 1]], calculus="ito", initial=[0, 0])
    drawn = sc.SDE(calculus="ito", initial=sc.Random(stats.bernoulli(1e-9)))
    model = hjm.Model(hjm.Curve.from_zero_rates([10], [0.04]), hjm.hull_white(0.01, 0.1))
    options, far = {"atol": 1e-2, **RUN}, UNMET["indicator"][0]
    results = [
        sc.expect(gated, lambda y: y[0], 1.0, **options),
        sc.expect(drawn, lambda y: y[0], 0.0, **options),
        sc.stationary(BROWNIAN.replace(drift=lambda t, y: -y), far, **options),
        sc.sensitivities(lambda a: BROWNIAN.replace(initial=a), far, 1.0, at={"a": 0.1}, **options),
        model.price(hjm.Caplet(1, 2, 0.2), **options),
    ]
    assert all(each.converged and abs(each.value) < 1e-12 < 1e-8 < each.error for each in results)


def test_a_condition_of_unknown_size_is_looked_for_and_then_doubted():
    def density(width):
        return lambda y: (abs(y[0] - 3) < width) / (2 * width)

    found = sc.expect(BROWNIAN, density(3e-4), 1.0, atol=3e-3, **RUN)
    assert abs(found.value - stats.norm.pdf(3)) < found.error
    for options in {"atol": 1e-3, "budget": 1e5}, {"steps": 1, "method": sc.MonteCarlo(100)}:
        with pytest.warns(sc.AccuracyWarning, match="Return the condition itself"):
            assert not sc.expect(BROWNIAN, density(1e-12), 1.0, **options, **RUN).converged


@pytest.mark.parametrize(
    ("level", "size", "options"),
    [
        (5, 1e3, {"atol": 0.1}),
        (5, 1e6, {"atol": 100}),
        (2.5, 1, {"steps": 4, "method": sc.MonteCarlo(1000)}),
        (2, 1e3, {"steps": 4, "method": sc.MonteCarlo(1000)}),
        (3.5, 1, {"steps": 4}),
    ],
)
def test_a_derivative_allows_for_jumps_that_no_path_has_crossed(level, size, options):
    def shifted(a):
        return BROWNIAN.replace(initial=a)

    for seed in range(3):
        slopes = sc.sensitivities(
            shifted, lambda y: size * (y[0] > level), 1.0, at={"a": 0.0}, seed=seed, workers=1, **options
        )
        assert abs(slopes["a"].value - size * stats.norm.pdf(level)) < 1.5 * slopes["a"].sampling_error


def test_a_condition_on_random_data_in_the_equation_is_looked_for_and_then_doubted():
    xi = sc.Random(stats.uniform())

    def spike(width):
        return np.where(abs(xi - 0.3) < width / 2, 0.1 / width, 0)

    terms = {"noise": [[0, 1]], "calculus": "ito"}
    at_first = sc.SDE(initial=[1 + spike(1e-4), 0], **terms)
    found = sc.expect(at_first, lambda y: y[0], 1.0, rtol=5e-2, **RUN)
    assert abs(found.value - 1.1) < 1.5 * found.error
    in_the_drift = sc.SDE(drift=lambda t, y: [spike(1e-12), 0], initial=[1, 0], **terms)
    for options in {"rtol": 1e-2, "budget": 1e5}, {"steps": 1, "method": sc.MonteCarlo(100)}:
        with pytest.warns(sc.AccuracyWarning, match="a condition that was never met"):
            sc.expect(in_the_drift, lambda y: y[0], 1.0, **options, **RUN)
    for initial in [1 + 0 * xi, 0], [1, np.where(xi > 0.5, 1, 0)]:
        exact = sc.expect(sc.SDE(initial=initial, **terms), lambda y: y[0], 1.0, atol=1e-13, **RUN)
        assert exact.converged and exact.value == pytest.approx(1, abs=1e-13)


def test_what_is_exact_keeps_a_bar_of_round_off():
    pair = sc.SDE(drift=lambda t, y: -y, noise=[[0, 1]], calculus="ito", initial=[0, 0])
    cases = [
        (pair, lambda y: y[0]),
        (pair, lambda y: np.maximum(y[0] - 1, 0)),
        (HEAT.replace(space=sc.Sine(8)), lambda u: u.at(0.0)),
        (HEAT.replace(space=sc.Cosine(8)), lambda u: u.diff().at(0.0)),
        (BROWNIAN.replace(noise=[0.0]), lambda y: y[0] > 1),
        (BROWNIAN.replace(noise=[]), lambda y: y[0] > 1),
    ]
    for equation, observable in cases:
        result = sc.expect(equation, observable, 1.0, atol=1e-14, **RUN)
        assert result.converged and abs(result.value) <= result.error < 1e-14
    payoffs = [lambda y: y[0], lambda y: np.maximum(y[0] - 1, 0)]
    assert sc.sensitivities(lambda a: BROWNIAN, payoffs, 1.0, at={"a": 1.0}, atol=1e-8, **RUN).converged


def drawn_from(law):
    return sc.SDE(noise=[1.0], calculus="ito", initial=sc.Random(law))


NO_MEAN = {
    "Pareto": (drawn_from(stats.pareto(1)), lambda y: y[0]),
    "Cauchy": (drawn_from(stats.cauchy(10)), lambda y: y[0]),
    "faint": (drawn_from(stats.cauchy(1, 1e-5)), lambda y: y[0]),
    "square": (drawn_from(stats.t(2)), lambda y: y[0] ** 2),
    "exponential": (drawn_from(stats.expon()), lambda y: np.exp(y[0])),
    "pole": (BROWNIAN, lambda y: 1 / abs(y[0] - 0.3)),
    "growth": (BROWNIAN, lambda y: np.exp(y[0] ** 2 / 2)),
    "field": (HEAT, lambda u: 1 / abs(u.at(0.0))),
}


@pytest.mark.filterwarnings("ignore::spdecub.ResolutionWarning")
@pytest.mark.parametrize("kind", NO_MEAN)
def test_a_mean_that_does_not_exist_never_converges(kind):
    for seed in range(5):
        with pytest.warns(sc.AccuracyWarning, match="a few paths carry the mean"):
            assert not sc.expect(*NO_MEAN[kind], 1.0, rtol=0.1, seed=seed, workers=1).converged


def test_samples_by_hand_say_so_of_random_numbers():
    with pytest.warns(sc.AccuracyWarning, match="no mean"):
        sc.expect(*NO_MEAN["Pareto"], 1.0, steps=1, **RUN)


def test_samples_by_hand_follow_the_tail_of_an_outlier():
    """One group stands out on most seeds. On the others the bar is large."""
    doubted = 0
    for seed in range(8):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = sc.expect(*NO_MEAN["pole"], 1.0, steps=1, method=sc.MonteCarlo(4096), seed=seed)
        is_doubted = any("no mean" in str(each.message) for each in caught)
        assert is_doubted or result.sampling_error > 0.1 * result.value
        doubted += is_doubted
    assert doubted >= 4


def test_a_mean_that_no_budget_reaches_has_a_bar_that_covers():
    with pytest.warns(sc.AccuracyWarning, match="a few paths carry the mean"):
        result = sc.expect(drawn_from(stats.pareto(1.05)), lambda y: y[0], 1.0, rtol=1e-2, **RUN)
    assert abs(result.value - 21) < 1.5 * result.error


@pytest.mark.parametrize(
    ("law", "observable", "exact"),
    [
        (stats.pareto(1.5), lambda y: y[0], 3),
        (stats.pareto(3), lambda y: y[0], 1.5),
        (stats.lognorm(2), lambda y: y[0], np.exp(2)),
        (stats.cauchy(), lambda y: np.cos(y[0]), np.exp(-1.5)),
        (stats.norm(), lambda y: np.exp(2 * y[0]), np.exp(4)),
    ],
)
def test_heavy_tails_with_a_mean_converge(law, observable, exact):
    result = sc.expect(drawn_from(law), observable, 1.0, rtol=2e-2, **RUN)
    assert result.converged and abs(result.value - exact) < 1.5 * result.error
