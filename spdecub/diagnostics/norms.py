"""The graph norm of the generator, on whichever discretisation a state comes from."""

from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from spdecub._typing import Array
from spdecub.diagnostics.fractional import fractional_part
from spdecub.equation.statement import Equation, latest_discretisation
from spdecub.spaces.base import Semigroup, Space
from spdecub.spaces.field import Field, System
from spdecub.spaces.generators import as_matrix
from spdecub.spaces.layout import FieldLayout, Layout, Origin, View, origin_of

MAX_LEVEL = 8
_FAR = 2.0**100


class GeneratorTerms:
    """The part of the norm that holds the generator: (‖u‖²_ℓ − ‖u‖²)^½.

    It does not keep the layout, so that it can be stored under a weak reference to that.
    """

    def __init__(self, semigroup: Semigroup, layout: FieldLayout, level: float) -> None:
        self.semigroup, self._whole, self._fraction = semigroup, int(level), None
        if level % 1:
            self._fraction = fractional_part(semigroup, layout.space, layout.components, level)

    def __call__(self, layout: FieldLayout, time: float | None, state: Array) -> Array:
        """Of states at this time; without a time, of changes of state, which have no boundary data."""
        total = np.zeros(len(state))
        if not self._whole and self._fraction is None:
            return total
        power = self.semigroup.apply(state)
        if time is not None and self.semigroup.forcing is not None:
            power = power + self.semigroup.forcing
        if time is not None and self.semigroup.source is not None:
            power = power + self.semigroup.source(time)
        for exponent in range(1, self._whole + 1):
            total = np.hypot(total, plain_norms(layout, power, time))
            if exponent < self._whole or self._fraction is not None:
                power = self.semigroup.apply(power)
        if self._fraction is not None:
            total = np.hypot(total, self._fraction(power, partial(plain_norms, layout, time=time)))
        return total


class GraphNorm:
    """The observable ‖u‖_ℓ = (Σ_{i≤ℓ} ‖Aⁱu‖²)^½. A space with a `squared_norm` of its own is left to it.

    Between whole levels, the sum is continued as `fractional.py` says.
    """

    def __init__(self, equation: Equation, level: float) -> None:
        self.level = level
        self._equation: Equation | None = equation
        self._generator = getattr(equation, "generator", None)
        self._semigroups: WeakKeyDictionary[Layout, Semigroup] = WeakKeyDictionary()
        self._terms: WeakKeyDictionary[Layout, GeneratorTerms] = WeakKeyDictionary()
        self.adopt(equation)

    def adopt(self, equation: Equation) -> None:
        """Use this equation's own generator for its states."""
        latest = latest_discretisation(equation)
        self._semigroups[latest.layout] = latest.semigroup
        if isinstance(latest.layout, FieldLayout):
            self._terms_of(latest.layout)  # which refuses a level that the generator does not have

    def __call__(self, u: View) -> Array:
        if not isinstance(u, Field | System):
            return np.hypot.reduce(np.asarray(u, dtype=float), axis=0, initial=0.0)
        norms = self.of_states(*(origin_of(u) or self._projected(u)))
        return norms.reshape((-1,) + (1,) * len(u.grid.shape))

    def of_states(self, layout: Layout, time: float, state: Array) -> Array:
        """The norms of a batch of states, shape (batch,)."""
        if not isinstance(layout, FieldLayout):
            return self(layout.view(time, state))
        if hasattr(layout.space, "squared_norm"):
            return own_norms(layout, time, state, self.level)
        total = layout.view(time, state).norm().ravel()
        if not self.level:
            return total
        return np.hypot(total, self._terms_of(layout)(layout, time, state))

    def of_directions(self, layout: Layout, change: Array) -> Array:
        """The norms of changes of state, such as the values of a vector field; shape (batch,)."""
        far, scales = _far_out(change)
        return self.of_states(layout, 0.0, far) * scales

    def _terms_of(self, layout: FieldLayout) -> GeneratorTerms:
        semigroup = self._semigroup(layout, layout.space)
        if layout not in self._terms or self._terms[layout].semigroup is not semigroup:
            self._terms[layout] = GeneratorTerms(semigroup, layout, self.level)
        return self._terms[layout]

    def _semigroup(self, layout: Layout, space: Space) -> Semigroup:
        if layout not in self._semigroups:
            if self._generator is None:
                raise ValueError(
                    "this layer has no generator for these states; make a Layer of their equation."
                )
            self._semigroups[layout] = space.semigroup(as_matrix(self._generator, layout.components))
        return self._semigroups[layout]

    def _projected(self, u: Field | System) -> Origin:
        """The state nearest to a field that was computed from one, such as u² or u − g."""
        parts = list(u) if isinstance(u, System) else [u]
        if self._equation:
            self.adopt(self._equation)  # each run reads its generator anew
        for layout in reversed(list(self._semigroups)):
            if layout.space and layout.space.grid is u.grid and layout.components == len(parts):
                zero = np.zeros((1, layout.width))
                return Origin(layout, 0.0, layout.moved(zero, layout.values(0.0, zero), layout.sample(u)))
        raise ValueError(
            "the norm of a computed field is known only on the layer's own space, for all components "
            "together, and in an observable that returns numbers. Take the norm of the state u itself."
        )

    def __getstate__(self) -> dict[str, object]:
        # Workers need the generator only for spaces that refine themselves; a UFL form would not pickle.
        space = self._equation.space if self._equation else None
        meshed = space is not None and not space.refines_itself
        kept = {
            "_generator": None if meshed else self._generator,
            "_semigroups": list(self._semigroups.items()),
        }
        return {"level": self.level, "_equation": None, **kept}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _semigroups=WeakKeyDictionary(state["_semigroups"]))
        self._terms = WeakKeyDictionary()
        self._layouts = [layout for layout, _ in state["_semigroups"]]  # nothing else may keep them alive


def plain_norms(layout: FieldLayout, change: Array, time: float | None = None) -> Array:
    """The L² norms of changes of state, shape (batch,). A time only keeps the space's clock as it is."""
    far, scales = _far_out(change)
    return layout.view(time or 0.0, far).norm().ravel() * scales


def own_norms(layout: FieldLayout, time: float | None, state: Array, level: float) -> Array:
    """Those of a space with a `squared_norm`: of states at this time, or without one of changes of state."""
    if time is None:
        far, scales = _far_out(state)
        return own_norms(layout, 0.0, far, level) * scales
    squares = layout.space.squared_norm(layout.view(time, state), level=level)  # type: ignore[attr-defined]
    return np.sqrt(squares).ravel()


def _far_out(change: Array) -> tuple[Array, Array]:
    """States far out along each direction, and the factors that scale them back.

    A space adds its boundary values, or today's curve, to every state. Far out, that is lost in round-off.
    """
    sizes = np.abs(change).max(axis=1)
    return change / np.where(sizes > 0, sizes, 1)[:, None] * _FAR, sizes / _FAR
