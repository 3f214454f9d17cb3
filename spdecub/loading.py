"""Reading back what was saved."""

import os
from collections.abc import Callable
from contextlib import closing
from typing import Any

from spdecub.diagnostics.comparison import WorkPrecision
from spdecub.diagnostics.expansion import LocalExpansion
from spdecub.diagnostics.growth import Growth
from spdecub.diagnostics.regularity import Regularity
from spdecub.diagnostics.stability import Stability
from spdecub.diagnostics.study import Study
from spdecub.diagnostics.weighted import WeightedError
from spdecub.execution.checkpoint import Checkpoint, is_checkpoint
from spdecub.expectation.result import restore_result
from spdecub.storage import netcdf
from spdecub.storage.atomic import FilePath

_REPORTS = (Study, WorkPrecision, Stability, WeightedError, LocalExpansion, Regularity, Growth)
_READERS: dict[str, Callable[[netcdf.Document], Any]] = {
    "Result": restore_result,
    **{report.__name__: report._restore for report in _REPORTS},
}


def load(path: FilePath) -> Any:
    """The result, study or diagnostic that its `save` wrote to this file. Nothing in the file is executed.

    Of a checkpoint it returns the latest estimate as a `Result`, also while the run goes on. Until the run
    has ended, that is marked as not converged.

    Raises:
        ValueError: If the file is damaged, was not written by spdecub, or needs a newer version of it; or
            if a checkpoint holds no estimate.
    """
    if os.path.getsize(path) == 0:
        raise ValueError(
            f"{os.fspath(path)} is damaged, or is the empty checkpoint of a run that was stopped before "
            "it had any work to keep. Repeat the call that wrote it."
        )
    document = _latest_estimate(path) if is_checkpoint(path) else netcdf.read(path)
    if document.kind not in _READERS:
        raise ValueError(f"{os.fspath(path)} holds a {document.kind!r}, which needs a newer spdecub.")
    with netcdf.damage_refused(path):
        return _READERS[document.kind](document)


def _latest_estimate(path: FilePath) -> netcdf.Document:
    with closing(Checkpoint(path, read_only=True)) as checkpoint:
        content = checkpoint.estimate
        if content is None:
            raise checkpoint.refusal(
                "holds no estimate: its run had none yet, or was made by an earlier spdecub",
                "repeat the call with checkpoint= to go on from the work in it",
            )
    return netcdf.from_bytes(content, path)
