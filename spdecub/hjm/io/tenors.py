"""The maturity that a cell or a title names."""

from __future__ import annotations

import itertools
import re
from collections.abc import Collection
from functools import lru_cache

from spdecub.hjm.io import cells
from spdecub.hjm.io.series import series_code
from spdecub.hjm.io.tenor_units import DAY, YEARS_PER, counts_business_days

_LONGEST_TITLE = 1000
_UNIT = "|".join(YEARS_PER)
_AMOUNT = r"(?:\d+ )?\d+/[1-9]\d*|\d+(?:[.,]\d+)?|[.,]\d+"
_TERM = re.compile(rf"({_AMOUNT})[ _-]?({_UNIT})(?![^\W\d_])\.?")
# Terms in a row, as in "1Y6M", that do not continue a range or a number, as in "2-10Y", "1_5M" or "0p5Y".
_TENOR = re.compile(rf"(?<![\d.,/])(?<!\d[_px-])(?<!^-)(?:{_TERM.pattern}[ ,]*)+")
# "Y10", "EUR_M03" or "Year 10". Statistical offices call their dimensions D0, D1, and so on.
_UNIT_FIRST = re.compile(
    r"(?:[^\W\d]+[_.])?(?P<unit>[ymw]|d(?=\d\d)|(?:yr|year|mo|month|wk|week|day)s?)[ _]?"
    r"(?P<amount>\d{1,3}(?:\.\d+)?)(?:[_.][^\W\d]+)?"
)
# After a word, as in "US.2Y", a point ends the word and starts no number.
_POINT_AFTER_WORD = re.compile(r"(?<=[^\W\d_]|[)\]%])[.,](?=\d)")
# These go with the tenor: one issuer's curve has all three.
_INSTRUMENT = re.compile(r"(?<![a-z])(t-?)?(bill|note|bond)s?(?![a-z])")

# Codes drop the decimal point: 025Y, AB150Y and Y025 may be 0.25, 1.5 and 0.25 years.
_WITHOUT_POINT = re.compile(
    r"(?<![\d.,])(0\d\d+)[ _-]?y|[a-z][_.]?(\d{3,})y|[a-z]\.(0\d\d+)[ _-]y|(?:^|[_.])y_?(\d{3})$"
)
# Where points part the fields of a code, "EUR.1.5Y" may be 1.5 years, 5 years or the band from 1 to 5.
_POINT_AMONG_POINTS = re.compile(rf"[a-z\d]\.[a-z]*(\d+\.\d+)[ _-]?({_UNIT})(?![^\W\d_])")
_GROUPED_DAYS = re.compile(r"(?<![\d.,])([1-9]\d?)[.,'’ ](\d{3})[ _-]?(?:d|days|tage|jours)(?![a-z])")
_CODE_ENDING_IN_D = re.compile(r"[a-z]{4,}\d+d")

_END = rf"\d[\d.,]{{0,6}}[ _-]?(?:{_UNIT})"
_BETWEEN = "and|und|et|or|tot|t/m|até|do|[aày&]"
_BAND = re.compile(
    "|".join(
        [
            rf"\d[ _-]?(?:{_UNIT})?[ _.-]*(?:to|bis|till?|thru|through|into|[x~〜至]|\.\.)[ _.-]*{_END}",
            rf"(?<![^\W_])\d\d?(?:[.,]\d+)? ?(?:{_UNIT})?(?: ?- ?| (?:{_BETWEEN}) ){_END}",
            rf"^\d\d? \d\d? ?(?:{_UNIT})$",  # "1-3Y", after an export that keeps only words
            rf"(?<![^\W_])\d+(?:{_UNIT})[af]{_END}",
            r"(?:(?<![a-z])(?:over|under|above|below|beyond|within|than|up.?to|über|ueber|unter|bis(?:.zu)?"
            rf"|plus.de|moins.de|m[aá]s.de|hasta|oltre)|(?<!-)[<>≤≥]=?)[ _.-]*{_END}",
            rf"{_END}[ _.-]*(?:\+|以[上下内]|超|未満|이[상하]|(?:plus|(?:and|or|&|und|et|[yo])[ _.-]*"
            r"(?:over|above|up|more|longer|under|below|less|mehr|plus|m[aá]s))(?![a-z]))",
            rf"\d\+ ?(?:{_UNIT})(?![a-z])",
            r"^t(?:10|5)y3m$",  # FRED's spread between two maturities
        ]
    )
)


@lru_cache(maxsize=4096)
def tenor(cell: str, bare_unit: float = 1.0) -> float | None:
    """The maturity in years that a cell or a long title names; a bare number counts `bare_unit` years."""
    if len(cell) > _LONGEST_TITLE:
        return None
    text = cell.lower()
    if is_overnight(text):
        return DAY
    if re.fullmatch(_AMOUNT, text):
        return _amount(text) * bare_unit
    if re.fullmatch(r"\d[\d.,]*e[+-]?\d+", text) and cells.number(text) is not None:
        return _amount(text) * bare_unit
    code = series_code(text)
    if code and code.years is not None:
        return code.years
    years = _spelled_out(text)
    if years is None or is_ambiguous(cell) or is_band(cell):
        return None
    return years


def _spelled_out(text: str) -> float | None:
    """The maturity on which all tenors in the text agree."""
    unit_first = _UNIT_FIRST.fullmatch(text)
    if unit_first:
        return _amount(unit_first["amount"]) * YEARS_PER[unit_first["unit"]]
    text = _POINT_AFTER_WORD.sub(" ", text)
    text = re.sub(r"(?<=[^\W\d])/", " / ", text)  # So that "1Y/3Y" names two tenors.
    named = set()
    for match in _TENOR.finditer(text):
        terms = _TERM.findall(match[0])
        units = [YEARS_PER[unit] for _, unit in terms]
        if any(later >= earlier for earlier, later in itertools.pairwise(units)):
            return None  # "5y5y" names a forward period.
        if match[0][-1].isalpha() and text[match.end() : match.end() + 1].isdigit():
            return None  # "10J1" is some other series, and "1Y6" lacks a unit.
        if any(_is_pair(amount, YEARS_PER[unit]) for amount, unit in terms):
            return None
        if DAY in units and counts_business_days(text):
            return None
        named.add(sum(_amount(amount) * YEARS_PER[unit] for amount, unit in terms))
    return min(named) if named and max(named) - min(named) < 1e-9 else None


def fits_any_curve(title: str) -> bool:
    """Whether the title is like "O/N" or "Year 2", which are seldom written with the name of a curve."""
    return is_overnight(title) or (is_unit_first(title) and not without_tenor(title))


def without_tenor(title: str) -> str:
    """What a title says besides its tenor, without digits and punctuation."""
    text = title.lower()
    unit_first = _UNIT_FIRST.fullmatch(text)
    if unit_first:
        text = text[: unit_first.start("unit")] + text[unit_first.end("amount") :]
    if cells.number(text) is not None:
        return ""
    return re.sub(r"[\d\s_.,:;/*()\[\]-]", "", _INSTRUMENT.sub("", _TERM.sub(" ", text)))


def _is_pair(amount: str, unit: float) -> bool:
    """Whether a stroke joins two tenors, as in "5/10Y" and "3/6M", and makes no usual fraction."""
    _, stroke, denominator = amount.partition("/")
    usual = (2, 3, 4, 6, 8, 12, 24, 52, 360, 365) if unit == 1 else (2, 4)
    return bool(stroke) and int(denominator) not in usual


def is_overnight(title: str) -> bool:
    return title.lower() in ("on", "o/n", "overnight")


def is_unit_first(title: str) -> bool:
    """Whether the title is like "M03", as are the names of many things that are no tenors."""
    return _UNIT_FIRST.fullmatch(title.lower()) is not None


def is_band(title: str) -> bool:
    """Whether the title names a range of maturities, such as "1YTO3Y" or "over 10 years"."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", title[:_LONGEST_TITLE])
    return _BAND.search(words.lower()) is not None


def is_ambiguous(title: str) -> bool:
    """Whether the title names a tenor that can be read in two ways."""
    return likelier_reading(title) is not None or _CODE_ENDING_IN_D.fullmatch(title.lower()) is not None


def likelier_reading(title: str) -> float | None:
    """The years to suggest for a title that can be read in two ways, and None for any other."""
    text = title[:_LONGEST_TITLE].lower()
    if series_code(text):
        return None
    match = _WITHOUT_POINT.search(text)
    if match:
        return float(next(filter(None, match.groups()))) / 100
    match = _POINT_AMONG_POINTS.search(text)
    if match:
        return float(match[1]) * YEARS_PER[match[2]]
    match = _GROUPED_DAYS.search(text)
    if match:
        return int(match[1] + match[2]) * DAY
    return None


def is_plain_tenor(cell: str) -> bool:
    """Whether the cell holds a tenor and nothing else."""
    if tenor(cell) is None or re.search(r"[^\W\d],[-\d.]+$", cell):
        return False
    return not re.search(r"[;\t|]|,(?! )|\d \d+[.,]", _TENOR.sub("", cell.lower()))


def are_round(numbers: Collection[float]) -> bool:
    """Whether all are tenors that one would choose: months within a year, and quarters beyond."""
    return all(
        abs(12 * number - round(12 * number)) < 0.05 if 0 <= number < 1 else number > 0 and number % 0.25 == 0
        for number in numbers
    )


def _amount(text: str) -> float:
    whole, _, fraction = text.rpartition(" ")
    numerator, _, denominator = fraction.replace(",", ".").partition("/")
    return float(whole or 0) + float(numerator) / float(denominator or 1)
