import numpy as np
import pytest

import spdecub as sc

OU = sc.models.ornstein_uhlenbeck(kappa=1, theta=0, sigma=1)
EXACT = (1 - np.exp(-2)) / 2


def square(y):
    return y[0] ** 2


def energy(u):
    return (u**2).integral()


def trapezoid(n):
    """The splitting's own variance: the trapezoidal rule for ∫₀¹ exp(−2s) ds."""
    terms = np.exp(-2 * np.linspace(0, 1, n + 1))
    return (terms.sum() - (terms[0] + terms[-1]) / 2) / n


def test_errors_against_a_reference():
    study = sc.convergence_in_time(OU, square, 1.0, steps=[2, 4, 8], reference=EXACT, seed=0)
    exact = np.array([trapezoid(n) - EXACT for n in (2, 4, 8)])
    assert (np.abs(study.errors - exact) < 2 * study.sampling_errors).all()
    assert study.order_interval[0] < 2 < study.order_interval[1] and study.order == pytest.approx(2, abs=0.1)


def test_coupled_differences_see_what_a_reference_cannot():
    options = {"steps": [2, 4, 8, 16], "method": sc.MonteCarlo(2000), "seed": 0}
    drowned = sc.convergence_in_time(OU, square, 1.0, reference=EXACT, **options)
    assert np.isnan(drowned.order) and "drowned in sampling error" in repr(drowned)
    assert "Differences between the runs show more" in repr(drowned)
    coupled = sc.convergence_in_time(OU, square, 1.0, **options)
    exact = -np.diff([trapezoid(n) for n in options["steps"]])
    assert (np.abs(coupled.errors[:-1] - exact) < 2 * coupled.sampling_errors[:-1]).all()
    assert coupled.order_interval[0] < 2 < coupled.order_interval[1] and np.isnan(coupled.errors[-1])


def test_a_fresh_seed_is_shared_and_repeats_the_study(tmp_path):
    options = {"steps": [1, 2, 4], "method": sc.MonteCarlo(64)}
    first = sc.convergence_in_time(OU, square, 1.0, checkpoint=tmp_path / "c", **options)
    for again in ({"seed": first.seed}, {"checkpoint": tmp_path / "c"}):
        np.testing.assert_array_equal(
            sc.convergence_in_time(OU, square, 1.0, **again, **options).values, first.values
        )


def test_a_mean_that_cancels_is_round_off():
    study = sc.convergence_in_time(
        OU, lambda y: y[0] ** 3, 1.0, steps=[2, 3, 4], reference=0, method=sc.Tree()
    )
    assert study.left_out == ("round-off",) * 3 and np.isnan(study.order)


def test_an_estimate_as_reference_brings_its_error():
    rough = sc.expect(OU, square, 1.0, steps=32, method=sc.MonteCarlo(100), seed=0)
    study = sc.convergence_in_time(OU, square, 1.0, steps=[2, 4], reference=rough, method=sc.Tree())
    assert (study.sampling_errors == rough.sampling_error).all() and np.isnan(study.order)


def test_a_field_counts_by_its_largest_error():
    equation = sc.SPDE(
        sc.Sine(7),
        sc.laplacian,
        noise=[lambda t, u: u],
        calculus="stratonovich",
        initial=lambda x: np.sin(np.pi * x),
    )
    mean = np.exp(0.1 * (0.5 - np.pi**2)) * np.sin(np.pi * equation.space.points[0])
    formula, n = sc.cubature.ninomiya_victoir(1, degree=3), np.array([1, 2, 4])
    study = sc.convergence_in_time(equation, lambda u: u, 0.1, steps=n, reference=mean, formula=formula)
    exact = np.exp(-0.1 * np.pi**2) * (np.exp(0.05) - np.cosh(np.sqrt(0.1 / n)) ** n)
    np.testing.assert_allclose(study.errors, exact, rtol=1e-6)


def test_rough_data_converge_algebraically_in_space(recwarn):
    equation = sc.SPDE(sc.Sine(4), 0, calculus="ito", initial=lambda x: x * (1 - x))
    spaces = [sc.Sine(n) for n in (2, 4, 8, 16, 32)]
    for reference in (1 / 30, None):
        study = sc.convergence_in_space(equation, energy, 1.0, spaces=spaces, reference=reference)
        assert study.parameter == "modes" and not study.is_spectral
        assert np.nanmax(study.local_orders) == pytest.approx(5, abs=0.15)
    tail = sum(32 / (np.pi * k) ** 6 for k in (9, 11, 13, 15))
    assert study.errors[2] == pytest.approx(tail, rel=1e-4)
    assert not recwarn  # a ResolutionWarning would say nothing new


def test_the_step_error_is_not_taken_for_a_spatial_one():
    equation = sc.models.linear_heat("stratonovich")
    spaces = [sc.Fourier(n, length=2 * np.pi) for n in (4, 6, 8, 12, 16, 24)]
    options = {"spaces": spaces, "steps": 2, "method": sc.Tree()}
    study = sc.convergence_in_space(equation, energy, 1.0, reference=10.38794061910, **options)
    assert study.left_out[-2:] == ("plateau", "plateau")


def test_work_precision():
    methods = {
        "tree": [{"steps": n, "formula": sc.cubature.ninomiya_victoir(1)} for n in (1, 2, 4)],
        "Monte Carlo": [{"steps": 32, "method": sc.MonteCarlo(n)} for n in (256, 2048, 16384)],
    }
    report = sc.work_precision(OU, square, 1.0, methods=methods, reference=EXACT, seed=0)
    np.testing.assert_allclose(report.precisions[:3], [trapezoid(n) - EXACT for n in (1, 2, 4)])
    assert report.costs.tolist() == [6, 42, 1554, 64 * 256, 64 * 2048, 64 * 16384]
    assert report.orders["Monte Carlo"] == pytest.approx(0.5, abs=0.1) and (report.cpu_times > 0).all()
    coupled = sc.work_precision(OU, square, 1.0, methods={"tree": methods["tree"]})
    np.testing.assert_allclose(coupled.errors[:2], -np.diff([trapezoid(n) for n in (1, 2, 4)]))


def test_bad_arguments():
    heat, sines = sc.models.additive_heat(1), [sc.Sine(n) for n in (4, 8, 16)]
    for call, kind, message in [
        (lambda: sc.convergence_in_time(OU, square, 1.0, steps=8), TypeError, "steps must be a list"),
        (
            lambda: sc.convergence_in_time(OU, square, 1.0, steps=[2, 4]),
            ValueError,
            "at least 3, or 2 with a",
        ),
        (lambda: sc.convergence_in_time(OU, square, 1.0, steps=[4, 2, 8]), ValueError, "increase strictly"),
        (
            lambda: sc.convergence_in_time(OU, [square, square], 1.0, steps=[1, 2, 4]),
            ValueError,
            "one observable",
        ),
        (
            lambda: sc.convergence_in_time(OU, square, 1.0, steps=[1, 2], reference=np.nan),
            ValueError,
            "finite",
        ),
        (
            lambda: sc.convergence_in_time(OU, square, 1.0, steps=[1, 2], reference=[1, 2]),
            ValueError,
            "shape",
        ),
        (
            lambda: sc.convergence_in_time(OU, square, 1.0, steps=[1, 2, 99], method=sc.Tree()),
            ValueError,
            "too large",
        ),
        (lambda: sc.convergence_in_space(OU, square, 1.0, spaces=sines), TypeError, "only an sc.SPDE"),
        (
            lambda: sc.convergence_in_space(heat, energy, 1.0, spaces=sines[::-1]),
            ValueError,
            "coarse to fine",
        ),
        (
            lambda: sc.convergence_in_space(heat, lambda u: u, 1.0, spaces=[*sines, sc.Cosine(32)]),
            ValueError,
            "same kind of box",
        ),
        (
            lambda: sc.work_precision(OU, square, 1.0, methods={"a": [sc.Tree()] * 2}),
            TypeError,
            "dict of expect",
        ),
    ]:
        with pytest.raises(kind, match=message):
            call()
