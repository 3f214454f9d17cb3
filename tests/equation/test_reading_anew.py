"""Each run reads the user's data as they are then, wherever they stand."""

import numpy as np
import pytest

import spdecub as sc
from spdecub import hjm

CIRCLE = sc.Fourier(16, 2 * np.pi)
P = {}


def kernel(x, y):
    return P["a"] * np.cos(x - y)


def spectrum(k):
    return P["a"] * np.pi * (abs(k - 1) < 0.5)


def on_circle(generator=0, initial=0.0, **terms):
    return sc.SPDE(CIRCLE, generator, calculus="ito", initial=initial, **terms)


CASES = {
    "initial": (lambda: on_circle(initial=lambda x: P["a"] + 0 * x), lambda a: a**2),
    "system": (lambda: on_circle(initial=lambda x: (P["a"] + 0 * x, 0 * x)), lambda a: a**2),
    "complex": (lambda: on_circle(initial=lambda x: 1j * P["a"] + 0 * x), lambda a: a**2),
    "array": (lambda: on_circle(initial=P["nodal"]), lambda a: a**2),
    "symbol": (lambda: on_circle(lambda k: -P["a"] * k**2, np.cos), lambda a: np.exp(-2 * a) / 2),
    "noise kernel": (lambda: on_circle(noise=sc.QWiener(kernel=kernel)), lambda a: a),
    "cut kernel": (lambda: on_circle(noise=sc.QWiener(kernel=kernel, terms=2)), lambda a: a),
    "field kernel": (lambda: on_circle(initial=sc.RandomField(kernel=kernel)), lambda a: a),
    "field spectrum": (lambda: on_circle(drift=sc.RandomField(spectrum=spectrum)), lambda a: a),
    "expanded kernel": (lambda: on_circle(noise=sc.karhunen_loeve(CIRCLE, 2, kernel=kernel)), lambda a: a),
    "expanded spectrum": (
        lambda: on_circle(noise=sc.karhunen_loeve(CIRCLE, 2, spectrum=spectrum)),
        lambda a: a,
    ),
}


@pytest.fixture(autouse=True)
def parameters():
    P.update(a=1.0, nodal=np.ones(16))


@pytest.mark.parametrize("kind", CASES)
def test_a_changed_parameter_is_read(kind):
    build, exact = CASES[kind]
    equation = build()
    for a in 1.0, 2.0, 0.5:
        P["a"] = P["nodal"][:] = a
        result = sc.expect(equation, lambda u: u.norm() ** 2 / (2 * np.pi), 1.0, rtol=1e-2, seed=0, workers=1)
        assert result.value == pytest.approx(exact(a), rel=2e-2)


def test_an_sde_simulations_and_workers():
    start = np.ones(1)
    still = sc.SDE(calculus="ito", initial=start)
    noisy = on_circle(noise=sc.karhunen_loeve(CIRCLE, 2, kernel=kernel))
    for a in 1.0, 3.0:
        start[0] = P["a"] = a
        assert sc.simulate(still, 1.0, steps=1).values[0, -1] == [a]
        assert sc.expect(noisy, lambda u: u.at(1.0) ** 2, 1.0, steps=1, workers=2).value == pytest.approx(a)


def test_a_layer_follows_its_generator():
    equation = CASES["symbol"][0]()
    layer = sc.Layer(equation, 1)
    for a in 1.0, 2.0:
        P["a"] = a
        norms = sc.expect(equation, [layer.norm, lambda u: layer.norm(2 * u)], 0.0, steps=1)
        assert [each.value for each in norms.values()] == pytest.approx(
            np.sqrt(np.pi * (1 + a**2)) * np.r_[1, 2]
        )


def test_the_volatility_of_a_term_structure():
    equation = hjm.Model(hjm.Curve.from_zero_rates([10], [0.04]), lambda t, f: 0.01 * P["a"]).equation(2.0)
    for a in 1.0, 2.0:
        P["a"] = a
        variance = sc.moments(equation, lambda f: f.at(0), 1.0, order=2, steps=2)["variance"]
        assert variance.value == pytest.approx(1e-4 * a**2, rel=1e-3)


def test_an_expansion_cannot_gain_modes():
    equation = on_circle(noise=sc.karhunen_loeve(CIRCLE, 5, spectrum=lambda k: 1.0 * (k < P["a"] + 0.5)))
    P["a"] = 0
    assert sc.expect(equation, lambda u: u.norm() ** 2, 1.0, steps=1).value == pytest.approx(1)
    P["a"] = 2
    with pytest.raises(ValueError, match=r"had 3 mode.*Call it again"):
        sc.expect(equation, lambda u: u.norm() ** 2, 1.0, steps=1)
