"""Contracts with different dates as one observable."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import cast

import numpy as np

from spdecub._caching import RecentlyUsed
from spdecub._typing import Array
from spdecub.equation.dynamics import Dynamics
from spdecub.equation.vector_field import check_statewise
from spdecub.errors import BlowUpError
from spdecub.hjm.contracts import Claim, Contract, Flows, pays_one
from spdecub.hjm.curves.curve import Curve
from spdecub.hjm.exercise.rule import Rule
from spdecub.hjm.rounding import Rounded
from spdecub.hjm.space.curve_space import CurveSpace
from spdecub.hjm.space.forward_curve import StateCurve
from spdecub.hjm.space.maturities import Maturities, Nodes
from spdecub.hjm.steps import SquareRootStep
from spdecub.observables.paths import Move, PathObservable
from spdecub.spaces.layout import View


@dataclass
class Date:
    """What is due at one date. Each entry starts with its row in the memory."""

    time: float
    options: list[tuple[int, Array, Array]] = field(default_factory=list)
    """With the waits until their flows, and what each flow is worth today."""
    payoffs: list[tuple[int, Claim, Curve]] = field(default_factory=list)
    decisions: list[tuple[int, Rule, int]] = field(default_factory=list)

    rounded: Rounded | None = None
    """If the options' kinks are rounded off, how."""

    def gather(self) -> None:
        """Write all options as one matrix over the bonds that they need."""
        waits = np.unique(np.concatenate([[0.0], *(each for _, each, _ in self.options)]))
        self.waits, self.rows = tuple(waits.tolist()), [row for row, _, _ in self.options]
        self.weights = np.zeros((len(self.rows), len(waits)))
        for weights, (_, own, worth) in zip(self.weights, self.options, strict=True):
            np.add.at(weights, np.searchsorted(waits, own), worth)

    def paid(self, flows: Array, h: float) -> Array:
        """What the options add to a sample, from their flows after a step of this length."""
        return np.maximum(flows, 0) if self.rounded is None else self.rounded(flows, h)


def _discounts(curve: Curve, claims: Sequence[Claim]) -> Callable[[Array], Array]:
    """The curve's discount factors at the dates of the claims' flows, found all at once."""
    dates = np.unique(np.hstack([0.0, *(c.payoff.dates for c in claims if isinstance(c.payoff, Flows))]))
    factors = np.asarray(curve.discount(dates))
    return lambda some: factors[dates.searchsorted(some)]


class Book(PathObservable):
    """Remembers, for each contract, the discounted claims that have expired so far.

    Args:
        contracts: What is priced.
        curve: The curve that sets any strikes at the money.
        rules: By the position of each Bermudan, what gives its exercise rule on the `curves`.
        curves: Those on which the contracts are valued, one after the other; by default `curve`. Only if the
            volatilities do not read the curve may they differ from the equation's own.
        blocks: Into so many equal ones a batch falls, which follow the same noise and exercise together.
        rounding: If kinks are to be rounded off, what gives `Date.rounded` from a time, waits and weights.
    """

    is_continuous = True

    def __init__(
        self,
        contracts: Sequence[Contract],
        curve: Curve,
        rules: Mapping[int, Callable[[Sequence[Curve]], Rule]] | None = None,
        curves: Sequence[Curve] = (),
        blocks: int = 1,
        rounding: Callable[[float, tuple[float, ...], Array], Rounded] | None = None,
    ) -> None:
        self._blocks, self.contracts = blocks, len(contracts)
        self.row_blocks = 2 * blocks if blocks > 1 else 1
        """Those that differ in today's curve: each of the `blocks` has a half shifted up, and one down."""
        owned, others, curves = [contract.claims(curve) for contract in contracts], curves, curves or [curve]
        self.claims = [claim for claims in owned for claim in claims]
        self.due: list[Date] = []
        self._by_time: dict[float, Date] = {}
        certain: list[float] = []
        firsts, discounts = [], [_discounts(each, self.claims) for each in curves]
        for position, claims in enumerate(owned):
            firsts.append(first := len(certain))
            if rules and position in rules:
                rule = rules[position](others)
                for k, time in enumerate(rule.swaps.dates):
                    self._date(time).decisions.append((first, rule, k))
                certain += rule.start.ravel().tolist()
            else:
                for row, valued_on in enumerate(zip(curves, discounts, strict=True), first):
                    certain.append(sum(self._enter(row, claim, *valued_on) for claim in claims))
        self.totals = np.add.outer(np.arange(len(curves)), firsts).ravel()
        """The rows of the memory that are reported: all contracts on the first curve, and so on."""
        self.certain, self.due = np.array([certain]), sorted(self.due, key=lambda date: date.time)
        for date in self.due:
            date.gather()
            if rounding and date.rows and date.time > 0:
                date.rounded = rounding(date.time, date.waits, date.weights)
        self._times = np.array([date.time for date in self.due])
        self.dates, self.end = tuple(self._times.tolist()), float(self._times[-1])
        self._bonds = [
            (row, date.time, float(valued_on.discount(date.time)))
            for date in self.due
            for row, claim, valued_on in date.payoffs
            if claim.payoff is pays_one
        ]
        self.holds_only_options = not any(date.payoffs or date.decisions for date in self.due)
        self._grids: RecentlyUsed[Maturities] = RecentlyUsed(4 * len(curves))

    def _date(self, time: float) -> Date:
        if (key := round(time, 10)) not in self._by_time:  # equal up to round-off
            self._by_time[key] = Date(float(time))
            self.due.append(self._by_time[key])
        return self._by_time[key]

    def _enter(self, row: int, claim: Claim, curve: Curve, discount: Callable[[Array], Array]) -> float:
        """Note the claim at its date, and return what its certain flows are worth."""
        date, flows = self._date(claim.expiry), claim.payoff
        if isinstance(flows, Flows):
            waits = (flows.dates - claim.expiry).round(12)
            date.options.append((row, waits, flows.amounts * discount(flows.dates)))
        else:
            date.payoffs.append((row, claim, curve))
        return float(claim.certain.amounts @ discount(claim.certain.dates)) if claim.certain else 0.0

    def start(self, dynamics: Dynamics) -> Array:
        nodes = cast(CurveSpace, dynamics.layout.space).grid
        for _, claim, curve in (payoff for date in self.due for payoff in date.payoffs):
            check_statewise(partial(self._discounted, claim, curve, nodes), dynamics.initial)
        if self.due[0].time > 0:
            return self.certain
        return self._settle(self.due[0], nodes, dynamics.initial, self.certain)

    def update(self, dynamics: Dynamics, move: Move, memory: Array) -> Array:
        if self._bonds and isinstance(dynamics.transition, SquareRootStep):
            # Such paths are too rough for quasi-Monte Carlo to gain much, so bonds get a control variate.
            memory = memory.copy()
            for row, maturity, today in self._bonds:
                if move.end <= maturity * (1 + 1e-11):
                    memory[:, row] += today * dynamics.transition.hedge(move, maturity)
        for due in move.reaches(self._times).nonzero()[0].tolist():
            nodes = cast(CurveSpace, dynamics.layout.space).grid
            memory = self._settle(self.due[due], nodes, move.after, memory, move.end - move.start)
        return memory

    def finish(self, view: View, integrals: Sequence[Array], memory: Array) -> list[Array]:
        return list(memory.T[self.totals, :, None])

    def _settle(self, date: Date, nodes: Maturities, state: Array, memory: Array, h: float = 0) -> Array:
        rows = memory.T.copy()
        if date.rows:
            rows[date.rows] += date.paid(date.weights @ nodes.bonds(state, date.waits), h)
        for row, claim, curve in date.payoffs:
            rows[row] += self._discounted(claim, curve, nodes, state)
        for row, rule, k in date.decisions:
            own = rows[row : row + rule.start.size].reshape(*rule.start.shape[:2], -1)
            if self._blocks > 1:  # pilot runs may bring any number of rows
                rule.follow(k, rule.swaps.values(k, nodes, state), own, math.gcd(self._blocks, len(state)))
            else:
                rule.act(k, rule.swaps.values(k, nodes, state), own)
        if not np.isfinite(rows.sum()):
            raise BlowUpError(f"a payoff is NaN or infinite on some path at time {date.time:.6g}.")
        return rows.T

    def _discounted(self, claim: Claim, curve: Curve, nodes: Maturities, state: Array) -> Array:
        if curve is not nodes.curve:
            moved = partial(Nodes, curve, nodes.basis, nodes.horizon, nodes.basis.nodes, nodes.bank_unit)
            nodes = self._grids.get((curve, nodes.basis), moved)
        f = StateCurve(nodes, state, claim.expiry)
        return (claim.paid(f) / f.bank_account())[:, 0]
