"""Calling an SDE's drift on symbols, to find its linear part and what the rest depends on.

The findings are structural. A drift that symbols cannot pass, as at a comparison, is of no known form.
"""

from __future__ import annotations

from collections.abc import Callable
from numbers import Real
from typing import NoReturn

import numpy as np

from spdecub._typing import Array
from spdecub.equation.vector_field import BoundField

TIME = -1
"""Among the numbers of the components."""
_MOST_COMPONENTS = 64  # a product with a matrix takes the square of this many operations on symbols


def linear_part(drift: BoundField) -> tuple[Array, list[frozenset[int]]] | None:
    """A matrix, and for each component of the drift what else it reads."""
    if (count := drift.layout.width) > _MOST_COMPONENTS or drift.flow or drift.random:
        return None
    try:
        state = np.array([[_Symbol(unit)] for unit in np.eye(count)])
        returned = drift.function(_Symbol(np.zeros(count), frozenset([TIME])), state)
        rates = [_Symbol.of(rate, count) for part in returned for rate in np.ravel(np.array(part, object))]
    except Exception:
        return None
    slopes = np.array([rate.slopes for rate in rates])
    if len(rates) != count or not np.isfinite(slopes).all():
        return None
    return slopes, [rate.others for rate in rates]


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
