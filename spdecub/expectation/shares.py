"""Holding one part of a derivative to what the other parts leave of the tolerance."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spdecub._typing import Array
from spdecub.engine.outcome import RunErrors
from spdecub.methods.differences import RowReadout
from spdecub.methods.multilevel.tolerance import Tolerance
from spdecub.thresholds import LEAST_ROOM


class OtherPart(NamedTuple):
    """What is known of the rest of a sum, as flat arrays in the order (parameters, columns)."""

    value: Array | float = 0.0
    error: Array | float = 0.0
    sampled: RunErrors | None = None
    """If it has been sampled, what made up that error. This part then takes independent paths."""
    reserved: Array | float = 0.0
    """If it has not, the share of the tolerance that it is to get."""


NO_OTHER_PART = OtherPart()


@dataclass(frozen=True)
class Remaining(Tolerance):
    """What is left of a tolerance by the `other` part, and by a `bias` that will count as step error."""

    other: OtherPart = NO_OTHER_PART
    bias: Array | float = 0.0

    @classmethod
    def after(cls, tolerance: Tolerance, other: OtherPart, bias: Array) -> Remaining:
        return cls(tolerance.rtol, tolerance.atol, tolerance.budget, other, bias)

    def allowed(self, magnitude: Array, errors: RunErrors | None = None) -> Array:
        whole, other = super().allowed(magnitude), self.other
        left = whole * (1 - other.reserved) - other.error - self.bias
        if other.sampled and errors:
            left = left + other.sampled.saved_beside(errors._replace(step=errors.step + self.bias))
        return np.maximum(left, LEAST_ROOM * whole)


@dataclass(frozen=True)
class PartReadout(RowReadout):
    """Relative errors go by the sum with the `other` part."""

    other: Array | float = 0.0

    def magnitude(self, value: Array) -> Array:
        return super().magnitude(value + self.other)
