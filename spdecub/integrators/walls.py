"""Telling that a step has overshot from an exponential wall or a pole, to where the field is mild.

However long such a step is, its corrections are no larger than at a jump, so it would pass for stable.
"""

from collections.abc import Callable

import numpy as np

from spdecub._typing import Array
from spdecub.integrators.rows import confirmed, squares
from spdecub.thresholds import WALL_BEND, WALL_REMAINDER


def is_off_a_wall(
    field: Callable[..., Array], state: Array, move: Array, first: Array, later: Array, *given: Array
) -> Array:
    """Whether the field fell from `first` to `later` over the move, and bends sharply at its start.

    `field(state, *given)` is read as far behind that. The two changes of a linear field cancel.
    """

    def bends(state: Array, move: Array, first: Array, later: Array, *given: Array) -> Array:
        try:
            ahead, behind = later - first, field(state - move, *given) - first
        except Exception:  # no path goes there, so the user's function need not be defined
            return np.zeros(len(state), bool)
        return squares(behind + ahead) > WALL_BEND * squares(ahead)

    has_fallen = squares(later) < WALL_REMAINDER**2 * squares(first)
    return confirmed(has_fallen, bends, state, move, first, later, *given)
