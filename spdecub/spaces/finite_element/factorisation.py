"""Sparse linear systems with a batch of right-hand sides."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import scipy

from spdecub._typing import Array

_BACKWARD_ERROR = 1e-13


class Factorisation:
    """The LU factors of a sparse matrix, computed when first needed and left out of pickles."""

    def __init__(self, matrix: scipy.sparse.sparray) -> None:
        self._matrix = scipy.sparse.csc_array(matrix)

    def solve(self, rows: Array) -> Array:
        """The solution for each right-hand side; both have shape (batch, unknowns)."""
        return self._factors.solve(rows.T).T

    def memory(self) -> int:
        """Roughly the bytes that the factors take."""
        return 12 * self._factors.nnz

    @cached_property
    def _factors(self) -> Any:
        # Finite-element matrices rarely need pivoting, and without it they fill in half as much.
        matrix, ones = self._matrix, np.ones(self._matrix.shape[0])
        factors = scipy.sparse.linalg.splu(
            matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
        )
        solution = factors.solve(ones)
        stable = np.abs(matrix @ solution - 1) <= _BACKWARD_ERROR * (abs(matrix) @ np.abs(solution)).max()
        return factors if stable.all() else scipy.sparse.linalg.splu(matrix)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._matrix,)
