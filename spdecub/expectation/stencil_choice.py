"""Choosing the step in each parameter, and bounding the error of a difference quotient on it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spdecub import thresholds
from spdecub._typing import Array
from spdecub.errors import BlowUpError
from spdecub.execution.runner import Resources
from spdecub.expectation.stencil_reading import Reader
from spdecub.expectation.stencils import Family, Stencil, admitted, first_step
from spdecub.methods.multilevel.tolerance import Tolerance
from spdecub.thresholds import DIFFERENCING_SHARE

_MOST_ROUNDS = 6  # of shrinking the steps, by up to 16 each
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
    """The sample of a path that crosses a jump in the payoff, which may be too rare to have been seen."""
    cost: int
    """In path steps of one problem."""


def choose_stencils(
    family: Family, scales: Sequence[float], tolerance: Tolerance, uncertainty: Array, resources: Resources
) -> Choice:
    """The longest steps, up to about a first guess, whose error takes a small share of the tolerance.

    Long steps keep the variance of a jumping payoff's differences small, and make sure that the jump is seen.
    `uncertainty` is the width of an interval that holds any systematic error of each value.
    """
    stencils = [admitted(family, i, first_step(scale or 1, tolerance)) for i, scale in enumerate(scales)]
    read, paths, cost, rounds = Reader(family, resources), 0, 0, 0
    while True:
        try:
            seen = read(stencils, paths)
        except BlowUpError:
            if (rounds := rounds + 2) > _MOST_ROUNDS:
                raise
            stencils = _shrunk(stencils, np.full(len(stencils), 16))
            continue
        paths, cost, steps = seen.paths, cost + seen.cost, np.array([each.step for each in stencils])
        blur = np.copysign(seen.noise, seen.slopes)
        size = family.magnitude(seen.slopes + blur)
        least = np.maximum(
            family.magnitude((seen.slopes - blur) * (np.abs(seen.slopes) > seen.noise)), size / 8
        )
        allowed = tolerance.allowed(least) + 1e-100
        is_drowned = (np.abs(seen.slopes) <= 1e5 * seen.round_off).all(axis=(0, 2))
        is_tiny = is_drowned & (steps < first_step(1e-2, tolerance)) & (rounds == 0)
        if is_tiny.any():  # a parameter such as 1e-12 is as good as 0
            stencils = [
                admitted(family, i, first_step(1, tolerance)) if is_tiny[i] else each
                for i, each in enumerate(stencils)
            ]
            rounds += 1
            continue

        floor = uncertainty * np.array([(2 if each.side else 0.5) / each.step for each in stencils])[:, None]
        unseen = (size == 0) & (seen.drift + seen.drift_noise + seen.round_off == 0)
        signal, noise, kink, fixed = (
            (part / (DIFFERENCING_SHARE * allowed)).max(axis=(0, 2))
            for part in (seen.drift, seen.drift_noise, seen.kink, floor * (size > 0))
        )
        is_swinging = (seen.missed > allowed / 2).any(axis=(0, 2))
        if is_swinging.any() and (rounds := rounds + 1) <= _MOST_ROUNDS:
            stencils = _shrunk(stencils, np.where(is_swinging, _OUT_OF_TUNE, 1))
            continue
        # Where payoffs jump, short steps are dear, so the error gets a larger share and more paths.
        # Smooth samples hardly differ between the stencils, and there a shorter step costs nothing.
        is_jumpy = (seen.drift_noise > _SMOOTH_NOISE * seen.noise).any(axis=(0, 2))
        room, certain = np.where(is_jumpy & (noise > 0.5), _JUMPY_ROOM, 1), np.maximum(signal - noise, 0)
        # More paths pay sooner if the run itself will take far more.
        bearable = 1 if (seen.noise / allowed).max() ** 1.5 > 16 else 1.5 * _JUMPY_ROOM
        is_blurred = (noise > np.maximum(np.where(is_jumpy, bearable, 4), certain)).any()
        is_blurred |= unseen.all(axis=(0, 2)).any()
        # A parameter may be small beside the scale on which it acts. Paths then cross jumps seldom or never.
        is_noisy = (noise > 1.5 * _JUMPY_ROOM) & (certain + kink == 0)
        is_noisy &= (seen.drift_noise > _JUMP_NOISE * seen.noise).any(axis=(0, 2))
        longest, reach = first_step(1, tolerance), seen.reach.max(axis=(0, 2))
        bendable = 1 / np.sqrt(signal + noise + kink + 1e-100)
        growth = np.where(is_noisy, 4, np.minimum(longest / np.where(reach > 0, reach, np.inf), bendable))
        growth *= is_noisy | seen.crossing.any(axis=(0, 2)) | (growth >= _BLIND_GROWTH)
        longer = _lengthened(family, stencils, np.minimum(growth, longest / steps))
        if longer != stencils and family.order == 1 and not rounds:
            stencils = longer
            continue
        is_clear = not unseen.any() and (2 * seen.noise <= size).all()  # or the run may be hopeless
        is_affordable = 4 * seen.work <= thresholds.DIFFERENCING_WORK * (16 if is_clear else 1)
        if is_blurred and is_affordable and 8 * seen.cost <= (tolerance.budget or math.inf):
            paths *= 4
            continue
        # A shorter step magnifies the values' own uncertainty.
        excess = np.fmin((signal + noise) / room, np.sqrt((signal + noise) / np.maximum(fixed, 1e-100)))
        is_far = ((certain > 4 * room) & (excess > 4)) | (kink > np.maximum(2, fixed))
        if is_far.any() and (rounds := rounds + 1) <= _MOST_ROUNDS:
            factors = np.clip(1.2 * np.maximum(np.sqrt(certain / room), np.cbrt(kink)), 1.5, 16)
            stencils = _shrunk(stencils, np.where(is_far, factors, 1))
            continue
        # The bound falls at a known order in the step, so a modest change needs no new reading.
        factors = np.where(is_far, 1, np.clip(excess ** (1 / family.order), 1, 16))
        stencils = _shrunk(stencils, factors)
        bias = (seen.drift + seen.drift_noise) / factors[:, None] ** family.order
        bias += seen.kink + seen.missed + floor * factors[:, None]
        slopes = np.where(np.abs(seen.slopes) > seen.round_off, seen.slopes, 0)
        return Choice(
            stencils, slopes, seen.noise, paths, bias, unseen, seen.crossing * factors[:, None], cost
        )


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
