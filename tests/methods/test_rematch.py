"""A long run changes to the better scheme, even if first rounds have chosen the worse."""

import numpy as np
import pytest

import spdecub as sc
from spdecub.methods.multilevel import rematch
from spdecub.methods.multilevel.trials import Trials


@pytest.fixture
def winners(monkeypatch):
    """No other scheme gets a first round. For each rematch, this notes the scheme before and after."""
    seen, winner = [], rematch.Rematch.winner

    def noted(self, best):
        after = winner(self, best)
        seen.append((best.hierarchy.start.scheme, after.hierarchy.start.scheme))
        return after

    monkeypatch.setattr(Trials, "_change_scheme", lambda self, name: None)
    monkeypatch.setattr(rematch.Rematch, "winner", noted)
    return seen


def run(rtol, **options):
    """y = sinh x for a Brownian motion x with a drift. Splitting follows this noise exactly."""
    terms = {"noise": [lambda t, y: 0.5 * np.sqrt(1 + y * y)], "calculus": "ito", "initial": np.sinh(0.7)}
    equation = sc.SDE(drift=lambda t, y: y / 8 - 0.3 * np.sqrt(1 + y * y), **terms)
    result = sc.expect(equation, lambda y: y[0] ** 2, 2.0, rtol=rtol, seed=0, workers=1, **options)
    assert result.converged and abs(result.value - (np.e * np.cosh(0.2) - 1) / 2) < result.error
    return result


def test_the_better_scheme_takes_over_and_saves_work(winners, monkeypatch, tmp_path):
    result = run(1e-4, checkpoint=tmp_path / "run")
    assert winners == [("mild with double integrals", "merged splitting")]
    assert run(1e-4, checkpoint=tmp_path / "run").value == result.value
    monkeypatch.setattr(rematch, "REMATCH_ROUNDS", np.inf)
    assert run(1e-4).cost > 4 * result.cost


def test_a_short_run_has_none(winners):
    run(1e-2)
    assert not winners


def test_a_rival_that_blows_up_loses(winners, monkeypatch):
    def blown_up(*_):
        raise sc.BlowUpError("on long steps")

    monkeypatch.setattr(rematch, "stays_steep", blown_up)
    run(1e-4)
    assert winners == [("mild with double integrals",) * 2]
