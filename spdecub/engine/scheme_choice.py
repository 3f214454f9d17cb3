"""Which scheme a run takes."""

import math

from spdecub.engine.problem import Problem
from spdecub.schemes.aligned_white import ALIGNED_ON_ROUGH_NOISE
from spdecub.schemes.base import Scheme
from spdecub.schemes.dispersive import DISPERSIVE, SPLIT_MILD, SPLIT_MILD_ON_INCREMENTS, phase_of_noise
from spdecub.schemes.mild import MILD, MILD_ON_INCREMENTS, MILD_ON_ROUGH_NOISE
from spdecub.schemes.registry import SCHEMES
from spdecub.schemes.splitting import SPLITTING
from spdecub.schemes.transitions import TRANSITIONS
from spdecub.thresholds import PLATEAU_PHASE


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


def scheme_on_given_steps(problem: Problem, end: float) -> Scheme:
    """The natural one, unless φ-functions would be on a plateau and the user has not chosen a solver."""
    if problem.formula is None and problem.given_integrator is None:
        for scheme in DISPERSIVE:
            if _applies(scheme, problem, end) and phase_of_noise(problem.dynamics, end) > PLATEAU_PHASE:
                return scheme
    return natural_scheme(problem)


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
