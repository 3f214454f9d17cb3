"""All of Firedrake's that a `FiniteElement` holds."""

from __future__ import annotations

import html
import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import partial

import firedrake as fd
import numpy as np
import scipy
import ufl
from firedrake.functionspaceimpl import WithGeometry

from spdecub._typing import Array
from spdecub.spaces.finite_element.firedrake.assembly import Assembler, check_mesh, check_space, is_nodal
from spdecub.spaces.finite_element.firedrake.components import Component, Conditions, degrees_of
from spdecub.spaces.finite_element.firedrake.forms import Forms
from spdecub.spaces.finite_element.firedrake.portable import stand_in
from spdecub.spaces.finite_element.firedrake.reader import Holder, Reader, digest, is_number
from spdecub.spaces.finite_element.firedrake.refinement import Relocation, Transfer, halved, parent_of
from spdecub.spaces.finite_element.tabulated import Density, Tabulated, apply, stacked

Sampler = Callable[[Array], Array]
"""From a load to the values of its density."""


class Adapter:
    """Reads the user's `space`, conditions and data. All components are kept in a scalar space of top degree.

    That space may be on the other mesh of a `refinement`, or have its degree multiplied by `raised`.
    """

    def __init__(
        self,
        space: WithGeometry,
        conditions: Sequence[fd.DirichletBC],
        quadrature_degree: int | None,
        time: fd.Constant | None,
        refinement: Transfer | None = None,
        raised: int | Fraction = 1,
    ) -> None:
        check_space(space)
        if time is not None and not (is_number(time) and not time.ufl_shape):
            raise TypeError(f"time must be a scalar Constant, such as fd.Constant(0.0), got {time!r}.")
        self.space, self._given, self._raised = space, (conditions, quadrature_degree, time), raised
        self._mesh = next(iter(space)).mesh()
        degrees = [math.ceil(raised * degree) for degree in degrees_of(space)]
        is_own = not space.value_shape and refinement is None and raised == 1 and is_nodal(space)
        mesh = self._mesh if refinement is None else refinement.mesh
        host = space if is_own else fd.FunctionSpace(mesh, "CG", max(degrees))
        quadrature_degree = quadrature_degree and math.ceil(raised * quadrature_degree)
        self.assembler = Assembler(host, quadrature_degree, refinement)
        self.reader = Reader(self.assembler, time)
        self.forms = Forms(space, self.assembler, self.reader)
        by_degree = {degree: Component(self.assembler, degree) for degree in degrees}
        self._components = [by_degree[degree] for degree in degrees]
        self.conditions = Conditions(space, conditions, self._components, self.assembler, self.reader)
        self._geometry, self._values = digest(self._mesh.coordinates), self.conditions.values
        self.description = f"degree {', '.join(map(str, degrees))}, {mesh.ufl_cell()}"

    def finer(self) -> tuple[Adapter, Array]:
        """With the cells halved, or else the degree doubled; and the cells that each of ours becomes."""
        mesh, earlier = self.assembler.mesh, self.assembler.refinement
        if self._raised == 1 and (refinement := halved(mesh, earlier)) is not None:
            return Adapter(self.space, *self._given, refinement), refinement.children
        return Adapter(self.space, *self._given, earlier, 2 * self._raised), np.arange(mesh.num_cells())[
            :, None
        ]

    def coarser(self) -> tuple[Adapter, Array] | None:
        """On the mesh's parent, if it has one; and the cells of ours that make up each of its own."""
        if (parent := parent_of(self.assembler.mesh, self.assembler.refinement)) is None:
            return None
        return Adapter(self.space, *self._given, parent), parent.children

    def moved(self, mesh: fd.MeshGeometry, degree: int) -> Adapter:
        """On any mesh of the same domain, with this top degree."""
        check_mesh(mesh)
        if mesh.ufl_cell() != self._mesh.ufl_cell():
            raise ValueError(f"expected cells of the kind {self._mesh.ufl_cell()}, got {mesh.ufl_cell()}.")
        relocation = None if mesh is self._mesh else Relocation(self._mesh, mesh)
        return Adapter(self.space, *self._given, relocation, Fraction(degree, max(degrees_of(self.space))))

    def has_changed(self) -> bool:
        """Whether the user has assigned to anything that was read, or given a condition another value."""
        if digest(self._mesh.coordinates) != self._geometry:
            raise ValueError("the mesh has moved since this space was made; make a new sc.FiniteElement.")
        before, self._values = self._values, self.conditions.values
        return self.reader.has_changed() or before != self._values

    def read(self, sampler: Sampler, datum: object) -> Tabulated:
        """An expression, or the density of a linear form."""
        if not isinstance(datum, ufl.Form):
            return self.reader(datum)
        holders = self.forms.holders(datum)
        key = datum.signature(), tuple(map(id, holders)), tuple(map(digest, filter(is_number, holders)))
        return self.reader.kept((key, *holders), holders, partial(self._density, sampler, datum))

    def _density(self, sampler: Sampler, form: ufl.Form) -> Tabulated:
        densities = [Density(load, sampler) for load in self.forms.loads(form)]
        for constant in filter(is_number, self.forms.holders(form)):
            self.reader(constant).is_sampled = True  # type: ignore[attr-defined]
        return apply(partial(stacked, (len(densities),)), *densities) if len(densities) > 1 else densities[0]

    def portable(self, sampler: Sampler, item: object) -> object:
        """A stand-in for something of Firedrake's that a user's function refers to; otherwise None."""
        if isinstance(item, ufl.Form) and len(ufl.algorithms.extract_type(item, ufl.Argument)) > 1:
            return self.forms.blocks(item)[0][0]
        return self.read(sampler, item) if isinstance(item, ufl.core.expr.Expr | ufl.Form) else stand_in(item)

    @staticmethod
    def sorted(holders: Sequence[Holder]) -> tuple[list[Holder], list[Holder]]:
        """Those that are numbers, and those that are functions."""
        return [h for h in holders if is_number(h)], [h for h in holders if not is_number(h)]

    def function(self, nodal: Array, name: str) -> fd.Function:
        """A scalar Function from nodal values, or one on the user's space from a row for each component."""
        name = html.escape(name).encode("ascii", "xmlcharrefreplace").decode()  # VTKFile writes it as it is
        if nodal.ndim == 1 and (self.space.value_shape or self.space is self.assembler.space):
            return _filled(fd.Function(self.assembler.space, name=name), nodal)
        function = fd.Function(self.space, name=name)
        pairs = zip(self._components, np.atleast_2d(nodal), strict=True)
        rows = iter(each.restriction @ row for each, row in pairs)
        for part in function.subfunctions:
            element = part.ufl_element()
            values = np.transpose([next(rows) for _ in range(part.function_space().value_size)])
            if element.variant() is None or np.isnan(values).any():  # an error that was not estimated
                _filled(part, values)
            else:  # it has the same functions, but other unknowns
                make = fd.VectorFunctionSpace if part.ufl_shape else fd.FunctionSpace
                sizes = {"dim": part.ufl_shape[0]} if part.ufl_shape else {}
                usual = _filled(fd.Function(make(self._mesh, "CG", element.degree(), **sizes)), values)
                part.project(usual, solver_parameters={"ksp_rtol": 1e-14})
        return function

    def tiling(self) -> tuple[Array, Array, Array] | None:
        """Of a plane mesh: vertices, the node at each, and triangles of them that tile the cells.

        A node on a periodic seam has a vertex on either side.
        """
        space, mesh = self.assembler.space, self.assembler.mesh
        if mesh.geometric_dimension != 2 or mesh.topological_dimension != 2 or mesh is not self._mesh:
            return None
        places = np.array(
            [next(iter(node.pt_dict)) for node in space.finat_element.fiat_equivalent.dual_basis()]
        )
        local = scipy.spatial.Delaunay(places).simplices
        local = local[np.abs(np.linalg.det(places[local[:, 1:]] - places[local[:, :1]])) > 1e-10]
        nodes = np.transpose([self.assembler.sample(x)[: space.dim()] for x in fd.SpatialCoordinate(mesh)])
        corners = mesh.coordinates.dat.data_ro[mesh.coordinates.function_space().cell_node_list]
        cells, periods = space.cell_node_list, np.ptp(corners, axis=(0, 1))
        is_torn = np.ptp(nodes[cells], axis=1, keepdims=True) > 1.5 * np.ptp(corners, axis=1, keepdims=True)
        turns = np.rint((corners.mean(axis=1, keepdims=True) - nodes[cells]) / periods).astype(int) * is_torn
        codes = 9 * cells.astype(int) + (turns + 1) @ [3, 1]
        _, first, vertices = np.unique(codes, return_index=True, return_inverse=True)
        positions = (nodes[cells] + turns * periods).reshape(-1, 2)[first]
        return positions.T, cells.ravel()[first], vertices.reshape(cells.shape)[:, local].reshape(-1, 3)


def _filled(function: fd.Function, values: Array) -> fd.Function:
    function.dat.data[:] = values.reshape(function.dat.data.shape)
    return function
