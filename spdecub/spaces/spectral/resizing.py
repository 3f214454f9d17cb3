"""The same box with other modes, and its functions at the nodes of such a box."""

import copy
import math
from collections.abc import Sequence

import numpy as np

from spdecub._typing import Array
from spdecub.spaces.spectral.box_grid import BoxGrid
from spdecub.spaces.spectral.boxes import _MAX_MODES, SpectralSpace


def node_counts(space: SpectralSpace, factor: int = 1) -> list[int]:
    """For each axis, the nodes that carry the space's modes, or `factor` times as many modes."""
    return [factor * intervals - space._extra_intervals for intervals in space._intervals]


def resized(space: SpectralSpace, counts: Sequence[int]) -> SpectralSpace:
    """The same box and boundary values with so many nodes along each axis."""
    if tuple(counts) == space.n and space.refinement == 1:
        return space
    if math.prod(counts) > _MAX_MODES:
        raise ValueError(
            f"a space has at most {_MAX_MODES:,} modes, and comparing these fields takes "
            f"{math.prod(counts):,}; use coarser spaces."
        )
    other = copy.copy(space)
    other.n = tuple(counts)
    other._build(refinement=1)
    return other


def grid_through_nodes(space: SpectralSpace, other: SpectralSpace) -> tuple[BoxGrid, tuple[slice, ...]]:
    """A grid that carries all modes of `space`, and where the nodes of `other` lie in a batch of values."""
    first = max(space._extra_intervals, 0)  # a sine's ends are not nodes
    intervals, index = [], [slice(None)]
    for own, count in zip(space._intervals, other.n, strict=True):
        nodal = count + other._extra_intervals
        stride = math.ceil(own / nodal)
        intervals.append(stride * nodal)
        index.append(slice(first * stride, (first + count) * stride, stride))
    return space._grid(intervals), tuple(index)


def series_through(space: SpectralSpace, nodal: Array) -> Array:
    """The coefficients of the series with these values at the nodes, without any boundary values."""
    values = np.zeros((len(nodal), *space.output_grid.shape))
    space.report(values)[...] = nodal.reshape(-1, *space.n)
    return space.output_grid.project(values)
