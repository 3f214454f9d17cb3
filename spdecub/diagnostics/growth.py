"""How E ψ(X_t) grows with time."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from spdecub._typing import Array
from spdecub.diagnostics.report import Report
from spdecub.diagnostics.runs import settings_of
from spdecub.diagnostics.weights import Weight
from spdecub.engine.time_grid import output_times
from spdecub.equation.statement import Equation
from spdecub.expectation.expect import expect
from spdecub.plotting import charts
from spdecub.storage.table import Column

_INTERVALS = 8


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Growth(Report):
    """E ψ(X_t) at increasing times from 0."""

    times: Array
    values: Array
    errors: Array
    """95 % bounds. With steps chosen by hand, on the sampling error alone."""
    rate: float
    """The smallest C with E ψ(X_t) ≤ exp(C t) ψ(x) at these times."""

    _axes: ClassVar[Mapping[str, tuple[str, ...]]] = dict.fromkeys(("times", "values", "errors"), ("times",))

    def plot(self, ax: charts.Axes | None = None) -> charts.Axes:
        """E ψ(X_t) on a logarithmic scale, under the exponential that bounds it."""
        ax = charts.log_log(ax, "time", "E ψ", self.subject)
        ax.set_xscale("linear")
        ax.errorbar(self.times, self.values, self.errors, marker="o", capsize=3, label="E ψ")
        bound = self.values[0] * np.exp(self.rate * self.times)
        shown = bound <= 10 * self.values.max()
        ax.plot(self.times[shown], bound[shown], "--", color="0.4", label=f"exp({self.rate:.3g} t) ψ(x)")
        ax.legend()
        return ax

    def _columns(self) -> list[Column]:
        return [
            Column("time", self.times, ".4g"),
            Column("expected weight", self.values, "#.6g"),
            Column("error", self.errors, ".1e"),
            Column("rate", np.r_[np.nan, _rates(self.times, self.values)], "#.4g"),
        ]


def measure_growth(
    equation: Equation, weight: Weight, time: float | Sequence[float] | Array, options: dict[str, Any]
) -> Growth:
    """`Layer.growth`."""
    times = output_times(time)
    if not times[-1]:
        raise ValueError(f"time must reach beyond 0, got {time!r}.")
    times = np.union1d(0, times) if np.ndim(time) else np.linspace(0, times[0], _INTERVALS + 1)
    if all(options.get(key) is None for key in ("rtol", "atol", "steps")):
        options["rtol"] = 1e-2
    result = expect(equation, {"weight": weight}, times, **options)
    rate = float(_rates(times, result.value).max())
    errors = np.fmax(result.error, result.sampling_error)
    margin = _rates(times, result.value + errors).max() - rate
    notes = [f"At these times E ψ(X_t) ≤ exp(C t) ψ(x) with C = {rate:.4g} (uncertain by {margin:.1g})."]
    if np.isnan(result.step_error).any():
        notes.append("The errors leave out that of the time steps, which was not estimated.")
    if result.converged is False:
        notes.append("The tolerance was not met. A heavy weight may have no finite expectation at all.")
    return Growth(
        title="Growth of the expected weight",
        subject=weight.subject,
        notes=tuple(notes),
        settings=settings_of(result),
        seed=result.seed,
        times=times,
        values=result.value,
        errors=errors,
        rate=rate,
    )


def _rates(times: Array, values: Array) -> Array:
    return np.log(values[1:] / values[0]) / times[1:]
