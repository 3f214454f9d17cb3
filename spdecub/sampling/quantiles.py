"""From uniform numbers to standard normal ones."""

from functools import cache

import numpy as np

from spdecub._typing import Array

_DIGITS = 12
CELLS = 2**_DIGITS
"""Of the unit interval, in the tables."""
_CHUNK_NUMBERS = 2**14  # made together, so that they stay in the cache


def quantiles(uniforms: Array, exact: bool = True) -> Array:
    """Standard normal numbers. Unless they must be `exact`, a table gives them to 1e-7, and faster."""
    from scipy.special import ndtri

    if exact:
        return ndtri(uniforms)
    values = np.empty(uniforms.shape)
    flat, filled = uniforms.reshape(-1), values.reshape(-1)
    for first in range(0, len(flat), _CHUNK_NUMBERS):
        part = slice(first, first + _CHUNK_NUMBERS)
        _from_table(flat[part], filled[part])
    tails = np.flatnonzero(np.isnan(filled))
    filled[tails] = ndtri(flat[tails])
    return values


def quick_quantiles(cells: Array, offsets: Array, is_reversed: bool = False) -> Array:
    """The same in single precision, to 2e-5 and with errors that have no mean.

    A uniform number lies in one of the `CELLS`, whose binary digits may be reversed, at an offset that 32
    unsigned bits give.
    """
    from scipy.special import ndtri

    middles, levels, slopes = _lines(is_reversed)
    cells, offsets = cells.astype(np.intp), offsets.view(np.int32)
    values = offsets.astype(np.float32)
    values *= slopes.take(cells, mode="wrap")
    values += levels.take(cells, mode="wrap")
    tails = np.isnan(flat := values.reshape(-1)).nonzero()[0]
    flat[tails] = ndtri(
        middles[cells.reshape(-1)[tails]] + (offsets.reshape(-1)[tails] + 0.5) / 2**32 / CELLS
    )
    return values


@cache
def _lines(is_reversed: bool) -> tuple[Array, Array, Array]:
    """The middle of each cell, and the best straight line about it."""
    cells = np.arange(CELLS)
    order = sum((cells >> k & 1) << (_DIGITS - 1 - k) for k in range(_DIGITS)) if is_reversed else cells
    square, slope, level = _parabolas()[:, order]
    levels, slopes = np.array([level + slope / 2 + square / 3, (slope + square) / 2**32], np.float32)
    return (order + 0.5) / CELLS, levels, slopes


def _from_table(uniforms: Array, values: Array) -> None:
    offsets, (square, slope, level) = uniforms * CELLS, _parabolas()
    cells = (whole := np.floor(offsets)).astype(np.intp)
    offsets -= whole
    square.take(cells, mode="wrap", out=values)  # which saves checking the indices
    for coefficients in (slope, level):
        values *= offsets
        values += coefficients.take(cells, mode="wrap", out=whole)


@cache
def _parabolas() -> Array:
    """Through Gauss's three points in each cell, so that the errors have no mean; NaN in the far tails."""
    from scipy.special import ndtri

    nodes = 0.5 + np.sqrt(0.15) * np.array([-1, 0, 1])
    table = np.linalg.solve(np.vander(nodes), ndtri((nodes[:, None] + np.arange(CELLS)) / CELLS))
    table[:, : CELLS // 100] = table[:, -(CELLS // 100) :] = np.nan
    return table
