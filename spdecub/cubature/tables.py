"""Formulas kept as package data: text files with one path to a row, its weight and then its noise."""

import re
from functools import cache
from pathlib import Path

import numpy as np

from spdecub.cubature.paths import Formula, trusted_formula, with_uniform_time

DIRECTORY = Path(__file__).parent / "data"


@cache
def stored() -> tuple[tuple[int, int], ...]:
    """The (degree, dimension) of every table, in ascending order."""
    matches = (re.fullmatch(r"degree(\d+)_dimension(\d+)\.txt", file.name) for file in DIRECTORY.iterdir())
    return tuple(sorted((int(match[1]), int(match[2])) for match in matches if match))


def read(degree: int, dimension: int) -> Formula:
    table = np.loadtxt(_file(DIRECTORY, degree, dimension))
    noise = table[:, 1:].reshape(len(table), -1, dimension)
    return trusted_formula(table[:, 0].copy(), with_uniform_time(noise), degree)


def write(formula: Formula, directory: Path) -> None:
    """Store a formula whose segments all have the same duration."""
    np.savetxt(
        _file(directory, formula.degree, formula.dimension),
        np.column_stack([formula.weights, formula.increments[:, :, 1:].reshape(len(formula), -1)]),
        fmt="% .16e",
        header=f"{formula}, written by scripts/regenerate_formulas.py.\n"
        "Each row is a path: its weight, then the noise increments of each segment in turn.",
    )


def _file(directory: Path, degree: int, dimension: int) -> Path:
    return directory / f"degree{degree}_dimension{dimension}.txt"
