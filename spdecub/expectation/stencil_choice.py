"""Choosing the step in each parameter, and bounding the error of a difference quotient on it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spdecub._deadline import Stopped
from spdecub._typing import Array
from spdecub.errors import BlowUpError
from spdecub.execution.runner import Resources
from spdecub.expectation.stencil_reading import Reader, Reading
from spdecub.expectation.stencils import Family, Stencil, admitted, first_step
from spdecub.methods.multilevel.tolerance import Tolerance
from spdecub.thresholds import DIFFERENCING_SHARE, TASK_WORK

_EACH = 0, 2  # the axes that a parameter's numbers are pooled over
_MOST_ROUNDS = 6  # of shrinking the steps, by up to 60 each
_OUT_OF_TUNE = 9 * math.sqrt(3)  # by which a step shrinks that may have spanned whole periods
_BLIND_GROWTH = 16  # of a step, that is worth another reading where no jump is known
_JUMPY_ROOM = 2.7  # times the usual share. With a variance of 1/step, a third of the tolerance is cheapest
_SMOOTH_NOISE = 0.01  # of a slope's noise, in that of its check. A kink gives several times more
_JUMP_NOISE = 0.15  # the same for a jump, which gives √(4/5) / 4


class Choice(NamedTuple):
    """The stencils, and what was seen of them, in arrays of shape (output times, parameters, columns)."""

    stencils: list[Stencil]
    slopes: Array
    noise: Array
    """The slopes' sampling error, on so many `paths`."""
    paths: int
    bias: Array
    unseen: Array
    crossing: Array
    """As in `Reading`. Such paths may be too rare to have been seen."""
    cost: int
    """In path steps of one problem."""
    was_stopped: bool = False
    """Whether time or budget ran out first. Another call may then choose otherwise."""


def choose_stencils(
    family: Family, scales: Sequence[float], tolerance: Tolerance, uncertainty: Array, resources: Resources
) -> Choice:
    """The longest steps, up to about a first guess, whose error takes a small share of the tolerance.

    Long steps keep the variance of a jumping payoff's differences small, and make sure that the jump is seen.
    `uncertainty` is the width of an interval that holds any systematic error of each value.
    """
    stencils = [_first(family, i, first_step(scale or 1, tolerance)) for i, scale in enumerate(scales)]
    read, paths, cost, rounds = Reader(family, resources, tolerance.budget), 0, 0, 0
    verdict = None
    while True:
        try:
            seen = read(stencils, paths)
        except Stopped:
            choice = verdict.choice(cost) if verdict else _unchecked(stencils, family.shape(stencils))
            return choice._replace(was_stopped=True)
        except BlowUpError:
            if (rounds := rounds + 2) > _MOST_ROUNDS:
                raise
            stencils = _shrunk(stencils, np.full(len(stencils), 16 ** (rounds / 2)))
            continue
        paths, cost = seen.paths, cost + seen.cost
        verdict = _Verdict(family, stencils, seen, tolerance, uncertainty)
        if not rounds and (other := verdict.as_if_at_zero()):
            stencils, rounds = other, 1
        elif rounds < _MOST_ROUNDS and (other := verdict.within_a_swing()):
            stencils, rounds = other, rounds + 1
        elif not rounds and (other := verdict.long_enough_to_cross()):
            stencils = other
        elif verdict.wants_more_paths():
            paths *= 4
        elif rounds < _MOST_ROUNDS and (other := verdict.far_shorter()):
            stencils, rounds = other, rounds + 1
        else:
            return verdict.choice(cost)


def _unchecked(stencils: list[Stencil], shape: tuple[int, ...]) -> Choice:
    zero = np.zeros(shape)
    return Choice(stencils, zero, zero, paths=0, bias=zero, unseen=zero == 0, crossing=zero, cost=0)


class _Verdict:
    """What one reading says of the stencils. A method that offers others returns None if these will do.

    The bound on each parameter's error, its noise and so on are in units of the share that it may take.
    """

    def __init__(
        self, family: Family, stencils: list[Stencil], seen: Reading, tolerance: Tolerance, uncertainty: Array
    ) -> None:
        self._family, self._stencils, self._seen, self._tolerance = family, stencils, seen, tolerance
        self._steps, blur = np.array([each.step for each in stencils]), np.copysign(seen.noise, seen.slopes)
        self._size = family.magnitude(seen.slopes + blur)
        least = family.magnitude((seen.slopes - blur) * (np.abs(seen.slopes) > seen.noise))
        self._allowed = tolerance.allowed(np.maximum(least, self._size / 8)) + 1e-100
        self._floor = (
            uncertainty * (np.where([each.side for each in stencils], 2, 0.5) / self._steps)[:, None]
        )
        self._unseen = (self._size == 0) & (seen.drift + seen.drift_noise + seen.round_off == 0)
        signal, self._noise, self._kink, fixed = (
            (part / (DIFFERENCING_SHARE * self._allowed)).max(axis=_EACH)
            for part in (seen.drift, seen.drift_noise, seen.kink, self._floor * (self._size > 0))
        )
        self._bound, self._certain = signal + self._noise, np.maximum(signal - self._noise, 0)
        # Where payoffs jump, short steps are dear, so the error gets a larger share and more paths.
        # Smooth samples hardly differ between the stencils, and there a shorter step costs nothing.
        self._is_jumpy = (seen.drift_noise > _SMOOTH_NOISE * seen.noise).any(axis=_EACH)
        self._room = np.where(self._is_jumpy & (self._noise > 0.5), _JUMPY_ROOM, 1)
        self._may_shrink = ~np.array([each.spans_stairs for each in stencils])
        # A shorter step magnifies the values' own uncertainty.
        self._excess = np.fmin(self._bound / self._room, np.sqrt(self._bound / np.maximum(fixed, 1e-100)))
        is_biased = (self._certain > 4 * self._room) & (self._excess > 4)
        self._is_far = (is_biased | (self._kink > np.maximum(2, fixed))) & self._may_shrink

    def as_if_at_zero(self) -> list[Stencil] | None:
        """For a parameter such as 1e-12, whose steps drown in round-off."""
        is_drowned = (np.abs(self._seen.slopes) <= 1e5 * self._seen.round_off).all(axis=_EACH)
        if not (is_tiny := is_drowned & (self._steps < first_step(1e-2, self._tolerance))).any():
            return None
        step, own = first_step(1, self._tolerance), enumerate(self._stencils)
        return [admitted(self._family, i, step) if is_tiny[i] else each for i, each in own]

    def within_a_swing(self) -> list[Stencil] | None:
        """Where the value goes back and forth within a step, or has done all its changing.

        Five steps then give a fifth of the quotient, which may be far too small for any `atol` to notice.
        """
        seen, size = self._seen, np.abs(self._seen.slopes)
        is_saturated = (np.abs(5 * seen.drift - size) < size / 8) & (size > 4 * (seen.noise + seen.round_off))
        factors = np.where((seen.missed > self._allowed / 2).any(axis=_EACH), _OUT_OF_TUNE, 1)
        factors = np.where(is_saturated.any(axis=_EACH), 4 * _OUT_OF_TUNE, factors) ** self._may_shrink
        return _shrunk(self._stencils, factors) if (factors > 1).any() else None

    def long_enough_to_cross(self) -> list[Stencil] | None:
        """Where a parameter is small beside the scale on which it acts, so that few paths cross a jump."""
        if self._family.order > 1:  # its payoffs do not jump
            return None
        seen, longest = self._seen, first_step(1, self._tolerance)
        is_noisy = (self._noise > 1.5 * _JUMPY_ROOM) & (self._certain + self._kink == 0)
        is_noisy &= (seen.drift_noise > _JUMP_NOISE * seen.noise).any(axis=_EACH)
        reach, bendable = seen.reach.max(axis=_EACH), 1 / np.sqrt(self._bound + self._kink + 1e-100)
        growth = np.where(is_noisy, 4, np.minimum(longest / np.where(reach > 0, reach, np.inf), bendable))
        growth *= is_noisy | seen.crossing.any(axis=_EACH) | (growth >= _BLIND_GROWTH)
        longer = _lengthened(self._family, self._stencils, np.minimum(growth, longest / self._steps))
        return longer if longer != self._stencils else None

    def wants_more_paths(self) -> bool:
        seen = self._seen
        # They pay sooner if the run itself will take far more.
        bearable = 1 if (seen.noise / self._allowed).max() ** 1.5 > 16 else 1.5 * _JUMPY_ROOM
        is_blurred = self._noise > np.maximum(np.where(self._is_jumpy, bearable, 4), self._certain)
        is_blurred |= (seen.hidden > DIFFERENCING_SHARE * self._allowed).any(axis=_EACH) & self._may_shrink
        # Otherwise the run may be hopeless.
        is_clear = not self._unseen.any() and (2 * seen.noise <= self._size).all()
        return bool(
            (is_blurred | self._unseen.all(axis=_EACH)).any()
            and 4 * seen.work <= TASK_WORK * (16 if is_clear else 1)
            and 8 * seen.cost <= (self._tolerance.budget or math.inf)
        )

    def far_shorter(self) -> list[Stencil] | None:
        factors = np.clip(1.2 * np.maximum(np.sqrt(self._certain / self._room), np.cbrt(self._kink)), 1.5, 16)
        return _shrunk(self._stencils, np.where(self._is_far, factors, 1)) if self._is_far.any() else None

    def choice(self, cost: int) -> Choice:
        """The bound falls at a known order in the step, so a modest change needs no new reading."""
        seen, order = self._seen, self._family.order
        stays = self._is_far | ~self._may_shrink
        factors = np.where(stays, 1, np.clip(self._excess ** (1 / order), 1, 16))[:, None]
        bias = (seen.drift + seen.drift_noise) / factors**order
        bias += seen.kink + seen.missed + self._floor * factors
        bias = np.fmax(bias, ~self._may_shrink[:, None] * np.abs(seen.slopes))
        slopes = np.where(np.abs(seen.slopes) > seen.round_off, seen.slopes, 0)
        stencils, crossing = _shrunk(self._stencils, factors[:, 0]), seen.crossing * factors
        return Choice(stencils, slopes, seen.noise, seen.paths, bias, self._unseen, crossing, cost)


def _first(family: Family, index: int, step: float) -> Stencil:
    longer = family.stairs(index, step)
    return replace(admitted(family, index, longer or step), spans_stairs=bool(longer))


def _shrunk(stencils: Sequence[Stencil], factors: Array) -> list[Stencil]:
    return [replace(each, step=each.step / f) for each, f in zip(stencils, factors.tolist(), strict=True)]


def _lengthened(family: Family, stencils: Sequence[Stencil], factors: Array) -> list[Stencil]:
    """Those that gain at least four times, and need not become one-sided for it."""
    longer = list(stencils)
    for index in np.flatnonzero(factors >= 4).tolist():
        own = stencils[index]
        if (other := admitted(family, index, own.step * factors.item(index))).side == own.side:
            longer[index] = other if other.step >= 4 * own.step else own
    return longer
