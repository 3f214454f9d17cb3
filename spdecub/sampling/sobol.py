"""Random and quasi-random points that any worker can make by itself.

Coordinate j of point i of a replicate depends on the seed, the stream and those three numbers alone. So a
result does not depend on how the work was cut up, and runs with one seed but different steps or spaces
follow the same Brownian paths.
"""

import threading
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, lru_cache, reduce

import numpy as np

from spdecub._locks import fork_safe
from spdecub._typing import Array
from spdecub.sampling.quantiles import CELLS, quick_quantiles

MAX_POINTS = 2**30
"""Per replicate: the length of SciPy's Sobol sequence."""
_SOBOL_DIMENSIONS = 1024  # later coordinates matter too little to repay more than pseudo-random numbers
_SOBOL_LOCK = fork_safe(threading.Lock())  # SciPy loads its direction numbers on first use
_GROUP, _KEPT_NUMBERS = 2**6, 2**11
_CHUNK_NUMBERS = 2**15  # made together, so that they stay in the cache
_QUICK_KEY = np.array([0xA4093822299F31D0], dtype=np.uint64)
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@dataclass(frozen=True)
class Points:
    """Independent replicates of uniform points: scrambled Sobol points if `quasi`, else pseudo-random."""

    seed: int
    stream: int
    quasi: bool

    def blocks(
        self, replicates: range, indices: range, dimensions: int, size: int
    ) -> Iterator[tuple[Array, Array]]:
        """The points in (0, 1), `size` at a time, each block of shape (replicates, size, dimensions).

        With each block come 64 random bits per point, from which its further numbers can be made.
        """
        make = _kept_keys if len(replicates) * dimensions <= _KEPT_NUMBERS else _keys
        keys = make(self.seed, self.stream, replicates, dimensions or 1)
        leading = min(dimensions, _SOBOL_DIMENSIONS) if self.quasi else 0
        for first in indices[::size]:
            counters = np.arange(first, min(first + size, indices.stop), dtype=np.uint64)
            bits = split_mix(keys[0, ..., leading:dimensions], counters[:, None]) >> np.uint64(32)
            if leading:
                net = _reverse(
                    _scrambled(_reversed_net(counters, leading), keys[..., :leading].astype(np.uint32))
                )
                bits = np.concatenate([net, bits], axis=-1) if leading < dimensions else net
            uniforms = bits.astype(float)
            uniforms += 0.5
            yield np.multiply(uniforms, 2.0**-32, out=uniforms), split_mix(keys[1, ..., 0], counters)

    def quick_blocks(
        self, replicates: range, indices: range, dimensions: int, size: int
    ) -> Iterator[tuple[Array, Array]]:
        """Like `blocks`, but another scrambling, as normal numbers in single precision. That is quicker.

        Each coordinate is contiguous. Digits beyond those of the `CELLS` are as good as random.
        """
        own = np.array([self.seed % 2**64, self.stream, self.seed >> 64], np.uint64)
        key = reduce(split_mix, own[:, None], _QUICK_KEY)
        roots = split_mix(key, np.arange(replicates.start, replicates.stop, dtype=np.uint64))[:, None]
        slots = np.arange(5 * dimensions, dtype=np.uint64).reshape(-1, 5).T[..., None, None]
        keys, salts = split_mix(roots, slots).astype(np.uint32), split_mix(_QUICK_KEY, roots)
        for first in indices[::size]:
            counters = np.arange(first, min(first + size, indices.stop), dtype=np.uint64)
            net = _net_by_coordinate(first, len(counters), dimensions)[:, None]
            values = np.empty((dimensions, len(replicates), len(counters)), np.float32)
            together = max(_CHUNK_NUMBERS // values[0].size, 1)
            for start in range(0, dimensions, together):
                part = slice(start, start + together)
                bits = _scrambled(net[part], keys[:, part])
                values[part] = quick_quantiles(bits & (CELLS - 1), bits, is_reversed=True)
            yield values.transpose(1, 2, 0), split_mix(salts, counters)


def _keys(seed: int, stream: int, replicates: range, dimensions: int) -> Array:
    """Shape (5, replicates, 1, dimensions)."""
    keys = [np.random.PCG64([seed, stream, each]).random_raw((dimensions, 5)) for each in replicates]
    return np.ascontiguousarray(np.transpose(keys, (2, 0, 1)))[:, :, None]


_kept_keys = lru_cache(64)(_keys)  # every round of a level asks again, and seeding is as dear as a few steps


@cache
def _reversed_directions(dimensions: int) -> Array:
    """Shape (bits, dimensions). SciPy's own skipping ahead takes time in proportion to the distance."""
    from scipy.stats import qmc

    with _SOBOL_LOCK:
        directions = qmc.Sobol(dimensions, scramble=False)._sv
    return _reverse(directions.T.astype(np.uint32) << 2)


def _reversed_net(indices: Array, dimensions: int) -> Array:
    """Consecutive Sobol points with their bits reversed.

    A point is linear in the bits of its index, so it is the first of its group xor one of the first group.
    """
    start, count = int(indices[0]) % _GROUP, len(indices)
    firsts = _combined(np.arange(int(indices[0]) - start, int(indices[-1]) + 1, _GROUP), dimensions)
    return (firsts[:, None] ^ _first_group(dimensions)).reshape(-1, dimensions)[start : start + count]


@lru_cache(2)
def _net_by_coordinate(first: int, count: int, dimensions: int) -> Array:
    """The same transposed. One replicate after the other asks for it."""
    return np.ascontiguousarray(_reversed_net(np.arange(first, first + count), dimensions).T)


@lru_cache(16)
def _first_group(dimensions: int) -> Array:
    return _combined(np.arange(_GROUP), dimensions)


def _combined(indices: Array, dimensions: int) -> Array:
    """The xor of the direction numbers that the Gray codes of these increasing indices select."""
    directions = _reversed_directions(max(64, 1 << (dimensions - 1).bit_length()))[:, :dimensions]
    gray, points = indices ^ (indices >> 1), np.zeros((len(indices), dimensions), np.uint32)
    for bit in range(int(indices[-1]).bit_length()):
        points[gray >> bit & 1 == 1] ^= directions[bit]
    return points


def _scrambled(reversed_net: Array, keys: Array) -> Array:
    """Owen's nested scrambling by a keyed hash, after Laine and Karras.

    In sums and products each bit depends on lower bits only, so on reversed bits each digit is flipped by
    a function of the digits before it. SciPy's own scrambling takes longer to set up than a small run
    takes, and changes every coordinate when the dimension changes.
    """
    bits = reversed_net + keys[0]
    bits ^= bits * (keys[1] << 1)
    bits *= keys[2] | 1
    bits += keys[3]
    bits ^= bits * (keys[4] << 1)
    return bits


def _reverse(bits: Array) -> Array:
    """The 32 bits of each number in the opposite order. The argument is overwritten."""
    return _reverse_bytes(bits).view(bits.dtype.newbyteorder()).astype(np.uint32)  # faster than byteswap


def _reverse_bytes(bits: Array) -> Array:
    """The same within each byte."""
    for shift, mask in ((1, 0x55555555), (2, 0x33333333), (4, 0x0F0F0F0F)):
        high = bits >> shift
        high &= mask
        bits &= mask
        bits *= 1 << shift
        bits |= high
    return bits


def split_mix(keys: Array, counters: Array) -> Array:
    """The SplitMix64 generator of Steele, Lea and Flood, which can jump to any position at no cost."""
    bits = keys + counters * _GOLDEN
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits ^= bits >> np.uint64(shift)
        bits *= np.uint64(factor)
    bits ^= bits >> np.uint64(31)
    return bits
