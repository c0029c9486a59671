"""One row for each option, and its cells as numbers and dates."""

from collections.abc import Callable, Iterable
from functools import cached_property
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ... import _checks
from ..._arrays import Flags, Floats
from ..exchanges import Moment
from ..layouts import Layout
from . import dates, numerals, symbols
from .cells import Cell, Percentage, cell_at, folded
from .headings import TIMES, VALUES, Vocabulary
from .subtables import Subtable

T = TypeVar("T")

# The columns whose numbers are evidence for the decimal mark.
_NUMERIC = ("strike", *VALUES, *TIMES, "forward", "spot", "discount", "rate", "dividend")
# Spreadsheets often state these once for each group of rows.
_STATED_ONCE = (*TIMES, "quote_date", "kind")
# What makes rows on different sheets the same option.
_IDENTIFYING = (*_STATED_ONCE, "strike", "symbol", "side", "underlying", "title expiry", "title kind")
# One sheet may state these for all, so they tell options apart only where they differ.
_SHARED_TITLES = ("title date", "title quote_date", "title underlying")
_HIGHEST_PRICE = 1e6  # From a vendor that has a fixed-point format, a larger price is in that format.
_NO_PRICE = 9e18  # There, the largest 64-bit integer stands for no price.


class Table:
    """The cells of all the subtables, with one row for each option and one column for each role.

    A role that starts with "title " comes from the text around the table. The role "side" holds the kind that the
    header gives a row's columns, or else 0.0 for the first option in a row and 1.0 for the second. Cells are parsed
    only when they are asked for, so a fault in a row or a column that is not needed is no error.

    Attributes
    ----------
    headings
        The source's own heading for each role.
    contracts
        What each row's symbol says, or None.
    dayfirst
        The caller's choice, or what the dates prove, or None.
    joined
        Whether bids and asks came from separate sheets or sections.
    """

    def __init__(
        self,
        subtables: list[Subtable],
        vendor: Layout,
        vocabulary: Vocabulary,
        decimal: str | None,
        dayfirst: bool | None,
    ) -> None:
        self.vendor, self.vocabulary, self.subtables = vendor, vocabulary, subtables
        self.is_grid = any(subtable.sheet.is_grid for subtable in subtables)
        self.headings: dict[str, str] = {}
        self._numbers: dict[tuple[str, Any], Floats] = {}
        self._places: list[tuple[Subtable, int]] = []
        parts = [
            self._columns_of_side(subtable, number) for subtable in subtables for number in range(len(subtable.sides))
        ]
        self._cells = {
            role: _objects(cell for part in parts for cell in part.get(role, [""] * len(part["side"])))
            for role in {role for part in parts for role in part}
        }
        self._rows = np.arange(len(self._places))
        self.contracts = _objects(self.parsed("symbol", symbols.contract))
        self._decimal = decimal
        self.dayfirst = self._proved_dayfirst() if dayfirst is None else dayfirst
        self.joined = self._join_bids_and_asks()

    def _columns_of_side(self, subtable: Subtable, number: int) -> dict[str, list[Cell]]:
        """The cells of one side of a subtable, by role. This also records the rows' places."""
        side, rows = subtable.sides[number], [subtable.sheet.rows[index] for index in subtable.indices]
        part: dict[str, list[Cell]] = {"side": [side.kind or float(number)] * len(rows)}
        for role, i in side.columns.items():
            cells = [cell_at(row, i) for row in rows]
            part[role] = _filled_down(cells) if role in _STATED_ONCE else cells
            self.headings.setdefault(role, str(cell_at(subtable.header, i)))
        for role in {role for facts in subtable.facts for role in facts} - self.vocabulary.ignored:
            part[f"title {role}"] = [facts.get(role, "") for facts in subtable.facts]
        if "quote_date" in subtable.footer.keys() - self.vocabulary.ignored:
            part.setdefault("title quote_date", [subtable.footer["quote_date"]] * len(rows))
        self._places += [(subtable, index) for index in subtable.indices]
        return part

    def _join_bids_and_asks(self) -> bool:
        """Make one row of an option's rows in the sheets or sections titled Bid, Ask and Mid, if there are such."""
        sides = self.cells("title quote_side")
        if not {"bid", "ask"} <= set(sides):
            return False
        roles = [role for role in VALUES if self.has(role)]
        quotes = [[cell for cell in row if cell != ""] for row in zip(*map(self.cells, roles), strict=True)]
        if max(map(len, quotes)) > 1:
            return False
        suffix = "_vol" if all(role.endswith("_vol") for role in roles) else ""
        joined = {side: _objects([""] * len(self)) for side in ("bid", "ask", "mid")}
        first_rows: dict[tuple[Cell, ...], int] = {}
        kept = np.zeros(len(self), bool)
        identifying = [*_IDENTIFYING, *(role for role in _SHARED_TITLES if len(set(self.cells(role)) - {""}) > 1)]
        for row, option in enumerate(zip(*map(self.cells, identifying), strict=True)):
            column = joined[str(sides[row]) or "mid"]
            first = first_rows.setdefault(option, row)
            target = first if column[first] == "" else row  # A second quote stays apart, and is screened later.
            column[target] = quotes[row][0] if quotes[row] else ""
            kept[target] = True
        for role in roles:
            self.drop(role)
        for side in {str(side) or "mid" for side in sides}:
            self._cells[side + suffix], self.headings[side + suffix] = joined[side], side.title()
        self.keep(kept)
        return True

    def __len__(self) -> int:
        return len(self._rows)

    def keep(self, wanted: Flags) -> None:
        """Leave out all but the wanted rows from now on."""
        self._rows, self.contracts = self._rows[wanted], self.contracts[wanted]
        self._numbers.clear()

    def cells(self, role: str) -> list[Cell]:
        """A role's cell in each row, with "" where there is none."""
        return self._cells[role][self._rows].tolist() if role in self._cells else [""] * len(self)

    def has(self, role: str) -> bool:
        """Whether any row has a cell for this role."""
        return role in self._cells and bool((self._cells[role][self._rows] != "").any())

    def is_named(self, role: str) -> bool:
        """Whether the caller named the column that has this role."""
        return role in self.headings and folded(self.headings[role]) in self.vocabulary.named

    def place(self, row: int) -> str:
        """Where a row is in the source, for messages."""
        subtable, index = self._places[self._rows[row]]
        return subtable.sheet.place(index)

    def parsed(self, role: str, parse: Callable[[Cell], T]) -> list[T | None]:
        """`parse` of each row's cell, or None for an empty one. Each distinct cell is parsed once.

        The text of a ValueError from `parse` must continue a sentence that starts with the cell and its place.
        """
        if role not in self._cells:
            return [None] * len(self)
        cells = self.cells(role)
        values: dict[Cell, T | None] = {"": None}
        for cell in dict.fromkeys(cells):
            try:
                values[cell] = None if cell == "" else parse(cell)
            except ValueError as error:
                if role.startswith("title "):
                    where = "in the text around the table"
                else:
                    where = f"in {self.place(cells.index(cell))}, column {self.headings.get(role)!r},"
                raise ValueError(f"{_checks.show(cell)} {where} {error}.") from None
        return [values[cell] for cell in cells]

    def numbers(self, role: str, skip: Callable[[Cell], Any] | None = None) -> Floats:
        """A role's numbers. NaN where a cell is empty, or is text that `skip` accepts."""
        if role not in self._cells:
            return np.full(len(self), np.nan)
        if (role, skip) not in self._numbers:
            self._numbers[role, skip] = self._parsed_numbers(role, skip)
        return self._numbers[role, skip].copy()

    def _parsed_numbers(self, role: str, skip: Callable[[Cell], Any] | None) -> Floats:
        mark = self._decimal_mark(role)

        def parse(cell: Cell) -> float:
            if not numerals.is_number(cell):
                if skip and skip(cell):
                    return np.nan
                raise ValueError("is not a finite number. Correct it or leave the cell empty")
            if (value := numerals.number(cell, mark)) is None:
                raise ValueError("could hold a decimal mark or grouped digits. Pass decimal='.' or ','")
            return value

        values = np.array(self.parsed(role, parse), dtype=float)
        if (unit := self.vendor.fixed_point) and role in VALUES and np.any(values > _HIGHEST_PRICE):
            return np.where(values < _NO_PRICE, values * unit, np.nan)
        return values

    def moments(self, role: str) -> list[Moment | None]:
        """A role's dates and times, or None where a cell is empty."""

        def parse(cell: Cell) -> Moment | None:
            if cell in (0.0, "0"):  # A Unix time of zero means "never".
                return None
            if moment := dates.moment(cell, self.dayfirst):
                return moment
            raise ValueError("is not a date with a day, a month and a year. Write it as 2024-03-15")

        return self.parsed(role, parse)

    def _decimal_mark(self, role: str) -> str | None:
        """The caller's mark, else the one that the column proves, else the one that all the columns prove."""
        if self._decimal or role not in self._cells:
            return self._decimal
        marks = numerals.decimal_marks(set(self._cells[role])) or self._all_decimal_marks
        return min(marks) if len(marks) == 1 else None

    @cached_property
    def _all_decimal_marks(self) -> set[str]:
        cells = {cell for role in _NUMERIC for cell in self._cells.get(role, ()) if isinstance(cell, str)}
        return numerals.decimal_marks(cells)

    def fill(self, role: str, cell: Cell) -> None:
        """Give every row the same cell for this role."""
        self._cells[role][self._rows] = cell

    def drop(self, role: str) -> None:
        self._cells.pop(role, None)
        self.headings.pop(role, None)

    def percent_signs(self, role: str) -> Flags:
        """Which of a role's cells have a percent sign, in their text or by a workbook's format."""
        cells = self.cells(role)
        return np.array(
            ["%" in cell if isinstance(cell, str) else isinstance(cell, Percentage) for cell in cells], bool
        )

    def _proved_dayfirst(self) -> bool | None:
        """Whether the day comes first, by a number above 12 or by the symbols. None if nothing proves it."""
        roles = ("expiry", "quote_date", "title expiry", "title quote_date", "title date")
        orders = dates.proved_dayfirst({cell for role in roles for cell in self._cells.get(role, ())})
        if not orders:
            rows = zip(self.cells("expiry"), self.contracts, strict=True)
            pairs = {(cell, contract.expiry.date) for cell, contract in rows if contract}
            orders = {order for order in (False, True) if all(_reads_as(*pair, order) for pair in pairs)}
        return orders.pop() if len(orders) == 1 else None


def _objects(items: Iterable[Any]) -> NDArray[np.object_]:
    return np.fromiter(items, dtype=object)


def _reads_as(cell: Cell, date: Any, dayfirst: bool) -> bool:
    try:
        moment = dates.moment(cell, dayfirst)
    except ValueError:
        return False
    return moment is not None and moment.date == date


def _filled_down(cells: list[Cell]) -> list[Cell]:
    """Repeat each value down the blanks below it, in a column that states a value only when it changes."""
    repeats_a_value = any(cell != "" and cell == above for above, cell in pairwise(cells))
    if repeats_a_value or cells.count("") < len(cells) / 2:
        return cells
    last: Cell = ""
    return [last := (last if cell == "" else cell) for cell in cells]
