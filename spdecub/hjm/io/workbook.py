"""The rows of a sheet of an Excel workbook.

openpyxl reads it because it gives each cell's format: 4.25 % is stored as 0.0425, and only the format tells.
"""

from __future__ import annotations

import io
import itertools
import re
import threading
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from numbers import Integral
from typing import TYPE_CHECKING

from spdecub._locks import fork_safe
from spdecub.hjm.io import dates, tenor_units
from spdecub.hjm.io.rows import Row, as_cell, is_value, rectangle

if TYPE_CHECKING:
    from openpyxl import Workbook
    from openpyxl.cell.read_only import ReadOnlyCell

_FILTERING = fork_safe(threading.Lock())  # two threads would each restore the other's filter for good
SIGNATURE = b"PK\x03\x04"
_MOST_BYTES = 2**29
_MOST_ROWS = 2**20  # Excel's own limit
_FORMAT_PART = re.compile(r'"[^"]*"|\[[^]]*\]|[\\_*]?.')
# A percent sign that is only shown. In "_%" it is not even that: it sets the width of a space.
_SHOWN_PERCENT = re.compile(r'\\%|("|\[\$) *%')
_SHOWN_UNIT = re.compile(r"(?:General|[0#]+(?:\.[0#]+)?)(\w+)")  # The format 0"M" shows 3 as 3M.


def workbook_rows(content: bytes, sheet: str | int | None) -> list[Row]:
    """The rows of the named sheet, or of the only visible one that holds a table."""
    _check_archive(content)
    with _opened(content, formulas=False) as book:
        names = [each.title for each in book.worksheets]
        visible = [each.title for each in book.worksheets if each.sheet_state == "visible"]
        if sheet is None:
            tables = [name for name in visible if _has_table(book, name)] if len(visible) > 1 else visible
    if sheet is None:
        if len(tables) > 1:
            raise ValueError(f"several sheets hold numbers; choose with sheet= among {tables}")
        if not tables:
            raise ValueError(f"found no rates on any visible sheet; the sheets are {names}")
        return _rows(content, tables[0])
    if isinstance(sheet, Integral) and -len(names) <= int(sheet) < len(names):
        return _rows(content, names[int(sheet)])
    if sheet not in names:
        raise ValueError(f"there is no sheet {sheet!r}; the sheets are {names}")
    return _rows(content, str(sheet))


def _rows(content: bytes, name: str) -> list[Row]:
    records, blanks = {}, {}
    with _opened(content, formulas=False) as book:
        for line, row in _lines(book, name):
            records[line] = list(map(_text, row))
            blanks[line] = [i for i, cell in enumerate(row) if _may_lack_result(cell)]
    if any(blanks.values()):
        # A formula that was never calculated must not pass for a missing quote.
        with _opened(content, formulas=True) as book:
            for line, row in _lines(book, name):
                for column in blanks[line]:
                    if row[column].value is not None:
                        records[line][column] = "#a formula without a saved result"
    return rectangle(records.items())


def _has_table(book: Workbook, name: str) -> bool:
    """Whether there are numbers beside tenors, dates or other numbers, or several numbers in all."""
    rows_of_numbers = 0
    for line, record in _lines(book, name):
        row = Row(line, list(map(_text, record)))
        rows_of_numbers += row.has_number()
        paired = row.has_number() and len(row.where(lambda cell: is_value(cell) or dates.is_date(cell))) > 1
        if paired or rows_of_numbers > 2:
            return True
    return False


def _lines(book: Workbook, name: str) -> Iterator[tuple[int, tuple[ReadOnlyCell, ...]]]:
    sheet = book[name]
    sheet.reset_dimensions()  # Some programs state too small a range.
    return ((line, row) for line, row in enumerate(itertools.islice(sheet.rows, _MOST_ROWS), 1) if row)


def _text(cell: ReadOnlyCell) -> str:
    if cell.value is None or cell.data_type != "n":
        return as_cell(cell.value)
    if "%" in cell.number_format:
        parts = _parts_for_numbers(cell.number_format)
        if "%" in parts:
            return f"{Decimal(str(cell.value)).scaleb(2):f}%"
        if any(map(_SHOWN_PERCENT.match, parts)):
            return f"{as_cell(cell.value)}%"
    shown = _SHOWN_UNIT.fullmatch(re.sub(r'["\\ ]', "", cell.number_format))
    if shown and shown[1].lower() in tenor_units.YEARS_PER:
        return f"{as_cell(cell.value)}{shown[1]}"
    return as_cell(cell.value)


def _parts_for_numbers(number_format: str) -> list[str]:
    """The first two sections of a format. The third is for zero and the fourth for text."""
    parts = _FORMAT_PART.findall(number_format)
    ends = [index for index, part in enumerate(parts) if part == ";"]
    return parts[: ends[1]] if len(ends) > 1 else parts


def _may_lack_result(cell: ReadOnlyCell) -> bool:
    return cell.value is None and cell.data_type == "n" and hasattr(cell, "row")


def _check_archive(content: bytes) -> None:
    try:
        members = zipfile.ZipFile(io.BytesIO(content)).infolist()
    except Exception:  # A damaged archive fails in any number of ways.
        members = []
    if not any(member.filename.endswith("workbook.xml") for member in members):
        raise ValueError(
            "the file is an archive, but not a whole .xlsx workbook; save the table as CSV or .xlsx"
        )
    if (size := sum(member.file_size for member in members)) > _MOST_BYTES:
        raise ValueError(
            f"the workbook unpacks to {size >> 20} MiB, and the limit is {_MOST_BYTES >> 20}; save the table "
            "as CSV"
        )


@contextmanager
def _opened(content: bytes, *, formulas: bool) -> Iterator[Workbook]:
    try:
        import openpyxl
    except ImportError:
        raise ValueError(
            "reading a workbook needs openpyxl: pip install 'spdecub[excel]', or save the table as CSV"
        ) from None
    try:
        with _FILTERING, warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # They concern styles and extensions.
            yield openpyxl.load_workbook(
                io.BytesIO(content), read_only=True, data_only=not formulas, keep_links=False
            )
    except Exception as error:  # Sheets are parsed as they are read, and damage shows in any number of ways.
        raise ValueError(f"the workbook cannot be read ({error!r}); save it again, or as CSV") from error
