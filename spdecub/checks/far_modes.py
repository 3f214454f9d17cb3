"""Looking far beyond the finest space, for a band of noise, of growth or of fine data that all spaces lack.

Differences in space may shrink steadily, and still say nothing of modes that none of them has reached.
"""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from spdecub.checks.base import Check, Constraints, Evidence, Stage
from spdecub.engine.outcome import Tally, bound
from spdecub.engine.tasks import Runner
from spdecub.errors import BlowUpError
from spdecub.sampling.coupling import Coupling
from spdecub.sampling.random_points import Sobol
from spdecub.sampling.samples import DrivenWalk, Samples
from spdecub.spaces.spectral.boxes import SpectralSpace
from spdecub.thresholds import CHECK_SHARE, FAR_DOUBLINGS, FAR_RATIO, LARGEST_REFINED_SPACE, TASK_WORK

_PATHS = 8


def _look(runner: Runner, constraints: Constraints, evidence: Evidence) -> Constraints:
    """Whether a far finer space adds clearly more than the last difference in space leads one to expect."""
    seen = evidence.agreement
    if seen is None or seen.last_in_space is None or constraints.goes_on(seen.grids[-1].steps):
        return constraints
    coupling, last = seen.last_in_space
    change, spent = partial(runner.problem.observer.readout.change, seen.mean), runner.meter.spent
    expected = FAR_RATIO * (np.abs(change(last.mean)) + bound(change(last.deviations))) + seen.allowed / 2
    # A few noises scatter as much as they add, so it takes more paths to be sure of that.
    for points in (1, 8) if runner.problem.dynamics.noise.is_finite else (1,):
        far = far_difference(runner, coupling, seen.seed, spent, points)
        if far is None or not (np.abs(change(far.mean)) > expected).any():
            break
        if (np.abs(change(far.mean)) - np.nan_to_num(bound(change(far.deviations))) > expected).any():
            return replace(constraints, needs_finer_space=True)
    return constraints


FAR_MODES = Check("modes far beyond the finest space", Stage.RESULT, _look)


def far_difference(
    runner: Runner, coupling: Coupling, seed: int, spent: float, points: int = 1
) -> Tally | None:
    """What a far finer space adds to the finest of this coupling, in a share of the path steps `spent`."""
    problem, finest = runner.problem, coupling.resolutions[0]
    space, count = problem.dynamics.layout.space, _PATHS if problem.is_random else 1
    if not isinstance(space, SpectralSpace):
        return None
    affordable = max(CHECK_SHARE * spent * problem.step_work, TASK_WORK) / (count * max(coupling.cost, 1))
    room = min(affordable, LARGEST_REFINED_SPACE) / problem.posed_at(finest).step_work
    # The user's own space is always checked against a finer one.
    doublings = min(max(int(np.log2(room) / len(space.points)), finest == 0), FAR_DOUBLINGS)
    if not doublings or problem.at(finest + doublings) is None:
        return None
    far = Coupling.between(problem, coupling.grid, coupling.scheme, (finest + doublings, finest))
    tasks = Samples(DrivenWalk(far, Sobol(streamed=True)), seed, 0, range(count), range(points)).split(
        problem
    )
    with suppress(BlowUpError):  # explicit derivative terms need shorter steps there
        sums = np.concatenate(list(runner.run(tasks)))
        return Tally.of_replicates(sums[..., :-1], sums[:, 0, -1])
    return None
