"""Excel workbooks, as sheets of cells."""

import importlib
import io
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

from . import limits
from .cells import Sheet, from_value

_Rows = Iterator[tuple[str, int, Iterable[Any]]]


def read_xlsx(data: bytes) -> list[Sheet]:
    return _collect(_xlsx_rows(_library("openpyxl"), data))


def read_xls(data: bytes) -> list[Sheet]:
    return _collect(_xls_rows(_library("xlrd"), data))


def _library(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise ImportError(
            f"Reading this workbook needs {name}. Run pip install 'roughrde[excel]', or save it as CSV."
        ) from None


def _collect(rows: _Rows) -> list[Sheet]:
    sheets: dict[str, Sheet] = {}
    n_cells = 0
    with warnings.catch_warnings():
        # openpyxl warns of styles and extensions that it would lose on saving, which never happens here.
        warnings.filterwarnings("ignore", module="openpyxl")
        for n_rows, (name, number, values) in enumerate(_explained(rows), 1):
            row = ["" if value is None else from_value(value) for value in values]
            n_cells += len(row)
            limits.check_shape(n_rows, len(row), n_cells)
            if row:
                sheets.setdefault(name, Sheet(name, "row")).add(number, row)
    return list(sheets.values())


def _explained(rows: _Rows) -> _Rows:
    try:
        yield from rows
    except Exception as error:  # A damaged workbook makes these libraries raise almost any type.
        raise ValueError(
            f"The workbook cannot be read ({type(error).__name__}: {str(error)[:100]}). It may be damaged or "
            "protected by a password. Open it and save it again as .xlsx or CSV."
        ) from error


def _xlsx_rows(openpyxl: Any, data: bytes) -> _Rows:
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
    for sheet in book.worksheets:
        if sheet.sheet_state == "visible":
            sheet.reset_dimensions()  # Some writers state a wrong size, and read-only mode would trust it.
            for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
                yield sheet.title, number, values


def _xls_rows(xlrd: Any, data: bytes) -> _Rows:
    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), ragged_rows=True, on_demand=True)

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        return None if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    for sheet in book:
        if not sheet.visibility:
            for number, cells in enumerate(sheet.get_rows(), 1):
                yield sheet.name, number, [value(cell) for cell in cells]
