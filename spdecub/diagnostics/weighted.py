"""Section 5.3 of the paper: the error in the weighted supremum norm."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from spdecub._typing import Array
from spdecub.diagnostics.fitting import Errors, envelope, growth_exponent
from spdecub.diagnostics.runs import (
    Runs,
    any_sampled,
    compare,
    read_reference,
    settings_of,
    step_counts,
    values_of,
)
from spdecub.diagnostics.states import LOWER_BOUND, Exact, Family
from spdecub.diagnostics.study import Study, analysed
from spdecub.diagnostics.weights import Weight
from spdecub.engine.time_grid import Steps
from spdecub.plotting import charts
from spdecub.storage.table import Column


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class WeightedError(Study):
    """A study whose `errors` are the largest |P_T f(x) − Qⁿ f(x)| / ψ(x) over the states."""

    norms: Array
    """Of the states, increasing."""
    plain_errors: Array
    """|P_T f(x) − Qⁿ f(x)|, shape (step counts, states)."""
    weighted_errors: Array
    """The same over ψ(x)."""
    bounded: bool
    """Whether the weighted error levels off as the states grow."""

    _axes: ClassVar[Mapping[str, tuple[str, ...]]] = {
        **Study._axes,
        **dict.fromkeys(("values", "plain_errors", "weighted_errors"), ("resolutions", "norms")),
        "norms": ("norms",),
    }
    _measure = "weighted "

    def plot_states(self, ax: charts.Axes | None = None) -> charts.Axes:
        """The plain and the weighted error against the norm of the initial state, for each step count."""
        ax = charts.log_log(ax, "norm of the initial state", "error", self.subject)
        rows = slice(-1 if self.coupled else None)
        labels = [f"n = {count:g}" for count in self.resolutions[rows]]
        for kind, errors in (("plain", self.plain_errors), ("weighted", self.weighted_errors)):
            names, shown = [f"{kind}, {label}" for label in labels], self.norms > 0
            charts.lines(ax, self.norms[shown], errors[rows, shown], names, dashed=kind == "plain")
        return ax

    def _own_columns(self) -> list[Column]:
        return [Column("largest plain error", self.plain_errors.max(axis=1), ".3e")]


def measure_weighted_error(
    family: Family, weight: Weight, runs: Runs, time: float, steps: Sequence[Steps], reference: Exact | None
) -> WeightedError:
    """`Layer.weighted_error`, over this family of states."""
    counts = step_counts(steps, time, coupled=reference is None)
    exact = [None] * len(family.norms) if reference is None else family.exact(reference, time)
    series, values = [], []
    for start, value in zip(family.equations(), exact, strict=True):
        results = runs.over_steps(start, time, steps)
        series.append(compare(results, read_reference(value), runs.round_off(start, time, results)))
        values.append(values_of(results))

    plain, noise, round_off = (
        np.transpose([getattr(e, key) for e in series]) for key in ("sizes", "noise", "round_off")
    )
    shrink = np.exp(-weight.log_at(family.norms))
    sizes, blur, floor = ((each * shrink).max(axis=1) for each in (plain, noise, round_off))
    sampled = any_sampled(exact) or any(errors.sampled for errors in series)
    largest = Errors(sizes, blur, floor, coupled=reference is None, sampled=sampled)
    # The coarsest run stands out from noise and round-off the most.
    clear = plain[0] > np.maximum(noise[0], round_off[0])
    raw, weighted = (growth_exponent(*envelope(family.norms, clear * plain[0] * s)) for s in (1, shrink))
    remarks = [
        f"Over norms from {family.norms[0]:.3g} to {family.norms[-1]:.3g}, the plain error "
        + (f"grows like the norm to the power {raw:.2g}" if raw else "levels off")
        + (
            f". The weighted error grows too, with power {weighted:.2g}: the weight is too weak."
            if weighted
            else ", and the weighted error stays bounded."
        )
    ] * (len(family.norms) > 1)
    return WeightedError(
        title="Weighted error",
        subject={"observable": runs.name, **weight.subject},
        settings=settings_of(results[-1]),
        seed=runs.seed,
        values=np.stack(values, axis=1),
        norms=family.norms,
        plain_errors=plain,
        weighted_errors=plain * shrink,
        bounded=not weighted,
        **analysed("steps", counts, largest, [*remarks, LOWER_BOUND]),
    )
