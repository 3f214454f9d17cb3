"""From means of the observables to the quantities that are reported, and their errors."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from spdecub._typing import Array

_NUDGE = 1e-30


@dataclass(frozen=True)
class Slot:
    """Where a quantity sits in a row of outputs."""

    name: Hashable
    columns: slice
    shape: tuple[int, ...]
    is_field: bool
    is_complex: bool = False
    """If so, the columns hold all real parts and then all imaginary ones."""
    is_indicator: bool = False
    """Whether it is known to lie between 0 and 1."""

    def read(self, rows: Array, is_error: bool = False) -> Array:
        """Its numbers in the user's shape. Of the errors of two parts, the larger counts."""
        own = rows[..., self.columns]
        if self.is_complex:
            real, imag = np.split(own, 2, axis=-1)
            own = np.maximum(real, imag) if is_error else real + 1j * imag
        return own.reshape(*rows.shape[:-1], *self.shape)


@dataclass(frozen=True)
class Readout:
    """The reported quantities: the means themselves, or an analytic `statistic` of them, row by row."""

    slots: Sequence[Slot]
    statistic: Callable[[Array], Array] | None = None

    def value(self, mean: Array) -> Array:
        return mean if self.statistic is None else self.statistic(mean)

    def change(self, mean: Array, shifts: Array) -> Array:
        """What shifts of the mean do to the value, to first order. A complex step loses no digits."""
        if self.statistic is None:
            return shifts
        with np.errstate(invalid="ignore"):
            return self.statistic(mean + 1j * _NUDGE * shifts).imag / _NUDGE

    def magnitude(self, value: Array) -> Array:
        """What relative errors are relative to: each number itself, and a field's largest value."""
        sizes = np.abs(value)
        for slot in (slot for slot in self.slots if slot.is_complex):
            sizes[..., slot.columns] = np.tile(np.hypot(*np.split(sizes[..., slot.columns], 2, axis=-1)), 2)
        return self.pooled(np.fmax, sizes)

    def pooled(self, operation: np.ufunc, numbers: Array) -> Array:
        """A copy in which every point of a field holds the reduction over all its points."""
        pooled = numbers.copy()
        for slot in self.slots:
            if slot.is_field:
                pooled[..., slot.columns] = operation.reduce(numbers[..., slot.columns], -1, keepdims=True)
        return pooled
