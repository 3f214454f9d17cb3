"""Finding parameters that move a jump in space, such as the position of an interface.

A grid meets the jump point by point. The value is then a staircase, on whose treads its slope seems to be 0.
"""

from collections.abc import Callable

import numpy as np

from spdecub._typing import Array
from spdecub.thresholds import NARROW_STENCIL

_WIDTHS, _HALVINGS = (1, 4, 16), 14


def step_across_stairs(data: Callable[[float], Array | None], step: float) -> float | None:
    """A step of at least this length over which the data jump, if there is one.

    `data` gives their values for a shift of the parameter, or None if it may not go there.
    """

    def change(low: float, high: float) -> float:
        before, after = data(low), data(high)
        return np.nan if before is None or after is None else float(np.linalg.norm(after - before))

    slope = change(0, NARROW_STENCIL * step) / (NARROW_STENCIL * step)
    for width in np.multiply(step, _WIDTHS).tolist():
        if change(-width, width) > 2 * slope * 2 * width:
            return width if _holds_a_jump(change, -width, width) else None
        if slope:
            break
    return None


def _holds_a_jump(change: Callable[[float, float], float], low: float, high: float) -> bool:
    """Halving a short interval halves a smooth change, and leaves a jump as it is."""
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        left, right = change(low, middle), change(middle, high)
        low, high = (low, middle) if left > right else (middle, high)
    return max(left, right) > 4 * min(left, right)
