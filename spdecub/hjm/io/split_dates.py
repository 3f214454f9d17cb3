"""Tables that give the year, the month and perhaps the day in columns of their own."""

from __future__ import annotations

import re

from spdecub.hjm.io.rows import Row

_PARTS = [
    re.compile(r"year|yr|y|yyyy|jahr|ann[ée]e|año|ano|anno|jaar|år|年|년", re.IGNORECASE),
    re.compile(r"month|mon|mo|m|mm|monat|mois|m[eê]s|mese|maand|月|월", re.IGNORECASE),
    re.compile(r"day|d|dd|tag|jour|d[ií]a|giorno|dag|日|일", re.IGNORECASE),
]
_YEAR = re.compile(r"(1[89]|20)\d\d([.,]0*)?")


def with_whole_dates(rows: list[Row]) -> list[Row]:
    """With the date in the column of the year, and the columns of month and day emptied."""
    for index, header in enumerate(rows):
        if header.is_dated():
            break
        years, months, days = (header.where(part.fullmatch) for part in _PARTS)
        if len(years) == len(months) == 1:
            return rows[:index] + _joined(rows[index:], years + months + days[:1])
    return rows


def _joined(table: list[Row], columns: list[int]) -> list[Row]:
    first = next((row for row in table if _YEAR.fullmatch(row.cell(columns[0]))), None)
    if first is None or first.is_dated():
        return table
    emptied = dict.fromkeys(columns, "")
    joined = []
    for row in table:
        if row.cells == table[0].cells:
            row = row.replace(emptied | {columns[0]: "Date"})
        elif row.has_number():
            row = row.replace(emptied | {columns[0]: _date(*map(row.cell, columns))})
        joined.append(row)
    return joined


def _date(year: str, month: str, day: str | None = None) -> str:
    year, month = _whole(year), _whole(month)
    if day is not None:
        return f"{year}-{month}-{_whole(day)}"
    if month.isdigit():
        return f"{year}-{month}"
    return f"{month} {year}".strip()


def _whole(part: str) -> str:
    """With two digits at least, and without the ".0" of a column of floats."""
    match = re.fullmatch(r"(\d+)([.,]0*)?", part)
    return match[1].zfill(2) if match else part
