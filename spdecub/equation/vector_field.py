"""The user's vector fields, bound to a layout."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from spdecub._caching import RecentlyUsed
from spdecub._typing import Array, FieldFunction, Returned
from spdecub.equation.structure import Structure, UnusableTime, analyse
from spdecub.errors import BlowUpError
from spdecub.noise.random_data import Datum
from spdecub.spaces.finite_element.habits import advice
from spdecub.spaces.layout import Layout, View
from spdecub.spaces.own_copy import call_on_state

_PROBE_BATCH = 7  # no padded grid has this many points, so a batch cannot pass for an array over the points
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

    It is analysed when first asked, on the values `probe` of two states, and belongs to one run.
    """

    random: tuple[Datum, ...] = ()
    """The random data that it reads."""

    def __init__(self, name: str, given: FieldFunction | Returned, layout: Layout, probe: Array) -> None:
        self.name, self.layout, self._probe = name, layout, probe
        is_function = layout.space.is_function(given) if layout.space else callable(given)
        self.function: Callable[..., Returned] = (
            partial(call_on_state, given) if is_function else lambda time, state: given
        )
        self.flow = partial(call_on_state, given.flow) if isinstance(given, VectorField) else None
        self._structures: RecentlyUsed[Structure] = RecentlyUsed(2)
        self.watched = False
        """Whether every result is checked for NaN: slow, and only switched on to find a culprit."""

    def check(self, state: Array) -> None:
        """Refuse a function that fails on this state, or mixes the states of a batch."""
        with blamed_on(self.name):
            check_statewise(lambda states: self(0.0, self.layout.view(0.0, states)).swapaxes(0, 1), state)

    def check_finite(self) -> None:
        """Refuse NaN or infinity in a field that is the same at all times and states."""
        if not self.is_autonomous:
            return  # it may be undefined at time 0 alone, as sin(t) / t is
        with blamed_on(self.name):
            values = self(0.0, self.layout.view_values(self._probe))
            if values.shape[1] == 1 and not np.isfinite(values).all():
                raise ValueError("expected finite values everywhere, got NaN or infinity.")

    def __call__(self, time: float, view: View) -> Array:
        """The field's values, shape (components, batch or 1, *shape)."""
        return self.checked(time, self.layout.sample(self.function(time, view)))

    def rates(self, time: float, state: Array) -> Array:
        """The same from states to their rates of change, shape (batch or 1, width)."""
        return self.layout.project(self(time, self.layout.view(time, state)))

    def checked(self, time: float, values: Array) -> Array:
        if self.watched and not np.isfinite(values).all():
            kind = "NaN" if np.isnan(values).any() else "an infinite value"
            raise BlowUpError(
                f"{self.name} gave {kind} at time {time:.6g}. Either the solution blows up or leaves the "
                "field's domain there, or the steps are too long for it. Check the equation, or use more "
                "steps."
            )
        return values

    def structure(self, time: float) -> Structure:
        """What is known of the field at this time."""
        time = 0.0 if self.is_autonomous else time
        return self._structures.get(time, lambda: self._analyse(time))

    def _analyse(self, time: float) -> Structure:
        view = self.layout.view_values(self._probe)
        with blamed_on(self.name):
            return analyse(self.layout, view, self.function(time, view))

    @property
    def is_pointwise(self) -> bool:
        """Whether its value at a point depends on the state there alone, at all times."""
        return self.structure(0.0).pointwise

    @property
    def reads_time(self) -> bool:
        """Whether it has been seen to use the time."""
        return not self.is_autonomous

    @cached_property
    def is_autonomous(self) -> bool:
        view = self.layout.view_values(self._probe)
        return ignores_time(lambda time: self.layout.sample(self.function(time, view)))


def ignores_time(function: Callable[..., object]) -> bool:
    """Whether a function of the time alone gets by without looking at it."""
    try:
        with np.errstate(all="ignore"):
            function(UnusableTime())
    except Exception:
        return False
    return True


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
    wobble = np.sin(np.arange(alike.size)).reshape(alike.shape)
    wobble[0] = 0
    varied = alike + 1e-2 * wobble * (np.abs(alike) + 1e-2)
    try:
        second = function(varied)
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
