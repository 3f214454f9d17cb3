"""A cheap model of a mesh space: a few basis functions, integrated over a few cells.

The basis comes from snapshots of paths (proper orthogonal decomposition), and the cells get positive weights
(J. Hernández, M. Caicedo and A. Ferrer, Comput. Methods Appl. Mech. Engrg. 313, 2017). Nothing here needs to
be accurate: paths on the mesh itself correct whatever the model misses.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import scipy

from spdecub._caching import RecentlyUsed
from spdecub._typing import Array
from spdecub.spaces.base import Semigroup, Space, ZeroSemigroup
from spdecub.spaces.field import Field, StateField
from spdecub.spaces.finite_element.cells import nearest
from spdecub.spaces.finite_element.elements import Elements
from spdecub.spaces.finite_element.facets import Trace
from spdecub.spaces.finite_element.grids import MeshGrid
from spdecub.spaces.finite_element.mesh_space import MeshSpace, remembered
from spdecub.spaces.finite_element.normals import BoundaryField
from spdecub.spaces.finite_element.subspace import Subspace
from spdecub.spaces.generators import OperatorMatrix
from spdecub.spaces.grid import Grid, Orders, Point, Tags, Term
from spdecub.spaces.linalg.dense import OrthonormalSemigroup

_KEPT = 1024
_FIELD_SHARE = 8  # a field is sampled on the whole mesh, about once in this many steps' worth of points


class ReducedBasis:
    """Functions on a mesh as rows of nodal values, each set orthonormal in L².

    `interior` holds the `modes`. `of_parts` are their projections onto each component's subspace. `whole`
    begins with `interior`, and spans these and the boundary's data too.
    """

    def __init__(self, space: MeshSpace, modes: Array, lifts: Array) -> None:
        mass = space.elements.mass
        self.interior = orthonormal(mass, modes)
        self.of_parts = [
            self.interior
            if part.basis is space.interior.basis
            else orthonormal(mass, part.nodal(part.from_loads(self.interior @ mass)))
            for part in space.parts
        ]
        others = [each for each in self.of_parts if each is not self.interior]
        rest = orthonormal(mass, np.vstack([lifts, *others]))
        rest = orthonormal(mass, rest - (rest @ mass @ self.interior.T) @ self.interior, largest=1.0)
        self.whole = np.vstack([self.interior, rest])


def orthonormal(
    mass: scipy.sparse.csr_array, rows: Array, tolerance: float = 1e-6, largest: float | None = None
) -> Array:
    """The principal components of some functions, down to a share of the `largest` singular value."""
    squares, mixtures = np.linalg.eigh(rows @ (mass @ rows.T))
    kept = np.flatnonzero(
        squares > (tolerance * largest) ** 2 if largest else squares > tolerance**2 * squares[-1:]
    )
    functions = (mixtures[:, kept[::-1]] / np.sqrt(squares[kept[::-1]])).T @ rows
    # The Gram matrix has squared the condition, so once more.
    return np.linalg.solve(np.linalg.cholesky(functions @ (mass @ functions.T)), functions)


class ReducedGrid(MeshGrid):
    """The quadrature points of some `cells`, with `factors` on their weights. Coefficients are in `whole`."""

    def __init__(self, space: MeshSpace, basis: ReducedBasis, cells: Array, factors: Array) -> None:
        full, self._full, self._whole = space.elements, space.grid, basis.whole
        self.kept = points = full.cells.points_of(cells)
        """The numbers of its points on the whole mesh."""
        values, *slopes = (np.asarray(each[points] @ basis.whole.T) for each in (full.values, *full.slopes))
        place = {tag: np.flatnonzero(np.isin(cells, members)) for tag, members in full.regions.items()}
        weights = full.weights[points] * factors.repeat(full.cells.samples)
        own = Elements(full.cells.only(cells), weights, full.nodes, values, tuple(slopes), full.has_boundary)
        super().__init__(dataclasses.replace(own, regions=place), own.cells.coordinates)
        self.operators, self.clock = _ReducedOperators(space, basis), space.clock
        self._columns = points - len(full.weights)
        self._dense_rows: RecentlyUsed[Array] = RecentlyUsed(_KEPT)

    @property
    def weights(self) -> Array:
        return self.elements.weights

    def evaluate(self, coefficients: Array, orders: Orders) -> Array:
        return coefficients @ self._sampler(orders).T

    def evaluate_at(self, coefficients: Array, orders: Orders, point: Point | Trace) -> Array:
        rows = self._dense_rows.get(
            (point, orders), partial(self._full.evaluate_at, self._whole, orders, point)
        )
        return rows @ coefficients.T

    def trace(self, boundary: Tags) -> Trace:
        return self._full.trace(boundary)

    def rule_at(self, point: Point | Trace) -> Trace:
        return self._rules.get(point, partial(self._restricted, point))

    def _restricted(self, point: Point | Trace) -> Trace:
        """The whole mesh's rule. Where its cells are not among ours, the nearest samples stand in."""
        rule = self._full.rule_at(point)
        sampling, wanted = rule.sampling, rule.sampling.indices
        columns = np.searchsorted(self.kept, wanted).clip(max=len(self.kept) - 1)
        if (missing := self.kept[columns] != wanted).any():
            places = self._full.elements.cells.coordinates[:, wanted[missing]].T
            columns[missing] = nearest(np.transpose(self.coordinates), places)[:, 0]
        shape = sampling.shape[0], len(self.kept)
        return Trace(scipy.sparse.csr_array((sampling.data, columns, sampling.indptr), shape), rule.weights)

    def operand(self, datum: object) -> Array | BoundaryField:
        return super().operand(self._full.tabulated(datum))

    def lift(self, datum: object) -> Array:
        if isinstance(datum, np.ndarray) and datum.shape[-1:] == self.shape and datum.dtype != object:
            return Grid.lift(self, datum)
        return self._full.lift_at(datum, self._columns)


class _ReducedOperators:
    """The mesh's own operators, between functions of the `interior`."""

    def __init__(self, space: MeshSpace, basis: ReducedBasis) -> None:
        self._operators, self._mass, self._basis = space.operators, space.elements.mass, basis
        self._inside = np.arange(len(basis.whole)) < len(basis.interior)
        self._matrices: RecentlyUsed[Array] = RecentlyUsed(_KEPT)

    def from_loads(self, loads: Array) -> Array:
        return loads * self._inside

    def apply(self, terms: tuple[Term, ...], loads: Array) -> Array:
        return self._through(self._operators.apply, terms, loads)

    def solve(self, terms: tuple[Term, ...], loads: Array) -> Array:
        return self._through(self._operators.solve, terms, loads)

    def _through(self, operation: Callable[..., Array], terms: tuple[Term, ...], loads: Array) -> Array:
        def images() -> Array:
            tests = self._basis.whole @ self._mass
            return operation(terms, np.vstack([0 * tests[:1], tests])) @ tests.T

        affine = self._matrices.get((operation.__name__, self._operators.key(terms)), images)
        return affine[0] + loads @ (affine[1:] - affine[0])


class _ReducedPart:
    """One component: the `functions`, in the coordinates of the space's grid, plus the boundary's data."""

    def __init__(
        self, space: MeshSpace, grid: ReducedGrid, part: Subspace, functions: Array, whole: Array
    ) -> None:
        self._grid, self._part, self.functions = grid, part, functions
        self._mass, self._whole = space.elements.mass, whole
        tests = functions @ self._mass
        self.coefficients = part.from_loads(tests)
        """Of the functions, on the mesh."""
        self._to_whole = tests @ whole.T
        self._loads = (grid.weights[:, None] * grid.elements.values) @ self._to_whole.T
        self._lift = remembered(self._reduced_lift)

    def _reduced_lift(self, time: float) -> Array:
        return self._whole @ (self._mass @ self._part.lift(time))

    def reduce(self, coefficients: Array) -> Array:
        """The projection of a function that is given by its coefficients on the mesh."""
        return (self._mass @ self._part.nodal(coefficients).T).T @ self.functions.T

    def field(self, coefficients: Array, time: float, grid: Grid) -> Field:
        if self._grid.clock is not None:
            self._grid.clock.time = time
        if grid is not self._grid:
            return StateField(grid, coefficients @ self.functions + self._part.lift(time))
        lift = self._lift(time if self._part.boundary.varies else 0.0)
        return StateField(grid, coefficients @ self._to_whole + lift)

    def project(self, values: Array) -> Array:
        return values @ self._loads

    def weighted(self, coefficients: Array) -> Array:
        return coefficients

    def discretise(self, datum: object) -> Array:
        return self.reduce(self._part.discretise(datum)[None])[0]


class ReducedSpace(Space):
    """The model of the space `full` for one equation, whose generator there is `semigroup`."""

    grid: ReducedGrid
    is_mesh = True

    def __init__(
        self,
        full: MeshSpace,
        semigroup: Semigroup,
        basis: ReducedBasis,
        rule: tuple[Array, Array],
        reports_fields: bool,
    ) -> None:
        self.full, self._semigroup, self._reports_fields = full, semigroup, reports_fields
        self.grid, self.output_grid = ReducedGrid(full, basis, *rule), full.output_grid
        self.size, self.points = len(basis.interior), full.points
        self._parts = [
            _ReducedPart(
                full, self.grid, part, np.pad(rows, ((0, self.size - len(rows)), (0, 0))), basis.whole
            )
            for part, rows in zip(full.parts, basis.of_parts, strict=True)
        ]

    @property
    def step_work(self) -> int:
        # Dense products are so much faster than sparse solves that a point counts for a fraction.
        own = self.grid.shape[0] * (32 + self.size) // 64
        return own + self._reports_fields * self.output_grid.shape[0] // _FIELD_SHARE

    @property
    def modelled(self) -> Space:
        return self.full

    def component(self, index: int) -> _ReducedPart:
        return self._parts[index if self.full.is_vector else 0]

    def field(self, coefficients: Array, time: float, grid: Grid) -> Field:
        return self._parts[0].field(coefficients, time, grid)

    def project(self, values: Array) -> Array:
        return self._parts[0].project(values)

    def discretise(self, datum: object) -> Array:
        return self._parts[0].discretise(datum)

    def semigroup(self, generator: OperatorMatrix) -> Semigroup:
        full, parts = self._semigroup, list(map(self.component, range(len(generator))))
        semigroup: Semigroup = ZeroSemigroup()
        if not full.is_zero:
            states = scipy.linalg.block_diag(*(part.coefficients for part in parts))
            semigroup = OrthonormalSemigroup(
                _reduce(parts, full.apply(states)), len(parts), full.noise_moments
            )
        if full.forcing is not None:
            semigroup.forcing = _reduce(parts, full.forcing)
        if full.source is not None:
            semigroup.source = remembered(partial(_reduced_source, parts, full.source))
        return semigroup

    def bound(self, function: Callable[..., Any], semigroup: Semigroup) -> Callable[..., Any]:
        return self.full.bound(function, self._semigroup)

    def split(self, datum: Any) -> Any:
        return self.full.split(datum)

    def split_initial(self, initial: Any) -> Any:
        return self.full.split_initial(initial)

    def report(self, values: Array) -> Array:
        return self.full.report(values)

    def is_function(self, datum: object) -> bool:
        return self.full.is_function(datum)

    def __repr__(self) -> str:
        return f"<{self.size} functions on {self.grid.shape[0]} points, for {self.full!r}>"


def _reduce(parts: Sequence[_ReducedPart], state: Array) -> Array:
    pieces = np.split(state, len(parts), axis=1)
    return np.hstack([part.reduce(piece) for part, piece in zip(parts, pieces, strict=True)])


def _reduced_source(parts: Sequence[_ReducedPart], source: Callable[[float], Array], time: float) -> Array:
    return _reduce(parts, source(time))
