"""Derivatives of expectations by the parameters of an equation."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from spdecub import _checks
from spdecub._typing import Array, Times
from spdecub.equation.statement import Equation
from spdecub.expectation.differentiation import Derivatives, Parameters, Posed, Shifts
from spdecub.expectation.expect import split_options
from spdecub.expectation.result import Result
from spdecub.expectation.stepped_data import step_across_stairs
from spdecub.methods.time_grid import output_times
from spdecub.noise.kernels import STEADY_SETTING, steady_modes
from spdecub.observables.observer import Observables, named


def sensitivities(
    equation: Callable[..., Equation],
    observables: Observables,
    time: Times,
    *,
    at: Mapping[str, float],
    **options: Any,
) -> Result:
    """∂/∂p E f(X_time) for each parameter p and observable f, with error bars.

    Each is a difference quotient (E f(p + δ) − E f(p − δ)) / 2δ on shared paths, one-sided where the equation
    cannot be posed on the other side. A pilot run chooses δ, and bounds the quotient's error by comparing it
    with a wider one. That bound is part of `step_error`, and so of `error`.

    Args:
        equation: A function that takes the parameters by name, and returns a new `SPDE` or `SDE`.
        observables: As for `expect`.
        time: The final time, or increasing output times.
        at: The value of each parameter, by name.
        **options: As for `expect`. A tolerance applies to each derivative, so one that may be zero needs
            `atol`. By hand, `method` is `QuasiMonteCarlo` or `MonteCarlo`.

    Returns:
        A `Result` with an estimate for each parameter, as `slopes["nu"]`; for a dict or list of observables,
        as `slopes["energy", "nu"]`. Each has the shape that `expect` would give.

    Examples:
        >>> def growth(rate, sigma):
        ...     drift, noise = lambda t, y: rate * y, lambda t, y: sigma * y
        ...     return sc.SDE(drift=drift, noise=[noise], calculus="ito", initial=1)
        >>> slopes = sc.sensitivities(growth, lambda y: y[0] ** 2, 1.0, at={"rate": 0, "sigma": 0.2}, seed=0)
        >>> print(f"{slopes['rate'].value:.2f} {slopes['sigma'].value:.2f}")  # of exp(2 rate + sigma²)
        2.08 0.42
    """
    if isinstance(equation, Equation) or not callable(equation):
        raise TypeError(
            "expected a function that builds the equation from its parameters, as `lambda nu: sc.SPDE(...)`, "
            f"got {equation!r}."
        )
    request, seed, resources = split_options("sensitivities", options)
    named(observables)
    builder = _Builder(equation, checked_parameters(at), float(output_times(time)[-1]))
    is_single = not isinstance(observables, Mapping | Sequence)

    def pose(choices: Sequence[Shifts]) -> list[Posed]:
        return [(each, observables) for each in builder.equations(choices)]

    def key(observable: Hashable, parameter: Hashable) -> Hashable:
        return parameter if is_single else (observable, parameter)

    scales: dict[Hashable, float] = {name: abs(value) for name, value in at.items()}
    parameters = Parameters(
        scales, pose, builder.admits, key, settings=builder.settings, stairs=builder.stairs
    )
    return Derivatives(parameters, time, request, resources).run(seed, resources)


def checked_parameters(at: Mapping[str, float]) -> dict[str, float]:
    if not isinstance(at, Mapping) or not at or not all(isinstance(name, str) for name in at):
        raise TypeError(f"at must be a dict of the parameters by name, such as {{'nu': 0.1}}, got {at!r}.")
    return {name: _checks.finite(f"at[{name!r}]", value) for name, value in at.items()}


class _Builder:
    """Calls the user's function once for each choice of the parameters."""

    def __init__(self, build: Callable[..., Equation], at: dict[str, float], end: float) -> None:
        self._build, self._at, self._end = build, at, end
        self._built: dict[Shifts, tuple[Equation, list[Array]]] = {}
        self.settings: dict[str, str] = {}
        self._equation((0.0,) * len(at))

    def admits(self, shifts: Shifts) -> bool:
        try:
            with np.errstate(all="ignore"):
                dynamics = self._equation(shifts).dynamics
                view = dynamics.layout.view(0.0, dynamics.initial)
                return all(np.isfinite(field(0.0, view)).all() for field in dynamics.fields)
        except (ValueError, TypeError, ArithmeticError, AssertionError):
            return False

    def stairs(self, index: int, step: float) -> float | None:
        """As `step_across_stairs`, for one parameter."""

        def data(shift: float) -> Array | None:
            shifts = tuple(shift * (each == index) for each in range(len(self._at)))
            return np.concatenate(self._built[shifts][1]) if self.admits(shifts) else None

        centre = self._equation((0.0,) * len(self._at))
        return step_across_stairs(data, step) if centre.space else None

    def equations(self, choices: Sequence[Shifts]) -> list[Equation]:
        equations = [self._equation(shifts) for shifts in choices]
        for shifts, equation in zip(choices, equations, strict=True):
            pairs = zip(self._probe(equation), self._built[shifts][1], strict=True)
            if any(np.abs(now - before).max() > 1e-9 * np.abs(before).max() for now, before in pairs):
                raise ValueError(
                    "building one equation changed another, so they share a parameter, such as a global "
                    "variable or a Firedrake Constant that is assigned to. Make a new one in each call."
                )
        return equations

    def _equation(self, shifts: Shifts) -> Equation:
        if shifts not in self._built:
            values = {
                name: value + shift for (name, value), shift in zip(self._at.items(), shifts, strict=True)
            }
            with steady_modes() as kernels:
                equation = self._build(**values)
            self.settings |= STEADY_SETTING if kernels else {}
            if not isinstance(equation, Equation):
                raise TypeError(
                    f"the function must return an sc.SPDE or sc.SDE, got {type(equation).__name__}."
                )
            self._built[shifts] = equation, self._probe(equation)
        return self._built[shifts][0]

    def _probe(self, equation: Equation) -> list[Array]:
        """The initial state, and what the generator and the fields make of a state next to it."""
        dynamics = equation.dynamics
        state = dynamics.initial + 1e-3 * np.cos(np.arange(dynamics.layout.width))
        with np.errstate(all="ignore"):
            parts = [f(t, dynamics.layout.view(t, state)) for f in dynamics.fields for t in (0.0, self._end)]
            parts += [state, dynamics.semigroup.apply(state) + dynamics.rate([])]
        return [np.where(np.isfinite(part), part, 0).ravel() for part in parts]
