"""Rounding off the kinks of options, on a scale that shrinks with the steps, and hedging them once.

A derivative's samples jump at a kink, which spoils quasi-random points and the differences between levels.
The kink is averaged over a kernel of no variance whose width goes by √h. That changes a mean by order h², as
the steps themselves do, so the estimate of the step error covers it.

Discounted flows are martingales. So taking a fixed share of them off an option, less their value today, keeps
its mean. With the chance of exercise as that share, most of what is linear in the noise goes.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from spdecub._typing import Array
from spdecub.hjm.factors import Factor
from spdecub.hjm.space.curve_space import CurveSpace
from spdecub.spaces.field import spread

_WIDTH = 1.4  # of a step's deviation. With one step to the date, the chance of exercise is off by under 1 %


class Rounded(NamedTuple):
    """Options at one date, one in each row."""

    widths: Array
    """Of the kernel, after a step of one year."""
    hedges: Array
    today: Array
    """What the flows are worth."""

    @classmethod
    def of(
        cls,
        space: CurveSpace,
        factors: Sequence[Factor],
        time: float,
        waits: tuple[float, ...],
        weights: Array,
    ) -> Rounded:
        """From each row of `weights` on bonds, with the volatilities of today's curve."""
        time, grid = time * (1 - 1e-9), space.grid  # on the near side of any break
        curve = space.field(np.zeros((1, space.size)), time, grid)
        sigmas = np.vstack([spread(grid, factor(time, curve)) for factor in factors])
        deviations = np.linalg.norm(weights @ grid.exponents(waits)[:, :-1] @ sigmas.T, axis=1, keepdims=True)
        today = weights.sum(axis=1, keepdims=True)
        chances = scipy.special.ndtr(today / (deviations * math.sqrt(time) + 1e-100))
        return cls(_WIDTH * deviations, chances, today)

    def __call__(self, flows: Array, h: float) -> Array:
        """In place of the flows' positive parts, after a step of this length."""
        return positive_part(flows, math.sqrt(h) * self.widths) - self.hedges * (flows - self.today)


def positive_part(values: Array, width: Array) -> Array:
    """The mean of (value + width · z)⁺ over the kernel 15/32 (3 − 10 z² + 7 z⁴) on [−1, 1]."""
    distance = np.minimum(np.abs(values) / (width + 1e-100), 1)
    square = distance * distance
    bump = 5 + square * (45 + square * (7 * square - 25)) - 32 * distance
    return np.maximum(values, 0) + width / 64 * bump
