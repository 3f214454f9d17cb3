"""How fine a space is, in the terms in which its convergence is usually stated."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import singledispatch
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from spdecub._typing import Array
from spdecub.diagnostics.norms import MAX_LEVEL
from spdecub.diagnostics.runs import listed
from spdecub.equation.statement import SPDE, Equation
from spdecub.spaces.base import Space
from spdecub.spaces.finite_element.other_meshes import is_firedrakes, on_mesh, top_degree
from spdecub.spaces.finite_element.space import FiniteElement
from spdecub.spaces.spectral.boxes import SpectralSpace

if TYPE_CHECKING:
    import firedrake as fd

Spaces: TypeAlias = "Sequence[Space | SPDE | fd.MeshGeometry] | fd.HierarchyBase"


@singledispatch
def measures(space: Space) -> dict[str, float]:
    """The numbers that say how fine a space is, by name."""
    return {"nodes": math.prod(space.grid.shape)}


@measures.register
def _(space: SpectralSpace) -> dict[str, float]:
    # Per axis, as the geometric mean. A refined copy keeps its `n`.
    return {"modes": round(math.prod(space.n) ** (1 / len(space.n)) * space.refinement, 9)}


@measures.register
def _(space: FiniteElement) -> dict[str, float]:
    cells, weights = space.elements.cells, space.elements.weights
    mean_volume = weights.sum() * cells.samples / len(weights)
    return {"mesh size": round(mean_volume ** (1 / cells.dimension), 12), "degree": top_degree(space)}


def telling_level(space: Space) -> int:
    """Up to which level a norm that grows with the resolution proves the data rough.

    Beyond it, the powers of a discrete generator (of second order, on elements) also blow up the error with
    which smooth data are approximated.
    """
    known = measures(space)
    return MAX_LEVEL if "modes" in known else int(known.get("degree", 1) + 1) // 2


def posed_on(equation: Equation, spaces: Spaces, fewest: int) -> list[SPDE]:
    """The equation on each space or mesh. An entry may be an equation already."""
    if not isinstance(equation, SPDE):
        raise TypeError(f"only an sc.SPDE has a space to vary, got {equation!r}.")
    if is_firedrakes(spaces, "HierarchyBase"):
        spaces = list(spaces)
    equations = []
    for entry in listed("spaces", spaces, fewest):
        if isinstance(entry, SPDE):
            equations.append(entry)
        elif is_firedrakes(entry, "MeshGeometry"):
            equations.append(_on_mesh(equation, entry))
        else:
            equations.append(equation.replace(space=entry))
    return equations


def _on_mesh(equation: SPDE, mesh: fd.MeshGeometry) -> SPDE:
    if not isinstance(equation.space, FiniteElement):
        raise TypeError(
            f"meshes as spaces= need an equation on sc.FiniteElement, whose element and boundary conditions "
            f"they take, got one on {equation.space!r}. List sc.FiniteElement spaces instead."
        )
    try:
        return equation.replace(space=on_mesh(equation.space, mesh))
    except (ValueError, TypeError, IndexError) as error:
        raise ValueError(
            f"the equation cannot be posed on the mesh with {mesh.num_cells():,} cells, as happens if it "
            "holds data that are tied to its own mesh. Give them as functions of the coordinates, or as "
            "Functions on a mesh of the hierarchy; or list the equation as posed on each mesh in spaces=. "
            f"The cause: {error}"
        ) from error


def varied(equations: Sequence[SPDE]) -> tuple[str, Array]:
    """The one measure in which the spaces differ, and its values. They must run from coarse to fine."""
    tables = [measures(equation.space) for equation in equations]
    differing = [name for name in tables[0] if len({table.get(name) for table in tables}) > 1]
    if len(differing) == 1 and all(differing[0] in table for table in tables):
        values = np.array([table[differing[0]] for table in tables], dtype=float)
        if (np.diff(values) * (-1 if differing == ["mesh size"] else 1) > 0).all():
            return differing[0], values
    raise ValueError(
        "spaces must be of one kind and run from coarse to fine, in just one of modes, nodes, mesh size and "
        f"degree; got {[equation.space for equation in equations]}."
    )
