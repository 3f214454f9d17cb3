"""The mild form with the double integrals of an Itô noise whose amplitude depends on the state."""

import math
from collections.abc import Sequence

import numpy as np

from spdecub._typing import Array
from spdecub.equation.dynamics import Dynamics
from spdecub.equation.merging import merged
from spdecub.integrators.exponential import Integrator
from spdecub.observables.observer import Integrand, Observer
from spdecub.schemes.base import Drive, Scheme, Step
from spdecub.schemes.mild import MILD, Mild
from spdecub.spaces.layout import View


class Platen(Mild):
    """For one term σ(t, u) dW with a pointwise σ, whose Brownian motions all commute.

    It reads σ one deviation to either side of where the step leads without noise. That gives weak order 2
    and needs no derivative (P. Kloeden and E. Platen, Numerical Solution of Stochastic Differential
    Equations, 1992, section 15.1).
    """

    def __init__(self, dynamics: Dynamics, integrands: Sequence[Integrand], integrator: Integrator) -> None:
        super().__init__(dynamics, integrands, integrator)
        (self._term,) = dynamics.noise.terms
        self._deviation = np.sqrt(self._term.modes.variance, dtype=dynamics.layout.precision)
        self._quarter_inverse = 0.25 / np.where(self._deviation > 0, self._deviation, np.inf)
        self.order, self.effort = 2, self.effort + 0.3

    def _noise(self, step: Step, view: View, calm: Array, drive: Drive) -> Array:
        layout, term, later = self.dynamics.layout, self._term, step.within(step.time + step.h)
        here, centre = term.amplitude(step.within(step.time), view), layout.values(later, calm)
        deviation, amount = math.sqrt(step.h) * self._deviation, term.modes(drive[1])
        move = deviation * here
        ahead, behind = (term.amplitude(later, layout.view_values(u)) for u in (centre + move, centre - move))
        twice = amount * amount
        twice *= self._quarter_inverse / math.sqrt(step.h)
        twice -= deviation / 4
        mean = 0.25 * (ahead + behind) + 0.5 * here
        parts = [mean * amount + (ahead - behind) * twice, *(mean * term.modes(each) for each in drive[2:])]
        first, *others = (
            smooth(term.change(v)) for smooth, v in zip(self._smoothings(step.h), parts, strict=True)
        )
        return sum(others, first)


def _applies(dynamics: Dynamics, observer: Observer, end: float) -> bool:
    """Affine noise has an exact flow, which splitting follows for less."""
    terms = dynamics.noise.terms
    if (
        not dynamics.is_ito
        or all(term.is_affine for term in terms)
        or not MILD.applies(dynamics, observer, end)
    ):
        return False
    term, *others = _as_one_term(dynamics).noise.terms
    return not others and term.has_flow and term.amplitude.is_pointwise and not term.is_additive


def _as_one_term(dynamics: Dynamics) -> Dynamics:
    return merged(dynamics, linear=True)


PLATEN = Scheme("mild form with Platen's double integrals", _applies, Platen, _as_one_term)
