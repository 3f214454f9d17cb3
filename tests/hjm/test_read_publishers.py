"""The layouts of real publishers, with made-up rates, and titles that need the caller's help."""

import io

import pytest
from numpy.testing import assert_allclose

from spdecub import hjm

pytestmark = pytest.mark.filterwarnings("error")

FED = """\
"Note: staff research product."

Series,Compounding Convention,Mnemonic(s)
Zero-coupon yield,Continuously Compounded,SVENYXX

Date,BETA0,SVEN1F01,SVENF01,SVENF02,SVENPY01,SVENPY02,SVENY01,SVENY02,SVENY10,TAU2
2020-01-02,3.9,3.8,3.5,3.8,3.02,3.42,3.00,3.40,NA,-999.99
2020-01-03,3.9,3.8,3.6,3.7,3.12,3.52,3.10,3.50,3.90,-999.99
"""
ECB = "KEY,FREQ,DATA_TYPE_FM,TIME_PERIOD,OBS_VALUE,DECIMALS,UNIT_MULT\n" + "".join(
    f"YC.B.U2.EUR.4F.G_N_A.SV_C_YM.{code},B,{code},2024-10-08,{value},6,0\n"
    for code, value in {"BETA0": 1.2, "IF_2Y": 2.2, "PY_2Y": 2.3, "SR_2Y": 2.1, "SR_10Y": 2.7}.items()
)
EIOPA = ",Main menu,Euro,Austria\n,,EUR_SWP,AT_SWP\n,Coupon_freq,1,1\n,LLP,20,20\n,UFR,3.75,3.75\n,VA,,\n"
SWISS = '"PublishingDate";"2025-09-01 14:29"\n\n"Date";"D0";"Value"\n1988-01-01;1J;\n' + "".join(
    f"2025-07-{day};{label};{rate}\n"
    for day in (30, 31)
    for label, rate in {"E": 0.3, "1J": -0.1, "10J": 0.4, "10J1": 0.38, "AAA": 0.6}.items()
)
# The file, its options, its last date, and that day's zero rates in percent.
PUBLISHERS = {
    "Federal Reserve": (FED, {}, "2020-01-03", {1: 3.1, 2: 3.5, 10: 3.9}),
    "Federal Reserve, cut": (
        "Date,SVENY01,SVENY10\n2024-01-02,4.80,3.95\n2024-01-04,4.85,4.02\n",
        {},
        "2024-01-04",
        {1: 4.85, 10: 4.02},
    ),
    "Bank of Canada": (
        "Date, ZC025YR, ZC100YR, ZC1000YR,\n2024-01-04, 0.0501, 0.0471, 0.0321,\n",
        {},
        "2024-01-04",
        {0.25: 5.01, 1: 4.71, 10: 3.21},
    ),
    "Bank of England": (
        ",UK spot curve\n,Maturity\nmonths:,0.99999996,6,24\nyears:,0.08333333,0.5,2\n#VALUE!,,,\n"
        "02 Jan 24,5.2,5,4\n",
        {},
        "2024-01-02",
        {0.5: 5, 2: 4},
    ),
    "ECB": (ECB, {}, "2024-10-08", {2: 2.1, 10: 2.7}),
    "ECB, with tabs": (
        "Key\tPeriod\tObs Value\tDecimals\tTitle\nSR_2Y\t2024-10-08\t2.1\t6\tSpot rate, 2-year maturity\n",
        {},
        "2024-10-08",
        {2: 2.1},
    ),
    "Bundesbank": (
        ";BBSIS.D.I.ZST.ZI.R02XX.R.A;BBSIS.D.I.ZST.ZI.R02XX.R.A_FLAGS;BBSIS.D.I.ZST.ZI.R10XX.R.A\n"
        "Dezimalstellen;2;;2\nStand vom;09.10.2024 12:07:32 Uhr;;\n2024-08;.;Kein Wert;.\n"
        "2024-09;2,11;;2,31\n",
        {},
        "2024-09-30",
        {2: 2.11, 10: 2.31},
    ),
    "EIOPA": ("Maturity,Euro\n1,0.03\n100,0.031\n150,0.032\n", {"unit": "decimal"}, None, {1: 3, 150: 3.2}),
    "EIOPA's sheet": (
        EIOPA + ",1,-0.006,0.01\n,2,-0.005,0.02\n,10,-0.003,0.03\n",
        {"unit": "decimal", "columns": ["Euro"]},
        None,
        {1: -0.6, 2: -0.5, 10: -0.3},
    ),
    "monthly": (",  1 m,120 m\n202301,4.5,3.5\n202302,4.6,3.9\n", {}, "2023-02-28", {1 / 12: 4.6, 10: 3.9}),
    "Japan": (
        "国債金利情報,,(単位 : %)\n基準日,1年,10年\nH31.4.26,-0.157,-0.045\nR3.7.30,-0.128,0.022\n".encode(
            "cp932"
        ),
        {},
        "2021-07-30",
        {1: -0.128, 10: 0.022},
    ),
    "Switzerland, by label": (SWISS, {"columns": {"1J": 1, "10J1": 10}}, "2025-07-31", {1: -0.1, 10: 0.38}),
    "R": ('"1Y" "5Y"\n"2024-03-15" 4 3\n', {}, "2024-03-15", {1: 4, 5: 3}),
    "NumPy": ("# date 1Y 5Y\n2024-03-15 4 3\n", {}, "2024-03-15", {1: 4, 5: 3}),
    "a note on the unit": ("Maturities in months\nDate,1,3\n2024-03-15,4,3\n", {}, "2024-03-15", {0.25: 3}),
    "a note on the date": ("Month end,2024-03-31\nTenor,Rate\n1,4\n5,3\n", {}, None, {1: 4, 5: 3}),
    "a legend": ("A,B,long\nDate,long,C\n2024-03-15,3,2\n", {"columns": {"long": 5}}, "2024-03-15", {5: 3}),
    "commas in labels": ("Rate\tTenor\n4,5\tEUR, 1-year\n3,5\tEUR, 5-year\n", {}, None, {1: 4.5, 5: 3.5}),
    "quoted codes": ('"A01Y";"4,5"\n"A02Y";"3,5"\n', {"columns": {"A01Y": 1, "A02Y": 5}}, None, {5: 3.5}),
    "a column of units": ("Term,Unit,Rate\n3,M,5\n2,Y,4\n", {}, None, {0.25: 5, 2: 4}),
    "a column for each kind": ("Tenor,Par,Zero,Forward\n1,1,2,3\n5,4,5,6\n", {}, None, {1: 2, 5: 5}),
    "untitled tenors": (",EUR,USD\n1,2,4\n5,3,5\n", {"columns": ["USD"]}, None, {1: 4, 5: 5}),
    "side by side": ("Tenor,EUR,Tenor,USD\n1Y,2,2Y,4\n5Y,3,7Y,5\n", {"columns": "USD"}, None, {2: 4, 7: 5}),
    "transposed": ("Tenor,1,5\nRate,4,3\n", {}, None, {1: 4, 5: 3}),
    "no header": ("2024-03-15,0.5,4.1\n2024-03-15,2,4.2\n", {}, "2024-03-15", {0.5: 4.1, 2: 4.2}),
}


def opened(content):
    return io.BytesIO(content if isinstance(content, bytes) else content.encode())


def check(curve, rates):
    assert_allclose(100 * curve.zero_rate(list(rates)), list(rates.values()), rtol=0, atol=1e-12)
    assert curve.horizon == max(rates)


@pytest.mark.parametrize("name", PUBLISHERS)
def test_publishers(name):
    content, options, date, rates = PUBLISHERS[name]
    check(hjm.read_curve(opened(content), kind="zero", **options), rates)
    if date:
        dates, curves = hjm.read_history(opened(content), kind="zero", **options)
        assert str(dates[-1]) == date
        check(curves[-1], rates)


def test_the_kind_chooses_among_a_publishers_series():
    assert_allclose(hjm.read_curve(opened(FED), kind="par").par_yield([1, 2]), [0.0312, 0.0352])
    assert_allclose(hjm.read_curve(opened(FED), kind="forward").forward([1, 2]), [0.036, 0.037])
    curve = hjm.read_curve(opened(ECB), kind="par")
    assert curve.par_yield(2, compounding="continuous") == pytest.approx(0.023)
    check(hjm.read_curve(opened(FED), kind="zero", columns={"SVENY01": 1, "BETA0": 7}), {1: 3.1, 7: 3.9})
    with pytest.raises(ValueError, match="those of kind='forward' and 'par' and 'zero'"):
        hjm.read_curve(opened(FED), kind="discount")


def test_other_series_among_the_rows_are_left_out_with_a_warning():
    with pytest.warns(UserWarning, match=r"\['E', '10J1', 'AAA'\].*left out"):
        check(hjm.read_curve(opened(SWISS), kind="zero"), {1: -0.1, 10: 0.4})


@pytest.mark.parametrize(
    ("first", "second", "problem"),
    [
        ("short", "long", "not recognisably tenors"),
        ("Z01", "Z10", "not recognisably tenors"),
        ("AB025YR", "AB1000YR", "two ways"),
        ("050Y", "10Y", "two ways"),
        ("3", "120", "months or days"),
        ("6", "24", "months or days"),
        ("1Y", "300Y", "beyond 200 years"),
        ("2Y", "10Y spread", "not all of one curve"),
    ],
)
@pytest.mark.parametrize(
    "layout",
    [
        "Date,{0},{1}\n2024-01-02,1,10\n2024-01-03,4.85,4.02\n",
        "Date,{0},{1}\n2024-01-03,4.85,4.02\n",
        "Date,Tenor,Rate\n2024-01-02,{0},1\n2024-01-03,{0},4.85\n2024-01-03,{1},4.02\n",
        "Tenor,Rate\n{0},4.85\n{1},4.02\n",
    ],
)
def test_unclear_titles_are_listed_and_can_be_given_maturities(layout, first, second, problem):
    text = layout.format(first, second)
    with pytest.raises(
        ValueError, match=rf"\['{first}', '{second}'\].*{problem}.*columns=\{{title: years\}}"
    ):
        hjm.read_curve(opened(text), kind="zero")
    check(hjm.read_curve(opened(text), kind="zero", columns={first: 0.25, second: 7}), {0.25: 4.85, 7: 4.02})


@pytest.mark.parametrize("row", ["2024-01-02,1,10", "Mean,1,10", ",1,10", "2024-13-45,1,10", "Decimals,2,2"])
def test_a_row_of_numbers_is_not_taken_for_the_header(row):
    with pytest.raises(ValueError, match=r"\['A', 'B'\] are not recognisably tenors"):
        hjm.read_curve(opened(f"Date,A,B\n{row}\n2024-01-03,4.85,4.02\n2024-01-04,4.8,4\n"), kind="zero")


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("2024-01-02,1,10\n2024-01-03,4,5\n", {}, "found no rates with tenors"),
        ("Bid,Ask\n4.1,4.2\n4.3,4.4\n", {}, "not clear which"),
        ("4.85,0.5\n4.2,2\n1.1,10\n", {}, "not clear which"),
        (",a,b\n1,0.5,4\n2,2,5\n3,10,6\n", {"columns": ["b"]}, "not clear which"),
        ("Date,1Y,5Y\n,2Y,10Y\n2024-01-02,4,5\n", {}, "name different tenors"),
        (FED, {"columns": {"SVENY01": 1, "SVENY30": 30}}, "no column 'SVENY30'.*'SVENY10'"),
        (SWISS, {"columns": {"1J": 1, "2J": 2}}, "no column '2J'.*'10J1'"),
        (FED, {"columns": {"SVENY01": "1Y"}}, "maturity in years"),
        ("Start,End,Rate\n3M,6M,4\n6M,9M,4.5\n", {}, "names several tenors"),
        ('Days,Rate\n1,5\n"1,825",4\n', {}, "two ways"),
        ("Date,DF\n2024-06-17,0.99\n2026-03-17,0.9\n", {}, "If the dates are maturities"),
        ("Date,1,5\n2024-01-02,4,3\nDate,2,10\n2024-01-03,4,3\n", {}, "line 3 starts another table"),
        ("Date,Short term,Bond\n2024-01-02,1,4\n2024-01-03,2,5\n", {}, "not recognisably tenors"),
        ("Tenor,Rate\nSwap 1Y,4.2*\nSwap 2Y,4\n", {}, "line 2, column 2"),
        ("Tenor,Rate\nSwap 1Y,4.2\nSwap 2Y,#REF!\n", {}, "line 3, column 2"),
        (FED, {"encoding": "no such"}, "text codec"),
        ("1Y,96\n", {"kind": "discount"}, "unit='percent'"),
        ("1Y,0.96\n", {"kind": "discount", "unit": "bp"}, "unit must be"),
    ],
)
def test_refusals(text, options, message):
    with pytest.raises(ValueError, match=message):
        hjm.read_curve(opened(text), **{"kind": "zero"} | options)


@pytest.mark.parametrize(
    ("text", "kind", "message"),
    [
        ("Date,SVENY01\n2024-01-02,4\n", "par", "those of kind='zero'"),
        ("Tenor,Discount factor\n1Y,0.96\n", "zero", "kind='discount'"),
        ("1Y,4.2\n", "discount", "another kind="),
        ("Tenor,Rate (%)\n1Y,0.042\n", "zero", "unit='decimal'"),
        ("1Y,4.2\n2Y,-99.99\n", "zero", "-99.99 %"),
        ("10Y,4.2\n30Y,0.00\n", "zero", "exactly 0 at 30 years"),
        ("Date,Tenor,Rate\n2024-01-02,1Y,2\nTotal,,2\n", "zero", "line 3 was left out"),
        ("Currency,Tenor,Rate\nEUR,1Y,2\nUSD,2Y,4\n", "zero", "read as one curve"),
    ],
)
def test_doubts(text, kind, message):
    with pytest.warns(UserWarning, match=message):
        hjm.read_curve(opened(text), kind=kind)


def test_discount_factors():
    for text, unit in [("Tenor,Zero,DF\n0,4,1\n1,4,0.96\n5,4,0.8\n", None), ("1Y,96\n5Y,80\n", "percent")]:
        assert_allclose(
            hjm.read_curve(opened(text), kind="discount", unit=unit).discount([1, 5]), [0.96, 0.8]
        )
    _, curves = hjm.read_history(opened("Date,1Y\n2024-01-02,1.002\n2024-01-03,99%\n"), kind="discount")
    assert_allclose([curve.discount(1) for curve in curves], [1.002, 0.99])
