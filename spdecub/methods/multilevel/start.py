"""From the checks to what a hierarchy of levels begins with."""

from __future__ import annotations

from dataclasses import dataclass

from spdecub._typing import Array
from spdecub.backends.base import Backend
from spdecub.checks.base import Constraints, Evidence, Stage
from spdecub.checks.pilot_paths import round_off
from spdecub.checks.registry import checked
from spdecub.engine.scheme_choice import shortlist
from spdecub.engine.tasks import Runner
from spdecub.engine.time_grid import TimeGrid
from spdecub.methods.multilevel.spaces import Shortcuts, cheaper_spaces
from spdecub.methods.multilevel.tolerance import Tolerance
from spdecub.sampling.coupling import Coupling
from spdecub.sampling.driver import Driver
from spdecub.sampling.importance import ImportanceSampled
from spdecub.sampling.random_points import Sobol
from spdecub.schemes.base import Scheme
from spdecub.thresholds import DEFAULT_RTOL, LONG_PATH


def schemes_and_grid(runner: Runner, grid: TimeGrid) -> tuple[list[Scheme], TimeGrid]:
    """The scheme to try first, and perhaps a rival. The grid with the times that the data call for."""
    schemes = shortlist(runner.problem, float(grid.times[-1]))
    safest = next((scheme for scheme in schemes if scheme.follows_flows), schemes[0])
    found = checked(Stage.EQUATION, runner, Constraints(safest, grid))
    grid = grid.including((), found.breaks).including(found.dates)
    return ([found.scheme] if found.rough_noise else schemes), grid


@dataclass(frozen=True)
class Start:
    """What pilot runs have found out for one scheme."""

    constraints: Constraints
    resolutions: list[int]
    round_off: Array
    backend: Backend
    """For the spaces below the user's own."""
    driver: Driver
    on_a_model: bool
    """Whether the first resolution is a reduced model or a record, and so no sign of spatial errors."""
    is_coupled: bool = True
    """Whether levels are differences on shared paths, or values of their own."""

    @property
    def scheme(self) -> Scheme:
        return self.constraints.scheme

    @property
    def coarsest(self) -> TimeGrid:
        return self.constraints.grid

    @property
    def resolving(self) -> int:
        """The steps that the finest level needs at least, to follow the noise and to show its own error."""
        return self.constraints.finest_steps

    @property
    def is_long(self) -> bool:
        return self.coarsest.steps >= LONG_PATH

    @classmethod
    def of(
        cls,
        runner: Runner,
        grid: TimeGrid,
        scheme: Scheme,
        tolerance: Tolerance,
        refine: bool,
        seed: int,
        shortcuts: Shortcuts,
    ) -> Start:
        problem, evidence = runner.problem, Evidence(tolerance.rtol or DEFAULT_RTOL)
        found = checked(Stage.STEPS, runner, Constraints(scheme, grid), evidence)
        last_bits = round_off(runner, found.grid, scheme)
        coupling = Coupling(found.grid.at_least(4) if found.finest_steps else found.grid, scheme)
        with runner.journal.part("the choice of spaces"):
            spaces, backend = cheaper_spaces(runner, coupling, tolerance, last_bits, seed, refine, shortcuts)
        on_a_model = spaces == [0, 0] or (spaces[0] < 0 and problem.model is not None)
        if refine:  # two differences in space, at least, to judge the rest by
            differences = len(spaces) - (2 if on_a_model else 1)
            spaces += range(1, 3 - differences)
        # Widening the end values of more Brownian motions would couple them in the weights.
        widened = 2 if problem.dynamics.dimension == 2 else 1
        driver = ImportanceSampled(Sobol(streamed=True, tabulated=True), widened)
        return cls(found, spaces, last_bits, backend, driver, on_a_model)
