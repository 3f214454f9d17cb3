"""The unit of a file's quotes, and doubts about it."""

from __future__ import annotations

import itertools
import math
import re

from spdecub.hjm.io import series, titles
from spdecub.hjm.io.quotes import Quote, Quotes
from spdecub.hjm.io.request import UNITS, Request

_LARGEST_DECIMAL = 0.25  # Files with nothing above it may well be in decimals.
_LARGEST_RATE = 0.989  # Below the 99 and −99.99 that some files write for a missing quote.
_DISCOUNT_RATES = (-0.03, 0.5)  # Outside them, the "factors" are more likely rates.


def scale_of(quotes: Quotes, request: Request) -> float:
    """What a quote without a percent sign is divided by. Doubts are added to those of the `quotes`."""
    everything = [quote for day in quotes.by_date.values() for quote in day]
    if request.kind == "discount":
        scale = UNITS[request.unit or "decimal"]
        quotes.doubts += _doubts_about_factors(everything, scale)
        return scale
    size = max((abs(quote.value) for quote in everything if not quote.has_percent_sign), default=0)
    unit = request.unit or (_publishers_unit(quotes.titles) if size < _LARGEST_DECIMAL else None)
    scale = UNITS[unit or "percent"]
    largest = max(everything, key=lambda quote: abs(as_decimal(quote, scale)))
    words = " ".join(quotes.titles).lower()
    if abs(rate := as_decimal(largest, scale)) > _LARGEST_RATE:
        quotes.doubts.append(
            f"line {largest.line} has a rate of {100 * rate:g} %; if that is not meant, correct the cell or "
            "pass the right unit= ('percent', 'decimal' or 'bp')"
        )
    elif unit is None and size and _speaks_of_basis_points(quotes):
        quotes.doubts.append(
            "rates were read as percent, but the file speaks of basis points; pass unit='bp' or 'percent'"
        )
    # A spreadsheet's 4.25 % arrives as 0.0425 under a title that still says "%", so the title is no proof.
    elif unit is None and 0 < size < (0.1 if re.search(r"%|percent|prozent", words) else _LARGEST_DECIMAL):
        quotes.doubts.append(
            f"rates were read as percent, but none exceeds {size:g} %; pass unit='decimal' if 0.05 means "
            "5 %, or unit='percent' to confirm"
        )
    elif unit == "decimal" and not size and 0 < abs(largest.value) < _LARGEST_DECIMAL:
        quotes.doubts.append(
            f"the rates have percent signs, which overrule unit='decimal', but none exceeds "
            f"{abs(largest.value):g} %; remove the signs if 0.05 means 5 %, or leave out unit="
        )
    if "discount" in map(titles.kind_in_words, set(quotes.titles)) and 0 < size < 1.2:
        quotes.doubts.append("rates were read, but a title speaks of discount factors; pass kind='discount'")
    return scale


def as_decimal(quote: Quote, scale: float) -> float:
    return quote.value / (100 if quote.has_percent_sign else scale)


def _speaks_of_basis_points(quotes: Quotes) -> bool:
    texts = itertools.chain(quotes.titles, quotes.notes, *quotes.descriptions)
    return any(re.search(r"(?<![a-z])(bps?|basis.points?)(?![a-z])", text.lower()) for text in texts)


def _publishers_unit(names: list[str]) -> str | None:
    return next((code.unit for name in names if (code := series.series_code(name)) and code.unit), None)


def _doubts_about_factors(quotes: list[Quote], scale: float) -> list[str]:
    for quote in quotes:
        factor = as_decimal(quote, scale)
        if factor > 10 and scale == 1:
            raise ValueError(
                f"line {quote.line} has a discount factor of {factor:g}; pass unit='percent' if par is 100"
            )
        if factor > 0 and quote.maturity > 0:
            rate = -math.log(factor) / quote.maturity
            if not _DISCOUNT_RATES[0] < rate < _DISCOUNT_RATES[1]:
                return [
                    f"line {quote.line} has a discount factor of {factor:g} at {quote.maturity:g} years, "
                    f"which is a rate of {100 * rate:.3g} %; if the file holds rates, pass another kind="
                ]
    return []
