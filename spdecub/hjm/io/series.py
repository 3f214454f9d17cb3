"""The names that publishers give their series, where these follow a rule of their own."""

from __future__ import annotations

import re
from typing import NamedTuple


class SeriesCode(NamedTuple):
    """What a code says of its series."""

    years: float | None
    """None if the tenor is written out in the usual way, or the series has none."""
    kind: str | None = None
    """As in `read_curve`, or "other" for a series that is not a point of any curve."""
    unit: str | None = None
    compounding: str | None = None


_FED_KINDS = {"y": "zero", "py": "par", "f": "forward"}
_ECB_KINDS = {"sr": "zero", "py": "par", "if": "forward"}
# The parameters of fitted curves (Federal Reserve, ECB, EIOPA), and the Fed's forward rates over a year.
_OTHER = re.compile(
    r"(.*\.sv_c_ym\.)?(beta[0-3]|tau[12])|sven1f\d\d|coupon_freq|llp|convergence|ufr|alpha|cra|va"
)


def series_code(title: str) -> SeriesCode | None:
    """What the title says, if it is the code of a publisher that is known here."""
    text = title.lower()
    if _OTHER.fullmatch(text):
        return SeriesCode(None, "other")
    if match := re.fullmatch(r"(?:sven|tips)(y|py|f)(\d\d)", text):  # Federal Reserve
        compounding = "semiannual" if match[1] == "py" else "continuous"
        return SeriesCode(float(match[2]), _FED_KINDS[match[1]], compounding=compounding)
    if match := re.fullmatch(r"zc(\d{1,2}(?:00|25|50|75))yr", text):  # Bank of Canada
        return SeriesCode(int(match[1]) / 100, "zero", "decimal")
    if match := re.fullmatch(r"dgs(\d\d?)", text):  # FRED
        return SeriesCode(float(match[1]))
    if match := re.fullmatch(r"bbsis\.\S*\.r(\d\d)xx\.\S*a", text):  # Bundesbank
        return SeriesCode(float(match[1]))
    if match := re.search(r"(?:^|\.)(sr|py|if)_\d+[ym]", text):  # ECB
        is_svensson = match.start() == 0 or "sv_c_ym." in text  # The C stands for continuous compounding.
        return SeriesCode(None, _ECB_KINDS[match[1]], compounding="continuous" if is_svensson else None)
    return None


def kind_of(title: str) -> str | None:
    """The kind of quote that a publisher's code stands for."""
    code = series_code(title)
    return code.kind if code else None
