from math import prod

import numpy as np
import pytest
from scipy.linalg import expm

import spdecub as sc
from spdecub.cubature import formula, high_degree, lyons_victoir, tables
from spdecub.cubature.invariants import Invariants
from spdecub.cubature.symmetry import Symmetry

# The most paths that each may have.
SHIPPED = {
    (7, 4): 400,
    (7, 5): 1100,
    (7, 6): 2700,
    (9, 2): 120,
    (13, 1): 56,
    (15, 1): 120,
    (17, 1): 300,
    (19, 1): 740,
}


def relative_errors(rule, top):
    """For each degree up to `top`, the error in a random combination of all its words, against its size.

    The noises act as random matrices on the first superdiagonal, and time on the second. Entry n of the first
    row of the flow then combines the words of degree n, and its expectation is in exp(M_0 + ½ Σ M_j²).
    """
    random = np.random.default_rng(0)
    time = random.normal(size=top - 1)
    noises = random.normal(size=(rule.dimension, top))
    matrices = np.array([np.diag(time, 2), *(np.diag(noise, 1) for noise in noises)])
    generator = matrices[0] + (matrices[1:] @ matrices[1:]).sum(axis=0) / 2

    def times_exponential(rows, matrix):
        # The matrices are nilpotent. Unlike expm, their finite series is accurate in the tiny entries too.
        term = rows
        for power in range(1, top + 1):
            term = np.einsum("pa,pab->pb", term, matrix) / power
            rows = rows + term
        return rows

    first = np.eye(1, top + 1)
    rows = np.repeat(first, len(rule), axis=0)
    for segment in rule.increments.transpose(1, 0, 2):
        rows = times_exponential(rows, np.tensordot(segment, matrices, 1))
    exact = times_exponential(first, generator[None])[0]
    return np.abs(rule.weights @ rows - exact) / (rule.weights @ np.abs(rows))


@pytest.mark.parametrize(("degree", "dimension"), SHIPPED)
def test_shipped_formulas_are_real_paths_with_positive_weights(degree, dimension):
    rule = formula(degree, dimension)
    assert (degree, dimension) in tables.stored()
    assert (rule.degree, rule.dimension, rule.is_symmetric) == (degree, dimension, True)
    assert len(rule) <= SHIPPED[degree, dimension]
    assert rule.weights.min() > 0
    assert (rule.increments[:, :, 0] == 1 / rule.increments.shape[1]).all()
    assert np.abs(rule.increments).max() < 3
    assert rule.signature_error() < 1e-12
    np.testing.assert_array_equal(lyons_victoir(dimension, degree).increments, rule.increments)


@pytest.mark.parametrize(("degree", "dimension"), SHIPPED)
def test_shipped_formulas_have_their_degree_in_relative_terms_and_no_more(degree, dimension):
    # Words of degree 18 are as small as 1e-8, so the absolute error alone would check few digits.
    errors = relative_errors(formula(degree, dimension), degree + 1)
    assert errors[:-1].max() < 1e-12
    assert errors[-1] > 1e-7


@pytest.mark.parametrize(("degree", "dimension"), SHIPPED)
def test_wiener_integrals_have_gaussian_moments(degree, dimension):
    # ∫ t^p dB has the variance 1/(2p + 1), and the degree 2p + 1.
    rule = formula(degree, dimension)
    direction = np.arange(1, dimension + 1)
    noise = rule.increments[:, :, 1:] @ direction / np.linalg.norm(direction)
    corners = np.linspace(0, 1, noise.shape[1] + 1)
    for p in range(degree // 4 + 1):
        means = np.diff(corners ** (p + 1)) / (p + 1) / np.diff(corners)
        normal = np.sqrt(2 * p + 1) * noise @ means
        for power in range(2, degree // (2 * p + 1) + 1, 2):
            assert rule.weights @ normal**power == pytest.approx(prod(range(1, power, 2)), rel=1e-12)


@pytest.mark.parametrize(("degree", "dimension", "step"), [(7, 4, 0.05), (9, 2, 0.1), (13, 1, 0.2)])
def test_local_order_of_the_solver_on_a_linear_equation(degree, dimension, step):
    matrices = np.random.default_rng(0).normal(0, 0.7, (1 + dimension, 3, 3))
    matrices[1:] /= np.sqrt(dimension)
    generator = matrices[0] + (matrices[1:] @ matrices[1:]).sum(axis=0) / 2
    fields = [lambda t, x, matrix=matrix: matrix @ x for matrix in matrices]
    equation = sc.SDE(drift=fields[0], noise=fields[1:], initial=np.ones(3), calculus="stratonovich")

    def error(time):
        options = {"steps": 1, "formula": formula(degree, dimension), "method": sc.Tree(), "workers": 1}
        mean = sc.expect(equation, lambda x: x, time, **options).value
        return np.linalg.norm(mean - expm(time * generator) @ np.ones(3))

    assert np.log2(error(step) / error(step / 2)) == pytest.approx((degree + 1) / 2, abs=0.25)


@pytest.mark.parametrize(
    ("degree", "symmetry", "segments", "most"),
    [
        (9, Symmetry(1, reversal=True), 6, 20),
        (7, Symmetry(2, ((2, -1),)), 5, 44),
        (5, Symmetry(3, ((2, 3, 1),), reversal=True), 3, 36),
    ],
)
def test_the_search_finds_formulas(degree, symmetry, segments, most):
    rule = symmetry.formula(*high_degree.search(degree, symmetry, segments), degree)
    assert rule.weights.min() > 0
    assert len(rule) <= most
    assert relative_errors(rule, degree).max() < 1e-12


def test_the_search_says_when_it_fails():
    with pytest.raises(ValueError, match="try more segments"):
        high_degree.search(7, Symmetry(1), 2)


def test_the_invariants_are_orthonormal():
    # Their products have degree 8, which a formula of degree 9 integrates exactly.
    rule = formula(9, 2)
    values = Invariants(5, Symmetry(2, ((2, 1),), reversal=True)).values(rule.increments[:, :, 1:])
    np.testing.assert_allclose(values * rule.weights @ values.T, np.eye(len(values)), rtol=0, atol=1e-12)


def test_slopes_agree_with_differences():
    invariants = Invariants(7, Symmetry(2, ((2, -1),), reversal=True))
    noise, direction = np.random.default_rng(0).normal(0, 0.5, (2, 40, 3, 2))
    ahead, behind = invariants.values(noise + 1e-6 * direction), invariants.values(noise - 1e-6 * direction)
    slopes = np.einsum("fpsj,psj->fp", invariants.slopes(noise), direction)
    np.testing.assert_allclose(slopes, (ahead - behind) / 2e-6, rtol=0, atol=1e-6)


def test_tables_of_orbits_keep_every_digit(tmp_path, monkeypatch):
    symmetry = Symmetry(2, ((2, -1),), reversal=True)
    weights, noise = np.ones(1), np.random.default_rng(0).normal(size=(1, 3, 2))
    tables.write_orbits(weights, noise, 1, symmetry, tmp_path)
    monkeypatch.setattr(tables, "DIRECTORY", tmp_path)
    copy = tables.read(1, 2)
    np.testing.assert_array_equal(copy.weights, np.full(8, 1 / 8))
    np.testing.assert_array_equal(copy.increments, symmetry.formula(weights, noise, 1).increments)
