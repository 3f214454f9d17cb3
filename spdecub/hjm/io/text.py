"""The rows of a text file, and its delimiter."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterator

from spdecub.hjm.io import cells, dates, tenors
from spdecub.hjm.io.rows import Row, check_shape, plain, trimmed

_DELIMITERS = ";\t|, "
# Between spaces, a date stays whole, and a unit or a percent sign stays with its number, as does the # of a
# comment with its first word.
_MONTH = r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_SPACED_CELL = re.compile(
    rf'^# +\S+|"[^"]*"|(?:\d\d? {_MONTH}|{_MONTH} \d\d?),? \d{{4}}(?=\s|$)'
    r"|\d\S* (?:[^\W\d]+|%)(?= |$)(?<! NA)(?<! ND)|\S+"
)
_QUOTED_BORDER = re.compile(r'"[;|, ]"')  # Inside a cell, it shows that the delimiter is another.
_SAMPLED_LINES, _SAMPLED_CHARACTERS = 200, 20_000


def text_rows(text: str) -> list[Row]:
    """Split with the delimiter that makes most sense of the first lines."""
    if text.startswith("<"):
        raise ValueError("the file is HTML or XML; save the table as CSV")
    lines = io.StringIO(plain(text), newline=None).readlines()
    sample = [line[:_SAMPLED_CHARACTERS] for line in lines[:_SAMPLED_LINES]]
    rows = list(_split(lines, _delimiter(sample)))
    check_shape(rows)
    return rows


def _split(lines: list[str], delimiter: str) -> Iterator[Row]:
    for line, record in _records(lines, delimiter):
        cleaned = [trimmed(cell) for cell in record]
        if any(cleaned):
            yield Row(line, cleaned)


def _records(lines: list[str], delimiter: str) -> list[tuple[int, list[str]]]:
    if delimiter == " ":
        return [(line, _SPACED_CELL.findall(text.rstrip())) for line, text in enumerate(lines, 1)]
    try:
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
        return [(reader.line_num, record) for record in reader]
    except csv.Error:
        # A stray quotation mark must not swallow the lines after it.
        cell = re.compile(rf'( *"[^"]*" *|[^{delimiter}]*)[{delimiter}]')
        return [(line, cell.findall(text.rstrip("\n") + delimiter)) for line, text in enumerate(lines, 1)]


def _delimiter(lines: list[str]) -> str:
    rows = {
        delimiter: [row for row in _split(lines, delimiter) if not any(map(_QUOTED_BORDER.search, row.cells))]
        for delimiter in _DELIMITERS
    }
    senses = {delimiter: [sense for sense in map(_sense, rows[delimiter]) if sense] for delimiter in rows}
    # Spaces also find numbers inside the text of cells, so they give way to a mark that is as common.
    if any(2 * len(senses[mark]) > len(senses[" "]) for mark in ";\t|"):
        senses[" "] = []
    if any(senses.values()):
        return max(senses, key=lambda delimiter: sum(senses[delimiter]))
    # Each row has one value at most, beside a label.
    return max(rows, key=lambda mark: sum(row.has_number() for row in rows[mark] if len(row.cells) > 1))


def _sense(row: Row) -> int:
    """How many more cells of a row are values than are digits in a muddle; 0 for a note."""
    with_digits = [cell for cell in row.cells if re.search(r"\d", cell) and not cell.endswith(",")]
    values = sum(
        cells.number(cell) is not None or tenors.is_plain_tenor(cell) or bool(dates.date_readings(cell))
        for cell in with_digits
    )
    return max(0, 2 * values - len(with_digits)) if values > 1 else 0
