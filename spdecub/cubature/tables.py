"""Formulas kept as package data: text files with one path to a row, its weight and then its noise.

If the header names a symmetry, a row stands for all images of its path, which share its weight.
"""

import json
import re
from functools import cache
from pathlib import Path

import numpy as np

from spdecub._typing import Array
from spdecub.cubature.paths import Formula, trusted_formula, with_uniform_time
from spdecub.cubature.symmetry import Symmetry

DIRECTORY = Path(__file__).parent / "data"


@cache
def stored() -> tuple[tuple[int, int], ...]:
    """The (degree, dimension) of every table, in ascending order."""
    matches = (re.fullmatch(r"degree(\d+)_dimension(\d+)\.txt", file.name) for file in DIRECTORY.iterdir())
    return tuple(sorted((int(match[1]), int(match[2])) for match in matches if match))


def read(degree: int, dimension: int) -> Formula:
    text = _file(DIRECTORY, degree, dimension).read_text(encoding="utf-8")
    table = np.loadtxt(text.splitlines(), ndmin=2)
    weights, noise = table[:, 0].copy(), table[:, 1:].reshape(len(table), -1, dimension)
    match = re.search(r"^# Symmetry: (.*)$", text, re.MULTILINE)
    if match is None:
        return trusted_formula(weights, with_uniform_time(noise), degree)
    fields = json.loads(match[1])
    symmetry = Symmetry(dimension, tuple(map(tuple, fields["generators"])), fields["reversal"])
    return symmetry.formula(weights, noise, degree)


def write(formula: Formula, directory: Path) -> None:
    """Store a formula whose segments all have the same duration."""
    legend = "Each row is a path: its weight, then the noise increments of each segment in turn."
    _save(formula, formula.weights, formula.increments[:, :, 1:], legend, directory)


def write_orbits(weights: Array, noise: Array, degree: int, symmetry: Symmetry, directory: Path) -> None:
    """Store `symmetry.formula(weights, noise, degree)` by one path of each orbit."""
    fields = json.dumps({"generators": symmetry.generators, "reversal": symmetry.reversal})
    legend = (
        "Each row is an orbit: its weight, then the noise increments of each segment of one of its paths.\n"
        f"Symmetry: {fields}"
    )
    _save(symmetry.formula(weights, noise, degree), weights, noise, legend, directory)


def _save(formula: Formula, weights: Array, noise: Array, legend: str, directory: Path) -> None:
    np.savetxt(
        _file(directory, formula.degree, formula.dimension),
        np.column_stack([weights, noise.reshape(len(weights), -1)]),
        fmt="% .16e",
        header=f"{formula}, written by scripts/regenerate_formulas.py.\n{legend}",
    )


def _file(directory: Path, degree: int, dimension: int) -> Path:
    return directory / f"degree{degree}_dimension{dimension}.txt"
