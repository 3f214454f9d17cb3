"""Convergence studies in time and in space."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from spdecub import _checks
from spdecub._typing import Array
from spdecub.cubature import Formula
from spdecub.diagnostics.fitting import Errors
from spdecub.diagnostics.layer import Layer
from spdecub.diagnostics.regularity import can_refine, measure_regularity
from spdecub.diagnostics.resolutions import posed_on, telling_level, varied
from spdecub.diagnostics.runs import (
    Reference,
    Runs,
    compare,
    only,
    read_reference,
    settings_of,
    step_counts,
)
from spdecub.diagnostics.strong import StrongRuns
from spdecub.diagnostics.study import Study, analysed
from spdecub.engine.time_grid import Steps
from spdecub.equation.statement import SPDE, Equation
from spdecub.expectation.request import check_equation
from spdecub.expectation.result import Result
from spdecub.methods.monte_carlo import QuasiMonteCarlo
from spdecub.observables.observer import Observables
from spdecub.spaces.base import Space

_SHORTFALL = 0.25  # of order, from which on it is worth explaining


def convergence_in_time(
    equation: Equation,
    observable: Observables,
    time: float,
    *,
    steps: Sequence[Steps],
    reference: Reference | None = None,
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
        reference: The exact value, or an `Estimate`, whose error is taken into account. Without one, each
            run is compared with the next on the same Brownian paths.
        strong: Measure (E |f(X) − f(X′)|²)^½ on the paths of `simulate`, where X′ is the next run, in L² for
            a field. The steps must be halved from run to run. `method=sc.MonteCarlo(256)` sets the paths.
        **options: As for `expect`. Without `formula` and `method`, 2¹⁴ quasi-random Gaussian paths.
    """
    check_equation(equation)
    if strong:
        paths = StrongRuns(observable, _checks.positive("time", time), reference, options)
        return paths.in_time(equation, steps, step_counts(steps, time, coupled=True))
    runs, exact = Runs(observable, options, takes_complex=True), read_reference(reference, takes_complex=True)
    counts = step_counts(steps, time, coupled=exact is None)
    results = runs.over_steps(equation, time, steps)
    errors = compare(results, runs.in_parts(exact, results[0]), runs.round_off(equation, time, results))
    remarks = []
    spatial = np.max(only(results[-1]).arrays["space_error"])
    if exact is not None and spatial > max(errors.sizes.min() / 10, errors.round_off[-1]):
        remarks.append(
            f"The space's own error is about {spatial:.0e}. Refine it, or leave the reference out."
        )
    study = _study("Convergence in time", runs, results, "steps", counts, errors, remarks)
    return replace(study, notes=study.notes + _why_lower(study, equation, options.get("formula")))


def convergence_in_space(
    equation: Equation,
    observable: Observables,
    time: float,
    *,
    spaces: Sequence[Space | SPDE],
    reference: Reference | None = None,
    strong: bool = False,
    **options: Any,
) -> Study:
    """The error of E f(X_time) as the space is refined, and its order; or that it converges spectrally.

    Args:
        equation: An `SPDE`.
        observable: A function of the state, or `{name: function}`, that returns numbers.
        time: The final time.
        spaces: From coarse to fine, differing in modes, mesh size or element degree. If the equation holds
            forms or Functions of one mesh, list the equation as posed on each space instead.
        reference: The exact value, or an `Estimate`. Without one, each run is compared with the next on the
            same steps and paths, so that the step error and most of the sampling error cancel.
        strong: Measure pathwise errors, as in `convergence_in_time`. The observable may then return fields.
        **options: As for `expect`. By default 16 steps and, without a formula, 2¹⁰ quasi-random paths.
    """
    check_equation(equation)
    if strong:
        steps, equations = options.pop("steps", None), posed_on(equation, spaces, fewest=3)
        paths = StrongRuns(observable, _checks.positive("time", time), reference, options)
        return paths.in_space(equations, 16 if steps is None else steps, *varied(equations))
    given = {key for key, value in options.items() if value is not None}
    if not given & {"rtol", "atol", "budget"}:
        options["steps"] = options["steps"] if "steps" in given else 16
        if not given & {"method", "formula"} and equation.dimension:
            options["method"] = QuasiMonteCarlo(2**10)
    runs, exact = Runs(observable, options, takes_complex=True), read_reference(reference, takes_complex=True)
    time = _checks.positive("time", time)
    equations = posed_on(equation, spaces, fewest=2 + (exact is None))
    parameter, resolutions = varied(equations)
    results = [runs(equations[0], time, {})]
    if only(results[0]).is_field and not np.array_equal(results[0].points, equations[-1].space.points):
        raise ValueError(
            "fields on different spaces have different points, and cannot be compared. Let the observable "
            "return numbers, such as u.at(point), (u * g).integral() or a tuple of these."
        )
    results += [runs(each, time, {}) for each in equations[1:]]
    exact = runs.in_parts(exact, results[0])
    errors = compare(results, exact, runs.round_off(equations[0], time, results), same_steps=True)
    return _study("Convergence in space", runs, results, parameter, resolutions, errors, [])


def _study(
    title: str,
    runs: Runs,
    results: Sequence[Result],
    parameter: str,
    resolutions: Array,
    errors: Errors,
    remarks: list[str],
) -> Study:
    analysis = analysed(parameter, resolutions, errors, remarks)
    if not errors.coupled and len(results) > 2 and analysis["left_out"].count("") < 3:
        differences = compare(results, None, errors.round_off[0], same_steps=parameter != "steps")
        coupled = analysed(parameter, resolutions, differences)
        if coupled["left_out"].count("") > analysis["left_out"].count(""):
            analysis["notes"] += (f"Differences between the runs show more. {coupled['notes'][0]}",)
    subject, settings = {"observable": runs.name}, settings_of(results[-1])
    return Study(
        title=title,
        subject=subject,
        settings=settings,
        seed=runs.seed,
        values=runs.values(results),
        **analysis,
    )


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
