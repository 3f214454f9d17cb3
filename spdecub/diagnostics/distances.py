"""How far the runs of a study are from the reference, or from each other."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from spdecub._typing import Array
from spdecub.diagnostics.field_norms import FieldNorm, Norms, check_layer, field_count
from spdecub.diagnostics.fitting import Errors
from spdecub.diagnostics.layer import Layer
from spdecub.diagnostics.prolongation import prolongation
from spdecub.diagnostics.references import Blurred, FieldReference
from spdecub.diagnostics.runs import Runs, any_sampled, compare, only, read_reference, values_of
from spdecub.engine.outcome import bound
from spdecub.equation.statement import Equation
from spdecub.expectation.result import Result
from spdecub.observables.observer import Observer
from spdecub.observables.readout import Slot
from spdecub.spaces.base import Space


class Entrywise:
    """Of numbers, and of fields at the same points, the largest entry counts."""

    def __init__(self, runs: Runs, slot: Slot, reference: Any) -> None:
        self._runs, self._reference = runs, read_reference(reference, takes_complex=True)
        self._given = reference
        self.subject = {"norm": "maximum"} if slot.is_field else {}
        self.remarks: list[str] = []

    def errors(self, results: Sequence[Result], round_off: float, same_steps: bool, coupled: bool) -> Errors:
        """Each run against the reference, or if `coupled` against the next."""
        reference = None if coupled else self._runs.in_parts(self._reference, results[0])
        errors = compare(results, reference, round_off, same_steps)
        return errors if coupled else replace(errors, sampled=any_sampled([*results, self._given]))

    def values(self, results: Sequence[Result]) -> Array:
        return self._runs.joined(values_of(results))


class OfFields:
    """Fields are moved to a space that holds both, and measured there. Making this tells the `runs` where."""

    def __init__(
        self,
        runs: Runs,
        slot: Slot,
        equations: Sequence[Equation],
        reference: FieldReference | None,
        norms: Norms | None,
    ) -> None:
        spaces = [equation.space for equation in equations if equation.space]
        is_in_space = spaces[0] is not spaces[-1]
        self._runs, self._equations, self._reference, self._norms = runs, equations, reference, norms
        self._count, self._shape = field_count(slot, spaces[-1]), (2,) * slot.is_complex + slot.shape
        self._to = prolongation(spaces, reference, enrich=is_in_space, in_layer=norms is not None)
        runs.places = self._to.places
        self.subject = {"norm": norms.name if norms else "maximum"}
        self.remarks = self._to.remarks
        # All that can be refused is refused before the runs.
        self._norm(spaces[-1], len(spaces) - 1)
        self._targets = [self._to.with_reference(index) for index in range(len(spaces))] if reference else []
        self._exact: dict[Space, Blurred] = {}
        for space, _ in self._targets:
            if reference is not None and space not in self._exact:
                self._exact[space] = reference.at(space, self._to.nodes(space))

    def errors(self, results: Sequence[Result], round_off: float, same_steps: bool, coupled: bool) -> Errors:
        """As for `Entrywise`."""
        if coupled:
            rows = [self._to_next(results, index, round_off, same_steps) for index in range(len(results) - 1)]
            rows.append((np.nan, np.nan, rows[-1][2]))
        else:
            rows = [self._to_reference(each, k, round_off, same_steps) for k, each in enumerate(results)]
        sizes, noise, floors = np.transpose(rows)
        from_reference = not coupled and self._reference is not None and self._reference.sampled
        return Errors(sizes, noise, floors, coupled, from_reference or any_sampled(results))

    def values(self, results: Sequence[Result]) -> Array:
        """At the points of the finest space."""
        fields = [Blurred.of(only(result), self._count, with_steps=False) for result in results]
        shown = [self._to.shown(field, index).reshape(self._shape) for index, field in enumerate(fields)]
        return self._runs.joined(np.array(shown))

    def _to_reference(
        self, result: Result, index: int, round_off: float, same_steps: bool
    ) -> tuple[float, float, float]:
        space, origin = self._targets[index]
        norm, exact = self._norm(space, origin), self._exact[space]
        field = self._to.moved(Blurred.of(only(result), self._count, same_steps), index, space)
        noise = norm.of_scatter(field.deviations) + self._within(field.bounds, space, origin, index)
        noise += norm.of_scatter(exact.deviations) + norm.largest_within(exact.bounds)
        return _size(norm, field.value - exact.value), noise, norm.round_off(round_off)

    def _to_next(
        self, results: Sequence[Result], index: int, round_off: float, same_steps: bool
    ) -> tuple[float, float, float]:
        space, pair = self._to.with_next(index), (index, index + 1)
        norm = self._norm(space, index + 1)
        # Runs to a tolerance choose their own steps and samples, so theirs are not paired.
        by_hand = all(results[k].converged is None for k in pair)
        fields = [Blurred.of(only(results[k]), self._count, same_steps and not by_hand) for k in pair]
        coarse, fine = (self._to.moved(field, k, space) for field, k in zip(fields, pair, strict=True))
        if by_hand and coarse.deviations.shape == fine.deviations.shape:
            noise = norm.of_scatter(coarse.deviations - fine.deviations)
        else:
            noise = norm.of_scatter(coarse.deviations) + norm.of_scatter(fine.deviations)
        noise += self._within(coarse.bounds, space, index + 1, index)
        noise += self._within(fine.bounds, space, index + 1, index + 1)
        return _size(norm, coarse.value - fine.value), noise, norm.round_off(round_off)

    def _within(self, bounds: Array, space: Space, origin: int, index: int) -> float:
        """The largest norm of an error of run `index` within these bounds."""
        if not bounds.any():
            return 0.0
        carrier = self._to.carrier(index, space)
        gain = self._norm(carrier, origin if carrier is space else index).gain
        return self._norm(space, origin).largest_within(bounds, gain)

    def _norm(self, space: Space, origin: int) -> FieldNorm | _Maximum:
        return self._norms.on(space, self._equations[origin]) if self._norms else _Maximum()


class _Maximum:
    """The largest entry, with the methods of a `FieldNorm`."""

    gain = 1.0

    def of_nodal(self, nodal: Array) -> Array:
        return np.abs(nodal).max(axis=(1, 2))

    def of_scatter(self, deviations: Array) -> float:
        return float(bound(deviations).max())

    def largest_within(self, bounds: Array, gain: float | None = None) -> float:
        return float(bounds.max())

    def round_off(self, pointwise: float) -> float:
        return pointwise


def _size(norm: FieldNorm | _Maximum, difference: Array) -> float:
    return float(norm.of_nodal(difference[None])[0]) if np.isfinite(difference).all() else np.nan


def distances(
    runs: Runs,
    stated: Equation,
    equations: Sequence[Equation],
    time: float,
    reference: Any,
    layer: Layer | None,
) -> Entrywise | OfFields:
    """For runs of these `equations`, which are the `stated` one on the spaces of the study."""
    finest = equations[-1].space
    slot = Observer(equations[-1].dynamics, runs.observables).slots[0]
    if layer is not None:
        check_layer(layer, slot.is_field)
    if finest is None or not slot.is_field:
        return Entrywise(runs, slot, reference)
    exact = None if reference is None else FieldReference(reference, slot, finest.points[0].ndim, time)
    shares_points = all(each.space and np.array_equal(each.space.points, finest.points) for each in equations)
    fits = exact is None or (not exact.is_formula and exact.nodes in (None, finest.points[0].shape))
    if layer is None and shares_points and fits:
        return Entrywise(runs, slot, reference)
    norms = None if layer is None else Norms(layer, [stated, *equations], field_count(slot, finest))
    return OfFields(runs, slot, equations, exact, norms)
