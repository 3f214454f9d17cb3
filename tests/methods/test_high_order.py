"""A formula of degree m has weak order (m − 1)/2: the slope, and the limit against independent values."""

import numpy as np
import pytest
from scipy.linalg import expm

import spdecub as sc

NODES = np.arange(41) * 2 * np.pi / 41
DERIVATIVE = np.fft.ifft(
    1j * np.fft.fftfreq(41, 1 / 41)[:, None] * np.fft.fft(np.eye(41), axis=0), axis=0
).real

# On the circle. No two of these fields commute.
DRIFT, NOISE = lambda x: 0.5 * np.cos(x), [lambda x: 0.6 + 0.2 * np.sin(x), lambda x: 0.4 * np.cos(x)]


def circle_errors(degree, dimension, steps, **options):
    """The errors of E sin X₁ from X = 0, against Kolmogorov's backward equation."""
    drift, *noise = (field(NODES)[:, None] * DERIVATIVE for field in [DRIFT, *NOISE[:dimension]])
    exact = (expm(drift + sum(field @ field for field in noise) / 2) @ np.sin(NODES))[0]
    equation = sc.SDE(
        drift=lambda t, y: DRIFT(y),
        noise=[lambda t, y, field=field: field(y) for field in NOISE[:dimension]],
        calculus="stratonovich",
        initial=0.0,
    )
    options |= {
        "formula": sc.cubature.formula(degree, dimension),
        "method": sc.Recombination(12, particles=26),
    }
    results = [sc.expect(equation, lambda y: np.sin(y[0]), 1.0, steps=n, seed=0, **options) for n in steps]
    errors = np.array([result.value - exact for result in results])
    assert all(result.sampling_error < 0.05 * abs(e) for result, e in zip(results, errors, strict=True))
    return errors


def order(steps, errors):
    return -np.polyfit(np.log(steps), np.log(np.abs(errors)), 1)[0]


@pytest.mark.parametrize(
    ("degree", "dimension", "limit"), [(3, 2, 1e-2), (5, 2, 1e-4), (7, 2, 1e-5), (7, 1, 1e-5), (9, 1, 1e-7)]
)
def test_nonlinear_sde(degree, dimension, limit):
    steps = [8, 12]
    errors = circle_errors(degree, dimension, steps)
    assert order(steps, errors) == pytest.approx((degree - 1) / 2, abs=0.25)
    assert abs(errors[-1]) < limit


def test_a_fourth_order_integrator_takes_substeps_to_keep_order_three():
    steps = [8, 16]
    errors = circle_errors(7, 1, steps, integrator=sc.ExponentialRungeKutta(4))
    assert order(steps, errors) == pytest.approx(3, abs=0.25)


def test_degree_seven_on_the_heat_equation_with_two_noises():
    model, steps = sc.models.linear_heat("stratonovich", space=sc.Fourier(16, length=2 * np.pi)), [2, 3]
    formula, exact = sc.cubature.formula(7, 2), [model.exact_mass(1.0), model.exact_energy(1.0)]
    values = [
        sc.expect(model, lambda u: (u.integral(), (u**2).integral()), 1.0, steps=n, formula=formula).value
        for n in steps
    ]
    errors = np.array(values) / exact - 1
    assert order(steps, errors) == pytest.approx([3, 3], abs=0.3)
    assert np.abs(errors[-1]).max() < 2e-4


@pytest.mark.parametrize(("degree", "steps", "limit"), [(7, [4, 5], 1e-7), (9, [2, 3], 1e-7)])
def test_heat_equation_with_one_noise(degree, steps, limit):
    equation = sc.SPDE(
        sc.Fourier(20, length=2 * np.pi),
        0.1 * sc.laplacian,
        noise=[lambda t, u: 0.8 * np.sin(u.x) * u],
        calculus="stratonovich",
        initial=1.0,
    )
    exact = (
        2
        * np.pi
        * expm(0.1 * DERIVATIVE @ DERIVATIVE + np.diag(0.32 * np.sin(NODES) ** 2)).sum(axis=1).mean()
    )
    formula = sc.cubature.formula(degree, 1)
    errors = [
        sc.expect(equation, lambda u: u.integral(), 1.0, steps=n, formula=formula).value - exact
        for n in steps
    ]
    assert order(steps, errors) == pytest.approx((degree - 1) / 2, abs=0.3)
    assert abs(errors[-1]) < limit * exact


@pytest.mark.parametrize("nominal", [4, 5, 6, 7])
def test_the_integrator_has_its_order_without_noise(nominal):
    logistic = sc.SDE(drift=lambda t, y: np.cos(t) * y * (1 - y), calculus="ito", initial=0.2)
    steps, exact, integrator = [8, 16], 1 / (1 + 4 * np.exp(-np.sin(2))), sc.ExponentialRungeKutta(nominal)
    errors = [
        sc.expect(logistic, lambda y: y[0], 2.0, steps=n, integrator=integrator).value - exact for n in steps
    ]
    assert order(steps, errors) == pytest.approx(nominal, abs=0.5)
    assert abs(errors[-1]) < 1e-6
