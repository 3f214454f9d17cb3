import tracemalloc

import numpy as np
import pytest

import spdecub as sc

GROWTH = sc.SDE(
    noise=[sc.VectorField(lambda t, y: y, lambda t, y, s: y * np.exp(s))], calculus="stratonovich", initial=1
)
THREE_POINTS = sc.cubature.ninomiya_victoir(1)


def scheme_value(time, steps):
    return (2 / 3 + np.cosh(np.sqrt(3 * time / steps)) / 3) ** steps


def run(method, time=1.0, steps=4, **options):
    return sc.expect(
        GROWTH, lambda y: y[0], time, steps=steps, formula=THREE_POINTS, method=method, **options
    )


def test_the_tree_gives_the_schemes_own_value_at_every_output_time():
    result = run(sc.Tree(), time=[0, 0.25, 1.0], steps=8)
    assert result.value == pytest.approx([1, scheme_value(0.25, 2), scheme_value(1, 8)], rel=1e-13)
    assert (result.sampling_error == 0).all()
    assert np.isnan(result.step_error).all() and np.isnan(result.error).all()


@pytest.mark.parametrize("method", [sc.MonteCarlo(1000), sc.QuasiMonteCarlo(1024)], ids=repr)
def test_sampling_errors_cover_the_schemes_value_and_are_tight(method):
    results = [run(method, seed=seed) for seed in range(60)]
    misses = np.array([result.value - scheme_value(1, 4) for result in results])
    bounds = np.array([result.sampling_error for result in results])
    assert (np.abs(misses) <= bounds).sum() >= 52
    assert np.median(bounds) < 3 * np.sqrt(np.mean(misses**2))


def test_monte_carlo_has_the_textbook_error_and_quasi_monte_carlo_a_smaller_one():
    equation = sc.SDE(noise=[1.0], calculus="ito", initial=0)
    plain, quasi = (
        sc.expect(equation, lambda y: y[0] ** 2, 1, steps=3, method=kind(2**14), seed=0).sampling_error
        for kind in (sc.MonteCarlo, sc.QuasiMonteCarlo)
    )
    assert plain == pytest.approx(1.96 * np.sqrt(2 / 2**14), rel=0.15)
    assert quasi < plain / 5


def test_one_sample_has_no_error_bar():
    result = run(sc.MonteCarlo(1), seed=0)
    assert np.isnan(result.sampling_error) and result.paths == (1,)


def test_an_output_time_between_steps_is_added_to_the_grid():
    result = run(sc.Tree(), time=[0.3, 1.0], steps=2)
    assert result.value[1] == pytest.approx(
        scheme_value(0.3, 1) * scheme_value(0.2, 1) * scheme_value(0.5, 1)
    )


@pytest.mark.parametrize(
    ("small", "large"),
    [
        ({"method": sc.MonteCarlo(2**12), "steps": 2}, {"method": sc.MonteCarlo(2**16), "steps": 2}),
        ({"method": sc.Tree(), "steps": 4}, {"method": sc.Tree(), "steps": 5}),
    ],
    ids=["sample", "tree"],
)
def test_memory_is_bounded_by_the_batch(small, large):
    def peak(options):
        tracemalloc.start()
        sc.expect(sc.models.linear_heat("ito"), lambda u: u.norm(), 1.0, workers=1, **options)
        bytes_ = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return bytes_

    peak(small)  # imports and plans
    assert peak(large) < 1.5 * peak(small)
