"""Telling when the error bar of a few clouds of particles cannot be trusted.

If few particles reach an event, the clouds' estimates are skewed: runs that saw too little of it also get a
bar that is too small. Sums over clouds do not show that, so a pilot run asks which observables are rare.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spdecub._typing import Array
from spdecub.checks.pilot_paths import PilotRun
from spdecub.engine.outcome import Outcome, bound
from spdecub.engine.problem import Problem
from spdecub.engine.scheme_choice import natural_scheme
from spdecub.engine.tasks import Runner
from spdecub.engine.time_grid import TimeGrid
from spdecub.errors import BlowUpError
from spdecub.methods.fixed_steps import FixedSteps

_PATHS, _STEPS = 512, 8  # pilot paths spread wider than others: 7 of them meet an event of 1e-3
_FEW_PATHS, _MOST_OF_THE_MEAN = 0.08, 0.9  # true of an event up to about 2 %
_TRUSTED_BAR = 0.1  # of the rare part of the value; it takes some 400 independent hits
_ROUND_OFF = 1e-12


class ParticleMethod(FixedSteps):
    """A method whose error bar comes from a few clouds."""

    def run(self, runner: Runner, grids: Sequence[TimeGrid], seed: int) -> Outcome:
        outcome = super().run(runner, grids, seed)
        if outcome.doubt or (name := _unsure_observable(runner, grids[-1], outcome)) is None:
            return outcome
        return replace(
            outcome,
            doubt=f"observable {name} rests on a rare event that few particles or none have reached, so its "
            "error bar may be far too small. Use more particles, or give a tolerance instead of a method.",
        )


def _unsure_observable(runner: Runner, grid: TimeGrid, outcome: Outcome) -> str | None:
    problem, readout, bar = runner.problem, runner.problem.observer.readout, bound(outcome.deviations)
    if readout.statistic is not None or not problem.dynamics.dimension or not grid.steps:
        return None
    paths = int(np.clip(4 * problem.batch, 32, _PATHS))
    task = _Concentration(grid.skeleton().at_least(_STEPS), natural_scheme(problem), paths)
    with runner.journal.part("the search for rare events"):
        (found,) = runner.run([task])
    typical, total, top = found
    excess = np.abs(outcome.value - typical)
    noticeable = _ROUND_OFF * np.fmax(1, readout.magnitude(typical))
    is_rare = (top >= _MOST_OF_THE_MEAN * total) & (np.fmax(total, excess) > noticeable)
    is_unsure = is_rare & ~(bar < _TRUSTED_BAR * excess) & np.isfinite(typical)
    for slot in readout.slots:
        # A field is judged by its largest value, as everywhere.
        largest = excess[:, slot.columns] >= slot.is_field * excess[:, slot.columns].max(1, keepdims=True)
        if (is_unsure[:, slot.columns] & largest).any():
            return repr(slot.name)
    return None


class _Concentration(PilotRun):
    """The observables' medians, and the sums of the distances from them: of all paths, and of the farthest.

    Shape (3, output times, size); NaN if the paths leave the domain, which a formula's need not.
    """

    def __call__(self, problem: Problem) -> Array:
        found = np.full((3, len(self.grid.outputs), problem.observer.size), np.nan)
        few = round(_FEW_PATHS * self.paths)
        try:
            for output, state in self.at_outputs(problem):
                samples = problem.observe(self.grid, output, state)
                typical = np.median(samples, axis=0)
                distances = np.sort(np.abs(samples - typical), axis=0)
                found[:, output] = typical, distances.sum(axis=0), distances[-few:].sum(axis=0)
        except (BlowUpError, ValueError):
            pass
        return found
