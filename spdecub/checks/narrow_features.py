"""Finding barriers, traps and ripples in the state that are so narrow that steps jump over them.

All levels that jump over one agree with each other, on an equation without it. So the fields are read along
the whole of a few paths, and not just where their steps end.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from spdecub._typing import Array
from spdecub.checks.base import Check, Constraints, Doubt, Evidence, Stage
from spdecub.checks.pilot_paths import PilotRun, cheapest
from spdecub.engine.problem import Problem, power_of_two_below
from spdecub.engine.tasks import Runner
from spdecub.engine.time_grid import TimeGrid
from spdecub.equation.vector_field import BoundField
from spdecub.errors import BlowUpError
from spdecub.integrators.step_control import Halving
from spdecub.schemes.base import Scheme, Step
from spdecub.schemes.rejection import take_step
from spdecub.thresholds import (
    COARSEST_STEPS,
    DEFAULT_RTOL,
    FEATURE_READINGS,
    FINEST_STEPS,
    LARGEST_FEATURE_SPACE,
    STAYING_SHARE,
    STAYS_PER_STEP,
)

_DRIFT, _NOISE, _INTEGRAND = _PLACES = "the drift", "a noise", "the integrand of a path integral"
_TIMES, _PARTS, _ZOOMS, _MOVES = 16, 32, 5, 64


class Feature(NamedTuple):
    """It lies in `place`, and levels begin to show it on this many `steps`; 0 if there is none."""

    steps: int
    place: str


def _look(runner: Runner, constraints: Constraints, evidence: Evidence) -> Constraints:
    steps, place = narrowest_feature(runner, constraints.grid, constraints.scheme, evidence.rtol)
    if not steps:
        return constraints
    is_affordable = steps <= FINEST_STEPS
    needed = f"{steps:,} or more" if is_affordable else f"more than {FINEST_STEPS:,}"
    words = (
        f"{place} has a peak or dip in the state that {{steps:,}} steps jump over, so the value may lie far "
        f"outside its error bar. It takes {needed} steps. Widen it, or shorten the time."
    )
    grid = constraints.grid
    if is_affordable:  # the third level then follows it
        grid = replace(grid.skeleton().at_least(max(steps // 4, grid.steps)).uneven(), fineness=grid.fineness)
    return replace(constraints, grid=grid, doubts=(*constraints.doubts, Doubt(steps, words)))


NARROW_FEATURES = Check("peaks that the steps jump over", Stage.STEPS, _look)


def narrowest_feature(runner: Runner, grid: TimeGrid, scheme: Scheme, rtol: float = 0) -> Feature:
    """Among those that these steps jump over, and that alter a step by more than `rtol`."""
    problem = runner.problem
    if problem.dynamics.transition or not grid.steps or not _suspects(problem, scheme):
        return Feature(0, "")
    if cheapest(problem).step_work > LARGEST_FEATURE_SPACE:
        return Feature(0, "")
    grid = grid.at_least(COARSEST_STEPS)
    paths = max(_affordable_lines(cheapest(problem)) // grid.steps, 2) if problem.is_random else 1
    (steps,) = runner.run([_Features(grid, scheme, paths, rtol or DEFAULT_RTOL)])
    # A ripple in the noise averages out at first order, so its error shows only on steps that stay on it.
    steps = steps // np.array([1 if place == _NOISE else STAYS_PER_STEP for place in _PLACES])
    return Feature(int(steps.max()), _PLACES[steps.argmax()])


def _affordable_lines(problem: Problem) -> int:
    """Each point of a field has a line of its own, and so has each of many components. These need few."""
    entries = max(int(np.prod(problem.dynamics.layout.shape)), problem.observer.initial.size // 4)
    return FEATURE_READINGS // (_PARTS * entries)


Reading = Callable[[float, Array], Array]
"""From a time and whole states to what a function gives for them, shape (batch or 1, entries)."""


def _suspects(problem: Problem, scheme: Scheme) -> list[tuple[str, Reading]]:
    dynamics, observer = problem.stepper(scheme).dynamics, problem.observer

    def of_field(field: BoundField, time: float, state: Array) -> Array:
        return _entries(field(time, dynamics.layout.view(time, state)))

    def read(function: Reading, time: float, states: Array) -> Array:
        with observer.drawn(states):
            values = function(time, states[:, : dynamics.layout.width])
        return values.reshape(len(values), -1)

    fields = [f for f in dynamics.fields if not (f.is_autonomous and f.structure(0.0).is_affine)]
    functions: list[tuple[str, Reading]] = [
        *((_DRIFT if field is dynamics.drift else _NOISE, partial(of_field, field)) for field in fields),
        *((_INTEGRAND, integrand) for integrand in observer.nonlinear_integrands),
    ]
    return [(place, partial(read, function)) for place, function in functions]


def _entries(values: Array) -> Array:
    return values.swapaxes(0, 1).reshape(values.shape[1], -1)


class _Peak(NamedTuple):
    """A step from `start` has passed `centre`, where one `entry` of a function has a peak."""

    start: Array
    centre: Array
    rise: Callable[[Array], Array]
    """Above the peak's foot. A dip is upside down."""
    entry: int
    size: float
    """Of the function along that step."""


@dataclass(frozen=True)
class _Features(PilotRun):
    negligible: float = DEFAULT_RTOL

    def __call__(self, problem: Problem) -> Array:
        needed = dict.fromkeys(_PLACES, 0)
        # These paths may leave a table's range where the run's do not. It reports what is real of that.
        with suppress(BlowUpError, ValueError), np.errstate(all="ignore"):
            suspects = _suspects(problem := cheapest(problem), self.scheme)
            for time, starts, ends in self._lines(problem):
                for place, read in suspects:
                    if peak := _hidden_peak(partial(read, time), starts, ends):
                        fewest = max(power_of_two_below(self.grid.steps), *needed.values())
                        needed[place] = max(needed[place], self._steps(problem, time, place, peak, fewest))
        return np.array(list(needed.values()))

    def _lines(self, problem: Problem) -> Iterator[tuple[float, Array, Array]]:
        """The two ends of as many steps as can be read, in groups that share one time."""
        grid, states = self.grid, self.states(problem, Halving(most=6))
        group, visited = -(-grid.steps // _TIMES), [next(states)]
        most = max(_affordable_lines(problem) * group // grid.steps, 1)
        for time in (grid.times[:-1] + grid.durations / 2)[::group]:
            visited = [visited[-1], *islice(states, group)]
            stride = -(-self.paths * (len(visited) - 1) // most)
            yield time, np.vstack(visited[:-1])[::stride], np.vstack(visited[1:])[::stride]

    def _steps(self, problem: Problem, time: float, place: str, peak: _Peak, fewest: int) -> int:
        """On which most moves, as made beside the peak, would stay on it; 0 if the `fewest` will do."""
        stepper, layout, steps = problem.stepper(self.scheme), problem.dynamics.layout, fewest
        starts, carried = np.repeat(peak.start[None], _MOVES, axis=0), problem.observer.carried
        random, ends, end = np.random.default_rng(0), starts.copy(), self.grid.times[-1]
        (height,) = peak.rise(peak.centre[None])
        while True:
            h = end / steps
            step = Step(min(time, end - h), h)
            drive = stepper.draw(h, random.standard_normal((_MOVES, len(stepper.labels(np.array([h]))))))
            with problem.observer.drawn(starts):
                ends[:, :carried] = take_step(
                    stepper, step, starts[:, :carried], drive, halving=Halving(most=6)
                )
            share = (peak.rise(peak.centre + ends - starts) > height / 2).mean()
            if share >= STAYING_SHARE or steps > STAYS_PER_STEP * FINEST_STEPS:
                break
            steps *= 2
        if place == _DRIFT:
            before, after = (layout.values(time, each[:, : layout.width]) for each in (starts, ends))
            effect = h * height / np.sqrt(np.mean(_entries(after - before)[:, peak.entry] ** 2))
        else:  # a ripple in the noise has no effect of first order
            effect = (height / peak.size) ** 2
        return steps if steps > fewest and effect > self.negligible else 0


def _hidden_peak(read: Callable[[Array], Array], starts: Array, ends: Array) -> _Peak | None:
    """The clearest one that more than doubles the range which five points on a line show.

    No jump, kink or root does that, nor any polynomial up to degree four.
    """
    parts = _PARTS * int(np.clip(FEATURE_READINGS // (_TIMES * _PARTS * starts.size), 1, 32))
    shares = np.linspace(0, 1, parts + 1)
    values = read((starts + shares[:, None, None] * (ends - starts)).reshape(-1, starts.shape[1]))
    if len(values) == 1:
        return None
    values = values.reshape(len(shares), len(starts), -1)
    signs, few = np.array([1, -1]), values[:: parts // 4]
    shown, tops = (np.array([each.max(axis=0), -each.min(axis=0)]) for each in (few, values))
    sizes = np.nan_to_num(np.abs(tops).max(axis=0), posinf=0)
    is_hidden = (tops - shown > shown.sum(axis=0) + 1e-9 * sizes.max()) & (sizes > 0)
    if not is_hidden.any():
        return None
    scores = np.where(is_hidden, (tops - shown) / sizes.max(axis=0), 0)
    side, line, entry = np.unravel_index(scores.argmax(), scores.shape)
    start, chord, base = starts[line], ends[line] - starts[line], shown[side, line, entry]

    def rise(states: Array) -> Array:
        return signs[side] * read(states)[:, entry] - base

    centre, radius = shares[(signs[side] * values[:, line, entry]).argmax()], 8 / parts
    for _ in range(_ZOOMS):
        shares = np.clip(centre + radius * np.linspace(-1, 1, _PARTS + 1), 0, 1)
        heights = np.nan_to_num(rise(start + shares[:, None] * chord))
        top, half = heights.argmax(), heights.max() / 2
        low = np.flatnonzero(heights <= half)
        first, last = low[low < top].max(initial=-1) + 1, low[low > top].min(initial=len(shares)) - 1
        if last - first > 2:
            middle = start + (shares[first] + shares[last]) / 2 * chord
            return _Peak(start, middle, rise, int(entry), sizes[line, entry])
        centre, radius = shares[top], radius / 8
    return None  # a pole, which looks the same on all steps, so that the levels show its error
