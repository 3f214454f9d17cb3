"""The records of an equation's fields, replayed in single precision."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from spdecub.equation.dynamics import Dynamics
from spdecub.equation.replay import replayed


@dataclass(frozen=True)
class SinglePrecision:
    name = "NumPy in single precision"
    round_off = 2.0**23  # so it serves where 4 of its last bits are within the tolerance
    work = 0.4
    batches = 4

    def restated(self, dynamics: Dynamics, exact_terms: Collection[int], may_alias: bool) -> Dynamics | None:
        return replayed(dynamics, exact_terms, np.float32, may_alias)
