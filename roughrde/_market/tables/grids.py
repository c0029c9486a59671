"""Grids of strikes against maturities, rewritten with one value a row."""

import re

from ... import _checks
from . import dates, limits, numerals
from .cells import Cell, Sheet, folded
from .headings import TIMES, Vocabulary


def unstacked(sheet: Sheet, vocabulary: Vocabulary) -> Sheet | None:
    """None unless some row is headings, then strikes or maturities, above rows of values."""
    for index, row in enumerate(sheet.rows[:50]):
        start = next((i for i, cell in enumerate(row) if _is_label(cell)), 0)
        if start == 0 or not all(map(_is_label, row[start:])):
            continue
        # A corner such as "Strike \ Expiry" names the rows first.
        names: list[Cell] = [re.split(r"[\\/]", str(cell))[0] for cell in row[:start]]
        below = sheet.rows[index + 1 : index + 2]
        if names == [""] and below and _is_time(row[1]) != _is_time(below[0][0]):
            _refuse_deltas(row[1:] if _is_time(row[1]) else [each[0] for each in sheet.rows[index + 1 : index + 50]])
            names = ["strike" if _is_time(row[1]) else "expiry"]
        roles = vocabulary.roles(names)
        if ("strike" in roles) != bool(roles & set(TIMES)) and below and _holds_values(below[0][start:]):
            return _rewritten(sheet, index, [*names, "expiry" if "strike" in roles else "strike"])
    return None


def _refuse_deltas(labels: list[Cell]) -> None:
    """Without a heading, "25D" is more likely a delta than 25 days, if the labels beside it could be deltas too."""
    names = set(map(folded, labels))
    if names <= {f"{delta}d" for delta in range(5, 100, 5)} and names & {"25d", "35d", "50d", "75d"}:
        raise ValueError(
            f"A grid must be by strike, but the labels {_checks.show(labels)} look like deltas. If they are days to "
            "expiry, write in the blank corner what the rows are: Strike or Expiry."
        )


def _is_label(cell: Cell) -> bool:
    return numerals.is_number(cell) or _is_time(cell)


def _is_time(cell: Cell) -> bool:
    return not numerals.is_number(cell) and (dates.tenor(cell) is not None or dates.search(folded(cell)) is not None)


def _holds_values(cells: list[Cell]) -> bool:
    return len(cells) > 1 and all(cell == "" or numerals.is_number(cell) for cell in cells)


def _rewritten(sheet: Sheet, index: int, names: list[Cell]) -> Sheet:
    start, header = len(names) - 1, sheet.rows[index]
    limits.check_count((len(sheet.rows) - index) * (len(header) - start), limits.MAX_ROWS, "values in a grid")
    result = Sheet(sheet.name, sheet.unit, sheet.rows[:index], sheet.numbers[:index])
    result.add(sheet.numbers[index], [*names, "value"])
    for number, row in zip(sheet.numbers[index + 1 :], sheet.rows[index + 1 :], strict=True):
        for label, value in zip(header[start:], row[start:], strict=False):
            if value != "":
                result.add(number, [*row[:start], label, value])
    return result
