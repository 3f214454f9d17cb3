"""Following one term of the noise after another while time stands still."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np

from spdecub._caching import RecentlyUsed
from spdecub._typing import Array
from spdecub.equation.dynamics import Dynamics
from spdecub.equation.noise import NoiseTerm
from spdecub.equation.structure import Structure
from spdecub.equation.vector_field import BoundField
from spdecub.noise.modes import Uniform
from spdecub.spaces.layout import Layout

_KEPT_ORDERS = 1024

Velocity = Callable[[float, Array, Array], Array]
"""f(t, u, amount); the last two have one row per state."""
Solver = Callable[[Velocity, Array, Array], Array]
"""Solves du/dr = f from r = 0 to 1 while time stands still, given f, u and the amount."""


@dataclass
class _Run:
    """Consecutive terms of one kind. Additive fields commute, and so do linear ones: they make one flow."""

    kind: str
    indices: list[int]
    structures: list[Structure]
    columns: list[int]
    layout: Layout

    @cached_property
    def shapes(self) -> Array:
        """The offsets or slopes, shape (components, fields, points)."""
        parts = [s.offset if self.kind == "additive" else s.slope for s in self.structures]
        return np.concatenate([np.reshape(part, (self.layout.components, 1, -1)) for part in parts], axis=1)  # type: ignore[arg-type]

    @cached_property
    def projected(self) -> Array:
        """The offsets as changes of state, shape (fields, width)."""
        return self.layout.project(self._on_grid(self.shapes))

    def combine(self, increments: Array) -> Array:
        """Σ_j increments[:, j] · shape_j, as values."""
        own, shapes = increments[:, self.columns], self.shapes
        return self._on_grid(
            self.layout.mix(own, shapes[0])[None] if len(shapes) == 1 else _product(own, shapes)
        )

    def _on_grid(self, flat: Array) -> Array:
        return flat.reshape(*flat.shape[:2], *self.layout.shape)


class NoiseFlows:
    """The composition of the flows of the noise's terms, exact where that is possible.

    Pointwise terms act on the grid values directly, so any number of them costs one pair of transforms.
    """

    def __init__(self, dynamics: Dynamics) -> None:
        self._layout, self._noise = dynamics.layout, dynamics.noise
        self._is_autonomous = all(term.amplitude.is_autonomous for term in self._noise.terms)
        self._kept: RecentlyUsed[list[_Run]] = RecentlyUsed(_KEPT_ORDERS)

    def __call__(
        self, time: float, state: Array, increments: Array, order: tuple[int, ...], solve: Solver
    ) -> Array:
        for on_grid, runs in groupby(self._runs(time, order), key=lambda run: run.kind != "nonlocal"):
            if on_grid:
                state = self._follow_on_grid(time, state, increments, list(runs), solve)
            else:
                for j in (j for run in runs for j in run.indices):
                    amount = self._noise.amount(j, increments)
                    state = self._follow_in_space(self._noise.terms[j].amplitude, time, state, amount, solve)
        return state

    def _follow_in_space(
        self, field: BoundField, time: float, state: Array, amount: Array, solve: Solver
    ) -> Array:
        layout = self._layout
        if field.flow is None:
            return solve(lambda t, u, by: layout.project(by * field(t, layout.view(t, u))), state, amount)
        view = layout.view(time, state)
        moved = layout.sample(field.flow(time, view, amount))
        return layout.moved(state, layout.sample(view), field.checked(time, moved))

    def _follow_on_grid(
        self, time: float, state: Array, increments: Array, runs: list[_Run], solve: Solver
    ) -> Array:
        if len(runs) == 1 and runs[0].kind == "additive":
            return state + self._layout.mix(increments[:, runs[0].columns], runs[0].projected)
        values = start = self._layout.values(time, state)
        for run in runs:
            # In place, because these passes over the grid are bound by memory.
            if run.kind == "additive":
                shift = run.combine(increments)
                values = np.add(shift, values, out=shift)
            elif run.kind == "linear":
                exponent = run.combine(increments)
                values = np.multiply(np.exp(exponent, out=exponent), values, out=exponent)
            else:
                for j in run.indices:
                    amount = self._noise.amount(j, increments)
                    values = self._flow(self._noise.terms[j].amplitude, time, values, amount, solve)
        return self._layout.moved(state, start, values)

    def _flow(self, field: BoundField, time: float, values: Array, amount: Array, solve: Solver) -> Array:
        layout, structure = self._layout, field.structure(time)
        if field.flow is not None:
            return field.checked(time, layout.sample(field.flow(time, layout.view_values(values), amount)))
        if not structure.is_affine:

            def velocity(time: float, rows: Array, amount: Array) -> Array:
                return _as_rows(amount * field(time, layout.view_values(_as_values(layout, rows))))

            return _as_values(layout, solve(velocity, _as_rows(values), amount))
        if structure.slope is None:
            return field.checked(time, values + amount * structure.offset)
        exponent = amount * structure.slope
        if structure.offset is None:
            return field.checked(time, values * np.exp(exponent))
        growth = np.where(exponent == 0, 1.0, np.expm1(exponent) / exponent)
        return field.checked(time, values + growth * (exponent * values + amount * structure.offset))

    def _runs(self, time: float, order: tuple[int, ...]) -> list[_Run]:
        if self._noise.terms[0].amplitude.watched or not self._is_autonomous:
            return list(self._group(time, order))
        return self._kept.get(order, lambda: list(self._group(time, order)))

    def _group(self, time: float, order: Sequence[int]) -> Iterator[_Run]:
        terms, columns = self._noise.terms, self._noise.columns
        for kind, group in groupby(order, key=lambda j: _kind(terms[j], time)):
            indices = list(group)
            structures = [terms[j].amplitude.structure(time) for j in indices]
            yield _Run(kind, indices, structures, [columns[j].start for j in indices], self._layout)


def _kind(term: NoiseTerm, time: float) -> str:
    field, structure = term.amplitude, term.amplitude.structure(time)
    if not structure.pointwise:
        return "nonlocal"
    if field.flow or field.watched or not structure.is_affine or not isinstance(term.modes, Uniform):
        return "pointwise"
    if structure.slope is None:
        return "additive"
    return "linear" if structure.offset is None else "pointwise"


def _as_rows(values: Array) -> Array:
    return values.swapaxes(0, 1).reshape(values.shape[1], -1)


def _as_values(layout: Layout, rows: Array) -> Array:
    return rows.reshape(len(rows), layout.components, *layout.shape).swapaxes(0, 1)


def _product(increments: Array, shapes: Array) -> Array:
    # BLAS is slow at outer products.
    return increments * shapes if increments.shape[1] == 1 else increments @ shapes
