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


def restored(end: Array, start: Array, is_rejected: Array) -> Array:
    """`end` with the rejected rows of `start`, so that no function is read where a failed step has led."""
    return np.where(is_rejected[:, None], start, end) if is_rejected.any() else end


def confirmed(is_suspect: Array, test: Callable[..., Array], *batches: Array) -> Array:
    """`is_suspect & test(*batches)`. The test is dear, so it gets only the suspects' rows."""
    (rows,) = is_suspect.nonzero()
    if len(rows):
        with only_rows(rows):
            is_suspect[rows] = test(*(picked(each, rows) if len(each) > 1 else each for each in batches))
    return is_suspect
