"""Derivatives of expectations by any family of problems, as one run over differences on shared paths."""

from __future__ import annotations

import math
import time as clock
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from hashlib import sha256

import numpy as np

from spdecub._deadline import until
from spdecub._typing import Array, Times
from spdecub.checks.base import Constraints, Evidence
from spdecub.checks.jumps import JUMPS
from spdecub.engine.journal import Journal
from spdecub.engine.problem import Problem
from spdecub.engine.scheme_choice import natural_scheme
from spdecub.engine.time_grid import TimeGrid, output_times
from spdecub.equation.statement import Equation
from spdecub.equation.vector_field import RESTATED
from spdecub.execution.runner import Resources, TaskRunner
from spdecub.expectation.expect import evaluate
from spdecub.expectation.request import Plan, Request
from spdecub.expectation.result import Result
from spdecub.expectation.shares import NO_OTHER_PART, OtherPart, PartReadout, Remaining
from spdecub.expectation.stacked import Stacked
from spdecub.expectation.stencil_choice import Choice, choose_stencils
from spdecub.expectation.stencils import Row, Stencil
from spdecub.methods.differences import Biased, Differences
from spdecub.methods.monte_carlo import MonteCarlo, QuasiMonteCarlo
from spdecub.methods.multilevel.controller import Multilevel
from spdecub.noise.draws import setting
from spdecub.observables.observer import Observables, Observer, named
from spdecub.observables.readout import Readout
from spdecub.thresholds import DEFAULT_SAMPLES

Shifts = tuple[float, ...]
"""What is added to each parameter."""
Posed = tuple[Equation, Observables]

_ADVICE = (
    "the difference quotient does not settle as its step shrinks, so there may be no derivative here, or one "
    "of zero. Move the parameter off the kink, raise the tolerance, or give atol. If it moves a jump in "
    "space, smooth that over a few points of the grid."
)


@dataclass(frozen=True)
class Parameters:
    """What a derivative is taken by."""

    scales: Mapping[Hashable, float]
    """By name, a change that would alter the values a good deal; 0 if none is known."""
    pose: Callable[[Sequence[Shifts]], list[Posed]]
    """A problem for each choice; or fewer, whose observables side by side are those of all choices."""
    admits: Callable[[Shifts], bool] = lambda shifts: True
    key: Callable[[Hashable, Hashable], Hashable] = lambda observable, parameter: (observable, parameter)
    """What the result calls a derivative."""
    are_alike: bool = False
    """Whether a relative tolerance goes by the largest of an observable's derivatives."""
    uncertainty: Sequence[float] = (0.0,)
    """For each column of the observables, the width of an interval that holds any systematic error."""
    order: float = 1
    """At which the error of a difference quotient is known to fall."""
    amend: Callable[[Plan], Plan] = lambda plan: plan
    """What is done to each problem's plan."""
    stack: Callable[[Sequence[Shifts]], Posed] | None = None
    """If there is one, a problem that moves each of equal blocks of its rows as one of the choices does."""
    stairs: Callable[[int, float], float | None] = lambda index, step: None
    """A step, from this length on, over which a parameter moves a jump past the points of a grid; if any."""


class Derivatives:
    """Of each observable's expectation by each parameter. Making it runs the pilot that chooses the stencils.

    They may be one part of a sum. The `other` parts are then flat arrays in the order (parameters, columns).
    """

    def __init__(
        self,
        parameters: Parameters,
        time: Times,
        request: Request,
        resources: Resources,
        other: Array | float = 0.0,
    ) -> None:
        started, cpu_started = clock.perf_counter(), clock.process_time()
        if request.asks_for_cubature:
            raise ValueError("derivatives to a tolerance are sampled; leave out method= and formula=.")
        if request.steps is not None:
            if request.method is not None and not isinstance(request.method, MonteCarlo | QuasiMonteCarlo):
                raise ValueError(
                    f"derivatives need the same sampled paths throughout, and {request.method!r} has none. "
                    "Use sc.QuasiMonteCarlo, sc.MonteCarlo or a tolerance."
                )
            request = replace(request, method=request.method or QuasiMonteCarlo(DEFAULT_SAMPLES))
        self._parameters, self._time, self._request = parameters, time, request
        self._family = family = _Family(parameters, request, output_times(time), other)
        scales, uncertainty = list(parameters.scales.values()), np.array(parameters.uncertainty)
        with until(resources.end_of_preparation()):
            self.choice = choose_stencils(family, scales, request.tolerance, uncertainty, resources)
        slopes = [(i, each.slope()) for i, each in enumerate(self.choice.stencils)]
        self._members, self._weights = family.members(slopes)
        self.paths = family.differences(self._members, self._weights).paths
        """That one sample takes."""
        self.work = self.paths * self._members[0].step_work
        """Of one step of one sample."""
        self._wall_time, self._cpu_time = clock.perf_counter() - started, clock.process_time() - cpu_started

    def run(
        self,
        seed: int | None,
        resources: Resources,
        judge_space: bool = True,
        other: OtherPart = NO_OTHER_PART,
    ) -> Result:
        """The derivatives, to what the other parts leave of the tolerance."""
        request, choice = self._request, self.choice
        if request.budget is not None:
            request = replace(request, budget=max(math.ceil(request.budget - choice.cost) // self.paths, 1))
        if choice.was_stopped:  # a checkpoint would belong to these stencils
            resources = replace(resources, checkpoint=None)
        guide = self._family.guide(choice.stencils)
        amend = partial(self._amended, other, None if request.refine else self._family.known(guide))
        journal = Journal()
        with journal.part("the choice of the difference quotients"):
            journal.charge(math.ceil(choice.cost / self.paths), self._cpu_time)
        journal.note(
            f"Derivatives: by differences, with these parameters and their steps: "
            f"{_settings(self._parameters, choice)['differences']}. Each path below is followed on "
            f"{self.paths} equation(s), and counts once."
        )
        return evaluate(*guide, self._time, request, seed, resources, Observer, judge_space, amend, journal)

    def _with_all_work(self, result: Result) -> Result:
        return replace(result, cost=result.cost * self.paths, wall_time=result.wall_time + self._wall_time)

    def _amended(self, other: OtherPart, guide: Problem | None, plan: Plan) -> Plan:
        plan, family, members = self._parameters.amend(plan), self._family, self._members
        guide = guide or plan.problem
        found = self.choice.bias, self.choice.unseen, self.choice.crossing
        bias, unseen, crossing = (each.reshape(len(each), -1) for each in found)
        sampler = family.differences(members, self._weights, rare_sample=crossing)
        problem = sampler.posed(guide, family.readout(guide, other.value))
        method, tolerance, is_second = plan.method, None, other.sampled is not None
        if isinstance(method, Multilevel):
            tolerance = method.tolerance
            method = replace(method, tolerance=Remaining.after(tolerance, other, bias))
        return Plan(
            problem,
            Biased(method, bias, unseen, tolerance, _ADVICE, is_second),
            [family.completed(grid, members) for grid in plan.grids],
            {**_settings(self._parameters, self.choice), **plan.settings},
            self._with_all_work,
        )


def _settings(parameters: Parameters, choice: Choice) -> dict[str, str]:
    """The pilot run's slopes depend on every equation, so a checkpoint tells families apart by them."""
    steps = (
        f"{name} {('±', '+', '-')[stencil.side]}{stencil.step:.6g}"
        for name, stencil in zip(parameters.scales, choice.stencils, strict=True)
    )
    slopes = " ".join(f"{slope:.4e}" for slope in choice.slopes.sum(axis=(0, 2)))
    return {
        "differences": ", ".join(steps),
        "dependence digest": sha256(slopes.encode()).hexdigest()[:16],
    }


class _Family:
    """Turns stencils into problems."""

    def __init__(self, parameters: Parameters, request: Request, times: Array, other: Array | float) -> None:
        self._parameters, self._request, self._times, self._other = parameters, request, times, other
        self.order, self.stairs = parameters.order, parameters.stairs
        self._problems: dict[tuple[int, int], tuple[Posed, Problem]] = {}
        self._count, self._readout = len(parameters.scales), Readout([])

    def admits(self, index: int, shift: float) -> bool:
        return self._parameters.admits(self._shifts(index, shift))

    def guide(self, stencils: Sequence[Stencil]) -> Posed:
        """The problem with every parameter shifted, so that none at 0 hides a term from the pilot runs."""
        each = [self._shifts(i, (stencil.side or 1) * stencil.step) for i, stencil in enumerate(stencils)]
        shifts = tuple(np.sum(each, axis=0).tolist())
        return self._parameters.pose([shifts if self._parameters.admits(shifts) else each[0]])[0]

    def members(self, rows: Sequence[tuple[int, Row]]) -> tuple[list[Problem], Array]:
        """The problems that these rows read, and the rows as a matrix over them."""
        shifted = [
            {self._shifts(index, shift): weight for shift, weight in row.items()} for index, row in rows
        ]
        choices = list(dict.fromkeys(shifts for row in shifted for shifts in row))
        if stack := self._parameters.stack:
            zero = self._shifts(0, 0.0)
            choices = [each for up in choices if sum(up) > 0 for each in (up, tuple(-s for s in up))]
            posed = [stack([zero, zero, *choices])]
        else:
            posed = self._parameters.pose(choices)
        weights = np.array([[row.get(shifts, 0.0) for shifts in choices] for row in shifted])
        return [self._problem(each) for each in posed], weights

    def differences(
        self, members: list[Problem], weights: Array, rare_sample: Array | float = 0.0
    ) -> Differences:
        if self._parameters.stack:
            return Stacked(members[0], weights, rare_sample)
        return Differences(members, weights, rare_sample)

    def checked(self, stencils: Sequence[Stencil]) -> tuple[Problem, TimeGrid]:
        self._problems.clear()
        checks = [stencil.checks() for stencil in stencils]
        members, weights = self.members([(i, rows[k]) for k in range(4) for i, rows in enumerate(checks)])
        guide = self._problem(self.guide(stencils))
        # A kernel's rank may change, since modes go by their labels.
        sizes, noises = sum(m.observer.size for m in members), {len(m.dynamics.noise.terms) for m in members}
        sizes *= weights.shape[1] if self._parameters.stack else 1
        if sizes != weights.shape[1] * guide.observer.size or noises != {len(guide.dynamics.noise.terms)}:
            raise ValueError(
                "the number of noises and the shapes of the observables must not depend on the parameters. "
                "Keep a noise in the list even where its amplitude is 0."
            )
        self._readout = self.readout(guide, self._other)
        grid = self.completed(TimeGrid.of(1, self._times), [guide, *members])
        return self.differences(members, weights).posed(guide, Readout([])), grid

    def shape(self, stencils: Sequence[Stencil]) -> tuple[int, int, int]:
        return len(self._times), self._count, self._problem(self.guide(stencils)).observer.size

    def magnitude(self, slopes: Array) -> Array:
        return self._readout.magnitude(slopes.reshape(len(slopes), -1)).reshape(slopes.shape)

    def readout(self, guide: Problem, other: Array | float) -> Readout:
        size, key = guide.observer.size, self._parameters.key
        slots = [
            replace(
                slot,
                name=key(slot.name, name),
                columns=slice(slot.columns.start + row * size, slot.columns.stop + row * size),
            )
            for slot in guide.observer.readout.slots
            for row, name in enumerate(self._parameters.scales)
        ]
        rows = self._count if self._parameters.are_alike else 1
        return PartReadout(slots, rows=rows, other=other)

    def completed(self, grid: TimeGrid, members: Sequence[Problem]) -> TimeGrid:
        """The grid with every member's dates and jumps, which a parameter may move."""
        for member in members:
            grid = member.completed(grid)
            with TaskRunner.here(member, self._times) as runner:
                found = JUMPS(runner, Constraints(natural_scheme(member), grid), Evidence())
            grid = grid.including((), found.breaks)
        return grid

    def known(self, posed: Posed) -> Problem | None:
        """If it has been set up already. With one parameter the guide is also a member."""
        return self._problems.get((id(posed[0]), id(posed[1])), (None, None))[1]

    def _problem(self, posed: Posed) -> Problem:
        """The run takes over the pilot's problems, with all that they have set up."""
        equation, observables = posed
        if (key := (id(equation), id(observables))) not in self._problems:
            with setting(RESTATED, bool(self._problems)):
                observer = Observer(equation.dynamics, named(observables))
            plan = replace(self._request, refine=False).plan(equation, observer, self._times)
            self._problems[key] = posed, self._parameters.amend(plan).problem
        return self._problems[key][1]

    def _shifts(self, index: int, shift: float) -> Shifts:
        return tuple(shift if each == index else 0.0 for each in range(self._count))
