"""The `f` that volatilities and payoffs receive."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from spdecub._typing import Array
from spdecub.expressions.recording import primitive
from spdecub.hjm.curves.compounding import frequency_of, from_continuous
from spdecub.hjm.space.maturities import Maturities, checked_maturity
from spdecub.spaces.field import Composite, Field
from spdecub.spaces.grid import Point
from spdecub.spaces.recorded_field import AFFINE_READINGS, RecordedField


@primitive
def _compounded(rates: Array, x: Array, frequency: Any) -> Array:
    return from_continuous(rates, x, frequency)


class ForwardCurve(Field):
    """A batch of forward curves at one time, as functions of the time to maturity `f.x`.

    It is a `Field`, so `f.at(0)` is the short rate. Like `at`, the methods here give one number per curve.
    For an array of maturities, the shape is (curves, maturities).
    """

    grid: Maturities

    def discount(self, x: ArrayLike) -> Array:
        """The price exp(−∫₀ˣ f) of a payment of 1 in `x` years."""
        return np.exp(-self._at_each(x, self._area))

    def zero_rate(self, x: ArrayLike, compounding: str | int = "continuous") -> Array:
        """The yield over `x` years: ∫₀ˣ f / x if continuous. `compounding` is as for `Curve`."""
        rates = self._at_each(x, self._mean)
        return _compounded(rates, np.asarray(x, dtype=float), frequency_of(compounding))

    def _mean(self, x: float) -> Array:
        return self._area(x) / x if x else self._at((0.0,))

    def _at_each(self, x: ArrayLike, function: Callable[[float], Array]) -> Array:
        maturities = np.atleast_1d(np.asarray(x, dtype=float))
        columns = [function(checked_maturity(each)) for each in maturities.flat]
        if not columns:
            return np.zeros((len(self.values), *maturities.shape))
        return np.stack(columns, axis=1).reshape(-1, *maturities.shape)

    @abstractmethod
    def _area(self, x: float) -> Array:
        """∫₀ˣ f, shape (batch,)."""


@primitive
def _area_under(curve: ForwardCurve, x: float) -> Array:
    return curve._area(x)


AFFINE_READINGS.add(_area_under)


class _RecordedCurve(RecordedField, ForwardCurve):
    """A curve as a function receives it while it is recorded."""

    def _area(self, x: float) -> Array:
        return _area_under(self._proxy, x)


ForwardCurve._recorded_as = _RecordedCurve


class StateCurve(ForwardCurve):
    """Today's curve shifted by `time`, plus the polynomial that the noise has added; or a derivative."""

    def __init__(self, grid: Maturities, coefficients: Array, time: float, order: int = 0) -> None:
        self.grid, self.coefficients, self.time, self.order = grid, coefficients, float(time), order

    @cached_property
    def values(self) -> Array:  # type: ignore[override]
        return self.grid.evaluate(self.coefficients, (self.order,)) + self.grid.shifted(self.time, self.order)

    def bank_account(self) -> Array:
        """exp(∫₀ᵗ r), to which 1 invested today at the short rate has grown."""
        return self._per_state(
            np.exp(self.grid.bank_unit * self.coefficients[:, -1]) / self.grid.discount(self.time)
        )

    def _diff(self, axis: int) -> Field:
        return StateCurve(self.grid, self.coefficients, self.time, self.order + 1)

    def _at(self, point: Point) -> Array:
        added = self.grid.evaluate_at(self.coefficients, (self.order,), point)
        return added + self.grid.forward(self.time + point[0], derivative=self.order)

    def _area(self, x: float) -> Array:
        if self.order:
            primitive = StateCurve(self.grid, self.coefficients, self.time, self.order - 1)
            return primitive._at((x,)) - primitive._at((0.0,))
        near, far = self.grid.discount(self.time), self.grid.discount(self.time + x)
        return self.grid.area(self.coefficients, x) + np.log(near / far)


class SampledCurve(Composite, ForwardCurve):
    """A field that the solver knows by its values alone, with a curve's methods.

    As the composite +f it still lets the solver see that a volatility acts point by point.
    """

    grid: Maturities

    def __init__(self, field: Field) -> None:
        self.grid, self.function, self.operands = cast(Maturities, field.grid), np.positive, [field]
        self.values = field.values  # the base class would copy them

    def _area(self, x: float) -> Array:
        return self.grid.integrate_to(self.values, x)
