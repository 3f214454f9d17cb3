"""exp(tA) and the φ-functions of a large generator, by sparse solves."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from spdecub._caching import RecentlyUsed
from spdecub._typing import Array
from spdecub.spaces.base import Semigroup, Table
from spdecub.spaces.finite_element.krylov import Arnoldi
from spdecub.spaces.finite_element.pencil import Pencil
from spdecub.spaces.finite_element.subspace import Subspace, from_unknowns, to_unknowns
from spdecub.spaces.linalg.factorisation import Factorisation
from spdecub.spaces.linalg.rational import clenshaw, phi_series, root_fractions, shift_for

_FULL_ACCURACY = 1e-11
_ARNOLDI_SHARE = 1e-3  # of the accuracy. Its errors do not fall with the step, so they must not count.
_ARNOLDI_FLOOR = 1e-9
_ROOT_SHARE, _ROOT_FLOOR = 1e-2, 1e-7  # the same for the variance of smoothed noise
_MOST_GROWTH = 1.0  # of the largest eigenvalue times the duration; more brings the resolvent's pole too near
_KEPT_BYTES = 2**31


class Spectrum(NamedTuple):
    """Real eigenvalues, which lie between about −`stiffest` and at most `growth`."""

    stiffest: float
    growth: float


class SparseSemigroup(Semigroup):
    """The generator of a `Pencil`, whose `spectrum` may be known to be real.

    Then a polynomial in one resolvent does for all states. Waves and advection need Arnoldi iteration: a
    polynomial would damp what the steps do not resolve, and levels in step would agree on the wrong value.
    """

    def __init__(self, pencil: Pencil, parts: Sequence[Subspace], spectrum: Spectrum | None) -> None:
        self._pencil, self._parts, self.accuracy = pencil, parts, _FULL_ACCURACY
        if spectrum is None and (found := pencil.symmetric_spectrum()) is not None:
            spectrum = Spectrum(*found)
        self._spectrum, self.is_self_adjoint = spectrum, spectrum is not None and not pencil.is_coupled
        self.noise_moments = 1 if self.is_self_adjoint else 2
        self._factors: RecentlyUsed[Factorisation] = RecentlyUsed(_KEPT_BYTES, Factorisation.memory)

    def shifted(self, rates: Array) -> Semigroup:
        other = copy.copy(self)
        other._pencil, other._factors = (
            self._pencil.plus(rates),
            RecentlyUsed(_KEPT_BYTES, Factorisation.memory),
        )
        if self._spectrum is not None and (self.is_self_adjoint or not np.ptp(rates)):
            other._spectrum = Spectrum(
                *(self._spectrum + np.array([np.abs(rates).max(), rates.max()])).tolist()
            )
        else:
            other._spectrum = None
        return other

    def smoothings(self, duration: float) -> list[Callable[[Array], Array]]:
        if self._spectrum is None or not self.is_self_adjoint:
            return super().smoothings(duration)
        accuracy = max(_ROOT_SHARE * self.accuracy, _ROOT_FLOOR)
        fractions = root_fractions(
            duration, self._spectrum.growth, max(self._spectrum.stiffest, 1 / duration), accuracy
        )

        def smooth(change: Array) -> Array:
            nodal = np.asfortranarray(to_unknowns(self._parts, change))
            total = np.zeros_like(nodal)
            for shift, factors in fractions.items():
                term = 0 * nodal
                for factor in factors[::-1]:
                    term = self._pencil.resolve(self._shifted(shift), term + factor * nodal)
                total += term
            return from_unknowns(self._parts, total)

        return [smooth]

    def to_accuracy(self, accuracy: float) -> Semigroup:
        cheaper = copy.copy(self)  # they share their factors
        cheaper.accuracy = max(accuracy, _FULL_ACCURACY)
        return cheaper

    def apply(self, state: Array) -> Array:
        return self._from_loads(self._pencil.loads(to_unknowns(self._parts, state)))

    def resolvent(self, shift: float, state: Array) -> Array:
        """(I − shift · A)⁻¹ u, for homogeneous boundary values."""
        nodal = self._pencil.resolve(self._shifted(shift), to_unknowns(self._parts, state))
        return from_unknowns(self._parts, nodal)

    def boundary_rate(self, time: float) -> Array:
        """What boundary values and fluxes add to u′, shape (1, width)."""
        return self._from_loads(self._pencil.loads(np.zeros((1, self._pencil.width)), time))

    def _from_loads(self, loads: Array) -> Array:
        pieces = np.split(loads, np.cumsum([part.unknowns for part in self._parts[:-1]], dtype=int), axis=1)
        pairs = zip(self._parts, pieces, strict=True)
        return np.hstack([part.padded(part.basis.from_loads(piece)) for part, piece in pairs])

    def combination(self, duration: float, table: Table) -> Callable[..., Array]:
        tolerance = max(_ARNOLDI_SHARE * self.accuracy, _ARNOLDI_FLOOR)
        arnoldi = partial(Arnoldi(self._pencil, self._shifted, tolerance), duration, table)
        on_nodes, parts = self._rational(duration, table) or arnoldi, self._parts
        return lambda *vectors: from_unknowns(parts, on_nodes(*(to_unknowns(parts, v) for v in vectors)))

    def _rational(self, duration: float, table: Table) -> Callable[..., Array] | None:
        if self._spectrum is None or duration * (growth := self._spectrum.growth) > _MOST_GROWTH:
            return None
        # Durations within a factor of 4 share a factorisation, for at most one more solve.
        shift = 4.0 ** round(math.log(shift_for(self.accuracy) * duration, 4))
        gamma, top = round(shift / duration, 14), math.ceil(64 * max(duration * growth, 0)) / 64
        if gamma * top > 0.5 or (fit := phi_series(gamma, top, self.accuracy)) is None:
            return None
        series = np.array(table) @ fit[0][: len(table[0])]

        def combine(*vectors: Array) -> Array:
            resolvent = partial(self._pencil.resolve, self._shifted(shift))
            return clenshaw(resolvent, series, fit[1], [np.asfortranarray(v) for v in vectors])

        return combine

    def _shifted(self, shift: float) -> Factorisation:
        return self._factors.get(shift, partial(self._pencil.shifted, shift))
