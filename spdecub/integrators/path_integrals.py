"""Time integrals carried along with the state."""

from collections.abc import Callable, Sequence

import numpy as np

from spdecub._typing import Array
from spdecub.equation.dynamics import Dynamics
from spdecub.integrators.exponential import Integrator, Piece
from spdecub.integrators.stepper import Stepper
from spdecub.spaces.base import Table, ZeroSemigroup

Integrand = Callable[[float, Array], Array]
"""Maps a time and a batch of states to one number each."""


class IntegratingStepper(Stepper):
    """A stepper whose states have one more column for each integral ∫ g(s, X_s) ds."""

    def __init__(self, dynamics: Dynamics, integrator: Integrator, integrands: Sequence[Integrand]) -> None:
        super().__init__(dynamics, integrator)
        self._integrands, self._width = integrands, dynamics.layout.width

    @property
    def initial(self) -> Array:
        return np.pad(self.dynamics.initial, ((0, 0), (0, len(self._integrands))))

    def _rates(self, time: float, state: Array) -> Array:
        return np.stack([np.broadcast_to(g(time, state), len(state)) for g in self._integrands], axis=1)

    def _timed(
        self, time: float, duration: float, state: Array, speeds: Array | None, substeps: int
    ) -> Array:
        own, integrals = state[:, : self._width], state[:, self._width :]
        if speeds is None and (end := self._exact_drift(time, duration, own)) is not None:
            nodes, weights = np.polynomial.legendre.leggauss(self.integrator.order // 2 + 1)
            for elapsed, weight in zip(duration * (nodes + 1) / 2, duration * weights / 2, strict=True):
                on_the_way = super()._timed(time, elapsed, own, None, substeps)
                integrals = integrals + weight * self._rates(time + elapsed, on_the_way)
            return np.hstack([end, integrals])

        def velocity(t: float, extended: Array, speeds: Array | None) -> Array:
            own = extended[:, : self._width]
            rate = np.broadcast_to(self.dynamics.velocity(t, own, speeds, duration), own.shape)
            return np.hstack([rate, self._rates(t, own)])

        piece = Piece(self._extended_combination, velocity, speeds)
        return self.integrator.solve(piece, time, duration, state, substeps)

    def _extended_combination(self, duration: float, table: Table) -> Callable[..., Array]:
        own, plain = self._combination(duration, table), ZeroSemigroup().combination(duration, table)
        return lambda *vectors: np.hstack(
            [own(*(v[:, : self._width] for v in vectors)), plain(*(v[:, self._width :] for v in vectors))]
        )

    def _noise(
        self, time: float, state: Array, amounts: Array, order: tuple[int, ...], substeps: int
    ) -> Array:
        moved = super()._noise(time, state[:, : self._width], amounts, order, substeps)
        return np.hstack([moved, state[:, self._width :]])

    def _mixed_noise(self, time: float, state: Array, amounts: Array, substeps: int) -> Array:
        moved = super()._mixed_noise(time, state[:, : self._width], amounts, substeps)
        return np.hstack([moved, state[:, self._width :]])
