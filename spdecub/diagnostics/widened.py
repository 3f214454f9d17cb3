"""The studies' default method, for the heavy tails of unbounded observables."""

from dataclasses import dataclass, replace

import numpy as np

from spdecub.methods.base import Method, Runner, Tally
from spdecub.methods.points import Points
from spdecub.methods.sampling import REPLICATES, Samples
from spdecub.methods.time_grid import TimeGrid
from spdecub.methods.walks import GaussianWalk


@dataclass(frozen=True)
class WidenedQuasiMonteCarlo(Method):
    """Samples one Gaussian scheme as a run to a tolerance does: from a wider law, weighed back."""

    samples: int
    needs_formula = False

    def tally(self, runner: Runner, grid: TimeGrid, seed: int) -> Tally:
        problem, each = runner.problem, self.samples // REPLICATES
        work = Samples(
            GaussianWalk(grid), Points(seed, 0, True), range(REPLICATES), range(each), widened=True
        )
        tasks = work.split(problem)
        sums = np.zeros((REPLICATES, len(grid.outputs), problem.observer.size + 1))
        for task, result in zip(tasks, runner.run(tasks), strict=True):
            sums[task.replicates] += result
        return replace(Tally.of_replicates(sums[..., :-1], sums[:, 0, -1]), paths=self.samples)
