"""Whether a path has reached a barrier, also between the times of the grid."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from spdecub._caching import RecentlyUsed
from spdecub._typing import Array, Returned
from spdecub.equation.dynamics import Dynamics
from spdecub.equation.vector_field import check_statewise
from spdecub.errors import BlowUpError
from spdecub.noise.random_expressions import Reading
from spdecub.observables.paths import Move, PathObservable
from spdecub.spaces.layout import View
from spdecub.spaces.own_copy import call_on_state

_NUDGE = 1e-4  # of a step's noise, for a one-sided difference
_FAR = 4  # deviations of one step, beyond which the distance hardly matters
_MOST_DIRECTIONS = 32
_KEPT_SMOOTHINGS = 16


@dataclass(frozen=True)
class FirstPassage(PathObservable):
    """Its memory is the chance that the path has not passed yet, given its states at the times of the grid.

    Between two states at distances a and b from the barrier, in deviations of one step, a Brownian bridge
    passes with chance exp(−2ab). That restores order 1 (E. Gobet, Stochastic Process. Appl. 87, 2000).
    Beside a finer path the bridge goes through that path's midpoint, which keeps its mean and makes the two
    nearly equal (M. Giles, Improved multilevel Monte Carlo convergence using the Milstein scheme, 2008).
    """

    function: Callable[..., Returned]
    order, fewest_steps, is_chance = 1, 4, True
    needs_samples = "first_passage joins the states by Brownian bridges"

    def through(self, shown: Callable[[View], object]) -> PathObservable:
        return FirstPassage(lambda view: self.function(shown(view)))

    def on(self, dynamics: Dynamics) -> PathObservable:
        return _Bridged(self.function, dynamics)


class _Bridged(PathObservable):
    def __init__(self, function: Callable[..., Returned], dynamics: Dynamics) -> None:
        self._function, self._dynamics = function, dynamics
        self._smoothings: RecentlyUsed[Callable[[Array], Array]] = RecentlyUsed(_KEPT_SMOOTHINGS)

    def start(self, dynamics: Dynamics) -> Array:
        check_statewise(partial(self._height, 0.0), dynamics.initial)
        return np.ones((1, 1))

    def update(self, dynamics: Dynamics, move: Move, memory: Array) -> Array:
        h = float(f"{move.end - move.start:.12e}")
        stays, is_undefined = self._bridge(h, *move)
        if is_undefined.any() and memory[is_undefined].any():
            raise BlowUpError(f"the function of first_passage is NaN on some path at time {move.end:.6g}.")
        return memory * stays[:, None]

    def _bridge(
        self, h: float, start: float, end: float, before: Array, after: Array, bulge: Array | None = None
    ) -> tuple[Array, Array]:
        """Its chance not to pass, and whether the function is undefined at its end."""
        ends, kicks = ((start, before), (end, after)), partial(self._kicks, h, start + h / 2)
        heights = [self._height(time, state) for time, state in ends]
        slopes = [self._slopes(kicks, *end, height) for height, end in zip(heights, ends, strict=True)]
        first, last = (g / _lengths(slope) for g, slope in zip(heights, slopes, strict=True))
        if bulge is None:
            stays = _stays(first, last)
        else:
            nearer = np.where((np.abs(first) < np.abs(last))[:, None], *slopes)
            middle = (first + last + self._along(nearer, bulge)) / 2
            stays = _stays(first, 2 * middle) * _stays(2 * middle, last)
        return stays * (np.sign(heights[0]) * np.sign(heights[1]) > 0), np.isnan(heights[1])

    def finish(self, view: View, integrals: Sequence[Array], memory: Array) -> Returned:
        chance = 1 - memory[:, 0] * (self._read(view) != 0)
        return chance.reshape(-1, *[1] * len(self._dynamics.layout.shape))

    def _read(self, view: View) -> Array:
        reading = Reading.of(self._dynamics.layout.space, view)
        returned = reading(call_on_state, self._function, view)
        numbers = self._dynamics.layout.read_numbers(returned, reading.count())
        kind = np.asarray(returned).dtype.kind
        if numbers is None or numbers.size != len(numbers) or kind in "bc":
            raise ValueError(
                "first_passage takes a function with one real number per state, which is zero on the "
                "barrier, such as y[0] - 1 or u.integral() - 1; not a condition or a field."
            )
        return numbers.reshape(-1)

    def _height(self, time: float, state: Array) -> Array:
        return np.broadcast_to(self._read(self._dynamics.layout.view(time, state)), len(state))

    def _slopes(
        self, kicks_at: Callable[[float, Array], Iterator[Array]], time: float, state: Array, height: Array
    ) -> Array:
        """What each direction of one step's noise does to the function, shape (batch, directions).

        It is read half way to the barrier, which makes the distance right to second order.
        """
        kicks = list(kicks_at(time, state))
        here = self._changes(time, state, height, kicks)
        length = _lengths(here)
        shares = here * (np.clip(height / length, -_FAR, _FAR) / length / 2)[:, None]
        shares = np.where(np.isfinite(shares), shares, 0)
        nearer = state - sum(shares[:, index, None] * kick for index, kick in enumerate(kicks))
        there = self._changes(time, nearer, self._height(time, nearer), kicks_at(time, nearer))
        return np.where((_lengths(there) > length / 4)[:, None], there, here)

    def _changes(self, time: float, state: Array, height: Array, kicks: Iterable[Array]) -> Array:
        nudged = [self._height(time, state + _NUDGE * kick) for kick in kicks]
        return (np.stack(nudged) - height).T / _NUDGE if nudged else state[:, :0]

    def _along(self, slopes: Array, normals: Array) -> Array:
        """The standard normal number that moves the function, from one for each Brownian motion."""
        groups = [normals[:, columns] for columns in self._dynamics.noise.columns]
        units = [_directions(group.shape[1]) for group in groups]
        own = np.hstack([group @ unit.T / _lengths(unit) for group, unit in zip(groups, units, strict=True)])
        along = np.einsum("ij,ij->i", slopes, own) / _lengths(slopes)
        return np.where(np.isnan(along), 0, along)

    def _kicks(self, h: float, middle: float, time: float, state: Array) -> Iterator[Array]:
        """Changes of state whose covariance is that of one step's noise."""
        noise, view = self._dynamics.noise, self._dynamics.layout.view(time, state)
        # Stiff modes move far less in a step than their noise alone would make them.
        smooth = self._smoothings.get(h, lambda: self._dynamics.semigroup.smoothings(h)[0])
        for term in noise.terms:
            amplitude = term.amplitude(middle, view)
            for unit in np.sqrt(h) * _directions(len(term.modes.labels)):
                yield smooth(term.change(amplitude * term.modes(unit[None])))


def _lengths(rows: Array) -> Array:
    return np.sqrt(np.einsum("ij,ij->i", rows, rows))


def _stays(first: Array, last: Array) -> Array:
    """The chance that a bridge keeps its side. Where the function is flat or undefined, it is taken to."""
    return np.fmin(-np.expm1(-2 * np.maximum(first * last, 0)), 1)


@lru_cache(4)
def _directions(modes: int) -> Array:
    """Increments that stand for all the modes. Beyond the first, modes share directions, with mixed signs."""
    if modes <= _MOST_DIRECTIONS:
        return np.eye(modes)
    own, columns = _MOST_DIRECTIONS // 2, np.arange(modes)
    directions = np.zeros((_MOST_DIRECTIONS, modes))
    rows = np.where(columns < own, columns, own + columns % own)
    directions[rows, columns] = np.random.default_rng(0).choice([-1.0, 1.0], modes)
    return directions


def first_passage(function: Callable[..., Returned]) -> PathObservable:
    """The observable that is 1 once function(X_t) has reached zero, from the side on which it began.

    Time is continuous: passages between the steps count too. Its mean at time T is P(τ ≤ T), so several
    output times give the distribution of the first passage time τ.

    Args:
        function: `lambda u: ...`, with one number per state. It should be smooth near the barrier.

    Returns:
        An observable for `expect` and `moments`.

    Examples:
        >>> walk = sc.SDE(drift=0.5, noise=[1.0], calculus="ito", initial=0.0)
        >>> passed = sc.expect(walk, sc.first_passage(lambda y: y[0] - 1), time=1.0, seed=0)
        >>> print(f"{passed.value:.2f}")
        0.49
    """
    if not callable(function):
        raise TypeError(f"expected a function of the state, such as lambda y: y[0] - 1, got {function!r}.")
    return FirstPassage(function)
