"""What a workbook says through its cells' formats, in both of Excel's file formats."""

import datetime as dt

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


def plain(*values):
    return [(value, "General") for value in values]


@pytest.mark.parametrize(("name", "write"), [("quotes.xlsx", write_xlsx), ("quotes.xls", write_xls)])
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
