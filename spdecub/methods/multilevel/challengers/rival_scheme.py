"""A first round for the other scheme that applies."""

from spdecub.checks.steepness import steepness
from spdecub.methods.multilevel.hierarchy import Hierarchy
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
    hierarchy = _resolving(race.rounds.hierarchy(race.start(rival)))
    if race.price(rival) * hierarchy.planned_cost >= race.work_ahead(first):
        return Verdict.LOST
    if _resolving(first.hierarchy).planned_cost:
        first = race.best = race.sample(first.hierarchy)
    other = race.sample(hierarchy)
    if 2 * race.work_ahead(other) >= race.work_ahead(first):  # both are guesses
        return Verdict.LOST
    race.best = other
    return Verdict.WON


RIVAL_SCHEME = Challenger("the other scheme", _challenge)


def _resolving(hierarchy: Hierarchy) -> Hierarchy:
    """With all levels that the checks ask for. Longer steps say little of what a scheme will cost."""
    column = hierarchy.columns[0]
    while column.finest.steps < hierarchy.start.resolving:
        column.add_level()
    return hierarchy


def _stays_steep(race: Race, scheme: Scheme) -> bool:
    """Whether it does on far shorter steps. It would spend a run's work on finding its own."""
    grid = race.best.hierarchy.start.coarsest
    depths = (steepness(race.rounds.runner, grid.at_least(k * grid.steps), scheme)[1] for k in (1, 8))
    return all(depth > ACCURACY_HALVINGS for depth in depths)
