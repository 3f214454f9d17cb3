"""Fitting an exercise rule until what it can lose is small enough.

Let E be the exercise value and C the true value of waiting and then following the rule. The best rule gains
at most the mean of Σ_k |E_k − C_k| over the dates k at which the rule takes the worse of the two, as in the
bound by consumption of D. Belomestny and G. Milstein, Int. J. Theor. Appl. Finance 9 (2006). C is found by
nested paths. Their noise can only raise the mean of this convex loss, so few of them are safe too.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from spdecub._deadline import Stopped, until
from spdecub._typing import Array
from spdecub.equation.statement import SPDE
from spdecub.hjm.contracts import Flows
from spdecub.hjm.curves.curve import Curve
from spdecub.hjm.exercise.paths import CurvePaths
from spdecub.hjm.exercise.rule import Rule, Swaps

_EFFORTS = ((2**12, 2**5), (2**13, 2**7), (2**14, 2**9), (2**15, 2**11), (2**16, 2**13))
"""Paths for the fit, and nested paths for each decision that is checked."""
_CHECKED_PATHS, _CHECKED_DECISIONS = 2**11, 2**8
_CLOSE_CALL = 0.02  # of the exercise values' size: margins below it are all as likely to be checked
_MOST_NUMBERS = 2**25  # of the fit's states
_MOST_WORK = 10**9  # of one check, in path steps times nodes: some ten seconds


class Training:
    """A rule for these `swaps`, improved until its `loss` is below `allowed(price)`, or can be no more."""

    def __init__(
        self,
        equation: SPDE,
        swaps: Sequence[Flows],
        curve: Curve,
        allowed: Callable[[float], float],
        deadline: float,
    ) -> None:
        self._swaps, self._curve, today = swaps, curve, Swaps(swaps, curve)
        self._paths = paths = CurvePaths(equation, today.dates)
        work = _CHECKED_DECISIONS * paths.grid.steps / 2 * paths.problem.step_work
        numbers = len(today.dates) * equation.space.size
        efforts = [(n, m) for n, m in _EFFORTS if n * numbers <= _MOST_NUMBERS and m * work <= _MOST_WORK]
        self.loss = self.excess = np.inf
        """A 95 % bound on what the rule loses against the best one; and that over what is allowed."""
        self.was_stopped = False
        efforts = efforts or list(_EFFORTS[:1])
        with until(np.inf):  # without a first rule there would be no price at all
            self._states = paths.sample(efforts[0][0], 0)
            self._rule = Rule(today, paths.nodes, self._states)
        self.loss = abs(self._rule.fitted_price)  # until it has been checked
        try:
            with until(deadline):
                self._improve(today, efforts, allowed)
        except Stopped:
            self.was_stopped = True

    def _improve(
        self, today: Swaps, efforts: list[tuple[int, int]], allowed: Callable[[float], float]
    ) -> None:
        states, rule = self._states, self._rule
        for effort, (fitting, nested) in enumerate(efforts):
            if effort:
                states = self._paths.sample(fitting, 3 * effort)
                rule = Rule(today, self._paths.nodes, states)
            self.loss = self._bound(rule, nested, 3 * effort + 1)
            self._states, self._rule = states, rule
            self.excess = self.loss / (allowed(abs(rule.fitted_price)) + 1e-100)
            if self.excess <= 1:
                break

    def rule(self, curves: Sequence[Curve]) -> Rule:
        """The rule on today's curve, or one for these curves next to it that is fitted on the same moves."""
        if not curves:
            return self._rule
        return Rule(Swaps(self._swaps, self._curve, curves), self._paths.nodes, self._states)

    def _bound(self, rule: Rule, nested: int, stream: int) -> float:
        """From a sample of the decisions on new paths, in which close calls are the likeliest."""
        nodes = self._paths.nodes
        states = self._paths.sample(_CHECKED_PATHS, stream)[:-1]  # the last decision is always right
        values = [rule.swaps.values(k, nodes, state) for k, state in enumerate(states)]
        exercise = np.array([each.exercise[0] for each in values])
        margins = np.array([rule.margin(k, each)[0] for k, each in enumerate(values)])
        # A swap of no value is never entered, and that is right too.
        odds = (exercise > 0) / (np.abs(margins) + _CLOSE_CALL * np.abs(exercise).mean() + 1e-100) ** 1.5
        if not odds.any():
            return 0.0
        shares = (np.arange(_CHECKED_DECISIONS) + 0.5) / _CHECKED_DECISIONS
        dates, rows = np.divmod(np.searchsorted(odds.cumsum(), shares * odds.sum()), _CHECKED_PATHS)
        waiting, together = np.empty(len(rows)), max(self._paths.problem.batch // nested, 1)
        for k in np.unique(dates).tolist():
            due = np.flatnonzero(dates == k)
            for first in range(due[0], due[-1] + 1, together):
                part = range(first, min(first + together, due[-1] + 1))
                waiting[part] = self._waiting(rule, k, states[k][rows[part]], part, nested, stream + 1)
        gain = exercise[dates, rows] - waiting
        losses = np.maximum(np.where(margins[dates, rows] > 0, -gain, gain), 0)
        losses *= odds.sum() / odds[dates, rows] / _CHECKED_PATHS
        return float(losses.mean() + 2 * losses.std() / np.sqrt(len(losses)))

    def _waiting(
        self, rule: Rule, date: int, states: Array, replicates: range, nested: int, stream: int
    ) -> Array:
        """For each state, the mean discounted gain of waiting at this date, and then following the rule."""
        nodes = self._paths.nodes
        later = self._paths.branch(date, states, replicates, range(nested), stream)
        memory = rule.waiting(date, rule.swaps.values(date, nodes, next(later)))
        for k, state in enumerate(later, date + 1):
            rule.act(k, rule.swaps.values(k, nodes, state), memory)
        return memory[0].reshape(len(states), nested).mean(axis=1)
