"""All observables of a run, laid out as one row of numbers per state."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from contextvars import ContextVar
from functools import cached_property, partial
from typing import Any, Protocol

import numpy as np

from spdecub._typing import Array, FieldFunction, Returned
from spdecub.equation.dynamics import Dynamics
from spdecub.equation.record import Probes, Record, read
from spdecub.equation.vector_field import blamed_on, check_statewise
from spdecub.errors import BlowUpError
from spdecub.expressions.graph import TIME
from spdecub.noise.draws import DRAWS, setting
from spdecub.noise.random_data import RandomData
from spdecub.noise.random_expressions import Reading, recording
from spdecub.observables.paths import Move, PathObservable, Payoff
from spdecub.observables.readout import Readout, Slot
from spdecub.observables.views import followed_view
from spdecub.spaces.complex_field import is_complex
from spdecub.spaces.field import Field, SampledField
from spdecub.spaces.grid import Grid
from spdecub.spaces.layout import View
from spdecub.spaces.own_copy import call_on_state

Observable = Callable[[Any], Returned] | PathObservable
Named = Mapping[Any, Observable]
Observables = Observable | Named | Sequence[Observable]

ALLOWS_NAN = ContextVar("allows NaN", default=False)
"""Whether observables may return it, as they do on the made-up states of a pilot run."""

_SEVERAL_INTEGRANDS = (
    "Give a list with one integrand for each real number, as in "
    "sc.path_integral([real, imag], lambda u, a, b: a + 1j * b)."
)


class Integrand(Protocol):
    def __call__(self, time: float, state: Array) -> Array:
        """One number for each state."""


def named(observables: Observables) -> Named:
    """One observable is called "value"; those in a list are called by their positions."""
    if isinstance(observables, Mapping):
        table: dict[Hashable, Observable] = dict(observables.items())
    else:
        table = dict(enumerate(observables)) if isinstance(observables, Sequence) else {"value": observables}
    if not table or not all(callable(f) or isinstance(f, PathObservable) for f in table.values()):
        raise TypeError(f"expected a function of the state, or a dict of them by name, got {observables!r}.")
    return table


def _is_condition(returned: Returned) -> bool:
    """Whether it is a truth value, or a plain 0 or 1."""
    if isinstance(returned, int | float):
        return returned in (0, 1)
    if isinstance(returned, Sequence):
        return all(map(_is_condition, returned))
    return getattr(returned, "dtype", None) == np.dtype(bool)


def _arrays_in(returned: Returned) -> list[Array]:
    if isinstance(returned, Sequence):
        return [array for part in returned for array in _arrays_in(part)]
    return [returned.values if isinstance(returned, Field) else returned]


def _flattened(arrays: Returned) -> Array:
    return np.concatenate([np.ravel(each) for each in arrays], dtype=float)


class Observer:
    """Evaluates all observables on a batch of states.

    A state's columns are the equation's own, then the path integrals, and from `carried` on the memories
    and the draws of the random data.
    """

    initial: Array

    def __init__(self, dynamics: Dynamics, observables: Named) -> None:
        self.dynamics, self.layout, self.observables = dynamics, dynamics.layout, observables
        self._stated = {n: f if isinstance(f, PathObservable) else Payoff(f) for n, f in observables.items()}
        shown = dynamics.shown
        self._paths = {n: (f.through(shown) if shown else f).on(dynamics) for n, f in self._stated.items()}
        self._complex: set[Hashable] = set()
        self.order = min(f.order for f in self._stated.values())
        self.fewest_steps = max(f.fewest_steps for f in self._stated.values())
        self.has_chances = any(f.is_chance for f in self._stated.values())
        self.is_continuous = all(f.is_continuous for f in self._stated.values())
        self.needs_samples = next((f.needs_samples for f in self._stated.values() if f.needs_samples), None)
        self.needs_bridges = self.needs_samples
        """The same without random data, which a quadrature rule can take."""
        with recording() as met:
            self._lay_out()
        self.random = RandomData([*dynamics.random, *met.values()], self.layout.space)
        self._draws = slice(self.initial.size, self.initial.size + self.random.size)
        self.initial = np.hstack([self.initial, self.random.typical()])
        self.settings = self.random.settings
        if self.random:
            self.needs_samples = "random data are drawn from their laws"

    def _lay_out(self) -> None:
        dynamics, observables = self.dynamics, self.observables
        self._integrands = list(dict.fromkeys(g for f in self._paths.values() for g in f.integrands))
        self.integrands: list[Integrand] = [partial(self._integrand, g) for g in self._integrands]
        nonlinear = [g for f in self._paths.values() if not f.is_linear for g in f.integrands]
        self.nonlinear_integrands = [partial(self._integrand, g) for g in dict.fromkeys(nonlinear)]
        for integrand in self.integrands:
            with blamed_on("the integrand of a path integral"):
                check_statewise(partial(integrand, 0.0), dynamics.initial)

        self.dates = sorted({date for f in self._paths.values() for date in f.dates})
        self.initial = np.pad(dynamics.initial, ((0, 0), (0, len(self.integrands))))
        self.carried, self._memories = self.initial.size, {}
        for name, observable in self._paths.items():
            with blamed_on(f"observable {name!r}"):
                memory = observable.start(dynamics)
            self._memories[name] = slice(self.initial.size, self.initial.size + memory.size)
            self.initial = np.hstack([self.initial, memory])

        self.slots: list[Slot] = []
        self.size, view = 0, self._view(0.0, self.initial)
        for name in observables:
            with blamed_on(f"observable {name!r}"):
                is_single = not self._is_listed(returned := self._finish(name, self.initial, view))
                self._complex |= {name} if is_complex(returned) else set()
                is_field = self.layout.read_numbers(self._finish(name, self.initial, view), 1) is None
                shape = check_statewise(partial(self._evaluate, name, is_field, 0.0), self.initial).shape[1:]
            columns = slice(self.size, self.size + math.prod(shape))
            is_indicator = self._stated[name].is_chance or _is_condition(returned)
            if name in self._complex:
                shape = shape[1:] if is_single else (shape[0] // 2, *shape[1:])
            self.slots.append(Slot(name, columns, shape, is_field, name in self._complex, is_indicator))
            self.size = columns.stop
        self.readout = Readout(self.slots)

    @cached_property
    def has_autonomous_integrands(self) -> bool:
        """Whether all integrands are known to ignore the time."""
        probes = Probes.of(self.layout, self.dynamics.initial)
        for integrand in self._integrands:
            record = read(partial(self._recorded_integrand, integrand), probes, np.asarray).record
            if record is None or record.reads(TIME):
                return False
        return True

    def _recorded_integrand(self, function: FieldFunction, time: float, view: View) -> Returned:
        self._view(time, self.dynamics.initial)  # boundary values and today's curve read the time here
        return Reading.of(self.layout.space, view)(call_on_state, function, time, view)

    def record(self, slot: Slot, time: float) -> Record | None:
        """One observable at this time as a function of whole states, which are its one leaf for the state."""
        probes = Probes(np.asarray, self.initial)
        return read(partial(self._recorded_observable, slot), probes, _flattened, time).record

    def _recorded_observable(self, slot: Slot, time: float, states: Array) -> list[Array]:
        space, grid = self.layout.space, None
        if space is not None:
            grid = space.output_grid if slot.is_field else space.grid
        view = followed_view(self.layout, grid, time, states[:, : self.layout.width])
        return _arrays_in(self._finish(slot.name, states, view))

    def on(self, dynamics: Dynamics) -> Observer:
        """The same measurements on another discretisation with the same nodes."""
        return Observer(dynamics, self.observables)

    def start(self, batch: int, normals: Array | None = None) -> Array:
        """Whole initial states. Without `normals` for the random data, they suit a pilot run."""
        states, width = np.repeat(self.initial, batch, axis=0), self.layout.width
        if not self.random:
            return states
        if normals is None:
            some = np.random.default_rng(1).standard_normal((batch - 1, self.random.size))
            states[1:, self._draws] = self.random.carried(some)
        else:
            states[:, self._draws] = self.random.carried(normals)
        if self.dynamics.start is not None:
            with self.drawn(states), blamed_on("initial"):
                states[:, :width] = self.dynamics.start(batch)
            for name, columns in self._memories.items():
                states[:, columns] = self._paths[name].restart(states[:, :width], states[:, columns])
        return states

    def drawn(self, states: Array) -> AbstractContextManager[None]:
        """Within this, the user's functions read the random data of these whole states."""
        return setting(DRAWS, self.random.draws(states[:, self._draws])) if self.random else nullcontext()

    def ignores_state(self, name: Hashable) -> bool:
        """Whether an observable, or one of its integrands, gives one answer for a whole batch."""
        states = np.repeat(self.initial, 2, axis=0)
        is_field = next(slot.is_field for slot in self.slots if slot.name == name)
        own = states[:, : self.layout.width]
        answers = [self._integrand(each, 0.0, own) for each in self._paths[name].integrands]
        answers.append(self._evaluate(name, is_field, 0.0, states))
        return any(len(each) == 1 for each in answers)

    def check_times(self, times: Array) -> None:
        """Refuse output times at which an observable has no value."""
        for name, observable in self._stated.items():
            with blamed_on(f"observable {name!r}"):
                observable.check_times(times)

    def update(
        self, start: float, end: float, states: Array, carried: Array, bulge: Array | None = None
    ) -> None:
        """Take whole states over a step, in place: a memory of many dates would be dear to copy each time.

        The scheme has moved what is `carried`.
        """
        carried = carried.astype(float, copy=False)
        move = Move(start, end, states[:, : self.layout.width], carried[:, : self.layout.width], bulge)
        with np.errstate(all="ignore"), self.drawn(states):
            for name, columns in self._memories.items():
                memory = states[:, columns]
                if (updated := self._paths[name].update(self.dynamics, move, memory)) is not memory:
                    memory[:] = updated
        states[:, : self.carried] = carried

    def __call__(self, time: float, state: Array) -> Array:
        """Shape (batch, size)."""
        rows, view = np.empty((len(state), self.slots[-1].columns.stop)), self._view(time, state)
        for slot in self.slots:
            with np.errstate(all="ignore"), self.drawn(state):
                values = self._evaluate(slot.name, slot.is_field, time, state, view)
            if not np.isfinite(values).all() and not ALLOWS_NAN.get():
                raise BlowUpError(
                    f"observable {slot.name!r} is NaN or infinite on some path at time {time:.6g}, where the "
                    f"state reaches {np.nanmax(np.abs(state)):.3g}. It must be defined wherever the paths go."
                )
            rows[:, slot.columns] = values.reshape(len(values), -1)
        return rows

    def fields(self, time: float, state: Array, grid: Grid | None = None) -> list[Field]:
        """The first observable, if it returns fields, on any of the space's grids."""
        view = self._view(time, state)
        if grid is not None:
            view = self.layout._view_on(grid, time, state[:, : self.layout.width])  # type: ignore[attr-defined]
        with self.drawn(state):
            returned = self._finish(self.slots[0].name, state, view)
        parts = returned if isinstance(returned, Sequence) else [returned]
        return [each if isinstance(each, Field) else SampledField(view.grid, each) for each in parts]  # type: ignore[union-attr]

    def _view(self, time: float, state: Array) -> View:
        return self.layout.view(time, state[:, : self.layout.width])

    def _finish(self, name: Hashable, state: Array, view: View) -> Returned:
        observable, per_state = self._paths[name], (-1,) + (1,) * len(self.layout.shape)
        columns = [self.layout.width + self._integrands.index(g) for g in observable.integrands]
        integrals = [state[:, column].reshape(per_state).copy() for column in columns]
        returned = Reading.of(self.layout.space, view)(
            observable.finish, view, integrals, state[:, self._memories[name]]
        )

        if name not in self._complex:
            return returned
        entries = list(returned) if self._is_listed(returned) else [returned]
        pairs = [(z.real, z.imag) if is_complex(z) else (z, 0 * z) for z in entries]
        return tuple(pair[side] for side in (0, 1) for pair in pairs)

    def _is_listed(self, returned: Returned) -> bool:
        return isinstance(returned, Sequence) or (
            self.layout.space is None and getattr(returned, "ndim", 0) > 1
        )

    def _evaluate(
        self, name: Hashable, is_field: bool, time: float, state: Array, view: View | None = None
    ) -> Array:
        finish = partial(self._finish, name, state)
        if is_field:
            return self.layout.read_field(finish, time, state[:, : self.layout.width])
        returned = finish(self._view(time, state) if view is None else view)
        return np.asarray(self.layout.read_numbers(returned, len(state)))

    def _integrand(self, function: FieldFunction, time: float, state: Array) -> Array:
        view = self._view(time, state)
        returned = Reading.of(self.layout.space, view)(call_on_state, function, time, view)
        if is_complex(returned):
            raise TypeError(f"expected a real number per state, got a complex one. {_SEVERAL_INTEGRANDS}")
        numbers = self.layout.read_numbers(returned, len(state))
        if numbers is None:
            raise ValueError("expected one number per state; use u.integral() or u.at(point) on a field.")
        if numbers.size != len(numbers):
            count = numbers.size // len(numbers)
            raise ValueError(f"expected one number per state, got a tuple of {count}. {_SEVERAL_INTEGRANDS}")
        if not np.isfinite(numbers).all() and time > 0 and np.isfinite(state).all():
            raise BlowUpError(f"the integrand of a path integral is NaN or infinite at time {time:.6g}.")
        return numbers.reshape(-1)
