"""Finding Itô noise that jumps in the state, or dies out like a square root.

Following a field's flow needs Itô's correction, and that needs a bounded slope. Where there is none, the
flows converge to another equation, on which all levels agree. Steps in Itô's own form find the truth.
"""

from dataclasses import replace
from itertools import islice

import numpy as np

from spdecub._typing import Array
from spdecub.checks.base import Check, Constraints, Evidence, Stage
from spdecub.checks.pilot_paths import PilotRun
from spdecub.engine.problem import Problem
from spdecub.engine.tasks import Runner
from spdecub.engine.time_grid import TimeGrid
from spdecub.equation.vector_field import BoundField
from spdecub.errors import BlowUpError
from spdecub.integrators.step_control import Halving
from spdecub.schemes.aligned_white import ALIGNED_ON_ROUGH_NOISE
from spdecub.schemes.base import Scheme
from spdecub.schemes.mild import MILD, MILD_ON_ROUGH_NOISE
from spdecub.schemes.splitting import MERGED_SPLITTING
from spdecub.schemes.square_root import SQUARE_ROOT
from spdecub.thresholds import ROUGH_BEND, STEEP_BEND

_PATHS = 256  # they reach four deviations out
_STEPS = 16, 128  # the first take some ten milliseconds, and are mostly enough
_LINES = 3  # of each path, that are searched together
_FIRST_MOMENT = 2.0**-10  # of a step
_REACH = 8  # deviations
_SMOOTH, _ROOT, _JUMP = 0, 1, 2

SCHEMES_ON_ROUGH_NOISE = SQUARE_ROOT, ALIGNED_ON_ROUGH_NOISE, MILD_ON_ROUGH_NOISE
"""A run takes one of these only if this check has asked for it."""


def _look(runner: Runner, constraints: Constraints, evidence: Evidence) -> Constraints:
    problem, grid = runner.problem, constraints.grid
    dynamics = problem.dynamics
    terms, end = dynamics.noise.terms, float(grid.times[-1])
    if not (dynamics.is_ito and grid.steps) or dynamics.transition or all(t.is_affine for t in terms):
        return constraints
    if all(term.has_flow for term in terms):
        scheme = constraints.scheme if constraints.scheme.follows_flows else MERGED_SPLITTING
    elif all(term.is_additive for term in terms):
        return constraints
    else:
        scheme = MILD
    paths = int(np.clip(problem.batch // 16, min(4, problem.batch), _PATHS))
    # Long steps also reach the end of a root from which the equation keeps away, so short ones must confirm.
    for steps in _STEPS:
        (found,) = runner.run([_Roughness(TimeGrid.of(steps, grid.times[-1:]), scheme, paths)])
        if not found.any():
            return constraints
    name = _suspects(problem, scheme)[found.argmax()].name
    choices = [SQUARE_ROOT] if found.max() == _ROOT else []
    suitable = (
        each for each in [*choices, ALIGNED_ON_ROUGH_NOISE] if each.applies(dynamics, problem.observer, end)
    )
    return replace(constraints, scheme=next(suitable, MILD_ON_ROUGH_NOISE), rough_noise=name)


ROUGH_NOISE = Check("noise that is rough in the state", Stage.EQUATION, _look)


def _suspects(problem: Problem, scheme: Scheme) -> list[BoundField]:
    return [term.amplitude for term in problem.stepper(scheme).dynamics.noise.terms if not term.is_affine]


class _Roughness(PilotRun):
    """For each suspect, what it has where these paths go."""

    def __call__(self, problem: Problem) -> Array:
        layout, fields = problem.dynamics.layout, _suspects(problem, self.scheme)
        found, values = np.full(len(fields), _SMOOTH), [self._just_after_the_start(problem)]
        # Where the noise has died out, steps would be halved without end.
        states = zip(self.grid.times, self.states(problem, Halving(most=6), backward=False), strict=True)
        try:
            with np.errstate(all="ignore"):
                for time, state in islice(states, 1, None):
                    values.append(layout.values(time, state[:, : layout.width]))
                    if time == self.grid.times[1]:
                        values[0] = _staggered(*values)
                    if len(values) > _LINES:
                        lines, values = (np.hstack(values[:-1]), np.hstack(values[1:])), values[-1:]
                        found = np.array([_roughness(field, time, *lines) for field in fields])
                        if found.any():
                            break
        except BlowUpError:  # as where a flow runs over the end of np.sqrt(y)
            with np.errstate(all="ignore"):
                found = np.array(
                    [_ends_nearby(field, values[-1], self.grid.durations[0]) for field in fields]
                )
        return found

    def _just_after_the_start(self, problem: Problem) -> Array:
        """The values. A start on a root's end may be left for good, and Itô's drift tells to which side."""
        layout, drift, start = problem.dynamics.layout, problem.dynamics.drift, problem.start(self.paths)
        own = start[:, : layout.width]
        if drift is not None:
            with problem.observer.drawn(start), np.errstate(all="ignore"):
                own = own + np.nan_to_num(_FIRST_MOMENT * self.grid.durations[0] * drift.rates(0.0, own))
        return layout.values(0.0, own)


def _staggered(start: Array, end: Array) -> Array:
    """Other starts on the same lines. All paths may have one first line, and one search may lose a root."""
    shares = np.linspace(0, 0.5, end.shape[1]).reshape(-1, *[1] * (end.ndim - 2))
    return start + shares * (end - start)


def _ends_nearby(field: BoundField, values: Array, h: float) -> int:
    """A root, if the field is undefined within the reach of one step's noise."""
    move = _REACH * np.sqrt(h) * field(0.0, field.layout.view_values(values))
    beyond = [field(0.0, field.layout.view_values(values + side * move)) for side in (1, -1)]
    return _ROOT if np.isfinite(move).all() and np.isnan(beyond).any() else _SMOOTH


def _roughness(field: BoundField, time: float, start: Array, end: Array) -> int:
    """What the field has on the line between any two states, given by their values.

    Each round closes in on the half with the largest second difference. That falls by 4 where the field is
    smooth, by 2 at a kink, by √2 at a root and not at all at a jump.
    """

    def read(shares: Array) -> Array:
        values = start + shares.reshape(-1, *[1] * len(field.layout.shape)) * (end - start)
        sampled = field(time, field.layout.view_values(values))
        return np.broadcast_to(sampled, values.shape).swapaxes(0, 1).reshape(len(shares), -1)

    left = np.zeros(start.shape[1])
    samples = np.stack([read(left + share) for share in (0, 0.5, 1)])
    if np.isnan(samples).any():
        return _ROOT
    scale = np.abs(samples).max(axis=(0, 2))
    scale = np.maximum(scale, scale.max() / 16)  # or a line that just crosses a kink at zero would look rough
    is_steep = False
    for depth in range(1, 17):
        spacing = 0.5 ** (depth + 1)
        five = np.stack([samples[0], read(left + spacing), samples[1], read(left + 3 * spacing), samples[2]])
        bends = np.abs(np.diff(five, 2, axis=0)).max(axis=2)
        if depth == 6:
            is_steep = bool((bends > STEEP_BEND * scale).any())
        rows = np.flatnonzero(bends.max(axis=0) > ROUGH_BEND * scale)
        if not len(rows):
            return _JUMP if is_steep else _SMOOTH
        window = bends.argmax(axis=0)[rows]
        samples = five[window + np.arange(3)[:, None], rows]
        left, scale, start, end = left[rows] + window * spacing, scale[rows], start[:, rows], end[:, rows]
    sizes = np.abs(samples).max(axis=0) / scale[:, None]
    is_rough = np.abs(np.diff(samples, 2, axis=0))[0] > ROUGH_BEND * scale[:, None]
    return _ROOT if np.median(sizes[is_rough]) < STEEP_BEND else _JUMP
