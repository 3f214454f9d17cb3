"""Titles that can be read in two ways, alone or in the light of their neighbours."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence

from spdecub.hjm.io import tenor_units, tenors


def likelier_readings(titles: Sequence[str]) -> dict[str, float | None]:
    """The titles that can be read in two ways, each with the years to suggest, if there are any."""
    readings = {title: tenors.likelier_reading(title) for title in titles if tenors.is_ambiguous(title)}
    named = list(dict.fromkeys(title for title in titles if tenors.tenor(title) is not None))
    for rewrite in (
        _with_shared_number_in_the_name,
        _with_shared_months_in_the_name,
        _with_decimal_point,
        _with_quarters,
        _with_french_days,
    ):
        for title, rewritten in rewrite(named).items():
            readings[title] = tenors.tenor(rewritten)
    if len(named) > 1 and re.fullmatch(r"(?i)y\d+ m[1-3]", " ".join(named[-2:])):
        readings[named[-1]] = None  # After the years, M2 may be the money supply.
    return readings


def _with_shared_number_in_the_name(titles: list[str]) -> dict[str, str]:
    """In U2.5Y and U2.10Y, the 2 belongs to the name."""
    matches = [re.fullmatch(r"(.*[^\W\d_][ _]?[1-9]\d*\.)(\d+\D+)", title) for title in titles]
    if not _all_share(matches, 1):
        return {}
    return {match[0]: match[2] for match in matches if match}


def _with_shared_months_in_the_name(titles: list[str]) -> dict[str, str]:
    """In "USD 2Y 3M" and "USD 5Y 3M", the months are those of the floating rate."""
    matches = [re.fullmatch(r"(?i)(.*\dy)[ .,]+(\d+m\b.*)", title) for title in titles]
    if not _all_share(matches, 2):
        return {}
    return {match[0]: match[1] for match in matches if match}


def _all_share(matches: list[re.Match[str] | None], group: int) -> bool:
    return len(matches) > 1 and len({match and match[group] for match in matches}) == 1


def _with_decimal_point(titles: list[str]) -> dict[str, str]:
    """Beside US1Y, both US.5Y and US05Y may be half a year."""
    plain = [re.fullmatch(r"(\D*)[1-9](\D*)", title) for title in titles]
    frames = {match.groups() for match in plain if match}
    rewritten = {}
    for title, pattern in itertools.product(titles, [r"(\D*[^\W\d_])\.(\d+)(\D+)", r"(\D*)0(5)(\D*)"]):
        match = re.fullmatch(pattern, title)
        if match and (match[1], match[3]) in frames and title != "05":
            rewritten[title] = f"{match[1].rstrip('.')}0.{match[2]}{match[3]}"
    return rewritten


def _with_quarters(titles: list[str]) -> dict[str, str]:
    """ZC.25Y, ZC.5Y and ZC.75Y may be the quarters of a year."""
    found = [re.fullmatch(r"(?i)(\D*[^\W\d_])\.(\d+)( ?y\D*)", title) for title in titles]
    matches = [match for match in found if match]
    digits = {match[2] for match in matches}
    if not digits <= {"25", "5", "50", "75"} or not digits & {"25", "75"}:
        return {}
    return {match[0]: f"{match[1]} 0.{match[2]}{match[3]}" for match in matches}


def _with_french_days(titles: list[str]) -> dict[str, str]:
    """The J of Jahre may be that of jours, if years have another name or the counts are those of days."""
    found = {title: re.fullmatch(r"(?i)(\d+) ?j", title) for title in titles}
    counts = {title: int(match[1]) for title, match in found.items() if match}
    has_years = any(re.search(r"(?i)\d ?(y|a|ans?)$", title) for title in titles)
    if not has_years and not tenor_units.may_not_be_years(counts.values()):
        return {}
    return {title: f"{count}D" for title, count in counts.items()}
