"""Whether the data lie in a layer, which a finite-dimensional space shows only as it is refined."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from spdecub._typing import Array
from spdecub.cubature import Formula
from spdecub.diagnostics.fitting import growth_exponent
from spdecub.diagnostics.norms import GraphNorm
from spdecub.diagnostics.report import Report
from spdecub.diagnostics.resolutions import Spaces, posed_on, telling_level, varied
from spdecub.diagnostics.states import typical_state, vector_fields
from spdecub.diagnostics.weights import Weight
from spdecub.equation.statement import SPDE, Equation
from spdecub.expectation.request import Request
from spdecub.plotting import charts
from spdecub.storage.table import Column

_MAX_UNKNOWNS = 2**20  # of a refined copy
_ROUND_OFF = 10 * np.finfo(float).eps  # in each coefficient, relative to the largest


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Regularity(Report):
    """The layer's norm of the initial state and of each vector field, as the space is refined."""

    parameter: str
    resolutions: Array
    names: tuple[str, ...]
    """"initial", "noise[0]", ... and "drift", which is Stratonovich's."""
    norms: Array
    """Shape (resolutions, names); NaN where the generator has blown round-off up to their size."""
    exponents: Array
    """The power of the resolution with which each grows or swings; 0 if it levels off, NaN if unknown."""
    promised_order: int
    """What the theorem promises in this layer and weight, up to the formula's order; 0 if nothing."""
    full_order: bool
    """Whether that is the formula's order."""

    _axes: ClassVar[Mapping[str, tuple[str, ...]]] = {
        "resolutions": ("resolutions",),
        "norms": ("resolutions", "datum"),
        "exponents": ("datum",),
    }

    @property
    def unbounded(self) -> tuple[str, ...]:
        """The names of the data whose norm does not settle."""
        return tuple(name for name, exponent in zip(self.names, self.exponents, strict=True) if exponent > 0)

    @property
    def bounded(self) -> bool:
        """Whether all norms were seen to level off."""
        return bool((self.exponents == 0).all())

    def plot(self, ax: charts.Axes | None = None) -> charts.Axes:
        """The norms that are not zero against the resolution."""
        ax = charts.log_log(ax, self.parameter, "norm in the layer", self.subject)
        shown = (self.norms > 0).any(axis=0)
        charts.lines(ax, self.resolutions, self.norms.T[shown], np.array(self.names)[shown].tolist())
        return ax

    def _columns(self) -> list[Column]:
        pairs = zip(self.names, self.norms.T, strict=True)
        return [Column(self.parameter, self.resolutions, ".5g"), *(Column(n, c, ".4e") for n, c in pairs)]


def can_refine(equation: Equation) -> bool:
    """Whether the equation can be posed on other resolutions of its space without the user's help."""
    try:
        return len(_copies(equation)) > 2
    except (ValueError, TypeError, IndexError):
        return False  # the user's functions hold arrays that fit one space only


def measure_regularity(
    equation: Equation, weight: Weight, spaces: Spaces | None, formula: Formula | None
) -> Regularity:
    """`Layer.regularity` without the warning."""
    about, level = weight.subject, weight.norm.level
    Request(steps=1, formula=formula)  # checks its type
    equations: Sequence[Equation]
    if spaces is None and equation.space is None:
        equations, parameter = [equation], "components"
        resolutions = np.array([equation.dynamics.layout.width])
    else:
        equations = posed = _copies(equation) if spaces is None else posed_on(equation, spaces, 2)
        if len(posed) < 2:
            raise ValueError(f"{equation.space!r} cannot refine itself; pass spaces=, from coarse to fine.")
        parameter, resolutions = varied(posed)
    tables = [_norms(each, GraphNorm(each, level)) for each in equations]
    names, norms = tuple(tables[0]), np.array([list(table.values()) for table in tables])
    fineness = 1 / resolutions if parameter == "mesh size" else resolutions
    exponents = np.array([_exponent(fineness, column) for column in norms.T])

    hoped = 2 if formula is None else (formula.degree - 1) // 2
    in_layer = max(level - 1, 0) if equation.space else hoped
    promised = int(min(hoped, in_layer, weight.highest_order)) if (exponents == 0).all() else 0
    notes = _findings(about["layer"], dict(zip(names, exponents, strict=True)), promised, hoped)
    finest = equations[-1].space
    if (exponents > 0).any() and finest and level > (sure := telling_level(finest)):
        notes.append(
            f"Above level {sure} this space can cause such growth by itself, even for smooth data. Only "
            f"growth in H_{sure} proves them rough."
        )
    return Regularity(
        title="Regularity: norms in the layer as the space is refined",
        subject=about,
        notes=(*notes, "The vector fields were tried at one state and at time 0."),
        settings={"equation": repr(equation), "order hoped for": str(hoped)},
        parameter=parameter,
        resolutions=resolutions.astype(float),
        names=names,
        norms=norms,
        exponents=exponents,
        promised_order=promised,
        full_order=promised == hoped,
    )


def _copies(equation: Equation) -> list[SPDE]:
    """The equation on its space, and on up to two halvings and two doublings of that."""
    spaces = [equation.space] if equation.space else []
    for _ in range(2 * len(spaces)):
        coarser, fits = spaces[0].coarsened(), spaces[-1].size * 2 ** len(spaces[-1].points) <= _MAX_UNKNOWNS
        spaces = [each for each in (coarser, *spaces, spaces[-1].refined() if fits else None) if each]
    return posed_on(equation, spaces, 1)


def _norms(equation: Equation, norm: GraphNorm) -> dict[str, float]:
    dynamics = equation.dynamics
    layout, probe = dynamics.layout, dynamics.initial
    fields = vector_fields(dynamics, probe)
    if not probe.any() and any(change.any() for change in fields.values()):
        probe = typical_state(equation)  # a multiplicative noise shows nothing of itself at zero
        fields = vector_fields(dynamics, probe)
    sizes = {name: norm.of_directions(layout, change) for name, change in fields.items()}
    sizes = {"initial": norm.of_states(layout, 0.0, dynamics.initial), **sizes}
    jitter = np.random.default_rng(0).standard_normal((1, layout.width))
    blur = _ROUND_OFF * norm.of_directions(layout, jitter)[0]
    data = {"initial": dynamics.initial, **fields}
    return {
        name: size[0] if size[0] >= blur * np.abs(data[name]).max() else np.nan
        for name, size in sizes.items()
    }


def _exponent(fineness: Array, norms: Array) -> float:
    known = np.isfinite(norms)
    if known.sum() < min(2, len(norms)):
        return np.nan
    x, y = fineness[known], norms[known]
    # The norm of a kink depends on where it falls between the nodes, so it may swing instead of growing.
    if len(y) > 2 and y[-2] > 2 * max(y[-1], y[-3]) and y[-1] > 0:
        return float(np.log(y[-2] / y[-3]) / np.log(x[-2] / x[-3])) if y[-3] > 0 else 0.0
    return growth_exponent(x, y)


def _findings(layer: str, exponents: Mapping[str, float], promised: int, hoped: int) -> list[str]:
    if growing := [f"{name} (with power {p:.2g})" for name, p in exponents.items() if p > 0]:
        return [
            f"The norm in {layer} keeps growing with the resolution for {', '.join(growing)}.",
            "So the theorem promises no order in this layer, and the order in time may be reduced. The usual "
            "cause is data that are rough, or that ignore a boundary condition.",
        ]
    if unknown := [name for name, p in exponents.items() if np.isnan(p)]:
        return [
            f"Round-off hides the norm of {', '.join(unknown)}. Pass coarser spaces=, or lower the level."
        ]
    needs = (
        f"Order {hoped} needs a weight of power above {2 * hoped + 2} and, for an SPDE, level {hoped + 1}."
    )
    promise = (
        f"the full order {hoped}."
        if promised == hoped
        else f"{f'order {promised}' if promised else 'no order'}. {needs}"
    )
    return [f"All norms in {layer} stay bounded.", f"For smooth observables the theorem promises {promise}"]
