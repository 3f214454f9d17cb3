"""A graph that keeps the precision of the state."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from spdecub._typing import Precision
from spdecub.expressions.graph import STATE, Node, constant, evaluate
from spdecub.expressions.passes import from_state


@dataclass(frozen=True)
class _InPrecision:
    """Converts real numbers. Masks, indices and whatever is no number stay as they are."""

    real: Precision

    def __call__(self, value: Any) -> Any:
        if isinstance(value, np.ndarray | np.generic) and value.dtype.kind == "f":
            return value.astype(self.real, copy=False)
        return value


def in_precision(outputs: Sequence[Node], inputs: Collection[Node], real: Precision) -> list[Node]:
    """The same outputs for inputs of this precision.

    Ufuncs and `np.where` compute in it. All else computes in double precision, and is rounded afterwards.
    """
    rounded, widened = _InPrecision(real), _InPrecision(np.float64)
    copies: dict[Node, Node] = {}
    for node in from_state(outputs, inputs):
        if node in inputs:
            copies[node] = node
        elif not node.reads:
            with np.errstate(over="ignore"):
                copies[node] = constant(rounded(evaluate([node], {})[0]))
        elif STATE not in node.reads:
            copies[node] = Node(rounded, node)
        elif isinstance(node.function, np.ufunc) or node.function is np.where:
            copies[node] = Node(node.function, *(copies[each] for each in node.operands))
        else:
            operands = [
                Node(widened, copies[each]) if STATE in each.reads else each for each in node.operands
            ]
            copies[node] = Node(rounded, Node(node.function, *operands))
    return [copies[output] for output in outputs]
