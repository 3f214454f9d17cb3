import pickle

import numpy as np
import pytest

from spdecub.cubature import Formula, formula, ninomiya_victoir

LINES = [[[1, 1]], [[1, -1]]]


def test_own_formula():
    rule = Formula([0.5, 0.5], LINES, 3)
    assert repr(rule) == "Formula(degree=3, dimension=1, paths=2, segments=1)"
    assert rule.is_symmetric
    assert rule.signature_error() == 0
    assert rule.signature_error(4) == pytest.approx(1 / 6)  # the word 1 0 1


def test_formulas_are_immutable_also_after_pickling():
    weights = np.array([0.5, 0.5])
    original = Formula(weights, LINES, 3)
    weights[0] = 7
    for rule in (original, pickle.loads(pickle.dumps(original))):
        assert (rule.weights.tolist(), rule.increments.tolist(), rule.degree) == ([0.5, 0.5], LINES, 3)
        with pytest.raises(AttributeError):
            rule.degree = 5
        for array in (rule.weights, rule.increments):
            with pytest.raises(ValueError, match="read-only"):
                array[0] = 0


@pytest.mark.parametrize("claimed", [4, 5, 99])
def test_a_false_degree_is_refused(claimed):
    with pytest.raises(ValueError, match=f"has degree 3, not the claimed {claimed}"):
        Formula([0.5, 0.5], LINES, claimed)


def test_splitting_in_one_order_only_has_degree_three():
    both = ninomiya_victoir(2)
    with pytest.raises(ValueError, match="has degree 3"):
        Formula(2 * both.weights[:9], both.increments[:9], 5)


def test_a_small_misprint_is_found():
    rule = formula(7, 2)
    increments = rule.increments.copy()
    increments[rule.weights.argmax(), 2, 1] += 1e-7
    with pytest.raises(ValueError, match="not the claimed 7"):
        Formula(rule.weights, increments, 7)
    assert Formula(rule.weights.round(12), rule.increments.round(12), 7).is_symmetric


def test_weakly_symmetric_but_not_symmetric():
    rule = Formula([0.2, 0.8], [[[1, 2]], [[1, -0.5]]], 2)
    assert rule.is_weakly_symmetric
    assert not rule.is_symmetric
    assert rule.signature_error(3) == pytest.approx(1.5 / 6)  # E ω³ / 3!
    better = rule.symmetrised()
    assert (len(better), better.degree, better.is_symmetric) == (4, 3, True)
    assert better.signature_error() < 1e-15


def test_symmetry_needs_equal_weights_and_equal_times():
    assert not Formula([0.15, 0.25, 0.4, 0.2], [[[1, x]] for x in (2, -2, 1, -1)], 1).is_symmetric
    with pytest.warns(UserWarning, match="not weakly symmetric"):
        rule = Formula([0.5, 0.5], [[[0.25, 1], [0.75, 0]], [[0.75, -1], [0.25, 0]]], 1)
    assert not rule.is_symmetric


def test_lack_of_weak_symmetry_is_reported_and_can_be_mended():
    with pytest.warns(UserWarning, match="not weakly symmetric.*symmetrised"):
        rule = Formula([0.5, 0.5], [[[0.5, 1], [0.5, 0]], [[0.5, 0], [0.5, -1]]], 2)
    assert not rule.is_weakly_symmetric
    assert rule.symmetrised().is_weakly_symmetric


def test_weak_symmetry_follows_time_and_not_the_corners():
    rule = Formula([0.5, 0.5], [[[0.25, 0.25], [0.75, 0.75]], [[1, -1], [0, 0]]], 3)
    assert rule.is_weakly_symmetric


def test_symmetrising_merges_equal_paths():
    rule = Formula([0.3, 0.2, 0.2, 0.3], [[[1, x]] for x in (2, -2, -1, 0)], 1).symmetrised()
    assert rule.increments[:, 0, 1].tolist() == [2, -2, -1, 0, 1]
    assert rule.weights == pytest.approx([0.25, 0.25, 0.1, 0.3, 0.1])
    symmetric = formula(5, 3)
    np.testing.assert_array_equal(symmetric.symmetrised().increments, symmetric.increments)


@pytest.mark.parametrize(
    ("weights", "increments", "message"),
    [
        ([0.5, 0.5], [[1, 1], [1, -1]], r"shape \(paths, segments, 1 \+ d\)"),
        ([1], [[[1]]], "d ≥ 1"),
        ([1], LINES, "one per path"),
        ([1.5, -0.5], LINES, "positive, got -0.5 for path 1"),
        ([1, 1], LINES, "weights must sum to 1, got 2"),
        ([0.5, np.nan], LINES, "finite"),
        ([0.5, 0.5j], LINES, "real numbers"),
        ([0.5, 0.5], [[[1, 1]], [[0.5, 0], [0.5, -1]]], "pad short paths"),
        ([1], [[[1.5, 0], [-0.5, 0]]], "backwards, got -0.5 in segment 1 of path 0"),
        ([1], [[[0.5, 0], [1, 0]]], "sum to 1 along each path, got 1.5"),
    ],
)
def test_bad_paths_are_refused(weights, increments, message):
    with pytest.raises(ValueError, match=message):
        Formula(weights, increments, 1)


def test_signatures_past_the_limit(monkeypatch):
    rule = formula(5, 3)
    with pytest.raises(ValueError, match="Ask for a lower degree"):
        rule.signature_error(40)
    monkeypatch.setattr("spdecub.cubature.signature.MAX_WORDS", 50)
    with pytest.warns(UserWarning, match="checked to degree 3 only"):
        Formula(rule.weights, rule.increments, 5)
