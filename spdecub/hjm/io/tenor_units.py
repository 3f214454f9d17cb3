"""The units of tenors, and what a file says about that of its bare numbers."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence

DAY = 1 / 365
BUSINESS_DAY = 1 / 252  # Only ever suggested: markets differ, and so do years.
_LONGEST_WITHOUT_UNIT = 150  # EIOPA's curves end there.
_UNITS = {
    1.0: "y yr yrs year years j jahr jahre jahren an ans año años ano anos anno anni jaar år "
    "yıl yil лет год года lat vuotta 年 년",
    1 / 12: "m mo mos mon mth mths month months monat monate monaten mois mes meses mese mesi maand maanden "
    "ヶ月 ヵ月 か月 カ月 个月 개월",
    7 / 365: "w wk wks week weeks woche wochen semana semanas semaine semaines settimane weken",
    DAY: "d day days tag tage jour jours día días dia dias giorno giorni dagen",
}
YEARS_PER = {word: years for years, words in _UNITS.items() for word in words.split()}

_BUSINESS_DAYS = re.compile(
    r"\b(?:(?:business|bus|biz|b|trading|trade|working|work|banking|bank|market|exchange|week)"
    r" ?day(?:s| ?count)|d(?:ays)? (?:business|bus|trading|working)(?! da)|(?:days|bus) 252|b ?ds?|wd|du$"
    r"|\w*(?:arbeits|handels|werk|börsen|geschäfts|bank)tagen?|werkdagen"
    r"|(?:\w+ )?(?:ouvr[ée]s|ouvrables|[úu]teis|h[áa]biles|lavorativi))\b|営業日|工作日|交易日|영업일"
)
_COUNT_OF_BUSINESS_DAYS = re.compile(rf"\d (?:{_BUSINESS_DAYS.pattern})")
# What else bare numbers may count, and the years to suggest for one.
_OTHER_UNITS = [
    ("business days", _BUSINESS_DAYS, BUSINESS_DAY),
    ("half-years", re.compile(r"\b(half ?years|semesters|semestres|halbjahren?)\b"), 0.5),
    ("quarters", re.compile(r"\b(quarters|qtrs|quartalen?|trimestres)\b"), 0.25),
]
# The "6M" of "Period (6M)", but not the end of "1-360 months" or of "up to 360 months".
_MULTIPLE = re.compile(
    rf"(?<![\d.,/-])(?<!to )(?!1[^\d.,])\d[\d.,]{{0,5}}[ -]?(?:{'|'.join(YEARS_PER)})\b", re.IGNORECASE
)
_BRACKETS = re.compile(r"[(\[]([^()\[\]]+)[)\]]")
# A symbol (the "a" is for annum), a footnote or a day count.
_NO_UNIT = re.compile(r"[atτnx]|tau|[\W\d]*|.*/ ?36\d.*", re.IGNORECASE)


def stated_unit(title: str) -> float | None:
    """The years in one unit of bare tenors, if a title such as "Maturity (months)" says so."""
    words = _words(re.sub(r"(?i)days ?/ ?365", "years", _MULTIPLE.sub(" ", title)))
    return next((YEARS_PER[word] for word in words.split() if word in YEARS_PER), None)


def unknown_unit(captions: Sequence[str]) -> str | None:
    """What stands in the place of a unit, for captions that state no known one."""
    found = [text for each in captions for text in _BRACKETS.findall(each) + _MULTIPLE.findall(each)]
    return next((text for text in found if not _NO_UNIT.fullmatch(text)), None)


def unit_alone(cell: str) -> float | None:
    """The years in the unit of a cell such as "Months" or "Bills (weeks)"."""
    words = [cell, *_BRACKETS.findall(cell), unit_in_note(cell)]
    return next(filter(None, (YEARS_PER.get(word.lower()) for word in words)), None)


def has_plural_unit(title: str) -> bool:
    """Whether the title is like "months:", and not like "Month" or "Quarter", which stand over dates."""
    plural = any(word in YEARS_PER and word.endswith("s") for word in _words(title).split())
    return plural or other_unit([title]) is not None


def unit_in_note(note: str) -> str:
    """The words of a note that give the unit. Elsewhere, as in "end of month", they mean something else."""
    text = note.lower()
    about_tenors = re.search(r"(?:tenor|maturit|term)\w{0,3} (?:are |is )?(?:in |\()(.*)", text)
    if about_tenors and other_unit([about_tenors[1]]):
        return about_tenors[1]
    match = re.search(r"(?:^|\bin |[(\[])(years|months|weeks|days)(?:$|[)\].,;:])", text)
    return match[1] if match else ""


def counts_business_days(title: str) -> bool:
    """Whether the title is like "21 BD" or "252 trading days"."""
    return _COUNT_OF_BUSINESS_DAYS.search(_words(title)) is not None


def other_unit(captions: Sequence[str]) -> tuple[str, float] | None:
    """The name and the likely years of a unit that is not read, if the captions state such a unit."""
    words = _words(" ".join(captions))
    for name, pattern, years in _OTHER_UNITS:
        match = pattern.search(words)
        # "Years (business days / 252)" only explains how the years were found.
        if match and stated_unit(words[: match.start()]) in (None, DAY):
            return name, years
    return None


def look_like_business_days(numbers: Collection[float]) -> bool:
    """Whether they are whole months of 21 business days."""
    long = {number for number in numbers if number >= 21}
    return len(long) > 1 and all(number % 21 == 0 for number in long) and bool(long & {63, 126, 252})


def may_not_be_years(numbers: Collection[float]) -> bool:
    """Whether tenors without a unit are those that one would choose in months or days."""
    grid, longest = set(numbers), max(numbers, default=0)
    if longest > _LONGEST_WITHOUT_UNIT or (longest > 100 and longest % 12 == 0):
        return True
    if len(grid) < 2 or any(number % 1 for number in grid) or longest < 12:
        return False
    long = [number for number in grid if number >= 12]
    return (
        (all(number % 3 == 0 for number in long) and bool(grid & {24, 36}))
        or (all(number % 12 == 0 for number in long) and not grid & {5, 7, 10})
        or (bool(grid & {90, 91}) and not grid & {20, 50, 100})
    )


def _words(text: str) -> str:
    """In lower case and parted by single spaces, whatever parted them before."""
    return " ".join(re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).lower()))
