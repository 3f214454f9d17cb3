"""Checking the arguments of `expect`, and filling in their defaults."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from spdecub import cubature
from spdecub._deadline import Stopped
from spdecub._typing import Array
from spdecub.checks.base import Constraints, Evidence
from spdecub.checks.roughness import ROUGH_NOISE
from spdecub.cubature import Formula
from spdecub.cubature.limits import TooLargeError
from spdecub.cubature.paths import trusted_formula
from spdecub.engine.other_spaces import OtherSpaces
from spdecub.engine.problem import Problem
from spdecub.engine.scheme_choice import natural_scheme
from spdecub.engine.time_grid import MAX_OUTPUTS, Steps, TimeGrid
from spdecub.equation.statement import Equation
from spdecub.execution.runner import TaskRunner
from spdecub.expectation.result import Result
from spdecub.integrators.exponential import Integrator
from spdecub.methods.base import Method
from spdecub.methods.cubature_choice import CubatureChoice
from spdecub.methods.deterministic.trial import Cubature, obstacle
from spdecub.methods.monte_carlo import QuasiMonteCarlo
from spdecub.methods.multilevel.controller import Multilevel
from spdecub.methods.multilevel.tolerance import Tolerance
from spdecub.methods.sparse_grid import SparseGrid
from spdecub.methods.tree import Tree
from spdecub.observables.observer import Observer
from spdecub.thresholds import DEFAULT_SAMPLES


def check_equation(equation: object) -> None:
    if not isinstance(equation, Equation):
        raise TypeError(f"expected an sc.SPDE or sc.SDE, got {type(equation).__name__}.")


@dataclass(frozen=True)
class Plan:
    """A request with nothing left open."""

    problem: Problem
    method: Method
    grids: list[TimeGrid]
    """Coarsest first."""
    settings: dict[str, str]
    """All this as text, for the result and for checkpoints."""
    finish: Callable[[Result], Result] = lambda result: result
    """What is done to a result before anyone sees it."""


@dataclass(frozen=True)
class Request:
    """How the user wants an expectation computed: to a tolerance, or by a scheme chosen by hand."""

    rtol: float | None = None
    atol: float | None = None
    budget: int | None = None
    steps: Steps | None = None
    formula: Formula | None = None
    method: Method | None = None
    integrator: Integrator | None = None
    extrapolate: bool = False
    refine: bool = False

    def __post_init__(self) -> None:
        kinds = (
            ("formula", Formula, "sc.cubature.formula(5, d)"),
            ("method", Method, "sc.Tree()"),
            ("integrator", Integrator, "sc.ExponentialRungeKutta()"),
        )
        for name, kind, example in kinds:
            if getattr(self, name) is not None and not isinstance(getattr(self, name), kind):
                raise TypeError(f"{name} must be one such as {example}, got {getattr(self, name)!r}.")
        self._check_combination()

    def _check_combination(self) -> None:
        given = [name for name, value in vars(self).items() if value is not None and value is not False]
        to_tolerance = [name for name in given if name in ("rtol", "atol", "budget", "refine")]
        by_hand = [
            name
            for name in given
            if name in ("steps", "integrator") or (name == "extrapolate" and self.extrapolate)
        ]
        if self.method is not None and not self.method.is_deterministic:
            by_hand.append("method")
        if to_tolerance and by_hand:
            raise ValueError(
                f"{to_tolerance[0]}= lets spdecub choose the scheme, and {by_hand[0]}= chooses it by hand; "
                "give one or the other. With a tolerance, method= may be sc.SparseGrid(), sc.Tree() or "
                "sc.Recombination()."
            )
        if by_hand and self.steps is None:
            raise ValueError(f"{by_hand[0]}= needs steps= too: a count, an array of times or sc.graded(...).")

    @property
    def asks_for_cubature(self) -> bool:
        """In a run to a tolerance."""
        return self.steps is None and (self.method is not None or self.formula is not None)

    @property
    def tolerance(self) -> Tolerance:
        """The default one, for a scheme chosen by hand."""
        return Tolerance.of(self.rtol, self.atol, self.budget)

    def plan(self, equation: Equation, observer: Observer, times: Array) -> Plan:
        if len(times) * observer.size > MAX_OUTPUTS:
            raise ValueError(
                f"a run reports at most {MAX_OUTPUTS:,} numbers, and this asks for {observer.size:,} at each "
                f"of {len(times):,} output times. Ask for fewer times, or observe numbers instead of fields."
            )
        observer.check_times(times)
        plan = self._plan(equation, observer, times)
        return replace(plan, settings=plan.settings | observer.settings)

    def _plan(self, equation: Equation, observer: Observer, times: Array) -> Plan:
        if self.steps is not None:
            return self._by_hand(OtherSpaces.of(equation), observer, TimeGrid.of(self.steps, times))
        tolerance = self.tolerance
        others = OtherSpaces.of(equation, tolerance.rtol, self.refine).with_model(observer, times[-1])
        problem = Problem(observer.dynamics, observer, other_spaces=others)
        refine = bool(self.refine and equation.space)
        if refine and problem.at(2) is None:
            raise ValueError(
                f"refine=True cannot pose the equation on spaces finer than {equation.space!r}. "
                "Give the initial state and all data as functions of the coordinates, not as arrays. "
                "A mesh must be coarse enough to be halved twice."
            )
        settings = {
            "method": "extrapolated multilevel QMC" + ", refined in space" * refine,
            "tolerance": f"rtol {tolerance.rtol:g}, atol {tolerance.atol:g}",
            "budget": str(tolerance.budget or "default"),
        }
        if self.asks_for_cubature:
            self._check_cubature(problem)
            settings |= self._cubature_settings()
        grid = problem.completed(TimeGrid.of(1, times))
        grid = grid.at_least(observer.fewest_steps) if observer.fewest_steps > 1 and grid.steps else grid
        cubature = Cubature(CubatureChoice(self.method, self.formula), self.asks_for_cubature)
        return Plan(problem, Multilevel(tolerance, refine, other_method=cubature), [grid], settings)

    def _check_cubature(self, problem: Problem) -> None:
        if reason := obstacle(problem):
            raise ValueError(f"{reason}, which no cubature can follow. Leave out method= and formula=.")
        self._check_dimension(problem.dynamics.dimension)
        if self.formula is not None and self.formula.degree < 3:
            raise ValueError(
                f"a formula converges from degree 3 on, and this one has degree {self.formula.degree}."
            )

    def _check_dimension(self, dimension: int) -> None:
        if self.formula is not None and self.formula.dimension != dimension:
            raise ValueError(
                f"the formula has dimension {self.formula.dimension}, but the equation has {dimension} noise "
                f"field(s). Use sc.cubature.formula({self.formula.degree}, dimension={dimension})."
            )

    def _cubature_settings(self) -> dict[str, str]:
        settings = {"asked for": " with ".join(repr(each) for each in (self.method, self.formula) if each)}
        if self.formula is not None:
            settings["scheme digest"] = _digest([self.formula.weights, self.formula.increments])
        return settings

    def _by_hand(self, others: OtherSpaces, observer: Observer, grid: TimeGrid) -> Plan:
        """By default it is the whole tree if that is small and the noise smooth, and else a sample."""
        formula, method, dimension = self.formula, self.method, observer.dynamics.dimension
        if isinstance(method, SparseGrid):
            self._check_cubature(Problem(observer.dynamics, observer))
        elif observer.needs_samples:
            if formula is not None or (method is not None and method.needs_formula):
                raise ValueError(
                    f"{observer.needs_samples}, which a cubature formula's paths cannot do. Give a "
                    "tolerance, or use sc.QuasiMonteCarlo or sc.MonteCarlo without a formula."
                )
            method = method or QuasiMonteCarlo(DEFAULT_SAMPLES)
        if not observer.dynamics.noise.is_finite:
            if (
                formula is not None
                or self.integrator is not None
                or (method is not None and method.needs_formula)
            ):
                raise ValueError(
                    "cubature formulas and their integrators need finitely many Brownian motions. Give the "
                    "noise terms=, or use sc.QuasiMonteCarlo, sc.MonteCarlo or a tolerance."
                )
            method = method or QuasiMonteCarlo(DEFAULT_SAMPLES)
        self._check_dimension(dimension)
        if method is None:
            steps = grid.including(observer.dates, observer.dynamics.breaks).steps
            suits_tree = _is_small_tree(formula, dimension, steps)
            if suits_tree and formula is None and self.integrator is None:
                suits_tree = not has_rough_noise(Problem(observer.dynamics, observer), grid.times[-1])
            method = Tree() if suits_tree else QuasiMonteCarlo(DEFAULT_SAMPLES)
        if formula is None and method.needs_formula:
            formula = _default_formula(dimension)
        problem = Problem(observer.dynamics, observer, formula, self.integrator, others)
        grids = _halvings(grid.including(observer.dates)) if self.extrapolate else [grid]
        grids = [problem.completed(each) for each in grids]
        method.check(problem, grids[-1])
        arrays = [each.times for each in grids] + ([formula.weights, formula.increments] if formula else [])
        settings = {
            "scheme digest": _digest(arrays),
            "method": repr(method) + (", extrapolated" if len(grids) > 1 else ""),
            "formula": "Gaussian Ninomiya–Victoir paths" if formula is None else repr(formula),
            "integrator": repr(problem.integrator),
        }
        return Plan(problem, method, grids, settings)


def has_rough_noise(problem: Problem, end: float) -> bool:
    """Whether a noise jumps or dies out where paths go. A formula's paths then tend to a wrong value."""
    times = np.array([end])
    with suppress(Stopped), TaskRunner.here(problem, times) as runner:
        found = ROUGH_NOISE(runner, Constraints(natural_scheme(problem), TimeGrid.of(1, times)), Evidence())
        return found.rough_noise is not None
    return False


def _digest(arrays: list[Array]) -> str:
    return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()[:16]


def _halvings(grid: TimeGrid) -> list[TimeGrid]:
    """The grid with a half and, if possible, a quarter of its steps; coarsest first."""
    grids = [coarse for parts in (4, 2, 1) if (coarse := grid.coarsened(parts)) is not None]
    if len(grids) < 2:
        needed = sorted({*grid.outputs, *grid.dates})
        raise ValueError(f"extrapolation needs an even number of steps up to each output time, got {needed}.")
    return [replace(each, fineness=1) for each in grids]


def _is_small_tree(formula: Formula | None, dimension: int, steps: int) -> bool:
    def fits(paths: int) -> bool:
        return steps * math.log(max(paths, 1)) <= math.log(4 * DEFAULT_SAMPLES)

    try:  # degree 5 takes more paths than dimension², so a formula of no use is never built
        return (
            fits(len(formula)) if formula else fits(dimension**2) and fits(len(_default_formula(dimension)))
        )
    except TooLargeError:
        return False


def _default_formula(dimension: int) -> Formula:
    if dimension == 0:
        return trusted_formula(np.ones(1), np.ones((1, 1, 1)), 5)
    return cubature.formula(5, dimension)
