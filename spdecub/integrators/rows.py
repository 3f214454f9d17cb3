"""Single rows of a batch of states, whichever way it lies in memory."""

import numpy as np

from spdecub._typing import Array


def squares(batch: Array) -> Array:
    """The squared length of each row."""
    return np.einsum("ij,ij->i", batch, batch)


def picked(batch: Array, rows: Array) -> Array:
    """`batch[rows]`. An SDE's components stay contiguous, which makes this and what follows far quicker."""
    return batch.T.take(rows, axis=1).T if batch.flags.f_contiguous else batch.take(rows, axis=0)


def failing(passes: Array) -> Array:
    """The rows that fail a test. Written so, a test that meets NaN is failed."""
    return (~passes).nonzero()[0]
