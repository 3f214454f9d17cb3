"""Noise that drives each Fourier, sine or cosine mode by itself. Applying it is one transform."""

import copy
import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from spdecub._typing import Array, Precision
from spdecub.noise.kernels import Kernel, covariances, not_a_covariance
from spdecub.noise.modes import Modes, Product, Projection
from spdecub.spaces.base import Space
from spdecub.spaces.generators import Operator, symbol
from spdecub.spaces.spectral.axes import Axis, WallAxis
from spdecub.spaces.spectral.box_grid import BoxGrid, mesh
from spdecub.spaces.spectral.boxes import Fourier, Sine, SpectralSpace

Spectrum = Callable[..., Array]
_FINE_POINTS = {1: 2**13, 2: 2**9, 3: 2**6}  # per axis, at least, on which a stationary kernel is transformed


class SpectralOperator:
    """An operator on a spectral space, as a `Projection`.

    A derivative turns sines into cosines, so between walls it acts on the series of the other kind. That is
    its weak form: it conserves mass where nothing may flow through the walls.
    """

    def __init__(self, space: SpectralSpace, operator: Operator) -> None:
        self._is_periodic, self._is_sine = isinstance(space, Fourier), isinstance(space, Sine)
        axes, matrix = space.grid.axes, ((operator,),)
        self._odd = [] if self._is_periodic else _odd_axes(operator, axes, space)
        axes = tuple(_other_kind(a, self._is_sine) if i in self._odd else a for i, a in enumerate(axes))
        self.grid = BoxGrid(axes, [axis.points for axis in axes], self._is_periodic, True)
        """On the space's own points, with the modes that the operator acts on."""
        with np.errstate(all="ignore"):
            factors = symbol(matrix, mesh([axis.wave_numbers for axis in axes]))[..., 0, 0]
        if not np.isfinite(factors).all():
            raise ValueError("operator: its symbol must be finite at every wave number; check it at k = 0.")
        turn = (1j if self._is_sine else -1j) ** len(self._odd)
        self._factors = factors if self._is_periodic else (turn * factors).real

    def __call__(self, values: Array) -> Array:
        return self.on_series(self.grid.project(values))

    def on_series(self, coefficients: Array) -> Array:
        """From coefficients on `grid` to the space's own."""
        if self._is_periodic:
            return (np.ascontiguousarray(coefficients).view(complex) * self._factors.ravel()).view(float)
        series = coefficients.reshape(-1, *self._factors.shape) * self._factors
        for axis in self._odd:  # only the cosines have a constant mode
            series = np.delete(series, 0, axis + 1) if self._is_sine else np.insert(series, 0, 0, axis + 1)
        return series.reshape(len(series), -1)


class SpectralModes(Modes):
    """The real orthonormal modes of a grid, each times the root of its variance."""

    is_diagonal = True

    def __init__(self, grid: BoxGrid, is_periodic: bool, variances: Array | None) -> None:
        self._grid, self.is_white, self._is_periodic = grid, variances is None, is_periodic
        labels, heights = (_waves if is_periodic else _standing_waves)(grid.axes)
        if variances is not None:
            heights = heights * np.sqrt(np.repeat(variances.ravel(), 1 + is_periodic))
        # Modes that round-off would swallow cost random numbers and nothing else.
        is_used = np.abs(heights) > 1e-9 * np.abs(heights).max()
        self.labels = np.unique(labels[is_used])
        self._heights = heights * is_used
        self._sources = np.searchsorted(self.labels, labels * is_used).clip(max=len(self.labels) - 1)

    def in_precision(self, real: Precision, product: Product) -> Modes:
        other = _DenseModes(self, real, product) if len(self._grid.shape) == 1 else copy.copy(self)
        other._grid, other._heights = self._grid.dense(real), self._heights.astype(real)
        other.variance = np.asarray(self.variance, real)
        return other

    def _series(self, increments: Array) -> Array:
        series = increments.take(self._sources, axis=1)
        series *= self._heights
        return series

    def __call__(self, increments: Array) -> Array:
        return self._grid.evaluate(self._series(increments), (0,) * len(self._grid.axes))

    def coefficients(self, increments: Array, project: Projection) -> Array:
        series = self._series(increments)
        return project.on_series(series) if isinstance(project, SpectralOperator) else series

    def increments(self, values: Array) -> Array:
        """Those for which the noise is the projection of these values."""
        return self._grid.project(values).take(self._carriers, axis=1) / self._heights[self._carriers]

    @cached_property
    def _carriers(self) -> Array:
        """For each Brownian motion, one coefficient that it drives."""
        used = np.flatnonzero(self._heights)
        return used[np.unique(self._sources[used], return_index=True)[1]]

    @cached_property
    def variance(self) -> Array | float:
        if not self._is_periodic:
            return Modes.variance.func(self)  # type: ignore[attr-defined]
        twice = 1 + (self._grid.axes[-1].wave_numbers > 0)  # a stored mode stands for its conjugate too
        return float(((self._heights**2).reshape(-1, len(twice), 2).sum(axis=2) @ twice).sum())


class _DenseModes(SpectralModes):
    """The same as products with matrices."""

    def __init__(self, modes: SpectralModes, real: Precision, product: Product) -> None:
        vars(self).update(vars(modes))
        self._values = modes(np.eye(len(modes.labels))).astype(real)
        self._increments = modes.increments(np.eye(modes._grid.shape[0])).astype(real)
        self._product = product

    def __call__(self, increments: Array) -> Array:
        return self._product(increments, self._values)

    def increments(self, values: Array) -> Array:
        return self._product(values, self._increments)


def for_a_spectrum(space: Space) -> SpectralSpace:
    """The space, if it has modes to which `spectrum=` can refer."""
    if not isinstance(space, SpectralSpace):
        raise ValueError(f"spectrum= needs sc.Fourier, sc.Sine or sc.Cosine, got {space!r}; give kernel=.")
    return space


def variances_of(spectrum: Spectrum, wave_numbers: Sequence[Array]) -> Array:
    """The user's spectrum at these wave numbers."""
    with np.errstate(all="ignore"):
        variances = np.broadcast_to(np.asarray(spectrum(*wave_numbers), dtype=float), wave_numbers[0].shape)
    if not (np.isfinite(variances).all() and (variances >= 0).all() and variances.any()):
        raise ValueError(
            "spectrum: expected finite variances, none negative and some positive, also at k = 0."
        )
    return variances


def stationary_variances(space: Fourier, kernel: Kernel) -> Array | None:
    """The variance of each mode, if the kernel depends on the periodic difference of the points alone."""
    lengths = np.array(space.length)[:, None]
    first, second = lengths * np.random.default_rng(0).random((2, len(lengths), 512))
    given, shifted = (
        covariances(kernel, first, second),
        covariances(kernel, (first - second) % lengths, 0 * first),
    )
    if np.abs(given - shifted).max() > 1e-10 * np.abs(given).max():
        return None
    counts = [max(2 * axis.intervals, _FINE_POINTS[len(lengths)]) for axis in space.grid.axes]
    points = mesh(
        [np.arange(count) * (side / count) for count, side in zip(counts, space.length, strict=True)]
    )
    row = covariances(kernel, np.array([x.ravel() for x in points]), 0 * lengths).reshape(counts)
    spectrum = np.fft.rfftn(row).real * (math.prod(space.length) / row.size)
    if not spectrum.min() > -1e-6 * spectrum.max():
        raise not_a_covariance("positive semi-definite")
    return np.maximum(spectrum[np.ix_(*map(_periods, space.grid.axes))], 0)


def _periods(axis: Axis) -> Array:
    return np.rint(axis.wave_numbers * axis.length / (2 * np.pi)).astype(np.int64)


def _waves(axes: Sequence[Axis]) -> tuple[Array, Array]:
    """For each coefficient's real and imaginary part: the label of its cosine or sine, and its factor."""
    periods = mesh([_periods(axis) for axis in axes])
    side = np.zeros_like(periods[0])  # of k and −k, the one whose last non-zero entry is positive counts
    for each in periods:
        side = np.where(each != 0, np.sign(each), side)
    *others, last = (each * side for each in periods)
    code = _interleaved([last, *(2 * np.abs(each) - (each > 0) for each in others)])
    height = 1 / np.sqrt((1 + np.abs(side)) * math.prod(axis.length for axis in axes))
    labels = np.stack([np.maximum(2 * code - 1, 0), 2 * code], axis=-1)
    return labels.ravel(), np.stack([height, -side * height], axis=-1).ravel()


def _standing_waves(axes: Sequence[Axis]) -> tuple[Array, Array]:
    indices = mesh([np.arange(len(axis.wave_numbers)) for axis in axes])
    return _interleaved(indices).ravel(), np.prod(
        mesh([axis.real_modes()[2] for axis in axes]), axis=0
    ).ravel()


def _interleaved(indices: Sequence[Array]) -> Array:
    """Morton's code, which is small if all indices are, and does not depend on how many there are of each."""
    code = np.zeros(indices[0].shape, dtype=np.int64)
    for position, index in enumerate(indices):
        for bit in range(int(index.max()).bit_length()):
            code |= (index >> bit & 1) << (bit * len(indices) + position)
    return code


def _other_kind(axis: Axis, is_sine: bool) -> Axis:
    return WallAxis(len(axis.wave_numbers) - (not is_sine), axis.intervals, axis.length, odd=not is_sine)


def _odd_axes(operator: Operator, axes: Sequence[Axis], space: SpectralSpace) -> list[int]:
    k = mesh([axis.wave_numbers[-2:] for axis in axes])
    own, odd = symbol(((operator,),), k), []
    for axis in range(len(axes)):
        mirrored = symbol(((operator,),), [-each if i == axis else each for i, each in enumerate(k)])
        if not np.allclose(mirrored, own, atol=0):
            if not np.allclose(mirrored, -own, atol=0):
                raise ValueError(
                    f"operator: {space!r} cannot mix odd and even derivatives along one axis, got {operator}."
                )
            odd.append(axis)
    return odd
