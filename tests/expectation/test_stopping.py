"""Runs end when told: by `seconds=`, by `budget=` and by Ctrl-C. Most tests have a made-up clock."""

import io
import itertools
import sys
import time
import tracemalloc
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

import spdecub as sc
from spdecub import _deadline, hjm
from spdecub.execution import runner

RUN = {"seed": 0, "workers": 1}
HEAT = sc.models.linear_heat("ito")
WELL = sc.SDE(drift=lambda t, y: y - y**3, noise=[1.0], calculus="ito", initial=0.0)
STOCK = sc.models.geometric_brownian_motion(mu=0.05, sigma=0.4)
XI = sc.Random(stats.uniform(-1, 2))


def energy(u):
    return (u**2).integral()


def kinked(u):
    """It has the energy's mean, and a kink that leaves the run to sampling."""
    return energy(u) + np.abs(XI) - 0.5


@pytest.fixture
def clock(monkeypatch):
    """Each look at it takes a millisecond, so a second is about a thousand steps."""
    ticks, start = itertools.count(), time.monotonic()
    fake = SimpleNamespace(monotonic=lambda: start + 1e-3 * next(ticks))
    monkeypatch.setattr(_deadline, "time", fake)
    monkeypatch.setattr(runner.Resources, "deadline", property(lambda self: start + (self.seconds or np.inf)))
    return lambda: fake.monotonic() - start


def stopped(call, *arguments, **options):
    with pytest.warns(sc.AccuracyWarning, match="seconds= is over"):
        return call(*arguments, **{**RUN, **options})


def test_a_run_to_a_tolerance_ends_on_time_with_a_bar_that_covers(clock):
    result = stopped(sc.expect, HEAT, kinked, 1.0, rtol=1e-7, budget=1e15, seconds=3)
    assert 3 <= clock() < 3.01 and result.converged is False
    assert abs(result.value - 8.30291000435) < result.error < 0.02
    assert "is not confirmed" in result.explain()


def test_so_does_one_that_is_stopped_during_cubature(clock):
    result = stopped(sc.expect, HEAT, energy, 1.0, rtol=1e-10, method=sc.SparseGrid(), seconds=1)
    assert result.converged is False and result.settings["method"].startswith("cubature")
    assert abs(result.value - 8.30291000435) < result.error < 0.02


def test_more_time_gives_a_smaller_bar(clock):
    errors = [
        stopped(sc.expect, HEAT, kinked, 1.0, rtol=1e-7, budget=1e15, seconds=clock() + s).error
        for s in (0.7, 5)
    ]
    assert errors[1] < errors[0] / 3


def test_samples_on_given_steps_keep_those_that_were_followed(clock):
    result = stopped(sc.expect, STOCK, lambda y: y[0], 1, steps=8, method=sc.MonteCarlo(2**26), seconds=1)
    assert result.converged is False and 2**15 < result.paths[0] < 2**26
    assert abs(result.value - np.exp(0.05)) < 1.5 * result.sampling_error < 0.01


def test_a_tree_that_is_cut_off_falls_back_on_a_few_paths(clock):
    result = stopped(sc.expect, STOCK, lambda y: y[0], 1, steps=16, method=sc.Tree(), seconds=0.1)
    assert result.converged is False and np.isnan(result.error)
    assert abs(result.value - np.exp(0.05)) < 1.5 * result.sampling_error


def test_without_time_for_one_path_there_is_no_value(clock):
    result = stopped(sc.expect, HEAT, energy, 1.0, seconds=1e-4)
    assert np.isnan(result.value) and "No path had ended" in result.explain() and "NOT CONV" in repr(result)


def test_time_that_is_not_needed_changes_no_digit():
    with_time, without = (sc.expect(HEAT, energy, 1.0, rtol=1e-2, **RUN, **o) for o in ({"seconds": 1e3}, {}))
    assert with_time.converged and abs(with_time.value - without.value) < 1e-12


def stock(sigma):
    return sc.SDE(noise=[lambda t, y: sigma * y], calculus="ito", initial=1.0)


@pytest.mark.parametrize("seconds", [0.002, 0.05, 1])
@pytest.mark.parametrize(
    "call",
    [
        lambda **o: sc.stationary(WELL, lambda y: y[0] ** 2, **o),
        lambda **o: sc.moments(STOCK, lambda y: np.maximum(y[0], 1), 1.0, order=2, **o),
        lambda **o: sc.sensitivities(stock, lambda y: y[0] ** 2, 1.0, at={"sigma": 0.3}, **o),
    ],
    ids=["stationary", "moments", "sensitivities"],
)
def test_the_other_runs_stop_too(clock, call, seconds):
    assert stopped(call, rtol=1e-7, seconds=seconds).converged is False and clock() < seconds + 0.02


@pytest.mark.parametrize("seconds", [0.01, 1])
def test_so_do_prices_and_their_deltas(clock, seconds):
    model = hjm.Model(hjm.Curve.from_zero_rates([10], [0.04]), lambda t, f: 0.2 * f * np.exp(-0.1 * f.x))
    bermudan = hjm.BermudanSwaption([1, 2], [2, 3], 0.04)
    assert stopped(model.price, bermudan, rtol=1e-6, seconds=seconds).converged is False
    risk = stopped(model.deltas, hjm.Caplet(1, 2, 0.04), [1, 2], rtol=1e-6, seconds=clock() + seconds)
    assert risk.converged is False


def test_workers_are_not_waited_for():
    result = stopped(sc.expect, HEAT, kinked, 1.0, rtol=1e-8, budget=1e13, seconds=1, workers=2)
    assert result.converged is False
    assert sc.expect(HEAT, energy, 1.0, rtol=1e-2, seed=0, workers=2).converged


def test_a_stopped_run_goes_on_from_its_checkpoint(clock, tmp_path):
    options = {"rtol": 1e-4, "checkpoint": tmp_path / "run"}
    stopped(sc.expect, HEAT, energy, 1.0, seconds=0.2, **options)
    resumed = sc.expect(HEAT, energy, 1.0, **RUN, **options)
    assert "taken from the file" in resumed.explain()
    assert resumed.value == sc.expect(HEAT, energy, 1.0, rtol=1e-4, **RUN).value


def test_a_short_rerun_leaves_a_checkpoint_its_better_estimate(clock, tmp_path):
    options = {"rtol": 1e-4, "checkpoint": tmp_path / "run"}
    whole = sc.expect(HEAT, energy, 1.0, **RUN, **options)
    stopped(sc.expect, HEAT, energy, 1.0, seconds=clock() + 0.004, **options)
    assert sc.load(tmp_path / "run").value == whole.value


@pytest.mark.parametrize("seconds", [0, -1, np.nan, "1"])
def test_seconds_must_be_positive(seconds):
    with pytest.raises((ValueError, TypeError), match="seconds"):
        sc.expect(HEAT, energy, 1.0, seconds=seconds)


def test_ctrl_c_keeps_the_estimate():
    calls = itertools.count()

    def interrupted(u):
        if next(calls) == 400:
            raise KeyboardInterrupt
        return kinked(u)

    with pytest.raises(KeyboardInterrupt) as caught:
        sc.expect(HEAT, interrupted, 1.0, rtol=1e-7, **RUN)
    result = caught.value.result
    assert result.converged is False and abs(result.value - 8.30291000435) < result.error < 0.1


def test_the_progress_bar_shows_the_value_and_its_bar(monkeypatch):
    monkeypatch.setattr(sys, "stderr", io.StringIO())
    result = sc.expect(HEAT, {"energy": energy}, 1.0, progress=True, **RUN)
    assert f"energy {result.value:.6g} ± {result.error:.2g}" in sys.stderr.getvalue()


@pytest.mark.parametrize(("time", "budget"), [(1e6, 1000), (np.linspace(1e-4, 1, 10_000), 1)])
def test_the_budget_covers_the_checks(clock, time, budget):
    with pytest.warns(sc.AccuracyWarning, match=f"budget of {budget:,} path steps is spent"):
        result = sc.expect(WELL, lambda y: y[0] ** 2, time, budget=budget, **RUN)
    assert result.converged is False and result.cost < 20_000 and clock() < 5  # steps, halved ones too


def test_it_covers_the_search_for_a_mixing_time():
    with pytest.warns(sc.AccuracyWarning, match="budget"):
        assert sc.stationary(WELL, lambda y: y[0] ** 2, budget=10**6, **RUN).cost < 2 * 10**6


def peak_memory(call):
    tracemalloc.start()
    try:
        return call(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_no_check_needs_far_more_memory_than_a_batch():
    """A batch holds four states of 80 kB."""
    many = sc.SDE(drift=lambda t, y: -y, noise=[np.ones(10_000)], calculus="ito", initial=np.zeros(10_000))
    result, peak = peak_memory(lambda: sc.expect(many, lambda y: (y**2).mean(axis=0), 1.0, rtol=0.05, **RUN))
    assert abs(result.value - (1 - np.exp(-2)) / 2) < result.error and peak < 50e6


def test_a_space_too_large_to_be_refined_is_checked_on_coarser_ones(monkeypatch):
    monkeypatch.setattr(sc.thresholds, "LARGEST_CHECKED_SPACE", 64)
    heat = sc.SPDE(sc.Sine(64, np.pi), sc.laplacian, noise=sc.WhiteNoise(), calculus="ito", initial=0.0)
    with pytest.warns(sc.ResolutionWarning):
        result = sc.expect(heat, energy, 10.0, rtol=2e-3, **RUN)
    assert result.space_error == pytest.approx(np.pi**2 / 12 - result.value, rel=0.5)


def test_a_step_does_not_copy_the_states_of_all_dates():
    from spdecub.engine.problem import Problem

    problem = Problem.of(STOCK.dynamics, sc.at_times(np.arange(1, 1001) / 1000, lambda *ys: sum(ys)[0]))
    states = problem.start(1000)
    _, peak = peak_memory(lambda: problem.observer.update(0.0, 1e-3, states, np.full((1000, 1), 2.0)))
    assert peak < states.nbytes / 50 and states[0, :3].tolist() == [2, 2, 1]
