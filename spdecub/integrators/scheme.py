"""What all ways of taking a time step share."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from spdecub._typing import Array
from spdecub.equation.dynamics import Dynamics
from spdecub.errors import BlowUpError
from spdecub.integrators.exponential import Combination, Halving, Window, within
from spdecub.observables.observer import Integrand

KEPT_COMBINATIONS = 128

Drive = tuple[Array, ...]
"""All that the noise brings to one step. Its parts are the scheme's own, with one row per state."""
Direction = bool | None
"""Whether a step goes backward. With None, the second half of the batch does."""


class Step(NamedTuple):
    """From `time` to `time + h`. A straight piece of a path gets `substeps` steps of the integrator."""

    time: float
    h: float
    halving: Halving
    substeps: int = 1
    window: Window = (-np.inf, np.inf)

    def within(self, time: float) -> float:
        """The time at which to read the data, on the step's own side of any jump."""
        return within(time, self.window)


class Scheme(ABC):
    """Moves batches of states over a step, driven by standard normal numbers.

    A state has `dynamics.layout.width` columns, and one more for each integral ∫ g(s, X_s) ds.
    """

    order: float
    """The weak order on smooth problems; infinite if the steps are exact."""
    effort: float
    """Of one step of one path, where 1 is four evaluations of a drift and one pass for the noise."""
    directions: tuple[bool, ...] = (False,)
    """Whether it goes backward, for each of the paths whose mean is one sample."""
    moves_twins = True
    """Whether one batch may hold paths of either direction."""
    exact_terms: frozenset[int] = frozenset()
    """Those of the noise, by index, for which `draw` does everything, so that no step reads them."""

    def __init__(self, dynamics: Dynamics, integrands: Sequence[Integrand]) -> None:
        self.dynamics, self._integrands, self._width = dynamics, integrands, dynamics.layout.width
        self._combination: Combination = lru_cache(KEPT_COMBINATIONS)(dynamics.semigroup.combination)

    def labels(self, durations: Array) -> Array:
        """Names of the normal numbers that steps of these lengths take: first one per Brownian motion."""
        return self.dynamics.noise.labels

    @property
    def sources(self) -> list[list[int]]:
        """Groups of normal numbers, by position. Steps must be short enough to follow two of each group."""
        noise = self.dynamics.noise
        if noise.is_finite:
            return [[column] for column in range(noise.dimension)]
        return [list(range(each.start, each.stop)[:3]) for each in noise.columns]

    def draw(self, h: float, normals: Array) -> Drive:
        """The noise of a step, from normal numbers of shape (batch, labels)."""
        return (math.sqrt(h) * normals,)

    def join(self, h: float, first: Drive, second: Drive) -> Drive:
        """The noise of two steps of length h, as that of one step on the same Brownian path."""
        return (first[0] + second[0],)

    def __call__(self, step: Step, state: Array, drive: Drive, backward: Direction = False) -> Array:
        """The states after the step."""
        state = self.dynamics.layout.held(state)
        return self._guarded(step, partial(self._move, step, state, drive, backward))

    @abstractmethod
    def _move(self, step: Step, state: Array, drive: Drive, backward: Direction) -> Array: ...

    def _guarded(self, step: Step, move: Callable[[], Array]) -> Array:
        with np.errstate(all="ignore"):
            state = move()
            if math.isfinite(state.sum()):
                return state
            with self.dynamics.watched():
                move()  # the field at fault raises
        raise BlowUpError(
            f"the state overflowed between times {step.time:.6g} and {step.time + step.h:.6g} under the "
            "generator and the vector fields together. Check the growth that the equation allows, or shorten "
            "the time."
        )

    def _rates(self, time: float, state: Array) -> Array:
        return np.stack([np.broadcast_to(g(time, state), len(state)) for g in self._integrands], axis=1)

    def _with_trapezoids(self, step: Step, state: Array, move: Callable[[Array], Array]) -> Array:
        """Move the equation's own columns, and carry the integrals along by the trapezoidal rule."""
        if not self._integrands:
            return move(state)
        end = move(start := state[:, : self._width])
        rates = self._rates(step.within(step.time), start) + self._rates(step.within(step.time + step.h), end)
        return np.hstack([end, state[:, self._width :] + step.h / 2 * rates])
