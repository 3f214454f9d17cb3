"""Planned, batched and unnormalised FFTW transforms along the last axis."""

import threading
from functools import partial

import numpy as np

from spdecub._caching import RecentlyUsed
from spdecub._locks import fork_safe
from spdecub._typing import Array

_KEPT_PLANS, _KEPT_BYTES = 48, 2**28
_PLANNING = fork_safe(threading.Lock())  # pyFFTW holds a lock of its own meanwhile, which a fork would copy


class Transform:
    """One FFTW plan between `length` points, real or complex, and their spectrum.

    `spectrum` is a buffer that the next transform of this shape overwrites. Arrays of points are never kept
    for writing, and never changed.
    """

    def __init__(self, batch: tuple[int, ...], length: int, real: bool, forward: bool) -> None:
        import pyfftw

        self._shape, self._dtype = (*batch, length), np.dtype(float if real else complex)
        self.spectrum = pyfftw.empty_aligned((*batch, length // 2 + 1 if real else length), dtype=complex)
        points = pyfftw.empty_aligned(self._shape, dtype=self._dtype)
        # Timed planning would cost more than a typical run, and make its last bits depend on the clock.
        # One thread only: workers are processes, and FFTW's threads do not survive a fork.
        with _PLANNING:
            self.fftw = pyfftw.FFTW(
                *((points, self.spectrum) if forward else (self.spectrum, points)),
                direction="FFTW_FORWARD" if forward else "FFTW_BACKWARD",
                flags=("FFTW_ESTIMATE",) if forward else ("FFTW_ESTIMATE", "FFTW_DESTROY_INPUT"),
                threads=1,
            )
        self._aligned = pyfftw.empty_aligned

    def forward(self, points: Array) -> Array:
        """Fill `spectrum` from the points, and return it."""
        try:
            self.fftw.update_arrays(points, self.spectrum)
        except ValueError:  # their type, strides or alignment are not the plan's
            copy = self._aligned(self._shape, dtype=self._dtype)
            copy[...] = points
            self.fftw.update_arrays(copy, self.spectrum)
        self.fftw.execute()
        return self.spectrum

    def backward(self) -> Array:
        """New points from `spectrum`, which is destroyed."""
        try:
            self.fftw.update_arrays(self.spectrum, np.empty(self._shape, self._dtype))
        except ValueError:  # NumPy aligns well enough on most platforms, and faster
            self.fftw.update_arrays(self.spectrum, self._aligned(self._shape, dtype=self._dtype))
        self.fftw.execute()
        return self.fftw.output_array


class _Plans(threading.local):
    def __init__(self) -> None:
        self.kept: RecentlyUsed[Transform] = RecentlyUsed(_KEPT_BYTES, _bytes_in)


def _bytes_in(transform: Transform) -> int:
    """It holds its spectrum and the last points."""
    return max(2 * transform.spectrum.nbytes, _KEPT_BYTES // _KEPT_PLANS)


_plans = _Plans()


def plan(batch: tuple[int, ...], length: int, real: bool, forward: bool) -> Transform:
    """The transform of this shape. It belongs to the thread and not to a space, so spaces pickle."""
    shape = batch, length, real, forward
    return _plans.kept.get(shape, partial(Transform, *shape))
