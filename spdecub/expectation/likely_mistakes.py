"""Habits from Firedrake that mean something else here. A program may mean them, so they only warn."""

from contextlib import suppress

import numpy as np

from spdecub.equation.statement import SPDE, Equation
from spdecub.errors import warn_caller
from spdecub.execution.snapshot import pickled_without
from spdecub.noise.draws import setting
from spdecub.observables.observer import Observer
from spdecub.spaces.base import Space
from spdecub.spaces.finite_element.habits import FORMS_READ
from spdecub.spaces.finite_element.space import FiniteElement, constrained_components, holds_initial
from spdecub.spaces.finite_element.tabulated import comes_from_firedrake
from spdecub.spaces.generators import as_matrix, factors_of

_FROZEN = (
    "{name} holds the Function that is given as initial=. That Function is never updated, so it stays at its "
    "value of time 0. If you mean the state, {spelling}. If you mean the initial data, use a copy: "
    "initial=w.copy(deepcopy=True)."
)
_IN_A_FIELD = "write a function of it, as in drift=lambda t, u: -u**3 or noise=[lambda t, u: 0.5 * u]"
_IN_THE_GENERATOR = "use the TrialFunction, and put nonlinear terms in the drift, as drift=lambda t, u: -u**3"
_IN_AN_OBSERVABLE = "use the observable's argument, as in lambda u: u.integral() for assemble(w * dx)"
_CONSTRAINED = (
    "the generator only constrains component {index}, as Stokes's form does the pressure. But every "
    "component gets a time derivative, so the constraint does not hold. That is right for sound waves. For a "
    "flow without divergence, eliminate the pressure: on a velocity of degree 2 alone, add the penalty "
    "-1e6 * div(u) * div(v) * dx(degree=1), or use a stream function with sc.laplacian.solve in the drift."
)


def warn_of_likely_mistakes(equation: Equation, observer: Observer) -> None:
    """Of a Function that seems to stand for the state, and of a constraint among the equations."""
    if not isinstance(equation, SPDE) or not isinstance(equation.space, FiniteElement):
        return
    dynamics, initial = observer.dynamics, equation.initial
    layout = dynamics.layout
    generator = as_matrix(equation.generator, layout.components // (2 if dynamics.shown else 1))
    for index in constrained_components(equation.space, generator):
        warn_caller(_CONSTRAINED.format(index=index))
    if holds_initial(factors_of(generator), initial):
        warn_caller(_FROZEN.format(name="the generator", spelling=_IN_THE_GENERATOR))

    view = layout.view(0.0, np.repeat(dynamics.initial, 2, axis=0))
    for field in dynamics.fields:
        suspects: list[object] = []
        with setting(FORMS_READ, suspects), np.errstate(all="ignore"):
            ignores_state = field(0.0, view).shape[1] == 1
        if ignores_state and field is dynamics.drift:  # a noise may well have the initial state's shape
            suspects += _held_by(equation.drift)
        if holds_initial(suspects, initial):
            warn_caller(_FROZEN.format(name=field.name, spelling=_IN_A_FIELD))

    for name, observable in observer.observables.items():
        suspects = []
        with setting(FORMS_READ, suspects), np.errstate(all="ignore"):
            ignores_state = observer.ignores_state(name)
        if ignores_state:
            suspects += _held_by(observable)
        if holds_initial(suspects, initial):
            warn_caller(_FROZEN.format(name=f"observable {name!r}", spelling=_IN_AN_OBSERVABLE))


def _held_by(function: object) -> list[object]:
    """Firedrake's objects in a function's closure and globals, and in those of what it calls."""
    left_out: list[object] = []
    with suppress(Exception):  # what cannot be pickled ends the search
        pickled_without(function, _is_not_searched, left_out)
    return [item for item in left_out if comes_from_firedrake(item)]


def _is_not_searched(item: object) -> bool:
    is_firedrakes = comes_from_firedrake(item) or type(item).__module__.startswith("firedrake.")
    return is_firedrakes or isinstance(item, Space | np.ndarray)
