"""The mild form with the double integrals of an Itô noise whose amplitude depends on the state."""

import math
from collections.abc import Sequence

import numpy as np

from spdecub._typing import Array
from spdecub.equation.dynamics import Dynamics
from spdecub.equation.noise import NoiseTerm
from spdecub.integrators.mild import Mild
from spdecub.integrators.scheme import Drive, Step
from spdecub.noise.spectral_modes import SpectralModes
from spdecub.observables.observer import Integrand
from spdecub.spaces.layout import View


class Platen(Mild):
    """For one term σ(t, u) dW with a pointwise σ, whose Brownian motions all commute.

    It reads σ one deviation to either side of where the step leads without noise. That gives weak order 2
    and needs no derivative (P. Kloeden and E. Platen, Numerical Solution of Stochastic Differential
    Equations, 1992, section 15.1).
    """

    def __init__(self, dynamics: Dynamics, integrands: Sequence[Integrand]) -> None:
        super().__init__(dynamics, integrands, exact_increments=False)
        (self._term,) = dynamics.noise.terms
        self._deviation = np.sqrt(self._term.modes.variance, dtype=dynamics.layout.precision)
        self._quarter_inverse = 0.25 / np.where(self._deviation > 0, self._deviation, np.inf)
        self.order, self.effort = 2, self.effort + 0.3

    @staticmethod
    def takes(dynamics: Dynamics) -> bool:
        term, *others = dynamics.noise.terms
        return dynamics.is_ito and not others and term.has_flow and _is_pointwise(term)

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


class AlignedWhite(Mild):
    """For one term σ(t, u) dW with white noise, whose law does not change when its modes are rotated.

    Each step turns the noise so that its first number alone drives the slowest mode of the state. Then
    quasi-random points govern that mode, and paths on different steps and spaces stay close in it. The first
    mode also gets its double integral; those of fast modes would lower the order.
    """

    def __init__(self, dynamics: Dynamics, integrands: Sequence[Integrand]) -> None:
        super().__init__(dynamics, integrands, exact_increments=False)
        (self._term,) = dynamics.noise.terms
        self._modes: SpectralModes = self._term.modes  # type: ignore[assignment]
        self._first = self._modes(np.eye(1, dynamics.dimension, dtype=dynamics.layout.precision))
        self.effort += 0.2

    @staticmethod
    def takes(dynamics: Dynamics) -> bool:
        term, *others = dynamics.noise.terms
        is_white = isinstance(term.modes, SpectralModes) and term.modes.is_white and term.operator is None
        is_alone = not others and dynamics.layout.components == 1
        return dynamics.is_ito and is_alone and is_white and _is_pointwise(term)

    def _noise(self, step: Step, view: View, calm: Array, drive: Drive) -> Array:
        layout, term, middle = self.dynamics.layout, self._term, step.time + step.h / 2
        here, root = term.amplitude(middle, view), math.sqrt(step.h)
        move = here * self._first
        amount = self._modes(_turned(drive[1], self._modes.increments(move[0])))
        ahead = term.amplitude(middle, layout.view_values(layout.sample(view) + root * move))
        twice = (drive[1][:, 0] ** 2 / root - root).reshape(-1, *[1] * len(layout.shape)) / 2
        (smooth,) = self._smoothings(step.h)
        return smooth(term.change(here * amount + (ahead - here) * self._first * twice))


def _is_pointwise(term: NoiseTerm) -> bool:
    return not term.is_additive and term.amplitude.is_pointwise


def _turned(rows: Array, directions: Array) -> Array:
    """Each row under the smallest rotation that takes the first axis to its direction, or to minus that."""
    lengths = np.copysign(np.sqrt(np.einsum("ij,ij->i", directions, directions)), directions[:, 0])
    axes = directions / np.where(lengths == 0, 1, lengths)[:, None]
    axes[:, 0] += lengths == 0
    along = (np.einsum("ij,ij->i", axes, rows) + rows[:, 0]) / (1 + axes[:, 0])
    turned = (2 * rows[:, 0] - along)[:, None] * axes
    turned += rows
    turned[:, 0] -= along
    return turned
