"""What the caller says about a file, checked before the file is opened."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from numbers import Real
from typing import Any, TypeAlias

from spdecub.hjm.curves.bootstrap import LONGEST_MATURITY
from spdecub.hjm.curves.compounding import frequency_of
from spdecub.hjm.io.dates import DATE_ORDERS
from spdecub.hjm.io.rows import as_cell

Columns: TypeAlias = "Iterable[object] | Mapping[Any, float | None]"

KINDS = ("par", "zero", "forward", "discount")
UNITS = {"percent": 100.0, "decimal": 1.0, "bp": 10_000.0}


class Request:
    """The arguments of `read_curve` that say which cells to read and what they mean."""

    def __init__(
        self,
        kind: str,
        compounding: str | int | None,
        unit: str | None,
        columns: Columns | None,
        date_order: str | None,
    ) -> None:
        _check_choice("kind", kind, KINDS)
        if unit is not None:
            _check_choice("unit", unit, ("decimal", "percent") if kind == "discount" else UNITS)
        if date_order is not None:
            _check_choice("date_order", date_order, DATE_ORDERS)
        if compounding is not None:
            frequency_of(compounding)
        self.kind, self.compounding, self.unit, self.date_order = kind, compounding, unit, date_order

        if isinstance(columns, str) or not isinstance(columns, Iterable):
            columns = [] if columns is None else [columns]
        self.years: dict[str, float] = {}
        """The maturity that the caller gave each title, if any."""
        if hasattr(columns, "items"):
            self.years = {as_cell(t): _years(t, years) for t, years in columns.items() if years is not None}
        self.titles = list(self.years or map(as_cell, columns))
        self.rate_titles = [title for title in map(as_cell, columns) if title not in self.years]
        """Those that only choose among columns of rates."""


def _years(title: object, years: object) -> float:
    if isinstance(years, bool) or not isinstance(years, Real) or not 0 <= float(years) <= LONGEST_MATURITY:
        raise ValueError(
            f"columns must map each title to its maturity in years, from 0 to {LONGEST_MATURITY:g}; got "
            f"{title!r}: {years!r}"
        )
    return float(years)


def _check_choice(name: str, value: str, choices: Collection[str]) -> None:
    if value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, got {value!r}")
