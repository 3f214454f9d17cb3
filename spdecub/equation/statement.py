"""The equations that users write down."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Self, cast

import numpy as np

from spdecub import _checks
from spdecub._caching import begin_run
from spdecub._typing import Array, FieldFunction, Returned, Times
from spdecub.equation.complex_form import ComplexForm
from spdecub.equation.discretisation import Discretisation, components_of, numbers_of, of_numbers, on_space
from spdecub.equation.dynamics import Dynamics, Transition
from spdecub.equation.noise import Noise, NoiseTerm
from spdecub.equation.one_draw import at_nodes, drawn_once
from spdecub.equation.randomness import bound_field
from spdecub.equation.record import Probes
from spdecub.equation.vector_field import BoundField, VectorField, blamed_on
from spdecub.noise.modes import Uniform
from spdecub.noise.random_expressions import RandomExpression
from spdecub.noise.wiener import WienerProcess
from spdecub.spaces.base import Space
from spdecub.spaces.generators import as_operator
from spdecub.spaces.layout import Layout

Given = FieldFunction | Returned
"""A vector field, or its constant value."""

_NO_STRATONOVICH_FORM = (
    "white noise whose amplitude depends on the state has no Stratonovich form, since the correction is "
    "infinite. Use calculus='ito', or a smooth sc.QWiener."
)


class Equation:
    """What an `SPDE` and an `SDE` share. The arguments are kept as attributes; change them with `replace`."""

    space: Space | None = None
    _transition: Transition | None = None
    _is_real_form = False
    _is_complex = False
    _latest: Discretisation | None = None
    """The last with a new semigroup."""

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

    @property
    def dynamics(self) -> Dynamics:
        """The equation as the solver sees it. Each is new, and reads all of the user's data anew."""
        begin_run()
        return self._read()

    def _discretised(self) -> Discretisation:
        """The generator and the initial state as they are now; an error that says "complex" if they are."""
        raise NotImplementedError

    def _real_system(self) -> tuple[Equation, ComplexForm]:
        """What stands for a complex equation."""
        raise NotImplementedError

    def _read(self, checks: bool = False) -> Dynamics:
        if not self._is_complex:
            try:
                discretisation = self._discretised()
                if self._latest is None or self._latest.semigroup is not discretisation.semigroup:
                    self._latest = discretisation
                dynamics = self._bind(discretisation)
                if checks:
                    self._check(dynamics)
                for field in dynamics.fields:
                    field.check_finite()
                for term in dynamics.noise.terms:
                    if term.modes.is_white and not dynamics.is_ito:
                        term.amplitude.require_additive(_NO_STRATONOVICH_FORM)
                return dynamics
            except (TypeError, ValueError) as error:
                if "complex" not in str(error).lower() or self._is_real_form:
                    raise
                self._is_complex = True
        real, form = self._real_system()
        dynamics = real._read()
        layout, semigroup = dynamics.layout, dynamics.semigroup
        if layout.values(0.0, 0 * dynamics.initial).any() or semigroup.source or np.any(semigroup.forcing):
            raise ValueError(
                "a complex equation needs boundary data that are zero. Subtract them from the state."
            )
        return replace(dynamics, shown=form.shown)

    def _real_terms(self, form: ComplexForm, parts: Sequence[Returned]) -> dict[str, Any]:
        return {
            "drift": None if self.drift is None else form.field(self.drift),
            "noise": [form.field(each) for each in self.noise],
            "calculus": self.calculus,
            "initial": form.initial(parts),
            "breaks": self.breaks,
        }

    def _check(self, dynamics: Dynamics) -> None:
        if isinstance(self.drift, VectorField) and (dynamics.is_ito or not dynamics.semigroup.is_zero):
            raise ValueError(
                "an exact flow of the drift needs calculus='stratonovich' and no generator, since it must be "
                "the flow of the whole Stratonovich drift. Pass the plain function as the drift instead."
            )
        for field in dynamics.fields:
            field.check(dynamics.initial)

    def _bind(self, discretisation: Discretisation) -> Dynamics:
        layout, semigroup, initial = discretisation.layout, discretisation.semigroup, discretisation.initial
        bind = partial(bound_field, layout=layout, probes=Probes.of(layout, initial), breaks=self.breaks)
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
        parts = layout, semigroup, drift, noise, is_ito, initial, self.breaks, self._transition
        return Dynamics(*parts, start=discretisation.start)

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
        self._read(checks=True)

    def _discretised(self) -> Discretisation:
        return on_space(self.space, self.generator, at_nodes(self.space, self.initial), self._latest)

    def _real_system(self) -> tuple[Equation, ComplexForm]:
        initial = at_nodes(self.space, self.initial)
        parts = components_of(self.space, initial)
        form = ComplexForm(self.space, len(parts) or 1, bool(parts))
        terms = self._real_terms(form, parts or [initial])
        return _RealSPDE(self.space, form.generator(self.generator), **terms), form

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
        self._read(checks=True)

    def _discretised(self) -> Discretisation:
        return of_numbers(numbers_of(self.initial))

    def _real_system(self) -> tuple[Equation, ComplexForm]:
        parts = numbers_of(self.initial)
        form = ComplexForm(None, len(parts), True)
        return _RealSDE(**self._real_terms(form, parts)), form

    def __repr__(self) -> str:
        size = len(numbers_of(self.initial))
        return f"<SDE: {size} component(s), {len(self.noise)} noise field(s), {self.calculus}>"


class _RealSPDE(SPDE):
    _is_real_form = True


class _RealSDE(SDE):
    _is_real_form = True


def within_this_run(equation: Equation) -> Dynamics:
    """The `dynamics` of an equation that a run has restated. What the run has read so far stays valid."""
    return equation._read()


def latest_discretisation(equation: Equation) -> Discretisation:
    """It has the layout and semigroup of the last run, or of one that goes on. The equation must be real."""
    return cast(Discretisation, equation._latest)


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
