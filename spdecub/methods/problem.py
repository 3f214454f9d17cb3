"""Everything that is sent to a worker, once: the equation, the observables and the paths."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np

from spdecub._caching import RecentlyUsed
from spdecub._typing import Array
from spdecub.cubature import Formula
from spdecub.equation.dynamics import Dynamics
from spdecub.equation.merging import merged
from spdecub.equation.noise import Noise
from spdecub.equation.replay import replayed
from spdecub.equation.sde_forms import second_order, with_generator
from spdecub.integrators.exponential import ExponentialRungeKutta, Halving, Integrator
from spdecub.integrators.langevin import Langevin
from spdecub.integrators.mild import Mild
from spdecub.integrators.platen import AlignedWhite, Platen
from spdecub.integrators.scheme import Scheme, Step
from spdecub.integrators.splitting import LinearSplitting, Splitting, Transitions
from spdecub.methods.other_spaces import OtherSpaces
from spdecub.methods.time_grid import TimeGrid
from spdecub.observables.observer import Observer
from spdecub.thresholds import BATCH_POINTS, LARGE_WORK

SchemeName = Literal[
    "splitting",
    "merged splitting",
    "mild",
    "mild on rough noise",
    "mild with increments",
    "mild with double integrals",
    "mild with kicks",
    "mild with a matrix",
]


class Problem:
    """Steps and observes batches of states, shape (batch, width), on any time grid.

    Without a `formula`, the increments are Gaussian. With `other_spaces`, the problem can be posed on coarser
    and finer spaces too.
    """

    compares_paths = False
    """Whether a sample sets several problems against each other, which must then share their noise."""
    is_stacked = False
    """Whether those problems move as blocks of one batch."""
    is_controlled = False
    """Whether its samples are only what control variates miss of light-tailed values. They then say nothing
    of tails, slopes or chaos."""
    rare_sample: Array | float = 0.0
    """The size of one that is known to occur, however seldom; for each output time and column."""

    def __init__(
        self,
        dynamics: Dynamics,
        observer: Observer,
        formula: Formula | None = None,
        integrator: Integrator | None = None,
        other_spaces: OtherSpaces | None = None,
    ) -> None:
        self.dynamics, self.observer, self.formula = dynamics, observer, formula
        self._other_spaces = other_spaces or OtherSpaces()
        self._neighbours: RecentlyUsed[Problem | None] = RecentlyUsed(2)
        self._schemes: RecentlyUsed[Scheme] = RecentlyUsed(6)
        self._stand_ins: RecentlyUsed[Scheme | None] = RecentlyUsed(6)
        self._noises: RecentlyUsed[Noise] = RecentlyUsed(2)
        self._order = 2 if formula is None else (formula.degree - 1) // 2
        self._symmetric = formula is None or formula.is_symmetric
        self._given_integrator = integrator
        self.integrator = integrator or ExponentialRungeKutta(
            min(12, max(4, 2 * self._order + (not self._symmetric)))
        )
        if dynamics.transition is not None:
            self._order = min(self._order, 2)
        if formula is not None:
            # Paths that keep the same time can move as one batch.
            self._clocks, clock_of = np.unique(formula.increments[:, :, 0], axis=0, return_inverse=True)
            self._clock_of = clock_of.ravel()

        layout = dynamics.layout
        self.step_work = layout.components * (layout.space.step_work if layout.space else 1) + 8
        """The work of one step of one path, in grid points. It sizes tasks and budgets without a clock."""
        self.batch = power_of_two_below(max(BATCH_POINTS / self.step_work, layout.smallest_batch))

    @property
    def is_large(self) -> bool:
        """Whether a path is so dear that first rounds and pilot runs should follow fewer of them."""
        return self.step_work >= LARGE_WORK

    @property
    def is_mesh(self) -> bool:
        return bool(self.dynamics.layout.space and self.dynamics.layout.space.is_mesh)

    @property
    def samples_chances(self) -> bool:
        """Whether some samples are a path's chance of a passage, and not differences of such."""
        return self.observer.has_chances and not self.compares_paths

    def drop_model(self) -> None:
        """Go on without the reduced model of a mesh."""
        if self.is_mesh:
            self._other_spaces.model, self._neighbours = None, RecentlyUsed(2)

    @property
    def cubature(self) -> Formula:
        """The formula, for methods that cannot do without one."""
        if self.formula is None:
            raise ValueError("this method needs a cubature formula; pass formula=.")
        return self.formula

    def scheme(self, name: SchemeName = "splitting") -> Scheme:
        """What takes the steps."""
        return self._schemes.get(name, partial(self._observed_scheme, name))

    def stand_in(self, name: SchemeName) -> Scheme | None:
        """The same scheme on the equation's record in single precision, if it has one."""
        return self._stand_ins.get(name, partial(self._replayed_scheme, name))

    def _replayed_scheme(self, name: SchemeName) -> Scheme | None:
        careful = self.scheme(name)
        if np.isinf(careful.order) or self.observer.integrands:
            return None
        kind, dynamics = self._recipe(name, self.dynamics)
        # The differences that show an order in space must all be of one discretisation.
        record = replayed(dynamics, careful.exact_terms, np.float32, not self._other_spaces.refine)
        if not record:
            return None
        scheme = kind(record)
        scheme.order = careful.order
        return scheme

    def _observed_scheme(self, name: SchemeName) -> Scheme:
        scheme = self._cheapest_scheme(name)
        scheme.order = min(scheme.order, self.observer.order)
        return scheme

    def _cheapest_scheme(self, name: SchemeName) -> Scheme:
        """Where the steps have an error anyway, that of exp(hA) may be part of it."""
        scheme, exact = self._new_scheme(name, self.dynamics), self.dynamics.semigroup
        cheaper = exact.to_accuracy(self._other_spaces.accuracy)
        if cheaper is exact or np.isinf(scheme.order) or not self.dynamics.dimension:
            return scheme
        return self._new_scheme(name, replace(self.dynamics, semigroup=cheaper))

    @property
    def model(self) -> Problem | None:
        """The same on the reduced model of a mesh."""
        return self.at(-1) if self._other_spaces.model else None

    def travels(self, task: object) -> bool:
        """Whether a worker can do a task. It has no other mesh, but may have a model of this one."""
        resolutions = getattr(getattr(task, "paths", None), "resolutions", ())
        at_hand = (0, -1) if self._other_spaces.model else (0,)
        return self._other_spaces.travels or all(each in at_hand for each in resolutions)

    def _new_scheme(self, name: SchemeName, dynamics: Dynamics) -> Scheme:
        kind, prepared = self._recipe(name, dynamics)
        scheme = kind(prepared)
        scheme.order = 0.5 if name == "mild on rough noise" else scheme.order
        return scheme

    def _recipe(self, name: SchemeName, dynamics: Dynamics) -> tuple[Callable[[Dynamics], Scheme], Dynamics]:
        """What makes the scheme, and the equation in the form that it takes."""
        integrands = self.observer.integrands
        if name == "mild with increments":
            return partial(Mild, integrands=integrands, exact_increments=True), dynamics
        if name == "mild with double integrals":
            joined = replace(dynamics, noise=self._merged_noise(linear=True))
            for kind in (Platen, AlignedWhite):
                if kind.takes(joined):
                    return partial(kind, integrands=integrands), joined
        if name == "mild with kicks" and (parts := second_order(dynamics)):
            return partial(Langevin, integrands=integrands, parts=parts), dynamics
        if name == "mild with a matrix":
            if (linear := with_generator(dynamics)) is None:
                raise ValueError(
                    "the drift is not linear, but was on an earlier call. It must not change in a run."
                )
            dynamics = linear
        if name.startswith("mild"):
            noise = self._merged_noise(linear=True) if len(dynamics.noise.terms) > 2 else dynamics.noise
            return partial(Mild, integrands=integrands, exact_increments=False), replace(
                dynamics, noise=noise
            )
        given: dict[str, Any] = {"integrands": integrands, "integrator": self.integrator}
        if dynamics.transition is not None:
            return partial(Transitions, step=dynamics.transition, **given), dynamics
        if name == "splitting":
            return partial(Splitting, **given), dynamics
        if LinearSplitting.takes(dynamics):
            noise = self._merged_noise(linear=True) if len(dynamics.noise.terms) > 1 else dynamics.noise
            return partial(LinearSplitting, **given), replace(dynamics, noise=noise)
        joined = replace(dynamics, noise=self._merged_noise(linear=False))
        return partial(Splitting, looks_twice=True, **given), joined

    def _merged_noise(self, linear: bool) -> Noise:
        """Tracing many fields takes as long as a loose tolerance, so the schemes share it."""
        linear = linear and any(term.is_affine and not term.is_additive for term in self.dynamics.noise.terms)
        return self._noises.get(linear, lambda: merged(self.dynamics, linear).noise)

    @property
    def natural_scheme(self) -> SchemeName:
        """Splitting, unless the noise has many modes, or the generator can take all of it exactly."""
        dynamics, terms = self.dynamics, self.dynamics.noise.terms
        if self.formula is not None or self._given_integrator or not terms or dynamics.transition:
            return "splitting"
        is_convolution = not dynamics.semigroup.is_zero and all(t.is_additive and t.is_affine for t in terms)
        return "mild" if is_convolution or not dynamics.noise.is_finite else "splitting"

    @property
    def is_linear_sde(self) -> bool:
        return with_generator(self.dynamics) is not None

    def order(self, name: SchemeName) -> float:
        """The weak order to expect."""
        return (
            self._order if self.formula is not None and self.dynamics.dimension else self.scheme(name).order
        )

    @property
    def order_in_space(self) -> float:
        """At which the spatial error should fall, at least."""
        space = self.dynamics.layout.space
        return min(space.order if space else math.inf, math.inf if self.dynamics.noise.is_finite else 1)

    def completed(self, grid: TimeGrid) -> TimeGrid:
        """The grid with the observables' dates and the equation's breaks."""
        return grid.including(self.observer.dates, self.dynamics.breaks)

    def at(self, resolution: int) -> Problem | None:
        """The same problem on a space 2^resolution times as fine, if it can be posed there."""
        if resolution == 0:
            return self
        direction = 1 if resolution > 0 else -1
        neighbour = self._neighbours.get(direction, partial(self._neighbour, direction))
        return neighbour.at(resolution - direction) if neighbour else None

    def posed_at(self, resolution: int) -> Problem:
        """`at`, for a resolution that is known to exist."""
        if (problem := self.at(resolution)) is None:
            raise ValueError(f"the problem cannot be posed on a space {2.0**resolution:g} times as fine.")
        return problem

    def _neighbour(self, direction: int) -> Problem | None:
        if (posed := self._other_spaces.neighbour(self.observer, direction)) is None:
            return None
        return Problem(posed[0], posed[1], self.formula, self._given_integrator, posed[2])

    @property
    def is_random(self) -> bool:
        """Whether paths differ, by their noise or by their data."""
        return bool(self.dynamics.dimension or self.observer.random)

    def start(self, batch: int, normals: Array | None = None) -> Array:
        """Initial states, with the random data that these `normals` give."""
        states = self.observer.start(batch, normals)
        reads_columns = self.dynamics.layout.space is None or self.dynamics.transition is not None
        return np.asfortranarray(states) if reads_columns else states

    def substeps(self, grid: TimeGrid) -> int:
        if self.dynamics.dimension == 0:
            return 1
        return self.integrator.substeps(self._order, self._symmetric, grid.steps)

    def advance(
        self,
        grid: TimeGrid,
        index: int,
        state: Array,
        move: Callable[[Step, Array], Array],
        halving: Halving | None = None,
        bulge: Array | None = None,
    ) -> Array:
        """The states after step `index`: `move` takes the step, and the observables note it."""
        start, end, h, window = grid.step(index)
        step = Step(start, h, halving or Halving(grid.fineness), self.substeps(grid), window)
        if self.observer.carried == state.shape[1]:
            return move(step, state)
        with self.observer.drawn(state):
            carried = move(step, state[:, : self.observer.carried])
        return self.observer.update(start, end, state, carried, bulge)

    def step(self, grid: TimeGrid, index: int, state: Array, paths: Array) -> Array:
        """Move each state over step `index` along the formula's path whose number is in `paths`."""
        moved, clocks, follow = np.empty_like(state), self._clock_of[paths], self.scheme().follow  # type: ignore[attr-defined]
        for clock in np.unique(clocks):
            rows = np.flatnonzero(clocks == clock)
            move = partial(
                follow, clock=self._clocks[clock], noise=self.cubature.increments[paths[rows], :, 1:]
            )
            moved[rows] = self.advance(grid, index, state[rows], move)
        return moved

    def branch(self, grid: TimeGrid, index: int, state: Array, weights: Array) -> tuple[Array, Array]:
        """Move every state along every path. State i on path j comes back in row i · paths + j."""
        parents, paths = np.divmod(np.arange(len(state) * len(self.cubature)), len(self.cubature))
        children = self.children(grid, index, state, parents, paths)
        return children, np.outer(weights, self.cubature.weights).ravel()

    def children(self, grid: TimeGrid, index: int, state: Array, parents: Array, paths: Array) -> Array:
        """Row k is state `parents[k]` moved along path `paths[k]`. They move one batch at a time."""
        parts = [slice(first, first + self.batch) for first in range(0, len(paths), self.batch)]
        return np.concatenate([self.step(grid, index, state[parents[part]], paths[part]) for part in parts])

    def sampled(self, paths: Callable[..., Iterator[Array]], points: Array, seeds: Array) -> Iterator[Array]:
        """What a path sampler makes of these points. A problem may combine the samples of several others."""
        return paths(self, points, seeds)

    def observe(self, grid: TimeGrid, output: int, state: Array) -> Array:
        """The observables at the output time with this number, shape (batch, observer.size)."""
        return self.observer(float(grid.times[grid.outputs[output]]), state.astype(float, copy=False))


def power_of_two_below(limit: float) -> int:
    """The largest power of two up to `limit`, and at least 1."""
    return 1 << max(0, int(limit).bit_length() - 1)
