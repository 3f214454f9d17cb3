"""Telling that a step has overshot from an exponential wall or a pole, to where the field is mild.

However long such a step is, its corrections are no larger than at a jump, so it would pass for stable.
"""

from spdecub._typing import Array
from spdecub.integrators.rows import squares
from spdecub.thresholds import WALL_BEND, WALL_REMAINDER


def has_died(first: Array, later: Array) -> Array:
    """Whether little is left of the field at the start."""
    return squares(later) < WALL_REMAINDER**2 * squares(first)


def is_off_a_wall(behind: Array, ahead: Array) -> Array:
    """From the field's changes, as far behind the start as ahead of it. Those of a linear field cancel."""
    return squares(behind + ahead) > WALL_BEND * squares(ahead)
