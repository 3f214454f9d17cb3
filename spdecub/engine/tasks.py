"""Pieces of work, and what runs them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

from spdecub._typing import Array
from spdecub.engine.journal import Journal
from spdecub.engine.meter import Meter
from spdecub.engine.outcome import Outcome
from spdecub.engine.problem import Problem


class Task(Protocol):
    """A small frozen dataclass, whose result depends on nothing but its fields and the problem."""

    @property
    def cost(self) -> int:
        """In path steps."""

    def __call__(self, problem: Problem) -> Array:
        """Sums over paths, never the states."""


class Runner(Protocol):
    """Runs tasks, here or on workers."""

    @property
    def problem(self) -> Problem: ...

    @property
    def journal(self) -> Journal: ...

    @property
    def meter(self) -> Meter: ...

    def run(self, tasks: Sequence[Task]) -> Iterator[Array]:
        """The results, in the order of the tasks. It raises `Stopped` when time or budget are used up."""

    def report(self, outcome: Outcome) -> None:
        """Hear of the best estimate so far."""


@dataclass(frozen=True)
class Amending:
    """The runner that a method hands to another whose estimates it has to `amend`."""

    runner: Runner
    amend: Callable[[Outcome], Outcome]

    @property
    def problem(self) -> Problem:
        return self.runner.problem

    @property
    def journal(self) -> Journal:
        return self.runner.journal

    @property
    def meter(self) -> Meter:
        return self.runner.meter

    def run(self, tasks: Sequence[Task]) -> Iterator[Array]:
        return self.runner.run(tasks)

    def report(self, outcome: Outcome) -> None:
        self.runner.report(self.amend(outcome))
