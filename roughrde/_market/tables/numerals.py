"""Numbers as any locale writes them."""

import math
import re
from collections.abc import Iterable
from functools import lru_cache

from .cells import Cell

_CURRENCY = r"(?:US\$|R\$|Rs\.?|[$€£¥₹]|USD|EUR|GBP|CHF|JPY|INR|CAD|AUD|HKD)"
# A number with any of: a currency, an exponent, a percent sign, and a minus before, after or as brackets.
# Examples are $1,250.50, 1.250,5 EUR, 2.5e-3, 18%, (0.75) and 0.75-.
_FORMATTED = re.compile(
    rf"(?P<open>\()?(?P<sign>[-+])? ?(?:{_CURRENCY} ?)?(?P<late_sign>-)?(?P<digits>[0-9.,' ]*[0-9][.,]?)"
    rf"(?P<exponent>[eE][-+]?[0-9]{{1,3}})? ?(?:(?P<percent>%)|{_CURRENCY})?(?P<end_sign>-)?(?(open)\))"
)
# Most numbers are these, in which a point cannot group digits because it is not followed by exactly three.
_UNGROUPED = re.compile(r"[0-9]{1,15}(\.(?:[0-9]{1,2}|[0-9]{4,20}))?")
# For each decimal mark, the whole part and the decimals. The whole part is ungrouped (270450), grouped in threes
# (270,450 or 270'450), or grouped in twos before the last three, as in India (2,70,450).
_DIGITS = {
    mark: re.compile(
        rf"([0-9]*|[1-9][0-9]{{0,2}}(?:[{group}' ][0-9]{{3}})+|[1-9][0-9]?(?:,[0-9]{{2}})+,[0-9]{{3}})"
        rf"(?:[{mark}]([0-9]*))?"
    )
    for mark, group in [(".", ","), (",", ".")]
}


@lru_cache(2**16)
def readings(cell: Cell) -> tuple[float | None, float | None]:
    """The cell's value if the decimal mark is a point, and if it is a comma. None where it has none."""
    if isinstance(cell, float):
        return (cell, cell) if math.isfinite(cell) else (None, None)
    if isinstance(cell, str) and (plain := _UNGROUPED.fullmatch(cell)):
        return float(cell), None if plain[1] else float(cell)
    match = _FORMATTED.fullmatch(cell) if isinstance(cell, str) else None
    if match is None:
        return None, None
    return _value(match, "."), _value(match, ",")


def _value(match: re.Match[str], mark: str) -> float | None:
    """The value of a formatted number with this decimal mark, or None if its digits are not grouped as that needs."""
    parts = _DIGITS[mark].fullmatch(match["digits"])
    if parts is None:
        return None
    whole = re.sub("[^0-9]", "", parts[1])
    exponent = int(match["exponent"][1:] if match["exponent"] else 0) - (2 if match["percent"] else 0)
    value = float(f"{whole or 0}.{parts[2] or 0}e{exponent}")
    negative = match["open"] or match["late_sign"] or match["end_sign"] or match["sign"] == "-"
    return (-value if negative else value) if math.isfinite(value) else None


def is_number(cell: Cell) -> bool:
    return readings(cell) != (None, None)


def decimal_marks(cells: Iterable[Cell]) -> set[str]:
    """The decimal marks proved by cells that can be read in one way only."""
    marks = set()
    for point, comma in map(readings, cells):
        if (point is None) != (comma is None):
            marks.add("." if comma is None else ",")
    return marks


def number(cell: Cell, mark: str | None) -> float | None:
    """The cell's value. None if it is no number, or has two readings and no decimal `mark` chooses."""
    point, comma = readings(cell)
    if point is None or comma is None or point == comma:
        return comma if point is None else point
    if mark is None:
        return None
    return point if mark == "." else comma
