"""What curves can be read from, and the rows of each."""

from __future__ import annotations

import os
import sys
from collections.abc import Collection
from pathlib import Path
from typing import IO, TYPE_CHECKING, TypeAlias

from spdecub.hjm.io import workbook
from spdecub.hjm.io.decoding import decode
from spdecub.hjm.io.frames import frame_rows
from spdecub.hjm.io.rows import Row
from spdecub.hjm.io.text import text_rows

if TYPE_CHECKING:
    import pandas as pd

Source: TypeAlias = "str | os.PathLike[str] | IO[str] | IO[bytes] | pd.DataFrame | pd.Series"


def rows_of(
    source: Source, sheet: str | int | None, encoding: str | None, titles: Collection[str]
) -> tuple[list[Row], str | None]:
    """The rows, and the encoding if one was detected. `titles` are those that the caller asked for.

    A workbook is known by its content, whatever its name.
    """
    content = None if _is_frame(source) else _content(source)
    detected = None
    if isinstance(content, bytes):
        if content.startswith(workbook.SIGNATURE):
            return workbook.workbook_rows(content, sheet), None
        content, detected = decode(content, encoding)
    rows = frame_rows(source, titles) if content is None else text_rows(content)
    if sheet is not None:
        raise ValueError(f"this is not a workbook, so it has no sheet {sheet!r}; leave out sheet=")
    return rows, detected


def name_of(source: Source) -> str:
    """What messages call the source."""
    name = None if _is_frame(source) else source if _is_path(source) else getattr(source, "name", None)
    return os.fspath(name) if isinstance(name, str | os.PathLike) else f"<{type(source).__name__}>"


def _is_path(source: Source) -> bool:
    return isinstance(source, str | os.PathLike)


def _is_frame(source: Source) -> bool:
    pandas = sys.modules.get("pandas")  # Whoever has a frame has imported it.
    return pandas is not None and isinstance(source, pandas.DataFrame | pandas.Series)


def _content(source: Source) -> bytes | str:
    if isinstance(source, str | os.PathLike):
        return Path(source).expanduser().read_bytes()
    if not hasattr(source, "read"):
        raise TypeError(
            f"expected a path, an open file or a pandas DataFrame, got {type(source).__name__}; wrap bytes "
            "in io.BytesIO, and build a curve from arrays with Curve.from_zero_rates and its like"
        )
    try:
        content = source.read()
    except UnicodeError as error:
        raise ValueError(f"the file was opened in the wrong encoding ({error}); open it with 'rb'") from None
    if not content:
        raise ValueError("found no rates: the open file is empty or has been read to its end; try seek(0)")
    return content
