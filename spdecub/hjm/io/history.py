"""The curves of one source, by date."""

from __future__ import annotations

import datetime

import numpy as np

from spdecub.hjm.curves import bootstrap
from spdecub.hjm.curves.curve import Curve
from spdecub.hjm.io.conventions import compounding_of
from spdecub.hjm.io.quotes import Quote, Quotes
from spdecub.hjm.io.request import Request
from spdecub.hjm.io.units import as_decimal, scale_of

_THROUGH_RATES = {
    "par": bootstrap.through_par_yields,
    "zero": bootstrap.through_zero_rates,
    "forward": bootstrap.through_forward_rates,
}
_STRAY_ZERO = 0.01  # A rate of exactly 0 beside one above this may stand for a missing quote.
_REMOVE_ONE = "remove one, or name the titles to read with columns={title: years}"


class History:
    """Builds a day's curve when it is asked for, so that a fault on another day does no harm."""

    def __init__(self, quotes: Quotes, request: Request) -> None:
        self._compounding = compounding_of(quotes, request)
        self._remedy = quotes.choice_of_curve or _REMOVE_ONE
        self._scale = scale_of(quotes, request)
        self._quotes, self._request = quotes.by_date, request
        self._stray_zero_seen = False
        self.doubts = quotes.doubts
        self.dates = sorted(day for day in self._quotes if day is not None)

    def between(self, first: datetime.date | None, last: datetime.date | None) -> list[datetime.date]:
        if not self.dates:
            raise ValueError("the file has no dates, so it holds no history; use read_curve")
        dates = [day for day in self.dates if (first or day) <= day <= (last or day)]
        if not dates:
            raise ValueError(f"there are no quotes between start={first} and end={last}; {self._span}")
        return dates

    def choose(self, day: datetime.date | None) -> datetime.date | None:
        """The day asked for, or else the latest; None for a file without dates."""
        if day is None:
            return max(self.dates, default=None)
        if not self.dates:
            raise ValueError(f"the file has no dates, so {day} cannot be chosen; leave out date=")
        if day not in self._quotes:
            nearest = min(self.dates, key=lambda other: abs(other - day))
            raise ValueError(
                f"there are no quotes for {day}; {self._span}, and the nearest date is {nearest}"
            )
        return day

    def curve(self, day: datetime.date | None) -> Curve:
        try:
            quotes = self._distinct(self._quotes[day])
            maturities = [quote.maturity for quote in quotes]
            values = [as_decimal(quote, self._scale) for quote in quotes]
            self._doubt_zeros(quotes, values)
            with np.errstate(over="raise", invalid="raise", divide="raise"):
                if self._request.kind == "discount":
                    return Curve(bootstrap.through_discount_factors(maturities, values))
                return Curve(_THROUGH_RATES[self._request.kind](maturities, values, self._compounding))
        except (ValueError, FloatingPointError) as error:
            problem = error if isinstance(error, ValueError) else "the rates are too large; check the unit"
            raise ValueError(f"{'' if day is None else f'on {day}, '}{problem}") from None

    @property
    def _span(self) -> str:
        return f"the file runs from {self.dates[0]} to {self.dates[-1]}"

    def _distinct(self, quotes: list[Quote]) -> list[Quote]:
        """One quote for each maturity, shortest first."""
        by_maturity: dict[float, Quote] = {}
        for quote in quotes:
            other = by_maturity.setdefault(round(quote.maturity, 9), quote)
            if other.value != quote.value:
                raise ValueError(
                    f"the {quote.maturity:g}-year rate is given twice, as {other.value:g} on line "
                    f"{other.line} and {quote.value:g} on line {quote.line}; {self._remedy}"
                )
        return sorted(by_maturity.values())

    def _doubt_zeros(self, quotes: list[Quote], values: list[float]) -> None:
        for index, quote in enumerate(quotes):
            if (
                quote.value == 0
                and index > 0
                and values[index - 1] > _STRAY_ZERO
                and not self._stray_zero_seen
            ):
                self._stray_zero_seen = True
                self.doubts.append(
                    f"line {quote.line} has exactly 0 at {quote.maturity:g} years, after "
                    f"{values[index - 1]:.2%}; if that stands for no quote, leave the cell empty"
                )
