"""What a back end is, and the one that calls the user's functions as they are."""

from __future__ import annotations

from collections.abc import Collection, Hashable
from dataclasses import dataclass
from typing import Protocol

from spdecub.equation.dynamics import Dynamics


class Backend(Hashable, Protocol):
    """Restates an equation on arrays of its own. Every scheme runs unchanged on what it returns.

    Any but `NUMPY` only stands in for most paths: a level of differences to `NUMPY` corrects its every error.
    """

    @property
    def name(self) -> str: ...

    @property
    def round_off(self) -> float:
        """As a multiple of that of double precision."""

    @property
    def work(self) -> float:
        """Of a step, beside one in `NUMPY`."""

    @property
    def batches(self) -> int:
        """How many of the usual batches it moves as one."""

    def restated(self, dynamics: Dynamics, exact_terms: Collection[int], may_alias: bool) -> Dynamics | None:
        """None if it cannot take the equation. No step reads the `exact_terms` of the noise.

        If it `may_alias`, it may read the fields on fewer points than the space does.
        """


@dataclass(frozen=True)
class _NumPy:
    name = "NumPy in double precision"
    round_off = 1.0
    work = 1.0
    batches = 1

    def restated(self, dynamics: Dynamics, exact_terms: Collection[int], may_alias: bool) -> Dynamics:
        return dynamics


NUMPY: Backend = _NumPy()
