"""The HJM equation in Musiela's form, and the choice of a step for it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any, Self, cast

import numpy as np

from spdecub._typing import Array
from spdecub.equation.dynamics import Transition
from spdecub.equation.statement import SPDE
from spdecub.equation.vector_field import VectorField
from spdecub.hjm.factors import Factor, is_gaussian
from spdecub.hjm.roughness import is_plainly_smooth, is_rough
from spdecub.hjm.space.curve_space import CurveSpace
from spdecub.hjm.steps import Curves, SplitStep, SquareRootStep
from spdecub.hjm.volatilities import SquareRoot
from spdecub.spaces.field import spread
from spdecub.spaces.generators import derivative

Stepper = Callable[[CurveSpace], Transition]


class _Musiela(SPDE):
    """An equation that keeps its own step on other spaces and from other initial curves."""

    _stepper: Stepper | None = None

    def stepped_by(self, stepper: Stepper | None) -> Self:
        self._stepper, self._transition = stepper, stepper(cast(CurveSpace, self.space)) if stepper else None
        return self

    def replace(self, **changes: Any) -> Self:
        return (
            super()
            .replace(**changes)
            .stepped_by(self._stepper if {*changes} <= {"space", "initial"} else None)
        )


def musiela(
    space: CurveSpace,
    factors: Sequence[Factor],
    own_step: bool = False,
    curves: Callable[[CurveSpace], Curves] | None = None,
    maturity: float | None = None,
) -> SPDE:
    """The equation from the space's own curve, with one of the model's own steps or with the engine's.

    An own step may read its states as other `curves` than the space's. With a `maturity` it keeps the
    means of discounted values only, and draws its paths in that date's forward measure.
    """
    return _Musiela(
        space,
        derivative(),
        drift=partial(_no_arbitrage_drift, factors) if factors else None,
        noise=[factor.noise() for factor in factors],
        calculus="ito",
        initial=space.curve.forward,
        breaks=sorted({time for factor in factors for time in factor.breaks}),
    ).stepped_by(partial(_own_step, factors, curves, maturity) if own_step else None)


def _own_step(
    factors: Sequence[Factor],
    curves: Callable[[CurveSpace], Curves] | None,
    maturity: float | None,
    space: CurveSpace,
) -> Transition:
    root, shown = square_root_of(factors), curves(space) if curves else None
    return SplitStep(factors, space, shown, maturity) if root is None else SquareRootStep(root, space, shown)


def square_root_of(factors: Sequence[Factor]) -> SquareRoot | None:
    """The volatility of Cox, Ingersoll and Ross, if it is the only one."""
    return (
        factors[0].volatility if len(factors) == 1 and isinstance(factors[0].volatility, SquareRoot) else None
    )


def suits_own_step(space: CurveSpace, factors: Sequence[Factor], end: float) -> bool:
    """Whether one of the model's own steps is the best up to time `end`.

    Constant volatilities have exact steps, and a user's flow, root or jump needs the engine's care.
    """
    if square_root_of(factors):
        return True
    if all(factor.is_fixed(space.grid) for factor in factors):
        return False
    if any(isinstance(factor.volatility, VectorField) for factor in factors):
        return False
    negative = space.field(
        np.full((2, space.size), -0.01 - np.abs(space.grid.shifted(0.0, 0)).max()), 0.0, space.grid
    )
    with np.errstate(all="ignore"):
        if not all(np.isfinite(spread(space.grid, factor(0.0, negative))).all() for factor in factors):
            return False
    if is_plainly_smooth(space, factors, end) or is_gaussian(space, factors):
        return True
    return not is_rough(musiela(space, factors), end)


def _no_arbitrage_drift(factors: Sequence[Factor], time: float, f: Any) -> Array:
    """The Itô drift under which discounted bond prices are martingales."""
    return reduce(np.add, [factor.drift(time, f) for factor in factors])
