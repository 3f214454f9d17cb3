"""Single rows of a batch of states, whichever way it lies in memory."""

from collections.abc import Callable

import numpy as np

from spdecub._typing import Array
from spdecub.noise.draws import only_rows


def squares(batch: Array) -> Array:
    """The squared length of each row."""
    return np.einsum("ij,ij->i", batch, batch)


def picked(batch: Array, rows: Array) -> Array:
    """`batch[rows]`. An SDE's components stay contiguous, which makes this and what follows far quicker."""
    return batch.T.take(rows, axis=-1).T if batch.flags.f_contiguous else batch.take(rows, axis=0)


def confirmed(is_suspect: Array, test: Callable[..., Array], *batches: Array) -> Array:
    """Which of the suspects a dearer `test` finds at fault too. It gets only their rows of the batches."""
    if len(rows := is_suspect.nonzero()[0]):
        with only_rows(rows):
            is_suspect[rows] = test(*(picked(each, rows) if len(each) > 1 else each for each in batches))
    return is_suspect
