"""The default method: it adds samples and levels until the error bar is small enough.

Every decision rests on the samples and on counted work, never on the clock, so a seed fixes the result.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from spdecub._deadline import Stopped
from spdecub.checks.resolution import SpaceError, space_error
from spdecub.engine.outcome import Outcome
from spdecub.engine.problem import power_of_two_below
from spdecub.engine.tasks import Runner
from spdecub.engine.time_grid import TimeGrid
from spdecub.errors import BlowUpError
from spdecub.methods.base import Method
from spdecub.methods.first_estimate import report_first_estimate
from spdecub.methods.multilevel import doubts
from spdecub.methods.multilevel.challengers.registry import CHALLENGERS
from spdecub.methods.multilevel.description import note_levels, note_schemes
from spdecub.methods.multilevel.planning import NextRound
from spdecub.methods.multilevel.race import Race
from spdecub.methods.multilevel.rounds import Candidate, Rounds
from spdecub.methods.multilevel.spaces import Shortcuts
from spdecub.methods.multilevel.start import schemes_and_grid
from spdecub.methods.multilevel.tolerance import Tolerance
from spdecub.schemes.base import Scheme
from spdecub.thresholds import AUDIT_RATIOS, MOST_PILOT_STEPS, PLAINLY_RESOLVED

_STEPS_DOING = 1.5  # by which a difference in space falls with the step, if it is a step error

# After each blow-up: the fewest steps, and what is still trusted. The range of single precision may be what
# overflowed, or the reduced model of a mesh.
_RETRIES = (
    (8, Shortcuts(backends=False)),
    (32, Shortcuts(backends=False, model=False)),
    (128, Shortcuts(backends=False, model=False)),
)


OtherMethod = Callable[[Candidate], Outcome | None]
"""Before each round it sees how far sampling has come, and may end the run with a result of its own."""


@dataclass(frozen=True)
class Multilevel(Method):
    """Extrapolated multilevel quasi-Monte Carlo. With `refine`, it refines the space too."""

    tolerance: Tolerance
    refine: bool = False
    has_estimate: bool = False
    """Whether the caller has reported one already."""
    other_method: Callable[[Rounds], OtherMethod] | None = None

    def run(self, runner: Runner, grids: Sequence[TimeGrid], seed: int) -> Outcome:
        if not self.has_estimate:
            report_first_estimate(runner, grids[0])
        schemes, plainest = schemes_and_grid(runner, grids[0])
        note_schemes(runner, schemes)
        # Long steps may blow up on rare paths where the equation does not, and Euler's may leave a domain.
        safest = next((scheme for scheme in schemes if scheme.follows_flows), schemes[-1])
        grid, shortcuts, retries = plainest, Shortcuts(), list(_RETRIES)
        while True:
            coarsest = 0
            try:
                with np.errstate(all="ignore"):
                    rounds = Rounds(runner, grid, schemes[0], self.tolerance, self.refine, seed, shortcuts)
                    coarsest = power_of_two_below(rounds.first_start.coarsest.steps)
                    rival = schemes[1] if len(schemes) > 1 else None
                    return _attempt(rounds, rival, self.other_method(rounds) if self.other_method else None)
            except BlowUpError:
                if not retries:
                    raise
            steps, shortcuts = retries.pop(0)
            schemes, grid = [safest], plainest.at_least(max(steps, min(2 * coarsest, MOST_PILOT_STEPS)))
            runner.journal.note(f"A path blew up: starting anew with {safest.name} on {grid.steps:,} steps.")


def _attempt(rounds: Rounds, rival: Scheme | None, other_method: OtherMethod | None) -> Outcome:
    runner = rounds.runner
    with runner.journal.part("the paths"):
        best = rounds.sample(rounds.hierarchy(rounds.first_start))
        is_open = rounds.is_random and not rounds.unsampled.tails.doubt
        race = Race(rounds, best, rival, CHALLENGERS if is_open else ())
        while True:
            _report(rounds, best)
            outcome = other_method(best) if other_method else None
            if outcome is not None:
                return outcome
            if (winner := race.run(best)) is not best:
                _report(rounds, best := winner)
            doubt = NextRound(rounds, best).plan()
            if doubt or not best.hierarchy.planned_cost:
                break
            best = _next_round(rounds, best)

    hierarchy, estimate = best
    note_levels(runner, hierarchy, rounds.budget(hierarchy))
    if doubt and estimate.diverges(3):
        doubt = doubts.DIVERGES
    doubt = hierarchy.start.constraints.doubt_on(estimate.finest_steps) or doubt
    outcome = replace(_outcome(best), doubt=doubt)
    if rounds.refine:
        return outcome
    in_space, unseen = _space_error(rounds, best)
    in_space[in_space < estimate.cancellation] = 0
    return replace(outcome, space_error=in_space, unseen_in_space=unseen)


def _next_round(rounds: Rounds, best: Candidate) -> Candidate:
    """If the run is stopped meanwhile, its last report rests on all that was finished."""
    try:
        return rounds.sample(best.hierarchy)
    except (Stopped, KeyboardInterrupt):
        with suppress(Stopped):  # a new estimate may call for a pilot run
            if all(level.count for level in best.hierarchy.levels):
                best = best._replace(estimate=rounds.estimate(best.hierarchy))
        _report(rounds, best)
        raise


def _outcome(best: Candidate) -> Outcome:
    """That of the levels, with any step error that an audit has shown."""
    outcome, refutation = best.estimate.outcome, best.hierarchy.start.constraints.refutation
    if refutation is None:
        return outcome
    return replace(outcome, step_error=np.maximum(outcome.step_error, refutation.step_error))


def _report(rounds: Rounds, best: Candidate) -> None:
    doubt = best.hierarchy.start.constraints.doubt_on(best.estimate.finest_steps)
    outcome = replace(_outcome(best), doubt=doubt)
    if not rounds.refine:  # the space has not been checked yet
        outcome = replace(outcome, space_error=np.full_like(outcome.value, np.nan))
    rounds.runner.report(outcome)


def _space_error(rounds: Rounds, best: Candidate) -> SpaceError:
    """Long steps err differently on two spaces, so short ones have the last word if affordable."""
    (hierarchy, estimate), problem = best, rounds.problem
    grid, finest = hierarchy.column_grid, hierarchy.columns[0].finest
    allowed, scheme = np.fmax(rounds.allowed(estimate), estimate.error), hierarchy.start.scheme

    def on(steps: TimeGrid) -> SpaceError:
        return space_error(rounds.runner, steps, scheme, rounds.seed, estimate.mean, allowed, rounds.spent)

    if problem.is_mesh:  # each length of step needs factors of its own there
        return on(rounds.grid.at_least(min(finest.steps, 4 * grid.steps)))
    if problem.is_large or not problem.dynamics.noise.is_finite:
        found, steps = on(grid), grid.steps
    elif hierarchy.start.resolutions[0] < 0 and grid is not finest:  # a coarser space did nearly as well
        found, steps = on(grid), grid.steps
        if not (found.size <= PLAINLY_RESOLVED * allowed).all():
            found, steps = on(finest), finest.steps
    else:
        found, steps = on(finest), finest.steps
    # What is worth a warning must not be the steps' own doing, as it is where they let paths decouple.
    while (found.size - found.unseen > allowed).any() and steps < AUDIT_RATIOS[-1] * finest.steps:
        steps = max(finest.steps, 2 * steps)
        before, found = found, on(finest.refined(steps // finest.steps))
        if np.isnan(found.size).any():
            return before
        if (found.size > before.size / _STEPS_DOING)[found.size > allowed].any():
            break
    return found
