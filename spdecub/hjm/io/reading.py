"""Yield curves from files, workbooks and data frames."""

from __future__ import annotations

import datetime
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from spdecub.hjm.curves.curve import Curve
from spdecub.hjm.io import decoding, titles
from spdecub.hjm.io.history import History
from spdecub.hjm.io.orientation import find_quotes
from spdecub.hjm.io.request import Columns, Request
from spdecub.hjm.io.sources import Source, name_of, rows_of

_MOST_WARNINGS = 10


def read_curve(
    path: Source,
    *,
    kind: str,
    date: str | datetime.date | None = None,
    compounding: str | int | None = None,
    unit: str | None = None,
    columns: Columns | None = None,
    sheet: str | int | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
) -> Curve:
    """Read one curve from a table with a row per date, or with a row per tenor.

    Args:
        path: A CSV file or an .xlsx workbook, by its path or open as text or bytes, or a pandas DataFrame or
            Series. An open file is read from where it stands and is left open.
        kind: "par" for par yields, "zero" for zero rates, "forward" for instantaneous forward rates,
            "discount" for discount factors.
        date: A date or "YYYY-MM-DD"; by default the latest date that has quotes.
        compounding: As for `Curve`; by default what the titles of the rates state, or else "semiannual" for
            par yields and "continuous" for others.
        unit: "percent", "decimal" or "bp". By default rates are in percent, with a warning if they look
            otherwise, and discount factors are decimals. A cell with a percent sign is always in percent.
        columns: The titles of the columns of rates to read, if not all; or a dict from each title to its
            maturity in years, whatever the title says. The dict's titles may also label rows; a title
            with None then chooses among several columns of rates. If a column names several curves, a name
            from it, given like a title, chooses the rows of that curve.
        sheet: The name of a workbook's sheet, or its position from 0; by default the only one with a table.
        date_order: "dmy", "mdy" or "ymd", if no row of the file settles what 01/02/2024 means.
        encoding: The text encoding, if not the one that charset-normalizer detects.

    Returns:
        The curve through that day's quotes.

    Raises:
        ValueError: If the table cannot be read, or can be read in two ways.

    Examples:
        >>> import io
        >>> file = io.StringIO("Date,short,long\\n2024-03-15,4.85,4.02\\n")
        >>> curve = hjm.read_curve(file, kind="zero", columns={"short": 1, "long": 10})
        >>> print(f"{curve.zero_rate(10):.2%}")
        4.02%
    """
    day, request = _day("date", date), Request(kind, compounding, unit, columns, date_order)
    with _history(path, request, sheet, encoding) as history:
        return history.curve(history.choose(day))


def read_history(
    path: Source,
    *,
    kind: str,
    start: str | datetime.date | None = None,
    end: str | datetime.date | None = None,
    compounding: str | int | None = None,
    unit: str | None = None,
    columns: Columns | None = None,
    sheet: str | int | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
) -> tuple[list[datetime.date], list[Curve]]:
    """Read the curve of every date that has quotes.

    `start` and `end` limit the dates, both inclusive. The other arguments are those of `read_curve`.

    Returns:
        The dates, oldest first, and the curve of each.

    Examples:
        >>> import io
        >>> file = io.StringIO("Month,1Y,10Y\\n202401,4.7,3.9\\n202402,5.0,4.2\\n")
        >>> dates, curves = hjm.read_history(file, kind="zero")
        >>> print(dates[-1], f"{curves[-1].zero_rate(1):.2%}")
        2024-02-29 5.00%
    """
    first, last = _day("start", start), _day("end", end)
    with _history(path, Request(kind, compounding, unit, columns, date_order), sheet, encoding) as history:
        dates = history.between(first, last)
        return dates, [history.curve(day) for day in dates]


@contextmanager
def _history(
    source: Source, request: Request, sheet: str | int | None, encoding: str | None
) -> Iterator[History]:
    """The source's history. Errors and warnings about it carry the source's name."""
    name, doubts, detected = name_of(source), [], None
    try:
        rows, detected = rows_of(source, sheet, encoding, request.titles)
        quotes = find_quotes(rows, request)
        if detected in decoding.CODE_PAGES:
            quotes.doubts += map(_doubt_about_unit, filter(_may_be_garbled, quotes.without_unit))
        history = History(quotes, request)
        doubts = history.doubts
        yield history
    except ValueError as error:
        raise ValueError(_message(name, str(error), detected)) from None
    finally:
        if len(doubts) > _MOST_WARNINGS:  # Those about the unit come last.
            half = _MOST_WARNINGS // 2
            doubts[half:-half] = [f"{len(doubts) - 2 * half} more warnings are not shown"]
        for doubt in doubts:
            warnings.warn(_message(name, doubt, detected), stacklevel=4)


def _may_be_garbled(cell: str) -> bool:
    """A wrong code page turns an East Asian word for "months" into other foreign letters."""
    return re.search(r"[^\x00-\x7f]{2}", cell) is not None and not titles.is_tenor_title(cell)


def _doubt_about_unit(cell: str) -> str:
    return f"the tenors were read as years, since {cell!r} names no unit"


def _message(name: str, problem: str, detected: str | None) -> str:
    """Any problem may be that of a wrong code page."""
    if detected in decoding.CODE_PAGES:
        problem += f". The text was taken to be {detected}; pass encoding= to correct or confirm that"
    return f"{name}: {problem}"


def _day(name: str, date: str | datetime.date | None) -> datetime.date | None:
    """Through text, which also serves the dates of NumPy and pandas."""
    if date is None:
        return None
    try:
        return datetime.datetime.fromisoformat(str(date)).date()
    except ValueError:
        raise ValueError(f"{name} must be a date or a string like '2023-09-01', got {date!r}") from None
