"""Giving other schemes and ways of sampling a first round, where much work lies ahead."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from spdecub import thresholds
from spdecub._typing import Array
from spdecub.errors import BlowUpError
from spdecub.methods.base import Runner, bound
from spdecub.methods.multilevel.estimate import Estimate
from spdecub.methods.multilevel.hierarchy import Hierarchy
from spdecub.methods.multilevel.start import SPLITTING, Start
from spdecub.methods.pilot_runs.gradient import aimed
from spdecub.methods.pilot_runs.time_scales import steepness
from spdecub.methods.problem import SchemeName, power_of_two_below
from spdecub.methods.sampling.sorted_paths import SortedPaths
from spdecub.methods.time_grid import TimeGrid


class Candidate(NamedTuple):
    hierarchy: Hierarchy
    estimate: Estimate


def stays_steep(runner: Runner, grid: TimeGrid, name: SchemeName) -> bool:
    """Whether a scheme does on far shorter steps. It would spend a run's work on finding its own."""
    depths = (steepness(runner, grid.at_least(k * grid.steps), name)[1] for k in (1, 8))
    return all(depth > thresholds.ACCURACY_HALVINGS for depth in depths)


@dataclass
class Trials:
    """Improves on the `best` candidate, within `affordable` path steps."""

    runner: Runner
    seed: int
    start: Callable[[SchemeName], Start]
    hierarchy: Callable[[Start], Hierarchy]
    sample: Callable[[Hierarchy], Estimate]
    fork: Callable[[Hierarchy, Estimate], None]
    best: Candidate
    allowed: Array
    affordable: float
    sorted_round: Candidate | None
    """If sorted paths have had their first round already."""
    spent_on_aiming: float = 0.0

    def run(self, others: Sequence[SchemeName]) -> Candidate:
        self._first, self._levels = self.best, self.best.estimate.levels_ahead(self.allowed)
        self.affordable -= self.best.hierarchy.cost
        have_parted = self._have_parted()
        with suppress(BlowUpError):
            self._uncouple(others, have_parted)
        start = self.best.hierarchy.start
        for name in () if have_parted or (start.sampling == "sorted" and start.is_long) else others:
            with suppress(BlowUpError):
                self._change_scheme(name)
        if self.best.hierarchy.start.sampling == "coupled" and not self.runner.problem.is_controlled:
            self.fork(*self.best)
            self._aim()
        return self.best

    def _have_parted(self) -> bool:
        """On steps that do not follow the noise yet, paths may part without any chaos."""
        hierarchy, problem = self.best.hierarchy, self.runner.problem
        column, limit = hierarchy.columns[0], thresholds.PARTED_SCATTER[hierarchy.start.is_long]
        while self.best.estimate.parting > limit and not problem.is_controlled:
            is_resolved = column.finest.steps >= min(hierarchy.start.resolving, thresholds.MOST_PILOT_STEPS)
            if is_resolved or SortedPaths.take(problem) or self.affordable <= 0:
                return True
            column.add_level()
            self.best = self._first = self._tried(hierarchy)
        return False

    def _effort(self, name: SchemeName) -> float:
        scheme = self.runner.problem.scheme(name)
        return scheme.effort * (thresholds.LOWER_ORDER_HANDICAP if scheme.order < 2 else 1)

    def _ahead(self, candidate: Candidate) -> float:
        """Sorted paths are too few at first to show their step error, so they go by that of the first."""
        start = candidate.hierarchy.start
        more = self._levels - (start.scheme != self._first.hierarchy.start.scheme)
        levels = max(more, 0) if start.sampling == "sorted" else None
        return self._effort(start.scheme) * candidate.estimate.work_ahead(self.allowed, levels)

    def _is_worth_a_trial(self, name: SchemeName, cost: float) -> bool:
        is_slight = thresholds.WORTH_A_TRIAL * self._effort(name) * cost < self._ahead(self.best)
        return is_slight and self.affordable > 0

    def _is_splitting_cheap(self, others: Sequence[SchemeName]) -> bool:
        own = self.best.hierarchy.start.scheme
        return SPLITTING in others and self._effort(SPLITTING) <= 2 * self._effort(own)

    def _tried(self, hierarchy: Hierarchy) -> Candidate:
        self.affordable -= hierarchy.planned_cost
        return Candidate(hierarchy, self.sample(hierarchy))

    def _uncouple(self, others: Sequence[SchemeName], have_parted: bool) -> None:
        """Levels that share no paths, where those part anyway, or can be sorted."""
        problem, start = self.runner.problem, self.best.hierarchy.start
        if SortedPaths.take(problem):
            # All paths then take the finest steps, so splitting's smaller error is worth twice the effort,
            # unless they are so few that its many small operations count, and the drift is not chaotic.
            is_cheap = self._is_splitting_cheap(others)
            are_many = (
                bound(self.best.estimate.outcome.deviations) > thresholds.FAR_AHEAD * self.allowed
            ).any()
            scheme = SPLITTING if is_cheap and (are_many or have_parted) else start.scheme
            hierarchy = self.hierarchy(replace(start, scheme=scheme, sampling="sorted"))
        elif have_parted:
            hierarchy = self.hierarchy(replace(self._start_apart(others), sampling="apart"))
        else:
            return
        cost = min(hierarchy.planned_cost, self.best.hierarchy.cost)  # further paths only hide the overhead
        if start.resolving and self._is_worth_a_trial(hierarchy.start.scheme, cost):
            # The first round of sorted paths has gained little yet, and flatters the others.
            known = self.sorted_round
            other = (
                known
                if known and known.hierarchy.start.scheme == hierarchy.start.scheme
                else self._tried(hierarchy)
            )
            if have_parted or self._ahead(other) < (1 + 3 * start.is_long) * self._ahead(self.best):
                self.best = other

    def _start_apart(self, others: Sequence[SchemeName]) -> Start:
        """A chaotic drift decides the step error, and splitting follows it at order 4."""
        start, cost = self.best.hierarchy.start, 2 * self.best.hierarchy.cost
        if not (self._is_splitting_cheap(others) and self._is_worth_a_trial(SPLITTING, cost)):
            return start
        other = self.start(SPLITTING)
        return other if other.resolving <= max(start.resolving, 4 * start.coarsest.steps) else start

    def _change_scheme(self, name: SchemeName) -> None:
        pilots = thresholds.PILOT_WORK / self.runner.problem.step_work
        if not self._is_worth_a_trial(name, 2 * self._first.hierarchy.cost + pilots):
            return
        if stays_steep(self.runner, self._first.hierarchy.start.coarsest, name):
            return
        hierarchy = self.hierarchy(self.start(name))
        if self._effort(name) * hierarchy.planned_cost < self._ahead(self.best):
            other = self._tried(hierarchy)
            margin = 2 if self.best is self._first else 1  # sorted paths were only a guess themselves
            if margin * self._ahead(other) < self._ahead(self.best):
                self.best = other

    def _aim(self) -> None:
        """Aim the points at the observables. Levels that are nearly good enough keep those that they have."""
        (hierarchy, estimate), problem = self.best, self.runner.problem
        level = hierarchy.columns[0].base
        paths = replace(level.paths, grid=hierarchy.columns[0].finest)  # the base may rise to it
        path = level.cost_per_point / level.replicates * paths.cost / level.paths.cost
        ahead = min(estimate.work_ahead(self.allowed), 8 * self.affordable)
        fewest = max(level.count * level.replicates // 4, 4 * int(np.prod(paths.coordinates(problem))))
        if not thresholds.WORTH_A_TRIAL * (fewest * path + hierarchy.cost) < ahead:
            return
        count = max(
            fewest,
            power_of_two_below(min(thresholds.AIMING_SHARE * ahead / path, thresholds.MOST_AIMING_PATHS)),
        )
        self.spent_on_aiming = count * path
        urgency = np.nan_to_num(bound(estimate.outcome.deviations) / self.allowed, posinf=0)
        if aim := aimed(self.runner, paths, self.seed, count, urgency):
            errors = np.nan_to_num(estimate.level_errors / self.allowed).max(axis=(1, 2))
            hierarchy.aim_at(aim, [level, *compress(hierarchy.levels, errors > 1)])
            self.best = self._tried(hierarchy)
