"""Recognising an SDE as Langevin's: dx = M v dt, dv = (F(t, x) + Γ v) dt + G dB.

The drift is called once on symbols, so the finding is structural. One that symbols cannot pass through, as at
a comparison, is of no known form.
"""

from __future__ import annotations

from collections.abc import Callable
from numbers import Real
from typing import NamedTuple, NoReturn

import numpy as np

from spdecub._typing import Array
from spdecub.equation.dynamics import Dynamics

_TIME = -1


class SecondOrder(NamedTuple):
    """The parts of the equation, as matrices that act on whole states in columns."""

    is_position: Array
    motion: Array
    """M."""
    friction: Array
    """Γ."""
    shapes: Array
    """G, with one row per Brownian motion."""


def second_order(dynamics: Dynamics) -> SecondOrder | None:
    """None unless the equation has that form."""
    drift, terms, count = dynamics.drift, dynamics.noise.terms, dynamics.layout.width
    if dynamics.layout.space or dynamics.transition or drift is None or drift.flow or drift.random:
        return None
    if not (terms and all(term.is_affine and term.is_additive for term in terms)):
        return None
    try:
        state = np.array([[_Symbol(unit)] for unit in np.eye(count)])
        returned = drift.function(_Symbol(np.zeros(count), frozenset([_TIME])), state)
        rates = [_Symbol.of(np.ravel(np.array(rate, object)).item(), count) for rate in returned]
    except Exception:
        return None
    shapes = np.hstack([term.amplitude.structure(0.0).offset for term in terms]).T  # type: ignore[misc]
    slopes = np.array([rate.slopes for rate in rates])
    is_plain = ~shapes.any(axis=0) & np.array([not rate.others for rate in rates])
    is_position = is_plain & slopes.any(axis=1) & ~slopes[:, is_plain].any(axis=1)
    allowed = {_TIME, *np.flatnonzero(is_position).tolist()}
    if not is_position.any() or not all(rate.others <= allowed for rate in rates):
        return None
    at_rest = dynamics.layout.view(0.0, dynamics.initial * is_position)
    if drift(0.0, at_rest)[is_position].any():
        return None
    slopes *= ~is_position
    return SecondOrder(is_position, slopes * is_position[:, None], slopes * ~is_position[:, None], shapes)


class _Symbol:
    """`slopes` times the state, plus a number, plus any function of the `others` among its components."""

    def __init__(self, slopes: Array, others: frozenset[int] = frozenset()) -> None:
        self.slopes, self.others = slopes, others

    @classmethod
    def of(cls, operand: object, count: int) -> _Symbol:
        if isinstance(operand, _Symbol):
            return operand
        if not isinstance(operand, Real):
            raise TypeError(f"expected a real number, got {operand!r}.")
        return cls(np.zeros(count))

    def _nonlinear(self, *operands: object) -> _Symbol:
        if any(isinstance(each, np.ndarray) for each in operands):
            return NotImplemented
        symbols = [self, *(_Symbol.of(each, len(self.slopes)) for each in operands)]
        read = (each.others | {*np.flatnonzero(each.slopes).tolist()} for each in symbols)
        return _Symbol(0 * self.slopes, frozenset[int]().union(*read))

    __pow__ = __rpow__ = __rtruediv__ = __mod__ = __abs__ = _nonlinear

    def __getattr__(self, name: str) -> Callable[..., _Symbol]:
        """NumPy applies a ufunc to an object by calling the method of its name."""
        if not isinstance(getattr(np, name, None), np.ufunc):
            raise AttributeError(name)
        return self._nonlinear

    def __add__(self, other: object) -> _Symbol:
        if isinstance(other, np.ndarray):
            return NotImplemented
        other = _Symbol.of(other, len(self.slopes))
        return _Symbol(self.slopes + other.slopes, self.others | other.others)

    def __mul__(self, other: object) -> _Symbol:
        return (
            _Symbol(self.slopes * float(other), self.others)
            if isinstance(other, Real)
            else self._nonlinear(other)
        )

    def __truediv__(self, other: object) -> _Symbol:
        return self * (1 / float(other)) if isinstance(other, Real) else self._nonlinear(other)

    def __neg__(self) -> _Symbol:
        return self * -1

    def __sub__(self, other: object) -> _Symbol:
        return -(-self + other)

    def __rsub__(self, other: object) -> _Symbol:
        return -self + other

    __radd__, __rmul__ = __add__, __mul__

    def _refuse(self, *others: object) -> NoReturn:
        raise TypeError("a symbol has no value.")

    __eq__ = __ne__ = __bool__ = __hash__ = _refuse
