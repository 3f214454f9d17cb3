"""Measuring the powers of an observable, and reading standardised moments from their means."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from spdecub._typing import Array
from spdecub.equation.dynamics import Dynamics
from spdecub.errors import BlowUpError
from spdecub.observables.observer import Named, Observer
from spdecub.observables.readout import Readout

NAMES = ("mean", "variance", "skewness", "kurtosis")


class PowerObserver(Observer):
    """The first `order` powers of one observable minus a `centre`, by default its initial value.

    Without a centre, the moments of a large observable with a small spread would cancel to nothing.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        observables: Named,
        order: int,
        centre: Array | None = None,
    ) -> None:
        super().__init__(dynamics, observables)
        self._order, width = order, self.size
        self.size = order * width
        self._centre = self._initial_value() if centre is None else centre
        slots = [
            replace(self.slots[0], name=name, columns=slice(k * width, (k + 1) * width))
            for k, name in enumerate(NAMES[:order])
        ]
        self.readout = Readout(slots, self._standardised)

    def _initial_value(self) -> Array:
        try:
            return super().__call__(0.0, self.initial)[0]
        except BlowUpError:
            return np.zeros(1)  # such as the logarithm of a state that starts at zero

    def on(self, dynamics: Dynamics) -> PowerObserver:
        return PowerObserver(dynamics, self.observables, self._order, self._centre)

    def __call__(self, time: float, state: Array) -> Array:
        values = super().__call__(time, state)
        if self.has_chances:
            powers = np.arange(1, self._order + 1)
            return values * (1 - self._centre) ** powers + (1 - values) * (-self._centre) ** powers
        centred = values - self._centre
        return np.cumprod(np.repeat(centred[:, None], self._order, axis=1), axis=1).reshape(len(state), -1)

    def _standardised(self, means: Array) -> Array:
        raw = np.split(means, self._order, axis=-1)
        m1, m2, m3, m4 = raw + [np.zeros(())] * (4 - self._order)
        variance = m2 - m1**2
        third = m3 - 3 * m1 * m2 + 2 * m1**3
        fourth = m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4
        # Ratios of cancelled digits would be noise with a small error bar.
        ratios = [
            moment / np.where(variance.real > 1e-12 ** (2 / k) * np.abs(m2), variance, np.nan) ** (k / 2)
            for k, moment in ((3, third), (4, fourth))
        ]
        return np.concatenate([m1 + self._centre, variance, *ratios][: self._order], axis=-1)
