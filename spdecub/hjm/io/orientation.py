"""Whether the tenors of a table run along a header or down a column."""

from __future__ import annotations

import itertools
import re
from collections import Counter

from spdecub.hjm.io import cells, dates, pillars, tenor_units, tenors, titles
from spdecub.hjm.io.by_date import read_row_per_date
from spdecub.hjm.io.by_tenor import read_row_per_tenor
from spdecub.hjm.io.quotes import Quotes
from spdecub.hjm.io.request import Request
from spdecub.hjm.io.rows import Row, is_number, is_value, is_worded_tenor
from spdecub.hjm.io.split_dates import with_whole_dates

_MOST_HEADER_ROWS = 60
_DATE_TITLE = re.compile(r"dat[eua]|day|time|period|month|fecha", re.IGNORECASE)


def find_quotes(rows: list[Row], request: Request) -> Quotes:
    """All quotes of the table."""
    quotes = _read(with_whole_dates(rows), request)
    if not quotes.by_date:
        raise ValueError("the table has no rates: all its cells are empty or marked as missing")
    if quotes.without_unit:
        for note in quotes.notes:
            unit = tenor_units.unit_in_note(note)
            if unit and tenor_units.stated_unit(unit) != 1:
                quotes.doubts.append(
                    f"the tenors were read as years, but a note says {note.strip()[:100]!r}; write them like "
                    "'3M' and '10Y'"
                )
    return quotes


def _read(rows: list[Row], request: Request) -> Quotes:
    if request.years:
        header = _header_of_titles(rows, request)
        if header is None:
            return read_row_per_tenor(rows, request, label_column=_column_of_titles(rows, request))
        return read_row_per_date(rows, header, request)
    table = pillars.find(rows)
    if table is not None:
        rows = pillars.with_tenors(rows, table, request)
        return read_row_per_tenor(rows, request, date_column=table.valuation)
    header = _header_of_tenors(rows, request)
    if header is None:
        return read_row_per_tenor(rows, request)
    return read_row_per_date(rows, header, request)


def _header_of_titles(rows: list[Row], request: Request) -> int | None:
    """The index of the row that holds the titles to which the caller gave maturities."""
    wanted, header, columns = set(request.titles), None, list[int]()
    has_dates = any(map(Row.is_dated, rows))
    in_one_column = not has_dates and len(wanted) in _titles_by_column(rows, wanted).values()
    for index, row in enumerate(rows):
        # Titles that all stand in one column may as well label rows, with their rates beside them.
        heads_rates = len(wanted) > 1 and titles.has_tenor_title(row)
        labels_row = in_one_column and row.has_number() and not heads_rates
        if wanted <= set(row.cells) and not row.is_dated() and not labels_row:
            header, columns = index, row.where(wanted.__contains__)  # An earlier one was a legend.
        elif row.has_number(columns):
            return header
    return None


def _titles_by_column(rows: list[Row], wanted: set[str]) -> Counter[int]:
    """How many of the `wanted` titles each column holds."""
    places = {(i, row.cells[i]) for row in rows for i in row.where(wanted.__contains__)}
    return Counter(column for column, _ in sorted(places))


def _column_of_titles(rows: list[Row], request: Request) -> int:
    """The column whose cells are the titles to which the caller gave maturities."""
    wanted = set(request.titles)
    counts = _titles_by_column(rows, wanted)
    if counts and max(counts.values()) == len(wanted):
        return counts.most_common(1)[0][0]
    absent = wanted.difference(*(row.cells for row in rows))
    if not absent:
        raise ValueError(f"found no rates under or beside all of the titles {titles.listed(request.titles)}")
    top = [row for row in rows[:_MOST_HEADER_ROWS] if not _is_entry(row)] or rows[:1]
    header = max(
        top, key=lambda row: (len(wanted & set(row.cells)), len(row.where(bool))), default=Row(0, [])
    )
    in_rows = counts and not wanted & set(header.cells)
    present = [row.cell(counts.most_common(1)[0][0]) for row in rows] if in_rows else header.cells
    raise ValueError(f"there is no column {min(absent)!r}; the titles are {titles.listed(present)}")


def _is_entry(row: Row) -> bool:
    """Whether the row belongs below a header: it starts with a date, or has a rate."""
    numbers = [cells.number(cell) or 0.0 for cell in row.cells if is_number(cell)]
    is_header = len(numbers) > 1 and tenors.are_round(numbers) and not row.is_dated()
    return dates.is_date(row.cells[0]) or (bool(numbers) and not is_header)


def _header_of_tenors(rows: list[Row], request: Request) -> int | None:
    """The index of the row whose titles are tenors, or None if the tenors run down a column."""
    above: list[int] = []
    has_dates = follows_dated = False
    for index, row in enumerate(rows):
        if not row.is_dated():
            if row.worded_tenors() > 1 or not any(map(dates.is_date, row.cells)):
                above, follows_dated = [*above[-_MOST_HEADER_ROWS:], index], False
            continue
        if follows_dated:
            continue
        has_dates = follows_dated = True
        columns = row.where(lambda cell: not dates.is_date(cell))
        headers = [i for i in above if not _heads_column_of_tenors(rows[i], row)]
        found = {i: named for i in headers if (named := _tenors_over(rows, i, columns, above))}
        several = any(len(set(named.values())) > 1 for named in found.values())
        is_entry = row.worded_tenors() or any(
            titles.is_tenor_title(rows[i].cell(column)) for i in above for column in row.where(is_number)
        )
        if found and (several or not is_entry):
            return _best_header(rows, found, request)
        # Only a dated row that stands alone can be a note above the header.
        if is_entry or all(map(Row.is_dated, rows[index + 1 : index + 3])):
            return None
    return None if has_dates else _header_without_dates(rows)


def _header_without_dates(rows: list[Row]) -> int | None:
    for index, (row, below) in enumerate(itertools.pairwise(rows)):
        if _heads_column_of_tenors(row, below):
            continue
        if len(below.where(is_value)) > 1 and not below.worded_tenors():
            numbers = row.where(is_number)
            labelled = len(numbers) > 1 and numbers[0] > 0 and titles.is_tenor_title(row.cell(numbers[0] - 1))
            named = row.worded_tenors() + len(row.where(tenors.is_band))
            if named > 1 or (labelled and not is_value(below.cell(numbers[0] - 1))):
                return index
    return None


def _heads_column_of_tenors(row: Row, below: Row) -> bool:
    """Whether the row is like "Tenor,Y1,Y2", in which Y1 and Y2 are names of curves."""
    worded = [cell for cell in row.cells if is_worded_tenor(cell)]
    if not worded or not all(map(tenors.is_unit_first, worded)):
        return False
    others = [row.cell(i) for i in below.where(is_value) if row.cell(i) not in worded]
    return any(map(titles.is_tenor_title, others)) if below.is_dated() else bool(others)


def _tenors_over(rows: list[Row], index: int, columns: list[int], above: list[int]) -> dict[int, float]:
    """The tenors that a row names over these columns, if it can be a header."""
    row = rows[index]
    named = {i: years for i in columns if (years := tenors.tenor(row.cell(i))) is not None}
    if not named or any(is_worded_tenor(row.cell(i)) for i in named):
        return named
    # Bare numbers may as well be rates whose date is damaged, their means, or a count of decimals.
    numbers = list(named.values())
    corner = " ".join(cell for cell in row.cells if cell and not is_number(cell))
    under_units = index > 0 and any(tenor_units.unit_alone(rows[index - 1].cell(i)) for i in named)
    may_repeat = under_units and _DATE_TITLE.search(corner)  # As in 1 month and 1 year.
    if (len(set(numbers)) < len(numbers) and not may_repeat) or re.search(r"\d", corner):
        return {}
    if titles.has_tenor_title(row) or (_DATE_TITLE.search(corner) and "updat" not in corner.lower()):
        return named
    has_titles_above = any(
        all(rows[i].cell(column) and not is_number(rows[i].cell(column)) for column in named)
        and len({rows[i].cell(column) for column in named}) == len(named)
        for i in above
        if i < index
    )
    is_spread_out = numbers == sorted(numbers) and numbers[-1] > 3 * numbers[0]
    if has_titles_above:
        return named if not corner and len(named) > 2 and tenors.are_round(numbers) and is_spread_out else {}
    return named if tenors.are_round(numbers) or is_spread_out else {}


def _best_header(rows: list[Row], found: dict[int, dict[int, float]], request: Request) -> int:
    """The fullest of the rows that name tenors. Rows that spell them out must agree."""

    def merit(index: int) -> tuple[bool, bool, int, int, bool]:
        row, worded = rows[index], rows[index].worded_tenors()
        in_years = any(tenor_units.stated_unit(cell) == 1 for cell in row.cells if cells.number(cell) is None)
        return (
            set(request.titles) <= set(row.cells),
            worded > 1,
            len(set(found[index].values())),
            worded,
            in_years,
        )

    best = max(found, key=merit)
    for index, named in found.items():
        shared = [i for i in named.keys() & found[best].keys() if is_worded_tenor(rows[index].cell(i))]
        differ = [i for i in sorted(shared) if abs(named[i] - found[best][i]) > 0.03 * named[i] + 0.01]
        if len({named[i] for i in shared}) > 1 and differ and not request.titles:
            problem = f"and those of line {rows[index].line} name different tenors"
            raise titles.unclear([rows[best].cell(i) for i in differ], rows[best].line, problem)
    return best
