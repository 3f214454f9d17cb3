"""The standard normal numbers that drive Gaussian paths, one step at a time."""

import math
from collections.abc import Iterator
from functools import cache
from itertools import pairwise

import numpy as np

from spdecub._typing import Array
from spdecub.sampling.sobol import split_mix

_CHUNK_NUMBERS = 2**15  # made together: enough to hide Python's overhead, few enough to stay in the cache
_MOST_DENSE_BLOCKS = 64  # up to which a matrix beats the fast transform
_LABEL_KEY = np.array([0x243F6A8885A308D3], dtype=np.uint64)


def normals(leading: Array, seeds: Array, labels: Array, steps: int) -> Iterator[Array]:
    """For each step in turn, one number per path and label.

    The steps form blocks. `leading`, of shape (paths, blocks, J), fixes what the J lowest labels add up to in
    each block: first their end values, and then the principal components of the bridges to those. Together
    that is a cosine transform. All else follows from the paths' `seeds`, the label and the step's number, so
    memory does not grow with the steps, and a label drives the same way on every space.
    """
    _, blocks, count = leading.shape
    columns = np.argsort(labels)[:count]
    sums = cosine_transform(leading[..., : len(columns)].swapaxes(0, 1))
    if blocks == steps and len(columns) == len(labels):
        yield from sums if (np.diff(labels) > 0).all() else sums[..., np.argsort(columns)]
        return
    are_first = (columns == np.arange(len(columns))).all()
    if blocks == steps and are_first:  # no bridges are needed
        yield from map(
            np.hstack,
            zip(
                sums,
                independent(seeds, labels[len(columns) :], steps, leading.dtype),
                strict=False,
            ),
        )
        return
    stream, where = (
        independent(seeds, labels, steps, leading.dtype),
        slice(len(columns)) if are_first else columns,
    )
    edges = np.arange(blocks + 1) * steps // blocks
    for (first, last), normal in zip(pairwise(edges), sums, strict=True):
        remainder = np.multiply(math.sqrt(last - first), normal)
        for left in range(last - first, 0, -1):
            drawn = next(stream)
            if left > 1:
                bridged = drawn[:, where]
                bridged *= math.sqrt(1 - 1 / left)
                bridged += remainder / left
                remainder -= bridged
                if not are_first:
                    drawn[:, where] = bridged
            else:
                drawn[:, where] = remainder
            yield drawn


def columns_of(labels: Array, wanted: Array) -> Array | slice:
    """Where the wanted labels are among others in any order; as a slice if that saves a copy."""
    if np.array_equal(labels[: len(wanted)], wanted):
        return slice(len(wanted))
    order = np.argsort(labels)
    return order[np.searchsorted(labels, wanted, sorter=order)]


def cosine_transform(components: Array) -> Array:
    """From principal components to the numbers of each step; both of shape (steps, paths, labels)."""
    from scipy.fft import idct

    if not components.size:
        return components
    if len(components) > _MOST_DENSE_BLOCKS:
        return idct(components, axis=0, norm="ortho")
    if components.strides[1] < components.strides[2]:  # each label is contiguous, and stays so
        return cosine_transform(components.swapaxes(1, 2)).swapaxes(1, 2)
    matrix = _cosines(len(components), components.dtype)
    return (matrix @ components.reshape(len(components), -1)).reshape(components.shape)


@cache
def _cosines(count: int, kind: np.dtype) -> Array:
    from scipy.fft import idct

    return idct(np.eye(count, dtype=kind), axis=0, norm="ortho")


def independent(seeds: Array, labels: Array, steps: int, kind: np.dtype) -> Iterator[Array]:
    """The same from the seeds alone. A pair of numbers serves two steps."""
    keys = split_mix(_LABEL_KEY, labels.astype(np.uint64))
    pairs = np.arange((steps + 1) // 2, dtype=np.uint64)[:, None, None]
    together = max(1, _CHUNK_NUMBERS // max(len(seeds) * len(labels), 1))
    for first in range(0, len(pairs), together):
        counters = split_mix(keys, pairs[first : first + together])
        if kind == np.float32:  # each label is then contiguous, as in the points
            both = tuple(each.swapaxes(1, 2) for each in _box_muller(seeds, counters.swapaxes(1, 2)))
        else:
            both = _box_muller(seeds[:, None], counters)
        for pair in zip(*both, strict=True):
            yield from (each.astype(kind, copy=False) for each in pair)


def _box_muller(seeds: Array, counters: Array) -> tuple[Array, Array]:
    """Box and Muller's pairs of normal numbers. Single precision makes them four times as cheap."""
    bits = split_mix(seeds, counters)
    radius = bits.view(np.uint32)[..., ::2].astype(np.float32)
    angle = bits.view(np.int32)[..., 1::2].astype(np.float32)
    radius += 0.5
    radius *= 2.0**-32
    np.sqrt(-2 * np.log(radius, out=radius), out=radius)
    angle *= np.float32(2 * np.pi * 2.0**-32)
    return radius * np.cos(angle), radius * np.sin(angle)
