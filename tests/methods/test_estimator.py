"""The one estimator, on tables of differences alone. scripts/estimator_tables.py has made the stored ones."""

import json
from pathlib import Path

import numpy as np
import pytest

from spdecub.methods.error_estimate import Expected, Table, remainder
from spdecub.observables.readout import Readout

STORED = json.loads(Path(__file__).with_name("tables.json").read_text(encoding="utf-8"))
each_table = pytest.mark.parametrize("name", STORED)


def stored(name, levels, noise=0.0, draws=1):
    """The share, the bar and the true error, each for so many draws of noise with this 95 % bound."""
    errors = np.array(STORED[name]["errors"][:levels])
    differences = np.diff(errors)[:, None, None] + np.random.default_rng(0).normal(
        0, noise / 2, (levels - 1, draws, 1)
    )
    table = Table(differences, np.full_like(differences, noise))
    for array in table[:2]:
        array.flags.writeable = False
    rest = remainder(table, Expected.in_step(STORED[name]["nominal order"]), Readout([]))
    return rest.share, rest.error, np.abs(errors[-1] + rest.share * (errors[-1] - errors[-2]))


@each_table
def test_every_beginning_of_a_table_is_covered(name):
    for levels in range(3, 11):
        _, bar, error = stored(name, levels)
        assert error <= bar


@each_table
def test_a_whole_table_shows_its_order_and_gets_a_bar_below_its_last_error(name):
    share, bar, _ = stored(name, 10)
    assert share == pytest.approx(1 / (2 ** STORED[name]["order"] - 1))
    assert bar < 0.3 * abs(STORED[name]["errors"][-1])


@each_table
@pytest.mark.parametrize("noise", [0.1, 1, 3])
def test_noise_around_the_last_difference_leaves_it_covered(name, noise):
    """A run adds the sampling error of its levels, of which this takes the last one's alone."""
    noise *= abs(np.diff(STORED[name]["errors"][:8])[-1])
    _, bar, error = stored(name, 8, noise, draws=2000)
    assert np.mean(error <= bar + noise) > 0.95


def test_an_imposed_order_on_two_grids_allows_for_order_one():
    table = Table(np.full((1, 1, 1), 0.1), np.zeros((1, 1, 1)))
    rest = remainder(table, Expected(2, is_imposed=True), Readout([]))
    assert rest.share == pytest.approx(1 / 3) and 0.1 * (1 - 1 / 3) < rest.error < 0.2


def judged(errors, order=2, noise=0.0):
    """The remainder that is estimated from levels with these errors, and the true one."""
    differences = np.diff(errors).reshape(-1, 1, 1)
    rest = remainder(Table(differences, np.full_like(differences, noise)), Expected(order), Readout([]))
    return rest.share.item(), rest.error.item(), abs(errors[-1] + (rest.share * differences[-1]).item())


@pytest.mark.parametrize("order", [0.5, 1, 2, 4])
def test_a_steady_order_is_extrapolated_whatever_the_nominal_one(order):
    h = 0.5 ** np.arange(3, 8)
    share, bar, error = judged(h**order * (1 + 0.2 * h))
    assert share == pytest.approx(1 / (2**order - 1)) and error <= bar < 0.2 * h[-1] ** order


@pytest.mark.parametrize("levels", range(3, 9))
@pytest.mark.parametrize("hidden", [-0.3, -0.03, 0.01, 0.3])
def test_an_order_that_drifts_down_is_covered(hidden, levels):
    h = 0.5 ** np.arange(levels)
    _, bar, error = judged(h**2 + hidden * h)
    assert error <= bar


@pytest.mark.parametrize("levels", range(4, 9))
@pytest.mark.parametrize("hidden", [-0.8, -0.5, -0.3])
def test_a_term_of_order_one_does_not_hide_that_of_rough_noise(hidden, levels):
    h = 0.5 ** np.arange(levels)
    _, bar, error = judged(h + hidden * np.sqrt(h), order=0.5)
    assert error <= bar
    # Noise as large as the last differences leaves the two terms in doubt; order 1 would miss by 7 bars.
    _, bar, error = judged(h + hidden * np.sqrt(h), order=0.5, noise=0.01)
    assert error <= 2 * bar


def test_differences_that_drown_are_not_extrapolated():
    share, bar, error = judged(1e-3 * 0.5 ** np.arange(4), noise=1e-3)
    assert share == 0 and error <= bar
