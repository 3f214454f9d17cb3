"""Each feature gives the same answer on workers, from a checkpoint and from a file, and the right one."""

from functools import partial

import numpy as np
import pytest
from scipy.stats import norm

import spdecub as sc
from spdecub.execution import runner

# The power hides that the drift is linear, which would leave a run hardly any tasks to resume.
PROCESS = sc.SDE(drift=lambda t, y: -(y**1), noise=[1.0], calculus="ito", initial=0)
BROWNIAN = sc.SDE(noise=[1.0], calculus="ito", initial=0)
CIRCLE = sc.Fourier(8, 2 * np.pi)
X = CIRCLE.points[0]


def wave(sigma=0.5):
    noise = [lambda t, u: 1j * sigma * u]
    return sc.SPDE(
        CIRCLE, 0.5j * sc.laplacian, noise=noise, calculus="stratonovich", initial=lambda x: np.exp(1j * x)
    )


MEAN = np.exp(1j * X - 0.5j - 0.125)
FEATURES = {
    "complex field": (partial(sc.expect, wave(), lambda u: u, 1.0), "value", MEAN),
    "complex moments": (
        partial(sc.moments, wave(), lambda u: u, 1.0, order=2),
        "variance",
        1 - np.exp(-0.25),
    ),
    "sensitivities": (
        partial(sc.sensitivities, wave, lambda u: u, 1.0, at={"sigma": 0.5}),
        "sigma",
        -MEAN / 2,
    ),
    "at_times": (
        partial(sc.expect, PROCESS, sc.at_times([0.5, 1.0], lambda x, y: x[0] * y[0]), 1.0),
        "value",
        (np.exp(-0.5) - np.exp(-1.5)) / 2,
    ),
    "first_passage": (
        partial(sc.expect, BROWNIAN, sc.first_passage(lambda y: y[0] - 1), 1.0),
        "value",
        2 * norm.sf(1),
    ),
    "stationary": (partial(sc.stationary, PROCESS, lambda y: y[0] ** 2), "value", 0.5),
}


@pytest.mark.parametrize("feature", FEATURES)
def test_workers_checkpoints_and_files(feature, tmp_path, monkeypatch):
    solve, name, exact = FEATURES[feature]
    solve, file = partial(solve, rtol=3e-2), tmp_path / "run"
    executed, execute = [], runner.execute
    monkeypatch.setattr(runner, "execute", lambda *given: executed.append(given[1]) or execute(*given))

    alone = solve(seed=0, workers=1)
    assert alone.converged and np.all(np.abs(alone[name].value - exact) <= 2 * alone[name].error)
    tasks = len(executed)
    shared = solve(seed=0, workers=2, checkpoint=file)
    executed.clear()
    resumed = solve(workers=1, checkpoint=file)
    assert len(executed) < tasks / 2  # what is left are pilot runs, and the checkpoint's test of the problem
    resumed.save(tmp_path / "result.nc")
    for result in (shared, resumed, sc.load(tmp_path / "result.nc")):
        assert result.seed == 0 and result.converged
        assert np.array_equal(result[name].value, alone[name].value)
        assert np.array_equal(result[name].error, alone[name].error)
