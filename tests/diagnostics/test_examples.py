"""The numbers that the examples of the diagnostics produce."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import spdecub as sc

pyplot = pytest.importorskip("matplotlib.pyplot")


@pytest.fixture
def run(tmp_path, monkeypatch):
    def example(name):
        variables = runpy.run_path(str(Path(__file__).parents[2] / "examples" / name))
        assert (tmp_path / name).with_suffix(".png").stat().st_size > 10_000
        return variables

    monkeypatch.chdir(tmp_path)
    yield example
    pyplot.close("all")


def test_orders_in_time(run):
    studies = run("orders_in_time.py")["studies"]
    for degree, largest in {3: 1e-2, 5: 3e-4, 7: 4e-6, 9: 5e-8, 11: 3e-9}.items():
        study, order = studies[degree], (degree - 1) / 2
        assert study.local_orders[-1] == pytest.approx(order, abs=0.15)
        assert study.order == pytest.approx(order, rel=0.1) and study.subject["layer"] == "H_6"
        assert study.errors[-1] < largest and not any(study.left_out) and not study.coupled


EXACT_ENERGY = np.exp(0.125) * sum(4.0**-k / 2 * np.exp(-0.01 * (np.pi * k) ** 2) for k in range(1, 30))


def test_sines_converge_spectrally(run):
    study = run("convergence_in_space.py")["studies"]["sines"]
    assert study.is_spectral and study.left_out[-2] == "round-off"
    assert study.values[-1] == pytest.approx(EXACT_ENERGY, rel=1e-3)


@pytest.mark.firedrake
def test_elements_converge_at_twice_their_degree(run):
    studies = run("convergence_in_space.py")["studies"]
    for degree, gap in {1: 1e-5, 2: 1e-9}.items():
        study = studies[f"P{degree}"]
        assert study.order == pytest.approx(2 * degree, abs=0.1)
        assert study.values[-1] == pytest.approx(studies["sines"].values[-1], abs=gap)


def test_weighted_error(run):
    example = run("weighted_error.py")
    study, stability = example["study"], example["stability"]
    assert study.order == pytest.approx(2, abs=0.15) and study.bounded
    np.testing.assert_allclose(study.plain_errors[:, -1] / study.plain_errors[:, 0], 1e10, rtol=1e-3)
    np.testing.assert_allclose(study.weighted_errors[:, -1], study.weighted_errors[:, -3], rtol=0.01)
    assert stability.bounded and np.ptp(stability.constants, axis=0).max() < 1e-4


def test_order_reduction(run):
    with pytest.warns(sc.AccuracyWarning, match=r"keeps growing .* noise\[0\]"):
        example = run("order_reduction.py")
    rough, smooth = example["regularities"].values()
    assert rough.exponents[1] == pytest.approx(5.5, abs=0.1) and not rough.full_order and smooth.full_order
    rough, smooth = example["studies"].values()
    assert rough.order == pytest.approx(1.5, abs=0.05) and "noise[0] grows" in " ".join(rough.notes)
    assert smooth.order == pytest.approx(2, abs=0.05) and "below" not in repr(smooth)
    result = example["result"]
    assert result.converged and abs(result.value - example["exact"]) <= result.error


def test_pictures(run):
    assert all(ax.has_data() for ax in run("pictures.py")["panels"].flat)
