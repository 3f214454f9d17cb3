"""Recognising fields g_j(x) σ(u) in a plain list. They commute, so all of them move in one flow."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from spdecub._typing import Array, Returned
from spdecub.equation.dynamics import Dynamics
from spdecub.equation.noise import NoiseTerm
from spdecub.equation.tracing import Expression, ito_correction, recorded
from spdecub.equation.vector_field import BoundField
from spdecub.noise.modes import Tabulated, Uniform
from spdecub.spaces.field import Composite, Field, System
from spdecub.spaces.layout import View

_ZERO = Expression()


class _Factored(NamedTuple):
    """A field that is `shape` · `core` in one `component`, and zero in the others."""

    component: int
    shape: Array | float
    core: Expression


@dataclass(frozen=True, eq=False)
class TracedTerm(NoiseTerm):
    """A term whose Itô correction comes from its expression, and not from differences."""

    traced: _Factored | None = None

    def ito_correction(self, time: float, state: Array, view: View, h: float) -> Array:
        (component, _, core), values = self.traced, self.amplitude.layout.sample(view)  # type: ignore[misc]
        field = [core if index == component else _ZERO for index in range(len(values))]
        correction = ito_correction(field, values, self.modes.variance)
        return super().ito_correction(time, state, view, h) if correction is None else correction


def merged(dynamics: Dynamics, linear: bool = False) -> Dynamics:
    """The same equation, with one term for the nonlinear, or also `linear`, fields that share a σ."""
    noise, layout = dynamics.noise, dynamics.layout
    probe = layout.values(0.0, np.repeat(dynamics.initial, 2, axis=0))
    found = [None if term.is_affine and not linear else _factored(term, probe) for term in noise.terms]
    groups: dict[Hashable, list[int]] = {}
    for index, each in enumerate(found):
        is_shared = each is not None and isinstance(noise.terms[index].modes, Uniform)
        groups.setdefault((each.component, each.core.key) if each and is_shared else index, []).append(index)

    terms = []
    for group in groups.values():
        term, traced = noise.terms[group[0]], found[group[0]]
        if traced is not None:
            if isinstance(term.modes, Uniform):
                shapes = [np.broadcast_to(found[j].shape, (1, *layout.shape)) for j in group]  # type: ignore[union-attr]
                modes = Tabulated(np.concatenate(shapes))
            else:
                core = Expression(np.multiply, (Expression(constant=traced.shape), traced.core))
                modes, traced = term.modes, traced._replace(core=core)  # type: ignore[assignment]
            term = TracedTerm(
                BoundField(term.amplitude.name, _Replay(traced), layout, probe), modes, traced=traced
            )
        terms.append(term)
    labels = [noise.labels[noise.columns[j]] for group in groups.values() for j in group]
    return replace(dynamics, noise=noise.regrouped(terms, np.concatenate(labels))) if terms else dynamics


@dataclass(frozen=True)
class _Replay:
    """The core as a vector field."""

    traced: _Factored

    def __call__(self, time: float, view: Field | System) -> Returned:
        leaves = list(view) if isinstance(view, System) else [view]

        def field(node: Expression) -> Returned:
            if node.function is not None:
                return Composite(view.grid, node.function, [field(operand) for operand in node.operands])
            return node.constant if node.component is None else leaves[node.component]  # type: ignore[index]

        result = field(self.traced.core)
        if not isinstance(view, System):
            return result
        return tuple(result if index == self.traced.component else 0.0 for index in range(len(leaves)))


def _factored(term: NoiseTerm, probe: Array) -> _Factored | None:
    """None unless the term depends on the state, and computes in one way whatever the time and the state."""
    field, layout = term.amplitude, term.amplitude.layout
    is_plain = (
        layout.space is not None and term.operator is None and field.is_autonomous and field.flow is None
    )
    if not is_plain or term.is_additive:
        return None
    moving = [
        (index, each)
        for index, each in enumerate(recorded(field, layout, probe))
        if not each or not each.is_zero
    ]
    if len(moving) != 1 or (expression := moving[0][1]) is None or expression.is_constant:
        return None
    with np.errstate(all="ignore"):
        return _Factored(moving[0][0], *expression.factored())
