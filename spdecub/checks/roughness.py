"""Finding Itô noise that jumps in the state, or dies out like a square root.

Following a field's flow needs Itô's correction, and that needs a bounded slope. Where there is none, the
flows converge to another equation, on which all levels agree. Only Euler's steps then find the truth.
"""

from contextlib import suppress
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
from spdecub.schemes.base import Scheme
from spdecub.schemes.mild import MILD_ON_ROUGH_NOISE
from spdecub.schemes.splitting import MERGED_SPLITTING
from spdecub.thresholds import ROUGH_BEND, STEEP_BEND

_PATHS = 256  # they reach four deviations out
_STEPS = 16, 128  # the first take some ten milliseconds, and are mostly enough


def _look(runner: Runner, constraints: Constraints, evidence: Evidence) -> Constraints:
    problem, grid = runner.problem, constraints.grid
    dynamics = problem.dynamics
    has_flows = dynamics.transition is None and all(term.has_flow for term in dynamics.noise.terms)
    if not (dynamics.is_ito and has_flows and grid.steps) or all(t.is_affine for t in dynamics.noise.terms):
        return constraints
    scheme = constraints.scheme if constraints.scheme.follows_flows else MERGED_SPLITTING
    paths = int(np.clip(problem.batch // 16, 4, _PATHS))
    # Long steps also reach the end of a root from which the equation keeps away, so short ones must confirm.
    for steps in _STEPS:
        (found,) = runner.run([_Roughness(TimeGrid.of(steps, grid.times[-1:]), scheme, paths)])
        if not found.any():
            return constraints
    name = _suspects(problem, scheme)[found.argmax()].name
    return replace(constraints, scheme=MILD_ON_ROUGH_NOISE, rough_noise=name)


ROUGH_NOISE = Check("noise that is rough in the state", Stage.EQUATION, _look)


def _suspects(problem: Problem, scheme: Scheme) -> list[BoundField]:
    return [term.amplitude for term in problem.stepper(scheme).dynamics.noise.terms if not term.is_affine]


class _Roughness(PilotRun):
    def __call__(self, problem: Problem) -> Array:
        layout, fields, values = problem.dynamics.layout, _suspects(problem, self.scheme), []
        found = np.zeros(len(fields), dtype=bool)
        # Where the noise has died out, steps would be halved without end.
        states = zip(self.grid.times, self.states(problem, Halving(most=6), backward=False), strict=True)
        with suppress(BlowUpError), np.errstate(all="ignore"):
            for time, state in islice(states, 1, None):  # a start on a root's end may be left for good
                values.append(layout.values(time, state[:, : layout.width]))
                if len(values) > 3:
                    lines, values = (np.hstack(values[:-1]), np.hstack(values[1:])), values[-1:]
                    if (found := np.array([_bends(field, time, *lines) for field in fields])).any():
                        break
        return found


def _bends(field: BoundField, time: float, start: Array, end: Array) -> bool:
    """Whether the field bends too sharply on the line between any two states, given by their values.

    Each round closes in on the half with the largest second difference. That falls by 4 where the field is
    smooth, by 2 at a kink, by √2 at a root and not at all at a jump.
    """

    def read(shares: Array) -> Array:
        values = start + shares.reshape(-1, *[1] * len(field.layout.shape)) * (end - start)
        sampled = field(time, field.layout.view_values(values))
        return np.broadcast_to(sampled, values.shape).swapaxes(0, 1).reshape(len(shares), -1)

    left = np.zeros(start.shape[1])
    samples = np.stack([read(left + share) for share in (0, 0.5, 1)])
    scale = np.abs(samples).max(axis=(0, 2))
    scale = np.maximum(scale, scale.max() / 16)  # or a line that just crosses a kink at zero would look rough
    for depth in range(1, 17):
        spacing = 0.5 ** (depth + 1)
        five = np.stack([samples[0], read(left + spacing), samples[1], read(left + 3 * spacing), samples[2]])
        bends = np.abs(np.diff(five, 2, axis=0)).max(axis=2)
        rows = np.flatnonzero(bends.max(axis=0) > ROUGH_BEND * scale)
        if not len(rows) or (depth == 6 and (bends > STEEP_BEND * scale).any()):
            return bool(len(rows))
        window = bends.argmax(axis=0)[rows]
        samples = five[window + np.arange(3)[:, None], rows]
        left, scale, start, end = left[rows] + window * spacing, scale[rows], start[:, rows], end[:, rows]
    return True
