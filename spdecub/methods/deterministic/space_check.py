"""What a space twice as fine changes in a formula's value.

A formula's paths move all noises within the space, where a splitting projects after each flow. They cut off
other modes, so the check on sampled paths does not speak for them.
"""

from contextlib import suppress

import numpy as np

from spdecub._typing import Array
from spdecub.cubature import Formula
from spdecub.engine.tasks import Runner
from spdecub.engine.time_grid import TimeGrid
from spdecub.errors import BlowUpError
from spdecub.methods.deterministic.adaptive_grid import AdaptiveGrid
from spdecub.methods.deterministic.formula_paths import TreePaths
from spdecub.methods.deterministic.integrand import OutOfReach, Setting
from spdecub.methods.deterministic.spaces import Spaces
from spdecub.thresholds import BLIND_CHECK_WORK, CHECK_SHARE, LARGEST_CHECKED_SPACE


def formula_space_error(runner: Runner, formula: Formula, grids: list[TimeGrid]) -> Array | float:
    """On the tree of the finest of these grids that is cheap; NaN if there is none."""
    problem, space = runner.problem, runner.problem.dynamics.layout.space
    if space is None or problem.step_work * 2 ** len(space.points) > LARGEST_CHECKED_SPACE:
        return np.nan
    affordable = max(CHECK_SHARE * runner.meter.effort, BLIND_CHECK_WORK / 8)
    with runner.journal.part("the check of the space"):
        for grid in reversed(grids):
            with suppress(OutOfReach, BlowUpError):
                tree = TreePaths(problem, grid, formula, Spaces([0, 1], Setting(1)))
                if tree.cost((1,)) <= affordable or grid is grids[0]:
                    rung = AdaptiveGrid(runner, tree)
                    rung.refine(rung.plan(np.ones(1)))
                    return rung.space_error
    return np.nan
