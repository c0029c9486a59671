"""Excel workbooks, as sheets of cells."""

import contextlib
import importlib
import io
import re
import warnings
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import Any

from . import limits
from .cells import Percentage, Sheet, from_value

# A sheet's name, a row's number and its values. A hidden sheet has one row, without values.
_Rows = Iterator[tuple[str, int, Iterable[Any] | None]]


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
    """The sheets that the rows make up. The limits are checked as the rows come."""
    sheets: dict[str, Sheet] = {}
    n_cells = 0
    with warnings.catch_warnings():
        # openpyxl warns of styles and extensions that it would lose on saving, which never happens here.
        warnings.filterwarnings("ignore", module="openpyxl")
        for n_rows, (name, number, values) in enumerate(_with_clear_errors(rows), 1):
            if values is None:
                sheets[name] = Sheet(name, "row", hidden=True)
                continue
            row = ["" if value is None else from_value(value) for value in values]
            n_cells += len(row)
            limits.check_shape(n_rows, len(row), n_cells)
            if row:
                sheets.setdefault(name, Sheet(name, "row")).add(number, row)
    return list(sheets.values())


def _with_clear_errors(rows: _Rows) -> _Rows:
    try:
        yield from rows
    except Exception as error:  # A damaged workbook makes these libraries raise almost any type.
        raise ValueError(
            f"The workbook cannot be read ({type(error).__name__}: {str(error)[:100]}). It may be damaged or "
            "protected by a password. Open it and save it again as .xlsx or CSV."
        ) from error


@lru_cache
def _shows_percent(number_format: str) -> bool:
    """Whether a format scales its number by 100. A percent sign that is quoted or escaped is only a label."""
    # In Excel's formats, "text" and \x are shown as they are, and _x and *x are padding.
    return "%" in re.sub(r'"[^"]*"|\\.|[_*].', "", number_format)


def _xlsx_rows(openpyxl: Any, data: bytes) -> _Rows:
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)

    def value(cell: Any) -> Any:
        with contextlib.suppress(IndexError, TypeError):  # Some writers use styles that they never define.
            if type(cell.value) in (int, float) and _shows_percent(cell.number_format):
                return Percentage(cell.value)
        return cell.value

    for sheet in book.worksheets:
        if sheet.sheet_state == "visible":
            sheet.reset_dimensions()  # Some writers state a wrong size, and read-only mode would trust it.
            for number, cells in enumerate(sheet.iter_rows(), 1):
                yield sheet.title, number, [value(cell) for cell in cells]
        else:
            yield sheet.title, 0, None


def _xls_rows(xlrd: Any, data: bytes) -> _Rows:
    book = xlrd.open_workbook(
        file_contents=data, logfile=io.StringIO(), ragged_rows=True, on_demand=True, formatting_info=True
    )
    formats = {key: each.format_str or "" for key, each in book.format_map.items()}
    percent_styles = {i for i, style in enumerate(book.xf_list) if _shows_percent(formats.get(style.format_key, ""))}

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_NUMBER and cell.xf_index in percent_styles:
            return Percentage(cell.value)
        return None if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    for sheet in book:
        if not sheet.visibility:
            for i in range(sheet.nrows):
                # Formats bring millions of empty cells with them where whole columns are coloured.
                length = len(bytes(sheet.row_types(i)).rstrip(bytes([xlrd.XL_CELL_EMPTY, xlrd.XL_CELL_BLANK])))
                yield sheet.name, i + 1, [value(cell) for cell in sheet.row_slice(i, 0, length)]
        else:
            yield sheet.name, 0, None
