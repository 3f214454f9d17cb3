"""The compounding of a file's rates, where the file states it."""

from __future__ import annotations

import itertools
import re
from functools import lru_cache

from spdecub.hjm.io import series
from spdecub.hjm.io.quotes import Quotes
from spdecub.hjm.io.request import Request
from spdecub.hjm.io.rows import Row

_WORDS = {
    "continuous": r"continuous|cont\b\.?",
    "semiannual": r"semi[ -]?annual|half[ -]?yearly",
    "annual": r"annual|yearly",
    "quarterly": r"quarterly",
    "monthly": r"monthly",
    "simple": r"simple|simply",
}
_WORD = rf"\b(?:{'|'.join(_WORDS.values())})(?:ly)?(?![a-z])"
# After "compounded" only an adverb counts, since a "semi-annually compounded annual rate" is semi-annual.
_STATEMENT = re.compile(
    rf"(?P<before>{_WORD})?[ -]?\b(?:compounding\W{{0,3}}|compounded (?=[a-z-]+ly\b(?! averag))"
    rf"|compounded|comp\b)(?P<after>{_WORD})?|\((?P<alone>continuous|semi-?annual)\)"
)
_CHANGES_THE_SENSE = re.compile(r"\b(not|non|bi)[ -]$")
_MENTION = re.compile(
    r"compound|\bcomp\.|effective annual|annual effective|\(annual\)|bond basis|simple interest",
    re.IGNORECASE,
)
_COMPOUNDING_TITLE = re.compile(r"compounding[ _]?(frequency|convention|type)?:?", re.IGNORECASE)


def compounding_of(quotes: Quotes, request: Request) -> str | int:
    """The caller's word, or else what the file says of every series that was read, or else the usual."""
    if request.compounding is not None:
        return request.compounding
    usual = "semiannual" if request.kind == "par" else "continuous"
    if request.kind == "discount":
        return usual
    of_series = [_stated_in(cells, request.kind) for cells in quotes.descriptions]
    stated = sorted(set().union(*of_series))
    if len(stated) > 1:
        raise ValueError(
            f"the file speaks of {' and of '.join(stated)} compounding; pass compounding= for all rates, or "
            "choose those of one convention with columns="
        )
    if stated and all(of_series):
        return stated[0]
    others = sorted(set(stated).union(*map(_in_words, quotes.notes)) - {usual})
    if others:
        quotes.doubts.append(
            f"rates were read with {usual} compounding, but the file speaks of {others[0]} compounding; pass "
            f"compounding={others[0]!r} or {usual!r}"
        )
    else:
        texts = itertools.chain(*quotes.descriptions, quotes.notes)
        unread = next((text for text in texts if _MENTION.search(text) and not _in_words(text)), None)
        if unread:
            quotes.doubts.append(
                f"rates were read with {usual} compounding, but {unread[:100]!r} may state another; pass "
                "compounding="
            )
    return usual


def without_compounding(title: str) -> str:
    """The rest of a title, since a compounding that only some titles state has a warning of its own."""
    return _STATEMENT.sub("", title.lower())


def described(header: Row, row: Row) -> list[str]:
    """The cells of a row, each with its title where it needs one to be understood."""
    return [labelled(header.cell(column), cell) for column, cell in enumerate(row.cells)]


def labelled(title: str, cell: str) -> str:
    """Under "Compounding", the cell "Annual" says as much as "annual compounding"."""
    return f"compounding: {cell}" if _COMPOUNDING_TITLE.fullmatch(title) else cell


def _stated_in(cells: list[str], kind: str) -> set[str]:
    codes = [code for code in map(series.series_code, cells) if code and code.kind == kind]
    by_code = {code.compounding for code in codes if code.compounding}
    stated = by_code or set().union(*map(_in_words, cells))
    # Par yields have simple interest up to their first coupon anyway.
    return stated if kind == "zero" else stated - {"simple"}


@lru_cache(maxsize=4096)
def _in_words(text: str) -> frozenset[str]:
    found = set()
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", text).lower()
    for match in _STATEMENT.finditer(words):
        if _CHANGES_THE_SENSE.search(words[: match.start()]):
            continue
        names = {_name(word) for word in match.groups() if word}
        # In "continuously compounded monthly yields", the months are those of the data.
        found |= {"continuous"} if "continuous" in names else names
    return frozenset(found)


def _name(word: str) -> str:
    return next(name for name, pattern in _WORDS.items() if re.match(pattern, word))
