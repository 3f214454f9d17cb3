"""Generators as formal operators that do not depend on a space."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Number
from typing import Any

import numpy as np

from spdecub import _checks
from spdecub._typing import Array


@dataclass(frozen=True)
class Differential:
    """The derivative along `axis`, or the Laplacian if that is None."""

    axis: int | None

    def __call__(self, *wave_numbers: Array) -> Array:
        if self.axis is None:
            return -sum((k * k for k in wave_numbers), np.zeros(()))
        if self.axis >= len(wave_numbers):
            raise ValueError(f"the generator holds {self}, but the space is {len(wave_numbers)}-D.")
        return 1j * wave_numbers[self.axis]

    def __repr__(self) -> str:
        return "laplacian" if self.axis is None else f"derivative({self.axis})"


@dataclass(frozen=True, eq=False)
class Operator:
    """A generator, made from `laplacian`, `identity` and `derivative` with `+`, `-`, `*` and `**`.

    A function of the wave numbers (on spectral spaces) or a UFL bilinear form (on finite elements) may
    take part too.
    """

    terms: tuple[tuple[float, tuple[Any, ...]], ...]
    """Each term is a coefficient and its factors. A factor is a `Differential`, a symbol or a form."""

    __array_ufunc__ = None  # so that NumPy scalars leave multiplication to us

    def __add__(self, other: Any) -> Operator:
        return Operator(self.terms + as_operator(other).terms)

    __radd__ = __add__

    def __neg__(self) -> Operator:
        return self * -1

    def __sub__(self, other: Any) -> Operator:
        return self + -as_operator(other)

    def __rsub__(self, other: Any) -> Operator:
        return -self + other

    def __mul__(self, other: Any) -> Operator:
        pairs = itertools.product(self.terms, as_operator(other).terms)
        return Operator(tuple((a * b, left + right) for (a, left), (b, right) in pairs))

    def __rmul__(self, other: Any) -> Operator:
        return as_operator(other) * self

    def __truediv__(self, divisor: float) -> Operator:
        return self * (1 / _checks.finite("the divisor of a generator", divisor))

    def __pow__(self, exponent: int) -> Operator:
        power = identity
        for _ in range(_checks.count("the power of a generator", exponent, minimum=0)):
            power = power * self
        return power

    def __repr__(self) -> str:
        products = [" * ".join([f"{c:g}", *map(repr, factors or ["identity"])]) for c, factors in self.terms]
        return " + ".join(products).replace("+ -", "- ") or "0"


OperatorMatrix = tuple[tuple[Operator, ...], ...]

identity = Operator(((1.0, ()),))
"""The identity operator."""
laplacian = Operator(((1.0, (Differential(None),)),))
"""The Laplacian, in as many dimensions as the space has."""


def derivative(axis: int = 0) -> Operator:
    """The derivative along a coordinate."""
    return Operator(((1.0, (Differential(_checks.count("axis", axis, minimum=0)),)),))


def as_operator(entry: Any) -> Operator:
    """An operator for an operator, a number (a multiple of the identity), a symbol or a form."""
    if isinstance(entry, Operator):
        return entry
    if isinstance(entry, Number):
        coefficient = _checks.finite("a coefficient of the generator", entry)
        return Operator(((coefficient, ()),) if coefficient else ())
    if callable(entry):
        return Operator(((1.0, (entry,)),))
    raise TypeError(
        "a generator is made of sc.laplacian, sc.identity, sc.derivative(axis), numbers, functions of the "
        f"wave number and UFL forms, got {type(entry).__name__}. Put other terms in the drift."
    )


def as_matrix(generator: Any, components: int) -> OperatorMatrix:
    """One operator for all components, a sequence of one each, or a square matrix, as a matrix."""
    generator = generator.tolist() if isinstance(generator, np.ndarray) else generator
    rows = generator if isinstance(generator, Sequence) else [generator] * components
    if not any(isinstance(row, Sequence) for row in rows):
        rows = [[entry if i == j else 0 for j in range(len(rows))] for i, entry in enumerate(rows)]
    if len(rows) != components or any(not isinstance(r, Sequence) or len(r) != components for r in rows):
        raise ValueError(
            f"the initial state has {components} component(s), so expected one generator, a list of "
            f"{components} or a {components} × {components} matrix, got {generator!r}. Give a system's "
            "initial state as a tuple with one entry per component."
        )
    return tuple(tuple(as_operator(entry) for entry in row) for row in rows)


def factors_of(generator: OperatorMatrix) -> list[Any]:
    """The distinct factors of all terms."""
    terms = (term for row in generator for entry in row for term in entry.terms)
    return list({id(factor): factor for _, factors in terms for factor in factors}.values())


def replace_factors(generator: OperatorMatrix, replacements: Mapping[int, Any]) -> OperatorMatrix:
    """The generator with some factors, given by their `id`, replaced by other factors or by numbers."""

    def term(coefficient: float, factors: tuple[Any, ...]) -> tuple[float, tuple[Any, ...]]:
        replaced = [replacements.get(id(factor), factor) for factor in factors]
        numbers = [factor for factor in replaced if isinstance(factor, float)]
        return math.prod(numbers, start=coefficient), tuple(f for f in replaced if not isinstance(f, float))

    return tuple(tuple(Operator(tuple(term(*t) for t in entry.terms)) for entry in row) for row in generator)


def symbol(generator: OperatorMatrix, wave_numbers: Sequence[Array]) -> Array:
    """The matrix by which the generator multiplies exp(i k·x), shape (*k.shape, components, components)."""
    shape = np.broadcast_shapes(*(k.shape for k in wave_numbers))
    matrix = np.zeros((*shape, len(generator), len(generator)), dtype=complex)
    for i, j in itertools.product(range(len(generator)), repeat=2):
        for coefficient, factors in generator[i][j].terms:
            product = coefficient * np.ones(shape)
            for factor in factors:
                product = product * _evaluate(factor, wave_numbers)
            matrix[..., i, j] += product
    return matrix


def _evaluate(factor: Any, wave_numbers: Sequence[Array]) -> Array:
    if type(factor).__module__.startswith("ufl"):
        raise ValueError("a spectral space cannot represent a UFL form; use sc.FiniteElement.")
    try:
        return np.asarray(factor(*wave_numbers), dtype=complex)
    except TypeError as error:
        raise TypeError(
            f"a symbol takes one array of wave numbers per axis, here {len(wave_numbers)}: {error}"
        ) from error


def check_well_posed(generator: OperatorMatrix, dimension: int, wave_number: float) -> None:
    """Refuse a generator whose growth rate keeps rising far beyond the largest resolved `wave_number`."""
    directions = np.array(list(itertools.product((-1.0, 0.0, 0.5, 1.0), repeat=dimension))).T
    rates = []
    for scale in (1e2 * wave_number, 1e4 * wave_number):
        with np.errstate(all="ignore"):
            eigenvalues = np.linalg.eigvals(np.nan_to_num(symbol(generator, list(scale * directions))))
        # Purely oscillatory eigenvalues of a matrix pick up a real part from round-off.
        round_off = 0.0 if len(generator) == 1 else 1e-7 * np.abs(eigenvalues)
        rates.append(float(np.max(eigenvalues.real - round_off)))
    if rates[1] > 0 and rates[1] > 3 * abs(rates[0]):
        raise ValueError(
            "the generator is ill-posed forward in time: its growth rate rises without bound with the wave "
            f"number ({rates[1]:.3g} at k = {1e4 * wave_number:.3g}). Check the sign of its highest-order "
            "term: diffusion is +sc.laplacian, hyperdiffusion is -sc.laplacian**2."
        )
