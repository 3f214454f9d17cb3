"""Counting a run's work, and ending the run when its budget is spent."""

from collections.abc import Sequence

from spdecub._deadline import Stopped
from spdecub.engine.problem import Problem
from spdecub.thresholds import OVERDRAFT_WORK, STEP_OVERHEAD


class BudgetSpent(Stopped):
    pass


class Meter:
    """Counts all tasks alike, whether they sample, check or are found in a checkpoint.

    Beside its `cost`, a task may state its `depth`, the steps that it takes one after the other, and the
    `step_work` of another space than the user's.
    """

    def __init__(self, problem: Problem, budget: int | None = None) -> None:
        self._problem, self.budget = problem, budget
        self.spent = 0.0
        """Path steps on the user's own space, or work to that amount."""
        self.effort = 0.0
        """The same in grid points, with Python's overhead where a batch is small."""
        self._overdraft = 0.0

    @property
    def left(self) -> float:
        return float("inf") if self.budget is None else max(self.budget - self.spent, 0)

    def path_steps(self, task: object) -> float:
        return self._work(task) / self._problem.step_work

    def effort_of(self, task: object) -> float:
        return max(self._work(task), getattr(task, "depth", 0) * STEP_OVERHEAD)

    def admit(self, tasks: Sequence[object]) -> None:
        """Count them. Beyond the budget, only a moment's work is let through, for a first error bar."""
        path_steps, effort = sum(map(self.path_steps, tasks)), sum(map(self.effort_of, tasks))
        if path_steps > self.left:
            if self._overdraft + effort > OVERDRAFT_WORK:
                raise BudgetSpent(f"the budget of {self.budget:,} path steps is spent. Raise budget=.")
            self._overdraft += effort
        self.spent += path_steps
        self.effort += effort

    def _work(self, task: object) -> float:
        step_work = getattr(task, "step_work", lambda problem: problem.step_work)
        return task.cost * step_work(self._problem)  # type: ignore[attr-defined]
