"""What a newcomer writes either works, or is met with its cause and the right spelling."""

from functools import partial

import numpy as np
import pytest
from scipy import linalg

import spdecub as sc
from spdecub import hjm

CIRCLE = sc.Fourier(32, 2 * np.pi)
HEAT = sc.SPDE(CIRCLE, sc.laplacian, calculus="ito", initial=np.cos)
CURVE = hjm.Curve.from_zero_rates([10], [0.04])


def at_zero(equation):
    return sc.expect(equation, lambda u: u.at(0.0), 1.0, rtol=1e-6).value


def test_a_coefficient_as_a_symbol_warns_and_the_advice_gives_the_coefficient():
    with pytest.warns(UserWarning, match=r"symbol.*\(x\).*drift=lambda t, u") as told:
        as_symbol = HEAT.replace(generator=(lambda x: 1 + 0.5 * np.cos(x)) * sc.laplacian)
    assert [each.filename for each in told] == [__file__]
    assert at_zero(as_symbol) == pytest.approx(np.exp(-1 - 0.5 * np.cos(1)))

    k = np.arange(-15, 16)
    matrix = (np.eye(31) + (np.eye(31, k=1) + np.eye(31, k=-1)) / 4) * -(k**2.0)
    exact = (linalg.expm(matrix) @ (np.abs(k) == 1)).sum() / 2
    advised = HEAT.replace(drift=lambda t, u: 0.5 * np.cos(u.x) * sc.laplacian(u))
    assert exact == pytest.approx(0.200228, abs=1e-6) and at_zero(advised) == pytest.approx(exact, rel=2e-6)


@pytest.mark.parametrize(
    "function",
    [
        lambda x, y: x,
        lambda *x: x,
        lambda X: X,
        lambda t: t,
        partial(lambda a, x1: x1, 1),
        np.vectorize(lambda x: x),
    ],
)
def test_other_names_and_places_of_a_coefficient(function):
    for combine in lambda: sc.laplacian * function, lambda: function - sc.identity:
        with pytest.warns(UserWarning, match="name its argument k"):
            combine()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("symbol", [lambda k: k, lambda kx, ky: kx, lambda xi: xi, lambda k, x=1: k, np.abs])
def test_symbols_do_not_warn(symbol):
    assert len((symbol * sc.laplacian).terms) == 1


@pytest.mark.parametrize(
    "terms",
    [
        {"noise": sc.WhiteNoise(np.nan)},
        {"noise": [np.nan]},
        {"noise": sc.QWiener(spectrum=np.ones_like, amplitude=np.inf, terms=2)},
        {"noise": [lambda t, u: np.sqrt(u.x - 1)]},
        {"drift": np.nan},
    ],
)
def test_data_that_are_not_finite_are_named(terms):
    with pytest.raises(ValueError, match=rf"^{next(iter(terms))}.*got NaN or infinity"):
        HEAT.replace(**terms)


def test_kernels_and_masked_arrays_without_a_value_are_named():
    with pytest.raises(ValueError, match="kernel: expected finite values"), np.errstate(invalid="ignore"):
        HEAT.replace(noise=sc.QWiener(kernel=lambda x, y: np.sin(x - y) / (x - y)))
    with pytest.raises(ValueError, match=r"initial.*masked entries"):
        HEAT.replace(initial=np.ma.masked_equal(np.r_[-999, np.ones(31)], -999))


def test_a_linear_drift_that_is_nan_is_named():
    equation = sc.SDE(drift=lambda t, y: np.nan * y, noise=[1.0], calculus="ito", initial=1.0)
    with pytest.raises(sc.BlowUpError, match="drift gave NaN"):
        sc.expect(equation, lambda y: y[0], 1.0)


@pytest.mark.parametrize("several", [{"a": np.square}, [np.square, np.cos]])
def test_simulate_says_that_it_takes_one_observable(several):
    with pytest.raises(TypeError, match=rf"one observable, and got a {type(several).__name__}.*tuple"):
        sc.simulate(HEAT, 1.0, observable=several)


def test_a_complex_path_integral_is_a_list_of_its_parts():
    wave = HEAT.replace(generator=1j * sc.laplacian)
    for integrand in lambda t, u: u.at(0.0), lambda t, u: (u.at(0.0).real, u.at(0.0).imag):
        with pytest.raises((TypeError, ValueError), match=r"got a (complex|tuple).*list with one integrand"):
            sc.expect(wave, sc.path_integral(integrand), 1.0)
    parts = [lambda t, u: u.at(0.0).real, lambda t, u: u.at(0.0).imag]
    result = sc.expect(wave, sc.path_integral(parts, lambda u, a, b: a + 1j * b), 1.0, rtol=1e-6)
    assert result.value == pytest.approx(1j * (np.exp(-1j) - 1), rel=2e-6)


@pytest.mark.parametrize(
    "drift",
    [
        lambda t, w: (1j * np.cos(w.x) * w[0], 1j * np.cos(w.x) * w[1]),
        lambda t, w: 1j * np.cos(w.x) * w,
        lambda t, w: -(0 * abs(w[0]) - 1j * np.cos(w.x)) * w + 0 * sc.laplacian(w),
    ],
)
def test_a_complex_system_has_coordinates_and_arithmetic(drift):
    equation = sc.SPDE(CIRCLE, drift=drift, calculus="ito", initial=(1j, 2.0))
    result = sc.expect(equation, [lambda w: w[1].at(1.0), lambda w: w.norm() ** 2], 1.0, rtol=1e-6)
    assert [each.value for each in result.values()] == pytest.approx([2 * np.exp(1j * np.cos(1)), 10 * np.pi])


def test_compounding_and_derivatives_may_be_positional():
    assert [CURVE.zero_rate(5, "annual"), CURVE.par_yield(1, "annual")] == pytest.approx(np.expm1([0.04] * 2))
    assert CURVE.forward(5, 1) == pytest.approx(0)


def test_a_forward_curve_takes_arrays_and_compounding():
    waits, model = np.array([0.0, 1, 2]), hjm.Model(CURVE, hjm.hull_white(0.01, 0.1))
    payoffs = [
        lambda f: f.discount(waits) @ [1, 2, 3],
        lambda f: ([1, 2, 3] / (1 + f.zero_rate(waits, "annual")) ** waits).sum(axis=1, keepdims=True),
    ]
    for price in model.price([hjm.Payoff(1, each) for each in payoffs], rtol=1e-5, seed=0):
        assert price.value == pytest.approx(np.exp(-0.04 * (1 + waits)) @ [1, 2, 3], rel=2e-5)


def test_a_batch_as_long_as_the_grid_is_no_field():
    equation, points = HEAT.replace(noise=[0.0]), len(CIRCLE.grid.weights)
    paths = sc.simulate(equation, 1.0, samples=points, steps=1, observable=lambda u: u.at(0.0)[:, 0])
    assert paths.values[:, -1] == pytest.approx(np.exp(-1))
