"""What all decisions of one attempt share: how to start, sample and pay for a hierarchy."""

from typing import NamedTuple

import numpy as np

from spdecub._typing import Array
from spdecub.checks.pilot_paths import round_off
from spdecub.checks.unsampled import Unsampled
from spdecub.engine.tasks import Runner
from spdecub.engine.time_grid import TimeGrid
from spdecub.methods.multilevel.estimate import Estimate
from spdecub.methods.multilevel.hierarchy import Hierarchy
from spdecub.methods.multilevel.level import Level
from spdecub.methods.multilevel.spaces import Shortcuts
from spdecub.methods.multilevel.start import Start
from spdecub.methods.multilevel.tolerance import Tolerance
from spdecub.schemes.base import Scheme
from spdecub.thresholds import BUDGET_WORK, FEWEST_BUDGET_STEPS, FINEST_STEPS


class Candidate(NamedTuple):
    """A way to the tolerance, and how far it has come."""

    hierarchy: Hierarchy
    estimate: Estimate


class Rounds:
    """Making it runs the checks for the first `scheme`."""

    def __init__(
        self,
        runner: Runner,
        grid: TimeGrid,
        scheme: Scheme,
        tolerance: Tolerance,
        refine: bool,
        seed: int,
        shortcuts: Shortcuts,
    ) -> None:
        self.runner, self.problem, self.grid = runner, runner.problem, grid
        self.tolerance, self.refine, self.seed = tolerance, refine, seed
        self._shortcuts = shortcuts
        self.spent_on_rival = 0.0
        """The part of `spent` that another method has taken."""
        self.readout = self.problem.observer.readout
        self.is_random = self.problem.is_random_on(grid)
        self.first_start = self.start(scheme)
        self.unsampled = Unsampled(runner, self.first_start.coarsest, scheme)

    @property
    def spent(self) -> float:
        """Path steps on the user's own space, or work to that amount. Checks count too."""
        return self.runner.meter.spent

    def start(self, scheme: Scheme) -> Start:
        return Start.of(
            self.runner, self.grid, scheme, self.tolerance, self.refine, self.seed, self._shortcuts
        )

    def hierarchy(self, start: Start) -> Hierarchy:
        return Hierarchy(self.problem, start, self.seed)

    def sample(self, hierarchy: Hierarchy) -> Candidate:
        """Follow the paths that its levels want."""
        Level.sample(self.runner, hierarchy.levels)
        estimate = self.estimate(hierarchy)
        if (np.abs(estimate.outcome.value) < estimate.cancellation).any():
            # Long steps may leave a state far larger than it is, and its last bits with it.
            last_bits = round_off(self.runner, hierarchy.columns[0].finest, hierarchy.start.scheme)
            estimate = Estimate(hierarchy, self.readout, last_bits, self.refine, self.unsampled)
        return Candidate(hierarchy, estimate)

    def estimate(self, hierarchy: Hierarchy) -> Estimate:
        return Estimate(hierarchy, self.readout, hierarchy.start.round_off, self.refine, self.unsampled)

    def allowed(self, estimate: Estimate) -> Array:
        """The error that meets the tolerance."""
        value = estimate.outcome.value
        cancelled = np.where(np.abs(value) < estimate.cancellation, 2 * estimate.cancellation, 0)
        return self.tolerance.allowed(self.readout.magnitude(value), estimate.outcome.errors) + cancelled

    def budget(self, hierarchy: Hierarchy) -> int:
        """In path steps."""
        if self.tolerance.budget:
            return self.tolerance.budget
        if not self.is_random:
            return 8 * FINEST_STEPS
        # On few steps, making a path's point and observing it costs more than the steps.
        start = hierarchy.start
        effort = self.problem.stepper(start.scheme).effort + 1 / max(start.coarsest.steps, 1)
        return max(int(BUDGET_WORK / (self.problem.step_work * min(effort, 1))), FEWEST_BUDGET_STEPS)
