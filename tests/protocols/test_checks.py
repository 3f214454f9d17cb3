"""What every registered check must do. A new one needs an entry in TRAPS."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

import spdecub as sc
from spdecub.checks.base import Agreement, Claim, Constraints, Evidence, Stage
from spdecub.checks.registry import CHECKS
from spdecub.engine.journal import Journal
from spdecub.engine.meter import Meter
from spdecub.engine.other_spaces import OtherSpaces
from spdecub.engine.outcome import Tally
from spdecub.engine.problem import Problem
from spdecub.engine.scheme_choice import shortlist
from spdecub.engine.time_grid import TimeGrid
from spdecub.sampling.coupling import Coupling


def sde(drift, noise=1.0, initial=0.5):
    return sc.SDE(drift=drift, noise=[noise], calculus="ito", initial=initial)


def circle(**terms):
    return sc.SPDE(sc.Fourier(8, 2 * np.pi), -sc.identity, **{"calculus": "ito", "initial": 1.0, **terms})


PENDULUM = sde(lambda t, y: [y[1], -np.sin(y[0])], [0, 1e-7], [2, 0])
BAND = sc.QWiener(spectrum=lambda k: np.exp(-((abs(k) - 40) ** 2) / 8))

# For each check an equation in which it has something to find, with the final time and the steps.
TRAPS = {
    "noise that is rough in the state": (sde(None, lambda t, y: 1 + (y > 0)), 1.0, 4),
    "data that jump in time": (sde(lambda t, y: 1.0 if t < 0.3 else -1.0), 1.0, 4),
    "a drift that is too steep for the steps": (sde(lambda t, y: -40 * np.sinh(y)), 1.0, 4),
    "peaks that the steps jump over": (sde(lambda t, y: 300 * np.exp(-((y / 0.01) ** 2))), 1.0, 4),
    "noise that dies within a step": (circle(noise=[lambda t, u: np.sin(u)]), 50.0, 4),
    "errors that all levels share (the audit)": (
        circle(drift=lambda t, u: 3 * np.sin(9 * t) + 0 * u),
        3.0,
        2,
    ),
    "functions that differ from their records": (
        sde(lambda t, y: 1 + (type(t) is float and t > 0.5)),
        1.0,
        4,
    ),
    "steps that are unstable without blowing up": (PENDULUM, 1e5, 2048),
    "step errors that the observables hide": (PENDULUM, 20.0, 4),
    "modes far beyond the finest space": (circle(noise=BAND), 1.0, 4),
}
HARMLESS = circle(drift=lambda t, u: 0.1 * np.sin(u), noise=[lambda t, u: 0.3 * np.sqrt(1 + u * u)]), 0.25, 8
each_check = pytest.mark.parametrize("check", CHECKS, ids=lambda each: each.name)


class Worker:
    """A runner that gets its tasks and its problem as a worker would, and counts them."""

    def __init__(self, problem):
        self.problem, self.journal, self.meter = problem, Journal(silent=True), Meter(problem)

    def run(self, tasks):
        self.meter.admit(tasks)
        for task in pickle.loads(pickle.dumps(tasks)):
            self.journal.charge(task.cost)
            yield task(self.problem)


def looked_at(check, equation, end, steps, is_level):
    """The constraints before and after, and the journal. An observable `is_level` if no path has moved it."""
    observable = (lambda u: (u * u).integral()) if equation.space else lambda y: 1.0 * (y[0] < 9)
    problem = replace(Problem.of(equation.dynamics, observable), other_spaces=OtherSpaces.of(equation))
    scheme, grid, one = shortlist(problem, end)[0], TimeGrid.of(steps, np.array([end])), np.ones((1, 1))
    before, evidence = Constraints(scheme, grid).with_finest(steps), Evidence()
    if check.stage is Stage.RESULT:
        last = Coupling(grid, scheme), Tally(0 * one, np.zeros((0, 1, 1)), 1)
        spread = 0 * one if is_level else one
        grids = [grid, grid.refined()]
        claim = Claim(
            Coupling(grids[1], scheme), 0, one, one, np.inf * one, np.zeros((1, 1, 1)), one / 20, False
        )
        evidence = Evidence(
            agreement=Agreement(grids, one, one / 100, 0 * one, one / 100, spread, spread, last, 0, claim)
        )
    runner = Worker(problem)
    with np.errstate(all="ignore"):
        return before, check(runner, before, evidence), runner.journal


def demands(constraints):
    """Numbers that grow as the constraints tighten."""
    c = constraints
    counts = c.grid.steps, c.finest_steps, len(c.breaks), len(c.dates), len(c.doubts)
    return np.array([*counts, c.rough_noise is not None, c.needs_finer_space])


@each_check
def test_it_tightens_the_constraints_on_its_trap_and_says_so(check):
    before, after, journal = looked_at(check, *TRAPS[check.name], is_level=True)
    assert (demands(after) >= demands(before)).all() and (demands(after) > demands(before)).any()
    (line,) = journal.lines
    assert check.name in line and "none found" not in line and journal.path_steps > 0
    assert after.grid.times[list(after.grid.outputs)] == pytest.approx(before.grid.times[-1])


@each_check
def test_it_finds_the_same_in_every_run(check):
    first, again = (looked_at(check, *TRAPS[check.name], is_level=True)[1] for _ in range(2))
    assert np.array_equal(demands(first), demands(again)) and np.array_equal(
        first.grid.times, again.grid.times
    )


@each_check
def test_it_asks_for_no_more_than_a_second_level_of_a_harmless_equation(check):
    before, after, _ = looked_at(check, *HARMLESS, is_level=False)
    assert np.array_equal(demands(after.with_finest(16)), demands(before.with_finest(16)))
