"""Which scheme a run takes."""

import math

from spdecub.engine.problem import Problem
from spdecub.schemes.base import Scheme
from spdecub.schemes.mild import MILD
from spdecub.schemes.registry import SCHEMES
from spdecub.schemes.splitting import SPLITTING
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


def shortlist(problem: Problem, end: float) -> list[Scheme]:
    """To a tolerance: the cheapest scheme that applies, and a rival, of another family if there is one."""
    problems = [problem, *problem.sampler.members]
    applicable = [
        scheme
        for scheme in SCHEMES
        if all(scheme.applies(each.dynamics, each.observer, end) for each in problems)
    ]
    if not applicable:  # they differ in kind, as where a parameter of zero hides a term
        return [natural_scheme(problem)]
    for scheme in applicable:
        if math.isinf(problem.stepper(scheme).order):
            return [scheme]
    best, *others = sorted(applicable, key=lambda scheme: problem.stepper(scheme).price)
    rivals = [scheme for scheme in others if scheme.follows_flows != best.follows_flows]
    return [best, *(rivals or others)[:1]]
