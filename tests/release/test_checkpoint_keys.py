"""Each kind of task finds its stored results in files that the first release wrote."""

import dataclasses
import shutil
from pathlib import Path

import pytest

import spdecub as sc
from spdecub.checks.pilot_paths import PilotRun
from spdecub.execution import stored_work
from spdecub.execution.stored_work import task_key

OPTIONS = {
    "tree": {"method": sc.Tree()},
    "formula": {"method": sc.MonteCarlo(2), "formula": sc.cubature.formula(5, 1)},
    "branching": {"method": sc.Branching(64)},
    "recombination": {"method": sc.Recombination(2, particles=4)},
}


@pytest.mark.parametrize("name", OPTIONS)
def test_stored_keys_keep_matching(name, tmp_path, monkeypatch):
    def run(**options):
        equation = sc.SDE(drift=lambda t, y: -y, noise=[1.0], calculus="ito", initial=1.0)
        return sc.expect(equation, lambda y: y[0] ** 2, 1.0, steps=4, seed=0, **OPTIONS[name], **options)

    path = Path(shutil.copy(Path(__file__).with_name(f"{name}-format-1.bin"), tmp_path))
    stored, fresh = set(), run()

    def noted(task):
        stored.update([] if isinstance(task, PilotRun) else [task_key(task)])
        return task_key(task)

    monkeypatch.setattr(stored_work, "task_key", noted)
    before = path.read_bytes()
    assert run(checkpoint=path).value == pytest.approx(fresh.value, rel=1e-12)
    assert stored and all(key in before for key in stored)


def test_a_key_does_not_depend_on_the_names_in_the_code():
    def task(kind, field, value):
        return dataclasses.make_dataclass(kind, [field], namespace={"stored_as": "Walk steps"})(value)

    assert task_key(task("Walk", "steps", 4)) == task_key(task("Sampler", "count", 4))
    assert task_key(task("Walk", "steps", 4)) != task_key(task("Walk", "steps", 5))
