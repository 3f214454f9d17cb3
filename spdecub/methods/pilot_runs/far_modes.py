"""Looking far beyond the finest space, for a band of noise, of growth or of fine data that all spaces lack.

Differences in space may shrink steadily, and still say nothing of modes that none of them has reached.
"""

from contextlib import suppress

import numpy as np

from spdecub.errors import BlowUpError
from spdecub.methods.base import Runner, Tally
from spdecub.methods.sampling.paths import GaussianPaths
from spdecub.methods.sampling.samples import Samples
from spdecub.methods.sampling.sobol import Points
from spdecub.spaces.spectral.boxes import SpectralSpace
from spdecub.thresholds import CHECK_SHARE, FAR_DOUBLINGS, FAR_WORK, LARGEST_REFINED_SPACE

_PATHS = 8


def far_difference(runner: Runner, paths: GaussianPaths, seed: int, spent: float) -> Tally | None:
    """What a far finer space adds to the finest of these paths, in a share of the path steps `spent`."""
    problem, finest = runner.problem, paths.resolution
    space, count = problem.dynamics.layout.space, _PATHS if problem.is_random else 1
    if not isinstance(space, SpectralSpace):
        return None
    affordable = max(CHECK_SHARE * spent * problem.step_work, FAR_WORK) / (count * max(paths.cost, 1))
    room = min(affordable, LARGEST_REFINED_SPACE) / problem.posed_at(finest).step_work
    # The user's own space is always checked against a finer one.
    doublings = min(max(int(np.log2(room) / len(space.points)), finest == 0), FAR_DOUBLINGS)
    if not doublings or problem.at(finest + doublings) is None:
        return None
    far = GaussianPaths.between(problem, paths.grid, paths.scheme, (finest + doublings, finest))
    tasks = Samples(far, Points(seed, 0, quasi=True), range(count), range(1)).split(problem)
    with suppress(BlowUpError):  # explicit derivative terms need shorter steps there
        sums = np.concatenate(list(runner.run(tasks)))
        return Tally.of_replicates(sums[..., :-1], sums[:, 0, -1])
    return None
