"""Contracts under one model, with all that their runs share."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

from spdecub import _checks
from spdecub._typing import Array
from spdecub.equation.statement import SPDE
from spdecub.execution.runner import Resources
from spdecub.expectation.request import Plan, Request
from spdecub.hjm.book import Book
from spdecub.hjm.contracts import BermudanSwaption, Contract, Flows, pays_one
from spdecub.hjm.controls import with_controls
from spdecub.hjm.curves.curve import Curve
from spdecub.hjm.equation import musiela, square_root_of, suits_own_step
from spdecub.hjm.exercise.training import Training
from spdecub.hjm.factors import Factor
from spdecub.hjm.horizon import horizon_of
from spdecub.hjm.marginals import by_marginals
from spdecub.hjm.roughness import is_rough
from spdecub.hjm.rounding import Rounded
from spdecub.hjm.sizing import FEWEST_NODES, first_size, size_by_hand
from spdecub.hjm.space.curve_space import MAX_SIZE, CurveSpace, RateSpace
from spdecub.hjm.steps import Curves, SplitStep
from spdecub.methods.monte_carlo import QuasiMonteCarlo
from spdecub.thresholds import DEFAULT_SAMPLES

Answer = TypeVar("Answer")

_RULE_NODES = 24  # a rule's loss is of second order in its error, so it needs no more


def for_each(contracts: Any, answer: Callable[[list[Contract]], list[Answer]]) -> Any:
    """The answers for one contract, a list or a dict, in the same form."""
    if isinstance(contracts, Mapping):
        return dict(zip(contracts, for_each(list(contracts.values()), answer), strict=True))
    listed = list(contracts) if isinstance(contracts, Sequence) else [contracts]
    if not listed or not all(isinstance(contract, Contract) for contract in listed):
        raise TypeError(
            f"expected a contract such as hjm.Swaption(...), or a list or dict of them, got "
            f"{contracts!r}. A payoff of your own goes in hjm.Payoff(expiry, function)."
        )
    return answer(listed) if isinstance(contracts, Sequence) else answer(listed)[0]


def needs_rule(contract: Contract) -> bool:
    return isinstance(contract, BermudanSwaption) and len(contract.exercises) > 1


class Portfolio:
    """The horizon, the nodes, the kind of step and the exercise rules for some contracts.

    Each rule is improved until it loses at most `allowed_loss(price)`.
    """

    def __init__(
        self,
        curve: Curve,
        factors: Sequence[Factor],
        contracts: Sequence[Contract],
        request: Request,
        size: int | None,
        allowed_loss: Callable[[float], float],
        resources: Resources,
    ) -> None:
        if size is not None and _checks.count("size", size, minimum=4) > MAX_SIZE // 2:
            raise ValueError(f"size must be at most {MAX_SIZE // 2}, got {size}.")
        self.curve, self.factors, self.contracts = curve, factors, contracts
        claims = [claim for contract in contracts for claim in contract.claims(curve)]
        self.horizon, self.end = horizon_of(curve, factors, claims), max(claim.expiry for claim in claims)
        self.is_standard = all(isinstance(c.payoff, Flows) or c.payoff is pays_one for c in claims)
        """Whether no payoff is the user's own, which may jump, or read the bank account."""
        is_one_date = all(claim.expiry == self.end for claim in claims)
        self._maturity = self.end if self.is_standard and is_one_date else None
        space, is_by_hand = CurveSpace(curve, self.horizon, size=FEWEST_NODES), request.steps is not None
        self._first_space = space
        self._suits_own_step = suits_own_step(space, factors, self.end)
        self.has_own_step = self._suits_own_step and not is_by_hand
        if is_by_hand and square_root_of(factors) and not (request.formula or request.integrator):
            # A tree's few points cannot carry the skewed law of a short rate next to zero.
            if request.method is None and is_rough(musiela(space, factors), self.end):
                request = replace(request, method=QuasiMonteCarlo(DEFAULT_SAMPLES))
            self.has_own_step = request.method is not None and not request.method.needs_formula
        self.request = replace(request, refine=not (size or is_by_hand))
        deadline = resources.end_of_preparation()
        self._trainings = {
            position: Training(self._rule_equation, contract.swaps(curve), curve, allowed_loss, deadline)
            for position, contract in enumerate(contracts)
            if isinstance(contract, BermudanSwaption) and needs_rule(contract)
        }
        was_stopped = any(each.was_stopped for each in self._trainings.values())
        self.resources = replace(resources, checkpoint=None) if was_stopped else resources
        """A checkpoint would belong to rules that no other call finds."""
        self.losses = np.array(
            [self._trainings[i].loss if i in self._trainings else 0 for i in range(len(contracts))]
        )
        """For each contract, a bound on what its exercise rule loses."""
        self.loss_share = float(
            np.clip(max([0, *(1.1 * each.excess for each in self._trainings.values())]), 0, 2)
        )
        """The largest of them, in units of what was allowed, as far as a run should make room for it."""
        if size is None and is_by_hand:
            size = size_by_hand(self.book(), curve, self.horizon, factors)
        self.size = size or first_size(curve, self.horizon, factors, self.end)
        """The number of nodes, or the one that a run starts from."""

    def amend(self, plan: Plan) -> Plan:
        """The plan with any short cut that a tolerance allows, and with what tells its rules from others."""
        plan = plan if self.request.steps is not None else by_marginals(plan)
        plan = with_controls(plan) if self.request.steps is None and self.is_standard else plan
        if self._maturity is not None and isinstance(plan.problem.dynamics.transition, SplitStep):
            plan = replace(plan, settings={**plan.settings, "forward measure": f"{self._maturity:g} years"})
        rules = "; ".join(f"{self.contracts[i]}: {self.losses[i]:.3e}" for i in self._trainings)
        return replace(plan, settings={**plan.settings, "exercise rules": rules}) if rules else plan

    def payments(self) -> tuple[Array, Array]:
        """The dates that the payoffs read, and the largest share that each has of a claim's largest flow."""
        sizes: dict[float, float] = {}
        for claim in (claim for contract in self.contracts for claim in contract.claims(self.curve)):
            dates, worth = np.array([claim.expiry]), np.ones(1)
            if isinstance(flows := claim.payoff, Flows):
                dates, worth = flows.dates, np.abs(flows.amounts) * self.curve.discount(flows.dates)
            for date, size in zip(dates.round(10).tolist(), (worth / worth.max()).tolist(), strict=True):
                sizes[date] = max(sizes.get(date, 0), size)
        return np.array(list(sizes)), np.array(list(sizes.values()))

    def book(self, curves: Sequence[Curve] = (), blocks: int = 1, is_rounded: bool = False) -> Book:
        rules = {i: each.rule for i, each in self._trainings.items()}
        rounding = partial(Rounded.of, self._first_space, self.factors) if is_rounded else None
        return Book(self.contracts, self.curve, rules, curves, blocks, rounding)

    def equation(
        self,
        curve: Curve | None = None,
        factors: Sequence[Factor] | None = None,
        curves: Callable[[CurveSpace], Curves] | None = None,
        fewest_nodes: int = 0,
    ) -> SPDE:
        """The model's, or that with another curve, other factors or other `curves` for its own step."""
        kind = RateSpace if self.has_own_step else CurveSpace
        space = kind(
            curve or self.curve, self.horizon, size=max(self.size, fewest_nodes * self.request.refine)
        )
        return musiela(space, factors or self.factors, self.has_own_step, curves, self._maturity)

    @cached_property
    def _rule_equation(self) -> SPDE:
        return musiela(
            CurveSpace(self.curve, self.horizon, size=_RULE_NODES), self.factors, self._suits_own_step
        )
