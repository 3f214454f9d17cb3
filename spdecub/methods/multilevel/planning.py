"""Deciding what the next round does: more points, a finer level, a finer space, or nothing."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from spdecub import thresholds
from spdecub._typing import Array
from spdecub.checks.audit import AUDIT, audited_resolution
from spdecub.checks.base import Agreement, Evidence, Stage
from spdecub.checks.registry import checked
from spdecub.checks.unsampled import UNKNOWN_SIZE
from spdecub.engine.meter import BudgetSpent
from spdecub.methods.multilevel import doubts
from spdecub.methods.multilevel.hierarchy import Column
from spdecub.methods.multilevel.rounds import Candidate, Rounds


class NextRound:
    """`plan` changes the levels or their wanted points, if that is needed, and says why in the journal."""

    def __init__(self, rounds: Rounds, candidate: Candidate) -> None:
        self._rounds = rounds
        self._hierarchy, self._estimate = candidate
        self._first = self._hierarchy.columns[0]
        self._allowed = rounds.allowed(self._estimate)
        self._unmet = self._estimate.error > self._allowed
        self._budget = rounds.budget(self._hierarchy)
        self._patience = (
            rounds.tolerance.budget or self._budget * thresholds.TRIAL_SHARE + rounds.spent_on_rival
        )
        """The path steps after which a run that cannot succeed is given up."""
        self._for_samples = (1 - thresholds.CHECK_SHARE) * self._budget
        """The rest is kept for the audit and the check of the space."""
        is_residual = rounds.problem.sampler.is_residual
        self._is_heavy_tailed = bool(self._first.base.is_heavy_tailed.any()) and not is_residual

    def plan(self) -> str | None:
        """Returns a reason to give up, if there is one."""
        doubt = self._plan()
        is_met = ~self._unmet & self._rounds.grid.is_later
        if (
            doubt and is_met.any() and self._unmet.any()
        ):  # as for a book, whose other prices count as converged
            with suppress(BudgetSpent):
                found = AUDIT(self._rounds.runner, self._hierarchy.start.constraints, self._evidence())
                constraints = replace(self._hierarchy.start.constraints, refutation=found.refutation)
                self._hierarchy.start = replace(self._hierarchy.start, constraints=constraints)
        return doubt

    def _plan(self) -> str | None:
        doubt = self._hopeless() or self._change_levels()
        if doubt:
            return doubt
        planned = self._hierarchy.planned_cost
        if not planned or self._rounds.spent + planned <= self._for_samples:
            return None
        if self._is_heavy_tailed:
            return doubts.HEAVY_TAILS
        unconfirmed = (
            "" if self._unmet.any() else " The error bar is not confirmed yet, and may be too small."
        )
        advice = self._advice() or " Raise budget=."
        return f"the budget of {self._budget:,} path steps is spent.{advice}{unconfirmed}"

    def _note(self, decision: str) -> None:
        with np.errstate(all="ignore"):
            ratio = np.nan_to_num(self._estimate.error / self._allowed, posinf=np.inf).max()
        self._rounds.runner.journal.note(f"Error at {ratio:.2g} times the tolerance: {decision}.")

    def _hopeless(self) -> str | None:
        error = self._estimate.error
        # Even if the value is as large as its bar allows.
        widest = self._allowed + self._rounds.tolerance.rtol * error
        doubt = self._doubt_of_tails(widest)
        if doubt or self._rounds.spent < self._patience:
            return doubt
        if self._is_heavy_tailed:
            return doubts.HEAVY_TAILS
        if (self._estimate.least_work(widest) > self._budget).any():
            return "it is far out of reach of the budget." + (
                self._advice() or " Raise the tolerance or budget=."
            )
        return None

    def _change_levels(self) -> str | None:
        first = self._first
        if first.finest.steps < self._hierarchy.start.resolving:
            self._add_level(first, "which the checks ask for")
        elif self._is_heavy_tailed:
            self._quadruple_base("since a few paths carry the mean")
        elif self._unmet.any():
            doubt = self._reduce_error()
            return doubt + self._advice() if doubt else None
        elif self._has_seen_too_little():
            self._quadruple_base("since an observable has hardly varied")
        else:
            return self._confirm()
        return None

    def _confirm(self) -> str | None:
        """The levels meet the tolerance. Returns why that cannot be believed, if nothing can mend it."""
        first, estimate, rounds = self._first, self._estimate, self._rounds
        if estimate.is_unmet.any() and (estimate.is_unmet & rounds.unsampled.events.is_unknown).any():
            if not self._can_quadruple():
                return UNKNOWN_SIZE
            self._quadruple_base("since a condition was never met")
            return None

        before, steps = self._hierarchy.start.constraints, first.finest.steps
        found = checked(Stage.RESULT, rounds.runner, before, self._evidence())
        self._hierarchy.start = replace(self._hierarchy.start, constraints=found)
        if found.finest_steps > steps:
            if found.finest_steps > thresholds.FINEST_STEPS:
                return found.doubt_on(steps)
            if found.refutation is not before.refutation:
                self._hierarchy.distrust()
            self._add_level(first, "which a check asks for")
        elif found.needs_finer_space:
            self._hierarchy.start = replace(self._hierarchy.start, constraints=before)
            return self._refine_space()
        elif rounds.is_random and self._may_be_zero():
            return "every path gave exactly zero, as it would for a rare event too." + self._advice()
        return None

    def _evidence(self) -> Evidence:
        estimate, rounds, last = self._estimate, self._rounds, self._hierarchy.columns[-1].base
        resolution = audited_resolution(rounds.runner, self._first.finest.steps, last.coupling.resolutions[0])
        agreement = Agreement(
            grids=[level.grid for level in self._first.levels],
            mean=estimate.mean,
            error=estimate.error,
            step_error=estimate.outcome.step_error,
            allowed=self._allowed,
            scatter=estimate.scatter,
            response=estimate.response,
            last_in_space=(last.coupling, last.tally) if rounds.refine else None,
            seed=rounds.seed,
            claim=estimate.claim(resolution),
        )
        return Evidence(agreement=agreement)

    def _may_be_zero(self) -> bool:
        """Whether a value lies within its bar of zero, and has only a relative tolerance."""
        rounds, estimate = self._rounds, self._estimate
        magnitude = rounds.readout.magnitude(estimate.outcome.value)
        is_relative = self._allowed <= rounds.tolerance.rtol * magnitude
        return bool(((magnitude <= estimate.error) & is_relative & rounds.grid.is_later).any())

    def _advice(self) -> str:
        advice = doubts.UNMET if self._estimate.is_unmet.any() else ""
        return advice + doubts.MAY_BE_ZERO if self._may_be_zero() else advice

    def _doubt_of_tails(self, allowed: Array) -> str | None:
        """If there is no mean, or too much of it lies on draws that the whole budget would not meet."""
        rounds, base = self._rounds, self._first.base
        tails, index = rounds.unsampled.tails, base.tail_index
        if tails.doubt:
            return tails.doubt
        affordable = max(self._budget * base.replicates / base.cost_per_point, base.tally.paths)
        never_drawn = rounds.readout.change(self._estimate.mean, tails.beyond(base.plain_draws(affordable)))
        if (np.abs(never_drawn) > allowed).any():
            return doubts.HEAVY_TAILS
        if rounds.problem.is_large:  # its few paths always scatter like that, and following a tail is dear
            typical = np.median(base.extremes, axis=0)
            index = index * (base.extremes.max(axis=0) > thresholds.SUSPECT_OUTLIER * typical)
        if index.max() > thresholds.SUSPECT_TAIL_INDEX and not rounds.problem.sampler.is_residual:
            return rounds.unsampled.doubt_of_mean(index)
        return None

    def _can_quadruple(self) -> bool:
        base = self._first.base
        return self._rounds.spent + 4 * base.count * base.cost_per_point < self._patience

    def _has_seen_too_little(self) -> bool:
        """Whether an observable has hardly varied, and more paths could still be afforded."""
        rounds, base = self._rounds, self._first.base
        is_sparse = rounds.readout.pooled(np.logical_and, base.is_sparse) & rounds.grid.is_later
        is_few = rounds.is_random and base.count < thresholds.CONVINCING_POINTS
        return is_few and self._can_quadruple() and bool(is_sparse.any())

    def _quadruple_base(self, reason: str) -> None:
        self._first.base.wanted *= 4
        self._note(f"four times the paths, {reason}")

    def _add_level(self, column: Column, reason: str) -> None:
        column.add_level()
        where = "" if column is self._first else " for a difference in space"
        self._note(f"a level on {column.finest.steps:,} steps{where}, {reason}")

    def _reduce_error(self) -> str | None:
        """Work on whichever part of the error is too large: the samples, the space or the steps."""
        hierarchy, estimate, allowed, unmet = self._hierarchy, self._estimate, self._allowed, self._unmet
        goal = np.fmax(allowed, estimate.error / thresholds.ROUND_REACH)
        # Early on, noise often passes for bias. Near the end, waiting for certainty costs more than a level.
        # Not so on paths of its own, where the new level takes over from all the samples of the last.
        is_near = (estimate.error < 2 * allowed) & hierarchy.start.is_coupled
        biases = np.where(is_near, estimate.evident_biases, estimate.certain_biases)
        is_too_biased = (unmet & (biases.sum(axis=0) > thresholds.BIAS_SHARE * goal)).any()
        worst: int | None
        if is_too_biased or not self._rounds.is_random:
            worst = int(np.nan_to_num(biases / goal)[:, unmet].max(axis=1).argmax())
            reason = "since the step error is too large"
        else:
            worst = estimate.column_worth_a_level(biases, allowed)
            reason = "which leaves more of the tolerance to the samples"
        if worst is None:
            self._add_points()
            return None
        if worst == len(hierarchy.columns):
            return self._refine_space()
        column = hierarchy.columns[worst]
        if np.isinf(column.order) or not column.finest.steps:
            return "round-off is larger than that."
        if 2 * column.finest.steps > max(thresholds.FINEST_STEPS, 8 * column.levels[0].grid.steps):
            return f"the step error is still too large on {column.finest.steps:,} steps."
        self._add_level(column, reason)
        return None

    def _add_points(self) -> None:
        hierarchy, estimate, allowed = self._hierarchy, self._estimate, self._allowed
        spent, budget = self._rounds.spent, self._for_samples
        room = np.maximum(
            allowed - estimate.evident_biases.sum(axis=0), (1 - thresholds.BIAS_SHARE) * allowed
        )
        shares = (estimate.level_errors / np.maximum(room, 1e-3 * estimate.error))[:, self._unmet]
        variances = np.nan_to_num(shares).max(axis=1) ** 2
        hierarchy.add_points(variances, min(budget - spent, 4 * hierarchy.cost))
        decision = "more paths, since most of it is sampling error"
        if variances.sum() > 4 and spent < thresholds.EARLY_SHARE * budget:
            if estimate.has_decoupled_for_good:
                hierarchy.uncouple()
                decision += "; each level gets its own, since coarse and fine ones decouple"
            hierarchy.raise_bases()
        for column in hierarchy.columns:
            if 2 * hierarchy.planned_cost < budget - spent:
                column.keep_evidence()
        self._note(decision)

    def _refine_space(self) -> str | None:
        problem, resolution = self._rounds.problem, self._hierarchy.columns[-1].resolution
        work = problem.posed_at(resolution).step_work
        if work > thresholds.DIVERGENT_SPACE and self._estimate.diverges(3):
            return doubts.DIVERGES
        if work > thresholds.LARGEST_REFINED_SPACE or problem.at(resolution + 1) is None:
            return f"the spatial error is still too large on a space {2**resolution} times as fine."
        self._hierarchy.add_column(resolution + 1)
        self._note(f"a space {2 ** (resolution + 1)} times as fine, since the spatial error is too large")
        return None
