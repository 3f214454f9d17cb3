"""A space made of `Elements`: all that the solver needs, and nothing of Firedrake."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy

from spdecub._caching import RecentlyUsed
from spdecub._typing import Array
from spdecub.spaces.base import Semigroup, Space, ZeroSemigroup
from spdecub.spaces.field import Field
from spdecub.spaces.finite_element.bases import Basis, Eigenbasis, NodalBasis
from spdecub.spaces.finite_element.elements import Elements
from spdecub.spaces.finite_element.grids import NodeGrid, QuadratureGrid
from spdecub.spaces.finite_element.nesting import Reporter
from spdecub.spaces.finite_element.operators import WeakOperators
from spdecub.spaces.finite_element.pencil import CONVENTION, Pencil, WeakForm
from spdecub.spaces.finite_element.sparse_semigroup import SparseSemigroup, Spectrum
from spdecub.spaces.finite_element.subspace import Subspace
from spdecub.spaces.finite_element.tabulated import Clock, NodalData, Tabulated, comes_from_firedrake
from spdecub.spaces.finite_element.thinning import degree_of, thinning
from spdecub.spaces.generators import (
    Differential,
    OperatorMatrix,
    check_well_posed,
    factors_of,
    replace_factors,
    symbol,
)
from spdecub.spaces.grid import Grid
from spdecub.spaces.linalg.dense import OrthonormalSemigroup
from spdecub.spaces.linalg.factorisation import Factorisation
from spdecub.spaces.linalg.modal import ModalSemigroup

MAX_EIGENBASIS = 2000
"""Up to this many unknowns, states are kept in the Laplacian's eigenbasis. Here a few hundred paths take as
long either way (`benchmarks/firedrake_scaling.py crossover`). The digits that a seed gives depend on it."""
MAX_DENSE = 1500
"""Up to this many, in all components together, a generator that is not diagonal there is a dense matrix."""
_KEPT_SOURCES = 2**23  # numbers


class Constraint(NamedTuple):
    """What one component is confined to: `boundary` plus combinations of the columns of `embedding`."""

    embedding: scipy.sparse.csr_array
    boundary: NodalData


class Nesting(NamedTuple):
    """Row c of `children` lists the cells of a space that make up cell c of the `coarser` one."""

    coarser: MeshSpace
    children: Array


class MeshSpace(Space):
    """The functions that take the values of `boundary`, an array over all nodes, at the `fixed` nodes.

    With `constraints`, each component has its own, and `fixed` are the nodes at which all of them are fixed.
    """

    grid: QuadratureGrid
    output_grid: NodeGrid
    nesting: Nesting | None = None
    """How it lies in the space of which it is a refinement, if it is one."""
    reporter: Reporter | None = None
    """Unless its nodes are those at which the user wants fields."""
    _is_thinned = False
    is_mesh = True
    order = 1.0  # at a re-entrant corner, and with white noise

    def __init__(
        self,
        elements: Elements,
        fixed: Array,
        boundary: Array | NodalData,
        constraints: Sequence[Constraint] = (),
        clock: Clock | None = None,
    ) -> None:
        self.elements, self.clock, nodes = elements, clock, elements.nodes.shape[1]
        free = scipy.sparse.eye_array(nodes, format="csc")[:, np.setdiff1d(np.arange(nodes), fixed)].tocsr()
        self.is_vector = bool(constraints)
        data = boundary if isinstance(boundary, NodalData) else NodalData(boundary)
        constraints = constraints or [Constraint(free, data)]
        unknowns = [each.embedding.shape[1] for each in constraints]
        if not min(unknowns):
            raise ValueError(
                "every node has a Dirichlet value, so nothing is left to solve for; refine the mesh."
            )
        self.size = max(unknowns)
        self.smallest_batch = 64 if self.size <= MAX_EIGENBASIS else 16 if nodes < 2**17 else 4

        mass = Factorisation(elements.mass)
        self.grid, self.output_grid = QuadratureGrid(elements), NodeGrid(elements, mass)
        self.points = tuple(x[:nodes] for x in self.output_grid.coordinates)
        self.parts: list[Subspace] = []
        for constraint in constraints:
            self.parts.append(self._subspace(constraint, self.size))
        self.interior = self._subspace(Constraint(free, NodalData(np.zeros(nodes))), free.shape[1])
        """Where the results of operators lie. It holds the subspaces of all components."""
        self.operators = WeakOperators(elements, self.interior, mass)
        for grid in (self.grid, self.output_grid):
            grid.operators, grid.clock = self.operators, clock

    def _subspace(self, constraint: Constraint, size: int) -> Subspace:
        embedding, elements = constraint.embedding, self.elements
        for part in self.parts:
            if part.embedding.shape == embedding.shape and not (part.embedding != embedding).nnz:
                return Subspace(self.grid, part.embedding, part.basis, constraint.boundary, size)
        mass = scipy.sparse.csr_array(embedding.T @ elements.mass @ embedding)
        is_small = embedding.shape[1] <= self.size <= MAX_EIGENBASIS
        basis: Basis = (
            Eigenbasis(mass, embedding.T @ elements.laplacian @ embedding) if is_small else NodalBasis(mass)
        )
        return Subspace(self.grid, embedding, basis, constraint.boundary, size)

    @property
    def step_work(self) -> int:
        # Measured against a transform, as the solves or dense products of a step take.
        return len(self.elements.weights) + self.size * min(self.size // 64, 16)

    def component(self, index: int) -> Subspace:
        return self.parts[index if self.is_vector else 0]

    def field(self, coefficients: Array, time: float, grid: Grid) -> Field:
        return self.parts[0].field(coefficients, time, grid)

    def project(self, values: Array) -> Array:
        return self.parts[0].project(values)

    def discretise(self, datum: object) -> Array:
        return self.parts[0].discretise(datum)

    def split(self, datum: Any) -> Any:
        if isinstance(datum, tuple | list):
            parts = (self.split(each) if _is_data(each) else each for each in datum)
            return tuple(each for part in parts for each in (part if type(part) is tuple else [part]))
        if not _is_data(datum):
            return datum
        table: Any = self.grid.tabulated(datum)
        shape = table.at(slice(1)).shape
        return tuple(table[index] for index in range(shape[0])) if len(shape) == 2 else datum

    def split_initial(self, initial: Any) -> Any:
        if not self.is_vector:
            return initial
        count = len(self.parts)
        if self.is_function(initial):
            returned = self.split(initial(*self.points))
            given = len(returned) if isinstance(returned, tuple) else 1
        else:
            initial = (initial,) * count if isinstance(initial, int | float) else self.split(initial)
            given = len(initial) if isinstance(initial, tuple) else 1
        if given != count:
            raise ValueError(f"the space has {count} components, so expected as many, got {given}.")
        return initial

    def report(self, values: Array) -> Array:
        return self.reporter(values) if self.reporter else values[:, : self.elements.nodes.shape[1]]

    def is_function(self, datum: object) -> bool:
        return callable(datum) and not comes_from_firedrake(datum)

    def semigroup(self, generator: OperatorMatrix) -> Semigroup:
        factors, parts = factors_of(generator), list(map(self.component, range(len(generator))))
        self._check(generator, factors)
        if not any(entry.terms for row in generator for entry in row):
            return ZeroSemigroup()
        pencil, basis = Pencil(generator, self.elements, parts), parts[0].basis
        is_modal = all(f == Differential(None) for f in factors) and all(p.basis is basis for p in parts)
        semigroup: Semigroup
        semigroup = sparse = SparseSemigroup(pencil, parts, self._spectrum(generator) if is_modal else None)
        if isinstance(basis, Eigenbasis):
            if is_modal:
                semigroup = ModalSemigroup(symbol(generator, [basis.wave_numbers]).real, paired=False)
            elif (width := len(parts) * self.size) <= MAX_DENSE:
                semigroup = OrthonormalSemigroup(sparse.apply(np.eye(width)), len(parts))
        if pencil.varies:
            semigroup.source = remembered(sparse.boundary_rate)
        elif pencil.has_loads and (forcing := sparse.boundary_rate(0.0)).any():
            semigroup.forcing = forcing
        return semigroup

    @property
    def _finest_wave_number(self) -> float:
        return np.sqrt(np.max(-self.elements.laplacian.diagonal() / self.elements.mass.diagonal()))

    def _spectrum(self, generator: OperatorMatrix) -> Spectrum | None:
        """That of a function of the Laplacian, if it is real."""
        wave_numbers = 4 * self._finest_wave_number * np.r_[0, np.geomspace(1e-7, 1, 1024)]
        rates = np.linalg.eigvals(symbol(generator, [wave_numbers]).real)
        return None if rates.imag.any() else Spectrum(float(np.abs(rates).max()), float(rates.real.max()))

    def _check(self, generator: OperatorMatrix, factors: list[object]) -> None:
        if not all(isinstance(factor, Differential | WeakForm) for factor in factors):
            raise ValueError(
                "finite elements cannot represent a function of the wave number. Write the generator with "
                "sc.laplacian and sc.derivative(axis), or as a UFL form."
            )
        couplings = (entry for i, row in enumerate(generator) for entry in row[:i] + row[i + 1 :])
        boundary = self.parts[0].boundary
        if (
            not self.is_vector
            and (boundary.varies or boundary.steady.any())
            and any(e.terms for e in couplings)
        ):
            raise ValueError(
                "every component takes the same Dirichlet values, which does not suit a generator that "
                "couples them. Use a mixed space W = V * V, with a DirichletBC on each W.sub(i)."
            )
        for extreme in range(2):
            symbols = {id(form): form.symbols[extreme] for form in factors if isinstance(form, WeakForm)}
            try:
                check_well_posed(
                    replace_factors(generator, symbols), len(self.points), self._finest_wave_number
                )
            except ValueError as error:
                raise ValueError(f"{error} {CONVENTION}" if symbols else str(error)) from None


def thinned(space: MeshSpace) -> MeshSpace | None:
    """A subspace about half as fine, if all components have degree 1, or all have degree 2."""
    degree = degree_of(space.elements)
    if degree is None or any(part.embedding.nnz > part.unknowns for part in space.parts):
        return None
    constraints = []
    for part in space.parts:
        is_fixed = np.diff(part.embedding.indptr) == 0
        matrix = thinning(space.elements, degree, is_fixed)
        embedding = matrix[:, (matrix.diagonal() == 1) & ~is_fixed]
        constraints.append(Constraint(embedding, part.boundary.mapped(matrix)))
    other, size = object.__new__(type(space)), max(each.embedding.shape[1] for each in constraints)
    vars(other).update(vars(space), _is_thinned=True, size=size, parts=[])
    for constraint in constraints:
        other.parts.append(other._subspace(constraint, size))
    return other


def remembered(function: Callable[[float], Array]) -> Callable[[float], Array]:
    """A function of the time that keeps its latest values, since every batch asks for the same ones."""
    return partial(_recall, RecentlyUsed(_KEPT_SOURCES, np.size), function)


def _recall(kept: RecentlyUsed[Array], function: Callable[[float], Array], time: float) -> Array:
    return kept.get(time, partial(function, time))


def _is_data(datum: object) -> bool:
    return isinstance(datum, Tabulated) or comes_from_firedrake(datum)
