"""Tables with a row for each date, under a header of tenors."""

from __future__ import annotations

import datetime
import itertools
import re
from collections.abc import Sequence

from spdecub.hjm.io import conventions, curve_names, dates, tenor_units, tenors, titles
from spdecub.hjm.io.quotes import Quotes, dates_of, rows_under
from spdecub.hjm.io.request import Request
from spdecub.hjm.io.rows import Row, is_number, is_value, is_worded_tenor


def read_row_per_date(rows: list[Row], header_index: int, request: Request) -> Quotes:
    """The quotes below `rows[header_index]`. A single row of rates needs no date."""
    quotes, header = Quotes(), rows[header_index]
    below = rows_under(header, rows[header_index + 1 :])
    first = next(filter(Row.is_dated, below), Row(0, []))
    date_columns = first.where(dates.is_date)
    starts_with_tenor = is_worded_tenor(header.cell(0)) or header.cell(0) in request.years
    if date_columns == [0] and starts_with_tenor and len(first.cells) == len(header.cells) + 1:
        header = Row(header.line, ["", *header.cells])  # R writes no title over the names of its rows.
    date_column = min(date_columns, key=lambda i: header.cell(i).lower() != "date", default=None)

    below, wanted = curve_names.select(header, below, request, quotes.doubts)
    if request.years:
        years = {i: request.years[header.cell(i)] for i in titles.chosen_columns(header, request.titles)}
    else:
        columns = titles.chosen_columns(header, wanted)
        columns = columns or _columns_of_tenors(header, below, date_columns, request.kind, quotes.doubts)
        near = rows[max(header_index - 3, 0) : header_index]
        near += itertools.takewhile(lambda row: not row.where(dates.is_date), below[:3])
        years = _maturities(header, near, columns, quotes)
        if not wanted:
            quotes.doubts += titles.check_one_series({header.cell(i): years[i] for i in years}, header.line)
            if header_index > 0:
                quotes.doubts += _doubts_about_groups(rows[header_index - 1], header, columns)
    body = _body(header, below, date_column, list(years), quotes.doubts)
    days = dates_of(body, date_column, request.date_order)
    quotes.choice_of_curve = curve_names.how_to_choose(header, body, days, request)
    if date_column is None and len(body) > 1:
        raise ValueError(
            f"line {body[0].line}: found several rows of rates, but no date among {body[0].cells[:3]}; "
            f"{quotes.choice_of_curve or 'give each row a date like 2023-09-01'}"
        )
    quotes.check_widths(header, body)
    # The unit may stand in a row of its own, above or below the titles.
    top = [
        row for row in rows[max(header_index - 3, 0) : header_index + 9] if body and row.line < body[0].line
    ]
    quotes.titles = [row.cell(column) for row in top for column in years]
    quotes.take_notes(rows, rows[header_index], body)
    # A label in a column of its own, such as the name of the curve, describes every tenor.
    labels = conventions.described(header, body[0]) if body else []
    for column in years:
        cells = [conventions.labelled(row.cell(0), row.cell(column)) for row in top]
        quotes.descriptions.append(cells + labels)
    for row, date in zip(body, days, strict=True):
        for column, maturity in years.items():
            quotes.add(date, maturity, row, column)
    if header.where(curve_names.is_curve_title):
        quotes.doubts += _check_one_curve(header, body, days, years, request)
    return quotes


def _check_one_curve(
    header: Row,
    body: list[Row],
    days: Sequence[datetime.date | None],
    years: dict[int, float],
    request: Request,
) -> list[str]:
    """As if each quote had a row of its own."""
    quoted, points = [], []
    for row, day in zip(body, days, strict=True):
        for column, maturity in years.items():
            if is_number(row.cell(column)):
                quoted.append(row)
                points.append((day, maturity))
    return curve_names.check_one_curve(header, quoted, points, request)


def _doubts_about_groups(above: Row, header: Row, columns: list[int]) -> list[str]:
    """Titles such as "Yield" and "Change" may each span several tenors, of different series."""
    groups = [above.cell(column) for column in columns if not tenor_units.unit_alone(above.cell(column))]
    names = {tenors.without_tenor(group) for group in groups} - {""}
    if not 1 < len(names) < len(columns) or any(map(tenors.tenor, groups)):
        return []
    return [
        f"line {header.line}: the columns under {titles.listed(groups)} were read as one curve; to confirm "
        "them or leave some out, list the titles to read in columns="
    ]


def _maturities(header: Row, near: list[Row], columns: list[int], quotes: Quotes) -> dict[int, float]:
    """The maturity that the title of each of these columns names. Rows `near` the header may give units."""
    notes = [cell for row in near if row.line < header.line for cell in row.cells]
    corners = [cell for cell in header.cells if tenors.tenor(cell) is None]
    stated = [
        cell
        for cell in corners[:3]
        if tenor_units.has_plural_unit(cell)
        or (titles.is_tenor_title(cell) and cell.lower() not in ("month", "year"))
    ]
    labels = dict.fromkeys(map(header.cell, columns), header.line)
    captions = [*stated, *map(tenor_units.unit_in_note, reversed(notes))]
    for row in near:
        _check_row_of_units(row, header, columns, titles.unit_of(captions) or 1.0)
    years = titles.maturities(labels, captions)
    if any(map(is_number, labels)) and titles.unit_of(captions) is None:
        quotes.without_unit = corners[:3]
    return {column: years[header.cell(column)] for column in columns}


def _check_row_of_units(row: Row, header: Row, columns: list[int], assumed: float) -> None:
    """Refuse bare tenors to which the row gives another unit than the one assumed for them all."""
    if row.has_number() or re.search(r"freq|period", row.cell(0).lower()):
        return
    unit, stated = assumed, []
    for column in header.where(is_value):
        unit = tenor_units.unit_alone(row.cell(column)) or unit  # A merged cell spans those to its right.
        if column in columns:
            stated.append((header.cell(column), tenors.tenor(header.cell(column), unit)))
    if any(years != tenors.tenor(title, assumed) for title, years in stated):
        problem = f"have their units apart from them, on line {row.line}; write them like '3M' and '10Y'"
        raise titles.misread(stated, header.line, problem)


def _columns_of_tenors(
    header: Row, below: list[Row], date_columns: list[int], kind: str, doubts: list[str]
) -> list[int]:
    titled = header.where(bool)
    relevant = titles.of_kind([*header.cells, ""], kind, doubts)
    candidates = [
        i for i in range(titled[0], titled[-1] + 1) if i not in date_columns and header.cell(i) in relevant
    ]
    named = set(titles.naming_tenors([header.cell(i) for i in candidates], header.line))
    columns = [i for i in candidates if header.cell(i) in named]
    for column in sorted(set(candidates) - set(columns)):
        if any(is_number(row.cell(column)) for row in below):
            title = header.cell(column)
            doubts.append(
                f"column {column + 1} was left out because {title!r} {titles.why_no_tenor(title)}; give it a "
                "title like '6M' or '10Y', or name the columns to read with columns={title: years}"
            )
    return columns


def _body(
    header: Row, below: list[Row], date_column: int | None, columns: list[int], doubts: list[str]
) -> list[Row]:
    """The rows of quotes, without the notes among them."""
    body: list[Row] = []
    for row in below:
        label = "" if date_column is None else row.cell(date_column)
        if dates.is_date(label):
            body.append(row)
        elif row.worded_tenors() > 1 or (body and label and label == header.cell(date_column or 0)):
            if body:
                raise ValueError(f"line {row.line} starts another table; keep one table in a file")
        elif row.has_number(columns):
            if not re.fullmatch(r"\D+", label):
                body.append(row)
            # One number repeated under the header is a multiplier or a count of decimals.
            elif body or len(set(map(row.cell, columns))) > 1:
                doubts.append(f"line {row.line} was left out because {label!r} is not a date")
    return body
