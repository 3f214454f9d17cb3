"""Differences between problems that take their steps together, as blocks of rows in one batch."""

from __future__ import annotations

from collections.abc import Iterator
from typing import cast

import numpy as np

from spdecub._typing import Array
from spdecub.engine.problem import Problem, Route, power_of_two_below
from spdecub.methods.differences import Differences
from spdecub.sampling.samples import DrivenWalk

_BATCHES = 4  # that a stack may fill. Beyond, leaving the cache costs more than Python's overhead


class Stacked(Differences):
    """The `stack` moves each of some equal blocks of its rows as one of the problems does.

    The first two blocks are the unshifted problem, and the others are shifted up and down in turn. Half of
    the paths, drawn at random, take the even blocks, and half the odd ones. So a central difference has its
    usual mean at the cost of a one-sided one. The `weights` run over the shifted blocks.
    """

    def __init__(self, stack: Problem, weights: Array, rare_sample: Array | float = 0.0) -> None:
        super().__init__([stack], weights, rare_sample)
        self._stack, self._sides = stack, 2 * np.array([weights[:, 0::2], weights[:, 1::2]])
        self.rows_per_point = 1 + weights.shape[1] // 2

    @property
    def paths(self) -> int:
        return self.rows_per_point

    def samples(self, problem: Problem, route: Route, points: Array, seeds: Array) -> Iterator[Array]:
        # A lone path is in both halves.
        count, halves = len(seeds), np.argsort(seeds).repeat(1 + len(seeds) % 2).reshape(-1, 2).T
        batch = self._stack.posed_at(cast(DrivenWalk, route).walk.resolutions[0]).batch
        size = power_of_two_below(_BATCHES * batch / 2 / self.paths)
        pieces = [halves[:, first : first + size] for first in range(0, halves.shape[1], size)]
        rows = [np.tile(piece.ravel(), self.paths) for piece in pieces]
        streams = [self._stack.sampler.samples(self._stack, route, points[i], seeds[i]) for i in rows]
        for parts in zip(*streams, strict=True):
            values = np.concatenate([p.reshape(self.paths, 2, -1, p.shape[1]) for p in parts], axis=2)
            slopes = np.einsum("srb,bspc->sprc", self._sides, values[1:] - values[0], optimize=True)
            samples = np.zeros((count, slopes[0, 0].size))
            for half, own in zip(halves, slopes, strict=True):
                samples[half] += own.reshape(len(half), -1) / (1 + count % 2)
            yield samples
