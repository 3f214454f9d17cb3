"""Between the solver's flat states and what the user's functions take and return.

A *state* has shape (batch, width). Its *values* have shape (components, batch, *shape), where `shape` is
that of the grid, and empty for an ordinary SDE. Values that do not depend on the state have a batch of 1.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from spdecub._typing import Array, Precision
from spdecub.spaces.base import Semigroup, Space
from spdecub.spaces.field import Field, SampledField, System, spread
from spdecub.spaces.grid import Grid

View = Field | System | Array
"""What the user's functions receive: a field, a system of fields, or an SDE's array."""


class Layout(ABC):
    """How states are shown to vector fields and observables, and how their answers are read."""

    components: int
    width: int
    shape: tuple[int, ...]
    space: Space | None = None
    smallest_batch = 1
    precision: Precision = np.float64
    """Of the states that it moves."""

    @abstractmethod
    def view(self, time: float, state: Array) -> View:
        """What the user's function receives for a state."""

    @abstractmethod
    def view_values(self, values: Array) -> View:
        """What it receives for a state that is known by its values."""

    @abstractmethod
    def sample(self, returned: object) -> Array:
        """The values of what a vector field returned."""

    def as_arrays(self, returned: object) -> object:
        """What a vector field returned as plain numbers and arrays, which `sample` takes too."""
        return returned

    def bundled(self, components: Sequence[Any]) -> Any:
        """What a vector field returns for these components."""
        return tuple(components)

    @abstractmethod
    def project(self, values: Array) -> Array:
        """Values of a vector field as a change of state, shape (batch or 1, width)."""

    @abstractmethod
    def read_numbers(self, returned: object, batch: int) -> Array | None:
        """What an observable returned for so many states, as (batch or 1, ...); None if it holds a field."""

    def read_field(self, observable: Callable[[View], object], time: float, state: Array) -> Array:
        """An observable that returns fields, at the space's nodes, batch first."""
        raise TypeError("only an SPDE has fields.")

    def sizes(self, state: Array) -> Array:
        """The length of each component of one state, since each counts in its own unit."""
        return np.linalg.norm(state[: self.width].reshape(self.components, -1), axis=1)

    def held(self, rows: Array) -> Array:
        """One row for each state, in the states' precision and, if that matters, their order in memory."""
        return rows if rows.dtype == self.precision else rows.astype(self.precision, order="C")

    def mix(self, factors: Array, changes: Array) -> Array:
        """factors @ changes, laid out in memory as states are. BLAS is slow at outer products."""
        return factors * changes if len(changes) == 1 else factors @ changes

    def bound(self, function: Callable[..., Any], semigroup: Semigroup) -> Callable[..., Any]:
        """A vector field, with the data of the space kept in step while it is called."""
        return self.space.bound(function, semigroup) if self.space else function

    def with_source(self, drift: Any, semigroup: Semigroup) -> Any:
        """The drift, if any, plus what boundary data that depend on the time add to it."""
        return drift

    def values(self, time: float, state: Array) -> Array:
        """The values of a state."""
        return self.sample(self.view(time, state))

    def moved(self, state: Array, before: Array, after: Array) -> Array:
        """The state whose values have gone from `before` to `after`, with its boundary values kept."""
        if self.space and self.space.is_homogeneous and after.shape == before.shape:
            return self.project(after)
        return state + self.project(after - before)


class Origin(NamedTuple):
    """The state that a view shows."""

    layout: Layout
    time: float
    state: Array


def origin_of(view: Field | System) -> Origin | None:
    """The state behind what an observable received; None for a field that was computed from it."""
    return vars(view).get("origin")


def view_beside(view: View, time: float, state: Array) -> View:
    """Another state, shown in the way and on the grid that this view is."""
    if isinstance(view, np.ndarray):
        return VectorLayout(state.shape[1]).view(time, state)
    return vars(view)["origin"].layout._view_on(view.grid, time, state)


class FieldLayout(Layout):
    """An SPDE's state: the coefficients of each component, one after the other."""

    space: Space

    def __init__(self, space: Space, components: int, is_system: bool) -> None:
        self.space, self.components, self._is_system = space, components, is_system
        self.width, self._parts = components * space.size, list(map(space.component, range(components)))
        self.shape, self.smallest_batch = space.grid.shape, space.smallest_batch

    def on(self, space: Space) -> "FieldLayout":
        """The same components on another space."""
        return FieldLayout(space, self.components, self._is_system)

    def _bundle(self, fields: Sequence[Field]) -> Field | System:
        return System(fields) if self._is_system else fields[0]

    def _pieces(self, state: Array) -> list[Array]:
        size = self.space.size
        return [state[:, start : start + size] for start in range(0, self.width, size)]

    def view(self, time: float, state: Array) -> Field | System:
        return self._view_on(self.space.grid, time, state)

    def _view_on(self, grid: Grid, time: float, state: Array) -> Field | System:
        pieces = zip(self._parts, self._pieces(state), strict=True)
        view = self._bundle([part.field(piece, time, grid) for part, piece in pieces])
        vars(view)["origin"] = Origin(self, time, state)
        return view

    def view_values(self, values: Array) -> Field | System:
        return self._bundle([SampledField(self.space.grid, part) for part in values])

    def sample(self, returned: object) -> Array:
        if not self._is_system:
            if isinstance(returned, tuple):
                raise ValueError(
                    f"expected one field, got a tuple of {len(returned)}. For a system, give the initial "
                    "state as a tuple too."
                )
            return spread(self.space.grid, returned)[None]
        return np.stack(np.broadcast_arrays(*self._spread_components(returned)))

    def as_arrays(self, returned: object) -> object:
        return self._spread_components(returned) if self._is_system else spread(self.space.grid, returned)

    def bundled(self, components: Sequence[Any]) -> Any:
        return tuple(components) if self._is_system else components[0]

    def _spread_components(self, returned: object) -> tuple[Array, ...]:
        returned = self.space.split(returned)
        if not isinstance(returned, Sequence) or len(returned) != self.components:
            came = len(returned) if isinstance(returned, Sequence) else f"one {type(returned).__name__}"
            raise ValueError(f"expected a tuple of {self.components} components, got {came}; 0 may be one.")
        return tuple(spread(self.space.grid, part) for part in returned)

    def project(self, values: Array) -> Array:
        parts = [part.project(each) for part, each in zip(self._parts, values, strict=True)]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)

    def with_source(self, drift: Any, semigroup: Semigroup) -> Any:
        if (source := semigroup.source) is None:
            return drift
        return partial(self._add_source, None if drift is None else self._as_function(drift), source)

    def _as_function(self, given: Any) -> Callable[..., object]:
        return given if self.space.is_function(given) else lambda time, state: given

    def _add_source(
        self, drift: Callable[..., object] | None, source: Callable[[float], Array], time: float, view: View
    ) -> object:
        rate = source(time)
        values = self.values(time, rate) - self.values(time, 0 * rate)
        values = values if drift is None else values + self.sample(drift(time, view))
        return tuple(values) if self._is_system else values[0]

    def read_numbers(self, returned: object, batch: int) -> Array | None:
        if isinstance(returned, Field):
            return None
        if isinstance(returned, Sequence):
            parts = [self.read_numbers(part, batch) for part in returned]
            numbers = [part for part in parts if part is not None]
            return np.stack(np.broadcast_arrays(*numbers), axis=1) if len(numbers) == len(parts) else None
        array = _real(returned)
        if array.shape[-len(self.shape) :] == self.shape and array.shape != (batch,):
            return None
        if array.size != max(array.shape[:1], default=1):
            raise ValueError(
                f"expected one number per state or a field, got an array of shape {array.shape}. Return "
                "several numbers as a tuple."
            )
        return array.reshape(-1)

    def read_field(self, observable: Callable[[View], object], time: float, state: Array) -> Array:
        grid = self.space.output_grid
        returned = observable(self._view_on(grid, time, state))
        if not isinstance(returned, Sequence):
            return self.space.report(spread(grid, returned))
        return np.stack(np.broadcast_arrays(*(self.space.report(spread(grid, f)) for f in returned)), axis=1)


class VectorLayout(Layout):
    """An ordinary SDE's state, shown as a read-only array of shape (components, batch)."""

    shape = ()

    def __init__(self, components: int) -> None:
        self.components = self.width = components

    def view(self, time: float, state: Array) -> Array:
        return self.view_values(state.T)

    def view_values(self, values: Array) -> Array:
        view = np.ascontiguousarray(values).view()
        view.flags.writeable = False
        return view

    def sample(self, returned: object) -> Array:
        values = _rows(returned)
        if values.ndim == 1 and self.components > 1 and len(values) == self.components:
            return values[:, None]
        if values.ndim < 2 and self.components == 1:
            return values.reshape(1, -1)
        if values.ndim != 2 or len(values) != self.components:
            raise ValueError(
                f"expected {self.components} component(s), each a number or one number per state, got shape "
                f"{values.shape}. Return a list such as [y[1], 0]."
            )
        return values

    def project(self, values: Array) -> Array:
        return values.T

    def mix(self, factors: Array, changes: Array) -> Array:
        return mixed_by_columns(factors, changes)

    def moved(self, state: Array, before: Array, after: Array) -> Array:
        return np.broadcast_to(after, before.shape).T

    def read_numbers(self, returned: object, batch: int) -> Array:
        values = _rows(returned)
        return np.moveaxis(values, -1, 0) if values.ndim else values[None]


def mixed_by_columns(factors: Array, changes: Array) -> Array:
    """`Layout.mix` for states whose batch is their fast axis."""
    return (changes.T * factors.T if len(changes) == 1 else changes.T @ factors.T).T


def _rows(returned: object) -> Array:
    """An array for a list that may mix numbers with arrays over the batch."""
    if isinstance(returned, tuple | list):
        parts = [
            part if type(part) is np.ndarray and part.dtype == float else _rows(part) for part in returned
        ]
        shapes = {part.shape or (1,) for part in parts}
        rows = np.empty((len(parts), *(shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes))))
        for row, part in zip(rows, parts, strict=True):  # three times as fast as np.stack
            row[...] = part
        return rows
    return _real(returned)


def _real(returned: object) -> Array:
    array = np.asarray(returned)
    if array.dtype.kind not in "biuf":
        came = (
            "None (is a return missing?)"
            if returned is None
            else f"{type(returned).__name__} of {array.dtype}"
        )
        raise TypeError(f"expected real numbers, got {came}.")
    return array.astype(float, copy=False)
