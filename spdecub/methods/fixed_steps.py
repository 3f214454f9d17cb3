"""Methods that evaluate a scheme on the steps that the user chose."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np
import scipy

from spdecub._typing import Array
from spdecub.methods.base import Method, Outcome, Runner, Tally, bound
from spdecub.methods.error_estimate import extrapolated, remainder
from spdecub.methods.pilot_runs.jumps import jumps_and_cuts
from spdecub.methods.pilot_runs.narrow_features import narrowest_feature
from spdecub.methods.pilot_runs.paths import LAST_BITS, round_off
from spdecub.methods.pilot_runs.resolution import space_error
from spdecub.methods.pilot_runs.roughness import rough_noise
from spdecub.methods.pilot_runs.time_scales import steepness
from spdecub.methods.pilot_runs.unmet_events import RULE_OF_THREE
from spdecub.methods.problem import SchemeName
from spdecub.methods.time_grid import TimeGrid
from spdecub.methods.unsampled import UNKNOWN_SIZE, Unsampled
from spdecub.thresholds import DEFAULT_RTOL

_PATHS_FOR_A_TAIL = 1000  # following one takes several thousand
_FALSE_ALARMS = 0.05


class FixedSteps(Method):
    """The value on one grid, or Richardson's extrapolation over grids with halved steps."""

    needs_formula = True
    _draws_paths: ClassVar[bool] = False
    """Whether each path is drawn from the scheme's law, rather than chosen to stand for others."""

    @abstractmethod
    def tally(self, runner: Runner, grid: TimeGrid, seed: int, scheme: SchemeName = "splitting") -> Tally:
        """Estimate the scheme's expectation on one grid."""

    def run(self, runner: Runner, grids: Sequence[TimeGrid], seed: int) -> Outcome:
        problem, readout, doubt = runner.problem, runner.problem.observer.readout, None
        rough = rough_noise(runner, grids[-1])
        scheme: SchemeName = "mild" if rough and problem.formula is None else problem.natural_scheme
        if rough and problem.formula is not None:
            doubt = (
                f"{rough} jumps or dies out where paths go, so a formula's paths converge to a wrong value. "
                "Give a tolerance, or use sc.QuasiMonteCarlo without a formula."
            )
        jumps, _ = jumps_and_cuts(runner, grids[0], scheme)
        grids = [grid.including((), jumps) for grid in grids]
        self.check(problem, grids[-1])
        if len(grids) > 1:  # only then is anything said of the step error
            doubt = doubt or narrowest_feature(runner, grids[0], scheme).doubt(grids[-1].steps)

        tallies = [self.tally(runner, grid, seed, scheme) for grid in grids]
        mean, deviations = tallies[-1].mean, tallies[-1].deviations
        step_error = np.full_like(readout.value(mean), np.nan)
        if len(tallies) > 1:
            ratio = 2.0 ** min(problem.order(scheme), 12)
            differences = readout.change(mean, np.diff([tally.mean for tally in tallies], axis=0))
            scatter = np.diff([tally.deviations for tally in tallies], axis=0)
            noise = np.nan_to_num([bound(rows) for rows in readout.change(mean, scatter)])
            step_error = np.abs(differences[-1])  # all that two grids can tell: enough for order 1
            if len(tallies) > 2:
                next_order = step_error / (ratio - 1) / grids[0].steps / 2
                step_error = np.maximum(extrapolated(differences, noise, ratio, readout).error, next_order)
            if rough and problem.formula is None:  # a term in √h outlasts the extrapolation at order 1
                rest = remainder(differences, noise, problem.order("mild on rough noise"), readout)
                step_error = rest.error + np.abs((1 / (ratio - 1) - rest.share) * differences[-1])
                if len(tallies) == 2:
                    doubt = doubt or (
                        f"{rough} jumps or dies out where paths go, and there two grids may agree by chance, "
                        "so the step error may be far larger than it says. Use a multiple of 4 steps."
                    )
            if steepness(runner, grids[-2], scheme).any():
                # Grids that halve their steps by themselves may end on the same ones, and agree in vain.
                wary = self.tally(runner, replace(grids[-1], fineness=16), seed, scheme)
                step_error = step_error + 2 * np.abs(readout.change(mean, wary.mean - mean))
            mean = mean + (mean - tallies[-2].mean) / (ratio - 1)
            deviations = deviations + scatter[-1] / (ratio - 1)

        if len(deviations) or len(tallies) > 1:  # otherwise the value is the tree's own, and has no bar
            unseen_error, unseen_doubt = self._unsampled_error(runner, grids[-1], scheme, tallies[-1])
            doubt = doubt or unseen_doubt
            if not len(deviations):
                step_error = step_error + np.abs(readout.change(mean, unseen_error))
            elif unseen_error.any():
                deviations = np.concatenate([deviations, unseen_error[None]])

        value, steps, paths = readout.value(mean), [g.steps for g in grids], [t.paths for t in tallies]
        plain = grids[-1].skeleton().at_least(max(steps[-1], 8))
        deviations, spent = readout.change(mean, deviations), np.dot(steps, np.array(paths, float))
        allowed = np.fmax(DEFAULT_RTOL * readout.magnitude(value), bound(deviations))
        in_space, unseen = space_error(runner, plain, scheme, seed, mean, allowed, spent)
        if (in_space > 0).any():
            in_space[in_space < np.abs(readout.change(mean, round_off(runner, plain, scheme)))] = 0
        return Outcome(
            value,
            deviations,
            step_error,
            in_space,
            tuple(steps),
            tuple(paths),
            scheme,
            doubt=doubt,
            unseen_in_space=unseen,
        )

    def _unsampled_error(
        self, runner: Runner, grid: TimeGrid, scheme: SchemeName, tally: Tally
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


def _outliers(deviations: Array) -> Array:
    """One group's share of the variance, where normal groups would hardly give so large a one; else 0."""
    groups, squares = len(deviations), deviations**2
    with np.errstate(all="ignore"):
        share = np.nan_to_num(squares.max(axis=0) / squares.sum(axis=0))
    # Grubbs's test, for any of the groups and any of the numbers.
    chance = scipy.special.betainc(groups / 2 - 1, 0.5, np.maximum(1 - share * groups / (groups - 1), 0))
    return share * (chance * deviations.size < _FALSE_ALARMS)
