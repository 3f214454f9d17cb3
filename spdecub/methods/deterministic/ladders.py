"""Several families of paths side by side. Work goes to the one that promises most for it."""

from __future__ import annotations

from collections.abc import Sequence

from spdecub._typing import Array
from spdecub.methods.deterministic.adaptive_grid import in_tolerances
from spdecub.methods.deterministic.integrand import OutOfReach
from spdecub.methods.deterministic.ladder import Ladder


class Ladders:
    def __init__(self, ladders: Sequence[Ladder]) -> None:
        self._all, self._live = list(ladders), list(ladders)

    def best(self, allowed: Array) -> Ladder | None:
        """The one with the least error."""
        judged = [ladder for ladder in self._all if ladder.has_limit]
        return min(judged, key=lambda ladder: _excess(ladder, allowed), default=None)

    def next(self, allowed: Array, affordable: float) -> tuple[Ladder, float]:
        """The one to advance, and the effort of that. Raises `OutOfReach` if none is left."""
        best = self.best(allowed)
        choices, reason = [], OutOfReach("the budget is spent")
        for ladder in list(self._live):
            try:
                effort = ladder.plan(allowed)
            except OutOfReach as own_reason:
                self._live.remove(ladder)
                reason = own_reason
                continue
            # One that has no limit yet may be as good as the best.
            like = ladder if ladder.has_limit else best
            excess = max(_excess(like, allowed), 1) if like else 1
            if effort <= affordable:
                choices.append(((ladder.effort + effort) * excess**0.5, effort, ladder))
        if not choices:
            raise reason
        _, effort, ladder = min(choices, key=lambda choice: choice[0])
        return ladder, effort


def _excess(ladder: Ladder, allowed: Array) -> float:
    """Its error in tolerances. On too few steps it cannot have met them."""
    excess = float(in_tolerances(ladder.limit.error, allowed).max())
    return excess if ladder.is_fine_enough else max(excess, 2)
