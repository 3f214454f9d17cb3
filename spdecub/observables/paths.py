"""Observables that remember something of the path."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from spdecub._typing import Array, FieldFunction, Returned
from spdecub.equation.dynamics import Dynamics
from spdecub.spaces.layout import View
from spdecub.spaces.own_copy import call_on_state


class Move(NamedTuple):
    """A batch of states `before` and `after` the step from time `start` to time `end`."""

    start: float
    end: float
    before: Array
    after: Array
    bulge: Array | None = None
    """If known, how far each Brownian motion lies from its chord at half time, in its deviations."""

    def reaches(self, dates: Array) -> Array:
        """Whether this is the one step that ends on each date, to round-off."""
        return (self.start < dates * (1 - 1e-11)) & (dates * (1 - 1e-11) <= self.end)


class PathObservable:
    """What is observed. It may carry time integrals along the path, and a memory of its own.

    The memory has one row of numbers per path. Every time grid holds the `dates`.
    """

    integrands: tuple[FieldFunction, ...] = ()
    dates: tuple[float, ...] = ()
    order: ClassVar[float] = np.inf
    """The weak order that it allows, even if the states at the times of the grid are exact."""
    fewest_steps: ClassVar[int] = 1
    """That a run to a tolerance may start from."""
    needs_samples: ClassVar[str | None] = None
    """Why a cubature formula's paths cannot serve, if they cannot."""
    is_chance: ClassVar[bool] = False
    """Whether it stands for an indicator, and reports the chance that this is 1."""
    is_continuous: ClassVar[bool] = False
    """Whether it is known to have no jump in the state, so that no pilot run need look for one."""
    is_linear: bool = True
    """In its integrals, whose means are then all that counts."""

    def check_times(self, times: Array) -> None:
        """Refuse output times at which it has no value."""

    def through(self, shown: Callable[[View], object]) -> PathObservable:
        """The same, with the user's functions seeing each state as it is `shown`."""
        raise TypeError("this observable does not take a complex equation.")

    def on(self, dynamics: Dynamics) -> PathObservable:
        """What follows the paths of one run, if it has anything to prepare or to keep."""
        return self

    def start(self, dynamics: Dynamics) -> Array:
        """The memory at time 0, shape (1, columns)."""
        return np.zeros((1, 0))

    def restart(self, states: Array, memory: Array) -> Array:
        """The memory at time 0 for a batch of random initial states."""
        return memory

    def update(self, dynamics: Dynamics, move: Move, memory: Array) -> Array:
        """The memory after a step, shape (batch, columns). It may be the given one, changed in place."""
        return memory

    def finish(self, view: View, integrals: Sequence[Array], memory: Array) -> Returned:
        """What is reported at an output time: numbers, or a field."""
        raise NotImplementedError


@dataclass(frozen=True)
class Payoff(PathObservable):
    """`function(u, *integrals)` of the state, and of any time integrals along the path."""

    function: Callable[..., Returned]
    integrands: tuple[FieldFunction, ...] = ()
    is_linear: bool = True

    def through(self, shown: Callable[[View], object]) -> PathObservable:
        integrands = tuple(lambda t, u, g=g: g(t, shown(u)) for g in self.integrands)
        return Payoff(lambda u, *integrals: self.function(shown(u), *integrals), integrands, self.is_linear)

    def finish(self, view: View, integrals: Sequence[Array], memory: Array) -> Returned:
        return call_on_state(self.function, view, *integrals)


def path_integral(
    integrand: FieldFunction | Sequence[FieldFunction], payoff: Callable[..., Returned] | None = None
) -> PathObservable:
    """An observable of I = ∫₀ᵀ integrand(t, X_t) dt, which is carried along with the state.

    Args:
        integrand: `lambda t, u: ...`, giving one number per state; or a list of these.
        payoff: `lambda u, I: ...` of the final state and of each integral. By default, the integral itself.
    """
    integrands = tuple(integrand) if isinstance(integrand, Sequence) else (integrand,)
    if not integrands or not all(map(callable, integrands)) or not (payoff is None or callable(payoff)):
        raise TypeError(f"expected functions as integrand and payoff, got {integrand!r} and {payoff!r}.")
    return Payoff(payoff or (lambda u, *all_: all_[0] if len(all_) == 1 else all_), integrands, not payoff)
