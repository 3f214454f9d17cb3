"""The quotes that were found in a table."""

from __future__ import annotations

import datetime
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from spdecub.hjm.io import cells
from spdecub.hjm.io.dates import read_dates
from spdecub.hjm.io.rows import Row


class Quote(NamedTuple):
    """A rate or a discount factor as it stands in the file."""

    maturity: float
    value: float
    has_percent_sign: bool
    line: int


@dataclass
class Quotes:
    """The quotes by date (None if there are no dates), their titles, and doubts that the user should hear."""

    by_date: dict[datetime.date | None, list[Quote]] = field(default_factory=dict)
    titles: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    descriptions: list[list[str]] = field(default_factory=list)
    """For each series that was read, the cells that describe it."""
    notes: list[str] = field(default_factory=list)
    """The rows around the quotes, which may speak of other series too."""
    choice_of_curve: str = ""
    """How to choose a curve, if the table seems to hold several."""
    without_unit: list[str] = field(default_factory=list)
    """If bare tenors were taken for years, the cells in which no unit was found."""

    def add(self, date: datetime.date | None, maturity: float, row: Row, column: int) -> None:
        cell = row.cell(column)
        value = cells.number(cell)
        if value is not None:
            self.by_date.setdefault(date, []).append(Quote(maturity, value, "%" in cell, row.line))
        elif not cells.is_missing(cell):
            raise ValueError(
                f"line {row.line}, column {column + 1}: {cell[:100]!r} is not a rate; write a number, or "
                "leave the cell empty"
            )

    def take_notes(self, rows: list[Row], header: Row, body: list[Row]) -> None:
        """Keep the rows of text, and doubt a header that comes again under a new caption."""
        start, entries = (body or [header])[0].line, {row.line for row in body}
        for row in rows:
            is_text = row.line < start or (row.line not in entries and not row.has_number())
            if is_text and row.cells != header.cells:
                self.notes.append(" ".join(row.cells))
        first_captions = [row.cells for row in rows if row.line < header.line]
        for caption, row in itertools.pairwise(rows):
            is_repeat = row.line > start and row.cells == header.cells
            if is_repeat and len(caption.where(bool)) == 1 and caption.cells not in first_captions:
                self.doubts.append(
                    f"the table under {''.join(caption.cells)[:100]!r} on line {caption.line} was read as "
                    "part of the one above; keep one curve in a file"
                )
                return

    def check_widths(self, header: Row, body: list[Row]) -> None:
        """A cell too many or too few would put rates under the wrong tenor."""
        width = header.where(bool)[-1] + 1
        for row in body:
            if any(cells.number(cell) is not None for cell in row.cells[width:]):
                raise ValueError(
                    f"line {row.line} has more cells than the {width} of line {header.line}; give every "
                    "column a title, and separate the cells by semicolons if rates have decimal commas"
                )
        short = next((row for row in body if 1 < len(row.cells) < width), None)
        if short is not None:
            self.doubts.append(
                f"line {short.line} has {len(short.cells)} cells where line {header.line} has {width}; the "
                "last ones were taken to be missing"
            )


def dates_of(body: list[Row], column: int | None, date_order: str | None) -> Sequence[datetime.date | None]:
    """The date of each row, or None for each if no column has dates."""
    if column is None:
        return [None] * len(body)
    return read_dates([(row.line, row.cell(column)) for row in body], date_order)


def rows_under(header: Row, rows: list[Row]) -> list[Row]:
    """The rows that are neither comments nor repeats of the header."""
    return [row for row in rows if row.cells != header.cells and not row.is_comment()]
