"""Checkpoints of every format open under the call that wrote them, and give no number to any other."""

import re
import runpy
import shutil
import warnings
from pathlib import Path

import pytest

import spdecub as sc

CALLS = runpy.run_path(str(Path(__file__).with_name("calls.py")))["CALLS"]
UNCHANGED = ["heat-by-hand-format-1", "heston-by-hand-format-1", "proportional-by-hand-format-1"]
UNCHANGED += ["heat-by-hand-format-2", "one-field-format-2", "heat-by-hand-format-3"]
REDEFINED = [
    "heat-format-1",
    "option-format-1",
    "option-by-hand-format-1",
    "cap-format-1",
    "cap-by-hand-format-1",
    "two-fields-format-2",
]


def opened(name, folder):
    path = Path(shutil.copy(Path(__file__).with_name(f"{name}.bin"), folder))
    return CALLS[name.partition("-format")[0]], path, path.read_bytes()


def reused_share(result):
    """Of the path steps of the run's own paths."""
    explanation = getattr(result, "run", result).explain().replace(",", "")
    reused = re.search(r"Checkpoint: (\d+) of the path steps", explanation)
    return int(reused[1]) / int(re.search(r"Cost of the paths: (\d+)", explanation)[1]) if reused else 0


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", UNCHANGED)
def test_work_whose_definition_is_unchanged_is_reused(name, tmp_path):
    call, path, _ = opened(name, tmp_path)
    for _ in range(2):
        result = call(path)
        assert result.value == pytest.approx(call(None).value, rel=1e-9) and reused_share(result) >= 1
        assert sc.load(path).value == pytest.approx(result.value, rel=1e-15)


@pytest.mark.parametrize(("name", "converged"), [("heat-format-3", True), ("heat-by-hand-format-3", None)])
def test_its_latest_estimate_is_read_without_the_equation(name, converged, tmp_path):
    call, path, before = opened(name, tmp_path)
    stored, fresh = sc.load(path), call(None)
    assert stored.converged is converged and "End: " in stored.explain() and path.read_bytes() == before
    assert abs(stored.value - fresh.value) <= stored.sampling_error + (stored.step_error if converged else 0)


@pytest.mark.parametrize("name", REDEFINED)
def test_other_work_stays_in_the_file_and_starts_anew(name, tmp_path):
    call, path, before = opened(name, tmp_path)
    with pytest.warns(UserWarning, match=r"earlier spdecub.*start anew") as told:
        value = call(path).value
    assert len(told) == 1 and value == pytest.approx(call(None).value, rel=1e-9)
    assert path.read_bytes()[35:].startswith(before[35:])
    with warnings.catch_warnings(action="error"):
        again = call(path)
    assert again.value == value and reused_share(again) >= 1


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("heston-by-hand-format-1", {"strike": 110.0}),
        ("heston-by-hand-format-1", {"strike": 50.0}),
        ("heat-format-1", {"strike": 1.001}),
        ("heat-by-hand-format-2", {"strike": 1.001}),
        ("option-by-hand-format-1", {"sigma": 0.011}),
        ("cap-format-1", {"sigma": 0.011}),
    ],
)
def test_another_problem_is_refused(name, change, tmp_path):
    call, path, before = opened(name, tmp_path)
    with pytest.raises(ValueError, match="another problem"):
        call(path, **change)
    assert path.read_bytes() == before


def test_another_contract_gets_no_number_from_format_1(tmp_path):
    call, path, _ = opened("proportional-by-hand-format-1", tmp_path)
    with pytest.warns(UserWarning, match="start anew"):
        assert call(path, strike=0.88).value == call(None, strike=0.88).value
    assert call(path, strike=0.88).value == call(None, strike=0.88).value
    with pytest.raises(ValueError, match=r"another problem.*observables"):
        call(path)


@pytest.mark.parametrize("name", ["oscillator-format-2", "damping-format-2", "wall-format-2"])
def test_a_run_that_asks_for_other_tasks_than_its_release_says_so(name, tmp_path):
    call, path, before = opened(name, tmp_path)
    with pytest.warns(UserWarning, match=r"earlier spdecub.*start anew"):
        assert call(path).value == pytest.approx(call(None).value, rel=1e-9)
    assert path.read_bytes()[35:].startswith(before[35:])


def test_modes_of_a_kernel_that_a_release_turned_otherwise_start_anew(tmp_path):
    call, path, before = opened("bridge-format-2", tmp_path)
    with pytest.raises(ValueError, match="another problem"):
        call(path, time=2.0)
    with pytest.warns(UserWarning, match=r"earlier spdecub.*start anew"):
        assert call(path).value == pytest.approx(call(None).value, rel=1e-9)
    assert path.read_bytes()[35:].startswith(before[35:])


def test_deltas_that_a_release_posed_otherwise_start_anew(tmp_path):
    call, path, before = opened("deltas-format-2", tmp_path)
    with pytest.raises(ValueError, match="another problem"):
        call(path, sigma=0.013)
    with pytest.warns(UserWarning, match=r"earlier spdecub.*start anew") as told:
        value = call(path).value
    assert len(told) == 1 and value == pytest.approx(call(None).value, rel=1e-9)
    assert path.read_bytes()[35:].startswith(before[35:])
    with warnings.catch_warnings(action="error"):
        assert (call(path).value == value).all()
