"""Machine code against NumPy itself."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.fft
import scipy.special

from spdecub._caching import RecentlyUsed
from spdecub.compiler import kernels, program
from spdecub.compiler.elementary import ELEMENTARY
from spdecub.compiler.folding import folded
from spdecub.compiler.kernels import Kernels
from spdecub.integrators.rows import confirmed, squares

PRECISIONS = pytest.mark.parametrize("real", [np.float32, np.float64])


@pytest.fixture
def compiled(machine_steps):
    """Calls a function through its machine code, and fails if it was called as it is."""

    def call(function, *arguments, is_unrolled=False):
        own = Kernels(is_unrolled)
        with np.errstate(all="ignore"):
            own(0, function, *arguments)
            machine_steps()
            results = own(0, function, *arguments)
        assert machine_steps() == 1
        return results

    return call


def wide_range(real):
    random = np.random.default_rng(0)
    edges = [0, 1, -1, np.inf, -np.inf, np.nan, 1e-42, 1e-310, 88.5, 89, 709.5, 710, -800]
    return np.r_[random.normal(size=2000) * np.exp(random.uniform(-12, 3, 2000)), edges].astype(real)


@PRECISIONS
@pytest.mark.parametrize("function", [f for f in ELEMENTARY if f.nin == 1], ids=lambda f: f.__name__)
def test_elementary_functions_err_by_a_few_last_bits(function, real, compiled):
    x = wide_range(real)
    x = x[~((np.abs(x) > 88.7) & (np.abs(x) < 89.5))] if function in (np.sinh, np.cosh) else x
    x = x[x != 710] if function in (np.sinh, np.cosh) else x  # they overflow with exp, by a factor 2 too soon
    (ours,) = compiled(lambda x: (function(x),), x)
    with np.errstate(all="ignore"):
        theirs = function(x)
    assert ours.dtype == theirs.dtype
    np.testing.assert_allclose(ours, theirs, rtol=8 * np.finfo(real).eps, atol=np.finfo(real).tiny)


@pytest.mark.parametrize(
    "function",
    [
        *(lambda x, y, p=p: x**p for p in (0, 1, 3, 7, -2, 0.5, -0.5, 1.7)),
        lambda x, y: 2.5**x,
        *(np.maximum, np.minimum, np.fmax, np.fmin, np.copysign, np.less_equal, np.not_equal),
        lambda x, y: np.clip(x, -1, 0.5),
        lambda x, y: np.where((x > 0) & ~(y > 1), x, np.floor(y)),
        lambda x, y: (2 * (x > y) - 1) * x,
    ],
)
def test_so_do_those_of_two_arguments(function, compiled):
    x = wide_range(np.float64)
    x = x[~(np.abs(x) > 100) | (x == np.inf)]  # NumPy alone has roots of −∞
    with np.errstate(all="ignore"):
        theirs = function(x, y := x[::-1].copy())
    (ours,) = compiled(lambda x, y: (function(x, y),), x, y)
    np.testing.assert_allclose(ours, theirs, rtol=1e-13, atol=1e-300)


def random_function(random, width):
    """Arithmetic, products, views, writes to views, sums and tests that are skipped, in any order."""
    matrices = [random.normal(size=(width, width)) / width, scipy.fft.dct(np.eye(width), norm="ortho")]
    row, order = random.normal(size=width), random.permutation(width)
    choices = random.integers(0, 1000, (14, 3))

    def written(a, b):
        own = a * 1.0
        product = own @ matrices[0]
        own[:, ::2] += b[:, ::2]
        return np.subtract(own, product, out=own)

    def tested(a, b):
        is_large = confirmed(squares(a) > width / 2, lambda b: (b @ matrices[1])[:, 0] > 0, b)
        return np.where(is_large[:, None], a, b)

    def function(time, first, second, shared):
        moves = [
            lambda a, b: a * b / (1 + b * b),
            lambda a, b: np.sin(a) + row * np.cos(time),
            lambda a, b: a @ matrices[0] - shared,
            lambda a, b: (matrices[1] @ a.T).T + b,
            lambda a, b: a[:, order] - np.roll(b, 1, axis=1),
            lambda a, b: np.hstack([a[:, 1:], np.ones((len(a), 1))]),
            lambda a, b: a / np.sqrt(1 + squares(b))[:, None] + b[:, -1:],
            written,
            tested,
        ]
        made = [first, second]
        for move, a, b in choices:
            made.append(moves[move % len(moves)](made[-1 - a % 2], made[b % len(made)]))
        return made[-1], made[-3].mean(axis=1), made[5] > 0.1

    return function


@pytest.mark.parametrize("register_bytes", [32, 64])
def test_random_functions_agree(register_bytes, compiled, monkeypatch):
    monkeypatch.setattr(program, "register_bytes", lambda: register_bytes)
    monkeypatch.setattr(kernels, "_PROGRAMS", RecentlyUsed(1))
    random = np.random.default_rng(register_bytes)
    for trial in range(24):
        width, rows = random.choice([1, 2, 5, 24]), random.choice([2, 7, 16, 37])
        first, second = random.normal(size=(2, rows, width))
        arguments = 0.3, first, np.asfortranarray(second), random.normal(size=(1, width))
        function = random_function(random, width)
        ours = compiled(function, *arguments, is_unrolled=width < 8 and trial % 2 == 0)
        for own, theirs in zip(ours, function(*arguments), strict=True):
            np.testing.assert_allclose(own, theirs, rtol=1e-11, atol=1e-12)


@PRECISIONS
@pytest.mark.parametrize("points", [24, 45, 96])
def test_the_butterflies_of_a_transform_are_found(points, real, compiled):
    angles = np.outer(np.arange(points // 3), np.arange(points)) % points * (2 * np.pi / points)
    synthesis = np.vstack([np.cos(angles), np.sin(angles)]).astype(real)
    for matrix in (synthesis, synthesis.T):
        x = np.random.default_rng(0).normal(size=(20, 3, len(matrix))).astype(real)
        (ours,) = compiled(lambda x: (x @ matrix,), x)  # noqa: B023
        assert np.abs(ours - x.astype(float) @ matrix).max() < 300 * np.finfo(real).eps
        assert np.count_nonzero(folded(matrix).core) < matrix.size / (1.9 if points % 2 else 3.9)


def test_complex_numbers_are_pairs_of_real_ones(compiled):
    random = np.random.default_rng(0)
    matrix, x = random.normal(size=(6, 10)).view(complex), random.normal(size=(9, 12))

    def function(x):
        return (((x.view(complex) * (1 - 2j)) @ matrix + 1j).view(float),)

    np.testing.assert_allclose(compiled(function, x)[0], function(x)[0], rtol=1e-12)


@pytest.mark.parametrize("is_unrolled", [False, True])
@pytest.mark.parametrize(
    "function",
    [
        lambda z: 1j * z - (2 + 1j) * abs(z) ** 2 * z,
        lambda z: z**3 / (1 + z.conj() ** 2) - np.exp(-z),
        lambda z: 3j + np.real(z) * np.sin(z) + 1j * z.imag,
        lambda z: 1j * z.real,
    ],
)
def test_complex_functions(function, is_unrolled, compiled):
    z = np.random.default_rng(0).normal(size=(40, 6)).view(complex)
    (ours,) = compiled(
        lambda x: (function(x.view(complex)).view(float),), z.view(float), is_unrolled=is_unrolled
    )
    np.testing.assert_allclose(ours, function(z).view(float), rtol=1e-11)


def test_one_program_serves_other_constants_and_threads():
    own, x = Kernels(), np.random.default_rng(0).normal(size=(4000, 9))

    def run(factor):
        return own(factor, lambda x: (np.roll(factor * x * x, 1, axis=1) + x,), x)[0]

    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(run, factors := [0.5, 2.0, 3.0] * 8))
    assert all(
        np.array_equal(r, np.roll(f * x * x, 1, axis=1) + x) for r, f in zip(results, factors, strict=True)
    )


@PRECISIONS
def test_optimising_changes_no_bit(real, compiled, monkeypatch):
    random = np.random.default_rng(0)
    x, matrix = random.normal(size=(50, 12)).astype(real), random.normal(size=(12, 12)).astype(real)

    def results(work):
        monkeypatch.setattr(program, "_HASTY_WORK", work)
        monkeypatch.setattr(kernels, "_PROGRAMS", RecentlyUsed(1))
        return compiled(lambda x: (squares(np.tanh(x @ matrix) * x + x),), x)[0]

    assert np.array_equal(results(0), results(np.inf))


@pytest.mark.parametrize(
    "function",
    [
        lambda x: x if x.max() > 0 else -x,
        lambda x: np.interp(x, [0, 1], [2, 3]),
        scipy.special.erf,
        lambda x: x.astype(np.float16),
        lambda x: (x > 0.5).view(np.uint8),
        lambda x: (x[:, None] > [0.2, 0.4]) @ np.array([1, 2]),
        lambda x: np.array(x, dtype=float),
        lambda x: 2 * x if isinstance(x, np.ndarray) else x,
        lambda x: 2 * x if isinstance(x, np.ndarray) else x * np.nan,
    ],
)
def test_what_has_no_true_record_is_called_as_it_is(function):
    own, x = Kernels(), np.linspace(0.1, 1, 40)
    for _ in range(2):
        assert np.array_equal(own(0, lambda x: (function(x),), x)[0], function(x))


def test_runs_go_on_without_llvmlite():
    code = (
        "import sys; sys.modules['llvmlite'] = None\n"
        "import numpy as np, spdecub as sc\n"
        "wells = sc.SDE(drift=lambda t, y: -np.sin(y), noise=[2**0.5], calculus='ito', initial=0.0)\n"
        "result = sc.expect(wells, lambda y: np.cos(y[0]), 12.0, rtol=2e-3, seed=0, workers=1)\n"
        "print(result.value, result.error)"
    )
    value, error = map(float, subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert abs(value - scipy.special.i1(1) / scipy.special.i0(1)) < error < 1e-3
