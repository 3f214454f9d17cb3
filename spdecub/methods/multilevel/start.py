"""From pilot runs to a hierarchy of levels that is fit to begin with."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from spdecub._typing import Array
from spdecub.integrators.langevin import Langevin
from spdecub.integrators.mild import Mild
from spdecub.methods.base import Runner
from spdecub.methods.multilevel.spaces import resolutions
from spdecub.methods.multilevel.tolerance import Tolerance
from spdecub.methods.pilot_runs.jumps import jumps_and_cuts
from spdecub.methods.pilot_runs.paths import round_off
from spdecub.methods.pilot_runs.roughness import rough_noise
from spdecub.methods.pilot_runs.time_scales import coarsest_grid, resolving_steps
from spdecub.methods.problem import Problem, SchemeName
from spdecub.methods.sampling.paths import GaussianPaths
from spdecub.methods.time_grid import TimeGrid
from spdecub.thresholds import ACCURACY_HALVINGS, DATA_CELLS, DEAR_SPLITTING, LONG_PATH, MOST_PILOT_STEPS

DOUBLE: SchemeName = "mild with double integrals"
SPLITTING: SchemeName = "merged splitting"
MATRIX: SchemeName = "mild with a matrix"
KICKS: SchemeName = "mild with kicks"


def schemes_that_converge(runner: Runner, grid: TimeGrid) -> list[SchemeName]:
    """The one to try first, and any other that is worth a trial."""
    problem, dynamics = runner.problem, runner.problem.dynamics
    if not all(term.has_flow for term in dynamics.noise.terms):
        return [DOUBLE, "mild"] if _has_double_integrals(problem) else ["mild"]
    if rough_noise(runner, grid, SPLITTING):
        return ["mild on rough noise"]
    if not dynamics.dimension or dynamics.transition or any(field.flow for field in dynamics.fields):
        return [SPLITTING]
    mild, merged = problem.scheme("mild"), problem.scheme(SPLITTING)
    if np.isinf(mild.order):
        return ["mild"]
    if dynamics.layout.space is None and np.isinf(problem.observer.order):  # none looks within the steps
        if problem.is_linear_sde and np.isinf(problem.order(MATRIX)):
            return [MATRIX]
        kicks = problem.scheme(KICKS)
        if isinstance(kicks, Langevin) and kicks.damping * grid.times[-1] < MOST_PILOT_STEPS:
            return [KICKS, SPLITTING]
    if _has_double_integrals(problem) and not all(term.is_affine for term in dynamics.noise.terms):
        return [DOUBLE, SPLITTING]
    is_first = mild.order == 2 or merged.effort > DEAR_SPLITTING * mild.effort
    return ["mild", SPLITTING] if is_first else [SPLITTING, "mild"]


def _has_double_integrals(problem: Problem) -> bool:
    return problem.dynamics.is_ito and type(problem.scheme(DOUBLE)) is not Mild


def following_the_data(runner: Runner, grid: TimeGrid, scheme: SchemeName) -> TimeGrid:
    """The grid with the times at which the data jump, and with more where they change fast."""
    jumps, cuts = jumps_and_cuts(runner, grid, scheme)
    grid = grid.including((), jumps)
    return grid.including(
        cuts[np.abs(cuts[:, None] - grid.times).min(axis=1) > grid.times[-1] / DATA_CELLS / 4]
    )


@dataclass(frozen=True)
class Start:
    """What pilot runs have found out for one scheme."""

    scheme: SchemeName
    coarsest: TimeGrid
    resolving: int
    """The steps that the finest level needs at least, to follow the noise and to show its own error."""
    unhalved: int
    """The steps from which paths no longer halve theirs."""
    resolutions: list[int]
    round_off: Array
    on_a_model: bool = False
    """Whether the first resolution is a reduced model or a record, and so no sign of spatial errors."""
    single: bool = False
    """Whether the spaces below the user's own may be followed in single precision."""
    sampling: Literal["coupled", "apart", "sorted"] = "coupled"
    """Whether levels are differences on shared paths, or values of their own, perhaps on sorted paths."""

    @property
    def is_long(self) -> bool:
        return self.coarsest.steps >= LONG_PATH

    @classmethod
    def of(
        cls,
        runner: Runner,
        grid: TimeGrid,
        scheme: SchemeName,
        tolerance: Tolerance,
        refine: bool,
        seed: int,
        single: bool,
    ) -> "Start":
        if np.isinf(runner.problem.order(scheme)):
            coarsest, resolving, unhalved = grid, 0, 0
        else:
            found = coarsest_grid(runner, grid, scheme)
            coarsest, unhalved = found.grid, found.unhalved
            if 0 < found.depth <= 2:  # the third level is free of halvings, so those before need not be wary
                coarsest = replace(coarsest, fineness=0.5)
            # Halvings beyond these serve stability alone, so levels that need them end on the same steps.
            trusted = unhalved if found.depth > ACCURACY_HALVINGS else coarsest.steps
            resolving = max(resolving_steps(runner, coarsest, scheme), 2 * trusted)
        last_bits = round_off(runner, coarsest, scheme)
        paths = GaussianPaths(coarsest.at_least(4) if resolving else coarsest, 1, scheme, streamed=True)
        single &= not (refine and runner.problem.compares_paths)  # its members would alias, unlike finer ones
        spaces, single = resolutions(runner, paths, tolerance, last_bits, seed, not refine, single)
        on_a_model = spaces == [0, 0] or (spaces[0] < 0 and runner.problem.model is not None)
        # Two differences in space, at least, to judge the rest by.
        finer = range(1, 4 - len(spaces) + on_a_model) if refine else ()
        return cls(scheme, coarsest, resolving, unhalved, [*spaces, *finer], last_bits, on_a_model, single)
