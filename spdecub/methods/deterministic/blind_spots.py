"""Following rays on the paths that suit a sparse grid's integrand."""

from dataclasses import replace

import numpy as np

from spdecub._typing import Array
from spdecub.checks.rays import Rays, follow_rays
from spdecub.engine.problem import Problem
from spdecub.engine.tasks import Runner
from spdecub.engine.time_grid import TimeGrid
from spdecub.methods.deterministic.adaptive_grid import AdaptiveGrid
from spdecub.methods.deterministic.families import splitting_of
from spdecub.methods.deterministic.gaussian_paths import GaussianPaths, unrejected
from spdecub.sampling.point_paths import PointPaths
from spdecub.thresholds import FEWEST_RAYS, MOST_RAYS, RAY_WORK

BLIND = "random paths cross a kink, a jump or a narrow feature, to which a quadrature rule may be blind"

_POINTS = 80  # of a ray
_FEW_SUBSTEPS = 8


def on_finer_substeps(problem: Problem, paths: PointPaths) -> PointPaths:
    """Rays reach further than nodes, and a rejected step would look like a jump."""
    return (
        replace(paths, substeps=4 * paths.substeps) if problem.stepper(paths.scheme).has_substeps else paths
    )


def gaussian_stand_in(runner: Runner, grid: TimeGrid) -> PointPaths:
    """On steps that are short enough for far points to need few substeps."""
    paths = unrejected(runner, PointPaths(grid, splitting_of(runner.problem, float(grid.times[-1]))))
    if paths.substeps > _FEW_SUBSTEPS:
        return unrejected(runner, PointPaths(grid.cut(np.full(grid.steps, 3)), paths.scheme))
    return paths


def effort_of_rays(problem: Problem, rung: AdaptiveGrid) -> float:
    """About what they take, in grid points."""
    steps = rung.integrand.grid.steps
    if isinstance(rung.integrand, GaussianPaths):
        steps = on_finer_substeps(problem, rung.integrand.paths).cost
    posed = problem.posed_at(rung.integrand.resolutions[0] if problem.is_large else 0)
    work = _POINTS * steps * posed.step_work
    return float(np.clip(RAY_WORK, FEWEST_RAYS * work, MOST_RAYS * work))


def look_along_rays(runner: Runner, rung: AdaptiveGrid, allowed: Array, seed: int) -> Rays:
    """They test the problem, so Gaussian paths serve for a formula's too."""
    problem, integrand = runner.problem, rung.integrand
    with runner.journal.part("the check along random rays"):
        if isinstance(integrand, GaussianPaths):
            paths = unrejected(runner, integrand.paths)
        else:
            paths = gaussian_stand_in(runner, integrand.grid)
        paths = on_finer_substeps(problem, paths)
        if problem.is_large:
            paths = replace(paths, resolution=integrand.resolutions[0])
        rays = follow_rays(runner, paths, rung.mean, allowed, seed)
    found = "an observable branches" if rays.cross_branches else f"at most {rays.unseen().max():.2g} is rough"
    runner.journal.note(f"Check along random rays: on {rays.paths:,} paths, {found}.")
    return rays
