"""The stochastic convolution ∫₀ʰ exp((h − s)A) g dW(s) of additive noise, with its exact law."""

from abc import ABC, abstractmethod
from functools import partial

import numpy as np

from spdecub._caching import RecentlyUsed
from spdecub._typing import Array
from spdecub.equation.noise import NoiseTerm
from spdecub.spaces.base import Semigroup
from spdecub.spaces.layout import Layout
from spdecub.spaces.linalg.modal import ModalSemigroup
from spdecub.thresholds import LEGENDRE_STEP, NEGLIGIBLE_VARIANCE

_KEPT_NUMBERS = 2**25
_DENSE_MODES = 64  # up to which one product with a matrix beats picking and scaling the numbers


class Convolution(ABC):
    """A linear map of standard normal numbers: one for each Brownian motion, and some more.

    With `exact_increments`, the first ones are the Brownian increments themselves, over √h. Otherwise they
    are only close to those, and fewer others are needed.
    """

    @abstractmethod
    def extras(self, h: float) -> int:
        """How many more numbers a step of this length takes."""

    @abstractmethod
    def __call__(self, h: float, normals: Array, extras: Array) -> Array:
        """Shape (batch, width)."""


class ModeByMode(Convolution):
    """An Ornstein–Uhlenbeck process in each mode, for diagonal noise with constant `amplitudes`."""

    def __init__(
        self, semigroup: ModalSemigroup, term: NoiseTerm, amplitudes: Array, exact_increments: bool
    ) -> None:
        self._term, self._count = term, len(term.modes.labels)
        self._factors = partial(semigroup.convolution_factors, amplitudes, exact_increments)
        self._kept: RecentlyUsed[Array] = RecentlyUsed(_KEPT_NUMBERS, np.size)
        self.copies = len(amplitudes) + exact_increments
        """Of the noise, that make one step."""

    def extras(self, h: float) -> int:
        return (self.copies - 1) * self._count

    def __call__(self, h: float, normals: Array, extras: Array) -> Array:
        if self.copies > 1 or self._count > _DENSE_MODES:
            return self._mode_by_mode(h, normals, extras)
        return normals @ self._kept.get(
            ("matrix", h), lambda: self._mode_by_mode(h, np.eye(self._count), extras)
        )

    def _mode_by_mode(self, h: float, normals: Array, extras: Array) -> Array:
        total, term = np.zeros(()), self._term
        for copy, factors in enumerate(self._kept.get(h, partial(self._factors, h))):
            numbers = extras[:, (copy - 1) * self._count :][:, : self._count] if copy else normals
            series = np.ascontiguousarray(term.modes.coefficients(numbers, term.project)).view(factors.dtype)
            total = series[:, None] * factors + total if copy else series[:, None] * factors
        return total.reshape(len(total), -1).view(float)


class LowRank(Convolution):
    """For any generator and any `shapes`, shape (Brownian motions, width), by a factor of the covariance.

    On a short step, three Legendre polynomials in time give it by φ-functions. From there the step is
    doubled, as in Smith's iteration for Lyapunov's equation, and the factor is cut back to its rank.
    """

    def __init__(self, semigroup: Semigroup, shapes: Array, layout: Layout, exact_increments: bool) -> None:
        self._semigroup, self._shapes, self._components = semigroup, shapes, layout.components
        self._product = layout.mix
        self._exact_increments = exact_increments
        self._kept: RecentlyUsed[Array] = RecentlyUsed(_KEPT_NUMBERS, np.size)
        cubed = semigroup.apply(semigroup.apply(semigroup.apply(shapes)))
        with np.errstate(invalid="ignore"):
            rates = np.linalg.norm(cubed, axis=1) / np.linalg.norm(shapes, axis=1)
        self._rate = np.nan_to_num(rates).max() ** (1 / 3)

    def extras(self, h: float) -> int:
        return len(self._factor(h)) - len(self._shapes)

    def __call__(self, h: float, normals: Array, extras: Array) -> Array:
        factor = self._factor(h)
        more = len(factor) - len(self._shapes)
        return self._product(np.hstack([normals, extras[:, :more]]) if more else normals, factor)

    def _factor(self, h: float) -> Array:
        if self._exact_increments:
            return self._split(h)
        return self._kept.get(("aligned", h), lambda: self._aligned(self._split(h)))

    def _split(self, h: float) -> Array:
        """First the responses to the Brownian increments, and then a factor of what their bridges add."""
        return self._kept.get(
            f"{h:.11e}", partial(self._doubled if h * self._rate > LEGENDRE_STEP else self._short, h)
        )

    def _short(self, h: float) -> Array:
        tables = ((0, 1),), ((0, 3**0.5, -2 * 3**0.5),), ((0, 5**0.5, -6 * 5**0.5, 12 * 5**0.5),)
        mean, *bridges = (np.sqrt(h) * self._semigroup.combination(h, t)(self._shapes) for t in tables)
        return np.vstack([mean, self._reduced(np.vstack(bridges), mean)])

    def _doubled(self, h: float) -> Array:
        late, count = self._split(h / 2), len(self._shapes)
        early = self._semigroup.combination(h / 2, ((1,),))(late)
        mean, bridge = ((early[:count] + sign * late[:count]) / np.sqrt(2) for sign in (1, -1))
        return np.vstack([mean, self._reduced(np.vstack([bridge, early[count:], late[count:]]), mean)])

    def _aligned(self, split: Array) -> Array:
        """The fewest rows with the same law, turned so that the first are closest to the increments' own."""
        count, directions = len(self._shapes), self._directions(split, split)
        if not directions.size:
            return 0 * self._shapes
        left, singular, right = np.linalg.svd(directions[:count])
        rows, kept = directions.T @ split, len(singular)
        return np.vstack([left[:, :kept] @ right[:kept] @ rows, self._reduced(right[kept:] @ rows, split)])

    def _reduced(self, rows: Array, beside: Array) -> Array:
        """Fewer rows with the same Gram matrix, the longest first, with signs that a finer space keeps."""
        rows = self._directions(rows, beside).T @ rows
        sizes = np.abs(rows)  # the first of the largest entries, so that round-off breaks no tie
        largest = (sizes >= (1 - 1e-6) * sizes.max(axis=1, keepdims=True, initial=0)).argmax(axis=1)
        return rows * np.sign(np.take_along_axis(rows, largest[:, None], axis=1))

    def _directions(self, rows: Array, beside: Array) -> Array:
        """The left singular vectors that count `beside` other rows. Each component has its own unit."""
        both = np.vstack([rows, beside]).reshape(len(rows) + len(beside), self._components, -1)
        units = np.sqrt(np.einsum("ijk,ijk->j", both, both))
        scaled = rows / np.repeat(np.where(units > 0, units, 1), both.shape[2])
        is_wide = len(rows) <= rows.shape[1]
        variances, vectors = np.linalg.eigh(scaled @ scaled.T if is_wide else scaled.T @ scaled)
        vectors = vectors[:, variances > NEGLIGIBLE_VARIANCE][:, ::-1]
        return vectors if is_wide else np.linalg.qr(scaled @ vectors).Q
