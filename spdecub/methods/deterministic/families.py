"""The kinds of path that cubature may take, each on a sequence of ever more steps."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from spdecub import cubature
from spdecub.cubature import Formula, tables
from spdecub.cubature.limits import TooLargeError
from spdecub.engine.problem import Problem
from spdecub.engine.scheme_choice import plain_splitting, shortlist
from spdecub.engine.tasks import Runner
from spdecub.engine.time_grid import TimeGrid
from spdecub.engine.time_loop import order_of_paths
from spdecub.methods.deterministic.formula_paths import CloudPaths, TreePaths
from spdecub.methods.deterministic.gaussian_paths import GaussianPaths
from spdecub.methods.deterministic.integrand import Integrand, OutOfReach
from spdecub.methods.deterministic.romberg import Orders
from spdecub.methods.deterministic.spaces import Spaces, cheapest_resolution
from spdecub.sampling.coupling import Coupling
from spdecub.schemes.base import Scheme
from spdecub.schemes.dispersive import SPLIT_FLOWS
from spdecub.schemes.linear_splitting import LINEAR_SPLITTING
from spdecub.schemes.splitting import MERGED_SPLITTING
from spdecub.schemes.transitions import TRANSITIONS

_BULIRSCH = 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256
"""Closer counts would amplify the errors of the values; with these, the weights' sizes add up to under 10."""
_CONSECUTIVE = tuple(range(1, 17))
"""For trees, whose values have no error, and whose size each further step multiplies."""
_SPLITTINGS = TRANSITIONS, SPLIT_FLOWS, LINEAR_SPLITTING, MERGED_SPLITTING


class Family(NamedTuple):
    """Each step of the coarsest grid is cut into the `counts` in turn."""

    name: str
    scheme: Scheme
    orders: Orders
    counts: Sequence[int]
    integrand: Callable[[TimeGrid], Integrand]
    formula: Formula | None = None

    @property
    def pieces(self) -> int:
        """Of a path in one step, each with its own increments."""
        return 1 if self.formula is None else self.formula.increments.shape[1]


def splitting_of(problem: Problem, end: float) -> Scheme:
    """One that follows the flow of each noise field. An unresolved fast mode shows in it at order 1."""
    for scheme in _SPLITTINGS:
        if scheme.applies(problem.dynamics, problem.observer, end):
            return scheme
    raise OutOfReach("the noise has no flows to follow")


def orders_of(problem: Problem, scheme: Scheme) -> Orders:
    """The mean of a splitting and its adjoint errs by even powers of the step only (K. Oshima, J. Teichmann
    and D. Velušček, Ann. Appl. Probab. 22, 2012)."""
    if problem.formula is not None:
        return Orders(order_of_paths(problem), 1 if problem.formula.is_symmetric else 0.5)
    order = problem.stepper(scheme).order
    is_even = scheme.follows_flows and problem.dynamics.transition is None and problem.dynamics.dimension
    return Orders(2, 2) if is_even or math.isinf(order) else Orders(order, 1)


def on_gaussian_paths(runner: Runner, grid: TimeGrid, refine: bool, seed: int) -> Family:
    """Exact steps where there are any, since splitting would need as many as the generator is stiff."""
    problem, end = runner.problem, float(grid.times[-1])
    scheme, coarsest = shortlist(problem, end)[0], 0
    is_exact = math.isinf(problem.stepper(scheme).order)
    if not is_exact or refine or problem.is_mesh or problem.positive_parts:
        scheme = splitting_of(problem, end)
        coarsest = cheapest_resolution(runner, Coupling(grid, scheme), seed)
    spaces = Spaces.of(problem, refine, coarsest)
    exact_flows = problem.stepper(scheme).has_substeps
    integrand = partial(GaussianPaths, runner, scheme=scheme, spaces=spaces, exact_flows=exact_flows)
    return Family("sparse grids", scheme, orders_of(problem, scheme), _BULIRSCH, integrand)


def on_tree(problem: Problem, formula: Formula, refine: bool, max_paths: int | None = None) -> Family:
    integrand = partial(
        TreePaths, problem, formula=formula, spaces=Spaces.of(problem, refine), max_paths=max_paths
    )
    return _on_formula("trees", problem, formula, _CONSECUTIVE, integrand)


def on_clouds(problem: Problem, formula: Formula, refine: bool, seed: int) -> Family:
    integrand = partial(CloudPaths, problem, formula=formula, spaces=Spaces.of(problem, refine), seed=seed)
    return _on_formula("recombined clouds", problem, formula, _BULIRSCH, integrand)


def _on_formula(
    kind: str,
    problem: Problem,
    formula: Formula,
    counts: Sequence[int],
    integrand: Callable[[TimeGrid], Integrand],
) -> Family:
    scheme = plain_splitting(problem)
    orders = orders_of(problem.for_cubature(formula), scheme)
    return Family(f"{kind} of degree {formula.degree}", scheme, orders, counts, integrand, formula)


def formulas_for(problem: Problem) -> list[Formula]:
    """All of degree 5 or more. A model's own steps gain nothing from a higher one."""
    dimension = problem.dynamics.dimension
    higher = [degree for degree, own in tables.stored() if own == dimension and degree > 5]
    degrees = [5] if problem.dynamics.transition else [5, *higher]
    try:
        return [cubature.formula(degree, dimension) for degree in degrees]
    except (TooLargeError, ValueError):
        raise OutOfReach(f"there is no formula for {dimension:,} noises") from None
