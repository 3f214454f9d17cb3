"""Recognising fields g_j(x) σ(u) in a plain list. They commute, so all of them move in one flow."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spdecub._typing import Array, Returned
from spdecub.equation.dynamics import Dynamics
from spdecub.equation.noise import NoiseTerm
from spdecub.equation.record import Finding, Record, sample_nodes
from spdecub.equation.vector_field import BoundField
from spdecub.expressions.graph import STATE, Node, Program, constant, nested
from spdecub.expressions.passes import factored, is_differentiable, is_zero
from spdecub.noise.modes import Modes, Tabulated, Uniform
from spdecub.spaces.field import Field, System


class _Factored(NamedTuple):
    """A field that is `shape` · `core` in one `component`, and zero in the others."""

    component: int
    shape: Array | float
    core: Node


class _CoreField(BoundField):
    """A field that is computed from its record: the `core` in one component, and zero in the others."""

    def __init__(self, original: BoundField, component: int, core: Node) -> None:
        super().__init__(original.name, None, original.layout, original.probes)
        inputs = sample_nodes(self.layout.components)
        self.outputs = [constant(0.0)] * len(inputs)
        self.outputs[component] = core
        self._program, self.function = Program(self.outputs, inputs), self._values

    def _values(self, time: float, view: Field | System) -> Returned:
        fields = view if isinstance(view, System) else [view]
        return self.layout.bundled(self._program(*(field.values for field in fields)))

    def _find(self) -> Finding:
        result = nested(self.layout.bundled(self.outputs), lambda node: node)
        return Finding(Record(result), result.reads, frozenset())


def merged(dynamics: Dynamics, linear: bool = False) -> Dynamics:
    """The same equation, with one term for the nonlinear, or also `linear`, fields that share a σ."""
    noise = dynamics.noise
    if not noise.terms:
        return dynamics
    found: dict[int, _Factored] = {}
    groups: dict[Hashable, list[int]] = {}
    for index, term in enumerate(noise.terms):
        key: Hashable = index
        factors = _factored(term) if linear or not term.is_affine else None
        if factors is not None:
            found[index] = factors
            if isinstance(term.modes, Uniform):
                key = factors.component, factors.core
        groups.setdefault(key, []).append(index)

    terms = []
    for group in groups.values():
        term = noise.terms[group[0]]
        if group[0] in found:
            term = _merged_term(term, [found[index] for index in group])
        terms.append(term)
    labels = [noise.labels[noise.columns[j]] for group in groups.values() for j in group]
    return replace(dynamics, noise=noise.regrouped(terms, np.concatenate(labels)))


def _merged_term(first: NoiseTerm, group: Sequence[_Factored]) -> NoiseTerm:
    component, shape, core = group[0]
    modes: Modes = first.modes
    if isinstance(modes, Uniform):
        on_grid = (1, *first.amplitude.layout.shape)
        modes = Tabulated(np.concatenate([np.broadcast_to(each.shape, on_grid) for each in group]))
    else:
        core = Node(np.multiply, constant(shape), core)
    return NoiseTerm(_CoreField(first.amplitude, component, core), modes)


def _factored(term: NoiseTerm) -> _Factored | None:
    """None unless the term is a pointwise function of the state in one component, and has a derivative."""
    field, layout = term.amplitude, term.amplitude.layout
    if layout.space is None or term.operator is not None or field.flow is not None:
        return None
    if field.record is None or field.record.result.reads != {STATE}:
        return None
    outputs = field.record.outputs
    moving = [index for index, output in enumerate(outputs) if not is_zero(output)]
    if len(moving) != 1 or not is_differentiable(outputs, sample_nodes(layout.components)):
        return None
    with np.errstate(all="ignore"):
        return _Factored(moving[0], *factored(outputs[moving[0]]))
