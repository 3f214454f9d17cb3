"""Telling whether two problems are the same: that of a checkpoint and ours, or ours and a worker's copy.

Functions cannot be compared, so a problem is known by what it makes of states that its own paths reach. The
states are part of the fingerprint. So a comparison follows no path, and neither chaos nor another processor's
last bits can spoil it.
"""

from __future__ import annotations

import io
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np

from spdecub._typing import Array
from spdecub.checks.pilot_paths import PilotRun
from spdecub.engine.problem import Problem
from spdecub.engine.scheme_choice import natural_scheme
from spdecub.engine.time_grid import TimeGrid
from spdecub.equation.vector_field import BoundField

_MOST_PATHS, _PATH_NUMBERS = 128, 2**13  # they reach about 3.5 deviations out; large states get fewer
_STEPS, _MOST_TIMES = 8, 33
_DATA_TIMES = 64  # at which fields that depend on the time are read too
_FIELD_SUMS, _OBSERVABLE_SUMS = 8, 64  # more numbers than these, of one state, are added up in groups
_AGREEMENT = 1e-10  # of each number's own size
_NUDGE = 1e-12  # of a state; what that changes is put down to round-off
_STEP, _MODES = "a step along the paths", "the noise's covariance"

Reader = Callable[[], Array]


@dataclass(frozen=True)
class Fingerprint:
    """`states`, shape (times, paths, width), and by name what each part of a problem makes of them."""

    times: Array
    states: Array
    readings: Mapping[str, Array]

    @classmethod
    def of(cls, problem: Problem, end: float) -> Fingerprint:
        """Of a run up to the time `end`."""
        times, states = _states_reached(problem, end)
        parts, _ = _read(problem, times, states, with_step=True)
        return cls(times, states, {name: _joined(each) for name, each in parts.items()})

    def read_from(self, problem: Problem) -> Fingerprint:
        """What another problem makes of the same states."""
        parts, _ = _read(problem, self.times, self.states, with_step=_STEP in self.readings)
        return replace(self, readings={name: _joined(each) for name, each in parts.items()})

    def differences(self, problem: Problem) -> dict[str, Exception | None]:
        """The parts in which the problem differs, each with the exception that it raised, if any."""
        if self.states.shape[2] != problem.start(1).size:
            return {"the size of the state": None}
        read = partial(_read, problem, self.times, with_step=_STEP in self.readings)
        parts, errors = read(self.states)
        theirs, ours = self.readings, {name: _joined(each) for name, each in parts.items()}
        suspects = [name for name in {**theirs, **ours} if not _agree(theirs.get(name), ours.get(name))]
        # What cancels to nothing has no size of its own to be compared at.
        nudged = read(_nudged(problem, self.states))[0] if suspects else {}
        slack = {name: _joined(map(_round_off, parts[name], each)) for name, each in nudged.items()}
        if _MODES in slack:  # no state moves these, and a transform leaves its round-off in every mode
            slack[_MODES] = _joined(np.full_like(each, _NUDGE * np.abs(each).max()) for each in parts[_MODES])
        return {
            name: errors.get(name)
            for name in suspects
            if not _agree(theirs.get(name), ours.get(name), slack.get(name, 0.0))
        }

    def lasting(self) -> Fingerprint:
        """Without what depends on how this release takes a step."""
        return replace(self, readings={name: each for name, each in self.readings.items() if name != _STEP})

    def to_bytes(self) -> bytes:
        """Plain arrays in NumPy's .npz format."""
        buffer, names = io.BytesIO(), np.array(list(self.readings))
        np.savez(buffer, *self.readings.values(), names=names, times=self.times, states=self.states)
        return buffer.getvalue()

    @classmethod
    def from_bytes(cls, content: bytes) -> Fingerprint:
        with np.load(io.BytesIO(content), allow_pickle=False) as file:
            readings = {name: file[f"arr_{k}"] for k, name in enumerate(file["names"].tolist())}
            return cls(file["times"], file["states"], readings)


def _states_reached(problem: Problem, end: float) -> tuple[Array, Array]:
    """Times and states. If paths fail on the way, fewer and tamer ones are tried on shorter steps."""
    numbers = max(problem.start(1).size, _FIELD_SUMS * len(problem.dynamics.fields))
    paths = int(np.clip(_PATH_NUMBERS // numbers, 2, _MOST_PATHS)) if problem.is_random else 1
    times, states = np.zeros(1), problem.start(1)[None]
    for count, steps in (paths, _STEPS), (min(paths, 4), 8 * _STEPS), (1, 32 * _STEPS):
        grid = problem.completed(TimeGrid.of(steps, np.array([end])).uneven())
        kept = np.unique(np.linspace(0, grid.steps, _MOST_TIMES).round().astype(int)).tolist()
        reached: list[Array] = []
        with suppress(Exception), np.errstate(all="ignore"):  # the run itself reports what is real of this
            path = PilotRun(grid, natural_scheme(problem), count).states(problem)
            reached.extend(state for index, state in enumerate(path) if index in kept)
        if reached and grid.times[kept[len(reached) - 1]] > times[-1]:
            times, states = grid.times[kept[: len(reached)]], np.array(reached)
        if len(reached) == len(kept):
            break
    return times, states


def _read(
    problem: Problem, times: Array, states: Array, with_step: bool
) -> tuple[dict[str, list[Array]], dict[str, Exception]]:
    """Each part's numbers, paths first, with a NaN where it failed; and why it did."""
    parts: dict[str, list[Array]] = {}
    errors: dict[str, Exception] = {}
    for name, reader in _readers(problem, times, states, with_step):
        try:
            with np.errstate(all="ignore"):
                numbers = np.array(reader(), dtype=float, ndmin=1)
        except Exception as error:  # such as the logarithm of a state that starts at zero
            numbers, errors[name] = np.full(1, np.nan), error
        parts.setdefault(name, []).append(numbers)
    return parts, errors


def _readers(problem: Problem, times: Array, states: Array, with_step: bool) -> Iterator[tuple[str, Reader]]:
    dynamics, observer, layout = problem.dynamics, problem.observer, problem.dynamics.layout

    def of_values(values: Array) -> Array:
        by_component = np.moveaxis(_sums(values.reshape(*values.shape[:2], -1), 1)[..., 0], 0, -1)
        return _sums(by_component, _FIELD_SUMS)

    def of_field(field: BoundField, time: float, own: Array) -> Array:
        return of_values(field(time, layout.view(time, own)))

    def of_generator(own: Array) -> Array:
        return _sums(dynamics.semigroup.apply(own) + dynamics.rate([]), _FIELD_SUMS)

    def of_observables(time: float, state: Array) -> Array:
        rows = observer(time, state)
        slots = observer.readout.slots
        return np.hstack([_sums(rows[:, s.columns], 1 if s.is_field else _OBSERVABLE_SUMS) for s in slots])

    def of_memory(k: int) -> Array:
        after = states[k - 1].copy()
        observer.update(times[k - 1], times[k], after, states[k, :, : observer.carried])
        return _sums(after[:, observer.carried :], _OBSERVABLE_SUMS)

    def of_modes(index: int) -> Array:
        amount = dynamics.noise.amount(index, _weights(dynamics.dimension)[None] - 1.5)
        values = amount * np.ones((layout.components, 1, *layout.shape))
        return _sums(dynamics.noise.terms[index].change(values), _FIELD_SUMS)

    def of_step() -> Array:
        grid = TimeGrid.of(1, times[-1:] / 2**10)
        return _sums(list(PilotRun(grid, natural_scheme(problem)).states(problem))[-1], _FIELD_SUMS)

    yield "initial state", lambda: of_values(layout.values(0.0, dynamics.initial))
    yield "breaks", lambda: np.array(dynamics.breaks)
    yield "observables", lambda: np.array(observer.dates)
    yield from ((_MODES, partial(of_modes, j)) for j in range(len(dynamics.noise.terms)))
    if with_step:
        yield _STEP, of_step
    for k, (time, state) in enumerate(zip(times.tolist(), states, strict=True)):
        own = state[:, : layout.width]
        yield "generator", partial(of_generator, own)
        yield from ((field.name, partial(of_field, field, time, own)) for field in dynamics.fields)
        yield "observables", partial(of_observables, time, state)
        yield from (("observables", partial(integrand, time, own)) for integrand in observer.integrands)
        if k:
            yield "observables", partial(of_memory, k)
    changing = [field for field in dynamics.fields if field.reads_time or not field.is_autonomous]
    for time in (times[-1] * (np.arange(1, _DATA_TIMES + 1) * 0.6180339887 % 1)).tolist():
        own = states[np.abs(times - time).argmin(), :2, : layout.width]
        yield from ((field.name, partial(of_field, field, time, own)) for field in changing)
        yield from (("observables", partial(integrand, time, own)) for integrand in observer.integrands)


def _sums(numbers: Array, most: int) -> Array:
    """At most this many weighted sums along the last axis."""
    if (length := numbers.shape[-1]) <= most:
        return numbers
    return np.add.reduceat(numbers * _weights(length), np.arange(most) * length // most, axis=-1)


@lru_cache(8)
def _weights(length: int) -> Array:
    """Between 1 and 2, in no order that a function on a grid would share."""
    return 1 + (np.arange(1, length + 1) ** 2 * 7919 % 10007) / 10007


def _nudged(problem: Problem, states: Array) -> Array:
    """Transforms and solves spread the error of a field's largest coefficient over all."""
    layout, sizes = problem.dynamics.layout, np.abs(states)
    own = sizes[..., : layout.width].reshape(*states.shape[:2], layout.components, -1)
    sizes[..., : layout.width] = np.repeat(own.max(axis=-1), own.shape[-1], axis=-1)
    return states + _NUDGE * sizes * np.random.default_rng(0).uniform(-1, 1, states.shape)


def _joined(arrays: Iterable[Array]) -> Array:
    return np.concatenate([array.ravel() for array in arrays])


def _round_off(numbers: Array, nudged: Array) -> Array:
    """A generous bound, from the most that the nudge has done on any path."""
    if nudged.shape != numbers.shape:
        return np.zeros_like(numbers)
    with np.errstate(all="ignore"):
        changes = np.nan_to_num(np.abs(nudged - numbers), posinf=0)
    return np.broadcast_to(16 * changes.max(axis=0, initial=0), numbers.shape)


def _agree(theirs: Array | None, ours: Array | None, slack: Array | float = 0.0) -> bool:
    if theirs is None or ours is None or theirs.shape != ours.shape:
        return False
    with np.errstate(all="ignore"):
        close = np.isfinite(ours) & (np.abs(theirs - ours) <= _AGREEMENT * np.abs(ours) + slack)
    return bool((close | (theirs == ours) | (np.isnan(theirs) & np.isnan(ours))).all())
