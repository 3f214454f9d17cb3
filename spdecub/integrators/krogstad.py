"""One step of Krogstad's exponential Runge–Kutta method, and the test of whether it was too long."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from spdecub._typing import Array
from spdecub.integrators.exponential import Piece, within
from spdecub.integrators.rows import confirmed, squares
from spdecub.integrators.walls import is_off_a_wall
from spdecub.thresholds import (
    ACCURACY_HALVINGS,
    ACCURATE_STAGE_RATIO,
    JUMP_RETURN,
    NEGLIGIBLE_CORRECTION,
    STABLE_STAGE_RATIO,
    WALL_RATIO,
)


class Stages(NamedTuple):
    """A step from `state` to `end`, with the four values of the field that it read."""

    time: float
    h: float
    state: Array
    end: Array
    predicted: Array
    """The state at half time, by Euler's method."""
    correction: Array
    """What the second value adds to that."""
    values: tuple[Array, Array, Array, Array]


def krogstad(piece: Piece, time: float, h: float, state: Array) -> Stages:
    combine = piece.combination
    first = piece.velocity(time, state)
    predicted = combine(h / 2, ((1, 0), (0, h / 2)))(state, first)
    second = piece.velocity(time + h / 2, predicted)
    correction = combine(h / 2, ((0, 0, h),))(second - first)
    third = piece.velocity(time + h / 2, predicted + correction)
    last_stage = combine(h, ((1, 0, 0), (0, h, -2 * h), (0, 0, 2 * h)))(state, first, third)
    fourth = piece.velocity(time + h, last_stage)
    table = ((1, 0, 0, 0), (0, h, -3 * h, 4 * h), (0, 0, 2 * h, -4 * h), (0, 0, -h, 4 * h))
    end = combine(h, table)(state, first, second + third, fourth)
    return Stages(time, h, state, end, predicted, correction, (first, second, third, fourth))


def is_too_long(piece: Piece, stages: Stages, halvings: int) -> Array:
    """The rows in which a second correction of the middle stage is not clearly smaller than the first."""
    time, h, state, _, predicted, correction, (first, second, third, fourth) = stages
    if len(second) < len(state):  # the field is the same for all of them
        return np.zeros(len(state), bool)
    ratio, negligible = _limits(piece.fineness, halvings)
    correct = piece.combination(h / 2, ((0, 0, h),))
    response, size = third - second, squares(correction)
    if not math.isfinite(fourth.sum()):
        response += 0 * fourth  # it may leave a field's domain, as that of a root, when the others do not
    speeds = () if piece.speeds is None else (piece.speeds,)

    def field(time: float, state: Array, speeds: Array | None = None) -> Array:
        return piece.field(within(time, piece.window), state, speeds)

    def diverges(state: Array, response: Array, size: Array, *stages: Array) -> Array:
        scale, again = squares(state), correct(response)
        limit = np.minimum(ratio**2 * size, np.finfo(size.dtype).max / 2) + negligible**2 * scale
        is_suspect = ~(squares(again) <= limit) & np.isfinite(scale)
        if not piece.looks_twice:
            return is_suspect
        return confirmed(is_suspect, diverges_again, again, size, *stages)

    def diverges_again(
        again: Array, size: Array, correction: Array, middle: Array, third: Array, *speeds: Array
    ) -> Array:
        last = correct(field(time + h / 2, middle + again, *speeds) - third)
        settles = squares(last) <= ratio**4 * size
        if halvings:  # at a jump the corrections go back and forth on steps of any length
            settles |= squares(last - correction) <= JUMP_RETURN**2 * size
        return ~settles

    # Ignoring the generator's damping clears most rows at little cost. NaN is never cleared.
    is_suspect = ~(h * h / 4 * squares(response) <= ratio**2 * size)
    if not piece.looks_twice:
        return confirmed(is_suspect, diverges, state, response, size)
    middle, move = predicted + correction, predicted - state
    is_steep = confirmed(is_suspect, diverges, state, response, size, correction, middle, third, *speeds)
    is_bent = size > WALL_RATIO**2 * squares(move)
    is_wall = partial(is_off_a_wall, partial(field, time))
    return is_steep | confirmed(is_bent, is_wall, state, move, first, second, *speeds)


def _limits(fineness: float, halvings: int) -> tuple[float, float]:
    """The largest ratio of two corrections that passes, and the correction too small to count.

    Levels that halved their way to the same inner steps would agree, however wrong they were. So a grid of
    fineness n is √n times as strict, and the error of its inner steps falls at order 2 like any other.
    """
    if halvings >= ACCURACY_HALVINGS:
        return STABLE_STAGE_RATIO, NEGLIGIBLE_CORRECTION
    strictness = math.sqrt(max(fineness, 1))
    return ACCURATE_STAGE_RATIO / strictness, NEGLIGIBLE_CORRECTION / strictness**3
