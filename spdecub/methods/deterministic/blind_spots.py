"""Following rays on the paths that suit a sparse grid's integrand."""

from dataclasses import replace

from spdecub._typing import Array
from spdecub.checks.rays import Rays, follow_rays
from spdecub.engine.problem import Problem
from spdecub.engine.tasks import Runner
from spdecub.methods.deterministic.adaptive_grid import AdaptiveGrid
from spdecub.methods.deterministic.families import splitting_of
from spdecub.methods.deterministic.gaussian_paths import GaussianPaths, unrejected
from spdecub.sampling.point_paths import PointPaths

BLIND = "random paths cross a kink, a jump or a narrow feature, to which a quadrature rule may be blind"


def on_finer_substeps(problem: Problem, paths: PointPaths) -> PointPaths:
    """Rays reach further than nodes, and a rejected step would look like a jump."""
    return (
        replace(paths, substeps=4 * paths.substeps) if problem.stepper(paths.scheme).has_substeps else paths
    )


def look_along_rays(runner: Runner, rung: AdaptiveGrid, allowed: Array, seed: int) -> Rays:
    """They test the problem, so Gaussian paths serve for a formula's too."""
    problem, integrand = runner.problem, rung.integrand
    with runner.journal.part("the check along random rays"):
        if isinstance(integrand, GaussianPaths):
            paths = integrand.paths
        else:
            paths = PointPaths(integrand.grid, splitting_of(problem, float(integrand.grid.times[-1])))
        paths = on_finer_substeps(problem, unrejected(runner, paths))
        if problem.is_large:
            paths = replace(paths, resolution=integrand.resolutions[0])
        rays = follow_rays(runner, paths, rung.mean, allowed, seed)
    found = "an observable branches" if rays.cross_branches else f"at most {rays.unseen().max():.2g} is rough"
    runner.journal.note(f"Check along random rays: on {rays.paths:,} paths, {found}.")
    return rays
