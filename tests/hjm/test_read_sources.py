"""Workbooks, data frames and open files."""

import datetime
import io
import subprocess
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from spdecub import hjm

pytestmark = pytest.mark.filterwarnings("error")

TEXT = "Date,6M,2Y,10Y\n2024-03-14,1.1,,3.1\n2024-03-15,-0.25,2.5,3.75\n"
ROWS = [
    ["Date", 0.5, 2, 10],
    [datetime.datetime(2024, 3, 14), 1.1, None, 3.1],
    [datetime.date(2024, 3, 15), -0.25, "2.5", 3.75],
]
WIDE = pd.read_csv(io.StringIO(TEXT), index_col="Date", parse_dates=True)
LONG = WIDE.reset_index().melt("Date", var_name="Tenor", value_name="Rate")
RATES = [-0.25, 2.5, 3.75]
FRAMES = {
    "dates in the index": WIDE,
    "dates in a column": WIDE.reset_index(),
    "filtered": WIDE.reset_index().iloc[1:],
    "as text": pd.read_csv(io.StringIO(TEXT), header=None, dtype=str),
    "saved with its index": pd.read_csv(io.StringIO(WIDE.reset_index().to_csv())),
    "numbers as titles": WIDE.set_axis([0.5, 2, 10], axis=1).rename_axis(None),
    "months as titles": WIDE.set_axis(pd.Index([6, 24, 120], name="months"), axis=1),
    "two levels of titles": pd.concat({"EUR": WIDE}, axis=1),
    "time zone": WIDE.tz_localize("Asia/Tokyo"),
    "nullable": WIDE.astype("Float32"),
    "transposed": WIDE.T,
    "long": LONG,
    "long, shuffled": LONG.iloc[[5, 2, 0, 3, 1, 4]],
    "stacked": WIDE.stack(),
    "one row": WIDE.iloc[-1],
    "series": pd.Series(RATES, [0.5, 2, 10]),
    "array": pd.DataFrame(np.c_[[0.5, 2, 10], RATES]),
}


def check(curve):
    assert_allclose(100 * curve.zero_rate([0.5, 2, 10]), RATES, rtol=0, atol=1e-13)
    assert curve.horizon == 10


def workbook(number_format=None, **sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        for cell in sheet["B"] if number_format else ():
            cell.number_format = number_format
    book.save(file)
    return io.BytesIO(file.getvalue())


@pytest.mark.parametrize("name", FRAMES)
def test_frames(name):
    check(hjm.read_curve(FRAMES[name], kind="zero"))


def test_any_label_of_a_frame_can_be_given_a_maturity():
    for labels in [range(3), [7.5, 8, 9], pd.MultiIndex.from_product([["a"], list("xyz")])]:
        columns = dict(zip(labels, [0.5, 2, 10], strict=True))
        check(hjm.read_curve(WIDE.set_axis(labels, axis=1), kind="zero", columns=columns))


def test_the_row_numbers_of_a_frame_are_not_tenors():
    with pytest.raises(ValueError, match=r"<Series>: found no rates with tenors"):
        hjm.read_curve(pd.Series([1.0, 2.0, 3.0]), kind="zero")


def test_histories_from_every_source():
    for source in [WIDE, LONG, workbook(Rates=ROWS), io.StringIO(TEXT), io.BytesIO(TEXT.encode("utf-16"))]:
        dates, curves = hjm.read_history(source, kind="zero")
        assert dates == [datetime.date(2024, 3, 14), datetime.date(2024, 3, 15)]
        check(curves[1])


@pytest.mark.parametrize("options", [{"mode": "rb"}, {"encoding": "utf-8"}])
def test_open_files_are_left_open(tmp_path, options):
    (tmp_path / "rates.csv").write_text(TEXT, encoding="utf-8-sig")
    with open(tmp_path / "rates.csv", **options) as file:
        check(hjm.read_curve(file, kind="zero"))
        with pytest.raises(ValueError, match=r"rates\.csv: .*seek\(0\)"):
            hjm.read_curve(file, kind="zero")


def test_sheets(tmp_path):
    notes, other = [["Notes"], ["Version", 2]], [["1Y", 4]]
    (tmp_path / "rates.dat").write_bytes(workbook(Notes=notes, Rates=ROWS).read())
    check(hjm.read_curve(tmp_path / "rates.dat", kind="zero"))
    for sheet in ("Rates", 2, -1):
        check(hjm.read_curve(workbook(Other=other, Rates=ROWS), kind="zero", sheet=sheet))
    for sheet, message in [
        (None, r"sheet= among \['Other', 'Rates'\]"),
        ("rates", "no sheet"),
        (3, "no sheet"),
    ]:
        with pytest.raises(ValueError, match=message):
            hjm.read_curve(workbook(Other=other, Rates=ROWS), kind="zero", sheet=sheet)
    with pytest.raises(ValueError, match="not a workbook"):
        hjm.read_curve(io.StringIO(TEXT), kind="zero", sheet="Rates")


@pytest.mark.parametrize(("shown", "scale"), [("0.00%", 100), ('0.00"%"', 1), (r"0.00\%", 1), ("0.0", 1)])
def test_cells_formatted_as_percent(shown, scale):
    rows = [[tenor, rate / scale] for tenor, rate in zip([0.5, 2, 10], RATES, strict=True)]
    check(hjm.read_curve(workbook(shown, Rates=rows), kind="zero"))


@pytest.mark.parametrize(
    "shown", ["0.0_%_);(0.0)_%", "0.000_%", "0.0*%", '0.0;-0.0;"0 %"', "0.0;-0.0;0%;@", '0.0" (not in %)"']
)
def test_a_percent_sign_that_the_format_does_not_show(shown):
    rows = [[tenor, rate / 100] for tenor, rate in zip([0.5, 2, 10], RATES, strict=True)]
    check(hjm.read_curve(workbook(shown, Rates=rows), kind="zero", unit="decimal"))


@pytest.mark.parametrize(
    ("shown", "scale"), [("0.0%_);(0.0%)_%", 100), ("[Red]0.0%;-0.0", 100), ('0.0" % p.a."', 1)]
)
def test_a_percent_sign_that_the_format_shows_overrules_the_unit(shown, scale):
    rows = [[tenor, rate / scale] for tenor, rate in zip([0.5, 2, 10], RATES, strict=True)]
    check(hjm.read_curve(workbook(shown, Rates=rows), kind="zero", unit="decimal"))


@pytest.mark.parametrize("shown", ['0.000"%"', r"0.000\%"])
def test_decimals_that_are_shown_as_percent_draw_a_warning(shown):
    with pytest.warns(UserWarning, match="percent signs, which overrule unit='decimal'"):
        hjm.read_curve(workbook(shown, Rates=[["1Y", 0.042]]), kind="zero", unit="decimal")


@pytest.mark.parametrize(("cell", "message"), [("=B1+1", "without a saved result"), ("#REF!", "#REF!")])
def test_cells_without_a_value_are_not_missing_quotes(cell, message):
    with pytest.raises(ValueError, match=f"line 2, column 2.*{message}"):
        hjm.read_curve(workbook(Rates=[["1Y", 4], ["2Y", cell]]), kind="zero")


def test_other_objects_are_refused():
    with pytest.raises(TypeError, match=r"io\.BytesIO"):
        hjm.read_curve(TEXT.encode(), kind="zero")


def test_a_workbook_without_the_extra_names_it(monkeypatch):
    file = workbook(Rates=ROWS)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ValueError, match=r"spdecub\[excel\]"):
        hjm.read_curve(file, kind="zero")


def test_text_needs_no_extra():
    code = (
        "import io, sys; sys.modules.update(pandas=None, openpyxl=None, dateutil=None);"
        f"from spdecub import hjm; print(hjm.read_curve(io.StringIO({TEXT!r}), kind='zero').horizon)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "10.0"


def test_a_dict_of_row_labels_chooses_among_columns_of_rates():
    text, rows = "Label,Euro,Dollar\nshort,3.1,5.2\nlong,2.6,4.3\n", {"short": 1, "long": 10}
    curve = hjm.read_curve(io.StringIO(text), kind="zero", columns={**rows, "Dollar": None})
    assert_allclose(curve.zero_rate([1, 10]), [0.052, 0.043])
    with pytest.raises(ValueError, match=r"'Euro', 'Dollar'\] by adding title: None"):
        hjm.read_curve(io.StringIO(text), kind="zero", columns=rows)
    with pytest.raises(ValueError, match="no column 'Yen'"):
        hjm.read_curve(io.StringIO(text), kind="zero", columns={**rows, "Yen": None})
