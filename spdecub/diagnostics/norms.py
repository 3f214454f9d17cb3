"""The graph norm of the generator, on whichever discretisation a state comes from."""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from spdecub._typing import Array
from spdecub.equation.statement import Equation, latest_discretisation
from spdecub.spaces.base import Semigroup, Space
from spdecub.spaces.field import Field, System
from spdecub.spaces.generators import as_matrix
from spdecub.spaces.layout import FieldLayout, Layout, Origin, View, origin_of

MAX_LEVEL = 8
_FAR = 2.0**100


class GraphNorm:
    """The observable ‖u‖_ℓ = (Σ_{i≤ℓ} ‖Aⁱu‖²)^½. A space with a `squared_norm` of its own is left to it."""

    def __init__(self, equation: Equation, level: int) -> None:
        self.level = level
        self._equation: Equation | None = equation
        self._generator = getattr(equation, "generator", None)
        self._semigroups: WeakKeyDictionary[Layout, Semigroup] = WeakKeyDictionary()
        self.adopt(equation)

    def adopt(self, equation: Equation) -> None:
        """Use this equation's own generator for its states."""
        latest = latest_discretisation(equation)
        self._semigroups[latest.layout] = latest.semigroup

    def __call__(self, u: View) -> Array:
        if not isinstance(u, Field | System):
            return np.hypot.reduce(np.asarray(u, dtype=float), axis=0, initial=0.0)
        norms = self.of_states(*(origin_of(u) or self._projected(u)))
        return norms.reshape((-1,) + (1,) * len(u.grid.shape))

    def of_states(self, layout: Layout, time: float, state: Array) -> Array:
        """The norms of a batch of states, shape (batch,)."""
        if not isinstance(layout, FieldLayout):
            return self(layout.view(time, state))
        view = layout.view(time, state)
        if squared_norm := getattr(layout.space, "squared_norm", None):
            return np.sqrt(squared_norm(view, level=self.level)).ravel()
        total = view.norm().ravel()
        for power in range(self.level):
            semigroup = self._semigroup(layout, layout.space)
            state = semigroup.apply(state)
            if power == 0 and semigroup.forcing is not None:
                state = state + semigroup.forcing
            far, scales = _far_out(state)
            total = np.hypot(total, layout.view(time, far).norm().ravel() * scales)
        return total

    def of_directions(self, layout: Layout, change: Array) -> Array:
        """The norms of changes of state, such as the values of a vector field; shape (batch,)."""
        far, scales = _far_out(change)
        return self.of_states(layout, 0.0, far) * scales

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
        self._layouts = [layout for layout, _ in state["_semigroups"]]  # nothing else may keep them alive


def _far_out(change: Array) -> tuple[Array, Array]:
    """States far out along each direction, and the factors that scale them back.

    A space adds its boundary values, or today's curve, to every state. Far out, that is lost in round-off.
    """
    sizes = np.abs(change).max(axis=1)
    return change / np.where(sizes > 0, sizes, 1)[:, None] * _FAR, sizes / _FAR
