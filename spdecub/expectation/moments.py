"""Mean, variance, skewness and kurtosis of an observable."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from spdecub import _checks
from spdecub._typing import Array
from spdecub.equation.dynamics import Dynamics
from spdecub.equation.statement import Equation
from spdecub.errors import AccuracyWarning
from spdecub.expectation.complex_moments import ComplexPowers
from spdecub.expectation.expect import evaluate, split_options
from spdecub.expectation.request import check_equation
from spdecub.expectation.result import Result
from spdecub.observables.observer import Named, Observable, Observer, named
from spdecub.observables.powers import NAMES, PowerObserver


def moments(
    equation: Equation,
    observable: Observable,
    time: float | Sequence[float] | Array,
    *,
    order: int = 4,
    **options: Any,
) -> Result:
    """The "mean", "variance", "skewness" and "kurtosis" of an observable, with their errors.

    With mean m and variance s², the skewness is E (f − m)³ / s³, and the kurtosis is E (f − m)⁴ / s⁴, which
    is 3 for a normal law. Both are NaN where the variance is zero; and with a warning, where the observable
    has moved by over a thousand deviations. A complex observable has only a mean and the variance E |f − m|²,
    so it needs `order=2`.

    Args:
        equation: An `SPDE` or `SDE`.
        observable: A function of the state. If it returns a field, each moment is a field.
        time: The final time, or increasing output times.
        order: How many of the four to compute; 2 gives mean and variance.
        **options: As for `expect`. A tolerance applies to each moment, so a symmetric law needs `atol`.

    Returns:
        An `Estimate` under the name of each moment, shaped as `expect` would shape the mean.

    Examples:
        >>> stock = sc.models.geometric_brownian_motion(mu=0.05, sigma=0.4)
        >>> variance = sc.moments(stock, lambda y: y[0], time=1, order=2, atol=1e-3, seed=0)["variance"]
        >>> exact = stock.exact_moments(time=1)["variance"]
        >>> print(f"{variance.value:.3f} ± {variance.error:.3f}, exact {exact:.3f}")
        0.192 ± 0.001, exact 0.192
    """
    if _checks.count("order", order) > len(NAMES):
        raise ValueError(f"order must be at most {len(NAMES)}, got {order}.")
    check_equation(equation)
    if len(named(observable)) > 1:
        raise TypeError("moments takes one observable; return a tuple from it for several quantities.")

    def is_lost(result: Result) -> bool:
        return order >= 3 and _have_cancelled(result, NAMES[order - 1])

    def finish(result: Result) -> Result:
        return replace(result, converged=False) if result.converged and is_lost(result) else result

    run = split_options("moments", options)
    observer = partial(_powers, order=order)
    result = evaluate(equation, observable, time, *run, observer, amend=partial(replace, finish=finish))
    if not is_lost(result):
        return result
    warnings.warn(
        f"the {NAMES[order - 1]} is lost to round-off, since the observable moves by over a thousand times "
        "its deviation. Subtract its mean from it, or give order=2.",
        AccuracyWarning,
        stacklevel=2,
    )
    return result


def _have_cancelled(result: Result, highest: str) -> bool:
    """Whether a moment is NaN although the variance is clearly not zero."""
    mean, variance, last = (result[name].arrays["value"] for name in ("mean", "variance", highest))
    doubt = 1e-12 * mean**2 + np.nan_to_num(result["variance"].arrays["sampling_error"])
    return bool((np.isnan(last) & (variance > doubt)).any())


def _powers(dynamics: Dynamics, observables: Named, order: int) -> Observer:
    is_complex = Observer(dynamics, observables).slots[0].is_complex
    return (ComplexPowers if is_complex else PowerObserver)(dynamics, observables, order)
