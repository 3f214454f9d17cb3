"""Exponential integrators for u′ = A u + N(t, u), exact in A."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Protocol, Self

import numpy as np

from spdecub import _checks
from spdecub._typing import Array
from spdecub.spaces.base import Table, weighted_sum

Combination = Callable[[float, Table], Callable[..., Array]]
"""`Semigroup.combination`, or something that remembers its answers."""
Window = tuple[float, float]
"""The times between which the data may be read."""


def within(time: float, window: Window) -> float:
    return min(max(time, window[0]), window[1])


class StepControl(Protocol):
    """What becomes of the rows for which a step is too long."""

    def step(self, piece: Piece, time: float, h: float, state: Array) -> Array:
        """Krogstad's step, with those rows dealt with."""

    def of_rows(self, rows: slice) -> StepControl:
        """For a part of the batch that moves by itself."""

    def of_noise(self) -> StepControl:
        """For a flow of the noise, which says nothing of the steps that the drift needs."""


@dataclass(frozen=True)
class Piece:
    """The equation along one straight piece of each path in a batch: N(t, u) = field(t, u, speeds)."""

    combination: Combination
    field: Callable[..., Array]
    speeds: Array | None
    """One row per state."""
    control: StepControl
    fineness: float = 1
    """That of the time grid."""
    looks_twice: bool = False
    """One ratio of corrections depends on the components' units, as in an oscillator. Two hardly do."""
    window: Window = (-math.inf, math.inf)

    def velocity(self, time: float, state: Array) -> Array:
        return self.field(within(time, self.window), state, self.speeds)

    def restricted(self, rows: Array) -> Self:
        return self if self.speeds is None else replace(self, speeds=self.speeds[rows])


class Integrator(ABC):
    """A one-step method for the deterministic equation along a piece. States have shape (batch, width)."""

    order: int

    @property
    def _inner_steps(self) -> int:
        """The steps of its basic method that make one of its own."""
        return 1

    @abstractmethod
    def step(self, piece: Piece, time: float, h: float, state: Array) -> Array:
        """The state at `time + h`."""

    def solve(self, piece: Piece, time: float, duration: float, state: Array, steps: int) -> Array:
        """The state at `time + duration`, after equal steps."""
        h = duration / steps
        for index in range(steps):
            state = self.step(piece, time + index * h, h, state)
        return state

    def substeps(self, weak_order: int, symmetric: bool, steps: int) -> int:
        """How many steps each straight piece needs so that a formula keeps its order on `steps` time steps.

        Paths move at speed h^(−1/2), so m substeps of order q leave a local error h^((q+1)/2) / m^q. With
        symmetric paths its odd powers of √h average out.
        """
        kept = self.order // 2 if symmetric else (self.order - 1) / 2
        return math.ceil(steps ** (max(weak_order - kept, 0) / self.order))


@dataclass(frozen=True)
class ExponentialEuler(Integrator):
    """u ↦ exp(hA) u + h φ₁(hA) N(t, u), of order 1.

    To keep a formula's weak order p on n steps it takes n^p substeps on each piece of a path.

    Here φ₁(z) = (exp z − 1)/z; see M. Hochbruck and A. Ostermann, Acta Numerica 19 (2010).

    Examples:
        >>> heat = sc.models.linear_heat("stratonovich")
        >>> options = {"steps": 3, "integrator": sc.ExponentialEuler()}
        >>> mass = sc.expect(heat, lambda u: u.integral(), time=1, **options)
        >>> print(f"{mass.value:.4f}, exact {heat.exact_mass(1):.4f}")
        6.8411, exact 6.9692
    """

    order = 1

    def step(self, piece: Piece, time: float, h: float, state: Array) -> Array:
        return piece.combination(h, ((1, 0), (0, h)))(state, piece.velocity(time, state))


@dataclass(frozen=True)
class ExponentialRungeKutta(Integrator):
    """Krogstad's fourth-order method, raised to a higher `order` by extrapolation over 1, 2, ... substeps.

    Order 2p keeps the weak order p of a symmetric formula without further substeps. A state on which the
    vector fields are too steep for the step, as in the far tail of a cubic drift, takes halved steps.

    The method is that of S. Krogstad, Generalized integrating factor methods for stiff PDEs, J. Comput.
    Phys. 203 (2005).

    Args:
        order: From 4 to 12.

    Examples:
        >>> heat = sc.models.linear_heat("stratonovich")
        >>> options = {"steps": 3, "integrator": sc.ExponentialRungeKutta(order=6)}
        >>> mass = sc.expect(heat, lambda u: u.integral(), time=1, **options)
        >>> print(f"{mass.value:.4f}, exact {heat.exact_mass(1):.4f}")
        6.9693, exact 6.9692
    """

    order: int = 4

    def __post_init__(self) -> None:
        if _checks.count("order", self.order, minimum=4) > 12:
            raise ValueError(f"order must be at most 12, where round-off takes over, got {self.order}.")

    @property
    def _inner_steps(self) -> int:
        return math.comb(self.order - 2, 2)

    def step(self, piece: Piece, time: float, h: float, state: Array) -> Array:
        if self.order == 4:
            return piece.control.step(piece, time, h, state)
        weights, fourth = _extrapolation_weights(self.order), ExponentialRungeKutta()
        ends = [fourth.solve(piece, time, h, state, count + 1) for count in range(len(weights))]
        return ends[-1] + weighted_sum(weights[:-1], tuple(end - ends[-1] for end in ends[:-1]))


@cache
def _extrapolation_weights(order: int) -> list[float]:
    """Weights of the results on 1, 2, ... substeps that cancel the error terms m^−4, ..., m^(1−order)."""
    substeps = np.arange(1.0, order - 2)
    conditions = substeps ** -np.r_[0, 4:order][:, None]
    return list(np.linalg.solve(conditions, np.eye(len(substeps))[0]))
