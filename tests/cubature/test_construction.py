import numpy as np
import pytest

from spdecub.cubature import construct, formula, tables


@pytest.mark.parametrize(
    ("degree", "dimension", "most"), [(1, 2, 1), (3, 3, 6), (5, 1, 4), (5, 2, 14), (7, 1, 8)]
)
def test_constructed_formulas_are_exact_and_small(degree, dimension, most):
    rule = construct(degree, dimension)
    assert (rule.degree, rule.dimension, rule.is_symmetric) == (degree, dimension, True)
    assert rule.signature_error() < 1e-12
    assert len(rule) <= most


def test_symmetries_are_kept():
    turn = np.array([[0, -1], [1, 0]])
    rule = construct(5, 2, segments=2, symmetries=[turn])
    assert rule.signature_error() < 1e-12
    noise = rule.increments[:, :, 1:]
    distances = np.abs((noise @ turn)[:, None] - noise).max(axis=(2, 3))
    assert distances.min(axis=1).max() < 1e-14
    np.testing.assert_allclose(rule.weights[distances.argmin(axis=1)], rule.weights)


def test_a_seed_fixes_the_result():
    first, again, other = (construct(3, 2, seed=seed).increments for seed in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize(
    ("degree", "dimension", "options", "message"),
    [
        (4, 1, {}, "ask for 5"),
        (7, 1, {"segments": 2}, "use more segments"),
        (5, 2, {"segments": 0}, "at least 1"),
        (5, 32, {}, "iterated integrals or more, past the limit"),
        (10**9 + 1, 1, {}, "past the limit"),
        (7, 3, {"segments": 100}, "unknowns, past the limit"),
        (5, 2, {"symmetries": [2 * np.eye(2)]}, "orthogonal"),
        (5, 2, {"symmetries": np.eye(2)}, "list of 2 × 2"),
        (5, 2, {"symmetries": [[[0.6, -0.8], [0.8, 0.6]]]}, "generate more than"),
    ],
)
def test_bad_requests_are_refused(degree, dimension, options, message):
    with pytest.raises(ValueError, match=message):
        construct(degree, dimension, **options)


def test_tables_keep_every_digit(tmp_path, monkeypatch):
    rule = formula(5, 1)
    tables.write(rule, tmp_path)
    monkeypatch.setattr(tables, "DIRECTORY", tmp_path)
    copy = tables.read(5, 1)
    np.testing.assert_array_equal(copy.weights, rule.weights)
    np.testing.assert_array_equal(copy.increments, rule.increments)
