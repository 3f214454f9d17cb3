"""Taking a step: one attempt for the whole batch, and halved steps for the rows that it rejects."""

import math

import numpy as np

from spdecub._deadline import stop_if_late
from spdecub._typing import Array
from spdecub.errors import BlowUpError
from spdecub.integrators.rows import picked
from spdecub.integrators.step_control import Halving
from spdecub.noise.draws import only_rows
from spdecub.schemes.base import Direction, Drive, Step, Stepper


def take_step(
    stepper: Stepper,
    step: Step,
    state: Array,
    drive: Drive,
    backward: Direction = False,
    halving: Halving | None = None,
) -> Array:
    """The states after the step. If they are not finite, a `BlowUpError` names the cause."""
    stop_if_late()
    state = stepper.dynamics.layout.held(state)
    halving = halving or Halving()
    with np.errstate(all="ignore"):
        end = _attempted_and_redone(stepper, step, state, drive, backward, halving)
        if math.isfinite(end.sum()):
            return end
        with stepper.dynamics.watched():  # the field at fault raises
            _attempted_and_redone(stepper, step, state, drive, backward, halving)
    raise BlowUpError(
        f"the state overflowed between times {step.time:.6g} and {step.time + step.h:.6g} under the "
        "generator and the vector fields together. Check the growth that the equation allows, or shorten "
        "the time."
    )


def _attempted_and_redone(
    stepper: Stepper, step: Step, state: Array, drive: Drive, backward: Direction, halving: Halving
) -> Array:
    end, rejected = stepper.step(step, state, drive, backward)
    if rejected.any():
        end = end.copy("K")  # it may be a view of the stepper's arguments
        _redo(stepper, step, state, drive, backward, halving, np.flatnonzero(rejected), end)
    return end


def _redo(
    stepper: Stepper,
    step: Step,
    state: Array,
    drive: Drive,
    backward: Direction,
    halving: Halving,
    rows: Array,
    end: Array,
) -> None:
    """Write these `rows` of the `end` anew."""
    if backward is None:
        is_backward = rows >= len(state) // 2
        groups = {False: rows[~is_backward], True: rows[is_backward]}
    else:
        groups = {backward: rows}
    for direction, own in groups.items():
        if len(own):
            noise = tuple(picked(part, own) for part in drive)
            with only_rows(own):
                end[own] = stepper.redo(step, picked(state, own), noise, direction, halving)
