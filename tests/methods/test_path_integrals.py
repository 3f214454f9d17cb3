"""Time integrals carried along with the state."""

import numpy as np
import pytest

import spdecub as sc

KAPPA, THETA, SIGMA, RATE = 0.8, 0.05, 0.3, 0.02
VASICEK = sc.models.ornstein_uhlenbeck(KAPPA, THETA, SIGMA, RATE)
DISCOUNT = sc.path_integral(lambda t, y: y[0], lambda y, integral: np.exp(-integral))


def bond(time):
    duration = -np.expm1(-KAPPA * time) / KAPPA
    variance = SIGMA**2 / KAPPA**2 * (time - duration - KAPPA * duration**2 / 2)
    return np.exp(-THETA * time - (RATE - THETA) * duration + variance / 2)


def test_the_asian_call_of_ninomiya_and_victoir():
    """The reference comes from a reduction to a PDE, and is good to 5e-7."""
    model = sc.models.heston(mu=0.05, kappa=2, theta=0.09, beta=0.1, rho=0, x0=0, v0=0.09)
    asian = sc.path_integral(lambda t, y: np.exp(y[0]), lambda y, average: np.maximum(average - 1.05, 0))
    result = sc.expect(model, asian, 1.0, rtol=1e-3, seed=0)
    assert abs(result.value - 0.0604736) < result.error < 6.1e-5


@pytest.mark.parametrize(
    ("formula", "order", "limit"),
    [
        (sc.cubature.ninomiya_victoir(1), 2, 3e-4),
        (sc.cubature.formula(5, 1), 2, 1e-4),
        (sc.cubature.formula(7, 1), 3, 1e-6),
    ],
    ids=repr,
)
def test_an_integral_keeps_the_order(formula, order, limit):
    model = sc.models.geometric_brownian_motion(mu=0.3, sigma=0.5)
    square = sc.path_integral(lambda t, y: y[0], lambda y, integral: integral**2)
    exact = 2 / 0.55 * (np.expm1(0.85) / 0.85 - np.expm1(0.3) / 0.3)
    options = {"formula": formula, "method": sc.Recombination(2, particles=6)}
    errors = [sc.expect(model, square, 1.0, steps=n, **options).value / exact - 1 for n in (8, 16)]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.25)
    assert abs(errors[1]) < limit


def test_bond_prices_at_several_maturities():
    times = np.array([0.5, 2])
    result = sc.expect(VASICEK, DISCOUNT, times, rtol=1e-4, seed=0)
    assert (np.abs(result.value - bond(times)) <= result.error).all()
    assert result.converged


def test_several_integrands_that_depend_on_time_beside_a_plain_observable():
    observables = {
        "ratio": sc.path_integral([lambda t, y: t**2, lambda t, y: np.cos(t)], lambda y, a, b: a / b),
        "state": lambda y: y[0],
    }
    result = sc.expect(VASICEK, observables, 1.0, steps=6)
    assert result["ratio"].value == pytest.approx(1 / (3 * np.sin(1)), rel=1e-7)
    assert result["state"].value == pytest.approx(VASICEK.exact_moments(1.0)["mean"], rel=1e-7)


def test_the_energy_of_an_spde_over_time():
    model, rates = sc.models.additive_heat(2, space=sc.Sine(4)), 2 * (np.pi * np.array([1, 2])) ** 2
    exact = np.sum(0.05 / rates + np.expm1(-0.05 * rates) / rates**2)
    energy, method = (
        sc.path_integral(lambda t, u: (u**2).integral()),
        sc.Recombination(2, particles=10, components=3),
    )
    result = sc.expect(model, energy, 0.05, steps=16, method=method, extrapolate=True)
    assert abs(result.value - exact) < result.error < 2e-3 * exact


def test_an_integrand_must_give_one_number_per_state():
    with pytest.raises(ValueError, match=r"one number per state; use u\.integral"):
        sc.expect(sc.models.allen_cahn(), sc.path_integral(lambda t, u: u), 1.0, steps=1)
    with pytest.raises(TypeError, match="expected functions"):
        sc.path_integral(1.0)
