"""Itô's correction from a record, exact where differences are not."""

from collections.abc import Sequence

import numpy as np

from spdecub._typing import Array, Precision
from spdecub.equation.record import sample_nodes
from spdecub.expressions.graph import Node, Program
from spdecub.expressions.passes import derivatives, is_zero
from spdecub.expressions.precision import in_precision


class ItoCorrection:
    """−½ variance Dσ·σ for a σ with these components, which are pointwise and known to the chain rule."""

    def __init__(self, field: Sequence[Node], real: Precision) -> None:
        inputs = sample_nodes(len(field))
        tangents = {node: size for node, size in zip(inputs, field, strict=True) if not is_zero(size)}
        found = enumerate(derivatives(field, tangents))
        changes = {index: change for index, change in found if change is not None}
        self._components = list(changes)
        self._program = Program(in_precision(list(changes.values()), inputs, real), inputs)

    def __call__(self, values: Array, variance: Array | float) -> Array | None:
        """It is None at the end of a root. The slope is infinite there, and a difference does better."""
        correction = np.zeros_like(values)
        for index, change in zip(self._components, self._program(*values), strict=True):
            np.multiply(change, -0.5 * variance, out=correction[index])
        return correction if np.isfinite(correction.sum()) else None
