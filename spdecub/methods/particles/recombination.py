"""Litterer and Lyons's recombination: after each step, few particles take over the moments of many."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from spdecub import _checks
from spdecub._typing import Array
from spdecub.engine.outcome import Tally
from spdecub.engine.problem import Problem
from spdecub.engine.tasks import Runner
from spdecub.engine.time_grid import TimeGrid
from spdecub.engine.time_loop import march
from spdecub.methods.particles.clouds import Cloud, require_memory, tally_of
from spdecub.methods.particles.patches import leading_components, localised, monomials
from spdecub.methods.particles.rare_events import ParticleMethod
from spdecub.methods.particles.reduction import reduced
from spdecub.sampling.formula_paths import FormulaSteps, formula_of
from spdecub.schemes.base import Scheme
from spdecub.schemes.splitting import SPLITTING

_REPLICATES = 8
_USUAL_MOMENTS, _MAX_MOMENTS = 128, 1024  # per patch; the work grows with their cube
_TASK_NUMBERS = 2**18  # small clouds move together, up to this size


@dataclass(frozen=True)
class Recombination(ParticleMethod):
    """Follows every path for one step, then thins the cloud out while keeping its moments, and so on.

    The cloud is cut into patches. On each, some of the particles get new positive weights that keep all
    moments up to `degree`. Which ones is left to chance, in such a way that the estimate of any observable is
    unbiased for the value of `Tree`. Eight independent clouds give the error bar.

    With a tolerance it chooses the formula's degree, the steps and its own arguments, and extrapolates.

    The method is that of C. Litterer and T. Lyons, Ann. Appl. Probab. 22 (2012).

    Args:
        degree: Of the polynomials whose expectations are kept.
        particles: The most that a cloud keeps, unless one patch needs more. More particles make smaller
            patches, which is how the estimate converges for observables that are not polynomials.
        components: How many of the cloud's principal components the polynomials depend on. By default as
            many as give at most 128 polynomials: the whole state, for degree 4 and up to 5 dimensions.

    Examples:
        >>> stock = sc.models.geometric_brownian_motion(mu=0.05, sigma=0.4)
        >>> square = sc.expect(stock, lambda y: y[0] ** 2, 1, steps=16, method=sc.Recombination(), seed=0)
        >>> print(f"{square.value:.5f}, exact {np.exp(0.26):.5f}")
        1.29691, exact 1.29693
    """

    degree: int = 4
    _: KW_ONLY
    particles: int = 256
    components: int | None = None
    is_deterministic = True

    def __post_init__(self) -> None:
        _checks.count("degree", self.degree)
        _checks.count("particles", self.particles)
        if self.components is not None:
            _checks.count("components", self.components)

    def check(self, problem: Problem, grid: TimeGrid) -> None:
        thinning = self._thinning(problem)
        if thinning.moments > _MAX_MOMENTS:
            raise ValueError(
                f"degree {self.degree} in {thinning.components} component(s) makes {thinning.moments:,} "
                f"moments, against a limit of {_MAX_MOMENTS:,}. Lower degree= or components=."
            )
        remedy = "Use fewer particles, a formula with fewer paths, or sc.QuasiMonteCarlo."
        require_memory(self, thinning.numbers(problem), remedy)

    def tally(self, runner: Runner, grid: TimeGrid, seed: int, scheme: Scheme = SPLITTING) -> Tally:
        problem = runner.problem
        thinning, paths = self._thinning(problem), len(formula_of(problem))
        together = max(1, _TASK_NUMBERS // thinning.numbers(problem))
        tasks = [
            Clouds(grid, thinning, paths, min(together, _REPLICATES - first), (seed, first))
            for first in range(0, _REPLICATES, together)
        ]
        sums = np.concatenate(list(runner.run(tasks)))
        thinned = [paths ** min(index - 1, 64) > thinning.capacity for index in grid.outputs]
        tally = tally_of(problem, sums, np.ones(_REPLICATES), thinned)
        return replace(tally, paths=_REPLICATES * tasks[0].sizes[-1])

    def _thinning(self, problem: Problem) -> Thinning:
        affordable = (k for k in range(2, _USUAL_MOMENTS) if math.comb(k + self.degree, k) <= _USUAL_MOMENTS)
        components = min(self.components or max(affordable, default=1), problem.start(1).size)
        patches = self.particles // math.comb(components + self.degree, components)
        return Thinning(self.degree, components, max(int(patches).bit_length() - 1, 0))


@dataclass(frozen=True)
class Thinning:
    """Keeps the moments up to `degree` in the leading `components`, on each of 2^`halvings` patches."""

    degree: int
    components: int
    halvings: int

    @property
    def moments(self) -> int:
        return math.comb(self.components + self.degree, self.degree)

    @property
    def capacity(self) -> int:
        return self.moments << self.halvings

    def numbers(self, problem: Problem) -> int:
        """What one cloud holds just before it is thinned."""
        return self.capacity * len(formula_of(problem)) * (problem.start(1).size + self.moments)

    def __call__(self, problem: Problem, cloud: Cloud, random: np.random.Generator) -> Cloud:
        coordinates = leading_components(cloud, _quantities(problem), self.components)
        patch, local = localised(cloud, coordinates, self.halvings)
        kept, weights = reduced(cloud.weights, monomials(local, self.degree), patch, random)
        return Cloud(cloud.state[kept], weights, cloud.replicate[kept])


def _quantities(problem: Problem) -> Array:
    """For each column of the state, the component of the equation or the observed number that it is."""
    layout = problem.dynamics.layout
    sizes = [layout.width // layout.components] * layout.components + [1] * (
        problem.start(1).size - layout.width
    )
    return np.repeat(np.arange(len(sizes)), sizes)


@dataclass(frozen=True)
class Clouds:
    """A task: each cloud's estimate, shape (replicates, output times, size)."""

    grid: TimeGrid
    thinning: Thinning
    paths: int
    replicates: int
    seed: tuple[int, ...]

    @property
    def sizes(self) -> list[int]:
        """The most particles that a cloud has at each time."""
        sizes = [1]
        for _ in range(self.grid.steps):
            sizes.append(min(sizes[-1], self.thinning.capacity) * self.paths)
        return sizes

    @property
    def cost(self) -> int:
        return self.replicates * sum(self.sizes[1:])

    def __call__(self, problem: Problem) -> Array:
        grid, count, random = self.grid, self.replicates, np.random.default_rng(self.seed)
        steps = FormulaSteps(problem, grid)

        def advance(index: int, cloud: Cloud) -> list[Cloud]:
            if len(cloud.state) > count * self.thinning.capacity:
                cloud = self.thinning(problem, cloud, random)
            children = steps.branch(index, cloud.state, cloud.weights)
            return [Cloud(*children, np.repeat(cloud.replicate, self.paths))]

        clouds = march(grid, Cloud(problem.start(count), np.ones(count), np.arange(count)), advance)
        return np.stack([cloud.sums(problem, grid, output, count) for output, cloud in clouds], axis=1)
