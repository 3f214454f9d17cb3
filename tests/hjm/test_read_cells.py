import datetime

import pytest

from spdecub.hjm.io import cells, dates, tenors


@pytest.mark.parametrize(
    ("text", "months"),
    [
        ("1 Mo", 1),
        ("1.5 Month", 1.5),
        ("1,5 Monate", 1.5),
        ("10Y", 120),
        ("30 yrs.", 360),
        ("1/12", 1),
        ("1 1/2 Y", 18),
        (".5", 6),
        ("2.5e-01", 3),
        ("1Y6M", 18),
        ("13-week bill", 12 * 91 / 365),
        ("O/N", 12 / 365),
        ("DGS10", 120),
        ("DGS3MO", 3),
        ("Government curve - 1-year 3-month spot rate (AB.U2.4F.C_YM.SR_1Y3M)", 15),
    ],
)
def test_tenors(text, months):
    assert tenors.tenor(text) == pytest.approx(months / 12, rel=1e-15)


@pytest.mark.parametrize(
    "text",
    ["Date", "10Y-2Y", "2-10Y", "5y5y", "1Y into 5Y", "1_5MONTH", "1½Y", "-1Y", "1/0", "12-Jan", "1 May"],
)
def test_what_names_no_single_tenor(text):
    assert tenors.tenor(text) is None


@pytest.mark.parametrize("text", ["1Y/3Y", "10Y/3M", "7/10Y", "3/6M", "252D (trading)"])
def test_pairs_and_business_days_are_no_tenors(text):
    assert tenors.tenor(text) is None


@pytest.mark.parametrize("text", ["-0.25", "-0,25", "-.25 %", "(0.25)", "(0,25%)", "0.25-", "-2.5E-01"])
def test_numbers(text):
    assert cells.number(text) == -0.25


@pytest.mark.parametrize("text", ["inf", "1_0", "1,234.5", "4.5*", "4.5¹", "3-4", "(-1)", "1e999"])
def test_what_is_no_number(text):
    assert cells.number(text) is None


@pytest.mark.parametrize(
    "text",
    [
        "2024-03-05",
        "2024/3/5",
        "20240305",
        "2024-03-05T00:00:00Z",
        "05 Mar 2024",
        "5-Mar-24",
        "05MAR2024",
        "Tuesday, March 5th, 2024",
        "5. März 2024",
    ],
)
def test_dates_that_need_no_order(text):
    assert dates.date_readings(text) == dict.fromkeys(dates.DATE_ORDERS, datetime.date(2024, 3, 5))
