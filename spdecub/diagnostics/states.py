"""Families of initial states, over which suprema are taken."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np

from spdecub import _checks
from spdecub._typing import Array
from spdecub.diagnostics.norms import GraphNorm
from spdecub.diagnostics.runs import listed
from spdecub.equation.dynamics import Dynamics
from spdecub.equation.statement import Equation
from spdecub.noise.modes import Uniform
from spdecub.observables.observer import Observer, PathObservable, named
from spdecub.sampling.increments import normals

Exact = Callable[[float, Any], object]
"""The user's exact P_t f(u), from t and u."""

_SCALES = (0.1, 1.0, 10.0, 100.0)
LOWER_BOUND = "A finite family of states gives only a lower bound on the supremum over all states."


class Restarted(Equation):
    """An equation that starts from other coefficients. They fit one space only."""

    def __init__(self, equation: Equation, state: Array) -> None:
        self.space, self.calculus, self._text = equation.space, equation.calculus, repr(equation)
        self._dynamics = replace(equation.dynamics, initial=state[None])

    @property
    def dynamics(self) -> Dynamics:
        return self._dynamics

    @property
    def dimension(self) -> int:
        return self._dynamics.dimension

    def replace(self, **changes: object) -> NoReturn:
        raise ValueError("an equation that starts from given coefficients cannot be posed anew.")

    def __repr__(self) -> str:
        return self._text


@dataclass(frozen=True)
class Family:
    """States of one equation, shape (states, width), in the order of their `norms`."""

    equation: Equation
    states: Array
    norms: Array

    @classmethod
    def of(
        cls,
        equation: Equation,
        norm: GraphNorm,
        states: Sequence[object] | None,
        scales: Sequence[float] | None,
    ) -> Family:
        """Each of the user's `states` times each of the `scales`. Boundary values are not scaled."""
        norm.adopt(equation)
        if scales is None:
            from_zero = () if equation.dynamics.initial.any() else (0.0,)
            scales = (*from_zero, *_SCALES) if states is None else (1.0,)
        factors = np.array([_checks.finite("a scale", scale) for scale in listed("scales", scales, 1)])
        if states is None:
            shapes = [typical_state(equation)]
        else:
            shapes = [equation.replace(initial=each).dynamics.initial for each in listed("states", states, 1)]
        scaled = np.concatenate([factors[:, None] * shape for shape in shapes])
        norms = norm.of_states(equation.dynamics.layout, 0.0, scaled)
        order = np.argsort(norms, kind="stable")
        return cls(equation, scaled[order], norms[order])

    def equations(self) -> list[Equation]:
        """The equation, started from each state."""
        return [Restarted(self.equation, state) for state in self.states]

    def reader(
        self, name: str, function: Callable[[Any], object] | PathObservable
    ) -> Callable[[float, Array], Array]:
        """An observable as a map from a time and a batch of states to one number each."""
        observer = Observer(self.equation.dynamics, named({name: function}))
        if observer.size > 1 or observer.integrands:
            raise ValueError(f"{name} must be a function of the state alone that returns one number.")
        return lambda time, state: observer(time, state)[:, 0]

    def exact(self, reference: Exact, time: float) -> Array:
        """The user's P_time f at each state."""
        if not callable(reference):
            raise TypeError(
                f"reference must give the exact value for any state, `lambda t, u: ...`, got {reference!r}."
            )
        return self.reader("reference", lambda u: reference(time, u))(0.0, self.states)


def vector_fields(dynamics: Dynamics, state: Array) -> dict[str, Array]:
    """Each noise and the drift, as changes of these states at time 0.

    A noise with many modes shows as one draw of it, the same on every space, whose norms are about Hilbert
    and Schmidt's. The drift is Stratonovich's, unless the noise is too rough to have that form.
    """
    noise, view, fields = dynamics.noise, dynamics.layout.view(0.0, state), {}
    draw = next(normals(np.zeros((1, 1, 0)), np.zeros(1, np.uint64), noise.labels, 1))
    for index, term in enumerate(noise.terms):
        increments = np.ones_like(draw) if isinstance(term.modes, Uniform) else draw
        fields[term.amplitude.name] = noise.change({index: term.amplitude(0.0, view)}, increments)
    stated = dynamics if all(term.has_flow for term in noise.terms) else replace(dynamics, is_ito=False)
    forcing = dynamics.semigroup.forcing
    drift = stated.velocity(0.0, state) - (0 if forcing is None else forcing)
    return fields | {"drift": drift}


def typical_state(equation: Equation) -> Array:
    """The initial state, shape (1, width); if that is zero, the first vector field that moves it."""
    dynamics = equation.dynamics
    if dynamics.initial.any():
        return dynamics.initial
    for change in vector_fields(dynamics, dynamics.initial).values():
        if change.any():
            return change / GraphNorm(equation, 0).of_directions(dynamics.layout, change)
    raise ValueError(
        "the initial state is zero and nothing moves it, so no states follow from it; pass states=."
    )
