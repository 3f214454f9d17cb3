"""Every kind of report prints, exports, saves and plots."""

import csv
import dataclasses

import numpy as np
import pytest

import spdecub as sc

NAME = r"_<b>$\oops{ & 100%$"
EQUATION = sc.models.linear_heat("ito", space=sc.Fourier(16, length=2 * np.pi))
LAYER = sc.Layer(EQUATION, 1)
WEIGHT = LAYER.cosh_weight(0.01)
ENERGY = {NAME: lambda u: (u**2).integral()}
TREE = {"steps": [1, 2, 3], "method": sc.Tree()}
MAKERS = {
    "time": lambda: sc.convergence_in_time(EQUATION, {NAME: lambda u: u**2}, 0.5, seed=2**80, **TREE),
    "work": lambda: sc.work_precision(
        EQUATION, ENERGY, 0.5, methods={NAME: [{"steps": n} for n in (1, 2, 3)]}
    ),
    "stability": lambda: LAYER.stability(WEIGHT),
    "weighted": lambda: LAYER.weighted_error(WEIGHT, ENERGY, 0.5, scales=[1, 10], **TREE),
    "local": lambda: LAYER.local_expansion(WEIGHT, ENERGY),
    "regularity": lambda: LAYER.regularity(WEIGHT),
    "growth": lambda: LAYER.growth(WEIGHT, [0.5, 1], steps=2),
}


@pytest.fixture(scope="module", params=MAKERS)
def report(request):
    return MAKERS[request.param]()


def test_every_format_states_the_subject(report, tmp_path):
    report.to_csv(tmp_path / "table.csv")
    with open(tmp_path / "table.csv", encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    expected = {"observable": NAME} if "observable" in report.subject else {}
    if type(report).__name__ not in ("Study", "WorkPrecision"):
        expected |= {"layer": "H_1", "weight": "cosh(0.01 ‖x‖)"}
    for key, text in expected.items():
        assert (
            rows[0][key] == text
            and f"{key}: {text}" in repr(report)
            and f"% {key}: {text}" in report.to_latex()
        )
    assert "<b>" not in report._repr_html_() and report._repr_html_().count("<tr>") == 1 + len(rows)


def test_all_of_it_is_saved(report, tmp_path):
    report.save(tmp_path / "report.nc")
    loaded = sc.load(tmp_path / "report.nc")
    assert type(loaded) is type(report) and repr(loaded) == repr(report)
    for field in dataclasses.fields(report):
        np.testing.assert_equal(getattr(loaded, field.name), getattr(report, field.name))
    with pytest.importorskip("xarray").open_dataset(tmp_path / "report.nc") as data:
        for name in data.variables:
            np.testing.assert_array_equal(data[name], getattr(report, name))


def test_it_draws_on_the_axes_given(report):
    ax = pytest.importorskip("matplotlib.figure").Figure().subplots()
    assert report.plot(ax) is ax and len(ax.lines[0].get_xdata()) > 1
    ax.figure.draw_without_rendering()  # fails if the name is read as mathematics
    assert ("cosh" in ax.get_title()) == ("weight" in report.subject)


def test_a_study_plots_its_errors_with_bars_and_a_guide():
    ax = pytest.importorskip("matplotlib.figure").Figure().subplots()
    equation = sc.models.ornstein_uhlenbeck(1, 0, 1)
    options = {"reference": (1 - np.exp(-2)) / 2, "method": sc.QuasiMonteCarlo(1024), "seed": 0}
    study = sc.convergence_in_time(equation, {NAME: lambda y: y[0] ** 2}, 1.0, steps=[1, 2, 64], **options)
    used, hollow, *_, guide = study.plot(ax).lines
    np.testing.assert_array_equal(np.r_[used.get_ydata(), hollow.get_ydata()], study.errors)
    assert hollow.get_xdata().tolist() == [64] and (ax.get_xscale(), ax.get_yscale()) == ("log", "log")
    assert np.polyfit(*np.log(guide.get_data()), 1)[0] == pytest.approx(-study.order)
    bars = np.array(ax.collections[0].get_segments())[:, :, 1]
    np.testing.assert_allclose(np.diff(bars).ravel(), 2 * study.sampling_errors)
    assert "oops" in ax.get_legend().get_texts()[0].get_text()
