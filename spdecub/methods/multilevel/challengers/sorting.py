"""Paths of a small SDE that are sorted anew before every step, so that neighbours get opposite pushes.

This is the Array-RQMC method of P. L'Ecuyer, C. Lécot and B. Tuffin, Oper. Res. 56 (2008). Sobol points
over a whole path gain nothing once it has forgotten its start. Sorting gains as much on any horizon.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from spdecub._typing import Array
from spdecub.integrators.rows import picked, squares
from spdecub.methods.multilevel.challengers.uncoupling import look_decoupled, uncoupled_start
from spdecub.methods.multilevel.race import Challenger, Race, Verdict
from spdecub.methods.multilevel.rounds import Candidate
from spdecub.sampling.driver import Block, Demand, Selection, Shape, Wrapper
from spdecub.sampling.paths import Paths
from spdecub.sampling.quantiles import CELLS, quick_quantiles
from spdecub.sampling.sobol import split_mix
from spdecub.schemes.base import Drive

_MOST_PATHS = 2**15  # that are sorted together. The gain grows with them, until they overflow the cache
_RATES = 1.0, 0.85, 0.75, 0.7  # for states of 1 to 4 components
_KEYS = 2**16  # NumPy sorts such short keys by their digits, in linear time
_SLOPES = np.sqrt([1.25, 2, 13, 3, 29, 10, 7, 21]) + np.r_[0.5, np.zeros(7)]  # far from all simple fractions


def _challenge(race: Race) -> Verdict:
    dynamics, first = race.problem.dynamics, race.best.hierarchy
    is_small = dynamics.layout.space is None and Sorted.takes(dynamics.layout.width, dynamics.dimension)
    if not is_small or race.problem.sampler.is_difference or not first.start.resolving:
        return Verdict.LOST
    if not race.is_worth_a_trial(first.start.scheme, first.cost):
        return Verdict.LOST
    have_decoupled = look_decoupled(race)
    start = uncoupled_start(race) if have_decoupled else replace(first.start, is_coupled=False)
    other = race.sample(
        race.rounds.hierarchy(replace(start, driver=Sorted(start.driver, dynamics.layout.width)))
    )
    # Their first round has gained little yet, least of all on long paths.
    handicap = 4 if start.is_long else 1
    if not have_decoupled and _work_ahead(race, other) >= handicap * race.work_ahead(race.best):
        return Verdict.LOST
    race.best, race.rival = other, None
    return Verdict.WON


SORTING = Challenger("sorted paths", _challenge)


def _work_ahead(race: Race, candidate: Candidate) -> float:
    """They are too few at first to show their step error, so they go by the levels that the best needs."""
    finest = candidate.hierarchy.columns[0].levels[-1]
    cost = 2 * finest.count * finest.cost_per_point * 2 ** race.best.estimate.levels_ahead(race.allowed)
    error = 2 * candidate.estimate.noise_of_levels(race.allowed)[-1]  # two levels share the tolerance
    rate = finest.driver.rate
    growth = min(error ** (1 / rate), finest.driver.batch(1) / finest.count)  # within one batch
    batches = max(error / growth**rate, 1) ** 2 if growth else 1
    return race.price(candidate.hierarchy.start.scheme) * float(cost * growth * batches)


@dataclass(frozen=True)
class Sorted(Wrapper):
    """Each path has the scheme's exact law. Those of one group depend on each other, and groups do not.

    The inner driver's points go to the random data alone.
    """

    width: int
    """The columns of a state by which it is sorted."""

    @staticmethod
    def takes(width: int, motions: int) -> bool:
        """Whether there are few enough components and noises for neighbours to be near."""
        return width <= len(_RATES) and 0 < motions <= len(_SLOPES)

    @property
    def name(self) -> str:
        return "lattice points, on paths that are sorted before each step"

    @property
    def rate(self) -> float:
        return _RATES[self.width - 1]

    def batch(self, usual: int) -> int:
        return _MOST_PATHS

    def shape(self, demand: Demand) -> Shape:
        return self.inner.shape(_without_noise(demand))

    def blocks(self, demand: Demand, selection: Selection, size: int) -> Iterator[Block]:
        return self.inner.blocks(_without_noise(demand), selection, size)

    def paths(self, demand: Demand, points: Array, seeds: Array, group: int) -> Paths:
        return _SortedPaths(points, seeds, demand.data, group, self.width)


def _without_noise(demand: Demand) -> Demand:
    return demand._replace(steps=0, numbers=0, motions=0)


@dataclass(frozen=True, eq=False)
class _SortedPaths(Paths):
    group: int = 1
    width: int = 1

    def normals(self, labels: Array, steps: int) -> Iterator[Array]:
        """They lie on lines, which are shifted anew for each group and step."""
        count, seeds = len(labels), self.seeds[:: self.group, None]
        slopes = (np.resize(_SLOPES, count) % 1 * 2**32).astype(np.uint32)
        lines = slopes[:, None, None] * np.arange(self.group, dtype=np.uint32)
        together = max(_MOST_PATHS // lines.size // len(seeds), 1)
        for first in range(0, steps, together):
            counters = np.arange(first * count, min(first + together, steps) * count, dtype=np.uint64)
            shifts = split_mix(seeds, counters.reshape(-1, count, 1, 1)).astype(np.uint32)
            bits = _tent(lines + shifts)
            normals = quick_quantiles(bits // (2**31 // CELLS), bits * (2 * CELLS) + (2**31 + CELLS))
            for by_label in normals.astype(float).reshape(len(bits), count, -1):
                yield by_label.T

    def assigned(self, index: int, states: Array, drive: Drive) -> Drive:
        own = states[:, : self.width]
        keys = _places(own, _frame(own), _cells(self.group, self.width))
        firsts = np.arange(0, len(own), self.group)[:, None]
        in_order = (firsts + keys.reshape(-1, self.group).argsort(axis=1, kind="stable")).ravel()
        ranks = np.empty_like(in_order)
        ranks[in_order] = np.arange(len(own))
        return tuple(picked(part, ranks) for part in drive)

    def restarted(self, seeds: Array, group: int) -> Paths:
        return _SortedPaths(np.zeros((len(seeds), 0, 0)), seeds, 0, group, self.width)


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


def _places(states: Array, frame: tuple[Array, Array], grid: tuple[Array, Array]) -> Array:
    """Each row's place on a curve that winds back and forth through the cloud."""
    (centre, scale), (counts, halves) = frame, grid
    scores, keys = ((states - centre) * scale).T.astype(np.float32, order="C"), np.zeros((), dtype=np.uint16)
    for index, (own, cells) in enumerate(zip(np.tanh(scores, out=scores), counts.T, strict=True)):
        own += 1
        own *= halves[:, index]
        places = own.astype(np.uint16)
        keys = keys * cells + (places + (keys & 1) * (cells - 1 - 2 * places)) if index else places
    return keys
