"""What a workbook says through its cells' formats, in both of Excel's file formats."""

import datetime as dt
import zipfile

import numpy as np
import openpyxl
import pytest
import xlwt
from numpy.testing import assert_allclose

from roughrde import read_quotes


def write_xlsx(path, rows):
    book = openpyxl.Workbook()
    for i, row in enumerate(rows, 1):
        for j, (value, number_format) in enumerate(row, 1):
            book.active.cell(i, j, value).number_format = number_format
    book.save(path)


def write_xls(path, rows):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Quotes")
    for i, row in enumerate(rows):
        for j, (value, number_format) in enumerate(row):
            sheet.write(i, j, value, xlwt.easyxf(num_format_str=number_format))
    book.save(path)


WRITERS = [("quotes.xlsx", write_xlsx), ("quotes.xls", write_xls)]


def plain(*values):
    return [(value, "General") for value in values]


@pytest.mark.parametrize(("name", "write"), WRITERS)
@pytest.mark.parametrize(
    ("number_format", "scale"), [("0.0%", 1), ("0%", 1), ("0.0", 100), ('0.0"%"', 100), (r"0.0\%", 100), ("0_%", 100)]
)
@pytest.mark.parametrize(("vol", "rate"), [(0.2, 0.045), (1.8, 0.0025), (4, 0.45)])
def test_a_percent_format_settles_the_unit(name, write, number_format, scale, vol, rate, tmp_path):
    shared = [(dt.date(2025, 3, 15), "yyyy-mm-dd"), (scale * vol, number_format), (scale * rate, number_format)]
    rows = [plain(strike) + shared + [(None, number_format)] for strike in (90, 100, 110)]
    write(tmp_path / name, [plain("Strike", "Expiry", "IV (%)", "Rate (%)"), *rows])
    quotes = read_quotes(tmp_path / name, spot=100, quote_date="2024-03-15")
    assert_allclose(quotes.mid_vol, [vol] * 3)
    assert_allclose(quotes.discount, np.exp(-rate))


def test_a_style_that_is_never_defined_is_no_percentage(tmp_path):
    write_xlsx(tmp_path / "whole.xlsx", [plain("T", "Strike", "IV"), [*plain(1, 100), (0.2, "0.0")]])
    with zipfile.ZipFile(tmp_path / "whole.xlsx") as whole, zipfile.ZipFile(tmp_path / "bare.xlsx", "w") as bare:
        for name in set(whole.namelist()) - {"xl/styles.xml"}:
            bare.writestr(name, whole.read(name))
    assert read_quotes(tmp_path / "bare.xlsx", spot=100).mid_vol.item() == 0.2


@pytest.mark.parametrize(("name", "write"), WRITERS)
@pytest.mark.parametrize("cell", [(0.25, "General"), (0.0025, "0.00%")])
def test_a_rate_in_a_title_labelled_as_percent(name, write, cell, tmp_path):
    write(tmp_path / name, [[*plain("Rate (%)"), cell], plain("T", "Strike", "IV"), plain(1, 100, 0.2)])
    assert_allclose(read_quotes(tmp_path / name, spot=100).discount, np.exp(-0.0025))


@pytest.mark.parametrize(("name", "write"), WRITERS)
def test_a_fault_has_the_row_number_that_excel_shows(name, write, tmp_path):
    write(tmp_path / name, [plain("T", "Strike", "IV"), [], plain(1, 90, 0.2), plain(1, 100, "high")])
    with pytest.raises(ValueError, match="'high' in row 4 of sheet"):
        read_quotes(tmp_path / name, spot=100)
