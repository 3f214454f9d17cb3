"""Sample trajectories, for looking at."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from spdecub import _checks
from spdecub._checks import choose_seed
from spdecub._typing import Array
from spdecub.checks.base import Constraints, Stage
from spdecub.checks.registry import checked
from spdecub.engine.problem import Problem
from spdecub.engine.scheme_choice import on_rough_noise, scheme_on_given_steps, steady_scheme
from spdecub.engine.time_grid import Steps, TimeGrid
from spdecub.equation.statement import Equation
from spdecub.errors import AccuracyWarning
from spdecub.execution.runner import TaskRunner
from spdecub.expectation.likely_mistakes import warn_of_likely_mistakes
from spdecub.expectation.request import check_equation
from spdecub.methods.trajectories import needed_substeps, trajectories
from spdecub.observables.observer import Observable
from spdecub.observables.powers import PowerObserver
from spdecub.thresholds import MOST_TRAJECTORY_STEPS

_STEPS = 200
_MAX_NUMBERS = 2**28  # 2 GB


@dataclass(frozen=True, eq=False)
class Trajectories:
    """What `simulate` returns."""

    times: Array
    """Shape (steps + 1,)."""
    values: Array
    """Shape (samples, steps + 1, ...); the last axes run over components, then over `points`."""
    points: tuple[Array, ...]
    """The coordinates at which fields are given, one array each; empty unless the values are fields."""
    brownian: Array
    """The driving Brownian motions, shape (samples, steps + 1, d)."""
    seed: int
    """Pass it to `simulate` to get the same trajectories."""

    @property
    def increments(self) -> Array:
        """Of the Brownian motions over each step, shape (samples, steps, d). `simulate` takes them too."""
        return np.diff(self.brownian, axis=1)


def simulate(
    equation: Equation,
    time: float,
    *,
    samples: int = 1,
    steps: Steps = _STEPS,
    substeps: int | None = None,
    observable: Observable | None = None,
    seed: int | None = None,
    increments: ArrayLike | None = None,
) -> Trajectories:
    """Independent sample trajectories with Gaussian increments. For expectations, use `expect`.

    Args:
        equation: An `SPDE` or `SDE`.
        time: The final time.
        samples: How many trajectories.
        steps: A count, an array of times, or `graded(...)`. Every step is recorded.
        substeps: Into how many parts each step is cut, unrecorded. By default, enough for means and
            deviations to be right to about 1 % of their largest values.
        observable: What to record; by default the state.
        seed: Fixes the trajectories.
        increments: Your own Brownian increments, shape (samples, steps, d), which then sets `samples` and a
            count of `steps`. What happens within the steps is still drawn from the seed.
    """
    check_equation(equation)
    if observable and isinstance(observable, Mapping | Sequence):
        raise TypeError(
            f"simulate records one observable, and got a {type(observable).__name__} of them. Return a tuple "
            "from one function, as in observable=lambda u: (u.integral(), u.norm())."
        )
    if increments is not None:
        increments = np.asarray(increments)
        if increments.ndim != 3 or increments.dtype.kind not in "iuf" or not np.isfinite(increments).all():
            raise ValueError(
                "increments must be finite real numbers of shape (samples, steps, Brownian motions), got "
                f"shape {increments.shape} of {increments.dtype}."
            )
        increments, samples = increments.astype(float), len(increments) if samples == 1 else samples
        steps = increments.shape[1] if isinstance(steps, int) and steps == _STEPS else steps
    samples, seed = _checks.count("samples", samples), choose_seed(seed)
    problem = Problem.of(equation.dynamics, observable or (lambda state: state))
    d = problem.dynamics.dimension
    slot, times = (
        problem.observer.slots[0],
        TimeGrid.of(steps, np.array([_checks.positive("time", time)])).times,
    )
    problem.observer.check_times(times)
    warn_of_likely_mistakes(equation, problem.observer)
    if increments is not None and increments.shape != (wanted := (samples, len(times) - 1, d)):
        raise ValueError(
            f"expected increments of shape {wanted} (samples, steps, noises), got {increments.shape}."
        )
    if (numbers := samples * len(times) * (problem.observer.size + d)) > _MAX_NUMBERS:
        raise ValueError(
            f"simulate keeps at most {_MAX_NUMBERS:,} numbers, and this asks for {numbers:,}. Use fewer "
            "samples or steps, record an observable= instead of the state, or use sc.expect."
        )
    grid = problem.completed(TimeGrid(times, tuple(range(len(times)))))
    powers = PowerObserver(problem.dynamics, problem.observer.observables, order=2)
    with TaskRunner.here(replace(problem, observer=powers), times, seed) as runner:
        choose = steady_scheme if substeps is None else scheme_on_given_steps
        found = checked(Stage.EQUATION, runner, Constraints(choose(problem, float(times[-1])), grid))
        scheme = on_rough_noise(found.scheme)
        grid = grid.including((), found.breaks)
        parts = (
            needed_substeps(problem, runner, grid, scheme)
            if substeps is None
            else _checks.count("substeps", substeps)
        )
    if parts is None:
        parts = max(MOST_TRAJECTORY_STEPS // grid.steps, 1)
        warnings.warn(
            f"means or deviations may be more than 1 % off, even on {parts * grid.steps:,} inner steps. "
            "Give a larger substeps=, or use sc.expect.",
            AccuracyWarning,
            stacklevel=2,
        )
    values, brownian = trajectories(
        problem, grid.cut(np.full(grid.steps, parts)), scheme, samples, seed, increments
    )
    nodes = equation.space.points if equation.space and slot.is_field else ()
    return Trajectories(times, slot.read(values), nodes, brownian, seed)
