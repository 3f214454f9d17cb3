"""Bare numbers are years only if nothing says otherwise. The rates are made up."""

import ast
import io
import re

import pytest
from numpy.testing import assert_allclose

from spdecub import hjm

pytestmark = pytest.mark.filterwarnings("error")

DAY = "2024-01-03,4.85,4.3,4.02\n"


def narrow(header, *labels):
    rows = [f"{label},{rate}" for label, rate in zip(labels, [4.85, 4.3, 4.02], strict=True)]
    return "\n".join([f"{header},Rate", *rows])


def read(text, **options):
    return hjm.read_curve(io.StringIO(text), kind="zero", **options)


def check(curve, years):
    assert_allclose(curve.zero_rate(years), [0.0485, 0.043, 0.0402], rtol=1e-10)
    assert curve.horizon == pytest.approx(max(years), rel=1e-10)


def refusal(text, cause):
    with pytest.raises(ValueError, match=cause) as caught:
        read(text)
    return str(caught.value)


@pytest.mark.parametrize(
    ("text", "cause", "years"),
    [
        (",Months,Months,Years\nDate,1,3,2\n" + DAY, "units apart.*line 1", [1 / 12, 0.25, 2]),
        (",Bills (weeks),,Bonds (years)\nDate,4,13,2\n" + DAY, "units apart", [28 / 365, 91 / 365, 2]),
        ("Date,3,2,10\n,M,Y,Y\n" + DAY, "units apart.*line 2", [0.25, 2, 10]),
        ("Date,1,3,6\n,Monate,,\n" + DAY, "units apart", [1 / 12, 0.25, 0.5]),
        (narrow("Years,Months", "1,3", "2,6", "10,9"), "parts of tenors", [1.25, 2.5, 10.75]),
        (narrow("Months,Years", "3,1", "6,2", "9,10"), "parts of tenors", [1.25, 2.5, 10.75]),
        (narrow("Quarter", 1, 2, 3), "count quarters", [0.25, 0.5, 0.75]),
        (narrow("Semester", 1, 2, 3), "count half-years", [0.5, 1, 1.5]),
        (narrow("Period (6M)", 1, 2, 3), "periods of '6M'", [0.5, 1, 1.5]),
    ],
)
def test_units_that_are_refused_with_a_way_to_read_them(text, cause, years):
    columns = ast.literal_eval(re.search(r"as in columns=(\{.*\})", refusal(text, cause))[1])
    check(read(text, columns=columns), years)


def test_a_row_that_happens_to_hold_all_labels_is_not_their_header():
    curve = read("Years,Months,Rate\n1,2,4.85\n2,6,4.3\n", columns={1: 14 / 12, 2: 2.5})
    assert_allclose(curve.zero_rate([14 / 12, 2.5]), [0.0485, 0.043])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (",Months,,Years\nDate,1,6,1\n" + DAY, "units apart"),
        (narrow("Years,Months", "0,3", "0,6", "1,0"), "parts of tenors"),
        (narrow("Start,Tenor", "1Y,1Y", "2Y,1Y", "5Y,1Y"), "line 2 quotes a period that starts in '1Y'"),
        (narrow("Tenor,Expiry", "1Y,6M", "2Y,6M", "5Y,6M"), "starts in '6M'"),
    ],
)
def test_no_columns_are_suggested_where_none_would_help(text, cause):
    assert "columns=" not in refusal(text, cause)


@pytest.mark.parametrize(
    ("title", "labels", "cause"),
    [
        ("期限(月)", [1, 2, 3], "'月', a unit that is not known"),
        ("Löptid (månader)", [1, 2, 3], "'månader'"),
        ("Vade [ay]", [1, 2, 3], "'ay'"),
        ("Tenor (semiannual periods)", [1, 2, 3], "'semiannual periods'"),
        ("Swap tenor (6M)", [1, 2, 5], "'6M'"),
        ("Maturity", [2026, 2029, 2034], "calendar years"),
        ("Tenor", ["2s", "5s", "10s"], "not recognisably tenors"),
    ],
)
def test_no_years_are_suggested_where_none_are_known(title, labels, cause):
    text = narrow(title, *labels)
    assert f"columns={{'{labels[0]}': <years>, ...}}" in refusal(text, cause)
    check(read(text, columns=dict(zip(labels, [0.5, 4, 7], strict=True))), [0.5, 4, 7])


@pytest.mark.parametrize(
    ("text", "years"),
    [
        *[(narrow(f"Maturity ({word})", 1, 2, 5), [1, 2, 5]) for word in ["T", "ACT/365", "1", "in Jahren"]],
        (narrow("Maturity (1-360 months)", 3, 6, 18), [0.25, 0.5, 1.5]),
        (narrow("Futamidő (év)", 0.5, 2, 5), [0.5, 2, 5]),
        (narrow("Years,Months", "1,12", "2,24", "5,60"), [1, 2, 5]),
        (narrow("Tenor (years),Index tenor (months)", "1,6", "2,6", "5,6"), [1, 2, 5]),
        (narrow("Start,Tenor", "2D,1Y", "2D,2Y", "2D,5Y"), [1, 2, 5]),
        (narrow("Expiry,Years", "1Y,1", "2Y,2", "5Y,5"), [1, 2, 5]),
        ("Date,1,2,5\nFrequency,D,D,D\n" + DAY, [1, 2, 5]),
        (",Months,Months,Months\nDate,1,3,6\n" + DAY, [1 / 12, 0.25, 0.5]),
        ("Quarter,1,2,5\n" + DAY, [1, 2, 5]),
    ],
)
def test_look_alikes_are_read(text, years):
    check(read(text), years)


def test_titles_like_tenors_over_rows_that_have_their_own():
    text = (
        "Name,Coupon,Price,Yield,1 Month,1 Year\n"
        "3 Month,0,5.2,4.85,+1,+20\n2 Year,4.6,99.8,4.3,+3,+40\n10 Year,4,97.5,4.02,+4,+50\n"
    )
    refusal(text, "choose with columns= among.*'Yield'")
    check(read(text, columns=["Yield"]), [0.25, 2, 10])
