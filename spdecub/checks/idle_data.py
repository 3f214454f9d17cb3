"""Random data that an equation only tests, for a condition that no path has met."""

from contextlib import suppress

import numpy as np

from spdecub._typing import Array
from spdecub.checks.pilot_paths import PilotRun
from spdecub.engine.problem import Problem


def has_idle_test(run: PilotRun, problem: Problem, amplifications: tuple[int, ...]) -> bool:
    """Whether other draws of some datum change no state, although it is not merely multiplied by 0."""
    keys = dict.fromkeys(datum.key for datum in problem.dynamics.random)  # several terms may use one datum
    if not keys:
        return False
    data = problem.observer.random
    normals, others = np.random.default_rng(2).standard_normal((2, run.paths, data.size))
    others *= np.resize(amplifications, (run.paths, 1))
    usual = _states(run, problem, normals)
    for key in keys:
        columns, changed = data.columns[key], normals.copy()
        changed[:, columns] = others[:, columns]
        if np.array_equal(_states(run, problem, changed), usual):
            changed[:, columns] = np.nan  # a comparison hides it, and arithmetic does not
            if np.array_equal(_states(run, problem, changed), usual):
                return True
    return False


def _states(run: PilotRun, problem: Problem, normals: Array) -> Array:
    width = problem.dynamics.layout.width
    with suppress(Exception), np.errstate(all="ignore"):  # such draws may leave the functions' domain
        return np.array([states[:, :width] for _, states in run.at_outputs(problem, normals)])
    return np.array(np.nan)  # it equals nothing
