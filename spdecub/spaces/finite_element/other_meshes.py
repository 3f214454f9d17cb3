"""A `FiniteElement` on meshes that the user names, with the same conditions and data."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING

from spdecub.spaces.finite_element.space import FiniteElement

if TYPE_CHECKING:
    import firedrake as fd


def is_firedrakes(item: object, kind: str) -> bool:
    """Whether it is of Firedrake's class of that name, found out without importing Firedrake."""
    firedrake = sys.modules.get("firedrake")
    return firedrake is not None and isinstance(item, getattr(firedrake, kind))


def top_degree(space: FiniteElement) -> int:
    """The highest degree of any component."""
    return space._adapter.assembler.space.ufl_element().degree()


def on_mesh(
    space: FiniteElement, mesh: fd.MeshGeometry | None = None, degree: int | None = None
) -> FiniteElement:
    """With another mesh or top degree, and with its own nodes as `points`. It reads data on the first mesh.

    Its fields stay arrays: `exporter` makes Functions on the user's V, which they do not fit.
    """
    own = space._adapter.assembler.mesh
    mesh, degree = own if mesh is None else mesh, degree or top_degree(space)
    if mesh is own and degree == top_degree(space):
        return space
    other = FiniteElement.__new__(FiniteElement)
    other._adopt(space._adapter.moved(mesh, degree))
    return other


def holding(space: FiniteElement, function: fd.Function) -> FiniteElement:
    """On the mesh of a Function, with a degree that is enough for both."""
    parts = list(function.function_space())
    degree = max(top_degree(space), *(part.ufl_element().degree() for part in parts))
    return on_mesh(space, parts[0].mesh(), degree)
