"""A layer's norm of fields that are not states: errors, and what blurs them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from spdecub._typing import Array
from spdecub.diagnostics.layer import Layer
from spdecub.diagnostics.norms import GeneratorTerms, own_norms, plain_norms
from spdecub.equation.statement import SPDE, Equation, latest_discretisation
from spdecub.observables.readout import Slot
from spdecub.spaces.base import Space
from spdecub.spaces.finite_element.mesh_space import MeshSpace
from spdecub.spaces.generators import as_matrix
from spdecub.spaces.layout import FieldLayout
from spdecub.spaces.spectral.boxes import SpectralSpace
from spdecub.spaces.spectral.resizing import series_through

_POWER_ITERATIONS = 24
_NUMBERS_AT_ONCE = 2**22
_ROUGH_SHARE = 0.1  # of the allowance for round-off; most of that builds up over the steps, and is smooth


class Norms:
    """A layer's norm on each space of a study, whose observable has `count` fields.

    A layer of the study's own equation takes each space's generator from the equation as it is posed there,
    since a UFL form fits one mesh only. Any other layer brings its own.
    """

    def __init__(self, layer: Layer, equations: Sequence[Equation], count: int) -> None:
        if not isinstance(layer.equation, SPDE):
            raise ValueError("layer= must be a Layer of an SPDE to measure fields, got one of an SDE.")
        self.name, self._level = f"H_{layer.level:g}", layer.level
        self._generator: Any = layer.equation.generator
        self._is_own = any(getattr(each, "generator", None) is self._generator for each in equations)
        self._components = latest_discretisation(layer.equation).layout.components
        if layer.level and count % self._components:
            raise ValueError(
                f"the generator of the layer acts on {self._components} components together, and the "
                f"observable returns {count}. Return them all, as in (u[0], 0 * u[1]), or use level 0."
            )
        self._made: dict[Space, FieldNorm] = {}

    def on(self, space: Space, equation: Equation) -> FieldNorm:
        """On the equation's space, or on one that was made from it."""
        if space not in self._made:
            generator = getattr(equation, "generator", None) if self._is_own else self._generator
            self._made[space] = FieldNorm(space, generator, self._components, self._level)
        return self._made[space]


def field_count(slot: Slot, space: Space) -> int:
    """How many real fields an observable returns."""
    return (1 + slot.is_complex) * math.prod(slot.shape) // space.points[0].size


def check_layer(layer: object, returns_field: bool) -> None:
    """Refuse a `layer=` that has nothing to measure."""
    if not isinstance(layer, Layer):
        raise TypeError(f"layer must be an sc.Layer, such as sc.Layer(equation, 1), got {layer!r}.")
    if not returns_field:
        raise ValueError(
            "layer= measures the error of a field, and this observable returns numbers. Let it return a "
            "field, as lambda u: u does, or leave layer= out. To divide the error of a number by a layer's "
            "weight, use layer.weighted_error."
        )


class FieldNorm:
    """The norm on one space. Arrays have one row for each norm, and in it any number of fields.

    The term in L² is that of the field as it is. The generator acts on its projection onto the space, which
    changes nothing for a difference of states with the same boundary values.
    """

    def __init__(self, space: Space, generator: Any, components: int, level: float) -> None:
        self._space, self._level = space, level
        self._is_curve = hasattr(space, "squared_norm")
        self._layout = FieldLayout(space, components if level else 1, is_system=components > 1 and level > 0)
        self._semigroup = space.semigroup(as_matrix(generator, components))
        self._terms = GeneratorTerms(self._semigroup, self._layout, level)

    def of_nodal(self, nodal: Array) -> Array:
        """Of differences that are given at the nodes, shape (rows, fields, nodes)."""
        samples = self._samples(nodal.reshape(-1, nodal.shape[-1]))
        return self.of_samples(samples.reshape(len(nodal), -1))

    def of_samples(self, samples: Array, time: float | None = None) -> Array:
        """Of differences that are given on the space's grid; with a `time`, of states at that time."""
        parts = np.array_split(samples, min(1 + samples.size // _NUMBERS_AT_ONCE, len(samples)))
        return np.concatenate([self._of_samples(part, time) for part in parts])

    def of_scatter(self, deviations: Array) -> float:
        """The 95 % bound on the norm of an error that has these deviations, shape (rows, fields, nodes)."""
        if not np.isfinite(deviations).all():
            return np.nan
        return float(np.linalg.norm(self.of_nodal(deviations))) if deviations.any() else 0.0

    def largest_within(self, bounds: Array, gain: float | None = None) -> float:
        """The largest norm of a difference that is at most `bounds` at each node, shape (fields, nodes).

        Its signs are unknown, so it may be as rough as the space allows, or one with that `gain`.
        """
        if not bounds.any():
            return 0.0
        if self._is_curve:  # its norm holds a derivative at level 0 too, and its nodes are few
            return float(np.linalg.norm(bounds @ self.of_nodal(np.eye(bounds.shape[1])[:, None])))
        if isinstance(self._space, MeshSpace):
            # Basis functions of a higher degree change their sign.
            squares = bounds * (bounds @ abs(self._space.elements.mass))
        else:
            squares = bounds**2 * self._space.report(self._space.output_grid.weights[None]).ravel()
        return (gain or self.gain) * float(np.sqrt(squares.sum()))

    def round_off(self, pointwise: float) -> float:
        """What round-off of this size at each node may amount to."""
        nodes = self._space.grid.coordinates if self._is_curve else self._space.points
        bounds = np.full((self._layout.components, nodes[0].size), pointwise)
        return self.largest_within(bounds, max(_ROUGH_SHARE * self.gain, 1))

    @cached_property
    def gain(self) -> float:
        """The largest ratio of this norm to that of L², by the power method."""
        if self._is_curve or not self._level:
            return 1.0
        layout = self._layout
        values = np.random.default_rng(0).standard_normal((layout.components, 1, *layout.shape))
        iterates = [layout.project(values)]
        for _ in range(_POWER_ITERATIONS):
            image = self._semigroup.apply(iterates[-1])
            if not image.any():
                break
            iterates = [iterates[-1], image / np.abs(image).max()]  # a wave's alternate in their roughness
        changes = np.vstack(iterates)
        return float(np.max(np.hypot(1, self._terms(layout, None, changes) / plain_norms(layout, changes))))

    def _samples(self, nodal: Array) -> Array:
        space = self._space
        if isinstance(space, SpectralSpace):
            return space.grid.evaluate(series_through(space, nodal), (0,) * len(space.n))
        if isinstance(space, MeshSpace):
            return space.grid.evaluate(nodal, (0,))
        return nodal  # a curve's grid is its nodes

    def _of_samples(self, samples: Array, time: float | None) -> Array:
        layout = self._layout
        values = samples.reshape(-1, layout.components, *layout.shape).swapaxes(0, 1)
        carried = 0.0 if time is None else layout.values(time, np.zeros((1, layout.width)))
        state = layout.project(values - carried)
        if self._is_curve:
            squares = own_norms(layout, time, state, self._level) ** 2
        else:
            plain = values.reshape(layout.components, len(state), -1) ** 2 @ self._space.grid.weights.ravel()
            squares = plain.sum(axis=0) + self._terms(layout, time, state) ** 2
        return np.sqrt(squares.reshape(len(samples), -1).sum(axis=1))
