"""What the journal says of a run's schemes and levels."""

import math
from collections.abc import Sequence

from spdecub.backends.base import NUMPY
from spdecub.engine.problem import Problem
from spdecub.engine.tasks import Runner
from spdecub.methods.multilevel.hierarchy import Hierarchy
from spdecub.methods.multilevel.level import Level
from spdecub.sampling.coupling import Coupling
from spdecub.schemes.base import Scheme


def note_schemes(runner: Runner, schemes: Sequence[Scheme]) -> None:
    first, *rivals = schemes
    if math.isinf(runner.problem.stepper(first).order):
        reason = "since the equation is linear"
    elif rivals:
        reason = f"since it is cheaper than {_with_order(runner.problem, rivals[0])}"
    else:
        reason = "the only one that applies"
    runner.journal.note(f"Scheme to begin with: {_with_order(runner.problem, first)}, {reason}.")


def note_levels(runner: Runner, hierarchy: Hierarchy, budget: int) -> None:
    problem, start, note = runner.problem, hierarchy.start, runner.journal.note
    note(f"Scheme: {_with_order(problem, start.scheme)}.")
    if any(level.coupling.backend != NUMPY for level in hierarchy.levels):
        note(f"Back end: {start.backend.name} for most paths, corrected by {NUMPY.name}.")
    else:
        note(f"Back end: {NUMPY.name}.")
    if problem.is_random:
        note(f"Driver: {start.driver.name}.")
    for level in hierarchy.levels:
        if level.count:
            note(f"Level: {_described(problem, level)}.")
    note(
        f"Budget: {runner.meter.spent:,.0f} of {budget:,} path steps, each weighed by the work on its space."
    )


def _with_order(problem: Problem, scheme: Scheme) -> str:
    order = problem.stepper(scheme).order
    return f"{scheme.name} ({'exact' if math.isinf(order) else f'weak order {order:g}'})"


def _described(problem: Problem, level: Level) -> str:
    coupling = level.coupling
    words = f"{level.replicates * level.count:,} paths on {coupling.grid.steps:,} steps"
    if coupling.joined > 1:
        words += f" less {coupling.long_steps.steps:,}"
    if problem.dynamics.layout.space is None:
        return words
    spaces = [_space(problem, coupling, side) for side in range(len(coupling.resolutions))]
    return f"{words}, on {' less '.join(spaces)}"


def _space(problem: Problem, coupling: Coupling, side: int) -> str:
    resolution, backend = coupling.resolutions[side], coupling.backend_of(problem, side)
    if resolution == 0:
        space = "the given space"
    elif resolution < 0 and problem.model is not None:
        space = "a reduced model"
    else:
        space = f"a space {2 ** abs(resolution)} times as {'fine' if resolution > 0 else 'coarse'}"
    return space if backend == NUMPY else f"{space} ({backend.name})"
