"""Everything that is sent to a worker, once: the equation, the observables and the paths."""

from __future__ import annotations

import math

import numpy as np

from spdecub._typing import Array
from spdecub.cubature import Formula
from spdecub.equation.dynamics import Dynamics
from spdecub.integrators.exponential import ExponentialRungeKutta, Integrator
from spdecub.integrators.path_integrals import IntegratingStepper
from spdecub.integrators.stepper import Stepper
from spdecub.integrators.transition import TransitionStepper
from spdecub.methods.observables import Observer
from spdecub.methods.time_grid import TimeGrid

_BATCH_POINTS = 2**14  # the dozen arrays that a step has alive then fit a 1 MB cache


class Problem:
    """Steps and observes batches of states, shape (batch, width), on any time grid.

    Without a `formula`, the paths are Ninomiya–Victoir's with Gaussian increments, of weak order 2.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        observer: Observer,
        formula: Formula | None = None,
        integrator: Integrator | None = None,
    ) -> None:
        self.dynamics, self.formula = dynamics, formula
        self.observer = observer
        self.order = 2 if formula is None else (formula.degree - 1) // 2
        self._symmetric = formula is None or formula.is_symmetric
        integrator = integrator or ExponentialRungeKutta(
            min(12, max(4, 2 * self.order + (not self._symmetric)))
        )
        if dynamics.dimension == 0:
            self.order = integrator.order  # the only error left is the integrator's
        self.stepper = (
            IntegratingStepper(dynamics, integrator, self.observer.integrands)
            if self.observer.integrands
            else Stepper(dynamics, integrator)
        )
        if dynamics.transition is not None:
            self.stepper = TransitionStepper(dynamics, integrator, observer.integrands, dynamics.transition)
            self.order = min(self.order, dynamics.transition.order(gaussian=formula is None))
        if formula is not None:
            # Paths that keep the same time can move as one batch.
            self._clocks, clock_of = np.unique(formula.increments[:, :, 0], axis=0, return_inverse=True)
            self._clock_of = clock_of.ravel()

        points = dynamics.layout.components * math.prod(dynamics.layout.shape)
        self.step_work = points + 8
        """The work of one step of one path, in grid points. It sizes tasks and budgets without a clock."""
        self.batch = power_of_two_below(
            max(_BATCH_POINTS * 1.5 / self.step_work, dynamics.layout.smallest_batch)
        )

    @property
    def cubature(self) -> Formula:
        """The formula, for methods that cannot do without one."""
        if self.formula is None:
            raise ValueError("this method needs a cubature formula; pass formula=.")
        return self.formula

    def start(self, batch: int) -> Array:
        """Copies of the initial state."""
        return np.repeat(self.stepper.initial, batch, axis=0)

    def substeps(self, grid: TimeGrid) -> int:
        if self.dynamics.dimension == 0:
            return 1
        return self.stepper.integrator.substeps(self.order, self._symmetric, grid.steps)

    def step(self, grid: TimeGrid, index: int, state: Array, paths: Array) -> Array:
        """Move each state over step `index` along the formula's path whose number is in `paths`."""
        moved, clocks = np.empty_like(state), self._clock_of[paths]
        for clock in np.unique(clocks):
            rows = np.flatnonzero(clocks == clock)
            noise = self.cubature.increments[paths[rows], :, 1:]
            moved[rows] = self.stepper.follow(
                grid.times[index],
                grid.durations[index],
                state[rows],
                self._clocks[clock],
                noise,
                self.substeps(grid),
            )
        return moved

    def branch(self, grid: TimeGrid, index: int, state: Array, weights: Array) -> tuple[Array, Array]:
        """Move every state along every path. State i on path j comes back in row i · paths + j."""
        parents, paths = np.divmod(np.arange(len(state) * len(self.cubature)), len(self.cubature))
        parts = [slice(first, first + self.batch) for first in range(0, len(paths), self.batch)]
        children = [self.step(grid, index, state[parents[part]], paths[part]) for part in parts]
        return np.concatenate(children), np.outer(weights, self.cubature.weights).ravel()

    def observe(self, grid: TimeGrid, index: int, state: Array) -> Array:
        """The observables at `grid.times[index]`, shape (batch, observer.size)."""
        return self.observer(float(grid.times[index]), state)


def power_of_two_below(limit: float) -> int:
    """The largest power of two up to `limit`, and at least 1."""
    return 1 << max(0, int(limit).bit_length() - 1)
