"""Importance sampling along the direction in which the noise moves the observables most."""

import math
from dataclasses import dataclass, replace

import numpy as np

from spdecub._typing import Array
from spdecub.engine.outcome import bound
from spdecub.engine.problem import Problem, power_of_two_below
from spdecub.methods.multilevel.race import Challenger, Race, Verdict
from spdecub.sampling.importance import redirected
from spdecub.sampling.samples import DrivenWalk
from spdecub.sampling.sobol import Points
from spdecub.thresholds import PILOT_SHARE, WORTH_A_TRIAL

_MOST_COLUMNS = 64
_MOST_PATHS = 2**14  # they fix the direction well
_LEAST_SHARE = 0.1  # of the variance, that a direction must explain
_LARGEST_SHIFT = 2.0  # deviations


def _challenge(race: Race) -> Verdict:
    (hierarchy, estimate), problem = race.best, race.problem
    if not hierarchy.start.is_coupled or problem.sampler.is_residual:
        return Verdict.LOST
    base, allowed = hierarchy.columns[0].base, race.allowed
    # The base may rise to the finest grid.
    route = DrivenWalk(replace(base.coupling, grid=hierarchy.columns[0].finest), base.driver)
    path = base.cost_per_point / base.replicates * route.cost / base.route.cost
    ahead = min(estimate.work_ahead(allowed), 8 * race.affordable)
    fewest = max(base.count * base.replicates // 4, 4 * math.prod(route.shape(problem)))
    if not WORTH_A_TRIAL * (fewest * path + hierarchy.cost) < ahead:
        return Verdict.LOST

    count = max(fewest, power_of_two_below(min(PILOT_SHARE * ahead / path, _MOST_PATHS)))
    urgency = np.nan_to_num(bound(estimate.outcome.deviations) / allowed, posinf=0)
    columns = np.argsort(-urgency, axis=None, kind="stable")[:_MOST_COLUMNS]
    weights = (urgency.ravel()[columns] / urgency.max()).round(2)
    task = _Regression(route, Points(race.rounds.seed, 1, quasi=True), count, columns, weights)
    ((explained, shift, *direction),) = race.rounds.runner.run([task])
    if not explained > _LEAST_SHARE:
        return Verdict.LOST

    # Levels that are nearly good enough keep the points that they have.
    errors = np.nan_to_num(estimate.level_errors / allowed).max(axis=(1, 2))
    stale = [base, *(level for level, error in zip(hierarchy.levels, errors, strict=True) if error > 1)]
    driver = redirected(base.driver, np.reshape(direction, route.shape(problem)), float(shift))
    hierarchy.drive_by(driver, stale)
    race.best = race.sample(hierarchy)
    return Verdict.WON


IMPORTANCE = Challenger("importance sampling along the observables' slope", _challenge)


@dataclass(frozen=True, eq=False)
class _Regression:
    """The share of the variance that a direction explains, the shift along it, and the direction."""

    route: DrivenWalk
    points: Points
    count: int
    columns: Array
    weights: Array

    @property
    def resolutions(self) -> tuple[int, ...]:
        return self.route.walk.resolutions

    @property
    def cost(self) -> int:
        return self.count * self.route.cost

    def step_work(self, problem: Problem) -> float:
        return self.route.walk.step_work(problem)

    def __call__(self, problem: Problem) -> Array:
        from scipy.special import ndtri

        shape, batch = self.route.shape(problem), self.route.batch(problem)
        points, samples = [], []
        for (block,), (seeds,) in self.points.blocks(range(1), range(self.count), shape[0] * shape[1], batch):
            points.append(ndtri(block))
            rows = np.hstack(list(self.route.samples(problem, points[-1].reshape(-1, *shape), seeds)))
            samples.append(rows[:, self.columns])
        normals, values = np.vstack(points), np.vstack(samples)
        values = (values - values.mean(axis=0)) * self.weights / np.maximum(values.std(axis=0), 1e-300)
        slopes, residuals = np.linalg.lstsq(np.c_[normals, np.ones(self.count)], values, rcond=None)[:2]
        # Slopes that chance would give only blur the direction.
        chance = residuals / (self.count - len(slopes))
        slopes = slopes[:-1] * (slopes[:-1] ** 2 > 2 * np.log(4 * len(slopes)) * chance / self.count)
        directions, sizes, _ = np.linalg.svd(slopes, full_matrices=False)
        direction = directions[:, 0] * (-1 if directions[0, 0] > 0 else 1)
        distances = np.abs(values) @ self.weights + 1e-300
        shift = np.clip(distances @ (normals @ direction) / distances.sum(), -_LARGEST_SHIFT, _LARGEST_SHIFT)
        return np.r_[sizes[0] ** 2 / (self.weights @ self.weights), -shift, -direction]
