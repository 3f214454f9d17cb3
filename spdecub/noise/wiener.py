"""Noise with as many modes as the space has: white in space, or with a covariance."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import partial

import numpy as np

from spdecub import _checks
from spdecub._typing import FieldFunction, Returned
from spdecub.noise.karhunen_loeve import KarhunenLoeve, karhunen_loeve, lowest_modes
from spdecub.noise.kernels import Kernel, check_covariance, is_steady, kernel_modes, steady_modes
from spdecub.noise.mesh_modes import QuadratureModes, operator_on
from spdecub.noise.modes import Modes, Projection
from spdecub.noise.spectral_modes import (
    SpectralModes,
    SpectralOperator,
    Spectrum,
    for_a_spectrum,
    stationary_variances,
    variances_of,
)
from spdecub.spaces.base import Space
from spdecub.spaces.field import SampledField, spread
from spdecub.spaces.generators import Operator, as_operator
from spdecub.spaces.layout import View
from spdecub.spaces.spectral.box_grid import BoxGrid, mesh
from spdecub.spaces.spectral.boxes import Fourier, SpectralSpace


class WienerProcess(ABC):
    """What `WhiteNoise` and `QWiener` share: the noise `operator`(`amplitude` · dW)."""

    amplitude: FieldFunction | Returned
    operator: Operator | None
    terms: int | None

    def __post_init__(self) -> None:
        if self.terms is not None:
            _checks.count("terms", self.terms)

    @abstractmethod
    def modes(self, space: Space) -> Modes:
        """All the modes that it has on this space."""

    @abstractmethod
    def _leading(self, space: Space, terms: int) -> KarhunenLoeve: ...

    def projection(self, space: Space) -> Projection | None:
        """What applies the operator, if there is one."""
        if self.operator is None:
            return None
        kind = SpectralOperator if isinstance(space, SpectralSpace) else operator_on
        return kind(space, as_operator(self.operator))  # type: ignore[arg-type]

    def fields(self, space: Space, terms: int) -> list[FieldFunction]:
        """The leading modes as ordinary vector fields."""
        return [
            partial(self._field, space, self.projection(space), mode) for mode in self._leading(space, terms)
        ]

    def _field(
        self, space: Space, project: Projection | None, mode: FieldFunction, time: float, u: View
    ) -> Returned:
        size = self.amplitude(time, u) if space.is_function(self.amplitude) else self.amplitude

        def part(factor: Returned) -> Returned:
            product = (
                mode(time, u) * factor if np.isscalar(factor) else _as_field(space, factor) * mode(time, u)
            )
            if project is None:
                return product
            changes = space.field(project(spread(space.grid, product)), time, space.grid)
            return changes.values - space.field(np.zeros((1, space.size)), time, space.grid).values

        return tuple(map(part, size)) if isinstance(size, Sequence) else part(size)

    def _series_grid(self, space: SpectralSpace) -> BoxGrid:
        return (
            space.grid if self.operator is None else SpectralOperator(space, as_operator(self.operator)).grid
        )


@dataclass(frozen=True, eq=False)
class WhiteNoise(WienerProcess):
    """The noise σ(t, u) dW, with W white in space and time. It stands alone or in the list `noise=`.

    W = Σ_j e_j B^j over an orthonormal basis of the space, so E (∫ f dW)² = t ∫ f². Results depend on the
    space at order 1 or worse; `expect(..., refine=True)` gives their limit.

    Args:
        amplitude: σ: a number, an array or `lambda t, u: ...`. For a system, a tuple whose parts share one W.
            If it depends on u, the calculus must be Itô's.
        operator: What acts on σ dW, such as `sc.derivative(0)` for noise that conserves mass.
        terms: Keep only this many of the lowest modes of a spectral space, so that cubature formulas apply.

    Examples:
        >>> heat = sc.SPDE(sc.Sine(16), sc.laplacian, noise=sc.WhiteNoise(), calculus="ito", initial=0.0)
        >>> energy = sc.expect(heat, lambda u: (u**2).integral(), time=1.0, refine=True, seed=0)
        >>> print(f"{energy.value:.4f} {1 / 12:.4f}")
        0.0833 0.0833
    """

    amplitude: FieldFunction | Returned = 1.0
    _: KW_ONLY
    operator: Operator | None = None
    terms: int | None = None

    def modes(self, space: Space) -> Modes:
        if isinstance(space, SpectralSpace):
            return SpectralModes(self._series_grid(space), isinstance(space, Fourier), None)
        return QuadratureModes(space, None if self.operator is None else as_operator(self.operator))

    def _leading(self, space: Space, terms: int) -> KarhunenLoeve:
        if not isinstance(space, SpectralSpace):
            raise ValueError(
                f"white noise with terms= needs sc.Fourier, sc.Sine or sc.Cosine, got {space!r}."
            )
        return lowest_modes(self._series_grid(space), None, terms)


@dataclass(frozen=True, eq=False, kw_only=True)
class QWiener(WienerProcess):
    """The noise σ(t, u) dW, where E W(t, p) W(t, q) = t Q(p, q). It stands alone or in the list `noise=`.

    Args:
        kernel: The covariance `kernel(p, q)` of two points. In 1-D these are arrays of x; otherwise `p[0]`,
            `p[1]`, ... are arrays of the coordinates. On a periodic box, one that depends on the periodic
            difference alone goes by FFT.
        spectrum: Instead of a kernel, the eigenvalue of each of a spectral space's normalised modes, as a
            function of one wave number per axis.
        amplitude: σ: a number, an array or `lambda t, u: ...`. For a system, a tuple whose parts share one W.
        operator: What acts on σ dW, such as `sc.derivative(0)`.
        terms: Keep only this many leading Karhunen–Loève modes, so that cubature formulas apply.

    Examples:
        >>> noise = sc.QWiener(kernel=lambda x, y: np.cos(x - y))
        >>> heat = sc.SPDE(sc.Fourier(8, 2 * np.pi), sc.laplacian, noise=noise, calculus="ito", initial=0.0)
        >>> variance = sc.expect(heat, lambda u: u.at(1.0) ** 2, time=1.0, rtol=1e-4, seed=0)
        >>> print(f"{variance.value:.3f} {(1 - np.exp(-2)) / 2:.3f}")
        0.432 0.432
    """

    kernel: Kernel | None = None
    spectrum: Spectrum | None = None
    amplitude: FieldFunction | Returned = 1.0
    operator: Operator | None = None
    terms: int | None = None
    _is_steady: bool = field(default=False, init=False, repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        if callable(self.kernel) == callable(self.spectrum):
            raise ValueError("expected a function as either kernel= or spectrum=, and not both.")
        object.__setattr__(self, "_is_steady", is_steady(self.kernel))

    def modes(self, space: Space) -> Modes:
        if self.spectrum is not None:
            grid = self._series_grid(for_a_spectrum(space))
            variances = variances_of(self.spectrum, mesh([np.abs(axis.wave_numbers) for axis in grid.axes]))
            return SpectralModes(grid, isinstance(space, Fourier), variances)
        kernel: Kernel = self.kernel  # type: ignore[assignment]
        if isinstance(space, Fourier):
            check_covariance(kernel, np.array([x.ravel() for x in space.grid.coordinates]))
            if (stationary := stationary_variances(space, kernel)) is not None:
                return SpectralModes(space.grid, True, stationary)
        return kernel_modes(space, kernel, self._is_steady)

    def _leading(self, space: Space, terms: int) -> KarhunenLoeve:
        if self.spectrum is None:
            with steady_modes():  # or one Brownian motion would drive another mode on each space
                return karhunen_loeve(space.modelled, terms, kernel=self.kernel)
        return lowest_modes(self._series_grid(for_a_spectrum(space)), self.spectrum, terms)


def _as_field(space: Space, datum: Returned) -> Returned:
    return datum if hasattr(datum, "grid") else SampledField(space.grid, datum)
