"""The five diagnostics, against closed forms."""

import numpy as np
import pytest

import spdecub as sc

GBM = sc.SDE(drift=lambda t, y: 0.1 * y, noise=[lambda t, y: 0.5 * y], calculus="ito", initial=1.0)
LAYER = sc.Layer(GBM, 0)


def square(y):
    return y[0] ** 2


def exact_square(t, y):
    return y[0] ** 2 * np.exp(0.45 * t)


def dirichlet(noise, initial=0.0):
    return sc.SPDE(sc.Sine(16), sc.laplacian, noise=[noise], calculus="stratonovich", initial=initial)


@pytest.mark.parametrize("degree", [3, 5, 7])
def test_stability_constant_tends_to_that_of_the_generator(degree):
    report = LAYER.stability(LAYER.polynomial_weight(2), formula=sc.cubature.formula(degree, 1))
    x = np.array([0.1, 1, 10, 100])
    np.testing.assert_allclose(report.constants[0, -1], 0.45 * x**2 / (1 + x**2), rtol=1e-3)
    assert report.bounded and report.constant < 0.46


def test_stability_sees_a_weight_that_is_too_heavy_for_linear_noise():
    report = LAYER.stability(LAYER.cosh_weight(0.5))
    assert not report.bounded and "keeps growing with the norm" in repr(report)


def test_stability_does_not_take_round_off_for_growth():
    rotation = sc.SDE(
        noise=[lambda t, y: [-0.01 * y[1], 0.01 * y[0]]], calculus="stratonovich", initial=[1, 2]
    )
    layer = sc.Layer(rotation, 0)
    report = layer.stability(layer.polynomial_weight(2))
    assert report.bounded and abs(report.constant) < 1e-9


def test_stability_depends_on_the_resolution_only_if_the_noise_leaves_the_layer():
    spaces, reports = [sc.Sine(n) for n in (4, 8, 16)], []
    for noise in (lambda t, u: np.sin(np.pi * u.x), 1.0):
        layer = sc.Layer(dirichlet(noise), 1)
        reports.append(
            layer.stability(layer.polynomial_weight(2), spaces=spaces, step_lengths=[1e-5, 1e-6, 1e-7])
        )
    smooth, rough = reports
    np.testing.assert_allclose(smooth.constants[:, -1].max(axis=1), (1 + np.pi**4) / 2, rtol=1e-4)
    assert smooth.bounded and not rough.bounded and "number of unknowns" in repr(rough)


def test_stability_remarks_on_a_formula_that_is_not_weakly_symmetric():
    with pytest.warns(UserWarning, match="not weakly symmetric"):
        formula = sc.cubature.Formula([1.0], [[[0.5, 1.0], [0.5, -1.0]]], 1)
    assert "promises no bound" in repr(LAYER.stability(LAYER.polynomial_weight(2), formula=formula))


@pytest.mark.parametrize("reference", [exact_square, None])
def test_weighted_error_needs_a_weight_that_dominates_the_payoff(reference):
    options = {"steps": [2, 4, 8], "reference": reference, "formula": sc.cubature.formula(3, 1)}
    strong, weak = (LAYER.weighted_error(LAYER.polynomial_weight(s), square, 1.0, **options) for s in (2, 1))
    assert strong.bounded and not weak.bounded and "too weak" in repr(weak)
    assert strong.order == pytest.approx(1, abs=0.15) and "lower bound" in repr(strong)
    # Two straight paths: Qⁿf(x) = x² (exp(−0.05 h) cosh √h)ⁿ.
    n = np.array([2, 4, 8])
    scheme = np.exp(-0.05) * np.cosh(n**-0.5) ** n
    errors = np.abs(scheme - np.exp(0.45)) if reference else np.r_[np.diff(scheme), np.nan]
    np.testing.assert_allclose(strong.errors, errors * 1e4 / (1 + 1e4), rtol=0.02)


def test_states_and_scales_make_the_family():
    layer = sc.Layer(dirichlet(lambda t, u: u), 0)
    states = [lambda x: 4 * np.sin(np.pi * x), lambda x: np.sin(2 * np.pi * x)]
    report = layer.stability(
        layer.polynomial_weight(2), states=states, scales=[1, -10], step_lengths=[0.1, 0.01]
    )
    np.testing.assert_allclose(report.norms[0] * np.sqrt(2), [1, 4, 10, 40])


@pytest.mark.parametrize("reference", [exact_square, None])
@pytest.mark.parametrize("degree", [3, 5])
def test_local_expansion(degree, reference):
    formula, weight = sc.cubature.formula(degree, 1), LAYER.polynomial_weight(2)
    report = LAYER.local_expansion(weight, square, scales=[1, 30], reference=reference, formula=formula)
    assert report.order == pytest.approx((degree + 1) / 2, abs=0.05)
    assert report.generator_order == pytest.approx(1, abs=0.05)
    np.testing.assert_allclose(report.generator, [0.45, 0.45 * 900], rtol=1e-7)
    np.testing.assert_allclose(report.quotients[-1], report.generator, rtol=2e-3)


def test_generator_of_a_nonlinear_spde():
    equation = sc.models.allen_cahn(space=sc.Fourier(16, length=2 * np.pi))
    layer = sc.Layer(equation, 3)
    report = layer.local_expansion(layer.polynomial_weight(8), lambda u: (u**2).integral())
    x = np.arange(64) * 2 * np.pi / 64
    u, a, b = 0.5 + 0.5 * np.sin(x), 0.5 * np.sin(x), 0.4 * np.cos(x)
    exact = 2 * np.pi * np.mean(2 * u * (-0.05 * np.sin(x) + u - u**3) + 2 * (a * u) ** 2 + b**2)
    assert report.generator[0] == pytest.approx(exact, rel=1e-7)
    assert report.order == pytest.approx(3, abs=0.1)


@pytest.mark.parametrize(("level", "culprits"), [(1, ()), (2, ("initial", "noise[0]"))])
def test_regularity_finds_the_layer_in_which_a_parabola_fails(level, culprits, recwarn):
    layer = sc.Layer(dirichlet(lambda t, u: u, lambda x: x * (1 - x)), level)
    report = layer.regularity(layer.polynomial_weight(8))
    assert report.unbounded == culprits and len(recwarn) == bool(culprits)
    if culprits:  # its sine coefficients fall like k⁻³
        assert report.exponents[0] == pytest.approx(1.5, abs=0.1)
    else:
        assert report.norms[-1, 0] == pytest.approx(np.sqrt(1 / 30 + 4), rel=0.01)


@pytest.mark.parametrize(
    ("level", "power", "promised"), [(3, 8, 2), (3, 6, 1), (2, 8, 1), (1, 8, 0), (4, 20, 2)]
)
def test_what_the_theorem_promises(level, power, promised):
    layer = sc.Layer(dirichlet(lambda t, u: np.sin(np.pi * u.x)), level)
    report = layer.regularity(layer.polynomial_weight(power))
    assert report.bounded and (report.promised_order, report.full_order) == (promised, promised == 2)


def test_regularity_does_not_take_round_off_for_roughness():
    layer = sc.Layer(dirichlet(0.0, lambda x: np.sin(np.pi * x)).replace(space=sc.Sine(512)), 5)
    report = layer.regularity(layer.polynomial_weight(8))
    assert not report.unbounded and not report.full_order and "Round-off hides" in repr(report)


def test_regularity_tries_a_multiplicative_noise_away_from_zero():
    equation = dirichlet(0).replace(noise=[lambda t, u: np.sin(np.pi * u.x), lambda t, u: u.x * u])
    layer = sc.Layer(equation, 2)
    with pytest.warns(sc.AccuracyWarning, match=r"noise\[1\]"):
        assert layer.regularity(layer.polynomial_weight(8)).unbounded == ("noise[1]",)


def test_an_sde_lies_in_every_layer():
    assert LAYER.regularity(LAYER.cosh_weight(1), formula=sc.cubature.formula(7, 1)).promised_order == 3


def test_growth():
    report = LAYER.growth(LAYER.polynomial_weight(2), 2.0, rtol=1e-3, seed=0)
    np.testing.assert_allclose(report.values, 1 + np.exp(0.45 * np.linspace(0, 2, 9)), rtol=2e-3)
    assert report.values[0] == pytest.approx(2, rel=1e-12)
    assert report.rate == pytest.approx(np.log((1 + np.exp(0.9)) / 2) / 2, abs=2e-3)
    by_hand = LAYER.growth(LAYER.polynomial_weight(2), [0.5, 1], steps=4)
    assert by_hand.times.tolist() == [0, 0.5, 1] and "leave out" in repr(by_hand)
