"""An equation on plain arrays: all that a worker needs."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Protocol

import numpy as np

from spdecub._typing import Array
from spdecub.equation.noise import Noise
from spdecub.equation.randomness import RandomStart
from spdecub.equation.vector_field import BoundField
from spdecub.noise.random_data import Datum
from spdecub.spaces.base import Semigroup
from spdecub.spaces.layout import Layout, View


class Transition(Protocol):
    """A whole time step of weak order 2 that a model brings, as where paths would leave its domain."""

    @property
    def is_ordered(self) -> bool:
        """Whether it takes the noises in turn, so that order 2 needs the mean of both directions."""

    def __call__(
        self, time: float, h: float, state: Array, normals: Array, gaussian: bool, backward: bool
    ) -> Array:
        """The states after a step with Brownian increments √h · `normals`, shape (batch, d).

        Unless they are `gaussian`, they are the end points of a formula's paths.
        """


@dataclass(frozen=True, eq=False)
class Dynamics:
    """dX = (A X + V_0) dt + noise on states of shape (batch, width), from `initial`, a batch of 1.

    Each run has its own, so what is found out about the user's functions is found once and never goes stale.
    """

    layout: Layout
    semigroup: Semigroup
    drift: BoundField | None
    noise: Noise
    is_ito: bool
    initial: Array
    breaks: tuple[float, ...] = ()
    """Times at which the user says that the data jump."""
    transition: Transition | None = None
    """If a model has one, it takes the place of following the paths."""
    start: RandomStart | None = None
    """If the initial state is random, what makes it; `initial` is then a typical one."""
    shown: Callable[[View], object] | None = None
    """If it stands for a complex equation, what turns its views into that equation's."""

    @property
    def random(self) -> tuple[Datum, ...]:
        """The random data in the equation, some perhaps twice."""
        parts = [*([self.start] if self.start else []), self.semigroup, *self.fields]
        return tuple(datum for part in parts for datum in part.random)  # type: ignore[attr-defined]

    @property
    def dimension(self) -> int:
        """The number of Brownian motions."""
        return self.noise.dimension

    @property
    def fields(self) -> list[BoundField]:
        amplitudes = [term.amplitude for term in self.noise.terms]
        return [self.drift, *amplitudes] if self.drift else amplitudes

    @cached_property
    def has_drift(self) -> bool:
        """Whether anything but the generator acts in Stratonovich form while the noise stands still."""
        corrected = self.is_ito and self.noise.needs_correction
        return corrected or self.drift is not None or self.semigroup.forcing is not None

    def velocity(self, time: float, state: Array, speeds: Array | None = None, h: float = 1 / 16) -> Array:
        """Stratonovich's drift plus the noise at `speeds`, on steps of about h; shape (batch or 1, width)."""
        view = self.layout.view(time, state)
        parts = [self.drift(time, view)] if self.drift else []
        if self.is_ito:
            parts += self.noise.ito_corrections(time, state, view, h)
        if speeds is not None:
            parts.append(self.noise(time, view, speeds))
        return self.rate(parts)

    def rate(self, parts: list[Array]) -> Array:
        """How fast these values and the boundary's data change a state, the generator left aside."""
        rate = self.layout.project(reduce(np.add, parts)) if parts else np.zeros((1, self.layout.width))
        return rate if self.semigroup.forcing is None else rate + self.semigroup.forcing

    def noise_velocity(self, time: float, state: Array, speeds: Array) -> Array:
        """Σ speeds[:, j] V_j, shape (batch, width)."""
        return self.layout.project(self.noise(time, self.layout.view(time, state), speeds))

    @contextmanager
    def watched(self) -> Iterator[None]:
        """Make each vector field raise as soon as it is not finite."""
        for field in self.fields:
            field.watched = True
        try:
            yield
        finally:
            for field in self.fields:
                field.watched = False
