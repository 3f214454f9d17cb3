"""Running `expect` again and again on the same random numbers, and comparing what comes back."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from spdecub import _checks
from spdecub._typing import Array
from spdecub.cubature import Formula
from spdecub.diagnostics import default_method
from spdecub.diagnostics.fitting import Errors
from spdecub.diagnostics.observers import Elsewhere, InParts, Places, reported_elsewhere
from spdecub.engine.time_grid import Steps, TimeGrid
from spdecub.equation.dynamics import Dynamics
from spdecub.equation.statement import Equation
from spdecub.errors import BlowUpError
from spdecub.expectation.expect import evaluate, expect, split_options
from spdecub.expectation.request import Plan
from spdecub.expectation.result import Estimate, Result, coupled_error
from spdecub.expectation.simulate import simulate
from spdecub.methods.fixed_steps import FixedSteps
from spdecub.methods.sparse_grid import SparseGrid
from spdecub.methods.tree import Tree
from spdecub.observables.observer import Named, Observables, Observer, named

Item = TypeVar("Item")
Reference = ArrayLike | Estimate | Result

# Relative to the observable's size. Itô's correction of a function without a record is less exact.
ROUND_OFF = {"stratonovich": 1e-13, "ito": 1e-11}
_PILOT_PATHS, _PILOT_STEPS = 4, 8
_DETERMINISTIC = ("SparseGrid", "Tree", "Recombination", "cubature")  # how their settings["method"] begins


class Runs:
    """Calls of `expect` for one observable that share a seed, and so their Brownian paths.

    If it `takes_complex` observables, its results hold their two parts, and `joined` joins those.
    """

    places: Sequence[Places] = ()
    """Where fields are reported, if not at the points of each run's own space."""
    checks_space = True
    """Whether a run by hand estimates its spatial error, which on a mesh may take most of its time."""

    def __init__(
        self, observable: Observables, options: Mapping[str, Any], takes_complex: bool = False
    ) -> None:
        self._takes_complex, self._is_complex = takes_complex, False
        self.observables = named(observable)
        if len(self.observables) > 1:
            raise ValueError(f"expected one observable, got {list(self.observables)}; study each by itself.")
        ((name, self.observable),) = self.observables.items()
        self.name = str(name)
        self._options, self._count = dict(options), 0
        self.seed: int | None = self._options.pop("seed", None)

    def __call__(self, equation: Equation, time: float, own_options: Mapping[str, Any]) -> Result:
        options = {"seed": self.seed, **self._options, **own_options}
        if options.get("checkpoint") is not None:
            options["checkpoint"] = f"{os.fspath(options['checkpoint'])}.{self._count}"
        # A study measures spatial errors itself.
        run = split_options("a study", options)
        result = evaluate(
            equation, self.observables, time, *run, self._observer, judge_space=False, amend=self._amended
        )
        self.seed, self._count = result.seed if self.seed is None else self.seed, self._count + 1
        return result

    def _amended(self, plan: Plan) -> Plan:
        if not self.checks_space and isinstance(plan.method, FixedSteps):
            alone = replace(plan.problem.other_spaces, equation=None)
            plan = replace(plan, problem=replace(plan.problem, other_spaces=alone))
        return reported_elsewhere(plan) if self.places else plan

    def _observer(self, dynamics: Dynamics, observables: Named) -> Observer:
        if self.places:
            observer: Observer = Elsewhere(dynamics, observables, self.places)
        else:
            observer = InParts(dynamics, observables)
        self._is_complex = observer.slots[0].is_complex
        if self._is_complex and not self._takes_complex:
            raise ValueError("the observable is complex; study the real and the imaginary part, as a tuple.")
        return observer

    def joined(self, values: Array) -> Array:
        """The values of the runs as the observable returns them."""
        return values[:, 0] + 1j * values[:, 1] if self._is_complex else values

    def in_parts(self, reference: tuple[Array, Array] | None, result: Result) -> tuple[Array, Array] | None:
        """The reference in the form of a result's values."""
        if reference is None or not self._is_complex:
            if reference is not None and np.iscomplexobj(reference[0]):
                raise ValueError("reference is complex, but the observable is real.")
            return reference
        (value, uncertainty), shape = reference, only(result).arrays["value"].shape[1:]
        if value.shape not in ((), shape):
            raise ValueError(f"reference must have the observable's shape {shape}, got {value.shape}.")
        return np.array([np.broadcast_to(part, shape) for part in (value.real, value.imag)]), uncertainty

    def over_steps(self, equation: Equation, time: float, steps: Sequence[Steps]) -> list[Result]:
        """One scheme on each of these grids."""
        method = default_method.in_time(equation, self.observables, time, steps[-1], self._options)
        if not isinstance(method, SparseGrid):
            scheme = {} if method is None else {"method": method}
            # The finest comes first, so that work past a limit is refused at once.
            return [self(equation, time, {**scheme, "steps": each}) for each in reversed(steps)][::-1]
        formula, counts = self._options.get("formula"), step_counts(steps, time, coupled=False)
        order = 2.0 if formula is None else (formula.degree - 1) / 2
        results: list[Result] = []
        for each in steps:
            own = default_method.for_next_run(method, list(values_of(results)), counts, order)
            results.append(self(equation, time, {"method": own, "steps": each}))
        return results

    def round_off(self, equation: Equation, time: float, results: Sequence[Result]) -> float:
        """The error that arithmetic alone may cause. A few paths show how much cancels in the mean."""
        size = max(np.abs(only(result).arrays["value"]).max() for result in results)
        try:
            paths = simulate(
                equation,
                time,
                samples=_PILOT_PATHS,
                steps=_PILOT_STEPS,
                substeps=1,
                observable=self.observable,
                seed=0,
            )
            size = max(size, np.median(np.abs(paths.values[:, -1]), axis=0).max())
        except BlowUpError:
            pass  # Gaussian paths can leave a domain in which a formula's stay
        return float(size) * ROUND_OFF[equation.calculus]


def step_counts(steps: Sequence[Steps], time: float, coupled: bool) -> Array:
    """How many steps each grid has, if they make a study."""
    end = np.array([_checks.positive("time", time)])
    counts = np.array([TimeGrid.of(each, end).steps for each in listed("steps", steps, 2 + coupled)])
    if (np.diff(counts) <= 0).any():
        raise ValueError(f"steps must increase strictly, got {counts.tolist()}.")
    return counts


def listed(name: str, given: Sequence[Item], fewest: int) -> list[Item]:
    """The entries of an argument that lists the runs."""
    if not isinstance(given, Sequence | np.ndarray) or isinstance(given, str):
        raise TypeError(f"{name} must be a list, got {given!r}.")
    if len(given) < fewest:
        unless = ", or 2 with a reference" if fewest == 3 else ""
        raise ValueError(f"{name} must list at least {fewest}{unless}, got {len(given)}.")
    return list(given)


def only(result: Result) -> Estimate:
    (estimate,) = result.values()
    return estimate


def values_of(results: Sequence[Result]) -> Array:
    return np.array([only(result).arrays["value"] for result in results])


def settings_of(result: Result) -> dict[str, str]:
    """The settings of a run, without what belongs to its time grid."""
    return {key: text for key, text in result.settings.items() if key != "scheme digest"}


def read_reference(reference: Reference | None, takes_complex: bool = False) -> tuple[Array, Array] | None:
    """The value and the uncertainty of a number, an array, an `Estimate` or a `Result` with one estimate."""
    if reference is None:
        return None
    if isinstance(reference, Result) and len(reference) == 1:
        reference = only(reference)
    if isinstance(reference, Estimate):
        arrays = reference.arrays
        return arrays["value"], np.fmax(arrays["error"], arrays["sampling_error"])
    value = np.asarray(None if isinstance(reference, Result) else reference)
    if value.dtype.kind not in "iuf" + "c" * takes_complex or not np.isfinite(value).all():
        raise ValueError(f"reference must be a finite number or array, or one estimate, got {reference!r}.")
    return value, np.zeros(())


def compare(
    results: Sequence[Result],
    reference: tuple[Array, Array] | None,
    round_off: float,
    same_steps: bool = False,
) -> Errors:
    """Each run against the reference, or else against the next run. Of an array, the largest entry counts.

    With `same_steps`, the step error is not what is measured. It then blurs the errors, where it is known.
    """
    estimates, values = [only(result) for result in results], values_of(results)
    bounds = [estimate.arrays["sampling_error"] for estimate in estimates]
    if same_steps:
        bounds = [np.fmax(b, estimate.arrays["error"]) for b, estimate in zip(bounds, estimates, strict=True)]
    if reference is None:
        gaps = [*np.diff(values, axis=0), np.nan]
        # Runs to a tolerance choose their own samples, so theirs are not paired.
        by_hand = [result.converged is None for result in results]
        noise = [
            _paired(*estimates[k : k + 2]) if all(by_hand[k : k + 2]) else bounds[k] + bounds[k + 1]
            for k in range(len(results) - 1)
        ] + [np.array(np.nan)]
    else:
        exact, uncertainty = reference
        if exact.shape not in ((), values.shape[1:]):
            raise ValueError(
                f"reference must have the observable's shape {values.shape[1:]}, got {exact.shape}."
            )
        gaps, noise = list(values - exact), [each + uncertainty for each in bounds]
    sizes, blur = (np.array([np.max(np.abs(each)) for each in rows]) for rows in (gaps, noise))
    return Errors(sizes, blur, np.full(len(results), round_off), reference is None, any_sampled(results))


def any_sampled(results: Iterable[object]) -> bool:
    """Whether more samples would shrink the bar of one of these. Only a `Result` says how it was made."""
    return any(
        isinstance(result, Result)
        and not result.settings.get("method", "").startswith(_DETERMINISTIC)
        and only(result).arrays["sampling_error"].any()
        for result in results
    )


def _paired(first: Estimate, second: Estimate) -> Array:
    """A 95 % bound on the sampling error of the difference of two runs by hand."""
    if any(each._deviations is not None and len(each._deviations) == 1 for each in (first, second)):
        # A single row is a bound without signs, so nothing can be seen to cancel.
        return first.arrays["sampling_error"] + second.arrays["sampling_error"]
    return coupled_error(first, second)


def checked_lengths(given: Sequence[float]) -> Array:
    """The user's values of Δt."""
    lengths = np.array([_checks.positive("a step length", h) for h in listed("step_lengths", given, 2)])
    if (np.diff(lengths) >= 0).any():
        raise ValueError(f"step_lengths must decrease strictly, got {lengths.tolist()}.")
    return lengths


def tree_step(
    start: Equation, observable: Observables, h: float, parts: int, formula: Formula | None
) -> Result:
    """Q_h f(x) along every path, or the same with the step cut into equal `parts`."""
    return expect(start, observable, h, steps=parts, formula=formula, method=Tree(), seed=0)
