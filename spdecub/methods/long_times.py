"""Long-time means: averages along paths, beyond a time at which they have forgotten their start."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from spdecub.methods.base import Method, Outcome, Runner, bound
from spdecub.methods.multilevel.controller import Multilevel
from spdecub.methods.multilevel.start import DOUBLE, SPLITTING, schemes_that_converge
from spdecub.methods.multilevel.tolerance import Tolerance
from spdecub.methods.pilot_runs.mixing import DRIFTING, Mixing, windows
from spdecub.methods.time_grid import TimeGrid
from spdecub.observables.averages import DRIFT_WEIGHT
from spdecub.thresholds import BURN_IN_SHARE, FADING, WINDOW_STEPS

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
        schemes = schemes_that_converge(runner, windows(1.0))
        if schemes == [DOUBLE, SPLITTING]:  # flows keep what the noise conserves, however strong it is made
            schemes.reverse()
        pilot, readout, given = Mixing(runner, schemes), runner.problem.observer.readout, self.tolerance
        with np.errstate(all="ignore"):
            end, sign = pilot.mixing_time()
        if sign:
            self.ends.append(end)
            value = np.r_[pilot.mean, DRIFT_WEIGHT * pilot.drift][None]
            unknown, work = np.full_like(value, np.nan), ((pilot.steps,), (pilot.paths,))
            return Outcome(
                value, unknown[None], unknown, unknown, *work, pilot.scheme, 0, _UNMIXED.format(end, sign)
            )

        share, before, steps = 1 - BURN_IN_SHARE, np.abs(pilot.drift), pilot.steps
        method = Multilevel(Tolerance(share * given.rtol, share * given.atol, given.budget), self.refine)
        for _ in range(_RERUNS):
            self.ends.append(end := 2 * end)
            outcome = method.run(runner, [windows(end, max(steps := 2 * steps, 2 * WINDOW_STEPS) // 2)], seed)
            error = bound(outcome.deviations) + outcome.step_error + self.refine * outcome.space_error
            drift, blur = (np.abs(np.split(a, 2, axis=1)[1]) / DRIFT_WEIGHT for a in (outcome.value, error))
            # Pilot paths saw the start fade by far more than a tenth from one window to the next.
            burn_in = np.maximum(drift - blur, 0) / 3 + (np.minimum(drift, blur) + blur) / 10
            burn_in = np.hstack([burn_in, 0 * burn_in])
            allowed = given.allowed(readout.magnitude(outcome.value))
            is_settled = (drift <= 2 * blur + 1e-9 * allowed[:, : drift.size]) | (drift <= FADING * before)
            in_space = np.hstack([np.split(outcome.space_error, 2, axis=1)[0], 0 * drift])
            outcome = replace(outcome, step_error=outcome.step_error + burn_in, space_error=in_space)
            if outcome.doubt or (is_settled.all() and (burn_in <= np.fmax(allowed - error, 0) + 1e-15).all()):
                return outcome
            before = drift
        return replace(outcome, doubt=_UNMIXED.format(end, DRIFTING))
