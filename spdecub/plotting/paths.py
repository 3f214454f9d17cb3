"""Sample paths and cubature paths."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from spdecub import _checks
from spdecub.cubature import Formula
from spdecub.expectation.simulate import Trajectories
from spdecub.plotting.canvas import axes, check_drawable, colour_map, component_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def sample_paths(
    trajectories: Trajectories, ax: Axes | None = None, *, component: int = 0, sample: int = 0
) -> Axes:
    """Numbers as one line per sample; a 1-D field in colour over time; a 2-D field at the final time.

    Args:
        trajectories: What `simulate` returned.
        ax: Where to draw. By default, on new axes.
        component: Which component of a system, or of an observable with several.
        sample: Which trajectory of a field.
    """
    if not isinstance(trajectories, Trajectories):
        raise TypeError(f"expected what sc.simulate returns, got {type(trajectories).__name__}.")
    times, points = trajectories.times, trajectories.points
    check_drawable(points)
    values = component_of(trajectories.values, 2, points[0].ndim if points else 0, component)
    if _checks.count("sample", sample, minimum=0) >= len(values):
        raise ValueError(f"sample must be below {len(values)}, got {sample}.")
    ax = axes(ax)
    if not points:
        ax.plot(times, values.T, linewidth=0.8, alpha=float(np.clip(4 / np.sqrt(len(values)), 0.1, 1)))
        ax.set(xlabel="time", ylabel="value")
    elif len(points) == 1:
        order = np.argsort(points[0])
        colour_map(ax, np.meshgrid(times, points[0][order], indexing="ij"), values[sample][:, order], "value")
        ax.set(xlabel="time", ylabel="x", aspect="auto")
    else:
        colour_map(ax, points, values[sample, -1], f"value at time {times[-1]:g}")
    return ax


def cubature_paths(formula: Formula, ax: Axes | None = None, *, components: tuple[int, int] = (0, 1)) -> Axes:
    """The paths of a formula on the unit interval. Line widths and end points grow with the weights.

    Args:
        formula: Such as `cubature.formula(5, 2)`.
        ax: Where to draw. By default, on new axes.
        components: What the two axes show: 0 is time, and j the j-th Brownian motion.
    """
    if not isinstance(formula, Formula):
        raise TypeError(
            f"expected a formula such as sc.cubature.formula(5, 2), got {type(formula).__name__}."
        )
    if (
        np.shape(components) != (2,)
        or max(_checks.count("components", j, 0) for j in components) > formula.dimension
    ):
        raise ValueError(f"components must be two numbers from 0 to {formula.dimension}, got {components!r}.")
    ax = axes(ax)
    corners = np.pad(formula.increments.cumsum(axis=1), ((0, 0), (1, 0), (0, 0)))[..., list(components)]
    for path, size in zip(corners, np.sqrt(formula.weights / formula.weights.max()), strict=True):
        ax.plot(
            *path.T,
            marker="o",
            markevery=[-1],
            markersize=3 + 6 * size,
            linewidth=0.4 + 2.6 * size,
            alpha=0.8,
        )
    across, up = (rf"$\omega^{{{j}}}$" if j else "time" for j in components)
    ax.set(xlabel=across, ylabel=up)
    return ax
