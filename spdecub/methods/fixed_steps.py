"""Methods that evaluate a scheme on the steps that the user chose."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np
import scipy

from spdecub._typing import Array
from spdecub.backends.base import NUMPY
from spdecub.checks.audit import AUDIT, REFUTED, audit
from spdecub.checks.base import Claim, Constraints, Evidence, Stage
from spdecub.checks.misreading import MISREADING
from spdecub.checks.narrow_features import NARROW_FEATURES
from spdecub.checks.pilot_paths import LAST_BITS, round_off
from spdecub.checks.registry import checked
from spdecub.checks.resolution import space_error
from spdecub.checks.unmet_events import RULE_OF_THREE
from spdecub.checks.unsampled import UNKNOWN_SIZE, Unsampled
from spdecub.engine.outcome import Outcome, Tally, bound
from spdecub.engine.problem import Problem
from spdecub.engine.scheme_choice import on_rough_noise, scheme_on_given_steps
from spdecub.engine.tasks import Runner
from spdecub.engine.time_grid import TimeGrid
from spdecub.engine.time_loop import order_of_paths
from spdecub.errors import BlowUpError
from spdecub.methods.base import Method
from spdecub.methods.error_estimate import SLOWEST_ORDER, Expected, Table, remainder
from spdecub.methods.first_estimate import report_first_estimate
from spdecub.sampling.coupling import Coupling
from spdecub.schemes.base import Scheme
from spdecub.schemes.splitting import SPLITTING
from spdecub.thresholds import DEFAULT_RTOL

_PATHS_FOR_A_TAIL = 1000  # following one takes several thousand
_FALSE_ALARMS = 0.05
_HIGHEST_ORDER = 12  # exact steps have any
_SURPRISE = 3  # bars, by which an audit must widen one for a warning


class FixedSteps(Method):
    """The value on one grid, or Richardson's extrapolation over grids with halved steps."""

    needs_formula = True
    _draws_paths: ClassVar[bool] = False
    """Whether each path is drawn from the scheme's law, rather than chosen to stand for others."""

    @abstractmethod
    def tally(self, runner: Runner, grid: TimeGrid, seed: int, scheme: Scheme = SPLITTING) -> Tally:
        """Estimate the scheme's expectation on one grid."""

    def run(self, runner: Runner, grids: Sequence[TimeGrid], seed: int) -> Outcome:
        problem, readout = runner.problem, runner.problem.observer.readout
        natural = scheme_on_given_steps(problem, float(grids[0].times[-1]))
        report_first_estimate(runner, grids[-1])
        found = checked(Stage.EQUATION, runner, Constraints(natural, grids[0]))
        grids = [grid.including((), found.breaks) for grid in grids]
        self.check(problem, grids[-1])
        is_rough = found.rough_noise is not None and problem.formula is None
        scheme = on_rough_noise(found.scheme) if is_rough else natural
        doubt = doubt_of_steps(runner, grids, scheme, found.rough_noise, problem.formula is not None)
        note_scheme(runner, scheme)

        tallies = []
        for grid in grids:
            with runner.journal.part("the paths"):
                tallies.append(self.tally(runner, grid, seed, scheme))
            runner.journal.note(f"Level: {tallies[-1].paths:,} paths on {grid.steps:,} steps.")
            runner.report(replace(Outcome.of(tallies[-1], readout, grid.steps, scheme), doubt=doubt))
        mean, deviations = tallies[-1].mean, tallies[-1].deviations
        step_error = np.full_like(readout.value(mean), np.nan)
        if len(tallies) > 1:
            order = min(_order(problem, scheme), _HIGHEST_ORDER)
            mean = mean + (mean - tallies[-2].mean) / (2**order - 1)
            deviations = deviations + (deviations - tallies[-2].deviations) / (2**order - 1)
            step_error = _step_error(problem, tallies, order, is_rough)
            if doubt is None and problem.is_audited:
                claim = _claim(
                    problem, Coupling(grids[-1], scheme), tallies[-1], mean, deviations, step_error
                )
                step_error, doubt = _audited(runner, claim, step_error, seed)

        if len(deviations) or len(tallies) > 1:  # otherwise the value is the tree's own, and has no bar
            unseen_error, unseen_doubt = self._unsampled_error(runner, grids[-1], scheme, tallies[-1])
            doubt = doubt or unseen_doubt
            if not len(deviations):
                step_error = step_error + np.abs(readout.change(mean, unseen_error))
            elif unseen_error.any():
                deviations = np.concatenate([deviations, unseen_error[None]])

        value, deviations = readout.value(mean), readout.change(mean, deviations)
        steps, paths = tuple(grid.steps for grid in grids), tuple(tally.paths for tally in tallies)
        unknown = np.full_like(value, np.nan)
        outcome = Outcome(value, deviations, step_error, unknown, steps, paths, scheme, doubt=doubt)
        runner.report(outcome)
        return with_space_error(runner, outcome, grids[-1], mean, seed)

    def _unsampled_error(
        self, runner: Runner, grid: TimeGrid, scheme: Scheme, tally: Tally
    ) -> tuple[Array, str | None]:
        """What the paths cannot have shown, and why even that may be too little."""
        unsampled = Unsampled(runner, grid if self._draws_paths else grid.skeleton().at_least(8), scheme)
        error, doubt = unsampled.tails.beyond(tally.paths), unsampled.tails.doubt
        if self._draws_paths and tally.paths >= _PATHS_FOR_A_TAIL:
            outliers = _outliers(tally.deviations)
            if outliers.any():
                doubt = doubt or unsampled.doubt_of_mean(outliers)
        last_bits = LAST_BITS * np.abs(tally.mean)
        is_unmet = bound(tally.deviations) <= last_bits
        is_unmet = (is_unmet | unsampled.is_rare_chance(tally.mean, tally.paths)) & unsampled.may_vary
        if not is_unmet.any():
            return error, doubt
        events = unsampled.events
        if not self._draws_paths:  # these agree on a polynomial too, and are right
            is_unmet &= np.abs(tally.mean - events.typical) <= last_bits
        if (is_unmet & events.is_unknown).any():
            doubt = doubt or UNKNOWN_SIZE
        # A tree's nodes end somewhere, and say nothing of the chance of what lies beyond them.
        chance = min(RULE_OF_THREE / tally.paths, 1) if len(tally.deviations) else 1
        return error + is_unmet * chance * events.size, doubt


def _order(problem: Problem, scheme: Scheme) -> float:
    if problem.formula is not None and problem.dynamics.dimension:
        return order_of_paths(problem)
    return problem.stepper(scheme).order


def note_scheme(runner: Runner, scheme: Scheme) -> None:
    problem = runner.problem
    if problem.formula is not None:
        what = f"the paths of {problem.formula!r}, solved by {problem.integrator!r}"
    elif scheme.convolves_noise:
        what = f"{scheme.name}, since the noise is rough, has many modes, or is additive beside a generator"
    else:
        what = f"{scheme.name} on Gaussian increments, the default on given steps"
    runner.journal.note(f"Scheme: {what}; weak order {_order(problem, scheme):g}.")
    runner.journal.note(f"Back end: {NUMPY.name}.")


def doubt_of_steps(
    runner: Runner, grids: Sequence[TimeGrid], scheme: Scheme, rough: str | None, follows_flows: bool
) -> str | None:
    """Why these steps may mislead, if the noise field of this name is `rough` or for another reason."""
    if rough and follows_flows:
        return (
            f"{rough} jumps or dies out where paths go, so a cubature's paths converge to a wrong value. "
            "Give a tolerance, or use sc.QuasiMonteCarlo without a formula."
        )
    if len(grids) == 1:  # nothing is said of the step error
        return None
    doubt = NARROW_FEATURES(runner, Constraints(scheme, grids[0]), Evidence()).doubt_on(grids[-1].steps)
    if doubt is None and rough and len(grids) == 2:
        return (
            f"{rough} jumps or dies out where paths go, and there two grids may agree by chance, so the step "
            "error may be far larger than it says. Use a multiple of 4 steps."
        )
    return doubt


def _step_error(problem: Problem, tallies: list[Tally], order: float, is_rough: bool) -> Array:
    """Of the extrapolation at this order."""
    readout, mean = problem.observer.readout, tallies[-1].mean
    differences = readout.change(mean, np.diff([tally.mean for tally in tallies], axis=0))
    scatter = np.diff([tally.deviations for tally in tallies], axis=0)
    table = Table(differences, np.nan_to_num([bound(rows) for rows in readout.change(mean, scatter)]))
    if not is_rough:
        return remainder(table, Expected(order, is_imposed=True), readout).error
    rest = remainder(table, Expected(SLOWEST_ORDER), readout)  # a term in √h outlasts the extrapolation
    return rest.error + np.abs((1 / (2**order - 1) - rest.share) * differences[-1])


def _claim(
    problem: Problem, coupling: Coupling, finest: Tally, mean: Array, deviations: Array, step_error: Array
) -> Claim:
    """That the limit of the `finest` grid's values is the extrapolated `mean`, with these `deviations`."""
    readout = problem.observer.readout
    own_value = readout.value(finest.mean)
    own_error, noise = (
        np.nan_to_num(bound(readout.change(mean, each)))
        for each in (finest.deviations, deviations - finest.deviations)
    )
    round_off = LAST_BITS * coupling.grid.steps * readout.magnitude(own_value)
    corrections = readout.value(mean)[None] - own_value
    allowance = step_error + noise + round_off
    # The noise is a part of the last difference's, and even points have less of it than single paths.
    paths_differ = bool((2 * noise * np.sqrt(finest.paths) > allowance + own_error).any())
    return Claim(coupling, 0, finest.mean, own_value, own_error, corrections, allowance, paths_differ)


def _audited(runner: Runner, claim: Claim, step_error: Array, seed: int) -> tuple[Array, str | None]:
    """The step error with what an audit shows. The steps are the user's, so the run cannot go on."""
    grid, scheme = claim.coupling.grid, claim.coupling.scheme
    doubt = MISREADING(runner, Constraints(scheme, grid), Evidence()).doubt_on(grid.steps)
    try:
        with runner.journal.part(f"the check for {AUDIT.name}"):
            last_bits = runner.problem.observer.readout.change(claim.mean, round_off(runner, grid, scheme))
            found = audit(runner, replace(claim, allowance=claim.allowance + np.abs(last_bits)), seed)
    except (BlowUpError, ValueError) as error:
        runner.journal.note(f"Check for {AUDIT.name}: not made, since {error}")
        if runner.problem.formula is not None:  # Gaussian paths may leave a domain that a formula's keep to
            return step_error, doubt
        return step_error, doubt or f"the error bar cannot be confirmed, since on shorter steps {error}"
    runner.journal.note(f"Check for {AUDIT.name}: {found.describe() if found else 'none found'}.")
    if found is None:
        return step_error, doubt
    if (found.step_error > _SURPRISE * (step_error + claim.own_error)).any():
        doubt = doubt or REFUTED.format(steps=grid.steps) + " Use more steps, or give a tolerance."
    return np.maximum(step_error, found.step_error), doubt


def with_space_error(runner: Runner, outcome: Outcome, grid: TimeGrid, mean: Array, seed: int) -> Outcome:
    readout, scheme = runner.problem.observer.readout, outcome.scheme
    plain = grid.skeleton().at_least(max(grid.steps, 8))
    spent = np.dot(outcome.steps, np.array(outcome.paths, float))
    allowed = np.fmax(DEFAULT_RTOL * readout.magnitude(outcome.value), bound(outcome.deviations))
    in_space, unseen = space_error(runner, plain, scheme, seed, mean, allowed, spent)
    if (in_space > 0).any():
        in_space[in_space < np.abs(readout.change(mean, round_off(runner, plain, scheme)))] = 0
    return replace(outcome, space_error=in_space, unseen_in_space=unseen)


def _outliers(deviations: Array) -> Array:
    """One group's share of the variance, where normal groups would hardly give so large a one; else 0."""
    groups, squares = len(deviations), deviations**2
    with np.errstate(all="ignore"):
        share = np.nan_to_num(squares.max(axis=0) / squares.sum(axis=0))
    # Grubbs's test, for any of the groups and any of the numbers.
    chance = scipy.special.betainc(groups / 2 - 1, 0.5, np.maximum(1 - share * groups / (groups - 1), 0))
    return share * (chance * deviations.size < _FALSE_ALARMS)
