"""The user's vector fields, bound to a layout."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from spdecub._caching import RecentlyUsed
from spdecub._typing import Array, FieldFunction, Returned
from spdecub.equation.record import (
    MOST_COMPONENTS,
    Finding,
    Probes,
    Record,
    differs,
    random_leaves,
    read,
    read_by_components,
    varied,
)
from spdecub.equation.structure import Structure, analyse, is_additive, is_pointwise
from spdecub.errors import BlowUpError
from spdecub.expressions.graph import TIME
from spdecub.noise.random_data import Datum
from spdecub.spaces.finite_element.habits import advice
from spdecub.spaces.layout import Layout, View
from spdecub.spaces.own_copy import call_on_state

_PROBE_BATCH = 7  # no padded grid has this many points, so a batch cannot pass for an array over the points
# Every batch asks for a field's structure at the same times. These keep those of some thousand steps.
_KEPT_NUMBERS, _STRUCTURE_OVERHEAD = 2**18, 64
RESTATED = ContextVar("RESTATED", default=False)
"""Whether an equation that has passed its checks is posed again, as on another box, and need only fit."""


@dataclass(frozen=True)
class VectorField:
    """A vector field together with its exact flow, which then replaces numerical integration.

    Args:
        function: `function(t, u)`, as for any vector field.
        flow: `flow(t, u, s)`, the solution at r = s of du/dr = function(t, u). For a noise field the time
            stands still and `s` holds one number, of either sign, per state. For the drift the time runs
            from `t` to `t + s`; its flow needs Stratonovich calculus and no generator.
    """

    function: FieldFunction
    flow: Callable[..., Returned]

    def __call__(self, time: float, state: View) -> Returned:
        return self.function(time, state)


class BoundField:
    """A vector field that maps views of states to values. `name` is how messages call it.

    It is recorded when first asked about, on the `probes`, and belongs to one run. Without a record it is
    called as it is, and nothing is assumed of it.
    """

    random: tuple[Datum, ...] = ()
    """The random data that it reads."""
    _refusal: str | None = None
    """If it must ignore the state, what to say at a time when it does not."""

    def __init__(self, name: str, given: FieldFunction | Returned, layout: Layout, probes: Probes) -> None:
        self.name, self.layout, self.probes = name, layout, probes
        is_function = layout.space.is_function(given) if layout.space else callable(given)
        self.function: Callable[..., Returned] = (
            partial(call_on_state, given) if is_function else lambda time, state: given
        )
        self.flow = partial(call_on_state, given.flow) if isinstance(given, VectorField) else None
        self._findings: RecentlyUsed[Finding] = RecentlyUsed(2)  # which a worker makes for itself
        self._structures: RecentlyUsed[Structure] = RecentlyUsed(_KEPT_NUMBERS, _numbers_in)
        self.watched = False
        """Whether every result is checked for NaN: slow, and only switched on to find a culprit."""

    def check(self, state: Array) -> None:
        """Refuse a function that fails on this state, or mixes the states of a batch."""
        with blamed_on(self.name):
            check_statewise(lambda states: self(0.0, self.layout.view(0.0, states)).swapaxes(0, 1), state)

    def check_finite(self) -> None:
        """Refuse NaN or infinity in a field that is the same at all times and states."""
        try:
            with np.errstate(all="ignore"):
                values = self(0.0, self.probes.recorded)
        except Exception:
            return  # `check` says what is wrong
        # One that reads the time may be undefined at time 0 alone, as sin(t) / t is.
        if values.shape[1] == 1 and not np.isfinite(values).all() and not self.reads_time:
            raise ValueError(f"{self.name}: expected finite values everywhere, got NaN or infinity.")

    def require_additive(self, refusal: str) -> None:
        """Refuse a field that reads the state. One that looks at the time is judged again at every time."""
        if not self.is_additive:
            self._refusal = refusal
            self._check_additive(0.0)

    def _check_additive(self, time: float) -> None:
        structure = self.structure(time)
        if structure.offset is None or structure.slope is not None:
            raise ValueError(f"{self.name}: {self._refusal}")

    def __call__(self, time: float, view: View) -> Array:
        """The field's values, shape (components, batch or 1, *shape)."""
        if self._refusal is not None:
            self._check_additive(time)
        return self.checked(time, self.layout.sample(self.function(time, view)))

    def rates(self, time: float, state: Array) -> Array:
        """The same from states to their rates of change, shape (batch or 1, width)."""
        return self.layout.project(self(time, self.layout.view(time, state)))

    def unchecked(self, time: float, state: Array) -> Array:
        """The values at states that may lie outside its domain."""
        return self.layout.sample(self.function(time, self.layout.view(time, state)))

    def checked(self, time: float, values: Array) -> Array:
        if self.watched and not np.isfinite(values).all():
            kind = "NaN" if np.isnan(values).any() else "an infinite value"
            raise BlowUpError(
                f"{self.name} gave {kind} at time {time:.6g}. Either the solution blows up or leaves the "
                "field's domain there, or the steps are too long for it. Check the equation, or use more "
                "steps."
            )
        return values

    @property
    def record(self) -> Record | None:
        """What it computes at all times and for all states, if it has looked at neither."""
        return self._finding.record

    @property
    def record_by_components(self) -> Record | None:
        """The same for an SDE, number by number."""
        return self._by_components.record

    def differs_from_record(self, time: float, state: Array) -> bool:
        """Whether the function itself gives other values at these states."""
        if self.record is None:
            return False
        view, draws = self.layout.view(time, state), random_leaves(self.random, self.layout.space, len(state))
        return differs(self.record, self.function, time, view, self.layout.sample, draws)

    @property
    def _finding(self) -> Finding:
        return self._findings.get("whole", self._find)

    @property
    def _by_components(self) -> Finding:
        if self.layout.components > MOST_COMPONENTS or self.random:
            return Finding(None, frozenset(), frozenset())
        find = partial(read_by_components, self.function, self.probes, self.layout.sample)
        return self._findings.get("by components", find)

    def _find(self) -> Finding:
        finding = read(self._as_arrays, self.probes, self.layout.sample)
        if self.layout.space is None and finding.record is None and self._by_components.record is not None:
            return self._by_components  # np.array([y[1], -y[0]]) looks at arrays, but not at single numbers
        return finding

    def _as_arrays(self, time: float, view: View) -> Returned:
        return self.layout.as_arrays(self.function(time, view))

    def structure(self, time: float) -> Structure:
        """What is known of the field at this time."""
        time = float(time) if self.reads_time else 0.0
        return self._structures.get(time, partial(self._analyse, time))

    def _analyse(self, time: float) -> Structure:
        with blamed_on(self.name):
            if TIME not in self._finding.looked_at:
                with suppress(ArithmeticError):  # as from 1 / (1 - t), which the function may catch
                    return analyse(self.layout, self.record, time)
            record = None
            if self._may_have_structure(time):
                record = read(self._as_arrays, self.probes, self.layout.sample, time).record
            return analyse(self.layout, record, time)

    def _may_have_structure(self, time: float) -> bool:
        """Whether a record for one time can tell anything. For an SDE it can only find a field additive."""
        if self.random:
            return False
        if self.layout.space is not None:
            return True
        return self.layout.sample(self.function(time, self.probes.recorded)).shape[1] == 1

    @cached_property
    def is_pointwise(self) -> bool:
        """Whether its value at a point is known to depend on the state there alone, at all times."""
        return is_pointwise(self.layout, self.record)

    @property
    def is_additive(self) -> bool:
        """Whether it is known to ignore the state at all times, or is refused at any when it does not."""
        return self._refusal is not None or is_additive(self.record)

    @cached_property
    def reads_time(self) -> bool:
        """Whether it has been seen to use the time."""
        return TIME in self._finding.used

    @cached_property
    def is_autonomous(self) -> bool:
        """Whether it is known to ignore the time."""
        return self.record is not None and not self.record.reads(TIME)

    def known_as(self) -> str:
        """What its record shows, or why it has none, in words."""
        if self.record is None:
            looks = " and ".join(f"the {kind}" for kind in sorted(self._finding.looked_at))
            cause = f"looks at the value of {looks}" if looks else "cannot be followed"
            return f"no record, since it {cause}; called as it is, and nothing is assumed of it"
        if self.is_additive:
            shape = "ignores the state"
        elif self.is_autonomous and self.structure(0.0).is_affine:
            shape = "affine in the state"
        else:
            shape = "pointwise in the state" if self.is_pointwise else "reads the state"
        return f"recorded; {shape}, {'ignores' if self.is_autonomous else 'reads'} the time"


def _numbers_in(structure: Structure) -> int:
    parts = [each for each in (structure.slope, structure.offset) if each is not None]
    return _STRUCTURE_OVERHEAD + sum(each.size for each in parts)


@contextmanager
def blamed_on(name: str) -> Iterator[None]:
    """Name the user's function in errors that its first calls raise, and keep NumPy quiet meanwhile."""
    try:
        with np.errstate(all="ignore"):
            yield
    except (TypeError, ValueError) as error:
        message = f"{name}: {error}{advice(error)}"
        raise (TypeError if isinstance(error, TypeError) else ValueError)(message) from error


def check_statewise(function: Callable[[Array], Array], state: Array) -> Array:
    """Refuse a function of a batch, with results batch first, unless it treats each state by itself.

    Returns its result for `state`, which is a batch of 1.
    """
    alike = np.repeat(state, _PROBE_BATCH, axis=0)
    first, alone = function(alike), function(state)
    if len(first) not in (1, _PROBE_BATCH) or len(alone) != 1 or first.shape[1:] != alone.shape[1:]:
        raise ValueError(
            f"expected one result per state, but got shape {first.shape} for {_PROBE_BATCH} states and "
            f"{alone.shape} for one."
        )
    if RESTATED.get():
        return alone
    try:
        second = function(varied(alike))
    except BlowUpError:
        second = first  # these rough states are our own, and may be beyond what the function is made for
    scale = np.abs(first[np.isfinite(first)]).max(initial=0)
    if not np.allclose(first[0], second[0], rtol=1e-9, atol=1e-9 * scale, equal_nan=True):
        raise ValueError(
            "its result for one state depends on the other states in the batch, or on chance. Reduce over "
            "components with axis=0, over maturities with axis=-1 and over space with u.integral(), and draw "
            "no random numbers."
        )
    return alone
