import io
import sys

import numpy as np
import pytest

import spdecub as sc
from spdecub.execution import progress

HEAT = sc.models.linear_heat("ito")


def energy(u):
    return (u**2).integral()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time": -1.0}, "time must not be negative"),
        ({"time": np.nan}, "time must be finite"),
        ({"time": [1.0, 0.5]}, "strictly increasing"),
        ({"rtol": 0}, "must be positive"),
        ({"rtol": -1e-3}, "rtol must not be negative"),
        ({"rtol": 1e-3, "steps": 4}, "one or the other"),
        ({"method": sc.MonteCarlo(10)}, "needs steps="),
        ({"steps": 0}, "steps must be at least 1"),
        ({"steps": 10**9}, "steps must be at most"),
        ({"steps": [0.2, 0.7]}, "from 0 to 1"),
        ({"steps": 2, "method": sc.Tree}, r"such as sc.Tree\(\)"),
        ({"steps": 2, "formula": sc.cubature.formula(5, 3)}, "dimension 3.*2 noise"),
        ({"steps": 64, "method": sc.Tree()}, r"too large to finish: 9\^64"),
        ({"steps": 3, "extrapolate": True}, "even number"),
        ({"seed": -1}, "seed"),
        ({"workers": 0}, "workers"),
        ({"executor": 4}, "Executor"),
        ({"observables": {"a": 3}}, "function of the state"),
        ({"observables": lambda u: u.values[:, :3]}, "one number per state or a field"),
        ({"observables": lambda u: u.values.max()}, "other states in the batch"),
        ({"equation": sc.Fourier(8)}, "sc.SPDE or sc.SDE"),
    ],
)
def test_bad_requests_are_refused(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        sc.expect(**{"equation": HEAT, "observables": energy, "time": 1.0, **options})


@pytest.mark.parametrize("options", [{"rtol": 1e-3}, {"steps": 64, "method": sc.MonteCarlo(10)}])
def test_blow_up_names_the_time_and_the_field(options):
    equation = sc.SPDE(sc.Fourier(8), drift=lambda t, u: u**2, noise=[1e-3], calculus="ito", initial=2.0)
    with pytest.raises(sc.BlowUpError, match=r"drift gave .* at time 0\.(49|5)"):
        sc.expect(equation, energy, 1.0, seed=0, **options)


@pytest.mark.parametrize("formula", [None, sc.cubature.lyons_victoir(2)], ids=["split", "together"])
@pytest.mark.parametrize("calculus", ["ito", "stratonovich"])
def test_nan_on_some_paths_names_the_noise_field(calculus, formula):
    equation = sc.SDE(noise=[[0, 1], lambda t, y: [np.sqrt(y[1]), 0]], calculus=calculus, initial=[0, 1])
    with pytest.raises(sc.BlowUpError, match=r"noise\[1\] gave NaN at time"):
        sc.expect(equation, lambda y: y[0], 1.0, steps=8, formula=formula, method=sc.MonteCarlo(99), seed=0)


def test_nan_in_an_observable_is_not_averaged_away():
    equation = sc.SDE(noise=[1.0], calculus="ito", initial=2.0)
    with pytest.raises(sc.BlowUpError, match="observable 'log' is NaN"):
        sc.expect(equation, {"log": lambda y: np.log(y[0])}, 1.0, seed=0)


def test_the_table_says_what_was_run_and_keeps_names_as_text():
    result = sc.expect(HEAT, {"<b>energy": energy, "mean": lambda u: u}, [0.5, 1.0], rtol=1e-2, seed=3)
    text = str(result)
    assert all(part in text for part in ("<b>energy", "field (32,)", "converged", "seed 3", "s CPU"))
    assert "&lt;b&gt;energy" in result._repr_html_()
    with pytest.raises(AttributeError, match="pick one"):
        _ = result.value
    with pytest.raises(KeyError, match="mean"):
        result["typo"]


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("stream", "delay", "wanted", "shown"),
    [
        (Terminal, 0, None, True),
        (Terminal, 1e9, None, False),
        (Terminal, 0, False, False),
        (io.StringIO, 0, None, False),
        (io.StringIO, 1e9, True, True),
    ],
)
def test_progress_shows_for_long_work_on_a_terminal(monkeypatch, stream, delay, wanted, shown):
    monkeypatch.setattr(progress, "_DELAY", delay)
    monkeypatch.setattr(sys, "stderr", stream())
    sc.expect(HEAT, energy, 1.0, steps=2, progress=wanted)
    assert ("path steps" in sys.stderr.getvalue()) == shown


def test_simulated_paths_follow_their_brownian_motion():
    equation = sc.SDE(noise=[lambda t, y: 0.3 * y], calculus="ito", initial=1.0)
    paths = sc.simulate(equation, 2.0, samples=5000, steps=50, seed=0)
    exact = np.exp(0.3 * paths.brownian[..., 0] - 0.045 * paths.times)
    assert np.abs(paths.values[..., 0] / exact - 1).max() < 1e-4
    assert paths.brownian[:, -1].var() == pytest.approx(2, rel=0.08)


def test_simulated_fields_and_their_limit():
    paths = sc.simulate(HEAT, 1.0, samples=3, steps=10, seed=0)
    assert paths.values.shape == (3, 11, 32)
    assert paths.values[0, 0] == pytest.approx(1 + 0.5 * np.sin(paths.points[0]))
    with pytest.raises(ValueError, match="at most"):
        sc.simulate(HEAT, 1.0, samples=10**8)
