"""Regenerate the cubature formulas in spdecub/cubature/data. Takes about two minutes on one core.

The search is sensitive to rounding, so another machine may find other formulas of about the same size.
"""

import argparse
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from spdecub.cubature import construct, tables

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


def size_then_error(formula):
    """The terms of the next degree make up the leading error of the scheme."""
    return len(formula), formula.signature_error(formula.degree + 1)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=tables.DIRECTORY, help="write here instead")
    output = parser.parse_args().output
    output.mkdir(parents=True, exist_ok=True)
    for degree, dimension, segments, symmetries, attempts in RECIPES:
        candidates = (
            construct(degree, dimension, segments=segments, symmetries=symmetries, seed=seed)
            for seed in range(attempts)
        )
        best = min(candidates, key=size_then_error)
        error = best.signature_error()
        if error > 1e-12:
            raise SystemExit(f"{best} has signature error {error:.1e}, above 1e-12, and was not written")
        tables.write(best, output)
        print(f"{best}, signature error {error:.1e}", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
