"""Problems on which all coarse levels agree on a wrong number."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import ellipj, ellipk
from scipy.stats import norm

import spdecub as sc
from spdecub import hjm, thresholds
from spdecub.backends.base import NUMPY
from spdecub.checks import instability, registry, steepness
from spdecub.checks.base import Constraints
from spdecub.checks.narrow_features import NARROW_FEATURES
from spdecub.engine.other_spaces import OtherSpaces
from spdecub.engine.problem import Problem
from spdecub.engine.time_grid import TimeGrid
from spdecub.execution.runner import Resources, TaskRunner
from spdecub.methods.multilevel import start
from spdecub.methods.multilevel.estimate import Estimate
from spdecub.methods.multilevel.hierarchy import Hierarchy
from spdecub.methods.multilevel.level import Level
from spdecub.observables.observer import Observer
from spdecub.sampling.importance import ImportanceSampled
from spdecub.sampling.random_points import Sobol
from spdecub.schemes.mild import MILD

PI = np.pi
POINTS = ImportanceSampled(Sobol(streamed=True, tabulated=True), 1)


def check(equation, observable, time, exact, **tolerance):
    result = sc.expect(equation, observable, time, seed=0, workers=1, **tolerance)
    assert result.converged and abs(result.value - exact) <= 1.5 * result.error  # beyond 99 %


def ito(drift, noise, initial):
    return sc.SDE(drift=drift, noise=[noise], calculus="ito", initial=initial)


def test_stiff_noise_that_must_spread_to_the_observable():
    def bump(x):
        return 10 * np.exp(-200 * (x - 0.2) ** 2)

    k, x = PI * np.arange(1, 33), (np.arange(4000) + 0.5) / 4000
    reach = 2 * np.mean(np.sin(np.outer(k, x)) * bump(x), axis=1) * np.sin(0.8 * k)
    exact = 0.08**2 + reach @ (1 / np.add.outer(k**2, k**2)) @ reach
    terms = {"drift": 1.0, "noise": [lambda t, u: bump(u.x)], "calculus": "ito", "initial": 0.0}
    check(sc.SPDE(sc.Sine(32), sc.laplacian, **terms), lambda u: u.at(0.8) ** 2, 10, exact, rtol=5e-2)


def test_a_damped_wave_over_a_long_time():
    noise = [lambda t, w: (0, np.sqrt(2) * np.sin(PI * w.x))]
    equation = sc.SPDE(sc.Sine(4), [[0, 1], [sc.laplacian, -2]], noise=noise, calculus="ito", initial=(0, 0))
    check(equation, lambda w: w[0].norm() ** 2, 50, 1 / (4 * PI**2), atol=2e-3)


def test_a_fast_cascade_in_the_drift():
    equation = ito(lambda t, y: [-y[0], y[0] - y[1]], [1, 0], [0, 0])
    check(equation, lambda y: 1 + y[1] ** 2, 100, 1.25, rtol=3e-2)


def test_transport_in_tune_with_the_steps():
    noise = [lambda t, u: np.cos(16 * PI * u.x)]
    equation = sc.SPDE(sc.Fourier(20), -sc.derivative(0), noise=noise, calculus="ito", initial=0.0)
    check(equation, lambda u: u.at(0) ** 2, 1, 0.5, rtol=3e-2)


@pytest.mark.parametrize("time", [8, np.arange(1, 9)], ids=["one time", "every period"])
def test_noise_that_oscillates_in_tune_with_the_steps(time):
    result = sc.expect(
        ito(None, lambda t, y: np.cos(2 * PI * t), 0), lambda y: y[0] ** 2, time, rtol=2e-2, seed=0
    )
    assert np.all(np.abs(result.value - time / 2) <= 1.5 * result.error)


def test_square_root_noise_that_reaches_zero():
    equation = ito(lambda t, y: 0.5 * (0.04 - y), lambda t, y: 0.5 * np.sqrt(np.maximum(y, 0)), 0.04)
    check(equation, lambda y: y[0], 1, 0.04, rtol=2e-2)


def test_square_root_noise_that_absorbs():
    equation = ito(None, lambda t, y: np.sqrt(np.maximum(y, 0)), 0.3)
    results = [sc.expect(equation, lambda y: y[0], 1, rtol=1e-2, seed=seed) for seed in range(8)]
    assert abs(np.mean([result.value for result in results]) - 0.3) < results[0].error / 2


def test_a_short_rate_that_reaches_zero_reprices_todays_curve():
    model = hjm.Model(hjm.Curve.from_forward(lambda x: 0.03 + 0 * x), hjm.cox_ingersoll_ross(0.2, 0.15))
    for seed in range(3):
        price = model.price(hjm.ZeroBond(10), rtol=3e-3, seed=seed, workers=1)
        assert abs(price.value - np.exp(-0.3)) <= 1.5 * price.error


@pytest.mark.parametrize("start", [1.0, 1.1])
def test_noise_that_jumps_in_the_state(start):
    check(ito(None, lambda t, y: np.where(y > 1, 0.2, 0.4) * y, start), lambda y: y[0], 1, start, rtol=1e-2)


def test_the_same_on_a_space():
    noise = [lambda t, u: np.where(u > 1, 0.2, 0.4) * u]
    check(
        sc.SPDE(sc.Fourier(2), noise=noise, calculus="ito", initial=1.1), lambda u: u.at(0), 1, 1.1, rtol=1e-2
    )


def test_an_event_of_one_per_cent_is_seen():
    exact = 1 + 10 * (norm.cdf(1.02) - norm.cdf(0.98))
    for seed in range(5):
        result = sc.expect(
            ito(None, 1.0, 0), lambda y: 1 + y[0] / 100 + 10 * (abs(y[0] - 1) < 0.02), 1, rtol=1e-2, seed=seed
        )
        assert abs(result.value - exact) <= 1.5 * result.error


def test_the_unit_of_time_does_not_matter():
    check(ito(None, lambda t, y: 1e6 * np.sin(y), 1.0), lambda y: y[0], 1e-12, 1.0, rtol=1e-3)


def test_a_large_component_does_not_drown_a_small_one():
    equation = sc.SPDE(sc.Fourier(4), noise=[lambda t, w: (0, w[1])], calculus="ito", initial=(1e9, 1e-6))
    result = sc.expect(equation, lambda w: w[1].at(0) ** 2, 0.5, seed=0)
    assert result.value == pytest.approx(1e-12 * np.exp(0.5), rel=2e-3) and result.error < 2e-15


def test_noise_beyond_the_space_draws_a_warning():
    noise = [lambda t, u: np.sin(20 * PI * u.x)]
    with pytest.warns(sc.ResolutionWarning, match="too coarse") as caught:
        sc.expect(
            sc.SPDE(sc.Sine(8), noise=noise, calculus="ito", initial=1.0), lambda u: u.norm(), 1, seed=0
        )
    assert "noise[0]" in str(caught[0].message)


def friction_in_a_field():
    noise = sc.QWiener(spectrum=lambda k: 0.2 / (1 + k * k))
    terms = {"drift": lambda t, u: -np.sign(u), "noise": noise, "calculus": "ito", "initial": np.sin}
    return sc.SPDE(sc.Fourier(128, 2 * np.pi), 0.1 * sc.laplacian, **terms)


def test_long_steps_do_not_mask_what_a_finer_space_adds():
    """The energy on 16 modes agrees with that on 128 on 8 steps, and is 0.0016 too low in the limit.

    That is 0.0632 against 0.0648, which multilevel Monte Carlo over exponential Euler steps gives too.
    """
    dynamics, end = (equation := friction_in_a_field()).dynamics, np.array([1.0])
    observer = Observer(dynamics, {0: lambda u: (u * u).integral()})
    problem = Problem(dynamics, observer, other_spaces=OtherSpaces.of(equation))
    first = start.Start(
        Constraints(MILD, TimeGrid.of(8, end).uneven(), finest_steps=0),
        [-3, 0],
        np.zeros((1, 1)),
        NUMPY,
        POINTS,
        on_a_model=False,
    )
    hierarchy = Hierarchy(problem, first, 0)
    with TaskRunner(problem, Resources(workers=1, progress=False), {}, end, 0) as runner:
        Level.sample(runner, hierarchy.levels)
    estimate = Estimate(hierarchy, observer.readout, first.round_off, refine=False)
    assert 0.0016 < estimate.certain_biases[1].item() < 0.0016 * 4


def test_steps_that_are_all_far_too_long_do_not_vouch_for_a_finer_space():
    """Its 16 further modes add the same on 5 steps as on 10, and half as much again under the Gibbs law."""
    terms = {"drift": lambda t, u: u - u**3, "noise": sc.WhiteNoise(1.0), "calculus": "ito", "initial": 0.0}
    equation, end = sc.SPDE(sc.Sine(32), 0.2 * sc.laplacian, **terms), np.array([20.0])
    observer = Observer(equation.dynamics, {0: lambda u: (u * u).integral()})
    problem = Problem(equation.dynamics, observer, other_spaces=OtherSpaces.of(equation))
    first = start.Start(
        Constraints(MILD, TimeGrid.of(2, end).uneven(), finest_steps=256),
        [-1, 0],
        np.zeros((1, 1)),
        NUMPY,
        POINTS,
        on_a_model=False,
    )
    hierarchy = Hierarchy(problem, first, 0)
    hierarchy.columns[1].add_level()
    for level in hierarchy.columns[1].levels:
        level.wanted = 512
    with TaskRunner(problem, Resources(workers=1, progress=False), {}, end, 0) as runner:
        Level.sample(runner, hierarchy.levels)
    seen = sum(level.tally.mean.item() for level in hierarchy.columns[1].levels)
    # The further modes add their variance, and through the cube damp the slowest mode a little.
    missed = 0.85 * np.sum(1 / (0.4 * (PI * np.arange(17, 33)) ** 2)) - seen
    assert (
        0.001
        < missed
        < Estimate(hierarchy, observer.readout, first.round_off, False).certain_biases[1].item()
    )


def test_an_indicator_that_is_level_on_long_steps_waits_for_the_states():
    """A ball leaves an exponential wall at a speed below √(e⁸/5) = 24.4. Long steps throw it far faster."""
    equation = ito(lambda t, y: [y[1], np.exp(-10 * y[0])], [0, 1e-4], [-0.8, 0])
    result = sc.expect(equation, lambda y: 1 + (y[0] < 26), 1.0, rtol=1e-2, seed=0, workers=1)
    assert result.converged and result.value == pytest.approx(2)


def test_an_indicator_of_states_that_never_settle_says_so(monkeypatch):
    monkeypatch.setattr(thresholds, "FINEST_STEPS", 2**12)
    drift = lambda t, y: [10 * (y[1] - y[0]), y[0] * (28 - y[2]) - y[1], y[0] * y[1] - 8 / 3 * y[2]]  # noqa: E731
    with pytest.warns(sc.AccuracyWarning, match="states still change"):
        sc.expect(sc.SDE(drift=drift, calculus="ito", initial=[1, 1, 20]), lambda y: 1.0 * (y[2] > 2), 60.0)


def pendulum(noise=1e-7):
    return ito(lambda t, y: [y[1], -np.sin(y[0])], [0, noise], [2, 0])


def angle(time):
    """Of that pendulum, by Jacobi's elliptic functions."""
    modulus = np.sin(1) ** 2
    return 2 * np.arcsin(np.sin(1) * ellipj(ellipk(modulus) - time, modulus)[0])


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize("time", [3.0, 20.0])
def test_an_edge_next_to_a_nearly_certain_state_is_seen(time, side):
    inside = sc.expect(
        pendulum(), lambda y: 1 + (side * (y[0] - angle(time)) < 2e-4), time, rtol=1e-2, seed=0
    )
    assert inside.converged and inside.value == pytest.approx(2)


@pytest.mark.parametrize(("barrier", "chance"), [(-1.9997, 1), (-2.0003, 0)])
def test_a_barrier_that_is_only_grazed_is_seen(barrier, chance):
    passed = sc.expect(pendulum(), sc.first_passage(lambda y: y[0] - barrier), 6.0, atol=1e-2, seed=0)
    assert passed.converged and passed.value == pytest.approx(chance)


@pytest.mark.parametrize("payoff", [np.sin, lambda x: np.exp(-20 * (x - angle(100)) ** 2)])
def test_long_steps_that_scatter_a_pendulum_at_random_are_not_believed(payoff):
    """On 8, 16 and 32 steps alike, both means are 0."""
    result = sc.expect(pendulum(), lambda y: payoff(y[0]), 100.0, atol=2e-2, seed=0, workers=1)
    assert result.converged and abs(result.value - payoff(angle(100))) < result.error


@pytest.mark.parametrize("on_a_space", [False, True])
def test_steps_that_overshoot_a_jump_do_not_lose_the_drift(on_a_space):
    """Friction stops it at once. On long steps the stages cancel, and it would stay where it began."""
    terms = {"drift": lambda t, y: -np.sign(y), "noise": [1e-9], "calculus": "ito", "initial": 0.01}
    if on_a_space:
        check(sc.SPDE(sc.Fourier(4), sc.laplacian, **terms), lambda u: u.at(0), 1.0, 0.0, atol=4e-3)
    else:
        check(sc.SDE(**terms), lambda y: y[0], 1.0, 0.0, atol=4e-3)


def test_a_jump_that_the_finest_steps_overshoot_is_named():
    equation = ito(lambda t, y: -np.sign(y), 1e-9, 0.01)
    with pytest.warns(sc.AccuracyWarning, match="the drift jumps"):
        sc.expect(equation, lambda y: y[0], 1e4, atol=2e-3, seed=0, workers=1)


def test_an_order_that_doubles_next_to_an_extremum_is_not_trusted():
    """The differences fall by 16 twice, since the cosine squares an error of order 2. Then they turn."""
    drift, time, first = lambda t, y: [np.tanh(y[1]), -np.tanh(y[0])], 115.76653956, [1.05882705, 0]
    end = solve_ivp(drift, (0, time), first, method="DOP853", rtol=1e-11, atol=1e-12).y[0, -1]
    check(ito(drift, [0, 1e-9], first), lambda y: 2 + np.cos(y[0]), time, 2 + np.cos(end), rtol=4e-3)


def test_levels_on_the_two_sides_of_a_peak_of_the_observable_do_not_pass_for_converged():
    """On 16, 32 and 64 steps it is 2.956, 2.929 and 2.916."""
    drift, time, first = (
        lambda t, y: [y[1], -5.80788 * np.sin(y[0]) - 0.02977 * y[1]],
        10.94681,
        [1.543356, 0],
    )
    end = solve_ivp(drift, (0, time), first, method="DOP853", rtol=1e-11, atol=1e-12).y[0, -1]
    check(ito(drift, [0, 1e-8], first), lambda y: 2 + np.cos(y[0]), time, 2 + np.cos(end), rtol=2e-2)


def test_a_horizon_on_which_all_steps_scatter_it_says_so(monkeypatch):
    for module in (instability, steepness):
        monkeypatch.setattr(module, "MOST_PILOT_STEPS", 2**4)
    monkeypatch.setattr(thresholds, "FINEST_STEPS", 2**7)
    monkeypatch.setattr(registry, "CHECKS", [each for each in registry.CHECKS if each is not NARROW_FEATURES])
    with pytest.warns(sc.AccuracyWarning, match="too long for the drift"):
        sc.expect(pendulum(), lambda y: 2 + np.cos(y[0]), 1000.0, rtol=5e-2, seed=0, workers=1)


@pytest.mark.parametrize("modes", [8, 128])
def test_refining_finds_a_band_of_noise_beyond_all_spaces(modes):
    def spectrum(k):
        return np.exp(-k * k) + np.exp(-((abs(k) - 80) ** 2) / 8)

    terms = {"noise": sc.QWiener(spectrum=spectrum), "calculus": "ito", "initial": 0.0}
    exact = spectrum(np.arange(-200, 201)).sum() * (1 - np.exp(-2)) / 2
    equation = sc.SPDE(sc.Fourier(modes, 2 * PI), -sc.identity, **terms)
    check(equation, lambda u: (u * u).integral(), 1.0, exact, rtol=1e-2, refine=True)


def test_refining_finds_a_source_between_all_nodes():
    terms = {"drift": lambda t, u: np.exp(-(((u.x - 1) / 0.005) ** 2)) / 0.005 / PI**0.5, "calculus": "ito"}
    equation = sc.SPDE(
        sc.Fourier(16, 2 * PI), sc.laplacian, noise=[lambda t, u: 0.2 * u], initial=1.0, **terms
    )
    check(equation, lambda u: u.integral(), 1.0, 2 * PI + 1, rtol=1e-2, refine=True)


def test_no_step_reads_a_jump_just_beyond_the_final_time():
    """The answer is by the method of images."""
    space = sc.Sine(64, boundary=(lambda t: 1.0 * (np.sin(4 * PI * t) > 0), 0))
    rod = sc.SPDE(
        space, sc.laplacian, noise=[lambda t, u: 0.1 * np.sin(PI * u.x)], calculus="ito", initial=0.0
    )
    images, spreads = 2 * np.arange(12)[:, None], np.sqrt(2 * np.array([1, 0.75, 0.5, 0.25]))
    switched_on = 2 * (norm.sf((images + 0.2) / spreads) - norm.sf((images + 1.8) / spreads)).sum(axis=0)
    check(rod, lambda u: u.at(0.2), 1.0, switched_on @ [1, -1, 1, -1], rtol=1e-2, refine=True)


def test_a_scheme_that_needs_far_shorter_steps_gets_no_trial():
    """Splitting halves its steps wherever a point of the field crosses the jump."""
    with pytest.warns(sc.AccuracyWarning):
        options = {"rtol": 2e-3, "budget": 5e5, "seed": 0, "workers": 1}
        explanation = sc.expect(friction_in_a_field(), lambda u: (u * u).integral(), 1, **options).explain()
    assert "Trial of the other scheme: not taken" in explanation and "Scheme on trial" not in explanation
