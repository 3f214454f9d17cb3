"""Paths of a small SDE that are sorted anew before every step, so that neighbours get opposite pushes.

This is the Array-RQMC method of P. L'Ecuyer, C. Lécot and B. Tuffin, Oper. Res. 56 (2008). Sobol points
over a whole path gain nothing once it has forgotten its start. Sorting gains as much on any horizon.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import chain
from typing import ClassVar

import numpy as np

from spdecub._typing import Array
from spdecub.integrators.rows import squares
from spdecub.methods.problem import Problem
from spdecub.methods.sampling.data import split_off_data
from spdecub.methods.sampling.forks import Trunks
from spdecub.methods.sampling.paths import GaussianPaths
from spdecub.methods.sampling.quantiles import CELLS, quick_quantiles
from spdecub.methods.sampling.sobol import split_mix
from spdecub.methods.time_loop import march
from spdecub.thresholds import LONG_PATH, SORTED_PATHS, SORTED_RATES

_KEYS = 2**16  # NumPy sorts such short keys by their digits, in linear time
_SLOPES = np.sqrt([1.25, 2, 13, 3, 29, 10, 7, 21]) + np.r_[0.5, np.zeros(7)]  # far from all simple fractions


@dataclass(frozen=True)
class SortedPaths(GaussianPaths):
    """Each path has the scheme's exact law. Those of one group depend on each other, and groups do not."""

    width: int = 1
    stored_as: ClassVar = (
        "SortedLines grid joined scheme resolutions streamed mirrored swapped single fork group width"
    )

    @staticmethod
    def take(problem: Problem) -> bool:
        """Whether there are few enough components and noises for neighbours to be near."""
        layout, noises = problem.dynamics.layout, problem.dynamics.dimension
        is_small = layout.space is None and layout.width <= len(SORTED_RATES) and 0 < noises <= len(_SLOPES)
        return is_small and not problem.compares_paths

    def batch(self, problem: Problem) -> int:
        return SORTED_PATHS

    @property
    def rate(self) -> float:
        return SORTED_RATES[self.width - 1]

    def noise_coordinates(self, problem: Problem) -> tuple[int, int]:
        return 0, 0

    def __call__(self, problem: Problem, points: Array, seeds: Array) -> Iterator[Array]:
        grid, scheme, width = self.grid, self.scheme_on(problem), self.width
        count = len(scheme.labels(grid.durations))
        trunks, frame = Trunks(self.fork, grid, seeds, self.group), list[Array]()
        data, _ = split_off_data({0: problem}, points, trunks.seeds, grid.steps, not self.fork)
        stream = chain(
            _pushes(count, trunks.seeds, trunks.group, trunks.steps),
            _pushes(count, seeds, self.group, grid.steps - trunks.steps),
        )

        def advance(index: int, states: list[Array]) -> list[list[Array]]:
            h, pushes, moved = grid.durations.item(index), next(stream), []
            states = list(map(trunks.branched, states)) if index == trunks.steps else states
            group = trunks.group if index < trunks.steps else self.group
            firsts = np.arange(0, len(states[0]), group)[:, None]
            if index < LONG_PATH or index % 4 == 0:  # by then the cloud changes slowly
                frame[:] = _frame(states[0][:, :width])
            for state, backward in zip(states, scheme.directions, strict=True):
                own, normals = state[:, :width], np.empty((count, len(state)))
                keys = _places(own, *frame, *_cells(group, width))
                rows = (firsts + keys.reshape(-1, group).argsort(axis=1, kind="stable")).ravel()
                for label, in_order in zip(normals, pushes, strict=True):
                    label[rows] = in_order
                step = partial(scheme, drive=scheme.draw(h, normals.T), backward=backward)
                moved.append(problem.advance(grid, index, state, step))
            return [moved]

        start = [problem.start(len(trunks.seeds), data[0])] * len(scheme.directions)
        for output, states in march(grid, start, advance):
            mean = np.mean([problem.observe(grid, output, state) for state in states], axis=0)
            yield mean if len(mean) == len(seeds) else trunks.branched(mean)


def _pushes(labels: int, seeds: Array, group: int, steps: int) -> Iterator[Array]:
    """For each step, normal numbers of shape (labels, paths) on lines, shifted anew for each group."""
    lines = (np.resize(_SLOPES, labels) % 1 * 2**32).astype(np.uint32)[:, None, None]
    lines, seeds = lines * np.arange(group, dtype=np.uint32), seeds[::group, None]
    together = max(SORTED_PATHS // lines.size // len(seeds), 1)
    for first in range(0, steps, together):
        counters = np.arange(first * len(lines), min(first + together, steps) * len(lines), dtype=np.uint64)
        bits = lines + split_mix(seeds, counters.reshape(-1, len(lines), 1, 1)).astype(np.uint32)
        bits = _tent(bits)
        normals = quick_quantiles(bits // (2**31 // CELLS), bits * (2 * CELLS) + (2**31 + CELLS))
        yield from normals.astype(float, copy=False).reshape(len(bits), len(lines), -1)


def _tent(bits: Array) -> Array:
    """A line is folded to 31 bits, so that the two tails do not meet."""
    return bits ^ (bits.view(np.int32) >> 31).view(np.uint32)


def _frame(states: Array) -> tuple[Array, Array]:
    """The centre of the cloud of states, and the inverse of its size, as a few of them show it."""
    few = states[: 64 * (stride := max(len(states) // 64, 1)) : stride]
    centre = few.sum(axis=0, keepdims=True) / len(few)
    return centre, 0.6 * np.sqrt(len(few) / (squares((few - centre).T)[None] + 1e-200))


@lru_cache(16)
def _cells(group: int, width: int) -> tuple[Array, Array]:
    """Into how many each component is cut, and just under half of that. The last takes all keys left."""
    strips = max(round(group ** (1 / width) / 1.4), 1)
    cells = np.array([[strips] * (width - 1) + [(_KEYS - 1) // strips ** (width - 1)]])
    return cells.astype(np.uint16), (0.49999 * cells).astype(np.float32)


def _places(states: Array, centre: Array, scale: Array, counts: Array, halves: Array) -> Array:
    """Each row's place on a curve that winds back and forth through the cloud."""
    scores, keys = ((states - centre) * scale).T.astype(np.float32, order="C"), np.zeros((), dtype=np.uint16)
    for index, (own, cells) in enumerate(zip(np.tanh(scores, out=scores), counts.T, strict=True)):
        own += 1
        own *= halves[:, index]
        places = own.astype(np.uint16)
        keys = keys * cells + (places + (keys & 1) * (cells - 1 - 2 * places)) if index else places
    return keys
