"""What a method is: it hands tasks to a runner, and adds up what they return."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar

from spdecub.engine.outcome import Outcome
from spdecub.engine.problem import Problem
from spdecub.engine.tasks import Runner
from spdecub.engine.time_grid import TimeGrid


class Method(ABC):
    """A way to estimate the observables."""

    needs_formula: ClassVar[bool] = False
    """Whether paths must come from a finite set, rather than have Gaussian increments."""
    is_deterministic: ClassVar[bool] = False
    """Whether it is a cubature, which can run to a tolerance."""

    def check(self, problem: Problem, grid: TimeGrid) -> None:  # noqa: B027
        """Refuse work that cannot be finished, before any is begun."""

    @abstractmethod
    def run(self, runner: Runner, grids: Sequence[TimeGrid], seed: int) -> Outcome:
        """Estimate them on the user's grids, coarsest first. The tasks must not depend on the workers."""
