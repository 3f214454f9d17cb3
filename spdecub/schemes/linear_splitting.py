"""Splitting for du = A u dt + u Σ g_j dB^j in Itô's form."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from spdecub._typing import Array
from spdecub.equation.dynamics import Dynamics
from spdecub.equation.merging import merged
from spdecub.integrators.exponential import Integrator, StepControl
from spdecub.observables.observer import Integrand, Observer
from spdecub.schemes.base import Step
from spdecub.schemes.splitting import Splitting, has_flows, splitting_scheme


class LinearSplitting(Splitting):
    """The noise has the flow exp(Σ g_j ΔB_j − ½ h Σ g_j²), with Itô's correction in it.

    Only exp(hA) is left of the drift, so a step is one pair of transforms.
    """

    def __init__(self, dynamics: Dynamics, integrands: Sequence[Integrand], integrator: Integrator) -> None:
        super().__init__(replace(dynamics, is_ito=False), integrands, integrator)
        terms = dynamics.noise.terms
        self._slopes = [cast(Array, term.amplitude.structure(0.0).slope) for term in terms]
        self._variance = sum(term.modes.variance * g**2 for term, g in zip(terms, self._slopes, strict=True))

    def _noise_flows(
        self,
        step: Step,
        control: StepControl,
        time: float,
        state: Array,
        increments: Array,
        order: tuple[int, ...],
    ) -> Array:
        layout, noise = self.dynamics.layout, self.dynamics.noise
        exponent = noise.amount(0, increments) * self._slopes[0] - step.h / 2 * self._variance
        for j, slope in enumerate(self._slopes[1:], 1):
            exponent += noise.amount(j, increments) * slope
        values = layout.values(time, state)
        growth = np.exp(exponent, out=exponent)
        return layout.moved(state, values, np.multiply(growth, values, out=growth))


def _applies(dynamics: Dynamics, observer: Observer, end: float) -> bool:
    terms = dynamics.noise.terms
    if not (dynamics.is_ito and terms and has_flows(dynamics, observer, end)):
        return False
    if replace(dynamics, is_ito=False).has_drift or any(term.amplitude.flow for term in terms):
        return False
    return all(term.is_affine and term.amplitude.structure(0.0).offset is None for term in terms)


def _form(dynamics: Dynamics) -> Dynamics:
    return merged(dynamics, linear=True) if len(dynamics.noise.terms) > 1 else dynamics


LINEAR_SPLITTING = splitting_scheme(
    "splitting with the exact flow of linear noise", _applies, LinearSplitting, _form
)
