"""The equations that users write down."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np

from spdecub import _checks
from spdecub._typing import Array, FieldFunction, Returned, Times
from spdecub.equation.complex_form import ComplexForm
from spdecub.equation.dynamics import Dynamics, Transition
from spdecub.equation.noise import Noise, NoiseTerm
from spdecub.equation.one_draw import at_nodes, drawn_once
from spdecub.equation.random_generator import semigroup_of
from spdecub.equation.randomness import RandomStart, bound_field, data_in, sampled_on_grid
from spdecub.equation.vector_field import BoundField, VectorField, blamed_on
from spdecub.noise.modes import Uniform
from spdecub.noise.random_expressions import RandomExpression
from spdecub.noise.wiener import QWiener, WienerProcess
from spdecub.spaces.base import Semigroup, Space, ZeroSemigroup
from spdecub.spaces.complex_field import is_complex
from spdecub.spaces.generators import as_matrix, as_operator
from spdecub.spaces.layout import FieldLayout, Layout, VectorLayout

_MOST_LISTED_COMPONENTS = 4  # a longer list of numbers is nodal values; a tuple is always a system
Given = FieldFunction | Returned
"""A vector field, or its constant value."""


class Equation:
    """What an `SPDE` and an `SDE` share. The arguments are kept as attributes; change them with `replace`."""

    space: Space | None = None
    _transition: Transition | None = None
    _is_real_form = False
    _start: RandomStart | None = None
    _real: tuple[Equation, ComplexForm] | None = None
    """The real system that stands for a complex equation."""

    def _state(
        self,
        drift: Given,
        noise: Sequence[Given | WienerProcess] | WienerProcess,
        calculus: str | None,
        initial: Returned,
        breaks: Times,
    ) -> None:
        if calculus not in ("ito", "stratonovich"):
            raise ValueError(
                f"calculus must be 'ito' or 'stratonovich', got {calculus!r}. It is never guessed, because "
                "the two give different expectations."
            )
        noise = [noise] if isinstance(noise, WienerProcess) else noise
        if not isinstance(noise, Sequence):
            raise TypeError(
                "noise must be a list with one vector field per Brownian motion, got "
                f"{type(noise).__name__}; write "
                "noise=[field], or list(matrix.T) for the columns of a constant matrix."
            )
        self.drift, self.noise, self.calculus, self.initial = drift, tuple(noise), calculus, initial
        self.breaks = _checks.times("breaks", breaks)

    def _started(
        self, layout: Layout, parts: Sequence[Returned], fixed: Callable[[int, Returned], Array]
    ) -> Array:
        """The initial state, or a typical one if it is random, from one datum per component."""
        start = RandomStart(layout, parts, fixed)
        self._start = start if start.random else None
        return start(1)[0] if start.random else np.concatenate(list(start.fixed.values()))

    def _discretise(self, layout: Layout, semigroup: Semigroup, initial: Array) -> None:
        if not np.isfinite(initial).all():
            raise ValueError("initial: expected finite values everywhere, got NaN or infinity.")
        if isinstance(self.drift, VectorField) and (self.calculus == "ito" or not semigroup.is_zero):
            raise ValueError(
                "an exact flow of the drift needs calculus='stratonovich' and no generator, since it must be "
                "the flow of the whole Stratonovich drift. Pass the plain function as the drift instead."
            )
        self._discrete = layout, semigroup, initial[None]
        for field in (dynamics := self._bind()).fields:
            field.check(initial[None])
        for term in () if dynamics.is_ito else dynamics.noise.terms:
            if term.modes.is_white and not term.is_additive:
                raise ValueError(
                    f"{term.amplitude.name}: white noise whose amplitude depends on the state has no "
                    "Stratonovich form, since the correction is infinite. Use calculus='ito', or a smooth "
                    "sc.QWiener."
                )

    @property
    def dynamics(self) -> Dynamics:
        """The equation as the solver sees it. Each is new, and reads the user's parameters anew."""
        return self._bind()

    def _as_real(self, form: ComplexForm, build: Callable[..., Equation], parts: Sequence[Returned]) -> None:
        drift, noise = (
            None if self.drift is None else form.field(self.drift),
            list(map(form.field, self.noise)),
        )
        real = build(
            drift=drift, noise=noise, calculus=self.calculus, initial=form.initial(parts), breaks=self.breaks
        )
        layout, semigroup, start = self._discrete = real._discrete
        if layout.values(0.0, 0 * start).any() or semigroup.source or np.any(semigroup.forcing):
            raise ValueError(
                "a complex equation needs boundary data that are zero. Subtract them from the state."
            )
        self._real = real, form

    def _bind(self) -> Dynamics:
        if self._real:
            return replace(self._real[0].dynamics, shown=self._real[1].shown)
        layout, semigroup, initial = self._discrete
        probe = layout.values(0.0, np.repeat(initial, 2, axis=0))
        bind = partial(bound_field, layout=layout, probe=probe, breaks=self.breaks)
        forced = layout.with_source(self.drift, semigroup)
        drift = None if forced is None else bind("drift", forced)
        noise = Noise(
            [
                term
                for j, given in enumerate(self.noise)
                for term in _terms(f"noise[{j}]", given, layout, bind)
            ]
        )
        for field in [term.amplitude for term in noise.terms] + ([drift] if drift else []):
            field.function = layout.bound(field.function, semigroup)
        is_ito = self.calculus == "ito"
        is_cut = any(isinstance(each, QWiener) and each.kernel and each.terms for each in self.noise)
        parts = layout, semigroup, drift, noise, is_ito, initial, self.breaks, self._transition, self._start
        return Dynamics(*parts, has_steady_modes=is_cut)

    @property
    def dimension(self) -> int:
        """The number of Brownian motions; for white and Q-Wiener noise, as many as the space has modes."""
        is_listed = not any(isinstance(each, WienerProcess) for each in self.noise)
        return len(self.noise) if is_listed else self.dynamics.dimension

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
        noise: One vector field per Brownian motion. A number or an array stands for additive noise. A
            `WhiteNoise` or `QWiener` may stand alone or in the list.
        calculus: `"ito"` or `"stratonovich"`. Required.
        initial: A function of the coordinates, a number, or an array over `space.points`. A tuple of
            these makes the equation a system. Like the vector fields, it may use `Random` and `RandomField`.
        breaks: Times at which the vector fields jump. Steps end there, and read their own side of the jump.
    """

    space: Space

    def __init__(
        self,
        space: Space,
        generator: Any = 0,
        *,
        drift: Given = None,
        noise: Sequence[Given | WienerProcess] | WienerProcess = (),
        calculus: str | None = None,
        initial: Returned,
        breaks: Times = (),
    ) -> None:
        if not isinstance(space, Space):
            raise TypeError(f"expected a space such as sc.Fourier(64) first, got {type(space).__name__}.")
        self._state(drift, noise, calculus, drawn_once(space, initial), breaks)
        self.space, self.generator = space, generator
        self._pose(space.revision())

    @property
    def dynamics(self) -> Dynamics:
        if (revision := self.space.revision()) != self._revision:
            self._pose(revision)
        return self._bind()

    def _pose(self, revision: int) -> None:
        self._real = None
        try:
            self._pose_real()
        except (TypeError, ValueError) as error:
            if "complex" not in str(error).lower() or self._is_real_form:
                raise
            space, initial = self.space, at_nodes(self.space, self.initial)
            parts = _components(space, initial)
            form = ComplexForm(space, len(parts) or 1, bool(parts))
            self._as_real(form, partial(_RealSPDE, space, form.generator(self.generator)), parts or [initial])
        self._revision = revision

    def _pose_real(self) -> None:
        space, generator, initial = self.space, self.generator, at_nodes(self.space, self.initial)
        with blamed_on("initial"):
            parts = _components(space, space.split_initial(initial))
            layout = FieldLayout(space, len(parts) or 1, is_system=bool(parts))
            start = self._started(layout, parts or [initial], lambda i, u: space.component(i).discretise(u))
        matrix = as_matrix(generator, layout.components)
        if any(entry.is_complex for row in matrix for entry in row):
            raise TypeError("the generator is complex.")
        self._discretise(layout, semigroup_of(space, matrix), start)

    def __repr__(self) -> str:
        return f"<SPDE on {self.space!r}: {len(self.noise)} noise field(s), {self.calculus}>"


class SDE(Equation):
    """dY = V_0(t, Y) dt + Σ_j V_j(t, Y) dB^j in finitely many dimensions.

    Vector fields and observables receive an array `y` of shape (components, batch).

    Args:
        drift: V_0, as `lambda t, y: [...]` with one entry per component.
        noise: One vector field per Brownian motion. A constant list stands for additive noise.
        calculus: `"ito"` or `"stratonovich"`. Required.
        initial: One number, or `Random`, per component.
        breaks: Times at which the vector fields jump, as for `SPDE`.
    """

    def __init__(
        self,
        *,
        drift: Given = None,
        noise: Sequence[Given | WienerProcess] | WienerProcess = (),
        calculus: str | None = None,
        initial: Sequence[float | RandomExpression] | Array | float | RandomExpression,
        breaks: Times = (),
    ) -> None:
        self._state(drift, noise, calculus, initial, breaks)
        parts = _numbers(initial)
        try:
            self._pose_real(parts)
        except (TypeError, ValueError) as error:
            if "complex" not in str(error).lower() or self._is_real_form:
                raise
            self._as_real(ComplexForm(None, len(parts), True), _RealSDE, parts)

    def _pose_real(self, parts: list[Returned]) -> None:
        if is_complex(parts):
            raise TypeError("the initial state is complex.")
        layout = VectorLayout(len(parts))
        with blamed_on("initial"):
            start = self._started(layout, parts, lambda _, y: np.array([y], float))
        self._discretise(layout, ZeroSemigroup(), start)

    def __repr__(self) -> str:
        size = (self._real[1] if self._real else self._discrete[0]).components
        return f"<SDE: {size} component(s), {len(self.noise)} noise field(s), {self.calculus}>"


class _RealSPDE(SPDE):
    _is_real_form = True


class _RealSDE(SDE):
    _is_real_form = True


def _terms(
    name: str, given: Given | WienerProcess, layout: Layout, bind: Callable[[str, Given], BoundField]
) -> list[NoiseTerm]:
    uniform, space = Uniform(len(layout.shape)), layout.space
    if not isinstance(given, WienerProcess):
        return [NoiseTerm(bind(name, given), uniform)]
    if space is None:
        raise TypeError(f"{name}: an SDE has no space for a {type(given).__name__}; list its vector fields.")
    with blamed_on(name):
        if given.operator is not None and as_operator(given.operator).is_complex:
            raise ValueError("operator= needs real coefficients; put 1j in the amplitude.")
        if given.terms is None:
            amplitude = bind(name, given.amplitude)
            return [NoiseTerm(amplitude, given.modes(space), given.projection(space))]
        fields = enumerate(given.fields(space, given.terms))
        return [NoiseTerm(bind(f"{name}[{j}]", field), uniform) for j, field in fields]


def _numbers(initial: Returned) -> list[Returned]:
    """An SDE's initial state as a list of numbers, which may be random."""
    parts = list(initial) if isinstance(initial, list | tuple) else initial
    parts = [initial] if isinstance(initial, RandomExpression) else parts
    plain = (
        [0.0 if isinstance(y, RandomExpression) else y for y in parts] if isinstance(parts, list) else parts
    )
    start = np.atleast_1d(np.array(plain))
    if start.ndim != 1 or not start.size or start.dtype.kind not in "iufc":
        raise ValueError(f"initial: expected one real or complex number per component, got {initial!r}.")
    return parts if isinstance(parts, list) else start.tolist()


def _takes(function: Callable[..., object], arguments: int) -> bool:
    if isinstance(function, np.ufunc):
        return function.nin == arguments  # a further argument would be its output
    try:
        inspect.signature(function).bind(*range(arguments))
    except TypeError:
        return False
    except ValueError:
        pass  # built-in functions have no signature
    return True


def _components(space: Space, initial: Returned) -> list[Returned]:
    """The initial state of each component; empty if the equation is not a system."""
    if space.is_function(initial):
        if not _takes(initial, len(space.points)):
            names = ", ".join("xyz"[: len(space.points)])
            raise TypeError(f"expected a function of the coordinates, `lambda {names}: ...`.")
        is_random = data_in(sample := partial(sampled_on_grid, space, initial))
        returned = sample() if is_random else initial(*space.points)
        count = len(returned) if isinstance(returned, tuple | list) else 0
        return [lambda *x, index=index: initial(*x)[index] for index in range(count)]
    if isinstance(initial, list) and not any(map(callable, initial)):
        is_nodal = len(initial) == len(space.points[0]) or len(initial) > _MOST_LISTED_COMPONENTS
        return [] if is_nodal else initial
    return list(initial) if isinstance(initial, tuple | list) else []
