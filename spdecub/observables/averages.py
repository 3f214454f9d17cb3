"""Averages of the observables over the later half of each path."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from spdecub._typing import Array
from spdecub.equation.dynamics import Dynamics
from spdecub.observables.observer import Named, Observer
from spdecub.observables.paths import PathObservable
from spdecub.observables.readout import Readout

DRIFT_WEIGHT = 0.1
"""Of the change between two windows as it is reported, so that a tolerance asks little of it."""


@dataclass(frozen=True)
class _WithDrifts(Readout):
    """A change between windows is judged by the size of the average itself."""

    def magnitude(self, value: Array) -> Array:
        return np.tile(np.split(super().magnitude(value), 2, axis=-1)[0], 2)


class AverageObserver(Observer):
    """At a time T that is a power of two: averages over [T/2, T], then their changes since [T/4, T/2].

    A window begins whenever a step starts at a power of two, so the same paths serve for any T. After the
    usual columns a state has the window's sums, the averages of the window before, the window's length, and
    the last step's, which is the weight that the state itself still has to be given.
    """

    def __init__(self, dynamics: Dynamics, observables: Named) -> None:
        if any(isinstance(each, PathObservable) for each in observables.values()):
            raise TypeError("stationary takes functions of the state, not observables of the whole path.")
        super().__init__(dynamics, observables)
        self._own, count = self.initial.size, self.size
        self.initial, self.size = np.pad(self.initial, ((0, 0), (0, 2 * count + 2))), 2 * count
        drifts = [
            replace(s, name=("drift", s.name), columns=slice(count + s.columns.start, count + s.columns.stop))
            for s in self.slots
        ]
        self.readout = _WithDrifts([*self.slots, *drifts])

    def on(self, dynamics: Dynamics) -> AverageObserver:
        return AverageObserver(dynamics, self.observables)

    def update(
        self, start: float, end: float, states: Array, carried: Array, bulge: Array | None = None
    ) -> None:
        sums, earlier, length = self._window(start, states) if start else self._memory(states)[:3]
        if start and math.isclose(math.log2(start), round(math.log2(start)), abs_tol=1e-10):
            sums, earlier, length = 0 * sums, sums / length, 0 * length
        states[:, self._own :] = np.hstack([sums, earlier, length, np.full_like(length, end - start)])
        super().update(start, end, states[:, : self._own], carried, bulge)

    def __call__(self, time: float, state: Array) -> Array:
        if not state[:, -1].all():  # no step has been taken
            return np.pad(super().__call__(time, state), ((0, 0), (0, self.size // 2)))
        sums, earlier, length = self._window(time, state)
        return np.hstack([sums / length, DRIFT_WEIGHT * (sums / length - earlier)])

    def _memory(self, state: Array) -> list[Array]:
        return np.split(state[:, self._own :], [self.size // 2, self.size, self.size + 1], axis=1)

    def _window(self, time: float, state: Array) -> tuple[Array, Array, Array]:
        """Under a stationary law any quadrature rule has the right mean, so each step counts its end."""
        sums, earlier, length, last = self._memory(state)
        return sums + last * super().__call__(time, state), earlier, length + last
