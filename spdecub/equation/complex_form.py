"""A complex equation as a real system: each component becomes its real and its imaginary part."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from spdecub._typing import Array, Returned
from spdecub.equation.vector_field import VectorField
from spdecub.noise.random_expressions import RandomFactor, resolved
from spdecub.noise.wiener import WienerProcess
from spdecub.spaces.base import Space
from spdecub.spaces.complex_field import ComplexField, ComplexSystem, parts_of
from spdecub.spaces.generators import Differential, Operator, as_matrix, identity
from spdecub.spaces.grid import Factor
from spdecub.spaces.layout import View


@dataclass(frozen=True)
class ComplexForm:
    """Between the real system and what the user's functions take and return."""

    space: Space | None
    components: int
    is_system: bool

    def shown(self, view: View) -> Any:
        """The complex state for a view of the real system."""
        if isinstance(view, np.ndarray):
            return view[::2] + 1j * view[1::2]
        fields = [ComplexField(view.grid, view[2 * i], view[2 * i + 1]) for i in range(self.components)]
        return ComplexSystem(fields) if self.is_system else fields[0]

    def field(self, given: Returned) -> Returned:
        """A drift or a noise of the real system."""
        if isinstance(given, WienerProcess):
            return replace(given, amplitude=self.field(given.amplitude))  # type: ignore[type-var]
        function = partial(self._call, given)
        return (
            VectorField(function, partial(self._call, given.flow))
            if isinstance(given, VectorField)
            else function
        )

    def _call(self, given: Returned, time: float, view: View, *more: object) -> tuple[Returned, ...]:
        is_function = self.space.is_function(given) if self.space else callable(given)
        returned = resolved(given(time, self.shown(view), *more) if is_function else given)
        is_listed = isinstance(returned, Sequence) or (
            self.space is None and np.ndim(returned) > (self.components == 1)
        )
        entries = list(returned) if is_listed and (self.is_system or self.space is None) else [returned]
        if len(entries) != self.components or any(isinstance(each, Sequence) for each in entries):
            raise ValueError(
                f"expected {self.components} complex component(s), got {len(entries)} or a nested list."
            )
        return tuple(part for entry in entries for part in parts_of(entry))

    def initial(self, parts: Sequence[Returned]) -> tuple[Returned, ...]:
        """The real system's initial state, from a datum for each component."""

        def side(take: Any, datum: Returned) -> Returned:
            if self.space and self.space.is_function(datum):
                return lambda *x: take(datum(*x))
            if hasattr(datum, "ufl_shape"):  # Firedrake's data are real
                return datum if take is np.real else 0.0
            return take(datum)

        return tuple(side(take, datum) for datum in parts for take in (np.real, np.imag))

    def generator(self, generator: Any) -> list[list[Operator]]:
        """P + iQ acts on the two parts as [[P, −Q], [Q, P]]."""
        rows = [[_split(entry) for entry in row] for row in as_matrix(generator, self.components)]
        return [
            [each for p, q in row for each in ((q, p) if is_imag else (p, -q))]
            for row in rows
            for is_imag in (0, 1)
        ]


def _split(operator: Operator) -> tuple[Operator, Operator]:
    """P and Q, which keep functions real."""
    real = imag = Operator(())
    for coefficient, factors in operator.terms:
        p, q = coefficient.real * identity, coefficient.imag * identity
        for factor in factors:
            is_symbol = not (isinstance(factor, Differential | RandomFactor) or hasattr(factor, "integrals"))
            own = [partial(_symbol_part, factor, sign) for sign in (1, 1j)] if is_symbol else [factor]
            a, b = [*(Operator(((1.0, (each,)),)) for each in own), Operator(())][:2]
            p, q = p * a - q * b, p * b + q * a
        real, imag = real + p, imag + q
    return real, imag


def _symbol_part(symbol: Factor, unit: complex, *wave_numbers: Array) -> Array:
    return (symbol(*wave_numbers) / unit + np.conj(symbol(*(-k for k in wave_numbers)) / unit)) / 2
