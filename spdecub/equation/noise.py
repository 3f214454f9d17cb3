"""Noise as an operator on a batch of increments."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import count

import numpy as np

from spdecub._typing import Array
from spdecub.equation.ito import ItoCorrection
from spdecub.equation.vector_field import BoundField
from spdecub.noise.modes import Modes, Projection, Uniform
from spdecub.spaces.layout import View


@dataclass(frozen=True, eq=False)
class NoiseTerm:
    """σ(t, u) Σ_j g_j(x) dB^j. An ordinary vector field is the `amplitude` σ of the one mode g = 1."""

    amplitude: BoundField
    modes: Modes
    operator: Projection | None = None
    """If there is one, it acts on the whole term."""

    @property
    def project(self) -> Projection:
        """From one component's values to coefficients, through the operator."""
        return self.operator or self.amplitude.layout.space.project  # type: ignore[union-attr]

    def change(self, values: Array) -> Array:
        """The values of σ Σ_j g_j ΔB_j as a change of state."""
        if self.operator is None:
            return self.amplitude.layout.project(values)
        return np.hstack([self.operator(part) for part in values])

    @cached_property
    def is_additive(self) -> bool:
        """Whether σ is known not to depend on the state."""
        return self.amplitude.is_additive

    @cached_property
    def has_flow(self) -> bool:
        """Whether paths can follow it by itself. White noise is too rough, and has no finite correction."""
        is_local = isinstance(self.modes, Uniform) or self.amplitude.is_pointwise
        return is_local and self.operator is None and not self.modes.is_white

    @cached_property
    def is_affine(self) -> bool:
        """Whether σ is a u + b, with the same a and b at all times."""
        return self.amplitude.is_autonomous and self.amplitude.structure(0.0).is_affine

    def ito_correction(self, time: float, state: Array, view: View, h: float) -> Array:
        """The values of −½ Dσ·σ Σ g_j², on steps of about h."""
        return self._correction(time, state, view, h)

    @cached_property
    def _correction(self) -> ItoCorrection:
        return ItoCorrection(self.amplitude, self.modes.variance)


class Noise:
    """A sum of terms. Increments have shape (batch, dimension), and each term has its `columns` of them."""

    def __init__(self, terms: Sequence[NoiseTerm]) -> None:
        ends = np.cumsum([0, *(len(term.modes.labels) for term in terms)]).tolist()
        self.terms, self.dimension = list(terms), ends[-1]
        self.columns = list(map(slice, ends, ends[1:]))
        self.is_finite = all(isinstance(term.modes, Uniform) for term in terms)
        """Whether it is a list of ordinary fields, with the same Brownian motions on every space."""

    @cached_property
    def labels(self) -> Array:
        """For each Brownian motion: first the ordinary fields, and then the other terms' modes in turns."""
        many = [term for term in self.terms if not isinstance(term.modes, Uniform)]
        ordinary, parts = count(), [np.zeros(0, dtype=np.int64)]
        for term in self.terms:
            first = len(self.terms) - len(many) + many.index(term) if term in many else next(ordinary)
            parts.append(first + len(many) * term.modes.labels)
        return np.concatenate(parts)

    def regrouped(self, terms: Sequence[NoiseTerm], labels: Array) -> "Noise":
        """The same noise as other terms, whose Brownian motions have these `labels`."""
        other = Noise(terms)
        other.labels, other.is_finite = labels, self.is_finite
        return other

    def change(self, amplitudes: Mapping[int, Array], increments: Array) -> Array:
        """The change of state that some terms make, given their amplitudes' values by index."""
        values = {j: self.amount(j, increments) * amplitude for j, amplitude in amplitudes.items()}
        plain = [j for j in values if self.terms[j].operator is None]  # these share one projection
        parts = [self.terms[j].change(each) for j, each in values.items() if j not in plain]
        parts += (
            [self.terms[plain[0]].change(reduce(np.add, map(values.__getitem__, plain)))] if plain else []
        )
        return reduce(np.add, parts)

    def amount(self, index: int, increments: Array) -> Array:
        """Σ_j g_j ΔB_j of one term: how far each state moves along its amplitude."""
        return self.terms[index].modes(increments[:, self.columns[index]])

    def __call__(self, time: float, view: View, increments: Array) -> Array:
        """The values of the noise for these increments."""
        moving = [j for j, columns in enumerate(self.columns) if increments[:, columns].any()] or [0]
        parts = (self.amount(j, increments) * self.terms[j].amplitude(time, view) for j in moving)
        return reduce(np.add, parts)

    def ito_corrections(self, time: float, state: Array, view: View, h: float) -> list[Array]:
        """Values whose sum turns Itô's drift into Stratonovich's."""
        parts = [term.ito_correction(time, state, view, h) for term in self.terms if not term.is_affine]
        if self._affine_correction is None:
            return parts
        slope, offset = self._affine_correction
        return [slope * self.terms[0].amplitude.layout.sample(view) + offset, *parts]

    @cached_property
    def needs_correction(self) -> bool:
        return self._affine_correction is not None or not all(term.is_affine for term in self.terms)

    @cached_property
    def _affine_correction(self) -> tuple[Array, Array] | None:
        """The slope and offset of Σ −½ a (a u + b) over the terms a u + b."""
        slope: Array = np.zeros((), np.float32)  # which leaves the precision to the terms
        offset = slope
        for term in self.terms:
            if term.is_affine and (structure := term.amplitude.structure(0.0)).slope is not None:
                factor = -0.5 * term.modes.variance * structure.slope
                slope = slope + factor * structure.slope
                offset = offset if structure.offset is None else offset + factor * structure.offset
        return (slope, offset) if slope.ndim else None
