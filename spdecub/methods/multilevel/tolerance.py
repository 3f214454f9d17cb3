"""How accurate a result must be."""

import math
from dataclasses import dataclass
from typing import Self

from spdecub import _checks
from spdecub._typing import Array
from spdecub.engine.outcome import RunErrors
from spdecub.thresholds import DEFAULT_RTOL


@dataclass(frozen=True)
class Tolerance:
    """An error of at most atol + rtol · |value|, within `budget` path steps."""

    rtol: float
    atol: float
    budget: int | None

    @classmethod
    def of(cls, rtol: float | None = None, atol: float | None = None, budget: float | None = None) -> Self:
        """From the user's arguments, any of which may be left out."""
        relative = DEFAULT_RTOL * (atol is None) if rtol is None else _checks.non_negative("rtol", rtol)
        absolute = 0.0 if atol is None else _checks.non_negative("atol", atol)
        if relative == absolute == 0:
            raise ValueError("rtol or atol must be positive, got 0 for both.")
        return cls(
            relative, absolute, None if budget is None else math.ceil(_checks.positive("budget", budget))
        )

    def allowed(self, magnitude: Array, errors: RunErrors | None = None) -> Array:
        """How the run's own `errors` are made up matters only where others will join them."""
        return self.atol + self.rtol * magnitude
