"""A proxy answers as its value does, and either the graph follows or a look is noted."""

import copy
import math
import pickle
from contextlib import suppress

import numpy as np
import pytest
import scipy.sparse
import scipy.special

from spdecub.expressions.graph import STATE, TIME, evaluate, leaf
from spdecub.expressions.recording import recording, true_value

Y, OTHER = np.array([[1.0, -2.0, 3.0], [0.5, 0.25, -4.0]]), np.array([[-7.0, 2.0], [3.0, 0.1]])
NAMES = {"np": np, "math": math, "scipy": scipy, "copy": copy, "A": np.array([[0, 1.0], [-1, 2]])}


def run(text, t, y):
    *statements, last = text.split("; ")
    names = {**NAMES, "t": t, "y": y}
    exec("\n".join(statements), names)
    return eval(last, names)


def recorded(text):
    with recording() as call:
        result = run(text, call.leaf(TIME, None, 0.75), call.leaf(STATE, None, Y.copy()))
        node = call.node_of(result)
    np.testing.assert_equal(true_value(result), run(text, 0.75, Y.copy()))
    return call, node


@pytest.mark.parametrize(
    "text",
    [
        "x, v = y; [v, -x * np.cos(t)]",
        "A @ y + np.dot(A, y) + y.T.dot(A).T",
        "np.float64(2) * y ** 2 / t - abs(y) % 2 + divmod(y, 3)[1]",
        "(t > 0) + (t < 9) + 2**t",
        "np.where(y > 0, scipy.special.erf(y), np.clip(y, -t, 1))",
        "np.stack([y.sum(axis=0), np.linalg.norm(y, axis=0)]) + np.maximum.reduce(y)",
        "out = np.zeros_like(y); out[0] = y[1]; out[1] = t; out",
        "v = y.copy(); w = v; v *= 2; np.sin(v, out=v); v[v < 0] = 0; w + y",
        "v = copy.deepcopy(y); v += 1; v * y",
        "a = np.ones(1); v = a * y; a += 1; v * a",
        "y * t if isinstance(t, float) and isinstance(y, np.ndarray) else 0",
        "y * y.ndim * len(y) if not hasattr(y, 'grid') else 0",
        "((y + 1j) ** 2).imag.astype(float)",
    ],
)
def test_a_record_holds_for_other_values(text):
    call, node = recorded(text)
    assert not call.looked_at
    (found,) = evaluate([node], {leaf(TIME): 2.5, leaf(STATE): OTHER})
    np.testing.assert_allclose(found, run(text, 2.5, OTHER.copy()), rtol=1e-14)


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        *((text, TIME) for text in ("bool(t)", "math.cos(t)", "[4, 5][int(t)]", "{0.75: 1}[t]", "round(t)")),
        *((text, TIME) for text in ("f'{t:.2f}'", "str(t)", "math.floor(t)", "t.is_integer()", "max(t, 0)")),
        ("np.array([t, 1.0])", TIME),
        ("np.full(2, t)", TIME),
        ("[4, 5][t > 0]", TIME),
        ("y.tolist()", STATE),
        ("y[0, 0].item()", STATE),
        ("1.0 in y", STATE),
        ("y[y > 0]", STATE),
        ("np.where(y > 0)", STATE),
        ("np.unique(y)", STATE),
        ("np.array_equal(y, 0)", STATE),
        ("scipy.sparse.csr_array(A) @ y", STATE),
        ("out = np.zeros((2, 3)); out += y; out", STATE),
        ("v = 2 * y; np.clip(y, 0, 1, v); v", STATE),
        ("v = 2 * y; row = v[0]; v += 1; row", STATE),
        ("v = 2 * y; row = v[0]; row[:] = 1; v", STATE),
        ("np.seterr(divide='raise'); 1 / y", STATE),
    ],
)
def test_anything_else_is_a_look(text, kind):
    with np.errstate():
        assert recorded(text)[0].looked_at == {kind}


def test_an_exception_is_a_look_even_if_it_is_caught():
    with recording() as call, suppress(ZeroDivisionError):
        1 / call.leaf(TIME, None, 0.0)
    assert call.looked_at == {TIME}


def test_a_stored_proxy_is_its_value_afterwards():
    with recording() as call:
        stored = 2 * call.leaf(STATE, None, Y)
    assert type(stored + 1) is type(pickle.loads(pickle.dumps(stored))) is np.ndarray
    with recording() as later:
        node = later.node_of(stored * later.leaf(TIME, None, 1.0))
    assert node.reads == {TIME} and not later.looked_at
    assert evaluate([node], {leaf(TIME): 3.0})[0] == pytest.approx(6 * Y)
