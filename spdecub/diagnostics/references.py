"""The forms that the reference for a field may take."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from spdecub._typing import Array
from spdecub.diagnostics.runs import any_sampled, only, read_reference
from spdecub.engine.outcome import bound
from spdecub.expectation.result import Estimate, Result
from spdecub.observables.readout import Slot
from spdecub.spaces.base import Space
from spdecub.spaces.field import spread
from spdecub.spaces.finite_element.mesh_space import MeshSpace
from spdecub.spaces.finite_element.other_meshes import is_firedrakes
from spdecub.spaces.finite_element.tabulated import comes_from_firedrake


@dataclass(frozen=True)
class Blurred:
    """Nodal values of shape (fields, nodes), with their uncertainty. A complex field counts as two."""

    value: Array
    deviations: Array
    """Shape (rows, fields, nodes). Each row is a field like the error itself, so it has a norm."""
    bounds: Array
    """On what the error has beyond those, at each node and of unknown sign."""

    @classmethod
    def exact(cls, value: Array) -> Blurred:
        return cls(value, np.zeros((0, *value.shape)), np.zeros_like(value))

    @classmethod
    def of(cls, estimate: Estimate, count: int, with_steps: bool) -> Blurred:
        """An estimate of `count` real fields. The step error counts if it is known, and `with_steps`."""
        value, total = estimate.arrays["value"], estimate.arrays["sampling_error"]
        if with_steps:
            total = np.fmax(total, estimate.arrays["error"])
        deviations = estimate._deviations
        if deviations is None or len(deviations) == 1:  # a single row is a bound, and has no signs
            deviations = np.zeros((0, *value.shape))
        bounds = np.maximum(total - bound(deviations), 0)
        if np.iscomplexobj(value):
            value, bounds = np.array([value.real, value.imag]), np.array([bounds, bounds])
        shape = count, value.size // count
        return cls(value.reshape(shape), deviations.reshape(len(deviations), *shape), bounds.reshape(shape))


def _is_formula(reference: object) -> bool:
    """Whether it can be evaluated anywhere: a function, an expression of Firedrake's, or a tuple with one."""
    if isinstance(reference, tuple | list):
        return any(map(_is_formula, reference))
    return callable(reference) or comes_from_firedrake(reference)


class FieldReference:
    """The user's reference for the observable of this `slot`, whose fields have so many `axes`.

    Attributes:
        nodes: The shape of its points, if it is given by values; otherwise None.
        points: Their coordinates, if they are known.
        sampled: Whether it is the result of a run that sampled.
        function: A Firedrake Function on the space that it comes from, if there is one.
    """

    def __init__(self, given: Any, slot: Slot, axes: int, time: float) -> None:
        self._shape, self._is_complex, self._time = slot.shape[:-axes], slot.is_complex, time
        self.nodes: tuple[int, ...] | None = None
        self.points = given.points if isinstance(given, Result) else None
        self.is_formula, self.sampled = _is_formula(given), any_sampled([given])
        if self.is_formula:
            self._given, self.function = given, _first_function(given)
            return
        value, _ = read_reference(given, takes_complex=True)  # type: ignore[misc]
        given = only(given) if isinstance(given, Result) else given
        self._given = given if isinstance(given, Estimate) else value
        self.function = _first_function(given.value) if isinstance(given, Estimate) else None
        self._check_kind(value)
        if value.ndim:
            if value.ndim != len(slot.shape) or value.shape[:-axes] != self._shape:
                raise ValueError(
                    f"reference must have the observable's shape {slot.shape}, or that on a finer space, got "
                    f"{value.shape}."
                )
            self.nodes = value.shape[-axes:]

    def at(self, space: Space, points: Sequence[Array]) -> Blurred:
        """At these points of the space, which are its own if it has `nodes`."""
        given, shape = self._given, (*self._shape, *points[0].shape)
        if self.is_formula:
            given = self._evaluated(space, points)
        if not isinstance(given, Estimate):
            return Blurred.exact(self._in_parts(np.broadcast_to(given, shape), points[0].size))
        value = self._in_parts(np.broadcast_to(given.arrays["value"], shape), points[0].size)
        if self.nodes and np.iscomplexobj(given.arrays["value"]) == self._is_complex:
            blurred = Blurred.of(given, len(value), with_steps=True)
            return Blurred(value, blurred.deviations, blurred.bounds)
        error = np.broadcast_to(np.fmax(given.arrays["error"], given.arrays["sampling_error"]), shape)
        return Blurred(value, np.zeros((0, *value.shape)), self._in_parts(error, points[0].size))

    def _in_parts(self, value: Array, nodes: int) -> Array:
        parts = [value.real, value.imag] if self._is_complex else [value]
        return np.array(parts, dtype=float).reshape(-1, nodes)

    def _evaluated(self, space: Space, points: Sequence[Array]) -> Array:
        if isinstance(space, MeshSpace) and space.clock is not None:
            space.clock.time = self._time
        parts = _values(self._given, space, points)
        count = int(np.prod(self._shape))
        if len(parts) != count:
            raise ValueError(
                f"reference must give {count} field(s), as the observable does, got {len(parts)}."
            )
        if any(part.shape not in ((), points[0].shape) for part in parts):
            raise ValueError(
                f"reference must give one value for each of the points, which have the shape "
                f"{points[0].shape}, got {[part.shape for part in parts]}."
            )
        values = np.array([np.broadcast_to(part, points[0].shape) for part in parts])
        if values.dtype.kind not in "iufc" or not np.isfinite(values).all():
            raise ValueError("reference must give finite numbers at all points, and does not.")
        self._check_kind(values)
        return values.reshape(*self._shape, *points[0].shape)

    def _check_kind(self, value: Array) -> None:
        if np.iscomplexobj(value) and not self._is_complex:
            raise ValueError("reference is complex, but the observable is real.")


def _values(given: Any, space: Space, points: Sequence[Array]) -> list[Array]:
    """One array for each component."""
    if isinstance(given, tuple | list):
        return [values for part in given for values in _values(part, space, points)]
    if comes_from_firedrake(given):
        if not space.is_mesh:
            raise ValueError(f"a reference of Firedrake's needs finite elements, got {space!r}.")
        parts = space.split(given)
        parts = parts if isinstance(parts, tuple) else (parts,)
        return [space.report(spread(space.output_grid, part))[0] for part in parts]
    if callable(given):
        return _values(_called(given, points), space, points)
    return [np.asarray(given)]


def _called(function: Callable[..., object], points: Sequence[Array]) -> object:
    try:
        return function(*(np.array(x) for x in points))
    except TypeError as error:
        names = ", ".join("xyz"[: len(points)])
        raise TypeError(
            f"reference must be a function of the coordinates, `lambda {names}: ...`: {error}"
        ) from error


def _first_function(given: object) -> Any:
    if isinstance(given, tuple | list):
        return _first_function(given[0])
    return given if is_firedrakes(given, "Function") else None
