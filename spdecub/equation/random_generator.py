"""Generators with random factors, whose semigroups differ from path to path."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial

import numpy as np
from numpy.polynomial import chebyshev

from spdecub._caching import RecentlyUsed
from spdecub._typing import Array
from spdecub.noise.draws import DRAWS, setting
from spdecub.noise.random_data import RandomData
from spdecub.noise.random_expressions import RandomFactor, Reading, recording
from spdecub.spaces.base import Semigroup, Space, Table, weighted_sum
from spdecub.spaces.generators import Operator, OperatorMatrix, factors_of, symbol
from spdecub.spaces.linalg.dense import OrthonormalSemigroup, SymmetricSemigroup
from spdecub.spaces.linalg.modal import ModalSemigroup
from spdecub.spaces.linalg.phi import phi
from spdecub.spaces.spectral.box_grid import mesh
from spdecub.spaces.spectral.boxes import Fourier, SpectralSpace

Product = tuple[RandomFactor, ...]

_FAR_OUT = 7.5  # deviations, at which the generator must still be well posed
_PANEL = math.log(4)
_NODES, _NODES_ACCURACY = (
    10,
    1e-7,
)  # to which they interpolate exp(−cλ) in log c, for λ ≥ 0. Twice as many square it
_KEPT_NUMBERS = 2**23


def semigroup_of(space: Space, generator: OperatorMatrix) -> Semigroup:
    """The generator on this space, with or without random factors."""
    if not any(isinstance(factor, RandomFactor) for factor in factors_of(generator)):
        return space.semigroup(generator)
    parts = _parts(generator)
    is_coupled = any(entry.terms for i, row in enumerate(generator) for j, entry in enumerate(row) if i != j)
    if isinstance(space, SpectralSpace) and not is_coupled:
        return _ModeByMode(space, parts)
    if len(parts) > 1:
        raise ValueError(
            "on finite elements, and where it couples components, one random number must multiply the whole "
            "generator, as in xi * (sc.laplacian - sc.identity). Move the other terms to the drift."
        )
    return _Scaled(space, parts, is_coupled)


def _parts(generator: OperatorMatrix) -> dict[Product, OperatorMatrix]:
    """The plain generators that each product of random factors multiplies."""
    products: dict[tuple[int, ...], Product] = {}

    def product(factors: Sequence[object]) -> Product:
        own = tuple(factor for factor in factors if isinstance(factor, RandomFactor))
        return products.setdefault(tuple(id(factor.expression) for factor in own), own)

    def part(entry: Operator, wanted: Product) -> Operator:
        terms = [(number, factors) for number, factors in entry.terms if product(factors) is wanted]
        return Operator(
            tuple((n, tuple(f for f in fs if not isinstance(f, RandomFactor))) for n, fs in terms)
        )

    found = [product(factors) for row in generator for entry in row for _, factors in entry.terms]
    return {each: tuple(tuple(part(entry, each) for entry in row) for row in generator) for each in found}


class RandomSemigroup(Semigroup):
    """Of Σ c_i A_i, where each path has its own numbers c_i."""

    _forcings: Array | None = None

    def __init__(self, space: Space, parts: dict[Product, OperatorMatrix]) -> None:
        self._products, self._parts = list(parts), list(parts.values())
        with recording() as met:
            self._typical = self._numbers()[0]
        self.random = tuple(met.values())
        data = RandomData(self.random, None)
        corners = _FAR_OUT * np.random.default_rng(0).choice([-1.0, 0.0, 1.0], (64, data.size))
        with setting(DRAWS, data.draws(data.carried(corners))), np.errstate(all="ignore"):
            self._extremes = self._numbers()
        if not np.isfinite(self._extremes).all():
            raise ValueError("the generator's random factors must be finite for every draw.")

    def _numbers(self) -> Array:
        """The c_i, shape (batch or 1, parts)."""
        draws = DRAWS.get()
        count = len(draws.numbers) if draws else 1
        reading = Reading(None, None, lambda: count)

        def compute() -> Array:
            factors = (reading(lambda each=each: [f.expression for f in each]) for each in self._products)
            numbers = np.stack([math.prod(each, start=np.ones(count)) for each in factors], axis=1)
            if numbers.dtype.kind != "f":
                raise TypeError("a generator's random factor must be real; write xi * (1j * sc.laplacian).")
            return numbers

        return draws.kept(self, compute) if draws else compute()

    def _posed(self, space: Space, numbers: Array) -> Semigroup:
        size = range(len(self._parts[0]))
        pairs = list(zip(numbers.tolist(), self._parts, strict=True))
        matrix = tuple(tuple(sum((c * a[i][j] for c, a in pairs), Operator(())) for j in size) for i in size)
        semigroup = space.semigroup(matrix)
        if semigroup.source is not None:
            raise ValueError("a random generator needs boundary data that do not depend on the time.")
        return semigroup

    @property
    def forcing(self) -> Array | None:  # type: ignore[override]
        return None if self._forcings is None else self._numbers() @ self._forcings


class _ModeByMode(RandomSemigroup):
    """Each path has its own rate for each mode."""

    noise_moments = 1

    def __init__(self, space: SpectralSpace, parts: dict[Product, OperatorMatrix]) -> None:
        super().__init__(space, parts)
        self._posed(space, self._typical)
        for row in {*self._extremes.argmin(axis=0), *self._extremes.argmax(axis=0)}:
            try:
                self._posed(space, self._extremes[row])
            except ValueError as error:
                raise ValueError(
                    f"for some draws of its random factors, {error} Use a distribution of one sign, such as "
                    "a log-normal or a uniform one."
                ) from error
        k, self._is_periodic = (
            mesh([axis.wave_numbers for axis in space.grid.axes]),
            isinstance(space, Fourier),
        )
        symbols = [
            np.moveaxis(np.diagonal(symbol(part, k), 0, -2, -1), -1, 0).ravel() for part in self._parts
        ]
        self._symbols = np.array(symbols) if np.imag(symbols).any() else np.real(symbols)
        if not space.is_homogeneous:
            line = space.project(space.field(np.zeros((1, space.size)), 0.0, space.grid).values)
            rates = [np.diagonal(symbol(part, [np.zeros(())])).real for part in self._parts]
            self._forcings = np.array([np.outer(each, line).ravel() for each in rates])
        self._kept: RecentlyUsed[Array] = RecentlyUsed(_KEPT_NUMBERS, np.size)

    def _factors(self, key: object, function: Callable[[Array], Array]) -> Array:
        """A function of the rates. It is kept, since a batch takes many steps of one length."""
        numbers = self._numbers()
        return self._kept.get((key, numbers.tobytes()), lambda: function(numbers @ self._symbols))

    def _times(self, factors: Sequence[Array], vectors: Sequence[Array]) -> Array:
        modes = (np.ascontiguousarray(v).view(complex) if self._is_periodic else v for v in vectors)
        return np.ascontiguousarray(weighted_sum(factors, tuple(modes))).view(float)

    def apply(self, state: Array) -> Array:
        return self._times([self._numbers() @ self._symbols], [state])

    def combination(self, duration: float, table: Table) -> Callable[..., Array]:
        return partial(self._combine, duration, table)

    def _combine(self, duration: float, table: Table, *vectors: Array) -> Array:
        def one(order: int) -> Array:
            return self._factors((duration, order), lambda rates: phi(order, duration * rates))

        def rows(rates: Array) -> Array:
            return np.array([sum(c * one(k) for k, c in enumerate(row) if c) + 0 * rates for row in table])

        return self._times(list(self._factors((duration, table), rows)), vectors)

    def smoothings(self, duration: float) -> list[Callable[[Array], Array]]:
        def root(rates: Array) -> Array:
            sizes, z = np.sqrt(phi(1, 2 * duration * rates.real)), duration * rates
            return sizes * np.exp(1j * np.angle(phi(1, z))) if np.iscomplexobj(z) else sizes

        return [lambda change: self._times([self._factors((duration, "root"), root)], [change])]


@cache
def _interpolation(count: int) -> tuple[Array, Array]:
    """Chebyshev's nodes, and the matrix from values there to coefficients."""
    nodes = chebyshev.chebpts1(count)
    return nodes, np.linalg.inv(chebyshev.chebvander(nodes, count - 1))


class _Scaled(RandomSemigroup):
    """exp(t c A) is exp(sA) at s = ct. It is interpolated in log c between times that paths share."""

    _nodes = _NODES

    def __init__(self, space: Space, parts: dict[Product, OperatorMatrix], is_coupled: bool) -> None:
        super().__init__(space, parts)
        self._is_coupled = is_coupled
        if (self._extremes / self._typical < 0).any() or not self._typical[0]:
            raise ValueError(
                "the generator's random factor must keep one sign. Use a distribution such as a log-normal "
                "or a uniform one."
            )
        self._plain = self._posed(space, self._typical)
        self.data = self._plain.data
        self._forcings = None if self._plain.forcing is None else self._plain.forcing / self._typical[0]

    def to_accuracy(self, accuracy: float) -> Semigroup:
        plain, nodes = (
            self._plain.to_accuracy(accuracy),
            _NODES if accuracy >= _NODES_ACCURACY else 2 * _NODES,
        )
        if plain is self._plain and nodes == self._nodes:
            return self
        other = copy.copy(self)
        other._plain, other._nodes = plain, nodes
        return other

    def apply(self, state: Array) -> Array:
        return self._numbers() / self._typical * self._plain.apply(state)

    def combination(self, duration: float, table: Table) -> Callable[..., Array]:
        plain = self._plain
        if isinstance(plain, OrthonormalSemigroup) and isinstance(plain.matrix, SymmetricSemigroup):
            rotation = plain.matrix.rotation
            by_mode = partial(self._by_factors, plain.matrix.diagonal, {}, duration, table)
            return lambda *vectors: by_mode(*(vector @ rotation for vector in vectors)) @ rotation.T
        if isinstance(plain, ModalSemigroup) and not self._is_coupled:
            return partial(self._by_factors, plain, {}, duration, table)
        return partial(self._by_maps, {}, duration, table)

    def _panels(self, count: int) -> Iterator[tuple[Array, Array, Array]]:
        """For rows whose c lie close together: these rows, some scales, and weights (rows, scales)."""
        positions = np.log(np.maximum(self._numbers()[:, 0] / self._typical[0], 1e-12)) / _PANEL
        positions = np.broadcast_to(positions, count)
        panels = np.rint(positions)
        nodes, fit = _interpolation(self._nodes)
        weights = chebyshev.chebvander(2 * (positions - panels), self._nodes - 1) @ fit
        for panel in np.unique(panels):
            rows = np.flatnonzero(panels == panel)
            yield rows, np.exp(_PANEL * (panel + nodes / 2)), weights[rows]

    def _by_factors(
        self, diagonal: Semigroup, kept: dict[float, Array], duration: float, table: Table, *vectors: Array
    ) -> Array:
        """Where A is diagonal, it is enough to interpolate each mode's factors."""
        count, width = max(len(self._numbers()), *map(len, vectors)), vectors[0].shape[1]
        factors = np.empty((len(table), count, width))
        for rows, scales, weights in self._panels(count):
            if scales[0] not in kept:
                units = np.eye(len(table))[..., None].repeat(width, axis=2)
                kept[scales[0]] = np.stack(
                    [diagonal.combination(s * duration, table)(*units) for s in scales], axis=1
                )
            factors[:, rows] = weights @ kept[scales[0]]
        return weighted_sum(list(factors), vectors)

    def _by_maps(
        self, maps: dict[float, Callable[..., Array]], duration: float, table: Table, *vectors: Array
    ) -> Array:
        total = np.zeros((max(len(self._numbers()), *map(len, vectors)), vectors[0].shape[1]))
        for rows, scales, weights in self._panels(len(total)):
            own = [vector[rows] if len(vector) > 1 else vector for vector in vectors]
            if len(own[0]) < max(map(len, own)):
                own[0] = own[0].repeat(len(rows), axis=0)
            for scale, weight in zip(scales, weights.T, strict=True):
                if scale not in maps:
                    maps[scale] = self._plain.combination(scale * duration, table)
                total[rows] += weight[:, None] * maps[scale](*own)
        return total
