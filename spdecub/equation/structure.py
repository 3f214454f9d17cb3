"""Finding out, from how a vector field computes, whether its flow has a short cut.

The findings are structural and not sampled: `np.clip(u, -10, 10)` is never taken for linear.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from spdecub._typing import Array
from spdecub.spaces.field import Composite, Field, System
from spdecub.spaces.layout import Layout


@dataclass(frozen=True)
class Structure:
    """What is known of a vector field V at one time."""

    pointwise: bool
    """V(u)(x) depends on u(x) alone, so its flow needs no transform."""
    slope: Array | None = None
    offset: Array | None = None
    """If either is given, V(u) = slope · u + offset, component by component. Both are values."""

    @property
    def is_affine(self) -> bool:
        return self.slope is not None or self.offset is not None


class UnusableTime:
    """Passed as `t`, it makes any function that looks at the time fail."""

    def _refuse(self, *others: Any) -> NoReturn:
        raise TypeError("the time was used.")

    __eq__ = __ne__ = __bool__ = __hash__ = __array__ = _refuse


def analyse(layout: Layout, view: Any, returned: Any) -> Structure:
    """The structure of a field that `returned` this for `view`, a batch of several states known by values."""
    values = layout.sample(returned)
    if values.shape[1] == 1:
        return Structure(pointwise=True, offset=values)
    if layout.space is None:
        return Structure(pointwise=True)
    leaves, outputs = (list(view), list(returned)) if isinstance(view, System) else ([view], [returned])
    if not all(_is_pointwise(output, leaves, len(layout.shape)) for output in outputs):
        return Structure(pointwise=False)
    parts = [_affine_parts(output, leaf) for output, leaf in zip(outputs, leaves, strict=True)]
    affine = [part for part in parts if part is not None]
    if len(affine) < len(parts):
        return Structure(pointwise=True)
    slope, offset = (
        layout.sample(side if isinstance(view, System) else side[0]) for side in zip(*affine, strict=True)
    )
    return Structure(pointwise=True, slope=slope, offset=offset if offset.any() else None)


def _is_pointwise(node: Any, leaves: Sequence[Field], dimensions: int) -> bool:
    if isinstance(node, Composite):
        return all(_is_pointwise(operand, leaves, dimensions) for operand in node.operands)
    if any(node is leaf for leaf in leaves):
        return True
    # Whatever else differs from state to state is a derivative, a reduction or the user's own array work.
    shape = node.values.shape if isinstance(node, Field) else np.shape(node)
    return len(shape) <= dimensions or shape[0] == 1


def _affine_parts(node: Any, leaf: Field) -> tuple[Any, Any] | None:
    """(a, b) such that a pointwise expression equals a · leaf + b, if it is of that form."""
    if node is leaf:
        return 1.0, 0.0
    if not isinstance(node, Field):
        return 0.0, leaf.grid.lift(node)
    if len(node.values) == 1:
        return 0.0, node.values
    if not isinstance(node, Composite):
        return None
    parts = [part for operand in node.operands if (part := _affine_parts(operand, leaf)) is not None]
    if len(parts) < len(node.operands):
        return None
    slopes, offsets = zip(*parts, strict=True)
    if node.function in (np.add, np.subtract, np.negative, np.positive):
        return node.function(*slopes), node.function(*offsets)
    if node.function in (np.multiply, np.true_divide) and not np.any(slopes[1]):
        return node.function(slopes[0], offsets[1]), node.function(*offsets)
    if node.function is np.multiply and not np.any(slopes[0]):
        return offsets[0] * slopes[1], offsets[0] * offsets[1]
    return None
