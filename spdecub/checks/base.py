"""What a check is: a pilot run that may tighten the constraints on a run's steps, scheme and space."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import NamedTuple

from spdecub._typing import Array
from spdecub.engine.outcome import Tally
from spdecub.engine.tasks import Runner
from spdecub.engine.time_grid import TimeGrid
from spdecub.sampling.coupling import Coupling
from spdecub.schemes.base import Scheme
from spdecub.thresholds import DEFAULT_RTOL


class Stage(Enum):
    """When a check is made."""

    EQUATION = auto()
    """First, by every method."""
    STEPS = auto()
    """Before a scheme's first round, where the run chooses its own steps."""
    RESULT = auto()
    """Whenever the levels say that the tolerance is met."""


class Doubt(NamedTuple):
    """What to tell the user of a result on fewer `steps`. The `words` may hold `{steps}` for its own."""

    steps: float
    words: str


@dataclass(frozen=True, eq=False)
class Claim:
    """What a run says of itself, as far as an audit can test it. The arrays are of reported quantities."""

    coupling: Coupling
    """The run's finest steps, on the space and the back end on which it took them."""
    resolution: int
    """Of the space that the `corrections` lead to."""
    mean: Array
    """Of the observables, at which statistics are linearised."""
    own_value: Array
    own_error: Array
    """The mean on the `coupling`, and its sampling error."""
    corrections: Array
    """What extrapolation and each finer space add to that, one row each."""
    allowance: Array
    """The error of those: what the run's own model lets an exact path differ by."""
    paths_differ: bool
    """Whether single paths still change by more than the error bar from one level to the next."""


class Refutation(NamedTuple):
    """So many `paths` on so many `steps` show at least this `step_error`, which is 0 where they show none."""

    step_error: Array
    paths: int
    steps: int

    def describe(self) -> str:
        return f"{self.paths:,} path(s) on {self.steps:,} steps show an error of {self.step_error.max():.2g}"


@dataclass(frozen=True)
class Constraints:
    """What a run must keep to."""

    scheme: Scheme
    grid: TimeGrid
    """The coarsest."""
    rough_noise: str | None = None
    """The name of a noise field whose flow must not be followed."""
    breaks: tuple[float, ...] = ()
    """Times at which the data jump."""
    dates: tuple[float, ...] = ()
    """Further times that steps need to follow the data."""
    finest_steps: int = 0
    """The fewest that the finest level may have."""
    needs_finer_space: bool = False
    doubts: tuple[Doubt, ...] = ()
    refutation: Refutation | None = None
    """What the latest audit has found, if the levels did not pass it."""

    def with_finest(self, steps: int, doubt: str | None = None) -> Constraints:
        """If the run cannot afford them, it ends with the `doubt`."""
        doubts = self.doubts if doubt is None else (*self.doubts, Doubt(steps, doubt))
        return replace(self, finest_steps=max(self.finest_steps, steps), doubts=doubts)

    def goes_on(self, steps: int) -> bool:
        """Whether a run on these steps must go on or fail anyway, so that further checks can wait."""
        return self.needs_finer_space or self.finest_steps > steps or self.doubt_on(steps) is not None

    def doubt_on(self, steps: int) -> str | None:
        """Of a result whose finest level has these steps."""
        return next((each.words.format(steps=steps) for each in self.doubts if steps < each.steps), None)


@dataclass(frozen=True, eq=False)
class Agreement:
    """What levels say that have met the tolerance. The arrays have the shape (output times, columns)."""

    grids: list[TimeGrid]
    """Of the levels in step, the coarsest first."""
    mean: Array
    error: Array
    step_error: Array
    """A part of that."""
    allowed: Array
    scatter: Array
    """How far a typical replicate's samples reach."""
    response: Array
    """To a change of the state by its own size."""
    last_in_space: tuple[Coupling, Tally] | None
    """If the run refines the space."""
    seed: int
    claim: Claim


class Evidence(NamedTuple):
    """What a check may know beside the problem."""

    rtol: float = DEFAULT_RTOL
    agreement: Agreement | None = None
    """At `Stage.RESULT`."""


@dataclass(frozen=True)
class Check:
    name: str
    """What it looks for."""
    stage: Stage
    look: Callable[[Runner, Constraints, Evidence], Constraints]
    """It gets its paths from the runner, gives the same answer in every run, and loosens nothing."""

    def __call__(self, runner: Runner, constraints: Constraints, evidence: Evidence) -> Constraints:
        """`look`, with its cost and what it found in the journal."""
        journal, spent = runner.journal, runner.journal.path_steps
        with journal.part(f"the check for {self.name}"):
            tightened = self.look(runner, constraints, evidence)
        findings = "; ".join(_findings(constraints, tightened))
        if findings or journal.path_steps > spent:
            journal.note(f"Check for {self.name}: {findings or 'none found'}.")
        return tightened


def _findings(before: Constraints, after: Constraints) -> Iterator[str]:
    if after.rough_noise != before.rough_noise:
        yield f"{after.rough_noise} jumps or dies out where paths go, so its flow is not followed"
    if after.breaks != before.breaks:
        times = ", ".join(f"{time:.6g}" for time in after.breaks[:5])
        yield f"steps end at the {len(after.breaks)} jump(s), the first at {times}"
    if after.dates != before.dates:
        yield f"{len(after.dates)} more time(s) follow the data where they change fast"
    if after.grid.steps > before.grid.steps:
        yield f"the coarsest level needs {after.grid.steps:,} steps"
    if len(after.doubts) > len(before.doubts) and math.isinf(after.doubts[-1].steps):
        yield after.doubts[-1].words
        return
    needed = max([after.finest_steps, *(doubt.steps for doubt in after.doubts)])
    if needed > max([before.finest_steps, after.grid.steps, *(doubt.steps for doubt in before.doubts)]):
        yield f"the finest level needs {needed:,} steps"
    if after.refutation is not None and after.refutation is not before.refutation:
        yield after.refutation.describe()
    if after.needs_finer_space != before.needs_finer_space:
        yield "the space must be refined further"
