"""Regenerate the cubature formulas in spdecub/cubature/data. Takes about 15 minutes on one core.

The search is sensitive to rounding, so another machine may find other formulas of about the same size.
"""

import argparse
import time
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from spdecub.cubature import construct, high_degree, tables
from spdecub.cubature.symmetry import Symmetry

QUARTER_TURN = np.array([[0, -1], [1, 0]])
REFLECTION = np.diag([-1, 1, 1])


def cycle(dimension):
    return np.roll(np.eye(dimension), 1, axis=0)


# degree, dimension, segments, symmetries, attempts
RECIPES = [
    (5, 2, 3, [], 8),
    (5, 3, 3, [], 8),
    (5, 4, 4, [], 2),
    (5, 5, 3, [cycle(5)], 2),
    (5, 6, 4, [cycle(6)], 1),
    (7, 1, 4, [], 4),
    (7, 2, 6, [QUARTER_TURN], 6),
    (7, 3, 7, [cycle(3), REFLECTION], 3),
    (9, 1, 8, [], 4),
    (11, 1, 9, [], 2),
]

# The formulas that are too large for `construct`. The number of paths is about Σ_g χ(g) / (1 + segments · d),
# where χ(g) is the trace of g on the words, so these groups have few elements of large trace.
# degree, symmetry, segments, unknowns per equation at which thinning stops
ORBIT_RECIPES = [
    (7, Symmetry(4, ((2, 3, 4, -1), (1, -2, 3, -4))), 8, 1.1),
    (7, Symmetry(5, ((1, 3, -5, 2, -4), (-3, 2, -1, -5, -4))), 8, 1.1),
    (7, Symmetry(6, ((-3, -2, -1, 4, -6, -5), (6, -1, -2, -5, -3, 4))), 8, 1.1),
    (9, Symmetry(2, ((2, -1),)), 10, 1.1),
    (13, Symmetry(1), 12, 1.1),
    (15, Symmetry(1, reversal=True), 14, 1.1),
    (17, Symmetry(1, reversal=True), 14, 1.2),
    (19, Symmetry(1, reversal=True), 16, 1.3),
]


def size_then_error(formula):
    """The terms of the next degree make up the leading error of the scheme."""
    return len(formula), formula.signature_error(formula.degree + 1)


def require_exact(formula):
    error = formula.signature_error()
    if not error <= 1e-12:
        raise SystemExit(f"{formula} has signature error {error:.1e}, above 1e-12, and was not written")
    return error


def regenerate(degree, dimension, segments, symmetries, attempts, output):
    candidates = (
        construct(degree, dimension, segments=segments, symmetries=symmetries, seed=seed)
        for seed in range(attempts)
    )
    best = min(candidates, key=size_then_error)
    error = require_exact(best)
    tables.write(best, output)
    return best, error


def regenerate_orbits(degree, symmetry, segments, surplus, output):
    weights, noise = high_degree.search(degree, symmetry, segments, surplus=surplus)
    formula = symmetry.formula(weights, noise, degree)
    error = require_exact(formula)
    tables.write_orbits(weights, noise, degree, symmetry, output)
    return formula, error


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=tables.DIRECTORY, help="write here instead")
    parser.add_argument("--degree", type=int, help="only the formulas of this degree")
    parser.add_argument("--dimension", type=int, help="only the formulas for this many noises")
    arguments = parser.parse_args()

    jobs = {}
    for recipe in RECIPES:
        jobs[recipe[0], recipe[1]] = partial(regenerate, *recipe)
    for recipe in ORBIT_RECIPES:
        jobs[recipe[0], recipe[1].dimension] = partial(regenerate_orbits, *recipe)
    chosen = [
        job
        for (degree, dimension), job in jobs.items()
        if arguments.degree in (None, degree) and arguments.dimension in (None, dimension)
    ]
    if not chosen:
        parser.error(f"there is no such recipe; the pairs (degree, dimension) are {sorted(jobs)}")

    arguments.output.mkdir(parents=True, exist_ok=True)
    for job in chosen:
        start = time.process_time()
        formula, error = job(arguments.output)
        print(f"{formula}, signature error {error:.1e}, {time.process_time() - start:.0f} s", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
