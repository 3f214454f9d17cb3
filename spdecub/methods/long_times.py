"""Long-time means: averages along paths, beyond a time at which they have forgotten their start."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from spdecub._typing import Array
from spdecub.checks.mixing import DRIFTING, Mixing, windows
from spdecub.checks.time_scale import time_scale
from spdecub.engine.outcome import Outcome, bound
from spdecub.engine.scheme_choice import natural_scheme
from spdecub.engine.tasks import Amending, Runner
from spdecub.engine.time_grid import TimeGrid
from spdecub.methods.base import Method
from spdecub.methods.multilevel.controller import Multilevel
from spdecub.methods.multilevel.start import schemes_and_grid
from spdecub.methods.multilevel.tolerance import Tolerance
from spdecub.observables.averages import DRIFT_WEIGHT
from spdecub.thresholds import FADING, SIDE_SHARE, WINDOW_STEPS

_RERUNS = 4

_UNMIXED = (
    "the paths have not mixed by time {:g}: {}. Either the equation has no stationary law, or it reaches it "
    "too slowly. Use sc.expect for finite times."
)


@dataclass(frozen=True)
class LongTimes(Method):
    """The default method on averages over [T/2, T]. What is left of the start counts as step error."""

    tolerance: Tolerance
    refine: bool
    ends: list[float] = field(default_factory=list)
    """The times T that were tried; the result rests on the last."""

    def run(self, runner: Runner, grids: Sequence[TimeGrid], seed: int) -> Outcome:
        scale = time_scale(runner, natural_scheme(runner.problem))
        schemes, _ = schemes_and_grid(runner, windows(scale))
        is_additive = all(term.is_additive for term in runner.problem.dynamics.noise.terms)
        if not is_additive and runner.problem.stepper(schemes[0]).order >= 2:
            # Flows keep what the noise conserves, however strong it is made.
            schemes.sort(key=lambda scheme: not scheme.follows_flows)

        def unmixed(end: float) -> Outcome:
            self.ends.append(end)
            value = np.r_[pilot.mean, DRIFT_WEIGHT * pilot.drift][None]
            unknown = np.full_like(value, np.nan)
            return Outcome(
                value, unknown[None], unknown, unknown, (pilot.steps,), (pilot.paths,), pilot.scheme
            )

        pilot = Mixing(runner, schemes, lambda end: runner.report(unmixed(end)))
        readout, given = runner.problem.observer.readout, self.tolerance
        with np.errstate(all="ignore"), runner.journal.part("the search for a mixing time"):
            end, sign = pilot.mixing_time(scale)
        runner.journal.note(f"Check of mixing: by time {end:g}, {sign or 'the paths forget their start'}.")
        if sign:
            return replace(unmixed(end), doubt=_UNMIXED.format(end, sign))

        share, before, steps = 1 - SIDE_SHARE, np.abs(pilot.drift), pilot.steps
        method = Multilevel(
            Tolerance(share * given.rtol, share * given.atol, given.budget), self.refine, has_estimate=True
        )
        for _ in range(_RERUNS):
            end, steps = 2 * end, 2 * steps
            self.ends.append(end)
            runner.journal.note(f"Window: averages over the times from {end / 2:g} to {end:g}.")
            grid = windows(end, max(steps, 2 * WINDOW_STEPS) // 2)
            plain = method.run(Amending(runner, self._with_burn_in), [grid], seed)
            outcome, (error, drift, blur) = self._with_burn_in(plain), self._errors(plain)
            allowed, burn_in = given.allowed(readout.magnitude(outcome.value)), _burn_in(drift, blur)
            is_settled = (drift <= 2 * blur + 1e-9 * allowed[:, : drift.size]) | (drift <= FADING * before)
            if outcome.doubt or (is_settled.all() and (burn_in <= np.fmax(allowed - error, 0) + 1e-15).all()):
                return outcome
            before = drift
        return replace(outcome, doubt=_UNMIXED.format(end, DRIFTING))

    def _errors(self, outcome: Outcome) -> tuple[Array, Array, Array]:
        """The error of all columns; the change of the averages between two windows, and its error."""
        error = bound(outcome.deviations) + outcome.step_error
        if self.refine:
            error = error + outcome.space_error
        drift, blur = (np.abs(np.split(each, 2, axis=1)[1]) / DRIFT_WEIGHT for each in (outcome.value, error))
        return error, drift, blur

    def _with_burn_in(self, outcome: Outcome) -> Outcome:
        _, drift, blur = self._errors(outcome)
        in_space = np.hstack([np.split(outcome.space_error, 2, axis=1)[0], 0 * drift])
        return replace(outcome, step_error=outcome.step_error + _burn_in(drift, blur), space_error=in_space)


def _burn_in(drift: Array, blur: Array) -> Array:
    """Pilot paths saw the start fade by far more than a tenth from one window to the next."""
    burn_in = np.maximum(drift - blur, 0) / 3 + (np.minimum(drift, blur) + blur) / 10
    return np.hstack([burn_in, 0 * burn_in])
