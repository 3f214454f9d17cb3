"""Letting the user's functions write to what they receive or have returned, without anyone else seeing it."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from spdecub.expressions.recording import RecordedArray
from spdecub.spaces.field import LENDS_VALUES, ArrayHabits

Returned = TypeVar("Returned")

_ARRAYS = (np.ndarray, RecordedArray)


def call_on_state(function: Callable[..., Returned], *arguments: object) -> Returned:
    """`function(*arguments)`, where fields among them are shared with the solver and with other functions.

    Few functions write, so they get the state itself, which is read-only. One that trips over that is called
    again with copies, and with `values` that take writes too.
    """
    # The time is always Python's number. NumPy's has other rules: its True + True is True.
    arguments = tuple(float(each) if type(each) is np.float64 else each for each in arguments)
    try:
        return _kept(function(*arguments))
    except ValueError as error:
        if "read-only" not in str(error) or not any(isinstance(each, ArrayHabits) for each in arguments):
            raise
    token = LENDS_VALUES.set(True)
    try:
        copies = (each.copy() if isinstance(each, ArrayHabits) else each for each in arguments)
        return _kept(function(*copies))
    finally:
        LENDS_VALUES.reset(token)


def _kept(returned: Returned) -> Returned:
    """The function may fill the same array again on its next call."""
    return returned.copy("K") if type(returned) in _ARRAYS else returned  # type: ignore[attr-defined]
