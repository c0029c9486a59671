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

_MISSING = re.compile(
    r"-+|[.?]|n[./]?[ad]\.?|na[nt]|<na>|none|null|nil|\\n|missing"
    r"|#(n/?a|n/a n/a|nv|\w+[!?]|div/0!)",
    re.IGNORECASE,
)
_PLAIN = {0x2212: "-", 0x2010: "-", 0x2013: "-", 0x2014: "-", 0x2019: "'"} | dict.fromkeys(
    [0xFEFF, 0x200B, 0x200E, 0x200F, 0xAD]
)
# No heading, number, date or symbol is longer, and patterns then never meet long text.
_LONGEST = 300


class Percentage(float):
    """A decimal that its workbook shows with a percent sign, so that its unit is known."""


@dataclass
class Sheet:
    """Rows of cells, in which "" stands for anything missing, and the number by which a user finds each."""

    name: str = ""
    unit: str = "line"
    rows: list[list[Cell]] = field(default_factory=list)
    numbers: list[int] = field(default_factory=list)
    hidden: bool = False
    is_grid: bool = False  # whether its rows were the cells of a grid

    def add(self, number: int, row: list[Cell]) -> None:
        while row and row[-1] == "":
            row.pop()
        if row:
            self.rows.append(row)
            self.numbers.append(number)

    def place(self, index: int) -> str:
        return f"{self.unit} {self.numbers[index]}" + (f" of sheet {self.name!r}" if self.name else "")


def from_text(text: str) -> str:
    text = text.strip()[:_LONGEST]
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_PLAIN).strip()
    if text.startswith(("=", "'")):  # Two ways to make a spreadsheet keep a cell as text.
        text = text.lstrip("=").strip("\"'")
    return "" if _MISSING.fullmatch(text) else text


def from_value(value: Any) -> Cell:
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
    """Lower case without accents."""
    text = str(cell).casefold()
    if text.isascii():
        return text
    return "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
