"""The slope of a function that is known by its values alone."""

from collections.abc import Callable

import numpy as np

from spdecub._typing import Array

_WIDENING = 2**7  # from the best step of second order, about ε^⅓, to that of fourth order, about ε^⅕
_OF_SLOPE, _OF_CURVATURE, _OF_VALUE = 1e-7, 1e-4, 1e-14  # what the fourth difference may be, if it is smooth


def slope(along: Callable[[float], Array], here: Array, step: float) -> Array:
    """The derivative at 0 of `along`, which is `here` there. The `step` suits a difference of second order.

    It is of fourth order, and takes four values. Two more are taken if any place is not smooth on that scale.
    """
    try:
        with np.errstate(all="ignore"):
            wide, is_smooth = _fourth_order(along, here, _WIDENING * step)
    except Exception:  # the longer steps have left the function's domain
        return _second_order(along, here, step)
    if is_smooth.all():
        return wide
    return np.where(is_smooth, wide, _second_order(along, here, step))


def _fourth_order(along: Callable[[float], Array], here: Array, step: float) -> tuple[Array, Array]:
    ahead, behind = along(step) - here, along(-step) - here
    far_ahead, far_behind = along(2 * step) - here, along(-2 * step) - here
    first, second = ahead - behind, ahead + behind
    fourth = far_ahead + far_behind - 4 * second
    allowed = _OF_SLOPE * np.abs(first) + _OF_CURVATURE * np.abs(second) + _OF_VALUE * np.abs(here)
    return (8 * first - far_ahead + far_behind) / (12 * step), np.abs(fourth) - allowed <= 0


def _second_order(along: Callable[[float], Array], here: Array, step: float) -> Array:
    forward, backward = along(step) - here, here - along(-step)
    difference = forward + backward
    if not np.abs(forward - backward).max() <= 1e-4 * np.abs(difference).max():
        # Next to a jump, or to the edge of the function's domain, only the gentler side tells the slope.
        gentler = np.where((np.abs(backward) < np.abs(forward)) | np.isnan(forward), backward, forward)
        difference = np.where(np.abs(forward - backward) <= 0.5 * np.abs(difference), difference, 2 * gentler)
    return difference / (2 * step)
