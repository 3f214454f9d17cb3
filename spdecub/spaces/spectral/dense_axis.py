"""Short transforms as products with their own matrices, which beat an FFT and need no transposed copies."""

from functools import cached_property

import numpy as np

from spdecub._typing import Array
from spdecub.spaces.spectral.axes import Axis


class DenseAxis:
    """The transforms of one axis of a box, whose coefficients are complex if it is `periodic`.

    They act along `position` of arrays that have a batch first. The `last` axis takes complex to real.
    The type of `real` numbers sets their precision.
    """

    def __init__(self, axis: Axis, position: int, periodic: bool, last: bool, real: type = float) -> None:
        self._axis, self._position, self._last = axis, position, last
        self._coefficients = np.result_type(real, 1j if periodic else 1)
        self._points = np.result_type(real, 1j if periodic and not last else 1)
        # Few and small, so never evicted: a cache's bookkeeping would add a tenth to `evaluate`.
        self._synthesis: dict[int, Array] = {}

    def evaluate(self, array: Array, order: int) -> Array:
        if order not in self._synthesis:
            count = len(self._axis.wave_numbers) * self._coefficients.itemsize // self._points.itemsize
            units = np.eye(count, dtype=self._points).view(self._coefficients)
            self._synthesis[order] = self._axis.evaluate(units, order).astype(self._points)
        return self._times(np.ascontiguousarray(array).view(self._points), self._synthesis[order])

    def project(self, array: Array) -> Array:
        return self._times(array, self._analysis).view(self._coefficients)

    @cached_property
    def _analysis(self) -> Array:
        units = np.eye(len(self._axis.points), dtype=self._points)
        return np.ascontiguousarray(self._axis.project(units), self._coefficients).view(self._points)

    def _times(self, array: Array, matrix: Array) -> Array:
        before, after = array.shape[: self._position], array.shape[self._position + 1 :]
        if self._last:
            return (array.reshape(-1, len(matrix)) @ matrix).reshape(*before, -1)
        return (matrix.T @ array.reshape(*before, len(matrix), -1)).reshape(*before, -1, *after)
