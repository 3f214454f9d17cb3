"""From a Firedrake function space and its boundary conditions to plain arrays."""

from __future__ import annotations

import firedrake as fd
import numpy as np
import ufl
from finat.element_factory import as_fiat_cell
from firedrake.functionspaceimpl import WithGeometry
from scipy import sparse
from ufl.corealg.traversal import traverse_unique_terminals
from ufl.domain import extract_domains

from spdecub import _checks
from spdecub._typing import Array
from spdecub.spaces.finite_element.cells import Cells
from spdecub.spaces.finite_element.elements import Elements
from spdecub.spaces.finite_element.facets import Facets
from spdecub.spaces.finite_element.firedrake.refinement import Transfer

_FLAT = 1e-12  # a cell's measure, relative to that of a cube of the same diameter


class Assembler:
    """Samples the basis functions of a scalar space, and expressions on its mesh, at the quadrature points.

    With a `refinement`, the space is on its other mesh, and expressions are on the user's.
    """

    def __init__(
        self, space: WithGeometry, quadrature_degree: int | None, refinement: Transfer | None = None
    ) -> None:
        self.space, self.mesh, self.refinement = space, space.mesh(), refinement
        exact = 2 * max(space.ufl_element().degree(), self.mesh.coordinates.ufl_element().degree())
        self.degree = exact
        if quadrature_degree is not None:
            self.degree = _checks.count("quadrature_degree", quadrature_degree, minimum=exact)
        if self.mesh.ufl_cell().cellname == "hexahedron":  # no quadrature element, but one with Gauss nodes
            self._quadrature = fd.FunctionSpace(self.mesh, "DQ", self.degree // 2, variant="spectral")
        else:
            self._quadrature = fd.FunctionSpace(self.mesh, "Quadrature", self.degree)
        self._by_cell = self._quadrature.cell_node_list.ravel()

    def elements(self) -> Elements:
        """The space as arrays."""
        trial, nodes = fd.TrialFunction(self.space), self.space.dim()
        coordinates = np.array([self._sample(x) for x in fd.SpatialCoordinate(self.mesh)])
        reference = np.array(self._quadrature.finat_element.dual_basis[1].points)
        cells = Cells(coordinates[:, nodes:], reference, self.mesh.ufl_cell().is_simplex, self.degree // 2)
        weights = fd.assemble(fd.TestFunction(self._quadrature) * fd.dx(degree=self.degree)).dat.data_ro
        _check_cells(cells, weights := weights[self._by_cell])
        values, *slopes = (
            as_sparse(fd.assemble(fd.interpolate(function, self._quadrature)))[self._by_cell]
            for function in (trial, *(trial.dx(axis) for axis in range(len(coordinates))))
        )
        facets, plex = self._facets(), self.mesh.topology_dm
        tags = plex.getLabelIdIS("Cell Sets").indices.tolist() if plex.hasLabel("Cell Sets") else []
        regions = {tag: self.mesh.cell_subset(tag).indices.copy() for tag in sorted(tags)}
        return Elements(
            cells, weights, coordinates[:, :nodes], values, tuple(slopes), facets is not None, facets, regions
        )

    def _facets(self) -> Facets | None:
        if not (facets := self.mesh.exterior_facets).set.size:
            return None
        cell, dimension = as_fiat_cell(self.mesh.ufl_cell()), self.mesh.topological_dimension
        by_facet = cell.get_topology()[dimension - 1]
        corners = np.array(
            [cell.get_vertices_of_subcomplex(by_facet[f][:dimension]) for f in sorted(by_facet)]
        )
        tags = {tag: facets.subset(tag).indices.copy() for tag in map(int, facets.unique_markers)}
        return Facets(facets.facet_cell.ravel().copy(), corners[facets.local_facet_dat.data_ro.ravel()], tags)

    def moved(self, expression: ufl.core.expr.Expr) -> ufl.core.expr.Expr:
        """An expression of the user's, on this mesh."""
        expression = expression if self.refinement is None else self.refinement(expression)
        terminals = (t for t in traverse_unique_terminals(expression) if not isinstance(t, ufl.Argument))
        if any(mesh is not self.mesh for t in terminals for mesh in extract_domains(t)):
            raise ValueError("an expression lives on another mesh than V; interpolate it into V first.")
        return expression

    def sample(self, expression: ufl.core.expr.Expr) -> Array:
        """The values of a scalar expression at the nodes and then at the quadrature points."""
        return self._sample(self.moved(expression))

    def _sample(self, expression: ufl.core.expr.Expr) -> Array:
        at_nodes, at_points = (
            fd.assemble(fd.interpolate(expression, target)).dat.data_ro
            for target in (self.space, self._quadrature)
        )
        return np.concatenate([at_nodes, at_points[self._by_cell]])

    def boundary_tags(self) -> str:
        """The end of a message about a tag that does not exist."""
        if not self.mesh.exterior_facets.set.size:
            return "the mesh has no boundary"
        tags = list(map(int, self.mesh.exterior_facets.unique_markers))
        return (
            f"the mesh's boundary tags are {tags}; use these, or 'on_boundary' and ds for all of the boundary"
        )


def as_sparse(assembled: fd.Matrix) -> sparse.csr_array:
    """An assembled Firedrake matrix as SciPy's."""
    matrix = assembled.petscmat
    return sparse.csr_array(matrix.getValuesCSR()[::-1], shape=matrix.getSize())


def check_space(space: WithGeometry) -> None:
    """Refuse anything but continuous Lagrange elements, or vectors and products of them."""
    if not isinstance(space, WithGeometry):
        raise TypeError(f"expected a FunctionSpace(mesh, 'Lagrange', degree), got {type(space).__name__}.")
    if fd.utils.complex_mode:
        raise ValueError(
            "spdecub needs a Firedrake that was built for real numbers, and this one is complex."
        )
    for part in space:
        check_mesh(part.mesh())
        if (family := part.ufl_element().family()) not in ("Lagrange", "Q"):
            raise ValueError(f"expected continuous Lagrange elements ('CG'), got {family!r}.")
        if part.boundary_set:
            raise ValueError("expected a whole space, got a restricted one; give its DirichletBC as bcs=.")
        if part.finat_element.complex.is_macrocell():
            raise ValueError(
                "expected one polynomial on each cell, got a macro element (variant="
                f"{part.ufl_element().variant()!r}). Leave out variant=, and refine the mesh instead."
            )
        if len(part.value_shape) > 1 or part.mesh() is not next(iter(space)).mesh():
            raise ValueError("expected scalars or vectors on one mesh; list a tensor's entries as a vector.")


def is_nodal(space: WithGeometry) -> bool:
    """Whether the unknowns of a scalar space are values at points, and not moments."""
    if space.ufl_element().variant() is None:
        return True
    try:
        return np.allclose(fd.Function(space).interpolate(fd.Constant(1)).dat.data_ro, 1)
    except NotImplementedError:  # as for moments on quadrilaterals
        return False


def check_mesh(mesh: fd.MeshGeometry) -> None:
    """Refuse a mesh that is partitioned, or whose cells are mixed or of a kind that cannot be sampled."""
    if mesh.comm.size > 1:
        raise ValueError(
            f"the mesh is partitioned over {mesh.comm.size} MPI ranks, but every path needs all of it. Make "
            "it with comm=COMM_SELF, and share out the paths instead, with workers= or executor=."
        )
    if mesh.extruded:
        raise ValueError("extruded meshes are not supported; mesh with tetrahedra or hexahedra instead.")
    plex = mesh.topology_dm
    if len(facets := {plex.getConeSize(cell) for cell in range(*plex.getHeightStratum(0))}) > 1:
        raise ValueError(
            f"the mesh mixes cells with {' and '.join(map(str, sorted(facets)))} facets, which Firedrake "
            "cannot use. Mesh it again with one kind of cell, such as triangles only."
        )


def _check_cells(cells: Cells, weights: Array) -> None:
    positions = cells.coordinates.reshape(len(cells.coordinates), -1, cells.samples)
    diameters = np.linalg.norm(np.ptp(positions, axis=2), axis=0)
    flat = ~(weights.reshape(-1, cells.samples).sum(axis=1) > _FLAT * diameters**cells.dimension)
    if flat.any():
        where = positions[:, flat][:, 0].mean(axis=1).round(6).tolist()
        raise ValueError(
            f"{flat.sum()} cell(s) of the mesh have no volume, the first at {where}; repair the mesh."
        )
