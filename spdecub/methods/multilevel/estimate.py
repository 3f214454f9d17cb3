"""What a hierarchy of levels says so far, and where its error comes from."""

from dataclasses import replace
from functools import partial

import numpy as np

from spdecub._typing import Array
from spdecub.checks.base import Claim
from spdecub.checks.pilot_paths import LAST_BITS
from spdecub.checks.unmet_events import RULE_OF_THREE
from spdecub.checks.unsampled import Unsampled
from spdecub.engine.outcome import Outcome, bound
from spdecub.methods.error_estimate import Expected, Remainder, Table, remainder
from spdecub.methods.multilevel.column_estimate import ColumnEstimate
from spdecub.methods.multilevel.hierarchy import Hierarchy
from spdecub.methods.multilevel.level import Level
from spdecub.observables.readout import Readout
from spdecub.thresholds import (
    BIAS_LEFT,
    BIAS_SHARE,
    DECOUPLED_SCATTER,
    DIVERGENT_RATIO,
    FINEST_STEPS,
    LONG_PATH,
    ORDER_IN_SPACE,
)


class Estimate:
    """The sum of all levels, extrapolated in step and, with `refine`, in space too."""

    def __init__(
        self,
        hierarchy: Hierarchy,
        readout: Readout,
        round_off: Array,
        refine: bool,
        unsampled: Unsampled | None = None,
    ) -> None:
        used = [level for c in hierarchy.columns for level, on in zip(c.levels, c.counted, strict=True) if on]
        self.mean = mean = np.sum([level.tally.mean for level in used], axis=0)
        """Of the observables, before any statistic or extrapolation."""
        reach = used[0].extremes.max(axis=0)
        self.is_unmet, unreached = np.zeros(mean.shape, dtype=bool), np.zeros_like(mean)
        """Whether an observable had one value on all paths, and may have others."""
        if unsampled is not None:
            reach, unreached = self._with_unsampled(unsampled, hierarchy, used[0])
        start, rare = hierarchy.start, hierarchy.problem.sampler.rare_sample
        estimated = partial(
            ColumnEstimate,
            readout=readout,
            mean=mean,
            reach=reach,
            rare=rare,
        )
        columns = [estimated(hierarchy.columns[0], unreached=unreached)]
        seen = np.where((share := columns[0].rest.share) > 0, 1 + 1 / np.maximum(share, 1e-3), 0)
        columns += [estimated(column, seen=seen) for column in hierarchy.columns[1:]]
        # Where no order holds, as under rough noise, a finer space acts on steps as short as the first needs.
        is_rough = hierarchy.columns[0].trusted_order < 1
        resolving = hierarchy.columns[0].finest.steps // 4 if is_rough else start.resolving
        for column in columns[1:]:
            column.allow_for_long_steps(columns[0], np.abs(readout.change(mean, reach)), resolving)
        self._unextrapolated = readout.value(mean)
        value = self._unextrapolated + sum(column.extrapolation for column in columns)
        self._hierarchy, self._first, self._columns = hierarchy, columns[0], columns
        self.finest_steps = hierarchy.columns[0].finest.steps
        weights = np.ones((len(columns), *value.shape))

        finer = columns[1 + hierarchy.start.on_a_model :]
        self._in_space = np.array([column.value for column in finer])
        self._noise_in_space = np.array([np.hypot(bound(c.deviations), c.rest.error) for c in finer])
        in_space, leverage = Remainder.nothing(value), weights.copy()
        if refine:
            in_space = remainder(
                Table(self._in_space, self._noise_in_space), Expected(ORDER_IN_SPACE), readout
            )
            value = value + in_space.share * columns[-1].value
            weights[-1] += in_space.share
            leverage = weights.copy()
            leverage[-2:] += np.nan_to_num(in_space.blur[:2] / self._noise_in_space[-2:])

        pairs = list(zip(leverage, columns, strict=True))
        self.level_errors = np.concatenate([weight * column.level_errors for weight, column in pairs])
        """Each level's share of the error that more samples would remove; the shares add in squares."""
        self.certain_biases = np.array([*(weight * c.rest.certain for weight, c in pairs), in_space.certain])
        """For each column's steps and then for the space, what more samples will not explain away."""
        self.evident_biases = np.array([*(weight * c.rest.evident for weight, c in pairs), in_space.evident])
        self.cancellation = np.abs(readout.change(mean, round_off))
        """Below this size, a value is zero as far as floating point can tell."""
        self.response = self.cancellation / LAST_BITS
        """To a change of the state by its own size, at the slope that the observables have on one path."""
        self.scatter = np.abs(readout.change(mean, np.median(used[0].extremes, axis=0))) * (
            used[0].replicates > 1
        )
        """How far a typical replicate's samples reach."""

        pairs = list(zip(weights, columns, strict=True))
        accumulated = np.finfo(float).eps * (64 + used[-1].grid.steps) * readout.magnitude(value)
        # What noise has added to the columns' biases is independent, and adds in squares.
        biases, likely = (
            np.array([weight * column.rest.bias for weight, column in pairs]),
            np.array([weight * column.rest.likely for weight, column in pairs]),
        )
        bias = np.sqrt(likely.sum(axis=0) ** 2 + (biases**2 - likely**2).sum(axis=0))
        blur = bound(np.concatenate([weight * column.rest.blur for weight, column in pairs]))
        floor = np.fmax(accumulated, self.cancellation * (np.abs(value) < self.cancellation))
        self._floor = np.fmax(LAST_BITS * self.finest_steps * readout.magnitude(value), self.cancellation)
        """What round-off may add up to on the audit's many steps."""
        first = [level for level in used if level in hierarchy.columns[0].levels]
        self.outcome = Outcome(
            value,
            np.concatenate([weight * column.deviations for weight, column in pairs]),
            np.hypot(bias, blur) + floor,
            in_space.error,
            tuple(level.grid.steps for level in first),
            tuple(level.replicates * level.count for level in first),
            start.scheme,
            hierarchy.columns[-1].resolution,
            step_noise=np.sqrt((biases**2 - likely**2).sum(axis=0) + blur**2),
        )
        self.error = bound(self.outcome.deviations) + self.outcome.step_error + in_space.error

    def _with_unsampled(self, unsampled: Unsampled, hierarchy: Hierarchy, base: Level) -> tuple[Array, Array]:
        """How far a sample may lie from a typical one, and what the base's paths cannot have shown."""
        reach, paths = base.extremes.max(axis=0), base.independent_paths
        is_rare = (base.is_sparse | unsampled.is_rare_chance(self.mean, paths)) & unsampled.may_vary
        if is_rare.any():
            # The few paths that have met an event, on any level, may all have had small weights.
            met = np.max([level.extremes.max(axis=0) for level in hierarchy.levels], axis=0)
            size = np.maximum(met, base.driver.largest_weight * unsampled.events.size)
            self.is_unmet = is_rare & (met == 0) & (size > 0)
            reach = np.where(is_rare, size, reach)
        in_tails = unsampled.tails.beyond(base.plain_draws(base.tally.paths))
        return reach, RULE_OF_THREE * reach * is_rare / paths + in_tails

    def claim(self, resolution: int) -> Claim:
        """What the levels say of a space of this resolution, beside the finest steps of the first column."""
        first, *others = self._hierarchy.columns
        pairs = list(zip(others, self._columns[1:], strict=True))
        within = [estimate for column, estimate in pairs if column.resolution <= resolution]
        in_step = np.fmin(sum(each.rest.error for each in [self._first, *within]), self.outcome.step_error)
        noise = [
            self._first.rest.share * self._first.last_noise,
            *(bound(each.deviations) for each in within),
        ]
        allowance = in_step + np.hypot.reduce(noise) + self._floor
        scatter = self._first.last_noise * np.sqrt(first.levels[-1].tally.paths) / 2
        return Claim(
            coupling=replace(first.base.coupling, grid=first.finest),
            resolution=resolution,
            mean=self.mean,
            own_value=self._unextrapolated - sum(each.value - each.extrapolation for _, each in pairs),
            own_error=bound(self._first.deviations),
            corrections=np.array([self._first.extrapolation, *(each.value for each in within)]),
            allowance=allowance,
            paths_differ=bool((scatter > self.error).any()),
        )

    def noise_of_levels(self, allowed: Array) -> Array:
        """The sampling error of each level in step, in tolerances."""
        return np.nan_to_num(self._first.noise / allowed, posinf=0).max(axis=(1, 2))

    def least_work(self, allowed: Array) -> Array:
        """The path steps that the samples would need, if each level's error fell like 1/work."""
        costs = np.reshape(
            [level.count * level.cost_per_point for level in self._hierarchy.levels], (-1, 1, 1)
        )
        return ((self.level_errors * costs / allowed) ** (2 / 3)).sum(axis=0) ** 1.5

    def column_worth_a_level(self, biases: Array, allowed: Array) -> int | None:
        """The column in which a new level saves most, by leaving the samples more of the tolerance.

        Samples take (Σ error √cost)² / room², and the new level is taken to be as dear as the last.
        """
        columns, worst = self._hierarchy.columns, np.nan_to_num(self.error / allowed).argmax()
        errors, shares = (
            each.reshape(len(each), -1)[:, worst] / allowed.flat[worst]
            for each in (self.level_errors, biases)
        )
        roots = errors * np.sqrt([level.count * level.cost_per_point for level in self._hierarchy.levels])
        finest, room = (
            np.cumsum([len(column.levels) for column in columns]) - 1,
            max(1 - shares.sum(), 1 - BIAS_SHARE),
        )
        first_rounds = [4 * column.levels[-1].first_cost for column in columns]
        works = ((roots.sum() + roots[finest]) / (room + (1 - BIAS_LEFT) * shares[:-1])) ** 2 + first_rounds
        works[[column.finest.steps >= FINEST_STEPS for column in columns]] = np.inf
        return int(works.argmin()) if works.min() < 0.95 * (roots.sum() / room) ** 2 else None

    def levels_ahead(self, allowed: Array) -> int:
        """A guess, from a first round, at how many more levels the step error will take."""
        column = self._hierarchy.columns[0]
        if len(column.levels) == 1:
            return 0
        bias = np.nan_to_num(self._first.rest.error / allowed, posinf=0).max() / BIAS_SHARE
        needed = self._hierarchy.start.resolving / column.finest.steps
        return int(np.ceil(np.log2(max(max(bias, 1) ** (1 / (column.order + 1)), needed, 1))))

    def work_ahead(self, allowed: Array) -> float:
        """A guess, from a first round, at the path steps that the tolerance will take.

        Level ℓ has a variance V and a cost C, and together they take (Σ √(V C))² for a unit error. The
        `levels_ahead` are added, with V going on as it began, and the base is the cheapest one.
        """
        column, errors = self._hierarchy.columns[0], self.noise_of_levels(allowed)
        costs = [level.count * level.cost_per_point for level in column.levels]
        base, *differences = errors * np.sqrt(costs)
        more = self.levels_ahead(allowed)
        if column.base.grid.steps < LONG_PATH:
            base /= max(errors[0], 1) ** 0.3  # quasi-random points gain most on the base
        if differences:
            growth = np.clip(differences[-1] / (differences[-2] or 1), 0.5, np.sqrt(2))
            differences += [differences[-1] * growth**k for k in range(1, more + 1)]
        roots = [
            base * 2 ** (k / 2) + sum(differences[k:]) + sum(differences[-1:])
            for k in range(len(differences) + 1)
        ]
        return float(min(roots) ** 2)

    @property
    def decoupling(self) -> float:
        """The scatter of the finest difference beside that of the value. Under chaos it is about 1."""
        base, *differences = (level.extremes.mean(axis=0) for level in self._hierarchy.columns[0].levels)
        varies = base > 0
        if not differences or self._hierarchy.columns[0].levels[-1].is_sparse[varies].any():
            return 0.0
        return float((differences[-1][varies] / base[varies]).max(initial=0))

    @property
    def has_decoupled_for_good(self) -> bool:
        """Whether differences on long paths are so dear that the base has risen to the finest of them."""
        column = self._hierarchy.columns[0]
        is_at_top = column.is_coupled and column.base.grid.steps == column.finest.steps >= 4 * LONG_PATH
        return is_at_top and self.decoupling > DECOUPLED_SCATTER[1]

    def diverges(self, count: int) -> bool:
        """Whether the last `count` differences in space are clear, of one sign, and hardly shrink."""
        differences, noise = self._in_space[-count:], self._noise_in_space[-count:]
        if len(differences) < count:
            return False
        is_clear = (np.sign(differences[-1]) * differences > noise).all(axis=0)
        return bool((is_clear & (differences[0] / differences[-1] < DIVERGENT_RATIO ** (count - 1))).any())
