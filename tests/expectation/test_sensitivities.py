"""Derivatives by parameters, against closed forms. An error bar is a 95 % bound, and twice it is allowed."""

import math
from functools import partial

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import bernoulli, norm

import spdecub as sc
from spdecub.expectation import differentiation

RUN = {"seed": 0, "workers": 1}


def check(estimate, exact, rtol):
    assert np.all(np.abs(estimate.value - exact) <= 2 * estimate.error)
    assert np.max(estimate.error) <= rtol * np.max(np.abs(estimate.value))


def stock(spot=1.0, rate=0.05, sigma=0.2):
    return sc.SDE(drift=lambda t, y: rate * y, noise=[lambda t, y: sigma * y], calculus="ito", initial=spot)


def brownian(start=0.0, sigma=1.0):
    return sc.SDE(noise=[sigma], calculus="ito", initial=start)


def heat(nu=0.3, sigma=0.5, amplitude=1.0):
    """u = amplitude · exp(−nu t + sigma B − sigma² t / 2) sin x."""
    return sc.SPDE(
        sc.Fourier(8, length=2 * np.pi),
        nu * sc.laplacian,
        noise=[lambda t, u: sigma * u],
        calculus="ito",
        initial=lambda x: amplitude * np.sin(x),
    )


def energy(u):
    return (u**2).integral()


def test_generator_noise_and_initial_state():
    at, time = {"nu": 0.3, "sigma": 0.5, "amplitude": 2.0}, 1.0
    slopes = sc.sensitivities(heat, {"energy": energy}, time, at=at, rtol=2e-3, **RUN)
    value = 4 * np.pi * np.exp((0.25 - 0.6) * time)
    assert slopes.converged and list(slopes) == [("energy", name) for name in at]
    for name, factor in {"nu": -2 * time, "sigma": time, "amplitude": 1}.items():
        check(slopes["energy", name], factor * value, 2e-3)


def test_a_field_at_two_times():
    slopes = sc.sensitivities(heat, lambda u: u, [0.5, 1.0], at={"nu": 0.3}, rtol=2e-3, **RUN)
    check(slopes["nu"], np.outer(-slopes.time * np.exp(-0.3 * slopes.time), np.sin(slopes.points[0])), 2e-3)


def test_white_noise():
    def driven(nu):
        return sc.SPDE(
            sc.Sine(8, length=np.pi), nu * sc.laplacian, noise=sc.WhiteNoise(1.0), calculus="ito", initial=0
        )

    def first_mode(u):
        return (u * np.sqrt(2 / np.pi) * np.sin(u.x)).integral() ** 2

    exact = (1.2 * np.exp(-0.2) - 1) / 0.02  # of (1 − exp(−2 nu)) / (2 nu)
    check(sc.sensitivities(driven, first_mode, 1.0, at={"nu": 0.1}, rtol=1e-2, **RUN), exact, 1e-2)


def test_a_kink_and_a_jump_in_the_payoff():
    call, digital = (lambda y: np.maximum(y[0] - 1.1, 0)), (lambda y: y[0] > 1.1)
    high = (np.log(1 / 1.1) + 0.05) / 0.2 + 0.1
    slopes = sc.sensitivities(stock, [call], 1.0, at={"spot": 1.0, "sigma": 0.2}, rtol=3e-3, **RUN)
    check(slopes[0, "spot"], np.exp(0.05) * norm.cdf(high), 3e-3)
    check(slopes[0, "sigma"], np.exp(0.05) * norm.pdf(high), 3e-3)
    slope = sc.sensitivities(stock, digital, 1.0, at={"spot": 1.0}, rtol=3e-2, **RUN)
    check(slope, norm.pdf(high - 0.2) / 0.2, 3e-2)


def test_a_jump_and_a_parameter_that_is_small_beside_its_scale():
    slope = sc.sensitivities(
        brownian, lambda y: y[0] > 0.3, 1.0, at={"start": 0.01}, rtol=5e-2, budget=3e6, **RUN
    )
    assert slope.converged
    check(slope, norm.pdf(0.29), 5e-2)


def walk(speed, size=1.0):
    return sc.SDE(drift=speed, noise=[size], calculus="ito", initial=0.0)


@pytest.mark.parametrize(
    ("payoff", "exact"),
    [
        (lambda y: y[0] + (y[0] > 1), 1 + norm.pdf(0.999)),
        (lambda y: np.exp(y[0]) + 0.1 * (y[0] > 0.3), np.exp(0.501) + 0.1 * norm.pdf(0.299)),
    ],
)
def test_a_smooth_part_of_the_payoff_does_not_hide_a_jump_that_few_paths_cross(payoff, exact):
    check(sc.sensitivities(walk, payoff, 1.0, at={"speed": 1e-3}, rtol=3e-3, **RUN)["speed"], exact, 3e-3)


def test_a_jump_is_allowed_for_until_it_has_been_crossed():
    """In these units even the longest step takes one path in 60,000 across it."""
    wide, payoff = partial(walk, size=1000.0), lambda y: y[0] + 1000 * (y[0] > 500)
    slopes = sc.sensitivities(wide, payoff, 1.0, at={"speed": 0.01}, rtol=0.1, **RUN)
    check(slopes["speed"], 1 + norm.pdf(0.5), 0.1)


def test_the_chance_of_a_discrete_datum():
    def tossed(chance):
        coin = sc.Random(bernoulli(chance))
        return walk(lambda t, y: coin + chance, 0.1)

    check(
        sc.sensitivities(tossed, lambda y: y[0], 1.0, at={"chance": 0.01}, rtol=0.1, **RUN)["chance"], 2, 0.1
    )


@pytest.mark.parametrize("speed", [4 * np.pi, 100.0, 1000.0])
def test_a_value_that_swings_many_times_within_the_first_step(speed):
    options = {"at": {"speed": speed}, "rtol": 1e-2, **RUN}
    slopes = sc.sensitivities(partial(walk, size=0.1), lambda y: 2 * y[0] + np.sin(y[0]), 10.0, **options)
    check(slopes["speed"], 10 * (2 + np.exp(-0.05) * np.cos(10 * speed)), 1e-2)


@pytest.mark.parametrize("speed", [100 * np.pi, 700 * np.pi])
def test_a_swing_that_the_noise_nearly_averages_out(speed):
    options = {"at": {"speed": speed}, "rtol": 5e-3, **RUN}
    slopes = sc.sensitivities(partial(walk, size=0.9), lambda y: y[0] + np.sin(y[0]), 10.0, **options)
    check(slopes["speed"], 10 * (1 + np.exp(-4.05)), 5e-3)


@pytest.mark.parametrize("kind", ["noise", "field"])
@pytest.mark.parametrize("power", [1, 2])
def test_a_correlation_length(power, kind):
    """The mass has the variance ∫∫ Q. A smooth kernel's rank changes with its length."""

    def correlated(length):
        kernel = lambda x, y: np.exp(-(np.abs((x - y) / length) ** power))  # noqa: E731
        noise, start = (
            (sc.QWiener(kernel=kernel), 0.0) if kind == "noise" else ([], sc.RandomField(kernel=kernel))
        )
        return sc.SPDE(sc.Cosine(16), sc.laplacian, noise=noise, calculus="ito", initial=start)

    exact = quad(
        lambda r: 2 * (1 - r) * power * (r / 0.3) ** power / 0.3 * np.exp(-((r / 0.3) ** power)), 0, 1
    )[0]
    options = {"at": {"length": 0.3}, "rtol": 2e-2, "budget": 2 * 10**5, **RUN}
    check(sc.sensitivities(correlated, lambda u: u.integral() ** 2, 1.0, **options)["length"], exact, 2e-2)


def test_a_first_step_that_saturates_the_payoff_does_not_pass_under_atol():
    """The lengths are nanometres."""
    tiny = partial(brownian, sigma=1e-9)
    slopes = sc.sensitivities(tiny, lambda y: np.tanh(y[0] / 1e-9), 1.0, at={"start": 0}, atol=2e6, **RUN)
    check(slopes["start"], 1e9 * norm.expect(lambda z: 1 - np.tanh(z) ** 2), 1e-2)


def test_round_off_on_a_flat_payoff_is_no_kink():
    slopes = sc.sensitivities(brownian, lambda y: np.floor(y[0]), 1.0, at={"start": 1e-3}, rtol=5e-2, **RUN)
    check(slopes["start"], 1, 5e-2)


@pytest.mark.parametrize(("height", "exact"), [(lambda edge: 1, 1), (lambda edge: edge, 0.86)])
def test_a_parameter_that_moves_a_jump_past_the_points_of_a_grid_is_reported(height, exact):
    def patch(edge):
        terms = {"noise": [0.1], "calculus": "ito", "initial": lambda x: height(edge) * (x < edge)}
        return sc.SPDE(sc.Cosine(32), sc.laplacian, **terms)

    with pytest.warns(sc.AccuracyWarning, match="jump in space"):
        slopes = sc.sensitivities(patch, lambda u: u.integral(), 1.0, at={"edge": 0.43}, rtol=1e-2, **RUN)
    assert not slopes.converged and slopes["edge"].value == pytest.approx(exact, rel=0.05)


def test_data_that_are_steep_in_a_parameter_are_no_stairs():
    def heated(temperature):
        return heat(amplitude=np.exp(150 * (1 - 1 / temperature)))

    slopes = sc.sensitivities(heated, lambda u: u.at(np.pi / 2), 1.0, at={"temperature": 1}, rtol=1e-2, **RUN)
    check(slopes["temperature"], 150 * np.exp(-0.3), 1e-2)


def test_a_kink_that_is_far_narrower_than_the_first_step():
    slopes = sc.sensitivities(
        lambda start: brownian(start, 1e-3),
        lambda y: np.maximum(y[0] - 1.001, 0),
        1.0,
        at={"start": 1.0},
        rtol=1e-2,
        **RUN,
    )
    check(slopes, norm.cdf(-1), 1e-2)


@pytest.mark.parametrize("rate", [0.0, 1e-13])
def test_a_parameter_at_zero(rate):
    check(sc.sensitivities(stock, lambda y: y[0] ** 2, 1.0, at={"rate": rate}, **RUN), 2 * np.exp(0.04), 1e-3)


def test_a_parameter_at_zero_that_switches_a_term_on():
    """To first order in ε, dy = −ε y³ dt + dB lowers E y² by 2ε ∫ 3t² dt."""

    def damped(epsilon):
        if epsilon < 0:
            raise ValueError("it would blow up.")
        return sc.SDE(drift=lambda t, y: -epsilon * y**3, noise=[1.0], calculus="ito", initial=0)

    check(sc.sensitivities(damped, lambda y: y[0] ** 2, 1.0, at={"epsilon": 0}, rtol=1e-2, **RUN), -2, 1e-2)


def test_a_parameter_that_cannot_fall_below_zero():
    slopes = sc.sensitivities(heat, energy, 1.0, at={"nu": 0}, **RUN)
    check(slopes, -2 * np.pi * np.exp(0.25), 1e-3)
    assert slopes.settings["differences"].startswith("nu +")
    slopes = sc.sensitivities(
        lambda v: brownian(0, np.sqrt(v)), lambda y: np.cos(y[0]), 1.0, at={"v": 0}, **RUN
    )
    check(slopes, -0.5, 1e-3)


def test_the_bar_holds_the_differencing_error_where_there_is_no_other():
    def decay(rate):
        return sc.SDE(initial=math.exp(-30 * rate), calculus="ito")

    slopes = sc.sensitivities(decay, lambda y: y[0], 1.0, at={"rate": 0.1}, **RUN)
    assert 1e-8 < abs(slopes.value + 30 * math.exp(-3)) <= slopes.step_error <= 1e-3 * abs(slopes.value)


def test_a_derivative_that_does_not_exist_is_reported():
    """E (σB)⁺ = |σ| / √(2π), whose central difference at 0 is 0 on any step."""
    with pytest.warns(sc.AccuracyWarning, match="no derivative"):
        slopes = sc.sensitivities(
            brownian, lambda y: np.maximum(y[0], 0), 1.0, at={"sigma": 0}, atol=1e-2, **RUN
        )
    assert not slopes.converged and slopes.error > 0.35


def test_a_parameter_that_moves_a_jump():
    def switched(when):
        return sc.SDE(noise=[lambda t, y: 2.0 if t < when else 1.0], calculus="ito", initial=0)

    check(sc.sensitivities(switched, lambda y: y[0] ** 2, 1.0, at={"when": 0.3}, rtol=3e-2, **RUN), 3, 3e-2)


def test_a_parameter_that_changes_nothing():
    slopes = sc.sensitivities(lambda idle: stock(), lambda y: y[0], 1.0, at={"idle": 2.0}, **RUN)
    assert slopes.converged and abs(slopes.value) <= slopes.error < 1e-9


def test_on_a_smooth_problem_the_pilot_run_takes_little_of_the_work_and_the_tolerance(monkeypatch):
    choices, choose = [], differentiation.choose_stencils
    monkeypatch.setattr(
        differentiation, "choose_stencils", lambda *a: choices.append(choose(*a)) or choices[0]
    )

    def model(nu):
        noise = [lambda t, u: 0.5 * np.sin(u.x) * u]
        return sc.SPDE(
            sc.Fourier(16, length=2 * np.pi), nu * sc.laplacian, noise=noise, calculus="ito", initial=np.sin
        )

    slope = sc.sensitivities(model, energy, 1.0, at={"nu": 0.1}, **RUN)
    assert (
        slope.converged
        and choices[0].cost < 0.05 * slope.cost
        and choices[0].bias < 0.12e-3 * abs(slope.value)
    )
    assert len(choices[0].stencils[0].slope()) == 2


def test_steps_chosen_by_hand():
    slopes = sc.sensitivities(stock, lambda y: y[0], 1.0, at={"rate": 0.05}, steps=4, extrapolate=True, **RUN)
    check(slopes, np.exp(0.05), 1e-3)
    assert slopes.converged is None


def test_workers_checkpoints_and_files(tmp_path):
    def run(build=stock, **options):
        return sc.sensitivities(build, {"y": lambda y: y[0]}, 1.0, at={"rate": 0.05}, rtol=1e-2, **options)

    first, again = (run(checkpoint=tmp_path / "run", workers=1) for _ in range(2))
    assert (again.value, again.seed) == (first.value, first.seed)
    assert run(seed=first.seed, workers=2).value == first.value
    with pytest.raises(ValueError, match="another problem"):
        run(
            lambda rate: stock(rate=max(rate, 2 * rate - 0.1, 0.04) * 1.01),
            checkpoint=tmp_path / "run",
            workers=1,
        )
    first.save(tmp_path / "slopes.nc")
    loaded = sc.load(tmp_path / "slopes.nc")["y", "rate"]
    assert (loaded.value, loaded.error) == (first.value, first.error)


@pytest.mark.firedrake
@pytest.mark.parametrize("workers", [1, 2])
def test_finite_elements(workers):
    import firedrake as fd

    space = fd.FunctionSpace(fd.UnitIntervalMesh(16), "CG", 3)
    elements = sc.FiniteElement(space, bcs=[fd.DirichletBC(space, 0, "on_boundary")])

    def model(nu, sigma):
        noise = [lambda t, u: sigma * u]
        return sc.SPDE(
            elements, nu * sc.laplacian, noise=noise, calculus="ito", initial=lambda x: np.sin(np.pi * x)
        )

    slopes = sc.sensitivities(
        model, energy, 1.0, at={"nu": 0.1, "sigma": 0.5}, rtol=3e-3, seed=0, workers=workers
    )
    value = np.exp(0.25 - 0.2 * np.pi**2) / 2
    check(slopes["nu"], -2 * np.pi**2 * value, 3e-3)
    check(slopes["sigma"], value, 3e-3)


@pytest.mark.parametrize(
    ("build", "options", "error", "message"),
    [
        (stock(), {}, TypeError, "builds the equation"),
        (lambda rate: rate, {}, TypeError, "must return an sc.SPDE"),
        (stock, {"at": {}}, TypeError, "dict of the parameters"),
        (stock, {"at": {"rate": np.nan}}, ValueError, "finite"),
        (stock, {"at": {"strike": 1.0}}, TypeError, "strike"),
        (stock, {"steps": 2, "method": sc.Tree()}, ValueError, "same sampled paths"),
        (
            lambda rate: sc.SDE(noise=[1.0] * (1 + (rate > 0.05)), calculus="ito", initial=0),
            {},
            ValueError,
            "noises",
        ),
    ],
)
def test_bad_input(build, options, error, message):
    with pytest.raises(error, match=message):
        sc.sensitivities(build, lambda y: y[0], 1.0, **{"at": {"rate": 0.05}, **options})
