"""Steps for an SDE whose Itô noise dies out like a square root, and whose paths reach that edge."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spdecub._typing import Array
from spdecub.equation.dynamics import Dynamics
from spdecub.equation.vector_field import BoundField
from spdecub.integrators.exponential import Integrator, StepControl
from spdecub.integrators.square_root import quadratic_exponential
from spdecub.noise.draws import only_rows
from spdecub.observables.observer import Integrand, Observer
from spdecub.schemes.base import Step
from spdecub.schemes.splitting import Splitting, has_flows, splitting_scheme
from spdecub.thresholds import ITO_STEP

_MARGIN = 1 + 1e-6  # so that round-off takes no state over the edge
_FAR = 1e4  # deviations, from which the edge skews a move by less than round-off would
_BISECTIONS = 12


class SquareRoot(Splitting):
    """The drift's flow, and a move along each noise field with Itô's mean and variance that ends at its edge.

    The edge is where the variance σ², continued linearly, vanishes. The move is Andersen's quadratic or
    exponential one. It needs no Itô correction, which would point out of the domain where Feller's condition
    is violated by far.
    """

    def __init__(self, dynamics: Dynamics, integrands: Sequence[Integrand], integrator: Integrator) -> None:
        super().__init__(replace(dynamics, is_ito=False), integrands, integrator)
        self.order = 1

    def _noise_flows(
        self,
        step: Step,
        control: StepControl,
        time: float,
        state: Array,
        increments: Array,
        order: tuple[int, ...],
    ) -> Array:
        root = math.sqrt(step.h)
        for index in order:
            field = self.dynamics.noise.terms[index].amplitude
            deviation = root * field.rates(time, state)
            if field.is_additive:
                state = state + deviation * increments[:, index, None] / root
                continue
            edge = _inverse_distance(field, time, state, deviation, root)
            move = deviation * _bounded(increments[:, index] / root, edge)[:, None]
            state = _within_domain(field, time, state, move)
        return state


def _inverse_distance(field: BoundField, time: float, state: Array, deviation: Array, root: float) -> Array:
    """One over the distance to the nearest edge in deviations; negative if that lies ahead."""
    ahead, behind = (
        np.nan_to_num(root * field.layout.project(field.unchecked(time, state + side * deviation))) ** 2
        for side in (ITO_STEP, -ITO_STEP)
    )
    # The side that leads away from the edge is the one that is sure to be in the domain.
    slopes = (np.maximum(ahead, behind) / deviation**2 - 1) / ITO_STEP
    slopes = np.where(np.isfinite(slopes), np.maximum(slopes, 0), 0) * np.sign(ahead - behind)
    slopes = np.broadcast_to(slopes, state.shape)
    return _MARGIN * slopes[np.arange(len(state)), np.abs(slopes).argmax(axis=1)]


def _bounded(normals: Array, inverse_distance: Array) -> Array:
    """Numbers of mean 0 and variance 1 that grow with the `normals`, and do not pass the edge."""
    is_near = np.abs(inverse_distance) > 1 / _FAR
    scale = np.where(is_near, inverse_distance, 1)
    remaining = quadratic_exponential(scale**2, np.sign(scale) * normals, gaussian=True)
    return np.where(is_near, (remaining - 1) / scale, normals)


def _within_domain(field: BoundField, time: float, state: Array, move: Array) -> Array:
    """The moved states. A curved variance, as y (1 − y), may end a little before its tangent does."""

    def is_defined(states: Array) -> Array:
        is_finite = np.isfinite(field.unchecked(time, states)).all(axis=0)
        return np.broadcast_to(is_finite, len(states))

    end = state + move
    rows = np.flatnonzero(~is_defined(end))
    if len(rows):
        inside, outside = state[rows], end[rows]
        with only_rows(rows):
            for _ in range(_BISECTIONS):
                middle = (inside + outside) / 2
                is_inside = is_defined(middle)[:, None]
                inside, outside = np.where(is_inside, middle, inside), np.where(is_inside, outside, middle)
        end[rows] = inside
    return end


def _applies(dynamics: Dynamics, observer: Observer, end: float) -> bool:
    return dynamics.layout.space is None and dynamics.is_ito and has_flows(dynamics, observer, end)


SQUARE_ROOT = splitting_scheme("splitting with moves that stop at the noise's root", _applies, SquareRoot)
"""No run begins with it. The check for rough noise calls for it."""
