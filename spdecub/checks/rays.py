"""Looking along random rays for what a quadrature rule may be blind to.

A rule sees the observables at its nodes only. A kink, a jump or a narrow peak between or beyond them shows on
a ray that crosses it: in the high frequencies of the values, weighted by a normal density. A smooth function
has none, to round-off, so a few rays test a tolerance that no sample of paths could. Smooth mass beyond the
nodes shows where a rule on the ray errs by more than its own estimate. docs/estimator.md has more.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy

from spdecub._typing import Array
from spdecub.engine.problem import Problem
from spdecub.engine.tasks import Runner
from spdecub.observables.branches import branches
from spdecub.sampling.point_paths import PointPaths, far_out
from spdecub.thresholds import FEWEST_RAYS, MOST_RAYS, RAY_MARGIN, RAY_WORK, TASK_WORK

_SPACINGS = 0.2, 0.1, 0.05  # in deviations
_LOWEST_FREQUENCY, _BAND = 9.0, 1.1  # from the first on, the density itself has under 1e-17
_FALLING_BANDS, _FALL = 4, 3  # a kink's amplitude falls by about 2 over so many, and a jump's by less
_FARTHEST = 24
_NODES = np.arange(3, 83, 2)  # of the rules that are tried on the rays. The first two only serve the others


class Rays(NamedTuple):
    amplitudes: Array
    """The largest from each of some frequencies on, in the reported quantities."""
    oversights: Array
    """The most by which a rule errs beyond its last two changes, for each number of nodes."""
    cross_branches: bool
    """Whether an observable's record takes another branch somewhere within their reach."""
    paths: int

    def unseen(self, nodes: float = math.inf) -> Array:
        """What a Gauss–Hermite rule of so many nodes may miss. They lie about π/√nodes apart."""
        frequencies = _LOWEST_FREQUENCY * _BAND ** np.arange(1, len(self.amplitudes))
        between = self.amplitudes[np.searchsorted(frequencies, 3 * math.sqrt(nodes), side="right")]
        beyond = self.oversights[_NODES[2:] >= nodes].max(axis=0, initial=0)
        return RAY_MARGIN * np.maximum(between, beyond)


def follow_rays(runner: Runner, paths: PointPaths, mean: Array, allowed: Array, seed: int) -> Rays:
    """Out to where the law has less than the tolerance left, or further if the observables grow fast; and
    more densely if they are steep but seem smooth."""
    readout = runner.problem.observer.readout
    with np.errstate(all="ignore"):
        relative = np.nan_to_num(allowed / readout.magnitude(readout.value(mean)), nan=1)
    reach = math.ceil(math.sqrt(-2 * math.log(np.clip(relative.min(), 1e-16, 1e-3))) + 2)
    spacings, count = list(_SPACINGS), 0
    one = _Rays(paths, seed, range(1), 1, reach, reach, spacings.pop(0), mean)
    number = int(np.clip(RAY_WORK / (one.cost * one.step_work(runner.problem)), FEWEST_RAYS, MOST_RAYS))
    task = replace(one, rays=range(number), steepest=float(scipy.special.ndtri(1 - 0.75 / number)))
    while True:
        found = np.max(list(runner.run(task.split(runner.problem))), axis=0)
        (crossings, at_ends), oversights, amplitudes = np.split(found, [2, len(_NODES)])
        count += number * len(task.distances)
        rays = Rays(
            readout.pooled(np.fmax, amplitudes),
            readout.pooled(np.fmax, oversights),
            bool(crossings.any()),
            count,
        )
        is_rough = rays.unseen() > allowed / 2
        is_falling = rays.amplitudes[-1 - _FALLING_BANDS] > _FALL * rays.amplitudes[-1]
        if rays.cross_branches:
            return rays
        if (RAY_MARGIN * at_ends > allowed / 2).any() and task.farthest < _FARTHEST:
            task = replace(task, farthest=task.farthest + 4)
        elif is_rough.any() and is_falling[is_rough].all() and spacings:
            task = replace(task, spacing=spacings.pop(0))
        else:
            return rays


@dataclass(frozen=True, eq=False)
class _Rays:
    """A task: whether branches change within the `reach`, the largest weighted value at the `farthest`
    points, the oversights and the amplitudes; each of shape (output times, columns)."""

    paths: PointPaths
    seed: int
    rays: range
    steepest: float
    """Deviations that one of all the rays' random paths has in any given direction."""
    reach: int
    farthest: int
    spacing: float
    mean: Array

    @property
    def distances(self) -> Array:
        return np.arange(-self.farthest, self.farthest, self.spacing)

    @property
    def cost(self) -> int:
        return len(self.rays) * len(self.distances) * self.paths.cost

    @property
    def depth(self) -> int:
        return self.paths.depth

    @property
    def resolutions(self) -> tuple[int, ...]:
        return (self.paths.resolution,)

    def step_work(self, problem: Problem) -> float:
        return problem.posed_at(self.paths.resolution).step_work

    def split(self, problem: Problem) -> list[_Rays]:
        """Half of the rays take the splitting backward, since on long steps either way may spread less."""
        together = max(int(len(self.rays) * TASK_WORK / (self.cost * self.step_work(problem))), 1)
        tasks = []
        for is_backward in False, True:
            paths, rays = replace(self.paths, backward=is_backward), self.rays[is_backward::2]
            for first in range(0, len(rays), together):
                tasks.append(replace(self, paths=paths, rays=rays[first:][:together]))
        return tasks

    def __call__(self, problem: Problem) -> Array:
        randoms = [np.random.default_rng([self.seed, ray]) for ray in self.rays]
        directions = np.array([each.standard_normal(self.paths.coordinates(problem)) for each in randoms])
        distances = np.add.outer([each.uniform(0, self.spacing) for each in randoms], self.distances)
        points = (distances[..., None] * directions[:, None] / self.steepest).reshape(distances.size, -1)
        with far_out():
            values, crosses = self._followed(problem, points, np.abs(distances.ravel()) < self.reach - 1)

        values = problem.observer.readout.change(self.mean, values - self.mean)
        density = self.spacing * np.exp(-(distances**2) / 2) / math.sqrt(2 * math.pi)
        weighted = values.reshape(*distances.shape, *values.shape[1:]) * density[..., None, None]
        transforms = np.fft.rfft(weighted, axis=1)
        spectrum = np.abs(transforms).max(axis=0)
        frequencies = 2 * math.pi * np.fft.rfftfreq(distances.shape[1], self.spacing)
        bands = int(math.log(frequencies[-1] / _LOWEST_FREQUENCY, _BAND))
        amplitudes = [spectrum[frequencies >= _LOWEST_FREQUENCY * _BAND**k].max(axis=0) for k in range(bands)]
        at_ends = np.abs(weighted[:, [0, -1]]).max(axis=(0, 1))
        about_zero = transforms * np.exp(-1j * np.outer(distances[:, 0], frequencies))[..., None, None]
        oversights = _oversights(about_zero, frequencies, self.farthest)
        return np.array([np.full_like(at_ends, crosses), at_ends, *oversights, *amplitudes])

    def _followed(self, problem: Problem, points: Array, is_near: Array) -> tuple[Array, bool]:
        """The observables, and whether those of the points that are near take different branches."""
        paths, batch, parts, crosses = self.paths, self.paths.batch(problem), [], False
        posed = paths.posed(problem)
        first_branches: dict[int, Array] = {}
        for start in range(0, len(points), batch):
            rows = slice(start, start + batch)
            if paths.across_kinks:
                parts.append(paths.values(problem, points[rows]))
                continue
            observed = []
            for output, states in paths.states(posed, points[rows]):
                observed.append(posed.observe(paths.grid, output, states))
                if is_near[rows].any():
                    time = float(paths.grid.times[paths.grid.outputs[output]])
                    taken = branches(posed.observer, time, states[is_near[rows]])
                    crosses |= bool((taken != first_branches.setdefault(output, taken[0])).any())
            parts.append(np.stack(observed, axis=1))
        return np.concatenate(parts), crosses


@cache
def _gauss_hermite(count: int) -> tuple[Array, Array]:
    return scipy.special.roots_hermitenorm(count)


def _oversights(transforms: Array, frequencies: Array, farthest: float) -> Array:
    """From the Fourier series of each ray's weighted values, whose constant term is their integral."""
    responses = np.empty((len(_NODES), len(frequencies)))
    for response, count in zip(responses, _NODES.tolist(), strict=True):
        nodes, weights = _gauss_hermite(count)
        is_on_ray = np.abs(nodes) < farthest
        widths = weights[is_on_ray] * np.exp(nodes[is_on_ray] ** 2 / 2)
        response[:] = np.cos(np.outer(frequencies, nodes[is_on_ray])) @ widths / farthest
    responses[:, [0, -1]] /= 2
    errors = np.tensordot(responses, transforms.real, (1, 1)) - transforms[:, 0].real
    changes = np.abs(np.diff(errors, axis=0))
    excess = np.abs(errors[2:]) - np.maximum(changes[1:], changes[:-1])
    return excess.max(axis=1, initial=0)
