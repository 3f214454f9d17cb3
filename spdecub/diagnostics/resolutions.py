"""How fine a space is, in the terms in which its convergence is usually stated."""

import math
from collections.abc import Sequence
from functools import singledispatch

import numpy as np

from spdecub._typing import Array
from spdecub.diagnostics.norms import MAX_LEVEL
from spdecub.diagnostics.runs import listed
from spdecub.equation.statement import SPDE, Equation
from spdecub.spaces.base import Space
from spdecub.spaces.finite_element.space import FiniteElement
from spdecub.spaces.spectral.boxes import SpectralSpace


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
    element = space.exporter()(np.zeros(len(space.points[0])), "zero").ufl_element()
    return {"mesh size": round(mean_volume ** (1 / cells.dimension), 12), "degree": np.max(element.degree())}


def telling_level(space: Space) -> int:
    """Up to which level a norm that grows with the resolution proves the data rough.

    Beyond it, the powers of a discrete generator (of second order, on elements) also blow up the error with
    which smooth data are approximated.
    """
    known = measures(space)
    return MAX_LEVEL if "modes" in known else int(known.get("degree", 1) + 1) // 2


def posed_on(equation: Equation, spaces: Sequence[Space | SPDE], fewest: int) -> list[SPDE]:
    """The equation on each space. An entry may be an equation already, which a mesh's own data need."""
    if not isinstance(equation, SPDE):
        raise TypeError(f"only an sc.SPDE has a space to vary, got {equation!r}.")
    entries = listed("spaces", spaces, fewest)
    return [each if isinstance(each, SPDE) else equation.replace(space=each) for each in entries]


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
