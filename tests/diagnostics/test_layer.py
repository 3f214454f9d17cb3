import pickle

import cloudpickle
import numpy as np
import pytest

import spdecub as sc


def at_start(equation, observable):
    return sc.expect(equation, observable, 0.0, steps=1, method=sc.MonteCarlo(1)).value


def heat(space, initial, generator=0.1 * sc.laplacian):
    return sc.SPDE(space, generator, noise=[lambda t, u: 0.5 * u], calculus="ito", initial=initial)


@pytest.mark.parametrize("level", [0, 1, 3])
@pytest.mark.parametrize(
    ("space", "initial", "square", "eigenvalue"),
    [
        (sc.Fourier(16), lambda x: np.sin(2 * np.pi * x), 1 / 2, 0.4 * np.pi**2),
        (sc.Sine(8, length=2), lambda x: 3 * np.sin(np.pi * x), 9, 0.1 * np.pi**2),
        (sc.Cosine((6, 6)), lambda x, y: np.cos(np.pi * x) * np.cos(2 * np.pi * y), 1 / 4, 0.5 * np.pi**2),
    ],
)
def test_graph_norm_of_an_eigenfunction(space, initial, square, eigenvalue, level):
    equation = heat(space, initial)
    layer, exact = sc.Layer(equation, level), square * sum(eigenvalue ** (2 * i) for i in range(level + 1))
    assert at_start(equation, lambda u: layer.norm(u) ** 2) == pytest.approx(exact)
    assert at_start(equation, lambda u: layer.norm(3 * u) ** 2) == pytest.approx(9 * exact)
    assert at_start(equation, layer.polynomial_weight(3)) == pytest.approx((1 + exact) ** 1.5)
    assert at_start(equation, layer.cosh_weight(0.01)) == pytest.approx(np.cosh(0.01 * np.sqrt(exact)))


def test_boundary_values_count_in_the_norm_but_not_in_the_laplacian():
    equation = heat(sc.Sine(32, boundary=(1, 1)), lambda x: 1 + np.sin(np.pi * x), sc.laplacian)
    exact = (1.5 + 4 / np.pi) + np.pi**4 / 2
    assert at_start(equation, sc.Layer(equation, 1).norm) ** 2 == pytest.approx(exact)


def test_a_system_and_an_sde():
    wave = sc.SPDE(
        sc.Sine(8), [[0, 1], [sc.laplacian, 0]], calculus="ito", initial=(lambda x: np.sin(np.pi * x), 0.0)
    )
    assert at_start(wave, sc.Layer(wave, 1).norm) ** 2 == pytest.approx((1 + np.pi**4) / 2)
    sde = sc.SDE(noise=[[1, 0]], calculus="ito", initial=[3, -4])
    assert at_start(sde, sc.Layer(sde, 2).norm) == 5


def test_the_norm_follows_expect_to_other_spaces_and_to_workers():
    equation = heat(sc.Fourier(64), lambda x: np.sin(2 * np.pi * x))
    layer, rate = sc.Layer(equation, 1), 0.4 * np.pi**2
    observables = {"square": lambda u: layer.norm(u) ** 2, "unit": lambda u: u / layer.norm(u)}
    result = sc.expect(equation, observables, 0.2, rtol=1e-3, seed=0, workers=1)
    assert result["square"].value == pytest.approx(
        (1 + rate**2) / 2 * np.exp(0.2 * (0.25 - 2 * rate)), rel=2e-3
    )
    assert result["square"].space_error < 1e-10  # NaN if the finer space had failed
    assert result["unit"].value.max() == pytest.approx(np.sqrt(2 / (1 + rate**2)), rel=2e-3)
    sent = sc.expect(
        *pickle.loads(cloudpickle.dumps((equation, observables))), 0.2, rtol=1e-3, seed=0, workers=2
    )
    assert sent["square"].value == pytest.approx(result["square"].value, rel=1e-12)


def test_weights_do_not_overflow_silently():
    equation = sc.SDE(noise=[1.0], calculus="ito", initial=2000.0)
    layer = sc.Layer(equation, 0)
    for weight in (layer.cosh_weight(0.5), layer.polynomial_weight(200)):
        with pytest.raises(sc.BlowUpError, match=r"overflows.*weight\.log"):
            at_start(equation, weight)
    with pytest.raises(sc.BlowUpError, match=r"weight cosh.*overflows"):
        sc.expect(equation.replace(initial=709.0), layer.cosh_weight(1), 4.0, steps=1)
    assert at_start(equation, layer.cosh_weight(0.5).log) == pytest.approx(1000 - np.log(2))
    # E cosh(β(x + B_t)) = exp(β²t/2) cosh(βx), even where that is no double.
    assert layer.stability(layer.cosh_weight(0.5)).constant == pytest.approx(0.125, rel=1e-5)


def test_bad_arguments():
    equation = heat(sc.Fourier(8), 1.0)
    layer = sc.Layer(equation, 1)
    weight = layer.polynomial_weight(2)
    for call, kind, message in [
        (lambda: sc.Layer(sc.Fourier(8), 1), TypeError, "expected an sc.SPDE"),
        (lambda: sc.Layer(equation, -1), ValueError, "at least 0"),
        (lambda: sc.Layer(equation, 9), ValueError, "at most 8"),
        (lambda: layer.cosh_weight(0), ValueError, "rate must be positive"),
        (lambda: layer.stability(layer.norm), TypeError, "expected a weight"),
        (lambda: sc.Layer(equation, 2).growth(weight, 1.0), ValueError, "another layer, of level 1"),
        (lambda: layer.growth(weight, 0.0), ValueError, "beyond 0"),
        (lambda: layer.stability(weight, step_lengths=[0.1, 0.2]), ValueError, "decrease"),
        (lambda: layer.local_expansion(weight, lambda u: u), ValueError, "one number"),
        (
            lambda: layer.weighted_error(weight, weight, 1.0, steps=[1, 2], reference=1.0),
            TypeError,
            "lambda t, u",
        ),
    ]:
        with pytest.raises(kind, match=message):
            call()
