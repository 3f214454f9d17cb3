"""The time on which an equation first acts on itself, in whatever unit it is written."""

from bisect import bisect_left

import numpy as np

from spdecub._typing import Array
from spdecub.checks.pilot_paths import PilotRun, lengths
from spdecub.engine.problem import Problem
from spdecub.engine.tasks import Runner
from spdecub.engine.time_grid import TimeGrid
from spdecub.schemes.base import Scheme

_EXPONENTS = range(-120, 121)  # of 4, so that a Brownian increment scales by powers of 2 too
_GENERATOR_RANGE = 12  # powers of 4, from its fastest mode to its slowest
_FADED = 0.8  # of a move under white noise. On any shorter time, its slow modes keep far more than the rest


def time_scale(runner: Runner, scheme: Scheme) -> float:
    """A power of four. An equation without one, such as a Brownian motion, gets 1."""
    paths = int(np.clip(runner.problem.batch, 1, 8))
    (scale,) = runner.run([_TimeScale(TimeGrid.of(1, np.ones(1)), scheme, paths)])
    return float(scale)


class _TimeScale(PilotRun):
    """The shortest time in which a first move changes the fields by enough to move the state as far again."""

    def __call__(self, problem: Problem) -> Array:
        with np.errstate(all="ignore"):
            first = bisect_left(_EXPONENTS, True, key=lambda k: self._responds(problem, 4.0**k, False))
            if first == len(_EXPONENTS):
                return np.array(1.0)
            fastest = 4.0 ** _EXPONENTS[first]
            # A generator's fastest modes have long settled when its slowest begin to.
            times = fastest * 4.0 ** np.arange(_GENERATOR_RANGE)
            return np.array(next((h for h in times.tolist() if self._responds(problem, h, True)), fastest))

    def _responds(self, problem: Problem, h: float, is_mild: bool) -> bool:
        dynamics, semigroup = problem.dynamics, problem.dynamics.semigroup
        start = np.repeat(dynamics.initial, self.paths, axis=0)
        increments = np.sqrt(h) * np.random.default_rng(0).standard_normal((self.paths, dynamics.dimension))

        def drift(state: Array) -> Array:
            view = dynamics.layout.view(0.0, state)
            return h * dynamics.rate([dynamics.drift(0.0, view)] if dynamics.drift else [])

        def noise(state: Array) -> Array:
            view, terms = dynamics.layout.view(0.0, state), dynamics.noise.terms
            amplitudes = {index: term.amplitude(0.0, view) for index, term in enumerate(terms)}
            return dynamics.noise.change(amplitudes, increments) if terms else 0 * state

        pushed, shaken = h * semigroup.apply(start) + drift(start), noise(start)
        if is_mild:
            average, smooth = semigroup.combination(h, ((0, 1),)), semigroup.smoothings(h)[0]
            pushed, shaken = average(pushed), smooth(shaken)
        move = pushed + shaken
        try:
            by_drift, by_noise = drift(start + move) - drift(start), noise(start + move) - noise(start)
        except (ArithmeticError, ValueError, IndexError):  # the move has left the functions' domain
            return True
        if is_mild:
            faded = semigroup.combination(h, ((1,),))(move) - move
            response = lengths(average(0 * move + by_drift) + smooth(by_noise)) + lengths(faded) / _FADED
        else:
            response = lengths(by_drift + by_noise + h * semigroup.apply(move))
        return not np.median(response) <= np.median(lengths(move))
