"""What is not used is not built, and what is skipped is not walked through."""

import numpy as np
import pytest
from scipy.stats import qmc

import spdecub as sc
from spdecub.sampling import sobol


def test_the_default_builds_no_formula_for_129_noises(monkeypatch):
    monkeypatch.setattr(sc.cubature, "formula", None)
    equation = sc.SDE(noise=[1.0] * 129, calculus="ito", initial=0.0)
    result = sc.expect(equation, lambda y: y[0] ** 2, 1.0, steps=2, seed=0, workers=1)
    assert abs(result.value - 129) < 2 * result.sampling_error < 20


@pytest.mark.parametrize("first", [5, 2**16 - 3])
def test_sobol_points_from_any_index_are_scipy_s(first):
    net = sobol._reverse(sobol._reversed_net(np.arange(first, first + 8, dtype=np.uint64), 5))
    assert (net / 2**32 == qmc.Sobol(5, scramble=False).fast_forward(first).random(8)).all()


def test_the_last_sobol_points_are_reached_without_the_others(monkeypatch):
    for walk in "fast_forward", "random":
        monkeypatch.setattr(qmc.Sobol, walk, None)
    indices = range(sobol.MAX_POINTS - 64, sobol.MAX_POINTS)
    ((block, _),) = sobol.Points(0, 0, quasi=True).blocks(range(1), indices, 3, 64)
    assert (np.sort((64 * block[0]).astype(int), axis=0) == np.arange(64)[:, None]).all()  # a net
