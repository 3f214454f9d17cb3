"""What a sparse grid integrates: a function of normal numbers, computed with any of several settings."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

from spdecub._typing import Array
from spdecub.engine.tasks import Task
from spdecub.engine.time_grid import TimeGrid


class OutOfReach(Exception):
    """Why cubature cannot go on, as a clause."""


class Setting(NamedTuple):
    """A coordinate whose levels are ever better ways to compute the integrand."""

    highest: int
    least: int = 1
    """The level that must have been looked at, whatever those below it show."""
    weight: float = 1
    """Of a level, where it does not take the place of level 0 but is averaged with it."""
    is_complete: bool = True
    """Whether the highest level is the integrand itself, and not merely the last that can be afforded."""


class Work(NamedTuple):
    """`weight` times the task's result adds to the sums of these `blocks`."""

    task: Task
    blocks: Array
    weight: float = 1


class Integrand(ABC):
    """On one time grid. Its first setting is the space."""

    grid: TimeGrid
    coordinates: int
    leading: int
    """How many of the coordinates matter most. They come first."""
    settings: list[Setting]
    resolutions: list[int]
    """Of the space at each level of the first setting."""
    has_too_few_steps = False
    """Whether far points need so many substeps that more steps would be cheaper."""
    replicates = 1
    """If it has a random error, the independent values that it returns."""

    def better(self) -> Integrand:
        """The same with a smaller random error."""
        raise OutOfReach("its random error cannot be made smaller")

    def paths_at(self, setting: tuple[int, ...]) -> int:
        """That one point stands for."""
        return 1

    @abstractmethod
    def cost(self, setting: tuple[int, ...]) -> float:
        """Of one point, in grid points of the space."""

    @abstractmethod
    def work(self, setting: tuple[int, ...], levels: Array) -> Iterator[Work]:
        """For the weighted sums over these blocks, shape (blocks, replicates, output times, size)."""
