"""The compounding that a file states, and its encoding. The rates are made up."""

import io
import math

import pytest
from numpy.testing import assert_allclose

from spdecub import hjm

pytestmark = pytest.mark.filterwarnings("error")

# A flat 4 %, as par yields or as zero rates, gives these discount factors at 30 years.
DISCOUNT = {"continuous": math.exp(-1.2), "annual": 1.04**-30, "semiannual": 1.02**-60}
WIDE = "Date,{0},{1}\n2024-10-08,4,4\n"
LONG = "KEY,TIME_PERIOD,OBS_VALUE\n{0},2024-10-08,4\n{1},2024-10-08,4\n"


def discount(text, kind, **options):
    return hjm.read_curve(io.StringIO(text), kind=kind, **options).discount(30)


@pytest.mark.parametrize("layout", [WIDE, LONG])
@pytest.mark.parametrize(
    ("title", "kind", "compounding"),
    [
        ("YC.B.U2.EUR.4F.G_N_A.SV_C_YM.PY_{}Y", "par", "continuous"),
        ("PY_{}Y", "par", "continuous"),
        ("Svensson model - continuous compounding - {}-year par yield", "par", "continuous"),
        ("{}Y continuously compounded annual rate", "par", "continuous"),
        ("{}Y (annually compounded)", "zero", "annual"),
        ("{}Y semi-annually compounded annual rate", "zero", "semiannual"),
        ("zero_{}y_annual_compounding", "zero", "annual"),
        ("US.PY_{}Y", "par", "semiannual"),
        ("SVENPY{:02}", "par", "semiannual"),
    ],
)
def test_titles_state_the_compounding_unless_the_caller_does(layout, title, kind, compounding):
    text = layout.format(title.format(2), title.format(30))
    assert discount(text, kind) == pytest.approx(DISCOUNT[compounding], rel=1e-10)
    for given, expected in DISCOUNT.items():
        assert discount(text, kind, compounding=given) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize(
    "text",
    [
        "Tenor,Rate (annual compounding)\n2Y,4\n30Y,4\n",
        "Tenor,Rate,Compounding\n2Y,4,Annual\n30Y,4,Annual\n",
        "Date,2Y,30Y\nCompounding,Annual,Annual\n2024-10-08,4,4\n",
    ],
)
def test_other_places_that_state_the_compounding(text):
    assert discount(text, "zero") == pytest.approx(DISCOUNT["annual"], rel=1e-12)


def test_only_the_column_that_is_read_counts():
    text = "Tenor,Annually compounded,Other\n2Y,4,4\n30Y,4,4\n"
    assert discount(text, "zero", columns=["Other"]) == pytest.approx(DISCOUNT["continuous"], rel=1e-12)


@pytest.mark.parametrize(
    "text",
    ["Compounded annually\n" + WIDE.format("2Y", "30Y"), WIDE.format("2Y", "30Y annual compounding")],
)
def test_a_compounding_that_may_not_be_that_of_all_rates_draws_a_warning(text):
    with pytest.warns(UserWarning, match="compounding='annual'"):
        assert discount(text, "zero") == pytest.approx(DISCOUNT["continuous"], rel=1e-12)
    assert discount(text, "zero", compounding="annual") == pytest.approx(DISCOUNT["annual"], rel=1e-12)


def test_two_compoundings_are_refused():
    with pytest.raises(ValueError, match="annual and of continuous compounding; pass compounding="):
        discount(WIDE.format("2Y annual compounding", "30Y continuous compounding"), "zero")


def check(content, **options):
    curve = hjm.read_curve(io.BytesIO(content), kind="zero", **options)
    assert_allclose(curve.zero_rate([0.5, 10]), [-0.0047, 0.0385], rtol=1e-13)
    assert curve.horizon == 10


@pytest.mark.parametrize(
    ("text", "code_page"),
    [
        ("6M,−0.47\n10Y,3.85\n", "utf-8"),
        ("Fecha;6 meses;10 años\n15/03/2024;-0,47;3,85\n", "cp1252"),
        ("Échéance;Taux\n6\xa0mois;–0,47\xa0%\n10\xa0ans;3,85\xa0%\n", "cp1252"),
        ("Dátum splatnosť,6M,10Y\n2024-03-15,-0.47,3.85\n", "cp1250"),
        ("日付,6ヶ月,10年\n2024-03-15,-0.47,3.85\n", "cp932"),
        ("日期,6个月,10年\n2024-03-15,-0.47,3.85\n", "gb18030"),
        ("일자,국고채(6개월),국고채(10년)\n2024-03-15,-0.47,3.85\n", "cp949"),
    ],
)
def test_encodings_are_detected(text, code_page):
    for encoding in (code_page, "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"):
        check(text.encode(encoding))


def test_a_wrong_code_page_is_named_and_can_be_overruled():
    content = "Tenor,Rate\n0.5 år,-0.47\n10 år,3.85\n".encode("cp1252")
    with pytest.raises(ValueError, match="taken to be shift_jis; pass encoding="):
        check(content)
    check(content, encoding="cp1252")


def test_a_garbled_unit_does_not_pass_silently():
    content = "개월,Rate\n1,4\n6,-0.47\n".encode("cp949")
    with pytest.warns(UserWarning, match="read as years.*pass encoding="):
        hjm.read_curve(io.BytesIO(content), kind="zero")
    assert hjm.read_curve(io.BytesIO(content), kind="zero", encoding="cp949").horizon == 0.5
