"""exp(tA) and the φ-functions of a small matrix."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from spdecub._caching import RecentlyUsed
from spdecub._typing import Array
from spdecub.spaces.base import Semigroup, Table, weighted_sum
from spdecub.spaces.linalg.modal import ModalSemigroup

_KEPT_NUMBERS = 2**27  # 1 GB
_ORDERS = 4
_TAYLOR_RADIUS, _TAYLOR_TERMS = 0.5, 11  # leaves 1e-14 of φ_3


def gathered(table: Table, vectors: tuple[Array, ...]) -> dict[int, Array]:
    """What each φ_k acts on, by k, leaving out those with no factor in the table."""
    sums = {}
    for order, column in enumerate(zip(*table, strict=True)):
        terms = [factor * vector for factor, vector in zip(column, vectors, strict=True) if factor]
        if terms:
            sums[order] = np.broadcast_to(sum(terms[1:], terms[0]), vectors[0].shape)
    return sums


class SymmetricSemigroup(Semigroup):
    """A symmetric generator, which is diagonal after a rotation."""

    def __init__(self, matrix: Array) -> None:
        rates, self.rotation = np.linalg.eigh(matrix)
        self.diagonal = ModalSemigroup(rates[:, None, None], paired=False)

    def apply(self, state: Array) -> Array:
        return self._rotated(self.diagonal.apply, state)

    def combination(self, duration: float, table: Table) -> Callable[..., Array]:
        return partial(self._rotated, self.diagonal.combination(duration, table))

    def root_smoothing(self, duration: float) -> Callable[[Array], Array]:
        """φ₁(2hA)^½."""
        return partial(self._rotated, self.diagonal.smoothings(duration)[0])

    def function_of(self, function: Callable[[Array], Array]) -> Callable[[Array], Array]:
        """The map u ↦ function(A) u."""
        return partial(self._rotated, self.diagonal.function_of(function))

    def _rotated(self, function: Callable[..., Array], *vectors: Array) -> Array:
        return function(*(vector @ self.rotation for vector in vectors)) @ self.rotation.T


class OrthonormalSemigroup(Semigroup):
    """That of u ↦ u @ transposed, in coordinates that are orthonormal in L².

    It smooths noise like one with `noise_moments`.
    """

    def __init__(self, transposed: Array, components: int, noise_moments: int | None = None) -> None:
        self._transposed, self._components = transposed, components
        is_symmetric = np.abs(transposed - transposed.T).max() <= 1e-9 * np.abs(transposed).max()
        self.matrix = (
            SymmetricSemigroup((transposed + transposed.T) / 2)
            if is_symmetric
            else MatrixSemigroup(transposed)
        )
        blocks = transposed.reshape(components, -1, components, len(transposed) // components).any(
            axis=(1, 3)
        )
        self.is_self_adjoint = is_symmetric and noise_moments != 2 and not np.triu(blocks, 1).any()
        self.noise_moments = 1 if self.is_self_adjoint else 2

    def apply(self, state: Array) -> Array:
        return state @ self._transposed

    def combination(self, duration: float, table: Table) -> Callable[..., Array]:
        return self.matrix.combination(duration, table)

    def smoothings(self, duration: float) -> list[Callable[[Array], Array]]:
        if isinstance(self.matrix, SymmetricSemigroup) and self.is_self_adjoint:
            return [self.matrix.root_smoothing(duration)]
        return super().smoothings(duration)

    def shifted(self, rates: Array) -> Semigroup:
        diagonal = np.diag(rates.repeat(len(self._transposed) // self._components))
        return OrthonormalSemigroup(self._transposed + diagonal, self._components, self.noise_moments)


class MatrixSemigroup(Semigroup):
    """Any generator, by scaling and squaring, which is safe however far from normal it is."""

    def __init__(self, transposed: Array) -> None:
        self._transposed, self._norm = transposed, np.linalg.norm(transposed, 1)
        self._kept: RecentlyUsed[Array] = RecentlyUsed(_KEPT_NUMBERS, np.size)

    def apply(self, state: Array) -> Array:
        return state @ self._transposed

    def combination(self, duration: float, table: Table) -> Callable[..., Array]:
        def combine(*vectors: Array) -> Array:
            phis = self._kept.get(duration, partial(self._phis, duration))
            terms = (vector @ phis[order] for order, vector in gathered(table, vectors).items())
            return sum(terms, np.zeros(vectors[0].shape))

        return combine

    def _phis(self, duration: float) -> Array:
        """φ_0, ..., φ_3 of duration · A, by φ_k(2Z) = 2⁻ᵏ (φ_0 φ_k + Σ_{j=1..k} φ_j / (k − j)!)(Z)."""
        if duration * self._norm <= _TAYLOR_RADIUS:
            return _taylor(duration * self._transposed)
        halved = partial(self._phis, duration / 2)
        half = self._kept.get(duration / 2, halved) if duration / 2 in self._kept else halved()
        phis = half[0] @ half
        for k in range(1, _ORDERS):
            phis[k] += weighted_sum(
                [1 / math.factorial(k - j) for j in range(1, k + 1)], tuple(half[1 : k + 1])
            )
            phis[k] /= 2**k
        phis[np.abs(phis) < 1e-150] = 0  # subnormal numbers would slow every later product
        return phis


def _taylor(matrix: Array) -> Array:
    identity, top = np.eye(len(matrix)), _ORDERS + _TAYLOR_TERMS - 2
    phis = [identity / math.factorial(top)]
    for order in reversed(range(top)):
        phis = [matrix @ phis[0] + identity / math.factorial(order), *phis[: _ORDERS - 1]]
    return np.array(phis)
