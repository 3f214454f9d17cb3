"""The method of a study that names none. All its runs must take the same one, whatever their steps."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from spdecub._typing import Array
from spdecub.checks.rays import follow_rays
from spdecub.engine.problem import Problem
from spdecub.engine.scheme_choice import scheme_on_given_steps
from spdecub.engine.time_grid import Steps, TimeGrid
from spdecub.equation.statement import Equation
from spdecub.errors import BlowUpError
from spdecub.execution.runner import TaskRunner
from spdecub.expectation.request import has_rough_noise
from spdecub.methods.base import Method
from spdecub.methods.deterministic.blind_spots import on_finer_substeps
from spdecub.methods.deterministic.gaussian_paths import unrejected
from spdecub.methods.deterministic.trial import obstacle
from spdecub.methods.monte_carlo import QuasiMonteCarlo
from spdecub.methods.sparse_grid import SparseGrid
from spdecub.observables.observer import Named
from spdecub.sampling.point_paths import PointPaths
from spdecub.thresholds import SPARSE_GRID_ACCURACY, SPARSE_GRID_WORK

_FEW_NOISES, _FEW_COORDINATES = 3, 64  # beyond these, a few seconds of sampling show more
_PILOT_STEPS, _PILOT_PATHS, _SMOOTHNESS = 4, 16, 1e-6
_FIRST_ACCURACY, _SHARE = 1e-8, 0.01  # of the value, and later of the change that a run is expected to make
_PATHS_IN_SPACE = 2**12


@dataclass(frozen=True, repr=False)
class _ToAccuracy(SparseGrid):
    accuracy: float = _FIRST_ACCURACY

    @property
    def _accuracy(self) -> float:
        return self.accuracy

    @property
    def _work(self) -> int:
        return 4 * SPARSE_GRID_WORK

    def __repr__(self) -> str:
        return repr(SparseGrid())


def in_time(
    equation: Equation, observables: Named, time: float, steps: Steps, options: Mapping[str, Any]
) -> Method | None:
    """For runs of up to these `steps`. None leaves it to the `options`, or to `expect`."""
    if not equation.dimension or options.get("method") is not None:
        return None
    has_formula = options.get("formula") is not None
    if suits_cubature(equation, observables, time, 1 if has_formula else steps):
        return _ToAccuracy()
    return None if has_formula else QuasiMonteCarlo(2**14)


def in_space(
    equation: Equation, observables: Named, time: float, options: Mapping[str, Any]
) -> Method | None:
    """Equally many paths on each space make nearly the same rule, whose error then cancels."""
    if not equation.dimension or any(options.get(key) is not None for key in ("method", "formula")):
        return options.get("method")
    if suits_cubature(equation, observables, time, options["steps"]):
        return SparseGrid(max_paths=_PATHS_IN_SPACE)
    return QuasiMonteCarlo(2**10)


def for_next_run(method: Method, values: Sequence[Array], counts: Array, order: float) -> Method:
    """A sparse grid stops where its error is small beside what this run should change the `values` by."""
    if not isinstance(method, _ToAccuracy) or len(values) < 2:
        return method
    before, last, own = counts[len(values) - 2 : len(values) + 1] ** -order
    change = np.abs(values[-1] - values[-2]).max() * min(last - own, own) / (before - last)
    size = max(np.abs(values[-1]).max(), np.finfo(float).tiny)
    return _ToAccuracy(accuracy=max(_SHARE * change / size, SPARSE_GRID_ACCURACY))


def suits_cubature(equation: Equation, observables: Named, time: float, steps: Steps) -> bool:
    """Whether the noises are few, and random rays find nothing rough."""
    problem, times = Problem.of(equation.dynamics, observables), np.array([time])
    if obstacle(problem) or problem.dynamics.dimension + problem.observer.random.size > _FEW_NOISES:
        return False
    scheme = scheme_on_given_steps(problem, time)
    if (
        PointPaths(problem.completed(TimeGrid.of(steps, times)), scheme).coordinates(problem)
        > _FEW_COORDINATES
    ):
        return False
    if has_rough_noise(problem, time):
        return False
    paths = PointPaths(problem.completed(TimeGrid.of(_PILOT_STEPS, times)), scheme)
    points = np.random.default_rng(0).standard_normal((_PILOT_PATHS, paths.coordinates(problem)))
    try:
        with TaskRunner.here(problem, times) as runner, np.errstate(all="ignore"):
            paths = on_finer_substeps(problem, unrejected(runner, paths))
            sizes = np.abs(paths.values(problem, points)).mean(axis=0)
            allowed = _SMOOTHNESS * problem.observer.readout.magnitude(sizes)
            rays = follow_rays(runner, paths, sizes, allowed, seed=0)
    except (BlowUpError, ValueError):
        return False
    return not rays.cross_branches and bool((rays.unseen() <= allowed).all())
