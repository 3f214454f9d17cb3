"""What a scheme is: a description that tasks carry, and the `Stepper` that it makes for an equation."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from spdecub._typing import Array
from spdecub.equation.dynamics import Dynamics
from spdecub.integrators.exponential import Combination, Integrator, Window, within
from spdecub.integrators.rows import restored
from spdecub.integrators.step_control import Halving
from spdecub.observables.observer import Integrand, Observer
from spdecub.thresholds import LOWER_ORDER_HANDICAP

KEPT_COMBINATIONS = 128
_KEPT_NUMBERS, _ONE_STEPS_COMBINATIONS = 2**24, 24  # on a large space, each is as large as a few states

Drive = tuple[Array, ...]
"""All that the noise brings to one step. Its parts are the stepper's own, with one row per state."""
Direction = bool | None
"""Whether a step goes backward. With None, the second half of the batch does."""


class Step(NamedTuple):
    """From `time` to `time + h`. A straight piece of a path gets `substeps` steps of the integrator."""

    time: float
    h: float
    fineness: float = 1
    """That of the time grid. A finer grid rejects steps sooner."""
    substeps: int = 1
    window: Window = (-np.inf, np.inf)

    def within(self, time: float) -> float:
        """The time at which to read the data, on the step's own side of any jump."""
        return within(time, self.window)


class Attempt(NamedTuple):
    """The states after a step, but for the `rejected` rows, for which it was too long."""

    state: Array
    rejected: Array


def as_stated(dynamics: Dynamics) -> Dynamics:
    return dynamics


@dataclass(frozen=True)
class Scheme:
    """A way to take steps. It is known by its name."""

    name: str
    applies: Callable[[Dynamics, Observer, float], bool] = field(compare=False)
    """Whether a run to a tolerance may take it up to the given time, if the noise is smooth in the state."""
    stepper: Callable[[Dynamics, Sequence[Integrand], Integrator], Stepper] = field(compare=False)
    form: Callable[[Dynamics], Dynamics] = field(compare=False, default=as_stated)
    """The equation as the stepper takes it. A back end restates this form."""
    paths_per_sample: int = field(compare=False, default=1)
    """2 if a sample may be the mean of a forward and a backward path."""
    follows_flows: bool = field(compare=False, default=False)
    """Whether it solves along the noise's fields. That needs bounded slopes, and keeps invariants."""
    convolves_noise: bool = field(compare=False, default=True)
    """Whether the generator acts on the noise within a step."""


class Stepper(ABC):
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
    has_substeps = False
    """Whether an integrator solves some of its flows, so that `Step.substeps` makes them more accurate."""
    exact_terms: frozenset[int] = frozenset()
    """Those of the noise, by index, for which `draw` does everything, so that no step reads them."""

    def __init__(self, dynamics: Dynamics, integrands: Sequence[Integrand], integrator: Integrator) -> None:
        self.dynamics = dynamics
        self._integrands = integrands
        self._integrator = integrator
        self._width = dynamics.layout.width
        self._order_on_states = 0.0
        self._kept = int(
            np.clip(_KEPT_NUMBERS // max(self._width, 1), _ONE_STEPS_COMBINATIONS, KEPT_COMBINATIONS)
        )
        self._combination: Combination = lru_cache(self._kept)(dynamics.semigroup.combination)

    @property
    def price(self) -> float:
        """The effort, weighed by the steps that its order takes. Schemes are ranked by it."""
        order = max(self.order, self._order_on_states)
        return self.effort * LOWER_ORDER_HANDICAP if order < 2 else self.effort

    def observed_at(self, order: float) -> None:
        """An observable may allow no higher order. That is so for every scheme, and changes no price."""
        self._order_on_states, self.order = self.order, min(self.order, order)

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

    @abstractmethod
    def step(self, step: Step, state: Array, drive: Drive, backward: Direction) -> Attempt:
        """A pure function of its arguments, which it leaves as they are. Each row moves by itself."""

    @abstractmethod
    def redo(self, step: Step, state: Array, drive: Drive, backward: bool, halving: Halving) -> Array:
        """The same for rows that it has rejected, on halved steps."""

    def _rates(self, time: float, state: Array) -> Array:
        return np.stack([np.broadcast_to(g(time, state), len(state)) for g in self._integrands], axis=1)

    def _with_trapezoids(self, step: Step, state: Array, end: Array, rejected: Array | None = None) -> Array:
        """Whole states from the `end` of the equation's own columns. The integrals grow by a trapezoid."""
        if not self._integrands:
            return end
        start, integrals = state[:, : self._width], state[:, self._width :]
        if rejected is not None:
            end = restored(end, start, rejected)
        rates = self._rates(step.within(step.time), start) + self._rates(step.within(step.time + step.h), end)
        return np.hstack([end, integrals + step.h / 2 * rates])
