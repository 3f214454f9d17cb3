"""Projecting a method's work from how its error has fallen."""

import math

import numpy as np

_SPAN = 8  # of the effort, over which the rate is measured
_SLOWEST_RATE, _FASTEST_RATE = 0.05, 3.0


class Progress:
    """The error, in tolerances, after each amount of effort."""

    def __init__(self) -> None:
        self._efforts: list[float] = []
        self._excesses: list[float] = []

    def note(self, effort: float, excess: float) -> None:
        """An error may grow for a while when more is found out, so the least one so far counts."""
        self._efforts.append(effort)
        self._excesses.append(min([max(excess, 1), *self._excesses[-1:]]))

    def projected(self) -> float | None:
        """The whole effort, if the error goes on falling like the same power of it; None if too early."""
        if not self._efforts or self._efforts[-1] < 2 * self._efforts[0]:
            return None
        effort, excess = self._efforts[-1], self._excesses[-1]
        earlier = max(int(np.searchsorted(self._efforts, effort / _SPAN, side="right")) - 1, 0)
        rate = math.log(self._excesses[earlier] / excess) / math.log(effort / self._efforts[earlier])
        return effort * math.exp(min(math.log(excess) / np.clip(rate, _SLOWEST_RATE, _FASTEST_RATE), 100))
