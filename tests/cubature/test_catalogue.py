import tracemalloc
from functools import reduce
from itertools import product

import numpy as np
import pytest
from scipy.linalg import expm

from spdecub.cubature import Formula, formula, lyons_victoir, ninomiya_victoir

HIGH_DEGREES = [(7, 1), (7, 2), (7, 3), (9, 1), (11, 1)]


def check(rule, degree, dimension):
    assert (rule.degree, rule.dimension) == (degree, dimension)
    assert rule.weights.min() > 0
    assert rule.increments[:, :, 0].min() >= 0
    np.testing.assert_allclose(rule.increments[:, :, 0].sum(axis=1), 1, rtol=0, atol=1e-14)
    assert rule.is_symmetric
    assert rule.is_weakly_symmetric
    assert rule.signature_error() < 1e-12


@pytest.mark.parametrize("family", [lyons_victoir, ninomiya_victoir])
@pytest.mark.parametrize("degree", [3, 5])
@pytest.mark.parametrize("dimension", [*range(1, 11), 16])
def test_families_have_their_degree(family, degree, dimension):
    check(family(dimension, degree), degree, dimension)


@pytest.mark.parametrize(("degree", "dimension"), HIGH_DEGREES)
def test_high_degrees(degree, dimension):
    rule = formula(degree, dimension)
    check(rule, degree, dimension)
    assert rule.signature_error(degree + 1) > 1e-6
    assert np.abs(rule.increments).max() < 3


def test_degree_five_for_32_brownian_motions():
    check(formula(5, 32), 5, 32)


@pytest.mark.parametrize(
    ("family", "dimension"),
    [
        (ninomiya_victoir, 17),
        (ninomiya_victoir, 32),
        (ninomiya_victoir, 33),
        (lyons_victoir, 64),
        (formula, 65),
    ],
)
def test_large_formulas_keep_their_degree_in_a_random_plane(family, dimension):
    # Orthonormal combinations of Brownian motions are Brownian motions.
    rule = family(degree=5, dimension=dimension)
    plane, _ = np.linalg.qr(np.random.default_rng(0).standard_normal((dimension, 2)))
    increments = np.concatenate([rule.increments[:, :, :1], rule.increments[:, :, 1:] @ plane], axis=2)
    check(Formula(rule.weights, increments, 5), 5, 2)


def test_path_counts():
    limits = {(5, 1): 3, (5, 2): 14, (5, 3): 28, (5, 4): 44, (7, 2): 48, (7, 3): 192, (9, 1): 14, (11, 1): 30}
    for (degree, dimension), limit in limits.items():
        assert len(formula(degree, dimension)) <= limit
    for dimension in range(1, 34):
        fewest = min(len(lyons_victoir(dimension)), len(ninomiya_victoir(dimension)))
        assert len(formula(5, dimension)) == fewest <= 15 * dimension**2
        assert len(formula(3, dimension)) == 2 * dimension


@pytest.mark.parametrize(("degree", "dimension"), [(3, 4), (5, 1), (5, 3), (5, 9), (7, 2)])
def test_time_runs_uniformly_on_lyons_victoir_paths(degree, dimension):
    time = lyons_victoir(dimension, degree).increments[:, :, 0]
    assert (time == 1 / time.shape[1]).all()


def test_ninomiya_victoir_gives_the_papers_18_paths():
    nodes, weights = np.polynomial.hermite_e.hermegauss(3)
    forward = [[[1, 0, 0], [0, a, 0], [0, 0, b]] for a, b in product(nodes, nodes)]
    backward = [[[0, 0, b], [0, a, 0], [1, 0, 0]] for a, b in product(nodes, nodes)]
    rule = ninomiya_victoir(2)
    np.testing.assert_allclose(rule.increments, forward + backward, atol=1e-14)
    np.testing.assert_allclose(rule.weights, np.tile(np.outer(weights, weights).ravel(), 2) / (4 * np.pi))


@pytest.mark.parametrize(
    "rule",
    [
        *(
            formula(degree, dimension)
            for degree, dimension in [(3, 2), (5, 1), (5, 2), (5, 4), *HIGH_DEGREES]
        ),
        ninomiya_victoir(2, 3),
        ninomiya_victoir(3),
        lyons_victoir(7),
    ],
    ids=repr,
)
def test_weak_order_on_a_linear_equation_with_non_commuting_noise(rule):
    # dX = M_0 X dt + Σ M_j X ∘ dB^j has the mean exp(M_0 + ½ Σ M_j²), and exact flows along each segment.
    matrices = np.random.default_rng(0).normal(0, 0.5, (1 + rule.dimension, 3, 3))
    matrices[1:] /= np.sqrt(rule.dimension)
    exact = expm(matrices[0] + (matrices[1:] @ matrices[1:]).sum(axis=0) / 2)

    def scheme(steps):
        scale = np.repeat([1 / steps, steps**-0.5], [1, rule.dimension])
        flows = expm(np.einsum("psj,jab->spab", rule.increments * scale, matrices))
        step = np.tensordot(rule.weights, reduce(np.matmul, flows[::-1]), 1)
        return np.linalg.matrix_power(step, steps)

    order = (rule.degree - 1) // 2
    coarse, fine = scheme(4), scheme(8)
    error = np.linalg.norm(fine - exact)
    assert np.log2(np.linalg.norm(coarse - exact) / error) == pytest.approx(order, abs=0.25)
    assert np.linalg.norm(fine + (fine - coarse) / (2**order - 1) - exact) < error / 4


@pytest.mark.parametrize(("degree", "dimension"), [(7, 7), (9, 3), (11, 2), (21, 1), (4, 2), (1, 1)])
def test_an_unavailable_formula_lists_the_available_ones(degree, dimension):
    with pytest.raises(
        ValueError, match=r"3 and 5 in any dimension; degree 7 in dimension 1, 2, 3, 4, 5, 6; degree 9"
    ):
        formula(degree, dimension)


def test_bad_arguments():
    with pytest.raises(ValueError, match="degree 3 or 5, got 7"):
        ninomiya_victoir(2, 7)
    with pytest.raises(ValueError, match="dimension must be at least 1, got 0"):
        formula(5, 0)
    with pytest.raises(TypeError, match="degree must be a whole number"):
        formula(5.5, 2)
    assert formula(np.int64(5), np.int32(2)).degree == 5


@pytest.mark.parametrize(
    ("family", "degree", "dimension"),
    [(formula, 5, 129), (formula, 3, 5793), (formula, 5, 10**9), (ninomiya_victoir, 5, 65)],
)
def test_oversized_formulas_are_refused_before_allocation(family, degree, dimension):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="past the limit"):
            family(degree=degree, dimension=dimension)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 10**6
