"""Studies of fields, across spaces and in a layer's norm, against closed forms."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

import spdecub as sc
from spdecub import hjm

TREE = {"steps": 1, "method": sc.Tree()}
SINES = [sc.Sine(n, np.pi) for n in (5, 11, 24)]  # no two share their nodes


def field(u):
    return u


def factor(rate, level):
    return (rate ** (2 * level + 2) - 1) / (rate**2 - 1)


def series(x, time=0.0, modes=60):
    """The solution of u′ = 0.01 Δu whose sine coefficients start as k⁻³."""
    k = np.arange(1, modes + 1)
    return np.sin(x[..., None] * k) @ (k**-3.0 * np.exp(-0.01 * time * k**2))


def tail(first, last, level, time):
    k = np.arange(first + 1, last + 1)
    squares = k**-6.0 * np.exp(-0.02 * time * k**2) * factor(0.011 * k**2, level)
    return np.sqrt(np.pi / 2 * squares.sum())


HEAT = sc.SPDE(SINES[0], 0.01 * sc.laplacian, calculus="ito", initial=series)


def layer_at(level):
    """Of another equation than the one that is solved, which must not matter."""
    return sc.Layer(HEAT.replace(generator=0.011 * sc.laplacian), level)


@pytest.mark.parametrize("level", [0, 0.5, 1])
@pytest.mark.parametrize("ends", [(0, 0), (1, 3)])
def test_a_difference_is_the_modes_that_the_finer_space_adds(level, ends):
    spaces = [sc.Sine(each.n, np.pi, boundary=ends) for each in SINES]

    def exact(x, time=0.0, modes=60):
        return ends[0] + (ends[1] - ends[0]) * x / np.pi + series(x, time, modes)

    equation = HEAT.replace(space=spaces[0], initial=exact)
    study = sc.convergence_in_space(equation, field, 0.1, spaces, layer=layer_at(level), **TREE)
    assert study.errors[:2] == pytest.approx([tail(5, 11, level, 0.1), tail(11, 24, level, 0.1)], rel=1e-9)
    assert not study.sampling_errors[:2].any()
    assert study.values[0] == pytest.approx(exact(spaces[-1].points[0], 0.1, 5), abs=1e-12)


def test_the_order_and_the_limit_against_a_function():
    def cubic(x):
        return x * (np.pi - x) * (2 * np.pi - x) / 12  # the whole series

    spaces, equation = [sc.Sine(n, np.pi) for n in (20, 40, 80)], HEAT.replace(generator=0, initial=cubic)
    study = sc.convergence_in_space(
        equation, field, 1.0, spaces, reference=cubic, layer=layer_at(0.5), **TREE
    )
    # The reference is cut off at 8 times the finest modes, which costs a few times 8⁻³.
    assert study.errors == pytest.approx([tail(n, 10_000, 0.5, 0) for n in (20, 40, 80)], rel=5e-3)
    assert study.order == pytest.approx(1.5, abs=0.05)


def test_references_from_a_finer_space(tmp_path):
    fine = sc.expect(HEAT.replace(space=sc.Sine(60, np.pi)), field, 0.1, **TREE)
    fine.save(tmp_path / "fine.nc")
    for reference in (fine, fine["value"], fine.value, sc.load(tmp_path / "fine.nc")):
        study = sc.convergence_in_space(
            HEAT, field, 0.1, SINES, reference=reference, layer=layer_at(1), **TREE
        )
        assert study.errors == pytest.approx([tail(n, 60, 1, 0.1) for n in (5, 11, 24)], rel=1e-9)
        assert study.values.shape == (3, 24)


def test_without_a_layer_the_largest_error_counts_and_the_state_is_prolonged():
    """No sine series through the coarse nodes could give u′, which does not vanish at the walls."""
    study = sc.convergence_in_space(HEAT, lambda u: (u.diff(), u**2), 0.1, SINES, **TREE)
    x, k = SINES[-1].points[0], np.arange(1, 25)
    slopes = np.cumsum(np.cos(x[:, None] * k) * k**-2.0 * np.exp(-0.001 * k**2), axis=1)
    exact = np.array([[slopes[:, n - 1], series(x, 0.1, n) ** 2] for n in (5, 11, 24)])
    assert study.values == pytest.approx(exact, abs=1e-12)
    assert study.errors[:2] == pytest.approx(np.abs(np.diff(exact, axis=0)).max(axis=(1, 2)))
    assert study.subject["norm"] == "maximum"


@pytest.mark.parametrize(("kind", "counts"), [(sc.Fourier, (4, 6, 9)), (sc.Cosine, (3, 5, 8))])
@pytest.mark.parametrize("dimension", [2, 3])
def test_a_system_on_a_box(kind, counts, dimension):
    """Each finer space adds one of the two modes, and the coupling gives each two eigenvalues."""

    def initial(*x):
        return np.cos(2 * x[0]) * np.cos(x[-1]) + np.cos(3 * x[1]), 0 * x[0]

    spaces = [kind((n,) * dimension, 2 * np.pi) for n in counts]
    generator = [[sc.laplacian, 0.5], [0.5, sc.laplacian]]
    equation = sc.SPDE(spaces[0], generator, calculus="ito", initial=initial)
    study = sc.convergence_in_space(equation, field, 0.1, spaces, layer=sc.Layer(equation, 0.5), **TREE)
    for error, rate, share in zip(study.errors, (5, 9), (1 / 4, 1 / 2), strict=False):
        squares = [np.exp(-0.2 * each) * factor(each, 0.5) / 2 for each in (rate - 0.5, rate + 0.5)]
        assert error**2 == pytest.approx(share * (2 * np.pi) ** dimension * sum(squares), rel=1e-10)


def test_a_complex_field():
    def wave(x, time=0.0):
        return sum(np.exp(1j * k * x - 1j * k**2 * time) / k for k in (1, 3, 6))

    spaces = [sc.Fourier(n, 2 * np.pi) for n in (4, 8, 16)]
    equation = sc.SPDE(spaces[0], 1j * sc.laplacian, calculus="ito", initial=wave)
    study = sc.convergence_in_space(equation, field, 0.3, spaces, reference=lambda x: wave(x, 0.3), **TREE)
    assert study.errors[1:] == pytest.approx([1 / 6, 0], abs=1e-3)
    assert study.values[-1] == pytest.approx(wave(spaces[-1].points[0], 0.3))


def growing(space):
    """Its mean is exp((1/2 − 0.9) t) sin 3x, and each path a multiple of that."""
    noise = [lambda t, u: u]
    return sc.SPDE(
        space, 0.1 * sc.laplacian, noise=noise, calculus="stratonovich", initial=lambda x: np.sin(3 * x)
    )


def mean(x):
    return np.exp(-0.4) * np.sin(3 * x)


GROWING = growing(sc.Sine(7, np.pi))
LAYER, NORM = sc.Layer(GROWING, 1.5), np.sqrt(np.pi / 2 * factor(0.9, 1.5))


def test_in_time_the_order_and_the_limit(tmp_path):
    """Two straight paths give cosh(√h)ⁿ for exp(1/2)."""
    options = {"formula": sc.cubature.formula(3, 1), "method": sc.Tree(), "layer": LAYER}
    steps, options["integrator"] = np.array([4, 6, 8]), sc.ExponentialRungeKutta(order=6)
    study = sc.convergence_in_time(GROWING, field, 1.0, steps, reference=mean, **options)
    exact = NORM * np.exp(-0.9) * (np.exp(0.5) - np.cosh(steps**-0.5) ** steps)
    assert study.errors == pytest.approx(exact, rel=1e-3) and study.order == pytest.approx(1, abs=0.1)
    study.save(tmp_path / "study.nc")
    loaded = sc.load(tmp_path / "study.nc")
    assert repr(loaded) == repr(study) and "norm: H_1.5" in repr(loaded)
    pyplot = pytest.importorskip("matplotlib.pyplot")
    assert loaded.plot().get_ylabel() == "error in the H_1.5 norm"
    pyplot.close("all")


@pytest.mark.parametrize("reference", [None, mean])
def test_the_uncertainty_is_in_the_same_norm(reference):
    options = {"method": sc.MonteCarlo(256), "seed": 0, "reference": reference}
    plain = sc.convergence_in_time(GROWING, field, 1.0, [1, 2, 4], **options)
    study = sc.convergence_in_time(GROWING, field, 1.0, [1, 2, 4], layer=LAYER, **options)
    assert (plain.sampling_errors[:2] > 0).all()
    assert study.errors[:2] == pytest.approx(NORM * plain.errors[:2])
    assert study.sampling_errors[:2] == pytest.approx(NORM * plain.sampling_errors[:2])


@dataclass(frozen=True)
class Bounded(sc.Tree):
    """Says that it may be off by 1e-3 at each point."""

    def tally(self, *arguments):
        tally = super().tally(*arguments)
        return replace(tally, deviations=np.full((1, *tally.mean.shape), 1e-3))


def test_a_bound_at_each_point_covers_the_roughest_error_and_does_not_cancel():
    options = {"method": Bounded(), "workers": 1}
    plain = sc.convergence_in_time(GROWING, field, 1.0, [1, 2, 3], **options)
    assert plain.sampling_errors[:2] == pytest.approx(2e-3)
    study = sc.convergence_in_time(GROWING, field, 1.0, [1, 2, 3], layer=LAYER, **options)
    roughest = 2e-3 * np.sqrt(np.pi / 2 * factor(4.9, 1.5))  # a multiple of sin 7x
    assert roughest < study.sampling_errors[0] < 1.5 * roughest


def test_the_error_of_a_reference_counts():
    reference = sc.expect(growing(sc.Sine(15, np.pi)), field, 1.0, steps=4, method=sc.MonteCarlo(64), seed=0)
    study = sc.convergence_in_time(
        GROWING, field, 1.0, [2, 4], reference=reference, layer=LAYER, method=sc.Tree()
    )
    assert study.sampling_errors == pytest.approx(NORM * reference.sampling_error.max())
    assert study.left_out == ("sampling error",) * 2


@pytest.mark.parametrize("level", [0, 1, 3])
def test_round_off_is_recognised_however_the_norm_magnifies_it(level):
    equation = sc.SPDE(sc.Fourier(256, 2 * np.pi), sc.laplacian, calculus="stratonovich", initial=np.sin)
    options = {"reference": lambda x: np.exp(-1) * np.sin(x), "layer": sc.Layer(equation, level)}
    study = sc.convergence_in_time(equation, field, 1.0, [1, 2, 4], **options)
    assert study.left_out == ("round-off",) * 3 and study.errors.max() > 1e-17 * 1e3**level


def test_runs_to_a_tolerance_with_a_checkpoint(tmp_path):
    spaces = [sc.Sine(n, np.pi) for n in (2, 4, 20)]
    options = {"layer": sc.Layer(GROWING, 0.5), "seed": 0, "checkpoint": tmp_path / "run"}
    study = sc.convergence_in_space(GROWING, field, 1.0, spaces, rtol=1e-3, atol=1e-4, workers=1, **options)
    exact = np.exp(-0.4) * np.sqrt(np.pi / 2 * factor(0.9, 0.5))
    assert (np.abs(study.errors[:2] - [exact, 0]) <= study.sampling_errors[:2]).all()
    assert study.sampling_errors[0] < 0.01 * exact


def test_strong_errors_in_a_layer():
    """A mode of the stationary solution has variance 1/(2λ), so only levels below 1/4 converge."""
    spaces = [sc.Sine(n) for n in (15, 31, 63)]
    white = sc.SPDE(spaces[0], sc.laplacian, noise=sc.WhiteNoise(), calculus="ito", initial=0.0)
    study = sc.convergence_in_space(
        white, field, 1.0, spaces, layer=sc.Layer(white, 0.1), strong=True, seed=0
    )
    rates = (np.pi * np.arange(1, 64)) ** 2
    squares = factor(rates, 0.1) / (2 * rates)
    exact = np.sqrt([squares[15:31].sum(), squares[31:].sum()])
    assert (np.abs(study.errors[:2] - exact) < 2 * study.sampling_errors[:2]).all()
    assert study.order == pytest.approx(0.3, abs=0.08) and study.subject["norm"] == "H_0.1"
    assert study.values[-1] == pytest.approx(np.sqrt(squares.sum()), rel=0.05)


def test_strong_errors_in_time_with_boundary_values():
    space = sc.Sine(7, np.pi, boundary=(1, 1))
    noise = [lambda t, u: np.sin(3 * u.x)]
    equation = sc.SPDE(space, 0.1 * sc.laplacian, noise=noise, calculus="ito", initial=1.0)
    plain, study = (
        sc.convergence_in_time(equation, field, 1.0, [4, 8, 16], layer=layer, strong=True, seed=0)
        for layer in (None, sc.Layer(equation, 1.5))
    )
    assert study.errors[:2] == pytest.approx(np.sqrt(factor(0.9, 1.5)) * plain.errors[:2])
    variance = (1 - np.exp(-1.8)) / 1.8
    assert study.values[-1] == pytest.approx(np.sqrt(np.pi + NORM**2 * variance), rel=0.05)


def test_forward_curves():
    """The mean of a Hull–White curve is known, and a reference that is off by exp(−x) has that error."""
    curve = hjm.Curve.from_forward(lambda x: 0.04 - 0.02 * np.exp(-x / 2))
    equation = hjm.Model(curve, [lambda t, f: 0.01 * np.exp(-0.1 * f.x)]).equation(10.0)
    spaces = [hjm.CurveSpace(curve, 10.0, size=n) for n in (8, 16, 32)]

    def exact(x):
        return curve.forward(1 + x) + 0.005 * (
            (1 - np.exp(-0.1 * (1 + x))) ** 2 - (1 - np.exp(-0.1 * x)) ** 2
        )

    options = {"layer": sc.Layer(equation, 1), "steps": 4, "method": sc.Tree()}
    study = sc.convergence_in_space(
        equation, field, 1.0, spaces, reference=lambda x: exact(x) + np.exp(-x), **options
    )
    assert study.errors == pytest.approx(np.sqrt(2 + 2 / 2.6), rel=1e-4)
    assert study.values[-1] == pytest.approx(exact(spaces[-1].points[0]), abs=1e-6)
    strong = {"strong": True, "method": sc.MonteCarlo(8), "seed": 0}
    for changes in ({}, strong, strong | {"layer": None}):
        study = sc.convergence_in_space(equation, field, 1.0, spaces, **options | changes)
        assert study.errors[1] < study.errors[0] / 4 < 1e-5
    with pytest.raises(ValueError, match="function of the maturity"):
        sc.convergence_in_space(equation, field, 1.0, spaces, reference=exact(spaces[0].points[0]), **options)


PAIR = sc.SPDE(SINES[0], sc.laplacian, calculus="ito", initial=(np.sin, 0.0))
COSINES = sc.expect(HEAT.replace(space=sc.Cosine(40, np.pi), initial=np.cos), field, 0.1, **TREE)


@pytest.mark.parametrize(
    ("equation", "observable", "options", "kind", "words"),
    [
        (HEAT, lambda u: u.integral(), {"layer": layer_at(0)}, ValueError, "returns numbers"),
        (HEAT, lambda u: u.integral(), {"layer": layer_at(0), "strong": True}, ValueError, "returns numbers"),
        (HEAT, field, {"layer": 0.5}, TypeError, "must be an sc.Layer"),
        (HEAT, field, {"layer": sc.Layer(sc.SDE(calculus="ito", initial=0), 0)}, ValueError, "of an SDE"),
        (PAIR, lambda u: u[0], {"layer": sc.Layer(PAIR, 1)}, ValueError, "2 components together"),
        (PAIR, field, {"reference": np.sin}, ValueError, "must give 2 field"),
        (HEAT, field, {"reference": lambda t, u: u}, TypeError, "function of the coordinates"),
        (HEAT, field, {"reference": lambda x: np.nan * x}, ValueError, "finite"),
        (HEAT, field, {"reference": lambda x: 1j * x}, ValueError, "complex"),
        (HEAT, field, {"reference": np.zeros(11)}, ValueError, "finest space"),
        (HEAT, field, {"reference": np.zeros((2, 24))}, ValueError, "shape"),
        (HEAT, field, {"reference": COSINES}, ValueError, "same kind and domain"),
    ],
)
def test_what_is_refused(equation, observable, options, kind, words):
    with pytest.raises(kind, match=words):
        sc.convergence_in_space(equation, observable, 0.1, SINES, **options)
