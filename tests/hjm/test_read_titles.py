"""A title is a tenor only if it says so in one way. The rates are made up."""

import ast
import io
import re

import pytest
from numpy.testing import assert_allclose

from spdecub import hjm

pytestmark = pytest.mark.filterwarnings("error")

RATES = [4.85, 4.3, 4.02]
LAYOUTS = pytest.mark.parametrize(
    "layout",
    [
        'date,"{0}","{1}","{2}"\n2024-01-02,1,2,3\n2024-01-03,4.85,4.3,4.02\n',
        "date;series;value\n2024-01-02;{0};1\n2024-01-03;{0};4.85\n2024-01-03;{1};4.3\n2024-01-03;{2};4.02\n",
        "Tenor\tRate\n{0}\t4.85\n{1}\t4.3\n{2}\t4.02\n",
    ],
    ids=["wide", "long", "narrow"],
)


def read(text, **options):
    return hjm.read_curve(io.StringIO(text), kind="zero", **options)


def check(curve, years, rates=RATES):
    """A curve through the `rates` alone, so that no other quote was read."""
    expected = hjm.Curve.from_zero_rates(years, [rate / 100 for rate in rates])
    assert_allclose(100 * curve.zero_rate(years), rates, rtol=1e-10)
    assert_allclose(curve.forward([0.1, 1.7, 4.0]), expected.forward([0.1, 1.7, 4.0]), rtol=1e-9)
    assert curve.horizon == pytest.approx(max(years), rel=1e-10)


def suggestion(text, cause):
    """The `columns` that the refusal suggests."""
    with pytest.raises(ValueError, match=cause) as refusal:
        read(text)
    return ast.literal_eval(re.search(r"as in columns=(\{.*\})", str(refusal.value))[1])


@LAYOUTS
@pytest.mark.parametrize(
    "form",
    ["US.{}Y", "BD.CDN.{}YR.DQ.YLD", "EUR,{}Y", "US/{}Y", "rate_{}y", "USD{}Y", "DGS{}", "{}Y.1", "AA+ {}Y"],
)
def test_codes_that_name_one_tenor(layout, form):
    check(read(layout.format(*map(form.format, [2, 5, 10]))), [2, 5, 10])


@LAYOUTS
@pytest.mark.parametrize(
    ("titles", "years"),
    [
        (["M03", "Y01", "Y10"], [0.25, 1, 10]),
        (["ON", "W01", "M120"], [1 / 365, 7 / 365, 10]),
        (["month_6", "Year 2", "EUR_Y30"], [0.5, 2, 30]),
        ([".25Y", "US_.5Y", "USD1.5Y"], [0.25, 0.5, 1.5]),
        (["US.3M", "US.6M", "US.1Y"], [0.25, 0.5, 1]),
        (["90 days bank bill", "1Y 6M", "Hannover 10Y"], [90 / 365, 1.5, 10]),
    ],
)
def test_other_spellings(layout, titles, years):
    check(read(layout.format(*titles)), years)


@LAYOUTS
@pytest.mark.parametrize(
    ("titles", "years"),
    [
        (["GB.0.5Y", "GB.1Y", "GB.2Y"], [0.5, 1, 2]),
        (["EUR.0.5Y", "EUR.1.5Y", "EUR.2.5Y"], [0.5, 1.5, 2.5]),
        (["U2.2Y", "U2.5Y", "U2.10Y"], [2, 5, 10]),
        (["USD.25Y", "USD.5Y", "USD1Y"], [0.25, 0.5, 1]),
        (["US.05Y", "US.1Y", "US.2Y"], [0.5, 1, 2]),
        (["Y025", "Y050", "Y100"], [0.25, 0.5, 1]),
        (["ZC.025Y", "ZC.100Y", "ZC.1000Y"], [0.25, 1, 10]),
        (["USD 2Y 3M", "USD 5Y 3M", "USD 10Y 3M"], [2, 5, 10]),
        (["73D", "365D", "1,095D"], [0.2, 1, 3]),
        (["365D", "1'095D", "1’825 Tage"], [1, 3, 5]),
    ],
)
def test_titles_with_two_readings_are_refused_with_a_way_to_read_them(layout, titles, years):
    text = layout.format(*titles)
    check(read(text, columns=suggestion(text, "two ways")), years)


@LAYOUTS
def test_suggestions_for_months_and_for_another_series(layout):
    text = layout.format(3, 24, 120).replace("series", "tenor")
    check(read(text, columns=suggestion(text, "months or days")), [0.25, 2, 10])
    text = layout.format("2Y", "5Y", "10Y spread")
    check(read(text, columns=suggestion(text, "not all of one curve")), [2, 5], RATES[:2])


@LAYOUTS
@pytest.mark.parametrize(
    "title",
    [
        *["AVG_1YTO3Y", "CDN.AVG.1YTO3Y.AVG", "1TO3Y", "1 to 3 year", "1 - 3Y", "1-3Y", "1Y-3Y"],
        *["OVER_10Y", "AvgOver10Y", ">10Y", "≤ 1Y", "10Y+", "10+ years", "10 years and over", "up to 1Y"],
        *["über 9 bis 10 Jahre", "3 à 7 ans", "10年以上", "3Mx6M", "T10Y3M", "M2"],
    ],
)
def test_bands_and_other_series_are_left_out_with_a_warning(layout, title):
    with pytest.warns(UserWarning, match=f"{re.escape(title)}.*left out|left out.*{re.escape(title)}"):
        check(read(layout.format(title, "2Y", "5Y")), [2, 5], RATES[1:])


@LAYOUTS
@pytest.mark.parametrize(
    ("titles", "years"),
    [
        *[(["2Y", "5Y", title], 1) for title in ["CPI 12M", "1Y ago", "1Y Return", "1Y Z-score"]],
        *[(["2Y", "5Y", title], 1 / 365) for title in ["Δ1D", "1D %"]],
        *[(["2Y", "5Y", title], 10) for title in ["10Y Mortgage", "GT_10Y", "from 10Y"]],
        (["2Y", "5Y", "52W High"], 364 / 365),
        (["2Y", "5Y", "3M Euribor"], 0.25),
        (["US2Y", "US5Y", "DE10Y"], 10),
        (["US_Y02", "US_Y05", "DE_Y10"], 10),
        (["SVENY02", "SVENY05", "TIPSY10"], 10),
    ],
)
def test_a_title_that_differs_in_more_than_its_tenor_draws_a_warning(layout, titles, years):
    text = layout.format(*titles)
    with pytest.warns(UserWarning, match=re.escape(f"{titles[2:]} were read as tenors")) as caught:
        check(read(text), [2, 5, years])
    columns = ast.literal_eval(re.search(r"as in columns=(\{.*\})", str(caught[0].message))[1])
    check(read(text, columns=columns), [2, 5], RATES[:2])
    check(read(text, columns=columns | {titles[2]: years}), [2, 5, years])


def test_two_titles_that_differ_draw_a_warning_unless_both_are_asked_for():
    text = "Date,1Y ago,10Y\n2024-01-03,4.85,4.3\n"
    with pytest.warns(UserWarning, match=r"\['1Y ago'\] were read.*columns=\{'10Y': 10\}"):
        read(text)
    check(read(text, columns=["1Y ago", "10Y"]), [1, 10], RATES[:2])


@LAYOUTS
@pytest.mark.parametrize(
    ("titles", "years"),
    [
        (["3-month bill", "2-year note", "10-year note"], [0.25, 2, 10]),
        (["O/N", "EUR 1M", "EUR 1Y6M"], [1 / 365, 1 / 12, 1.5]),
        (["DGS1MO", "DGS2", "DGS10"], [1 / 12, 2, 10]),
        (["LT 1Y", "LT 10Y", "lt_30y*"], [1, 10, 30]),
    ],
)
def test_titles_that_belong_together(layout, titles, years):
    check(read(layout.format(*titles)), years)


def test_the_rate_of_a_band_is_not_taken_for_a_tenor():
    with pytest.warns(UserWarning, match="column 1 was left out"):
        check(read("1YTO3Y,5Y\n4,4.85\n"), [5], [4.85])


def test_a_band_is_not_read_for_being_asked_for():
    with pytest.raises(ValueError, match="names a range of maturities"):
        read("date,AVG_1YTO3Y,2Y\n2024-01-03,4,5\n", columns=["AVG_1YTO3Y", "2Y"])


@pytest.mark.parametrize(
    "layout",
    [
        "Tenor (business days),Rate\n{0},4.85\n{1},4.3\n{2},4.02\n",
        "TradingDays,Rate\n{0},4.85\n{1},4.3\n{2},4.02\n",
        "Term (BD),Rate\n{0},4.85\n{1},4.3\n{2},4.02\n",
        "Prazo (dias úteis);Taxa\n{0};4,85\n{1};4,3\n{2};4,02\n",
        "Tenor (business days),Rate\n{0}D,4.85\n{1}D,4.3\n{2}D,4.02\n",
        "Tenor,Rate\n(working days),(%)\n{0},4.85\n{1},4.3\n{2},4.02\n",
        "Term,Unit,Rate\n{0},BD,4.85\n{1},BD,4.3\n{2},BD,4.02\n",
        "Maturities in business days\nDate,{0},{1},{2}\n2024-01-03,4.85,4.3,4.02\n",
        "working days:,{0},{1},{2}\n2024-01-03,4.85,4.3,4.02\n",
    ],
)
@pytest.mark.parametrize("days", [[252, 504, 756], [10, 40, 100]])
def test_business_days_are_refused_with_a_way_to_read_them(layout, days):
    text = layout.format(*days)
    check(read(text, columns=suggestion(text, "count business days")), [day / 252 for day in days])


def test_other_counts_that_are_not_calendar_time():
    text = "{},Rate\n21,4.85\n63,4.3\n126,4.02\n"
    for title in ("Days", "Tenor"):
        columns = suggestion(text.format(title), "look like business days")
        check(read(text.format(title), columns=columns), [1 / 12, 0.25, 0.5])
    check(read(text.format("Calendar days")), [21 / 365, 63 / 365, 126 / 365])
    text = "Tenor (quarters),Rate\n1,4.85\n4,4.3\n8,4.02\n"
    check(read(text, columns=suggestion(text, "count quarters")), [0.25, 1, 2])
    with pytest.raises(ValueError, match="'21 BD' counts business days"):
        read("Date,21 BD,252 BD\n2024-01-03,4,5\n")


@pytest.mark.parametrize(
    "text",
    [
        "Years (business days/252),Rate\n1,4.85\n2,4.3\n5,4.02\n",
        "Tenor (days/365),Rate\n1,4.85\n2,4.3\n5,4.02\n",
        "Daily data (business days)\nBusiness day,1,2,5\n2024-01-03,4.85,4.3,4.02\n",
        "Obs month,1,2,5\n2024-01,4.85,4.3,4.02\n",
    ],
)
def test_days_and_months_that_are_not_the_unit(text):
    check(read(text), [1, 2, 5])


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("Tenor,Y1,Y2\n1,0,4.85\n2,0,4.3\n5,0,4.02\n", ["Y2"]),
        (",Y1,Y2\n1,0,4.85\n2,0,4.3\n5,0,4.02\n", ["Y2"]),
        ("Date,Tenor,Y1,Y2\n2024-01-03,1,0,4.85\n2024-01-03,2,0,4.3\n2024-01-03,5,0,4.02\n", ["Y2"]),
        ("Model,Tenor,Rate\nM1,1,4.85\nM2,2,4.3\nM3,5,4.02\n", None),
    ],
)
def test_names_like_y1_beside_a_column_of_tenors(text, columns):
    check(read(text, columns=columns), [1, 2, 5])
