"""Following one noise field after another while time stands still."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import groupby

import numpy as np

from spdecub._typing import Array
from spdecub.equation.dynamics import Dynamics
from spdecub.equation.structure import Structure
from spdecub.equation.vector_field import BoundField
from spdecub.spaces.layout import Layout

Solver = Callable[[Callable[[Array, Array], Array], Array, Array], Array]
"""Solves du/dr = f(u, amounts) from r = 0 to 1, given f, u and the amounts; both have one row per state."""


@dataclass
class _Run:
    """Consecutive fields of one kind. Additive ones commute, and so do linear ones: each run is one flow."""

    kind: str
    indices: list[int]
    structures: list[Structure]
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

    def combine(self, amounts: Array) -> Array:
        """Σ_j amounts[:, j] · shape_j, as values."""
        return self._on_grid(_product(amounts[:, self.indices], self.shapes))

    def _on_grid(self, flat: Array) -> Array:
        return flat.reshape(*flat.shape[:2], *self.layout.shape)


class NoiseFlows:
    """The composition of the flows exp(amounts[:, j] V_j), exact where that is possible.

    Pointwise fields act on the grid values directly, so any number of them costs one pair of transforms.
    """

    def __init__(self, dynamics: Dynamics) -> None:
        self._dynamics = dynamics
        self._kept: dict[tuple[int, ...], list[_Run]] = {}

    def __call__(
        self, time: float, state: Array, amounts: Array, order: tuple[int, ...], solve: Solver
    ) -> Array:
        for on_grid, runs in groupby(self._runs(time, order), key=lambda run: run.kind != "nonlocal"):
            if on_grid:
                state = self._follow_on_grid(time, state, amounts, list(runs), solve)
            else:
                for j in (j for run in runs for j in run.indices):
                    state = self._follow_in_space(j, time, state, amounts, solve)
        return state

    def _follow_in_space(self, j: int, time: float, state: Array, amounts: Array, solve: Solver) -> Array:
        dynamics, layout, field = self._dynamics, self._dynamics.layout, self._dynamics.noise[j]
        if field.flow is None:
            alone = amounts * (np.arange(dynamics.dimension) == j)
            return solve(partial(dynamics.noise_velocity, time), state, alone)
        view = layout.view(time, state)
        moved = layout.sample(field.flow(time, view, dynamics.per_state(amounts[:, j])))
        return layout.moved(state, layout.sample(view), field.checked(time, moved))

    def _follow_on_grid(
        self, time: float, state: Array, amounts: Array, runs: list[_Run], solve: Solver
    ) -> Array:
        layout = self._dynamics.layout
        if len(runs) == 1 and runs[0].kind == "additive":
            return state + _product(amounts[:, runs[0].indices], runs[0].projected)
        values = start = layout.values(time, state)
        for run in runs:
            # In place, because these passes over the grid are bound by memory.
            if run.kind == "additive":
                shift = run.combine(amounts)
                values = np.add(shift, values, out=shift)
            elif run.kind == "linear":
                exponent = run.combine(amounts)
                values = np.multiply(np.exp(exponent, out=exponent), values, out=exponent)
            else:
                for j, structure in zip(run.indices, run.structures, strict=True):
                    amount = self._dynamics.per_state(amounts[:, j])
                    values = self._flow(self._dynamics.noise[j], structure, time, values, amount, solve)
        return layout.moved(state, start, values)

    def _flow(
        self,
        field: BoundField,
        structure: Structure,
        time: float,
        values: Array,
        amount: Array,
        solve: Solver,
    ) -> Array:
        layout = self._dynamics.layout
        if field.flow is not None:
            return field.checked(time, layout.sample(field.flow(time, layout.view_values(values), amount)))
        if structure.slope is None or structure.offset is None:

            def velocity(rows: Array, amount: Array) -> Array:
                return _as_rows(amount * field(time, layout.view_values(_as_values(layout, rows))))

            return _as_values(layout, solve(velocity, _as_rows(values), amount))
        exponent = amount * structure.slope
        growth = np.where(exponent == 0, 1.0, np.expm1(exponent) / exponent)
        return field.checked(time, values + growth * (exponent * values + amount * structure.offset))

    def _runs(self, time: float, order: tuple[int, ...]) -> list[_Run]:
        fields = [self._dynamics.noise[j] for j in order]
        if fields[0].watched or not all(field.is_autonomous for field in fields):
            return list(self._group(time, order))
        if order not in self._kept:
            self._kept[order] = list(self._group(time, order))
        return self._kept[order]

    def _group(self, time: float, order: Sequence[int]) -> Iterator[_Run]:
        noise = self._dynamics.noise
        for kind, group in groupby(order, key=lambda j: _kind(noise[j], noise[j].structure(time))):
            indices = list(group)
            yield _Run(kind, indices, [noise[j].structure(time) for j in indices], self._dynamics.layout)


def _kind(field: BoundField, structure: Structure) -> str:
    if not structure.pointwise:
        return "nonlocal"
    if field.flow or field.watched or not structure.is_affine:
        return "pointwise"
    if structure.slope is None:
        return "additive"
    return "linear" if structure.offset is None else "pointwise"


def _as_rows(values: Array) -> Array:
    return values.swapaxes(0, 1).reshape(values.shape[1], -1)


def _as_values(layout: Layout, rows: Array) -> Array:
    return rows.reshape(len(rows), layout.components, *layout.shape).swapaxes(0, 1)


def _product(amounts: Array, shapes: Array) -> Array:
    # BLAS is slow at outer products.
    return amounts * shapes if amounts.shape[1] == 1 else amounts @ shapes
