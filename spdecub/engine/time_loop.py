"""The one loop over time, which every method and `simulate` go through."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from spdecub._typing import Array
from spdecub.engine.problem import Problem
from spdecub.engine.time_grid import TimeGrid
from spdecub.integrators.step_control import Halving
from spdecub.schemes.base import Direction, Drive, Step, Stepper
from spdecub.schemes.rejection import take_step

Batch = TypeVar("Batch")


def march(
    grid: TimeGrid, start: Batch, advance: Callable[[int, Batch], Sequence[Batch]]
) -> Iterator[tuple[int, Batch]]:
    """Take a batch of paths through the grid, and show it at each output time with that time's number.

    `advance(index, batch)` takes one step. It may return several batches, as a tree does when its branches
    outgrow one; they then go on depth first. No batch is kept once it has moved on.
    """
    outputs = {index: number for number, index in enumerate(grid.outputs)}
    pending = [(0, start)]
    while pending:
        index, batch = pending.pop()
        if index in outputs:
            yield outputs[index], batch
        if index < grid.steps:
            pending += [(index + 1, each) for each in reversed(advance(index, batch))]


def moved(
    problem: Problem,
    stepper: Stepper,
    grid: TimeGrid,
    index: int,
    state: Array,
    drive: Drive,
    backward: Direction = False,
    halving: Halving | None = None,
    bulge: Array | None = None,
    may_overwrite: bool = False,
    parts: int = 1,
) -> Array:
    """Whole states after step `index`: the stepper moves them, and the observables note it.

    A caller that has no further use for the `state` says that this `may_overwrite` it. The integrator cuts
    each of its own steps into so many `parts`.
    """
    start, end, h, window = grid.step(index)
    observer, step = problem.observer, Step(start, h, grid.fineness, parts * substeps(problem, grid), window)
    if observer.carried == state.shape[1]:
        return take_step(stepper, step, state, drive, backward, halving)
    with observer.drawn(state):
        carried = take_step(stepper, step, state[:, : observer.carried], drive, backward, halving)
    state = state if may_overwrite else state.copy("K")
    observer.update(start, end, state, carried, bulge)
    return state


def substeps(problem: Problem, grid: TimeGrid) -> int:
    """Of the integrator on each straight piece, so that the paths keep their weak order."""
    if problem.dynamics.dimension == 0:
        return 1
    is_symmetric = problem.formula is None or problem.formula.is_symmetric
    return problem.integrator.substeps(order_of_paths(problem), is_symmetric, grid.steps)


def order_of_paths(problem: Problem) -> int:
    """The weak order of the formula's paths, or of Gaussian ones. A model's own steps have at most 2."""
    order = 2 if problem.formula is None else (problem.formula.degree - 1) // 2
    return order if problem.dynamics.transition is None else min(order, 2)
