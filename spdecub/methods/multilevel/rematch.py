"""A second chance for another scheme, once a run has turned out to be long.

A first round's steps are too long to show an order, so its guess at the work can be off tenfold and more.
Here two schemes are compared by the errors that they reach with about the same work.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from spdecub._typing import Array
from spdecub.errors import BlowUpError
from spdecub.methods.base import Runner
from spdecub.methods.multilevel.estimate import Estimate
from spdecub.methods.multilevel.hierarchy import Hierarchy
from spdecub.methods.multilevel.start import Start
from spdecub.methods.multilevel.trials import Candidate, stays_steep
from spdecub.methods.problem import SchemeName
from spdecub.thresholds import REMATCH_ROUNDS, REMATCH_SHARE, WORTH_A_TRIAL

Pause = Callable[[Candidate], bool]


@dataclass(frozen=True)
class Rematch:
    runner: Runner
    schemes: Sequence[SchemeName]
    allowed: Callable[[Estimate], Array]
    start: Callable[[SchemeName], Start]
    hierarchy: Callable[[Start], Hierarchy]
    begun: Callable[[Start, Sequence[SchemeName]], Candidate]
    improved: Callable[[Candidate, Pause], tuple[Candidate, str | None]]
    """It samples until the run ends or is to pause, and gives any reason to give up."""

    def is_due(self, best: Candidate) -> bool:
        first_rounds = sum(level.first_cost for level in best.hierarchy.columns[0].levels[:3])
        if best.hierarchy.cost < REMATCH_ROUNDS * first_rounds or not self._rival(best):
            return False
        return self._work_in_all(best) > WORTH_A_TRIAL * self._work(best)

    def winner(self, best: Candidate) -> Candidate:
        name, share = self._rival(best), min(REMATCH_SHARE * self._work_in_all(best), 2 * self._work(best))
        with suppress(BlowUpError):
            if not name or stays_steep(self.runner, best.hierarchy.start.coarsest, name):
                return best
            start = self.start(name)
            if self._effort(name) * self.hierarchy(start).planned_cost > share:
                return best
            other, doubt = self.improved(self.begun(start, ()), lambda rival: self._work(rival) > share)
            if not doubt and self._work_in_all(other) < self._work_in_all(best):
                return other
        return best

    def _rival(self, best: Candidate) -> SchemeName | None:
        start = best.hierarchy.start
        if start.sampling == "apart" or (start.sampling == "sorted" and start.is_long):
            return None  # coupled levels have lost there for good
        order = self.runner.problem.order
        return next((s for s in self.schemes if s != start.scheme and order(s) >= order(start.scheme)), None)

    def _effort(self, name: SchemeName) -> float:
        return self.runner.problem.scheme(name).effort

    def _work(self, candidate: Candidate) -> float:
        return self._effort(candidate.hierarchy.start.scheme) * candidate.hierarchy.cost

    def _work_in_all(self, candidate: Candidate) -> float:
        """The least for the tolerance, if each level's error fell like its work to the power 2/3.

        That lies between the rates of Monte Carlo and of Sobol points. The step error goes with the finest.
        """
        hierarchy, estimate = candidate
        errors, finest = estimate.level_errors.copy(), len(hierarchy.columns[0].levels) - 1
        errors[finest] = np.hypot(errors[finest], estimate.outcome.step_error)
        errors = np.nan_to_num(errors / self.allowed(estimate), posinf=0).max(axis=(1, 2))
        alone = errors**1.5 * [level.count * level.cost_per_point for level in hierarchy.levels]
        return self._effort(hierarchy.start.scheme) * float((alone ** (4 / 7)).sum() ** (7 / 4))
