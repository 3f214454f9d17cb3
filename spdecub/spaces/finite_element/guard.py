"""Calling a user's vector field with the clock set, and refusing changes to data that are read only once."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from spdecub._typing import Array
from spdecub.expressions.recording import Recorded, look, true_value
from spdecub.spaces.finite_element.tabulated import Clock, Tabulated


class GuardedField:
    """`function(t, u)` while the `clock` and the user's Constant `time` show t.

    The `constants` and `functions` are in forms and boundary conditions. On a worker, the constants are their
    stand-ins, and nothing can write to the functions.
    """

    def __init__(
        self,
        function: Callable[..., object],
        clock: Clock | None,
        time: Any,
        constants: Sequence[Any],
        functions: Sequence[Any],
    ) -> None:
        self._function, self._clock, self._time = function, clock, time
        self._constants = [(each, _numbers(each).copy()) for each in constants]
        self._functions = [(each, each.dat.dat_version, each.copy(deepcopy=True)) for each in functions]

    def __call__(self, time: float, view: object) -> object:
        if self._clock is not None:
            self._clock.time = time
        returned = self._function(time, view) if self._time is None else self._call_at(time, view)
        for constant, before in self._constants:
            if not np.array_equal(_numbers(constant), before):
                constant.assign(before if before.size > 1 else before.item())
                raise _changed("Constant")
        for function, version, before in self._functions:
            if function.dat.dat_version != version:
                pairs = zip(function.subfunctions, before.subfunctions, strict=True)
                if not all(np.array_equal(now.dat.data_ro, then.dat.data_ro) for now, then in pairs):
                    function.assign(before)
                    raise _changed("Function")
        return returned

    def _call_at(self, time: float, view: object) -> object:
        constant, data = self._time, self._time.dat
        before = data.data_ro.copy()
        try:
            data.data[:] = true_value(time)
            if isinstance(time, Recorded):
                constant.dat = _Watched(data, time)
            return self._function(time, view)
        finally:
            constant.dat = data
            data.data[:] = before

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_time": None, "_functions": []}


class _Watched:
    """The data of the user's Constant for the time. Reading them, as `float` does, is a look at the time."""

    def __init__(self, data: Any, time: Recorded) -> None:
        self._data, self._time = data, time

    def __getattr__(self, name: str) -> Any:
        look(self._time)
        return getattr(self._data, name)


def _numbers(constant: Any) -> Array:
    return constant.values.ravel() if isinstance(constant, Tabulated) else constant.dat.data_ro.ravel()


def _changed(kind: str) -> ValueError:
    return ValueError(
        f"a {kind} in the generator or a boundary condition was changed during the run, where they cannot "
        "follow it. To let data depend on the time, write them with a Constant t and pass "
        "sc.FiniteElement(V, bcs, time=t)."
    )
