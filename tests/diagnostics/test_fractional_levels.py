"""Layers between the whole levels, against closed forms for single modes."""

import pickle

import cloudpickle
import numpy as np
import pytest

import spdecub as sc
from spdecub import hjm


def factor(rate, level):
    """What an eigenfunction's square is multiplied by."""
    return (abs(rate) ** (2 * level + 2) - 1) / (rate**2 - 1)


def square_at_start(equation, level):
    norm = sc.Layer(equation, level).norm
    return sc.expect(equation, norm, 0.0, steps=1, method=sc.MonteCarlo(1)).value ** 2


def still(space, generator, initial):
    return sc.SPDE(space, generator, calculus="ito", initial=initial)


def sine(k):
    return lambda x: np.sin(k * x)


@pytest.mark.parametrize("level", [0.25, 0.5, 1.5])
@pytest.mark.parametrize(
    ("space", "generator", "initial", "modes"),
    [
        (sc.Fourier(16, 2 * np.pi), sc.laplacian, lambda x: 2 + np.sin(3 * x), {0: 8 * np.pi, 9: np.pi}),
        (
            sc.Sine(8, np.pi),
            sc.laplacian + 4.5,  # the first mode grows
            lambda x: np.sin(x) + np.sin(2 * x),
            {3.5: np.pi / 2, 0.5: np.pi / 2},
        ),
        (
            sc.Cosine((4, 5, 3), np.pi),
            -(sc.laplacian**2),
            lambda x, y, z: np.cos(x) * np.cos(2 * y),
            {25: np.pi**3 / 4},
        ),
        (
            sc.Sine(8, np.pi),
            [[sc.laplacian, 2], [2, sc.laplacian]],
            (sine(2), 0.0),
            {2: np.pi / 4, 6: np.pi / 4},
        ),
        (
            sc.Fourier(8, 2 * np.pi),
            [[sc.laplacian, sc.derivative()], [-sc.derivative(), sc.laplacian]],
            (sine(3), lambda x: np.cos(3 * x)),
            {12: 2 * np.pi},
        ),
    ],
)
def test_each_mode_counts_by_its_eigenvalue(space, generator, initial, modes, level):
    exact = sum(square * factor(rate, level) for rate, square in modes.items())
    assert square_at_start(still(space, generator, initial), level) == pytest.approx(exact, rel=1e-11)


def test_an_eigenvalue_of_one_and_no_generator_at_all():
    assert square_at_start(still(sc.Sine(4, np.pi), sc.laplacian, np.sin), 0.5) == pytest.approx(0.75 * np.pi)
    assert square_at_start(still(sc.Sine(4, np.pi), 0, np.sin), 0.5) == pytest.approx(np.pi / 2)
    assert square_at_start(sc.SDE(calculus="ito", initial=[3, 4]), 0.5) == pytest.approx(25)


@pytest.mark.parametrize("left", [1.0, lambda t: 1 + t])
def test_the_levels_join_up_with_boundary_values(left):
    equation = still(sc.Sine(64, boundary=(left, 1)), sc.laplacian, lambda x: 1 + np.sin(np.pi * x))
    for level in (1e-9, 0.5, 1 - 1e-9, 1, 1.0 + 1e-9):
        exact = 1 + 4 / np.pi + factor(np.pi**2, level) / 2
        assert square_at_start(equation, level) == pytest.approx(exact, rel=1e-6)
    assert repr(sc.Layer(equation, 2.0)) == "<Layer H_2>"


def test_the_diagnostics_work_between_the_levels():
    noise = [lambda t, u: 0.5 * u]
    equation = sc.SPDE(sc.Sine(32, np.pi), sc.laplacian, noise=noise, calculus="ito", initial=sine(2))
    layer, start, rate = sc.Layer(equation, 0.5), factor(4, 0.5) * np.pi / 2, 0.25 - 8
    weight = layer.polynomial_weight(2)
    stability = layer.stability(weight, step_lengths=[1e-4, 1e-5], scales=[1])
    assert stability.constant == pytest.approx(rate * start / (1 + start), rel=1e-3)
    assert "H_0.5" in repr(stability)
    sent = pickle.loads(cloudpickle.dumps((equation, weight)))
    mean = sc.expect(*sent, 0.1, rtol=1e-5, seed=0, workers=1)
    assert mean.value == pytest.approx(1 + start * np.exp(0.1 * rate), rel=2e-5)

    # The sine series of a constant falls like 1/k, so it lies in H_ℓ just below ℓ = 1/4.
    rough = equation.replace(noise=[1.0])
    below, above = sc.Layer(rough, 0.1), sc.Layer(rough, 0.75)
    assert below.regularity(below.polynomial_weight(2)).bounded
    with pytest.warns(sc.AccuracyWarning, match=r"H_0\.75"):
        report = above.regularity(above.polynomial_weight(2))
    assert report.exponents[1] == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(
    "equation",
    [
        still(sc.Fourier(8), sc.laplacian + 1e-3 * sc.derivative(), 1.0),
        still(sc.Sine(8), [[0, 1], [sc.laplacian, 0]], (0.0, 0.0)),
        hjm.Model(hjm.Curve.from_forward(lambda x: 0.02 + 0 * x), [0.01]).equation(5.0),
    ],
)
def test_other_generators_have_whole_levels_only(equation):
    assert sc.Layer(equation, 1.0).level == 1
    with pytest.raises(ValueError, match=r"self-adjoint.*level 1\.5.*Use level 1 or 2"):
        sc.Layer(equation, 1.5)
