"""exp(tA) for generators that act on each mode by itself."""

import copy
from collections.abc import Callable
from functools import cache, partial
from typing import Self

import numpy as np

from spdecub._caching import RecentlyUsed
from spdecub._typing import Array
from spdecub.spaces.base import Semigroup, Table, weighted_sum
from spdecub.spaces.linalg.phi import phi, phi_matrices

_KEPT_PHIS = 8  # the tables of one step share those of its whole and of its half
_LONG_ROW = 2**9  # from which NumPy broadcasts a row at full speed; a short one takes three times as long


class _Tiled:
    """A short row of factors, repeated so that it multiplies several states at a time."""

    def __init__(self, row: Array) -> None:
        self._row, self._count = row, 1 << (_LONG_ROW // len(row)).bit_length()
        self._repeated = np.tile(row, self._count)

    def __mul__(self, states: Array) -> Array:
        if len(states) % self._count or not states.flags.c_contiguous:
            return self._row * states
        return (self._repeated * states.reshape(-1, len(self._repeated))).reshape(states.shape)


class ModalSemigroup(Semigroup):
    """A generator given by one small matrix per mode, shape (modes, components, components).

    With `paired`, the state holds the real and imaginary part of each mode side by side.
    """

    def __init__(self, symbols: Array, paired: bool) -> None:
        self._complex = bool(symbols.imag.any())
        # A real symbol scales both parts alike, which is cheaper than a complex product.
        self._symbols = symbols if self._complex else np.repeat(symbols.real, 1 + paired, axis=0)
        self._coupled = bool((symbols * (1 - np.eye(symbols.shape[-1]))).any())
        self.is_zero, self.noise_moments = not symbols.any(), 1 + self._coupled
        self._phis: RecentlyUsed[Array] = RecentlyUsed(_KEPT_PHIS)

    @property
    def is_real(self) -> bool:
        """Whether it treats the two parts of a mode alike, so that they need not lie side by side."""
        return not self._complex

    @property
    def is_hermitian(self) -> bool:
        """Whether each mode's matrix is, so that the generator is self-adjoint."""
        asymmetry = np.abs(self._symbols - self._symbols.conj().swapaxes(1, 2)).max(axis=(1, 2))
        return bool((asymmetry <= 1e-14 * np.abs(self._symbols).max(axis=(1, 2))).all())

    def function_of(self, function: Callable[[Array], Array]) -> Callable[[Array], Array]:
        """The map u ↦ function(A) u, if the generator `is_hermitian`."""
        if not self._coupled:
            return self._map(function(self._rates.real)[None])
        rates, vectors = np.linalg.eigh(self._symbols)
        matrices = (vectors * function(rates)[:, None]) @ vectors.conj().swapaxes(1, 2)
        return self._map(matrices[None])

    def shifted(self, rates: Array) -> Self:
        """The generator plus one rate for each component."""
        other = copy.copy(self)
        other._symbols, other.is_zero = self._symbols + np.diag(rates), self.is_zero and not rates.any()
        other._phis = RecentlyUsed(_KEPT_PHIS)
        return other

    def phase(self, duration: float, changes: Array | None = None, share: float = 0.0) -> float:
        """The angle by which the fastest mode turns, until it has decayed or the `duration` is over.

        Given `changes` of state, modes count only once they hold this `share` of their energy together.
        """
        if not (self._complex or self._coupled) or (changes is not None and not changes.any()):
            return 0.0
        symbols, index = self._distinct
        rates = np.linalg.eigvals(symbols)
        angles = (np.abs(rates.imag) / (np.abs(rates.real) + 1 / duration)).max(axis=1)[index]
        if changes is None:
            return float(angles.max())
        energies = (np.abs(self._modes(changes)) ** 2).reshape(-1, len(angles)).sum(axis=0)
        fastest_first = np.argsort(-angles)
        held = energies[fastest_first].cumsum()
        return float(angles[fastest_first[np.argmax(held >= share * held[-1])]])

    def smoothings(self, duration: float) -> list[Callable[[Array], Array]]:
        """φ₁(2hA)^½, which gives each mode its exact variance however stiff it is."""
        if self._coupled:
            return super().smoothings(duration)
        z = duration * self._rates
        factors = np.sqrt(phi(1, 2 * z.real))
        factors = factors * np.exp(1j * np.angle(phi(1, z))) if self._complex else factors
        return [self._map(factors[None])]

    def convolution_factors(self, amplitudes: Array, with_increment: bool, duration: float) -> Array:
        """Each mode's Cholesky factor of the covariance of ∫ exp(sA) amplitudes dB(s), up to `duration`.

        The shape is (normal numbers, components, modes). `with_increment`, the first number is that of ΔB.
        """
        symbols, index = self._distinct
        if with_increment:
            symbols, amplitudes = np.pad(symbols, ((0, 0), (1, 0), (1, 0))), np.r_[1, amplitudes]
        if self._coupled:
            covariances = _gramians(symbols, amplitudes, duration)
        else:
            rates = duration * np.diagonal(symbols, axis1=1, axis2=2)
            covariances = (
                duration
                * phi(1, rates[:, :, None] + rates[:, None].conj())
                * np.outer(amplitudes, amplitudes)
            )
        columns = []
        for k, floor in enumerate(1e-14 * np.diagonal(covariances, axis1=1, axis2=2).real.T):
            pivots = covariances[:, k, k].real
            columns.append(covariances[:, :, k] / np.sqrt(np.where(pivots > floor, pivots, np.inf))[:, None])
            covariances = covariances - columns[-1][:, :, None] * columns[-1][:, None].conj()
        return np.array(columns)[:, index, int(with_increment) :].swapaxes(1, 2).copy()

    def apply(self, state: Array) -> Array:
        return self._map((self._symbols if self._coupled else self._rates)[None])(state)

    @property
    def _distinct(self) -> tuple[Array, Array]:
        """Symbols and where each mode's is. Only matrices repay the search for equal ones."""
        if not self._coupled:
            return self._symbols, np.arange(len(self._symbols))
        symbols, index = np.unique(self._symbols, axis=0, return_inverse=True)
        return symbols, index.ravel()

    @property
    def _rates(self) -> Array:
        """The diagonal, in the order of a state."""
        return np.diagonal(self._symbols, axis1=1, axis2=2).T.ravel()

    def combination(self, duration: float, table: Table) -> Callable[..., Array]:
        count = len(table[0])
        if self._coupled:
            distinct, index = self._distinct
            factors = np.tensordot(table, phi_matrices(count, duration * distinct)[:, index], axes=1)
        else:
            phis = [
                self._phis.get((k, duration), partial(phi, k, duration * self._rates)) for k in range(count)
            ]
            factors = np.array(table) @ np.array(phis)
        return self._map(factors, carries_state=table[0][0] == 1)

    def _map(self, factors: Array, carries_state: bool = False) -> Callable[..., Array]:
        """Σ factors[i] · vectors[i], mode by mode and in the precision of the first vector."""
        build = self._coupled_map if self._coupled else self._diagonal_map

        @cache
        def in_precision(kind: np.dtype) -> Callable[..., Array]:
            if kind != np.float32 or not carries_state:
                return build(self._rounded(factors, kind))
            # The rounding of exp(hA) would build up over the steps, and that of a sum averages out.
            identity = np.eye(factors.shape[-1]) if self._coupled else 1
            change = build(self._rounded(np.concatenate([factors[:1] - identity, factors[1:]]), kind))
            return lambda *vectors: np.add(total := change(*vectors), vectors[0], out=total)

        return lambda *vectors: in_precision(vectors[0].dtype)(*vectors)

    def _rounded(self, factors: Array, kind: np.dtype) -> Array:
        """Subnormal numbers would slow every later product."""
        real = np.float32 if kind == np.float32 else np.float64
        is_negligible = np.abs(factors) < np.sqrt(np.finfo(real).tiny)
        return np.where(is_negligible, 0, factors).astype(np.result_type(real, 1j if self._complex else 1))

    def _diagonal_map(self, factors: Array) -> Callable[..., Array]:
        rows = [_Tiled(row) if 2 * len(row) <= _LONG_ROW else row for row in factors]
        if not self._complex:
            return lambda *vectors: weighted_sum(rows, vectors)
        return lambda *vectors: weighted_sum(rows, tuple(map(self._modes, vectors))).view(factors.real.dtype)

    def _modes(self, state: Array) -> Array:
        return np.ascontiguousarray(state).view(np.result_type(state, 1j)) if self._complex else state

    def _coupled_map(self, matrices: Array) -> Callable[..., Array]:
        modes, components = self._symbols.shape[:2]
        columns = [matrix[:, :, j].T.copy() for matrix in matrices for j in range(components)]

        def combine(*vectors: Array) -> Array:
            split = [self._modes(vector).reshape(-1, components, 1, modes) for vector in vectors]
            total = weighted_sum(columns, tuple(v[:, j] for v in split for j in range(components)))
            return total.reshape(len(total), -1).view(matrices.real.dtype)

        return combine


def _gramians(symbols: Array, amplitudes: Array, duration: float) -> Array:
    """∫ exp(sS) a aᵀ exp(sS)ᴴ ds for each S: φ₁ of the Kronecker sum on a short time, then doubled."""
    count, identity = len(amplitudes), np.eye(len(amplitudes))
    doublings = max(0, int(np.log2(1 + duration * np.abs(symbols).max())))
    h = duration / 2**doublings
    summed = np.kron(symbols, identity) + np.kron(identity[None], symbols.conj())
    gramians = (h * phi_matrices(2, h * summed)[1] @ np.kron(amplitudes, amplitudes)).reshape(
        -1, count, count
    )
    flows = phi_matrices(1, h * symbols)[0]
    for _ in range(doublings):
        gramians, flows = gramians + flows @ gramians @ flows.conj().swapaxes(1, 2), flows @ flows
    return gramians
