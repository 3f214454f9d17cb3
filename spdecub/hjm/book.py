"""Contracts with different expiries as one observable."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from spdecub._typing import Array
from spdecub.expectation.result import Estimate
from spdecub.hjm.contracts import Claim, Contract
from spdecub.hjm.curve import Curve
from spdecub.hjm.forward_curve import StateCurve


class Book:
    """The observable whose columns, at each of the `times`, are the discounted claims that expire then.

    `expect` wants the same columns at every time and holds each to the tolerance. Spare columns therefore repeat
    a claim that is due, which asks for nothing more. A contract is the *mean* of its columns, so if each of them
    meets the tolerance, so does the contract.
    """

    def __init__(self, contracts: Sequence[Contract], curve: Curve) -> None:
        owned = [contract.claims(curve) for contract in contracts]
        self.claims = [claim for claims in owned for claim in claims]
        self._owners = np.repeat(np.arange(len(owned)), [len(claims) for claims in owned])
        self._counts = np.bincount(self._owners)[self._owners]
        self._offsets = np.zeros(len(self.claims))

        # Dates that differ by round-off are one date.
        expiries = np.array([claim.expiry for claim in self.claims], dtype=float)
        _, first, self._rows = np.unique(expiries.round(10), return_index=True, return_inverse=True)
        self.times = expiries[first]
        self._due = [np.flatnonzero(self._rows == row) for row in range(len(self.times))]
        self._columns = np.array([np.sum(self._rows[:k] == row) for k, row in enumerate(self._rows)])

    def __call__(self, f: StateCurve) -> list[Array]:
        due = self._due[np.abs(self.times - f.time).argmin()]
        if f.time < self.times[0]:  # the solver tries observables on today's curve
            f = StateCurve(f.grid, f.coefficients, self.times[0])
        bank = f.bank_account()
        columns = [
            self._counts[k] * (self.claims[k].certain + paid(self.claims[k], f) / bank) + self._offsets[k]
            for k in due
        ]
        return columns + columns[:1] * (self._columns.max() + 1 - len(due))

    def by_contract(self, estimate: Estimate, attribute: str) -> Array:
        """Each contract's value, or its claims' errors added up."""
        return np.bincount(self._owners, self._by_claim(estimate, attribute) / self._counts)

    def balance(self, rough: Estimate) -> None:
        """Move each column halfway to its contract's `rough` value, by constants that cancel in the mean.

        A caplet that is worth next to nothing is then held to the cap's tolerance and not to its own.
        """
        values = self.by_contract(rough, "value")[self._owners]
        self._offsets += (values - self._by_claim(rough, "value")) / 2

    def _by_claim(self, estimate: Estimate, attribute: str) -> Array:
        return estimate.arrays[attribute][self._rows, self._columns]


def paid(claim: Claim, f: StateCurve) -> Array:
    """What the claim pays on each curve, shape (batch or 1, 1)."""
    returned: Any = claim.payoff(f)
    amounts = np.asarray(returned)
    if amounts.dtype.kind not in "biuf" or amounts.shape not in ((), (1, 1), (len(f.coefficients), 1)):
        raise ValueError(
            "a payoff must give one number per curve, made of f.at(x), f.discount(x) or f.zero_rate(x); got "
            f"{type(returned).__name__} of shape {amounts.shape}."
        )
    return amounts.reshape(-1, 1)
