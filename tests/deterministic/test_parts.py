"""The pure parts of cubature, against integrals and limits that are known."""

import numpy as np
import pytest
from scipy import stats

from spdecub.methods.deterministic import rules
from spdecub.methods.deterministic.index_set import IndexSet
from spdecub.methods.deterministic.progress import Progress
from spdecub.methods.deterministic.romberg import Orders, extrapolated
from spdecub.observables.readout import Readout
from spdecub.sampling.positive_part import hermite_nodes, mean_positive_part

STEPS = np.array([1, 2, 3, 4, 6, 8, 12])


def limit(values, steps=STEPS):
    found = extrapolated(steps.tolist(), values[:, None, None], Orders(2, 2), Readout([]))
    return float(found.weights[:, 0, 0] @ values), found.error.item()


def test_even_powers_are_removed():
    value, bar = limit(STEPS * np.sin(1 / STEPS))
    assert abs(value - 1) <= bar + 1e-15 < 1e-10


@pytest.mark.parametrize("order", [0.5, 1, 1.5, 3])
@pytest.mark.parametrize("count", [3, 5, 7])
def test_a_term_of_another_order_is_covered(order, count):
    random, steps, misses = np.random.default_rng(0), STEPS[:count], []
    for _ in range(200):
        even = np.polyval([*random.standard_normal(4) / [1000, 100, 10, 1], 0], steps**-2.0)
        value, bar = limit(
            even + 10 ** random.uniform(-8, 0) * random.choice([-1, 1]) * steps ** -float(order), steps
        )
        misses.append(abs(value) / bar)
    # The bar is made for a hidden term of order 1. One of order ½ has about twice as much left.
    assert np.quantile(misses, 0.9) <= (1 if order >= 1 else 2.1)


def test_values_that_do_not_settle_get_no_small_bar():
    assert limit(np.sin(5.0 * STEPS))[1] > 1


def grown(function, coordinates, leading, rounds):
    """The sum of all surpluses, when each round closes the rows whose surplus is not zero."""
    rows = IndexSet(np.full(coordinates, 5), np.ones(coordinates, bool), np.arange(coordinates) < leading)
    levels = np.vstack([np.zeros(coordinates), np.eye(coordinates)]).astype(np.uint8)
    closed, blocks = np.zeros(1, int), np.zeros((0, 1))
    for _ in range(rounds):
        points, weights, owners = rules.nodes_of(levels)
        blocks = np.vstack([blocks, np.bincount(owners, weights * function(points), len(levels))[:, None]])
        rows.add(levels, closed)
        every = np.arange(len(rows))
        products = rows.product_rules(every, blocks, np.tile(rules.weights_of_zero(), (coordinates, 1)))
        surpluses = rows.surpluses(every, products)[:, 0]
        marked = np.flatnonzero(rows.is_open & (np.abs(surpluses) > 1e-13))
        levels, closed = rows.closing(marked, rows.surprises(marked, np.abs(surpluses).take))
    return surpluses.sum(), rows


def test_the_surpluses_add_up_to_the_normal_mean():
    slopes = np.array([0.5, 0.3, 0.1])
    mean, rows = grown(lambda z: np.exp(z @ slopes), 3, leading=1, rounds=10)
    assert mean == pytest.approx(np.exp(slopes @ slopes / 2), rel=1e-12)
    assert len(np.unique(rows.levels, axis=0)) == len(rows)


def test_a_coordinate_that_acts_only_beside_a_leading_one_is_found():
    def function(z):
        return z[:, 0] ** 2 * (1 + z[:, 1] ** 2 * (1 + z[:, 2] ** 2) + z[:, 2] ** 2)

    assert grown(function, 3, leading=1, rounds=5)[0] == pytest.approx(4)


def test_positive_parts():
    z, strikes = hermite_nodes(13), np.array([0.0, 0.6, 1.0, 1.9, 50.0])
    with np.errstate(divide="ignore"):
        far = -np.log(strikes) / 0.3
    calls = np.exp(0.045) * stats.norm.cdf(far + 0.3) - strikes * stats.norm.cdf(far)
    assert mean_positive_part(np.exp(0.3 * z) - strikes[:, None]) == pytest.approx(calls, abs=1e-10)
    assert mean_positive_part(1 - z**2) == pytest.approx(2 * stats.norm.pdf(1), rel=1e-9)


def test_progress_follows_a_power_law():
    progress = Progress()
    progress.note(1, 1e6)
    assert progress.projected() is None
    for effort in (3, 10, 30):
        progress.note(effort, 1e6 / effort**2)
    assert progress.projected() == pytest.approx(1000)
