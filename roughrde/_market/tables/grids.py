"""Grids of strikes against maturities, rewritten with one row for each of their cells.

A grid's header has headings, then labels, and perhaps more headings. The labels are maturities, or else strikes in any
form: prices, moneyness, deltas or the pillars of an FX smile. A second header row may split each label into bid and
ask. A row of strikes may stand under relative labels or under each row of vols, as it does in Bloomberg's surfaces.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise, takewhile

import numpy as np

from ... import _checks
from . import dates, limits, numerals, titles
from .cells import Cell, Percentage, Sheet, cell_at, folded
from .headings import STRIKES, TIMES, VALUES, Vocabulary, normalised
from .pillars import pillar

_FIRST_ROWS = 50  # in which the first header must be
_QUOTE_SIDES = {"bid": "bid", "ask": "ask", "offer": "ask", "mid": "mid"}
_LABEL_WITH_SIDE = re.compile(rf"(.+?)[ _]({'|'.join(_QUOTE_SIDES)})", re.IGNORECASE)  # "ATM Bid" or "3M_ask"
_USUAL_DELTAS = {"25d", "35d", "50d", "75d"}  # labels that are common as deltas and rare as days
_ROUNDED_STRIKES = 0.02  # how far a row of strikes may be from proportional to their moneyness
_BESIDE_STRIKES = ("", "strike", "strikes", "k")  # what a row of strikes may have in its other columns
# Bloomberg's fields hold a tenor and a moneyness, as in 30DAY_IMPVOL_90.0%MNY_DF.
_BLOOMBERG_FIELD = re.compile(r"(\d+(?:day|mth|m))_impvol_(\d+(?:\.\d+)?%)mny_df")


@dataclass
class _GridPosition:
    """Where the parts of one grid are in its sheet."""

    index: int  # of the header
    first_row: int  # of the values
    headings: dict[int, Cell]  # of the columns that are not labelled, by column number
    key_columns: list[int]  # those of them that give a row's maturity, strike or date
    axis: str  # the heading that the labels get
    labels: dict[int, Cell]  # by column number
    quote_sides: dict[int, str]  # "bid", "ask", "mid" or "value" for each labelled column

    def n_values(self, row: list[Cell]) -> int:
        return sum(numerals.is_number(cell_at(row, i)) for i in self.labels)

    def continues(self, row: list[Cell]) -> bool:
        """Whether a row belongs to the grid: it has values, beside a maturity or a strike."""
        cells = [cell_at(row, i) for i in self.key_columns if cell_at(row, i) != ""]
        return bool(cells) and all(map(is_label, cells)) and self.n_values(row) > 0

    def are_strikes(self, row: list[Cell]) -> bool:
        """Whether a row has nothing but a strike for each relative label. A row of vols may also lack its maturity."""
        if self.axis == "expiry" or any(normalised(cell_at(row, i)) not in _BESIDE_STRIKES for i in self.headings):
            return False
        if self.n_values(row) < len(self.labels) or any(map(_is_percentage, row)):
            return False
        strikes = np.array([numerals.number(row[i], ".") for i in self.labels])
        if all(map(_is_percentage, self.labels.values())):
            spots = strikes / np.array([numerals.number(label, ".") or np.nan for label in self.labels.values()])
            return bool(np.ptp(spots) < _ROUNDED_STRIKES * spots[0])
        monotonic = abs(np.sign(np.diff(strikes)).sum()) == len(strikes) - 1
        return bool(monotonic and any(map(pillar, self.labels.values())))


def unstacked(sheet: Sheet, vocabulary: Vocabulary) -> Sheet | None:
    """The sheet with one row for each value of its grids, or None if it has none. Grids may follow one another."""
    sheet = _with_headings_first(sheet, vocabulary)
    grids: list[_GridPosition] = []
    n_searched = 0
    for index, row in enumerate(sheet.rows):
        if grids and (index < grids[-1].first_row or grids[-1].continues(row) or grids[-1].are_strikes(row)):
            continue
        if (n_searched := n_searched + 1) > (limits.MAX_TEXT_ROWS if grids else _FIRST_ROWS):
            break
        # A later header starts as the first did. Otherwise a row with a mistyped maturity would pass for one.
        alike = not grids or row[0] == sheet.rows[grids[0].index][0] or vocabulary.heading(row[0])
        if alike and (grid := _grid_at(sheet.rows, index, vocabulary)):
            grids.append(grid)
    if not grids:
        return None
    limits.check_count(len(sheet.rows) * max(len(grid.labels) for grid in grids), limits.MAX_ROWS, "values in a grid")
    start = grids[0].index
    result = Sheet(sheet.name, sheet.unit, sheet.rows[:start], sheet.numbers[:start], is_grid=True)
    for grid, following in pairwise([*grids, None]):
        assert grid is not None
        _rewrite(sheet, grid, following.index if following else len(sheet.rows), result)
    return result


def one_row_per_delta(sheet: Sheet, deltas: Mapping[str, float], vocabulary: Vocabulary) -> Sheet:
    """Rewrite a vendor's table whose columns hold vols at the call `deltas`, which are given by heading.

    Columns that describe the expiry, such as its date and rate, go with each vol. The vendor's other vols do not.
    """
    result = Sheet(sheet.name, sheet.unit, hidden=sheet.hidden)
    vol_columns: dict[int, float] = {}
    shared_columns: list[int] = []
    for number, row in zip(sheet.numbers, sheet.rows, strict=True):
        if found := {i: float(deltas[normalised(cell)]) for i, cell in enumerate(row) if normalised(cell) in deltas}:
            limits.check_count(len(sheet.rows) * len(found), limits.MAX_ROWS, "values in a grid")
            vol_columns = found
            shared_columns = [i for i, cell in enumerate(row) if vocabulary.roles([cell]) - {*VALUES, *STRIKES}]
            result.add(number, [*(row[i] for i in shared_columns), "delta", "iv"])
        elif any(numerals.is_number(cell_at(row, i)) for i in vol_columns) and not titles.is_summary(row):
            for i, delta in vol_columns.items():
                result.add(number, [*(cell_at(row, j) for j in shared_columns), delta, cell_at(row, i)])
        else:
            result.add(number, row)
    return result


def _with_headings_first(sheet: Sheet, vocabulary: Vocabulary) -> Sheet:
    """Where the labels come before the columns that say what each row is, move them behind those."""
    for index, header in enumerate(sheet.rows[:_FIRST_ROWS]):
        count = len(list(takewhile(is_label, header)))
        if count > 1 and vocabulary.roles(header[count:]) & {*TIMES, *STRIKES}:
            padded = ([*row, *[""] * (len(header) - len(row))] for row in sheet.rows[index:])
            return replace(sheet, rows=sheet.rows[:index] + [row[count:] + row[:count] for row in padded])
    return sheet


def _grid_at(rows: list[list[Cell]], index: int, vocabulary: Vocabulary) -> _GridPosition | None:
    """The grid whose header is the row `index`, or None."""
    header, below = rows[index], rows[index + 1 : index + 4]
    start = next((i for i, cell in enumerate(header) if is_label(cell)), 0)
    if start == 0 or not below:
        return None
    n_quote_sides = len(list(takewhile(lambda cell: normalised(cell) in _QUOTE_SIDES, below[0][start:])))
    split = n_quote_sides > 0  # whether a second header row splits each label into bid and ask
    labels, quote_sides = _labels(header, below[0][: start + n_quote_sides] if split else None, start)
    if any(map(is_label, header[max(labels) + 1 :])):
        return None
    above = rows[index - 1] if index else []
    headings = {i: cell_at(header, i) or (cell_at(below[0], i) if split else "") for i in range(start)}
    # Headings to the right of the labels may stand a row higher.
    headings |= {
        i: cell_at(header, i) or cell_at(above, i) for i in range(max(labels) + 1, max(map(len, [header, *below])))
    }
    for position, first in enumerate(below[split:], index + 1 + split):
        unoriented = _GridPosition(index, index + 1 + split, headings, [], "", labels, quote_sides)
        grid = _oriented(unoriented, rows[position : position + _FIRST_ROWS], vocabulary)
        if grid and grid.continues(first) and _holds_values([cell_at(first, i) for i in labels]):
            return grid
        if any(is_label(cell_at(first, i)) for i in range(start)) or not _holds_values(first[start:]):
            break  # Only a row of strikes may come between the header and the values.
    return None


def _labels(header: list[Cell], second: list[Cell] | None, start: int) -> tuple[dict[int, Cell], dict[int, str]]:
    """Each labelled column's label, and whether it is a "bid", "ask", "mid" or "value". `second` is a row of those."""
    if second is None:
        labels = dict(enumerate(takewhile(is_label, header[start:]), start))
        parts = {i: _with_side(label) for i, label in labels.items()}
        return {i: part[0] for i, part in parts.items()}, {i: part[1] for i, part in parts.items()}
    label: Cell = ""  # A merged cell has its label in the first of its columns.
    labels = {i: (label := cell_at(header, i) or label) for i in range(start, len(second))}
    return labels, {i: _QUOTE_SIDES[normalised(second[i])] for i in labels}


def _with_side(label: Cell) -> tuple[Cell, str]:
    """Split a label such as "ATM Bid" into "ATM" and "bid"."""
    match = _LABEL_WITH_SIDE.fullmatch(label) if isinstance(label, str) else None
    return (match[1], _QUOTE_SIDES[match[2].lower()]) if match else (label, "value")


def _oriented(grid: _GridPosition, rows: list[list[Cell]], vocabulary: Vocabulary) -> _GridPosition | None:
    """Decide which axis has the maturities. A corner such as "Strike / Expiry" names the rows first."""
    labels, corner = list(grid.labels.values()), min(grid.labels) - 1
    text = grid.headings[corner]
    rows_name, *columns_name = [text] if vocabulary.heading(text) else re.split(r"[\\/]", str(text), maxsplit=1)
    grid.headings = grid.headings | {corner: rows_name}
    roles = {i: heading.role for i in range(corner + 1) if (heading := vocabulary.heading(grid.headings[i]))}
    by_strike, by_time = ([i for i in roles if roles[i] in group] for group in (STRIKES, TIMES))
    if all(_BLOOMBERG_FIELD.fullmatch(folded(label)) for label in labels):
        grid.key_columns, grid.axis = [corner], "strike"
        grid.headings[corner] = "quote date"
        return grid
    # The corner is blank, or names the values, as "Vol" does. Then the labels must tell the axes apart.
    if not by_strike and not by_time and roles.get(corner, "mid") in VALUES:
        across = _has_times_across(labels, [cell_at(row, corner) for row in rows], bool(rows_name))
        if across is None:
            return None
        by_strike, by_time = ([corner], []) if across else ([], [corner])
        grid.headings[corner] = (titles.strike_form(str(rows_name)) or "strike") if across else "expiry"
        columns_name = columns_name or [rows_name]
    if bool(by_strike) == bool(by_time):
        return None
    if by_time and all(is_time(label) and not pillar(label) for label in labels):
        if not columns_name or is_time(cell_at(rows[0], corner)):
            return None
        by_strike, by_time = [corner], []  # The corner names the columns first.
        grid.headings[corner] = titles.strike_form(str(columns_name[0])) or "strike"
    grid.key_columns = by_strike or by_time
    grid.axis = "expiry" if by_strike else titles.strike_form("".join(map(str, columns_name))) or "strike"
    return grid


def _has_times_across(across: list[Cell], down: list[Cell], titled: bool) -> bool | None:
    """Whether the maturities run across a grid whose corner names neither axis. None if the labels do not tell."""
    down_start = down[:1]  # The rows further down may be a footer or another grid.
    times_across, times_down = (all(map(is_time, labels)) for labels in (across, down_start))
    relative_across, relative_down = (
        any(pillar(cell) or _is_percentage(cell) for cell in labels) for labels in (across, down_start)
    )
    if times_across and times_down:  # Then one axis has deltas, such as 25D.
        deltas_down = _could_be_deltas(down)
        return None if _could_be_deltas(across) == deltas_down else deltas_down
    if not times_across and not times_down:  # Then the maturities are numbers, if the other axis has relative strikes.
        return None if relative_across == relative_down or titled else relative_down
    doubtful, other_is_relative = (across, relative_down) if times_across else (down, relative_across)
    if not other_is_relative and _could_be_deltas(doubtful) and _USUAL_DELTAS & set(map(folded, doubtful)):
        raise ValueError(
            f"The grid's labels {_checks.show(doubtful)} look like deltas, but could be days to expiry. Write in the "
            "blank corner what the rows are: Strike, Delta or Expiry."
        )
    return times_across


def _could_be_deltas(labels: list[Cell]) -> bool:
    """Whether all are pillars. Those written like days, as 25D is, must be multiples of five."""
    return all(pillar(label) and not re.search("[^05]d$", folded(label)) for label in labels)


def _columns_by_label(sheet: Sheet, grid: _GridPosition) -> dict[Cell, dict[str, int]]:
    """The column numbers of each label, by "bid", "ask", "mid" or "value"."""
    groups: dict[Cell, dict[str, int]] = {}
    for i, label in grid.labels.items():
        columns = groups.setdefault(label, {})
        if grid.quote_sides[i] in columns:
            raise ValueError(
                f"The label {_checks.show(label)} stands twice in {sheet.place(grid.index)}. Put each grid on a sheet "
                "of its own, named for what it holds, such as Bid and Ask, or Calls and Puts."
            )
        columns[grid.quote_sides[i]] = i
    return groups


def _rewrite(sheet: Sheet, grid: _GridPosition, stop: int, result: Sheet) -> None:
    """Add to `result` a header, and a row for each of the grid's values up to the sheet's row `stop`."""
    quote_sides = list(dict.fromkeys(grid.quote_sides.values()))
    groups = _columns_by_label(sheet, grid)
    are_fields = all(_BLOOMBERG_FIELD.fullmatch(folded(label)) for label in groups)
    rows = sheet.rows[grid.first_row : stop]
    strikes_for_all = next(filter(grid.are_strikes, rows[:1]), None)
    has_strikes = any(map(grid.are_strikes, rows[:2]))
    are_strikes = [has_strikes and grid.are_strikes(row) for row in rows] + [False]
    axis = "strike" if has_strikes else grid.axis
    quotes = ["iv"] if (are_fields or has_strikes) and quote_sides == ["value"] else quote_sides
    axes = ["tenor", axis] if are_fields else [axis]
    result.add(sheet.numbers[grid.index], [*grid.headings.values(), *axes, *quotes])
    above: dict[int, Cell] = {}
    for position, (number, row) in enumerate(zip(sheet.numbers[grid.first_row : stop], rows, strict=True)):
        if are_strikes[position]:
            continue
        # A mistyped maturity must be reported, but the row above the next header may be part of that header.
        is_last = stop < len(sheet.rows) and position == len(rows) - 1
        fewest_values = 1 if re.search(r"\d", str(row[0])) else 2  # "Spot, 100" is a title, and "3Q, 0.2" is not.
        mistyped = grid.n_values(row) >= fewest_values
        if titles.is_summary(row) or (not grid.continues(row) and (is_last or not mistyped)):
            result.add(number, [" ".join(str(cell) for cell in row if cell != "")])
            continue
        # A date or a spot is often written in the first row only.
        above = {
            i: above.get(i, "") if cell_at(row, i) == "" and _is_shared(name) else cell_at(row, i)
            for i, name in grid.headings.items()
        }
        strikes = rows[position + 1] if are_strikes[position + 1] else strikes_for_all
        for label, columns in groups.items():
            values = [cell_at(row, columns[side]) if side in columns else "" for side in quote_sides]
            if any(value != "" for value in values):
                place = [cell_at(strikes, min(columns.values()))] if strikes else [label]
                if match := _BLOOMBERG_FIELD.fullmatch(folded(label)):
                    place = list(match.groups())
                result.add(number, [*above.values(), *place, *values])


def _is_shared(heading: Cell) -> bool:
    """Whether a column holds one value for the whole grid, such as the quote date or the spot."""
    name = normalised(heading)
    return bool(re.search("date|spot|underlying", name)) and not re.search("exp|mat", name)


def is_label(cell: Cell) -> bool:
    """Whether a cell could label a row or a column of a grid: a number, a time, a pillar or a Bloomberg field."""
    cell = _with_side(cell)[0]
    return numerals.is_number(cell) or is_time(cell) or bool(pillar(cell) or _BLOOMBERG_FIELD.fullmatch(folded(cell)))


def _is_percentage(cell: Cell) -> bool:
    return isinstance(cell, Percentage) or (numerals.is_number(cell) and "%" in str(cell))


def is_time(cell: Cell) -> bool:
    """Whether a cell is a tenor or a date in words or with separators. A plain number is not."""
    return not numerals.is_number(cell) and (dates.tenor(cell) is not None or dates.search(folded(cell)) is not None)


def _holds_values(cells: list[Cell]) -> bool:
    return len(cells) > 1 and all(cell == "" or numerals.is_number(cell) for cell in cells)
