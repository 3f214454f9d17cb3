"""What titles say: which columns or rows belong to the curve, and the maturity of each."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

from spdecub.hjm.curves.bootstrap import LONGEST_MATURITY
from spdecub.hjm.io import ambiguity, conventions, series, tenor_units, tenors
from spdecub.hjm.io.rows import Row, is_number

_TENOR_TITLE = re.compile(
    r"tenor|maturit|term\b|laufzeit|échéance|plazo|scadenza|looptijd|期限|年限|"
    r"^(# ?)?(t|x|ttm|(years?|yrs|months?|days):?)$",
    re.IGNORECASE,
)
_RATE_TITLE = re.compile(
    r"rate|yield|zero|spot|forward|\bpar\b|%|zins|rendite|taux|discount|premium|spread", re.IGNORECASE
)
_VAGUE_TENOR = re.compile(r"(short|medium|mid|long).?(term|matur)", re.IGNORECASE)
_KIND_WORDS = {
    "par": re.compile(r"(?<![a-z])par(?![a-z])"),
    "zero": re.compile(r"zero|spot"),
    "forward": re.compile(r"forward|fwd"),
    "discount": re.compile(r"discount(?!.?rate)|^df$"),
}
# A title with one of these words, among titles without it, is that of another series.
_OTHER_SERIES = re.compile(
    r"(?<![a-z])(spread|change|chg|vol|volatility|volume|forward|fwd|real|tips|inflation|breakeven|price)"
    r"(?![a-z])"
)
_NOT_A_RATE = re.compile(
    r"(?<![a-z])(spread|change|chg|vol|volatility|volumen?|turnover|umsatz|notional|amount|size|quantity|qty"
    r"|count|trades|transactions|contracts|open.?interest|weight|price|duration|[dp]v01|id|^coupon|^cpn|strike)"
    r"(?![a-z])",
    re.IGNORECASE,
)
_THOUSANDS = re.compile(r"[1-9]\d?[.,](?!000)\d{3}")
_MOST_LISTED = 40
_STATE_UNIT = (
    "write them like '120M', or put the unit in the title, as in 'Tenor (months)' or 'Tenor (years)'"
)


def is_tenor_title(title: str) -> bool:
    """Whether the title stands over tenors, as "Maturity" does, unlike "10-year maturity" and "Long term"."""
    if not _TENOR_TITLE.search(title) or is_rate_title(title):
        return False
    return tenors.tenor(title) is None and not _VAGUE_TENOR.search(title)


def is_rate_title(title: str) -> bool:
    return _RATE_TITLE.search(title) is not None


def is_never_a_rate(title: str) -> bool:
    """Whether the title is that of a figure that comes with quotes, such as their volume."""
    return _NOT_A_RATE.search(title) is not None


def has_tenor_title(row: Row) -> bool:
    return any(map(is_tenor_title, row.cells))


def kind_in_words(title: str) -> str | None:
    """The one kind of quote that a title such as "Zero rate" names."""
    kinds = [kind for kind, words in _KIND_WORDS.items() if words.search(title.lower())]
    return kinds[0] if len(kinds) == 1 else None


def chosen_columns(header: Row, wanted: Sequence[str]) -> list[int]:
    """The columns that the caller asked for, if any."""
    for title in wanted:
        if title not in header.cells:
            raise ValueError(f"there is no column {title!r}; the titles are {listed(header.cells)}")
    return header.where(set(wanted).__contains__)


def of_kind(titles: Iterable[str], kind: str, doubts: list[str]) -> set[str]:
    """The titles without those that a publisher's code marks as another kind of quote."""
    kinds = {title: series.kind_of(title) for title in titles}
    present = sorted({each for each in kinds.values() if each not in (None, "other")}, key=str)
    if present and kind not in present:
        found = " and ".join(map(repr, present))
        problem = f"kind={kind!r} was asked for, but the titles are those of kind={found}"
        if len(present) > 1 or kind == "discount":
            raise ValueError(problem)
        doubts.append(problem)
        kind = str(present[0])
    return {title for title, each in kinds.items() if each in (None, kind)}


def naming_tenors(titles: Sequence[str], line: int) -> list[str]:
    """Those of the titles that name a tenor. All are refused if one can be read in two ways."""
    named = [title for title in titles if tenors.tenor(title) is not None]
    # Beside "2Y" and "10Y", "M2" is some other series.
    if not all(tenors.is_unit_first(title) or tenors.is_overnight(title) for title in named):
        named = [title for title in named if not tenors.is_unit_first(title)]
    _check_one_way([title for title in titles if title in named or tenors.is_ambiguous(title)], line)
    return named


def _check_one_way(titles: Sequence[str], line: int) -> None:
    readings = ambiguity.likelier_readings(titles)
    if readings:
        suggestion = {title: readings.get(title, tenors.tenor(title)) for title in titles}
        problem = f"can be read in two ways, as {next(iter(readings))[:300]!r} shows"
        raise unclear(titles, line, problem, suggestion)


def check_one_series(years: Mapping[str, float], line: int) -> list[str]:
    """Refuse "5Y spread" among "2Y" and "10Y", and doubt any title that differs in more than its tenor.

    Only a doubt, since "52W High" has the form of "3M Euribor", which may well start a curve.
    """
    marks = {title: frozenset(_OTHER_SERIES.findall(title.lower())) for title in years}
    if len(set(marks.values())) > 1:
        plainest = min(marks.values(), key=len)
        suggestion = {title: years[title] for title in years if marks[title] == plainest}
        raise unclear(list(years), line, "are not all of one curve", suggestion)

    rests = {
        title: tenors.without_tenor(conventions.without_compounding(title))
        for title in years
        if not tenors.fits_any_curve(title)
    }
    counts = Counter(rests.values())
    # Titles that all differ, as the names of bonds do, set no pattern to depart from.
    if len(counts) < 2 or len(counts) == len(rests) > 2:
        return []
    usual = "" if counts[""] > 1 else max(counts, key=lambda rest: (counts[rest], -len(rest)))
    alike = {title: years[title] for title in years if rests.get(title, usual) == usual}
    odd = [title for title in years if title not in alike]
    return [
        f"line {line}: the titles {listed(odd)} were read as tenors of one curve with {listed(alike)}, but "
        f"differ from these in more than the tenor; to confirm them or leave them out, {_advice(odd, alike)}"
    ]


def why_no_tenor(title: str) -> str:
    """What is wrong with a title that names no tenor."""
    if tenors.is_band(title):
        return "names a range of maturities"
    if tenor_units.counts_business_days(title):
        return "counts business days, whose number in a year is not fixed"
    return "names no single tenor"


def maturities(labels: dict[str, int], captions: Sequence[str]) -> dict[str, float]:
    """The years for each label, given with its line. `captions` may state the unit of bare numbers."""
    first_line = min(labels.values(), default=0)
    _check_one_way(list(labels), first_line)
    unit = unit_of(captions)
    years = {}
    for label, line in labels.items():
        maturity = tenors.tenor(label, unit or 1.0)
        if maturity is None:
            raise ValueError(
                f"line {line}: {label!r} is not a tenor: it {why_no_tenor(label)}; write one like '6M', "
                f"'10Y' or '0.5', or {_advice([label])}; the titles are {listed(labels)}"
            )
        years[label] = maturity
    _check_unit(list(labels), captions, first_line)
    for label, maturity in years.items():
        if not maturity <= LONGEST_MATURITY:
            raise unclear(list(labels), labels[label], f"reach beyond {LONGEST_MATURITY:g} years")
    return years


def unit_of(captions: Sequence[str]) -> float | None:
    """The years in one unit of bare tenors, from the first caption that states it."""
    return next(filter(None, map(tenor_units.stated_unit, captions)), None)


def _check_unit(labels: list[str], captions: Sequence[str], line: int) -> None:
    """Refuse counts whose unit is unknown, or has no fixed length."""
    # Over tenors, unlike over dates, "Quarter" means what "Quarters" does.
    other = tenor_units.other_unit(captions) or tenor_units.other_unit([f"{each}s" for each in captions])
    unit = unit_of(captions)
    counts = {label: tenors.tenor(label) or 0.0 for label in labels if is_number(label)}
    if unit == tenor_units.DAY:
        grouped = {label: 1000 * counts[label] for label in filter(_THOUSANDS.fullmatch, counts)}
        counts |= grouped
        if grouped and not other:
            raise _unclear_counts(labels, counts, unit, line, "can be read in two ways")
    if other:
        counts |= {label: float(label[:-1]) for label in labels if re.fullmatch(r"\d+ ?[dD]", label)}
        name, length = other
        if counts:
            problem = f"count {name}, a unit that is not read"
            raise _unclear_counts(
                labels, counts, length, line, f"{problem} (there may be {1 / length:g} to a year)"
            )
    # Fractions such as 0.25 are of years, whatever the language.
    are_whole = bool(counts) and all(count % 1 == 0 for count in counts.values())
    if are_whole and unit in (None, 1) and all(1900 < count < 2200 for count in counts.values()):
        problem = "look like calendar years, which fix no time to maturity; write tenors like '10Y'"
        raise unclear(list(counts), line, problem)
    unknown = tenor_units.unknown_unit(captions)
    if are_whole and unit is None and unknown:
        period = tenors.tenor(unknown)
        if period and set(counts.values()) == set(range(1, len(counts) + 1)):
            raise _unclear_counts(labels, counts, period, line, f"may count periods of {unknown[:100]!r}")
        problem = f"may count {unknown[:100]!r}, a unit that is not known; {_STATE_UNIT}"
        raise unclear(list(counts), line, problem)
    may_be_business_days = unit in (None, tenor_units.DAY) and "calendar" not in " ".join(captions).lower()
    if may_be_business_days and tenor_units.look_like_business_days(counts.values()):
        problem = "look like business days (252 to a year), though the file does not say so"
        raise _unclear_counts(labels, counts, tenor_units.BUSINESS_DAY, line, problem)
    if unit is None and tenor_units.may_not_be_years(counts.values()):
        in_days = bool(set(counts.values()) & {91, 182, 365}) or max(counts.values()) > 720
        likely = "days" if in_days else "months"
        problem = f"have no unit and may be months or days (likely {likely}); {_STATE_UNIT}"
        raise _unclear_counts(labels, counts, tenor_units.DAY if in_days else 1 / 12, line, problem)


def _unclear_counts(
    labels: list[str], counts: dict[str, float], unit: float, line: int, problem: str
) -> ValueError:
    suggestion = {label: unit * counts[label] if label in counts else tenors.tenor(label) for label in labels}
    return unclear(list(counts), line, problem, suggestion)


def unclear(
    titles: Sequence[str], line: int, problem: str, suggestion: Mapping[str, float | None] | None = None
) -> ValueError:
    """The error that lists titles and shows how to say what they mean."""
    return ValueError(f"line {line}: the titles {listed(titles)} {problem}; {_advice(titles, suggestion)}")


def misread(readings: Sequence[tuple[str, float | None]], line: int, problem: str) -> ValueError:
    """The error for titles whose years are known. No `columns` helps if one title has two of them."""
    years = dict(readings)
    if len(years) < len(set(readings)):
        return ValueError(f"line {line}: the titles {listed(years)} {problem}")
    return unclear(list(years), line, problem, years)


def listed(titles: Iterable[str]) -> str:
    distinct = list(dict.fromkeys(filter(None, titles)))
    more = f" and {len(distinct) - _MOST_LISTED} more" if len(distinct) > _MOST_LISTED else ""
    return f"{[title[:300] for title in distinct[:_MOST_LISTED]]}{more}"


def _advice(titles: Sequence[str], suggestion: Mapping[str, float | None] | None = None) -> str:
    """With the `suggestion` if it has years for every title, and otherwise with the form alone."""
    if suggestion and None not in suggestion.values():
        entries = [f"{title[:300]!r}: {years:.12g}" for title, years in suggestion.items()]
        if len(entries) > _MOST_LISTED:
            entries[_MOST_LISTED:] = ["..."]
    else:
        entries = [f"{next(filter(None, titles), 'title')[:300]!r}: <years>", "..."]
    return f"name those to read with columns={{title: years}}, as in columns={{{', '.join(entries)}}}"
