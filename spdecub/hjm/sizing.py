"""Choosing the space for a set of contracts: how far it reaches and how many nodes it has."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NoReturn

import numpy as np

from spdecub import _checks
from spdecub._typing import Array
from spdecub.equation.statement import SPDE
from spdecub.equation.vector_field import blamed_on
from spdecub.errors import BlowUpError
from spdecub.expectation.expect import expect
from spdecub.expectation.result import Estimate
from spdecub.hjm.book import Book, paid
from spdecub.hjm.contracts import Claim
from spdecub.hjm.curve import Curve
from spdecub.hjm.factors import Factor
from spdecub.hjm.forward_curve import StateCurve
from spdecub.hjm.maturities import Nodes
from spdecub.hjm.space import MAX_SIZE, CurveSpace
from spdecub.methods.sampling import QuasiMonteCarlo
from spdecub.spaces.grid import Integrand, Orders, Point

_SHORTEST_HORIZON = 1.0
_SIZES = (12, 24, 48, 96, 192, 384)
_SAFETY = 2.0  # a change on doubling is at least half the error, at first order or better
_SAMPLES = (2**7, 2**10, 2**13)
_STEPS = (8, 64, 512)


class _Watcher(Nodes):
    """Notes the longest time to maturity that is read."""

    reach = 0.0

    def evaluate_at(self, coefficients: Array, orders: Orders, point: Point) -> Array:
        self.reach = max(self.reach, point[0])
        return super().evaluate_at(coefficients, orders, point)

    def area(self, coefficients: Array, x: float) -> Array:
        self.reach = max(self.reach, x)
        return super().area(coefficients, x)

    def integrate(self, field: Integrand) -> NoReturn:
        raise ValueError(
            "f.integral() and f.norm() would depend on the range of maturities, which follows from the "
            "contracts. For the integral of f up to x, use x * f.zero_rate(x)."
        )


def horizon_of(curve: Curve, factors: Sequence[Factor], claims: Sequence[Claim]) -> float:
    """The latest date whose forward rate the payoffs or the volatilities read at the expiries."""
    space, horizon = CurveSpace(curve, 1e3, size=4), _SHORTEST_HORIZON
    for claim in claims:
        watcher = _Watcher(curve, space.basis, space.horizon, space.basis.nodes)
        f = StateCurve(watcher, np.zeros((2, space.size)), claim.expiry)
        with blamed_on("payoff"):
            paid(claim, f)
        for index, factor in enumerate(factors):
            with blamed_on(f"volatility[{index}]"):
                factor.sample(claim.expiry, f)
        horizon = max(horizon, claim.expiry + watcher.reach)
    return horizon


class MeasuredSpace(CurveSpace):
    """A space whose error `choose_size` measures, on more paths than `expect` would follow."""

    def refined(self) -> None:
        return None


@dataclass(frozen=True)
class Sizing:
    """A number of nodes, the spatial error that it leaves in each contract, and a rough estimate of the book."""

    size: int
    errors: Array
    rough: Estimate


def choose_size(
    equation: Callable[[int], SPDE], book: Book, allowed: Callable[[Array], Array], size: int | None
) -> Sizing:
    """Double the nodes until, on the same few paths, that changes each price by less than is `allowed` for it.

    A given `size` is kept, and only its error is measured.
    """
    if size is not None and _checks.count("size", size, minimum=4) > MAX_SIZE // 2:
        raise ValueError(f"size must be at most {MAX_SIZE // 2}, got {size}.")
    sizes = _SIZES if size is None else (size, 2 * size)

    def estimate(steps: int, nodes: int, samples: int) -> Estimate:
        method = QuasiMonteCarlo(samples)
        run = expect(
            equation(nodes), book, book.times, steps=steps, method=method, seed=0, workers=1, progress=False
        )
        return run["value"]

    for steps in _STEPS[:-1]:
        try:
            return _double(partial(estimate, steps), sizes, book, allowed)
        except BlowUpError:
            continue  # long steps may blow up where the equation does not
    return _double(partial(estimate, _STEPS[-1]), sizes, book, allowed)


def _double(
    estimate: Callable[[int, int], Estimate],
    sizes: Sequence[int],
    book: Book,
    allowed: Callable[[Array], Array],
) -> Sizing:
    for samples in _SAMPLES:  # an option far out of the money needs more paths before any of them pays
        coarse = estimate(sizes[0], samples)
        values = book.by_contract(coarse, "value")
        if (book.by_contract(coarse, "sampling_error") < np.abs(values) / 2).all():
            break
    for size in sizes[1:]:
        fine = estimate(size, samples)
        finer_values = book.by_contract(fine, "value")
        sizing = Sizing(size // 2, _SAFETY * np.abs(finer_values - values), fine)
        if (sizing.errors <= allowed(np.abs(finer_values))).all():
            break
        values = finer_values
    return sizing
