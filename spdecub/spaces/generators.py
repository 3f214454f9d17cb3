"""Formal operators that do not depend on a space. They serve as generators, and act on fields."""

from __future__ import annotations

import inspect
import itertools
import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Number
from typing import Any, TypeAlias, TypeVar

import numpy as np

from spdecub import _checks
from spdecub._typing import Array
from spdecub.errors import warn_caller
from spdecub.spaces.calculus import divergence_of, laplacian_of
from spdecub.spaces.complex_field import ComplexField, ComplexSystem
from spdecub.spaces.field import Field, SampledField, System, Variable
from spdecub.spaces.grid import Factor, Term
from spdecub.spaces.recorded_field import applied, solved, through_operator

OperatorLike: TypeAlias = "Operator | float | Factor"
Fields = TypeVar("Fields", Field, System)

_NOT_A_WAVE_NUMBER = re.compile(r"[xyz]_?[0-3s]?|pos|position|points?|coords?|coordinates|t|time|u", re.I)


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
    take part too. An operator also acts on a field, as in `sc.laplacian(u**3)`, and has `solve`.
    """

    terms: tuple[Term, ...]
    """Each term is a coefficient and its factors."""

    __array_ufunc__ = None  # so that NumPy scalars leave multiplication to us

    def __call__(self, field: Fields) -> Fields:
        """The operator applied to a field, or to each component of a system.

        Derivatives follow the chain rule where it holds, and else come from a series through the samples.
        A symbol acts on the field's projection onto the space.

        Args:
            field: The state, or anything computed from it.

        Returns:
            A field or a system, which can be differentiated further.

        Examples:
            >>> heat = sc.SPDE(sc.Sine(8, length=np.pi), sc.laplacian, calculus="ito", initial=np.sin)
            >>> curvature = sc.expect(heat, lambda u: sc.laplacian(u).at(np.pi / 2), time=1.0, steps=1)
            >>> print(f"{curvature.value:.4f} {-np.exp(-1):.4f}")
            -0.3679 -0.3679
        """
        if isinstance(field, System | ComplexSystem):
            return type(field)([self(component) for component in field])
        if isinstance(field, ComplexField):
            return self(field.real) + 1j * self(field.imag)
        _check_field(field)
        terms = [_apply_term(term, field) for term in self.terms] or [SampledField(field.grid, 0.0)]
        total = sum(terms[1:], terms[0])
        return total if self.is_complex else Variable(total._frozen())

    def solve(self, field: Fields) -> Fields:
        """The v in the space for which `operator(v)` is the projection of the field onto the space.

        So v is periodic on `Fourier`, has no normal derivative on `Cosine`, and is zero at the walls of
        `Sine`, whatever the state's boundary values. Modes that the operator annihilates are left out:
        `sc.laplacian.solve(u)` on a circle has mean zero, and its Laplacian is u minus its mean.

        Args:
            field: The right-hand side; for a system, each component is solved for by itself.

        Returns:
            A field or a system, which can be differentiated further.

        Examples:
            >>> still = sc.SPDE(sc.Sine(8, length=np.pi), calculus="ito", initial=np.sin)
            >>> smoothed = lambda u: (sc.identity - sc.laplacian).solve(u).at(np.pi / 2)
            >>> print(f"{sc.expect(still, smoothed, time=1.0, steps=1).value:.4f}")
            0.5000
        """
        if isinstance(field, System | ComplexSystem):
            return type(field)([self.solve(component) for component in field])
        if self.is_complex:
            raise ValueError(f"solve needs an operator with real coefficients, got {self}.")
        if isinstance(field, ComplexField):
            return field.each(self.solve)
        _check_field(field)
        return Variable(through_operator(solved, self.terms, field))

    @property
    def is_complex(self) -> bool:
        """Whether any coefficient is."""
        return any(isinstance(coefficient, complex) for coefficient, _ in self.terms)

    def __add__(self, other: OperatorLike) -> Operator:
        return Operator(self.terms + as_operator(other).terms)

    __radd__ = __add__

    def __neg__(self) -> Operator:
        return self * -1

    def __sub__(self, other: OperatorLike) -> Operator:
        return self + -as_operator(other)

    def __rsub__(self, other: OperatorLike) -> Operator:
        return -self + other

    def __mul__(self, other: OperatorLike) -> Operator:
        pairs = itertools.product(self.terms, as_operator(other).terms)
        return Operator(tuple((a * b, left + right) for (a, left), (b, right) in pairs))

    def __rmul__(self, other: OperatorLike) -> Operator:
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
"""The Laplacian, in as many dimensions as the space has: a generator, or `sc.laplacian(u)` on a field."""


def derivative(axis: int = 0) -> Operator:
    """The derivative along a coordinate."""
    return Operator(((1.0, (Differential(_checks.count("axis", axis, minimum=0)),)),))


def _check_field(field: object) -> None:
    if not isinstance(field, Field):
        raise TypeError(
            f"an operator acts on a field, got {type(field).__name__}. An array like u.x becomes one as "
            "np.full_like(u, array)."
        )


def _apply_term(term: Term, field: Field) -> Field:
    (coefficient, factors), grid = term, field.grid
    if others := tuple(factor for factor in factors if not isinstance(factor, Differential)):
        field = through_operator(applied, ((1.0, others),), field)
    axes = range(len(grid.coordinates))
    for differential, count in Counter(f for f in factors if isinstance(f, Differential)).items():
        axis = differential.axis
        if axis is not None and axis not in axes:
            raise ValueError(f"the operator holds {differential}, but the space is {len(axes)}-D.")
        for _ in range(count if axis is None else count // 2):
            field = laplacian_of(field, axes if axis is None else [axis])
        if axis is not None and count % 2:
            field = divergence_of({axis: field})
    return field if coefficient == 1 else coefficient * field


def as_operator(entry: object) -> Operator:
    """An operator for an operator, a number (a multiple of the identity), a symbol or a form."""
    if isinstance(entry, Operator):
        return entry
    if hasattr(type(entry), "as_operator"):  # a random number
        return entry.as_operator()  # type: ignore[attr-defined]
    if isinstance(entry, complex | np.complexfloating):
        _checks.finite("a coefficient of the generator", abs(entry))
        return Operator(((complex(entry), ()),))  # type: ignore[arg-type]
    if isinstance(entry, Number):
        coefficient = _checks.finite("a coefficient of the generator", entry)
        return Operator(((coefficient, ()),) if coefficient else ())
    if isinstance(entry, Field | System):
        raise TypeError("an operator is applied to a field by calling it, as in sc.laplacian(u).")
    if callable(entry):
        _warn_if_coefficient(entry)
        return Operator(((1.0, (entry,)),))
    raise TypeError(
        "a generator is made of sc.laplacian, sc.identity, sc.derivative(axis), numbers, functions of the "
        f"wave number and UFL forms, got {type(entry).__name__}. Put other terms in the drift."
    )


def _warn_if_coefficient(function: Factor) -> None:
    """Only the names of its arguments tell a coefficient from a symbol."""
    function = getattr(function, "pyfunc", function)  # within np.vectorize
    if isinstance(function, np.ufunc) or hasattr(function, "integrals") or hasattr(function, "ufl_shape"):
        return
    try:
        arguments = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):  # built-in functions have no signature
        return
    names = [each.name for each in arguments if each.default is each.empty]
    if any(map(_NOT_A_WAVE_NUMBER.fullmatch, names)):
        warn_caller(
            f"a function in an operator is a symbol: it gets wave numbers, although this one calls them "
            f"({', '.join(names)}). A coefficient that varies in space, in time or with the state belongs in "
            "the drift, as in generator=sc.laplacian, drift=lambda t, u: (a(u.x) - 1) * sc.laplacian(u) for "
            "a(x) Δu. If you do mean a symbol, name its argument k, as in lambda k: f(k)."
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


def factors_of(generator: OperatorMatrix) -> list[Factor]:
    """The distinct factors of all terms."""
    terms = (term for row in generator for entry in row for term in entry.terms)
    return list({id(factor): factor for _, factors in terms for factor in factors}.values())


def replace_factors(generator: OperatorMatrix, replacements: Mapping[int, Factor | float]) -> OperatorMatrix:
    """The generator with some factors, given by their `id`, replaced by other factors or by numbers."""

    def term(coefficient: float, factors: tuple[Factor, ...]) -> Term:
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


def _evaluate(factor: Factor, wave_numbers: Sequence[Array]) -> Array:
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
