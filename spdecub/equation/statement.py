"""The equations that users write down."""

from __future__ import annotations

import inspect
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from spdecub._typing import Array
from spdecub.equation.dynamics import Dynamics
from spdecub.equation.vector_field import blamed_on
from spdecub.spaces.base import Semigroup, Space, ZeroSemigroup
from spdecub.spaces.generators import as_matrix
from spdecub.spaces.layout import FieldLayout, Layout, VectorLayout

_MOST_LISTED_COMPONENTS = 4  # a longer list of numbers is nodal values; a tuple is always a system


class Equation:
    """What an `SPDE` and an `SDE` share. The arguments are kept as attributes; change them with `replace`."""

    space: Space | None = None
    _dynamics: Dynamics

    def _state(self, drift: Any, noise: Sequence[Any], calculus: str | None, initial: Any) -> None:
        if calculus not in ("ito", "stratonovich"):
            raise ValueError(
                f"calculus must be 'ito' or 'stratonovich', got {calculus!r}. It is never guessed, because "
                "the two give different expectations."
            )
        if not isinstance(noise, Sequence):
            raise TypeError(
                "noise must be a list with one vector field per Brownian motion, got "
                f"{type(noise).__name__}; write "
                "noise=[field], or list(matrix.T) for the columns of a constant matrix."
            )
        self.drift, self.noise, self.calculus, self.initial = drift, tuple(noise), calculus, initial

    def _discretise(self, layout: Layout, semigroup: Semigroup, initial: Array) -> None:
        if not np.isfinite(initial).all():
            raise ValueError("initial: expected finite values everywhere, got NaN or infinity.")
        self._dynamics = Dynamics(
            layout, semigroup, self.drift, self.noise, self.calculus == "ito", initial[None]
        )

    @property
    def dynamics(self) -> Dynamics:
        """The equation as the solver sees it."""
        return self._dynamics

    @property
    def dimension(self) -> int:
        """The number of Brownian motions."""
        return len(self.noise)

    def replace(self, **changes: Any) -> Self:
        """The same equation with some arguments changed, such as `space=` or `initial=`."""
        kept = {name: getattr(self, name) for name in inspect.signature(type(self)).parameters}
        return type(self)(**{**kept, **changes})


class SPDE(Equation):
    """dX = (A X + V_0(t, X)) dt + Σ_j V_j(t, X) dB^j on a space of functions.

    Args:
        space: Where the state lives, such as `Fourier(64)`.
        generator: A. For a system, one operator for all components, a list of one each, or a matrix.
        drift: V_0, as `lambda t, u: ...`. It returns a field, an array over `u.x` or a number; for a
            system, a tuple of these.
        noise: One vector field per Brownian motion. A number or an array stands for additive noise.
        calculus: `"ito"` or `"stratonovich"`. Required.
        initial: A function of the coordinates, a number, or an array over `space.points`. A tuple of
            these makes the equation a system.
    """

    space: Space

    def __init__(
        self,
        space: Space,
        generator: Any = 0,
        *,
        drift: Any = None,
        noise: Sequence[Any] = (),
        calculus: str | None = None,
        initial: Any,
    ) -> None:
        if not isinstance(space, Space):
            raise TypeError(f"expected a space such as sc.Fourier(64) first, got {type(space).__name__}.")
        self._state(drift, noise, calculus, initial)
        self.space, self.generator = space, generator
        self._pose(space.revision())

    @property
    def dynamics(self) -> Dynamics:
        if (revision := self.space.revision()) != self._revision:
            self._pose(revision)
        return self._dynamics

    def _pose(self, revision: int) -> None:
        space, generator, initial = self.space, self.generator, self.initial
        with blamed_on("initial"):
            parts = _components(space, initial)
            start = np.concatenate([space.discretise(part) for part in parts or [initial]])
        layout = FieldLayout(space, len(parts) or 1, is_system=bool(parts))
        self._discretise(layout, space.semigroup(as_matrix(generator, layout.components)), start)
        self._revision = revision

    def __repr__(self) -> str:
        return f"<SPDE on {self.space!r}: {self.dimension} noise field(s), {self.calculus}>"


class SDE(Equation):
    """dY = V_0(t, Y) dt + Σ_j V_j(t, Y) dB^j in finitely many dimensions.

    Vector fields and observables receive an array `y` of shape (components, batch).

    Args:
        drift: V_0, as `lambda t, y: [...]` with one entry per component.
        noise: One vector field per Brownian motion. A constant list stands for additive noise.
        calculus: `"ito"` or `"stratonovich"`. Required.
        initial: One number per component.
    """

    def __init__(
        self,
        *,
        drift: Any = None,
        noise: Sequence[Any] = (),
        calculus: str | None = None,
        initial: Sequence[float] | Array | float,
    ) -> None:
        self._state(drift, noise, calculus, initial)
        start = np.atleast_1d(np.array(initial))
        if start.ndim != 1 or not start.size or start.dtype.kind not in "iuf":
            raise ValueError(f"initial: expected one real number per component, got {initial!r}.")
        self._discretise(VectorLayout(len(start)), ZeroSemigroup(), start.astype(float))

    def __repr__(self) -> str:
        size = self.dynamics.layout.components
        return f"<SDE: {size} component(s), {self.dimension} noise field(s), {self.calculus}>"


def _takes(function: Any, arguments: int) -> bool:
    if isinstance(function, np.ufunc):
        return function.nin == arguments  # a further argument would be its output
    try:
        inspect.signature(function).bind(*range(arguments))
    except TypeError:
        return False
    except ValueError:
        pass  # built-in functions have no signature
    return True


def _components(space: Space, initial: Any) -> list[Any]:
    """The initial state of each component; empty if the equation is not a system."""
    if space.is_function(initial):
        if not _takes(initial, len(space.points)):
            names = ", ".join("xyz"[: len(space.points)])
            raise TypeError(f"expected a function of the coordinates, `lambda {names}: ...`.")
        returned = initial(*space.points)
        count = len(returned) if isinstance(returned, tuple | list) else 0
        return [lambda *x, index=index: initial(*x)[index] for index in range(count)]
    if isinstance(initial, list) and not any(map(callable, initial)):
        is_nodal = len(initial) == len(space.points[0]) or len(initial) > _MOST_LISTED_COMPONENTS
        return [] if is_nodal else initial
    return list(initial) if isinstance(initial, tuple | list) else []
