"""Finer and coarser meshes of the same shape, and the user's data on them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager

import firedrake as fd
import numpy as np
import ufl
from firedrake.mg.utils import get_level, set_level
from ufl.core.expr import Expr
from ufl.corealg.traversal import traverse_unique_terminals
from ufl.domain import extract_domains

from spdecub._typing import Array


class Transfer(ABC):
    """Moves expressions from a `source` mesh to a nested `mesh`, after any `earlier` transfer.

    Row c of `children` lists the cells of the finer of the two that make up cell c of the coarser.
    """

    mesh: fd.MeshGeometry
    children: Array

    def __init__(self, source: fd.MeshGeometry, earlier: Transfer | None) -> None:
        self._source, self._earlier = source, earlier

    @abstractmethod
    def _move(self, function: fd.Function, target: fd.Function) -> None: ...

    def _are_nested(self, coarse: fd.MeshGeometry, fine: fd.MeshGeometry) -> bool:
        """Firedrake refines a mesh as it was first made, so not if either was moved or curved since."""
        if coarse.coordinates.ufl_element() != fine.coordinates.ufl_element():
            return False
        outer, inner = (
            mesh.coordinates.dat.data_ro[mesh.coordinates.function_space().cell_node_list].mean(axis=1)
            for mesh in (coarse, fine)
        )
        return np.abs(inner[self.children].mean(axis=1) - outer).max() <= 1e-11 * np.abs(inner).max()

    def __call__(self, expression: Expr) -> Expr:
        """An expression on the user's mesh as one on `mesh`."""
        if self._earlier is not None:
            expression = self._earlier(expression)
        moved = {}
        for terminal in traverse_unique_terminals(expression):
            if not isinstance(terminal, ufl.Argument) and self._source in extract_domains(terminal):
                is_function = isinstance(terminal, fd.Function)
                moved[terminal] = self._moved(terminal) if is_function else type(terminal)(self.mesh)
        return ufl.replace(expression, moved) if moved else expression

    def _moved(self, function: fd.Function) -> fd.Function | fd.Constant:
        if function.ufl_element().family() == "Real":
            return fd.Constant(function.dat.data_ro.reshape(function.ufl_shape))
        target = fd.Function(fd.FunctionSpace(self.mesh, function.ufl_element()))
        try:
            self._move(function, target)
        except Exception as error:
            raise ValueError(f"Firedrake cannot move {function} to another mesh: {error}") from error
        return target


class Refinement(Transfer):
    """To a mesh with the cells halved."""

    def __init__(self, source: fd.MeshGeometry, earlier: Transfer | None) -> None:
        super().__init__(source, earlier)
        with _level_kept(source):
            self._hierarchy = fd.MeshHierarchy(source, 1)
        self.mesh, self.children = self._hierarchy[1], self._hierarchy.coarse_to_fine_cells[0]
        self.keeps_the_shape = self._are_nested(source, self.mesh)

    def _move(self, function: fd.Function, target: fd.Function) -> None:
        with _level_kept(self._source), _level_kept(self.mesh):
            set_level(self._source, self._hierarchy, 0)
            set_level(self.mesh, self._hierarchy, 1)
            fd.prolong(function, target)


class Coarsening(Transfer):
    """To the mesh before this one in the user's own `MeshHierarchy`."""

    def __init__(self, source: fd.MeshGeometry, earlier: Transfer | None) -> None:
        super().__init__(source, earlier)
        hierarchy, level = get_level(source)
        self.mesh, self.children = hierarchy[level - 1], hierarchy.coarse_to_fine_cells[level - 1]
        self.keeps_the_shape = hierarchy.nested and self._are_nested(self.mesh, source)

    def _move(self, function: fd.Function, target: fd.Function) -> None:
        fd.inject(function, target)


class Relocation(Transfer):
    """To any mesh of the same domain. Functions can follow only within their own `MeshHierarchy`."""

    def __init__(self, source: fd.MeshGeometry, mesh: fd.MeshGeometry) -> None:
        super().__init__(source, None)
        self.mesh = mesh

    def _move(self, function: fd.Function, target: fd.Function) -> None:
        (hierarchy, level), (other, wanted) = get_level(self._source), get_level(self.mesh)
        if hierarchy is None or hierarchy is not other:
            raise ValueError("the two meshes are not in one MeshHierarchy")
        if wanted > level:
            fd.prolong(function, target)
        else:
            fd.inject(function, target)


def parent_of(mesh: fd.MeshGeometry, earlier: Transfer | None) -> Coarsening | None:
    """None unless the mesh comes from a coarser one of the same shape."""
    if not get_level(mesh)[1] or mesh.coordinates.ufl_element().degree() > 1:
        return None
    try:
        coarsening = Coarsening(mesh, earlier)
    except Exception:  # a hierarchy may be of any kind, and the run can do without it
        return None
    return coarsening if coarsening.keeps_the_shape else None


def halved(mesh: fd.MeshGeometry, earlier: Transfer | None) -> Refinement | None:
    """None if Firedrake cannot halve the cells of this mesh and keep its shape."""
    if mesh.coordinates.ufl_element().degree() > 1:
        return None
    try:
        refinement = Refinement(mesh, earlier)
    except Exception:  # meshes come from many sources, and a check of the space must not end a run
        return None
    return refinement if refinement.keeps_the_shape else None


@contextmanager
def _level_kept(mesh: fd.MeshGeometry) -> Iterator[None]:
    """Leave a mesh in the hierarchy that it was in, which the user's multigrid solvers rely on."""
    (hierarchy, level), refined = get_level(mesh), mesh.topology_dm.getRefineLevel()
    try:
        yield
    finally:
        mesh.topology_dm.setRefineLevel(refined)
        if hierarchy is not None:
            set_level(mesh, hierarchy, level)
        else:
            vars(mesh.topological).pop("__level_info__", None)
