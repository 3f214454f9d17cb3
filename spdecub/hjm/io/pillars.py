"""Tables that give each quote's maturity as a date, beside the date of valuation."""

from __future__ import annotations

import re
from typing import NamedTuple

from spdecub.hjm.io import dates, tenor_units, tenors, titles
from spdecub.hjm.io.request import Request
from spdecub.hjm.io.rows import Row, is_number, is_worded_tenor

_VALUATION = re.compile(
    r"valuation|(val|curve|pricing|trade|quote|cob|business)[ _.-]?(date|dt)|stichtag|bewertung",
    re.IGNORECASE,
)
_AS_OF = re.compile(r"as[ _-]?(of|at)|today", re.IGNORECASE)  # These may also date the download.
_PLAIN_DATE = re.compile(
    r"|((obs|observation|ref|reference)[ _]?)?(dat[ea]|datum|fecha|day|time[ _]?period)|日付|日期|基準日",
    re.IGNORECASE,
)
_MATURITY = re.compile(
    r"pillar|node|expir|f[aä]e?llig|vencim|^(end|mat|payment)([ _.]?(date|dt))?$", re.IGNORECASE
)
_MOST_TITLE_ROWS = 3
_AGEING = 0.2  # A "10Y" bond may have nine years left.


class Table(NamedTuple):
    """A header, and its columns of dates."""

    header: Row
    valuation: int
    maturity: int


def is_valuation_title(title: str) -> bool:
    return _VALUATION.search(title) is not None


def is_maturity_title(title: str) -> bool:
    return titles.is_tenor_title(title) or _MATURITY.search(title) is not None


def is_about(span: float, years: float, share: float = _AGEING) -> bool:
    """Whether a time between dates fits a tenor."""
    return span > 0 and abs(span - years) < share * years + 0.02


def are_maturities(entries: list[Row], column: int, tenor_column: int) -> bool:
    """Whether each date has one of several tenors, or lies its tenor after another date of its row."""
    pairs = {(row.cell(column), row.cell(tenor_column)) for row in entries}
    if len({day for day, _ in pairs}) == len(pairs) and len({label for _, label in pairs}) > 1:
        return True
    starts = [start for start in entries[0].where(dates.is_date) if start != column]
    return any(_spans_agree(entries, tenor_column, start, column) for start in starts)


def find(rows: list[Row]) -> Table | None:
    """The table whose maturities are given as dates alone, if the rows hold one."""
    first = next((i for i, row in enumerate(rows) if row.is_dated() and len(row.where(dates.is_date)) > 1), 0)
    above = [index for index, row in enumerate(rows[:first]) if not row.where(dates.is_date)]
    for index in reversed(above[-_MOST_TITLE_ROWS:]):
        header = rows[index]
        if header.has_number() or header.worded_tenors():
            break
        entries = [row for row in rows[index + 1 :] if row.is_dated() and not row.is_comment()]
        columns = _columns(header, rows[first], entries)
        if columns and not _has_tenors(header, entries, *columns):
            return Table(header, *columns)
    return None


def _columns(header: Row, first: Row, entries: list[Row]) -> tuple[int, int] | None:
    """The columns of the dates of valuation and of maturity, if their titles leave no doubt."""
    dated = {column: header.cell(column) for column in first.where(dates.is_date)}
    ends = [i for i, title in dated.items() if is_maturity_title(title)]
    plain = [i for i, title in dated.items() if _PLAIN_DATE.fullmatch(title)]
    starts = [i for i, title in dated.items() if is_valuation_title(title) and i not in ends]
    as_of = [i for i, title in dated.items() if _AS_OF.search(title) and i not in ends]
    if len(ends) == 1:
        starts = starts or plain + as_of
        if starts and all(row.cell(i) == row.cell(starts[0]) for row in entries for i in starts):
            return starts[0], ends[0]
    starts = starts or as_of
    if not ends and len(starts) == len(plain) == 1:
        # A mere "Date" is that of maturity if a valuation date has several, and they come after it.
        pairs = {(row.cell(starts[0]), row.cell(plain[0])) for row in entries}
        later = sum(max(_years_between(*pair), default=0) > 0 for pair in pairs)
        if len(pairs) > len({start for start, _ in pairs}) and 2 * later >= len(pairs):
            return starts[0], plain[0]
    return None


def _has_tenors(header: Row, entries: list[Row], start: int, end: int) -> bool:
    """Whether a column is titled as one of tenors, or agrees with the dates as a curve's name would not."""
    if any(is_worded_tenor(row.cell(end)) for row in entries):
        return True  # A date among them may be the name of a future, or a tenor that a spreadsheet changed.
    for column, title in enumerate(header.cells):
        if column in (start, end) or titles.is_rate_title(title):
            continue
        if titles.is_tenor_title(title) and any(tenors.tenor(row.cell(column)) for row in entries):
            return True
        if _spans_agree(entries, column, start, end):
            return True
    return False


def _spans_agree(entries: list[Row], tenor_column: int, start: int, end: int) -> bool:
    """Whether most rows have a tenor that is about the time between their two dates."""
    agreeing = 0
    for row in entries:
        label = row.cell(tenor_column)
        years = tenors.tenor(label)
        if years is None:
            continue
        share = 0.02 if is_number(label) else _AGEING  # A bare number that is farther off may be a rate.
        spans = _years_between(row.cell(start), row.cell(end))
        agreeing += any(is_about(span, years, share) for span in spans)
    return 2 * agreeing > len(entries)


def _years_between(start: str, end: str) -> list[float]:
    """In each order of day and month that fits both."""
    starts, ends = dates.date_readings(start), dates.date_readings(end)
    return [(ends[order] - starts[order]).days * tenor_units.DAY for order in starts if order in ends]


def with_tenors(rows: list[Row], table: Table, request: Request) -> list[Row]:
    """With actual days, as in "731D", in place of the dates of maturity.

    The dates of valuation are written out too, since it may be a maturity that settles their order.
    """
    header, start, end = table
    entries = [row for row in rows if row.line > header.line and _is_entry(row, start, end)]
    _check_for_rates(header, entries, request)
    cells = [(row.line, row.cell(i)) for row in entries for i in (start, end)]
    found = dates.read_dates(cells, request.date_order)
    new = {row.line: {end: "Tenor"} for row in rows if row.cells == header.cells}
    for row, valuation, maturity in zip(entries, found[::2], found[1::2], strict=True):
        if maturity < valuation:
            raise ValueError(
                f"line {row.line}: the maturity {maturity} comes before the valuation date {valuation}; "
                "remove the row, or write the years in full"
            )
        new[row.line] = {start: str(valuation), end: f"{(maturity - valuation).days}D"}
    return [row.replace(new.get(row.line, {})) for row in rows]


def _check_for_rates(header: Row, entries: list[Row], request: Request) -> None:
    """A list of bonds and their prices has the same dates as a curve."""
    numeric = [
        title for i, title in enumerate(header.cells) if any(is_number(row.cell(i)) for row in entries)
    ]
    is_chosen = any(title in request.titles for title in numeric)
    if all(map(titles.is_never_a_rate, numeric)) and not is_chosen and request.kind != "discount":
        raise ValueError(
            f"line {header.line}: none of the titles {titles.listed(numeric)} names a rate; if one is over "
            f"rates, say so, as by columns={numeric[-1:]}"
        )


def _is_entry(row: Row, start: int, end: int) -> bool:
    if row.is_comment():
        return False
    return dates.is_date(row.cell(end)) or (dates.is_date(row.cell(start)) and row.has_number())
