"""The equations that the user's function builds for each choice of the parameters."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from spdecub._typing import Array
from spdecub.engine.problem import Problem
from spdecub.equation.statement import Equation
from spdecub.execution.fingerprint import Fingerprint
from spdecub.execution.snapshot import snapshot
from spdecub.expectation.differentiation import Posed, Shifts
from spdecub.expectation.stepped_data import step_across_stairs
from spdecub.noise.kernels import steady_modes
from spdecub.observables.observer import Named


class SharedParameterError(ValueError):
    """The equations cannot be kept apart, so their difference would leave a term out."""


class Builder:
    """Calls the user's function once for each choice of the parameters.

    That function may put a parameter on an object that all its equations read. So each is kept as a snapshot,
    and the first is watched for what snapshots share.
    """

    def __init__(
        self, build: Callable[..., Equation], observables: Named, at: dict[str, float], end: float
    ) -> None:
        self._build, self._observables, self._at, self._end = build, observables, at, end
        zero = (0.0,) * len(at)
        built = self._new(zero)
        self._fingerprint = Fingerprint.of(_problem(built), end).lasting()
        copy = snapshot(built)
        self._takes_snapshots = not self._fingerprint.differences(_problem(copy))
        self._centre = copy if self._takes_snapshots else built
        self._built = {zero: self._centre}
        self._checked = np.zeros(len(at))
        """The largest shift of each parameter that has left the centre as it was."""

    def pose(self, choices: Sequence[Shifts]) -> list[Posed]:
        return [self._posed(shifts) for shifts in choices]

    def admits(self, shifts: Shifts) -> bool:
        try:
            with np.errstate(all="ignore"):
                dynamics = self._posed(shifts)[0].dynamics
                view = dynamics.layout.view(0.0, dynamics.initial)
                return all(np.isfinite(field(0.0, view)).all() for field in dynamics.fields)
        except SharedParameterError:
            raise
        except (ValueError, TypeError, ArithmeticError, AssertionError):
            return False

    def stairs(self, index: int, step: float) -> float | None:
        """As `step_across_stairs`, for one parameter."""

        @cache
        def data(shift: float) -> Array | None:
            shifts = tuple(shift * (each == index) for each in range(len(self._at)))
            return self._probe(self._posed(shifts)[0]) if self.admits(shifts) else None

        return step_across_stairs(data, step) if self._centre[0].space else None

    def _posed(self, shifts: Shifts) -> Posed:
        if shifts not in self._built:
            built = self._new(shifts)
            if (np.abs(shifts) > self._checked).any():
                self._check_centre()
                self._checked = np.maximum(self._checked, np.abs(shifts))
            self._built[shifts] = snapshot(built) if self._takes_snapshots else built
        return self._built[shifts]

    def _new(self, shifts: Shifts) -> Posed:
        values = {name: value + shift for (name, value), shift in zip(self._at.items(), shifts, strict=True)}
        with steady_modes():
            equation = self._build(**values)
        if not isinstance(equation, Equation):
            raise TypeError(f"the function must return an sc.SPDE or sc.SDE, got {type(equation).__name__}.")
        return equation, self._observables

    def _check_centre(self) -> None:
        changed = self._fingerprint.differences(_problem(self._centre))
        if changed:
            raise SharedParameterError(
                f"building one equation changed another ({', '.join(changed)}), so they share a parameter, "
                "such as an attribute of a class or a Firedrake Constant that is assigned to. Make a new one "
                "in each call."
            )

    def _probe(self, equation: Equation) -> Array:
        """The initial state, and what the generator and the fields make of a state next to it."""
        dynamics = equation.dynamics
        state = dynamics.initial + 1e-3 * np.cos(np.arange(dynamics.layout.width))
        with np.errstate(all="ignore"):
            parts = [f(t, dynamics.layout.view(t, state)) for f in dynamics.fields for t in (0.0, self._end)]
            parts += [state, dynamics.semigroup.apply(state) + dynamics.rate([])]
        return np.concatenate([np.where(np.isfinite(part), part, 0).ravel() for part in parts])


def _problem(posed: Posed) -> Problem:
    equation, observables = posed
    return Problem.of(equation.dynamics, observables)
