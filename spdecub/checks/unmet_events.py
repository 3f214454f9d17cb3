"""How large an event may be that no path has met.

If an observable had one value on all of n paths, it may have another with a probability of 3/n. That bounds
the error once it is known how far off the other value lies.
"""

from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from spdecub._typing import Array
from spdecub.checks.idle_data import has_idle_test
from spdecub.checks.pilot_paths import SampledPilotRun, cheapest, samples_chances
from spdecub.engine.problem import Problem
from spdecub.engine.tasks import Runner
from spdecub.engine.time_grid import TimeGrid
from spdecub.noise.draws import setting
from spdecub.observables.observer import ALLOWS_NAN
from spdecub.schemes.base import Scheme
from spdecub.spaces.field import POINT_NUDGE

RULE_OF_THREE = 3
"""An event with a probability of this over n is met by n paths 95 times in 100."""

_FEWEST_PATHS, _MOST_PATHS, _PUSHED_STATES = 8, 256, 16
_AMPLIFICATIONS = 1, 2, 4, 8, 16, 32  # of the noise and the data
_BEYOND_CHANCE = 4  # times the noise reaches ten deviations out. More only serves to size a flat payoff
_NUDGE, _PUSHES = 1e-7, 4.0 ** np.arange(10)  # of the state's size
_MERE_TAIL = 1e-3  # of what more noise shows. Less is the foot of a smooth step, and not its height
_ROUND_OFF = 1e-12


class Events(NamedTuple):
    """What is known of the observables, each of shape (output times, size)."""

    typical: Array
    size: Array
    """How far off the nearest other values lie; 0 if the observable depends on nothing that is random."""
    is_unknown: Array
    """Whether it or the equation tests for something that was never found, so that `size` is a mere 1."""


def unmet_events(runner: Runner, grid: TimeGrid, scheme: Scheme) -> Events:
    """Look for other values: on paths under amplified noise, and then at states far from any path."""
    paths = int(np.clip(cheapest(runner.problem).batch, _FEWEST_PATHS, _MOST_PATHS))
    ((typical, size, is_unknown),) = runner.run([_Events(grid, scheme, paths)])
    return Events(typical, size, is_unknown > 0)


class _Surroundings(NamedTuple):
    """What the observables do at and around the states that paths reach."""

    value: Array
    responds: Array
    """Whether it is not flat there, or reads only what no noise moves. Paths that agree are then exact."""
    pushed: Array
    """How far it moves under the least push of the states that moves it at all."""
    hides_nan: Array
    """As a comparison does, and arithmetic does not."""


class _Events(SampledPilotRun):
    def __call__(self, problem: Problem) -> Array:
        problem = cheapest(problem)
        slots, near = problem.observer.readout.slots, self._around_states(problem)
        is_unmoved, is_wall = ~near.responds & (near.pushed == 0), np.zeros_like(near.responds)
        for slot in slots:
            if slot.is_field or slot.is_complex:  # its value at a wall, or an imaginary part that is 0
                own = (..., slot.columns)
                is_wall[own] = is_unmoved[own] & near.responds[own].any(axis=-1, keepdims=True)
        typical, size = self._under_amplified_noise(problem, near, is_wall)
        size = np.where((size > 0) | near.responds, size, near.pushed)

        # What is left is a constant, or a condition too narrow to be found.
        is_open, is_test = is_unmoved & ~is_wall & (size == 0), near.hides_nan
        for slot in slots:
            own = (..., slot.columns)
            size[own] = np.where(is_open[own], size[own].max(axis=-1, keepdims=True), size[own])
            is_test[own] &= not slot.is_indicator
            if slot.is_indicator and samples_chances(problem):
                size[own] = size[own] > 0
        size = np.where(is_open & (size == 0), np.abs(near.value), size)
        is_open &= size == 0
        is_unknown = is_open & is_test
        seems_exact = near.responds & (size == 0)
        if seems_exact.any() and has_idle_test(self, problem, _AMPLIFICATIONS):
            is_open, is_unknown = is_open | seems_exact, is_unknown | seems_exact
        size = np.maximum(np.where(is_open, 1, size), problem.sampler.rare_sample)
        return np.array([typical, size, is_unknown])

    def _under_amplified_noise(
        self, problem: Problem, near: _Surroundings, is_wall: Array
    ) -> tuple[Array, Array]:
        """The samples' median, and the distance of others from it under the least noise that shows any."""
        points, seeds = self.points(problem)
        typical, size = np.zeros((2, *is_wall.shape))
        with suppress(Exception):  # such paths may leave the domain of the user's functions
            for factor in _AMPLIFICATIONS:
                if factor > _BEYOND_CHANCE and size[~is_wall & ~near.responds].all():
                    break
                samples = self.samples(problem, factor * points, seeds)
                if factor == 1:
                    typical = np.median(samples, axis=0)
                distance = _distance(samples, typical)
                size = np.where(size > _MERE_TAIL * distance, size, distance)
        return typical, size

    def _around_states(self, problem: Problem) -> _Surroundings:
        found = np.zeros((4, len(self.grid.outputs), problem.observer.size))
        with suppress(Exception), np.errstate(all="ignore"):
            for output, states in self.at_outputs(problem):
                found[:, output] = _around(problem, float(self.grid.times[self.grid.outputs[output]]), states)
        return _Surroundings(found[0], found[1] > 0, found[2], found[3] > 0)


def _around(problem: Problem, time: float, states: Array) -> _Surroundings:
    layout, observe = problem.dynamics.layout, partial(problem.observer, time)
    values, spreads = observe(states), np.ptp(states, axis=0)
    states, value = states[:_PUSHED_STATES], values[0]
    sizes = np.abs(states[:, : layout.width]).reshape(len(states), layout.components, -1).max(axis=(0, 2))
    own_sizes = np.repeat(np.where(sizes > 0, sizes, 1), layout.width // layout.components)
    directions = np.random.default_rng(0).standard_normal(states.shape)
    pushes = np.r_[own_sizes, spreads[layout.width :]] * directions

    # Only the equation's own columns are nudged, since a path integral follows its column whatever is in it.
    with setting(POINT_NUDGE, _NUDGE * own_sizes.max()):
        nudged = observe(states + _NUDGE * pushes * (np.arange(len(spreads)) < layout.width))
    responds = (nudged != observe(states)).any(axis=0)
    varies = _distance(values, value) > 0
    if (
        problem.sampler.is_difference
    ):  # two values make a step, which few paths cross however many are on each side
        varies &= np.count_nonzero(np.diff(np.sort(values, axis=0), axis=0), axis=0) > 1
    responds |= varies

    def least_push(is_pushed: Array, is_settled: Array) -> Array:
        moved = np.zeros_like(value)
        for factor in _PUSHES if is_pushed.any() else ():
            if (is_settled | (moved > 0)).all():
                break
            with suppress(Exception):
                far = observe(states + factor * is_pushed * pushes)
                moved = np.where(moved > 0, moved, _distance(far, value))
        return moved

    is_random = spreads > 0
    pushed = least_push(is_random, responds)
    responds |= (pushed == 0) & (least_push(~is_random, responds | (pushed > 0)) > 0)
    responds |= not is_random.any()

    hides_nan = np.ones_like(responds)
    with suppress(Exception), setting(ALLOWS_NAN, True):
        hides_nan = np.isfinite(observe(np.full_like(states[:1], np.nan))[0])
    return _Surroundings(value, responds, pushed, hides_nan)


def _distance(samples: Array, typical: Array) -> Array:
    """The mean distance of those samples that differ by more than round-off."""
    distances = np.abs(samples - typical)
    differs = distances > _ROUND_OFF * np.abs(typical)
    return (distances * differs).sum(axis=0) / np.maximum(differs.sum(axis=0), 1)
