"""The graph, and the passes over it."""

import pickle
import weakref

import numpy as np
import pytest

from spdecub.expressions import passes
from spdecub.expressions.chain_rule import PARTIALS
from spdecub.expressions.differentiation import derivatives
from spdecub.expressions.graph import PARAMETER, STATE, TIME, Node, constant, evaluate, leaf, walk
from spdecub.expressions.precision import in_precision
from spdecub.expressions.recording import recording

U, V, T, RATE = leaf(STATE, 0), leaf(STATE, 1), leaf(TIME), leaf(PARAMETER, "rate")
X = np.array([0.2, 0.5, 0.9])
GIVEN = {U: X, V: X**2, T: 0.3, RATE: 1.5}


def graph(function):
    with recording() as call:
        leaves = [call.leaf(node.function.kind, node.function.name, value) for node, value in GIVEN.items()]
        return call.node_of(function(*leaves))


def test_equal_terms_are_one_node_in_any_record_and_after_pickling():
    first, second = (graph(lambda u, v, t, rate: np.sin(X * u) + np.sin(X.copy() * u)) for _ in range(2))
    assert first is second is pickle.loads(pickle.dumps(first))
    assert len(walk([first])) == 5
    assert constant(0.0) is not constant(-0.0) and constant(1) is not constant(1.0)


def test_a_deep_graph_needs_no_recursion():
    node = U
    for _ in range(20_000):
        node = Node(np.add, node, V)
    (slope,) = derivatives([pickle.loads(pickle.dumps(node))], {V: constant(1.0)})
    assert evaluate([slope], {})[0] == 20_000


def test_a_value_is_let_go_after_its_last_use():
    made, alive = [], []

    def step(values):
        alive.append(sum(each() is not None for each in made))
        result = values + 1
        made.append(weakref.ref(result))
        return result

    node = U
    for _ in range(10):
        node = Node(step, node)
    assert evaluate([node], GIVEN)[0] == pytest.approx(X + 10) and max(alive) == 1


def test_dependence():
    node = graph(lambda u, v, t, rate: rate * u + 0 * t)
    assert node.reads == {STATE, TIME, PARAMETER} and set(passes.leaves([node])) == {U, T, RATE}


def test_only_the_state_must_enter_point_by_point():
    assert passes.is_pointwise([graph(lambda u, v, t, rate: np.where(u > v, u, np.sum(rate * X)))], [U, V])
    assert not passes.is_pointwise([graph(lambda u, v, t, rate: u - u.sum())], [U, V])


def test_affine_parts_follow_the_time_and_the_parameters():
    node = graph(lambda u, v, t, rate: (np.cos(t) - X * u) / rate)
    slope, offset = passes.affine_parts(node, U, {T: 0.0, RATE: 4.0})
    assert slope == pytest.approx(-X / 4) and offset == pytest.approx(0.25)
    for function in (np.multiply, np.true_divide, np.maximum):
        assert passes.affine_parts(Node(function, U, U), U, {}) is None
    assert passes.affine_parts(Node(np.add, U, V), U, {}) is None


def test_linear_parts_leave_out_whatever_varies():
    (part,) = passes.linear_parts([graph(lambda u, v, t, rate: 1 - 2 * (u - v / 4) + rate * v)], [U, V])
    assert part.slopes.tolist() == [-2, 0.5] and part.others == {RATE, V}


def test_constant_factors_are_taken_out():
    shape, core = passes.factored(graph(lambda u, v, t, rate: -(X * np.sin(u)) * (3 * v) / 2))
    assert shape == pytest.approx(-1.5 * X) and core is graph(lambda u, v, t, rate: np.sin(u) * v)


@pytest.mark.parametrize("function", [f for f, partials in PARTIALS.items() if None not in partials])
def test_derivatives_agree_with_differences(function):
    shift = 1.0 if function is np.arccosh else 0.0
    node = graph(lambda u, v, t, rate: function(*(rate * u / 2 + shift, rate * v + 0.13)[: function.nin]))
    (slope,) = derivatives([node], {RATE: constant(1.0)})
    ahead, behind = (evaluate([node], {**GIVEN, RATE: 1.5 + step})[0] for step in (1e-6, -1e-6))
    assert evaluate([slope], GIVEN)[0] == pytest.approx((ahead - behind) / 2e-6, rel=1e-6, abs=1e-9)


def test_a_graph_keeps_single_precision():
    node = graph(lambda u, v, t, rate: X * u * np.cos(t) + np.interp(u, [0, 1], [1, 2]))
    (single,) = evaluate(in_precision([node], [U], np.float32), {U: X.astype(np.float32), T: 0.3})
    assert single.dtype == np.float32 and single == pytest.approx(evaluate([node], GIVEN)[0], rel=1e-6)
