"""Finding volatilities that jump in the curve, or die out like a square root."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from spdecub._typing import Array
from spdecub.engine.problem import Problem
from spdecub.equation.statement import SPDE
from spdecub.expectation.request import has_rough_noise
from spdecub.hjm.factors import Factor
from spdecub.hjm.space.curve_space import CurveSpace
from spdecub.spaces.field import spread
from spdecub.thresholds import ROUGH_BEND

_DEVIATIONS, _LEAST_REACH = 6, 0.1  # how far the lines go: beyond any pilot path, and through zero rates
_POINTS = 1024  # a volatility that bends over a move of 2 % then passes
_TIMES = np.array([0.1, 0.4, 0.7, 0.99])  # of the whole time


def is_rough(equation: SPDE, end: float) -> bool:
    """Whether a volatility jumps or dies out where paths go."""
    return has_rough_noise(Problem.of(equation.dynamics, lambda f: f.at(0)), end)


def is_plainly_smooth(space: CurveSpace, factors: Sequence[Factor], end: float) -> bool:
    """Whether all volatilities are smooth far along parallel moves and along each factor's own.

    This takes a tenth of the time of `is_rough`, which has the last word on any that fail.
    """
    shares = np.linspace(-1, 1, _POINTS)

    def read(factor: Factor, time: float, state: Array) -> Array:
        return spread(space.grid, factor(time, space.field(state, time, space.grid)))

    def is_smooth(time: float, move: Array) -> bool:
        line = np.outer(np.append(move, 0), shares).T
        return all(
            np.abs(np.diff(values, 2, axis=0)).max(initial=0) <= ROUGH_BEND * np.abs(values).max()
            for values in (read(factor, time, line) for factor in factors)
        )

    with np.errstate(all="ignore"):
        for time in (end * _TIMES).tolist():
            reach = _DEVIATIONS * math.sqrt(len(factors) * time)
            moves = [reach * read(factor, time, np.zeros((1, space.size)))[0] for factor in factors]
            if not all(is_smooth(time, move) for move in [np.full_like(moves[0], _LEAST_REACH), *moves]):
                return False
    return True
