"""One family's sparse grids on ever more steps, their limit, and what to do next."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spdecub._typing import Array
from spdecub.checks.rays import Rays
from spdecub.engine.outcome import Outcome
from spdecub.engine.tasks import Runner
from spdecub.engine.time_grid import TimeGrid
from spdecub.methods.deterministic.adaptive_grid import AdaptiveGrid, Refinement, in_tolerances
from spdecub.methods.deterministic.families import Family
from spdecub.methods.deterministic.integrand import OutOfReach
from spdecub.methods.deterministic.romberg import Extrapolation, extrapolated, leverage
from spdecub.schemes.base import Scheme
from spdecub.thresholds import EXTRAPOLATION_SHARE

_FEWEST_RUNGS = 3


class Limit(NamedTuple):
    """Of the reported quantities. The errors add up."""

    value: Array
    quadrature_error: Array
    step_error: Array
    space_error: Array
    depth: int
    """The most terms that were removed from any number."""
    change: Array
    """From which the step error was read."""
    weights: Array
    """Of the rungs' values."""
    nodes: tuple[int, ...]
    """The telling ones that each rung had then."""

    @property
    def error(self) -> Array:
        return self.quadrature_error + self.step_error + self.space_error

    def unseen(self, rays: Rays) -> Array:
        """What the rays show that the rungs may miss."""
        each = np.array([rays.unseen(nodes) for nodes in self.nodes])
        return (np.minimum(np.abs(self.weights), 1) * each).max(axis=0)


def limit_of(runner: Runner, rungs: list[AdaptiveGrid], found: Extrapolation, round_off: Array) -> Limit:
    """The rungs' errors add in squares. Each is a cautious bound, and the weights alternate in sign."""
    values = np.array([runner.problem.observer.readout.value(rung.mean) for rung in rungs])
    errors = np.hypot.reduce(found.weights * np.array([rung.error for rung in rungs]), initial=0.0)
    in_space = np.hypot.reduce(found.weights * np.array([rung.space_error for rung in rungs]), initial=0.0)
    value = values[-1] + (found.weights * (values - values[-1])).sum(axis=0)
    step_error = found.error + round_off * np.abs(found.weights).sum(axis=0)
    of_quadrature = np.maximum(errors - in_space, 0)
    depth, nodes = int(found.depth.max()), tuple(rung.telling_nodes for rung in rungs)
    return Limit(value, of_quadrature, step_error, in_space, depth, found.change, found.weights, nodes)


def outcome_of(scheme: Scheme, rungs: list[AdaptiveGrid], limit: Limit) -> Outcome:
    return Outcome(
        limit.value,
        limit.quadrature_error[None],
        limit.step_error,
        limit.space_error,
        steps=tuple(rung.integrand.grid.steps for rung in rungs),
        paths=tuple(rung.paths for rung in rungs),
        scheme=scheme,
        resolution=max(rung.integrand.resolutions[rung.highest_settings[0]] for rung in rungs),
    )


class Ladder:
    """The rungs begin at about `first_steps`, and must reach `finest_steps`."""

    limit: Limit
    """Once it `has_limit`."""

    def __init__(
        self,
        runner: Runner,
        family: Family,
        grid: TimeGrid,
        first_steps: int,
        finest_steps: int,
        round_off: Array,
    ) -> None:
        self._runner, self.family, self._grid, self._round_off = runner, family, grid, round_off
        self._readout = runner.problem.observer.readout
        self._counts = [count for count in family.counts if count * grid.steps * family.pieces >= first_steps]
        self._finest_steps = finest_steps
        self.rungs: list[AdaptiveGrid] = []
        self._judged = 0
        """The rungs that the limit rests on."""
        self._planned: tuple[AdaptiveGrid, Refinement] | None = None
        self.effort = 0.0

    @property
    def has_limit(self) -> bool:
        return self._judged > 0

    @property
    def steps(self) -> int:
        """Of the finest rung that the limit rests on, with each piece of a path as one."""
        return self.rungs[self._judged - 1].integrand.grid.steps * self.family.pieces

    @property
    def is_fine_enough(self) -> bool:
        return self.has_limit and self.steps >= self._finest_steps

    def outcome(self) -> Outcome:
        return outcome_of(self.family.scheme, self.rungs[: self._judged], self.limit)

    def describe(self) -> None:
        """In the journal."""
        family, note = self.family, self._runner.journal.note
        note(f"Scheme: {family.name} with {family.scheme.name} (weak order {family.orders.first:g}).")
        for rung in self.rungs[: self._judged]:
            integrand = rung.integrand
            words = f"{rung.paths:,} paths on {integrand.grid.steps:,} steps"
            if integrand.coordinates:
                words += f", in {integrand.coordinates} coordinate(s) with up to {rung.most_nodes} nodes"
            if integrand.resolutions[0] < 0:
                words += ", most of them on a cheaper space"
            note(f"Level: {words}; error {rung.error.max():.2g}.")
        if self.limit.depth:
            note(f"Extrapolation: to order {family.orders.of(self.limit.depth):g}, which the values show.")

    def plan(self, allowed: Array) -> float:
        """The effort of what it would do next."""
        if self._planned is None:
            rung = self._next_rung(allowed)
            self._planned = rung, rung.plan(allowed)
        return sum(self._runner.meter.effort_of(part.task) for part in self._planned[1].work)

    def advance(self, allowed: Array) -> None:
        """Do that."""
        self.effort += self.plan(allowed)
        if self._planned is not None:
            (rung, refinement), self._planned = self._planned, None
            rung.refine(refinement)
        if len(self.rungs) >= _FEWEST_RUNGS and all(rung.is_begun for rung in self.rungs):
            values = np.array([self._readout.value(rung.mean) for rung in self.rungs])
            found = extrapolated(self._steps, values, self.family.orders, self._readout)
            self.limit, self._judged = (
                limit_of(self._runner, self.rungs, found, self._round_off),
                len(self.rungs),
            )

    @property
    def _steps(self) -> list[int]:
        return self._counts[: len(self.rungs)]

    def _next_rung(self, allowed: Array) -> AdaptiveGrid:
        for rung in self.rungs:
            if not rung.is_begun:
                return rung
        if not self.is_fine_enough:
            return self._new_rung()

        # The error of the steps is read from a change in the values, so theirs must be well below that.
        errors = np.array([in_tolerances(rung.error, allowed) for rung in self.rungs])
        errors *= leverage(self._steps, self.family.orders, self.limit.depth)[:, None, None]
        blur, in_step = np.hypot.reduce(errors), in_tolerances(self.limit.step_error, allowed)
        is_unmet = in_tolerances(self.limit.error, allowed) > 1
        is_clear = blur <= np.maximum(in_tolerances(self.limit.change, allowed) / 4, 1 - EXTRAPOLATION_SHARE)
        is_biased = is_unmet & (in_step > EXTRAPOLATION_SHARE)
        if (is_biased & is_clear).any():
            return self._new_rung()
        if not errors[:, is_unmet].any():
            raise OutOfReach("round-off is larger than the tolerance")
        gains = errors[:, is_unmet].max(axis=1) ** 2 / [rung.cost for rung in self.rungs]
        chosen = self.rungs[int(gains.argmax())]
        # Long steps make a rough integrand. Once that is dear, it is cheaper to do without them.
        if is_biased.any() and chosen not in self.rungs[-2:] and 2 * chosen.cost > self.rungs[-1].cost:
            return self._new_rung()
        return chosen

    def _new_rung(self) -> AdaptiveGrid:
        if len(self.rungs) >= len(self._counts):
            raise OutOfReach("it needs too many steps")
        grid = self._grid.cut(np.full(self._grid.steps, self._counts[len(self.rungs)]))
        integrand = self.family.integrand(grid)
        if integrand.has_too_few_steps and not self.rungs:
            del self._counts[0]
            return self._new_rung()
        self.rungs.append(AdaptiveGrid(self._runner, integrand))
        return self.rungs[-1]
