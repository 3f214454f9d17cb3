"""The one entry point for expectations."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import fields
from typing import Any

import numpy as np

from spdecub._deadline import Stopped, until
from spdecub._typing import Times
from spdecub.cubature import Formula
from spdecub.engine.journal import Journal
from spdecub.engine.meter import BudgetSpent
from spdecub.engine.outcome import bound
from spdecub.engine.time_grid import Steps, output_times
from spdecub.equation.dynamics import Dynamics
from spdecub.equation.statement import Equation
from spdecub.errors import AccuracyWarning
from spdecub.execution.runner import Resources, TaskRunner
from spdecub.expectation.likely_mistakes import warn_of_likely_mistakes
from spdecub.expectation.reporting import Reporter
from spdecub.expectation.request import Plan, Request, check_equation
from spdecub.expectation.resolution import warn_if_coarse, warn_if_noise_is_lost
from spdecub.expectation.result import Result
from spdecub.integrators.exponential import Integrator
from spdecub.methods.base import Method
from spdecub.observables.observer import Named, Observables, Observer, named


def expect(
    equation: Equation,
    observables: Observables,
    time: Times,
    *,
    rtol: float | None = None,
    atol: float | None = None,
    budget: int | None = None,
    seconds: float | None = None,
    refine: bool = False,
    steps: Steps | None = None,
    formula: Formula | None = None,
    method: Method | None = None,
    integrator: Integrator | None = None,
    extrapolate: bool = False,
    seed: int | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> Result:
    """E f(X_time) for each observable f, with error bars.

    Give a tolerance and spdecub chooses the steps and paths, by cubature or by sampling, whichever is
    cheaper. Or give `steps` and choose by hand.

    Args:
        equation: An `SPDE` or `SDE`.
        observables: A dict of functions of the state, or just one. Each returns one number per state, or a
            field. `path_integral` makes observables of the whole path.
        time: The final time, or increasing output times.
        rtol: Run until error ≤ atol + rtol · |value|. For a field, |value| is its largest. Default: 1e-3,
            or 0 if `atol` is given.
        atol: See `rtol`. A value that may be zero needs it.
        budget: The most path steps to spend on the tolerance, checks included. By default, a few minutes'
            worth. However small it is, a run may work for some tenths of a second.
        seconds: Stop after so long with the best estimate, which is then marked as not converged.
        refine: Take the space as a start, and refine it as needed. The value is then that of the equation
            itself, and the error covers space and noise too.
        steps: A count, an array of times, or `graded(...)`. Output times are added to it. The value is then
            that scheme's own, and its step error NaN, unless `extrapolate` is set.
        formula: The cubature paths. With `steps`, by default the smallest formula of degree 5; sampling
            methods and `SparseGrid` then use Gaussian increments instead.
        method: Which paths to follow. With a tolerance, `SparseGrid`, `Tree` or `Recombination`. With
            `steps`, by default `Tree` if that is small, else `QuasiMonteCarlo(2**14)`.
        integrator: What solves the equation along a path. By default, one that keeps the formula's order.
        extrapolate: Also run a half and, if possible, a quarter of the steps; extrapolate, and estimate
            the step error.
        seed: Fixes the result, whatever the workers. By default a fresh one, kept in `Result.seed`.
        workers: Local processes. By default all cores, once the work is long enough to repay them.
        executor: A `concurrent.futures.Executor` or a Dask `Client` to use instead.
        checkpoint: A file in which finished work is kept, and from which the same call resumes.
        progress: Whether to show a bar. By default, for long work on a terminal or in a notebook.

    Returns:
        An `Estimate` under the name of each observable. With just one, the result itself has its `value` and
        `error`. A value is a number, or for a field an array over `Result.points`, or on a mesh a Firedrake
        Function. Several output times add a first axis.

    Raises:
        BlowUpError: If any path or observable becomes infinite or NaN.
        KeyboardInterrupt: On Ctrl-C. It has the best estimate so far as `result`.

    Warns:
        AccuracyWarning: If the tolerance was not met, or the time ran out; `Result.converged` is then False.
        ResolutionWarning: If the space is too coarse.

    Examples:
        >>> heat = sc.models.linear_heat("ito")
        >>> energy = sc.expect(heat, lambda u: (u**2).integral(), time=1.0, rtol=1e-3, seed=0)
        >>> print(f"{energy.value:.2f} ± {energy.error:.2f}, exact {heat.exact_energy(1.0):.2f}")
        8.30 ± 0.01, exact 8.30
    """
    request = Request(rtol, atol, budget, steps, formula, method, integrator, extrapolate, bool(refine))
    resources = Resources(workers, executor, checkpoint, progress, seconds)
    return evaluate(equation, observables, time, request, seed, resources)


def split_options(caller: str, options: Mapping[str, Any]) -> tuple[Request, int | None, Resources]:
    """The keyword arguments of `expect`, as `evaluate` takes them."""
    request, resources = (
        {f.name for f in fields(kind) if f.repr} & set(options) for kind in (Request, Resources)
    )
    if unknown := set(options) - {"seed", *request, *resources}:
        raise TypeError(f"{caller} got unknown option(s) {sorted(unknown)}; it takes those of sc.expect.")
    chosen, given = ({name: options[name] for name in names} for names in (request, resources))
    return Request(**chosen), options.get("seed"), Resources(**given)


def evaluate(
    equation: Equation,
    observables: Observables,
    time: Times,
    request: Request,
    seed: int | None,
    resources: Resources,
    observer: Callable[[Dynamics, Named], Observer] = Observer,
    judge_space: bool = True,
    amend: Callable[[Plan], Plan] = lambda plan: plan,
    journal: Journal | None = None,
) -> Result:
    """`expect`, with the observables read by any kind of `observer`, and a chance to `amend` the plan.

    A `journal` may hold what was done beforehand.
    """
    journal = journal or Journal()
    check_equation(equation)
    times = output_times(time)
    observing = observer(equation.dynamics, named(observables))
    warn_of_likely_mistakes(equation, observing)
    with until(resources.deadline):
        plan = request.plan(equation, observing, times)
    plan = amend(plan)
    settings, budget = {"equation": repr(equation), **plan.settings}, request.tolerance.budget
    with TaskRunner(plan.problem, resources, settings, times, seed, journal, budget) as runner:
        reporter = Reporter(equation, request, plan, settings, time, runner)
        runner.on_report = reporter.keep_so_far
        try:
            with until(resources.deadline):
                outcome = plan.method.run(runner, plan.grids, runner.seed)
        except Stopped as stop:
            if not isinstance(stop, BudgetSpent):
                runner.abandon_work()
            outcome = reporter.stopped(str(stop))
        except KeyboardInterrupt as interrupt:
            interrupt.result = reporter.final(reporter.stopped("it was interrupted."))  # type: ignore[attr-defined]
            raise
        result = reporter.final(outcome)

    if outcome.doubt:
        unmet = "the tolerance was not met, and the result is the best estimate so far: "
        warnings.warn(
            unmet + outcome.doubt if request.steps is None else outcome.doubt, AccuracyWarning, stacklevel=3
        )
    if judge_space:
        readout = plan.problem.observer.readout
        warn_if_noise_is_lost(plan.problem.posed_at(outcome.resolution).dynamics)
        allowed = request.tolerance.allowed(readout.magnitude(outcome.value))
        known = np.fmax(reporter.error(outcome), bound(outcome.deviations))
        warn_if_coarse(equation, readout, outcome, np.fmax(allowed, known))
    return result
