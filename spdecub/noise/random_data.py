"""Numbers and fields that are drawn once for each path."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Hashable, Iterable
from functools import partial
from typing import Any, ClassVar, Self
from weakref import WeakSet

import numpy as np

from spdecub._caching import ReadOncePerRun, RecentlyUsed
from spdecub._typing import Array, Returned
from spdecub.expressions.graph import RANDOM
from spdecub.expressions.recording import as_leaf, primitive
from spdecub.noise.draws import DRAWS, Draws
from spdecub.noise.identity import new_key
from spdecub.noise.kernels import Kernel
from spdecub.noise.modes import Modes
from spdecub.noise.random_expressions import MET, RandomExpression, Reading
from spdecub.noise.spectral_modes import Spectrum
from spdecub.noise.wiener import QWiener
from spdecub.spaces.base import Space
from spdecub.spaces.field import SampledField
from spdecub.spaces.grid import Grid
from spdecub.thresholds import LEADING_MODES, QUASI_RANDOM_COORDINATES

_TYPICAL = 0.4  # deviations; not the median, which is often zero and would hide what it multiplies
_KEPT_GRIDS = 8


class Datum(RandomExpression):
    """A function of standard normal numbers, which a path carries as its own few numbers."""

    alive: ClassVar[WeakSet[Datum]] = WeakSet()
    """While there are none, nobody's functions need be searched for them."""
    key: Hashable
    """Equal keys are one draw."""

    def __new__(cls, *args: object, **kwargs: object) -> Self:
        Datum.alive.add(datum := super().__new__(cls))
        return datum

    @abstractmethod
    def labels(self, space: Space | None) -> Array:
        """Names of its normal numbers, the weightiest lowest. They are the same on every space."""

    def carried(self, normals: Array) -> Array:
        """What paths with these normal numbers carry."""
        return normals

    def typical(self, space: Space | None) -> Array:
        """One draw that stands for all, as it is carried."""
        return self.carried(_TYPICAL * np.cos(self.labels(space)[None] ** 2.0))

    def _drawn(self, reading: Reading) -> Array:
        """What the states of the batch carry."""
        if (met := MET.get()) is not None:
            met[self.key] = self
        if (draws := DRAWS.get()) is None:
            return as_leaf(RANDOM, self.key, np.repeat(self.typical(reading.space), reading.count(), axis=0))
        if self.key not in draws.columns:
            raise ValueError(
                "a function used random data that it did not use at the start. Make each sc.Random and "
                "sc.RandomField once, outside the functions, and write np.where(t < 1, 0, xi), not an if."
            )
        if reading.count() != len(draws.numbers):
            raise RuntimeError("states were moved apart from their random data; please report this.")
        return draws.numbers[:, draws.columns[self.key]]


class Random(Datum):
    """A random number, drawn once for each path and fixed in time.

    It computes like a number in initial states, vector fields and observables, and may multiply a generator.
    One object is one draw, wherever it appears, and so is a copy or a pickle of it. Different objects are
    independent.

    Args:
        distribution: A frozen SciPy distribution of one variable, continuous or discrete.

    Examples:
        >>> from scipy import stats
        >>> rate = sc.Random(stats.uniform(0, 1))
        >>> decay = sc.SDE(drift=lambda t, y: -rate * y, calculus="ito", initial=1.0)
        >>> print(f"{sc.expect(decay, lambda y: y[0], time=1.0, seed=0).value:.2f} {1 - np.exp(-1):.2f}")
        0.63 0.63
    """

    def __init__(self, distribution: Any) -> None:
        self.distribution = distribution
        try:
            deciles = self.carried(np.linspace(-1.3, 1.3, 9)[:, None])
        except (AttributeError, TypeError, ValueError) as error:
            raise TypeError(
                "expected a frozen SciPy distribution of one variable, such as scipy.stats.norm(1, 0.1), got "
                f"{distribution!r}."
            ) from error
        if deciles.shape != (9, 1) or not np.isfinite(deciles).all():
            raise ValueError(
                "expected a distribution with valid parameters, each one number. For several random numbers, "
                "make an sc.Random for each."
            )
        self._typical, self._text = super().typical(None), np.array2string(deciles[::2, 0], precision=12)
        self.key = new_key(self._text)

    def labels(self, space: Space | None) -> Array:
        return np.zeros(1, dtype=np.int64)

    def typical(self, space: Space | None) -> Array:
        return self._typical

    def carried(self, normals: Array) -> Array:
        from scipy.special import ndtr

        law, tails = self.distribution, np.maximum(ndtr(-np.abs(normals)), 1e-15)
        below, above = (law.icdf, law.iccdf) if hasattr(law, "icdf") else (law.ppf, law.isf)
        values = np.full(np.broadcast_shapes(normals.shape, np.shape(below(0.5))), np.nan)
        values[normals <= 0], values[normals > 0] = below(tails[normals <= 0]), above(tails[normals > 0])
        return values

    def _values(self, reading: Reading) -> Array:
        return (
            self._drawn(reading).reshape(-1, *[1] * (len(reading.grid.shape) if reading.grid else 0)).copy()
        )

    def __str__(self) -> str:
        return f"Random(quantiles {self._text})"


def jump_chances(number: Random) -> tuple[float, ...]:
    """Those at which the quantiles of a discrete law jump."""
    values, counts = np.unique(number.carried(np.linspace(-5, 5, 101)), return_counts=True)
    return tuple(np.ravel(number.distribution.cdf(values[counts > 1])).tolist())


class RandomField(Datum):
    """A centred Gaussian field, drawn once for each path and fixed in time.

    It computes like a field in initial states, vector fields and observables: `np.exp(eta)` is log-normal.
    It has as many modes as suit the space, and the first of them are the same on every space.

    Args:
        kernel: The covariance `kernel(p, q)` of two points, as for `QWiener`.
        spectrum: Instead of a kernel, the variance of each of a spectral space's normalised modes.

    Examples:
        >>> eta = sc.RandomField(kernel=lambda x, y: np.cos(x - y))
        >>> heat = sc.SPDE(sc.Fourier(8, 2 * np.pi), sc.laplacian, calculus="ito", initial=eta)
        >>> variance = sc.expect(heat, lambda u: u.at(1.0) ** 2, time=1.0, seed=0)
        >>> print(f"{variance.value:.3f} {np.exp(-2):.3f}")
        0.135 0.135
    """

    def __init__(self, *, kernel: Kernel | None = None, spectrum: Spectrum | None = None) -> None:
        self.key = new_key("field")
        self._process = QWiener(kernel=kernel, spectrum=spectrum)
        self._kept: ReadOncePerRun[RecentlyUsed[Modes]] = ReadOncePerRun(partial(RecentlyUsed, _KEPT_GRIDS))

    def modes(self, space: Space | None, grid: Grid | None = None) -> Modes:
        """On one of the space's grids."""
        if space is None:
            raise TypeError(
                "a RandomField needs a point in space, which neither an SDE nor a generator has. Use "
                "sc.Random there, or put the term in the drift."
            )
        grid = grid or space.grid
        return self._kept.get().get(grid, partial(self._new_modes, space, grid))

    def _new_modes(self, space: Space, grid: Grid) -> Modes:
        other = object.__new__(type(space))
        vars(other).update(vars(space), grid=grid)
        return self._process.modes(other)

    def labels(self, space: Space | None) -> Array:
        return self.modes(space).labels

    def _values(self, reading: Reading) -> Returned:
        normals, modes, draws = self._drawn(reading), self.modes(reading.space, reading.grid), DRAWS.get()
        compute = partial(_series, modes, normals)
        values = draws.kept((self.key, reading.grid), compute) if draws else compute()
        return SampledField(reading.grid, values) if reading.as_fields and reading.grid else values.copy()

    def __str__(self) -> str:
        return "RandomField(for NumPy's functions only, and never inside a UFL form)"


@primitive
def _series(modes: Modes, normals: Array) -> Array:
    count = len(modes.labels)  # on a very large grid, fewer modes fit in memory
    return modes(np.pad(normals[:, :count], ((0, 0), (0, max(count - normals.shape[1], 0)))))


class RandomData:
    """All the random data of a run, as `size` columns of each state."""

    def __init__(self, data: Iterable[Datum], space: Space | None) -> None:
        distinct = {datum.key: datum for datum in data}.values()
        numbers = [datum for datum in distinct if isinstance(datum, Random)]
        fields = [datum for datum in distinct if not isinstance(datum, Random)]
        self.data, self._space = [*numbers, *fields], space
        parts = [np.array([index]) for index in range(len(numbers))]
        parts += [len(numbers) + i + len(fields) * datum.labels(space) for i, datum in enumerate(fields)]
        self.labels = np.concatenate([np.zeros(0, dtype=np.int64), *parts])
        """First the numbers, and then the fields' modes in turns."""
        ends = np.cumsum([0, *map(len, parts)]).tolist()
        self.columns = {d.key: slice(*ends[i : i + 2]) for i, d in enumerate(self.data)}
        self.size = ends[-1]
        self.leading = min(len(numbers) + LEADING_MODES * bool(fields), QUASI_RANDOM_COORDINATES)
        """How many of the lowest labels get quasi-random coordinates."""
        self.numbers = len(numbers)

    def __len__(self) -> int:
        return len(self.data)

    @property
    def settings(self) -> dict[str, str]:
        """What results and checkpoints say of them."""
        return {"random data": ", ".join(map(str, self.data))} if self.data else {}

    def typical(self) -> Array:
        return np.hstack([np.zeros((1, 0)), *(datum.typical(self._space) for datum in self.data)])

    def carried(self, normals: Array) -> Array:
        """The columns for standard normal numbers of shape (batch, labels)."""
        return np.hstack([datum.carried(normals[:, self.columns[datum.key]]) for datum in self.data])

    def draws(self, columns: Array) -> Draws:
        return Draws(columns, self.columns)
