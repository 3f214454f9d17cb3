"""A first round for the other scheme that applies."""

from spdecub.checks.steepness import steepness
from spdecub.methods.multilevel.race import Challenger, Race, Verdict
from spdecub.schemes.base import Scheme
from spdecub.thresholds import ACCURACY_HALVINGS, TASK_WORK


def _challenge(race: Race) -> Verdict:
    rival, first = race.rival, race.best
    checks = TASK_WORK / 2 / race.problem.step_work  # most of it is Python's overhead
    if rival is None or not race.is_worth_a_trial(rival, 2 * first.hierarchy.cost + checks):
        return Verdict.LOST
    if _stays_steep(race, rival):
        return Verdict.LOST
    hierarchy = race.rounds.hierarchy(race.start(rival))
    if race.price(rival) * hierarchy.planned_cost >= race.work_ahead(first):
        return Verdict.LOST
    other = race.sample(hierarchy)
    if 2 * race.work_ahead(other) >= race.work_ahead(first):  # both are guesses
        return Verdict.LOST
    race.best = other
    return Verdict.WON


RIVAL_SCHEME = Challenger("the other scheme", _challenge)


def _stays_steep(race: Race, scheme: Scheme) -> bool:
    """Whether it does on far shorter steps. It would spend a run's work on finding its own."""
    grid = race.best.hierarchy.start.coarsest
    depths = (steepness(race.rounds.runner, grid.at_least(k * grid.steps), scheme)[1] for k in (1, 8))
    return all(depth > ACCURACY_HALVINGS for depth in depths)
