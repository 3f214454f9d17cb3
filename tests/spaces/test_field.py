import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import erf

import spdecub as sc
from spdecub.expressions.chain_rule import PARTIALS

PI = np.pi


def field(space, *functions):
    return space.field(np.array([space.discretise(f) for f in functions]), 0.0, space.grid)


def wave(x):
    return np.sin(2 * PI * x)


@pytest.mark.parametrize(
    ("space", "f"),
    [
        (sc.Fourier(32), lambda x: 0.3 + wave(x)),
        (sc.Sine(32), lambda x: np.sin(PI * x) + 0.2 * wave(x)),
        (sc.Sine(32, boundary=(1, -2)), lambda x: 1 - 3 * x + np.sin(PI * x)),
        (sc.Cosine(32), lambda x: 0.3 + np.cos(PI * x)),
    ],
    ids=["Fourier", "Sine", "Sine with ends", "Cosine"],
)
def test_reductions_and_derivatives_of_composite_fields(space, f):
    u, x, h = field(space, f), space.grid.coordinates[0], 1e-5
    assert u.integral() == pytest.approx(quad(f, 0, 1)[0], abs=1e-12)
    assert u.norm() ** 2 == pytest.approx(quad(lambda x: f(x) ** 2, 0, 1)[0], rel=1e-6)
    assert np.exp(u).integral() == pytest.approx(quad(lambda x: np.exp(f(x)), 0, 1)[0], rel=1e-6)
    assert (np.exp(u) * u.x).at(0.37) == pytest.approx(np.exp(f(0.37)) * 0.37, rel=1e-11)
    assert (u**3).diff().values[0] == pytest.approx((f(x + h) ** 3 - f(x - h) ** 3) / (2 * h), abs=1e-6)
    assert (u - u.integral()).integral() == pytest.approx(0, abs=1e-6)
    assert erf(u).diff().at(0.37) == pytest.approx((erf(f(0.37 + h)) - erf(f(0.37 - h))) / (2 * h), abs=1e-4)


def test_the_square_of_the_highest_sine_integrates_exactly():
    assert field(sc.Sine(16), lambda x: np.sin(16 * PI * x)).norm() ** 2 == pytest.approx(0.5, rel=1e-13)


@pytest.mark.parametrize("function", [f for f in PARTIALS if any(PARTIALS[f])], ids=lambda f: f.__name__)
def test_every_chain_rule_against_a_difference_quotient(function):
    space = sc.Fourier(16)
    a, b = field(space, lambda x: 0.7 + 0.3 * wave(x)), field(space, lambda x: 0.6 + 0.2 * np.cos(2 * PI * x))
    b = b + 1 if function is np.arccosh else b
    composite = function(*(a > b, a, b)[-len(PARTIALS[function]) :])
    for x in (0.2, 0.7):
        quotient = (composite.at(x + 1e-6) - composite.at(x - 1e-6)) / 2e-6
        assert composite.diff().at(x) == pytest.approx(quotient, rel=1e-7)


def test_three_dimensions():
    u = field(sc.Cosine((6, 5, 4), length=(1, 2, 3)), lambda x, y, z: np.cos(PI * y) * np.cos(PI * z / 3))
    assert u.diff(1).diff(2).at((0.1, 0.5, 1.5)) == pytest.approx(PI**2 / 3)
    assert u.norm() ** 2 == pytest.approx(1.5)
    assert (0 * u + u.x * u.y * u.z).integral() == pytest.approx(0.5 * 2 * 4.5)


def test_states_in_a_batch_stay_apart_and_are_never_written_to():
    u = field(sc.Fourier(16), lambda x: 1 + wave(x), lambda x: 3 + 0 * x)
    v, before = u, u.values.copy()
    v += u.integral() * np.ones_like(u)
    assert v.integral().ravel() == pytest.approx([2, 6])
    assert np.clip(u, a_min=None, a_max=2.0).at(0.1).ravel() == pytest.approx([1 + wave(0.1), 2])
    assert np.interp(u, [0, 4], [0, 8]).at(0.1).ravel() == pytest.approx([2 + 2 * wave(0.1), 6])
    assert (u.values == before).all()


@pytest.mark.parametrize("kind", [sc.Fourier, sc.Sine, sc.Cosine])
def test_an_array_over_the_nodes_combines_with_a_field(kind):
    space = kind(48)
    u = field(space, 0.0)
    assert (u + wave(space.points[0])).values[0] == pytest.approx(wave(u.x), abs=1e-8)


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (np.mean, "u.integral()"),
        (np.max, "u.integral()"),
        (np.fft.fft, "point by point"),
        (lambda u: max(u, 0), "np.maximum"),
        (lambda u: u.at(1.5), r"point in \[0, 1\]"),
        (lambda u: u.at((0.1, 0.2)), "1 coordinate"),
        (lambda u: u.diff(1), "axis"),
        (lambda u: u.y, "no coordinate y"),
        (lambda u: u * np.ones(5), "like u.x"),
        (lambda u: np.maximum(u, 1j), "u.real and u.imag"),
    ],
)
def test_misuse_is_explained(misuse, message):
    with pytest.raises((TypeError, ValueError, AttributeError), match=message):
        misuse(field(sc.Sine(8), 1.0))
