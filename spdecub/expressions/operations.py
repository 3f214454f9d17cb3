"""What a record may hold: operations whose result has a shape that cannot depend on any value."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from spdecub._typing import Array

OPERATORS: dict[str, np.ufunc] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "truediv": np.true_divide,
    "floordiv": np.floor_divide,
    "mod": np.remainder,
    "divmod": np.divmod,
    "pow": np.power,
    "matmul": np.matmul,
    "neg": np.negative,
    "pos": np.positive,
    "abs": np.absolute,
    "lt": np.less,
    "le": np.less_equal,
    "gt": np.greater,
    "ge": np.greater_equal,
    "eq": np.equal,
    "ne": np.not_equal,
    "and": np.bitwise_and,
    "or": np.bitwise_or,
    "xor": np.bitwise_xor,
    "invert": np.invert,
    "lshift": np.left_shift,
    "rshift": np.right_shift,
}
"""Python's operators, by the names of their methods."""

_REDUCTIONS = ("sum", "prod", "mean", "std", "var", "max", "min", "any", "all", "cumsum", "cumprod")
_ARRANGEMENTS = ("reshape", "ravel", "transpose", "swapaxes", "squeeze")

FUNCTIONS = frozenset(
    [
        *(getattr(np, name) for name in (*_REDUCTIONS, *_ARRANGEMENTS)),
        *(np.amax, np.amin, np.linalg.norm, np.diff, np.sort),
        *(np.where, np.select, np.clip, np.round, np.real, np.imag, np.sinc, np.interp, np.polyval),
        *(np.stack, np.concatenate, np.vstack, np.hstack, np.column_stack, np.roll, np.flip, np.moveaxis),
        *(np.expand_dims, np.broadcast_to, np.broadcast_arrays, np.atleast_1d, np.atleast_2d),
        *(np.zeros_like, np.ones_like, np.empty_like, np.full_like),
        *(np.dot, np.einsum, np.tensordot, np.outer, np.cross),
    ]
)
METHODS = frozenset(
    [*_REDUCTIONS, *_ARRANGEMENTS, "flatten", "view", "astype", "clip", "round", "dot", "conj", "conjugate"]
)
ATTRIBUTES = frozenset(["T", "real", "imag"])

DESCRIPTIONS = frozenset(
    [np.shape, np.ndim, np.size, np.result_type, np.iscomplexobj, np.isrealobj, np.may_share_memory]
)
"""These tell nothing of the values. That they tell the size of the batch shows on another batch."""
DESCRIBING_ATTRIBUTES = frozenset(["shape", "ndim", "size", "dtype"])


@dataclass(frozen=True)
class Method:
    """The function that calls a method of its first argument."""

    name: str

    def __call__(self, owner: Any, *args: Any, **kwargs: Any) -> Any:
        return getattr(owner, self.name)(*args, **kwargs)


def assigned(array: Array, index: Any, value: Any) -> Array:
    """A copy of the array after `array[index] = value`."""
    changed = array.copy()
    changed[index] = value
    return changed
