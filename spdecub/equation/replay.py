"""An equation replayed from the record of its fields, on bare arrays that may be of single precision.

The user's functions never meet such numbers. In single precision it stands in for
most paths, and a difference to the equation in double precision makes good its every error.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import Any, Literal, cast

import numpy as np

from spdecub._typing import Array, Precision
from spdecub.equation.dynamics import Dynamics
from spdecub.equation.noise import NoiseTerm
from spdecub.equation.record import TIME_LEAF, Probes, Record, sample_nodes, state_leaf
from spdecub.equation.structure import Structure
from spdecub.equation.vector_field import BoundField
from spdecub.expressions.graph import STATE, Leaf, Node, Program, walk
from spdecub.expressions.passes import is_differentiable, leaves
from spdecub.expressions.precision import in_precision
from spdecub.spaces.field import Field, System
from spdecub.spaces.grid import Orders
from spdecub.spaces.layout import FieldLayout, Layout, mixed_by_columns
from spdecub.spaces.linalg.modal import ModalSemigroup
from spdecub.spaces.recorded_field import derivative, samples
from spdecub.spaces.spectral.box_grid import BoxGrid
from spdecub.spaces.spectral.boxes import SpectralSpace
from spdecub.thresholds import SINGLE_RANGE


def replayed(
    dynamics: Dynamics, exact_terms: Collection[int], real: Precision, may_alias: bool
) -> Dynamics | None:
    """None unless the space is a small box, and every field that a step reads has a record.

    No step reads the noise's `exact_terms`. If a pointwise drift is all that is left, and it `may_alias`, the
    grid has one point per node.
    """
    original, drift, noise = cast(FieldLayout, dynamics.layout), dynamics.drift, dynamics.noise
    space = original.space
    if not (isinstance(space, SpectralSpace) and isinstance(dynamics.semigroup, ModalSemigroup)):
        return None
    if real is np.float32 and not _is_in_range(dynamics):
        return None
    if may_alias and len(exact_terms) == len(noise.terms) and drift and drift.is_pointwise:
        original = original.on(space := space.collocated())
    shape, components = space.grid.shape, original.components
    if not (space.is_homogeneous and space.grid.is_short):
        return None
    is_line = len(shape) == components == 1 and dynamics.semigroup.is_real
    kind = _ColumnLayout if is_line else _BareLayout
    layout = kind(original, real, "F" if is_line else "C", dynamics.initial)
    if drift and not (drift := layout.field(drift)):
        return None
    found = (term if index in exact_terms else layout.term(term) for index, term in enumerate(noise.terms))
    terms = [term for term in found if term]
    if len(terms) < len(noise.terms):
        return None
    return replace(dynamics, layout=layout, drift=drift, noise=noise.regrouped(terms, noise.labels))


def _is_in_range(dynamics: Dynamics) -> bool:
    """Whether each component, with its noise, starts at a size whose powers single precision holds."""
    view = dynamics.layout.view(0.0, dynamics.initial)
    parts = [dynamics.layout.sample(view), *(term.amplitude(0.0, view) for term in dynamics.noise.terms)]
    sizes = np.abs(np.hstack(parts)).reshape(dynamics.layout.components, -1).max(axis=1)
    return bool(sizes.any() and ((sizes == 0) | ((sizes * SINGLE_RANGE > 1) & (sizes < SINGLE_RANGE))).all())


class _Samples:
    """A batch of states, whose values are computed when they are first read."""

    def __init__(self, layout: _BareLayout, state: Array) -> None:
        self._layout, self.state, self._values = layout, state, cast(Array | None, None)

    @property
    def values(self) -> Array:
        if self._values is None:
            self._values = self._layout.values(0.0, self.state)
        return self._values


class _BareLayout(Layout):
    """Its views are values, or `_Samples`."""

    def __init__(
        self, original: FieldLayout, real: Precision, order: Literal["C", "F"], initial: Array
    ) -> None:
        self.space, self.components, self.width = original.space, original.components, original.width
        self.precision, self._order, self._original, self._initial = real, order, original, initial
        self._grid = cast(BoxGrid, original.space.grid).dense(real)
        self.shape, self._no_orders = original.shape, (0,) * len(original.shape)

    def field(self, field: BoundField) -> _ReplayedField | None:
        if field.random or field.flow:
            return None
        record = field.record
        if field.layout is not self._original:  # a record holds arrays over the points of one grid
            probes = Probes.of(self._original, self._initial)
            record = BoundField(field.name, field.function, self._original, probes).record
        return None if record is None else _ReplayedField(field, self, record)

    def plain_values(self, field: BoundField, time: float, state: Array) -> Array:
        """Those of a field that is called as it is, in double precision."""
        view = self._original.view(time, state.astype(float))
        return self._original.sample(field.function(time, view)).astype(self.precision)

    def whole_field(self, state: Array, component: int) -> Field:
        """One component in double precision, for integrals, point values and operators."""
        view = self._original.view(0.0, state.astype(float))
        return view[component] if isinstance(view, System) else view

    def term(self, term: NoiseTerm) -> NoiseTerm | None:
        if term.operator or not (term.amplitude.is_autonomous and term.amplitude.is_pointwise):
            return None
        modes = term.modes.in_precision(self.precision, self.mix)
        amplitude = modes and self.field(term.amplitude)
        if not modes or not amplitude:
            return None
        if not is_differentiable(amplitude.outputs, sample_nodes(self.components)):
            return None  # a difference would be too coarse for Itô's correction in single precision
        return NoiseTerm(amplitude, modes)

    def held(self, rows: Array) -> Array:
        return rows.astype(self.precision, order=self._order, copy=False)

    def mix(self, factors: Array, changes: Array) -> Array:
        return super().mix(factors, changes) if self._order == "C" else mixed_by_columns(factors, changes)

    def view(self, time: float, state: Array) -> Any:
        return _Samples(self, state)

    def view_values(self, values: Array) -> Array:
        return values

    def sample(self, returned: Any) -> Array:
        return returned.values if type(returned) is _Samples else returned

    def values(self, time: float, state: Array) -> Array:
        state = state.astype(self.precision, copy=False)
        if self.components == 1:
            return self._grid.evaluate(state, self._no_orders)[None]
        values = self._grid.evaluate(state.reshape(-1, self._grid.size), self._no_orders)
        return values.reshape(len(state), -1, *self.shape).swapaxes(0, 1)

    def derivative(self, state: Array, component: int, orders: tuple[int, ...]) -> Array:
        own = state[:, component * self._grid.size :][:, : self._grid.size]
        return self._grid.evaluate(own.astype(self.precision, copy=False), orders)

    def project(self, values: Array) -> Array:
        values = values.astype(self.precision, copy=False)
        if self.components == 1:
            return self._grid.project(values[0])
        return np.hstack([self._grid.project(each) for each in values])

    def moved(self, state: Array, before: Array, after: Array) -> Array:
        """The rounding of a pair of transforms would build up over the steps, and that of a sum does not."""
        moved = self.project(after - before)
        moved += state
        return moved

    def read_numbers(self, returned: object, batch: int) -> Array | None:
        raise TypeError("observables read the equation's own layout.")


class _ColumnLayout(_BareLayout):
    """For one component on a line, whose few modes would not fill a loop. The batch is its fast axis."""

    @cached_property
    def _analysis(self) -> Array:
        return self._grid.project(np.eye(self.shape[0], dtype=self.precision)).T.copy()

    @cached_property
    def _synthesis(self) -> Callable[[tuple[int, ...]], Array]:
        units = np.eye(self.width, dtype=self.precision)
        return cache(lambda orders: self._grid.evaluate(units, orders).T.copy())

    def values(self, time: float, state: Array) -> Array:
        return (self._synthesis((0,)) @ state.T).T[None]

    def derivative(self, state: Array, component: int, orders: tuple[int, ...]) -> Array:
        return (self._synthesis(orders) @ state.T).T

    def project(self, values: Array) -> Array:
        return (self._analysis @ values[0].T).T


def _sampled_derivative(node: Node, axes: int) -> tuple[int, Orders] | None:
    """The component and the orders, if the node holds the values of the state or of a derivative of it."""
    if node.function is not samples:
        return None
    orders, field = [0] * axes, node.operands[0]
    while field.function is derivative:
        field, axis = field.operands
        orders[axis.function()] += 1
    return (cast(int, field.function.name), tuple(orders)) if isinstance(field.function, Leaf) else None


class _ReplayedField(BoundField):
    layout: _BareLayout

    def __init__(self, original: BoundField, layout: _BareLayout, record: Record) -> None:
        self.name, self.layout, self.flow, self.watched = original.name, layout, None, False
        self._original, self.outputs, self.function = original, record.outputs, self._values
        self._is_single_field = len(self.outputs) == 1 and record.reads(STATE)
        self.is_autonomous, self.reads_time = original.is_autonomous, original.reads_time
        self.is_pointwise = original.is_autonomous and original.is_pointwise

        # The layout's matrices give the samples. Only what needs more of the state gets it as a field.
        readers: dict[Node, Callable[[Any], Any]] = {}
        for node in walk(self.outputs):
            found = _sampled_derivative(node, len(layout.shape))
            if found is not None:
                readers[node] = partial(self._samples, *found)
        whole = leaves(self.outputs, readers)
        for component in range(layout.components):
            if state_leaf(component) in whole:
                readers[state_leaf(component)] = partial(self._whole_field, component)
        self._readers = list(readers.values())
        self._program = Program(in_precision(self.outputs, readers, layout.precision), [TIME_LEAF, *readers])

    def _samples(self, component: int, orders: Orders, view: Any) -> Array:
        if any(orders):
            return self.layout.derivative(view.state, component, orders)
        return self.layout.sample(view)[component]

    def _whole_field(self, component: int, view: _Samples) -> Field:
        return self.layout.whole_field(view.state, component)

    def _values(self, time: float, view: Any) -> Array:
        try:
            parts = self._program(float(time), *[read(view) for read in self._readers])
        except ArithmeticError:  # as from 1 / (1 - t), which the function may catch
            return self.layout.plain_values(self._original, time, view.state)
        if self._is_single_field:
            return parts[0].astype(self.layout.precision, copy=False)[None]
        ones = np.ones((1, *self.layout.shape), self.layout.precision)
        return np.stack(np.broadcast_arrays(ones, *parts)[1:]).astype(self.layout.precision, copy=False)

    @property
    def record(self) -> Record | None:
        return self._original.record

    def structure(self, time: float) -> Structure:
        return self._structure

    @cached_property
    def _structure(self) -> Structure:
        known = self._original.structure(0.0)
        known = known if self.is_autonomous else Structure(pointwise=False)
        slope, offset = (
            None if a is None else a.astype(self.layout.precision) for a in (known.slope, known.offset)
        )
        return Structure(known.pointwise, slope, offset)
