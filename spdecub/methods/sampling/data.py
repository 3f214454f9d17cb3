"""The coordinates of a point that go to the random data. They come first, where points are most even."""

from collections.abc import Mapping
from functools import reduce

import numpy as np

from spdecub._typing import Array
from spdecub.methods.problem import Problem
from spdecub.methods.sampling.increments import columns_of, normals
from spdecub.methods.sampling.sobol import split_mix

_DATA_KEY = np.array([0x13198A2E03707344], dtype=np.uint64)


def with_data(problem: Problem, shape: tuple[int, int]) -> tuple[int, int]:
    """The shape of a point, from that of its noise: whole blocks are put in front."""
    (blocks, count), leading = shape, problem.observer.random.leading
    if not leading:
        return shape
    return (blocks - (-leading // count), count) if count else (1, leading)


def split_off_data(
    problems: Mapping[int, Problem], points: Array, seeds: Array, steps: int, are_even: bool = True
) -> tuple[Mapping[int, Array | None], Array]:
    """For the same problem on several spaces, each one's normal numbers; and what is left for the noise.

    Unless the data `are_even`, they follow the seeds alone.
    """
    data = {key: problem.observer.random for key, problem in problems.items()}
    if not (leading := max(each.leading for each in data.values())):
        return dict.fromkeys(problems), points
    labels, given, rest = reduce(np.union1d, (d.labels for d in data.values())), None, points
    if are_even:
        blocks = -(-leading // points.shape[2])
        given = points[:, :blocks].reshape(len(points), -1)[:, :leading].astype(float)
        rest = points[:, blocks:] if blocks < points.shape[1] else np.zeros((len(points), steps, 0))
    drawn = data_normals(seeds, labels, given)
    return {key: drawn[:, columns_of(labels, d.labels)] for key, d in data.items()}, rest


def data_normals(seeds: Array, labels: Array, leading: Array | None = None) -> Array:
    """One number per path and label. The lowest labels get the `leading` ones, others follow the seeds."""
    if not len(labels):
        return np.zeros((len(seeds), 0))
    given = np.zeros((len(seeds), 0)) if leading is None else leading
    return next(normals(given[:, None], split_mix(_DATA_KEY, seeds), labels, 1))
