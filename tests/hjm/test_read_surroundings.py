"""What stands around the quotes may show that they are not one spot curve. The rates are made up."""

import io

import openpyxl
import pytest
from numpy.testing import assert_allclose

from spdecub import hjm

pytestmark = pytest.mark.filterwarnings("error")

PLAIN = "Tenor,Rate\n1Y,4.9\n2Y,4.6\n"
LATE = "Date,{0},Tenor,{1}\n2024-03-15,2024-03-19,1Y,4.9\n2024-03-15,2025-03-17,2Y,4.6\n"


def read(text, **options):
    return hjm.read_curve(io.StringIO(text), kind="zero", **options)


def check(curve, years=(1, 2)):
    assert_allclose(curve.zero_rate(years), [0.049, 0.046], rtol=1e-12)
    assert curve.horizon == pytest.approx(years[-1], rel=1e-12)


@pytest.mark.parametrize("start", ["Start date", "Accrual Start", "Effective Date"])
def test_periods_that_start_on_a_later_date(start):
    by_dates = f"Date,{start},End date,Rate\n2024-03-15,2029-03-15,2034-03-15,2.9\n"
    for text in LATE.format(start, "Rate"), by_dates:
        with pytest.raises(ValueError, match="forward periods"):
            read(text)
    with pytest.warns(UserWarning, match="line 3 quotes a period that starts on 2025-03-17"):
        read(LATE.format(start, "Mid"), columns=["Mid"])
    check(read(LATE.format(start, "Zero rate")))
    check(read(LATE.format(start, "Rate").replace("2025-03-17", "2024-03-19")))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Date,ZC.25Y,ZC.5Y,ZC.75Y\n2024-03-15,4.9,4.6,4.2\n", "'ZC.25Y': 0.25, 'ZC.5Y': 0.5"),
        ("Date,73j,2 ans\n2024-03-15,4.9,4.6\n", "'73j': 0.2, '2 ans': 2"),
        ("Date,1 tot 2 jaar,3 tot 5 jaar\n2024-03-15,4.9,4.6\n", "range of maturities"),
        ("Date,Y1,Y10,M2\n2024-03-15,4.9,4.6,3.9\n", "two ways, as 'M2' shows"),
        ("Date,1 3Y,3 5Y\n2024-03-15,4.9,4.6\n", "range of maturities"),
        (
            "Date,Curve,1Y,5Y\n2024-03-14,OIS,4,4\n2024-03-14,Govt,3,3\n2024-03-15,Govt,3,3\n",
            "several curves",
        ),
        ("Date,Maturity,Cpn Rate,Price\n2024-03-15,2025-03-15,1.75,96.8\n", "names a rate"),
    ],
)
def test_refusals(text, cause):
    with pytest.raises(ValueError, match=cause):
        read(text)


def test_the_lower_ends_of_bands_are_no_tenors():
    with pytest.raises(ValueError, match="ranges of maturities"):
        read("From (years),To (years),Rate\n1,3,3.5\n3,5,3.1\n", columns=["Rate"])


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        (PLAIN + "\nRates are annually compounded\n", "compounding='annual'"),
        ("Tenor,Interest Rate,Price\n1Y,4.9,99\n2Y,4.6,98\n", "may be a coupon"),
        (PLAIN + "\nRates in basis points\n", "basis points"),
        ("Tenor,Rate,Unit\n1Y,4.9,bp\n2Y,4.6,bp\n", "basis points"),
        ("Tenor,Rate\n1,4.9\n2,4.6\n\nTenors in months\n", "a note says 'Tenors in months'"),
        ("Coupon period,Rate\n1,4.9\n2,4.6\n", "under 'Coupon period' were read as years"),
        ("Nominal\nTenor,Rate\n1Y,4.9\n\nReal\nTenor,Rate\n2Y,4.6\n", "under 'Real'"),
        ("Date,Curve,1Y,2Y\n2024-03-15,OIS,4.9,\n2024-03-15,Govt,,4.6\n", "several curves"),
        (",EUR,EUR,USD\nDate,6M,1Y,2Y\n2024-03-15,5,4.9,4.6\n", r"under \['EUR', 'USD'\]"),
        ("Date,Term,Maturity,Yield\n2024-03-15,1Y,2025-03-13,4.9\n2024-03-15,2Y,2024-07-04,4.6\n", "matures"),
    ],
)
def test_doubts(text, doubt):
    with pytest.warns(UserWarning, match=doubt):
        check(read(text))


@pytest.mark.parametrize(
    "words",
    [
        "not annually compounded",
        "bi-annually compounded",
        "compounded monthly average",
        "ann. comp.",
        "annual",
    ],
)
def test_words_that_settle_no_compounding(words):
    text = PLAIN.replace("Rate", f"Rate ({words})")
    with pytest.warns(UserWarning, match="may state another"):
        check(read(text))
    check(read(text, compounding="continuous"))


@pytest.mark.parametrize(
    ("text", "years"),
    [
        ("Días,Tasa\n7,4.9\n28,4.6\n", [7 / 365, 28 / 365]),
        ("Semanas,Tasa\n4,4.9\n52,4.6\n", [28 / 365, 364 / 365]),
        ("Date,US.5Y,US.50Y\n2024-03-15,4.9,4.6\n", [5, 50]),
        ("Datum,1J,30J\n2024-03-15,4.9,4.6\n", [1, 30]),
        ("Curve A\nTenor,Rate\n1Y,4.9\n\nCurve A\nTenor,Rate\n2Y,4.6\n", [1, 2]),
        (",Bills,Bills,Notes\nDate,6M,1Y,2Y\n2024-03-15,5,4.9,4.6\n", [1, 2]),
    ],
)
def test_look_alikes_are_read_without_a_word(text, years):
    check(read(text), years)


def test_a_workbook_may_show_the_unit_by_a_format(tmp_path):
    book = openpyxl.Workbook()
    for row in ["Tenor", "Rate"], [6, 4.9], [2, 4.6]:
        book.active.append(row)
    book.active["A2"].number_format = '0"M"'
    book.active["A3"].number_format = 'General" years"'
    book.save(tmp_path / "curve.xlsx")
    check(hjm.read_curve(tmp_path / "curve.xlsx", kind="zero"), [0.5, 2])
