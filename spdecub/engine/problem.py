"""Everything that is sent to a worker, once: the equation, the observables and how they are sampled."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from spdecub._caching import RecentlyUsed
from spdecub._typing import Array
from spdecub.backends.base import NUMPY, Backend
from spdecub.cubature import Formula
from spdecub.engine.other_spaces import OtherSpaces
from spdecub.engine.time_grid import TimeGrid
from spdecub.equation.dynamics import Dynamics
from spdecub.integrators.exponential import ExponentialRungeKutta, Integrator
from spdecub.observables.observer import Observable, Observables, Observer, named
from spdecub.schemes.base import Scheme, Stepper
from spdecub.thresholds import BATCH_POINTS, LARGE_WORK

_KEPT = 32  # more than a run has schemes, back ends and neighbouring spaces

Route = Callable[["Problem", Array, Array], Iterator[Array]]
"""From a problem, points and seeds to the values on their paths, at each output time in turn."""


class Sampler:
    """How the values on paths become samples. Here they are the samples; a subclass may combine them."""

    name = "the observables' own values"
    is_difference = False
    """Whether a sample sets several problems against each other, which must then share their noise."""
    is_residual = False
    """Whether a sample is what a control variate leaves. Its scatter then says nothing of the observables."""
    rows_per_point = 1
    """Of the batch that moves."""
    rare_sample: Array | float = 0.0
    """The size of one that is known to occur, however seldom; for each output time and column."""
    members: Sequence[Problem] = ()
    """Other problems whose paths it follows."""

    def samples(self, problem: Problem, route: Route, points: Array, seeds: Array) -> Iterator[Array]:
        """For each output time in turn, shape (points, observer.size)."""
        return route(problem, points, seeds)

    def completed(self, problem: Problem, grid: TimeGrid) -> TimeGrid:
        """The grid with the times at which steps must end."""
        return grid.including(problem.observer.dates, problem.dynamics.breaks)


class PositiveParts(NamedTuple):
    """The observables as `arguments`⁺ @ `weights` + `constant`, where the arguments have no kink."""

    arguments: Observable
    weights: Array
    constant: Array


@dataclass(frozen=True, eq=False)
class Problem:
    """Without a `formula`, the increments are Gaussian. With `other_spaces`, it can be posed on those too."""

    dynamics: Dynamics
    observer: Observer
    formula: Formula | None = None
    given_integrator: Integrator | None = None
    other_spaces: OtherSpaces = field(default_factory=OtherSpaces)
    sampler: Sampler = field(default_factory=Sampler)
    is_audited: bool = True
    """False for the many trials of an optimiser, whose error bars nobody reads."""
    positive_parts: PositiveParts | None = None
    """If the observables are known to have that form, cubature integrates across their kinks."""
    draws: Array | None = None
    """If given, the normal numbers of the random data of each path, or one row for all."""
    _prepared: RecentlyUsed[Any] = field(default_factory=partial(RecentlyUsed, _KEPT))
    """Steppers and neighbours. They hold for any sampler, so `replace` hands them on."""

    @classmethod
    def of(cls, dynamics: Dynamics, observables: Observables) -> Problem:
        """With Gaussian increments, on its own space alone."""
        return cls(dynamics, Observer(dynamics, named(observables)))

    @cached_property
    def step_work(self) -> int:
        """The work of one step of one path, in grid points. It sizes tasks and budgets without a clock."""
        layout = self.dynamics.layout
        return layout.components * (layout.space.step_work if layout.space else 1) + 8

    @cached_property
    def batch(self) -> int:
        """How many paths move together."""
        return power_of_two_below(max(BATCH_POINTS / self.step_work, self.dynamics.layout.smallest_batch))

    @property
    def is_large(self) -> bool:
        """Whether a path is so dear that first rounds and checks should follow fewer of them."""
        return self.step_work >= LARGE_WORK

    @property
    def is_mesh(self) -> bool:
        return bool(self.dynamics.layout.space and self.dynamics.layout.space.is_mesh)

    @property
    def is_random(self) -> bool:
        """Whether paths differ, by their noise or by their data."""
        return bool(self.dynamics.dimension or self.observer.random)

    def is_random_on(self, grid: TimeGrid) -> bool:
        """The same where there may be no step, and so no noise."""
        return bool((self.dynamics.dimension and grid.steps) or self.observer.random)

    @cached_property
    def integrator(self) -> Integrator:
        """The given one, or one that keeps the formula's order."""
        if self.given_integrator is not None:
            return self.given_integrator
        if self.formula is None:
            return ExponentialRungeKutta()
        order = 2 * ((self.formula.degree - 1) // 2) + (0 if self.formula.is_symmetric else 1)
        return ExponentialRungeKutta(min(max(order, 4), 12))

    def stepper(self, scheme: Scheme, backend: Backend = NUMPY) -> Stepper:
        """The scheme prepared for this equation: on the back end if that can take it, and else in NumPy."""
        prepare = self._in_numpy if backend == NUMPY else partial(self._standing_in, backend)
        return self._prepared.get((scheme, backend), partial(prepare, scheme))

    def _in_numpy(self, scheme: Scheme) -> Stepper:
        dynamics, integrands = scheme.form(self.dynamics), self.observer.integrands
        stepper = scheme.stepper(dynamics, integrands, self.integrator)
        # Where the steps have an error anyway, that of exp(hA) may be part of it.
        cheaper = dynamics.semigroup.to_accuracy(self.other_spaces.accuracy)
        if cheaper is not dynamics.semigroup and math.isfinite(stepper.order) and dynamics.dimension:
            stepper = scheme.stepper(replace(dynamics, semigroup=cheaper), integrands, self.integrator)
        stepper.observed_at(self.observer.order)
        return stepper

    def _standing_in(self, backend: Backend, scheme: Scheme) -> Stepper:
        usual = self.stepper(scheme)
        if math.isinf(usual.order) or self.observer.integrands:
            return usual
        # The differences that show an order in space must all be of one discretisation.
        may_alias = not self.other_spaces.refine
        dynamics = backend.restated(scheme.form(self.dynamics), usual.exact_terms, may_alias)
        if dynamics is None:
            return usual
        stepper = scheme.stepper(dynamics, (), self.integrator)
        stepper.order = usual.order
        return stepper

    def at(self, resolution: int) -> Problem | None:
        """The same problem on a space 2^resolution times as fine, if it can be posed there."""
        if resolution == 0:
            return self
        direction = 1 if resolution > 0 else -1
        neighbour = self._prepared.get((self.other_spaces, direction), partial(self._neighbour, direction))
        return neighbour.at(resolution - direction) if neighbour else None

    def posed_at(self, resolution: int) -> Problem:
        """`at`, for a resolution that is known to exist."""
        problem = self.at(resolution)
        if problem is None:
            raise ValueError(f"the problem cannot be posed on a space {2.0**resolution:g} times as fine.")
        return problem

    @property
    def model(self) -> Problem | None:
        """The same on the reduced model of a mesh."""
        return self.at(-1) if self.other_spaces.model else None

    def _neighbour(self, direction: int) -> Problem | None:
        posed = self.other_spaces.neighbour(self.observer, direction)
        if posed is None:
            return None
        dynamics, observer, other_spaces = posed
        return Problem(dynamics, observer, self.formula, self.given_integrator, other_spaces)

    def for_cubature(self, formula: Formula | None = None, observables: Observable | None = None) -> Problem:
        """On this space alone, and with exp(hA) exact, since no extrapolation would remove its error."""

        def prepare() -> Problem:
            observer = self.observer if observables is None else Observer(self.dynamics, named(observables))
            exact = OtherSpaces(rtol=float(np.finfo(float).eps))
            dynamics = replace(self.dynamics, semigroup=self.dynamics.semigroup.to_accuracy(exact.accuracy))
            return Problem(dynamics, observer, formula, self.given_integrator, exact)

        # A worker gets its own copy of the formula with each task.
        paths = None if formula is None else (formula.weights.tobytes(), formula.increments.tobytes())
        return self._prepared.get(("cubature", paths, observables), prepare)

    def completed(self, grid: TimeGrid) -> TimeGrid:
        """The grid with the observables' dates and the equation's breaks."""
        return self.sampler.completed(self, grid)

    def start(self, batch: int, normals: Array | None = None) -> Array:
        """Initial states, with the random data that these `normals` give."""
        if self.draws is not None:
            normals = np.broadcast_to(self.draws, (batch, self.draws.shape[1]))
        states = self.observer.start(batch, normals)
        reads_columns = self.dynamics.layout.space is None or self.dynamics.transition is not None
        return np.asfortranarray(states) if reads_columns else states

    def observe(self, grid: TimeGrid, output: int, state: Array) -> Array:
        """The observables at the output time with this number, shape (batch, observer.size)."""
        return self.observer(float(grid.times[grid.outputs[output]]), state.astype(float, copy=False))


def power_of_two_below(limit: float) -> int:
    """The largest power of two up to `limit`, and at least 1."""
    return 1 << max(0, int(limit).bit_length() - 1)
