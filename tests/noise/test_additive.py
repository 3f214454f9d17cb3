"""Additive noise has its exact convolution: one step gives the covariance that Lyapunov's equation does."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import expm

import spdecub as sc
from spdecub.engine.problem import Problem
from spdecub.observables.observer import Observer
from spdecub.schemes.mild import MILD, MILD_ON_INCREMENTS

PI = np.pi


def heat(space, noise, generator=sc.laplacian, initial=0.0, **terms):
    return sc.SPDE(space, generator, noise=noise, calculus="ito", initial=initial, **terms)


def covariance(equation, observable, time, scheme=MILD, joined=False):
    """Of the observed numbers after one step, without sampling: the step is linear in its normal numbers."""
    dynamics = equation.dynamics
    problem = Problem(dynamics, Observer(dynamics, {"value": observable}))
    scheme, h = problem.stepper(scheme), time / (1 + joined)
    units = np.eye(len(scheme.labels(np.array([h]))))
    if joined:
        first, second = (scheme.draw(h, np.vstack(pair)) for pair in [(units, 0 * units), (0 * units, units)])
        (changes,) = scheme.join(h, first, second)
    else:
        (changes,) = scheme.draw(h, units)
    rows = problem.observer(time, changes) - problem.observer(time, 0 * changes)
    return rows.T @ rows


def modal_sum(rates, weights, time):
    """Σ_kl w_k w_l ∫ exp((λ_k + λ_l) s) ds, for a matrix of weights."""
    z = time * np.add.outer(rates, rates) - 1e-300
    return np.sum(weights * time * np.expm1(z) / z)


@pytest.mark.parametrize("scheme", [MILD, MILD_ON_INCREMENTS])
@pytest.mark.parametrize("joined", [False, True])
@pytest.mark.parametrize(
    ("space", "periods", "mode"),
    [
        (sc.Sine(12, 2.0), np.arange(1, 13), lambda k, x: np.sin(k * x)),
        (sc.Cosine(12, 2.0), np.arange(12), lambda k, x: np.cos(k * x) / np.sqrt(1 + (k == 0))),
        (sc.Fourier(12, 2.0), np.arange(-10, 11, 2), lambda k, x: np.exp(1j * k * x) / np.sqrt(2)),
    ],
    ids=["sine", "cosine", "fourier"],
)
def test_white_noise_in_one_dimension(space, periods, mode, joined, scheme):
    k, points = PI / 2 * periods, [0.3, 1.1]
    modes = np.array([mode(k, x) for x in points])
    z = -2 * 0.7 * k**2 - 1e-300
    exact = (modes * 0.09 * 0.7 * np.expm1(z) / z @ modes.conj().T).real
    found = covariance(heat(space, sc.WhiteNoise(0.3)), lambda u: [*map(u.at, points)], 0.7, scheme, joined)
    assert found == pytest.approx(exact, rel=1e-12)


@pytest.mark.parametrize("shape", [(6, 4), (4, 6, 4)])
def test_a_spectrum_on_a_periodic_box_under_transport(shape):
    lengths, offset = [1.0, 2.0, 3.0][: len(shape)], [0.2, 0.5, 0.9][: len(shape)]
    noise = sc.QWiener(spectrum=lambda *k: 1 / (1 + k[0] + sum(each**2 for each in k)))
    equation = heat(sc.Fourier(shape, lengths), noise, 0.01 * sc.laplacian + sc.derivative(0) - 0.1)
    k = np.meshgrid(
        *(2 * PI / s * np.arange(1 - n // 2, n // 2) for n, s in zip(shape, lengths, strict=True))
    )
    squared = sum(each**2 for each in k)
    rates = 0.02 * squared + 0.2
    variances = -np.expm1(-rates) / rates / (1 + np.abs(k[0]) + squared) / np.prod(lengths)
    found = covariance(equation, lambda u: [u.at(np.zeros(len(shape))), u.at(offset)], 1.0)
    assert found[0] == pytest.approx(
        [variances.sum(), np.sum(variances * np.cos(np.tensordot(offset, k, 1)))]
    )


def test_white_noise_on_a_square_with_walls():
    k = PI * np.arange(1, 6)
    rates, modes = 2 * np.add.outer(k**2, k**2 / 4), np.outer(np.sin(0.3 * k), np.sin(0.4 * k))
    found = covariance(heat(sc.Sine((5, 5), (1, 2)), sc.WhiteNoise()), lambda u: u.at((0.3, 0.8)), 0.05)
    assert found.item() == pytest.approx(np.sum(2 * modes**2 * -np.expm1(-0.05 * rates) / rates))


@pytest.mark.parametrize("scheme", [MILD, MILD_ON_INCREMENTS])
def test_the_wave_equation(scheme):
    k = PI * np.arange(1, 41)
    wave = heat(sc.Sine(40), sc.WhiteNoise((0, 1.5)), [[0, 1], [sc.laplacian, 0]], (0, 0))
    weights = 1.5**2 * 2 * np.sin(0.3 * k) ** 2
    found = covariance(wave, lambda w: [w[0].at(0.3), w[1].at(0.3)], 2.3, scheme)
    sines = 2.3 / 2 - np.sin(4.6 * k) / (4 * k)
    assert found[0] == pytest.approx(
        [weights @ (sines / k**2), weights @ (np.sin(2.3 * k) ** 2 / (2 * k**2))]
    )
    assert found[1, 1] == pytest.approx(weights @ (2.3 - sines))


def test_components_that_share_one_sheet():
    k = PI * np.arange(1, 9)
    pair = heat(sc.Sine(8), sc.WhiteNoise((1, -2)), [sc.laplacian, 0.1 * sc.laplacian], (0, 0))
    found = covariance(pair, lambda w: [w[0].at(0.3), w[1].at(0.3)], 0.4)
    assert found[0, 1] == pytest.approx(-4 * np.sin(0.3 * k) ** 2 @ (-np.expm1(-0.44 * k**2) / (1.1 * k**2)))


@pytest.mark.parametrize("scheme", [MILD, MILD_ON_INCREMENTS])
@pytest.mark.parametrize("time", [1e-4, 0.1, 10.0])
def test_a_plain_list_of_fields_with_a_linear_drift(time, scheme):
    shapes = np.random.default_rng(0).standard_normal((3, 24))
    k = PI * np.arange(1, 25)
    noise = [lambda t, u, row=row: row @ np.sin(np.outer(k, u.x)) for row in shapes]
    equation = heat(sc.Sine(24), noise, drift=lambda t, u: 2 - 3 * u)
    weights = shapes.T @ shapes * np.outer(np.sin(0.8 * k), np.sin(0.8 * k))
    found = covariance(equation, lambda u: u.at(0.8), time, scheme)
    assert found.item() == pytest.approx(modal_sum(-(k**2) - 3, weights, time), rel=1e-7)


def test_a_kernel_that_is_not_stationary():
    k = PI * np.arange(1, 65)  # the Brownian bridge has the eigenvalues 1/k²
    bridge = heat(sc.Sine(64), sc.QWiener(kernel=lambda x, y: np.minimum(x, y) - x * y))
    exact = modal_sum(-(k**2), np.diag(2 * np.sin(0.3 * k) ** 2 / k**2), 1.0)
    assert covariance(bridge, lambda u: u.at(0.3), 1.0).item() == pytest.approx(exact, rel=3e-4)


def test_a_stationary_kernel_goes_by_its_spectrum():
    def kernel(p, q):
        return np.exp(np.cos(p[0] - q[0]) + 0.5 * np.cos(p[0] - q[0] + 2 * (p[1] - q[1])))

    still = heat(sc.Fourier((32, 48), 2 * PI), sc.QWiener(kernel=kernel), 0)
    assert still.dynamics.noise.terms[0].modes.is_diagonal
    found = covariance(still, lambda u: [u.at((0.3, 1.0)), u.at((1.4, 0.2))], 2.0)
    assert found[0] == pytest.approx([2 * np.exp(1.5), 2 * kernel([0.3, 1.0], [1.4, 0.2])], rel=1e-7)


def test_an_amplitude_that_varies_in_space():
    k = PI * np.arange(12)
    heights = np.sqrt(1 + (k > 0))

    def entry(i, j):
        return quad(lambda x: np.cos(k[i] * x) * np.cos(k[j] * x) * (1 + np.cos(PI * x)), 0, 1, limit=99)[0]

    product = np.outer(heights, heights) * [[entry(i, j) for j in range(12)] for i in range(12)]
    at = heights * np.cos(0.3 * k)
    equation = heat(sc.Cosine(12), sc.WhiteNoise(lambda t, u: 1 + np.cos(PI * u.x)))
    exact = modal_sum(-(k**2), product @ product.T * np.outer(at, at), 0.5)
    assert covariance(equation, lambda u: u.at(0.3), 0.5).item() == pytest.approx(exact, rel=1e-7)


@pytest.mark.parametrize("terms", [None, 99])
@pytest.mark.parametrize("space", [sc.Fourier(16, 2.0), sc.Cosine(8), sc.Sine(7)], ids=repr)
def test_conserved_noise(space, terms):
    k = PI * np.arange(1, 8)
    modes = {sc.Fourier: 1 + 0 * k, sc.Cosine: 2 * np.cos(0.3 * k) ** 2, sc.Sine: 2 * np.sin(0.3 * k) ** 2}
    equation = heat(space, sc.WhiteNoise(0.5, operator=sc.derivative(0), terms=terms), -(sc.laplacian**2))
    found = covariance(equation, lambda u: [u.at(0.3), u.integral()], 0.01)
    assert found[0, 0] == pytest.approx(0.25 * modes[type(space)] @ (-np.expm1(-0.02 * k**4) / (2 * k**2)))
    assert isinstance(space, sc.Sine) or found[1, 1] < 1e-28


def test_a_system_beside_an_ordinary_field_has_no_step_error():
    generator = np.array([[-1.0, 2.0], [-3.0, -0.5]])
    noise = [sc.QWiener(kernel=lambda x, y: 0.25 + 0 * x, amplitude=(1, 0)), (0, 0.7)]
    equation = heat(sc.Fourier(4), noise, generator, (1.0, 0.0))
    result = sc.expect(equation, lambda w: w[1].at(0) ** 2, 2.0, rtol=1e-3, seed=0)
    variance = quad(lambda s: expm(s * generator)[1] ** 2 @ [0.25, 0.49], 0, 2)[0]
    assert abs(result.value - variance - expm(2 * generator)[1, 0] ** 2) < result.error
    assert result.steps == (1,) and result.step_error < 1e-13
