"""Methods that evaluate a scheme on the steps that the user chose."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spdecub.methods.base import Method, Outcome, Runner, Tally, bound
from spdecub.methods.error_estimate import extrapolated, remainder
from spdecub.methods.pilot_runs.jumps import jumps_and_cuts
from spdecub.methods.pilot_runs.narrow_features import narrowest_feature
from spdecub.methods.pilot_runs.paths import round_off
from spdecub.methods.pilot_runs.resolution import space_error
from spdecub.methods.pilot_runs.roughness import rough_noise
from spdecub.methods.pilot_runs.time_scales import steepness
from spdecub.methods.problem import SchemeName
from spdecub.methods.time_grid import TimeGrid
from spdecub.thresholds import DEFAULT_RTOL


class FixedSteps(Method):
    """The value on one grid, or Richardson's extrapolation over grids with halved steps."""

    needs_formula = True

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
