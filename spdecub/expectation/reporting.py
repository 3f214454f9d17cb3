"""From a method's outcome to the user's result, which a checkpoint keeps too."""

from __future__ import annotations

from collections import defaultdict
from contextlib import suppress
from dataclasses import replace

import numpy as np

from spdecub._console import printable
from spdecub._typing import Array, Times
from spdecub.engine.outcome import Outcome, Tally, bound
from spdecub.engine.scheme_choice import natural_scheme
from spdecub.engine.time_grid import output_times
from spdecub.equation.dynamics import Dynamics
from spdecub.equation.statement import Equation
from spdecub.execution.runner import TaskRunner
from spdecub.expectation.request import Plan, Request
from spdecub.expectation.result import Estimate, Result, as_document
from spdecub.observables.readout import Slot
from spdecub.storage import netcdf


class Reporter:
    """Making it opens the run's journal."""

    def __init__(
        self,
        equation: Equation,
        request: Request,
        plan: Plan,
        settings: dict[str, str],
        time: Times,
        runner: TaskRunner,
    ) -> None:
        self._equation, self._request, self._plan, self._runner = equation, request, plan, runner
        self._settings, self._times, self._time_shape = settings, output_times(time), np.shape(time)
        self._best: Outcome | None = None
        self._is_stopped = False
        self._stored = _summary(runner.stored.estimate if runner.stored else None)
        note = runner.journal.note
        if request.steps is None:
            note(f"Method: {settings['method']}, to {settings['tolerance']}.")
        elif request.method is None:
            note(f"Method: {settings['method']}, by default: a tree if that is small and suits the noise.")
        else:
            note(f"Method: {settings['method']}, as given.")
        note(f"Equation: {settings['equation']}, seed {runner.seed}.")
        for line in _about_functions(plan.problem.dynamics):
            note(line)
        note(f"Samples: {plan.problem.sampler.name}.")

    def keep_so_far(self, outcome: Outcome) -> None:
        """For a stop, the progress bar and the checkpoint. One without a bar replaces none that has one."""
        best = self._best
        if best is None or np.isnan(best.step_error).all() or not np.isnan(outcome.step_error).all():
            self._best = best = outcome
        if self._runner.progress.is_enabled:
            self._runner.progress.show(self._headline(best))
        stored = self._runner.stored
        if stored is not None and stored.has_new_work:
            result = self._result(best, converged=False)
            self._store(replace(result, _journal=(*result._journal, "The run had not ended.")))

    def stopped(self, reason: str) -> Outcome:
        """The best outcome so far, with what it lacks."""
        best, self._is_stopped = self._best, True
        if best is None:
            problem = self._plan.problem
            unknown = np.full((len(self._times), problem.observer.size), np.nan)
            best = Outcome.of(
                Tally(unknown, unknown[None], 0), problem.observer.readout, 0, natural_scheme(problem)
            )
            lack = "No path had ended by then, so there is no value."
        elif np.isnan(best.step_error).all():
            lack = f"The value is that of {best.paths[-1]:,} paths on {best.steps[-1]:,} steps alone."
        else:
            lack = "The error bar is not confirmed yet, and may be too small."
        return replace(
            best, doubt=" ".join(filter(None, [reason, lack, best.doubt and f"Also, {best.doubt}"]))
        )

    def _headline(self, outcome: Outcome) -> str:
        """The first observable at the last time; of a field, its largest value."""
        slot = self._plan.problem.observer.readout.slots[0]
        errors = np.fmax(self.error(outcome), bound(outcome.deviations))
        values, errors = slot.read(outcome.value[-1:]).ravel(), slot.read(errors[-1:], is_error=True).ravel()
        largest = np.nan_to_num(np.abs(values)).argmax()
        return printable(f"{slot.name} {values[largest]:.6g} ± {errors[largest]:.2g}")

    def final(self, outcome: Outcome) -> Result:
        journal, stored = self._runner.journal, self._runner.stored
        if stored is not None and stored.reused_path_steps:
            journal.note(
                f"Checkpoint: {stored.reused_path_steps:,} of the path steps were taken from the file."
            )
        is_by_hand = self._request.steps is not None
        if outcome.doubt:
            journal.note(f"End, with a warning: {outcome.doubt}")
        else:
            journal.note("End: all paths were followed." if is_by_hand else "End: the tolerance is met.")
        journal.note_costs()
        result = self._result(
            outcome, converged=None if is_by_hand and not self._is_stopped else not outcome.doubt
        )
        # Repeating a run that has ended there before need not grow the file.
        if stored is not None and (stored.has_new_work or self._stored != (result.cost, result.converged)):
            self._store(result)
        return result

    def error(self, outcome: Outcome) -> Array:
        error = bound(outcome.deviations) + outcome.step_error
        return error + outcome.space_error if self._request.refine else error

    def _store(self, result: Result) -> None:
        """Unless the checkpoint's estimate rests on more work, and this one is unfinished."""
        if self._runner.stored is not None and (
            result.converged is not False or result.cost >= self._stored[0]
        ):
            self._runner.stored.store_estimate(netcdf.to_bytes(as_document(result)))
            self._stored = result.cost, result.converged

    def _result(self, outcome: Outcome, converged: bool | None) -> Result:
        arrays = {
            "value": outcome.value,
            "error": self.error(outcome),
            "sampling_error": bound(outcome.deviations),
            "step_error": outcome.step_error,
            "space_error": outcome.space_error,
        }
        settings, journal, space = dict(self._settings), self._runner.journal, self._equation.space
        if self._is_stopped:
            settings["stopped"] = "before its end"
        lines = list(journal.lines)
        if outcome.method is not None:
            method = outcome.method + ", refined in space" * self._request.refine
            lines = [line.replace(f"Method: {settings['method']}", f"Method: {method}") for line in lines]
            settings["method"] = method
        if "refined" in settings["method"]:
            settings["refinement"] = str(2**outcome.resolution)
        if outcome.scheme.convolves_noise and "formula" in settings:
            settings |= {"formula": "Gaussian increments in mild form", "integrator": "ETD2RK"}
        slots = self._plan.problem.observer.readout.slots
        result = Result(
            {slot.name: self._estimate(slot, arrays, outcome) for slot in slots},
            time=self._times if self._time_shape else float(self._times[0]),
            points=space.points if space else (),
            converged=converged,
            seed=self._runner.seed,
            steps=outcome.steps,
            paths=outcome.paths,
            cost=journal.path_steps,
            cpu_time=journal.seconds,
            wall_time=journal.wall_seconds,
            settings=settings,
            _journal=tuple(lines),
        )
        return self._plan.finish(result)

    def _estimate(self, slot: Slot, arrays: dict[str, Array], outcome: Outcome) -> Estimate:
        shape, space = self._time_shape + slot.shape, self._equation.space
        if slot.is_complex:
            own = {name: slot.read(array, name != "value").reshape(shape) for name, array in arrays.items()}
            return Estimate(own, slot.is_field)
        own = {name: array[:, slot.columns].reshape(shape) for name, array in arrays.items()}
        export = space.exporter(slot.shape) if space and slot.is_field else None
        deviations = outcome.deviations[..., slot.columns].reshape(len(outcome.deviations), *shape)
        step_noise = np.broadcast_to(outcome.step_noise, outcome.value.shape)[:, slot.columns].reshape(shape)
        name = "_".join(map(str, slot.name)) if isinstance(slot.name, tuple) else str(slot.name)
        return Estimate(own, slot.is_field, export, deviations, step_noise, name)


def _about_functions(dynamics: Dynamics) -> list[str]:
    """One line for all vector fields of which the same is known."""
    alike = defaultdict(list)
    for field in dynamics.fields:
        alike[field.known_as()].append(field.name)
    lines = []
    for known, (first, *others) in alike.items():
        names = f"{first} and {len(others)} more" if others else first
        lines.append(f"Function {names}: {known}.")
    return lines


def _summary(content: bytes | None) -> tuple[int, bool | None]:
    """The cost of a stored estimate and whether it had converged. A damaged one is worth nothing."""
    if content is not None:
        with suppress(ValueError):
            details = netcdf.from_bytes(content, "the estimate").details
            return details.get("cost", 0), details.get("converged")
    return -1, None
