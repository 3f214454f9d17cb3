"""Maturities as dates, dates in parts, and several curves in one table. The rates are made up."""

import ast
import io
import re

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from spdecub import hjm

pytestmark = pytest.mark.filterwarnings("error")

PILLARS = [("2025-03-15", "1Y", 4.1), ("2026-03-15", "2Y", 4.2), ("2029-03-15", "5Y", 4.5)]
BY_LABEL = [1, 2, 5]
BY_DATE = [365 / 365, 730 / 365, 1826 / 365]  # from 2024-03-15; 2028 is a leap year
DAYS = pytest.mark.parametrize("days", [["2024-03-15"], ["2024-03-14", "2024-03-15"]], ids=["day", "history"])


def table(header, row, days=("2024-03-15",), names=("",)):
    """The first curve has the rates of `PILLARS` on the last day, and all others are higher."""
    lines = [
        row.format(day=day, name=name, end=end, label=label, rate=round(rate + i + (day != days[-1]), 2))
        for day in days
        for i, name in enumerate(names)
        for end, label, rate in PILLARS
    ]
    return "\n".join([header, *lines])


def read(text, **options):
    return hjm.read_curve(io.StringIO(text), **{"kind": "zero"} | options)


def check(curve, years, rates=(4.1, 4.2, 4.5)):
    assert_allclose(100 * curve.zero_rate(years), rates, rtol=1e-13)
    assert curve.horizon == pytest.approx(years[-1], rel=1e-14)


def suggested_curve(text, **options):
    with pytest.raises(ValueError, match="several curves") as refusal:
        read(text, **options)
    return ast.literal_eval(re.search(r"columns=(\[.*\])", str(refusal.value))[1])


@DAYS
@pytest.mark.parametrize(
    ("header", "row", "years"),
    [
        ("date;maturity;rate;volume", "{day};{end};{rate};1200", BY_DATE),
        ("date,maturity,rate,volume", "{day},{end},{rate},25000", BY_DATE),
        ("Maturity date,Coupon,Yield,As of", "{end},2.5,{rate},{day}", BY_DATE),
        ("Trade date,Settlement date,Maturity,Yield", "{day},2024-03-19,{end},{rate}", BY_DATE),
        ("Valuation Date,Date,Value", "{day},{end},{rate}", BY_DATE),
        ("Valuation Date,Curve Name,Date,Value,Label", "{day},EUR-6M,{end},{rate},", BY_DATE),
        ("date,end,frequency,rate", "{day},{end},6M,{rate}", BY_DATE),
        ("Valuation Date,Curve Name,Date,Value,Label", "{day},EUR-6M,{end},{rate},{label}", BY_LABEL),
        ("date,tenor,rate,volume", "{day},{label},{rate},25000", BY_LABEL),
        ("Start,Valuation Date,Tenor,Rate", "{day},{day},{label},{rate}", BY_LABEL),
        ("Valuation Date,Date,Tenor,Rate", "2024-04-01,{day},{label},{rate}", BY_LABEL),
    ],
)
def test_long_tables_of_one_curve(header, row, years, days):
    text = table(header, row, days)
    check(read(text), years)
    assert len(hjm.read_history(io.StringIO(text), kind="zero")[0]) == len(days)


def test_each_day_counts_the_days_to_maturity_anew():
    text = "date,maturity,rate\n2024-03-14,2025-03-15,4\n2024-03-15,2025-03-15,5\n"
    frame = pd.read_csv(io.StringIO(text), parse_dates=["date", "maturity"])
    for source in (io.StringIO(text), frame):
        dates, curves = hjm.read_history(source, kind="zero")
        assert list(map(str, dates)) == ["2024-03-14", "2024-03-15"]
        check(curves[0], [366 / 365], [4])
        check(curves[1], [1], [5])


def test_a_maturity_may_settle_the_order_of_day_and_month():
    text = "date;maturity;rate\n01.03.2024;13.03.2025;4,1\n01.03.2024;01.03.2026;4,2\n"
    check(read(text, date="2024-03-01"), [377 / 365, 2], [4.1, 4.2])


def test_discount_factors_from_the_day_of_valuation():
    curve = read("date,maturity,DF\n2024-03-15,2024-03-15,1\n2024-03-15,2026-03-15,0.9\n", kind="discount")
    assert curve.discount(2) == pytest.approx(0.9, rel=1e-14)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,maturity,rate\n15 Mar 24,15 Mar 74,4\n", "line 2: the maturity 1974-03-15 comes before"),
        ("date,maturity,rate\n2024-03-15,2025-03-15,4\n2024-03-15,2026-02-30,4\n", "line 3.*not a date"),
        ("date,maturity,rate\n01/03/2024,01/06/2025,4\n", "date_order="),
        (table("Start,End,Rate", "{day},{end},{rate}"), "add a column 'Valuation date'"),
        (table("date,maturity,coupon,price", "{day},{end},{rate},98"), "none of the titles.*names a rate"),
        (table("date,maturity,bid,ask", "{day},{end},4,{rate}"), r"columns= among \['bid', 'ask'\]"),
        (table("Tenor,Price,Open", "{label},{rate},4"), r"columns= among \['Price', 'Open'\]"),
        ("year,month,1Y\n2024,1,4\n2024,13,4\n", "line 3: '2024-13' is not a date"),
        ("year,month,1Y\n2024,1,4\n,2,4\n", "line 3.*not a date"),
        ("year,month,1Y,2Y\n2024,1,4,4\n2024,,4,4\n", "line 3.*not a date"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_a_column_is_read_on_request_whatever_its_title():
    check(read(table("date,maturity,price", "{day},{end},{rate}"), columns=["price"]), BY_DATE)


@DAYS
@pytest.mark.parametrize("names", [("USD-Disc", "USD-3ML"), ("EUR-6M", "EUR-3M")])
@pytest.mark.parametrize(
    ("header", "row", "years"),
    [
        ("Valuation Date,Curve Name,Date,Value,Label", "{day},{name},{end},{rate},{label}", BY_LABEL),
        ("Valuation Date,Curve Name,Date,Value", "{day},{name},{end},{rate}", BY_DATE),
        ("When,Curve,Until,Value,Label", "{day},{name},{end},{rate},{label}", BY_LABEL),
        ("date,index,maturity,rate", "{day},{name},{end},{rate}", BY_DATE),
        ("Date,Name,Tenor,Rate", "{day},{name},{label},{rate}", BY_LABEL),
    ],
)
def test_several_curves_are_refused_with_a_way_to_choose(header, row, years, names, days):
    text = table(header, row, days, names)
    check(read(text, columns=suggested_curve(text)), years)
    check(read(text, columns=names[1]), years, [5.1, 5.2, 5.5])


@pytest.mark.parametrize(
    "text",
    [
        "Date,Curve,1Y,2Y,5Y\n2024-03-15,EUR,4.1,4.2,4.5\n2024-03-15,USD,5,5,5\n",
        "Curve,1Y,2Y,5Y\nEUR,4.1,4.2,4.5\nUSD,5,5,5\n",
        table("Name,Date,Value,Label", "{name},{end},{rate},{label}", names="AB"),
        table("Curve id,Tenor,Rate", "{name},{label},{rate}", names="21"),
        table("Curve,Tenor,2024-03-15", "{name},{label},{rate}", names="AB"),
        table("Currency,Curve,Tenor,Rate", "{name},{label},{rate}", names=["EUR,OIS", "EUR,Govt", "USD,OIS"]),
        "Curve,Tenor,Rate\nA,1Y,4.1\nA,2Y,4.2\nA,5Y,4.5\nB,3Y,1\nB,10Y,1\n",
    ],
)
def test_choosing_a_curve_in_other_layouts(text):
    check(read(text, columns=suggested_curve(text)), BY_LABEL)


def test_choosing_a_curve_and_more():
    text = table("Curve,Label,Bid,Ask", "{name},{label},0,{rate}", names="AB")
    check(read(text, columns=suggested_curve(text, columns=["Ask"])), BY_LABEL)
    columns = {"1Y": 3, "2Y": 4, "5Y": 6, "Ask": None}
    with pytest.raises(ValueError, match="adding 'A': None to columns="):
        read(text, columns=columns)
    check(read(text, columns=columns | {"A": None}), [3, 4, 6])
    with pytest.raises(ValueError, match=r"no column 'C'.*the curves \['A', 'B'\]"):
        read(text, columns=["C"])


def test_a_blank_or_mistyped_name_loses_no_quote_silently():
    with pytest.warns(UserWarning, match="line 3 was left out because its curve is spelled 'ois'"):
        read("Curve,Tenor,Rate\nOIS,1Y,4\nois,2Y,4\nGovt,1Y,5\n", columns=["OIS"])
    with pytest.raises(ValueError, match="line 3 names no curve"):
        read("Curve,Tenor,Rate\nA,1Y,4\n,2Y,4\nB,1Y,5\n,2Y,5\n", columns=["A"])


@pytest.mark.parametrize(
    ("text", "days"),
    [
        ("year,month,12_month,60_month\n2023,12,1,2\n2024,2,4.1,4.5\n", ["2023-12-31", "2024-02-29"]),
        ("Year,Month,Y01,Y05\n2023,Dec,1,2\n2024,February,4.1,4.5\n", ["2023-12-31", "2024-02-29"]),
        ("1Y,5Y,day,month,year\n1,2,2,1,2024\n4.1,4.5,1,2,2024\n", ["2024-01-02", "2024-02-01"]),
        ("year month 1 5\n2024.0 1.0 1 2\n2024.0 2.0 4.1 4.5\n", ["2024-01-31", "2024-02-29"]),
        ("Jahr;Monat;Laufzeit;Zins\n2024;3;1J;4,1\n2024;3;5J;4,5\n", ["2024-03-31"]),
    ],
)
def test_dates_in_parts(text, days):
    dates, curves = hjm.read_history(io.StringIO(text), kind="zero")
    assert list(map(str, dates)) == days
    check(curves[-1], [1, 5], [4.1, 4.5])
