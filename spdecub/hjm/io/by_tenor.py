"""Tables with a row for each tenor: one rate beside it, with or without a date, or a column for each date."""

from __future__ import annotations

import re

from spdecub.hjm.io import (
    cells,
    conventions,
    curve_names,
    dates,
    periods,
    pillars,
    series,
    tenor_units,
    tenors,
    titles,
)
from spdecub.hjm.io.quotes import Quotes, dates_of, rows_under
from spdecub.hjm.io.request import Request
from spdecub.hjm.io.rows import Row, is_number, is_value, is_worded_tenor
from spdecub.hjm.io.tenor_column import check_whole_tenors, find_tenor_column, no_tenors

_SDMX_VALUE = re.compile(r"obs[ _.]?value", re.IGNORECASE)  # As central banks' services name it.
_NO_HEADER = Row(0, [])


def read_row_per_tenor(
    rows: list[Row], request: Request, label_column: int | None = None, date_column: int | None = None
) -> Quotes:
    """The columns are given if they are known: that of the titles in `request.years`, and that of dates."""
    quotes = Quotes()
    count = len(rows)
    rows = [row for row in rows if not _is_parameter(row, request)]
    is_published_fit = len(rows) < count
    above, header, first, below = _parts(rows, request, label_column)
    notes = [row for row in rows if row.line < (below or [first])[0].line]
    below, wanted = curve_names.select(header, below, request, quotes.doubts)
    chosen = titles.chosen_columns(header, wanted)
    column = find_tenor_column(header, below, chosen) if label_column is None else label_column
    body = [row for row in below if _is_entry(row, column)]
    if date_column is None:
        date_column = _date_column(header, body, column)
    if date_column is not None:
        body = [row for row in body if not _is_summary(row, date_column, quotes.doubts)]
    if request.years:
        body = [row for row in body if row.cell(column) in request.years]
        maturities = [request.years[row.cell(column)] for row in body]
    else:
        body = _rows_of_tenors(body, column, date_column is not None, request.kind, quotes.doubts)
        check_whole_tenors(header, body, column)
        captions = _unit_captions(notes, header, column)
        maturities = _maturities(body, column, captions, quotes)
        if quotes.without_unit and not is_published_fit and all(years % 1 == 0 for years in maturities):
            quotes.doubts += _doubts_about_title(header.cell(column))
    if not body:
        raise no_tenors(rows)
    quotes.check_widths(header if header.cells else body[0], body)
    rate_columns = chosen or _rate_columns(header, body, column, request.kind)
    names = [header.cell(i) for i in rate_columns]
    # Units may stand in a row of their own, above or below the titles.
    quotes.titles = [row.cell(i) for row in above for i in rate_columns]
    quotes.take_notes(rows, header, body)
    of_rates = [conventions.labelled(row.cell(0), row.cell(i)) for row in above for i in rate_columns]
    for row in {row.cell(column): row for row in body}.values():
        quotes.descriptions.append(of_rates + conventions.described(header, row))

    if all(map(dates.is_date, names)):
        quotes.choice_of_curve = curve_names.how_to_choose(header, body, maturities, request, column)
        title_dates = dates.read_dates([(header.line, name) for name in names], request.date_order)
        for rate_column, day in zip(rate_columns, title_dates, strict=True):
            for row, maturity in zip(body, maturities, strict=True):
                quotes.add(day, maturity, row, rate_column)
        return quotes
    # Without titles, two numbers beside a label could as well be two rates on an unreadable date.
    labelled = any(cell and not is_value(cell) and not dates.is_date(cell) for cell in first.cells)
    unsure = labelled and not (header.cells or first.worded_tenors() or request.years)
    if len(rate_columns) > 1 or unsure:
        raise ValueError(
            f"line {first.line}: expected one rate beside the tenor, got {first.cells[:12]}; "
            + (
                f"choose among {titles.listed(names)} by adding title: None to columns="
                if request.years
                else f"choose with columns= among {titles.listed(names)}, or, if titles stand for tenors, "
                "pass columns={title: years}"
                if header.cells
                else "add a header, or separate the cells by semicolons if these are decimal commas"
            )
        )
    points = list(zip(dates_of(body, date_column, request.date_order), maturities, strict=True))
    quotes.choice_of_curve = curve_names.how_to_choose(header, body, points, request, column)
    quotes.doubts += curve_names.check_one_curve(header, body, points, request, column)
    # A zero rate counts from today, whatever instrument it was found from.
    if titles.kind_in_words(names[0]) not in ("zero", "discount"):
        late = periods.doubts_about_starts(header, body, points)
        if late and not chosen:
            raise ValueError(late[0])
        quotes.doubts += late
    if not chosen:
        quotes.doubts += _doubts_about_coupon(header, names[0])
    if not request.years:
        quotes.doubts += periods.doubts_about_ends(header, body, points)
    for row, (date, maturity) in zip(body, points, strict=True):
        quotes.add(date, maturity, row, rate_columns[0])
    return quotes


def _parts(
    rows: list[Row], request: Request, label_column: int | None
) -> tuple[list[Row], Row, Row, list[Row]]:
    """The rows of titles and units, the header among them, the first full entry, and all rows of entries."""

    def values_of(row: Row) -> list[int]:
        labelled = label_column is not None and row.cell(label_column) in request.years
        if label_column is not None and not labelled:
            return []
        return [i for i, cell in enumerate(row.cells) if is_value(cell) or i == label_column]

    complete = (i for i, row in enumerate(rows) if row.has_number() and len(values_of(row)) > 1)
    start = next((i for i in complete if not rows[i].is_comment()), None)
    if start is None:
        raise no_tenors(rows)
    first, values = rows[start], values_of(rows[start])
    # Rows above with a missing rate or a mistyped cell belong to the table, not to its header.
    while start > 0 and _continues(rows[start - 1], first, values):
        start -= 1
    above = [row for row in rows[:start] if any(map(row.cell, values[1:])) and not row.is_dated()]
    wanted = set() if request.years else set(request.titles)

    def merit(row: Row) -> tuple[int, bool, bool]:
        return len(wanted.intersection(row.cells)), titles.has_tenor_title(row), all(map(row.cell, values))

    header = max(reversed(above), key=merit, default=_NO_HEADER)
    return above, header, first, rows_under(header, rows[start:])


def _is_parameter(row: Row, request: Request) -> bool:
    """Whether the row holds a parameter of a published fit, such as EIOPA's ultimate forward rate."""
    label = next(filter(None, row.cells))
    is_filled = all(is_number(cell) or cells.is_missing(cell) for cell in row.cells if cell != label)
    return is_filled and label not in request.titles and series.kind_of(label) == "other"


def _continues(row: Row, first: Row, columns: list[int]) -> bool:
    """Whether a row just above the first complete one is an entry too."""
    if titles.has_tenor_title(row) or len(row.cells) <= columns[-1]:
        return False
    # "1 Month" over a rate, in a table that has its tenors elsewhere, is a title.
    if first.worded_tenors():
        columns = [i for i in columns if not (is_worded_tenor(row.cell(i)) and is_number(first.cell(i)))]
    return any(_has_damaged_rate(row, i) for i in columns) or any(
        is_value(cell) and re.fullmatch(r"\S+( \w+)?", cell) and cell[0] in "0123456789.-"
        for cell in map(row.cell, columns)
    )


def _is_entry(row: Row, column: int) -> bool:
    """Whether a row below the header is meant as a quote, not as a note."""
    label = row.cell(column)
    return (
        row.has_number()
        or (tenors.is_plain_tenor(label) and label[0].isdigit())
        or _has_damaged_rate(row, column)
    )


def _has_damaged_rate(row: Row, tenor_column: int) -> bool:
    """Whether a tenor stands beside something like "4.25*" or "#REF!"."""
    others = [cell for i, cell in enumerate(row.cells) if i != tenor_column and not dates.is_date(cell)]
    return is_worded_tenor(row.cell(tenor_column)) and any(
        re.match(r"#|-?\d+[.,]\d", cell) for cell in others
    )


def _is_summary(row: Row, date_column: int, doubts: list[str]) -> bool:
    """Whether the row has a word such as "Total" in place of its date."""
    if is_summary := re.fullmatch(r"\D+", label := row.cell(date_column)) is not None:
        doubts.append(f"line {row.line} was left out because {label!r} is not a date")
    return is_summary


def _date_column(header: Row, body: list[Row], tenor_column: int) -> int | None:
    """The column with the dates of the quotes, and not the dates on which they mature."""
    body = list(filter(Row.is_dated, body))
    first = body[0] if body else _NO_HEADER
    labels = {row.cell(tenor_column) for row in body}
    # A volume of 25000 looks like the number that a spreadsheet keeps for a date.
    serials = [i for i in first.where(dates.is_day_count) if not titles.is_never_a_rate(header.cell(i))]
    candidates = first.where(dates.date_readings) or serials
    counts = {}
    for i in candidates:
        if i == tenor_column or titles.is_tenor_title(header.cell(i)):
            continue
        if not pillars.are_maturities(body, i, tenor_column):
            counts[i] = len({row.cell(i) for row in body})
    one_curve = len(labels) == len(body) > 1

    def rank(i: int) -> tuple[bool, int, bool]:
        may_be_download = not one_curve and counts[i] == 1
        return may_be_download, counts[i], not pillars.is_valuation_title(header.cell(i))

    return min(counts, key=rank, default=None)


def _rows_of_tenors(body: list[Row], column: int, is_dated: bool, kind: str, doubts: list[str]) -> list[Row]:
    """Without the rows of other series. A label that looks like a damaged tenor stays, to be refused."""
    lines = {row.cell(column): row.line for row in reversed(body)}
    labels = sorted(titles.of_kind(lines, kind, doubts), key=lambda label: (lines[label], label))
    named = set(titles.naming_tenors(labels, body[0].line if body else 0))
    damaged = re.compile(r"#.*|" if is_dated else r"(?i)#.*|.*\d.*|inf|nan|n/a|")
    others = [
        label
        for label in labels
        if label not in named
        and (tenors.is_band(label) or tenors.is_unit_first(label) or not damaged.fullmatch(label))
    ]
    if others:
        doubts.append(
            f"the rows of {titles.listed(others)} (first on line {lines[others[0]]}) were left out because "
            "these name no single tenor; name the rows to read with columns={title: years}"
        )
    kept = set(labels) - set(others)
    return [row for row in body if row.cell(column) in kept]


def _unit_captions(above: list[Row], header: Row, column: int) -> list[str]:
    """Where the unit of bare tenors may stand: a row of units, their title, or a note above it."""
    return [
        row.cell(column) if row.line >= header.line else tenor_units.unit_in_note(row.cell(column))
        for row in reversed(above)
    ]


def _maturities(body: list[Row], column: int, captions: list[str], quotes: Quotes) -> list[float]:
    """The years of each row. The `captions` give the unit of bare tenors, unless a column gives each one."""
    labels = [row.cell(column) for row in body]
    if body and all(map(is_number, labels)):
        captions = [
            *captions,
            *{row.cell(column + 1) for row in body if _is_other_unit(row.cell(column + 1))},
        ]
        for i in body[0].where(lambda cell: cell.lower() in tenor_units.YEARS_PER):
            units = [row.cell(i).lower() for row in body]
            # One letter throughout, such as D for daily, is a unit only right after the tenor.
            if set(units) <= tenor_units.YEARS_PER.keys() and (i == column + 1 or len(set(units)) > 1):
                labels = [f"{row.cell(column)} {row.cell(i)}" for row in body]
    lines: dict[str, int] = {}
    for label, row in zip(labels, body, strict=True):
        lines.setdefault(label, row.line)
    years = titles.maturities(lines, captions)
    quotes.doubts += titles.check_one_series(years, min(lines.values(), default=0))
    if any(map(is_number, lines)) and titles.unit_of(captions) is None:
        quotes.without_unit = [*captions, body[0].cell(column + 1)]
    return [years[label] for label in labels]


def _doubts_about_title(title: str) -> list[str]:
    """An unknown title over whole numbers may be the name of their unit."""
    if not title or titles.is_tenor_title(title):
        return []
    return [f"the tenors under {title[:100]!r} were read as years; if they are, call them 'Tenor (years)'"]


def _doubts_about_coupon(header: Row, title: str) -> list[str]:
    """In a list of bonds and their prices, a mere "Rate" is the coupon."""
    has_prices = any("price" in cell.lower() for cell in header.cells)
    if not has_prices or not re.fullmatch(r"(?i)(interest[ _]?)?rate\W*", title):
        return []
    return [f"{title!r} beside a price may be a coupon; if it is a yield, pass columns={[title]}"]


def _is_other_unit(cell: str) -> bool:
    return cell.replace(" ", "").isalpha() and tenor_units.other_unit([cell]) is not None


def _rate_columns(header: Row, body: list[Row], tenor_column: int, kind: str) -> list[int]:
    """The columns of numbers, or the one among them whose title shows that it is meant."""
    titled = (header if header.cells else max(body, key=lambda row: len(row.where(bool)))).where(bool)
    numeric = [
        i
        for i in range(titled[-1] + 1)
        if i != tenor_column
        and not titles.is_tenor_title(header.cell(i))
        and not curve_names.is_curve_title(header.cell(i))
        and any(is_number(row.cell(i)) for row in body)
    ]
    columns = sorted(set(numeric) & set(titled)) or numeric
    if not columns:
        raise ValueError(
            f"found no rates beside the tenors, as in {body[0].cells[:12]} on line {body[0].line}"
        )
    rates = [i for i in columns if not titles.is_never_a_rate(header.cell(i))]
    # Beside a yield, the price may well be the discount factor that is asked for.
    if len(rates) == 1 and _is_title_of(header.cell(rates[0]), kind):
        return rates
    kinds = {i: titles.kind_in_words(header.cell(i)) for i in columns}
    observed = [i for i in columns if _SDMX_VALUE.fullmatch(header.cell(i))]
    of_kind = [i for i in columns if kinds[i] == kind] if all(kinds.values()) else []
    return observed or of_kind or columns


def _is_title_of(title: str, kind: str) -> bool:
    if kind == "discount":
        return titles.kind_in_words(title) == "discount"
    return titles.is_rate_title(title) or title.lower() == "value"
