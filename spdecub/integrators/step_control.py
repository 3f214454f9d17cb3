"""The two ways to treat a step that is too long for some rows: mark them, or halve it for them."""

from __future__ import annotations

from dataclasses import dataclass

from spdecub._deadline import stop_if_late
from spdecub._typing import Array
from spdecub.integrators.exponential import Piece
from spdecub.integrators.krogstad import is_too_long, krogstad
from spdecub.integrators.rows import picked, restored
from spdecub.noise.draws import only_rows
from spdecub.thresholds import DEEPEST_HALVING, MOST_HALVINGS


@dataclass(frozen=True)
class Marking:
    """Marks the rows as `rejected`, and leaves them where they were."""

    rejected: Array

    def step(self, piece: Piece, time: float, h: float, state: Array) -> Array:
        stages = krogstad(piece, time, h, state)
        is_rejected = is_too_long(piece, stages, halvings=0)
        self.rejected[is_rejected] = True
        return restored(stages.end, state, is_rejected)

    def of_rows(self, rows: slice) -> Marking:
        return Marking(self.rejected[rows])

    def of_noise(self) -> Marking:
        return self


@dataclass
class Halving:
    """Halves their steps up to `most` times, and keeps count."""

    most: int = MOST_HALVINGS
    rows: int = 0
    """The states that were halved so far, counted at every depth."""
    depth: int = 0

    def note(self, rows: int, depth: int = 0) -> None:
        stop_if_late()
        self.rows += rows
        self.depth = max(self.depth, depth)

    def step(self, piece: Piece, time: float, h: float, state: Array) -> Array:
        return self._step(piece, time, h, state, halvings=0, leading=0)

    def of_rows(self, rows: slice) -> Halving:
        return self

    def of_noise(self) -> Halving:
        return Halving(self.most)

    def _step(self, piece: Piece, time: float, h: float, state: Array, halvings: int, leading: int) -> Array:
        """The `leading` halvings led to first halves. They follow a steep start cheaply, and are free."""
        stages = krogstad(piece, time, h, state)
        if halvings - leading >= self.most or halvings == DEEPEST_HALVING:
            return stages.end
        (rows,) = is_too_long(piece, stages, halvings).nonzero()
        if len(rows):
            self.note(len(rows), halvings + 1 - leading)
            steep, start = piece.restricted(rows), picked(state, rows)
            leading_first = leading + 1 if leading == halvings else leading
            with only_rows(rows):
                halfway = self._step(steep, time, h / 2, start, halvings + 1, leading_first)
                stages.end[rows] = self._step(steep, time + h / 2, h / 2, halfway, halvings + 1, leading)
        return stages.end
