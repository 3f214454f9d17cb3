"""Giving other schemes and drivers a first round, where much work lies ahead."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum, auto

from spdecub._typing import Array
from spdecub.errors import BlowUpError
from spdecub.methods.multilevel.hierarchy import Hierarchy
from spdecub.methods.multilevel.rounds import Candidate, Rounds
from spdecub.methods.multilevel.start import Start
from spdecub.schemes.base import Scheme
from spdecub.thresholds import EARLY_SHARE, WORTH_A_TRIAL


class Verdict(Enum):
    LOST = auto()
    """Or it did not apply."""
    WON = auto()
    LATER = auto()
    """It asks again before each round, until a later challenger has won."""


@dataclass(frozen=True)
class Challenger:
    """`challenge` may put a better candidate in the place of the race's best, or improve that."""

    name: str
    challenge: Callable[[Race], Verdict]


class Race:
    """Candidates are compared by one measure: the path steps ahead of them, times the price of a step."""

    def __init__(
        self, rounds: Rounds, first: Candidate, rival: Scheme | None, challengers: Sequence[Challenger]
    ) -> None:
        self.rounds, self.problem = rounds, rounds.problem
        self.best = first
        self.rival = rival
        """Another scheme that applies, until there is no point in trying it."""
        self.affordable = EARLY_SHARE * rounds.budget(first.hierarchy) - first.hierarchy.cost
        """The path steps that are left for trials."""
        self._pending = list(challengers)

    def run(self, best: Candidate) -> Candidate:
        """The best candidate after all challengers that are still undecided have had their turn."""
        self.best, journal = best, self.rounds.runner.journal
        challengers, self._pending = self._pending, []
        for challenger in challengers:
            verdict, spent = Verdict.LOST, journal.path_steps
            with journal.part(f"the trial of {challenger.name}"), suppress(BlowUpError):
                verdict = challenger.challenge(self)
            if verdict is Verdict.LATER:
                self._pending.append(challenger)
            elif verdict is Verdict.WON:
                self._pending.clear()
                journal.note(f"Trial of {challenger.name}: taken, since it leaves less work ahead.")
            elif journal.path_steps > spent:
                journal.note(f"Trial of {challenger.name}: not taken, since it would gain too little.")
        return self.best

    @property
    def allowed(self) -> Array:
        return self.rounds.allowed(self.best.estimate)

    def start(self, scheme: Scheme) -> Start:
        """Make the checks for another scheme."""
        self.rounds.runner.journal.note(f"Scheme on trial: {scheme.name}.")
        return self.rounds.start(scheme)

    def price(self, scheme: Scheme) -> float:
        return self.problem.stepper(scheme).price

    def work_ahead(self, candidate: Candidate) -> float:
        return self.price(candidate.hierarchy.start.scheme) * candidate.estimate.work_ahead(self.allowed)

    def is_worth_a_trial(self, scheme: Scheme, path_steps: float) -> bool:
        return self.affordable > 0 and WORTH_A_TRIAL * self.price(scheme) * path_steps < self.work_ahead(
            self.best
        )

    def sample(self, hierarchy: Hierarchy) -> Candidate:
        self.affordable -= hierarchy.planned_cost
        return self.rounds.sample(hierarchy)
