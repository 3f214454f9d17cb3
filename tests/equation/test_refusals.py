import numpy as np
import pytest

import spdecub as sc

GOOD = {"generator": sc.laplacian, "noise": [lambda t, u: u], "calculus": "ito", "initial": 1.0}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"calculus": None}, "calculus must be 'ito' or 'stratonovich'"),
        ({"noise": lambda t, u: u}, r"noise=\[field\]"),
        ({"noise": [0.1, lambda t, u: np.ones(5)]}, r"noise\[1\].*shape \(5,\)"),
        ({"noise": [lambda u: u]}, r"noise\[0\].*positional"),
        ({"drift": lambda t, u: None}, "drift.*expected a field"),
        ({"drift": lambda t, u: (u, u)}, "drift.*tuple of 2"),
        ({"drift": lambda t, u: u(0.5) - u}, r"drift.*Write u.at\(x\)"),
        ({"drift": lambda t, u: u - u.values.mean()}, "drift.*other states in the batch"),
        ({"drift": lambda t, u: np.random.default_rng().normal(size=u.x.shape)}, "chance"),
        ({"drift": sc.VectorField(lambda t, u: u, lambda t, u, s: u)}, "exact flow of the drift"),
        ({"initial": np.ones(5)}, r"initial.*shape \(16,\)"),
        ({"initial": [1.0] * 15}, r"initial.*shape \(16,\)"),
        ({"initial": np.hypot}, "lambda x:"),
        ({"initial": lambda x, y: x}, "lambda x:"),
        ({"initial": lambda x: np.nan * x}, "initial.*finite"),
        ({"initial": (1.0, 2.0), "noise": [lambda t, w: w[0]]}, "tuple of 2 components"),
        ({"generator": [sc.laplacian] * 2}, "1 component"),
        ({"generator": [[0, 1], [-sc.laplacian, 0]], "initial": (0, 0)}, "ill-posed"),
    ],
)
def test_bad_equations_are_refused_when_they_are_stated(change, message):
    with pytest.raises((TypeError, ValueError), match=message):
        sc.SPDE(sc.Fourier(16), **{**GOOD, **change})


@pytest.mark.parametrize("components", [2, 3, 7])
@pytest.mark.parametrize(
    ("drift", "message"),
    [
        (lambda t, y: y[0], "expected . component"),
        (lambda t, y: [y[0]], "expected . component"),
        (lambda t, y: y / np.linalg.norm(y), "axis=0"),
        (lambda t, y: y.__iadd__(1), "read-only"),
    ],
)
def test_bad_ordinary_equations(drift, message, components):
    with pytest.raises(ValueError, match=message):
        sc.SDE(drift=drift, calculus="ito", initial=np.ones(components))


def test_replace_leaves_the_original_alone():
    equation = sc.SPDE(sc.Fourier(16), **GOOD)
    other = equation.replace(space=sc.Cosine(8), initial=2.0)
    values = [sc.expect(each, lambda u: u.integral(), 0.0).value for each in (equation, other)]
    assert values == pytest.approx([1, 2])
