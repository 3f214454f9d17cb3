"""Following a sample of the paths."""

from dataclasses import dataclass, replace
from typing import ClassVar

from spdecub import _checks
from spdecub._deadline import Stopped
from spdecub._typing import Array
from spdecub.engine.outcome import Outcome, Tally
from spdecub.engine.problem import Problem
from spdecub.engine.tasks import Runner
from spdecub.engine.time_grid import TimeGrid
from spdecub.methods.fixed_steps import FixedSteps
from spdecub.sampling.coupling import Coupling
from spdecub.sampling.driver import Driver
from spdecub.sampling.formula_paths import FormulaWalk
from spdecub.sampling.importance import ImportanceSampled
from spdecub.sampling.in_order import SamplesInOrder, follow_together
from spdecub.sampling.random_points import PseudoRandom, Sobol
from spdecub.sampling.samples import DrivenWalk, Samples
from spdecub.sampling.sobol import MAX_POINTS
from spdecub.schemes.base import Scheme
from spdecub.schemes.splitting import SPLITTING
from spdecub.thresholds import REPLICATES


@dataclass(frozen=True)
class _Sampling(FixedSteps):
    samples: int
    needs_formula, _draws_paths = False, True
    _quasi: ClassVar[bool]

    def __post_init__(self) -> None:
        if _checks.count("samples", self.samples) > REPLICATES * MAX_POINTS:
            raise ValueError(f"samples must be at most {REPLICATES * MAX_POINTS:,}, got {self.samples:,}.")

    def _driver(self, problem: Problem) -> Driver:
        if not self._quasi:
            return PseudoRandom()
        is_gaussian = problem.formula is None and problem.dynamics.noise.is_finite
        return ImportanceSampled(Sobol()) if is_gaussian else Sobol()

    def tally(self, runner: Runner, grid: TimeGrid, seed: int, scheme: Scheme = SPLITTING) -> Tally:
        problem = runner.problem
        walk = Coupling(grid, scheme) if problem.formula is None else FormulaWalk(grid)
        route = DrivenWalk(walk, self._driver(problem))
        outputs = len(grid.outputs) * problem.observer.size
        # Plain Monte Carlo loses nothing by many groups, which steady its error bar, except memory.
        groups = min(self.samples, REPLICATES if self._quasi or outputs > 2**14 else 256)
        each, spare = divmod(self.samples, groups)
        rounds = [
            SamplesInOrder(Samples(route, seed, 0, range(groups), range(each)), problem),
            SamplesInOrder(Samples(route, seed, 0, range(spare), range(each, each + 1)), problem),
        ]
        most, reported = rounds[0], 0

        def report(growth: float = 2) -> None:
            nonlocal reported
            if growth * reported < most.paths < groups * each and len(sums := most.so_far()) > 1:
                reported = most.paths
                runner.report(
                    Outcome.of(_tally(sums, reported), problem.observer.readout, grid.steps, scheme)
                )

        try:
            follow_together(runner, rounds, report)
        except (Stopped, KeyboardInterrupt):
            report(growth=1)
            raise
        sums = most.sums.copy()
        sums[:spare] += rounds[1].sums
        return _tally(sums, self.samples)


def _tally(sums: Array, paths: int) -> Tally:
    return replace(Tally.of_replicates(sums[..., :-1], sums[:, 0, -1]), paths=paths)


class MonteCarlo(_Sampling):
    """Follows paths drawn at random. The sampling error falls like 1/√samples.

    They come from the formula if one is given. Otherwise their increments are Gaussian, and each sample
    is the mean of a forward and a backward Ninomiya–Victoir path. Noise with many modes, and additive noise
    beside a generator, take steps in mild form instead.

    Args:
        samples: How many to draw.

    Examples:
        >>> stock = sc.models.geometric_brownian_motion(mu=0.05, sigma=0.4)
        >>> mean = sc.expect(stock, lambda y: y[0], time=1, steps=8, method=sc.MonteCarlo(4096), seed=0)
        >>> print(f"{mean.value:.2f} ± {mean.sampling_error:.2f}, exact {np.exp(0.05):.2f}")
        1.05 ± 0.01, exact 1.05
    """

    _quasi = False


class QuasiMonteCarlo(_Sampling):
    """Like `MonteCarlo`, on 16 independently scrambled Sobol sequences.

    For smooth observables the sampling error falls almost like 1/samples.

    Args:
        samples: The points of all 16 sequences together, best a power of two.

    Examples:
        >>> stock = sc.models.geometric_brownian_motion(mu=0.05, sigma=0.4)
        >>> mean = sc.expect(stock, lambda y: y[0], time=1, steps=8, method=sc.QuasiMonteCarlo(1024), seed=0)
        >>> print(f"{mean.value:.3f} ± {mean.sampling_error:.3f}, exact {np.exp(0.05):.3f}")
        1.052 ± 0.001, exact 1.051
    """

    _quasi = True
