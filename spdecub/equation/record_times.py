"""Checking a field's record at the times of a run.

It is recorded with a symbol for the time, which a function may treat otherwise than a number. For instance
`spline(t).item(0)` reads one value off the symbol, and its record would keep that for ever.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from spdecub._typing import Array
from spdecub.compiler.kernels import Kernels
from spdecub.equation.dynamics import Dynamics
from spdecub.equation.replay import replayed
from spdecub.equation.vector_field import BoundField

_AGREEMENT = 1e-9  # of a field's largest value


def records_hold(dynamics: Dynamics, times: Array) -> bool:
    """Whether each field that reads the time and has a record gives what its record does."""
    fields = [field for field in dynamics.fields if not (field.is_autonomous or field.random)]
    wave = np.cos(np.arange(dynamics.layout.width)) * (1 + np.abs(dynamics.initial))
    states = dynamics.initial + np.array([[1e-2], [1.0]]) * wave
    with np.errstate(all="ignore"):
        for field in fields:
            if record := _record(dynamics, field, states):
                ours, theirs = (
                    np.array([each(time) for time in times.tolist()])
                    for each in (record, partial(_rates, field, states=states))
                )
                size = np.abs(theirs[np.isfinite(theirs)]).max(initial=0)
                if not np.allclose(ours, theirs, rtol=0, atol=_AGREEMENT * size, equal_nan=True):
                    return False
    return True


def _rates(field: BoundField, time: float, states: Array) -> Array:
    return np.broadcast_to(field.rates(time, states), states.shape)


def _record(dynamics: Dynamics, field: BoundField, states: Array) -> Callable[[float], Array] | None:
    if dynamics.layout.space is None:
        kernel = Kernels().unchecked(lambda time, rows: (_rates(field, time, rows),), 0.0, states)
        return (lambda time: kernel(len(states), (time, states))[0]) if kernel else None
    if field is not dynamics.drift:  # on a space, noise that reads the time is never replayed
        return None
    record = replayed(dynamics, range(len(dynamics.noise.terms)), np.float64, False, True)
    return partial(_rates, record.drift, states=states) if record and record.drift else None
