"""Holding one part of a derivative to what the other parts leave of the tolerance."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spdecub._typing import Array
from spdecub.methods.base import RunErrors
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


@dataclass(frozen=True)
class Remaining(Tolerance):
    """A tolerance of which some error in each column has been `spent`, perhaps by a run that `sampled`."""

    spent: Array | float = 0.0
    sampled: RunErrors | None = None
    reserved: Array | float = 0.0

    @classmethod
    def after(cls, tolerance: Tolerance, other: OtherPart, bias: Array) -> Remaining:
        """What the other part and a known `bias` leave."""
        return cls(
            tolerance.rtol,
            tolerance.atol,
            tolerance.budget,
            other.error + bias,
            other.sampled,
            other.reserved,
        )

    def allowed(self, magnitude: Array, errors: RunErrors | None = None) -> Array:
        whole = super().allowed(magnitude)
        saved = self.sampled.saved_beside(errors) if self.sampled and errors else 0
        return np.maximum(whole * (1 - self.reserved) - self.spent + saved, LEAST_ROOM * whole)


@dataclass(frozen=True)
class PartReadout(RowReadout):
    """Relative errors go by the sum with the `other` part."""

    other: Array | float = 0.0

    def magnitude(self, value: Array) -> Array:
        return super().magnitude(value + self.other)
