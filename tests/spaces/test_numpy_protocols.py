"""An expression gives on a field what it gives on the field's values."""

import copy

import numpy as np
import pytest
from scipy import special

import spdecub as sc
from spdecub.spaces.layout import FieldLayout

PI = np.pi
FUNCTIONS = (lambda x: 0.3 + 0.8 * np.cos(2 * PI * x), lambda x: -0.2 + 0.5 * np.cos(4 * PI * x))
SPACE = sc.Fourier(16)
LAYOUT = FieldLayout(SPACE, 1, is_system=False)
PAIRS = FieldLayout(SPACE, 2, is_system=True)
STATE = np.array([SPACE.discretise(f) for f in FUNCTIONS])


def program(text):
    """The function of u that runs these statements and returns the last one's value."""
    *statements, last = text.split("; ")

    def function(u):
        names = {"np": np, "special": special, "copy": copy, "u": u, "x": SPACE.grid.coordinates[0]}
        exec("\n".join(statements), names)
        return eval(last, names)

    return function


def structure_of(text):
    function = program(text)
    equation = sc.SPDE(SPACE, noise=[lambda t, u: function(u)], calculus="ito", initial=FUNCTIONS[0])
    return equation.dynamics.fields[0].structure(0.0)


WRITES = [
    "v = u - 0.1; np.maximum(v, 0, out=v); -v",
    "v = 2 * u; w = v; v += 1; w",
    "a = np.ones(u.shape); np.add(a, u, out=a); a * u",
    "a = np.ones(u.shape); b = a; a += u; a * b",
    "a = np.empty(u.shape); v = np.maximum(u, 0, out=a); v + a",
    "a = np.ones(u.shape); np.clip(u, 0, 1, out=a); np.copyto(a, 2 * u, where=u < 0); a + u",
    "v = 2 * u; w = v * v; v += 1; v *= v; w + v",
    "v = u ** 1; v -= 1; v + u",
    "v = u.copy(); w = v.copy(); v **= 3; v /= 2; v + w + u",
    "v = np.copy(u); w = copy.copy(v); z = copy.deepcopy(v); v[v < 0] = 0; v + w + z",
    "v = np.zeros_like(u); m = u > 0; v[m] = np.sqrt(u[m]) * u[m]; v[~m] -= 2; v",
    "v = u.copy(); v[v > 0] *= 2; v[u < 0] = np.interp(u[u < 0], np.arange(-1, 2), [3, 1, 0]); v",
    "v = np.empty_like(u); v[:] = np.sin(x); v[...] += u; v",
    "v = np.ones_like(u); np.log(u, out=v, where=u > 0); v",
    "np.divide(1, u, out=np.zeros_like(u), where=x > 0.5)",
    "v = np.zeros_like(u); np.add(x, 1, out=v); v",
    "v = np.zeros_like(u); np.sin(x, v, where=u > 0); v",
    "m = u > 0; k = m; m &= u < 0.5; np.where(k, u, 1)",
    "m = np.zeros_like(u > 0); m |= u > 0; ~m",
    "v = +u; np.clip(v, -0.1, 0.4, out=v); v",
    "v = +u; v.clip(0, out=v); v",
    "v = +u; np.round(v, 1, out=v); v",
    "v = +u; np.copyto(v, 2 * u, where=u > 0); np.putmask(v, u < -0.3, u * u); np.place(v, u > 1, 7); v",
    "v = np.where(u > 0, np.nan, u); np.nan_to_num(v, copy=False, nan=2); v",
    "a, b = +u, +u; np.divmod(a, 0.3, out=(a, b)); a + 2 * b",
    "v = u.astype(np.float32); v += u; v",
    "a = np.sin(x); v = a * u; a *= 2; v + a * u",
]
CALLS = [
    "np.interp(x=u, xp=[-1, 0, 2], fp=[1, 0, 4], left=3)",
    "np.select([u < 0, u > 0.5], [-u, u**2], default=x)",
    "np.select(condlist=[x < 0.5], choicelist=[u])",
    "np.piecewise(u, [u < 0, u > 0.5], [-1, np.sqrt, lambda v: v**2])",
    "np.piecewise(u, [u > 0], [lambda v, a: np.array([a * float(each) for each in v])], 2)",
    "np.choose(u > 0, [u, 2 * x])",
    "np.add(u, 1, dtype=np.float32)",
    "np.multiply(u, 2, dtype=float, casting='safe', order='C')",
    "np.add(u > 0, u > 0.5, dtype=float)",
    "(u > 0).astype(float) + (3 * u).astype(int)",
    "np.clip(a=u, a_min=-x, a_max=None)",
    "np.clip(x, u, 2)",
    "np.polyval([1, -2, 3], u)",
    "np.polyval(x=u, p=np.poly1d([1, 2]))",
    "np.polynomial.Polynomial([1, 2, 3])(u) + np.polynomial.Chebyshev([1, 2, 3], domain=[0, 3])(u)",
    "np.polynomial.polynomial.polyval(u, [1, 2, 3]) + np.polynomial.hermite_e.hermeval(u, [0, 1, 2, 3])",
    "np.vectorize(lambda a, b: max(a, b))(u, x) * np.take([1.5, 2, 7], np.digitize(u, [0, 0.5]))",
    "special.erf(u) + special.jv(2, u) + special.expit(u) + special.xlogy(u, 2)",
    "special.airy(u)[2] - special.sici(u)[0]",
    "np.modf(3 * u)[0] + 2 * np.modf(3 * u)[1] + np.frexp(u)[0] * np.frexp(u)[1] + divmod(u, 0.3)[1]",
    "np.sinc(x=u) + np.i0(u) + np.fix(3 * u) + np.around(u, decimals=2) + np.round(99 * u, -1) + u.round()",
    "np.digitize(u, bins=[0, 0.5]) + np.searchsorted([0, 0.2], u) + np.isin(np.floor(u), [0, 1])",
    "np.add(*np.broadcast_arrays(u, x))",
    "np.isclose(u, b=u * u, atol=0.1)",
    "np.real(u) + np.imag(u) + np.angle(u) + np.isreal(u) + np.iscomplex(u) + np.real_if_close(u)",
    "v = np.where(u > 0, np.inf, -np.inf); np.isposinf(v) + 2 * np.isneginf(v) + np.nan_to_num(v, posinf=1)",
    "np.full_like(u, fill_value=2) + np.ones_like(a=u) + np.zeros(u.shape) + np.zeros(np.shape(u))",
]


@pytest.mark.parametrize("text", WRITES + CALLS)
@pytest.mark.parametrize("space", [SPACE, sc.Sine(14, boundary=(1, 1))], ids=["Fourier", "Sine with ends"])
def test_a_field_does_what_its_values_do(space, text):
    text = text if space is SPACE else f"x = np.linspace(0, 1, {space.grid.shape[0]}); {text}"
    state = np.array([space.discretise(f) for f in FUNCTIONS])
    u = space.field(state, 0.0, space.grid)
    values, before = np.array(u), state.copy()
    expected, result = program(text)(values.copy()), np.asarray(program(text)(u))
    assert np.broadcast_to(result, expected.shape) == pytest.approx(expected, rel=1e-14, abs=1e-15)
    assert result.dtype == expected.dtype
    assert (u.values == values).all() and (state == before).all()


@pytest.mark.parametrize("text", WRITES + CALLS)
def test_what_the_solver_reads_from_an_expression_is_true(text):
    structure, other = structure_of(text), LAYOUT.values(0.0, -1.7 * STATE)
    assert structure.pointwise == (
        "vectorize" not in text and "Polynomial" not in text and "shape" not in text
    )
    if structure.is_affine:
        slope, offset = (0 if part is None else part for part in (structure.slope, structure.offset))
        expected = np.broadcast_to(program(text)(other[0].copy()), other.shape)
        assert np.broadcast_to(slope * other + offset, other.shape) == pytest.approx(expected)


@pytest.mark.parametrize(
    "text",
    [
        "v = u.copy(); v -= u.integral(); v",
        "v = np.zeros_like(u); v[...] = u.at(0.2); v",
        "v = u.diff(); v *= 2; v",
        "np.isclose(u, 0, atol=u.norm())",
        "np.polyval([u.integral(), 1], u)",
        "np.add(u, 1, out=u.copy(), where=u.integral() > 0)",
    ],
)
def test_a_reduction_is_seen_wherever_it_enters(text):
    assert not structure_of(text).pointwise


@pytest.mark.parametrize(
    ("written", "plain"),
    [
        ("v = u - 1; np.maximum(v, 0, out=v); -v", "-np.maximum(u - 1, 0)"),
        ("u += 1; u *= 0.3; u", "0.3 * (u + 1)"),
        ("v = u.copy(); w = v; v *= 0.3; w", "0.3 * u"),
        ("v = 0.3 * u; w = v + 0.1; v *= v; w", "0.3 * u + 0.1"),
        ("v = 0.3 * u; w = v; v *= np.cos(v); w", "0.3 * u * np.cos(0.3 * u)"),
        ("v = np.zeros_like(u); v += 0.2; v", "0.2"),
        ("v = 0.3 * u; v[v > 0.3] = 0.3; v", "np.minimum(0.3 * u, 0.3)"),
        ("a = 0.2 * np.ones_like(u.x); v = a * u; a *= 2; v", "0.2 * u"),
        ("a = 0.2 * np.ones_like(u.x); a *= u; a", "0.2 * u"),
    ],
)
@pytest.mark.filterwarnings("ignore::spdecub.ResolutionWarning")  # eight modes do not resolve a kink
def test_expectations_are_those_of_the_plainly_written_function(written, plain):
    def energy(text):
        function = program(text)
        fields = [lambda t, u: function(u), lambda t, u: 0.2 * function(u) + 0.1 * np.sin(u)]
        equation = sc.SPDE(
            sc.Fourier(8),
            0.1 * sc.laplacian,
            drift=fields[0],
            noise=fields,
            calculus="ito",
            initial=FUNCTIONS[0],
        )
        observables = [lambda u: ((function(u) + u) ** 2).integral(), lambda u: u.norm()]
        result = sc.expect(equation, observables, time=0.2, steps=1, workers=1)
        return [result[0].value, result[1].value]

    assert energy(written) == pytest.approx(energy(plain), rel=1e-9)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("np.maximum(u, 0, out=u)", r"u = u.copy\(\)"),
        ("u[u < 0] = 0; u", r"u = u.copy\(\)"),
        ("a = u.values; a += 1; u", "read-only"),
        ("a = (2 * u).values; a += 1; u", "read-only"),
        ("np.add(u, 1, out=u > 0)", "cannot cast"),
        ("u[3]", r"u.at\(point\)"),
        ("np.asarray(u[u > 0])", "np.where"),
        ("np.mean(u[u > 0])", "point by point"),
        ("v = +u; v[u > 0] = u[u < 0]; v", "same mask"),
        ("v = +u; v[u > 0] = u; v", "whole field"),
        ("np.interp(0.5, x, u)", "table"),
        ("np.where(u > 0)", "indices"),
        ("np.cumsum(u)", "point by point"),
        ("np.add.outer(u, u)", "point by point"),
        ("list(u)", "not iterable"),
    ],
)
@pytest.mark.parametrize("known_by_values", [False, True])
def test_what_cannot_work_says_why(text, message, known_by_values):
    u = LAYOUT.view_values(LAYOUT.values(0.0, STATE).copy()) if known_by_values else LAYOUT.view(0.0, STATE)
    with pytest.raises((TypeError, ValueError), match=message):
        program(text)(u)


def test_a_condition_on_the_coordinates_is_a_mask():
    u = LAYOUT.view(0.0, STATE)
    v, left = u.copy(), u.x < 0.5
    v[left] = u[left] * np.sin(u.x[left])
    assert v.values == pytest.approx(np.where(left, u.values * np.sin(u.x), u.values))
    assert v.at(0.55) == pytest.approx(u.at(0.55))


def test_a_python_function_made_a_ufunc_gives_a_field():
    u = LAYOUT.view(0.0, STATE)
    assert np.frompyfunc(max, 2, 1)(u, 0.1).at(0.3) == pytest.approx(np.maximum(u.at(0.3), 0.1))


@pytest.mark.parametrize(
    "text",
    [
        "v = 2 * u; w = v; a = v[0]; v += 1; v *= u; w + a",
        "v = u.copy(); v[0] += v[1]; v[1] = 3; v + u",
        "v = u.copy(); v[v < 0] = 0; v[u > 0.5] *= u[u > 0.5]; v",
        "v = u.copy(); v[:] = v[::-1]; v",
        "v = u.copy(); v *= v[0]; v",
        "v = u.copy(); np.multiply(v, v[0], out=v, where=v[0] > 0); v",
        "np.sqrt(u, out=np.ones_like(u), where=u > 0)",
        "np.where(u[0] > 0, u, 0) + np.clip(u, 0, u[1]) + np.interp(u, (0, 1), (2, 5))",
        "np.select([u > 0], [u], 2) + np.piecewise(u, [u < 0], [np.sin, 1]) + np.modf(3 * u)[0]",
        "u / np.sum(u**2, axis=0) + np.max(u, axis=0) * np.linalg.norm(u, axis=0)",
    ],
)
def test_a_system_does_what_its_values_do(text):
    w = PAIRS.view(0.0, np.hstack([STATE, STATE[::-1]]))
    values = PAIRS.sample(w)
    assert PAIRS.sample(program(text)(w)) == pytest.approx(program(text)(values.copy()))
    assert (PAIRS.sample(w) == values).all()


def test_a_system_state_is_never_written_to():
    w = shared = PAIRS.view(0.0, np.hstack([STATE, STATE]))
    before = PAIRS.sample(shared)
    w += 1
    assert PAIRS.sample(w) == pytest.approx(before + 1)
    with pytest.raises(ValueError, match="read-only"):
        shared[0] = 0
    assert (PAIRS.sample(shared) == before).all()


# Each keeps numbers of order 1 at that order. The rough ones come last.
SMOOTH = [
    "{c} = {a} * {b} - 0.3",
    "{c} = np.sin({a}) + {b} / (2 + {a} ** 2)",
    "{c} = np.hypot({a}, 1) - np.arcsinh({b})",
    "{c} = np.polyval([0.2, -0.5, 0.1], {a})",
    "{c} = {a}",
    "{c} = {a}.copy()",
    "{c} += 0.5 * {a}",
    "{c} *= np.cos({a})",
    "{c} /= 1 + {a} * {a}",
    "{c}[...] = 0.3 - {a}",
    "np.tanh({a}, out={c})",
    "np.subtract({a}, {b}, {c}, dtype=float)",
]
ROUGH = [
    "{c}[{a} > 0.21] = 0.4",
    "m = {a} > 0.11; {c}[m] -= np.sqrt({a}[m])",
    "np.log1p({a}, out={c}, where={a} > 0.13)",
    "np.clip({a}, -0.31, 0.61, out={c})",
    "{c} = np.select([{a} < -0.17, {b} > 0.43], [{b}, -{a}], 0.1)",
    "{c} = np.piecewise({a}, [{a} > 0.23], [np.log, np.cos])",
]


def random_program(seed, statements):
    rng = np.random.default_rng(seed)
    lines = [
        rng.choice(statements).format(**dict(zip("abc", rng.choice(["p", "q", "r"], 3), strict=True)))
        for _ in range(6)
    ]
    return program("; ".join(["p, q, r = u.copy(), 0.5 - u, u * u", *lines, "p + 2 * q - r"]))


def exact(function, x):
    return function(np.array([f(np.atleast_1d(x)) for f in FUNCTIONS]))


@pytest.mark.parametrize("seed", range(60))
def test_random_programs_with_their_values_at_points_and_derivatives(seed):
    function, u = random_program(seed, SMOOTH + ROUGH), LAYOUT.view(0.0, STATE)
    field, h = function(u), 1e-6
    assert field.values == pytest.approx(function(np.array(u)), abs=1e-13)
    assert field.at(0.377) == pytest.approx(exact(function, 0.377), abs=1e-12)
    for x, slope in ((u.x, field.diff().values), (0.377, field.diff().at(0.377))):
        assert slope == pytest.approx((exact(function, x + h) - exact(function, x - h)) / (2 * h), abs=1e-6)


@pytest.mark.parametrize("kind", [sc.Fourier, sc.Cosine])
@pytest.mark.parametrize("seed", range(15))
def test_random_programs_with_their_integrals(kind, seed):
    space, function = kind(128), random_program(seed, SMOOTH)
    u = space.field(np.array([space.discretise(f) for f in FUNCTIONS]), 0.0, space.grid)
    x, weights = np.polynomial.legendre.leggauss(200)
    assert function(u).integral().ravel() == pytest.approx(
        exact(function, (x + 1) / 2) @ weights / 2, abs=1e-9
    )


def test_a_number_that_fills_the_likeness_of_a_mask_is_not_rounded_to_true():
    mask = SPACE.field(np.array([SPACE.discretise(FUNCTIONS[0])]), 0.0, SPACE.grid) > 0
    assert (np.full_like(mask, 0.5).values == 0.5).all()
    assert ((np.ones_like(mask) + np.ones_like(mask)).values == 2).all()
