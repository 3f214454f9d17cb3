"""Convergence studies in time and in space."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from spdecub import _checks
from spdecub._typing import Array
from spdecub.cubature import Formula
from spdecub.diagnostics import default_method
from spdecub.diagnostics.distances import Entrywise, OfFields, distances
from spdecub.diagnostics.fitting import Errors
from spdecub.diagnostics.layer import Layer
from spdecub.diagnostics.regularity import can_refine, measure_regularity
from spdecub.diagnostics.resolutions import Spaces, posed_on, telling_level, varied
from spdecub.diagnostics.runs import Reference, Runs, only, settings_of, step_counts
from spdecub.diagnostics.strong import StrongRuns
from spdecub.diagnostics.study import Study, analysed
from spdecub.engine.time_grid import Steps
from spdecub.equation.statement import Equation
from spdecub.expectation.request import check_equation
from spdecub.expectation.result import Result
from spdecub.observables.observer import Observables, named

_SHORTFALL = 0.25  # of order, from which on it is worth explaining


def convergence_in_time(
    equation: Equation,
    observable: Observables,
    time: float,
    steps: Sequence[Steps],
    *,
    reference: Reference | Callable[..., Any] | None = None,
    layer: Layer | None = None,
    strong: bool = False,
    **options: Any,
) -> Study:
    """The error of E f(X_time) as the steps get shorter, and its order.

    Args:
        equation: An `SPDE` or `SDE`.
        observable: A function of the state, or `{name: function}`. Of a field, the largest error counts,
            and of a complex number the larger of its two parts'.
        time: The final time.
        steps: Increasing counts, such as `[2, 4, 8, 16]`; or `graded(...)` grids, or arrays of times.
        reference: The exact value, or an `Estimate`, whose error is taken into account. That of a field may
            come from a finer space, or be a function of the coordinates. Without one, each run is compared
            with the next on the same Brownian paths.
        layer: A `Layer`, in whose norm the error of a field is measured instead.
        strong: Measure (E |f(X) − f(X′)|²)^½ on the paths of `simulate`, where X′ is the next run, for a
            field in L² or in the `layer`. The steps must be halved from run to run.
            `method=sc.MonteCarlo(256)` sets the paths.
        **options: As for `expect`. Without a `method`, sparse grids if the noises are few and all is
            smooth, and else 2¹⁴ quasi-random paths.
    """
    check_equation(equation)
    time = _checks.positive("time", time)
    if strong:
        paths = StrongRuns(equation, observable, time, reference, layer, options)
        return paths.in_time(steps, step_counts(steps, time, coupled=True))
    runs = Runs(observable, options, takes_complex=True)
    counts = step_counts(steps, time, coupled=reference is None)
    measure = distances(runs, equation, [equation] * len(counts), time, reference, layer)
    results = runs.over_steps(equation, time, steps)
    round_off = runs.round_off(equation, time, results)
    errors = measure.errors(results, round_off, same_steps=False, coupled=reference is None)
    remarks = []
    spatial = np.max(only(results[-1]).arrays["space_error"])
    if reference is not None and spatial > max(errors.sizes.min() / 10, errors.round_off[-1]):
        remarks.append(
            f"The space's own error is about {spatial:.0e}. Refine it, or leave the reference out."
        )
    study = _study("Convergence in time", runs, results, "steps", counts, measure, errors, round_off, remarks)
    return replace(study, notes=study.notes + _why_lower(study, equation, options.get("formula")))


def convergence_in_space(
    equation: Equation,
    observable: Observables,
    time: float,
    spaces: Spaces,
    *,
    reference: Reference | Callable[..., Any] | None = None,
    layer: Layer | None = None,
    strong: bool = False,
    **options: Any,
) -> Study:
    """The error of E f(X_time) as the space is refined, and its order; or that it converges spectrally.

    Args:
        equation: An `SPDE`.
        observable: A function of the state, or `{name: function}`. Fields are prolonged to the finer space,
            and the largest error at its points counts.
        time: The final time.
        spaces: From coarse to fine, differing in modes, mesh size or element degree. Or a Firedrake
            `MeshHierarchy`, on whose meshes the equation is posed anew. An entry may also be the equation
            as posed on that space.
        reference: The exact value, or an `Estimate`. That of a field may come from a finer space, or be a
            function of the coordinates. Without one, each run is compared with the next on the same steps
            and paths, so that the step error and most of the sampling error cancel.
        layer: A `Layer`, in whose norm the error of a field is measured instead.
        strong: Measure pathwise errors, as in `convergence_in_time`.
        **options: As for `expect`. By default 16 steps and, without a formula, a sparse grid of 2¹² paths
            if the noises are few and all is smooth, and else 2¹⁰ quasi-random ones.
    """
    check_equation(equation)
    time = _checks.positive("time", time)
    if strong:
        steps, equations = options.pop("steps", None), posed_on(equation, spaces, fewest=3)
        paths = StrongRuns(equation, observable, time, reference, layer, options)
        return paths.in_space(equations, 16 if steps is None else steps, *varied(equations))
    given = {key for key, value in options.items() if value is not None}
    if not given & {"rtol", "atol", "budget"}:
        options["steps"] = options["steps"] if "steps" in given else 16
        options["method"] = default_method.in_space(equation, named(observable), time, options)
    runs = Runs(observable, options, takes_complex=True)
    runs.checks_space = False
    equations = posed_on(equation, spaces, fewest=2 + (reference is None))
    parameter, resolutions = varied(equations)
    measure = distances(runs, equation, equations, time, reference, layer)
    results = [runs(each, time, {}) for each in equations]
    round_off = runs.round_off(equations[0], time, results)
    errors = measure.errors(results, round_off, same_steps=True, coupled=reference is None)
    return _study(
        "Convergence in space", runs, results, parameter, resolutions, measure, errors, round_off, []
    )


def _study(
    title: str,
    runs: Runs,
    results: Sequence[Result],
    parameter: str,
    resolutions: Array,
    measure: Entrywise | OfFields,
    errors: Errors,
    round_off: float,
    remarks: list[str],
) -> Study:
    values = measure.values(results)
    analysis = analysed(parameter, resolutions, errors, [*measure.remarks, *remarks])
    if not errors.coupled and len(results) > 2 and analysis["left_out"].count("") < 3:
        differences = measure.errors(results, round_off, same_steps=parameter != "steps", coupled=True)
        coupled = analysed(parameter, resolutions, differences)
        if coupled["left_out"].count("") > analysis["left_out"].count(""):
            analysis["notes"] += (f"Differences between the runs show more. {coupled['notes'][0]}",)
    subject, settings = {"observable": runs.name, **measure.subject}, settings_of(results[-1])
    return Study(title=title, subject=subject, settings=settings, seed=runs.seed, values=values, **analysis)


def _why_lower(study: Study, equation: Equation, formula: Formula | None) -> tuple[str, ...]:
    """If the order falls short of the formula's, the likely causes."""
    nominal = 2 if formula is None else (formula.degree - 1) // 2
    latest = study.local_orders[np.isfinite(study.local_orders)][-1:]
    short = max([study.order, *latest]) < nominal - _SHORTFALL and not study.order_interval[1] >= nominal
    if not equation.dimension or not short:
        return ()
    if not equation.dynamics.noise.is_finite:
        return ("White and Q-Wiener noise have order 1 if they depend on the state, and up to 2 if not.",)
    verdict = f"That is below the formula's order {nominal}."
    causes = (
        "The steps may still be too long for the order to show, or the observable or a vector field is not "
        "smooth; for a kinked observable, try sc.graded."
    )
    if equation.space is None or equation.dynamics.random or equation.dynamics.shown:
        return (f"{verdict} {causes}",)
    needs = f"That order needs the data in H_{nominal + 1}"
    if not can_refine(equation):
        return (f"{verdict} {needs}; see Layer.regularity. {causes}",)
    layer = Layer(equation, min(nominal + 1, telling_level(equation.space)))
    regularity = measure_regularity(equation, layer.polynomial_weight(2 * nominal + 4), None, formula)
    if not regularity.unbounded:
        return (f"{verdict} {causes}",)
    return (
        f"{verdict} {needs}, but the norm in H_{layer.level} of "
        f"{' and '.join(regularity.unbounded)} grows as the space is refined; see Layer.regularity.",
    )
