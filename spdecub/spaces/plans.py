"""Planned, batched and unnormalised FFTW transforms along the last axis."""

import threading
from typing import Any

import numpy as np

from spdecub._typing import Array

_KEPT_PLANS = 48
_local = threading.local()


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
        self.fftw: Any = pyfftw.FFTW(
            *((points, self.spectrum) if forward else (self.spectrum, points)),
            direction="FFTW_FORWARD" if forward else "FFTW_BACKWARD",
            flags=("FFTW_ESTIMATE",) if forward else ("FFTW_ESTIMATE", "FFTW_DESTROY_INPUT"),
            threads=1,
        )
        self._strides, self._aligned = points.strides, pyfftw.empty_aligned

    def forward(self, points: Array) -> Array:
        """Fill `spectrum` from the points, and return it."""
        if not self._fits(points):
            points, given = self._fresh(), points
            points[...] = given
        self.fftw.update_arrays(points, self.spectrum)
        self.fftw.execute()
        return self.spectrum

    def backward(self) -> Array:
        """New points from `spectrum`, which is destroyed."""
        points = self._fresh()
        self.fftw.update_arrays(self.spectrum, points)
        self.fftw.execute()
        return points

    def _fits(self, points: Array) -> bool:
        address = points.__array_interface__["data"][0]
        same_layout = points.strides == self._strides and points.dtype == self._dtype
        return same_layout and address % self.fftw.input_alignment == 0

    def _fresh(self) -> Array:
        points = np.empty(self._shape, self._dtype)
        return points if self._fits(points) else self._aligned(self._shape, dtype=self._dtype)


def plan(batch: tuple[int, ...], length: int, real: bool, forward: bool) -> Transform:
    """The transform of this shape. It belongs to the thread and not to a space, so spaces pickle."""
    plans, key = _local.__dict__.setdefault("plans", {}), (batch, length, real, forward)
    if key not in plans:
        if len(plans) >= _KEPT_PLANS:
            del plans[next(iter(plans))]
        plans[key] = Transform(*key)
    return plans[key]
