"""The benchmarks reach into the package, so a change there may break them unnoticed."""

import importlib
from pathlib import Path

import pytest

import spdecub as sc


@pytest.fixture
def many_digits(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "benchmarks")
    monkeypatch.setenv("XLA_FLAGS", "")  # so that the benchmark's own setting is undone afterwards
    return importlib.import_module("many_digits")


def test_a_run_from_a_cold_start_meets_the_two_point_equation(many_digits):
    problem = many_digits.linear_heat(2)
    error, bar, _, converged = many_digits.measured(problem, 1e-6, seconds=60)
    assert problem[1] == pytest.approx(8.30291000435, abs=1e-10)
    assert converged and error <= bar <= 1e-6


def test_sampling_is_measured_without_the_trial_of_cubature(many_digits):
    solve, exact = many_digits.linear_heat(1)
    results = []

    def remembered(**options):
        results.append(solve(**options))
        return results[-1]

    for by_sampling in False, True:
        many_digits.measured((remembered, exact), 1e-4, 60, by_sampling, method=sc.SparseGrid())
    assert [result.settings["method"].startswith("cubature") for result in results] == [True, False]
