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
from spdecub.schemes.base import Scheme, Step
from spdecub.schemes.splitting import Splitting, has_flows, splitting_scheme
from spdecub.thresholds import ITO_STEP

_MARGIN = 1 + 1e-6  # so that round-off takes no state over the edge
_FAR = 1e4  # deviations, from which the edge skews a move by less than round-off would
_WIDE_STEP = 2.0**-5  # deviations, for a second difference
_BISECTIONS = 12


class SquareRoot(Splitting):
    """The drift's flow, and a move along each noise field with Itô's mean and variance that ends at its edge.

    The edge is where the variance σ², continued as a parabola, vanishes. The move is Andersen's quadratic or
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


class _NoiseLast(SquareRoot):
    directions = (False,)


def _inverse_distance(field: BoundField, time: float, state: Array, deviation: Array, root: float) -> Array:
    """One over the distance to the nearest edge in deviations; negative if that lies ahead."""

    def variances(deviations: Array | float) -> Array:
        """So far along the field, in units of those at the state."""
        values = field.layout.project(field.unchecked(time, state + deviations * deviation))
        return np.broadcast_to(np.nan_to_num(root * values) ** 2 / deviation**2, state.shape)

    # The side that leads away from the edge is the one that is sure to be in the domain.
    ahead, behind = variances(ITO_STEP), variances(-ITO_STEP)
    slopes = (np.maximum(ahead, behind) - 1) / ITO_STEP
    slopes = np.where(np.isfinite(slopes), np.maximum(slopes, 0), 0)
    steepest = np.arange(len(state)), slopes.argmax(axis=1)
    slope, side = slopes[steepest], np.nan_to_num(np.sign(ahead - behind)[steepest])
    # A variance that is concave, as y (1 − y), ends before its tangent does.
    wide_slope = (variances(_WIDE_STEP * side[:, None])[steepest] - 1) / _WIDE_STEP
    concavity = np.where(wide_slope < slope, slope - wide_slope, 0) / (_WIDE_STEP - ITO_STEP)
    slope = slope + ITO_STEP * concavity
    return _MARGIN * side * (slope + np.sqrt(slope**2 + 4 * concavity)) / 2


def _bounded(normals: Array, inverse_distance: Array) -> Array:
    """Numbers of mean 0 and variance 1 that grow with the `normals`, and do not pass the edge."""
    is_near = np.abs(inverse_distance) > 1 / _FAR
    scale = np.where(is_near, inverse_distance, 1)
    remaining = quadratic_exponential(scale**2, np.sign(scale) * normals, gaussian=True)
    return np.where(is_near, (remaining - 1) / scale, normals)


def _within_domain(field: BoundField, time: float, state: Array, move: Array) -> Array:
    """The moved states. A long move may pass a second edge, and is then taken back to that."""

    def is_alive(states: Array) -> Array:
        values = field.unchecked(time, states)
        return np.broadcast_to(np.isfinite(values).all(axis=0) & values.any(axis=0), len(states))

    end = state + move
    rows = np.flatnonzero(~is_alive(end) & move.any(axis=1))
    if len(rows):
        inside, outside = state[rows], end[rows]
        with only_rows(rows):
            for _ in range(_BISECTIONS):
                middle = (inside + outside) / 2
                is_inside = is_alive(middle)[:, None]
                inside, outside = np.where(is_inside, middle, inside), np.where(is_inside, outside, middle)
        end[rows] = inside
    end[np.abs(end) <= 4 * (_MARGIN - 1) * np.abs(state)] = 0  # so that an extinct state is exactly that
    return end


def _applies(dynamics: Dynamics, observer: Observer, end: float) -> bool:
    return dynamics.layout.space is None and dynamics.is_ito and has_flows(dynamics, observer, end)


SQUARE_ROOT = splitting_scheme("splitting with moves that stop at the noise's root", _applies, SquareRoot)
"""No run begins with it. The check for rough noise calls for it."""
SQUARE_ROOT_LAST = Scheme("the same with the noise last", _applies, _NoiseLast, convolves_noise=False)
"""Paths that end with the drift have all left the edge, so they miss what lies very close to it."""
