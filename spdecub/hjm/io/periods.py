"""Dates beside a tenor that show a quote to be for another period than that from today to the tenor."""

from __future__ import annotations

import datetime
import re
from collections.abc import Sequence

from spdecub.hjm.io import dates, pillars, tenor_units
from spdecub.hjm.io.rows import Row

Point = tuple[datetime.date | None, float]
"""The date of a quote and its maturity in years."""

_START_TITLE = re.compile(r"start|begin|effective|^from", re.IGNORECASE)
_LATEST_SPOT_START = 14 * tenor_units.DAY  # Two business days, across the longest holidays.


def doubts_about_starts(header: Row, body: list[Row], points: Sequence[Point]) -> list[str]:
    """A period that starts well after the date of its quote has a forward rate."""
    for column in header.where(_START_TITLE.search):
        for row, (day, _) in zip(body, points, strict=True):
            if min(_years_until(row.cell(column), day), default=0) > _LATEST_SPOT_START:
                return [
                    f"line {row.line} quotes a period that starts on {row.cell(column)}, under "
                    f"{header.cell(column)[:100]!r}; rates over forward periods make no curve, so keep only "
                    "those that start today. If all rates do count from today, remove that column"
                ]
    return []


def doubts_about_ends(header: Row, body: list[Row], points: Sequence[Point]) -> list[str]:
    """An old bond may be listed under the tenor that it was issued with."""
    for column in header.where(pillars.is_maturity_title):
        for row, (day, years) in zip(body, points, strict=True):
            spans = _years_until(row.cell(column), day)
            if spans and not any(pillars.is_about(span, years) for span in spans):
                return [
                    f"line {row.line} was read at its tenor of {years:g} years, but it matures on "
                    f"{row.cell(column)}; remove the column of tenors to go by the dates"
                ]
    return []


def _years_until(cell: str, day: datetime.date | None) -> list[float]:
    """In each order of day and month that fits the cell."""
    if day is None:
        return []
    return [(reading - day).days * tenor_units.DAY for reading in dates.date_readings(cell).values()]
