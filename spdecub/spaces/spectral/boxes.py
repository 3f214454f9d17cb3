"""Fourier, sine and cosine spaces on boxes."""

from __future__ import annotations

import copy
import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
import scipy

from spdecub import _checks
from spdecub._typing import Array
from spdecub.spaces.base import Semigroup, Space
from spdecub.spaces.field import Field, spread
from spdecub.spaces.generators import OperatorMatrix, check_well_posed, symbol
from spdecub.spaces.grid import Grid
from spdecub.spaces.linalg.modal import ModalSemigroup
from spdecub.spaces.spectral.axes import Axis, FourierAxis, WallAxis
from spdecub.spaces.spectral.box_grid import BoxGrid, mesh

EndValue = float | Callable[[float], float]

_MAX_MODES = 2**24
_FEWEST_INTERVALS = 8  # per axis of a coarsened space
# Initial data are sampled finely, so that rough ones project accurately too.
_INITIAL_INTERVALS = {1: 2**12, 2: 2**8, 3: 2**5}  # per axis


class SpectralSpace(Space):
    """A trigonometric basis on [0, length] in 1, 2 or 3 dimensions.

    Products are formed on a grid 3/2 times as fine as the nodes, which removes all aliasing from
    quadratic terms.
    """

    grid: BoxGrid
    output_grid: BoxGrid
    is_homogeneous = True
    _periodic: ClassVar[bool] = False
    _extra_intervals: ClassVar[int]
    """n nodes lie on a grid of n plus this many intervals."""

    def __init__(self, n: int | Sequence[int], length: float | Sequence[float] = 1.0) -> None:
        counts = tuple(n) if isinstance(n, Sequence | np.ndarray) else (n,)
        lengths = tuple(length) if isinstance(length, Sequence | np.ndarray) else (length,) * len(counts)
        if not 1 <= len(counts) <= 3 or len(lengths) != len(counts):
            raise ValueError(
                f"expected one n and one length for each of 1, 2 or 3 dimensions, got n={n}, length={length}."
            )
        self.n = tuple(_checks.count("n", count, minimum=2) for count in counts)
        self.length = tuple(_checks.positive("length", side) for side in lengths)
        if math.prod(self.n) > _MAX_MODES:
            raise ValueError(f"a space has at most {_MAX_MODES:,} modes, got {math.prod(self.n):,}; lower n.")
        self._build(refinement=1)

    @abstractmethod
    def _axis(self, node_intervals: int, intervals: int, index: int) -> Axis:
        """The modes that `node_intervals` intervals carry, sampled on `intervals` of them."""

    def _build(self, refinement: float) -> None:
        """Set the space up with `refinement` times the modes that its nodes carry."""
        self.refinement = refinement
        nodal = [count + self._extra_intervals for count in self.n]
        self._intervals = [max(int(refinement * m), min(m, _FEWEST_INTERVALS)) for m in nodal]
        first, stride = max(self._extra_intervals, 0), max(int(refinement), 1)  # a sine's ends are not nodes
        self._nodes = [self._axis(m, m, i).points[first:][: self.n[i]] for i, m in enumerate(nodal)]
        self._node_index = tuple(slice(first * stride, (first + n) * stride, stride) for n in self.n)
        self.points = mesh(self._nodes)
        self.output_grid = self._grid([stride * m for m in nodal])
        unaliased = [3 * m // 2 + (not self._periodic) for m in self._intervals]
        self.grid = self._grid([scipy.fft.next_fast_len(m, real=True) for m in unaliased])
        self.size = self.grid.size

    def _grid(self, intervals: Sequence[int]) -> BoxGrid:
        axes = [self._axis(self._intervals[i], count, i) for i, count in enumerate(intervals)]
        return BoxGrid(axes, self._nodes, self._periodic, self.is_homogeneous)

    def grid_through(self, coordinates: Array) -> BoxGrid:
        """This space's modes on the grid, shape (axes, *grid.shape), of a finer one of its kind."""
        grid = self._grid([count - (not self._periodic) for count in coordinates.shape[1:]])
        if not np.allclose(grid.coordinates, coordinates):
            raise ValueError(f"fields on {self!r} can be compared only with those on the same kind of box.")
        return grid

    def _rescaled(self, refinement: float) -> Self:
        other = copy.copy(self)
        other._build(refinement)
        return other

    def collocated(self) -> Self:
        """The same modes on their own nodes, where products are cheaper, but aliased."""
        other = copy.copy(self)
        other.grid = self._grid(self._intervals)
        return other

    def project(self, values: Array) -> Array:
        return self.grid.project(values)

    def report(self, values: Array) -> Array:
        return values[(slice(None), *self._node_index)]

    def discretise(self, datum: Any) -> Array:
        if not callable(datum) and np.ndim(datum) > 0:
            return self._interpolate(np.asarray(datum))
        fine = self._grid([max(axis.intervals, _INITIAL_INTERVALS[len(self.n)]) for axis in self.grid.axes])
        values = spread(fine, datum(*fine.coordinates) if callable(datum) else datum)
        return fine.project(values - self._boundary_lift(fine.coordinates[0]))[0]

    def _interpolate(self, nodal: Array) -> Array:
        if nodal.shape != self.n or nodal.dtype.kind not in "biuf":
            raise ValueError(
                f"expected a real array of shape {self.n}, with the values at space.points, got shape "
                f"{nodal.shape} of {nodal.dtype}. A function of the coordinates works on any space."
            )
        own = self._rescaled(1)
        values = np.zeros((1, *own.output_grid.shape))
        own.report(values)[0] = nodal - self._boundary_lift(self.points[0])
        # Through a grid that holds both sets of modes, which pads or truncates the series.
        common = [axis.intervals for axis in (self if self.refinement > 1 else own).grid.axes]
        values = own._grid(common).evaluate(own.output_grid.project(values), (0,) * len(self.n))
        return self._grid(common).project(values)[0]

    def _boundary_lift(self, x: Array) -> Array | float:
        return 0.0

    def coarsened(self) -> Self | None:
        coarser = self._rescaled(self.refinement / 2)
        return coarser if coarser.size < 0.7 * self.size else None

    def refined(self) -> Self:
        return self._rescaled(2 * self.refinement)

    def semigroup(self, generator: OperatorMatrix) -> Semigroup:
        wave_numbers = mesh([axis.wave_numbers for axis in self.grid.axes])
        with np.errstate(all="ignore"):
            symbols = symbol(generator, wave_numbers)
        if not np.isfinite(symbols).all():
            raise ValueError("the generator's symbol must be finite at every wave number; check it at k = 0.")
        self._check_representable(generator, wave_numbers, symbols)
        check_well_posed(
            generator, len(self.n), max(np.pi * n / s for n, s in zip(self.n, self.length, strict=True))
        )
        symbols = symbols.reshape(-1, len(generator), len(generator))
        return ModalSemigroup(symbols if self._periodic else symbols.real, paired=self._periodic)

    def _check_representable(self, generator: OperatorMatrix, k: Sequence[Array], symbols: Array) -> None:
        def agree(mirrored: Array) -> bool:
            return bool(np.allclose(mirrored, symbols, rtol=1e-12, atol=0))

        if not agree(symbol(generator, [-each for each in k]).conj()):
            raise ValueError(
                "the generator makes real functions complex: symbol(−k) is not symbol(k) conjugated."
            )
        mirrors = ([-each if i == axis else each for i, each in enumerate(k)] for axis in range(len(k)))
        if not self._periodic and not all(agree(symbol(generator, mirror)) for mirror in mirrors):
            raise ValueError(
                f"{self!r} cannot represent a generator with odd derivatives, which turn sines into cosines. "
                "Move that term to the drift, as u.diff(), or use sc.Fourier or sc.FiniteElement."
            )

    def __repr__(self) -> str:
        n, length = (self.n, self.length) if len(self.n) > 1 else (self.n[0], self.length[0])
        return f"{type(self).__name__}({n}, length={length})"


class Fourier(SpectralSpace):
    """Periodic functions: the modes exp(2πi kx / length) with |k| < n/2, and nodes at j · length / n.

    Args:
        n: The number of nodes; a tuple gives a 2-D or 3-D box.
        length: The period, for all axes or one each.

    Examples:
        >>> print(sc.Fourier(4, length=2).points[0])
        [0.  0.5 1.  1.5]
    """

    _periodic = True
    _extra_intervals = 0

    def _axis(self, node_intervals: int, intervals: int, index: int) -> Axis:
        return FourierAxis((node_intervals - 1) // 2, intervals, self.length[index], index == len(self.n) - 1)


class Cosine(SpectralSpace):
    """Functions with zero normal derivative: n cosines, and n equally spaced nodes that include both ends.

    Args:
        n: The number of modes; a tuple gives a 2-D or 3-D box.
        length: The side of the box, for all axes or one each.

    Examples:
        >>> print(sc.Cosine(5).points[0])
        [0.   0.25 0.5  0.75 1.  ]
    """

    _extra_intervals = -1

    def _axis(self, node_intervals: int, intervals: int, index: int) -> Axis:
        return WallAxis(node_intervals, intervals, self.length[index], odd=False)


class Sine(SpectralSpace):
    """Functions with given boundary values: n sines, and n equally spaced nodes strictly inside.

    Args:
        n: The number of modes; a tuple gives a 2-D or 3-D box.
        length: The side of the box, for all axes or one each.
        boundary: The values at 0 and at `length`, for every component: numbers, or functions of the
            time. Non-zero only in 1-D.

    Examples:
        >>> print(sc.Sine(3).points[0])
        [0.25 0.5  0.75]
    """

    _extra_intervals = 1

    def __init__(
        self,
        n: int | Sequence[int],
        length: float | Sequence[float] = 1.0,
        boundary: tuple[EndValue, EndValue] = (0.0, 0.0),
    ) -> None:
        if np.array(boundary, dtype=object).shape != (2,):
            raise ValueError(
                f"boundary must be a pair (left, right) of numbers or functions, got {boundary!r}."
            )
        self.boundary = tuple(g if callable(g) else _checks.finite("a boundary value", g) for g in boundary)
        self._moves = any(map(callable, self.boundary))
        self._ends(0.0)
        self.is_homogeneous = not any(self.boundary)
        super().__init__(n, length)
        if any(self.boundary) and len(self.n) > 1:
            raise ValueError(f"non-zero boundary values need a 1-D box, got n={n}; use sc.FiniteElement.")

    def _axis(self, node_intervals: int, intervals: int, index: int) -> Axis:
        return WallAxis(node_intervals - 1, intervals, self.length[index], odd=True)

    def _build(self, refinement: float) -> None:
        super()._build(refinement)
        if self._moves and len(self.n) == 1:
            fine = self._grid([max(self.grid.axes[0].intervals, _INITIAL_INTERVALS[1])])
            rising = fine.coordinates[0] / self.length[0]
            self._lines = fine.project(np.array([1 - rising, rising]))

    def _ends(self, time: float) -> list[float]:
        values = (np.asarray(g(time))[()] if callable(g) else g for g in self.boundary)
        return [_checks.finite("a boundary value", value) for value in values]

    def _boundary_lift(self, x: Array, time: float = 0.0) -> Array:
        left, right = self._ends(time) if self._moves else self.boundary
        return left + (right - left) * (x / self.length[0])  # type: ignore[operator]

    def _line(self, time: float) -> Array:
        """The series of the line between moving ends. The state includes it, so that ends may even jump."""
        return self._ends(time) @ self._lines

    def discretise(self, datum: Any) -> Array:
        return super().discretise(datum) + (self._line(0.0) if self._moves else 0)

    def field(self, coefficients: Array, time: float, grid: Grid) -> Field:
        series = super().field(coefficients - self._line(time) if self._moves else coefficients, time, grid)
        if self.is_homogeneous:
            return series
        return (series + self._boundary_lift(grid.coordinates[0], time))._frozen()

    def _source(self, rates: Array, time: float) -> Array:
        return (rates * self._line(time)).reshape(1, -1)

    def semigroup(self, generator: OperatorMatrix) -> Semigroup:
        semigroup = super().semigroup(generator)
        if not any(self.boundary):
            return semigroup
        if any(entry.terms for i, row in enumerate(generator) for j, entry in enumerate(row) if i != j):
            raise ValueError(
                "every component takes the same boundary values, which does not suit a generator that "
                "couples them. Subtract the straight line between the boundary values from the state."
            )
        # Even derivatives annihilate the straight line, so only the symbol at k = 0 acts on it.
        rates = np.diagonal(symbol(generator, [np.zeros(())])).real
        if self._moves:
            own = semigroup.apply(np.ones((1, len(generator) * self.size))).reshape(len(generator), -1)
            semigroup.source = partial(self._source, rates[:, None] - own)
        elif rates.any():
            line = self.project(self._boundary_lift(self.grid.coordinates[0])[None])
            semigroup.forcing = np.outer(rates, line).reshape(1, -1)
        return semigroup

    def __repr__(self) -> str:
        text = super().__repr__()
        ends = ", ".join("a function" if callable(g) else str(g) for g in self.boundary)
        return f"{text[:-1]}, boundary=({ends}))" if any(self.boundary) else text
