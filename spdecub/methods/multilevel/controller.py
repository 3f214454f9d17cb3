"""The default method: it adds samples and levels until the error bar is small enough.

Every decision rests on the samples and on counted work, never on the clock, so a seed fixes the result.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from spdecub import thresholds
from spdecub._typing import Array
from spdecub.errors import BlowUpError
from spdecub.methods.base import Method, Outcome, Runner
from spdecub.methods.multilevel import doubts
from spdecub.methods.multilevel.estimate import Estimate
from spdecub.methods.multilevel.forking import fork_where_it_pays
from spdecub.methods.multilevel.hierarchy import Hierarchy
from spdecub.methods.multilevel.level import Level
from spdecub.methods.multilevel.start import Start, following_the_data, schemes_that_converge
from spdecub.methods.multilevel.tolerance import Tolerance
from spdecub.methods.multilevel.trials import Candidate, Trials
from spdecub.methods.pilot_runs.gradient import plain_aim
from spdecub.methods.pilot_runs.narrow_features import narrowest_feature
from spdecub.methods.pilot_runs.paths import round_off
from spdecub.methods.pilot_runs.resolution import SpaceError, space_error
from spdecub.methods.problem import SchemeName, power_of_two_below
from spdecub.methods.sampling.sorted_paths import SortedPaths
from spdecub.methods.time_grid import TimeGrid
from spdecub.methods.unsampled import UNKNOWN_SIZE, Unsampled


@dataclass(frozen=True)
class Multilevel(Method):
    """Extrapolated multilevel quasi-Monte Carlo. With `refine`, it refines the space too."""

    tolerance: Tolerance
    refine: bool = False

    def run(self, runner: Runner, grids: Sequence[TimeGrid], seed: int) -> Outcome:
        schemes = schemes_that_converge(runner, grids[0])
        grid = following_the_data(runner, grids[0], schemes[0])
        # Long steps may blow up on rare paths where the equation does not, and Euler's may leave a domain.
        safest = [name for name in schemes if not name.startswith("mild")] or schemes[-1:]
        attempt = _Controller(self, runner, grid, seed, single=True)
        with np.errstate(all="ignore"):
            for steps in (8, 32, 128):
                with suppress(BlowUpError):
                    return attempt.run(schemes)
                if steps == 32:
                    runner.problem.drop_model()  # it may be what blows up
                fewest = grid.at_least(max(steps, min(2 * attempt.steps, thresholds.MOST_PILOT_STEPS)))
                attempt, schemes = _Controller(self, runner, fewest, seed, single=False), safest
            return attempt.run(schemes)


class _Controller:
    """One attempt. Only the first may use `single` precision, whose range may be what overflowed."""

    def __init__(self, method: Multilevel, runner: Runner, grid: TimeGrid, seed: int, single: bool) -> None:
        self._runner, self._problem, self._grid, self._seed = runner, runner.problem, grid, seed
        self._tolerance, self._refine, self._single = method.tolerance, method.refine, single
        self._readout = runner.problem.observer.readout
        self._is_random = bool(
            (self._problem.dynamics.dimension and grid.steps) or self._problem.observer.random
        )
        self._spent = 0.0
        """Path steps on the user's own space, or work to that amount."""
        self.steps = 0
        """Of the coarsest level, once that is known."""
        self._unsampled: Unsampled

    def run(self, schemes: Sequence[SchemeName]) -> Outcome:
        start = self._start(schemes[0])
        self.steps = power_of_two_below(start.coarsest.steps)
        feature = narrowest_feature(self._runner, start.coarsest, start.scheme, self._tolerance.rtol)
        if 0 < feature.steps <= thresholds.FINEST_STEPS:  # the third level then follows it
            self._grid = self._grid.at_least(feature.steps // 4)
            start = self._start(schemes[0])
        self._unsampled = Unsampled(self._runner, start.coarsest, start.scheme)
        best, doubt = self._improved(self._best_of_trials(start, schemes[1:]))
        hierarchy, estimate = best
        doubt = doubts.DIVERGES if doubt and estimate.diverges(3) else doubt
        outcome = replace(estimate.outcome, doubt=feature.doubt(hierarchy.columns[0].finest.steps) or doubt)
        if self._refine:
            return outcome
        in_space, unseen = self._space_error(hierarchy, estimate)
        in_space[in_space < estimate.cancellation] = 0
        return replace(outcome, space_error=in_space, unseen_in_space=unseen)

    def _improved(self, candidate: Candidate) -> tuple[Candidate, str | None]:
        hierarchy, doubt = candidate.hierarchy, None
        while True:
            self._fork_where_it_pays(*candidate)
            if (doubt := self._plan(*candidate)) or not hierarchy.planned_cost:
                break
            candidate = Candidate(hierarchy, self._sample(hierarchy))
        return candidate, doubt

    def _fork_where_it_pays(self, hierarchy: Hierarchy, estimate: Estimate) -> None:
        if hierarchy.may_fork and self._is_random:
            self._spent += fork_where_it_pays(self._runner, hierarchy, estimate, self._allowed(estimate))

    def _hierarchy(self, start: Start) -> Hierarchy:
        return Hierarchy(self._problem, start, self._seed, plain_aim(self._problem))

    def _best_of_trials(self, start: Start, others: Sequence[SchemeName]) -> Candidate:
        hierarchy, in_order = self._hierarchy(start), None
        # On a long horizon sorted paths mostly win, and may end before a trial of coupled levels would.
        if start.is_long and start.resolving and SortedPaths.take(self._problem):
            own = self._hierarchy(replace(start, sampling="sorted"))
            in_order = Candidate(own, estimate := self._sample(own))
            if (
                estimate.work_ahead(self._allowed(estimate))
                < thresholds.SORTED_OUTRIGHT * hierarchy.planned_cost
            ):
                return in_order
        first, share = Candidate(hierarchy, self._sample(hierarchy)), self._budget(hierarchy) / 8
        if not self._is_random or self._unsampled.tails.doubt:
            return first
        allowed = self._allowed(first.estimate)
        trials = Trials(
            self._runner,
            self._seed,
            self._start,
            self._hierarchy,
            self._sample,
            self._fork_where_it_pays,
            first,
            allowed,
            share,
            in_order,
        )
        best = trials.run(others)
        self._spent += trials.spent_on_aiming
        return best

    def _space_error(self, hierarchy: Hierarchy, estimate: Estimate) -> SpaceError:
        """Long steps err differently on two spaces, so short ones have the last word if affordable."""
        problem, grid, finest = self._problem, hierarchy.column_grid, hierarchy.columns[0].finest
        allowed, scheme = np.fmax(self._allowed(estimate), estimate.error), hierarchy.start.scheme

        def on(steps: TimeGrid) -> SpaceError:
            return space_error(self._runner, steps, scheme, self._seed, estimate.mean, allowed, self._spent)

        if problem.is_mesh:  # each length of step needs factors of its own there
            return on(self._grid.at_least(min(finest.steps, 4 * grid.steps)))
        if problem.is_large or not problem.dynamics.noise.is_finite:
            return on(grid)
        if hierarchy.start.resolutions[0] < 0 and grid is not finest:  # a coarser space did nearly as well
            first = on(grid)
            if (first.size <= thresholds.PLAINLY_RESOLVED * allowed).all():
                return first
        return on(finest)

    def _start(self, scheme: SchemeName) -> Start:
        return Start.of(
            self._runner, self._grid, scheme, self._tolerance, self._refine, self._seed, self._single
        )

    def _sample(self, hierarchy: Hierarchy) -> Estimate:
        self._spent += hierarchy.planned_cost
        Level.sample(self._runner, hierarchy.levels)
        estimate = Estimate(
            hierarchy, self._readout, hierarchy.start.round_off, self._refine, self._unsampled
        )
        if not (np.abs(estimate.outcome.value) < estimate.cancellation).any():
            return estimate
        # Long steps may leave a state far larger than it is, and its last bits with it.
        last_bits = round_off(self._runner, hierarchy.columns[0].finest, hierarchy.start.scheme)
        return Estimate(hierarchy, self._readout, last_bits, self._refine, self._unsampled)

    def _allowed(self, estimate: Estimate) -> Array:
        value = estimate.outcome.value
        cancelled = np.where(np.abs(value) < estimate.cancellation, 2 * estimate.cancellation, 0)
        return self._tolerance.allowed(self._readout.magnitude(value), estimate.outcome.errors) + cancelled

    def _budget(self, hierarchy: Hierarchy) -> int:
        # On few steps, making a path's point and observing it costs more than the steps.
        effort = self._problem.scheme(hierarchy.start.scheme).effort + 1 / max(
            hierarchy.start.coarsest.steps, 1
        )
        work = self._problem.step_work * min(effort, 1)
        default = max(int(thresholds.BUDGET_WORK / work), 2**18)
        return self._tolerance.budget or (default if self._is_random else 8 * thresholds.FINEST_STEPS)

    def _plan(self, hierarchy: Hierarchy, estimate: Estimate) -> str | None:
        """Change the levels or their wanted points, if that is needed. Returns a reason to give up."""
        first, error, allowed = hierarchy.columns[0], estimate.error, self._allowed(estimate)
        base, budget, rtol = first.base, self._budget(hierarchy), self._tolerance.rtol
        magnitude, unmet = self._readout.magnitude(estimate.outcome.value), error > allowed
        is_zero = ((magnitude <= error) & (allowed <= rtol * magnitude) & self._grid.is_later).any()
        is_unmet = estimate.is_unmet.any()
        advice = doubts.UNMET * bool(is_unmet) + doubts.MAY_BE_ZERO * bool(is_zero)
        is_heavy_tailed = base.is_heavy_tailed.any() and not self._problem.is_controlled
        trial = self._tolerance.budget or budget * thresholds.TRIAL_SHARE

        if doubt := self._doubt_of_tails(base, estimate, allowed + rtol * error, budget):
            return doubt
        if self._spent >= trial and is_heavy_tailed:
            return doubts.HEAVY_TAILS
        # Even if the value is as large as its bar allows, and each level's error falls like 1/work.
        if self._spent >= trial and (estimate.least_work(allowed + rtol * error) > budget).any():
            return "it is far out of reach of the budget." + (advice or " Raise the tolerance or budget=.")
        if first.finest.steps < hierarchy.start.resolving:
            first.add_level()
        elif is_heavy_tailed or (not unmet.any() and self._has_seen_too_little(base, trial)):
            base.wanted *= 4
        elif unmet.any():
            if doubt := self._improve(hierarchy, estimate, allowed):
                return doubt + advice
        elif doubt := doubts.unseen_step_error(self._runner, hierarchy, estimate, allowed):
            if 2 * first.finest.steps > thresholds.FINEST_STEPS:
                return doubt
            first.add_level()
        elif self._refine and doubts.lacks_modes(
            self._runner, hierarchy, estimate, allowed, self._seed, self._spent
        ):
            if doubt := self._refine_space(hierarchy, estimate):
                return doubt
        elif is_unmet and (estimate.is_unmet & self._unsampled.events.is_unknown).any():
            if self._spent + 4 * base.count * base.cost_per_point > trial:
                return UNKNOWN_SIZE
            base.wanted *= 4
        elif self._is_random and is_zero:
            return "every path gave exactly zero, as it would for a rare event too." + advice
        if not hierarchy.planned_cost or self._spent + hierarchy.planned_cost <= budget:
            return None
        doubt = "" if unmet.any() else " The error bar is not confirmed yet, and may be too small."
        spent = f"the budget of {budget:,} path steps is spent." + (advice or " Raise budget=.") + doubt
        return doubts.HEAVY_TAILS if is_heavy_tailed else spent

    def _doubt_of_tails(self, base: Level, estimate: Estimate, allowed: Array, budget: int) -> str | None:
        """If there is no mean, or too much of it lies on draws that the whole budget would not meet."""
        tails, index = self._unsampled.tails, base.tail_index
        if tails.doubt:
            return tails.doubt
        affordable = max(budget * base.replicates / base.cost_per_point, base.tally.paths)
        never_drawn = self._readout.change(estimate.mean, tails.beyond(base.plain_draws(affordable)))
        if (np.abs(never_drawn) > allowed).any():
            return doubts.HEAVY_TAILS
        if self._problem.is_large:  # its few paths always scatter like that, and following a tail is dear
            typical = np.median(base.extremes, axis=0)
            index = index * (base.extremes.max(axis=0) > thresholds.SUSPECT_OUTLIER * typical)
        if index.max() > thresholds.SUSPECT_TAIL_INDEX and not self._problem.is_controlled:
            return self._unsampled.doubt_of_mean(index)
        return None

    def _has_seen_too_little(self, base: Level, trial: float) -> bool:
        """Whether an observable has hardly varied, and more paths could still be afforded."""
        is_sparse = self._readout.pooled(np.logical_and, base.is_sparse) & self._grid.is_later
        is_affordable = self._spent + 4 * base.count * base.cost_per_point < trial
        is_few = self._is_random and base.count < thresholds.CONVINCING_POINTS
        return is_few and is_affordable and bool(is_sparse.any())

    def _improve(self, hierarchy: Hierarchy, estimate: Estimate, allowed: Array) -> str | None:
        """Work on whichever part of the error is too large: the samples, the space or the steps."""
        unmet, goal = estimate.error > allowed, np.fmax(allowed, estimate.error / 8)
        # Early on, noise often passes for bias. Near the end, waiting for certainty costs more than a level.
        # Not so on paths of its own, where the new level takes over from all the samples of the last.
        is_near = (estimate.error < 2 * allowed) & (hierarchy.start.sampling == "coupled")
        biases = np.where(is_near, estimate.evident_biases, estimate.certain_biases)
        bias, budget = biases.sum(axis=0), self._budget(hierarchy)
        worst = int(np.nan_to_num(biases / goal)[:, unmet].max(axis=1).argmax())
        is_forced = not self._is_random or (unmet & (bias > thresholds.BIAS_SHARE * goal)).any()
        if not is_forced and (paying := estimate.column_worth_a_level(biases, allowed)) is not None:
            worst = paying
        elif not is_forced:
            room = np.maximum(
                allowed - estimate.evident_biases.sum(axis=0), (1 - thresholds.BIAS_SHARE) * allowed
            )
            shares = (estimate.level_errors / np.maximum(room, 1e-3 * estimate.error))[:, unmet]
            variances = np.nan_to_num(shares).max(axis=1) ** 2
            hierarchy.add_points(variances, min(budget - self._spent, 4 * self._spent))
            if variances.sum() > 4 and self._spent < budget / 8:
                if estimate.has_parted_for_good:
                    hierarchy.uncouple()
                hierarchy.raise_bases()
            for column in hierarchy.columns:
                if 2 * hierarchy.planned_cost < budget - self._spent:
                    column.keep_evidence()
            return None
        if worst == len(hierarchy.columns):
            return self._refine_space(hierarchy, estimate)
        column = hierarchy.columns[worst]
        if np.isinf(column.order) or not column.finest.steps:
            return "round-off is larger than that."
        if 2 * column.finest.steps > max(thresholds.FINEST_STEPS, 8 * column.levels[0].grid.steps):
            return f"the step error is still too large on {column.finest.steps:,} steps."
        column.add_level()
        return None

    def _refine_space(self, hierarchy: Hierarchy, estimate: Estimate) -> str | None:
        resolution = hierarchy.columns[-1].resolution
        work = self._problem.posed_at(resolution).step_work
        if work > thresholds.DIVERGENT_SPACE and estimate.diverges(3):
            return doubts.DIVERGES
        if work > thresholds.LARGEST_REFINED_SPACE or self._problem.at(resolution + 1) is None:
            return f"the spatial error is still too large on a space {2**resolution} times as fine."
        hierarchy.add_column(resolution + 1)
        return None
