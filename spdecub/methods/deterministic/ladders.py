"""Several families of paths side by side. Work goes to the one that promises most for it."""

from __future__ import annotations

from collections.abc import Sequence

from spdecub._typing import Array
from spdecub.methods.deterministic.adaptive_grid import in_tolerances
from spdecub.methods.deterministic.integrand import OutOfReach
from spdecub.methods.deterministic.ladder import Ladder, Limit


class Ladders:
    def __init__(self, ladders: Sequence[Ladder]) -> None:
        self._all, self._live = list(ladders), list(ladders)

    def best(self, allowed: Array) -> tuple[Ladder, Limit] | None:
        """The one with the least error. One whose steps are too few cannot have met the tolerance."""
        found = [(ladder, ladder.limit) for ladder in self._all if ladder.limit is not None]
        return min(
            found,
            key=lambda pair: max(_excess(pair[1], allowed), 2 * (not pair[0].is_fine_enough)),
            default=None,
        )

    def next(self, allowed: Array, affordable: float) -> tuple[Ladder, float]:
        """The one to advance, and the effort of that. Raises `OutOfReach` if none is left."""
        best = self.best(allowed)
        choices, reason = [], OutOfReach("the budget does not reach")
        for ladder in list(self._live):
            try:
                effort = ladder.plan(allowed)
            except OutOfReach as own_reason:
                self._live.remove(ladder)
                reason = own_reason
                continue
            # One that has no limit yet may be as good as the best.
            limit = ladder.limit or (best[1] if best else None)
            excess = max(_excess(limit, allowed), 1) if limit else 1
            if effort <= affordable:
                choices.append(((ladder.effort + effort) * excess**0.5, effort, ladder))
        if not choices:
            raise reason
        _, effort, ladder = min(choices, key=lambda choice: choice[0])
        return ladder, effort


def _excess(limit: Limit, allowed: Array) -> float:
    return float(in_tolerances(limit.error, allowed).max())
