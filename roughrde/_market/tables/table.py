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
from .blocks import Block
from .cells import Cell, Percentage, folded
from .headings import TIMES, VALUES, Vocabulary

T = TypeVar("T")

_NUMERIC = ("strike", *VALUES, *TIMES, "forward", "spot", "discount", "rate", "dividend")
# Spreadsheets often state these once for each group of rows.
_GROUPING = (*TIMES, "quote_date", "kind")
_IDENTIFYING = (*_GROUPING, "strike", "symbol", "side", "underlying", "title expiry", "title kind")
_DATING = ("title date", "title quote_date", "title underlying")  # One sheet may state these for all.
# Prices above the first are in fixed point, where the largest 64-bit integer stands for no price.
_HIGHEST_PRICE, _NO_PRICE = 1e6, 9e18


class Table:
    """Cells by role. A role that starts with "title " comes from the text around the table."""

    def __init__(
        self, blocks: list[Block], vendor: Layout, vocabulary: Vocabulary, decimal: str | None, dayfirst: bool | None
    ) -> None:
        self.vendor, self.vocabulary, self.blocks = vendor, vocabulary, blocks
        self.is_grid = any(block.sheet.is_grid for block in blocks)
        self.headings: dict[str, str] = {}
        self._numbers: dict[tuple[str, Any], Floats] = {}
        self._places: list[tuple[Block, int]] = []
        parts = [self._part(block, number) for block in blocks for number in range(len(block.sides))]
        self._cells = {
            role: _objects(cell for part in parts for cell in part.get(role, [""] * len(part["side"])))
            for role in {role for part in parts for role in part}
        }
        self._rows = np.arange(len(self._places))
        self.contracts = _objects(self.parsed("symbol", symbols.contract))
        self._decimal = decimal
        self.dayfirst = self._proved_order() if dayfirst is None else dayfirst
        self.joined = self._join_bids_and_asks()

    def _part(self, block: Block, number: int) -> dict[str, list[Cell]]:
        side, rows = block.sides[number], [block.sheet.rows[index] for index in block.indices]
        part: dict[str, list[Cell]] = {"side": [side.kind or float(number)] * len(rows)}
        for role, i in side.columns.items():
            cells = [row[i] if i < len(row) else "" for row in rows]
            part[role] = _filled_down(cells) if role in _GROUPING else cells
            self.headings.setdefault(role, str(block.header[i]) if i < len(block.header) else "")
        for role in {role for facts in block.facts for role in facts} - self.vocabulary.ignored:
            part[f"title {role}"] = [facts.get(role, "") for facts in block.facts]
        if "quote_date" in block.footer.keys() - self.vocabulary.ignored:
            part.setdefault("title quote_date", [block.footer["quote_date"]] * len(rows))
        self._places += [(block, index) for index in block.indices]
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
        suffix = "_vol" * all(role.endswith("_vol") for role in roles)
        joined = {side: _objects([""] * len(self)) for side in ("bid", "ask", "mid")}
        first_rows: dict[tuple[Cell, ...], int] = {}
        kept = np.zeros(len(self), bool)
        identifying = [*_IDENTIFYING, *(role for role in _DATING if len(set(self.cells(role)) - {""}) > 1)]
        for row, option in enumerate(zip(*map(self.cells, identifying), strict=True)):
            column, first = joined[str(sides[row]) or "mid"], first_rows.setdefault(option, row)
            target = first if column[first] == "" else row  # A second quote stays apart, and is screened later.
            column[target], kept[target] = next(iter(quotes[row]), ""), True
        for role in roles:
            self.drop(role)
        for side in {str(side) or "mid" for side in sides}:
            self._cells[side + suffix], self.headings[side + suffix] = joined[side], side.title()
        self.keep(kept)
        return True

    def __len__(self) -> int:
        return len(self._rows)

    def keep(self, wanted: Flags) -> None:
        self._rows, self.contracts = self._rows[wanted], self.contracts[wanted]
        self._numbers.clear()

    def cells(self, role: str) -> list[Cell]:
        return self._cells[role][self._rows].tolist() if role in self._cells else [""] * len(self)

    def has(self, role: str) -> bool:
        return role in self._cells and bool((self._cells[role][self._rows] != "").any())

    def is_named(self, role: str) -> bool:
        """Whether the caller named the column that has this role."""
        return role in self.headings and folded(self.headings[role]) in self.vocabulary.named

    def place(self, row: int) -> str:
        block, index = self._places[self._rows[row]]
        return block.sheet.place(index)

    def parsed(self, role: str, parse: Callable[[Cell], T]) -> list[T | None]:
        """Parse each distinct cell once. A ValueError's text goes on from the cell's value and place."""
        if role not in self._cells:
            return [None] * len(self)
        cells = self.cells(role)
        values: dict[Cell, T | None] = {"": None}
        for cell in dict.fromkeys(cells):
            try:
                values[cell] = None if cell == "" else parse(cell)
            except ValueError as error:
                where = f"in {self.place(cells.index(cell))}, column {self.headings.get(role)!r},"
                where = "in the text around the table" if role.startswith("title ") else where
                raise ValueError(f"{_checks.show(cell)} {where} {error}.") from None
        return [values[cell] for cell in cells]

    def numbers(self, role: str, skip: Callable[[Cell], Any] | None = None) -> Floats:
        """NaN where a cell is missing, or is one to `skip`."""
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
        def parse(cell: Cell) -> Moment | None:
            if cell in (0.0, "0"):  # A Unix time of zero means "never".
                return None
            if moment := dates.moment(cell, self.dayfirst):
                return moment
            raise ValueError("is not a date with a day, a month and a year. Write it as 2024-03-15")

        return self.parsed(role, parse)

    def _decimal_mark(self, role: str) -> str | None:
        if self._decimal or role not in self._cells:
            return self._decimal
        marks = numerals.decimal_marks(set(self._cells[role])) or self._all_decimal_marks
        return min(marks) if len(marks) == 1 else None

    @cached_property
    def _all_decimal_marks(self) -> set[str]:
        cells = {cell for role in _NUMERIC for cell in self._cells.get(role, ()) if isinstance(cell, str)}
        return numerals.decimal_marks(cells)

    def fill(self, role: str, cell: Cell) -> None:
        self._cells[role][self._rows] = cell

    def drop(self, role: str) -> None:
        self._cells.pop(role, None)
        self.headings.pop(role, None)

    def percent_signs(self, role: str) -> Flags:
        cells = self.cells(role)
        return np.array(
            ["%" in cell if isinstance(cell, str) else isinstance(cell, Percentage) for cell in cells], bool
        )

    def _proved_order(self) -> bool | None:
        roles = ("expiry", "quote_date", "title expiry", "title quote_date", "title date")
        orders = dates.orders({cell for role in roles for cell in self._cells.get(role, ())})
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
    if any(cell != "" and cell == above for above, cell in pairwise(cells)):
        return cells
    if 2 * cells.count("") < len(cells):
        return cells
    last: Cell = ""
    return [last := (last if cell == "" else cell) for cell in cells]
