"""Prices with their errors."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from spdecub._console import printable
from spdecub.errors import AccuracyWarning, ResolutionWarning
from spdecub.execution.runner import Resources
from spdecub.expectation.expect import evaluate
from spdecub.expectation.request import Request
from spdecub.expectation.result import Result
from spdecub.hjm.contracts import Contract
from spdecub.hjm.curves.curve import Curve
from spdecub.hjm.exercise_values import with_positive_parts
from spdecub.hjm.factors import Factor
from spdecub.hjm.portfolio import Portfolio
from spdecub.hjm.quoting import Quoting
from spdecub.thresholds import SIDE_SHARE, SPACE_SHARE


@dataclass(frozen=True, eq=False, repr=False)
class Price:
    """Today's price of a contract, with its errors. An error that was not estimated is NaN, never zero."""

    contract: Contract
    curve: Curve
    converged: bool | None
    """Whether this price meets the tolerance; None if the method was chosen by hand."""
    size: int
    """The number of nodes in maturity."""
    run: Result
    """The run that all contracts of the call share: its `seed`, `steps`, `paths`, `cost` and times."""
    value: float
    sampling_error: float
    step_error: float
    space_error: float
    exercise_error: float = 0.0
    """A bound on what a Bermudan's exercise rule loses against the best one."""

    @property
    def error(self) -> float:
        """A 95 % bound on the errors of sampling, time steps, space and early exercise together."""
        return self.sampling_error + self.step_error + self.space_error + self.exercise_error

    @property
    def normal_volatility(self) -> float:
        """The volatility at which Bachelier's formula gives this price; 0.01 is 100 basis points a year."""
        return Quoting(self.contract, self.curve, "normal").volatility(self.value)

    @property
    def black_volatility(self) -> float:
        """The volatility at which Black's formula gives this price."""
        return self.shifted_black_volatility(0.0)

    def shifted_black_volatility(self, shift: float) -> float:
        """The same with `shift` added to forward and strike, as quoted where rates may be negative."""
        return Quoting(self.contract, self.curve, "black", shift).volatility(self.value)

    def __float__(self) -> float:
        return self.value

    def __repr__(self) -> str:
        verdict = ", NOT CONVERGED" if self.converged is False else ""
        return printable(f"<Price {self.value:.8g} ± {self.error:.2g}{verdict}>")


def prices(
    curve: Curve,
    factors: Sequence[Factor],
    contracts: Sequence[Contract],
    size: int | None,
    request: Request,
    seed: int | None,
    resources: Resources,
) -> list[Price]:
    """All contracts from one run."""
    tolerance, by_hand = request.tolerance, request.steps is not None
    portfolio = Portfolio(
        curve,
        factors,
        contracts,
        request,
        size,
        lambda price: SIDE_SHARE * (tolerance.atol + tolerance.rtol * price),
        resources,
    )
    request, losses = portfolio.request, portfolio.losses
    if not by_hand:
        share = 1 - SPACE_SHARE * bool(size) - portfolio.loss_share * SIDE_SHARE
        request = replace(request, rtol=share * tolerance.rtol, atol=share * tolerance.atol)

    run = evaluate(
        portfolio.equation(),
        portfolio.book(),
        portfolio.end,
        request,
        seed,
        portfolio.resources,
        judge_space=False,
        amend=lambda plan: with_positive_parts(portfolio.amend(plan)),
    )
    size = portfolio.size * int(run.settings.get("refinement", 1))
    allowed, own = tolerance.allowed(np.abs(run.value)), run.sampling_error + run.step_error
    met = own + run.space_error + losses <= allowed
    if not run.converged:
        met &= run.value != 0  # that no path paid proves nothing
    is_stopped = "stopped" in run.settings
    coarse = run.space_error > allowed
    if not by_hand:
        coarse = (own + run.space_error > allowed) & (own < allowed) & (not request.refine)
    if coarse.any():
        warnings.warn(
            f"{size} nodes in maturity leave an error of up to {run.space_error[coarse][0]:.1e} in "
            f"the price of {contracts[coarse.argmax()]}. Raise size= or the tolerance, or smooth the "
            "volatility.",
            ResolutionWarning,
            stacklevel=5,
        )
    if (poor := ~met & ~coarse & (losses > 0) & bool(run.converged)).any():
        warnings.warn(
            f"the tolerance was not met: the exercise rule of {contracts[poor.argmax()]} may lose up to "
            f"{losses[poor][0]:.1e}, which the error includes. Raise the tolerance.",
            AccuracyWarning,
            stacklevel=5,
        )
    rows = np.column_stack([run.value, run.sampling_error, run.step_error, run.space_error, losses]).tolist()
    return [
        Price(
            contract, curve, None if run.converged is None else bool(ok) and not is_stopped, size, run, *row
        )
        for contract, row, ok in zip(contracts, rows, met, strict=True)
    ]
