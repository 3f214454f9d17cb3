"""A batch of Brownian paths with their random data, as standard normal numbers."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from spdecub._typing import Array
from spdecub.sampling.increments import normals
from spdecub.sampling.sobol import split_mix
from spdecub.schemes.base import Drive

_DATA_KEY = np.array([0x13198A2E03707344], dtype=np.uint64)


@dataclass(frozen=True, eq=False)
class Paths:
    """The `points`, shape (paths, blocks, coordinates), fix what matters most, and the `seeds` the rest."""

    points: Array
    seeds: Array
    data_coordinates: int = 0
    """So many go to the random data. They fill whole blocks in front, where points are most even."""

    @property
    def starts(self) -> int:
        """How many rows the batch has at time 0."""
        return len(self.seeds)

    def data(self, labels: Array) -> Array:
        """The normal numbers of the random data, shape (starts, labels)."""
        blocks = self.points[:, : self._data_blocks]
        given = blocks.reshape(len(self.seeds), blocks[0].size)
        return data_normals(self.seeds, labels, given[:, : self.data_coordinates].astype(float))

    def normals(self, labels: Array, steps: int) -> Iterator[Array]:
        """For each short step in turn, one number per row and label."""
        leading = self.points[:, self._data_blocks :]
        if not leading.shape[1]:
            leading = np.zeros((len(self.seeds), steps, 0), self.points.dtype)
        return normals(leading, self.seeds, labels, steps)

    def before_step(self, index: int, states: Array) -> Array:
        """The states that take the long step with this number. Here they are those that arrive."""
        return states

    def assigned(self, index: int, states: Array, drive: Drive) -> Drive:
        """The noise of that step, with the row of each state in its place."""
        return drive

    def of_each(self, values: Array) -> Array:
        """A row for each path, from one for each row of the batch."""
        return values

    def restarted(self, seeds: Array, group: int) -> Paths:
        """Others of the same kind, which follow from their seeds alone."""
        return Paths(np.zeros((len(seeds), 0, 0), self.points.dtype), seeds)

    @property
    def _data_blocks(self) -> int:
        return -(-self.data_coordinates // self.points.shape[2]) if self.data_coordinates else 0


def data_normals(seeds: Array, labels: Array, leading: Array | None = None) -> Array:
    """One number per path and label. The lowest labels get the `leading` ones, others follow the seeds."""
    if not len(labels):
        return np.zeros((len(seeds), 0))
    given = np.zeros((len(seeds), 0)) if leading is None else leading
    return next(normals(given[:, None], split_mix(_DATA_KEY, seeds), labels, 1))
