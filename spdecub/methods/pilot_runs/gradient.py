"""Finding the direction in which the noise moves the observables most."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from spdecub._typing import Array
from spdecub.methods.base import Runner
from spdecub.methods.problem import Problem
from spdecub.methods.sampling.importance import Aim, TurnedAim
from spdecub.methods.sampling.paths import GaussianPaths
from spdecub.methods.sampling.sobol import Points
from spdecub.thresholds import LARGEST_SHIFT, LINEAR_SHARE

_MOST_COLUMNS = 64


def plain_aim(problem: Problem) -> Aim:
    """At the end values of one or two Brownian motions. Widening more would couple them in the weights."""
    return Aim(np.ones((1, 1)), widened=2 if problem.dynamics.dimension == 2 else 1)


def aimed(runner: Runner, paths: GaussianPaths, seed: int, count: int, urgency: Array) -> Aim | None:
    """From `count` paths, unless the observables have no slope to speak of.

    `urgency`, of shape (output times, size), says how far each is from its tolerance.
    """
    order = np.argsort(-urgency, axis=None, kind="stable")[:_MOST_COLUMNS]
    weights = (urgency.ravel()[order] / urgency.max()).round(2)
    (found,) = runner.run([_Regression(paths, Points(seed, 1, True), count, order, weights)])
    if not found[0] > LINEAR_SHARE:
        return None
    return TurnedAim(
        found[2:].reshape(paths.coordinates(runner.problem)),
        float(found[1]),
        plain_aim(runner.problem).widened,
    )


@dataclass(frozen=True, eq=False)
class _Regression:
    """The share of the variance that a direction explains, the shift along it, and the direction."""

    paths: GaussianPaths
    points: Points
    count: int
    columns: Array
    weights: Array
    stored_as: ClassVar = "Slopes paths points count columns weights"

    @property
    def cost(self) -> int:
        return self.count * self.paths.cost

    def __call__(self, problem: Problem) -> Array:
        from scipy.special import ndtri

        shape, batch = self.paths.coordinates(problem), self.paths.batch(problem)
        points, samples = [], []
        for (block,), (seeds,) in self.points.blocks(range(1), range(self.count), shape[0] * shape[1], batch):
            points.append(ndtri(block))
            rows = np.hstack(list(problem.sampled(self.paths, points[-1].reshape(-1, *shape), seeds)))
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
        shift = np.clip(distances @ (normals @ direction) / distances.sum(), -LARGEST_SHIFT, LARGEST_SHIFT)
        return np.r_[sizes[0] ** 2 / (self.weights @ self.weights), -shift, -direction]
