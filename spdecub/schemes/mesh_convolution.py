"""The stochastic convolution in forms that are the same on a mesh, its model and its refinement."""

import math
from functools import lru_cache, partial

import numpy as np

from spdecub._caching import RecentlyUsed
from spdecub._typing import Array
from spdecub.equation.noise import NoiseTerm
from spdecub.schemes.base import KEPT_COMBINATIONS
from spdecub.schemes.convolution import Convolution
from spdecub.spaces.base import Semigroup, Table
from spdecub.spaces.layout import FieldLayout
from spdecub.thresholds import LAST_MOMENT

_KEPT_NUMBERS = 2**25
_LEGENDRE: Table = ((0, 1, 0, 0), (0, 3**0.5, -2 * 3**0.5, 0), (0, 5**0.5, -6 * 5**0.5, 12 * 5**0.5))


class SmoothedWhite(Convolution):
    """φ₁(2hA)^½ ΔW, which has the exact law if A is self-adjoint and W is white."""

    def __init__(self, semigroup: Semigroup, term: NoiseTerm, amplitudes: Array) -> None:
        self._term, self._amplitudes = term, amplitudes.reshape(-1, 1, 1)
        self._smoothings = lru_cache(KEPT_COMBINATIONS)(semigroup.smoothings)

    def extras(self, h: float) -> int:
        return 0

    def __call__(self, h: float, normals: Array, extras: Array) -> Array:
        return self._smoothings(h)[0](
            self._term.change(np.sqrt(h) * self._amplitudes * self._term.modes(normals))
        )


class PrincipalResponses(Convolution):
    """For each of the `shapes` by itself, the principal components in L² of its convolution.

    They do not depend on the coordinates of the states, so the same numbers drive the same paths on every
    space. As in `LowRank`, the step is doubled from one that is short enough for three Legendre polynomials.
    """

    def __init__(
        self, semigroup: Semigroup, shapes: Array, layout: FieldLayout, exact_increments: bool
    ) -> None:
        self._semigroup, self._shapes, self._layout = semigroup, shapes, layout
        self._exact_increments = exact_increments
        self._last_moment = float(np.clip(semigroup.accuracy / 100, *LAST_MOMENT))
        self._kept: RecentlyUsed[Array] = RecentlyUsed(_KEPT_NUMBERS, np.size)

    def extras(self, h: float) -> int:
        """One number for each shape in turn, as often as needed."""
        return (len(self._factor(h)) - 1) * len(self._shapes)

    def __call__(self, h: float, normals: Array, extras: Array) -> Array:
        factor = self._factor(h).reshape(-1, self._shapes.shape[1])
        return np.hstack([normals, extras[:, : len(factor) - len(self._shapes)]]) @ factor

    def _factor(self, h: float) -> Array:
        """Shape (numbers, shapes, width)."""
        return self._kept.get(("factor", h), partial(self._new_factor, h))

    def _new_factor(self, h: float) -> Array:
        # Steps of all lengths share the tests, which are made at powers of 4.
        short = 4.0 ** math.ceil(math.log(h, 4) - 1e-9)
        limit = self._last_moment * self._variances(short)[0] * min(h / short, 1)
        while (self._variances(short)[1] > limit).any():
            short /= 4
        split = self._split(h, short)
        return split if self._exact_increments else self._principal(split, split[0])

    def _variances(self, h: float) -> Array:
        """Those that the first and the third Legendre polynomial bring, shape (2, shapes)."""

        def squares() -> Array:
            return np.diagonal(sum(self._by_component(self._moments(h)[::2])), axis1=1, axis2=2).T

        return self._kept.get(("variances", h), squares)

    def _moments(self, h: float) -> Array:
        """The responses to three Legendre polynomials, as one batch, which shares its solves."""
        combine = self._semigroup.to_accuracy(10 * self._last_moment).combination(h, _LEGENDRE)
        vectors = (np.kron(unit[:, None], self._shapes) for unit in np.eye(3))
        return np.sqrt(h) * combine(*vectors).reshape(3, *self._shapes.shape)

    def _split(self, h: float, short: float) -> Array:
        """First the responses to the Brownian increments, and then a factor of what their bridges add."""
        return self._kept.get((f"{h:.11e}", short), partial(self._new_split, h, short))

    def _new_split(self, h: float, short: float) -> Array:
        if h <= short * (1 + 1e-9):
            moments = self._moments(h)
            return np.concatenate([moments[:1], self._principal(moments[1:], moments[0])])
        late = self._split(h / 2, short)
        early = self._semigroup.combination(h / 2, ((1,),))(late.reshape(-1, late.shape[2])).reshape(
            late.shape
        )
        mean, bridge = ((early[:1] + sign * late[:1]) / np.sqrt(2) for sign in (1, -1))
        return np.concatenate([mean, self._principal(np.concatenate([bridge, early[1:], late[1:]]), mean[0])])

    def _principal(self, rows: Array, mean: Array) -> Array:
        """Fewer rows with the same law, the longest first, and none at an obtuse angle to the `mean`."""
        grams = self._grams(np.concatenate([mean[None], rows]))
        variances, mixtures = np.linalg.eigh(grams[:, 1:, 1:])
        mixtures *= np.where(grams[:, :1, 1:] @ mixtures < 0, -1, 1)
        kept = max(1, (variances > self._last_moment / 10).sum(axis=1).max())
        return (mixtures[..., ::-1][..., :kept].swapaxes(1, 2) @ rows.swapaxes(0, 1)).swapaxes(0, 1).copy()

    def _grams(self, rows: Array) -> Array:
        """For each shape, the inner products of its rows, with each component in its own unit."""
        grams = np.array(self._by_component(rows))
        traces = np.trace(grams, axis1=2, axis2=3)[..., None, None]
        return (grams / np.where(traces > 0, traces, 1)).sum(axis=0)

    def _by_component(self, rows: Array) -> list[Array]:
        space, grams = self._layout.space, []
        for index, piece in enumerate(np.split(rows.swapaxes(0, 1), self._layout.components, axis=2)):
            loads = space.component(index).weighted(piece.reshape(-1, piece.shape[2]))
            grams.append(piece @ loads.reshape(piece.shape).swapaxes(1, 2))
        return grams
