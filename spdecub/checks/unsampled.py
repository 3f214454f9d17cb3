"""What a sample of paths cannot show, and its error bar must still allow for."""

from functools import cached_property

import numpy as np

from spdecub._typing import Array
from spdecub.checks.pilot_paths import samples_chances
from spdecub.checks.poles import has_no_mean
from spdecub.checks.tails import NO_MEAN, Tails, tails
from spdecub.checks.unmet_events import Events, unmet_events
from spdecub.engine.tasks import Runner
from spdecub.engine.time_grid import TimeGrid
from spdecub.schemes.base import Scheme

_FEW_EVENTS = 8  # from which the samples' own scatter is a fair bar

UNKNOWN_SIZE = (
    "an observable had one value on every path, and it or the equation tests for a condition that was never "
    "met, so its error bar holds only if that changes it by at most 1. Return the condition itself, as in "
    "abs(y[0] - a) < width, and scale the result; or state the equation for each case."
)


class Unsampled:
    """Events that no path has met, and the observables' far tails. Each is found when needed."""

    def __init__(self, runner: Runner, grid: TimeGrid, scheme: Scheme) -> None:
        self._runner, self._grid, self._scheme = runner, grid, scheme
        self._lacks_mean: dict[tuple[int, int], bool] = {}

    @property
    def may_vary(self) -> Array:
        """At which output times chance has a part."""
        problem = self._runner.problem
        has_noise = self._grid.is_later & bool(problem.dynamics.dimension)
        return np.logical_or(has_noise, bool(problem.observer.random))

    def is_rare_chance(self, mean: Array, paths: int) -> Array:
        """Whether few paths' worth of a passage has occurred. Each has a tiny chance, so none is just 0."""
        problem, is_chance = self._runner.problem, np.zeros(mean.shape, dtype=bool)
        if samples_chances(problem):
            for slot in problem.observer.readout.slots:
                is_chance[..., slot.columns] = slot.is_indicator
        return is_chance & (paths * np.minimum(np.abs(mean), np.abs(1 - mean)) < _FEW_EVENTS)

    @cached_property
    def events(self) -> Events:
        with self._runner.journal.part("the search for events that no path has met"):
            return unmet_events(self._runner, self._grid, self._scheme)

    @cached_property
    def tails(self) -> Tails:
        with self._runner.journal.part("the search for heavy tails"):
            return tails(self._runner, self._grid, self._scheme)

    def doubt_of_mean(self, tail_index: Array) -> str | None:
        """Follow the far tail of the number whose samples look heaviest, unless that has been done."""
        output, column = map(int, np.unravel_index(tail_index.argmax(), tail_index.shape))
        if self.tails.tail_index[output, column]:  # the bar allows for it already
            return None
        if (output, column) not in self._lacks_mean:
            with self._runner.journal.part("the search for heavy tails"):
                # Long steps may be unstable on far paths, so shorter ones must confirm.
                grids = self._grid, self._grid.refined(4)
                found = all(has_no_mean(self._runner, each, self._scheme, output, column) for each in grids)
            self._lacks_mean[output, column] = found
        return NO_MEAN if any(self._lacks_mean.values()) else None
