"""From the user's volatilities to the vector fields of the HJM equation."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from spdecub import _checks
from spdecub._caching import ReadOncePerRun
from spdecub._typing import Array
from spdecub.equation.record import Probes, Record, read
from spdecub.equation.structure import is_additive
from spdecub.equation.vector_field import VectorField
from spdecub.hjm.space.curve_space import CurveSpace
from spdecub.hjm.space.forward_curve import ForwardCurve, SampledCurve
from spdecub.hjm.space.maturities import Maturities
from spdecub.spaces.field import SampledField, spread
from spdecub.spaces.own_copy import call_on_state

Volatility = Callable[[float, Any], Any]
"""σ(t, f), returning a field, an array over `f.x` or a number."""
Fixed = tuple[Array, Array] | None
"""A volatility and its drift, if they do not change within a run."""


class Factor:
    """One volatility as a noise field.

    If it depends on the maturity alone it is projected rather than sampled at the nodes, so that a kink or a
    jump between two nodes keeps its area.
    """

    def __init__(self, volatility: Volatility | float, breaks: tuple[float, ...] = ()) -> None:
        self.volatility = volatility
        self.breaks = tuple(sorted({*breaks, *getattr(volatility, "breaks", ())}))
        """The times at which it jumps: those given, and those that a ready volatility brings."""
        self._kept: ReadOncePerRun[WeakKeyDictionary[Maturities, Fixed]] = ReadOncePerRun(WeakKeyDictionary)

    def __call__(self, time: float, f: Any) -> Any:
        fixed = self._fixed(f.grid)
        return self.sample(time, f) if fixed is None else fixed[0]

    def drift(self, time: float, f: Any) -> Array:
        """σ(x) ∫₀ˣ σ, this factor's share of the drift."""
        fixed = self._fixed(f.grid)
        return _drift(f.grid, spread(f.grid, self.sample(time, f))) if fixed is None else fixed[1]

    def noise(self) -> Volatility:
        """The factor, with the exact flow if the volatility came with one."""
        return VectorField(self, self.volatility.flow) if isinstance(self.volatility, VectorField) else self

    def sample(self, time: Any, f: Any) -> Any:
        """What the user's function returns."""
        if not callable(self.volatility):
            return self.volatility
        return call_on_state(self.volatility, time, f if isinstance(f, ForwardCurve) else SampledCurve(f))

    def is_fixed(self, grid: Maturities) -> bool:
        """Whether it depends on the maturity alone."""
        return self._fixed(grid) is not None

    def ignores_curve(self, grid: Maturities) -> bool:
        """Whether it is known to depend on the time and the maturity alone."""
        return self.is_fixed(grid) or is_additive(self._record(grid))

    def _record(self, grid: Maturities) -> Record | None:
        today = grid.curve.forward(grid.coordinates[0])[None]
        probes = Probes(lambda values: SampledCurve(SampledField(grid, values)), today)
        return read(lambda time, f: spread(grid, self.sample(time, f)), probes, np.asarray).record

    def _fixed(self, grid: Maturities) -> Fixed:
        kept = self._kept.get()
        if grid not in kept:
            sigma = self._profile(grid)
            kept[grid] = None if sigma is None else (sigma, _drift(grid, sigma))
        return kept[grid]

    def _profile(self, grid: Maturities) -> Array | None:
        x, projection = grid.basis.projection
        fine = grid.moved_to(x)
        record = self._record(fine)
        if record is None or record.result.reads:
            return None
        values = record.result.function()
        if not np.isfinite(values).all():
            return None
        # Fitting only what the nodes miss leaves a polynomial, such as a constant, exactly as it is.
        nodal = spread(grid, self.sample(0.0, SampledField(grid, grid.shifted(0.0, 0))))
        return nodal + (values - fine.evaluate(nodal, (0,))) @ projection

    def __reduce__(self) -> tuple[Any, ...]:
        return Factor, (self.volatility, self.breaks)


def factors_of(volatility: Any, breaks: tuple[float, ...] = ()) -> list[Factor]:
    """A factor for each function or number in a list, or in lists within it."""
    if isinstance(volatility, Sequence) and not isinstance(volatility, str):
        return [factor for entry in volatility for factor in factors_of(entry, breaks)]
    if not callable(volatility):
        _checks.finite("a volatility that is not a function `lambda t, f: ...`", volatility)
    return [Factor(volatility, breaks)]


def is_gaussian(space: CurveSpace, factors: Sequence[Factor]) -> bool:
    """Whether the records show that no volatility reads the curve at any time."""
    return all(factor.ignores_curve(space.grid) for factor in factors)


def _drift(grid: Maturities, sigma: Array) -> Array:
    return sigma * (sigma @ grid.basis.antiderivative.T)
