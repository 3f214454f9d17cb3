"""Which column of a table holds the tenors."""

from __future__ import annotations

import itertools
import re

from spdecub.hjm.io import cells, curve_names, dates, tenor_units, tenors, titles
from spdecub.hjm.io.rows import Row, is_number, is_value, is_worded_tenor

_START_TITLE = re.compile(r"start|begin|^(from|forward|fwd|expiry)$", re.IGNORECASE)
_LATEST_SPOT_START = 5 * tenor_units.DAY
_IF_MATURITIES = (
    "If the dates are maturities, give them the title 'Maturity' and add a column 'Valuation date', or add a "
    "column 'Tenor' in years"
)


def find_tenor_column(header: Row, rows: list[Row], chosen: list[int]) -> int:
    """The column that spells tenors out, or is titled so, or else the first if its numbers look the part.

    The `chosen` columns hold rates.
    """
    entries = [row for row in rows if row.has_number()]
    columns = sorted({i for row in entries for i in row.where(is_value)} - set(chosen))
    labels = {i: {row.cell(i) for row in entries} for i in columns}
    # "EUR-6M" under "Curve", or "M1", holds the tenors only if nothing else does.
    weak = {i for i in columns if _may_be_names(header.cell(i), labels[i])}
    others = [i for i in columns if i not in weak]
    if any(titles.is_tenor_title(header.cell(i)) or any(map(is_worded_tenor, labels[i])) for i in others):
        columns = others
    worded = {i: len({tenors.tenor(cell) for cell in labels[i] if is_worded_tenor(cell)}) for i in columns}
    titled = {i for i in columns if titles.is_tenor_title(header.cell(i))}
    dated = [row for row in entries if row.is_dated()]
    days = {row.cells[row.where(dates.is_date)[0]] for row in dated}
    if not any(worded.values()) and len(days) > len(dated) / 2 and 3 * len(dated) >= len(entries):
        # A row for each date holds rates alone, unless a titled column has the numbers of tenors.
        titled = {i for i in titled if _could_be_tenors(_numbers(entries, i))}
        if not titled:
            raise no_tenors([header, *rows])
    if titled or any(worded.values()):
        best = max(columns, key=lambda i: (worded[i] > 1, i in titled, worded[i]))
        if best not in titled and worded[best] > 1:
            _check_no_rival(entries, [i for i in columns if worded[i] > 1])
        # Of tables side by side, each has its own tenors to the left of its rates.
        twins = [i for i in titled if header.cell(i) == header.cell(best) and chosen and i < chosen[0]]
        return max(twins, default=best)

    numbers = {i: _numbers(entries, i) for i in columns if not titles.is_rate_title(header.cell(i))}
    if len(columns) + len(chosen) > 2 and numbers.get(columns[0] if columns else 0) == list(
        range(len(entries))
    ):
        del numbers[columns[0]]  # It counts the rows.
    if not numbers:
        raise no_tenors([header, *rows])
    first, *others = numbers
    rivals = [i for i in others if len(entries) > 2 and tenors.are_round(numbers[i]) and _rise(numbers[i])]
    if tenors.are_round(numbers[first]):
        is_clear = not (rivals and chosen and numbers[first] == list(range(1, len(entries) + 1)))
    else:
        is_clear = not rivals and (not header.cells or not others or _are_spread_out(numbers[first]))
    if not is_clear:
        raise ValueError(
            f"line {entries[0].line}: it is not clear which of {entries[0].cells[:12]} is a tenor; give that "
            f"column the title 'Tenor', or, if the titles {titles.listed(header.cells)} stand for tenors, "
            "pass columns={title: years}"
        )
    return first


def _may_be_names(title: str, labels: set[str]) -> bool:
    if titles.is_tenor_title(title):
        return False
    worded = list(filter(is_worded_tenor, labels))
    return curve_names.is_curve_title(title) or (bool(worded) and all(map(tenors.is_unit_first, worded)))


def _check_no_rival(entries: list[Row], columns: list[int]) -> None:
    """Refuse rows with two tenors, such as the start and the end of a forward period."""
    for row in entries:
        named = [years for i in columns if (years := tenors.tenor(row.cell(i))) is not None]
        if named and max(named) > 1.05 * min(named) + 0.01:
            raise ValueError(
                f"line {row.line} names several tenors, {titles.listed(map(row.cell, columns))}; give the "
                "column of maturities the title 'Tenor'"
            )


def check_whole_tenors(header: Row, body: list[Row], column: int) -> None:
    """Refuse a table in which a second column holds a part of each maturity."""
    if re.match(r"(?i)from\b", header.cell(column)) and header.where(re.compile(r"(?i)to\b").match):
        raise ValueError(
            f"line {header.line}: the titles {titles.listed(header.cells)} give ranges of maturities; add a "
            "column 'Tenor' with the maturity that each rate stands for"
        )
    spelled = {i for row in body for i in row.where(is_worded_tenor)}
    for start in filter(spelled.__contains__, header.where(_START_TITLE.search)):
        late = [row for row in body if (tenors.tenor(row.cell(start)) or 0) > _LATEST_SPOT_START]
        if late and (spelled | set(header.where(_is_title_of_length))) - {start}:
            raise ValueError(
                f"line {late[0].line} quotes a period that starts in {late[0].cell(start)[:100]!r}, under "
                f"{header.cell(start)[:100]!r}; rates over forward periods are not read, so keep only those "
                "that start today"
            )
    # "Term (years)" goes with "Term (months)", and not with "Index term (months)".
    names = {i: re.sub(r"[(\[].*|^\w+$", "", header.cell(i)) for i in header.where(tenor_units.unit_alone)}
    for other in names:
        if other != column and names[other] == names.get(column):
            _check_no_remainder(header, body, column, other)


def _is_title_of_length(title: str) -> bool:
    """Beside "Expiry", a column "Years" only repeats it in another unit."""
    return titles.is_tenor_title(title) and tenor_units.stated_unit(title) is None


def _check_no_remainder(header: Row, body: list[Row], column: int, other: int) -> None:
    """Refuse 1 and 3 under "Years" and "Months", unlike 2 and 24, which give one tenor twice."""
    units = {i: tenor_units.unit_alone(header.cell(i)) or 1.0 for i in (column, other)}
    small, large = sorted(units, key=units.__getitem__)
    wholes, rests = ([cells.number(row.cell(i)) or 0.0 for row in body] for i in (large, small))
    if any(number % 1 for number in wholes + rests) or not (any(wholes) and any(rests)):
        return
    if max(rests) * units[small] < 0.98 * units[large]:
        labels = [row.cell(column) for row in body]
        sums = [whole * units[large] + rest * units[small] for whole, rest in zip(wholes, rests, strict=True)]
        names = f"{header.cell(large)!r} and {header.cell(small)!r}"
        problem = f"seem to be parts of tenors under {names}; write these in one column, like '1Y3M'"
        raise titles.misread(list(zip(labels, sums, strict=True)), body[0].line, problem)


def no_tenors(rows: list[Row]) -> ValueError:
    """The error for a table in which nothing names a tenor, with the titles that might have."""
    entries = [row for row in rows if row.is_dated()] or [row for row in rows if row.has_number()]
    if entries:
        first = entries[0]
        numbers, days = first.where(is_number), first.where(dates.is_date)
        if len(entries) > 1 and (not days or len({row.cell(days[0]) for row in entries}) < len(entries)):
            for i in first.where(lambda cell: cell and not is_number(cell)):
                if i not in days[:1] and len({row.cell(i) for row in entries}) > 1:
                    error = _unclear([row.cell(i) for row in entries], first.line)
                    return ValueError(f"{error}. {_IF_MATURITIES}") if i in days else error
        above = [row for row in rows if row.line < first.line and not row.has_number()]
        header = max(reversed(above), key=lambda row: len(set(map(row.cell, numbers)) - {""}), default=None)
        if header and any(header.cell(i) and not titles.is_tenor_title(header.cell(i)) for i in numbers):
            names = [title for i, title in enumerate(header.cells) if i not in days]
            error = _unclear(names, header.line)
            if days and len(numbers) == 1:
                return ValueError(f"{error}. {_IF_MATURITIES}")
            return error
    return ValueError(
        "found no rates with tenors; expected a row per date under a header of tenors such as '6M' and "
        "'10Y', or two columns of tenor and rate"
    )


def _unclear(names: list[str], line: int) -> ValueError:
    titles.naming_tenors(names, line)  # It refuses those that can be read in two ways.
    problem = "are not recognisably tenors"
    for name in names:
        if tenors.is_band(name) or tenor_units.counts_business_days(name):
            return titles.unclear(names, line, f"{problem}: {name[:300]!r} {titles.why_no_tenor(name)}")
    return titles.unclear(names, line, problem)


def _numbers(rows: list[Row], column: int) -> list[float]:
    return [value for row in rows if (value := cells.number(row.cell(column))) is not None]


def _could_be_tenors(numbers: list[float]) -> bool:
    repeated = len(set(numbers)) <= len(numbers) / 2
    ordered = _rise(numbers) or _rise(numbers[::-1])
    return (
        tenors.are_round(numbers)
        or repeated
        or (ordered and len(numbers) > 1 and max(numbers) > 1.2 * min(numbers))
    )


def _rise(numbers: list[float]) -> bool:
    return all(earlier < later for earlier, later in itertools.pairwise(numbers))


def _are_spread_out(numbers: list[float]) -> bool:
    """Whether the numbers could be year fractions: rates seldom differ so much."""
    return min(numbers) >= 0 and max(numbers) > 1.9 * min(numbers)
