"""The text in a file's bytes."""

from __future__ import annotations

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "a workbook in the old .xls format, or one with a password",
    b"\x1f\x8b": "compressed",
    b"%PDF": "a PDF document",
}
# Not the supersets cp932, gb18030 and cp949, in which Spanish "años" is valid too.
CODE_PAGES = ["cp1252", "latin_1", "shift_jis", "gb2312", "euc_kr"]
_CANDIDATES = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", *CODE_PAGES]


def decode(content: bytes, encoding: str | None) -> tuple[str, str | None]:
    """The text, and the encoding that was detected if none was given."""
    for start, description in _OTHER_FORMATS.items():
        if content.startswith(start):
            raise ValueError(f"the file is {description}; save the table as CSV or .xlsx")
    if encoding is None:
        return _detect(content)
    try:
        return content.decode(encoding), None
    except UnicodeError as error:
        raise ValueError(f"the file is not {encoding} text ({error}); pass the right encoding=") from None
    except LookupError:
        raise ValueError(f"encoding must name a text codec such as 'cp1252', got {encoding!r}") from None


def _detect(content: bytes) -> tuple[str, str]:
    import charset_normalizer

    # The library expects prose and counts a table's signs as noise. Hence the high threshold, and the first
    # place for UTF-8, which it ranks below Windows-1252 for "−0.5". Ties go to the earlier candidate.
    found = charset_normalizer.from_bytes(content, cp_isolation=_CANDIDATES, threshold=2)
    matches = sorted(found, key=lambda match: _CANDIDATES.index(match.encoding))
    best = min(matches, key=lambda match: (match.encoding != "utf_8", match), default=None)
    if best is None:
        raise ValueError("the file is not text in a known encoding; pass encoding=, or save the table as CSV")
    return str(best), best.encoding
