"""Finding how soon the observables forget the noise, and so where paths should fork."""

import math
from dataclasses import dataclass, replace

import numpy as np

from spdecub._typing import Array
from spdecub.engine.outcome import bound
from spdecub.engine.problem import Problem
from spdecub.engine.tasks import Runner
from spdecub.engine.time_grid import TimeGrid
from spdecub.engine.time_loop import march, moved
from spdecub.integrators.rows import picked
from spdecub.methods.multilevel.race import Challenger, Race, Verdict
from spdecub.sampling.coupling import Coupling
from spdecub.sampling.driver import Driver
from spdecub.sampling.forks import Forked
from spdecub.sampling.paths import data_normals
from spdecub.thresholds import LONG_PATH, PILOT_SHARE

_Batch = tuple[int | None, Array]
"""States, and the number of the fork at which they left the trunks."""


_WINDOWS = 3 / 8, 1 / 4, 3 / 16, 1 / 8, 3 / 32, 1 / 16, 1 / 32  # shares of a path that may lie beyond a fork
_BRANCHES = 4, 8, 16  # with more, the trunks would be too few for a batch
_LEAST_GAIN = 1.4
_TRUNK_OVERHEAD = 1 / 32  # of a path's work. Trunks move in smaller batches
_PILOT_PATHS = 2**8, 2**12  # they see a memory of 2 % and of 0.3 %


def _challenge(race: Race) -> Verdict:
    (hierarchy, estimate), problem = race.best, race.problem
    if problem.sampler.is_residual or problem.sampler.rows_per_point > 1:
        return Verdict.LOST
    column = hierarchy.columns[0]
    # The coarsest steps may follow quite another motion.
    grid = next((level.grid for level in column.levels[1:] if level.grid.steps >= LONG_PATH), None)
    if grid is None or not forking_steps(grid):
        return Verdict.LATER
    coupling, driver = replace(column.base.coupling, grid=grid), hierarchy.start.driver
    path = grid.steps * coupling.step_work(problem) / problem.step_work
    affordable = PILOT_SHARE * max(estimate.work_ahead(race.allowed), hierarchy.cost) / path
    urgency = np.nan_to_num(bound(estimate.outcome.deviations) / race.allowed, posinf=0)
    fewest, most = _PILOT_PATHS
    if 3 * affordable < fewest or urgency.max() < 1:  # the fewest paths may take thrice the share
        return Verdict.LATER

    batch = driver.batch(coupling.batch(problem))
    count = int(np.clip(affordable, fewest, max(min(most, 4 * batch), fewest)))
    forked = best_fork(race.rounds.runner, coupling, driver, count, urgency)
    if forked is None:
        return Verdict.LOST
    hierarchy.drive_by(forked)
    for level in hierarchy.levels:
        level.drive_by(forked)
    return Verdict.WON


FORKING = Challenger("paths that share their beginning", _challenge)


def forking_steps(grid: TimeGrid) -> list[int]:
    """Where paths may fork: near the end, and before all times at which they are observed."""
    first = min((index for index in grid.outputs if index), default=0)
    indices = {round((1 - window) * grid.steps) for window in _WINDOWS}
    return sorted(index for index in indices if 0 < index < first - 1)


def best_fork(
    runner: Runner, coupling: Coupling, driver: Driver, count: int, urgency: Array
) -> Forked | None:
    """From about `count` paths, unless no fork pays.

    `urgency`, of shape (output times, size), says how far each observable is from its tolerance.
    """
    grid, batch = coupling.grid, driver.batch(coupling.batch(runner.problem))
    (remembered,) = runner.run([_Memory(coupling, math.isqrt(count))])
    # What is forgotten from a late time on is forgotten from an earlier one too.
    remembered = np.minimum.accumulate(remembered[::-1])[::-1]
    shares, rate = (urgency / urgency.max()) ** 2, driver.rate
    best, least_work = None, 1 / _LEAST_GAIN
    for index, early in zip(forking_steps(grid), remembered, strict=True):
        for branches in (each for each in _BRANCHES if each <= batch):
            forked = Forked(driver, grid.times.item(index), branches)
            variance = (shares * (1 + early * (branches ** (2 * rate) - 1))).max()
            work = (forked.share(grid) + _TRUNK_OVERHEAD) * variance ** (0.5 / rate)
            if work < least_work:
                best, least_work = forked, work
    return best


@dataclass(frozen=True)
class _Memory:
    """For each of the `forking_steps`, the share of each observable's variance that is decided by then.

    At each of those steps, every one of the `trunks` grows as many branches as there are trunks.
    """

    coupling: Coupling
    trunks: int

    @property
    def resolutions(self) -> tuple[int, ...]:
        return self.coupling.resolutions

    def step_work(self, problem: Problem) -> float:
        return self.coupling.step_work(problem)

    @property
    def cost(self) -> int:
        grid = self.coupling.grid
        return self.trunks * (
            grid.steps + self.trunks * sum(grid.steps - each for each in forking_steps(grid))
        )

    def __call__(self, problem: Problem) -> Array:
        stepper, posed = self.coupling.stepper(problem), problem.posed_at(self.resolutions[0])
        grid, trunks, random = self.coupling.grid, self.trunks, np.random.default_rng(0)
        forks, labels = forking_steps(grid), stepper.labels(grid.durations)

        def stepped(index: int, state: Array) -> Array:
            normals = random.standard_normal((len(labels), len(state)), stepper.dynamics.layout.precision).T
            return moved(
                posed, stepper, grid, index, state, stepper.draw(grid.durations.item(index), normals)
            )

        def advance(index: int, batch: _Batch) -> list[_Batch]:
            (fork, state), batches = batch, list[_Batch]()
            if fork is None and index in forks:
                batches.append((forks.index(index), picked(state, np.arange(trunks).repeat(trunks))))
            if fork is not None or index < forks[-1]:
                batches.append((fork, state))
            return [(own, stepped(index, each)) for own, each in batches]

        seeds = random.integers(2**64, size=trunks, dtype=np.uint64)
        start: _Batch = None, posed.start(trunks, data_normals(seeds, posed.observer.random.labels))
        shares = np.ones((len(forks), len(grid.outputs), problem.observer.size))
        for output, (fork, state) in march(grid, start, advance):
            if fork is not None:
                shares[fork, output] = _decided(
                    posed.observe(grid, output, state).reshape(trunks, trunks, -1)
                )
        return shares


def _decided(samples: Array) -> Array:
    """The share of the variance that lies between trunks, on axis 0, with half a deviation of its noise."""
    trunks, branches, _ = samples.shape
    between, within = samples.mean(axis=1).var(axis=0, ddof=1), samples.var(axis=1, ddof=1).mean(axis=0)
    early = np.maximum(between - within / branches, 0) + between / math.sqrt(2 * trunks)
    return np.nan_to_num(early / (early + within), nan=1.0)
