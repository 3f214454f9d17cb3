"""Rows of cleaned text: the one form that files, workbooks and data frames are brought into."""

from __future__ import annotations

import datetime
import re
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import numpy as np

from spdecub.hjm.io import cells, dates, tenors

_PLAIN_CHARACTERS = {
    **{ord(dash): "-" for dash in "−‐‑‒–—"},
    **{ord(invisible): "" for invisible in "\ufeff\u200b\u200e\u200f\u202a\u202c\u2060\xad\x1a\x00"},
    **{wide: chr(wide - 0xFEE0) for wide in range(0xFF01, 0xFF5F)},
}
_MOST_COLUMNS = 2**15
_COMMENT = re.compile(r"//|#(?!#+$|[A-Z/0]+[!?]?$)")  # But not a spreadsheet's #### or #REF!.


class Row(NamedTuple):
    """The cells of a row that is not empty, and its line in the file."""

    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    def where(self, holds: Callable[[str], object]) -> list[int]:
        return [column for column, cell in enumerate(self.cells) if holds(cell)]

    def replace(self, new: Mapping[int, str]) -> Row:
        """With `new` cells in some columns."""
        return Row(self.line, [new.get(column, cell) for column, cell in enumerate(self.cells)])

    def has_number(self, columns: Iterable[int] | None = None) -> bool:
        return any(map(is_number, self.cells if columns is None else map(self.cell, columns)))

    def is_dated(self) -> bool:
        """Whether the row has a date and a number. Such a row is never a header."""
        return any(map(dates.is_date, self.cells)) and self.has_number()

    def is_comment(self) -> bool:
        return _COMMENT.match(self.cells[0]) is not None

    def worded_tenors(self) -> int:
        """How many different tenors the row spells out."""
        return len({tenors.tenor(cell) for cell in self.cells if is_worded_tenor(cell)})


def is_number(cell: str) -> bool:
    """Whether the cell holds a number that is not a date, as 20240315 is."""
    return cells.number(cell) is not None and not dates.is_date(cell)


def is_worded_tenor(cell: str) -> bool:
    """Whether the cell names a tenor in a way that no rate is written."""
    return cells.number(cell) is None and tenors.tenor(cell) is not None and not dates.is_date(cell)


def is_value(cell: str) -> bool:
    return is_number(cell) or is_worded_tenor(cell)


def plain(text: str) -> str:
    """With plain dashes and digits, and without invisible characters."""
    return text if text.isascii() and text.isprintable() else text.translate(_PLAIN_CHARACTERS)


def trimmed(cell: str) -> str:
    """Without surplus spaces, and without the quotation marks that force a spreadsheet to keep text."""
    return " ".join(cell.split()).removeprefix('="').strip("\"'“” ")


def as_cell(value: object) -> str:
    """A value of a workbook or a data frame as a file would have it; numbers keep all their digits."""
    if isinstance(value, float | np.floating):
        return str(value).removesuffix(".0")
    if isinstance(value, datetime.date):
        return value.isoformat()[:10]
    return "" if value is None else trimmed(plain(str(value)))


def rectangle(records: Iterable[tuple[int, list[str]]]) -> list[Row]:
    """Rows of one width, from (line, cells) pairs in which empty cells at the end mean nothing."""
    rows = [Row(line, record) for line, record in records if any(record)]
    width = check_shape(rows)
    return [Row(row.line, row.cells + [""] * (width - len(row.cells))) for row in rows]


def check_shape(rows: list[Row]) -> int:
    """The greatest width. Work grows with width times height, so that must be in step with the content."""
    widths = [len(row.cells) for row in rows]
    widest = max(widths, default=0)
    if widest > _MOST_COLUMNS:
        raise ValueError(f"a line has {widest:,} cells, and the limit is {_MOST_COLUMNS:,}")
    if widest * len(rows) > 20 * sum(widths) + 1_000_000:
        raise ValueError(
            f"line {rows[widths.index(widest)].line} has {widest} cells, far more than the others; keep "
            "only the table"
        )
    return widest
