"""Means under the law that an equation settles to."""

from __future__ import annotations

import os
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from spdecub.equation.statement import Equation
from spdecub.execution.runner import Resources
from spdecub.expectation.expect import evaluate
from spdecub.expectation.request import Plan, Request, check_equation
from spdecub.expectation.result import Result
from spdecub.methods.long_times import LongTimes
from spdecub.observables.averages import AverageObserver
from spdecub.observables.observer import Observables, named
from spdecub.thresholds import STATIONARY_RTOL


def stationary(
    equation: Equation,
    observables: Observables,
    *,
    rtol: float | None = None,
    atol: float | None = None,
    budget: int | None = None,
    seconds: float | None = None,
    refine: bool = False,
    seed: int | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> Result:
    """The long-time mean of each observable f: the limit of E (2/T) ∫ f(X_t) dt over [T/2, T].

    It finds T itself. The error covers samples, steps and burn-in; `step_error` holds the last two.

    Args:
        equation: An `SPDE` or `SDE` that does not depend on the time.
        observables: A dict of functions of the state, or just one. Each returns numbers or a field.
        rtol: Run until error ≤ atol + rtol · |value|. Default: 1e-2, or 0 if `atol` is given.
        atol: See `rtol`. A value that may be zero needs it.
        budget: As for `expect`.
        seconds: As for `expect`.
        refine: As for `expect`: the value is then the limit in space.
        seed: As for `expect`.
        workers: As for `expect`.
        executor: As for `expect`.
        checkpoint: As for `expect`.
        progress: As for `expect`.

    Returns:
        A `Result` whose `time` is T.

    Warns:
        AccuracyWarning: If the paths have not mixed, as where there is no stationary law, or the tolerance
            was not met. `Result.converged` is then False.

    Examples:
        >>> process = sc.SDE(drift=lambda t, y: -y, noise=[1.0], calculus="ito", initial=3.0)
        >>> print(f"{sc.stationary(process, lambda y: y[0] ** 2, seed=0).value:.1f}")
        0.5
    """
    resources = Resources(workers, executor, checkpoint, progress, seconds)
    check_equation(equation)
    if changing := [field.name for field in equation.dynamics.fields if field.reads_time]:
        raise ValueError(
            f"{changing[0]} reads the time, or boundary values do, so there is no stationary law. For a mean "
            "over a period, give sc.expect a sc.path_integral."
        )
    rtol = STATIONARY_RTOL if rtol is None and atol is None else rtol
    request, table = Request(rtol, atol, budget, refine=bool(refine)), named(observables)
    method = LongTimes(request.tolerance, bool(refine and equation.space))

    def finish(result: Result) -> Result:
        end = method.ends[-1] if method.ends else np.nan
        settings = {**result.settings, "burn-in": f"{end / 2:g}"}
        return replace(result, estimates={name: result[name] for name in table}, time=end, settings=settings)

    def amend(plan: Plan) -> Plan:
        spaces = replace(plan.problem.other_spaces, model=None)  # it has learnt from short paths only
        settings = plan.settings | {"method": f"averages along paths, by {plan.settings['method']}"}
        return Plan(replace(plan.problem, other_spaces=spaces), method, plan.grids, settings, finish)

    return evaluate(equation, table, np.float64(1), request, seed, resources, AverageObserver, amend=amend)
