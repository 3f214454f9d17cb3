"""Derivatives of expectations by the parameters of an equation."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

from spdecub import _checks
from spdecub._typing import Times
from spdecub.engine.time_grid import output_times
from spdecub.equation.statement import Equation
from spdecub.expectation.builder import Builder
from spdecub.expectation.differentiation import Derivatives, Parameters
from spdecub.expectation.expect import split_options
from spdecub.expectation.result import Result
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
            Each keeps the values that its functions and the observables saw when it was built.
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
    builder = Builder(equation, named(observables), checked_parameters(at), float(output_times(time)[-1]))
    is_single = not isinstance(observables, Mapping | Sequence)

    def key(observable: Hashable, parameter: Hashable) -> Hashable:
        return parameter if is_single else (observable, parameter)

    scales: dict[Hashable, float] = {name: abs(value) for name, value in at.items()}
    parameters = Parameters(scales, builder.pose, builder.admits, key, stairs=builder.stairs)
    return Derivatives(parameters, time, request, resources).run(seed, resources)


def checked_parameters(at: Mapping[str, float]) -> dict[str, float]:
    if not isinstance(at, Mapping) or not at or not all(isinstance(name, str) for name in at):
        raise TypeError(f"at must be a dict of the parameters by name, such as {{'nu': 0.1}}, got {at!r}.")
    return {name: _checks.finite(f"at[{name!r}]", value) for name, value in at.items()}
