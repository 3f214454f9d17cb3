"""Choosing the step in each parameter, and bounding the error of a difference quotient on it."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np

from spdecub import thresholds
from spdecub._typing import Array
from spdecub.errors import BlowUpError
from spdecub.execution.runner import Resources, TaskRunner
from spdecub.methods.base import bound
from spdecub.methods.differences import Differences
from spdecub.methods.multilevel.start import KICKS, MATRIX, schemes_that_converge
from spdecub.methods.multilevel.tolerance import Tolerance
from spdecub.methods.pilot_runs.paths import round_off
from spdecub.methods.pilot_runs.time_scales import coarsest_grid
from spdecub.methods.problem import power_of_two_below
from spdecub.methods.sampling.monte_carlo import QuasiMonteCarlo
from spdecub.methods.time_grid import TimeGrid
from spdecub.thresholds import DIFFERENCING_SHARE, WIDE_STENCIL

Row = dict[float, float]
"""The weight of the value at each shift of one parameter."""

_MOST_ROUNDS = 6  # of shrinking the steps, by up to 16 each
_JUMPY_ROOM = 2.7  # times the usual share. With a variance of 1/step, a third of the tolerance is cheapest
_SMOOTH_NOISE = (
    0.01  # of a slope's noise, in that of its check. A kink in the payoff gives several times more
)
_JUMP_NOISE = 0.15  # the same for a jump, which gives √(4/5) / 4
_PILOT_SEED = 2**40 + 1  # the same in every run, and beyond the seeds that are drawn for users


@dataclass(frozen=True)
class Stencil:
    """A difference quotient of order 2 on this `step`: central, or towards the `side` 1 or −1 alone."""

    step: float
    side: int = 0
    order: float = 1
    """At which its error is known to fall. Where a second derivative jumps, that is only 1."""

    def slope(self, width: float = 1) -> Row:
        step = width * self.step * (self.side or 1)
        if self.side:
            return {0.0: -1.5 / step, step: 2 / step, 2 * step: -0.5 / step}
        return {step: 0.5 / step, -step: -0.5 / step}

    def checks(self) -> list[Row]:
        """The slope, a bound on its error, and half of any jump in the slope."""
        scale, bends = 1 / (WIDE_STENCIL**self.order - 1), [self._bend(1), self._bend(WIDE_STENCIL)]
        drift = _combined([-scale, scale], [self.slope(), self.slope(WIDE_STENCIL)])
        return [self.slope(), drift, _combined(np.array([WIDE_STENCIL, -1]) / (2 * WIDE_STENCIL - 2), bends)]

    def _bend(self, width: float) -> Row:
        step = width * self.step
        return {} if self.side else {step: 1 / step, 0.0: -2 / step, -step: 1 / step}


def _combined(factors: Sequence[float] | Array, rows: Sequence[Row]) -> Row:
    shifts = dict.fromkeys(shift for row in rows for shift in row)
    return {s: sum(factor * row.get(s, 0) for factor, row in zip(factors, rows, strict=True)) for s in shifts}


class Family(Protocol):
    """The problems near one choice of the parameters."""

    order: float
    """As in `Stencil`."""

    def admits(self, index: int, shift: float) -> bool:
        """Whether the problem can be posed with this parameter shifted."""

    def checked(self, stencils: Sequence[Stencil]) -> tuple[Differences, TimeGrid]:
        """The first of the `checks` of every stencil, then the second and the third; and the times needed."""

    def magnitude(self, slopes: Array) -> Array:
        """What the slopes' relative errors are relative to."""


class Choice(NamedTuple):
    """The stencils, and what was seen of them, in arrays of shape (output times, parameters, columns)."""

    stencils: list[Stencil]
    slopes: Array
    noise: Array
    """The slopes' sampling error, on so many `paths`."""
    paths: int
    bias: Array
    unseen: Array
    cost: int
    """In path steps of one problem."""


class _Reading(NamedTuple):
    slopes: Array
    noise: Array
    """Of the slopes."""
    drift: Array
    drift_noise: Array
    kink: Array
    round_off: Array
    cost: int
    work: float


def first_step(scale: float, tolerance: Tolerance) -> float:
    """A step whose error is a small share of the tolerance, if the value bends on this scale."""
    return scale * float(np.clip(0.25 * math.sqrt(tolerance.rtol or thresholds.DEFAULT_RTOL), 1e-5, 0.03))


def choose_stencils(
    family: Family, scales: Sequence[float], tolerance: Tolerance, uncertainty: Array, resources: Resources
) -> Choice:
    """The longest steps, up to about a first guess, whose error takes a small share of the tolerance.

    Long steps keep the variance of a jumping payoff's differences small, and make sure that the jump is seen.
    `uncertainty` is the width of an interval that holds any systematic error of each value.
    """
    stencils = [_admitted(family, i, first_step(scale or 1, tolerance)) for i, scale in enumerate(scales)]
    read, paths, cost, rounds = _reader(family, resources), 0, 0, 0
    while True:
        try:
            seen, paths = read(stencils, paths)
        except BlowUpError:
            if (rounds := rounds + 2) > _MOST_ROUNDS:
                raise
            stencils = _shrunk(stencils, np.full(len(stencils), 16))
            continue
        cost, steps = cost + seen.cost, np.array([each.step for each in stencils])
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
                _admitted(family, i, first_step(1, tolerance)) if is_tiny[i] else each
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
        # Where payoffs jump, short steps are dear, so the error gets a larger share and more paths.
        # Smooth samples hardly differ between the stencils, and there a shorter step costs nothing.
        is_jumpy = (seen.drift_noise > _SMOOTH_NOISE * seen.noise).any(axis=(0, 2))
        room, certain = np.where(is_jumpy & (noise > 0.5), _JUMPY_ROOM, 1), np.maximum(signal - noise, 0)
        # More paths pay sooner if the run itself will take far more.
        bearable = 1 if (seen.noise / allowed).max() ** 1.5 > 16 else 1.5 * _JUMPY_ROOM
        is_blurred = (noise > np.maximum(np.where(is_jumpy, bearable, 4), certain)).any()
        is_blurred |= unseen.all(axis=(0, 2)).any()
        # A parameter may be small beside the scale on which it acts. Where payoffs jump, that is dear.
        is_short = (
            (noise > 1.5 * _JUMPY_ROOM) & (certain + kink == 0) & (4 * steps <= first_step(1, tolerance))
        )
        is_short &= (seen.drift_noise > _JUMP_NOISE * seen.noise).any(axis=(0, 2))
        if is_short.any() and family.order == 1 and not rounds:
            longer = [_admitted(family, i, 4 * s.step) if is_short[i] else s for i, s in enumerate(stencils)]
            if (
                all(new.step >= old.step for new, old in zip(longer, stencils, strict=True))
                and longer != stencils
            ):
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
        bias += seen.kink + floor * factors[:, None]
        slopes = np.where(np.abs(seen.slopes) > seen.round_off, seen.slopes, 0)
        return Choice(stencils, slopes, seen.noise, paths, bias, unseen, cost)


def _shrunk(stencils: Sequence[Stencil], factors: Array) -> list[Stencil]:
    return [replace(each, step=each.step / f) for each, f in zip(stencils, factors.tolist(), strict=True)]


def _admitted(family: Family, index: int, step: float) -> Stencil:
    """A central stencil if the parameter may move both ways, and otherwise one to the side that it may."""
    for shrunk in (step, step / 16, step / 256):
        sides = [side for side in (1, -1) if family.admits(index, side * WIDE_STENCIL * shrunk)]
        if len(sides) == 2:
            return Stencil(shrunk, 0, family.order)
        if sides and family.admits(index, 2 * WIDE_STENCIL * shrunk * sides[0]):
            return Stencil(shrunk, sides[0], family.order)
    return Stencil(shrunk)  # posing it shows the user's own error


def _reader(family: Family, resources: Resources) -> Callable[[list[Stencil], int], tuple[_Reading, int]]:
    """What reads the stencils' checks on some number of paths, or on a first few for 0."""
    resources, checked = replace(resources, checkpoint=None), lru_cache(1)(family.checked)

    def read(stencils: list[Stencil], paths: int) -> tuple[_Reading, int]:
        problem, grid = checked(tuple(stencils))
        with TaskRunner(problem, resources, {}, grid.times, _PILOT_SEED) as runner:
            scheme = schemes_that_converge(runner, grid)[0]
            scheme = "mild" if scheme in (KICKS, MATRIX) else scheme  # checkpoints know these slopes
            if np.isfinite(problem.order(scheme)):
                grid = coarsest_grid(runner, grid, scheme).grid.refined()
            work = problem.step_work * max(grid.steps, 1)
            paths = paths or int(
                np.clip(power_of_two_below(thresholds.FIRST_ROUND_WORK / 16 / work), 16, 2**10)
            )
            tally = QuasiMonteCarlo(paths).tally(runner, grid, _PILOT_SEED, scheme)
            last_bits = round_off(runner, grid, scheme)
        mean, noise, lost = (
            np.moveaxis(each.reshape(len(each), 3, len(stencils), -1), 1, 0)
            for each in (tally.mean, bound(tally.deviations), last_bits)
        )
        drift, blur = (np.where(each > lost[1], each, 0) for each in (np.abs(mean[1]), noise[1]))
        kink = np.maximum(np.abs(mean[2]) - 2 * noise[2] - lost[2], 0)
        cost = runner.cost * problem.members
        return _Reading(mean[0], noise[0], drift, blur, kink, lost[0], cost, paths * work), paths

    return read
