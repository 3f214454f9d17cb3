"""Tables in which a column names the curve that each row belongs to."""

from __future__ import annotations

import datetime
import itertools
import re
from collections.abc import Hashable, Sequence

from spdecub.hjm.io import cells, dates, titles
from spdecub.hjm.io.request import Request
from spdecub.hjm.io.rows import Row

_CURVE_TITLE = re.compile(r"(curve|currency|ccy|country|ref_area)([ _]?(name|id|code))?", re.IGNORECASE)


def is_curve_title(title: str) -> bool:
    return _CURVE_TITLE.fullmatch(title) is not None


def select(header: Row, rows: list[Row], request: Request, doubts: list[str]) -> tuple[list[Row], list[str]]:
    """The rows of the curve that the caller named, and the caller's other titles, which are of columns."""
    names: dict[int, set[str]] = {}
    others = []
    for title in request.rate_titles:
        column = None if title in header.cells else _column_with(title, header, rows)
        if column is not None:
            names.setdefault(column, set()).add(title)
        elif title in header.cells or not header.where(is_curve_title):
            others.append(title)
        else:
            curves = [row.cell(i) for i in header.where(is_curve_title) for row in rows if row.has_number()]
            raise ValueError(
                f"there is no column {title!r}, nor such a curve; the titles are "
                f"{titles.listed(header.cells)}, and the curves {titles.listed(curves)}"
            )
    for column, chosen in names.items():
        _check_other_names([row for row in rows if row.has_number()], column, chosen, doubts)
        # The header of a second table stays, to be refused.
        rows = [row for row in rows if row.cell(column) in {*chosen, header.cell(column)}]
    return rows, others


def _check_other_names(entries: list[Row], column: int, chosen: set[str], doubts: list[str]) -> None:
    """A row whose name is left blank or mistyped may belong to the chosen curve."""
    alike = {name.lower().rstrip(".") for name in chosen}
    for row in entries:
        name = row.cell(column)
        if not name:
            raise ValueError(
                f"line {row.line} names no curve in column {column + 1}; repeat the name in every row"
            )
        if name not in chosen and name.lower().rstrip(".") in alike:
            doubts.append(f"line {row.line} was left out because its curve is spelled {name!r}")


def _column_with(name: str, header: Row, rows: list[Row]) -> int | None:
    found = {
        column for row in rows if name in row.cells and row.has_number() for column in row.where(name.__eq__)
    }
    titled = [column for column in found if is_curve_title(header.cell(column))]
    return min(titled or (found if _is_name(name) else []), default=None)


def check_one_curve(
    header: Row,
    body: list[Row],
    points: Sequence[tuple[datetime.date | None, float]],
    request: Request,
    tenor_column: int | None = None,
) -> list[str]:
    """Refuse named curves that overlap, and doubt those that may be the pieces of one.

    `points` are the date and the maturity of each row.
    """
    columns = _titled_columns(header, body, tenor_column)
    if not columns:
        return []
    curves: dict[datetime.date | None, dict[tuple[str, ...], list[float]]] = {}
    for row, (day, maturity) in zip(body, points, strict=True):
        curves.setdefault(day, {}).setdefault(tuple(map(row.cell, columns)), []).append(maturity)
    for of_day in curves.values():
        spans = sorted((min(maturities), max(maturities)) for maturities in of_day.values())
        if any(later[0] < earlier[1] for earlier, later in itertools.pairwise(spans)):
            raise ValueError(f"line {body[0].line}: {_advice(header, body, columns, request)}")
    return [f"the rows were read as one curve, but {_advice(header, body, columns, request)}"]


def how_to_choose(
    header: Row,
    body: list[Row],
    points: Sequence[Hashable],
    request: Request,
    tenor_column: int | None = None,
) -> str:
    """The advice for a table in which rows share their `points`, if names tell them apart."""
    if len(set(points)) == len(points):
        return ""
    titled = _titled_columns(header, body, tenor_column)
    rivals = [i for i in body[0].where(_is_name) if i != tenor_column and i not in titled]
    rivals.sort(key=lambda i: len({row.cell(i) for row in body}))
    rows_per_point = len(body) / len(set(points))
    for columns in [titled, *([*titled, i] for i in rivals)]:
        names = [tuple(map(row.cell, columns)) for row in body]
        # Labels that differ from row to row tell rows apart too, but name no curves.
        are_few = columns == titled or len(set(names)) < 2 * rows_per_point
        if columns and are_few and len(set(zip(names, points, strict=True))) == len(body):
            return _advice(header, body, columns, request)
    return ""


def _titled_columns(header: Row, body: list[Row], tenor_column: int | None) -> list[int]:
    """The columns with a title like "Curve" and more than one name."""
    return [
        column
        for column in header.where(is_curve_title)
        if column != tenor_column and len({row.cell(column) for row in body} - {""}) > 1
    ]


def _is_name(cell: str) -> bool:
    return bool(cell) and cells.number(cell) is None and not dates.is_date(cell)


def _advice(header: Row, body: list[Row], columns: list[int], request: Request) -> str:
    found = " and ".join(
        f"{header.cell(column) or f'column {column + 1}'} {titles.listed(row.cell(column) for row in body)}"
        for column in columns
    )
    names = [body[0].cell(column) for column in columns]
    if request.years:
        way = f"adding {', '.join(f'{name!r}: None' for name in names)} to columns="
    else:
        rivals = {row.cell(column) for row in body for column in columns}
        way = f"columns={[*(title for title in request.titles if title not in rivals), *names]}"
    return f"the table names several curves, {found}; choose one, as by {way}"
