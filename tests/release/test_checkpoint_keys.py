"""Each method finds its stored results in files that the first release wrote."""

import re
import shutil
from pathlib import Path

import pytest

import spdecub as sc

OPTIONS = {
    "tree": {"method": sc.Tree()},
    "formula": {"method": sc.MonteCarlo(2), "formula": sc.cubature.formula(5, 1)},
    "branching": {"method": sc.Branching(64)},
    "recombination": {"method": sc.Recombination(2, particles=4)},
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", OPTIONS)
def test_all_of_its_paths_are_taken_from_the_file(name, tmp_path):
    def run(**options):
        equation = sc.SDE(drift=lambda t, y: -y, noise=[1.0], calculus="ito", initial=1.0)
        return sc.expect(equation, lambda y: y[0] ** 2, 1.0, steps=4, seed=0, **OPTIONS[name], **options)

    path = Path(shutil.copy(Path(__file__).with_name(f"{name}-format-1.bin"), tmp_path))
    result = run(checkpoint=path)
    assert result.value == pytest.approx(run().value, rel=1e-12)
    path_steps = re.search(r"Cost of the paths: ([\d,]+)", result.explain())[1]
    assert f"Checkpoint: {path_steps} of the path steps" in result.explain()
