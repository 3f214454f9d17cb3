"""Noise fields from a covariance: the truncated Karhunen–Loève expansion."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from spdecub import _checks
from spdecub._caching import ReadOncePerRun, RecentlyUsed
from spdecub._console import printable
from spdecub._typing import Array, FieldFunction, Returned
from spdecub.noise.kernels import Kernel, columns, covariances, is_steady, pivoted_cholesky, upright
from spdecub.noise.spectral_modes import Spectrum, for_a_spectrum, variances_of
from spdecub.spaces.base import Space
from spdecub.spaces.field import Field, System
from spdecub.spaces.grid import Grid
from spdecub.spaces.spectral.box_grid import BoxGrid

Shapes = Callable[[Sequence[Array]], Array]
"""Maps coordinates to the values √λ_j e_j there, shape (terms, *points)."""

_SPARE_PIVOTS = 192  # beyond the terms wanted, so that the leading modes of a rough kernel settle
_MAX_NUMBERS = 2**28
_KEPT_GRIDS = 8


class _Expansion:
    """The eigenvalues that were kept, their shapes, and the trace of the covariance."""

    def __init__(self, shapes: Shapes, eigenvalues: Array, total: float) -> None:
        self.eigenvalues, self.total = eigenvalues, total
        self._shapes = shapes
        self._sampled: RecentlyUsed[Array] = RecentlyUsed(_KEPT_GRIDS)

    def on(self, grid: Grid) -> Array:
        return self._sampled.get(grid, partial(self._shapes, grid.coordinates))


class KarhunenLoeve(Sequence[FieldFunction]):
    """The noise fields √λ_j e_j(x), largest first, to pass as `noise=`. Made by `karhunen_loeve`."""

    def __init__(self, expand: Callable[[], _Expansion], amplitude: FieldFunction | None) -> None:
        self._expansion, self._amplitude = ReadOncePerRun(expand), amplitude
        self._count = len(self.eigenvalues)

    @property
    def eigenvalues(self) -> Array:
        """The λ_j that were kept."""
        return self._expansion.get().eigenvalues

    @property
    def total_variance(self) -> float:
        """The trace of the covariance."""
        return self._expansion.get().total

    @property
    def variance_left_out(self) -> float:
        """The part of `total_variance` that is not carried. No error bar includes its effect."""
        return max(self.total_variance - float(self.eigenvalues.sum()), 0.0)

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: Any) -> Any:
        chosen = range(len(self))[index]
        return partial(self._field, chosen) if isinstance(chosen, int) else [self[j] for j in chosen]

    def _field(self, index: int, time: float, state: Field | System) -> Returned:
        shapes = self._expansion.get().on(state.grid)
        if len(shapes) > len(self):
            raise ValueError(
                f"the covariance had {len(self)} mode(s) when sc.karhunen_loeve was called, and has more "
                "now. Call it again, or use sc.QWiener, which takes terms= too."
            )
        shape = shapes[index] if index < len(shapes) else np.zeros(state.grid.shape)
        if self._amplitude is None:
            return shape
        factor = self._amplitude(time, state)
        return tuple(part * shape for part in factor) if isinstance(factor, Sequence) else factor * shape

    def __repr__(self) -> str:
        share = self.variance_left_out / self.total_variance
        left_out = f"{self.variance_left_out:.3g} ({share:.2%})"
        return printable(f"<Karhunen–Loève noise: {len(self)} fields, variance left out {left_out}>")


def karhunen_loeve(
    space: Space,
    terms: int,
    *,
    kernel: Kernel | None = None,
    spectrum: Spectrum | None = None,
    amplitude: FieldFunction | None = None,
) -> KarhunenLoeve:
    """The leading noise fields of a Wiener process with a given covariance.

    If the covariance has eigenvalues λ_j and eigenfunctions e_j, the process is W = Σ √λ_j e_j Bʲ.

    Args:
        space: The domain. The fields also work on other spaces over it.
        terms: How many fields to keep. There are fewer if the covariance has lower rank.
        kernel: The covariance `kernel(p, q)` of two points. In 1-D these are arrays of x; otherwise `p[0]`,
            `p[1]`, ... are arrays of the coordinates.
        spectrum: Instead of a kernel, the eigenvalue of each of a spectral space's normalised modes, as a
            function of one wave number per axis. The total variance counts the space's modes only.
        amplitude: `lambda t, u: ...`, by which every field is multiplied; for a system, a tuple. By
            default the noise is additive.

    Returns:
        The fields √λ_j e_j, largest first, to pass as `noise=`. They also tell their `eigenvalues` and the
        `variance_left_out`.

    Examples:
        >>> bridge = sc.karhunen_loeve(sc.Sine(64), 3, spectrum=lambda k: 1 / k**2)
        >>> print(bridge.eigenvalues.round(4), f"{bridge.variance_left_out:.4f}")
        [0.1013 0.0253 0.0113] 0.0272
    """
    terms = _checks.count("terms", terms)
    if not isinstance(space, Space):
        raise TypeError(f"expected a space such as sc.Fourier(64) first, got {type(space).__name__}.")
    if kernel is not None and spectrum is None:
        return KarhunenLoeve(partial(_from_kernel, space, kernel, terms, is_steady(kernel)), amplitude)
    if spectrum is None or kernel is not None:
        raise ValueError("expected either kernel= or spectrum=, and not both.")
    return lowest_modes(for_a_spectrum(space).grid, spectrum, terms, amplitude)


def lowest_modes(
    grid: BoxGrid, spectrum: Spectrum | None, terms: int, amplitude: FieldFunction | None = None
) -> KarhunenLoeve:
    """The modes of a box with the largest variances; without a `spectrum`, the longest waves."""
    return KarhunenLoeve(partial(_from_spectrum, grid, spectrum, terms), amplitude)


def _from_spectrum(grid: BoxGrid, spectrum: Spectrum | None, terms: int) -> _Expansion:
    modes = [axis.real_modes() for axis in grid.axes]
    wave_numbers = np.meshgrid(*(k for k, _, _ in modes), indexing="ij")
    variances = variances_of(spectrum or (lambda *k: np.ones(())), wave_numbers)
    ranks = -variances if spectrum else np.square(wave_numbers).sum(axis=0)
    order = np.argsort(ranks, axis=None, kind="stable")[: min(terms, np.count_nonzero(variances))]
    kept = np.unravel_index(order, variances.shape)
    chosen = [[part[index] for part in mode] for mode, index in zip(modes, kept, strict=True)]
    roots = np.sqrt(variances[kept])

    def shapes(coordinates: Sequence[Array]) -> Array:
        factors = [
            height * np.cos(k * x[..., None] - phase)
            for (k, phase, height), x in zip(chosen, coordinates, strict=True)
        ]
        return np.moveaxis(roots * np.prod(factors, axis=0), -1, 0).copy()

    return _Expansion(shapes, variances[kept], float(variances.sum()))


def _from_kernel(space: Space, kernel: Kernel, terms: int, steady: bool) -> _Expansion:
    """A pivoted Cholesky factor of the kernel, rotated to its eigenfunctions."""
    from scipy.linalg import solve_triangular

    points, weights = np.array([x.ravel() for x in space.grid.coordinates]), space.grid.weights.ravel()
    rank = min(terms + _SPARE_PIVOTS, len(weights), _MAX_NUMBERS // len(weights))
    if rank < min(terms, len(weights)):
        raise ValueError(f"at most {rank} terms fit in memory on this space, got {terms}; ask for fewer.")
    factor, pivots, _ = pivoted_cholesky(kernel, points, rank)
    eigenvalues, rotation = (part[..., ::-1] for part in np.linalg.eigh((factor * weights) @ factor.T))
    coefficients, centres = solve_triangular(factor[:, pivots], rotation).T, points[:, pivots]

    if steady:
        turn = upright(space, eigenvalues, lambda here: coefficients @ columns(kernel, here, centres))
        coefficients = turn @ coefficients
    eigenvalues, coefficients = eigenvalues[:terms], coefficients[:terms].copy()

    def shapes(coordinates: Sequence[Array]) -> Array:
        here = np.array([x.ravel() for x in coordinates])
        return (coefficients @ columns(kernel, here, centres)).reshape(-1, *coordinates[0].shape)

    return _Expansion(shapes, eigenvalues, float(covariances(kernel, points, points) @ weights))
