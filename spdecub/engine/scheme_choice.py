"""Which scheme a run takes."""

import math

from spdecub.engine.problem import Problem
from spdecub.schemes.aligned_white import ALIGNED_ON_ROUGH_NOISE
from spdecub.schemes.base import Scheme
from spdecub.schemes.dispersive import (
    DISPERSIVE,
    SPLIT_FLOWS,
    SPLIT_MILD,
    SPLIT_MILD_ON_INCREMENTS,
    is_dispersive,
    starts_on_a_plateau,
)
from spdecub.schemes.linear_splitting import LINEAR_SPLITTING
from spdecub.schemes.mild import MILD, MILD_ON_INCREMENTS, MILD_ON_ROUGH_NOISE
from spdecub.schemes.registry import SCHEMES
from spdecub.schemes.splitting import SPLITTING
from spdecub.schemes.square_root import SQUARE_ROOT, SQUARE_ROOT_LAST
from spdecub.schemes.transitions import TRANSITIONS


def plain_splitting(problem: Problem) -> Scheme:
    """The scheme that follows each noise field as it was stated."""
    return SPLITTING if problem.dynamics.transition is None else TRANSITIONS


def natural_scheme(problem: Problem) -> Scheme:
    """On given steps: splitting, unless the noise has many modes, or the generator takes it exactly."""
    dynamics, terms = problem.dynamics, problem.dynamics.noise.terms
    if problem.formula is not None or problem.given_integrator or dynamics.transition or not terms:
        return plain_splitting(problem)
    is_constant = all(term.is_additive and term.is_affine for term in terms)
    if (is_constant and not dynamics.semigroup.is_zero) or not dynamics.noise.is_finite:
        return MILD
    return SPLITTING


def steady_scheme(problem: Problem, end: float) -> Scheme:
    """The natural one, unless the equation is dispersive."""
    return next((each for each in DISPERSIVE if _applies(each, problem, end)), natural_scheme(problem))


def scheme_on_given_steps(problem: Problem, end: float) -> Scheme:
    """On smooth data φ-functions do better than splitting, and the user's own choice stands anyway."""
    if problem.formula is None and problem.given_integrator is None:
        scheme = steady_scheme(problem, end)
        if scheme in DISPERSIVE and starts_on_a_plateau(problem.dynamics, end):
            return scheme
    return natural_scheme(problem)


def second_opinion(problem: Problem, scheme: Scheme, end: float) -> Scheme:
    """For an audit: one on the same normal numbers, which does not share a plateau of this scheme."""
    if scheme == SQUARE_ROOT:
        return SQUARE_ROOT_LAST
    if scheme in (*DISPERSIVE, LINEAR_SPLITTING) or not is_dispersive(problem.dynamics, end):
        return scheme
    if scheme.follows_flows:
        return SPLIT_FLOWS if problem.dynamics.has_drift else scheme
    return SPLIT_MILD if _applies(SPLIT_MILD, problem, end) else scheme


def on_rough_noise(found: Scheme) -> Scheme:
    """On given steps, in the place of the scheme that the check for rough noise has `found`."""
    return MILD if found in (MILD_ON_ROUGH_NOISE, ALIGNED_ON_ROUGH_NOISE) else found


def on_increments(scheme: Scheme) -> Scheme:
    """The same steps, with the Brownian increments themselves as their first normal numbers."""
    if scheme.follows_flows:
        return scheme
    return SPLIT_MILD_ON_INCREMENTS if scheme == SPLIT_MILD else MILD_ON_INCREMENTS


def shortlist(problem: Problem, end: float) -> list[Scheme]:
    """To a tolerance: the cheapest scheme that applies, and a rival, of another family if there is one."""
    applicable = [scheme for scheme in SCHEMES if _applies(scheme, problem, end)]
    applicable = [scheme for scheme in applicable if scheme in DISPERSIVE] or applicable
    if not applicable:  # they differ in kind, as where a parameter of zero hides a term
        return [natural_scheme(problem)]
    for scheme in applicable:
        if math.isinf(problem.stepper(scheme).order):
            return [scheme]
    best, *others = sorted(applicable, key=lambda scheme: problem.stepper(scheme).price)
    rivals = [scheme for scheme in others if scheme.follows_flows != best.follows_flows]
    return [best, *(rivals or others)[:1]]


def _applies(scheme: Scheme, problem: Problem, end: float) -> bool:
    problems = [problem, *problem.sampler.members]
    return all(scheme.applies(each.dynamics, each.observer, end) for each in problems)
