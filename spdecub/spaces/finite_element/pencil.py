"""A generator in weak form, as sparse matrices."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from spdecub._typing import Array
from spdecub.spaces.finite_element.elements import Elements
from spdecub.spaces.finite_element.subspace import Subspace
from spdecub.spaces.finite_element.tabulated import NodalData
from spdecub.spaces.generators import Differential, OperatorMatrix
from spdecub.spaces.linalg.factorisation import Factorisation, is_definite

CONVENTION = "A form stands for ∫ (A u) v, so diffusion is -inner(grad(u), grad(v)) * dx."


@dataclass(frozen=True, eq=False)
class WeakForm:
    """The operator with ∫ (A u) φ_i = (matrix @ u + load)_i, over all nodes."""

    matrix: scipy.sparse.csr_array
    load: NodalData | None = None
    symbols: tuple[Callable[..., Array], ...] = ()
    """Of its second-order part, frozen where that is most negative and where it is most positive."""
    derivatives: int = 0
    """How many of the test and the trial function it differentiates."""

    def __call__(self, *wave_numbers: Array) -> Array:
        return self.symbols[0](*wave_numbers)


class Pencil:
    """M u′ = K u + b for the unknowns u of each of the `parts`, one component after the other.

    A product such as Δ² adds auxiliary unknowns w = Δu, whose rows read 0 = K (u, w) + b. They obey the
    boundary conditions of u with zero data, as they do in a sine or cosine space.
    """

    def __init__(self, generator: OperatorMatrix, elements: Elements, parts: Sequence[Subspace]) -> None:
        embeddings = [part.embedding for part in parts]
        blocks: dict[tuple[int, int], scipy.sparse.csr_array] = {}
        self._loads: list[tuple[int, scipy.sparse.csr_array, Callable[[float], Array]]] = []
        self.is_coupled = any(e.terms for i, row in enumerate(generator) for e in (*row[:i], *row[i + 1 :]))
        self.varies = False
        """Whether b depends on the time."""

        def add(row: int, column: int, coefficient: float, form: WeakForm) -> None:
            test = scipy.sparse.csr_array(coefficient * embeddings[row].T)
            tested = test @ form.matrix
            blocks[row, column] = blocks.get((row, column), 0) + tested @ embeddings[column]
            if column < len(parts) and ((boundary := parts[column].boundary).varies or boundary.steady.any()):
                self._loads.append((row, tested, parts[column].lift))
                self.varies |= boundary.varies
            if form.load is not None:
                self._loads.append((row, test, form.load))
                self.varies |= form.load.varies

        for row, column in np.ndindex(len(parts), len(parts)):
            for coefficient, factors in generator[row][column].terms:
                *inner, outer = _weak_factors(factors, elements)
                source = column
                for form in inner:
                    auxiliary = len(embeddings)
                    embeddings.append(embeddings[column])
                    add(auxiliary, source, 1.0, form)
                    add(auxiliary, auxiliary, -1.0, WeakForm(elements.mass))
                    source = auxiliary
                add(row, source, coefficient, outer)

        self._sizes = sizes = [each.shape[1] for each in embeddings]
        indices, empty = range(len(sizes)), scipy.sparse.csr_array
        self.width = sum(sizes[: len(parts)])
        self.stiffness = scipy.sparse.block_array(
            [[blocks.get((i, j), empty((sizes[i], sizes[j]))) for j in indices] for i in indices]
        ).tocsc()
        masses = [each.T @ elements.mass @ each for each in embeddings[: len(parts)]]
        self._mass = scipy.sparse.block_diag(masses + [empty((n, n)) for n in sizes[len(parts) :]], "csc")
        self.node_weights = np.sqrt(self._mass.diagonal()[: self.width])
        """With these, the Euclidean norm of nodal values is equivalent to the L² norm on any mesh."""

    def loads(self, nodal: Array, time: float | None = None) -> Array:
        """M A u, or M times the whole rate at a `time`; shape (batch, width)."""
        loads = nodal @ self.stiffness[:, : self.width].T
        if time is not None:
            rows = np.split(loads, np.cumsum(self._sizes[:-1], dtype=int), axis=1)
            for row, matrix, data in self._loads:
                rows[row] += matrix @ data(time)
        if self.width == loads.shape[1]:
            return loads
        auxiliary = self._auxiliary.solve(loads[:, self.width :])
        return loads[:, : self.width] + auxiliary @ self.stiffness[: self.width, self.width :].T

    @property
    def has_loads(self) -> bool:
        """Whether boundary values or fluxes add anything to u′."""
        return bool(self._loads)

    def shifted(self, shift: float) -> Factorisation:
        """M − shift · K, for `resolve`."""
        return Factorisation(self._mass - shift * self.stiffness)

    def resolve(self, shifted: Factorisation, nodal: Array) -> Array:
        """(I − shift · A)⁻¹ u, shape (batch, width)."""
        return shifted.solve((self._mass_of_state @ nodal.T).T)[:, : self.width]

    def plus(self, rates: Array) -> Pencil:
        """With one rate for each component added to the generator, and the same b."""
        other, sizes = copy.copy(self), self._sizes
        scales = scipy.sparse.diags_array(np.repeat(np.pad(rates, (0, len(sizes) - len(rates))), sizes))
        other.stiffness = scipy.sparse.csc_array(self.stiffness + scales @ self._mass)
        return other

    def symmetric_spectrum(self) -> tuple[float, float] | None:
        """About the largest |eigenvalue|, and a bound on the eigenvalues, if A is symmetric."""
        matrix, largest = self.stiffness, abs(self.stiffness).max()
        if not largest or self.width < matrix.shape[0] or abs(matrix - matrix.T).max() > 1e-12 * largest:
            return None
        # Round-off may lift an eigenvalue of zero. A reaction term shows in the sums of the rows.
        bound = 1e-10 * largest / self._mass.diagonal().max()
        bound += 2 * max(matrix.sum() / self._mass.sum(), 0)
        stiffest = 16 * np.max(abs(matrix).sum(axis=1) / self._mass.diagonal())
        return (stiffest, bound) if is_definite(bound * self._mass - matrix) else None

    @cached_property
    def _mass_of_state(self) -> scipy.sparse.csr_array:
        return self._mass[:, : self.width].tocsr()

    @cached_property
    def _auxiliary(self) -> Factorisation:
        return Factorisation(-self.stiffness[self.width :, self.width :])


def _weak_factors(factors: tuple[Any, ...], elements: Elements) -> list[WeakForm]:
    """Operators of at most second order whose product is that of `factors`."""
    if not factors:
        return [WeakForm(elements.mass)]
    if not all(isinstance(factor, Differential) for factor in factors):
        if len(factors) > 1:
            raise ValueError("a UFL form can be scaled and added to, but not multiplied by another operator.")
        return list(factors)
    slopes = [elements.slopes[factor.axis] for factor in factors if factor.axis is not None]
    matrices = [elements.laplacian] * (len(factors) - len(slopes))
    for first, second in zip(slopes[::2], slopes[1::2], strict=False):
        matrices.append(-0.5 * (elements.pairing(first, second) + elements.pairing(second, first)))
    if len(slopes) % 2:
        matrices.append(elements.pairing(elements.values, slopes[-1]))
    is_surface = elements.cells.dimension < len(elements.slopes)
    if slopes and ((is_surface and len(factors) > 1) or (elements.has_boundary and len(matrices) > 1)):
        raise ValueError(
            f"finite elements cannot represent {' * '.join(map(repr, factors))} on "
            f"{'a surface' if is_surface else 'a mesh with a boundary'}, where its weak form is ambiguous. "
            "Write the generator with powers of sc.laplacian, or as a UFL form."
        )
    return [WeakForm(matrix) for matrix in matrices]
