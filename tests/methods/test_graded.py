"""Graded steps restore the order for a payoff that is only Lipschitz and grows exponentially."""

import numpy as np
import pytest

import spdecub as sc

MODEL = sc.models.geometric_brownian_motion(mu=0.05, sigma=0.4)
LOG_PRICE = sc.SDE(drift=[0.05 - 0.4**2 / 2], noise=[[0.4]], calculus="ito", initial=0.0)
# The error at one strike swings with its place among the tree's nodes, so take the mean square over many.
STRIKES = np.linspace(0.7, 1.5, 41)


def call_error(steps):
    result = sc.expect(
        LOG_PRICE,
        lambda y: np.maximum(np.exp(y[0]) - STRIKES[:, None], 0),
        1.0,
        steps=steps,
        method=sc.Recombination(particles=320),
        seed=0,
    )
    errors = result.value - [MODEL.exact_call(strike, 1.0) for strike in STRIKES]
    assert np.linalg.norm(result.sampling_error) < 0.3 * np.linalg.norm(errors)
    return np.sqrt(np.mean(errors**2))


@pytest.mark.parametrize(("grid", "order", "limit"), [(int, 1, 1e-3), (sc.graded, 2, 3e-5)])
def test_the_order_of_a_call(grid, order, limit):
    coarse, fine = call_error(grid(16)), call_error(grid(32))
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.3)
    assert fine < limit


def test_a_graded_grid_is_its_array_of_times():
    times = 2 * (1 - (1 - np.arange(6) / 5) ** 3)
    graded, listed, uniform = (
        sc.expect(MODEL, lambda y: y[0] ** 3, 2.0, steps=steps).value for steps in (sc.graded(5, 3), times, 5)
    )
    assert graded == pytest.approx(listed, rel=1e-13)
    assert graded != pytest.approx(uniform, rel=1e-4)


def test_uneven_steps_by_the_product_of_their_gauss_hermite_sums():
    times, formula = np.array([0, 0.1, 0.15, 0.7, 1.0]), sc.cubature.ninomiya_victoir(1)
    factors = np.exp(-0.03 * np.diff(times)) * (2 + np.cosh(0.4 * np.sqrt(3 * np.diff(times)))) / 3
    result = sc.expect(MODEL, lambda y: y[0], [0.15, 1.0], steps=[0.1, 0.7, 1.0], formula=formula)
    assert result.value == pytest.approx(np.cumprod(factors)[[1, 3]], rel=1e-13)


def test_graded_steps_on_an_spde():
    model, method = (
        sc.models.additive_heat(1, space=sc.Sine(4)),
        sc.Recombination(2, particles=3, components=1),
    )
    errors = [
        sc.expect(model, lambda u: (u**2).integral(), 0.1, steps=sc.graded(n), method=method).value
        / model.exact_energy(0.1)
        - 1
        for n in (16, 32)
    ]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.2)
    assert abs(errors[1]) < 1e-3


def test_steps_finer_than_round_off_are_merged():
    method = sc.Recombination(1, particles=2)
    result = sc.expect(MODEL, lambda y: y[0], 1.0, steps=sc.graded(64, exponent=12), method=method)
    assert result.value == pytest.approx(np.exp(0.05), rel=1e-5)


@pytest.mark.parametrize(("arguments", "message"), [((0,), "steps"), ((8, 0.5), "exponent")])
def test_bad_grids_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        sc.graded(*arguments)
