"""Problems that defeat a trusting estimator. Each stands for a kind."""

import importlib
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import spdecub as sc

PI = np.pi


def ito(drift, noise, initial, **more):
    return sc.SDE(drift=drift, noise=[noise], calculus="ito", initial=initial, **more)


def check(equation, observable, time, exact, slack=0.0, **options):
    result = sc.expect(equation, observable, time, **{"seed": 0, "workers": 1, **options})
    assert result.converged is not False
    assert np.all(np.abs(result.value - exact) <= 1.5 * result.error + slack)  # beyond 99 %
    return result


@pytest.mark.parametrize("options", [{"rtol": 1e-3}, {"steps": 8, "extrapolate": True}])
def test_levels_that_halve_their_steps_do_not_agree_in_vain(options):
    equation = sc.SDE(
        drift=lambda t, y: 20 * (y - y**3),
        noise=[lambda t, y: 0.02 * y],
        calculus="stratonovich",
        initial=1e-3,
    )
    check(equation, lambda y: y[0], 0.3, 0.37414, slack=1e-5, **options)  # 1/y² solves a linear equation


@pytest.mark.parametrize("noise", [[], [[0, 1e-7]]], ids=["none", "faint"])
def test_van_der_pols_oscillator(noise):
    def drift(t, y):
        return [y[1], 10 * (1 - y[0] ** 2) * y[1] - y[0]]

    exact = solve_ivp(drift, (0, 12), [2, 0], method="Radau", rtol=1e-10, atol=1e-12).y[0, -1]
    equation = sc.SDE(drift=drift, noise=noise, calculus="ito", initial=[2, 0])
    check(equation, lambda y: y[0], 12, exact, rtol=1e-3)


def test_cahn_hilliard_whose_order_drifts():
    waves = [(j, wave) for j in range(1, 9) for wave in (np.sin, np.cos)]
    equation = sc.SPDE(
        sc.Fourier(64, length=8 * PI),
        -sc.laplacian - sc.laplacian**2,
        drift=lambda t, u: sc.laplacian(u**3),
        noise=[lambda t, u, j=j, wave=wave: j / 80 * wave(j * u.x / 4) for j, wave in waves],
        calculus="ito",
        initial=lambda x: 0.1 * np.cos(3 * x / 4),
    )
    result = check(equation, lambda u: (u**2).integral() / (8 * PI), 10, 0.201, slack=1e-3, rtol=1e-2)
    assert abs(result.value - 0.201) < 0.003


def test_an_order_of_one_half():
    equation = ito(lambda t, y: 0.5 * (y < 1), lambda t, y: 1.0 * (y < 1), 0.0)
    check(equation, lambda y: y[0] >= 1, 1, 0.49014, rtol=3e-2)  # the first passage of a Brownian motion


@pytest.mark.parametrize("breaks", [(), [1]], ids=["found", "given"])
@pytest.mark.parametrize(
    "strength", [lambda t: 2 if t < 1 else 1, lambda t: 2 if t <= 1 else 1], ids=["<", "<="]
)
def test_each_step_reads_its_own_side_of_a_jump(strength, breaks):
    equation = ito(None, lambda t, y: strength(t), 0.0, breaks=breaks)
    assert max(check(equation, lambda y: y[0] ** 2, [1, 2], [4, 5], rtol=1e-3).steps) <= 16
    assert sc.expect(equation, lambda y: y[0] ** 2, [1, 2], steps=2).value == pytest.approx([4, 5], rel=1e-12)


def test_many_jumps_of_any_size_are_found():
    random = np.random.default_rng(0)
    times, levels = np.sort(random.uniform(0, 3, 40)), 1 + np.cumsum(10.0 ** random.uniform(-4, 0, 41))
    equation = sc.SDE(
        drift=lambda t, y: levels[np.searchsorted(times, t)] + np.sin(t), calculus="ito", initial=0.0
    )
    exact = np.diff(np.r_[0, times, 3]) @ levels + 1 - np.cos(3)
    assert max(check(equation, lambda y: y[0], 3, exact, rtol=1e-8).steps) < 1000


def test_a_level_that_halved_its_steps_does_not_vouch_for_a_small_last_difference():
    # On 32 and 64 steps the errors agree by chance, and 16 steps are halved to nearly those of 32.
    def drift(t, y):
        return [y[1], 17.7476 / 3 * (1 - y[0] ** 2) * y[1] - y[0]]

    exact = solve_ivp(drift, (0, 2.0341), [2, 0], method="DOP853", rtol=1e-13, atol=1e-14).y[0, -1]
    result = check(
        sc.SDE(drift=drift, calculus="ito", initial=[2, 0]), lambda y: y[0], 2.0341, exact, rtol=1e-4
    )
    assert result.error < 1e-6


def test_a_pulse_too_short_to_be_found_can_be_announced():
    equation = ito(lambda t, y: 1e6 * (0.3 < t < 0.300001), 0.0, 0.0, breaks=[0.3, 0.300001])
    assert sc.expect(equation, lambda y: y[0], 1, steps=1).value == pytest.approx(1, rel=1e-4)
    with pytest.raises(ValueError, match="breaks must not be negative"):
        equation.replace(breaks=[-1])


CIR = ito(lambda t, y: 0.1 * (0.1 - y), lambda t, y: 0.5 * np.sqrt(np.maximum(y, 0)), 0.05)
BOND = sc.path_integral(lambda t, y: y[0], lambda y, area: np.exp(-area))


def test_square_root_noise_is_right_along_paths():
    bond = sc.expect(CIR, BOND, 10, steps=40, method=sc.QuasiMonteCarlo(2**15), seed=0)
    assert bond.value == pytest.approx(0.723688, abs=bond.sampling_error + 1e-3)
    paths = sc.simulate(CIR, 10, samples=20_000, steps=20, observable=BOND, seed=0)
    assert paths.values[:, -1].mean() == pytest.approx(0.723688, rel=0.015)


def test_extrapolating_given_steps_allows_for_order_one_half_under_jumping_noise():
    # Oscillating Brownian motion: the two half-lines get 3/13 and 10/13 of the paths, and E X² is 0.3.
    equation = ito(0.0, lambda t, y: np.where(y < 0, 1, 0.3), 0.0)
    options = {"method": sc.QuasiMonteCarlo(2**16), "extrapolate": True, "seed": 0}
    result = sc.expect(equation, lambda y: [y[0] ** 2, y[0] > 0], 1, steps=8, **options)
    assert (np.abs(result.value - [0.3, 10 / 13]) < result.error).all() and (result.error < 0.25).all()
    with pytest.warns(sc.AccuracyWarning, match="two grids may agree by chance"):
        sc.expect(equation, lambda y: y[0] ** 2, 1, steps=6, **options)


def test_a_formula_warns_of_noise_that_it_cannot_follow_and_of_no_other():
    with pytest.warns(sc.AccuracyWarning, match=r"noise\[0\] jumps or dies out"):
        sc.expect(CIR, BOND, 10, steps=4, method=sc.Tree())
    for field in (lambda t, y: 0.03 * np.sqrt(y), lambda t, y: 0.2 * np.abs(y - 0.06) + 0.01):
        sc.expect(CIR.replace(noise=[field]), BOND, 10, steps=4, method=sc.Tree())


def test_simulate_takes_inner_steps_where_the_recorded_ones_are_too_long():
    equation = ito(lambda t, y: -y, 0.02, 0.0)
    paths = sc.simulate(equation, 50.0, samples=20_000, steps=50, seed=0)
    assert paths.times == pytest.approx(np.arange(51))
    assert paths.values[:, 5:].std(axis=0) == pytest.approx(0.02 / np.sqrt(2), rel=0.025)
    assert paths.values[:, 5::2].std() == pytest.approx(0.02 / np.sqrt(2), rel=0.01)
    assert sc.simulate(equation, 50.0, samples=2000, steps=50, substeps=1, seed=0).values[:, -1].std() < 0.012


def test_simulate_does_not_mistake_the_scatter_of_levy_areas_for_a_bias():
    equation = sc.models.allen_cahn(space=sc.Fourier(16, length=2 * np.pi))
    chosen, plain = (sc.simulate(equation, 6.0, substeps=parts, seed=0).values for parts in (None, 1))
    assert np.array_equal(chosen, plain)


def test_simulate_warns_if_it_cannot(monkeypatch):
    monkeypatch.setattr("spdecub.methods.trajectories.MOST_TRAJECTORY_STEPS", 64)
    monkeypatch.setattr("spdecub.expectation.simulate.MOST_TRAJECTORY_STEPS", 64)
    with pytest.warns(sc.AccuracyWarning, match="more than 1 % off"):
        sc.simulate(ito(lambda t, y: -y, 0.02, 0.0), 500.0, steps=8, seed=0)


@pytest.mark.parametrize("tolerance", [{"atol": 1e-2}, {"rtol": 1e-2}])
@pytest.mark.parametrize("offset", [0, 1])
def test_a_mean_that_a_few_paths_carry_is_not_converged(offset, tolerance):
    equation = sc.models.geometric_brownian_motion(0.0, 1.0)
    with pytest.warns(sc.AccuracyWarning, match="a few paths carry the mean"):
        result = sc.expect(equation, lambda y: offset + y[0], 100, budget=3e6, seed=0, workers=1, **tolerance)
    assert result.converged is False


def test_a_tail_that_paths_can_reach_is_no_cause_for_alarm():
    check(sc.models.geometric_brownian_motion(0.0, 1.0), lambda y: y[0], 6, 1.0, rtol=1e-2)


def test_a_small_value_is_not_given_up_as_zero():
    heston = sc.models.heston(0.0, 0.5, 0.04, 1.0, -0.9, np.log(100), 0.04)
    with pytest.warns(sc.AccuracyWarning) as caught:  # this tolerance takes minutes
        call = sc.expect(
            heston, lambda y: np.maximum(np.exp(y[0]) - 140, 0), 10, rtol=2e-2, budget=2e7, seed=0
        )
    assert abs(call.value - 0.29577) < call.error < call.value and "zero" not in str(caught[0].message)


@pytest.mark.filterwarnings("ignore::spdecub.ResolutionWarning")
@pytest.mark.parametrize(
    "kind, seed, number",
    [("jumping_drift", 102, 154), ("narrow", 104, 58), ("narrow", 103, 103), ("narrow", 104, 281)],
    ids=["halving at first", "halving while steps are halved", "level on a ripple", "growing on few steps"],
)
def test_differences_that_mislead_on_the_first_levels(monkeypatch, kind, seed, number):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    problems = importlib.import_module("random_problems")
    case = problems.draw(getattr(problems, kind), seed, number)
    result = case.solve(rtol=case.rtol, seed=0, workers=1)
    assert result.converged and abs(result.value - case.exact) < 1.5 * result.error


def test_a_sample_of_the_random_problems(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    problems, misses = importlib.import_module("random_problems"), []
    for number, kind in enumerate(2 * problems.KINDS):
        case = problems.draw(kind, 0, number)
        result = case.solve(rtol=max(case.rtol, 2e-2), seed=number, workers=1)
        assert result.converged, kind.__name__
        misses.append((abs(result.value - case.exact) - case.blur) / result.error)
    assert max(misses) < 3 and np.mean(np.array(misses) <= 1) >= 0.85


def test_an_event_that_every_path_met_is_not_taken_for_certain():
    result = check(ito(None, 1.0, 0.0), lambda y: 1.0 * (y[0] < 6.2), 1.0, 1 - 2.8e-10, rtol=1e-3)
    assert result.value == pytest.approx(1, abs=1e-12) and result.error > 1e-5
