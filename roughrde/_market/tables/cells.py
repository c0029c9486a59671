"""Cells and sheets: what every kind of source is first turned into."""

import datetime as dt
import numbers
import re
import unicodedata
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

import numpy as np

Cell = str | float | dt.datetime

SAMPLE_ROWS = 50  # that are looked at to tell what a sheet or a column holds

# How people, databases and spreadsheets write a missing value: --, n/a, n.d., NaN, NULL, \N, #N/A, #VALUE! and so on.
_MISSING = re.compile(
    r"-+|[.?]|n[./]?[ad]\.?|na[nt]|<na>|none|null|nil|\\n|missing"
    r"|#(n/?a|n/a n/a|nv|\w+[!?]|div/0!)",
    re.IGNORECASE,
)
# Typographic dashes and apostrophes become plain ones, and invisible characters are removed.
_PLAIN_CHARACTERS = {0x2212: "-", 0x2010: "-", 0x2013: "-", 0x2014: "-", 0x2019: "'"} | dict.fromkeys(
    [0xFEFF, 0x200B, 0x200E, 0x200F, 0xAD]
)
# No heading, number, date or symbol is longer, and patterns then never meet long text.
LONGEST_TEXT = 300


class Percentage(float):
    """A decimal that its workbook shows with a percent sign, so that its unit is known."""


@dataclass
class Sheet:
    """Rows of cells, in which "" stands for anything missing, and the number by which a user finds each."""

    name: str = ""
    unit: str = "line"  # what messages call a row: "line", "row" or "record"
    rows: list[list[Cell]] = field(default_factory=list)
    numbers: list[int] = field(default_factory=list)
    hidden: bool = False
    is_grid: bool = False  # whether its rows were the cells of a grid

    def add(self, number: int, row: list[Cell]) -> None:
        """Append a row without its trailing empty cells, unless nothing is left of it."""
        while row and row[-1] == "":
            row.pop()
        if row:
            self.rows.append(row)
            self.numbers.append(number)

    def place(self, index: int) -> str:
        """Where a row is, for messages: "line 7", or "row 7 of sheet 'Calls'"."""
        return f"{self.unit} {self.numbers[index]}" + (f" of sheet {self.name!r}" if self.name else "")


def cell_at(row: list[Cell], column: int) -> Cell:
    """Rows are stored without their trailing empty cells, so a column may lie past the end."""
    return row[column] if column < len(row) else ""


def from_text(text: str) -> str:
    """Text as a cell: trimmed, in plain characters, and "" if it stands for a missing value."""
    text = text.strip()[:LONGEST_TEXT]
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_PLAIN_CHARACTERS).strip()
    if text.startswith(("=", "'")):  # Two ways to make a spreadsheet keep a cell as text.
        text = text.lstrip("=").strip("\"'")
    return "" if _MISSING.fullmatch(text) else text


def from_value(value: Any) -> Cell:
    """A value of Python, NumPy or pandas as a cell. Numbers become floats, and time spans become tenors."""
    if isinstance(value, Percentage):
        return value
    if isinstance(value, str):
        return from_text(value)
    if isinstance(value, bytes):
        return from_text(value.decode(errors="replace"))
    if isinstance(value, np.timedelta64):  # NumPy counts it as an integer.
        if np.datetime_data(value.dtype)[0] in ("Y", "M"):
            return "" if np.isnat(value) else f"{value / np.timedelta64(1, 'M'):.0f} months"
        value = value.astype("m8[us]").item()
    if isinstance(value, float | numbers.Real | Decimal):
        try:
            return "" if value != value else float(value)
        except OverflowError:
            return float("inf")
    if isinstance(value, dt.datetime):
        if value != value:  # pandas' NaT is a datetime.
            return ""
        offset = value.utcoffset()
        return dt.datetime.combine(value.date(), value.time(), None if offset is None else dt.timezone(offset))
    if isinstance(value, dt.date):
        return dt.datetime.combine(value, dt.time())
    if isinstance(value, dt.timedelta):
        return f"{value / dt.timedelta(days=1):.12f} days"
    return from_text(str(value))


def folded(cell: Cell) -> str:
    """The cell as text in lower case, without accents."""
    text = str(cell).casefold()
    if text.isascii():
        return text
    return "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
