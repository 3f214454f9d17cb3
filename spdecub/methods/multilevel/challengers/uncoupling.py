"""Levels on paths of their own, where coarse and fine paths decouple anyway, as under chaos."""

from dataclasses import replace

from spdecub.methods.multilevel.race import Challenger, Race, Verdict
from spdecub.methods.multilevel.start import Start
from spdecub.thresholds import DECOUPLED_SCATTER, MOST_PILOT_STEPS


def _challenge(race: Race) -> Verdict:
    if not race.best.hierarchy.start.is_coupled or not _have_decoupled(race):
        return Verdict.LOST
    start = uncoupled_start(race)
    race.rival = None  # its differences would be no smaller
    hierarchy = race.rounds.hierarchy(start)
    cost = min(hierarchy.planned_cost, race.best.hierarchy.cost)  # further paths only hide the overhead
    if not start.resolving or not race.is_worth_a_trial(start.scheme, cost):
        return Verdict.LOST
    race.best = race.sample(hierarchy)
    return Verdict.WON


UNCOUPLING = Challenger("levels on paths of their own", _challenge)


def look_decoupled(race: Race) -> bool:
    """Whether the finest difference scatters nearly as much as the value."""
    limit = DECOUPLED_SCATTER[1 if race.best.hierarchy.start.is_long else 0]
    return race.best.estimate.decoupling > limit and not race.problem.sampler.is_residual


def _have_decoupled(race: Race) -> bool:
    """On steps that do not follow the noise yet, paths may decouple without any chaos."""
    hierarchy = race.best.hierarchy
    column, needed = hierarchy.columns[0], min(hierarchy.start.resolving, MOST_PILOT_STEPS)
    while look_decoupled(race):
        if column.finest.steps >= needed or race.affordable <= 0:
            return True
        column.add_level()
        race.best = race.sample(hierarchy)
    return False


def uncoupled_start(race: Race) -> Start:
    """All paths then take the finest steps, so the smaller error of flows is worth twice the price."""
    start, rival = race.best.hierarchy.start, race.rival
    is_cheap = rival is not None and rival.follows_flows and race.price(rival) <= 2 * race.price(start.scheme)
    if rival is not None and is_cheap and race.is_worth_a_trial(rival, 2 * race.best.hierarchy.cost):
        other = race.start(rival)
        if other.resolving <= max(start.resolving, 4 * start.coarsest.steps):
            start = other
    return replace(start, is_coupled=False)
