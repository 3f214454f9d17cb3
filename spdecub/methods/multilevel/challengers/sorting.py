"""Sorted paths for a small SDE, on which each level has its own."""

from dataclasses import replace

from spdecub.methods.multilevel.challengers.uncoupling import look_decoupled, uncoupled_start
from spdecub.methods.multilevel.race import Challenger, Race, Verdict
from spdecub.methods.multilevel.rounds import Candidate
from spdecub.sampling.sorted_paths import Sorted


def _challenge(race: Race) -> Verdict:
    dynamics, first = race.problem.dynamics, race.best.hierarchy
    is_small = dynamics.layout.space is None and Sorted.takes(dynamics.layout.width, dynamics.dimension)
    if not is_small or race.problem.sampler.is_difference or not first.start.resolving:
        return Verdict.LOST
    if not race.is_worth_a_trial(first.start.scheme, first.cost):
        return Verdict.LOST
    have_decoupled = look_decoupled(race)
    start = uncoupled_start(race) if have_decoupled else replace(first.start, is_coupled=False)
    other = race.sample(
        race.rounds.hierarchy(replace(start, driver=Sorted(start.driver, dynamics.layout.width)))
    )
    # Their first round has gained little yet, least of all on long paths.
    handicap = 4 if start.is_long else 1
    if not have_decoupled and _work_ahead(race, other) >= handicap * race.work_ahead(race.best):
        return Verdict.LOST
    race.best, race.rival = other, None
    return Verdict.WON


SORTING = Challenger("sorted paths", _challenge)


def _work_ahead(race: Race, candidate: Candidate) -> float:
    """They are too few at first to show their step error, so they go by the levels that the best needs."""
    finest = candidate.hierarchy.columns[0].levels[-1]
    cost = 2 * finest.count * finest.cost_per_point * 2 ** race.best.estimate.levels_ahead(race.allowed)
    error = 2 * candidate.estimate.noise_of_levels(race.allowed)[-1]  # two levels share the tolerance
    rate = finest.driver.rate
    growth = min(error ** (1 / rate), finest.driver.batch(1) / finest.count)  # within one batch
    batches = max(error / growth**rate, 1) ** 2 if growth else 1
    return race.price(candidate.hierarchy.start.scheme) * float(cost * growth * batches)
