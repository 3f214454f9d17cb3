"""A book of options as the positive parts of smooth functions, whose kinks cubature can integrate out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from spdecub._typing import Array
from spdecub.engine.problem import PositiveParts
from spdecub.equation.dynamics import Dynamics
from spdecub.expectation.request import Plan
from spdecub.hjm.book import Book, Date
from spdecub.hjm.contracts import pays_one
from spdecub.hjm.space.curve_space import CurveSpace
from spdecub.observables.paths import Move, PathObservable
from spdecub.spaces.layout import View


def with_positive_parts(plan: Plan) -> Plan:
    """If its book holds options, and besides them only zero bonds, which are their own positive parts."""
    problem = plan.problem
    (book,) = problem.observer.observables.values()
    if not (isinstance(book, Book) and problem.dynamics.dimension and book.end):
        return plan
    has_others = any(date.decisions or date.rounded for date in book.due)
    has_others |= any(claim.payoff is not pays_one for date in book.due for _, claim, _ in date.payoffs)
    if has_others or not any(date.rows for date in book.due):
        return plan
    dates = [_with_bonds(date) for date in book.due]
    weights = np.equal.outer(np.concatenate([date.rows for date in dates]), book.totals).astype(float)
    parts = PositiveParts(ExerciseValues(dates), weights, book.certain[0, book.totals])
    return replace(plan, problem=replace(problem, positive_parts=parts))


def _with_bonds(date: Date) -> Date:
    bonds = [(row, np.zeros(1), curve.discount(np.array([date.time]))) for row, _, curve in date.payoffs]
    both = Date(date.time, [*date.options, *bonds])
    both.gather()
    return both


class ExerciseValues(PathObservable):
    """For each option in turn, the discounted value of its flows at its date, of either sign."""

    def __init__(self, due: Sequence[Date]) -> None:
        self._due, self._times = due, np.array([date.time for date in due])
        self._ends = np.cumsum([0, *(len(date.rows) for date in due)])
        self.dates = tuple(self._times.tolist())

    def start(self, dynamics: Dynamics) -> Array:
        memory = np.zeros((1, self._ends[-1]))
        return memory if self._times[0] > 0 else self._noted(0, dynamics, dynamics.initial, memory)

    def update(self, dynamics: Dynamics, move: Move, memory: Array) -> Array:
        for number in np.flatnonzero(move.reaches(self._times)).tolist():
            memory = self._noted(number, dynamics, move.after, memory)
        return memory

    def finish(self, view: View, integrals: Sequence[Array], memory: Array) -> list[Array]:
        return list(memory.T[:, :, None])

    def _noted(self, number: int, dynamics: Dynamics, state: Array, memory: Array) -> Array:
        date, nodes = self._due[number], cast(CurveSpace, dynamics.layout.space).grid
        memory[:, self._ends[number] : self._ends[number + 1]] = (
            date.weights @ nodes.bonds(state, date.waits)
        ).T
        return memory
