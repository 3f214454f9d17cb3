"""Vector fields and initial states that use random data."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

from spdecub._typing import Array, FieldFunction, Returned
from spdecub.equation.record import Probes
from spdecub.equation.vector_field import BoundField, VectorField
from spdecub.noise.random_data import Datum
from spdecub.noise.random_expressions import Reading, recording
from spdecub.spaces.base import Space
from spdecub.spaces.field import spread
from spdecub.spaces.layout import Layout, View


def data_in(*calls: Callable[[], object]) -> list[Datum]:
    """The random data that these calls read. Their errors are left for the checks to report."""
    with recording() as met, np.errstate(all="ignore"):
        for call in calls if Datum.alive else ():
            with suppress(Exception):
                call()
    return list(met.values())


@dataclass(frozen=True)
class _Reader:
    """A vector field, its flow or its constant value, with the draws of the states that it is given."""

    given: FieldFunction | Returned
    space: Space | None

    def __call__(self, time: float, view: View, *more: object) -> Returned:
        is_function = self.space.is_function(self.given) if self.space else callable(self.given)
        function = self.given if is_function else lambda *_: self.given
        return Reading.of(self.space, view)(function, time, view, *more)


def bound_field(
    name: str, given: Returned, layout: Layout, probes: Probes, breaks: Sequence[float]
) -> BoundField:
    """A vector field that reads the draws of its states, if it uses random data."""
    reader, times = _Reader(given, layout.space), (0.0, *(1.001 * each for each in breaks), 0.5, 1.0, 1e3)

    def read(time: float) -> Array:
        return layout.sample(reader(time, probes.recorded))  # an unread `out=` would warn

    data = data_in(*(partial(read, time) for time in times))
    if not data:
        return BoundField(name, given, layout, probes)
    function: FieldFunction = reader
    if isinstance(given, VectorField):
        function = VectorField(reader, _Reader(given.flow, layout.space))
    field = BoundField(name, function, layout, probes)
    field.random = tuple(data)
    return field


def sampled_on_grid(space: Space, given: Returned, batch: int = 1) -> Returned:
    """An initial state, or what its function returns on the grid, for a batch of draws."""
    function = given if space.is_function(given) else lambda *_: given
    return Reading(space, space.grid, lambda: batch, as_fields=False)(function, *space.grid.coordinates)


class RandomStart:
    """The initial states of a batch, from one datum per component. Random ones are projected on the grid."""

    def __init__(
        self, layout: Layout, parts: Sequence[Returned], fixed: Callable[[int, Returned], Array]
    ) -> None:
        self._layout, self._parts = layout, parts
        found = [data_in(partial(self._values, part, 1)) for part in parts]
        self.random = tuple(datum for each in found for datum in each)
        self.fixed = {i: fixed(i, part) for i, part in enumerate(parts) if not found[i]}

    def _values(self, part: Returned, batch: int) -> Array:
        if space := self._layout.space:
            return spread(space.grid, sampled_on_grid(space, part, batch))
        values = np.asarray(Reading(None, None, lambda: batch)(lambda: part))
        if values.shape not in ((), (batch,)) or values.dtype.kind not in "biuf":
            raise ValueError(
                f"expected a list with one number or sc.Random for each component, got {values.dtype}."
            )
        return values

    def __call__(self, batch: int) -> Array:
        layout = self._layout
        lift = layout.values(0.0, np.zeros((1, layout.width)))
        values = np.zeros((layout.components, batch, *layout.shape))
        for index, part in enumerate(self._parts):
            if index not in self.fixed:
                values[index] = self._values(part, batch) - lift[index]
        states = np.array(layout.project(values)).reshape(batch, layout.components, -1)
        for index, coefficients in self.fixed.items():
            states[:, index] = coefficients
        if not np.isfinite(states).all():
            raise ValueError("expected finite values for every draw of the random data, got NaN or infinity.")
        return states.reshape(batch, -1)
