"""Observables of the states at several times."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spdecub import _checks
from spdecub._typing import Array, Returned, Times
from spdecub.equation.dynamics import Dynamics
from spdecub.observables.paths import Move, PathObservable
from spdecub.observables.views import followed_beside
from spdecub.spaces.layout import View
from spdecub.spaces.own_copy import call_on_state


@dataclass(frozen=True)
class AtTimes(PathObservable):
    """Its memory holds a state for each date. Until a date has come, that is the initial state."""

    function: Callable[..., Returned]
    dates: tuple[float, ...] = ()

    def through(self, shown: Callable[[View], object]) -> PathObservable:
        return AtTimes(lambda *views: self.function(*map(shown, views)), self.dates)

    def check_times(self, times: Array) -> None:
        if times[0] < max(self.dates) * (1 - 1e-11):
            raise ValueError(
                f"at_times reads the state at time {max(self.dates):g}, so it has no value at time "
                f"{times[0]:g}. Ask for no time before the last of its own."
            )

    def start(self, dynamics: Dynamics) -> Array:
        return np.tile(dynamics.initial, len(self.dates))

    def restart(self, states: Array, memory: Array) -> Array:
        return np.tile(states, len(self.dates))

    def update(self, dynamics: Dynamics, move: Move, memory: Array) -> Array:
        width = move.after.shape[1]
        for index in np.flatnonzero(move.reaches(self._times)).tolist():
            memory[:, index * width : (index + 1) * width] = move.after
        return memory

    @cached_property
    def _times(self) -> Array:
        return np.array(self.dates)

    def finish(self, view: View, integrals: Sequence[Array], memory: Array) -> Returned:
        width, views = memory.shape[1] // len(self.dates), []
        for index, date in enumerate(self.dates):
            views.append(followed_beside(view, date, memory[:, index * width : (index + 1) * width]))
        return call_on_state(self.function, *views)


def at_times(times: Times, function: Callable[..., Returned]) -> PathObservable:
    """The observable function(X_t₁, ..., X_tₙ), as for a correlation in time or a payoff with fixing dates.

    Args:
        times: The t_i, in any order. None may lie after the `time` that is asked for.
        function: It takes one state for each time, and returns numbers or a field.

    Returns:
        An observable for `expect` and `moments`.

    Examples:
        >>> brownian = sc.SDE(noise=[1.0], calculus="ito", initial=0.0)
        >>> product = sc.at_times([0.5, 1.0], lambda x, y: x[0] * y[0])
        >>> print(f"{sc.expect(brownian, product, time=1.0, seed=0).value:.2f}")
        0.50
    """
    if not callable(function):
        raise TypeError(f"expected times and then a function with one argument for each, got {function!r}.")
    if not (dates := _checks.times("times", times)):
        raise ValueError("times must hold at least one time, got none.")
    return AtTimes(function, dates)
