"""What the fractional part θ of a level adds to the graph norm of a self-adjoint generator.

With s = A², the norm at level ℓ is ⟨u, (s^(ℓ+1) − 1) / (s − 1) u⟩^½, which at whole levels is the geometric
sum. For ℓ = m + θ, its square exceeds that at level m by ⟨w, r(A²) w⟩, where w = A^(m+1) u and
r(s) = (s^θ − 1) / (s − 1). So boundary values enter through w alone, as they do at whole levels.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy

from spdecub._typing import Array
from spdecub.spaces.base import Semigroup, Space
from spdecub.spaces.finite_element.sparse_semigroup import SparseSemigroup
from spdecub.spaces.linalg.dense import OrthonormalSemigroup, SymmetricSemigroup
from spdecub.spaces.linalg.modal import ModalSemigroup

Norms = Callable[[Array], Array]
"""From a batch of changes of state to one number each."""

_ASYMMETRY = 1e-9
_TOLERANCE = 1e-11  # of a square, from one look at it to the next
_LOOK_EVERY, _MOST_ITERATIONS = 10, 1000


def fractional_part(
    semigroup: Semigroup, space: Space, components: int, level: float
) -> Callable[[Array, Norms], Array]:
    """The map from w and the L² norm to ⟨w, r(A²) w⟩^½; a ValueError unless A is self-adjoint."""
    fraction = level % 1
    exact = semigroup.matrix if isinstance(semigroup, OrthonormalSemigroup) else semigroup
    if semigroup.is_zero:
        return lambda change, plain: plain(change)
    if isinstance(exact, SymmetricSemigroup) or (isinstance(exact, ModalSemigroup) and exact.is_hermitian):
        root = exact.function_of(lambda rates: np.sqrt(_remainder(fraction, rates)))
        return lambda change, plain: plain(root(change))
    if isinstance(semigroup, SparseSemigroup):
        lanczos = _Lanczos(semigroup, space, components)
        if lanczos.is_self_adjoint():
            return lambda change, plain: np.sqrt(lanczos.form(partial(_remainder, fraction), change))
    raise ValueError(
        f"a fractional level needs a self-adjoint generator, such as sc.laplacian or a symmetric form. Got "
        f"level {level:g}, and a generator on {space!r} that is not: it has odd derivatives, or couples its "
        f"components unsymmetrically. Use level {int(level)} or {int(level) + 1}, or make the Layer of an "
        "equation with a self-adjoint generator."
    )


def _remainder(fraction: float, rates: Array) -> Array:
    """r(λ²), written so that nothing cancels near |λ| = 1."""
    logarithms = 2 * np.log(np.clip(np.abs(rates), 1e-150, 1e150))
    return fraction * scipy.special.exprel(fraction * logarithms) / scipy.special.exprel(logarithms)


class _Lanczos:
    """⟨w, f(A) w⟩ on a large mesh, by the Gauss quadrature of Lanczos's iteration for R = (I − shift A)⁻¹.

    It takes one sparse factorisation and three vectors for each w. With the shift at the geometric middle of
    the spectrum, the number of solves grows like the fourth root of the largest eigenvalue.
    """

    def __init__(self, semigroup: SparseSemigroup, space: Space, components: int) -> None:
        self._semigroup = semigroup
        self._parts = [space.component(index) for index in range(components)]
        noise = np.random.default_rng(0).standard_normal((components, 2, *space.grid.shape))
        self._probes = np.hstack([part.project(each) for part, each in zip(self._parts, noise, strict=True)])
        stiffness = np.max(self._norms(semigroup.apply(self._probes)) / self._norms(self._probes))
        self._shift = 1 / np.sqrt(1 + stiffness)

    def is_self_adjoint(self) -> bool:
        """Tried on two random functions. They are smoothed, so that terms of low order show too."""
        pair = self._probes
        for _ in range(4):
            pair = self._semigroup.resolvent(self._shift, pair)
        images = self._semigroup.apply(pair)
        one, other = self._inner(images, pair[::-1])
        return bool(abs(one - other) <= _ASYMMETRY * self._norms(images) @ self._norms(pair[::-1]))

    def form(self, function: Callable[[Array], Array], changes: Array) -> Array:
        """One number for each row. Each stops by itself, so that none depends on the others."""
        sizes = self._norms(changes)
        means = np.zeros(len(changes))  # of f under each row's spectral measure
        rows = np.flatnonzero(np.isfinite(sizes) & (sizes > 0))
        current = changes[rows] / sizes[rows, None]
        previous, coupling = np.zeros_like(current), np.zeros(len(rows))
        diagonals, couplings = np.zeros((2, len(changes), _MOST_ITERATIONS))
        for count in range(1, _MOST_ITERATIONS + 1):
            if not len(rows):
                return means * sizes**2
            following = self._semigroup.resolvent(self._shift, current) - coupling[:, None] * previous
            diagonal = self._inner(following, current)
            following -= diagonal[:, None] * current
            coupling = self._norms(following)
            diagonals[rows, count - 1], couplings[rows, count - 1] = diagonal, coupling

            is_done = coupling <= 1e-14 * np.abs(diagonal)  # the row lies in an invariant subspace
            for index in np.flatnonzero(is_done | (count % _LOOK_EVERY == 0)):
                row = rows[index]
                mean = self._quadrature(function, diagonals[row, :count], couplings[row, : count - 1])
                is_done[index] |= abs(mean - means[row]) <= _TOLERANCE * mean
                means[row] = mean
            rows, coupling, previous = rows[~is_done], coupling[~is_done], current[~is_done]
            current = following[~is_done] / coupling[:, None]
        raise ValueError(
            f"the norm at a fractional level did not converge in {_MOST_ITERATIONS} solves, since the "
            "generator is too stiff on this mesh. Use a whole level, or a coarser mesh."
        )

    def _quadrature(self, function: Callable[[Array], Array], diagonal: Array, couplings: Array) -> float:
        values, vectors = scipy.linalg.eigh_tridiagonal(diagonal, couplings)
        with np.errstate(divide="ignore"):
            rates = (1 - 1 / values) / self._shift
        return float(vectors[0] ** 2 @ function(rates))

    def _inner(self, left: Array, right: Array) -> Array:
        pieces = zip(self._parts, np.split(right, len(self._parts), axis=1), strict=True)
        return (left * np.hstack([part.weighted(piece) for part, piece in pieces])).sum(axis=1)

    def _norms(self, changes: Array) -> Array:
        return np.sqrt(self._inner(changes, changes))
