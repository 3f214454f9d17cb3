"""Errors over resolutions, with the order that they show."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from spdecub._typing import Array
from spdecub.diagnostics.fitting import Errors, fit_rate, local_rates, reasons_to_leave_out, spectral_rate
from spdecub.diagnostics.report import Report
from spdecub.plotting import charts
from spdecub.storage.table import Column

_SHRINKING = ("mesh size", "step length")  # these fall as the resolution rises
_POSSIBLY_SPECTRAL = ("modes", "nodes", "degree")
_DRIFT = 0.02  # from one local order to the next
_LEFT_OUT = {
    "sampling error": "drowned in sampling error. More samples would bring them back",
    "error bar": "drowned in the error bars of the runs or of the reference",
    "round-off": "drowned in round-off",
    "plateau": "on a plateau, where the error of what is held fixed, or of the reference, has taken over",
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Study(Report):
    """A convergence study. Each array has one entry per run, from coarse to fine."""

    parameter: str
    """What was varied: "steps", "step length", "modes", "nodes", "mesh size" or "degree"."""
    resolutions: Array
    """Its values."""
    values: Array
    """Fields are given at the points of the finest space."""
    errors: Array
    """Distances to the reference, or if `coupled` to the next run, and then NaN for the last."""
    sampling_errors: Array
    """95 % bounds on the uncertainty of `errors`."""
    coupled: bool
    left_out: tuple[str, ...]
    """Why each run is not in the fit; empty for those that are."""
    local_orders: Array
    """From each run in the fit and the one before it."""
    order: float
    """NaN if fewer than two runs are in the fit, and infinite if convergence is spectral."""
    order_interval: tuple[float, float]
    """At 95 %; it needs three runs in the fit."""
    decay_rate: float
    """The c in error ≈ C exp(−c · resolution) if convergence is spectral; otherwise NaN."""

    _axes: ClassVar[Mapping[str, tuple[str, ...]]] = dict.fromkeys(
        ("resolutions", "values", "errors", "sampling_errors", "local_orders"), ("resolutions",)
    )
    _measure: ClassVar[str] = ""

    @property
    def is_spectral(self) -> bool:
        """Whether the errors fall faster than any power."""
        return self.order == np.inf

    def plot(self, ax: charts.Axes | None = None, *, label: str | None = None) -> charts.Axes:
        """Log–log axes with error bars and a slope guide. Runs that were left out are hollow.

        Args:
            ax: Where to draw, as for several studies in one figure. By default, on new axes.
            label: For the legend. By default, the observable's name.
        """
        used = np.array([not reason for reason in self.left_out])
        label = self.subject["observable"] if label is None else label
        heading = self._heading()
        if "norm" in self.subject:
            heading += f" in the {self.subject['norm']} norm"
        ax = charts.log_log(ax, self.parameter, heading, self.subject)
        slope = self.order if self.parameter in _SHRINKING else -self.order
        charts.errors(ax, self.resolutions, self.errors, self.sampling_errors, used, label, slope)
        return ax

    def _heading(self) -> str:
        return self._measure + ("difference" if self.coupled else "error")

    def _columns(self) -> list[Column]:
        uncertainty = Column("uncertainty", self.sampling_errors, ".1e")
        return [
            Column(self.parameter, self.resolutions, ".7g" if self.parameter == "steps" else ".4g"),
            *self._own_columns(),
            Column(self._heading(), self.errors, ".3e"),
            *([uncertainty] if (self.sampling_errors > 0).any() else []),
            Column("order", self.local_orders, ".2f"),
            *([Column("left out", self.left_out)] if any(self.left_out) else []),
        ]

    def _own_columns(self) -> list[Column]:
        parts = {"value": self.values}
        if np.iscomplexobj(self.values):
            parts = {"real part": self.values.real, "imaginary part": self.values.imag}
        return [Column(title, part, "#.10g") for title, part in parts.items() if part.ndim == 1]


def analysed(
    parameter: str, resolutions: Array, errors: Errors, remarks: Sequence[str] = ()
) -> dict[str, Any]:
    """The fields of a `Study` that follow from its errors."""
    x = np.log(resolutions) * (-1 if parameter in _SHRINKING else 1)
    reasons = reasons_to_leave_out(x, errors)
    used = np.flatnonzero([not reason for reason in reasons])
    rate = fit_rate(x, errors, used)
    order, interval = rate.value, (rate.value - rate.margin, rate.value + rate.margin)
    decay = spectral_rate(resolutions, errors, reasons) if parameter in _POSSIBLY_SPECTRAL else None
    if decay is not None:
        order, interval = np.inf, (np.nan, np.nan)
        verdict = f"Spectral convergence: faster than any power, about like exp(−{decay:.2g} × {parameter})."
    elif len(used) > 2:
        verdict = f"Order {order:.2f}, with 95 % interval [{interval[0]:.2f}, {interval[1]:.2f}]."
    elif len(used) == 2:
        verdict = f"Order {order:.2f}, from two points and so without an interval."
    else:
        verdict = "No order: fewer than two points can be used."
    notes, orders = [verdict], local_rates(x, errors, used)
    trend = np.diff(orders[used[1:]])
    one_way = len(trend) > 1 and abs(np.sign(trend).sum()) == len(trend)
    if decay is None and one_way and abs(trend[-1]) > _DRIFT:
        notes.append(
            f"The local orders are still {'rising' if trend[-1] > 0 else 'falling'}, so the limit may lie "
            "outside the interval."
        )
    for reason, words in _LEFT_OUT.items():
        if listed := [f"{r:.7g}" for r, each in zip(resolutions, reasons, strict=True) if each == reason]:
            notes.append(f"Left out ({parameter} {', '.join(listed)}): {words}.")
    if errors.coupled:
        notes.append("No reference was given, so each run is compared with the next finer one.")
    return {
        "parameter": parameter,
        "resolutions": np.asarray(resolutions, dtype=float),
        "errors": errors.sizes,
        "sampling_errors": errors.noise,
        "coupled": errors.coupled,
        "left_out": tuple(reasons),
        "local_orders": orders,
        "order": order,
        "order_interval": interval,
        "decay_rate": np.nan if decay is None else decay,
        "notes": (*notes, *remarks),
    }
