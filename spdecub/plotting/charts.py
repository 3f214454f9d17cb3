"""The parts of the diagnostics' plots."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from spdecub._typing import Array
from spdecub.plotting.canvas import axes, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COUNTS = ("steps", "modes", "nodes", "degree")
_MARKERS = "osD^v<>"
_GUIDE_OFFSET = 0.5  # of the errors' height, so that the guide runs just below them


def log_log(ax: Axes | None, x: str, y: str, subject: Mapping[str, str]) -> Axes:
    """Labelled logarithmic axes. Their title states the layer and the weight, if there are any."""
    ax = axes(ax)
    ax.set(xscale="log", yscale="log", xlabel=literal(x), ylabel=literal(y))
    if "layer" in subject:
        ax.set_title(f"layer {subject['layer']}, weight {subject['weight']}", fontsize="medium")
    if x in (*_COUNTS, "mesh size", "step length"):
        ax.set_xscale("log", base=2)
    ax.grid(alpha=0.25)
    return ax


def errors(ax: Axes, x: Array, y: Array, bars: Array | None, used: Array, label: str, slope: float) -> None:
    """Errors with their bars, hollow unless `used`, and beside them a guide of this slope if it is finite."""
    shown = y > 0  # neither 0 nor NaN has a place on these axes
    kept, dropped = shown & used, shown & ~used
    label = literal(label) + (", spectral" if np.isinf(slope) else "")
    (line,) = ax.plot(x[kept], y[kept], marker="o", label=label)
    colour = line.get_color()
    ax.plot(x[dropped], y[dropped], "o", color=colour, markerfacecolor="none")
    if bars is not None and (bars[shown] > 0).any():
        ax.errorbar(x[shown], y[shown], bars[shown], fmt="none", color=colour, capsize=3)
    if np.isfinite(slope) and kept.any():
        ends = np.array([x[kept].min(), x[kept].max()])
        height = _GUIDE_OFFSET * np.exp(np.mean(np.log(y[kept]) - slope * np.log(x[kept])))
        ax.plot(ends, height * ends**slope, "--", color=colour, linewidth=1, label=f"slope {slope:.2f}")
    _finish(ax)


def lines(ax: Axes, x: Array, rows: Array, labels: Sequence[str], dashed: bool = False) -> None:
    """One line per row, with hollow markers that tell coinciding lines apart."""
    for index, (row, label) in enumerate(zip(rows, labels, strict=True)):
        style = _MARKERS[index % len(_MARKERS)] + ("--" if dashed else "-")
        ax.plot(x, row, style, color=f"C{index}", markerfacecolor="none", label=literal(label))
    _finish(ax)


def _finish(ax: Axes) -> None:
    """Add the legend, and mark counts by their values: those that were run, if they are few."""
    if not ax.lines:
        return
    ax.legend(fontsize="small")
    if ax.get_xlabel() in _COUNTS:
        counts = np.unique(np.concatenate([line.get_xdata() for line in ax.lines]))
        if len(counts) <= 10:
            ax.set_xticks(counts)
        ax.xaxis.set_major_formatter("{x:.4g}")
